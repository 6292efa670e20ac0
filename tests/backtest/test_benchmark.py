import numpy as np
import pandas as pd
import pytest
import scipy
import skfolio

import alportfolio as alp

ACTIVE = ["annual_active_return", "annual_tracking_error", "annual_information_ratio", "beta"]


@pytest.fixture(scope="module")
def x(returns):
    return returns.iloc[-700:, :5]


@pytest.fixture(scope="module")
def run(x):
    return alp.walk_forward(
        x, lambda past: [0.4, 0, 0, 0.3, 0.3], window=100, rebalance=21, cost=0.001
    )


def test_the_figures_are_skfolios(x, run):
    index = x.mean(axis=1)
    ours, rows = run.summary(benchmark=index), len(run.returns)
    own = skfolio.Portfolio(run.returns.to_frame(), [1], compounded=True, min_acceptable_return=0)
    active = skfolio.Portfolio(pd.concat([run.returns, index[-rows:]], axis=1).to_numpy(), [1, -1])
    beta = scipy.stats.linregress(index[-rows:], run.returns).slope
    expected = [
        active.annualized_mean,
        active.annualized_standard_deviation,
        active.annualized_sharpe_ratio,
        beta,
    ]
    assert ours[ACTIVE].tolist() == pytest.approx(expected)
    # skfolio divides the squared losses by one row fewer.
    assert ours["annual_sortino"] == pytest.approx(
        own.annualized_sortino_ratio * (rows / (rows - 1)) ** 0.5
    )
    assert ours["calmar"] == pytest.approx(ours["annual_return"] / own.max_drawdown)
    assert run.yearly_returns()[2021] == pytest.approx((1 + run.returns["2021"]).prod() - 1)


def test_weights_arrays_and_tests_serve_as_benchmarks(x, run):
    weights = pd.Series(0.2, x.columns)
    expected = run.summary(benchmark=x @ weights)
    for benchmark in (weights, weights.to_dict(), (x @ weights).to_numpy()):
        assert run.summary(benchmark=benchmark).tolist() == pytest.approx(expected.tolist())
    table = alp.compare_strategies({"a": run, "b": run}, benchmark=run)
    assert table.loc["b", ACTIVE].tolist() == pytest.approx([0, 0, np.nan, 1], nan_ok=True)


def test_other_holidays_add_no_tracking_error(run):
    prices = run.wealth().drop(run.returns.index[50::100])
    with pytest.warns(alp.DataWarning, match="covers only|no return on"):
        figures = run.summary(benchmark=prices.pct_change())
    assert figures["annual_tracking_error"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("benchmark", "message"),
    [
        (lambda x: x.iloc[:50, 0], "no dates in common"),
        (lambda x: {"APPL": 1}, "Did you mean"),
        (lambda x: x, "one series"),
        (lambda x: (1 + x.iloc[:, 0]).cumprod(), "look like prices"),
        (lambda x: x.iloc[:, 0].resample("ME").sum(), "rows a year"),
    ],
)
def test_bad_benchmarks_are_named(x, run, benchmark, message):
    with pytest.raises(alp.DataError, match=message):
        run.summary(benchmark=benchmark(x))


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_a_benchmarks_longs_stay_as_they_are_when_its_short_delists(returns):
    x = returns[["KO", "XOM"]].iloc[-200:].copy()
    x.iloc[80:, 1] = np.nan
    result = alp.walk_forward(x, lambda past: {"KO": 1}, window=100, rebalance=21)
    assert result.summary(benchmark={"KO": 1.3, "XOM": -0.3})["beta"] == pytest.approx(1 / 1.3)


@pytest.mark.parametrize("share", [0.4, 1])
def test_a_portfolio_with_cash_does_not_beat_itself(x, share):
    model = alp.Gaussian.fit(x).with_cash(1e-4)
    weights = alp.Portfolio(model, {x.columns[0]: 1 - share, "cash": share}).weights
    figures = alp.walk_forward(x, lambda _: weights, window=len(x) - 40, rebalance=1).summary(
        benchmark=weights
    )
    assert figures[ACTIVE[:2]].to_numpy() == pytest.approx(0, abs=1e-12)


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
@pytest.mark.parametrize("cash", [{}, {"cash": 0.4}, {"Cash": 0.4}])
def test_a_late_listing_leaves_the_benchmarks_cash_as_it_is(returns, cash):
    x = returns[["JPM", "KO", "XOM"]].iloc[:320].assign(XOM=np.nan)
    limit = alp.TrackingError({"KO": 0.3, "XOM": 0.3, **cash}, 1e-6)
    run = alp.walk_forward(x, alp.Strategy(constraints=[limit], cash=0), window=300, rebalance=20)
    assert run.weights["KO"].iloc[0] == pytest.approx(0.6, abs=1e-3)


def test_cash_that_does_not_add_up_is_told(x):
    weights = {x.columns[0]: 0.8, "cash": 0.9}
    with pytest.warns(alp.DataWarning, match="given as 0.9, but the other weights leave 0.2"):
        alp.walk_forward(x, lambda _: weights, window=len(x) - 5, rebalance=5)
