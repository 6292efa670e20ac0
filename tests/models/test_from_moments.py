"""Models from a stated mean and covariance."""

import pandas as pd
import pytest

import alportfolio as alp

MEAN = pd.Series({"Shares": 0.07, "Bills": 0.04})
COV = pd.DataFrame([[2.5e-5, 1e-4], [1e-4, 0.0256]], ["Bills", "Shares"], ["Bills", "Shares"])


@pytest.mark.parametrize("kind", [alp.Gaussian, alp.AsymmetricLaplace])
def test_the_moments_are_those_given_by_label(kind):
    model = kind.from_moments(MEAN, COV)
    assert model.mean().to_dict() == MEAN.to_dict()
    assert model.cov().to_dict() == COV.to_dict()
    draws = model.sample(200_000, seed=0)
    assert draws.mean().to_dict() == pytest.approx(MEAN.to_dict(), abs=0.002)
    assert draws.std().to_dict() == pytest.approx({"Shares": 0.16, "Bills": 0.005}, rel=0.01)
    with pytest.raises(alp.DataError, match="Bills"):
        kind.from_moments(MEAN.rename({"Bills": "Bonds"}), COV)


def test_a_higher_forecast_moves_the_loss_tail_and_does_not_thin_it():
    low, high = (
        alp.AsymmetricLaplace.from_moments(MEAN + more, COV).law({"Shares": 1})
        for more in (0, 0.03)
    )
    assert low.expected_shortfall(0.01) - high.expected_shortfall(0.01) == pytest.approx(0.03)
