"""Closed forms for a portfolio's return under a mixture, with their slopes.

In each regime the return is ``t + up * E1 - down * E2``, which the three numbers t, mu and sigma
describe. `terms` has a row of them for each regime, and slopes have the same shape.
"""

import math

import numpy as np

from alportfolio._base.types import Array
from alportfolio.laws.families.laplace_mixture import mixture_quantile, probability_below
from alportfolio.models.static.shapes import LaplaceShape


def tail_risk(
    chances: Array, terms: Array, alpha: float, *, shortfall: bool
) -> tuple[float, Array]:
    """ES, or else VaR."""
    regimes = [
        (chance, t, *LaplaceShape.widths(mu, sigma))
        for chance, (t, mu, sigma) in zip(chances.tolist(), terms.tolist(), strict=True)
    ]
    quantile = mixture_quantile(regimes, alpha)
    slopes_at = _shortfall_slopes if shortfall else _probability_slopes
    rows = []
    for (chance, t, up, down), sigma in zip(regimes, terms[:, 2].tolist(), strict=True):
        by_t, by_up, by_down = slopes_at(quantile - t, up, down)
        share = chance / (up + down)
        by_mu = share * (by_up * up - by_down * down)
        rows.append((chance * by_t, by_mu, share * sigma * (by_up + by_down)))
    slopes = np.array(rows)
    # One more unit in every regime lowers either risk by one, and both are homogeneous.
    slopes /= -slopes[:, 0].sum()
    return float(np.vdot(slopes, terms)), slopes


def _probability_slopes(gap: float, up: float, down: float) -> tuple[float, float, float]:
    """By t, up and down."""
    both = up + down
    if gap <= 0:
        density = math.exp(gap / down) / both
        return -density, -density * down / both, density * (up / both - gap / down)
    density = math.exp(-gap / up) / both
    return -density, -density * (down / both + gap / up), density * up / both


def _shortfall_slopes(gap: float, up: float, down: float) -> tuple[float, float, float]:
    """Of the mean amount by which the return is below ``t + gap``; by t, up and down."""
    both = up + down
    below = probability_below(gap, up, down)
    if gap <= 0:
        return -below, -below * down / both, below * (2 - down / both - gap / down)
    above = 1 - below
    return -below, above * (2 - up / both + gap / up) - 1, 1 - above * up / both


def standardised_moment(chances: Array, terms: Array, order: int) -> tuple[float, Array]:
    """Skewness for the order 3, and kurtosis for 4. The mixture's mean must be zero."""
    variance, by_variance = _raw_moment(chances, terms, 2)
    moment, by_moment = _raw_moment(chances, terms, order)
    size = variance ** (order / 2)
    return moment / size, (by_moment - order / 2 * moment / variance * by_variance) / size


def _raw_moment(chances: Array, terms: Array, order: int) -> tuple[float, Array]:
    slopes = []
    for t, mu, sigma in terms.tolist():
        square = sigma**2
        # About t: the moments of order 0 to 4, and their slopes by mu and by sigma.
        own = [1, mu, 2 * mu**2 + square, 6 * mu * (mu**2 + square)]
        by_mu = [0, 1, 4 * mu, 18 * mu**2 + 6 * square, 96 * mu**3 + 72 * mu * square]
        by_sigma = [0, 0, 2 * sigma, 12 * mu * sigma, sigma * (72 * mu**2 + 24 * square)]
        slopes.append(
            (
                order * _shifted(own, t, order - 1),
                _shifted(by_mu, t, order),
                _shifted(by_sigma, t, order),
            )
        )
    weighted = chances[:, None] * slopes
    return float(np.vdot(weighted, terms)) / order, weighted


def _shifted(moments: list[float], shift: float, order: int) -> float:
    return sum(math.comb(order, k) * moments[k] * shift ** (order - k) for k in range(order + 1))


def disutility(chances: Array, terms: Array, aversion: float) -> tuple[float, Array]:
    """``ln E exp(-aversion * return) / aversion``; infinite, with NaN slopes, if that mean is."""
    t, mu, sigma = terms.T
    gains = aversion * (mu - aversion * sigma**2 / 2)
    if not gains.min() > -1:
        return math.inf, np.full(terms.shape, np.nan)
    logs = -aversion * t - np.log1p(gains)
    highest = logs.max()
    # A small aversion leaves these logarithms close to each other, and to zero.
    total = highest + math.log1p(chances @ np.expm1(logs - highest))
    shares = chances * np.exp(logs - total)
    by_mu = -shares / (1 + gains)
    return total / aversion, np.column_stack([-shares, by_mu, -by_mu * aversion * sigma])
