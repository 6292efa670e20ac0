"""A standing mandate, restated for the assets on offer and the holdings of one day."""

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import (
    CASH,
    align,
    align_holdings,
    as_labels,
    is_labelled,
    listing,
    without_cash,
)
from alportfolio._base.notices import warn
from alportfolio.allocation.constraints import Bounds, Exposure, Group, TrackingError, Turnover
from alportfolio.allocation.factors import exposures
from alportfolio.allocation.objectives import RiskParity
from alportfolio.errors import DataError


@dataclass(frozen=True)
class Day:
    """`holdings` are of the assets on offer, and None if nobody gave any."""

    universe: pd.Index
    absent: pd.Index
    holdings: pd.Series | None
    # The returns of the assets on offer, up to that day.
    past: pd.DataFrame

    @property
    def invested(self) -> bool:
        return self.holdings is not None and bool(self.holdings.any())

    def on_offer(self, values: Any) -> Any:
        """Values by asset, or by position in the universe, without the absent assets."""
        if not len(self.absent):
            return values
        if np.ndim(values) == 1 and not is_labelled(values) and len(values) == len(self.universe):
            values = dict(zip(self.universe, values, strict=True))
        if not is_labelled(values):
            return values
        if isinstance(values, pd.Series):
            return values.drop(self.absent, errors="ignore")
        return {asset: value for asset, value in values.items() if asset not in self.absent}

    def holding(self, weights: Any, what: str) -> pd.Series:
        """Holdings of the assets on offer, which note the proceeds of selling the others."""
        attrs = dict(getattr(weights, "attrs", {}))
        if is_labelled(weights):
            weights = without_cash(weights, self.universe, str(attrs.pop("cash", [CASH])[0]))
        every = pd.Series(align(weights, self.universe, what, default=0.0), self.universe)
        held = every.drop(self.absent)
        held.attrs = attrs | {"proceeds": attrs.get("proceeds", 0) + abs(every[self.absent].sum())}
        return held


@singledispatch
def restated(part: Any, day: Day) -> Any:
    """A constraint or objective for that day, or None if it does not apply then."""
    return part


@restated.register
def _(limit: Turnover, day: Day) -> Turnover | None:
    if day.holdings is not None:
        return replace(limit, current=day.holdings) if day.invested else None
    if is_labelled(limit.current) and pd.Series(limit.current, dtype=object).empty:
        return None
    return replace(limit, current=day.holding(limit.current, "Turnover: current"))


@restated.register
def _(bounds: Bounds, day: Day) -> Bounds:
    lower, upper = day.on_offer(bounds.lower), day.on_offer(bounds.upper)
    # The weights are shares of what is not frozen, and a cap is a share of all.
    free = 1 - (0 if day.holdings is None else day.holdings.attrs.get("frozen", 0))
    if 0 < free < 1 and upper is not None:
        upper = (pd.Series(upper, dtype=float) if is_labelled(upper) else np.asarray(upper)) / free
        upper = upper.fillna(np.inf) if is_labelled(upper) else upper
    return replace(bounds, lower=lower, upper=upper)


@restated.register
def _(group: Group, day: Day) -> Group | None:
    members = [asset for asset in as_labels(group.assets) if asset not in day.absent]
    if not members and (group.lower or 0) > 0:
        raise DataError(
            f"No asset of the group {group.name or listing(as_labels(group.assets))} is trading."
        )
    return replace(group, assets=members) if members else None


@restated.register
def _(limit: Exposure, day: Day) -> Exposure:
    if limit.factors is None:
        return replace(limit, loadings=day.on_offer(limit.loadings))
    table, name = exposures(day.past, limit.factors), getattr(limit.loadings, "name", None)
    if table.shape[1] > 1 and name not in table:
        raise DataError(f"An Exposure's loadings must be named for one of {listing(table)}.")
    fresh = table.iloc[:, 0] if table.shape[1] == 1 else table[name]
    if name not in (None, fresh.name) or not _are_of_one_size(limit.loadings, fresh):
        warn(
            f"An Exposure's loadings do not look like slopes on {fresh.name}, but the limit is put "
            "on those slopes. To limit the loadings as given, leave out `factors`."
        )
    return replace(limit, loadings=fresh)


def _are_of_one_size(given: Any, fresh: pd.Series) -> bool:
    sizes = pd.Series(given, dtype=float).abs().mean(), fresh.abs().mean()
    return bool(max(sizes) <= 5 * min(sizes))


@restated.register
def _(limit: TrackingError, day: Day) -> TrackingError:
    """The assets on offer share the benchmark's whole weight, cash aside."""
    if not len(day.absent):
        return limit
    given = align_holdings(limit.benchmark, day.universe, "TrackingError: benchmark")
    left = pd.Series(given, day.universe).drop(day.absent)
    if not left.sum():
        raise DataError("No asset of TrackingError's benchmark is trading.")
    return replace(limit, benchmark=left * given.sum() / left.sum())


@restated.register
def _(objective: RiskParity, day: Day) -> RiskParity:
    return replace(objective, budgets=day.on_offer(objective.budgets))
