"""Why no portfolio meets a mandate: a smallest conflict, and how far each limit must move."""

import math
from collections.abc import Collection, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.allocation.book import Book
from alportfolio.allocation.cardinality import holding_only, select, split_count, weight_ranges
from alportfolio.allocation.conic import ConicProgram, attempts
from alportfolio.allocation.market import Market
from alportfolio.allocation.rules import BoxRule, CountRule, CustomRule, RowRule, Rule, SkewnessRule
from alportfolio.errors import InfeasibleError, SolverError

# Rules that miss each other by less than this count as met.
_TOUCHING = 2e-9
_MOST_SUBSETS = 300
_MOST_SINGLE_BOUNDS = 24
# Stands in for a missing bound when only a part of the mandate is tried.
_FAR = 100.0


class _Relaxation(NamedTuple):
    """The least amount by which some rules must give, with the weights and the dual values."""

    amount: float
    weights: Array | None = None
    duals: dict[Rule, Array] | None = None


class Diagnosis:
    def __init__(self, market: Market, rules: Sequence[Rule]) -> None:
        self.market, self.rules = market, list(rules)
        self._verdicts: dict[frozenset[Rule], bool] = {}

    def feasible(self, rules: Sequence[Rule]) -> bool:
        key = frozenset(rules)
        if key not in self._verdicts:
            self._verdicts[key] = not rules or self._relax(rules, rules).amount <= _TOUCHING
        return self._verdicts[key]

    def error(self) -> InfeasibleError:
        """The explanation, for a mandate that is known to be infeasible."""
        # Lead with what the user most likely wants to change: a target, and no default.
        blocks = sorted(
            self._smallest_conflict(),
            key=lambda r: (not getattr(r, "is_mean", False), r.title.startswith("Default")),
        )
        conflict = list(blocks)
        for place, block in enumerate(blocks):
            if isinstance(block, BoxRule):
                conflict[place] = self._narrow(block, conflict)
        lines, moves, ranges = [], {}, {}
        for block, rule in zip(blocks, conflict, strict=True):
            rest = [other for other in self.rules if other is not block]
            if isinstance(block, BoxRule) and isinstance(rule, BoxRule):
                spared = block.only(~np.isin(block.columns, rule.columns))
                rest += [spared] if len(spared.columns) else []
            enough = self.feasible(rest)
            rest = rest if enough else [other for other in conflict if other is not rule]
            move = self._move(rule, rest)
            if move is None:
                remedy = "drop or loosen it"
            else:
                moves[str(rule)] = move * rule.unit
                remedy = f"{'raise' if move > 0 else 'lower'} it by {abs(move) * rule.unit:.6g}"
            if isinstance(rule, RowRule) and not split_count(rest)[0]:
                ranges[rule] = low, high = self._range(rule, rest)
                remedy += f"; the attainable range is {low:.6g} to {high:.6g}"
            lines.append(
                f"  {rule}: {remedy}{'' if enough else ' (another conflict then remains)'}"
            )
        heading = "These cannot hold together" if len(lines) > 1 else "This cannot hold"
        return InfeasibleError(
            f"No portfolio meets the constraints. {heading}; any one change ends the conflict.\n"
            + "\n".join(lines),
            conflict=[str(rule) for rule in conflict],
            moves=moves,
            attainable=ranges[max(ranges, key=lambda rule: rule.is_mean)] if ranges else None,
        )

    def _smallest_conflict(self) -> list[Rule]:
        conflict = list(self.rules)
        for rule in self.rules:
            fewer = [other for other in conflict if other is not rule]
            conflict = conflict if self.feasible(fewer) else fewer
        # That set has no spare member, but a smaller one may exist. It holds every rule
        # whose removal alone would rescue the mandate.
        core = [r for r in conflict if self.feasible([o for o in self.rules if o is not r])]
        optional = [rule for rule in self.rules if rule not in core]
        extras = (
            e for size in range(len(conflict) - len(core)) for e in combinations(optional, size)
        )
        for extra in islice(extras, _MOST_SUBSETS):
            trial = [rule for rule in self.rules if rule in core or rule in extra]
            if not self.feasible(trial):
                return trial
        return conflict

    def _narrow(self, rule: BoxRule, conflict: list[Rule]) -> Rule:
        """Keep only the assets whose bounds take part."""
        rest = [other for other in conflict if other is not rule]
        duals = self._relax(conflict, conflict).duals
        if duals is not None and not split_count(conflict)[0]:
            pressed = np.abs(duals[rule]) > 1e-6 * np.abs(duals[rule]).max()
            if pressed.any() and not self.feasible([*rest, rule.only(pressed)]):
                rule = rule.only(pressed)
        if len(rule.columns) <= _MOST_SINGLE_BOUNDS and np.ptp(rule.limits) > 0:
            for column in rule.columns:
                fewer = rule.only(rule.columns != column)
                if len(fewer.columns) and not self.feasible([*rest, fewer]):
                    rule = fewer
        return rule

    def _move(self, rule: Rule, rest: list[Rule]) -> float | None:
        if isinstance(rule, CountRule | SkewnessRule):
            return self._move_by_bisection(rule, rest)
        if isinstance(rule, CustomRule):
            return None
        amount, weights, _ = self._relax([*rest, rule], [rule])
        if weights is None or not math.isfinite(amount):
            return None
        below = rule.sense == ">=" or (
            rule.sense == "==" and rule.levels(weights)[0] < rule.limits[0]
        )
        return -amount if below else amount

    def _move_by_bisection(self, rule: CountRule | SkewnessRule, rest: list[Rule]) -> float | None:
        whole = isinstance(rule, CountRule)
        bad, good = rule.limits[0], float(len(self.market.assets) if whole else 0)
        if not self.feasible([*rest, rule.at(good)]):
            return None
        while abs(good - bad) > (1 if whole else 1e-6):
            middle = (good + bad) // 2 if whole else (good + bad) / 2
            good, bad = (middle, bad) if self.feasible([*rest, rule.at(middle)]) else (good, middle)
        return good - rule.limits[0]

    def _range(self, rule: RowRule, rest: list[Rule]) -> tuple[float, float]:
        ends = []
        for sign in (1, -1):
            row = sign * rule.row
            problem = ConicProgram(self.market, lambda book: row @ book.weights, rest).problem  # noqa: B023
            solved = _settle(problem) == "optimal"
            ends.append(
                sign * (round(float(problem.value), 10) * rule.unit if solved else -math.inf) + 0.0
            )
        return ends[0], ends[1]

    def _relax(self, rules: Sequence[Rule], soft: Collection[Rule]) -> _Relaxation:
        count, convex = split_count(rules)
        groups: dict[Rule, list[Any]] = {}

        def build(book: Book) -> tuple[Any, list[Any]]:
            slack = book.cp.Variable(nonneg=True)
            groups.update(
                {r: r.constraints(book, slack=slack if r in soft else None) for r in convex}
            )
            anchor = 0 * book.cp.sum(book.weights)  # Gives the weights a value under any rules.
            return slack + anchor, [constraint for group in groups.values() for constraint in group]

        if count is None or count.limits[0] >= len(count.columns):
            book = Book(self.market)
            slack, constraints = build(book)
            problem = book.cp.Problem(book.cp.Minimize(slack), constraints + book.cones)
            if _settle(problem) != "optimal":
                return _Relaxation(math.inf)
            weights = book.weights.value
            duals: dict[Rule, Array] = {
                r: r.sensitivities(groups[r], weights) for r in convex if isinstance(r, BoxRule)
            }
            return _Relaxation(float(problem.value), weights, duals)

        hard = [rule for rule in convex if rule not in soft] if len(soft) < len(rules) else convex
        if not self.feasible(hard):
            return _Relaxation(math.inf)
        low, high = weight_ranges(self.market, hard)
        ranges = low.clip(-_FAR), high.clip(max=_FAR)
        selection = select(self.market, build, count, ranges, count.time_limit)
        if selection.held is None:
            # Out of time, nothing is proven; counting that as met keeps a conflict true.
            return _Relaxation(math.inf if selection.finished else 0.0)
        found = self._relax([*convex, holding_only(selection.held, count, self.market)], soft)
        return found if selection.finished or selection.bound > 1e-6 else found._replace(amount=0.0)


def _settle(problem: Any) -> str:
    for _, status in attempts(problem):
        if status in ("optimal", "infeasible", "unbounded"):
            return status
    raise SolverError("The solvers could not tell whether the constraints can be met.")
