"""A strategy's cost, restated for the assets on offer and the holdings of one day."""

from dataclasses import dataclass

import pandas as pd

from alportfolio._base.types import PerAsset
from alportfolio.allocation.mandate.costs import Cost, TradingCosts
from alportfolio.decision.context import Context
from alportfolio.solver.costs import Charge, OnTrades


def restated_costs(
    cost: PerAsset | Cost | None, periods: float, context: Context
) -> TradingCosts | None:
    """A first purchase has to be made anyway, so only the costs of holding bear on it."""
    if cost is not None and context.holdings is not None and context.invested:
        return TradingCosts(context.holdings.weights, context.on_offer(cost), periods=periods)
    return TradingCosts({}, _OfHolding(cost), periods=periods) if isinstance(cost, Cost) else None


@dataclass(frozen=True)
class _OfHolding(Cost):
    cost: Cost

    def charges(self, assets: pd.Index) -> list[Charge]:
        return [charge for charge in self.cost.charges(assets) if not isinstance(charge, OnTrades)]
