"""The volumes and volatilities that market impact and limits on trades are measured by."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import AboutInput
from alportfolio._base.labels import align, is_labelled, listing, require_unique, suggestion, when
from alportfolio._base.notices import warn
from alportfolio._base.slips import Rescaled, Unit, numbers_in
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.panel.time.dated import Dated, by_date

# The volatility in market impact is that of the last so many rows, at most.
VOLATILITY_ROWS = 252
_WHAT = "The table of volumes"


@dataclass(frozen=True, eq=False, repr=False)
class DatedVolumes(Dated):
    """An empty cell takes the asset's last volume. The table may have more assets than are used."""

    @cached_property
    def _carried(self) -> Array:
        return np.asarray(self.table.ffill())

    @cached_property
    def _is_carried(self) -> Array:
        return np.asarray(self.table.isna() & ~np.isnan(self._carried))

    def on(self, date: pd.Timestamp, assets: pd.Index, used: Array | None = None) -> pd.Series:
        row = int(self.rows_on(pd.DatetimeIndex([date]))[0])
        volumes = pd.Series(self._carried[row], self.table.columns, copy=True)
        is_carried = self._is_carried[row]
        if is_carried.any():
            wanted = assets if used is None else assets[used]
            if len(names := volumes.index[is_carried].intersection(wanted)):
                message = (
                    f"{self.what} has no volume for {listing(names)} on "
                    f"{when(self.table.index[row])}. The last volume is used in any such gap."
                )
                warn(AboutInput(message, what=self.what))
        return volumes


def checked_volumes(given: Any, *, keep_zeros: bool) -> Any:
    """By asset or by date. Unless zeros are kept, a table's are taken as missing."""
    volumes = by_date(given, _WHAT)
    if isinstance(volumes, DatedVolumes):
        return volumes
    require_not_negative(volumes, "volumes")
    if not isinstance(volumes, Dated):
        return volumes
    table = volumes.table
    return DatedVolumes(table if keep_zeros else table.where(table > 0), _WHAT)


def require_not_negative(values: Any, what: str) -> None:
    """Of one number, values by asset, or an input by date."""
    if isinstance(values, pd.DataFrame):
        raise DataError(f"A table of {what} must have dates in its index, and assets as columns.")
    if not (isinstance(values, Dated) or is_labelled(values) or np.ndim(values)):
        arguments.number(what, values, 0)
        return
    table = values.table if isinstance(values, Dated) else values
    cells = arguments.floats(what, pd.Series(table) if isinstance(table, dict) else table)
    if (cells < 0).any():
        raise DataError(f"{what} cannot be negative; got {np.nanmin(cells):g}.")


def labelled(values: Any, assets: pd.Index, what: str) -> pd.Series:
    """Values by asset, by position or for all alike. Labels may go beyond the `assets`."""
    if not is_labelled(values):
        cells = arguments.floats(what, values)
        is_gap = np.isnan(cells)
        aligned = align(np.where(is_gap, 0, cells), assets, what, scalar=True, infinite=True)
        return pd.Series(np.where(is_gap, np.nan, aligned), assets)
    given = values if isinstance(values, pd.Series) else pd.Series(values, dtype=object)
    series = (
        given if given.dtype == float else pd.Series(arguments.floats(what, given), given.index)
    )
    if series.index.equals(assets):
        return series
    require_unique(series.index, what)
    if len(series) and len(assets) and series.index.get_indexer(assets).max() < 0:
        name = series.index[0]
        raise DataError(f"{what}: unknown asset {name!r}. {suggestion(name, assets)}")
    return series


def values_of(series: pd.Series, assets: pd.Index) -> Array:
    """NaN for the assets that it lacks."""
    return np.asarray(series if series.index.equals(assets) else series.reindex(assets))


def volumes_for_impact(volumes: pd.Series, assets: pd.Index) -> Array:
    """An asset that has none is taken to be as thin as the thinnest that has."""
    own = values_of(volumes, assets)
    is_known = own > 0
    if is_known.all():
        return own
    least = volumes[volumes > 0].min()
    if np.isnan(least):
        raise DataError("Market impact needs volumes, but no asset has one above zero.")
    message = (
        f"There is no volume above zero for {listing(assets[~is_known])}, so its market impact is "
        f"that at the least volume of the other assets, {least:,.0f}."
    )
    warn(AboutInput(message, what="volumes"))
    return np.where(is_known, own, least)


def recent_volatilities(returns: pd.DataFrame) -> pd.Series:
    """Sample standard deviations. An asset with fewer than two returns gets the others' median."""
    rows = returns.to_numpy()[-VOLATILITY_ROWS:]
    has_enough = (~np.isnan(rows)).sum(axis=0) > 1
    if not has_enough.any():
        raise DataError("Market impact needs a volatility, and so at least two earlier returns.")
    volatilities = np.empty(len(has_enough))
    volatilities[has_enough] = np.nanstd(rows[:, has_enough], axis=0, ddof=1)
    volatilities[~has_enough] = np.median(volatilities[has_enough])
    return pd.Series(volatilities, returns.columns)


def check_value(value: float | None, volumes: Any) -> None:
    """Either may have been given in millions, and volumes are often counts of shares."""
    if value is None or volumes is None:
        return
    cells = numbers_in(volumes.table if isinstance(volumes, Dated) else volumes)
    cells = cells[np.isfinite(cells) & (cells > 0)]
    if len(cells):
        typical = float(np.median(cells))
        unit = Unit(
            "an amount of money, in the same unit as the money traded per period",
            "beside the volumes",
            [Rescaled("in millions", 1e-6), Rescaled("beside volumes in millions", 1e6)],
            low=min(1000, 1e-5 * typical),
            high=1e4 * typical,
        )
        unit.check("The account's value", value)
