"""A smooth risk that does not bend like the covariance, by programs that learn its curvature.

The steps are those of the sequential route, so costs, cash and limits on distances are exact.
The Hessian starts as the covariance, and BFGS updates it from the gradients seen. At a corner,
such as a book of only cash, it does not settle, and the conic route goes on.
"""

import numpy as np

from alportfolio._base.types import Array
from alportfolio.models.covariance.forms import Covariance, Dense
from alportfolio.solver.constraints import broken
from alportfolio.solver.functions import Function, Local
from alportfolio.solver.problem import Problem, all_have_expressions
from alportfolio.solver.programs.segments import Optimality, SegmentProgram
from alportfolio.solver.routes.sequential import Frame, SequentialRoute, step_from

_MOST_STEPS = 200
_SHORTEST = 1e-6


class QuasiNewtonRoute(SequentialRoute):
    rank = 40

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        # Market impact does not bend like the covariance either.
        bends_otherwise = not (
            problem.market.bends_alike
            and all_have_expressions(problem, objective)
            and problem.market.costs.is_spread
        )
        return bends_otherwise and cls._suits(problem)

    def _iterate(
        self,
        program: SegmentProgram,
        frame: Frame,
        weights: Array,
        locals_: list[Local],
        stretch: float,
    ) -> Optimality | None:
        penalties = np.zeros(len(frame.limits))
        for number in range(_MOST_STEPS):
            slopes, settled = step_from(weights, program, frame, locals_, stretch)
            if slopes is None or settled:
                return slopes
            penalties = np.maximum(2 * np.abs(slopes.by_row), penalties / 2)
            step = program.weights - weights
            # From a start that breaks a constraint, the first step is taken whole.
            if number or not broken(self.problem.constraints, weights):
                step = self._shortened(weights, step, frame, penalties)
            following = self._locals(frame.limits, weights + step)
            if following is None or not step.any():
                return None
            mix = np.append(1, -slopes.by_row)
            rises = [
                new.gradient - old.gradient for new, old in zip(following, locals_, strict=True)
            ]
            program.set_hessian(_updated(program.hessian, step, mix @ rises / stretch))
            weights = weights + step
            locals_ = following
        return None

    def _shortened(self, weights: Array, step: Array, frame: Frame, penalties: Array) -> Array:
        """Halved until the objective, plus a price on broken limits, does not rise; or zero."""

        def merit(point: Array) -> float:
            excesses = [max(limit.excess(point)[0], 0) for limit in frame.limits]
            return self.objective.value(point) + float(penalties @ excesses)

        here = merit(weights)
        share = 1.0
        while merit(weights + share * step) > here + 1e-11 * (1 + abs(here)):
            share /= 2
            if share < _SHORTEST:
                return np.zeros_like(step)
        return share * step


def _updated(hessian: Covariance, step: Array, rise: Array) -> Covariance:
    """BFGS with Powell's damping, which keeps it definite where the risk is flat."""
    image = hessian.times(step)
    expected = image @ step
    if not expected > 1e-20:
        return hessian
    if rise @ step < 0.2 * expected:
        share = 0.8 * expected / (expected - rise @ step)
        rise = share * rise + (1 - share) * image
    change = np.outer(rise, rise) / (rise @ step) - np.outer(image, image) / expected
    return Dense(hessian.dense() + change)
