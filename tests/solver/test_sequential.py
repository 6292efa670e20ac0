import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp
from alportfolio.solver.programs.selection import Selection
from alportfolio.solver.routes.sequential import SequentialRoute

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")


def market(rng, n):
    loadings = rng.normal([1, 0], 0.35, (n, 2)) / 100
    scale = loadings @ loadings.T + np.diag(rng.uniform(0.008, 0.025, n) ** 2)
    return alp.AsymmetricLaplace(rng.normal(0, 3e-4, n), scale, rng.normal(5e-4, 3e-4, n))


def mandate(rng, model, current):
    held = alp.Portfolio(model, current)
    optional = [
        alp.Turnover(current, rng.uniform(0.5, 1.2)),
        alp.Leverage(1.4),
        alp.TrackingError(current, 0.003),
        alp.Group(range(5), 0.15, 0.15 + rng.choice([0, 0.1])),
        alp.MinReturn(held.mean()),
        alp.RiskLimit(alp.VaR(0.01), held.value_at_risk(0.01)),
    ]
    return [alp.Bounds(rng.choice([0, -0.1]), 0.2), *(c for c in optional if rng.random() < 0.4)]


@pytest.mark.slow
@settings(max_examples=30)
@given(seed=st.integers(0, 10**6))
def test_it_agrees_with_cvxpy_on_working_sets(seed):
    rng, n = np.random.default_rng(seed), 60
    model, current = market(rng, n), rng.dirichlet(np.full(n, 4))
    limits = mandate(rng, model, current)
    objective = rng.choice([alp.MinRisk(), alp.MinRisk(alp.Volatility()), alp.MaxUtility(8)])
    if seed % 4 == 0:
        model, objective = model.with_cash(1e-4), alp.MaxReturn()
        limits = [limits[0], alp.RiskLimit(alp.ES(), 0.012)]
        current = dict(enumerate(current))
    options = {"costs": alp.TradingCosts(current, 0.002, periods=21)}
    options |= {"inertia": alp.Inertia(current, rng.choice([0, 0.05]))}
    quick, general = (
        alp.optimize(model, objective, limits, solver=solver, **options)
        for solver in ("auto", "CLARABEL")
    )
    assert (quick.solution.solver, general.solution.solver) == ("DAQP", "CLARABEL")
    assert quick.weights.to_numpy() == pytest.approx(general.weights.to_numpy(), abs=2e-5)
    assert quick.expected_shortfall() == pytest.approx(general.expected_shortfall(), rel=1e-5)


@pytest.mark.parametrize(
    ("limit", "level"),
    [
        (lambda x: alp.Turnover(np.full(20, 0.05), x), 0.5),
        (lambda x: alp.TrackingError(np.full(20, 0.05), x), 0.003),
        (alp.Leverage, 1.01),
    ],
)
def test_shadow_prices_are_slopes(model, limit, level):
    low, best, high = (
        alp.optimize(model, constraints=[alp.Bounds(None), limit(level * f)])
        for f in (0.9999, 1, 1.0001)
    )
    slope = (high.expected_shortfall() - low.expected_shortfall()) / (0.0002 * level)
    assert best.solution.solver == "DAQP"
    assert best.binding()["shadow_price"].iloc[0] == pytest.approx(slope, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "limits",
    [
        lambda w: [alp.Turnover(w, 0)],
        lambda w: [alp.Turnover(w, 0.3), alp.Turnover(w, 0.3), alp.Leverage(1)],
        lambda w: [alp.Turnover(w, 0.2), alp.Group(["KO"], 0.15)],
        lambda w: [alp.Turnover(w, 2), alp.Bounds(0.05, 0.05)],
        lambda w: [alp.TrackingError(w, 0)],
        lambda w: [alp.Turnover(0 * w, 1), alp.Group(["KO", "PG"], 0.5, 0.5)],
    ],
)
def test_degenerate_mandates(model, limits):
    given = limits(np.full(20, 0.05))
    quick, general = (
        alp.optimize(model, constraints=given, solver=s) for s in ("auto", "CLARABEL")
    )
    assert quick.weights.to_numpy() == pytest.approx(general.weights.to_numpy(), abs=2e-6)


def test_a_frontier_under_a_turnover_limit_reaches_its_top(model):
    limit = [alp.Turnover(np.full(20, 0.05), 0.5)]
    quick, general = (
        alp.efficient_frontier(model, constraints=limit, points=6, solver=s)
        for s in ("auto", "CLARABEL")
    )
    assert {p.solution.solver for p in quick} == {"DAQP"}
    assert quick.weights.to_numpy() == pytest.approx(general.weights.to_numpy(), abs=1e-5)


def test_it_falls_back_to_cvxpy(model, monkeypatch):
    limit = [alp.Turnover(np.full(20, 0.05), 0.5)]
    quick = alp.optimize(model, constraints=limit)
    monkeypatch.setattr(SequentialRoute, "solve", lambda *_: None)
    general = alp.optimize(model, constraints=limit)
    assert general.solution.solver == "CLARABEL"
    assert quick.weights.to_numpy() == pytest.approx(general.weights.to_numpy(), abs=1e-6)


@pytest.mark.slow
def test_swaps_find_the_best_holdings_when_scip_has_no_time(model, monkeypatch):
    limit = [alp.MaxAssets(4)]
    proven = alp.optimize(model, alp.MaxUtility(20), limit)
    nothing = Selection(None, -np.inf, False)
    monkeypatch.setattr("alportfolio.solver.routes.integer.select", lambda **_: nothing)
    with pytest.warns(alp.ConvergenceWarning):
        swapped = alp.optimize(model, alp.MaxUtility(20), limit)
    assert swapped.weights.to_numpy() == pytest.approx(proven.weights.to_numpy(), abs=1e-6)
    assert swapped.solution.gap > proven.solution.gap


def test_a_conflict_that_cannot_be_narrowed_is_still_a_conflict(model, monkeypatch):
    def undecided(_):
        raise alp.SolverError("Undecided.")

    monkeypatch.setattr(
        "alportfolio.solver.checks.diagnosis.Diagnosis._smallest_conflict", undecided
    )
    with pytest.raises(alp.InfeasibleError, match="Turnover"):
        alp.optimize(
            model, constraints=[alp.Turnover(np.full(20, 0.05), 0.1), alp.Group("KO", 0.5)]
        )
