"""The benchmark itself, where an active risk has a corner that other routes only approach."""

import numpy as np

from alportfolio.solver.constraints import broken
from alportfolio.solver.functions import Function
from alportfolio.solver.problem import Problem
from alportfolio.solver.search import Route
from alportfolio.solver.solution import Solution


class BenchmarkRoute(Route):
    """Its answer is only a candidate: it stands if it is proven, or if no other route beats it."""

    rank = 5

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        benchmark = objective.benchmark
        return problem.solver == "auto" and benchmark is not None and benchmark.is_spanned

    def solve(self, problem: Problem) -> Solution | None:
        benchmark = self.objective.benchmark
        if benchmark is None or broken(problem.constraints, benchmark.weights):
            return None
        slopes = [np.zeros(len(constraint.limits)) for constraint in problem.constraints]
        return Solution.of(benchmark.weights, problem.constraints, slopes, "the benchmark")
