import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import alportfolio as alp

RISKS = [alp.Volatility(), alp.VaR(0.05), alp.ES(0.05)]
both_routes = pytest.mark.parametrize("solver", ["auto", "CLARABEL"])


@both_routes
@pytest.mark.parametrize("risk", RISKS, ids=str)
def test_all_220_published_cells(reference, risk, solver):
    cells = 0
    for name in ("hang_seng", "nasdaq"):
        case = reference("laplace-frontiers-published.json")[name]
        means = pd.Series(case["asymmetry"], case["assets"])
        model = alp.AsymmetricLaplace(means, case["scale"])
        targets = np.linspace(means.min(), means.max(), 10)
        frontier = alp.efficient_frontier(
            model, risk, [alp.Bounds(None)], targets=targets, solver=solver
        )
        for p, published in zip(frontier, case["frontier"], strict=True):
            sigma = np.sqrt(p.weights @ model.scale @ p.weights)
            ours = [p.mean(), sigma, p.skewness(), p.kurtosis(), p.mean() / sigma]
            ours += [
                f(alpha)
                for alpha in (0.01, 0.05, 0.1)
                for f in (p.value_at_risk, p.expected_shortfall)
            ]
            assert ours == pytest.approx(published, rel=5e-4, abs=2e-4)
            cells += len(ours)
    assert cells == 220


@both_routes
def test_least_risks_of_the_stock_sample(models, solver):
    for risk, least in ((alp.ES(0.05), 0.0185503), (alp.VaR(0.05), 0.0128118)):
        best = alp.optimize(models["free"], alp.MinRisk(risk), solver=solver)
        assert best.risk(risk) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(
    ("mu", "alpha"), [(0.1, 0.05), (-2, 0.01), (0.5, 0.5), (4, 0.05), (4, 0.3)]
)
def test_risks_match_quadrature_and_simulation_on_both_sides_of_the_location(mu, alpha):
    model = alp.AsymmetricLaplace([mu, mu], [[2, 0], [0, 2]], [0.3, -0.1])
    portfolio = alp.Portfolio(model, [0.5, 0.5])

    def mixed(function):
        return integrate.quad(
            lambda z: np.exp(-z) * function(0.1 + mu * z, z**0.5), 0, 60, points=[0.01, 1]
        )[0]

    cut = -portfolio.value_at_risk(alpha)
    assert mixed(lambda m, s: stats.norm.cdf(cut, m, s)) == pytest.approx(alpha)
    tail = mixed(lambda m, s: m * stats.norm.cdf(cut, m, s) - s * s * stats.norm.pdf(cut, m, s))
    assert portfolio.expected_shortfall(alpha) == pytest.approx(-tail / alpha)
    assert portfolio.law.expected_shortfall(alpha) == pytest.approx(-tail / alpha)
    draws = np.sort(model.sample(400_000, seed=0) @ portfolio.weights)
    worst = draws[: int(alpha * len(draws))]
    assert [worst[-1], worst.mean()] == pytest.approx([cut, tail / alpha], rel=0.02, abs=0.01)
    moments = [draws.std(), stats.skew(draws), stats.kurtosis(draws, fisher=False)]
    assert moments == pytest.approx(
        [portfolio.std(), portfolio.skewness(), portfolio.kurtosis()], rel=0.06, abs=0.02
    )


SCALE = np.array([[1, 0.3, -0.2], [0.3, 2, 0.5], [-0.2, 0.5, 3]])
SMALL = {
    "gaussian": alp.Gaussian([0.05, 0.2, 0.3], SCALE),
    "laplace": alp.AsymmetricLaplace([-0.15, 0.2, 0.3], SCALE),
    "free": alp.AsymmetricLaplace([0.3, -0.4, 0.1], SCALE, [-0.25, 0.6, 0.2]),
    "steep": alp.AsymmetricLaplace([4, 5, 7], SCALE, [-4.3, -4.5, -6.8]),
}


def certainty_equivalent(p, aversion):
    x = p.law.ppf(stats.logistic.cdf(np.linspace(-36, 36, 1501)))
    return (
        -np.log(
            integrate.trapezoid(
                np.exp(-aversion * x) * stats.logistic.pdf(np.linspace(-36, 36, 1501)), dx=0.048
            )
        )
        / aversion
    )


CASES = {
    **{
        f"least {risk}": (alp.MinRisk(risk), lambda p, risk=risk: -p.risk(risk))
        for risk in [*RISKS, alp.ES(0.5)]
    },
    **{
        f"ratio to {risk}": (
            alp.MaxRatio(risk, 0.02),
            lambda p, risk=risk: (p.mean() - 0.02) / p.risk(risk),
        )
        for risk in RISKS
    },
    "return": (alp.MaxReturn(), lambda p: p.mean()),
    "utility": (alp.MaxUtility(0.3), lambda p: certainty_equivalent(p, 0.3)),
    "skewness": (alp.MaxSkewness(), lambda p: p.skewness()),
    "most kurtosis": (alp.MaxKurtosis(), lambda p: p.kurtosis()),
    "least kurtosis": (alp.MinKurtosis(), lambda p: -p.kurtosis()),
}


def brute_force(model, merit):
    """The best of ever finer grids over three weights from 0 to 0.7."""
    centre, reach = np.array([0.35, 0.35]), 0.35
    for _ in range(6):
        steps = np.linspace(-reach, reach, 9)
        grid = [centre + shift for shift in itertools.product(steps, steps)]
        grid = [
            w
            for w in (np.append(g, 1 - g.sum()) for g in grid)
            if -1e-12 <= w.min() <= w.max() <= 0.7 + 1e-12
        ]
        best = max(grid, key=lambda w: merit(alp.Portfolio(model, w)))
        centre, reach = best[:2], reach / 2.5
    return merit(alp.Portfolio(model, best))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Every portfolio of a Gaussian")
@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("case", CASES)
def test_each_objective_against_brute_force(name, case):
    model, (objective, merit) = SMALL[name], CASES[case]
    if name == "steep" and ("VaR" in case or case == "least kurtosis"):
        with pytest.raises(alp.SolverError, match=r"not (a )?convex"):
            alp.optimize(model, objective, [alp.Bounds(upper=0.7)])
        return
    searched = brute_force(model, merit)
    for solver in ("auto", "CLARABEL"):
        best = alp.optimize(model, objective, [alp.Bounds(upper=0.7)], solver=solver)
        assert searched - 1e-7 <= merit(best) <= searched + 2e-3


@pytest.mark.slow
@both_routes
@pytest.mark.parametrize("risk", RISKS, ids=str)
@pytest.mark.parametrize("name", ["gaussian", "laplace", "free"])
def test_a_target_is_an_equality(name, risk, solver):
    model = SMALL[name]
    for target in (0.06, 0.25):
        line = np.linspace(0, 1, 401)
        rows = np.array([np.ones(3), model.mean(), [0, 1, 0]])
        grid = [
            w
            for w in np.linalg.solve(rows, [np.ones(401), np.full(401, target), line]).T
            if w.min() >= 0
        ]
        searched = min(alp.Portfolio(model, w).risk(risk) for w in grid)
        best = alp.optimize(model, alp.MinRisk(risk, target), solver=solver)
        assert best.mean() == pytest.approx(target)
        assert searched - 5e-3 <= best.risk(risk) <= searched + 1e-8


def test_the_papers_theorem_and_closed_form(models):
    model, shorts = models["laplace"], [alp.Bounds(None)]
    basis = np.linalg.solve(model.scale, np.column_stack([np.ones(20), model.mean()]))
    formula = basis @ np.linalg.solve(np.vstack([np.ones(20), model.mean()]) @ basis, [1, 0.001])
    aims = [
        *(alp.MinRisk(risk, 0.001) for risk in RISKS),
        alp.MaxSkewness(0.001),
        alp.MaxKurtosis(0.001),
    ]
    for objective in aims:
        best = alp.optimize(model, objective, shorts)
        assert best.solution.solver == "closed form"
        assert best.weights.to_numpy() == pytest.approx(formula, abs=1e-9)


@pytest.mark.slow
def test_shortfall_optimum_agrees_with_a_scenario_program(models):
    model = models["free"].marginal(["AAPL", "JNJ", "KO", "WMT", "XOM"])
    best, count = alp.optimize(model), 40_000
    x = 100 * model.sample(count, seed=0).to_numpy()
    # Rockafellar and Uryasev's program.
    w, level = cp.Variable(5, nonneg=True), cp.Variable()
    shortfall = level + cp.sum(cp.pos(-x @ w - level)) / (0.05 * count)
    least = cp.Problem(cp.Minimize(shortfall), [cp.sum(w) == 1]).solve("CLARABEL")
    excess = np.maximum(-x @ best.weights - 100 * best.value_at_risk(), 0)
    assert least == pytest.approx(
        100 * best.expected_shortfall(), abs=3 * excess.std() / 0.05 / count**0.5
    )
    assert w.value == pytest.approx(best.weights.to_numpy(), abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("extra", [[], [alp.Leverage(1.2)]], ids=["fast", "conic"])
@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize(
    "objective", [alp.MinRisk(), alp.MinRisk(alp.VaR()), alp.MaxRatio(), alp.MaxSkewness()], ids=str
)
def test_units_and_column_order_do_not_matter(returns, objective, free, extra):
    def weights(x):
        model = alp.AsymmetricLaplace.fit(x, free_location=free)
        return alp.optimize(model, objective, [alp.Bounds(-0.05, 0.2), *extra]).weights

    expected = weights(returns)
    for x in (100 * returns, 0.01 * returns, returns.sample(frac=1, axis=1, random_state=0)):
        assert (weights(x) - expected).abs().max() < 1e-5


@pytest.mark.parametrize("risk", RISKS, ids=str)
def test_risk_budgets_and_euler_contributions(model, risk):
    budgets = pd.Series(np.arange(20.0), model.assets)
    best = alp.optimize(model, alp.RiskParity(risk, budgets[::-1]))
    shares = best.contributions(risk) / best.risk(risk)
    assert shares.to_numpy() == pytest.approx((budgets / budgets.sum()).to_numpy(), abs=1e-9)
    up, down = (best.weights * np.where(model.assets == "KO", 1 + d, 1) for d in (1e-5, -1e-5))
    slope = (alp.Portfolio(model, up).risk(risk) - alp.Portfolio(model, down).risk(risk)) / 2e-5
    assert best.contributions(risk)["KO"] == pytest.approx(slope, rel=1e-6)
    with pytest.raises(alp.InfeasibleError, match="breaks Bounds upper"):
        alp.optimize(model, alp.RiskParity(risk), [alp.Bounds(upper=0.055)])


@pytest.mark.slow
def test_objectives_that_have_no_answer_say_why(models):
    model = models["laplace"]
    with pytest.raises(
        alp.InfeasibleError, match="Every asset's mean return is at or below the risk-free"
    ):
        alp.optimize(model, alp.MaxRatio(risk_free=0.02))
    with pytest.raises(alp.UnboundedError, match="Bounds"):
        alp.optimize(model, alp.MaxReturn(), [alp.Bounds(None)])
    with pytest.raises(alp.UnboundedError, match="keeps rising"):
        alp.optimize(model, alp.MaxRatio(risk_free=0.001), [alp.Bounds(None)])
    with pytest.raises(alp.UnboundedError, match="cash"):
        alp.optimize(model.with_cash(1e-4), alp.MaxRatio())
    with pytest.raises(alp.SolverError, match="not a convex problem"):
        alp.optimize(model, alp.MinKurtosis(0.001))
    with pytest.raises(alp.DataError, match="minus infinity"):
        alp.optimize(model, alp.MaxUtility(1000))
    with pytest.raises(alp.DataError, match="class MinRisk itself"):
        alp.optimize(model, alp.MinRisk)
    with pytest.raises(alp.DataError, match=r"Did you mean 0\.05"):
        alp.ES(0.95)


def test_a_sharpe_ratio_without_risk_is_unbounded_with_cash_too():
    rows = np.random.default_rng(0).normal(0.002, 0.01, (6, 20))
    model = alp.Historical.fit(rows).with_cash(1e-3)
    with pytest.raises(alp.UnboundedError):
        alp.optimize(model, alp.MaxRatio(risk_free=1e-3), [alp.Bounds(-0.2, 0.2)])
