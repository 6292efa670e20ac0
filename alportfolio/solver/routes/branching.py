"""Branch and bound for a least size of each holding, with the quick routes at every node."""

import heapq
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import InfeasibleError, SolverError
from alportfolio.solver.constraints import (
    DUST,
    TOLERANCE,
    BoxConstraint,
    CanonicalConstraint,
    Sense,
    box,
    is_budget,
)
from alportfolio.solver.functions import Function
from alportfolio.solver.problem import Problem
from alportfolio.solver.search import minimise
from alportfolio.solver.solution import Solution

# A node that can gain less than this share of the objective is not opened.
_WORTHWHILE = 2e-6
# A dive settles this share of the small holdings at each step.
_SETTLED_AT_ONCE = 0.25


class _Node(NamedTuple):
    """Some bounds, and the optimum within them if holdings could be of any size."""

    low: Array
    high: Array
    solution: Solution
    value: float


class Branching:
    """`problem` is without the limit. `sizes` is each asset's least holding, or 0 for none."""

    def __init__(self, problem: Problem, objective: Function, sizes: Array) -> None:
        self.problem = replace(problem, explain=False)
        self.objective = objective
        self.sizes = sizes
        self._solved = 0
        self._best: _Node | None = None
        # The lowest bound of any part of the tree that was given up.
        self._floor = np.inf

    def run(self, relaxed: Solution, nodes: int) -> tuple[Solution | None, float]:
        """The best that was found, and a floor under every allowed portfolio's objective."""
        low, high = box(self.problem.constraints, len(self.sizes))
        root = self._solve(low, high, self.objective.value(relaxed.weights) - relaxed.doubt)
        order = count()
        waiting = [] if root is None else [(root.value, next(order), root)]
        next_dive = 0
        while waiting and self._is_promising(waiting[0][0]):
            if self._solved >= next_dive:
                self._dive(waiting[0][2])
                next_dive = 3 * self._solved
            if self._solved >= nodes:
                break
            for child in self._children(heapq.heappop(waiting)[2]):
                heapq.heappush(waiting, (child.value, next(order), child))
        floor = min(self._floor, waiting[0][0] if waiting else np.inf)
        if self._best is None:
            return None, floor
        return self._best.solution, min(floor, self._best.value)

    def _is_promising(self, value: float) -> bool:
        best = self._best
        if best is None:
            return True
        size = self.objective.size(best.solution.weights, best.value)
        return value < best.value - _WORTHWHILE * size

    def _too_small(self, node: _Node) -> Array:
        """Those holdings, from the nearest to an allowed weight to the furthest."""
        held = np.abs(node.solution.weights)
        small = np.flatnonzero((held > DUST) & (held < self.sizes - TOLERANCE / 2))
        return small[np.argsort(np.minimum(held, self.sizes - held)[small], kind="stable")]

    def _children(self, node: _Node) -> list[_Node]:
        assets = self._too_small(node)[-1:]
        if not len(assets):
            return []
        sides = (self._pushed(node, assets, np.array([outward])) for outward in (False, True))
        children = (self._solve(low, high, node.value) for low, high in sides)
        return [child for child in children if child is not None]

    def _pushed(self, node: _Node, assets: Array, outward: Array) -> tuple[Array, Array]:
        """Bounds that take each of these holdings out to its least size, or else to 0 or beyond."""
        sign = np.sign(node.solution.weights[assets])
        edge = sign * self.sizes[assets] * outward
        rises = outward == (sign > 0)
        low = node.low.copy()
        high = node.high.copy()
        low[assets[rises]] = edge[rises]
        high[assets[~rises]] = edge[~rises]
        return low, high

    def _dive(self, start: _Node) -> None:
        """Round the clearest cases and solve again, until no holding is too small."""
        node: _Node | None = start
        while node is not None and self._is_promising(node.value):
            small = self._too_small(node)
            if not len(small):
                return
            assets = small[: max(int(_SETTLED_AT_ONCE * len(small)), 1)]
            outward = np.abs(node.solution.weights[assets]) > self.sizes[assets] / 2
            # The tree still covers what a dive passes over, so its failures lower no floor.
            following = self._solve(*self._pushed(node, assets, outward), np.inf)
            if following is None:
                following = min(self._children(node), key=lambda own: own.value, default=None)
            node = following

    def _solve(self, low: Array, high: Array, floor: float) -> _Node | None:
        """None if no weights are within these bounds. `floor` is what is known beforehand."""
        sizes = self.sizes
        low = np.where(low > 0, np.maximum(low, sizes), np.where(low > -sizes, 0, low))
        high = np.where(high < 0, np.minimum(high, -sizes), np.where(high < sizes, 0, high))
        totals = [limit.limits[0] for limit in self.problem.constraints if is_budget(limit)]
        if (low > high).any() or any(
            not low.sum() - TOLERANCE <= total <= high.sum() + TOLERANCE for total in totals
        ):
            return None
        self._solved += 1
        bounds = [*self._bound(">=", low), *self._bound("<=", high)]
        try:
            solution = minimise(self.problem.adding(*bounds), self.objective)
        except InfeasibleError:
            return None
        except SolverError:
            self._floor = min(self._floor, floor)
            return None
        node = _Node(low, high, solution, self.objective.value(solution.weights))
        if solution.doubt:
            self._floor = min(self._floor, node.value - solution.doubt)
        if not len(self._too_small(node)) and (self._best is None or node.value < self._best.value):
            self._best = node
        return node

    def _bound(self, sense: Sense, limits: Array) -> list[CanonicalConstraint]:
        columns = np.flatnonzero(np.isfinite(limits))
        assets = self.problem.market.assets
        bound = BoxConstraint("MinPosition", sense, limits[columns], 1, columns, assets)
        return [bound] if len(columns) else []
