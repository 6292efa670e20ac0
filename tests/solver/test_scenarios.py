"""Optima of the history, against peers and against the general route."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
MEASURES = {
    alp.ES(0.05): RiskMeasure.CVAR,
    alp.Drawdown(0.05): RiskMeasure.CDAR,
    alp.WorstDrawdown(): RiskMeasure.MAX_DRAWDOWN,
}
MANDATES = {
    "long-only": ([], {}),
    "bounds": ([alp.Bounds(0.02, 0.2)], {"min_weights": 0.02, "max_weights": 0.2}),
    "groups": (
        [alp.Group(["AAPL", "AMD"], lower=0.3)],
        {"linear_constraints": ["AAPL + AMD >= 0.3"]},
    ),
    "shorts": ([alp.Bounds(-0.3, 1)], {"min_weights": -0.3}),
    "unbounded": ([alp.Bounds(None)], {"min_weights": None, "max_weights": None}),
    "target": ([alp.MinReturn(0.0012)], {"min_return": 0.0012}),
}


@pytest.mark.slow
@pytest.mark.parametrize("risk", MEASURES, ids=str)
@pytest.mark.parametrize("mandate", MANDATES)
@pytest.mark.parametrize("rows", ["plain", "ties and repeats"])
def test_the_optimum_is_skfolios(returns, risk, mandate, rows):
    x, (ours, theirs) = returns.iloc[-500:, :10], MANDATES[mandate]
    if rows != "plain":
        x = x.iloc[[*range(200), *range(90), *[7] * 11]].round(2).reset_index(drop=True)
    best = alp.optimize(alp.Historical.fit(x), alp.MinRisk(risk), ours)
    peer = MeanRisk(risk_measure=MEASURES[risk], solver="HIGHS", **theirs).fit(x)
    assert best.solution.solver == "HiGHS"
    assert best.risk(risk) == pytest.approx(peer.problem_values_["risk"], rel=1e-7)


@pytest.mark.slow
@given(st.integers(0, 10**6))
@settings(max_examples=60)
def test_the_working_sets_agree_with_cvxpy(returns, seed):
    rng = np.random.default_rng(seed)
    n, first = rng.integers(2, 21), rng.integers(0, len(returns) - 300)
    x = returns.iloc[first : first + rng.choice([15, 80, 250]), :n].round(rng.choice([3, 9]))
    model = alp.Historical.fit(x, half_life=rng.choice([None, 40]))
    current, options = rng.dirichlet(np.ones(n)) * (rng.random(n) < 0.5), {}
    risk = rng.choice([alp.ES(0.1), alp.ES(0.002), alp.Drawdown(0.2), alp.WorstDrawdown()])
    limits = [alp.Bounds(rng.choice([0, 0, -0.2, 0.01]), rng.choice([None, 0.6]))]
    limits += [alp.Group(x.columns[:1], 0.05, 0.5)] * rng.integers(2)
    if rng.random() < 0.4:
        options["inertia"] = alp.Inertia(dict(zip(x, current, strict=True)), 0.1)
    if rng.random() < 0.3:
        options["costs"] = alp.TradingCosts(dict(zip(x, current, strict=True)), 0.001)
    model = model.with_cash(1e-4) if rng.random() < 0.2 else model
    rate = 0.1 * ("inertia" in options)
    held = alp.Portfolio(model, dict(zip(x, current, strict=True)), costs=options.get("costs"))
    values = []
    for solver in ("auto", "CLARABEL"):
        best = alp.optimize(model, alp.MinRisk(risk), limits, solver=solver, **options)
        traded = np.abs(best.weights[x.columns] - current).sum()
        values.append(best.risk(risk) + rate * max(held.risk(risk), 0) * traded * current.any())
        assert best.contributions(risk).sum() == pytest.approx(best.risk(risk), abs=1e-11)
        if solver == "auto":
            assert best.solution.solver == "HiGHS"
    assert values[0] == pytest.approx(values[1], abs=2e-8)


@pytest.fixture(scope="module")
def history(returns):
    return alp.Historical.fit(returns.iloc[-400:, :12])


@pytest.mark.slow
@pytest.mark.parametrize("risk", [*MEASURES, alp.Volatility()], ids=str)
def test_frontiers_limits_ratios_and_shadow_prices_agree(history, risk):
    curve = alp.efficient_frontier(history, risk, points=6)
    general = alp.efficient_frontier(history, risk, points=6, solver="CLARABEL")
    assert [p.risk(risk) for p in curve] == pytest.approx([p.risk(risk) for p in general], rel=1e-6)
    richest = alp.optimize(history, alp.MaxReturn(), [alp.RiskLimit(risk, curve[3].risk(risk))])
    assert richest.mean() == pytest.approx(curve[3].mean(), rel=1e-6)
    ratios = [alp.optimize(history, alp.MaxRatio(risk), solver=s) for s in ("auto", "CLARABEL")]
    fast, slow = (p.mean() / p.risk(risk) for p in ratios)
    assert fast == pytest.approx(slow, rel=1e-6)
    assert fast >= max(p.mean() / p.risk(risk) for p in curve) - 1e-9
    low, high = (
        alp.optimize(history, alp.MinRisk(risk), [alp.Bounds(upper=cap)])
        for cap in (0.15, 0.150001)
    )
    prices = low.binding().filter(like="upper", axis=0)["shadow_price"].sum()
    assert prices == pytest.approx((high.risk(risk) - low.risk(risk)) / 1e-6, rel=1e-3)


@pytest.mark.slow
def test_curved_and_integer_mandates_hold(history):
    even = np.full(12, 1 / 12)
    limits = [alp.Turnover(even, 0.3), alp.TrackingError(even, 0.002), alp.Leverage(1)]
    best = alp.optimize(history, constraints=limits)
    assert np.abs(best.weights - even).sum() <= 0.3 + 1e-8
    assert best.expected_shortfall() < alp.Portfolio(history, even).expected_shortfall()
    alone = min(history.law({asset: 1}).expected_shortfall() for asset in history.assets)
    one = alp.optimize(history, constraints=[alp.MaxAssets(1)])
    assert one.expected_shortfall() == pytest.approx(alone)


def test_utility_is_that_of_the_rows(returns):
    x = returns.iloc[-400:][["KO", "XOM"]]
    shares = np.linspace(0, 1, 2001)
    utility = -np.exp(-8 * x.to_numpy() @ [shares, 1 - shares]).mean(axis=0)
    best = alp.optimize(alp.Historical.fit(x), alp.MaxUtility(8))
    assert best.weights["KO"] == pytest.approx(shares[utility.argmax()], abs=1e-3)


def test_volatility_needs_no_inverse(returns):
    x = returns.iloc[-12:]
    best = alp.optimize(alp.Historical.fit(x), alp.MinRisk(alp.Volatility()))
    assert best.std() == pytest.approx((x @ best.weights).std(ddof=0))
    hedged = alp.optimize(best.model, alp.MinRisk(alp.Volatility()), [alp.Bounds(None)])
    assert hedged.std() < 1e-6 < best.std()


@pytest.mark.parametrize(
    ("objective", "options", "error", "message"),
    [
        (alp.MinRisk(alp.VaR()), {}, alp.SolverError, "not convex"),
        (
            alp.MaxReturn(),
            {"constraints": [alp.RiskLimit(alp.VaR(), 1)]},
            alp.SolverError,
            "not convex",
        ),
        (alp.MaxSkewness(), {}, alp.SolverError, "not convex"),
        (alp.MinRisk(), {"constraints": [alp.MinSkewness(0)]}, alp.SolverError, "not convex"),
        (alp.RiskParity(), {}, alp.SolverError, "Use RiskParity.Volatility"),
        (alp.MinRisk(), {"ridge": 1e-4}, alp.DataError, "only Volatility"),
        (alp.MinRisk(), {"constraints": [alp.MinReturn(0.1)]}, alp.InfeasibleError, "MinReturn"),
    ],
)
def test_what_cannot_be_certified_is_refused(history, objective, options, error, message):
    with pytest.raises(error, match=message):
        alp.optimize(history, objective, **options)


def test_a_history_that_never_lost_is_unbounded(returns):
    with pytest.raises(alp.UnboundedError):
        alp.optimize(alp.Historical.fit(returns.iloc[-12:]), constraints=[alp.Bounds(None)])
