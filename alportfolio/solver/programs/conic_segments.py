"""The quadratic programs of a local search, through cvxpy, so that they can hold `Custom`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from alportfolio._base.types import Array
from alportfolio.solver.constraints import CustomConstraint
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.programs.conic import Program
from alportfolio.solver.programs.segments import Optimality, Piecewise, SegmentProgram


class ConicSegmentProgram(SegmentProgram):
    """It gives the slopes by the rows, which the search needs, and none by the bounds."""

    def __init__(self, plain: SegmentProgram, customs: Sequence[CustomConstraint]) -> None:
        super().__init__(plain.hessian, (plain.low, plain.high), plain.origins, plain.weights)
        self.customs = customs

    def solve(self, pieces: Piecewise) -> Optimality | None:
        x = Expressions(len(self.weights))
        constraints = [part for custom in self.customs for part in custom.to_cvxpy(x)]
        for bound, sign in ((self.low, -1), (self.high, 1)):
            finite = np.flatnonzero(np.isfinite(bound))
            constraints += [sign * (x.weights[finite] - bound[finite]) <= 0] if len(finite) else []
        objective, *levels = (self._level(x, *piece) for piece in zip(*pieces[:2], strict=True))
        limits = [
            level == low if low == high else level <= high if np.isinf(low) else level >= low
            for level, low, high in zip(levels, pieces.low, pieces.high, strict=True)
        ]
        objective += x.cp.quad_form(x.weights, self.hessian.dense(), assume_PSD=True) / 2
        if next(Program(x, objective, constraints + limits).attempts()).status != "optimal":
            return None
        self.weights = x.weights.value.clip(self.low, self.high)
        duals = np.array([float(limit.dual_value) for limit in limits])
        by_row = np.where(np.isinf(pieces.high), duals, -duals)
        return Optimality(np.full(len(self.weights), np.nan), by_row)

    def _level(self, x: Expressions, row: Array, rates: Array) -> Any:
        level = row @ x.weights
        for own, origin in zip(rates, self.origins, strict=True):
            charged = np.flatnonzero(own)
            if len(charged):
                level += own[charged] @ x.cp.abs(x.weights[charged] - origin[charged])
        return level
