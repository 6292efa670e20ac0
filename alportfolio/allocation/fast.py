"""The fast route, for linear rules: a short sequence of quadratic programs.

Every goal depends on the weights through t, mu and sigma, so its gradient is a multiple of
``scale @ w + a * location + b * asymmetry``. Solve the quadratic program for some (a, b), read
new ones off the answer, and repeat. A fixed point meets the goal's own optimality conditions,
and so is its optimum. Whatever this route cannot settle goes to cvxpy.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.allocation.answer import Answer, tidy
from alportfolio.allocation.market import Exposure, Market
from alportfolio.allocation.quadratic import Optimum, Polytope, QuadraticProgram, solve_linear
from alportfolio.allocation.rules import BoxRule, RowRule, Rule

SlopeFunction = Callable[[Market, Exposure], Exposure | None]
_PLAIN_STEPS = 8


class _Unsettled(Exception):
    pass


def is_linear(market: Market, rules: Sequence[Rule]) -> bool:
    return not market.has_costs and all(isinstance(rule, BoxRule | RowRule) for rule in rules)


def best_vertex(cost: Array, rules: Sequence[Rule]) -> Answer | None:
    polytope = Polytope(rules, len(cost))
    return _answer(solve_linear(polytope, cost), polytope, 1, "HiGHS")


class FastRoute:
    def __init__(self, market: Market, slopes: SlopeFunction, rules: Sequence[Rule]) -> None:
        self.market, self.slopes = market, slopes
        self.polytope = Polytope(rules, len(market.assets))
        self.program = QuadraticProgram(market.scale, self.polytope, market.mean)
        self.basis = np.array([market.location, market.asymmetry])
        self.sizes = np.abs(self.basis).max(axis=1)
        self.mix = np.zeros(2)

    def solve(self, rules: Sequence[Rule]) -> Answer | None:
        """Starts from the previous answer, which makes a frontier cheap."""
        if (self.polytope.low > self.polytope.high).any():
            return None
        self.polytope.set_rules(rules)
        mix = self.mix
        try:
            for step in range(_PLAIN_STEPS + 1):
                if step == _PLAIN_STEPS:
                    mix = scipy.optimize.root(lambda m: self._step(m)[0] - m, mix, tol=1e-13).x
                following, optimum, stretch, variance = self._step(mix)
                if np.abs(following - mix) @ self.sizes <= 1e-10 * variance:
                    self.mix = mix
                    name = "closed form" if self.program.closed_form else "DAQP"
                    return _answer(optimum, self.polytope, stretch, name)
                mix = following
        except _Unsettled:
            pass
        return None

    def _step(self, mix: Array) -> tuple[Array, Optimum, float, float]:
        """The next (a, b), the optimum, the goal's gradient over the program's, and sigma²."""
        optimum = self.program.solve(mix @ self.basis) if np.abs(mix).max() < 1e8 else None
        if optimum is None:
            raise _Unsettled
        at = self.market.exposure(optimum.weights)
        slopes = self.slopes(self.market, at) if 1e-9 < at.sigma < 1e5 else None
        if slopes is None or not slopes.sigma > 0:
            raise _Unsettled
        stretch = slopes.sigma / at.sigma
        return (
            np.array([slopes.t, slopes.mu]) * (self.sizes > 0) / stretch,
            optimum,
            stretch,
            at.sigma**2,
        )


def _answer(
    optimum: Optimum | None, polytope: Polytope, stretch: float, name: str
) -> Answer | None:
    if optimum is None:
        return None
    weights = tidy(optimum.weights, polytope.rules, exact=True)
    if weights is None:
        return None
    shares = polytope.sensitivities(stretch * optimum.by_bound, stretch * optimum.by_row)
    return Answer(weights, polytope.rules, shares, name)
