import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
walk = partial(alp.walk_forward, window=120, expanding=True, rebalance=40, cost=0.001)


@pytest.fixture(scope="module")
def panel(returns):
    """AAPL lists late, and JNJ delists."""
    x = returns[["AAPL", "CVX", "JNJ", "KO", "MSFT"]].iloc[-400:].copy()
    x.iloc[:150, 0], x.iloc[290:, 2] = np.nan, np.nan
    return x


def test_what_was_tested_is_what_is_traded(panel):
    limits = [alp.Bounds(upper={"AAPL": 0.1, "JNJ": 0.5}), alp.Group(["AAPL", "MSFT"], upper=0.2)]
    strategy = alp.Strategy(constraints=limits, max_turnover=0.1, min_history=60)
    result = walk(panel, strategy)
    for date in result.weights.index[1:]:
        past = panel.loc[:date].iloc[:-1]
        grown = result.holdings.loc[past.index[-1]] * (1 + past.iloc[-1].fillna(0))
        today = strategy(past, grown / grown.sum()).weights.reindex(panel.columns, fill_value=0)
        assert today.to_numpy() == pytest.approx(result.weights.loc[date], abs=1e-6)
    assert result.weights["JNJ"].iloc[0] > 0.3
    assert result.weights["JNJ"].iloc[-1] == 0
    assert result.weights.sum(axis=1).to_numpy() == pytest.approx(1)
    assert (result.turnover.iloc[1:] > 0.1 + 1e-8).sum() == 1  # The delisting.


def test_it_is_the_forecast_the_optimiser_and_inertia(returns):
    x, held = returns.iloc[-600:], {"KO": 0.5, "AMD": 0.5}
    model = alp.FilteredLaplace.fit(x).forecast(21)
    expected = alp.optimize(model, inertia=alp.Inertia(held, 0.07))
    assert alp.Strategy()(x, held).weights.equals(expected.weights)
    assert alp.Strategy()(x).weights.equals(alp.optimize(model).weights)


@pytest.mark.slow
def test_a_risk_limit_holds_for_the_realised_risk(returns):
    x, limit = returns.iloc[-3000:, ::4], alp.RiskLimit(alp.ES(), 0.01)
    strategy = partial(alp.Strategy, alp.MaxReturn(), [limit], cash=0, periods=42)
    realised = [
        walk(x, strategy(calibrate=on), window=504, rebalance=42).summary()["expected_shortfall"]
        for on in (True, False)
    ]
    assert realised[0] == pytest.approx(0.01, rel=0.1)
    assert realised[1] > 0.011
    plain = alp.FilteredLaplace.fit(x).forecast(42).with_cash(0)
    expected = alp.optimize(plain, alp.MaxReturn(), [limit]).weights
    assert strategy(calibrate=False)(x).weights.equals(expected)
    best = strategy()(x)
    assert best.expected_shortfall() == pytest.approx(0.01)
    assert best.model.mean().to_numpy() == pytest.approx(plain.mean())


def test_today_names_the_assets_that_it_leaves_out(panel):
    with pytest.warns(alp.DataWarning) as seen:
        best = alp.Strategy(min_history=260)(panel, {"JNJ": 0.5, "KO": 0.3, "cash": 0.2})
    assert list(best.weights.index) == ["CVX", "KO", "MSFT"]
    text = " ".join(str(warning.message) for warning in seen)
    assert "JNJ, as its prices have ended" in text
    assert "AAPL, as it has fewer than 260" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    "strategy",
    [
        alp.Strategy(alp.RiskParity(budgets=[1, 2, 1, 1, 1])),
        alp.Strategy(alp.MaxUtility(4), [alp.Bounds(-0.3, [0.5] * 5)], fit=alp.Gaussian.fit),
        alp.Strategy(alp.MaxReturn(), [alp.RiskLimit(alp.ES(), 0.01)], cash=1e-4),
        alp.Strategy(constraints=[alp.TrackingError(np.full(5, 0.2), 0.002)], cost=0.001),
        alp.Strategy(constraints=[alp.Turnover({}, 0.3)], fit=alp.AsymmetricLaplace.fit),
    ],
)
def test_any_mandate_copes_with_listings(panel, strategy):
    result = walk(panel, pickle.loads(pickle.dumps(strategy)))
    in_turn = walk(panel, lambda past, holdings: strategy(panel.loc[: past.index[-1]], holdings))
    assert result.weights.iloc[0].to_numpy() == pytest.approx(in_turn.weights.iloc[0], abs=1e-7)
    assert result.weights["AAPL"].iloc[0] == result.weights["JNJ"].iloc[-1] == 0
    assert result.failures.empty


@pytest.mark.slow
@given(st.integers(170, 390))
@settings(max_examples=4)
def test_later_rows_change_no_earlier_weight_or_forecast(panel, day):
    changed = panel.copy()
    changed.iloc[day:] *= -3
    first, second = (walk(x, alp.Strategy()) for x in (panel, changed))
    date = panel.index[day]
    pd.testing.assert_frame_equal(first.holdings[:date], second.holdings[:date], check_exact=True)
    ours, theirs = (r.risk_forecasts(calibrate=True) for r in (first, second))
    risks = ["value_at_risk", "expected_shortfall", "volatility"]
    pd.testing.assert_frame_equal(
        ours.loc[:date, risks], theirs.loc[:date, risks], check_exact=True
    )
    assert ours.volatility.iloc[-1] != theirs.volatility.iloc[-1]


def test_a_failed_fit_or_mandate_can_be_held_through(panel):
    def fit(past):
        if len(past) == 200:
            raise ValueError("no data today")
        return alp.Gaussian.fit(past)

    strategy = alp.Strategy(constraints=[alp.Group(["JNJ"], lower=0.1)], fit=fit)
    failures = walk(panel, strategy, on_failure="hold").failures
    assert list(failures.index) == list(panel.index[[200, 320, 360]])
    with pytest.raises(ValueError, match="no data today"):
        walk(panel, strategy)


@pytest.mark.slow
def test_calibration_mends_an_optimisers_optimism():
    x = np.random.default_rng(0).laplace(0, 0.01, (1500, 60))
    fit = alp.AsymmetricLaplace.fit
    strategy = alp.Strategy(constraints=[alp.Bounds(None)], fit=fit)
    result = alp.walk_forward(x, strategy, window=120, rebalance=60)
    plain, corrected = (result.risk_forecasts(calibrate=c, fit=fit) for c in (False, True))
    assert (plain.realized / plain.volatility).std() > 1.3
    assert (corrected.realized / corrected.volatility).std() == pytest.approx(1, abs=0.06)


def test_the_forecast_is_the_next_row_of_the_record(panel):
    law = walk(panel.iloc[:-1], alp.Strategy()).forecast()
    last = walk(panel, alp.Strategy()).risk_forecasts(0.025, calibrate=True).iloc[-1]
    assert law.expected_shortfall(0.025) == pytest.approx(last.expected_shortfall, rel=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: alp.Strategy(alp.RiskParity(), inertia=0.1), "takes no inertia"),
        (lambda x: alp.Strategy(inertia=alp.Inertia({})), "a rate"),
        (lambda x: alp.Strategy([alp.Bounds()]), "objective"),
        (lambda x: alp.Strategy(fit=alp.Gaussian), "Gaussian.fit"),
        (lambda x: alp.Strategy()(x, {"KO": 60, "CVX": 40}), "sum to 100"),
        (lambda x: walk(x, alp.Strategy), r"Strategy\(\)"),
        (lambda x: walk(x, alp.Strategy(constraints=[alp.Bounds(upper={"KOO": 1})])), "KO"),
    ],
)
def test_mistakes_are_named(panel, call, message):
    with pytest.raises(alp.DataError, match=message):
        call(panel)


def test_a_halt_does_not_teach_the_calibration_that_all_is_calm(returns):
    x = returns[["JNJ", "KO"]].iloc[-300:].copy()
    x.iloc[200:280, 0] = np.nan
    result = walk(x, lambda past: dict.fromkeys(past.columns, 0.5))
    plain, corrected = (result.risk_forecasts(calibrate=c)["volatility"] for c in (False, True))
    assert np.ptp((corrected / plain).loc[x.index[200] : x.index[280]]) < 1e-12


def test_today_names_a_missing_last_price_and_a_first_purchase_has_no_limit(panel):
    x = panel.iloc[:140, 1:].copy()
    x.iloc[-2:, 0] = np.nan
    with pytest.warns(alp.DataWarning, match="CVX has no new price on the last row"):
        best = alp.Strategy(constraints=[alp.Turnover({}, 0.1)])(x)
    assert best.weights.sum() == pytest.approx(1)


def test_an_asset_waits_until_its_price_has_moved(returns):
    x = returns[["JNJ", "KO", "PG"]].iloc[-300:].copy()
    x.iloc[:130, 0] = 0
    result = walk(x, alp.Strategy(fit=alp.Gaussian.fit))
    assert result.weights["JNJ"].iloc[0] == 0 < result.weights["JNJ"].iloc[-1]
    grown = result.holdings.iloc[-1] * (1 + x.iloc[-1])
    assert result.last_holdings().tolist() == pytest.approx(list(grown / grown.sum()))


def test_a_fund_of_bills_priced_in_cents_keeps_its_yield_and_the_others_means(returns):
    x, rates = returns.iloc[-700:, :5], np.linspace(0, 0.04, 700) / 252
    noise = np.random.default_rng(0).normal(0, 0.012, 701)
    bills = (90 * np.append(1, np.cumprod(1 + rates)) + noise).round(2)
    means = alp.FilteredLaplace.fit(x.assign(BILLS=bills[1:] / bills[:-1] - 1)).forecast().mean()
    assert means["BILLS"] * 252 == pytest.approx(0.04, abs=0.006)
    alone = alp.FilteredLaplace.fit(x).forecast().mean()
    assert means[x.columns].tolist() == pytest.approx(alone.tolist(), rel=0.1)


def test_an_old_slip_of_units_is_forgotten_and_a_new_one_is_named(returns):
    x = returns[["JNJ", "KO", "PG"]].iloc[-700:]
    spoilt, clean = x.copy(), alp.FilteredLaplace.fit(x.iloc[:-2])
    spoilt.iloc[[300, 301], 0] = 99, -0.99
    variance = alp.FilteredLaplace.fit(spoilt.iloc[:-2]).forecast().cov().iloc[0, 0]
    assert variance == pytest.approx(clean.forecast().cov().iloc[0, 0], rel=0.15)
    with pytest.warns(alp.DataWarning, match="Are they in percent"):
        clean.update(100 * x.iloc[-2:])


@pytest.fixture(scope="module")
def halted(returns):
    """KO is frozen at the second and third rebalancing."""
    x = returns[["KO", "PEP", "PG", "CVX", "MSFT"]].iloc[-270:].copy()
    x.iloc[140:220, 0] = np.nan
    return x


@pytest.mark.parametrize(("total", "held"), [(1, 0.25), (1, -0.25), (0, 0.25), (0, -0.25)])
def test_a_frozen_holding_counts_in_the_mandate(halted, total, held):
    scores = pd.Series([2.0, 1, 0, -1, 0.5], halted.columns)
    others = dict.fromkeys(halted.columns[1:], 1)
    limits = [
        alp.Bounds(dict.fromkeys(others, -1) | {"KO": held}, others | {"KO": held}),
        alp.Group(["KO", "PEP"], 0.35, 0.35),
        alp.Exposure(scores, 0.4, 0.4),
        alp.Leverage(2.5),
    ]
    limits += [alp.Budget(0)] * (total == 0)
    rich = alp.Strategy(alp.MaxReturn(), limits, fit=alp.Gaussian.fit, inertia=None)
    run = walk(halted, rich, cost=0)
    frozen = run.weights.iloc[1:3]
    assert (frozen["KO"] != held).all()
    assert run.notes.empty
    assert frozen.sum(axis=1).tolist() == pytest.approx([total] * 2, abs=1e-9)
    assert (frozen["KO"] + frozen["PEP"]).tolist() == pytest.approx([0.35] * 2)
    assert (frozen @ scores).tolist() == pytest.approx([0.4] * 2)
    assert frozen.abs().sum(axis=1).max() <= 2.5 + 1e-9


def test_a_mandate_that_a_frozen_holding_rules_out_applies_to_the_rest(halted):
    limits = [alp.Bounds(lower={"KO": 0.5}), alp.Group(["PEP", "PG"], lower=0.5)]
    x = halted.copy()
    x.iloc[125, 0] = 0.25
    run = walk(x, alp.Strategy(constraints=limits, fit=alp.Gaussian.fit))
    assert "while KO is halted" in run.notes.iloc[0]
    assert run.weights.sum(axis=1).tolist() == pytest.approx([1] * 4)


@pytest.mark.parametrize("days", [3, 8, 40])
def test_a_pin_keeps_a_halted_holding(halted, days):
    strategy = alp.Strategy(constraints=[alp.Bounds({"KO": 0.3}, {"KO": 0.3})])
    best = strategy(halted.iloc[: 140 + days], {"KO": 0.3, "PG": 0.7})
    assert best.weights["KO"] == pytest.approx(0.3)


def test_a_young_asset_needs_as_many_returns_in_a_test_as_today(panel):
    strategy = alp.Strategy(alp.RiskParity(), fit=alp.Gaussian.fit)
    run = walk(panel.drop(columns="JNJ"), strategy, window=40, cost=0)
    assert (run.weights["AAPL"] > 0).tolist() == [False] * 7 + [True] * 2
    for date, weights in run.weights.iterrows():
        today = strategy(panel.drop(columns="JNJ").loc[:date].iloc[:-1]).weights
        assert today.to_dict() == pytest.approx(weights[weights > 0].to_dict())


@pytest.mark.parametrize("days", [1, 3])
@pytest.mark.parametrize("move", [-0.3, 0.3])
def test_a_short_halt_breaks_no_limit_of_the_other_assets(returns, days, move):
    x = returns[["KO", "PEP", "PG", "CVX", "MSFT"]].iloc[-200:].copy()
    x.iloc[130, 0] = move
    x.iloc[160 - days : 160, 0] = np.nan
    caps = dict.fromkeys(x.columns, 0.27) | {"KO": 0.21}
    limits = [alp.Bounds({"KO": 0.2}, caps), alp.Group(["CVX", "MSFT"], 0.35, 0.35)]
    run = walk(x, alp.Strategy(constraints=limits, fit=alp.Gaussian.fit, inertia=None), cost=0)
    held, after = run.holdings.iloc[39], run.weights.iloc[1]
    assert after["KO"] == pytest.approx(held["KO"] / (1 + run.returns.iloc[39]))
    assert not 0.2 <= after["KO"] <= 0.21
    assert after.drop("KO").max() <= 0.27 + 1e-9
    assert after["CVX"] + after["MSFT"] == pytest.approx(0.35)
    assert after.sum() == pytest.approx(1)


def test_a_frozen_holding_is_one_of_the_assets_allowed(halted):
    x = halted.assign(KO=halted["KO"] / 3)
    run = walk(x, alp.Strategy(constraints=[alp.MaxAssets(3)], fit=alp.Gaussian.fit, inertia=None))
    assert (run.weights["KO"].iloc[:3] > 0).all()
    assert (run.weights > 0).sum(axis=1).max() == 3


def test_a_named_floor_keeps_a_halted_holding_or_is_said_to_be_unmet(halted):
    strategy = alp.Strategy(constraints=[alp.Bounds({"KO": 0.1})])
    assert strategy(halted.iloc[:170], {"KO": 0.3, "PG": 0.7}).weights["KO"] == pytest.approx(0.1)
    with pytest.warns(alp.DataWarning, match="The bound on KO is not met"):
        assert "KO" not in strategy(halted.iloc[:170], {"PG": 1}).weights
