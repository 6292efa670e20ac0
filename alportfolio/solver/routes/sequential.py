"""A mixture model with costs, cash, or limits on distances and risks, by sequential programs.

Every curved function here bends like the scale matrix. So each step is a quadratic program in that
one matrix, with the limits on risk replaced by their tangents. Weights that a step leaves where
they are meet the problem's own optimality conditions.
"""

from typing import NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.solver.checks.finish import snap
from alportfolio.solver.constraints import (
    BoxConstraint,
    CanonicalConstraint,
    CurvedConstraint,
    LinearConstraint,
    box,
    is_budget,
)
from alportfolio.solver.functions import Distance, Function, Local, Norm
from alportfolio.solver.markets.moments import MomentMarket, require_moments
from alportfolio.solver.problem import Problem, all_have_expressions
from alportfolio.solver.programs.backends import LARGEST
from alportfolio.solver.programs.polytope import shared_out
from alportfolio.solver.programs.segments import Optimality, Piecewise, SegmentProgram
from alportfolio.solver.search import Route
from alportfolio.solver.solution import Solution

_MOST_STEPS = 50
# Steps shrink by a large factor each time, so the weights are much nearer than this.
_SETTLED = 2e-7


class Frame(NamedTuple):
    """What stays the same from step to step: the limits other than bounds, and the corners."""

    limits: list[CanonicalConstraint]
    low: Array
    high: Array
    # The objective and then each limit, by distance, by asset.
    rates: Array


def step_from(
    weights: Array, program: SegmentProgram, frame: Frame, locals_: list[Local], stretch: float
) -> tuple[Optimality | None, bool]:
    """Solve the quadratic program around `weights`. Also whether its optimum is those weights."""
    rows = np.array([local.gradient for local in locals_])
    offsets = np.array([local.value for local in locals_[1:]]) - rows[1:] @ weights
    # Rows of like size, since DAQP's tolerances are absolute.
    sizes = (np.abs(rows) + np.abs(frame.rates).sum(axis=1)).max(axis=1)
    pull = program.hessian.times(weights)
    # At its optimum, the gradient of a shape such as kurtosis may vanish altogether.
    steepest = max(sizes[0], 1e-3 * stretch * np.abs(pull).max())
    sizes[0] = stretch
    sizes[sizes == 0] = 1
    rows /= sizes[:, None]
    rows[0] -= pull
    pieces = Piecewise(
        rows=rows,
        rates=frame.rates / sizes[:, None, None],
        low=(frame.low - offsets) / sizes[1:],
        high=(frame.high - offsets) / sizes[1:],
    )
    found = program.solve(pieces)
    if found is None or not np.abs(program.weights).max() < 1e4:
        return None, False
    step = program.weights - weights
    settled = (
        np.abs(step).max() <= _SETTLED
        and stretch * np.abs(program.hessian.times(step)).max() <= _SETTLED * steepest
    )
    return Optimality(stretch * found.by_bound, stretch * found.by_row / sizes[1:]), bool(settled)


class SequentialRoute(Route):
    rank = 30

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        bends_alike = problem.market.bends_alike and all_have_expressions(problem, objective)
        return bends_alike and cls._suits(problem)

    @staticmethod
    def _suits(problem: Problem) -> bool:
        kinds = BoxConstraint | LinearConstraint | CurvedConstraint
        return (
            problem.solver == "auto"
            and isinstance(problem.market, MomentMarket)
            and all(isinstance(constraint, kinds) for constraint in problem.constraints)
            and problem.market.is_definite
            and (~problem.market.risky).sum() <= 1
        )

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        super().__init__(problem, objective, vary=vary)
        self.program: SegmentProgram | None = None
        self.distances: list[Distance] = []

    def solve(self, problem: Problem) -> Solution | None:
        """Starts from the previous solution, which makes a frontier cheap."""
        risky = problem.market.risky
        program = self.program
        self.program = None  # A failure leaves nothing to start from.
        start = program.weights if program else risky / risky.sum()
        if program is None and self._is_a_benchmark(problem, start):
            start = start * np.linspace(0.5, 1.5, len(start))
        program, slopes = self._descend(problem, start, program)
        return None if not program or slopes is None else self._solution(problem, program, slopes)

    def _is_a_benchmark(self, problem: Problem, weights: Array) -> bool:
        """An active risk has a corner there, and so no slope to start along."""
        if isinstance(self.objective, Norm):
            return bool(np.abs(self.objective.origin - weights).max() < 1e-4)
        limits = (c.function for c in problem.constraints if isinstance(c, CurvedConstraint))
        benchmarks = (function.benchmark for function in (self.objective, *limits))
        return any(b is not None and np.abs(b.weights - weights).max() < 1e-4 for b in benchmarks)

    def _descend(
        self, problem: Problem, weights: Array, program: SegmentProgram | None = None
    ) -> tuple[SegmentProgram | None, Optimality | None]:
        """The program at the last weights reached, and its slopes if they are an optimum."""
        kinds = LinearConstraint | CurvedConstraint
        limits: list[CanonicalConstraint] = [c for c in problem.constraints if isinstance(c, kinds)]
        locals_ = self._locals(limits, weights)
        if not locals_ or not (program := program or self._start(problem, locals_)):
            return None, None
        senses = np.array([limit.sense for limit in limits])
        values = np.array([limit.limits[0] for limit in limits])
        frame = Frame(
            limits=limits,
            low=np.where(senses == "<=", -np.inf, values),
            high=np.where(senses == ">=", np.inf, values),
            rates=self._rates(locals_),
        )
        # A linear objective has no curvature of its own, until a limit lends it some.
        # Under a budget, only the differences between its slopes count.
        gradient = locals_[0].gradient
        slope = np.ptp(gradient) if any(map(is_budget, limits)) else np.abs(gradient).max()
        stretch = locals_[0].curvature or float(slope + frame.rates[0].max(initial=0))
        # Absurd numbers are left to the general route, which names them.
        if not 1e-12 < stretch < LARGEST or np.abs([*values, frame.rates.sum()]).max() > LARGEST:
            return None, None
        return program, self._iterate(program, frame, weights, locals_, stretch)

    def _iterate(
        self,
        program: SegmentProgram,
        frame: Frame,
        weights: Array,
        locals_: list[Local],
        stretch: float,
    ) -> Optimality | None:
        """Move the program's weights to the optimum. The curvature is `stretch` Hessians."""
        least = 1e-4 * stretch
        for _ in range(_MOST_STEPS):
            slopes, settled = step_from(weights, program, frame, locals_, stretch)
            if slopes is None or settled:
                return slopes
            weights = program.weights
            following = self._locals(frame.limits, weights)
            if following is None:
                return None
            locals_ = following
            bends = [local.curvature for local in locals_]
            stretch = max(float(bends[0] - slopes.by_row @ bends[1:]), stretch / 5, least)
        return None

    def _locals(self, limits: list[CanonicalConstraint], weights: Array) -> list[Local] | None:
        """The objective's, then each limit's."""
        found = [self.objective.local(weights), *(limit.local(weights) for limit in limits)]
        return None if any(local is None for local in found) else [*filter(None, found)]

    def _start(self, problem: Problem, locals_: list[Local]) -> SegmentProgram | None:
        market = require_moments(problem.ridged, "This route")
        n = len(market.assets)
        low, high = box(problem.constraints, n)
        if (low > high).any():
            return None
        self.distances = list({id(d): d for x in locals_ for _, d in x.distances}.values())
        origins = np.array([np.where(d.rates > 0, d.origin, -np.inf) for d in self.distances])
        origins = origins.reshape(-1, n)
        # Where there is no corner, one far below stands in.
        origins[np.isinf(origins)] = -1e6
        start = next((d.origin for d in self.distances if d.origin.any()), np.zeros(n))
        # The budget fixes the sum, so adding its square only gives cash a curvature.
        hessian = market.scale if market.risky.all() else market.scale.plus_outer(np.ones(n))
        return SegmentProgram(hessian, (low, high), origins, start)

    def _rates(self, locals_: list[Local]) -> Array:
        rates = np.zeros((len(locals_), len(self.distances), len(locals_[0].gradient)))
        for row, local in enumerate(locals_):
            for share, distance in local.distances:
                rates[row, self.distances.index(distance)] += share * distance.rates
        return rates

    def _solution(
        self, problem: Problem, program: SegmentProgram, slopes: Optimality
    ) -> Solution | None:
        weights = snap(
            program.weights,
            problem.constraints,
            np.vstack([program.anchors, np.zeros_like(program.low)]),
        )
        if weights is None:
            return None
        self.program = program
        shares = shared_out(problem.constraints, program.low, program.high, *slopes)
        bounds = program.low, program.high
        return Solution.of(weights, problem.constraints, shares, program.solver, bounds=bounds)
