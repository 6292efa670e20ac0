"""A portfolio as cvxpy expressions: the exact cones of the risk measures."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from alportfolio.allocation.market import Market
from alportfolio.errors import SolverError
from alportfolio.models.shapes import LaplaceShape, Slopes


class Book:
    """Expressions in one weight variable, and the cone constraints that they need.

    With `tangents`, exponential cones give way to planes that touch them from below, for the
    mixed-integer solver, which has no such cones.
    """

    def __init__(self, market: Market, weights: Any = None, *, tangents: bool = False) -> None:
        import cvxpy

        self.cp = cvxpy
        self.market, self.tangents = market, tangents
        self.weights = cvxpy.Variable(len(market.assets)) if weights is None else weights
        self.cones: list[Any] = []

    def under(self, market: Market) -> "Book":
        """The same weights under another market, such as one with a ridge."""
        if market is self.market:
            return self
        book = Book(market, self.weights, tangents=self.tangents)
        book.cones = self.cones
        return book

    @cached_property
    def t(self) -> Any:
        gross = self.market.location @ self.weights
        if not self.market.has_costs:
            return gross
        return gross - self.market.rates @ self.cp.abs(self.weights - self.market.current)

    @cached_property
    def mu(self) -> Any:
        return self.market.asymmetry @ self.weights

    @cached_property
    def sigma(self) -> Any:
        """An upper bound on sigma, tight wherever it matters. Every measure shares it."""
        bound = self.cp.Variable(nonneg=True)
        self.cones.append(self.cp.SOC(bound, self.market.factor.T @ self.weights))
        return bound

    def scale_variance(self) -> Any:
        if self.tangents:
            return self.cp.square(self.sigma)
        return self.cp.quad_form(self.weights, self.market.scale, assume_PSD=True)

    def std(self) -> Any:
        if not self.market.shape.skewed:
            return self.sigma
        return self.cp.norm(self.cp.hstack([self.mu, self.sigma]))

    def tail_risk(
        self, slopes: Callable[[float, float], Slopes], alpha: float, *, shortfall: bool
    ) -> Any:
        """VaR or ES, given its slopes by mu and sigma."""
        if not self.market.shape.skewed:
            return slopes(0, 1)[1] * self.sigma - self.t
        if not shortfall and alpha >= 1 / math.e:
            raise SolverError(
                f"Asymmetric Laplace VaR is not convex for alpha of 1/e or more; got {alpha:g}. "
                "Use ES, or a smaller alpha."
            )
        if self.tangents:
            return self._tangent_planes(slopes, 0 if shortfall else alpha) - self.t
        down = self.cp.Variable(nonneg=True)
        spread = self.cp.hstack([self.mu, math.sqrt(2) * self.sigma])
        self.cones.append(self.cp.SOC(2 * down + self.mu, spread))
        if not shortfall:
            return self._left_tail(down + self.mu, down, alpha) - self.t
        if LaplaceShape().mass_below(self.market.steepest, 1) >= alpha:
            return self._left_tail(down + self.mu, down, alpha) + down - self.t
        return self._shortfall_on_either_side(down + self.mu, down, alpha) - self.t

    def _left_tail(self, up: Any, down: Any, alpha: float) -> Any:
        return self.cp.rel_entr(down, up + down) - math.log(alpha) * down

    def _shortfall_on_either_side(self, up: Any, down: Any, alpha: float) -> Any:
        """ES when the quantile may lie above the location.

        ES is subadditive in the two widths, so the best split into a part on each side of the
        border, each under its own formula, is exact.
        """
        left_up, left_down, right_up, right_down = (self.cp.Variable(nonneg=True) for _ in range(4))
        self.cones += [
            left_up + right_up == up,
            left_down + right_down == down,
            (1 - alpha) * left_down >= alpha * left_up,
            (1 - alpha) * right_down <= alpha * right_up,
        ]
        right = self._left_tail(right_down, right_up, 1 - alpha) + right_up
        right = ((1 - alpha) * right - right_up + right_down) / alpha
        return self._left_tail(left_up, left_down, alpha) + left_down + right

    def _tangent_planes(self, slopes: Callable[[float, float], Slopes], least_mass: float) -> Any:
        reach = math.atan(self.market.steepest)
        ratios = np.tan(np.linspace(-reach, reach, 41 + int(400 * reach)))
        planes = np.array(
            [slopes(r, 1) for r in ratios if LaplaceShape().mass_below(r, 1) >= least_mass]
        )
        mu = self.cp.Variable()
        self.cones.append(mu == self.mu)
        return self.cp.max(planes[:, 0] * mu + planes[:, 1] * self.sigma)

    def log1p(self, x: Any) -> Any:
        if not self.tangents:
            return self.cp.log1p(x)
        steps = np.geomspace(1e-4, 8, 200)
        points = np.expm1(np.concatenate([-steps, [0], steps]))
        level = self.cp.Variable()
        self.cones += [level <= x, level >= -1]
        return self.cp.min(np.log1p(points) + self.cp.multiply(1 / (1 + points), level - points))
