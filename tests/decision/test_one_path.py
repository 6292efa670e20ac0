"""However a strategy is called, it makes the same decision, from nothing later than its date."""

import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.panel.time import dates

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
walk = partial(alp.walk_forward, window=120, rebalance=40, cost=0.001)
Static = partial(alp.Strategy, fit=alp.Gaussian.fit)


@pytest.fixture(scope="module")
def panel(returns):
    """At the rebalancings, JPM is halted briefly, KO is frozen, PG delists and AMD lists."""
    x = returns[["JPM", "KO", "XOM", "PG", "AMD", "PEP"]].iloc[-360:].copy()
    x.iloc[157:165, 0] = np.nan
    x.iloc[185:250, 1] = np.nan
    x.iloc[265:, 3] = np.nan
    x.iloc[:150, 4] = np.nan
    return x


class Logged(alp.Strategy):
    def __call__(self, returns, holdings=None):
        return super().__call__(returns, holdings)


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [alp.Bounds(upper=0.35)], "inertia": None},
        {"constraints": [alp.Bounds(upper={"AMD": 0.1, "PG": 0.5})], "max_turnover": 0.1},
        {"constraints": [alp.Bounds({"KO": -0.2}, {"KO": -0.2})], "cost": 0.001},
        {"constraints": [alp.Group(["KO", "PEP"], 0.3, 0.4)], "cash": 1e-4},
    ],
)
def test_a_subclass_and_a_wrapper_decide_as_the_strategy_does(panel, options):
    strategy = Static(**options)
    right = walk(panel, strategy)
    for other in (
        Logged(fit=alp.Gaussian.fit, **options),
        lambda past, holdings: strategy(past, holdings),
        lambda past, holdings: strategy(past, holdings.to_dict()).weights.to_dict(),
    ):
        run = walk(panel, other)
        assert run.weights.to_numpy() == pytest.approx(right.weights.to_numpy(), abs=1e-9)
        assert run.returns.to_numpy() == pytest.approx(right.returns.to_numpy(), abs=1e-10)


def test_a_subclass_that_changes_its_call_is_honoured(panel):
    class Recent(alp.Strategy):
        def __call__(self, returns, holdings=None):
            return super().__call__(returns.iloc[-90:], holdings)

    right = walk(panel, Static(fit=lambda past: alp.Gaussian.fit(past.iloc[-90:])))
    found = walk(panel, Recent(fit=alp.Gaussian.fit))
    assert found.weights.to_numpy() == pytest.approx(right.weights.to_numpy(), abs=1e-9)


def test_a_sleeve_inside_a_function_is_a_decision_of_its_own(panel):
    def sleeve(past):
        return Static()(past[["XOM", "PEP"]])

    expected = Static()(panel[["XOM", "PEP"]].iloc[:120]).weights
    assert walk(panel, sleeve).weights.iloc[0][expected.index].equals(expected)


def test_a_frozen_holdings_beta_comes_from_before_its_halt(returns, panel):
    market = returns.mean(axis=1).rename("market")

    def weights(table):
        limit = alp.Exposure(alp.exposures(table, market)["market"], 1.0, 1.0, factors=market)
        bounds = alp.Bounds(dict.fromkeys(table, -1) | {"KO": 0.1})
        return walk(table, Static(constraints=[limit, bounds]), cost=0).weights

    other = panel.copy()
    other.iloc[260:, 1] += market[panel.index[260:]]
    assert weights(other).iloc[:4].equals(weights(panel).iloc[:4])
    held = weights(panel).iloc[2].loc[lambda weight: weight != 0]
    betas = alp.exposures(panel.iloc[80:200][held.index], market)["market"]
    betas["KO"] = alp.exposures(panel.iloc[65:185][["KO"]], market)["market"]["KO"]
    assert held @ betas == pytest.approx(1)


def test_a_model_that_has_seen_the_future_is_refused(panel):
    table = panel[["XOM", "PEP"]]
    model = alp.Gaussian.fit(table.iloc[:121])
    with pytest.raises(alp.DataError, match=f"up to {table.index[120].date()}, so it has seen"):
        walk(table, Static(fit=lambda _: model))
    assert walk(table, Static(fit=lambda _: model), window=121).failures.empty
    assert "looks ahead" in walk(table, lambda _: alp.optimize(model)).notes.iloc[0]
    monthly = Static(fit=lambda past: alp.Gaussian.fit(past.resample("ME").sum()))
    assert walk(table, monthly).failures.empty


def test_own_means_keep_the_calibration_of_a_risk_limit(returns):
    def fit(past):
        forecast = alp.FilteredLaplace.fit(past).forecast(21)
        return forecast.with_mean(forecast.mean())

    limit = alp.RiskLimit(alp.Volatility(), 0.005)
    strategy = partial(alp.Strategy, alp.MaxReturn(), [limit], cash=0)
    table = returns.iloc[-500:, :4]
    assert strategy(fit=fit)(table).weights.equals(strategy()(table).weights)
    assert (
        strategy(fit=fit, calibrate=False)(table).weights["cash"]
        < strategy()(table).weights["cash"]
    )


def test_cash_earns_the_accounts_rate_or_is_said_to_earn_nothing(returns):
    table = returns[["KO"]].iloc[-130:]
    run = partial(alp.walk_forward, table, window=120, rebalance=1)
    earned = 0.2 * table["KO"].iloc[120:].to_numpy() + 0.8 * 2e-4
    for weights in ({"KO": 0.2, "cash": 0.8}, [0.2]):
        found = run(lambda _, weights=weights: weights, cash=2e-4)
        assert found.returns.to_numpy() == pytest.approx(earned)
        assert found.notes.empty
    with pytest.warns(alp.DataWarning, match="hold cash, but do not say what it earns"):
        run(lambda _: {"KO": 0.2, "cash": 0.8})
    with pytest.warns(alp.DataWarning, match="is yours annual"):
        run(lambda _: [0.2], cash=0.05)


def test_one_table_of_strategies_has_one_riskless_rate(returns):
    run = partial(
        alp.walk_forward, returns[["KO"]].iloc[-200:], lambda _: [1], window=50, rebalance=50
    )
    table = alp.compare_strategies({"plain": run(), "with cash": run(cash=2e-4)})
    excess = returns["KO"].iloc[-150:] - 2e-4
    assert table["annual_sharpe"].to_list() == pytest.approx(
        [excess.mean() / excess.std() * 252**0.5] * 2
    )
    with pytest.warns(alp.DataWarning, match="different rates"):
        alp.compare_strategies({"low": run(cash=1e-4), "high": run(cash=2e-4)})


def test_a_backtest_settles_its_dates_once(panel):
    entries = []

    def count(frame, event, _):
        inside = frame.f_code.co_filename == dates.__file__
        if event == "call" and inside and frame.f_back.f_code.co_filename != dates.__file__:
            entries.append(frame.f_code.co_name)

    table = panel.set_axis(panel.index.astype(str))
    sys.setprofile(count)
    try:
        walk(table, lambda _: {"XOM": 1}, rebalance="monthly")
    finally:
        sys.setprofile(None)
    assert entries == ["timeline_of"]


PRICES = alp.load_sample("stocks")[["JPM", "AMD"]].iloc[-400:]


def wealth(table, **options):
    return alp.walk_forward(
        table, lambda _: [0.5, 0.5], window=99, rebalance=50, **options
    ).wealth()


@pytest.mark.parametrize("logs", [np.log(PRICES / PRICES.shift()), np.log(PRICES).diff()])
def test_log_returns_are_recognised_aloud_or_stated(logs):
    logs = logs.dropna()
    right = wealth(alp.to_returns(PRICES)).to_numpy()
    with pytest.warns(alp.DataWarning, match="log returns, by their last digits"):
        assert wealth(logs).to_numpy() == pytest.approx(right)
    assert wealth(logs.round(9), log=True).to_numpy() == pytest.approx(right)
    assert wealth(logs, log=False).to_numpy() == pytest.approx(wealth(logs.round(12)).to_numpy())
    book = alp.Portfolio(alp.Gaussian.fit(logs), {"AMD": 1})
    growth = PRICES["AMD"].iloc[-1] / PRICES["AMD"].iloc[0]
    assert book.replay(logs.round(9), log=True).wealth().iloc[-1] == pytest.approx(growth)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: 2 * x,
        lambda x: -4 * x,
        lambda x: x - 1e-4,
        lambda x: 2 * x.sub(x["JPM"], axis=0),
        lambda x: x.astype("float32").astype(float),
        lambda x: x.round(4),
    ],
)
def test_simple_returns_are_not_taken_for_logs(change):
    table = change(alp.to_returns(PRICES))
    assert wealth(table).equals(wealth(table, log=False))


@pytest.mark.parametrize(
    ("frequency", "days"),
    [
        ("QS-MAY", ["2021-02-01", "2021-05-03", "2021-08-02", "2021-11-01"]),
        ("QE-MAY", ["2021-03-01", "2021-06-01", "2021-09-01", "2021-12-01"]),
        ("Q-MAY", ["2021-03-01", "2021-06-01", "2021-09-01", "2021-12-01"]),
        ("YE-MAY", ["2021-06-01"]),
        (pd.DateOffset(months=4), ["2021-04-29", "2021-08-30", "2021-12-29"]),
        (pd.DateOffset(weeks=20), ["2021-05-18", "2021-10-05"]),
    ],
)
def test_any_pandas_frequency_rebalances(returns, frequency, days):
    table = returns.loc["2020":"2021", ["KO"]]
    run = alp.walk_forward(table, lambda _: [1], window=250, rebalance=frequency)
    assert run.weights.index.astype(str).tolist() == ["2020-12-29", *days]


@pytest.mark.parametrize(
    "frequency",
    ["ms", "ns", pd.DateOffset(minutes=1), "-1ME", "0D", pd.DateOffset(month=3), "9999YE"],
)
def test_a_frequency_that_makes_no_sense_is_refused(returns, frequency):
    with pytest.raises(alp.DataError, match="rebalance"):
        alp.walk_forward(returns[["KO"]], lambda _: [1], window=250, rebalance=frequency)


@pytest.mark.parametrize("frozen", [-0.2, 0.2])
def test_a_function_that_keeps_its_holdings_trades_nothing_beside_a_frozen_one(panel, frozen):
    def keep(past, holdings):
        return holdings if holdings.any() else {"KO": frozen, "XOM": 1 - frozen}

    run = walk(panel[["KO", "XOM"]], keep)
    assert run.turnover.iloc[1:4].to_list() == pytest.approx([0] * 3, abs=1e-12)


def test_log_returns_in_single_precision_are_not_compounded_in_silence():
    with pytest.warns(alp.DataWarning, match="made with log=True and changed since"):
        wealth(alp.to_returns(PRICES, log=True).astype("float32"))
