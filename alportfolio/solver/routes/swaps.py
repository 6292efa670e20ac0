"""A local search among sets of holdings, for when there is no time to prove the best."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import InfeasibleError, SolverError
from alportfolio.solver.functions import Function
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.selection import Choice, holding_only
from alportfolio.solver.search import minimise
from alportfolio.solver.solution import Solution


class Swaps:
    """`problem` is without the limit on the `count`. Holdings take the signs of `sides`."""

    def __init__(self, problem: Problem, objective: Function, count: Choice, sides: Array) -> None:
        self.problem = replace(problem, explain=False)
        self.objective = objective
        self.count = count
        self.short = np.flatnonzero(sides < 0).tolist()
        self._tried: set[frozenset[int]] = set()

    def solve(self, held: Iterable[int]) -> Solution | None:
        """The optimum among these holdings; None if there is none, or they were tried before."""
        assets = frozenset(map(int, held))
        if assets not in self._tried:
            self._tried.add(assets)
            only = holding_only(
                np.array(sorted(assets), int), self.count, self.problem.market, self.short
            )
            with suppress(InfeasibleError):
                return minimise(self.problem.adding(*only), self.objective)
        return None

    def solve_each(self, choices: Iterable[Iterable[int]]) -> list[Solution]:
        """A solver's failure on one choice is raised only if no other choice has a solution."""
        solutions = []
        failure = None
        for held in choices:
            try:
                solutions.append(self.solve(held))
            except SolverError as error:
                failure = error
        if failure and not any(solutions):
            raise failure
        return [solution for solution in solutions if solution]

    def improve(self, best: Solution, relaxed: Solution, deadline: float) -> Solution:
        """Take the first swap that helps, until none does or the time is up."""
        value = self.objective.value
        neighbours = self._neighbours(best.weights, relaxed.weights)
        while (held := next(neighbours, None)) is not None and time.monotonic() < deadline:
            with suppress(SolverError):
                found = self.solve(held)
                if found and value(found.weights) < value(best.weights):
                    best = found
                    neighbours = self._neighbours(found.weights, relaxed.weights)
        return best

    def _neighbours(self, weights: Array, relaxed: Array) -> Iterator[list[int]]:
        """Likely swaps first: a small holding for an asset that the relaxed optimum wants."""
        columns = self.count.columns
        gradient = self.objective.gradient(weights)
        held = columns[weights[columns] != 0]
        others = columns[weights[columns] == 0]
        leaving = held[np.argsort(np.abs(weights[held]))].tolist()
        appeal = np.lexsort((gradient[others], -np.abs(relaxed[others])))
        joining = others[appeal].tolist()
        if len(leaving) < self.count.most:
            yield from ([*leaving, asset] for asset in joining)
        if self.count.size is not None:
            yield from ([*leaving[:out], *leaving[out + 1 :]] for out in range(len(leaving)))
        for out, into in sorted(np.ndindex(len(leaving), len(joining)), key=sum):
            yield [*leaving[:out], *leaving[out + 1 :], joining[into]]
