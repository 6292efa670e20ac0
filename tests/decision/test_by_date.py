"""Inputs that change by date: what a decision sees of them, and what is said of their faults."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp

ASSETS = ["AAPL", "JNJ", "JPM", "KO", "PG", "XOM"]
RETURNS = alp.to_returns(alp.load_sample("stocks"))[ASSETS].iloc[-400:]
DATES = RETURNS.index[90::10]
TERMS = {"window": 100, "rebalance": 50, "progress": False}


def table(rng, low, high):
    return pd.DataFrame(rng.uniform(low, high, (len(DATES), len(ASSETS))), DATES, ASSETS)


def inputs(seed):
    rng = np.random.default_rng(seed)
    sizes = table(rng, 1, 2)
    members = table(rng, 0, 1).rank(axis=1) > 1
    return {
        "means": table(rng, 3e-4, 8e-4),
        "benchmark": sizes.div(sizes.sum(axis=1), axis=0),
        "lower": table(rng, -0.2, 0),
        "upper": table(rng, 0.4, 0.6),
        "loadings": table(rng, 0.5, 1.5),
        "universe": members,
        "spread": table(rng, 0, 1e-3),
        "volumes": table(rng, 1e8, 1e9),
        "borrow": table(rng, 0, 1e-4),
        "financing": table(rng, 0, 1e-4)["KO"],
        "active": table(rng, 0.3, 0.4),
        "cash": table(rng, 0, 1e-4)["KO"],
        "risk_free": table(rng, 1e-4, 2e-4)["KO"],
    }


def walked(x, **options):
    costs = alp.Costs(
        x["spread"],
        impact=1,
        volumes=x["volumes"],
        value=1e7,
        borrow=x["borrow"],
        financing=x["financing"],
    )
    strategy = alp.Strategy(
        alp.MaxRatio(risk_free=x["risk_free"]),
        [
            alp.Bounds(x["lower"], x["upper"]),
            alp.Exposure(x["loadings"], upper=1.1),
            alp.TrackingError(x["benchmark"], 0.005),
            alp.ActiveBounds(x["benchmark"], upper=x["active"]),
            alp.VolumeLimit(0.03, x["volumes"], 1e7, exempt_first=True),
        ],
        fit=alp.Gaussian.fit,
        expected_returns=x["means"],
        universe=x["universe"],
        cash=x["cash"],
        cost=costs,
    )
    return alp.walk_forward(RETURNS, strategy, cost=costs, **TERMS, **options)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 4))
def test_no_weight_moves_when_later_inputs_change(seed, decision):
    # The last date that this decision may see.
    last = RETURNS.index[99 + 50 * decision]
    first = inputs(seed)
    other = inputs(seed + 1)
    mixed = {name: pd.concat([x[:last], other[name][last < DATES]]) for name, x in first.items()}
    before = walked(first)
    after = walked(mixed)
    pd.testing.assert_frame_equal(before.weights[: decision + 1], after.weights[: decision + 1])
    assert not np.allclose(before.weights[decision + 1 :], after.weights[decision + 1 :])


def test_a_decision_is_that_of_the_row_known_then():
    x = inputs(0)
    fit = alp.Gaussian.fit
    for end in (200, 201, 205):
        past = RETURNS.iloc[:end]
        row = DATES[past.index[-1] >= DATES][-1]
        dated = alp.Strategy(
            alp.MaxUtility(5),
            [alp.Bounds(upper=x["upper"])],
            fit=fit,
            expected_returns=x["means"].stack().swaplevel(),
            cash=x["cash"][::-1],
        )
        model = fit(past).with_mean(x["means"].loc[row]).with_cash(x["cash"][row])
        plain = alp.optimize(model, alp.MaxUtility(5), [alp.Bounds(upper=x["upper"].loc[row])])
        found = pickle.loads(pickle.dumps(dated))(past)
        assert found.weights.to_dict() == pytest.approx(plain.weights.to_dict(), abs=1e-8)


def test_a_month_is_known_on_its_last_day():
    months = pd.period_range("2022-09", "2022-12", freq="M")
    means = pd.DataFrame(5e-4 * np.eye(4, 6), months, ASSETS)
    strategy = alp.Strategy(alp.MaxReturn(), fit=alp.Gaussian.fit, expected_returns=means)
    assert strategy(RETURNS[:"2022-11-29"]).weights.idxmax() == ASSETS[1]
    assert strategy(RETURNS[:"2022-11-30"]).weights.idxmax() == ASSETS[2]


SPELLS = pd.DataFrame(
    {"ticker": [*ASSETS, "JNJ"], "start_date": [None] * 6 + [DATES[20]], "end_date": None}
)
SPELLS.loc[1, "end_date"] = RETURNS.index[149]


def test_an_asset_that_leaves_is_sold_at_a_cost_and_outside_the_limit_on_turnover():
    strategy = alp.Strategy(fit=alp.Gaussian.fit, universe=SPELLS, max_turnover=0.05)
    free = alp.walk_forward(RETURNS, strategy, **TERMS)
    paid = alp.walk_forward(RETURNS, strategy, **TERMS, cost=0.001)
    assert (free.weights["JNJ"] > 0).tolist() == [True, False, False, False, True, True]
    sold = free.weights["JNJ"].iloc[0]
    assert free.turnover.iloc[1] == pytest.approx(2 * sold, abs=0.15)
    lost = 1 - (1 + paid.returns.iloc[50]) / (1 + free.returns.iloc[50])
    assert lost == pytest.approx(0.001 * free.turnover.iloc[1])


def test_a_member_of_the_benchmark_that_may_not_be_held_still_counts_in_its_risk():
    equal = dict.fromkeys(ASSETS, 1 / 6)
    limit = alp.TrackingError(equal, 0.004)
    strategy = alp.Strategy(alp.MaxReturn(), [limit], fit=alp.Gaussian.fit, universe=ASSETS[:-1])
    weights = strategy(RETURNS).weights
    assert weights["XOM"] == 0
    assert (RETURNS @ (weights - 1 / 6)).std(ddof=0) == pytest.approx(0.004, rel=2e-3)


def test_a_halted_asset_that_leaves_is_kept_until_it_trades():
    halted = RETURNS.copy()
    halted.iloc[148:152, 1] = np.nan
    with pytest.warns(alp.DataWarning):
        run = alp.walk_forward(halted, alp.Strategy(fit=alp.Gaussian.fit, universe=SPELLS), **TERMS)
    assert (run.weights["JNJ"] > 0).tolist()[:3] == [True, True, False]


def test_an_input_that_starts_too_late_is_named_even_if_failures_are_held():
    strategy = alp.Strategy(expected_returns=inputs(0)["means"][5:])
    with pytest.raises(alp.DataError, match=r"expected_returns starts on .* a window of 141 rows"):
        alp.walk_forward(RETURNS, strategy, **TERMS, on_failure="hold")
    with pytest.raises(alp.DataError, match="expected_returns starts on"):
        strategy(RETURNS[:120])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cash": inputs(0)["cash"][:8]}, "cash has gone stale"),
        ({"cash": inputs(0)["cash"].drop(DATES[8:20])}, "cash has gone stale"),
        ({"universe": inputs(0)["universe"].drop(columns="KO")}, "never names KO"),
        ({"expected_returns": inputs(0)["means"].assign(PEP=0.001)}, "names PEP"),
    ],
)
def test_a_backtest_tells_of_a_faulty_input_once(options, words):
    with pytest.warns(alp.DataWarning, match=words) as seen:
        alp.walk_forward(RETURNS, alp.Strategy(fit=alp.Gaussian.fit, **options), **TERMS)
    assert len(seen) == 1


def test_an_empty_cell_is_named():
    upper = inputs(0)["upper"].assign(KO=np.nan)
    with pytest.warns(alp.DataWarning, match="upper bounds has no value for KO"):
        alp.Strategy(constraints=[alp.Bounds(upper=upper)], fit=alp.Gaussian.fit)(RETURNS)


def test_what_cannot_follow_dates_says_so():
    bounds = alp.Bounds(upper=inputs(0)["upper"])
    with pytest.raises(alp.DataError, match="only a Strategy"):
        alp.optimize(alp.Gaussian.fit(RETURNS), constraints=[bounds])
    with pytest.raises(alp.DataError, match="returns need dates"):
        alp.Strategy(constraints=[bounds])(RETURNS.reset_index(drop=True))
    with pytest.raises(alp.DataError, match="true and false"):
        alp.Strategy(universe=inputs(0)["benchmark"])
    with pytest.raises(alp.DataError, match="several rows"):
        alp.Strategy(cash=pd.concat([inputs(0)["cash"]] * 2))


def test_a_frozen_holding_counts_in_the_limits_beside_the_benchmark():
    halted = RETURNS.copy()
    halted.iloc[130:160, 1] = np.nan
    equal = pd.Series(1 / 6, ASSETS)
    sectors = pd.Series(["IT", "Health", "Banks", "Food", "Health", "Oil"], ASSETS)
    strategy = alp.Strategy(
        alp.MaxReturn(),
        [*alp.ActiveGroup.each(equal, sectors, -0.02, 0.02), alp.ActiveBounds(equal, -0.05, 0.05)],
        fit=alp.Gaussian.fit,
        expected_returns=pd.Series([1, 9, 2, 3, 8, 4], ASSETS) * 1e-4,
    )
    with pytest.warns(alp.DataWarning, match="no return"):
        run = alp.walk_forward(halted, strategy, **TERMS)
    active = run.weights.iloc[1] - equal
    assert active.groupby(sectors).sum().abs().max() == pytest.approx(0.02)
    assert active.groupby(sectors).sum()["Health"] == pytest.approx(0.02)


def test_risk_forecasts_reuse_the_fits_of_a_universe():
    sizes = []

    def fit(past):
        sizes.append(past.shape[1])
        return alp.FilteredLaplace.fit(past)

    run = alp.walk_forward(RETURNS, alp.Strategy(fit=fit, universe=SPELLS), **TERMS)
    assert len(run.risk_forecasts(fit=fit, progress=False)) == 300
    assert sizes == [6, 5, 5, 5, 6, 6]
