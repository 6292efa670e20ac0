"""A portfolio's orders: the account's labels and prices, and the limits that rounding breaks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.labels import CASH, align, is_labelled, listing, suggestion
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.execution.fees import fee_tariff, priced_assets
from alportfolio.allocation.execution.orders import Limits, Orders, Ticket
from alportfolio.allocation.mandate.constraints import Constraint
from alportfolio.allocation.mandate.costs import Cost
from alportfolio.allocation.mandate.limits import limit_levels
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.panel.quotes import latest_prices
from alportfolio.solver.markets.base import Market


def orders_for(
    market: Market,
    weights: Array,
    bounds: Limits,
    mandate: Sequence[Constraint] | None,
    *,
    model: Model,
    prices: PerAsset,
    cash: float,
    holdings: PerAsset | None,
    fee: PerAsset | Cost,
    min_trade: float,
    lot: PerAsset,
    sell: bool,
) -> Orders:
    """`mandate` is None for weights that did not come from the optimiser."""
    cash = arguments.number("cash", cash)
    if weights[market.risky].sum() > 1 + 1e-7:
        raise DataError("These weights need borrowed money, and orders never overspend.")
    holdings = _share_counts({} if holdings is None else holdings)
    assets = market.assets.append(_outside(holdings, market.assets, prices))
    extra = (0, len(assets) - len(weights))
    targets = np.pad(weights, extra)
    low = np.pad(bounds[0], extra)
    high = np.pad(bounds[1], extra)
    held = align(holdings, assets, "holdings", default=0.0)
    used = np.pad(market.risky, extra, constant_values=True) & ((targets != 0) | (held != 0))
    quotes = latest_prices(prices, assets, used)
    worthless = (quotes == 0) & (targets[used] == 0)
    used[used] = ~worthless
    quotes = quotes[~worthless]
    if (quotes <= 0).any():
        raise DataError(f"The price of {listing(assets[used][quotes <= 0])} must be positive.")
    lots = align(lot, assets, "lot", default=1.0, scalar=True)[used]
    arguments.number("lot", lots.min(initial=1), 1e-8)
    wealth = cash + float(held[used] @ quotes)
    ticket = Ticket(
        prices=quotes,
        held=held[used],
        cash=cash,
        tariff=fee_tariff(fee, model, market, prices, assets=assets, used=used, wealth=wealth),
        lots=lots,
        min_trade=arguments.number("min_trade", min_trade, 0),
    )
    units.check_amount("min_trade", min_trade, ticket.wealth)
    reachable = targets[used] if sell else ticket.by_purchases(targets[used])
    ticket.fill(reachable, (low[used], high[used]), sell=sell)
    table = ticket.table(assets[used], targets[used])
    traded = float(np.abs(ticket.orders) @ quotes)
    after = table["weight"].reindex(market.assets, fill_value=0.0).to_numpy(copy=True)
    after[~market.risky] = weights.sum() - after.sum()
    if (gap := np.abs(table["weight"] - reachable).sum()) > 0.1:
        warn(
            f"The orders leave the weights {gap:.0%} from their targets in all. The account is "
            "small for these prices, lots or this minimum trade."
        )
    kept = table.index[table["weight"] != 0].difference(market.assets)
    if not sell and mandate is not None and len(kept):
        warn(f"{listing(kept)} is kept, but is not in the model, so no limit or risk counts it.")
    broken = _broken(
        mandate, market, after, "After rounding to orders" if sell else "Without sales"
    )
    return Orders(
        table=table,
        cash=float(ticket.left),
        turnover=traded / ticket.wealth,
        fees=ticket.fees(),
        broken=broken,
    )


def _share_counts(holdings: PerAsset) -> PerAsset:
    """From share counts, or the table of `read_holdings`."""
    if not isinstance(holdings, pd.DataFrame):
        return holdings
    if "shares" not in holdings:
        raise DataError("holdings must be share counts, and this table has no column of shares.")
    return holdings["shares"].drop(CASH, errors="ignore")


def _outside(holdings: PerAsset, assets: pd.Index, prices: PerAsset) -> pd.Index:
    """Holdings that the model does not have. A price shows that such a label is no slip."""
    if not is_labelled(holdings):
        return assets[:0]
    counts = pd.Series(holdings, dtype=object)
    outside = counts.index[~counts.index.isin(assets)].unique()
    for name in outside.difference(priced_assets(prices)):
        raise DataError(
            f"holdings: {name!r} is not in the model, and has no price to sell it at. "
            f"{suggestion(name, assets)}"
        )
    return outside if len(outside) else assets[:0]


def _broken(
    mandate: Sequence[Constraint] | None, market: Market, weights: Array, cause: str
) -> pd.DataFrame:
    levels = limit_levels(mandate or (), market, weights)
    broken = levels[levels.pop("broken") & (mandate is not None)]
    if len(broken):
        told = (
            f"{name} is {x:.6g}, against {limit:.6g}" for name, x, _, limit in broken.itertuples()
        )
        warn(f"{cause}, {len(broken)} limit(s) are broken: {listing(told, 4)}.")
    return broken
