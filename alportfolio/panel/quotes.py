"""The prices at which to trade today."""

from typing import Any

import pandas as pd

from alportfolio._base.labels import align, is_labelled, listing, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.panel.frames import as_frame
from alportfolio.panel.quality import find_faults
from alportfolio.panel.returns import over_last_price

_RECENT_ROWS = 40


def latest_prices(prices: Any, assets: pd.Index, used: Array) -> Array:
    """For the assets in use: from one price each, or from the last row of a table."""
    stacked = isinstance(getattr(prices, "index", None), pd.MultiIndex)
    if stacked or hasattr(prices, "columns"):
        table = as_frame(prices, "prices").iloc[-_RECENT_ROWS:]
        prices = _last_row(table.loc[:, table.columns.isin(assets[used])])
    if is_labelled(prices):
        series = pd.Series(prices)
        return align(series[series.index.isin(assets[used])], assets[used], "prices")
    return align(prices, assets, "prices")[used]


def _last_row(table: pd.DataFrame) -> pd.Series:
    last = table.iloc[-1].mask(table.ffill().iloc[-1] == 0, 0)
    if last.isna().any():
        raise DataError(
            f"prices: {listing(table.columns[last.isna()])} has no price on "
            f"{when(table.index[-1])}. Give one, or pass prices.ffill() to trade at the last known."
        )
    if len(table) > 1 and table.shape[1]:
        returns = over_last_price(table) - 1
        doubtful = [
            f"{table.columns[fault.column]} {fault.text}"
            for fault in find_faults(returns)
            # A jump that was undone since leaves the last price right.
            if (
                fault.rows[-1] == len(returns) - 1
                if fault.kind == "stale"
                else len(fault.rows) == 1
            )
        ]
        if doubtful:
            warn(f"The orders rest on prices that look wrong: {listing(doubtful, 3)}. Check them.")
    return last
