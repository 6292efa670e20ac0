"""A history's ES together with a volatility or a tracking error, or with many short sales."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.panel.measures.tails import worst_first
from alportfolio.solver.checks.finish import ActiveSet
from alportfolio.solver.constraints import BoxConstraint, CanonicalConstraint, CurvedConstraint, box
from alportfolio.solver.functions import Function, Norm
from alportfolio.solver.markets.moments import OfExposure, Sigma
from alportfolio.solver.markets.scenarios import ScenarioMarket
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.interior import (
    HingeProgram,
    Hinges,
    Iterate,
    iterates,
    lower_bound,
)
from alportfolio.solver.programs.pieces import Polyhedral, Tail, pieces_of, pieces_of_limit, sign_of
from alportfolio.solver.programs.polytope import shared_out
from alportfolio.solver.relative import Relative
from alportfolio.solver.search import Route
from alportfolio.solver.solution import Solution

_MOST_ROUNDS = 10
# With so many assets that can each be sold short by this much, the simplex method is slower.
_MANY_SHORTS = 150
_DEEP_SHORT = 0.02
# Below the first gap the worst days are known, and below the second the answer may be finished.
_ROUGH = 1e-2
_FINE = 1e-9


class _Square(NamedTuple):
    """``w' matrix w + 2 row @ w + constant``. The function is that, or else its root."""

    matrix: Array
    row: Array
    constant: float
    is_root: bool


def _is_square(function: Function) -> bool:
    own = function.risk if isinstance(function, Relative) else function
    if isinstance(own, OfExposure) and not own.market.asymmetry.any():
        return isinstance(own, Sigma | type(own.market.variance()))
    return isinstance(function, Norm) and isinstance(function.root, np.ndarray)


def _square_of(function: Function, n: int) -> _Square:
    own = function.risk if isinstance(function, Relative) else function
    if isinstance(own, Norm):
        matrix = own.root.T @ own.root
        offset = -own.origin
    else:
        assert isinstance(own, OfExposure)
        matrix = own.market.scale.dense()
        offset = function.active(np.zeros(n)) if isinstance(function, Relative) else np.zeros(n)
    pull = matrix @ offset
    return _Square(matrix[:n, :n], pull[:n], float(pull @ offset), isinstance(own, Norm | Sigma))


def _forms(problem: Problem, objective: Function) -> list[Polyhedral | Function] | None:
    """The objective, then each limit other than bounds, as `Polyhedral` or as a square."""
    n = len(problem.market.mean)
    forms = [objective if _is_square(objective) else pieces_of(objective, n)]
    for limit in problem.constraints:
        if isinstance(limit, CurvedConstraint) and _is_square(limit.function):
            has_room = limit.sense == "<=" and limit.limits[0] > 1e-6
            forms.append(limit.function if has_room else None)
        elif not isinstance(limit, BoxConstraint):
            forms.append(pieces_of_limit(limit, n))
    return None if any(form is None for form in forms) else [*filter(None, forms)]


def _is_long_short(problem: Problem) -> bool:
    """Whether nearly every asset will be held, and any day may be among the worst."""
    low = box(problem.constraints, len(problem.market.mean))[0]
    return (low <= -_DEEP_SHORT).sum() >= _MANY_SHORTS and problem.has_linear_constraints()


class InteriorRoute(Route):
    rank = 14

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        if problem.solver != "auto" or not isinstance(problem.market, ScenarioMarket):
            return False
        forms = _forms(problem, objective) or []
        tails = [tail for form in forms if isinstance(form, Polyhedral) for tail in form.tails]
        return (
            (any(isinstance(form, Function) for form in forms) or _is_long_short(problem))
            and bool(tails)
            and all(tail.risk.alpha and not tail.risk.has_peaks for tail in tails)
        )

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        super().__init__(problem, objective, vary=vary)
        n = len(problem.market.mean)
        forms = _forms(problem, objective) or []
        self.squares = {j: _square_of(f, n) for j, f in enumerate(forms) if isinstance(f, Function)}
        self.pieces = [f if isinstance(f, Polyhedral) else Polyhedral(np.zeros(n)) for f in forms]
        self.tails = [(j, tail) for j, pieces in enumerate(self.pieces) for tail in pieces.tails]
        # For each tail, the days that the program has. They carry over along a frontier.
        self.days = [np.arange(len(tail.caps) * _is_long_short(problem)) for _, tail in self.tails]

    def solve(self, problem: Problem) -> Solution | None:
        limits = [c for c in problem.constraints if not isinstance(c, BoxConstraint)]
        low, high = box(problem.constraints, len(problem.market.mean))
        if (low > high).any() or not limits or _forms(problem, self.objective) is None:
            return None
        start = np.full(len(low), 1 / len(low)).clip(low, high)
        # The days are first taken from weights a little aside, in case these are a benchmark.
        weights = start * np.linspace(0.9, 1.1, len(low))
        for _ in range(_MOST_ROUNDS):
            borders = [self._add_days(place, weights) for place in range(len(self.tails))]
            program, stretches = self._program(limits, low, high)
            for at in iterates(program, np.append(start, borders)):
                weights = at.y[: len(low)]
                if at.gap < _ROUGH and self._lacks_days(weights):
                    break
                if at.gap < _FINE and (found := self._certified(problem, program, at, stretches)):
                    return found
            else:
                if not self._lacks_days(weights):
                    return None
        return None

    def _add_days(self, place: int, weights: Array) -> float:
        """The worst ones, with as many again to spare. Gives the loss at the tail's border."""
        losses, order, count = _ranked(self.tails[place][1], weights)
        self.days[place] = np.union1d(self.days[place], order[: 2 * count + 20])
        return float(losses[order[min(count, len(order) - 1)]])

    def _lacks_days(self, weights: Array) -> bool:
        for (_, tail), days in zip(self.tails, self.days, strict=True):
            _, order, count = _ranked(tail, weights)
            if not np.isin(order[: count + 1], days).all():
                return True
        return False

    def _program(
        self, limits: list[CanonicalConstraint], low: Array, high: Array
    ) -> tuple[HingeProgram, Array]:
        """Its variables are the weights and the tails' borders. Also each function's multiple."""
        extra = len(self.tails)
        ceilings = np.array([0, *(sign_of(limit) * limit.limits[0] for limit in limits)])
        constants = np.array([pieces.constant for pieces in self.pieces]) - ceilings
        rows = np.pad([pieces.row for pieces in self.pieces], ((0, 0), (0, extra)))
        for place, (owner, tail) in enumerate(self.tails):
            rows[owner, len(low) + place] = tail.price
        for owner, pieces in enumerate(self.pieces):
            for distance in pieces.distances:  # An absolute value is twice a hinge, less its level.
                rows[owner, : len(low)] -= distance.rates
                constants[owner] += distance.rates @ distance.origin
        hessians = {}
        for owner, square in self.squares.items():
            # Where a limit on a root binds, this has the root's own slope.
            share = 1 / (2 * ceilings[owner]) if owner and square.is_root else 1.0
            ceiling = ceilings[owner] ** (2 if square.is_root else 1)
            hessians[owner] = np.pad(2 * share * square.matrix, (0, extra))
            rows[owner, : len(low)] = 2 * share * square.row
            constants[owner] = share * (square.constant - ceiling)
        hinges = self._hinges(low, high)
        # Limits of like size, such as one on the mean, share the first iterate's prices fairly.
        sizes = np.abs(rows).max(axis=1) + hinges.rates.max(axis=1)
        sizes[[0, *self.squares]] = 1
        sizes[sizes == 0] = 1
        program = HingeProgram(
            constants=constants / sizes,
            rows=rows / sizes[:, None],
            hessians=hessians,
            hinges=hinges._replace(rates=hinges.rates / sizes[:, None]),
            equal=np.array([limit.sense == "==" for limit in limits]),
            free=np.append(low < high, np.ones(extra, dtype=bool)),
        )
        return program, 1 / sizes

    def _hinges(self, low: Array, high: Array) -> Hinges:
        """The days' losses beyond their borders, the distances, and the bounds."""
        n = len(low)
        owners = np.eye(len(self.pieces))
        dense = []
        offsets = []
        rates = []
        for place, ((owner, tail), days) in enumerate(zip(self.tails, self.days, strict=True)):
            returns = tail.risk.stretches(days, days)
            borders = np.tile(np.eye(len(self.tails))[place], (len(days), 1))
            dense.append(-np.hstack([returns[:, :n], borders]))
            offsets.append(-returns @ tail.positions(np.zeros(n)))
            rates.append(np.outer(owners[owner], tail.caps[days]))
        places = []
        signs = []
        for owner, pieces in enumerate(self.pieces):
            for distance in pieces.distances:
                places.append(np.flatnonzero(distance.rates))
                signs.append(np.ones(len(places[-1])))
                offsets.append(-distance.origin[places[-1]])
                rates.append(np.outer(owners[owner], 2 * distance.rates[places[-1]]))
        soft = sum(map(len, offsets))
        for sign, bound in ((-1.0, low), (1.0, high)):
            places.append(np.flatnonzero(np.isfinite(bound) & (low < high)))
            signs.append(np.full(len(places[-1]), sign))
            offsets.append(-sign * bound[places[-1]])
            rates.append(np.zeros((len(owners), len(places[-1]))))
        hard = np.arange(sum(map(len, offsets))) >= soft
        return Hinges(
            dense=np.vstack(dense),
            places=np.hstack(places),
            signs=np.hstack(signs),
            offsets=np.hstack(offsets),
            rates=np.hstack(rates),
            hard=hard,
        )

    def _certified(
        self, problem: Problem, program: HingeProgram, at: Iterate, stretches: Array
    ) -> Solution | None:
        """Leaving out days only lowers the bound, so weights that reach it are optimal."""
        n = len(problem.market.mean)
        floor, by_bound = lower_bound(program, at)
        active = ActiveSet(problem, self.objective)
        weights = active.finish(at.y[:n], lambda *_: None)
        if weights is None:
            return None
        value = self.objective.value(weights)
        factor = 1.0
        if 0 in self.squares and self.squares[0].is_root:
            floor = max(floor, 0) ** 0.5
            factor = 1 / (2 * value) if value else 0.0
        if not abs(value - floor) <= 2e-7 * self.objective.size(weights, value):
            return None
        limits = [c for c in problem.constraints if not isinstance(c, BoxConstraint)]
        by_row = -factor * at.prices * stretches[1:] * [sign_of(limit) for limit in limits]
        bounds = active.low, active.high
        shares = shared_out(problem.constraints, *bounds, factor * by_bound[:n], by_row)
        solution = Solution.of(
            weights, problem.constraints, shares, "interior point", bounds=bounds
        )
        return replace(solution, _floor=floor)


def _ranked(tail: Tail, weights: Array) -> tuple[Array, Array, int]:
    """Each day's loss, the days from the worst, and how many make up the tail."""
    losses = tail.losses(weights)[0]
    return losses, *worst_first(losses, tail.risk.market.probabilities, tail.risk.alpha)
