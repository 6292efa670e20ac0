"""Every answer is checked for its limits and for its optimality, whatever gave it."""

import gc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import alportfolio as alp
from alportfolio.allocation.solve import problem_of
from alportfolio.solver.checks.answer import possible_gain
from alportfolio.solver.search import Route, minimise
from alportfolio.solver.solution import Solution

MODEL = alp.Gaussian([0, 0], np.diag([1.0, 3.0]))
VOLATILITY = alp.MinRisk(alp.Volatility())


@pytest.fixture
def answer_with():
    """Puts a route first that gives these weights."""
    given_weights = []

    class StubbornRoute(Route):
        rank = 0

        @classmethod
        def accepts(cls, problem, objective):
            return bool(given_weights)

        def solve(self, problem):
            slopes = [np.zeros(len(constraint.limits)) for constraint in problem.constraints]
            return Solution.of(np.array(given_weights), problem.constraints, slopes, "stubborn")

    yield given_weights.extend
    given_weights.clear()
    gc.collect()


def test_a_poor_answer_gives_way_to_the_next_route(answer_with):
    answer_with([0.7, 0.3])
    assert alp.optimize(MODEL, VOLATILITY).weights.to_list() == pytest.approx([0.75, 0.25])


def test_a_poor_answer_that_nothing_betters_has_a_true_gap(answer_with, monkeypatch):
    answer_with([0.5, 0.5])
    for kind in Route.__subclasses__():
        if kind.rank:
            monkeypatch.setattr(kind, "accepts", lambda *_: False)
    with pytest.warns(alp.ConvergenceWarning, match="no solver proved them optimal"):
        best = alp.optimize(MODEL, VOLATILITY)
    assert best.solution.gap >= 1 - 0.75**0.5 / best.std() > 0.1


def test_an_answer_beyond_its_limits_is_never_returned(answer_with):
    answer_with([0.0, 0.0])
    with pytest.raises(alp.SolverError, match="break Default Budget"):
        alp.optimize(MODEL, VOLATILITY)


@pytest.mark.parametrize("solver", ["OSQP", "SCS", "HIGHS", "CLARABEL"])
def test_a_chosen_solver_cannot_pass_off_a_poor_answer(returns, solver):
    table = returns.iloc[-750:, :8].copy()
    for number in (1, 2, 3):
        table[number] = 1e-5 * number * np.random.default_rng(number).standard_normal(750)
    model = alp.Gaussian(table.mean(), table.cov())
    found, right = (alp.optimize(model, VOLATILITY, solver=name) for name in (solver, "auto"))
    assert found.std() == pytest.approx(right.std(), rel=1e-4)


def test_a_chosen_solver_keeps_an_answer_that_another_confirms(returns):
    model = alp.Historical.fit(returns.iloc[-200:, :5])
    assert alp.optimize(model, solver="HIGHS").solution.solver == "HIGHS"


@given(seed=st.integers(0, 10**6), size=st.sampled_from([1e-6, 1e-3, 1]))
def test_the_bound_is_never_below_what_can_be_gained(models, seed, size):
    rng = np.random.default_rng(seed)
    held = rng.dirichlet(np.ones(20))
    limits = [alp.Turnover(held, 0.5), alp.Bounds(upper=held + 0.1), alp.TrackingError(held, 0.003)]
    problem = problem_of(models["free"], limits, alp.TradingCosts(held, 1e-4), 0, "auto")
    risk = problem.market.expected_shortfall(0.05)
    best = minimise(problem, risk)
    assert possible_gain(problem, risk.local(best.weights), best) < 1e-5
    worse = best.weights + size * (held - best.weights)
    slopes = [record.slopes * (1 + size * rng.normal()) for record in best._prices]
    bound = possible_gain(
        problem, risk.local(worse), Solution.of(worse, problem.constraints, slopes, "")
    )
    assert bound >= risk.value(worse) - risk.value(best.weights) - 1e-9


@pytest.mark.parametrize("limits", [[], [alp.Bounds(upper=0.1)]])
@pytest.mark.parametrize(
    ("family", "risk"),
    [(alp.AsymmetricLaplace, alp.ES()), (alp.Gaussian, alp.VaR()), (alp.Historical, alp.ES())],
)
def test_the_best_ratio_with_cash_is_the_tangency_portfolio(returns, family, risk, limits):
    rate = 0.03 / 252
    model = family.fit(returns.iloc[-500:])
    best = alp.optimize(model.with_cash(rate), alp.MaxRatio(risk, rate), limits)
    in_excess = alp.optimize(model.with_mean(model.mean() - rate), alp.MaxRatio(risk)).weights
    right = in_excess * min(0.1 / in_excess.max(), 1) if limits else in_excess
    assert best.weights.drop("cash").to_numpy() == pytest.approx(right.to_numpy(), abs=2e-4)


@pytest.mark.parametrize("risk_free", [0, 0.02, 0.0301])
def test_a_ratio_that_cash_makes_endless_names_the_cash(returns, risk_free):
    model = alp.Gaussian.fit(returns.iloc[-500:]).with_cash(0.03 / 252)
    with pytest.raises(alp.UnboundedError, match="cash asset, set risk_free to its rate"):
        alp.optimize(model, alp.MaxRatio(alp.ES(), risk_free / 252))


def test_a_ratio_that_costs_make_negative_names_the_costs(models):
    costs = alp.TradingCosts({"KO": 0.5, "XOM": 0.5}, 0.002)
    with pytest.raises(alp.InfeasibleError, match=r"After trading costs.*over 1 period"):
        alp.optimize(models["laplace"], alp.MaxRatio(), [alp.Bounds(upper=0.1)], costs=costs)
