"""Limits on the number and size of holdings: a search chooses them, and other routes solve."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from alportfolio._base.labels import listing
from alportfolio.errors import DataError, InfeasibleError, SolverError
from alportfolio.solver.checks.diagnosis import Diagnosis
from alportfolio.solver.constraints import broken
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.functions import Function
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.selection import Choice, select, split_count, weight_ranges
from alportfolio.solver.routes.branching import Branching
from alportfolio.solver.routes.swaps import Swaps
from alportfolio.solver.search import Route, Search
from alportfolio.solver.solution import Solution, unproven, with_choice

_TIMED_OUT = "SCIP: reached the time limit"


class IntegerRoute(Route):
    rank = 200
    needs_convexity = False

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        return split_count(problem.constraints)[0] is not None

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        super().__init__(problem, objective, vary=vary)
        convex = replace(problem, constraints=split_count(problem.constraints)[1])
        self.relaxation = Search(convex, objective, vary=vary)

    def solve(self, problem: Problem) -> Solution:
        count, convex = split_count(problem.constraints)
        relaxed = self.relaxation.run(convex[-1].limits[0] if self.vary else None, certify=False)
        if count is None or not broken(count.limits, relaxed.weights):
            return replace(relaxed, _floor=self.objective.value(relaxed.weights) - relaxed.doubt)
        problem = replace(problem, constraints=convex)
        best = self._branch(problem, count, relaxed) or self._choose(problem, count, relaxed)
        return best if self.relaxation.is_convex else unproven(best)

    def _branch(self, convex: Problem, choice: Choice, relaxed: Solution) -> Solution | None:
        """For a least size, which leaves most weights near the relaxed optimum's.

        None if it found nothing, or holds too many assets.
        """
        if choice.size is None:
            return None
        # Without convexity the bounds prove nothing, so the first answer will do.
        nodes = choice.size.nodes if self.relaxation.is_convex else 0
        search = Branching(convex, self.objective, choice.sizes(len(relaxed.weights)))
        best, floor = search.run(relaxed, nodes)
        if best is None and floor == np.inf and self.relaxation.is_convex:
            if not convex.explain:
                raise InfeasibleError("Infeasible.")
            raise Diagnosis(convex.market, [*convex.constraints, *choice.limits]).error()
        if best is None or broken(choice.limits, best.weights):
            return None
        return replace(
            with_choice(best, convex.constraints, choice.limits),
            solver=f"branch and bound, then {best.solver}",
            _floor=floor,
        )

    def _choose(self, convex: Problem, count: Choice, relaxed: Solution) -> Solution:
        market = convex.market
        constraints = convex.constraints
        value = self.objective.value
        ranges = weight_ranges(market, constraints)
        loose = np.isinf(ranges).any(axis=0) & market.risky
        if loose.any():
            raise DataError(
                f"{count.title} needs a limit on the size of each position, and "
                f"{listing(market.assets[loose])} has none. Add finite Bounds or Leverage."
            )

        guide = self.objective.convex_guide() or self.objective

        def build(x: Expressions) -> tuple[Any, list[Any]]:
            return guide.expression(x), [b for c in constraints for b in c.to_cvxpy(x)]

        # If SCIP will not finish, the last of the time is better spent on swaps.
        deadline = time.monotonic() + count.time_limit
        spare = min(count.time_limit / 2, 2)
        selection = select(
            market=market, build=build, count=count, ranges=ranges, seconds=count.time_limit - spare
        )
        sides = relaxed.weights.copy()
        if selection.held is not None:
            sides[selection.held] = np.where(np.isin(selection.held, selection.short), -1, 1)
        swaps = Swaps(convex, self.objective, count, sides)
        order = np.argsort(-np.abs(relaxed.weights[count.columns]))
        starts = (selection.held, count.columns[order[: count.most]])
        solutions = swaps.solve_each(held for held in starts if held is not None)
        if solutions and not (selection.finished and self.relaxation.is_convex):
            first = min(solutions, key=lambda solution: value(solution.weights))
            solutions.append(swaps.improve(first, relaxed, max(deadline, time.monotonic() + spare)))
        if not solutions:
            diagnosis = Diagnosis(market, [*constraints, *count.limits])
            if selection.finished and not diagnosis.feasible(diagnosis.constraints):
                raise diagnosis.error() if convex.explain else InfeasibleError("Infeasible.")
            if limits := convex.local_limits():
                raise SolverError(
                    f"No portfolio of {count.most} assets was found that meets "
                    f"{listing(limits)}. That limit is not convex, so one may exist. Loosen it."
                )
            raise SolverError(
                f"SCIP found no portfolio of {count.most} assets within the time limit, "
                "and did not prove that there is none. Raise MaxAssets' time_limit."
            )
        best = min(solutions, key=lambda solution: value(solution.weights))
        return replace(
            with_choice(best, constraints, count.limits),
            solver=f"SCIP, then {best.solver}",
            attempts=best.attempts + (() if selection.finished else (_TIMED_OUT,)),
            _floor=max(selection.bound, value(relaxed.weights) - relaxed.doubt),
            _timed_out=not selection.finished,
        )
