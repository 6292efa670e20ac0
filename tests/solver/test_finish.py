"""The general route's solutions lie exactly on their bounds and kinks."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import alportfolio as alp
from alportfolio.solver.programs import backends

OBJECTIVES = [
    *(alp.MinRisk(), alp.MinRisk(alp.Volatility())),
    *(alp.MaxReturn(), alp.MaxRatio(alp.ES()), alp.MaxUtility(3)),
]


@pytest.mark.slow
@given(seed=st.integers(0, 10**6), objective=st.sampled_from(OBJECTIVES))
@example(seed=589153, objective=OBJECTIVES[3])
def test_a_weight_is_on_its_anchor_or_clear_of_it(models, seed, objective):
    rng = np.random.default_rng(seed)
    current, low = rng.dirichlet(np.full(20, 8)), rng.choice([0, -0.05])
    optional = [
        alp.Leverage(1.1),
        alp.TrackingError(current, 0.004),
        alp.Group(["AAPL", "AMD", "MSFT"], 0.2),
        alp.Custom(lambda w: cp.norm(w) <= 0.28),
    ]
    mandate = [alp.Bounds(low, 0.15), alp.Turnover(current, rng.uniform(0.4, 1))]
    mandate += [constraint for constraint in optional if rng.random() < 0.4]
    costs = alp.TradingCosts(current, 0.001, periods=21) if rng.random() < 0.5 else None
    solver = "CLARABEL" if seed % 2 else "auto"
    w = alp.optimize(
        models["free"], objective, mandate, costs=costs, solver=solver
    ).weights.to_numpy()
    distance = np.abs([w - low, w - 0.15, w, w - current]).min(axis=0)
    assert distance[distance > 0].min() > 1e-7
    assert w.sum() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("accuracy", [1e-6, 1e-8, 1e-10])
def test_the_holdings_do_not_depend_on_where_the_solver_stopped(model, accuracy, monkeypatch):
    mandate = [alp.Bounds(upper=0.12), alp.Group(["AAPL", "AMD", "MSFT"], 0.3)]
    exact = alp.optimize(model, constraints=mandate).weights
    settings = dict.fromkeys(["tol_gap_abs", "tol_gap_rel"], accuracy)
    monkeypatch.setattr(backends, "LADDER", (("CLARABEL", settings),))
    rough = alp.optimize(model, constraints=mandate, solver="CLARABEL").weights
    assert rough.isin([0, 0.12]).equals(exact.isin([0, 0.12]))


def test_costs_too_high_to_trade_leave_the_weights_as_they_are(model):
    current = np.random.default_rng(0).dirichlet(np.ones(20))
    best = alp.optimize(model, costs=alp.TradingCosts(current, 0.05))
    assert np.array_equal(best.weights, current)
    assert best.trading_cost() == 0
