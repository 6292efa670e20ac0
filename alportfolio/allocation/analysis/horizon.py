"""A held portfolio's risk over several periods, under a static model."""

from functools import singledispatch

import numpy as np

from alportfolio._base import units
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.models.regimes.sums import RegimeSum
from alportfolio.panel.measures.tails import risk_parts
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.normal_mixture import NormalMixtureMarket
from alportfolio.solver.markets.regimes import RegimeMarket
from alportfolio.solver.markets.scenarios import ScenarioMarket


def horizon_parts(market: Market, weights: Array, steps: int, alpha: float) -> Array:
    """By asset, the contributions to the sum's mean, volatility, VaR and ES, after costs."""
    costs = market.costs.over(steps, weights)
    parts = _before_costs(market, weights, steps, alpha) + np.outer(costs, [-1, 0, 1, 1])
    return market.unit * parts


@singledispatch
def _before_costs(market: Market, weights: Array, steps: int, alpha: float) -> Array:
    raise DataError("This model has no exact law for a sum of its returns.")


@_before_costs.register
def _(market: NormalMixtureMarket, weights: Array, steps: int, alpha: float) -> Array:
    _, mu, sigma = market.exposure(weights)
    by_t = steps * weights * market.location
    by_mu = weights * market.asymmetry
    if not sigma:
        return np.outer(by_t, [1, 0, -1, -1])
    by_sigma = weights * market.scale.times(weights) / sigma
    nudge = 1e-5 * sigma
    below = np.array(market.shape.summed_risk(mu - nudge, sigma, steps, alpha))
    risks = np.array(market.shape.summed_risk(mu, sigma, steps, alpha))
    above = np.array(market.shape.summed_risk(mu + nudge, sigma, steps, alpha))
    slopes = (above - below) / (2 * nudge)
    # The risks are homogeneous in mu and sigma, so one slope gives the other.
    tails = np.outer(by_mu, slopes) + np.outer(by_sigma, (risks - mu * slopes) / sigma)
    by_std = (mu * by_mu + sigma * by_sigma) * np.sqrt(steps / (mu**2 + sigma**2))
    return np.column_stack([by_t + steps * by_mu, by_std, tails - by_t[:, None]])


@_before_costs.register
def _(market: ScenarioMarket, weights: Array, steps: int, alpha: float) -> Array:
    """Over every run of consecutive rows, each as likely as its last row."""
    rows = len(market.probabilities)
    if 2 * steps > rows:
        raise DataError(f"A history of {rows} rows is too short for the risk of {steps} periods.")
    paths = np.pad((market.rows() * weights).cumsum(axis=0), ((1, 0), (0, 0)))
    chances = market.probabilities[steps - 1 :]
    units.check_tail(alpha, chances.sum() ** 2 / (chances @ chances))
    return risk_parts(paths[steps:] - paths[:-steps], chances / chances.sum(), alpha)


@_before_costs.register
def _(market: RegimeMarket, weights: Array, steps: int, alpha: float) -> Array:
    drift = np.outer(steps * weights * market.mean, [1, 0, -1, -1])
    terms, gradients = market.terms(weights)
    if not terms[:, 2].all():
        return drift
    total = RegimeSum(market.probabilities, market.transition, terms, steps)
    slopes = np.array([own for _, own in (total.mean(), total.std(), *total.tail_risk(alpha))])
    parts = weights[:, None] * np.tensordot(slopes, gradients, 2).T
    return drift + parts - np.outer(parts[:, 0] * market.own_means, [1, 0, -1, -1])
