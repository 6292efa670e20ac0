"""The greatest reward under linear constraints, by HiGHS's simplex method."""

import numpy as np

from alportfolio.solver.functions import Function, Negated
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.polytope import Polytope, solve_linear
from alportfolio.solver.search import Route
from alportfolio.solver.solution import Solution


class LinearRoute(Route):
    rank = 10

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        return problem.solver == "auto" and problem.is_linear() and isinstance(objective, Negated)

    def solve(self, problem: Problem) -> Solution | None:
        cost = self.objective.gradient(np.zeros_like(problem.market.mean))
        polytope = Polytope(problem.constraints, len(cost))
        point = solve_linear(polytope, cost)
        return None if point is None else polytope.solution(point, 1, "HiGHS")
