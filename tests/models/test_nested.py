from functools import partial

import numpy as np
import pytest

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")


@pytest.mark.parametrize("holes", [0, 0.02])
@pytest.mark.parametrize(
    "fit",
    [
        alp.Gaussian.fit,
        alp.AsymmetricLaplace.fit,
        partial(alp.AsymmetricLaplace.fit, free_location=True, half_life=300),
    ],
)
def test_regressions_reach_the_top_that_filling_the_gaps_does(returns, fit, holes, monkeypatch):
    x = returns.iloc[-600:, :8].copy()
    x = x.mask(np.random.default_rng(0).random(x.shape) < holes)
    x.iloc[:500, 0] = x.iloc[:200, [3, 6]] = x.iloc[:90, 4] = x.iloc[570:, 5] = np.nan
    nested = fit(x, tolerance=1e-13)
    monkeypatch.setattr("alportfolio.models.estimation.fitting.is_nested", lambda _: False)
    filled = fit(x, tolerance=1e-13)
    assert nested.estimation.loglik == pytest.approx(filled.estimation.loglik, abs=1e-6)
    assert nested.cov().to_numpy() == pytest.approx(filled.cov().to_numpy(), abs=1e-8)
    assert nested.mean().to_numpy() == pytest.approx(filled.mean().to_numpy(), abs=1e-7)
    assert nested.estimation.iterations < filled.estimation.iterations


def test_a_young_copy_of_an_asset_is_named(returns):
    x = returns.iloc[-400:, :4].assign(AAPL=lambda x: (x["AMD"] + x["BAC"]).iloc[100:])
    with pytest.raises(alp.DataError, match="AAPL"):
        alp.AsymmetricLaplace.fit(x)
