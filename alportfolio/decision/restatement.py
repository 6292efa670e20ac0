"""A standing mandate, restated for the assets on offer and the holdings of one day."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, Self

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
from alportfolio.allocation.analysis.factors import exposures
from alportfolio.allocation.mandate.constraints import (
    Bounds,
    Budget,
    Constraint,
    Exposure,
    Group,
    Leverage,
    MaxAssets,
    TrackingError,
    Turnover,
)
from alportfolio.allocation.mandate.objectives import RiskParity
from alportfolio.errors import DataError


@dataclass(frozen=True)
class Day:
    """`holdings` are of the assets on offer, and None if nobody gave any."""

    universe: pd.Index
    absent: pd.Index
    holdings: pd.Series | None
    # The returns of the assets on offer, up to that day.
    past: pd.DataFrame
    # In a backtest: the assets on offer that have no price at the close.
    halted: tuple[Hashable, ...] = ()

    @property
    def invested(self) -> bool:
        return self.holdings is not None and bool(self.holdings.any())

    @property
    def frozen(self) -> dict[Hashable, float]:
        """A backtest's holdings that cannot be traded, as shares of the whole wealth."""
        return {} if self.holdings is None else self.holdings.attrs.get("frozen_weights", {})

    @property
    def free(self) -> float:
        """The share of the wealth that the day's weights are fractions of."""
        free = 1 - (0 if self.holdings is None else self.holdings.attrs.get("frozen", 0))
        return min(float(free), 1) if free > 1e-9 else 1.0

    def left_of(self, limit: float | None, used: float) -> Any:
        """A limit on the whole wealth, of which frozen holdings have `used` some."""
        return (limit - used) / self.free if self.frozen and limit is not None else limit

    def ignoring_frozen(self) -> Self:
        assert self.holdings is not None
        holdings = self.holdings.copy()
        holdings.attrs["frozen_weights"] = {}
        return replace(self, holdings=holdings, halted=())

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
        held.attrs["invested"] = float(held.sum())
        return held


def insisted_on(constraints: Iterable[Constraint]) -> list[Hashable]:
    """The assets that are named with a bound that rules out a weight of 0."""
    return [
        asset
        for bounds in constraints
        if isinstance(bounds, Bounds)
        for limits, sign in ((bounds.lower, 1), (bounds.upper, -1))
        if is_labelled(limits)
        for asset, weight in pd.Series(limits, dtype=float).items()
        if sign * weight > 0
    ]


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
    lower = day.on_offer(bounds.lower)
    upper = day.on_offer(bounds.upper)
    if day.free < 1:
        lower = _over(lower, day.free, -np.inf) if day.frozen else lower
        upper = _over(upper, day.free, np.inf)
    return replace(bounds, lower=lower, upper=upper)


def _over(limits: Any, share: float, unlimited: float) -> Any:
    if is_labelled(limits):
        return pd.Series(limits, dtype=float).fillna(unlimited) / share
    return None if limits is None else np.asarray(limits) / share


@restated.register
def _(budget: Budget, day: Day) -> Budget:
    total = day.left_of(budget.total, sum(day.frozen.values()))
    # Sizes outside this range are refused.
    return Budget(float(np.clip(total, -100, 100)) * (abs(total) >= 0.01)) if day.frozen else budget


@restated.register
def _(leverage: Leverage, day: Day) -> Leverage:
    return Leverage(max(day.left_of(leverage.limit, sum(map(abs, day.frozen.values()))), 0))


@restated.register
def _(limit: MaxAssets, day: Day) -> MaxAssets:
    return replace(limit, count=max(limit.count - len(day.frozen), 1))


@restated.register
def _(group: Group, day: Day) -> Group | None:
    members = [asset for asset in as_labels(group.assets) if asset not in day.absent]
    used = sum(day.frozen.get(asset, 0) for asset in as_labels(group.assets))
    if not members and not used and (group.lower or 0) > 0:
        raise DataError(
            f"No asset of the group {group.name or listing(as_labels(group.assets))} is trading."
        )
    if group.upper is not None and group.upper >= 0:  # Drift may have filled more than the cap.
        used = min(used, group.upper)
    lower = day.left_of(group.lower, used)
    upper = day.left_of(group.upper, used)
    return replace(group, assets=members, lower=lower, upper=upper) if members else None


@restated.register
def _(limit: Exposure, day: Day) -> Exposure:
    if day.frozen:
        given = limit.loadings
        loadings = pd.Series(given, None if is_labelled(given) else day.universe)
        used = sum(weight * loadings.get(asset, 0) for asset, weight in day.frozen.items())
        lower = day.left_of(limit.lower, used)
        upper = day.left_of(limit.upper, used)
        limit = replace(limit, lower=lower, upper=upper)
    if limit.factors is None:
        return replace(limit, loadings=day.on_offer(limit.loadings))
    table = exposures(day.past, limit.factors)
    name = getattr(limit.loadings, "name", None)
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
