"""Inputs that change by date, and the row of one that is known on a given day."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import StaleInput, StrayAssets, UnnamedAssets
from alportfolio._base.labels import CASH, listing, require_unique, snapshot, suggestion, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.panel.time.dates import as_dates, dates_of

# A row is stale after twice the table's usual gap, and this many days for holidays.
_DAYS_OF_GRACE = 7
# A table of one row has no usual gap.
_LIFE_OF_ONE_ROW = 400


class RowRules(NamedTuple):
    """How the rows of a table by date and asset are read."""

    # What an empty cell leads to, if that deserves a warning.
    if_blank: str = ""
    # The same for an asset without any column, which may be spelt in another way.
    if_unnamed: str = ""
    # Whether a row is a portfolio, whose known assets share the weight of the unknown ones.
    are_weights: bool = False
    # Whether an empty cell takes the asset's last value, as a missing day's volume does.
    carries: bool = False


_PLAIN = RowRules()


@dataclass(frozen=True, eq=False)
class Dated:
    """A frame by date and asset, or a Series by date. Build one with `by_date` or `rate_by_date`.

    Its dates are unique and in order, and its cells are floats. `what` names it in messages.
    """

    table: Any
    what: str
    rules: RowRules = _PLAIN
    # Whether its last row holds for good, as in a list of spells.
    is_lasting: bool = False

    def __repr__(self) -> str:
        first, last = map(when, self.table.index[[0, -1]])
        return f"<{len(self.table)} rows from {first} to {last}>"

    def rows_on(self, dates: pd.DatetimeIndex) -> Array:
        """The position of the last row that is dated no later than each of these dates."""
        rows = self.table.index.searchsorted(dates, side="right") - 1
        if len(rows) and rows.min() < 0:
            raise DataError(
                f"{self.what} starts on {when(self.table.index[0])}, but is needed from "
                f"{when(dates.min())}. Give earlier rows, or start later."
            )
        ages = (dates.to_numpy() - self.table.index.to_numpy()[rows]) / np.timedelta64(1, "D")
        if (stale := np.flatnonzero(ages > self._life)).size:
            first = stale[0]
            message = (
                f"{self.what} has gone stale: on {when(dates[first])} its latest row is that of "
                f"{when(self.table.index[rows[first]])}, which is used."
            )
            warn(StaleInput(message, what=self.what))
        return np.asarray(rows)

    def on(self, date: pd.Timestamp, assets: pd.Index, used: Array | None = None) -> Any:
        """A number, or a Series of those `assets` that have a value. `used` marks which matter."""
        place = int(self.rows_on(pd.DatetimeIndex([date]))[0])
        if isinstance(self.table, pd.Series):
            return float(self._cells[place])
        row = self._cells[place]
        names = self.table.columns
        columns = np.arange(len(names)) if names.equals(assets) else names.get_indexer(assets)
        is_named = columns >= 0
        if not is_named.any():
            hint = suggestion(names[0], assets)
            raise DataError(f"{self.what}: unknown asset {names[0]!r}. {hint}")
        values = np.where(is_named, row[columns], np.nan)
        is_given = ~np.isnan(values)
        is_blank = is_named & ~is_given & (True if used is None else used)
        if self.rules.if_blank and is_blank.any():
            warn(
                f"{self.what} has no value for {listing(assets[is_blank])} on "
                f"{when(self.table.index[place])}, so {self.rules.if_blank}."
            )
        if self.rules.if_unnamed and not is_named.all():
            unnamed = listing(assets[~is_named])
            words = f"{self.what} never names {unnamed}, so {self.rules.if_unnamed}."
            warn(UnnamedAssets(words, what=self.what))
        known = pd.Series(values[is_given], assets if is_given.all() else assets[is_given])
        is_stray = np.abs(row) > 0
        is_stray[columns[is_named]] = False
        if not is_stray.any():
            return known
        unknown = pd.Series(row[is_stray], names[is_stray])
        is_cash = unknown.index.astype(str).str.lower() == CASH
        return self._without(unknown[~is_cash], known, self.table.index[place])

    @cached_property
    def _cells(self) -> Array:
        return np.asarray(self.table, dtype=float)

    def _without(self, unknown: pd.Series, known: pd.Series, date: Hashable) -> pd.Series:
        """An index has members that the prices lack, so they are no error."""
        if unknown.empty:
            return known
        words = f"{self.what} names {listing(unknown.index)}, of which there are no returns"
        if not self.rules.are_weights:
            warn(StrayAssets(f"{words}. That is left out.", what=self.what))
            return known
        if not known.sum() > 0:
            raise DataError(f"{words}, and on {when(date)} nothing else.")
        message = (
            f"{words}. On {when(date)} that is {unknown.sum():.2%} of the weight, which the others "
            "share."
        )
        warn(StrayAssets(message, what=self.what))
        return known * (1 + unknown.sum() / known.sum())

    @cached_property
    def _life(self) -> float:
        """The days for which a row is fresh."""
        if self.is_lasting:
            return np.inf
        gaps = np.diff(self.table.index.to_numpy()) / np.timedelta64(1, "D")
        if not len(gaps):
            return _LIFE_OF_ONE_ROW
        short, long = np.quantile(gaps, [0.25, 0.75], method="nearest")
        # A table that has a row only for each change may rest for long.
        is_regular = long <= 2 * short + 3
        return float(2 * (long if is_regular else gaps.max()) + _DAYS_OF_GRACE)


def by_date(values: Any, what: str, rules: RowRules = _PLAIN) -> Any:
    """Values by asset as a `Dated`, if they are a table with dates; otherwise a copy of them.

    The table has a column for each asset, or is a Series whose index has dates and assets.
    """
    if isinstance(values, pd.Series) and values.index.nlevels == 2:
        require_unique(values.index, what)
        has_dates_first = as_dates(values.index.unique(0), what) is not None
        values = values.unstack(1 if has_dates_first else 0)
    if not isinstance(values, pd.DataFrame) or (table := _in_order(values, what)) is None:
        return snapshot(values)
    require_unique(table.columns, what)
    return Dated(table.ffill() if rules.carries else table, what, rules)


def rate_by_date(rate: Any, what: str) -> Any:
    """A `Dated` for a Series or single column with dates; otherwise the rate as it is."""
    is_column = isinstance(rate, pd.DataFrame) and rate.shape[1] == 1
    series = rate.iloc[:, 0] if is_column else rate
    if not isinstance(series, pd.Series) or series.index.nlevels > 1:
        return rate
    table = _in_order(series, what)
    return rate if table is None else Dated(table, what)


def checked_rate_by_date(rate: Any, what: str) -> Any:
    """As `rate_by_date`, but anything else must be a number."""
    given = rate_by_date(rate, what)
    if not isinstance(given, Dated):
        arguments.number(what, given)
    return given


def _in_order(given: Any, what: str) -> Any:
    """As floats by date, without its empty rows; or None if it has no dates."""
    labels = as_dates(given.index, what)
    if labels is None:
        return None
    try:
        table = given.astype(float).set_axis(known_dates(labels, what))
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{what} must hold numbers, with a row for each date and a column for each asset "
            f"({error}). For a long table, use set_index([date, asset])[value]."
        ) from None
    table = table.dropna(how="all").sort_index()
    if table.ndim == 1 and np.isinf(table).any():
        raise DataError(f"{what} must hold finite numbers.")
    if table.empty:
        raise DataError(f"{what} has no values.")
    if len(repeated := table.index[table.index.duplicated()]):
        raise DataError(f"{what} has several rows for {when(repeated[0])}. Keep one of them.")
    return table


def known_dates(labels: pd.Index, what: str) -> pd.DatetimeIndex:
    """When each row is known: for a period, such as a month, that is its last day."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp(how="end").normalize()
    dates = dates_of(labels)
    if dates is None:
        raise DataError(f"{what} changes by date, so the returns need dates too.")
    return dates


def require_undated(value: Any) -> None:
    if isinstance(value, Dated):
        raise DataError(
            f"{value.what} changes by date, which only a Strategy or walk_forward can follow. "
            "Here, give one date's values."
        )
