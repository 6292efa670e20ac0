"""When a walk-forward test rebalances, and what it may see and trade then."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import as_labels, first_dates
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.decision.context import Context, Holdings
from alportfolio.decision.status import Eligibility, Status, TradingRecord
from alportfolio.errors import DataError
from alportfolio.panel.history import History
from alportfolio.panel.time.calendar import week_code
from alportfolio.panel.time.dates import as_dates, dates_of

Rebalance: TypeAlias = int | str | pd.DateOffset | Iterable[Any]
_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
# pandas makes a bin for every period of a frequency, however few rows there are.
_MOST_BINS = 20_000_000


@dataclass(frozen=True, eq=False)
class Schedule:
    """It never changes, so it can be sent to workers while the trades are being made.

    `starts` are the rows from which new weights are held. Each choice sees the `window` rows
    before its start, or all of them if the window is `expanding`.
    """

    history: History
    record: TradingRecord
    window: int
    expanding: bool
    eligibility: Eligibility
    starts: tuple[int, ...]
    # What cash earns on each row, unless that is left to the strategy's decisions.
    cash_rates: Array | None = None

    @property
    def returns(self) -> pd.DataFrame:
        return self.history.returns

    def spans(self) -> list[tuple[int, int]]:
        """The rows over which each choice of weights is held."""
        return list(pairwise([*self.starts, len(self.history)]))

    def first(self, start: int) -> int:
        """The first row of the window before `start`."""
        return 0 if self.expanding else start - self.window

    def status(self, start: int) -> Status:
        return self.record.status(self.first(start), start, self.eligibility)

    def context(
        self, start: int, status: Status, weights: Array | None = None, wealth: float = 0.0
    ) -> Context:
        """For the decision before row `start`, given the account's `weights` and `wealth` then."""
        if not status.offered.any():
            raise DataError("No asset has enough history. Lower min_history, or start later.")
        assets = self.history.assets
        return Context.of(
            self.history.rows(slice(start)),
            status,
            window=None if self.expanding else self.window,
            holdings=None if weights is None else Holdings.in_account(weights, assets, status),
            in_backtest=True,
            cash_rate=None if self.cash_rates is None else float(self.cash_rates[start]),
            wealth=wealth,
        )


def rebalancing_rows(history: History, window: int, rebalance: Rebalance) -> tuple[int, ...]:
    """The first row after the window, then every so many rows, or each period's or date's first."""
    if isinstance(rebalance, Real) or rebalance is None:
        return tuple(range(window, len(history), arguments.whole("rebalance", rebalance)))
    dates = history.dates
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
    offset = _offset(frequency)
    tested = dates[window:].sort_values()
    first = tested[0].normalize()
    length = pd.Timedelta(0)
    with suppress(ValueError, OverflowError):  # Beyond the years that pandas has.
        length = (first + offset + offset) - (first + offset)
    if not pd.Timedelta(0) < length < pd.Timedelta(days=36_600):
        raise DataError(f"rebalance must move forward, by at most a century; got {frequency!r}.")
    if (tested[-1] - first) / length > _MOST_BINS:
        hint = " For the start of each month, give 'MS'." if frequency == "ms" else ""
        raise DataError(f"rebalance={frequency!r} is far finer than the rows.{hint}")
    if type(offset) is pd.DateOffset:
        # It has no anchor, so it counts from the first row. Month ends must not drift.
        most = int(2 * ((tested[-1] - first) / length)) + 2
        if most > 100 * len(tested):
            raise DataError(f"rebalance={frequency!r} is far finer than the rows.")
        edges = pd.DatetimeIndex([first + count * offset for count in range(most)])
        return np.asarray(edges.searchsorted(tested, side="right"))
    sizes = pd.Series(0, tested).resample(offset).size()
    return np.repeat(np.arange(len(sizes)), sizes)


def _offset(frequency: Any) -> Any:
    # pandas once wrote 6M for what is now 6ME, and Q-MAY for QE-MAY.
    code = (
        re.sub(r"^(\d*B?[MQY])(?=-|$)", r"\1E", frequency)
        if isinstance(frequency, str)
        else frequency
    )
    try:
        return pd.tseries.frequencies.to_offset(code)
    except (ValueError, OverflowError):
        raise DataError(
            "rebalance must be a number of rows, a list of dates, a pandas frequency such as '2W' "
            f"or '6MS', or one of {', '.join(map(repr, _PERIODS))}; got {frequency!r}."
        ) from None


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
