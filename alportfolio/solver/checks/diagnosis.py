"""Why no portfolio meets a mandate: a smallest conflict, and how far each limit must move."""

import math
from collections.abc import Collection, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import InfeasibleError, SolverError
from alportfolio.solver.checks.extremes import TOUCHING, Extremes
from alportfolio.solver.constraints import (
    BoxConstraint,
    CanonicalConstraint,
    CardinalityConstraint,
    CustomConstraint,
    LinearConstraint,
    SizeConstraint,
    SkewnessConstraint,
)
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.markets.base import Market
from alportfolio.solver.programs.conic import Attempt, ConicProgram, Program
from alportfolio.solver.programs.selection import holding_only, select, split_count, weight_ranges

_MOST_SUBSETS = 300
_MOST_SINGLE_BOUNDS = 24
# Stands in for a missing bound when only a part of the mandate is tried.
_FAR = 100.0
_NOISE = 5 * TOUCHING
_UNDECIDED = "The solvers could not tell whether the constraints can be met."


class _Relaxation(NamedTuple):
    """The least amount by which some constraints must give, with the weights and dual values."""

    amount: float
    weights: Array | None = None
    duals: dict[CanonicalConstraint, Array] | None = None


class Diagnosis:
    def __init__(self, market: Market, constraints: Sequence[CanonicalConstraint]) -> None:
        self.market = market
        self.constraints = list(constraints)
        self.extremes = Extremes(market)
        self._verdicts: dict[frozenset[CanonicalConstraint], bool] = {}

    def feasible(self, constraints: Sequence[CanonicalConstraint]) -> bool:
        key = frozenset(constraints)
        if key not in self._verdicts:
            verdict = not constraints or self.extremes.feasible(constraints)
            if verdict is None:
                amount = self._relax(constraints, constraints).amount
                # A solver leaves about this much slack where none is needed, so allow it none.
                if TOUCHING < amount <= _NOISE:
                    amount = 0 if math.isfinite(self._relax(constraints, ()).amount) else amount
                verdict = amount <= TOUCHING
            self._verdicts[key] = verdict
        return self._verdicts[key]

    def error(self) -> InfeasibleError:
        """The explanation, for a mandate that is known to be infeasible."""
        try:
            return self._explained()
        except SolverError:  # Some smaller set is on the very edge of being feasible.
            conflict = [str(constraint) for constraint in self.constraints]
            heading = (
                "No portfolio meets these constraints. The solvers could not narrow them down."
            )
            return InfeasibleError("\n  ".join([heading, *conflict]), conflict=conflict)

    def _explained(self) -> InfeasibleError:
        # Lead with what the user most likely wants to change: a target, and no default.
        blocks = sorted(
            self._smallest_conflict(),
            key=lambda r: (not getattr(r, "is_mean", False), r.is_default),
        )
        conflict = list(blocks)
        for place, block in enumerate(blocks):
            if isinstance(block, BoxConstraint):
                conflict[place] = self._narrow(block, conflict)
        lines = []
        moves = {}
        ranges = {}
        for block, constraint in zip(blocks, conflict, strict=True):
            rest = [other for other in self.constraints if other is not block]
            if isinstance(block, BoxConstraint) and isinstance(constraint, BoxConstraint):
                spared = block.only(~np.isin(block.columns, constraint.columns))
                rest += [spared] if len(spared.columns) else []
            enough = self.feasible(rest)
            rest = rest if enough else [other for other in conflict if other is not constraint]
            move = self._move(constraint, rest)
            if move is None:
                remedy = "drop or loosen it"
            else:
                moves[str(constraint)] = move * constraint.unit
                remedy = (
                    f"{'raise' if move > 0 else 'lower'} it by {abs(move) * constraint.unit:.6g}"
                )
            if isinstance(constraint, LinearConstraint) and not split_count(rest)[0]:
                low, high = self._range(constraint, rest)
                ranges[constraint] = low, high
                remedy += f"; the attainable range is {low:.6g} to {high:.6g}"
            lines.append(
                f"  {constraint}: {remedy}{'' if enough else ' (another conflict then remains)'}"
            )
        heading = "These cannot hold together" if len(lines) > 1 else "This cannot hold"
        return InfeasibleError(
            f"No portfolio meets the constraints. {heading}; any one change ends the conflict.\n"
            + "\n".join(lines),
            conflict=[str(constraint) for constraint in conflict],
            moves=moves,
            attainable=ranges[max(ranges, key=lambda constraint: constraint.is_mean)]
            if ranges
            else None,
        )

    def _smallest_conflict(self) -> list[CanonicalConstraint]:
        conflict = list(self.constraints)
        for constraint in self.constraints:
            fewer = [other for other in conflict if other is not constraint]
            conflict = conflict if self.feasible(fewer) else fewer
        # That set has no spare member, but a smaller one may exist. It holds every constraint
        # whose removal alone would rescue the mandate.
        core = [r for r in conflict if self.feasible([o for o in self.constraints if o is not r])]
        optional = [constraint for constraint in self.constraints if constraint not in core]
        extras = (
            e for size in range(len(conflict) - len(core)) for e in combinations(optional, size)
        )
        for extra in islice(extras, _MOST_SUBSETS):
            trial = [
                constraint
                for constraint in self.constraints
                if constraint in core or constraint in extra
            ]
            if not self.feasible(trial):
                return trial
        return conflict

    def _narrow(
        self, constraint: BoxConstraint, conflict: list[CanonicalConstraint]
    ) -> CanonicalConstraint:
        """Keep only the assets whose bounds take part."""
        rest = [other for other in conflict if other is not constraint]
        prices = self.extremes.prices(constraint, rest)
        if prices is None and (duals := self._relax(conflict, conflict).duals) is not None:
            prices = duals.get(constraint)
        if prices is not None and not split_count(conflict)[0]:
            pressed = np.abs(prices) > 1e-6 * np.abs(prices).max()
            if pressed.any() and not self.feasible([*rest, constraint.only(pressed)]):
                constraint = constraint.only(pressed)
        if len(constraint.columns) <= _MOST_SINGLE_BOUNDS and np.ptp(constraint.limits) > 0:
            for column in constraint.columns:
                fewer = constraint.only(constraint.columns != column)
                if len(fewer.columns) and not self.feasible([*rest, fewer]):
                    constraint = fewer
        return constraint

    def _move(
        self, constraint: CanonicalConstraint, rest: list[CanonicalConstraint]
    ) -> float | None:
        if isinstance(constraint, CardinalityConstraint | SizeConstraint | SkewnessConstraint):
            return self._move_by_bisection(constraint, rest)
        if isinstance(constraint, CustomConstraint):
            return None
        if (move := self._quick_move(constraint, rest)) is not None:
            return move
        amount, weights, _ = self._relax([*rest, constraint], [constraint])
        if weights is None or not math.isfinite(amount):
            return None
        below = constraint.sense == ">=" or (
            constraint.sense == "==" and constraint.levels(weights)[0] < constraint.limits[0]
        )
        return -amount if below else amount

    def _quick_move(
        self, constraint: CanonicalConstraint, rest: list[CanonicalConstraint]
    ) -> float | None:
        if not isinstance(constraint, LinearConstraint):
            amount = self.extremes.shortfall(constraint, rest)
            return None if amount is None else -amount if constraint.sense == ">=" else amount
        # To the end of its range that it lies beyond.
        for sign in (-1, 1):
            least = self.extremes.least(sign * constraint.row, rest)
            if least is not None and least > sign * constraint.limits[0]:
                return float(sign * least - constraint.limits[0])
        return None

    def _move_by_bisection(
        self,
        constraint: CardinalityConstraint | SizeConstraint | SkewnessConstraint,
        rest: list[CanonicalConstraint],
    ) -> float | None:
        whole = isinstance(constraint, CardinalityConstraint)
        bad = constraint.limits[0]
        good = float(len(self.market.assets) if whole else 0)
        if not self.feasible([*rest, constraint.at(good)]):
            return None
        while abs(good - bad) > (1 if whole else 1e-6):
            middle = (good + bad) // 2 if whole else (good + bad) / 2
            good, bad = (
                (middle, bad) if self.feasible([*rest, constraint.at(middle)]) else (good, middle)
            )
        return good - constraint.limits[0]

    def _range(
        self, constraint: LinearConstraint, rest: list[CanonicalConstraint]
    ) -> tuple[float, float]:
        ends = []
        for sign in (1, -1):
            row = sign * constraint.row
            if (known := self.extremes.least(row, rest)) is not None:
                ends.append(sign * round(known, 10) * constraint.unit + 0.0)
                continue
            program = ConicProgram(self.market, lambda x: row @ x.weights, rest)  # noqa: B023
            attempt = _settle(program)
            if not attempt.exact:
                raise SolverError(_UNDECIDED)
            least = -math.inf
            if attempt.status == "optimal":
                least = round(float(program.compiled.value), 10) * constraint.unit
            ends.append(sign * least + 0.0)
        return ends[0], ends[1]

    def _relax(
        self, constraints: Sequence[CanonicalConstraint], soft: Collection[CanonicalConstraint]
    ) -> _Relaxation:
        count, convex = split_count(constraints)
        groups: dict[CanonicalConstraint, list[Any]] = {}

        def build(x: Expressions) -> tuple[Any, list[Any]]:
            slack = x.cp.Variable(nonneg=True)
            groups.update({r: r.to_cvxpy(x, slack=slack if r in soft else None) for r in convex})
            anchor = 0 * x.cp.sum(x.weights)  # Gives the weights a value under any constraints.
            return slack + anchor, [constraint for group in groups.values() for constraint in group]

        if count is None or count.is_idle:
            x = Expressions(len(self.market.assets))
            slack, built = build(x)
            program = Program(x, slack, built)
            attempt = _settle(program)
            if attempt.status != "optimal":
                return _Relaxation(math.inf)
            amount = float(program.compiled.value)
            if not attempt.exact:  # Tangents can prove a conflict, but not its size.
                if amount <= TOUCHING:
                    raise SolverError(_UNDECIDED)
                return _Relaxation(amount)
            weights = x.weights.value
            duals: dict[CanonicalConstraint, Array] = {
                r: r.sensitivities(groups[r], weights)
                for r in convex
                if isinstance(r, BoxConstraint)
            }
            return _Relaxation(amount, weights, duals)

        hard = (
            [constraint for constraint in convex if constraint not in soft]
            if len(soft) < len(constraints)
            else convex
        )
        if not self.feasible(hard):
            return _Relaxation(math.inf)
        low, high = weight_ranges(self.market, hard)
        ranges = low.clip(-_FAR), high.clip(max=_FAR)
        selection = select(
            market=self.market, build=build, count=count, ranges=ranges, seconds=count.time_limit
        )
        if selection.held is None:
            # Out of time, nothing is proven; counting that as met keeps a conflict true.
            return _Relaxation(math.inf if selection.finished else 0.0)
        only = holding_only(selection.held, count, self.market, selection.short)
        found = self._relax([*convex, *only], soft)
        return found if selection.finished or selection.bound > 1e-6 else found._replace(amount=0.0)


def _settle(program: Program) -> Attempt:
    for attempt in program.attempts():
        if attempt.status in ("optimal", "infeasible", "unbounded"):
            return attempt
    raise SolverError(_UNDECIDED)
