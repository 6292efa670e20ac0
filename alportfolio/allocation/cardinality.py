"""The mixed-integer search for which assets to hold, by SCIP."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from alportfolio._base.types import Array
from alportfolio.allocation.book import Book
from alportfolio.allocation.conic import ConicProgram, attempts, run
from alportfolio.allocation.market import Market
from alportfolio.allocation.rules import BoxRule, CountRule, Rule, box


@dataclass(frozen=True)
class Selection:
    """`held` is None if no choice was found. `bound` is below the goal of every choice."""

    held: Array | None
    bound: float
    finished: bool


def split_count(rules: Sequence[Rule]) -> tuple[CountRule | None, list[Rule]]:
    """The tightest limit on the number of holdings, and the rules of other kinds."""
    counts = [rule for rule in rules if isinstance(rule, CountRule)]
    others = [rule for rule in rules if not isinstance(rule, CountRule)]
    return min(counts, key=lambda rule: rule.limits[0], default=None), others


def holding_only(held: Array, count: CountRule, market: Market) -> Rule:
    others = np.setdiff1d(count.columns, held)
    return BoxRule("MaxAssets", "==", np.zeros(len(others)), 1, others, market.assets)


def weight_ranges(market: Market, rules: Sequence[Rule]) -> tuple[Array, Array]:
    """Limits on each weight that the rules imply, which link weights to the on-off choices."""
    low, high = box(rules, len(market.assets))
    for side, sign in ((low, -1), (high, 1)):
        loose = np.isinf(side)
        if not loose.any():
            continue
        if sign > 0 and np.isfinite(low).all():  # One solve bounds them all.
            high[loose] = (low + _extreme(market, rules, np.ones(len(low))) - low.sum())[loose]
            loose = np.isinf(high)
        for column in np.flatnonzero(loose).tolist():
            side[column] = sign * _extreme(market, rules, sign * np.eye(1, len(low), column)[0])
    return low, high


def _extreme(market: Market, rules: Sequence[Rule], row: Array) -> float:
    problem = ConicProgram(market, lambda book: -row @ book.weights, rules).problem
    for _, status in attempts(problem):
        if status == "optimal":
            return 1e-7 - problem.value
        if status in ("unbounded", "infeasible"):
            break
    return np.inf


def select(
    market: Market,
    build: Callable[[Book], tuple[Any, list[Any]]],
    count: CountRule,
    ranges: tuple[Array, Array],
    seconds: float,
) -> Selection:
    """Minimise what `build` returns, under its constraints and the count."""
    book = Book(market, tangents=True)
    cp, columns = book.cp, count.columns
    objective, constraints = build(book)
    chosen, level = cp.Variable(len(columns), boolean=True), cp.Variable()
    low, high = (side[columns] for side in ranges)
    constraints += [
        book.weights[columns] >= cp.multiply(low, chosen),
        book.weights[columns] <= cp.multiply(high, chosen),
        cp.sum(chosen) <= count.limits[0],
        level >= objective,  # So that SCIP's bound includes the objective's constant.
    ]
    problem = cp.Problem(cp.Minimize(level), constraints + book.cones)
    settings = {"limits/time": max(seconds, 0.05), "limits/gap": 1e-6, "nlp/disable": True}
    status = run(problem, "SCIP", {"scip_params": settings})
    if chosen.value is None:
        return Selection(None, -np.inf, status.startswith("infeasible"))
    model = problem.solver_stats.extra_stats["model"]
    finished = model.getStatus() != "timelimit"
    return Selection(columns[chosen.value > 0.5], model.getDualbound(), finished)
