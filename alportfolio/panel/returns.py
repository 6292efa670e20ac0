"""Prices to returns, across gaps and mixed calendars."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from alportfolio._base.labels import first_cell, first_dates, listing, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.panel import marks
from alportfolio.panel.checks import check_prices
from alportfolio.panel.frames import shaped_like
from alportfolio.panel.marks import ReturnMarks
from alportfolio.panel.spans import after_gaps, with_spans
from alportfolio.panel.time.dates import dates_of


def to_returns(prices: Panel, log: bool = False) -> pd.DataFrame | pd.Series:
    """Returns as fractions, oldest first, without the first row. A Series gives a Series.

    The dates may be the index or a column, in any usual spelling, and a table with a row for
    each date and ticker is unstacked.

    A missing price gives a missing return, never a zero. The next return runs from the last
    known price, so a backtest loses no move; fits leave it out, as it is not one period's. A last
    price of 0 is a total loss. Where seven-day assets stand beside five-day ones, the days on
    which only the former trade are folded into the next common day. Each of these steps gives
    a `DataWarning` and is listed in ``attrs["notes"]``. Prices that look wrong are named later, by
    whatever uses those rows.

    >>> to_returns(pd.Series([100.0, 110.0, 99.0])).round(2).tolist()
    [0.1, -0.1]
    """
    returns, notes = returns_of(prices, log=log)
    for note in notes:
        warn(note)
    return shaped_like(prices, returns)


def returns_of(
    prices: Panel,
    *,
    log: bool = False,
    window: Callable[[pd.DataFrame], pd.DataFrame] = lambda returns: returns,
) -> tuple[pd.DataFrame, list[str]]:
    """The returns in `window`, and what had to be done to those rows."""
    notes: list[str] = []
    given = check_prices(prices, notes)
    zero = given.to_numpy() == 0
    if zero.any():
        given = given.mask(np.cumsum(zero, axis=0) > 1)
    dates = dates_of(given.index)
    empty = given.isna().all(axis=1).to_numpy()
    if dates is None:
        off = np.zeros_like(empty)
        unshared = np.zeros_like(empty)
        folding = ""
    else:
        off, folding = _off_calendar(given, dates)
        unshared = _unshared_weekdays(given, dates) & ~off & ~empty
    frame = given.loc[~empty & ~off & ~unshared]
    if len(frame) < 2:
        raise DataError(f"Too few rows: a return needs 2 prices; got {len(frame)}.")
    ratio = over_last_price(frame)
    returns = window(ratio - 1)
    lost = returns.to_numpy() == -1
    if lost.any() and log:
        raise DataError(f"{first_cell(returns, lost)} is a total loss, which has no log return.")
    if log:
        logs = np.log(ratio.loc[returns.index, returns.columns].to_numpy())
        returns = pd.DataFrame(logs, returns.index, returns.columns, copy=False)

    first, last = frame.index.get_indexer(returns.index[[0, -1]]).tolist()
    start, end = given.index.get_indexer(frame.index[[first - 1, last]])
    used = np.zeros(len(given), dtype=bool)
    used[0 if first == 1 else start : None if last == len(frame) - 1 else end] = True
    if (empty & used).any():
        rows = first_dates(given.index[empty & used])
        notes.append(f"Left out {(empty & used).sum()} row(s) with no price at all: {rows}.")
    if (off & used).any():
        notes.append(folding.replace("{count}", str((off & used).sum())))
    if dates is not None and (unshared & used).any():
        days = listing(dates[unshared].day_name().unique())
        notes.append(
            f"The assets have different trading weeks. Moves on {days} are counted in the next "
            "common day, so that all returns span the same periods."
        )
    if lost.any():
        notes.append(
            f"The last price of {listing(returns.columns[lost.any(axis=0)])} is 0, which is a "
            "total loss. If it is only missing, leave it empty."
        )
    columns = frame.columns.get_indexer(returns.columns)
    spanning = after_gaps(frame, dates_of(frame.index))[first : last + 1, columns]
    if spanning.any():
        notes.append(_span_note(returns, spanning))
    read = marks.of_returns(given, dates)
    known = ReturnMarks(notes=(*read.notes, *notes), returns=True, log=bool(log), told=read.told)
    known = with_spans(known, returns, dates_of(returns.index), spanning)
    return marks.with_returns(returns, known), notes


def over_last_price(prices: pd.DataFrame) -> pd.DataFrame:
    """From the second row on, each price over the last one known."""
    with np.errstate(all="ignore"):
        ratio = prices.to_numpy()[1:] / prices.ffill().to_numpy()[:-1]
    return pd.DataFrame(ratio, prices.index[1:], prices.columns, copy=False)


def _off_calendar(prices: pd.DataFrame, dates: pd.DatetimeIndex) -> tuple[Array, str]:
    """Rows on which the five-day assets are closed: without a price, or with the last one.

    Also a note, with a place for their count.
    """
    weekday = dates.day_of_week.to_numpy()
    nothing = np.zeros(len(dates), dtype=bool)
    if len(np.unique(weekday)) < 7 or np.median((dates[1:] - dates[:-1]).days) > 1:
        return nothing, ""
    priced = prices.notna().to_numpy()
    moved = priced & (prices != prices.ffill().shift()).to_numpy()
    by_day = np.array([moved[weekday == day].sum(axis=0) for day in range(7)])
    seven_day = by_day.min(axis=0) > 0.3 * by_day.max(axis=0)
    # A price that hardly ever moves says nothing about the calendar.
    five_day = ~seven_day & (np.sort(by_day, axis=0)[2] >= 2)
    if not five_day.any():
        return nothing, ""
    open_rows = moved[:, five_day].any(axis=1)
    open_days = np.bincount(weekday[open_rows], minlength=7)
    weekend = (open_days <= 0.3 * open_days.max())[weekday]
    filled = priced[weekend & ~open_rows][:, five_day].any()
    if not filled:
        open_rows = priced[:, five_day].any(axis=1)
    # Before the five-day assets list, or after they end, their holidays are unknown.
    listed = np.maximum.accumulate(open_rows) & np.maximum.accumulate(open_rows[::-1])[::-1]
    off = ~open_rows & (listed | weekend) & priced.any(axis=1)
    if not seven_day.any():
        return off, "Left out {count} weekend days and holidays that only repeat prices."
    ending = " Moves after the last common day are not used." if off[-1] else ""
    return off, (
        f"{listing(prices.columns[seven_day])} trades seven days a week and the other assets "
        f"do not{' (their prices are only carried forward)' if filled else ''}. Its moves on "
        "{count} weekend days and holidays are counted in the next common day, so that "
        f"all returns span the same periods.{ending}"
    )


def _unshared_weekdays(prices: pd.DataFrame, dates: pd.DatetimeIndex) -> Array:
    """Rows on a weekday when some markets trade and others never do, as in Riyadh and London."""
    weekday = dates.day_of_week.to_numpy()
    if len(np.unique(weekday)) < 6:
        return np.zeros(len(dates), dtype=bool)
    moved = prices.notna().to_numpy() & (prices != prices.ffill().shift()).to_numpy()
    by_day = np.array([moved[weekday == day].sum(axis=0) for day in range(7)])
    busiest = by_day.max(axis=0)
    closed = by_day <= 0.05 * busiest
    closed = closed[:, (busiest >= 20) & (closed.sum(axis=0) <= 2)]
    return (closed.any(axis=1) & ~closed.all(axis=1))[weekday]


def _span_note(returns: pd.DataFrame, spanning: Array) -> str:
    rows, columns = np.divmod(np.flatnonzero(spanning), spanning.shape[1])
    largest = np.abs(returns.to_numpy()[rows, columns]).argmax()
    row = rows[largest]
    column = columns[largest]
    return (
        f"{spanning.sum()} return(s) span missing prices, so backtests count them and fits do not. "
        f"The largest is {returns.iloc[row, column]:+.1%}, for {returns.columns[column]} on "
        f"{when(returns.index[row])}."
    )
