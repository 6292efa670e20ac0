"""One rule for every empirical quantile, whatever rounding has done to alpha."""

import numpy as np
import pytest

import alportfolio as alp
from alportfolio.laws.families.empirical import Empirical
from alportfolio.panel.measures.statistics import historical_risk
from alportfolio.panel.measures.tails import risk_parts


@pytest.mark.parametrize(
    ("alpha", "rank"),
    [
        (0.01, 10),
        (1 - 0.99, 10),
        (1 - 0.95, 50),
        (1 - 0.9, 100),
        (0.07, 70),
        (0.0101, 11),
        (1e-9, 1),
    ],
)
def test_the_var_is_the_same_outcome_everywhere(alpha, rank):
    outcomes = np.random.default_rng(0).normal(size=1000)
    equal = np.full(1000, 1e-3)
    loss = -np.sort(outcomes)[rank - 1]
    assert historical_risk(outcomes, alpha)[0] == loss
    assert Empirical.of(outcomes, equal).value_at_risk(alpha) == loss
    assert risk_parts(outcomes[:, None], equal, alpha)[0, 2] == loss


def test_smoothed_contributions_do_not_depend_on_rounding():
    parts = np.random.default_rng(0).normal(size=(1000, 3))
    equal = np.full(1000, 1e-3)
    exact = risk_parts(parts, equal, 0.1, smooth=True)
    assert risk_parts(parts, equal, 1 - 0.9, smooth=True) == pytest.approx(exact)


def test_a_simulated_horizon_does_not_depend_on_rounding(returns):
    fit = alp.Garch().fit(returns["KO"].iloc[-300:])
    exact = fit.horizon_risk(3, 0.01, paths=1000, seed=0)
    rounded = fit.horizon_risk(3, 1 - 0.99, paths=1000, seed=0)
    assert rounded["value_at_risk"].equals(exact["value_at_risk"])
