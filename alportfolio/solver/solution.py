"""What a solve found, and how."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from alportfolio._base.types import Array
from alportfolio.solver.constraints import (
    TIGHT,
    BoxConstraint,
    CanonicalConstraint,
    CustomConstraint,
    box,
)


class _Prices(NamedTuple):
    """One constraint at the solution, as plain data so that results pickle.

    Its numbers are in the market's units. Limits times `unit` are in the caller's.
    """

    title: str
    sense: str
    # For bounds: all the assets, and the position of each limit's own.
    where: tuple[pd.Index, Array] | None
    # For each limit: its value, how far the weights are beyond it, and the objective's slope by it.
    limits: Array
    excess: Array
    slopes: Array
    unit: float


@dataclass(frozen=True, eq=False)
class Solution:
    """How a portfolio was found.

    Attributes
    ----------
    solver
        The method that gave the weights.
    attempts
        Earlier tries that were inaccurate or failed, and why.
    gap
        How far the objective may be from its optimum, as a share of it. It is zero once that has
        been proven to within 1e-5, and infinite for the best result of several local searches.
    """

    solver: str
    attempts: tuple[str, ...]
    gap: float
    weights: Array = field(repr=False)
    bounds: tuple[Array, Array] = field(repr=False)
    # How much lower than at `weights` the objective might be, in the market's units.
    doubt: float = field(repr=False)
    _prices: tuple[_Prices, ...] = field(repr=False)
    # What the slopes in `_prices` are to be multiplied by.
    _price_factor: float = field(default=1.0, repr=False)
    # What the route has proven: no allowed weights have a lower objective.
    _floor: float = field(default=-np.inf, repr=False)
    # Whether the search for `MaxAssets` was stopped by its time limit.
    _timed_out: bool = field(default=False, repr=False)
    _is_local: bool = field(default=False, repr=False)

    @classmethod
    def of(
        cls,
        weights: Array,
        constraints: Sequence[CanonicalConstraint],
        sensitivities: Sequence[Array],
        solver: str,
        attempts: Sequence[str] = (),
        *,
        bounds: tuple[Array, Array] | None = None,
    ) -> Self:
        """`sensitivities` are the changes in the objective per unit rise of each limit.

        A route that has the constraints' `bounds` at hand may give them.
        """
        pairs = zip(constraints, sensitivities, strict=True)
        prices = tuple(_priced(constraint, weights, slopes) for constraint, slopes in pairs)
        return cls(
            solver=solver,
            attempts=tuple(attempts),
            gap=0.0,
            weights=weights,
            bounds=bounds or box(constraints, len(weights)),
            doubt=0.0,
            _prices=prices,
        )

    @property
    def proven(self) -> bool:
        """Whether the weights are proven to be the optimum, which is to say that `gap` is zero."""
        return not self.gap

    def binding(self) -> pd.DataFrame:
        """The constraints that hold with equality.

        `shadow_price` is the change in the objective per unit rise of the limit, in the
        caller's units. It is NaN for `MaxAssets`, which has no derivative, and where a local
        search or a solver that you chose gave no prices that could be confirmed.
        """
        rows = []
        for title, sense, where, limits, excess, slopes, unit in self._prices:
            for item in np.flatnonzero(excess > -TIGHT):
                name = title if where is None else f"{title} on {where[0][where[1][item]]}"
                price = slopes[item] / unit * self._price_factor
                rows.append((name, sense, limits[item] * unit, price + 0.0))
        table = pd.DataFrame(rows, columns=["constraint", "sense", "limit", "shadow_price"])
        return table.set_index("constraint")


def repriced(solution: Solution, factor: float) -> Solution:
    """For an objective that changes by `factor` per unit of the one that was minimised."""
    return replace(solution, _price_factor=solution._price_factor * factor)


def moved_to(
    solution: Solution, weights: Array, constraints: Sequence[CanonicalConstraint]
) -> Solution:
    """Other weights that are as good, at the same prices."""
    pairs = zip(constraints, solution._prices, strict=True)
    prices = tuple(_priced(constraint, weights, own.slopes) for constraint, own in pairs)
    return replace(solution, weights=weights, _prices=prices)


def with_idle(
    solution: Solution,
    constraints: Sequence[CanonicalConstraint],
    idle: Sequence[CanonicalConstraint],
) -> Solution:
    """For all the `constraints`, from a solution without the `idle` ones, which cost nothing."""
    known = iter(solution._prices)
    prices = tuple(
        _priced(limit, solution.weights, np.zeros(1)) if limit in idle else next(known)
        for limit in constraints
    )
    return replace(solution, _prices=prices)


def unproven(solution: Solution) -> Solution:
    """For a problem that is not convex, where nothing bounds the gap."""
    return replace(solution, gap=np.inf, doubt=np.inf, _is_local=True)


def is_local(solution: Solution | None) -> bool:
    """Whether it is only the best result of several local searches."""
    return solution is not None and solution._is_local


def timed_out(solution: Solution) -> bool:
    return solution._timed_out


def with_choice(
    solution: Solution,
    convex: Sequence[CanonicalConstraint],
    discrete: Sequence[CanonicalConstraint],
) -> Solution:
    """Report the `discrete` limits, with no price, in place of the bounds that stood for them."""
    unpriced = (_priced(limit, solution.weights, np.array([np.nan])) for limit in discrete)
    bounds = box(convex, len(solution.weights))
    return replace(solution, bounds=bounds, _prices=(*solution._prices[: len(convex)], *unpriced))


def _priced(constraint: CanonicalConstraint, weights: Array, slopes: Array) -> _Prices:
    excess = constraint.excess(weights)
    where = None
    if type(constraint) is BoxConstraint:
        where = constraint.assets, constraint.columns
    elif type(constraint) is CustomConstraint:  # It shows no room, so only a price says it binds.
        excess = np.where(np.abs(slopes) <= 1e-7, -np.inf, excess)
    return _Prices(
        title=constraint.title,
        sense=constraint.sense,
        where=where,
        limits=constraint.limits,
        excess=excess,
        slopes=slopes,
        unit=constraint.unit,
    )
