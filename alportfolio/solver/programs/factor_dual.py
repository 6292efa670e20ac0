"""A `SegmentProgram` with a low-rank Hessian, by Newton's method on its dual.

Put a price on each factor and on each limit, and the assets no longer interact: each weight has a
closed form. The dual is concave and piecewise quadratic in those few prices, so a step costs the
same for each asset, however many of them are held.
"""

from typing import NamedTuple, TypeGuard

import numpy as np

from alportfolio._base.types import Array
from alportfolio.models.covariance.forms import Covariance, LowRank

# With fewer assets than this, DAQP on the moving weights is quick enough.
_FEWEST_ASSETS = 200
_MOST_STEPS = 300
_MOST_TRIALS = 60
_MOST_TIES = 30
_EXACT = 1e-13
# The least curvature of an asset, as a share of the typical variance that comes from the factors.
_FIRST_TIE = 0.05
_LOOSEST_TIE = 1e-4
# Shares of the curvature that all the assets would give, which are added where few of them move.
_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-13
# The rows have sizes near 1, so a price beyond this means that they cannot be met.
_HOPELESS = 1e9


class Unmet(Exception):
    """The prices of the limits grow without end."""


def suits_the_dual(hessian: Covariance) -> TypeGuard[LowRank]:
    """Whether there are many assets to few factors, and at most cash lacks a risk of its own."""
    if not isinstance(hessian, LowRank):
        return False
    assets, factors = hessian.loadings.shape
    return assets >= max(_FEWEST_ASSETS, 3 * factors) and int((hessian.specific == 0).sum()) <= 1


class Priced(NamedTuple):
    """What each weight pays: a slope, and a rate on its distance from each origin."""

    slopes: Array
    rates: Array

    def plus(self, other: "Priced", share: float) -> "Priced":
        return Priced(self.slopes + share * other.slopes, self.rates + share * other.rates)


class FactorDual:
    """The arguments are those of `SegmentProgram` and `Piecewise`, with one limit to a row.

    The prices are the factors' and then the rows'. Each inequality is turned into a ceiling, so
    that its price is not negative.
    """

    def __init__(
        self,
        hessian: LowRank,
        bounds: tuple[Array, Array],
        origins: Array,
        pieces: tuple[Array, Array, Array, Array],
    ) -> None:
        rows, rates, low, high = pieces
        self.bounds = bounds
        self.factors = hessian.loadings.shape[1]
        self.signs = np.where(np.isinf(high), -1.0, 1.0)
        order = np.argsort(origins, axis=0)
        self.origins = np.take_along_axis(origins, order, 0)
        rates = np.take_along_axis(rates, order[None], 1)
        self.own = Priced(rows[0], rates[0])
        self.rates = rates[1:] * self.signs[:, None, None]
        self.columns = np.hstack([hessian.loadings, rows[1:].T * self.signs])
        self.limits = np.append(np.zeros(self.factors), np.where(self.signs > 0, high, -low))
        self.one_sided = np.append(np.zeros(self.factors, dtype=bool), low != high)
        self.is_factor = np.arange(len(self.limits)) < self.factors
        self.is_usable = bool(
            ((low == high) | (np.isinf(low) != np.isinf(high))).all()
            and (rates[0] >= 0).all()
            and (self.rates >= 0).all()
            and not self.rates[low == high].any()
        )
        self.specific = hessian.specific
        self.curvatures = hessian.specific
        self.common = float(np.median(np.einsum("ik,ik->i", hessian.loadings, hessian.loadings)))
        self.reach = np.abs(rows[1:]) + self.rates.sum(axis=1)

    def solve(self, start: Array, prices: Array | None) -> tuple[Array, Array] | None:
        """The weights and the prices, or None if they do not settle. Raises `Unmet`."""
        if prices is None or len(prices) != len(self.limits):
            prices = np.zeros(len(self.limits))
        # Cash, or an asset with hardly any risk of its own, would leap from bound to bound. So it
        # is tied to its last weight, ever more loosely, until that stays put.
        weights = start
        floor = _FIRST_TIE * self.common
        for _ in range(_MOST_TIES):
            self.curvatures = np.maximum(self.specific, floor)
            ties = self.curvatures - self.specific
            settled = self._settle(
                self.own._replace(slopes=self.own.slopes - ties * weights), prices
            )
            if settled is None:
                return None
            if np.abs(ties * (settled[0] - weights)).max() <= _EXACT / 10:
                return settled
            weights, prices = settled
            floor = max(floor / 20, _LOOSEST_TIE * self.common / len(weights))
        return None

    def _settle(self, own: Priced, prices: Array) -> tuple[Array, Array] | None:
        fullest = self.reach**2 @ (1 / np.maximum(self.curvatures, np.median(self.curvatures)))
        fullest = np.append(np.zeros(self.factors), np.where(fullest > 0, fullest, 1))
        damping = _FIRST_DAMPING
        for _ in range(_MOST_STEPS):
            priced = own.plus(self._priced(prices), 1)
            weights = self._weights(priced)
            moving, normals = self._moving(weights)
            responses = normals / self.curvatures[moving, None]
            bend = normals.T @ responses + np.diag(self.is_factor + damping * fullest)
            step = _best_step(bend, self._ascent(weights, prices), prices, self.one_sided)
            change = self._priced(step)
            # Where no weight meets a corner, this is exact, and has less rounding than `reached`.
            foreseen = weights.copy()
            foreseen[moving] -= responses @ step
            reached = self._weights(priced.plus(change, 1))
            noise = _EXACT * max(1, np.abs(priced.slopes).max())
            share = 1.0
            if np.abs((reached - foreseen) * self.curvatures).max() > noise:
                share = self._best_share(priced, change, prices, step)
            elif np.abs(damping * fullest * step).max() <= _EXACT:
                return foreseen.clip(*self.bounds), prices + step
            prices = prices + share * step
            if np.abs(prices).max() > _HOPELESS:
                raise Unmet
            damping = min(max(damping * (0.03 if share > 0.5 else 4), _LEAST_DAMPING), 1)
        return None

    def by_row(self, prices: Array) -> Array:
        """The slopes of the optimal value by the limits, as they were given."""
        return -self.signs * prices[self.factors :]

    def _priced(self, prices: Array) -> Priced:
        return Priced(self.columns @ prices, np.tensordot(prices[self.factors :], self.rates, 1))

    def _weights(self, priced: Priced) -> Array:
        """Each one's least point, found by passing its origins from the lowest up."""
        slopes = priced.slopes - priced.rates.sum(axis=0)
        weights = -slopes / self.curvatures
        for origin, rate in zip(self.origins, priced.rates, strict=True):
            slopes = slopes + 2 * rate
            weights = np.minimum(weights, np.maximum(origin, -slopes / self.curvatures))
        return weights.clip(*self.bounds)

    def _moving(self, weights: Array) -> tuple[Array, Array]:
        """The assets between corners, and the slopes by them of each factor and row."""
        inside = (self.bounds[0] < weights) & (weights < self.bounds[1])
        moving = np.flatnonzero(inside & (weights != self.origins).all(axis=0))
        sides = np.sign(weights[moving] - self.origins[:, moving])
        normals = self.columns[moving]
        normals[:, self.factors :] += np.einsum("rki,ki->ir", self.rates[:, :, moving], sides)
        return moving, normals

    def _ascent(self, weights: Array, prices: Array) -> Array:
        """The dual's gradient."""
        ascent = weights @ self.columns - self.limits - self.is_factor * prices
        ascent[self.factors :] += np.tensordot(self.rates, np.abs(weights - self.origins), 2)
        return ascent

    def _best_share(self, priced: Priced, change: Priced, prices: Array, step: Array) -> float:
        """A share of the step at which the dual still rises, but has lost most of its slope."""

        def slope(share: float) -> float:
            weights = self._weights(priced.plus(change, share))
            rise = change.slopes @ weights + np.vdot(change.rates, np.abs(weights - self.origins))
            return float(rise - step @ (self.limits + self.is_factor * (prices + share * step)))

        shares = [0.0, 1.0]
        slopes = [slope(0), slope(1)]
        first = slopes[0]
        if slopes[1] >= 0 or first <= 0:
            return 1.0
        for trial in range(_MOST_TRIALS):
            # The secant alone may creep along one end of the bracket.
            part = 0.3 if trial % 2 else min(max(slopes[0] / (slopes[0] - slopes[1]), 0.1), 0.9)
            share = shares[0] + part * (shares[1] - shares[0])
            found = slope(share)
            if 0 <= found <= first / 4:
                return share
            shares[found < 0] = share
            slopes[found < 0] = found
        return shares[0]


def _best_step(bend: Array, ascent: Array, prices: Array, one_sided: Array) -> Array:
    """The top of the dual's quadratic model, where no price of an inequality is negative.

    An active set of its own, since repeated rows leave `bend` too near singular for DAQP.
    """
    step = np.zeros(len(prices))
    held = one_sided & (prices <= 0)
    for _ in range(10 * len(prices)):
        free = np.flatnonzero(~held)
        move = np.zeros(len(prices))
        move[free] = np.linalg.solve(bend[np.ix_(free, free)], (ascent - bend @ step)[free])
        crossing = np.flatnonzero(one_sided & (move < 0) & (prices + step + move < 0))
        if len(crossing):
            shares = (prices + step)[crossing] / -move[crossing]
            first = crossing[shares.argmin()]
            step += shares.min() * move
            step[first] = -prices[first]
            held[first] = True
            continue
        step += move
        urges = (ascent - bend @ step) * held
        if urges.max() <= _EXACT:
            break
        held[urges.argmax()] = False
    return step
