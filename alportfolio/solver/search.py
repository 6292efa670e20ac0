"""Minimise an objective by the quickest route that can certify its solution."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, ClassVar

import numpy as np

from alportfolio._base.labels import listing
from alportfolio.errors import DataError, SolverError
from alportfolio.solver.checks.answer import Judge, require_convex_there
from alportfolio.solver.functions import Function
from alportfolio.solver.problem import Problem, is_convex
from alportfolio.solver.programs.backends import LARGEST, OutOfRange
from alportfolio.solver.solution import Solution

# Routes from this rank on call a general solver, or search for long.
GENERAL_RANK = 100


class Route(ABC):
    """One method of solving. Those that accept a problem are tried in the order of their `rank`.

    With `vary`, `solve` is called again and again with a new limit for the last constraint.
    """

    rank: ClassVar[int]
    # Whether it is offered only convex problems.
    needs_convexity: ClassVar[bool] = True

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        self.problem = problem
        self.objective = objective
        self.vary = vary

    @classmethod
    @abstractmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool: ...

    @abstractmethod
    def solve(self, problem: Problem) -> Solution | None:
        """The optimum, or None to leave the problem to the next route."""

    def candidates(self, problem: Problem) -> Iterator[Solution]:
        """A route that can try again, if its answer is not proven optimal, yields several."""
        solution = self.solve(problem)
        if solution is not None:
            yield solution


class Search:
    """With `vary`, each run may give the last constraint a new limit, and reuses earlier work."""

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        self.problem = problem
        self.objective = objective
        kinds = sorted(_kinds_of(Route), key=lambda kind: kind.rank)
        self.is_convex = is_convex(problem, objective)
        self.routes = [
            kind(problem, objective, vary=vary)
            for kind in kinds
            if (self.is_convex or not kind.needs_convexity) and kind.accepts(problem, objective)
        ]

    def run(self, limit: float | None = None, *, certify: bool = True) -> Solution:
        """The first answer that is proven optimal, or else the best one with its gap.

        A relaxation, whose solution is not the last word, need not be certified as convex.
        """
        problem = self.problem
        if limit is not None:
            *others, last = problem.constraints
            problem = replace(problem, constraints=[*others, last.at(limit)])
        judge = Judge(problem, self.objective)
        try:
            for candidate in chain.from_iterable(r.candidates(problem) for r in self.routes):
                if not self.is_convex:  # No gradient could prove it, so it says its own gap.
                    return candidate
                if judge.consider(candidate):
                    break
        except OutOfRange as error:
            raise _out_of_range(problem, str(error)) from None
        except SolverError:
            if judge.solution() is None:
                raise
        solution = judge.solution()
        if solution is None:
            raise SolverError("No route can solve this problem.")
        if certify:
            require_convex_there(problem, self.objective, solution.weights)
        return solution


def minimise(problem: Problem, objective: Function) -> Solution:
    return Search(problem, objective).run()


def quick_routes(problem: Problem, objective: Function, *, vary: bool = False) -> list[Route]:
    """Those that come before cvxpy and accept the problem, in their order."""
    if not is_convex(problem, objective):
        return []
    kinds = sorted(_kinds_of(Route), key=lambda kind: kind.rank)
    return [
        kind(problem, objective, vary=vary)
        for kind in kinds
        if kind.rank < GENERAL_RANK and kind.accepts(problem, objective)
    ]


def _kinds_of(base: Any) -> list[type[Route]]:
    return [kind for child in base.__subclasses__() for kind in (child, *_kinds_of(child))]


def _out_of_range(problem: Problem, size: str) -> DataError:
    large = [c for c in problem.constraints if np.abs(c.limits).max() > LARGEST / 10]
    if large:
        return DataError(
            f"{listing(large)} is too large for the solvers. Weights and returns are fractions; "
            "for no limit, give None or leave the constraint out."
        )
    return DataError(
        f"The problem holds a number, {size} in typical volatilities, that the solvers cannot "
        "work with. Check the costs, the ridge, the risk aversion, any weights that you gave, "
        "and Custom constraints."
    )
