"""A quadratic program with a price on trading, solved on the assets that trade."""

from copy import copy

import numpy as np

from alportfolio._base.types import Array
from alportfolio.solver.functions import Distance
from alportfolio.solver.polytope import KKTPoint, Polytope, QuadraticProgram

_ROUNDS = 40
_FIRST_TRADES = 12


class TradingProgram:
    """Minimise ``w'Hw / 2 + f'w + price * distance(w)`` over a polytope.

    Once each asset is set to be bought, sold or left alone, the distance is linear. An asset that
    rests on its current weight changes sides when the optimality conditions say that it should.
    """

    def __init__(self, plain: QuadraticProgram, distance: Distance) -> None:
        self.plain, self.polytope, self.distance = plain, plain.polytope, distance
        self.rest = distance.origin.clip(self.polytope.low, self.polytope.high)
        self._sides = np.zeros(len(self.rest))
        self._program: QuadraticProgram | None = None

    def solve(self, f: Array, price: float) -> KKTPoint | None:
        """The optimum, or None if there is no feasible point or the sides do not settle."""
        polytope, rates, rest = self.polytope, price * self.distance.rates, self.rest
        if not self._sides.any():
            self._guess(f)
        for attempt in range(_ROUNDS):
            signs = np.where(
                rest == self.distance.origin, self._sides, np.sign(rest - self.distance.origin)
            )
            point = self._on_sides().solve(f + rates * signs)
            if point is None:
                if attempt or not self._follow_free_optimum(f):
                    return None
                continue
            weights = np.where(np.abs(point.weights - rest) < 1e-11, rest, point.weights)
            gradient = point.by_bound - rates * signs
            rising = gradient + np.where(weights >= self.distance.origin, rates, -rates)
            falling = gradient + np.where(weights > self.distance.origin, rates, -rates)
            buy = (
                (weights == rest) & (rest < polytope.high) & (self._sides <= 0) & (rising < -1e-11)
            )
            sell = (
                (weights == rest) & (rest > polytope.low) & (self._sides >= 0) & (falling > 1e-11)
            )
            if not (buy | sell).any():
                return KKTPoint(
                    weights, _on_bounds(polytope, weights, rising, falling), point.by_row
                )
            self._set(np.where(buy, 1, np.where(sell, -1, self._sides)))
        return None

    def _guess(self, f: Array) -> None:
        """Buy the assets that lower the objective most, and sell those that raise it most."""
        order, sides = np.argsort(self.plain.hessian @ self.rest + f), np.zeros(len(f))
        count = min(_FIRST_TRADES, (len(f) + 1) // 2)
        sides[order[(self.rest > self.polytope.low)[order]][-count:]] = -1
        sides[order[(self.rest < self.polytope.high)[order]][:count]] = 1
        self._set(sides)

    def _follow_free_optimum(self, f: Array) -> bool:
        """Take the sides that lead to a feasible point, if there is one."""
        point = self.plain.solve(f)
        if point is not None:
            self._set(np.sign(point.weights - self.rest))
        return point is not None

    def _set(self, sides: Array) -> None:
        self._sides, self._program = sides, None

    def _on_sides(self) -> QuadraticProgram:
        if self._program is None:
            sided = copy(self.polytope)
            sided.low = np.where(self._sides < 0, sided.low, self.rest)
            sided.high = np.where(self._sides > 0, sided.high, self.rest)
            self._program = QuadraticProgram(
                self.plain.hessian, sided, self._sides, self._sides != 0
            )
        return self._program


def _on_bounds(polytope: Polytope, weights: Array, rising: Array, falling: Array) -> Array:
    """The slope of the optimal value by each bound, as that bound tightens."""
    low, high = weights < polytope.low + 1e-11, weights > polytope.high - 1e-11
    return low * rising.clip(0) + high * falling.clip(None, 0)
