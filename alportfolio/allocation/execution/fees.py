"""What an account pays on its orders."""

from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import is_labelled
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.mandate.costs import Cost, known_on, payable_tariff
from alportfolio.allocation.mandate.parts import dated_inputs
from alportfolio.allocation.mandate.trading.liquidity import VOLATILITY_ROWS, recent_volatilities
from alportfolio.allocation.mandate.trading.real_costs import Costs, for_account
from alportfolio.models.base import Model
from alportfolio.models.interface import fitted_until, fitted_year, yardstick
from alportfolio.panel.frames import as_frame
from alportfolio.panel.returns import over_last_price
from alportfolio.panel.time.calendar import rows_in_a_year
from alportfolio.panel.time.dates import dates_of
from alportfolio.solver.costs import Tariff
from alportfolio.solver.markets.base import Market

# A shorter table of prices says less of the volatilities than the model does.
_LEAST_ROWS = 21


def fee_tariff(
    fee: PerAsset | Cost,
    model: Model,
    market: Market,
    prices: Any,
    *,
    assets: pd.Index,
    used: Array,
    wealth: float,
) -> Tariff:
    """For the `used` ones among `assets`, which are the model's and then any others held."""
    cash = np.pad(~market.risky, (0, len(assets) - len(market.assets)))
    if not (isinstance(fee, Costs) or dated_inputs(fee)):
        return payable_tariff(fee, assets, "fee", cash=cash).among(used)
    table = as_frame(prices, "prices") if _is_table(prices) else None
    dates = None if table is None else dates_of(table.index)
    known = assets[~cash].union(priced_assets(prices), sort=False)
    fee = known_on(fee, fitted_until(model) if dates is None else dates[-1], known)
    if not isinstance(fee, Costs):
        return payable_tariff(fee, assets, "fee", cash=cash).among(used)
    if wealth <= 0 or not used.any():  # The ticket refuses the first, and has no use for a fee.
        return Tariff()
    volatilities = pd.Series(np.nan, assets[used])
    if fee.impact:
        volatilities = _volatilities(model, market, table, assets[used])
    return payable_tariff(for_account(fee, known, volatilities, wealth), assets[used], "fee")


def priced_assets(prices: Any) -> pd.Index:
    if hasattr(prices, "columns"):
        return pd.Index(prices.columns)
    if not is_labelled(prices):
        return pd.Index([])
    return pd.Series(prices).index.get_level_values(-1).unique()


def _is_table(prices: Any) -> bool:
    return hasattr(prices, "columns") or isinstance(getattr(prices, "index", None), pd.MultiIndex)


def _volatilities(
    model: Model, market: Market, table: pd.DataFrame | None, assets: pd.Index
) -> pd.Series:
    """Those that the portfolio's own costs used; or else the prices', or else the model's."""
    stick = yardstick(model)
    whole = stick.whole if stick.in_percent else 1
    found = pd.Series(np.nan, assets)
    if market.costs.volatilities is not None:
        found = found.fillna(market.costs.volatilities / whole)
    if table is not None and len(table) > _LEAST_ROWS and _is_of_same_period(table, model):
        rows = table.loc[:, table.columns.isin(assets)].iloc[-VOLATILITY_ROWS - 1 :]
        found = found.fillna(recent_volatilities(over_last_price(rows) - 1))
    found = found.fillna(pd.Series(stick.volatilities / whole, model.assets))
    return found.fillna(stick.typical / whole)


def _is_of_same_period(table: pd.DataFrame, model: Model) -> bool:
    dates = dates_of(table.index)
    year = fitted_year(model)
    return dates is None or year is None or 0.6 < rows_in_a_year(dates) / year < 1 / 0.6
