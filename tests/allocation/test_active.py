"""Risk and limits against a benchmark."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from benchmarks.active_mandates import TOLERANCE, differences

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")

EVERY = alp.to_returns(alp.load_sample("stocks")).iloc[-500:]
RETURNS = EVERY.iloc[:, :6]
INDEX = EVERY.mean(axis=1)
WEIGHTS = pd.Series([0.3, 0.25, 0.2, 0.15, 0.07, 0.03], RETURNS.columns)
CAP = [alp.Bounds(upper=0.22)]
FITS = {
    "gaussian": alp.Gaussian.fit,
    "laplace": alp.AsymmetricLaplace.fit,
    "t": alp.MultivariateT.fit,
    "mixture": alp.LaplaceMixture.fit,
    "historical": alp.Historical.fit,
    "filtered": lambda returns: alp.FilteredLaplace.fit(returns).forecast(21),
}
GAUSSIAN = alp.Gaussian.fit(RETURNS)


@pytest.fixture(scope="module", params=FITS)
def fitted(request):
    return FITS[request.param](RETURNS)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 27])
def test_random_mandates_match_separate_programs(seed):
    assert max(difference or 0 for difference in differences(seed).values()) < TOLERANCE


@pytest.mark.parametrize("benchmark", [WEIGHTS, INDEX], ids=["weights", "index"])
@pytest.mark.parametrize("risk", [alp.Volatility(), alp.ES()], ids=str)
def test_quick_routes_agree_with_the_conic_one_and_parts_sum(fitted, benchmark, risk):
    active = alp.Active(benchmark, risk)
    costs = alp.TradingCosts(WEIGHTS[::-1].to_numpy(), 0.001, periods=21)
    for options in ({}, {"costs": costs}):
        quick = alp.optimize(fitted, alp.MinRisk(active), CAP, **options)
        general = alp.optimize(fitted, alp.MinRisk(active), CAP, solver="CLARABEL", **options)
        assert quick.solution.solver in ("DAQP", "HiGHS")
        assert quick.risk(active) == pytest.approx(general.risk(active), rel=1e-5)
        parts = quick.contributions(active)
        assert parts.sum() == pytest.approx(quick.risk(active), rel=1e-9)
        assert ("unexplained" in parts) == (benchmark is INDEX)


def test_active_risk_is_that_of_the_difference_and_vanishes_at_the_benchmark(fitted):
    tail = alp.Active(WEIGHTS, alp.ES(0.02))
    book = alp.Portfolio(fitted, np.full(6, 1 / 6))
    assert book.risk(tail) == pytest.approx(fitted.law(1 / 6 - WEIGHTS).expected_shortfall(0.02))
    nudged = book.traded({"AMD": 1e-7}).risk(tail)
    assert book.marginal_risk(tail)["AMD"] == pytest.approx((nudged - book.risk(tail)) / 1e-7, 1e-3)
    best = alp.optimize(fitted, alp.MinRisk(alp.Active(WEIGHTS)))
    assert best.weights.tolist() == WEIGHTS.tolist()
    assert best.solution.proven
    own = np.sqrt(np.diag(fitted.cov()))
    assert best.marginal_risk(alp.Active(WEIGHTS)).to_numpy() == pytest.approx(own, rel=1e-5)


@pytest.mark.parametrize("kind", [alp.Gaussian, alp.Historical])
def test_what_the_assets_cannot_explain_stays_in_the_risk(kind):
    model = kind.fit(RETURNS)
    best = alp.optimize(model, alp.MinRisk(alp.Active(INDEX)))
    apart = RETURNS @ best.weights - INDEX
    assert best.risk(alp.Active(INDEX)) == pytest.approx(apart.std(ddof=0), rel=0.01)
    later = pd.Series(0.05, pd.bdate_range(INDEX.index[-1], periods=9)[1:])
    assert best.risk(alp.Active(pd.concat([INDEX, later]))) == best.risk(alp.Active(INDEX))


def test_an_active_drawdown_is_that_of_the_summed_difference():
    worst = alp.Active(INDEX, alp.WorstDrawdown())
    best = alp.optimize(alp.Historical.fit(RETURNS), alp.MinRisk(worst))
    w = cp.Variable(6, nonneg=True)
    path = cp.hstack([0, cp.cumsum(RETURNS.to_numpy() @ w - INDEX.to_numpy())])
    peak = cp.Variable(501)
    limits = [cp.sum(w) == 1, peak >= path, cp.diff(peak) >= 0]
    least = cp.Problem(cp.Minimize(cp.max(peak - path)), limits).solve(solver="CLARABEL")
    assert best.solution.solver == "HiGHS"
    assert best.risk(worst) == pytest.approx(least, rel=1e-5)


def test_an_index_needs_a_history_and_bounds_need_weights():
    given = alp.Gaussian(GAUSSIAN.mean(), GAUSSIAN.cov())
    with pytest.raises(alp.DataError, match="no history"):
        alp.optimize(given, alp.MinRisk(alp.Active(INDEX)))
    with pytest.raises(alp.DataError, match="needs the benchmark's weights"):
        alp.ActiveBounds(INDEX, -0.1, 0.1)
    with pytest.raises(alp.DataError, match="looks like the returns"):
        alp.Active(RETURNS)
    with pytest.raises(alp.DataError, match="Active one does not"):
        alp.optimize(GAUSSIAN, alp.RiskParity(alp.Active(WEIGHTS)))
    with pytest.warns(alp.DataWarning, match="stale"):
        alp.optimize(GAUSSIAN, alp.MinRisk(alp.Active(INDEX.iloc[:-20])))
    with pytest.raises(alp.SolverError, match="not convex"):
        alp.optimize(alp.Historical.fit(RETURNS), alp.MinRisk(alp.Active(WEIGHTS, alp.VaR())))


@pytest.mark.parametrize("solver", ["auto", "CLARABEL"])
def test_of_the_multiples_with_the_best_information_ratio_the_largest_is_taken(solver):
    solved = np.linalg.solve(GAUSSIAN.cov(), np.column_stack([GAUSSIAN.mean(), np.ones(6)]))
    tilt = solved[:, 0] - solved[:, 1] * solved[:, 0].sum() / solved[:, 1].sum()
    largest = WEIGHTS + tilt * (WEIGHTS / -tilt)[tilt < 0].min()
    best = alp.optimize(GAUSSIAN, alp.MaxRatio(alp.Active(WEIGHTS)), solver=solver)
    assert best.weights.to_numpy() == pytest.approx(largest.to_numpy(), abs=1e-4)


def test_an_information_ratio_needs_a_view_and_a_size():
    ratio = alp.MaxRatio(alp.Active(WEIGHTS))
    with pytest.raises(alp.InfeasibleError, match="above the benchmark's"):
        alp.optimize(GAUSSIAN.with_mean(np.full(6, 3e-4)), ratio)
    with pytest.raises(alp.UnboundedError, match="no size is best"):
        alp.optimize(GAUSSIAN, ratio, [alp.Bounds(lower=None)])


def test_a_frontier_starts_at_the_benchmark_and_meets_the_limits_answers():
    curve = alp.efficient_frontier(GAUSSIAN, alp.Active(WEIGHTS), points=4)
    table = curve.table
    assert table.loc[0, ["active_mean", "active_risk"]].tolist() == pytest.approx([0, 0])
    limit = alp.TrackingError(WEIGHTS, table["active_risk"][2])
    assert alp.optimize(GAUSSIAN, alp.MaxReturn(), [limit]).mean() == pytest.approx(curve[2].mean())
    assert alp.plot.frontier(curve, periods_per_year=252).get_xlabel() == "Annual tracking error"


def test_cash_hedges_and_active_share():
    model = GAUSSIAN.with_cash(1e-4)
    benchmark = {"AAPL": 0.5, "AMD": 0.3}
    book = alp.Portfolio(model, {"AAPL": 0.5, "cash": 0.5})
    assert book.active_share(benchmark) == pytest.approx(0.3)
    hedged = book.hedge("AMD", alp.Active(benchmark))
    assert hedged.weights[["AMD", "cash"]].tolist() == pytest.approx([0.3, 0.2])
    assert hedged.risk(alp.Active(benchmark, alp.ES())) == pytest.approx(0, abs=1e-9)


def test_a_portfolio_against_an_index_pickles():
    tracking = alp.Active(INDEX)
    best = alp.optimize(GAUSSIAN, alp.MaxReturn(), [alp.RiskLimit(tracking, 0.01)])
    copy, its_risk = pickle.loads(pickle.dumps((best, tracking)))
    assert copy.risk(its_risk) == pytest.approx(0.01)


def test_the_warning_of_optimism_names_the_risk_that_was_pressed_on():
    wide = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (120, 50)))
    model = alp.Gaussian.fit(wide, shrinkage=0)
    for limit, subject in ((2e-4, "tracking error"), (5e-3, "risk")):
        mandate = [alp.Bounds(-1, 1), alp.TrackingError(np.full(50, 0.02), limit)]
        with pytest.warns(alp.DataWarning, match=f"optimised {subject} is understated"):
            alp.optimize(model, alp.MinRisk(), mandate)


def test_a_least_position_with_shorts_is_the_best_of_every_choice_of_sides():
    model = GAUSSIAN.marginal(RETURNS.columns[:4])
    objective = alp.MinRisk(alp.Volatility())
    risks = []
    for sides in itertools.product([(-1, -0.2), (0, 0), (0.2, 1)], repeat=4):
        lower, upper = np.array(sides).T
        if lower.sum() <= 1 <= upper.sum():
            risks.append(alp.optimize(model, objective, [alp.Bounds(lower, upper)]).std())
    best = alp.optimize(model, objective, [alp.Bounds(-1, 1), alp.MinPosition(0.2)])
    assert best.std() == pytest.approx(min(risks))
    assert best.solution.proven


def test_a_short_search_for_positions_says_how_far_off_it_may_be():
    model = alp.Gaussian.fit(EVERY)
    objective = alp.MinRisk(alp.Active(np.full(20, 0.05)))
    with pytest.warns(alp.ConvergenceWarning, match="nodes"):
        hasty = alp.optimize(model, objective, [alp.MinPosition(0.08, nodes=1)])
    assert hasty.weights[hasty.weights != 0].min() >= 0.08 - 1e-9
    assert hasty.solution.gap > 0


@pytest.mark.slow
def test_a_least_position_that_cannot_hold_is_explained():
    with pytest.raises(alp.InfeasibleError, match="MinPosition") as raised:
        alp.optimize(
            GAUSSIAN.marginal(RETURNS.columns[:3]),
            constraints=[alp.Bounds(upper=0.4), alp.MinPosition(0.35)],
        )
    assert raised.value.moves["MinPosition >= 0.35"] == pytest.approx(1 / 3 - 0.35, abs=1e-5)


def test_an_active_limit_beside_market_impact_agrees_with_the_conic_route():
    cost = alp.Costs(5e-4, impact=1, volumes=dict.fromkeys(RETURNS, 1e8), value=1e7)
    costs = alp.TradingCosts(WEIGHTS, cost, periods=21)
    mandate = [alp.RiskLimit(alp.Active(WEIGHTS, alp.ES()), 0.003)]
    quick, general = (
        alp.optimize(GAUSSIAN, alp.MaxReturn(), mandate, costs=costs, solver=solver)
        for solver in ("auto", "CLARABEL")
    )
    assert quick.solution.solver == "DAQP"
    assert quick.mean() == pytest.approx(general.mean(), rel=1e-5)


def test_a_limit_and_the_reported_risk_agree_on_a_member_that_has_ended():
    returns = alp.to_returns(alp.load_sample("stocks"))[["AAPL", "JPM", "KO", "XOM"]].iloc[-300:]
    model = alp.Gaussian.fit(returns.assign(KO=returns["KO"][:250]))
    equal = dict.fromkeys(returns.columns, 0.25)
    with pytest.warns(alp.DataWarning, match="25.00% in KO|have ended"):
        best = alp.optimize(model, alp.MaxReturn(), [alp.TrackingError(equal, 0.004)])
    others = alp.Active(dict.fromkeys(["AAPL", "JPM", "XOM"], 1 / 3))
    assert best.risk(others) == pytest.approx(0.004)
