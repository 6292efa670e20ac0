"""The mixed-integer search for which assets to hold, by SCIP."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.solver.constraints import (
    BoxConstraint,
    CanonicalConstraint,
    CardinalityConstraint,
    DiscreteConstraint,
    Sense,
    SizeConstraint,
    box,
)
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.markets.base import Market
from alportfolio.solver.programs.backends import INFINITE, run
from alportfolio.solver.programs.conic import ConicProgram

# SCIP's time, where no `MaxAssets` says how much it has.
_USUAL_SECONDS = 30.0


@dataclass(frozen=True)
class Selection:
    """`held` is None if no choice was found. `bound` is below the objective of every choice."""

    held: Array | None
    bound: float
    finished: bool
    # Those of them that are short, where a least size makes the side a part of the choice.
    short: tuple[int, ...] = ()


@dataclass(frozen=True)
class Choice:
    """The tightest limit on the number of holdings, and on their size. One may be missing."""

    count: CardinalityConstraint | None
    size: SizeConstraint | None

    @property
    def limits(self) -> list[DiscreteConstraint]:
        return [limit for limit in (self.count, self.size) if limit is not None]

    @property
    def title(self) -> str:
        return self.limits[0].title

    @property
    def columns(self) -> Array:
        return self.limits[0].columns

    @property
    def most(self) -> int:
        return len(self.columns) if self.count is None else int(self.count.limits[0])

    @property
    def time_limit(self) -> float:
        return _USUAL_SECONDS if self.count is None else self.count.time_limit

    @property
    def is_idle(self) -> bool:
        return self.most >= len(self.columns) and not (self.size and self.size.limits[0] > 0)

    def sizes(self, assets: int) -> Array:
        """The least size of each asset's holding."""
        sizes = np.zeros(assets)
        if self.size is not None:
            sizes[self.size.columns] = self.size.limits[0]
        return sizes

    def __str__(self) -> str:
        return " and ".join(map(str, self.limits))


def split_count(
    constraints: Sequence[CanonicalConstraint],
) -> tuple[Choice | None, list[CanonicalConstraint]]:
    """The limits on which assets are held, and the constraints of other kinds."""
    counts = [c for c in constraints if isinstance(c, CardinalityConstraint)]
    sizes = [c for c in constraints if isinstance(c, SizeConstraint)]
    others = [c for c in constraints if not isinstance(c, DiscreteConstraint)]
    choice = Choice(
        count=min(counts, key=lambda constraint: constraint.limits[0], default=None),
        size=max(sizes, key=lambda constraint: constraint.limits[0], default=None),
    )
    return choice if choice.limits else None, others


def holding_only(
    held: Array, choice: Choice, market: Market, short: Collection[int] = ()
) -> list[CanonicalConstraint]:
    """The bounds that leave only these holdings, each on its side and of the least size."""
    sizes = choice.sizes(len(market.assets))
    sized = held[sizes[held] > 0]
    is_short = np.isin(sized, list(short))
    sides: tuple[tuple[Sense, Array, Array], ...] = (
        ("==", np.setdiff1d(choice.columns, held), 0 * sizes),
        (">=", sized[~is_short], sizes),
        ("<=", sized[is_short], -sizes),
    )
    return [
        BoxConstraint(choice.title, sense, at[columns], 1, columns=columns, assets=market.assets)
        for sense, columns, at in sides
        if len(columns)
    ]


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
    count: Choice,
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
        cp.sum(chosen) <= count.most,
        level >= objective,  # So that SCIP's bound includes the objective's constant.
    ]
    sizes = count.sizes(len(market.assets))[columns]
    is_short = cp.Variable(len(columns), boolean=True)
    if count.size is not None:
        is_long = chosen - is_short
        constraints += [
            is_short <= chosen,
            is_short <= 1.0 * (low < 0),
            x.weights[columns] >= cp.multiply(sizes, is_long) + cp.multiply(low, is_short),
            x.weights[columns] <= cp.multiply(high, is_long) - cp.multiply(sizes, is_short),
        ]
    problem = cp.Problem(cp.Minimize(level), constraints + x.cones)
    settings = {"limits/time": max(seconds, 0.05), "limits/gap": 1e-6, "nlp/disable": True}
    status, result = run(problem, "SCIP", {"scip_params": settings})
    if chosen.value is None:
        return Selection(None, -np.inf, status.startswith("infeasible"))
    model = result["model"]
    finished = model.getStatus() != "timelimit"
    short = () if is_short.value is None else tuple(columns[is_short.value > 0.5].tolist())
    return Selection(columns[chosen.value > 0.5], model.getDualbound(), finished, short)
