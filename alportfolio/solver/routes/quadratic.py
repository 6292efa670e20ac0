"""A mixture model under linear constraints, by a short sequence of quadratic programs.

The objective depends on the weights through t, mu and sigma, so its gradient is a multiple of
``scale @ w + a * location + b * asymmetry``. Solve the quadratic program for some (a, b), read
new ones off the solution, and repeat. A fixed point meets the objective's own optimality
conditions, and so is its optimum.
"""

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.solver.functions import Function, Negated, Penalised
from alportfolio.solver.markets.moments import MomentMarket, require_moments
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.factor_dual import suits_the_dual
from alportfolio.solver.programs.polytope import KKTPoint, Polytope, QuadraticProgram
from alportfolio.solver.search import Route
from alportfolio.solver.solution import Solution

_PLAIN_STEPS = 8
_FIRST_TILT = 0.01


class _Unsettled(Exception):
    pass


class QuadraticRoute(Route):
    rank = 20

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        return (
            problem.solver == "auto"
            and problem.is_linear()
            and isinstance(problem.market, MomentMarket)
            and problem.market.bends_alike
            and objective.has_expression
            and problem.market.is_definite
            and not suits_the_dual(problem.market.scale)
            and bool(problem.market.risky.all())
            and not isinstance(objective, Negated | Penalised)
            and not objective.kinks()
        )

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        super().__init__(problem, objective, vary=vary)
        market = require_moments(problem.ridged, "The quadratic route")
        self.market = market
        self.polytope = Polytope(problem.constraints, len(market.assets))
        self.program = QuadraticProgram(market.scale, self.polytope, market.mean)
        self.basis = np.array([market.location, market.asymmetry])
        self.sizes = np.abs(self.basis).max(axis=1)
        self.mix = np.zeros(2)
        self.benchmark = objective.benchmark
        self.pull: Array | float = 0.0
        if self.benchmark is not None:
            # The program is in the active weights. With no tilt it may stay on the corner.
            self.pull = market.scale.times(self.benchmark.weights)
            self.mix = -_FIRST_TILT * (self.sizes > 0)

    def solve(self, problem: Problem) -> Solution | None:
        """Starts from the previous solution, which makes a frontier cheap."""
        if (self.polytope.low > self.polytope.high).any():
            return None
        self.polytope.set_constraints(problem.constraints)
        mix = self.mix
        try:
            for step in range(_PLAIN_STEPS + 1):
                if step == _PLAIN_STEPS:
                    mix = scipy.optimize.root(lambda m: self._step(m)[0] - m, mix, tol=1e-13).x
                following, point, stretch, variance = self._step(mix)
                if np.abs(following - mix) @ self.sizes <= 1e-10 * variance:
                    self.mix = mix
                    name = "closed form" if self.program.closed_form else "DAQP"
                    return self.polytope.solution(point, stretch, name)
                mix = following
        except _Unsettled:
            pass
        return None

    def _step(self, mix: Array) -> tuple[Array, KKTPoint, float, float]:
        """The next mix, the point, the objective's gradient over the program's, and sigma²."""
        if not np.abs(mix).max() < 1e8:
            raise _Unsettled
        point = self.program.solve(mix @ self.basis - self.pull)
        if point is None:
            raise _Unsettled
        following, stretch, variance = self._coefficients(point.weights)
        return following, point, stretch, variance

    def _coefficients(self, weights: Array) -> tuple[Array, float, float]:
        if self.benchmark is None:
            at = self.market.exposure(weights)
        else:
            at = self.market.active_exposure(weights, self.benchmark)
        slopes = self.objective.slopes(at) if 1e-9 < at.sigma < 1e5 else None
        if slopes is None or not slopes.sigma > 0:
            raise _Unsettled
        stretch = slopes.sigma / at.sigma
        return np.array([slopes.t, slopes.mu]) * (self.sizes > 0) / stretch, stretch, at.sigma**2
