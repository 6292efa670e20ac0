"""The law of a portfolio's return under a mixture of asymmetric Laplace laws."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.base import Law

# Up to so many quantiles are quicker one by one.
_FEW = 20


@dataclass(frozen=True, repr=False, eq=False)
class MixedLaplace(Law):
    """In each regime, ``corner + up * E1 - down * E2`` for independent unit exponentials."""

    probabilities: Array
    corners: Array
    ups: Array
    downs: Array

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        regimes = len(self.probabilities)
        return f"MixedLaplace({regimes} regimes, mean={self.mean():.6g}, std={self.std():.6g})"

    def _logpdf(self, z: Array) -> Array:
        heights = self.probabilities / (self.ups + self.downs)
        return scipy.special.logsumexp(-self._distances(z), axis=1, b=heights)

    def _cdf(self, z: Array) -> Array:
        return self._below(z) @ self.probabilities

    def _partial_mean(self, z: Array) -> Array:
        ends = z[:, None]
        below = self._below(z)
        means = self.corners + self.ups - self.downs
        on_left = below * (ends - self.downs)
        on_right = means - (1 - below) * (ends + self.ups)
        return np.where(ends <= self.corners, on_left, on_right) @ self.probabilities

    def _ppf(self, p: Array) -> Array:
        if len(p) > _FEW:
            return super()._ppf(p)
        regimes = np.array([self.probabilities, self.corners, self.ups, self.downs]).T.tolist()
        return np.array([mixture_quantile(regimes, level) for level in p.tolist()])

    def _raw_moment(self, order: int) -> float:
        def about_corner(k: int) -> Array:
            spans = self.ups ** (k + 1) - (-self.downs) ** (k + 1)
            return math.factorial(k) * spans / (self.ups + self.downs)

        moments = sum(
            math.comb(order, k) * about_corner(k) * self.corners ** (order - k)
            for k in range(order + 1)
        )
        return float(np.dot(self.probabilities, moments))

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        regimes = rng.choice(len(self.probabilities), size, p=self.probabilities)
        gains = rng.exponential(self.ups[regimes])
        return self.corners[regimes] + gains - rng.exponential(self.downs[regimes])

    def _with(self, **changes: float) -> Self:
        return type(self)(
            self.probabilities, self.corners, self.ups, self.downs, **self.params | changes
        )

    @cached_property
    def _mirror(self) -> Self:
        return type(self)(
            self.probabilities, -self.corners, self.downs, self.ups, loc=-self.loc, scale=self.scale
        )

    def _distances(self, z: Array) -> Array:
        """Points by regimes: how far from the corner, in widths of that side."""
        gaps = z[:, None] - self.corners
        return np.where(gaps <= 0, -gaps / self.downs, gaps / self.ups)

    def _below(self, z: Array) -> Array:
        beyond = np.exp(-self._distances(z)) / (self.ups + self.downs)
        return np.where(z[:, None] <= self.corners, self.downs * beyond, 1 - self.ups * beyond)


def mixture_quantile(regimes: list[tuple[float, float, float, float]], alpha: float) -> float:
    """For each regime's chance, corner, up and down, and an `alpha` of at most a half."""

    def excess(x: float) -> float:
        return sum(p * probability_below(x - t, up, down) for p, t, up, down in regimes) - alpha

    lowest = min(t + down * math.log(alpha / 2) for _, t, _, down in regimes)
    highest = max(t + up for _, t, up, _ in regimes)
    accuracy = 1e-15 * min(up + down for _, _, up, down in regimes)
    return float(scipy.optimize.brentq(excess, lowest, highest, xtol=accuracy, maxiter=500))


def probability_below(gap: float, up: float, down: float) -> float:
    """The chance of a return that is under `gap` above the corner."""
    if gap <= 0:
        return down / (up + down) * math.exp(gap / down)
    return 1 - up / (up + down) * math.exp(-gap / up)
