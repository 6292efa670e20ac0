"""Each regime's law of all the assets, from its share of each row.

A regime has the weighted mean and covariance of its rows. So without gaps or shrinkage, the
mixture has exactly the sample's mean and covariance.
"""

import numpy as np
import scipy

from alportfolio._base.linalg import cholesky
from alportfolio._base.types import Array
from alportfolio.models.covariance.shrinkage import shrink
from alportfolio.models.estimation.expectation import Parameters, RaggedObservations

# Gaps are filled under the pooled law, and then so many times more under each regime's own.
_REFILLS = 2
# The greatest share of any portfolio's variance that may come from the asymmetry.
_MOST_SKEW = 0.5


def regime_moments(
    values: Array, weights: Array, pooled: Parameters, market: Array, shrinkage: float
) -> list[Parameters]:
    """As Gaussian parameters. `weights` are rows by regimes, and sum to one in all.

    `market` has each asset's weight in the series from which the regimes were read.
    """
    shares = weights.sum(axis=0)
    within = (weights / shares).T
    assets = values.shape[1]
    pull = assets / (assets + 1 / (within**2).sum(axis=1).max())
    regimes = [pooled] * len(shares)
    for _ in range(1 + _REFILLS * bool(np.isnan(values.sum()))):
        regimes = [_moments(values, *pair) for pair in zip(within, regimes, strict=True)]
        covs = [shrink(regime.scale, shrinkage) for regime in regimes]
        covs = _pulled_together(covs, shares, market, pull)
        regimes = [regime._replace(scale=cov) for regime, cov in zip(regimes, covs, strict=True)]
    return regimes


def _moments(values: Array, weights: Array, filling: Parameters) -> Parameters:
    if np.isnan(values.sum()):
        rows = RaggedObservations(values, weights, laplace=False, pole=0)
        shift, _, second = rows.expect(filling).moments(False)
    else:
        deviations = values - filling.location
        shift = weights @ deviations
        deviations *= np.sqrt(weights)[:, None]
        second = deviations.T @ deviations
    return Parameters(filling.location + shift, filling.asymmetry, second - np.outer(shift, shift))


def _pulled_together(covs: list[Array], shares: Array, market: Array, pull: float) -> list[Array]:
    """Keep each regime's covariances with the market, and pull the rest towards their average.

    A wild regime has too few rows for a covariance of its own. It keeps the size of that rest,
    and the average over the regimes does not change.
    """
    if len(market) == 1:
        return covs
    common = [np.outer(cov @ market, cov @ market) / (market @ cov @ market) for cov in covs]
    rests = np.array(covs) - common
    average = np.tensordot(shares, rests, 1)
    sizes = (np.einsum("kii->ki", rests) / average.diagonal()).mean(axis=1)
    return [
        part + (1 - pull) * rest + pull * size * average
        for part, rest, size in zip(common, rests, sizes, strict=True)
    ]


def as_laplace(regime: Parameters, steady: Array, market: Array) -> Parameters:
    """The Laplace law with this mean and covariance, and as little of a location as it can have.

    The `steady` part of the mean comes without skew. If the rest is too large for a skew, as
    noise makes it with many assets, the part that the market explains is the last to give way.
    """
    mean, _, cov = regime
    asymmetry = mean - steady
    white = scipy.linalg.solve_triangular(cholesky(cov), asymmetry, lower=True)
    if white @ white > _MOST_SKEW:
        variance = market @ cov @ market
        explained = cov @ market * (market @ asymmetry) / variance
        of_market = (market @ asymmetry) ** 2 / variance
        if of_market >= _MOST_SKEW:
            asymmetry = explained * np.sqrt(_MOST_SKEW / of_market)
        else:
            kept = np.sqrt((_MOST_SKEW - of_market) / (white @ white - of_market))
            asymmetry = explained + kept * (asymmetry - explained)
    return Parameters(mean - asymmetry, asymmetry, cov - np.outer(asymmetry, asymmetry))
