"""Market impact, by sequential programs that know how each asset's cost bends.

The cost of a trade bends without limit near zero, where Newton's steps swing from side to side.
Each asset therefore takes the slope of a secant: from its trade, to the trade at which its
marginal cost would be what the last program paid. The two meet at the optimum.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from alportfolio._base.types import Array
from alportfolio.solver.costs import OnTrades
from alportfolio.solver.functions import Function, Local
from alportfolio.solver.problem import Problem, all_have_expressions
from alportfolio.solver.programs.segments import Optimality, SegmentProgram
from alportfolio.solver.routes.sequential import Frame, SequentialRoute, step_from
from alportfolio.solver.solution import Solution

_MOST_STEPS = 60
# The trade at which the first program takes the bend, and the least at which any does.
_FIRST_TRADE = 1e-2
_LEAST_TRADE = 1e-12


class ImpactRoute(SequentialRoute):
    rank = 25

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        has_impact = bool(problem.market.costs.curved)
        return has_impact and all_have_expressions(problem, objective) and cls._suits(problem)

    def candidates(self, problem: Problem) -> Iterator[Solution]:
        """Rounding a speck of a trade to nothing changes its slope enough to spoil the proof.

        The unrounded weights then prove the floor, and the rounded ones still win the tie.
        """
        solution = self.solve(problem)
        if solution is not None and self.program is not None:
            yield solution
            yield replace(solution, weights=self.program.weights)

    def _iterate(
        self,
        program: SegmentProgram,
        frame: Frame,
        weights: Array,
        locals_: list[Local],
        stretch: float,
    ) -> Optimality | None:
        costs = self.problem.market.costs
        plain = program.hessian
        least = 1e-4 * stretch
        bends = [_bend(charge, np.full(len(weights), _FIRST_TRADE)) for charge in costs.curved]
        share = self._shares(locals_)[0]
        try:
            for _ in range(_MOST_STEPS):
                diagonal = max(share, 0) * np.sum(bends, axis=0) / stretch
                program.set_hessian(plain.plus_diagonal(diagonal))
                slopes, settled = step_from(weights, program, frame, locals_, stretch)
                if slopes is None or settled:
                    return slopes
                before = weights - costs.origin
                weights = program.weights
                bends = [
                    _secant(charge, before, weights - costs.origin, bend)
                    for charge, bend in zip(costs.curved, bends, strict=True)
                ]
                following = self._locals(frame.limits, weights)
                if following is None:
                    return None
                locals_ = following
                mix = np.append(1, -slopes.by_row)
                share = float(mix @ self._shares(locals_))
                stretch = max(float(mix @ [x.curvature for x in locals_]), stretch / 5, least)
            return None
        finally:
            program.set_hessian(plain)  # A frontier's next point starts from this program.

    def _shares(self, locals_: list[Local]) -> list[float]:
        """How many times the objective, and then each limit, counts the costs."""
        marker = self.problem.market.costs.marker
        return [sum(share for share, d in local.distances if d is marker) for local in locals_]


def _bend(charge: OnTrades, trades: Array) -> Array:
    """The second derivative of each asset's cost."""
    sizes = np.maximum(np.abs(trades), _LEAST_TRADE)
    return charge.rates * charge.power * (charge.power - 1) * sizes ** (charge.power - 2)


def _secant(charge: OnTrades, before: Array, trades: Array, bend: Array) -> Array:
    """The next program's bend, after one that had this `bend` moved the trades from `before`."""
    nothing = np.zeros_like(trades)
    paid = charge.gradient(before, nothing) + bend * (trades - before)
    scale = charge.power * np.where(charge.rates > 0, charge.rates, 1)
    with np.errstate(over="ignore"):
        sizes = np.abs(paid / scale) ** (1 / (charge.power - 1))
    implied = np.sign(paid) * np.minimum(sizes, 1e3)
    gap = trades - implied
    is_apart = np.abs(gap) > _LEAST_TRADE
    rise = charge.gradient(trades, nothing) - charge.gradient(implied, nothing)
    return np.where(is_apart, rise / np.where(is_apart, gap, 1), _bend(charge, trades))
