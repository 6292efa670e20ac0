"""When a walk-forward test rebalances, and what it may see and trade then."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import as_labels, first_dates
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.panel.listings import silence_limit, standing_still
from alportfolio.panel.time.calendar import known_year, week_code
from alportfolio.panel.time.dates import as_dates, dates_of

Rebalance: TypeAlias = int | str | pd.DateOffset | Iterable[Any]
_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
# An asset is offered to the strategy if it has a return in one of this many last rows.
_RECENT = 5


class Status(NamedTuple):
    """Which assets are what, at a rebalancing."""

    # Without a price at the last close, so that it cannot be traded.
    halted: Array
    # Delisted, or worth nothing.
    gone: Array
    offered: Array
    # With enough returns, one of them of late. Fixed weights may still count on these.
    recent: Array


@dataclass(frozen=True, eq=False)
class Schedule:
    """`returns` are as the caller gave them, and `moves` are simple ones with 0 in each gap."""

    returns: pd.DataFrame
    moves: Array
    window: int
    expanding: bool
    min_history: int
    starts: tuple[int, ...]
    # Whether an asset is kept back until its price has moved, as a fit needs.
    needs_moves: bool = False
    # Whether half of a window's rows will do, where that is less than `min_history`.
    at_most_half: bool = False

    def spans(self) -> list[tuple[int, int]]:
        """The rows over which each choice of weights is held."""
        return list(pairwise([*self.starts, len(self.returns)]))

    def past(self, start: int, assets: Array) -> pd.DataFrame:
        """The rows of the window before `start`."""
        rows = self.returns.iloc[self._first(start) : start]
        return (rows if assets.all() else rows.loc[:, assets]).copy()

    def needed(self, start: int) -> int:
        """The returns that an asset must have in that window."""
        half = (start - self._first(start) + 1) // 2
        return min(self.min_history, half) if self.at_most_half else self.min_history

    def counts(self, start: int) -> Array:
        """Each asset's number of returns in that window, but for those of a price carried along."""
        return self._priced[self._first(start) : start].sum(axis=0)

    def status(self, start: int) -> Status:
        """Only whether a silent asset ever trades again comes from later rows.

        A holder knows a delisting from a halt at the time, but a table of returns does not say.
        """
        if start not in self._statuses:
            self._statuses[start] = self._status(start)
        return self._statuses[start]

    @cached_property
    def _statuses(self) -> dict[int, Status]:
        return {}

    def _status(self, start: int) -> Status:
        seen = self._seen
        first = self._first(start)
        week = max(start - self._limit, 0)
        # A short run of rows without any return is a holiday, not a halt of everything.
        open_rows = np.flatnonzero(seen[week:start].any(axis=1))
        close = week + open_rows[-1] if len(open_rows) else start - 1
        listed = self._first_rows < start
        silent = listed & ~seen[week:start].any(axis=0)
        carried = self._still[1][start - 1]
        gone = silent & (self._last_rows < start) | carried & (self._last_moves < start)
        gone |= self._lost_rows < start
        recent = seen[max(start - _RECENT, first) : start].any(axis=0)
        recent &= seen[first:start].sum(axis=0) >= self.needed(start)
        halted = listed & ~self._priced[close] & ~gone
        offered = recent & ~(gone | silent | carried)
        if self.needs_moves:
            offered &= self.moves[first:start].any(axis=0)
        return Status(halted, gone, offered, np.asarray(recent))

    def unpriced(self, start: int, end: int) -> Array:
        """The cells of these rows that have no return, or one of a price carried along."""
        return ~self._priced[start:end]

    def _first(self, start: int) -> int:
        return 0 if self.expanding else start - self.window

    @cached_property
    def _seen(self) -> Array:
        return self.returns.notna().to_numpy()

    @cached_property
    def _still(self) -> tuple[Array, Array]:
        return standing_still(self.returns.to_numpy(), self._limit)

    @cached_property
    def _priced(self) -> Array:
        return self._seen & ~self._still[0]

    @cached_property
    def _limit(self) -> int:
        return silence_limit(known_year(self.returns.index))

    @cached_property
    def _first_rows(self) -> Array:
        return _first_true(self._seen)

    @cached_property
    def _last_rows(self) -> Array:
        return len(self._seen) - 1 - _first_true(self._seen[::-1])

    @cached_property
    def _last_moves(self) -> Array:
        return len(self._seen) - 1 - _first_true(self.moves[::-1] != 0)

    @cached_property
    def _lost_rows(self) -> Array:
        return _first_true(self.moves == -1)


def _first_true(cells: Array) -> Array:
    return np.where(cells.any(axis=0), cells.argmax(axis=0), len(cells))


def rebalancing_rows(index: pd.Index, window: int, rebalance: Rebalance) -> tuple[int, ...]:
    """The first row after the window, then every so many rows, or each period's or date's first."""
    if isinstance(rebalance, Real) or rebalance is None:
        return tuple(range(window, len(index), arguments.whole("rebalance", rebalance)))
    dates = dates_of(index)
    if dates is None:
        raise DataError("Rebalancing by calendar needs dates in the index. Give a number of rows.")
    if isinstance(rebalance, str | pd.offsets.BaseOffset):
        periods = _periods(dates, window, rebalance)
        rows = window + 1 + np.flatnonzero(periods[1:] != periods[:-1])
    else:
        rows = _rows_on(dates, window, rebalance)
    return tuple(np.union1d([window], rows).astype(int).tolist())


def _periods(dates: pd.DatetimeIndex, window: int, frequency: Any) -> Array:
    """A number for the period of each row after the window."""
    if isinstance(frequency, str):
        code = _PERIODS.get(frequency, frequency.removesuffix("E").removesuffix("S"))
        if code in _PERIODS.values():
            return dates[window:].to_period(week_code(dates) if code == "W" else code).asi8
        # pandas once wrote 6M for what is now 6ME.
        frequency += "E" * (frequency[-1:] in "MQY" and not frequency.endswith("E"))
    rows = pd.Series(0, dates[window:].sort_values())
    with suppress(ValueError):
        if pd.tseries.frequencies.to_offset(frequency).n > 0:
            sizes = rows.resample(frequency).size()
            return np.repeat(np.arange(len(sizes)), sizes)
    raise DataError(
        f"rebalance must be a number of rows, a list of dates, a pandas frequency such as '2W' or "
        f"'6MS', or one of {', '.join(map(repr, _PERIODS))}; got {frequency!r}."
    )


def _rows_on(dates: pd.DatetimeIndex, window: int, given: Any) -> Array:
    labels = as_dates(pd.Index(as_labels(given)), "rebalance")
    wanted = None if labels is None else dates_of(labels)
    if wanted is None:
        raise DataError(f"rebalance must hold dates, such as '2021-01-15'; got {given!r:.60}.")
    rows = dates.sort_values().searchsorted(wanted)
    inside = (rows >= window) & (rows < len(dates))
    if not inside.all():
        warn(f"Left out rebalancing dates outside the rows tested: {first_dates(wanted[~inside])}.")
    return rows[inside]
