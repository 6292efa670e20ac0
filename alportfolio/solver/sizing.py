"""How much to hold of a portfolio whose proportions are set, beside pinned assets and cash."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import UnboundedError
from alportfolio.solver.constraints import (
    TOLERANCE,
    BoxConstraint,
    CanonicalConstraint,
    CurvedConstraint,
    box,
    broken,
    is_budget,
)
from alportfolio.solver.functions import Distance
from alportfolio.solver.problem import Problem

# From the summed weight of the free assets to the weight of each asset, which is 0 for the others.
Allocation = Callable[[float], Array]
_LARGEST_SIZE = 100
_PRECISION = 1e-13


@dataclass(frozen=True)
class Sizing:
    """A mandate's budget, as it is split among the pinned assets, the free ones and cash."""

    problem: Problem

    @cached_property
    def pins(self) -> Array:
        """The weights of the halted, ended and barred assets; NaN for the others."""
        pins = np.full(len(self.problem.market.assets), np.nan)
        for limit in self.problem.constraints:
            if isinstance(limit, BoxConstraint) and limit.sense == "==":
                pins[limit.columns] = limit.limits
        return pins

    @cached_property
    def free(self) -> Array:
        return np.asarray(self.problem.market.risky & np.isnan(self.pins))

    @cached_property
    def cash(self) -> Array:
        return np.asarray(~self.problem.market.risky & np.isnan(self.pins))

    @cached_property
    def budget(self) -> float:
        return float(next(c.limits[0] for c in self.problem.constraints if is_budget(c)))

    @cached_property
    def full(self) -> float:
        """The size that leaves no cash."""
        return self.budget - float(np.nansum(self.pins))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return box(self.problem.constraints, len(self.pins))

    @cached_property
    def risk_limits(self) -> list[CanonicalConstraint]:
        """The ceilings on risks that shrink with the positions, as tracking error does not."""
        return [c for c in self._on_size if not isinstance(c.function, Distance)]

    @cached_property
    def _on_size(self) -> list[CurvedConstraint]:
        """Those, and any on leverage."""
        nothing = np.zeros(len(self.pins))
        curved = (c for c in self.problem.constraints if isinstance(c, CurvedConstraint))
        return [c for c in curved if c.sense == "<=" and abs(c.function.value(nothing)) < TOLERANCE]

    @property
    def scales(self) -> bool:
        """Whether a limit on risk sets the size."""
        return bool(self.cash.any() and self.risk_limits)

    def weights(self, allocation: Allocation, size: float) -> Array:
        return np.asarray(
            np.nan_to_num(self.pins) + allocation(size) + self.cash * (self.full - size)
        )

    def size(self, allocation: Allocation) -> float:
        """The largest within the limits on risk, leverage and borrowing.

        Any other limit may stop it from rising above `full`, but never takes it below. If no size
        will do, this is one that breaks a limit, for the caller's check to name.
        """
        if not self.scales:
            return self.full

        def meets(limits: Sequence[CanonicalConstraint]) -> Callable[[float], bool]:
            return lambda size: all(
                limit.excess(self.weights(allocation, size)).max() <= _PRECISION for limit in limits
            )

        most = max(self.full - float(self.bounds[0][self.cash].sum()), 0)
        start = min(self.full, most)
        if not meets(self._on_size)(start):
            is_possible = meets(self._on_size)(0)
            return _last(meets(self._on_size), 0, start) if is_possible else start
        if most <= start:
            return start
        missed = broken(self.problem.constraints, self.weights(allocation, start))
        kept = [c for c in self.problem.constraints if c not in missed and c.sense != "=="]
        size = _last(meets(kept), start, min(most, _LARGEST_SIZE))
        if size == _LARGEST_SIZE < most:
            raise UnboundedError(
                f"The limit on risk is not reached at {_LARGEST_SIZE} times the wealth. Lower it, "
                "or add a Leverage limit."
            )
        return size


def _last(holds: Callable[[float], bool], low: float, high: float) -> float:
    """By bisection, which stays on the allowed side and needs no continuous limit."""
    if holds(high):
        return high
    while high - low > _PRECISION * max(high, 1):
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low
