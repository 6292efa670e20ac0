"""A problem that is not convex, by local searches from several starts. The best is not proven."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import InfeasibleError, SolverError, UnboundedError
from alportfolio.solver.checks.finish import ActiveSet
from alportfolio.solver.constraints import CurvedConstraint, CustomConstraint, box, broken
from alportfolio.solver.functions import Function, Local, Opposite
from alportfolio.solver.markets.moments import require_moments
from alportfolio.solver.problem import Problem, is_convex
from alportfolio.solver.programs.conic_segments import ConicSegmentProgram
from alportfolio.solver.programs.segments import SegmentProgram
from alportfolio.solver.programs.selection import split_count
from alportfolio.solver.routes.quasi_newton import QuasiNewtonRoute
from alportfolio.solver.search import minimise
from alportfolio.solver.solution import Solution, unproven

_SINGLE_ASSET_STARTS = 4
_RANDOM_STARTS = 10
_RUNAWAY = 1e3
_TIE = 1e-8
_METHOD = "local searches"


class MultistartRoute(QuasiNewtonRoute):
    rank = 150
    needs_convexity = False

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        return not is_convex(problem, objective) and split_count(problem.constraints)[0] is None

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        super().__init__(problem, objective, vary=vary)
        self.customs = [c for c in problem.constraints if isinstance(c, CustomConstraint)]
        self.earlier: list[Array] = []

    def solve(self, problem: Problem) -> Solution:
        self.problem = problem
        limits = problem.local_limits()
        convex = replace(problem, constraints=[c for c in problem.constraints if c not in limits])
        # This also explains a conflict among the convex constraints.
        known = [minimise(convex, problem.ridged.variance()).weights, *problem.hints, *self.earlier]
        guide = self.objective.convex_guide()
        with suppress(UnboundedError, SolverError):
            guided = minimise(convex, guide or self.objective)
            if guide is None and not broken(limits, guided.weights):
                return guided  # Limits that the optimum meets anyway leave it proven.
            known.insert(0, guided.weights)
        best = self._best(known, self._starts(known))
        if best is None:
            within = [self._furthest_within(convex, limit) for limit in limits]
            best = self._best(within, within)
        if best is None:
            raise _none_found(limits)
        if np.abs(best.weights).max() > _RUNAWAY:
            raise UnboundedError(
                "The objective keeps improving as positions grow, so no optimum was found. Add "
                "finite Bounds, a Leverage limit or a RiskLimit."
            )
        self.earlier = [best.weights]
        return unproven(best)

    def _best(self, known: list[Array], starts: Iterable[Array]) -> Solution | None:
        """Of the searches' results and the `known` weights. A tie goes to the least variance."""
        found = [self._search(start) for start in starts]
        solutions = [*filter(None, found), *filter(None, map(self._unpriced, known))]
        if not solutions:
            return None
        values = np.array([self.objective.value(solution.weights) for solution in solutions])
        variance = self.problem.market.variance()
        variances = np.array([variance.value(solution.weights) for solution in solutions])
        variances[values > values.min() + _TIE * abs(values.min())] = np.inf
        # Of results that are really the same, the first is the likeliest to have its prices.
        return solutions[int((variances <= 1.01 * variances.min()).argmax())]

    def _starts(self, known: list[Array]) -> Iterator[Array]:
        """They need not meet the constraints. The same problem always gets the same ones."""
        problem = self.problem
        low, high = box(problem.constraints, len(problem.market.assets))
        free = np.flatnonzero(problem.market.risky & (low < high))
        yield from known
        if not len(free):
            return
        alone = [self.objective.value(np.eye(1, len(low), asset)[0]) for asset in free.tolist()]
        for asset in free[np.argsort(alone)[:_SINGLE_ASSET_STARTS]]:
            yield np.eye(1, len(low), asset)[0]
        rng = np.random.default_rng(0)
        variances = require_moments(problem.market, "A local search").variances()
        for spread in np.geomspace(2, max(len(free), 2), _RANDOM_STARTS):
            weights = np.zeros(len(low))
            weights[free] = rng.dirichlet(np.full(len(free), spread / len(free)))
            weights[free] /= np.sqrt(variances[free])
            weights /= weights.sum()
            yield np.where((low < 0) & (rng.uniform(size=len(low)) < 0.4), -weights, weights)

    def _search(self, start: Array) -> Solution | None:
        program, slopes = self._descend(self.problem, start)
        if program is None:
            return None
        solution = None
        if slopes is not None and not self.customs:
            solution = self._solution(self.problem, program, slopes)
        return replace(solution, solver=_METHOD) if solution else self._unpriced(program.weights)

    def _start(self, problem: Problem, locals_: list[Local]) -> SegmentProgram | None:
        program = super()._start(problem, locals_)
        return ConicSegmentProgram(program, self.customs) if program and self.customs else program

    def _unpriced(self, rough: Array) -> Solution | None:
        """Weights at which no search has settled still count, if they are allowed."""
        constraints = self.problem.constraints
        if not np.isfinite(self.objective.value(rough)):
            return None
        finished = ActiveSet(self.problem, self.objective).finish(rough, lambda *_: None)
        allowed = (w for w in (finished, rough) if w is not None and not broken(constraints, w))
        weights = next(allowed, None)
        if weights is None:
            return None
        slopes = [np.full(len(constraint.limits), np.nan) for constraint in constraints]
        return Solution.of(weights, constraints, slopes, _METHOD)

    def _furthest_within(self, convex: Problem, limit: CurvedConstraint) -> Array:
        level = limit.function if limit.sense == "<=" else Opposite(limit.function)
        weights = minimise(convex, level).weights
        if broken([limit], weights):
            reached = limit.levels(weights)[0] * limit.unit
            raise InfeasibleError(
                f"No portfolio was found that meets {limit}: the nearest under the other "
                f"constraints has {reached:.6g}. The limit is not convex, so it is not proven that "
                "there is none.",
                conflict=[str(limit)],
                moves={str(limit): reached - limit.limits[0] * limit.unit},
            )
        return weights


def _none_found(limits: list[CurvedConstraint]) -> Exception:
    if len(limits) < 2:
        return SolverError("The local searches found no portfolio, though the limits allow some.")
    names = [str(limit) for limit in limits]
    return InfeasibleError(
        f"No portfolio was found that meets both {' and '.join(names)}, though each can be met. "
        "They are not convex, so it is not proven that there is none.",
        conflict=names,
    )
