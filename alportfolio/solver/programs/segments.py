"""Quadratic programs with absolute values, solved a few assets at a time.

Each weight rests on a bound or a corner, or moves within one segment between them, where every
absolute value is linear. DAQP solves for the moving weights. Those that would gain by leaving their
place then get the segment on that side, until none would. With many assets on few factors,
thousands may move at once, so `FactorDual` is tried first.
"""

from typing import Any, NamedTuple

import daqp
import numpy as np

from alportfolio._base.types import Array
from alportfolio.models.covariance.forms import Covariance, LowRank
from alportfolio.solver.programs.factor_dual import FactorDual, Unmet, suits_the_dual

_EQUALITY = 5
_ROUNDING = 1e-11
_FIRST_BATCH = 32
_LARGEST_BATCH = 128
_MOST_ROUNDS = 60
# The prices at which rows may stay short of their limits, while a feasible point is sought.
_ELASTIC_PRICES = (1e1, 1e3, 1e5)


class Piecewise(NamedTuple):
    """Functions ``rows[r] @ w + sum over k of rates[r, k] @ |w - origins[k]|``.

    The first is added to the quadratic objective. The others lie between `low` and `high`.
    """

    rows: Array
    rates: Array
    low: Array
    high: Array


class Optimality(NamedTuple):
    """The slopes of the optimal value by each weight's bound, and by each limit."""

    by_bound: Array
    by_row: Array


class SegmentProgram:
    """Minimise ``w'Hw / 2`` plus a `Piecewise`. Each solve starts from the last `weights`."""

    # What gave those weights.
    solver = "DAQP"

    def __init__(
        self, hessian: Covariance, bounds: tuple[Array, Array], origins: Array, start: Array
    ) -> None:
        self.hessian = hessian
        self.origins = origins
        (self.low, self.high) = bounds
        self.anchors = np.vstack([*bounds, origins.clip(*bounds)])
        self.weights = start.clip(*bounds)
        self._prices: Array | None = None
        self._reset_segments()

    def _reset_segments(self) -> None:
        resting = (self.anchors == self.weights).any(axis=0)
        # The segment of each weight, which is a point if it rests.
        self.floor, self.ceiling = np.where(resting, self.weights, [self._next(-1), self._next(1)])
        self._model: Any = None
        self._fresh = True

    def solve(self, pieces: Piecewise) -> Optimality | None:
        """None if there seems to be no feasible point, or DAQP fails."""
        if suits_the_dual(self.hessian):
            try:
                if found := self._solve_dual(self.hessian, pieces):
                    return found
            except Unmet:
                return None
            self._reset_segments()
        return self._solve_by_rounds(pieces)

    def _solve_dual(self, hessian: LowRank, pieces: Piecewise) -> Optimality | None:
        dual = FactorDual(hessian, (self.low, self.high), self.origins, pieces)
        try:
            solved = dual.solve(self.weights, self._prices) if dual.is_usable else None
        except np.linalg.LinAlgError:
            return None
        if solved is None:
            return None
        self.weights, self._prices = solved
        self.solver = "dual Newton"
        return self._optimality(pieces, dual.by_row(self._prices))

    def _optimality(self, pieces: Piecewise, by_row: Array) -> Optimality:
        up, down = self._slopes(pieces, by_row)
        at_low = self.weights == self.low
        at_high = self.weights == self.high
        return Optimality(at_low * up.clip(min=0) + at_high * down.clip(max=0), by_row)

    def _solve_by_rounds(self, pieces: Piecewise) -> Optimality | None:
        self.solver = "DAQP"
        batch = _FIRST_BATCH
        prices = iter(_ELASTIC_PRICES)
        price = next(prices)
        if self._fresh:
            self._seed(pieces)
        for _ in range(_MOST_ROUNDS):
            before = self.weights
            solved = self._solve_segments(pieces, price)
            if solved is None:
                return None
            by_row, short = solved
            up, down = self._slopes(pieces, by_row)
            rise = np.where((self.weights == self.ceiling) & (self.weights < self.high), -up, 0)
            fall = np.where((self.weights == self.floor) & (self.weights > self.low), down, 0)
            urge = np.maximum(rise, fall)
            eager = np.flatnonzero(urge > _ROUNDING * max(1, np.abs(by_row).max()))
            if len(eager):
                # Without progress, nothing is put to rest, or the same sets could come round again.
                if np.abs(self.weights - before).max() > _ROUNDING:
                    self._rest_on_anchors()
                eager = eager[np.argsort(-urge[eager])[:batch]]
                self._release(eager, rise[eager] > fall[eager])
                batch = min(2 * batch, max(_LARGEST_BATCH, len(before) // 8))
            elif not short:
                return self._optimality(pieces, by_row)
            elif (price := next(prices, 0)) == 0:
                break
        return None

    def set_hessian(self, hessian: Covariance) -> None:
        if suits_the_dual(self.hessian):  # It has moved the weights without their segments.
            self._reset_segments()
        self.hessian = hessian
        self._model = None

    def _next(self, direction: int) -> Array:
        """The next anchor beyond each weight, or the weight itself if it is on that bound."""
        if direction > 0:
            return np.where(self.anchors > self.weights, self.anchors, self.high).min(axis=0)
        return np.where(self.anchors < self.weights, self.anchors, self.low).max(axis=0)

    def _seed(self, pieces: Piecewise) -> None:
        """Let the most attractive assets rise, and the least attractive fall."""
        gradient = self.hessian.times(self.weights) + pieces.rows[0]
        resting = self.floor == self.ceiling
        order = np.argsort(gradient)
        count = min(_FIRST_BATCH // 2, (len(gradient) + 1) // 2)
        rising = order[(resting & (self.weights < self.high))[order]][:count]
        resting[rising] = False
        falling = order[(resting & (self.weights > self.low))[order]][-count:]
        self._release(
            np.append(rising, falling), np.arange(len(rising) + len(falling)) < len(rising)
        )
        self._fresh = False

    def _release(self, assets: Array, rising: Array) -> None:
        here = self.weights[assets]
        self.floor[assets] = np.where(rising, here, self._next(-1)[assets])
        self.ceiling[assets] = np.where(rising, self._next(1)[assets], here)
        self._model = None

    def _rest_on_anchors(self) -> None:
        ends = (self.weights == self.floor) | (self.weights == self.ceiling)
        self.floor[ends] = self.weights[ends]
        self.ceiling[ends] = self.weights[ends]

    def _slopes(self, pieces: Piecewise, by_row: Array) -> tuple[Array, Array]:
        """The Lagrangian's derivatives just above and just below each weight."""
        mix = np.concatenate([[1], -by_row])
        smooth = self.hessian.times(self.weights) + mix @ pieces.rows
        rates = (mix @ pieces.rates.reshape(len(mix), -1)).reshape(self.origins.shape)
        signs = np.sign(self.weights - self.origins)
        middle = smooth + (rates * signs).sum(axis=0)
        corner = (rates * (signs == 0)).sum(axis=0)
        return middle + corner, middle - corner

    def _solve_segments(self, pieces: Piecewise, price: float) -> tuple[Array, bool] | None:
        """Move the weights. Gives the rows' multipliers, and whether the rows still fall short."""
        weights = self.weights
        moving = np.flatnonzero(self.floor < self.ceiling)
        signed = pieces.rates * np.where(self.floor >= self.origins, 1.0, -1.0)
        rows = pieces.rows + signed.sum(axis=1)
        levels = rows[1:] @ weights - (signed[1:] * self.origins).sum(axis=(1, 2))
        # In terms of the step from the present weights.
        low = pieces.low - levels
        high = pieces.high - levels
        here = weights[moving]
        bottom = self.floor[moving]
        top = self.ceiling[moving]
        f = (self.hessian.times(weights) + rows[0])[moving]
        matrix = rows[1:].take(moving, 1)
        floor = bottom - here
        ceiling = top - here
        limits = np.concatenate([floor, low]), np.concatenate([ceiling, high])
        step = self._step(moving, f, matrix, *limits)
        short = False
        if step is None:
            gaps = np.clip(0, low, high)
            if not gaps.any():
                return None
            # One more variable, at 1, makes the present weights feasible. It is priced out.
            size = np.abs(gaps).max()
            step = self._step(
                moving=moving,
                f=np.append(f, price * (1 + np.abs(f).max(initial=0))),
                matrix=np.ascontiguousarray(np.column_stack([matrix, gaps / size])),
                low=np.concatenate([floor, [0], low]),
                high=np.concatenate([ceiling, [size], high]),
            )
            self._model = None
            if step is None:
                return None
            short = step[0][-1] > _ROUNDING
        moved = here + step[0][: len(moving)]
        np.copyto(moved, bottom, where=moved < bottom + _ROUNDING / 10)
        np.copyto(moved, top, where=moved > top - _ROUNDING / 10)
        self.weights = weights.copy()
        self.weights[moving] = moved
        return step[1], short

    def _step(
        self, moving: Array, f: Array, matrix: Array, low: Array, high: Array
    ) -> tuple[Array, Array] | None:
        count = len(f)
        if not count:
            return None
        if self._model is None:
            hessian = self.hessian.block(moving)
            if count > len(moving):
                hessian = np.pad(hessian, (0, 1))
                hessian[-1, -1] = 1
            self._model = daqp.Model()
            self._model.settings = {"primal_tol": _ROUNDING / 10, "iter_limit": 1000 + 20 * count}
            sense = np.where(low == high, _EQUALITY, 0).astype(np.intc)
            flag = self._model.setup(hessian, f, matrix, high, low, sense)[0]
        else:
            changed = {} if (matrix == self._matrix).all() else {"A": matrix}
            flag = self._model.update(f=f, bupper=high, blower=low, **changed)
        self._matrix: Array = matrix
        if flag >= 0:
            step, _, flag, info = self._model.solve()
        if flag != 1:
            self._model = None
            return None
        return step, -info["lam"][count:]
