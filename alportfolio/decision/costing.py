"""A strategy's cost and its limits on trades, restated for the account on one day."""

from dataclasses import dataclass, replace

import pandas as pd

from alportfolio._base.slips import Checked
from alportfolio._base.types import PerAsset
from alportfolio.allocation.mandate.costs import Cost, TradingCosts
from alportfolio.allocation.mandate.trading.liquidity import labelled, recent_volatilities
from alportfolio.allocation.mandate.trading.real_costs import Costs, for_account, with_every_asset
from alportfolio.allocation.mandate.trading.trade_limits import NoSales, VolumeLimit
from alportfolio.decision.context import Context, Holdings
from alportfolio.decision.restatement import restated
from alportfolio.solver.costs import Charge, OnTrades


def restated_costs(
    cost: PerAsset | Cost | None, periods: float, context: Context
) -> TradingCosts | None:
    """A first purchase has to be made anyway, so its spread is left out. Its impact counts."""
    cost = context.at(cost)
    if isinstance(cost, Costs):
        cost = _for_today(cost, context)
    if cost is not None and context.holdings is not None and context.invested:
        return TradingCosts(context.holdings.weights, context.on_offer(cost), periods=periods)
    if isinstance(cost, Costs):
        return TradingCosts({}, replace(cost, spread=0), periods=periods)
    return TradingCosts({}, _OfHolding(cost), periods=periods) if isinstance(cost, Cost) else None


def _for_today(costs: Costs, context: Context) -> Costs:
    if not context.wealth:
        costs = replace(costs, impact=0)
    # Without rows, as under stated assumptions, the model fills these in.
    volatilities = pd.Series(float("nan"), context.past.assets)
    if costs.impact and len(context.past) > 1:
        volatilities = recent_volatilities(context.past.returns)
    value = None if costs.value is None else _free_value(costs.value, context)
    return for_account(costs, context.universe, volatilities, value)


def _free_value(first: float, context: Context) -> float:
    """The money that the decision's weights are shares of."""
    return Checked(first * context.wealth * context.free)


@dataclass(frozen=True)
class _OfHolding(Cost):
    cost: Cost

    def charges(self, assets: pd.Index) -> list[Charge]:
        return [charge for charge in self.cost.charges(assets) if not isinstance(charge, OnTrades)]


@restated.register
def _(limit: VolumeLimit, context: Context) -> VolumeLimit | None:
    if not context.wealth:
        return None
    offered = context.past.assets
    volumes = labelled(limit.volumes, context.universe, "VolumeLimit: volumes")
    return replace(
        limit,
        volumes=with_every_asset(volumes, offered),
        value=_free_value(limit.value, context),
        current=_current(limit.current, context, "VolumeLimit: current"),
    )


@restated.register
def _(limit: NoSales, context: Context) -> NoSales:
    return replace(limit, current=_current(limit.current, context, "NoSales: current"))


def _current(given: PerAsset | None, context: Context, what: str) -> pd.Series:
    """The holdings if there are any, and otherwise the constraint's own weights."""
    if context.holdings is not None:
        return context.holdings.weights
    weights = {} if given is None else given
    return Holdings.given(weights, context.universe, context.status.offered, what).weights
