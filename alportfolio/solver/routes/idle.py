"""Limits that cannot bind are dropped, so that they do not decide the route."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from alportfolio.solver.constraints import CanonicalConstraint, CurvedConstraint, box, is_budget
from alportfolio.solver.functions import Distance, Function
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.backends import LARGEST
from alportfolio.solver.search import Route, quick_routes
from alportfolio.solver.solution import Solution, with_idle


def _idle(problem: Problem) -> list[CanonicalConstraint]:
    """The limits on leverage or turnover that the budget and the lower bounds already imply."""
    constraints = problem.constraints
    distances = [
        (c, c.function)
        for c in constraints
        if isinstance(c, CurvedConstraint) and isinstance(c.function, Distance) and c.sense == "<="
    ]
    if not distances:
        return []
    total = next((c.limits[0] for c in constraints if is_budget(c)), np.inf)
    low = box(constraints, len(problem.market.mean))[0]
    spare = total - low.sum()
    if not 0 <= spare < np.inf:
        return []
    # From the lower bounds, the rest of the budget adds at most its size to any distance.
    return [
        limit
        for limit, distance in distances
        if distance.value(low) + spare * distance.rates.max() <= limit.limits[0] + 1e-12
        # Absurd numbers are left to the general route, which names them.
        and limit.limits[0] < LARGEST
    ]


def _without(problem: Problem, idle: list[CanonicalConstraint]) -> Problem:
    return replace(problem, constraints=[c for c in problem.constraints if c not in idle])


class IdleLimitsRoute(Route):
    """Only quick routes follow it, since an explanation of a conflict needs the whole mandate."""

    rank = 8

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        return problem.solver == "auto" and bool(_idle(problem))

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        super().__init__(problem, objective, vary=vary)
        steady = problem.constraints[:-1] if vary else problem.constraints
        self.idle = _idle(replace(problem, constraints=steady))
        lean = _without(problem, self.idle)
        self.routes = quick_routes(lean, objective, vary=vary) if self.idle else []

    def solve(self, problem: Problem) -> Solution | None:
        return next(self.candidates(problem), None)

    def candidates(self, problem: Problem) -> Iterator[Solution]:
        lean = _without(problem, self.idle)
        for route in self.routes:
            for solution in route.candidates(lean):
                yield with_idle(solution, problem.constraints, self.idle)
