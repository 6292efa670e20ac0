"""A market-neutral book beside a cash asset."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from alportfolio._base.labels import is_labelled
from alportfolio.allocation.mandate.constraints import Bounds, Budget, Constraint
from alportfolio.solver.constraints import BoxConstraint
from alportfolio.solver.markets.base import Market


@dataclass(frozen=True)
class _NoCash(Constraint):
    unless_among: tuple[Hashable, ...]

    def _canonical(self, market: Market) -> Iterator[BoxConstraint]:
        columns = np.flatnonzero(~market.risky & ~market.assets.isin(self.unless_among))
        if len(columns):
            yield BoxConstraint(
                "A budget of 0",
                "==",
                np.zeros(len(columns)),
                unit=1,
                columns=columns,
                assets=market.assets,
            )


def kept_neutral(mandate: list[Constraint]) -> list[Constraint]:
    """Under a budget of 0 the longs offset the shorts. Cash may too, only if `Bounds` names it."""
    is_neutral = any(isinstance(part, Budget) and part.total == 0 for part in mandate)
    if not is_neutral or any(isinstance(part, _NoCash) for part in mandate):
        return mandate
    named = (
        asset
        for bounds in mandate
        if isinstance(bounds, Bounds)
        for limits in (bounds.lower, bounds.upper)
        if is_labelled(limits)
        for asset in pd.Series(limits, dtype=object).index
    )
    return [*mandate, _NoCash(tuple(named))]
