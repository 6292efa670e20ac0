"""Conflicts that the quick routes explain, and the top of a frontier, against cvxpy."""

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.solver.checks import extremes

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")


def random_model(rng, n=32):
    common = rng.standard_t(4, (200, 1)) * rng.uniform(0.003, 0.01, n)
    x = pd.DataFrame(5e-4 + common + 0.01 * rng.standard_t(4, (200, n))).add_prefix("S")
    kind = rng.choice([alp.Gaussian, alp.AsymmetricLaplace, alp.Historical])
    return kind.fit(x), pd.Series(1 / n, x.columns)


def random_conflict(seed):
    rng = np.random.default_rng(seed)
    model, even = random_model(rng)
    least = alp.optimize(model).expected_shortfall()
    offers = [
        alp.TrackingError(even, 0.001),
        alp.Turnover(even, 0.2),
        alp.Bounds(rng.choice([0, -0.02]), rng.choice([0.03, 0.05])),
        alp.Group(even.index[:5], lower=0.5),
        alp.MinReturn(alp.optimize(model, alp.MaxReturn()).mean() * 0.8),
        alp.Leverage(1.2),
    ]
    limits = [offers[i] for i in rng.choice(6, rng.integers(4), replace=False)]
    model = model.with_cash(1e-4) if rng.random() < 0.15 else model
    return model, [*limits, alp.RiskLimit(alp.ES(), least * rng.choice([0.7, 0.95, 1.02]))]


def refusal(model, limits):
    try:
        alp.optimize(model, alp.MaxReturn(), limits)
    except alp.InfeasibleError as error:
        return error
    return None


@pytest.mark.parametrize("seed", range(10))
def test_the_explanation_is_cvxpys(seed, monkeypatch):
    model, limits = random_conflict(seed)
    quick = refusal(model, limits)
    monkeypatch.setattr(extremes, "_FEWEST_ASSETS", np.inf)
    general = refusal(model, limits)
    assert (quick is None) == (general is None)
    if general is not None:
        assert quick.conflict == general.conflict
        assert quick.moves == pytest.approx(general.moves, rel=1e-5, abs=1e-8)
        assert (quick.attainable or ()) == pytest.approx(
            general.attainable or (), rel=1e-6, abs=1e-8
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_top_under_tracking_error_is_the_greatest_mean(seed):
    model, even = random_model(np.random.default_rng(seed))
    limits = [alp.TrackingError(even, 0.002)]
    top = alp.efficient_frontier(model, alp.ES(), limits, points=2)[-1]
    richest = alp.optimize(model, alp.MaxReturn(), limits, solver="CLARABEL")
    assert top.solution.solver == "DAQP"
    assert top.weights.to_numpy() == pytest.approx(richest.weights.to_numpy(), abs=1e-6)


def test_a_tie_at_the_top_goes_to_the_least_risk():
    model = alp.Gaussian([0.01, 0.02, 0.02], np.diag([0.01, 0.01, 0.03]))
    limits = [alp.TrackingError(np.full(3, 1 / 3), 0.2)]
    top = alp.efficient_frontier(model, alp.Volatility(), limits, points=2)[-1]
    assert top.weights.to_numpy() == pytest.approx([0, 0.75, 0.25], abs=1e-6)


def test_a_solvers_noise_is_no_conflict(monkeypatch):
    monkeypatch.setattr(extremes, "_FEWEST_ASSETS", float("inf"))
    error = refusal(*random_conflict(153))
    assert min(map(abs, error.moves.values())) > 1e-6
