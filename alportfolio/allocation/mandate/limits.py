"""Where some weights stand against a mandate's limits."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from alportfolio._base.types import Array
from alportfolio.allocation.mandate.canonical import canonical_constraints
from alportfolio.allocation.mandate.constraints import Constraint
from alportfolio.solver.constraints import BoxConstraint, is_budget
from alportfolio.solver.markets.base import Market


def limit_levels(mandate: Iterable[Constraint], market: Market, weights: Array) -> pd.DataFrame:
    """A row for each limit but the budget. Bounds are listed only where they are broken."""
    rows = []
    for limit in canonical_constraints(mandate, market):
        levels = limit.levels(weights)
        broken = limit.excess(weights) > 1e-7
        if isinstance(limit, BoxConstraint):
            items = {
                i: f"Bounds on {limit.assets[limit.columns[i]]}"
                for i in np.flatnonzero(broken).tolist()
            }
        else:
            items = {} if is_budget(limit) else {0: limit.title}
        rows += [
            (name, levels[i] * limit.unit, limit.sense, limit.limits[i] * limit.unit, broken[i])
            for i, name in items.items()
        ]
    table = pd.DataFrame(rows, columns=["constraint", "level", "sense", "limit", "broken"])
    # An ended asset's bound is stated twice.
    table = table[~(table["broken"] & table.duplicated(["constraint", "level", "limit"]))]
    return table.astype({"level": float, "limit": float, "broken": bool}).set_index("constraint")
