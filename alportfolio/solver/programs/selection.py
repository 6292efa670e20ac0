"""The mixed-integer search for which assets to hold, by SCIP."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.solver.constraints import (
    BoxConstraint,
    CanonicalConstraint,
    CardinalityConstraint,
    box,
)
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.markets.base import Market
from alportfolio.solver.programs.backends import INFINITE, run
from alportfolio.solver.programs.conic import ConicProgram


@dataclass(frozen=True)
class Selection:
    """`held` is None if no choice was found. `bound` is below the objective of every choice."""

    held: Array | None
    bound: float
    finished: bool


def split_count(
    constraints: Sequence[CanonicalConstraint],
) -> tuple[CardinalityConstraint | None, list[CanonicalConstraint]]:
    """The tightest limit on the number of holdings, and the constraints of other kinds."""
    counts = [
        constraint for constraint in constraints if isinstance(constraint, CardinalityConstraint)
    ]
    others = [
        constraint
        for constraint in constraints
        if not isinstance(constraint, CardinalityConstraint)
    ]
    return min(counts, key=lambda constraint: constraint.limits[0], default=None), others


def holding_only(held: Array, count: CardinalityConstraint, market: Market) -> CanonicalConstraint:
    others = np.setdiff1d(count.columns, held)
    return BoxConstraint(
        "MaxAssets", "==", np.zeros(len(others)), unit=1, columns=others, assets=market.assets
    )


def weight_ranges(
    market: Market, constraints: Sequence[CanonicalConstraint]
) -> tuple[Array, Array]:
    """The range of each weight under the constraints, which links it to its on-off choice."""
    low, high = box(constraints, len(market.assets))
    for side, sign in ((low, -1), (high, 1)):
        loose = np.isinf(side)
        if not loose.any():
            continue
        if sign > 0 and np.isfinite(low).all():  # One solve bounds them all.
            high[loose] = (low + _extreme(market, constraints, np.ones(len(low))) - low.sum())[
                loose
            ]
            loose = np.isinf(high)
        for column in np.flatnonzero(loose).tolist():
            side[column] = sign * _extreme(
                market, constraints, sign * np.eye(1, len(low), column)[0]
            )
    return low, high


def _extreme(market: Market, constraints: Sequence[CanonicalConstraint], row: Array) -> float:
    program = ConicProgram(market, lambda x: -row @ x.weights, constraints)
    for attempt in program.attempts():
        if attempt.status == "optimal":
            return 1e-7 - program.compiled.value
        if attempt.status in ("unbounded", "infeasible"):
            break
    return np.inf


def select(
    market: Market,
    build: Callable[[Expressions], tuple[Any, list[Any]]],
    count: CardinalityConstraint,
    ranges: tuple[Array, Array],
    seconds: float,
) -> Selection:
    """Minimise what `build` returns, under its constraints and the count."""
    if seconds >= INFINITE:
        raise DataError(
            f"MaxAssets' time_limit must be below {INFINITE:g} seconds, the most that SCIP takes."
        )
    x = Expressions(len(market.assets), tangents=True)
    cp = x.cp
    columns = count.columns
    objective, constraints = build(x)
    chosen = cp.Variable(len(columns), boolean=True)
    level = cp.Variable()
    low = ranges[0][columns]
    high = ranges[1][columns]
    constraints += [
        x.weights[columns] >= cp.multiply(low, chosen),
        x.weights[columns] <= cp.multiply(high, chosen),
        cp.sum(chosen) <= count.limits[0],
        level >= objective,  # So that SCIP's bound includes the objective's constant.
    ]
    problem = cp.Problem(cp.Minimize(level), constraints + x.cones)
    settings = {"limits/time": max(seconds, 0.05), "limits/gap": 1e-6, "nlp/disable": True}
    status, result = run(problem, "SCIP", {"scip_params": settings})
    if chosen.value is None:
        return Selection(None, -np.inf, status.startswith("infeasible"))
    model = result["model"]
    finished = model.getStatus() != "timelimit"
    return Selection(columns[chosen.value > 0.5], model.getDualbound(), finished)
