"""A standing mandate, restated for the assets on offer and the holdings of one day."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.arguments import altered
from alportfolio._base.findings import StrayAssets
from alportfolio._base.labels import (
    align_holdings,
    as_labels,
    is_labelled,
    listing,
    when,
)
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.allocation.analysis.factors import exposures
from alportfolio.allocation.mandate.active import ActiveBounds, ActiveGroup
from alportfolio.allocation.mandate.benchmarks import WHAT, IndexReturns, warn_of_shared
from alportfolio.allocation.mandate.constraints import (
    Bounds,
    Budget,
    Constraint,
    Exposure,
    Group,
    Leverage,
    MaxAssets,
    MinPosition,
    Turnover,
    Untradable,
)
from alportfolio.allocation.mandate.neutral import kept_neutral
from alportfolio.allocation.mandate.objectives import MaxRatio, MinRisk
from alportfolio.allocation.mandate.risk_limits import RiskLimit, TrackingError
from alportfolio.allocation.mandate.risks import Active
from alportfolio.allocation.mandate.rules import HierarchicalRiskParity, RiskParity
from alportfolio.decision.context import Context, Holdings
from alportfolio.errors import DataError
from alportfolio.panel.history import History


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


def restated_mandate(constraints: Iterable[Constraint], context: Context) -> list[Constraint]:
    """With the frozen holdings counted, and each halted asset pinned to its weight."""
    given = kept_neutral(list(constraints))
    # A frozen short leaves more than the whole wealth to invest.
    if sum(context.frozen.values()) < 0 and not any(isinstance(c, Budget) for c in given):
        given.append(Budget())
    mandate = [restated(constraint, context) for constraint in given]
    holdings = context.holdings
    if context.barred:
        mandate.append(Untradable(pd.Series(0.0, context.barred), "Outside the universe"))
    if holdings is not None and holdings.halted:
        mandate.append(Untradable(holdings.weights.reindex(holdings.halted)))
    return [constraint for constraint in mandate if constraint is not None]


def _left_of(context: Context, limit: float | None, used: float) -> Any:
    """A limit on the whole wealth, of which frozen holdings have `used` some."""
    return (limit - used) / context.free if context.frozen and limit is not None else limit


@singledispatch
def restated(part: Any, context: Context) -> Any:
    """A constraint or objective for that date, or None if it does not apply then.

    One that names assets, or limits the whole wealth, registers its own rule.
    """
    return part


@restated.register
def _(limit: Turnover, context: Context) -> Turnover | None:
    """From the holdings, if there are any. Reinvesting the proceeds of a forced sale is free."""
    holdings = context.holdings
    if holdings is None:
        if is_labelled(limit.current) and not len(pd.Series(limit.current, dtype=object)):
            return None
        holdings = Holdings.given(
            limit.current, context.universe, context.status.offered, "Turnover: current"
        )
    elif not context.invested:
        return None
    return replace(limit, current=holdings.weights, limit=limit.limit + holdings.proceeds)


@restated.register
def _(bounds: Bounds, context: Context) -> Bounds:
    lower = context.on_offer(bounds.lower)
    upper = context.on_offer(bounds.upper)
    if context.free < 1:
        lower = _over(lower, context.free, -np.inf) if context.frozen else lower
        upper = _over(upper, context.free, np.inf)
    return replace(bounds, lower=lower, upper=upper)


def _over(limits: Any, share: float, unlimited: float) -> Any:
    if is_labelled(limits):
        return pd.Series(limits, dtype=float).fillna(unlimited) / share
    return None if limits is None else np.asarray(limits) / share


@restated.register
def _(budget: Budget, context: Context) -> Budget:
    total = _left_of(context, budget.total, sum(context.frozen.values()))
    # Sizes outside this range are refused.
    return (
        Budget(float(np.clip(total, -100, 100)) * (abs(total) >= 0.01))
        if context.frozen
        else budget
    )


@restated.register
def _(leverage: Leverage, context: Context) -> Leverage:
    return Leverage(
        max(_left_of(context, leverage.limit, sum(map(abs, context.frozen.values()))), 0)
    )


@restated.register
def _(limit: MaxAssets, context: Context) -> MaxAssets:
    return replace(limit, count=max(limit.count - len(context.frozen), 1))


@restated.register
def _(limit: MinPosition, context: Context) -> MinPosition:
    return replace(limit, size=limit.size / context.free)


@restated.register
def _(group: Group, context: Context) -> Group | None:
    members = [asset for asset in as_labels(group.assets) if asset not in context.absent]
    used = sum(context.frozen.get(asset, 0) for asset in as_labels(group.assets))
    if not members and not used and (group.lower or 0) > 0:
        raise DataError(
            f"No asset of the group {group.name or listing(as_labels(group.assets))} is trading."
        )
    if group.upper is not None and group.upper >= 0:  # Drift may have filled more than the cap.
        used = min(used, group.upper)
    lower = _left_of(context, group.lower, used)
    upper = _left_of(context, group.upper, used)
    return replace(group, assets=members, lower=lower, upper=upper) if members else None


@restated.register
def _(limit: Exposure, context: Context) -> Exposure:
    by_asset: Any
    if limit.factors is None:
        given = limit.loadings
        loadings = context.on_offer(given)
        by_asset = (
            pd.Series(given, None if is_labelled(given) else context.universe)
            if context.frozen
            else {}
        )
    else:
        loadings = _slopes(limit, context.past)
        by_asset = {asset: _slope_before_halt(limit, context, asset) for asset in context.frozen}
        name = getattr(limit.loadings, "name", None)
        if name not in (None, loadings.name) or not _are_of_one_size(limit.loadings, loadings):
            warn(
                f"An Exposure's loadings do not look like slopes on {loadings.name}, but the limit "
                "is put on those slopes. To limit the loadings as given, leave out `factors`."
            )
    if limit.benchmark is not None:
        return replace(_relative(limit, context, by_asset), loadings=loadings)
    used = sum(weight * by_asset.get(asset, 0) for asset, weight in context.frozen.items())
    lower = _left_of(context, limit.lower, used)
    upper = _left_of(context, limit.upper, used)
    return replace(limit, loadings=loadings, lower=lower, upper=upper)


def _slopes(limit: Exposure, history: History) -> pd.Series:
    assert limit.factors is not None
    table = exposures(history.table(), limit.factors)
    name = getattr(limit.loadings, "name", None)
    if table.shape[1] == 1:
        return table.iloc[:, 0]
    if name not in table:
        raise DataError(f"An Exposure's loadings must be named for one of {listing(table)}.")
    return table[name]


def _slope_before_halt(limit: Exposure, context: Context, asset: Hashable) -> float:
    """On a window of the same length that ends with the asset's last move."""
    own = context.history.columns(context.universe.get_indexer(pd.Index([asset])))
    end = np.flatnonzero(np.abs(own.returns.to_numpy()[:, 0]) > 0)[-1] + 1
    return float(_slopes(limit, own.rows(slice(max(end - len(context.past), 0), end))).iloc[0])


def _are_of_one_size(given: Any, fresh: pd.Series) -> bool:
    sizes = pd.Series(given, dtype=float).abs().mean(), fresh.abs().mean()
    return bool(max(sizes) <= 5 * min(sizes))


def _benchmark_on_offer(benchmark: Any, context: Context, user: str) -> Any:
    """The assets on offer share the benchmark's whole weight, cash aside."""
    if isinstance(benchmark, IndexReturns) or not len(context.absent):
        return benchmark
    known = context.restated_benchmarks
    if id(benchmark) not in known:
        known[id(benchmark)] = benchmark, _shared_out(benchmark, context, user)
    return known[id(benchmark)][1]


def _shared_out(
    benchmark: Any, context: Context, user: str, kept: Array | None = None
) -> pd.Series:
    """Among the assets that are `kept`: by default, those on offer."""
    given = align_holdings(benchmark, context.universe, f"{user}: benchmark")
    status = context.status
    assets = context.past.assets if kept is None else context.universe[kept]
    kept = status.offered if kept is None else kept
    left = pd.Series(given[kept], assets)
    if not given[~kept].any():
        return left
    if not left.sum():
        raise DataError(f"No asset of {user}'s benchmark is trading.")
    is_priced = context.history.returns.iloc[-1].notna().to_numpy()
    is_lost = (given != 0) & ~kept
    if (unseen := is_lost & is_priced & ~status.gone).any():
        message = (
            f"{WHAT} has {given[unseen].sum():.2%} in {listing(context.universe[unseen])}, which "
            f"on {when(context.as_of)} has too few returns to be offered. The other members stand "
            "in for it, so the active risk and weights are larger than those reported."
        )
        warn(StrayAssets(message, what=f"{WHAT}'s young members"))
    if not context.in_backtest and (unpriced := is_lost & ~unseen).any():
        warn_of_shared(context.universe[unpriced], given[unpriced].sum())
    return left * given.sum() / left.sum()


@restated.register(TrackingError)
@restated.register(Active)
def _(part: Any, context: Context) -> Any:
    benchmark = _benchmark_on_offer(part.benchmark, context, type(part).__name__)
    return part if benchmark is part.benchmark else altered(part, benchmark=benchmark)


@restated.register(RiskLimit)
@restated.register(MinRisk)
@restated.register(MaxRatio)
@restated.register(HierarchicalRiskParity)
def _(part: Any, context: Context) -> Any:
    risk = restated(part.risk, context)
    return part if risk is part.risk else replace(part, risk=risk)


def _benchmark_beside_frozen(benchmark: Any, context: Context, user: str) -> tuple[Any, Any]:
    """The benchmark as shares of the free wealth, and the frozen holdings' own active weights."""
    if not context.frozen:
        return _benchmark_on_offer(benchmark, context, user), {}
    frozen = pd.Series(context.frozen, dtype=float)
    kept = context.status.offered | context.universe.isin(frozen.index)
    whole = _shared_out(benchmark, context, user, kept)
    return whole.drop(frozen.index) / context.free, frozen - whole[frozen.index]


def _relative(limit: Any, context: Context, loadings: Any) -> Any:
    """`loadings` are how much of each frozen holding's active weight counts in the limit."""
    benchmark, actives = _benchmark_beside_frozen(limit.benchmark, context, type(limit).__name__)
    used = sum(active * loadings.get(asset, 0) for asset, active in actives.items())
    return altered(
        limit,
        benchmark=benchmark,
        lower=_left_of(context, limit.lower, used),
        upper=_left_of(context, limit.upper, used),
    )


@restated.register
def _(group: ActiveGroup, context: Context) -> ActiveGroup | None:
    counted = dict.fromkeys(as_labels(group.assets), 1)
    members = tuple(asset for asset in counted if asset not in context.absent)
    return altered(_relative(group, context, counted), assets=members) if members else None


@restated.register
def _(bounds: ActiveBounds, context: Context) -> ActiveBounds:
    return altered(
        bounds,
        benchmark=_benchmark_beside_frozen(bounds.benchmark, context, "ActiveBounds")[0],
        lower=_over(context.on_offer(bounds.lower), context.free, -np.inf),
        upper=_over(context.on_offer(bounds.upper), context.free, np.inf),
    )


@restated.register
def _(objective: RiskParity, context: Context) -> RiskParity:
    return replace(objective, budgets=context.on_offer(objective.budgets))
