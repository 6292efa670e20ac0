"""Prices to returns, across gaps and mixed calendars."""

import numpy as np
import pandas as pd

from alportfolio._base.labels import first_dates, listing
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.panel.checks import check_prices, dates_of, first_cell

LONG_GAP = 10


def to_returns(prices: Panel, log: bool = False) -> pd.DataFrame | pd.Series:
    """Returns as fractions, oldest first, without the first row. A Series gives a Series.

    A missing price gives a missing return, never a zero. The next return runs from the last
    known price, so no move is lost. Where seven-day assets stand beside five-day ones, the days
    on which only the former trade are folded into the next common day. Each of these steps
    gives a `DataWarning` and is listed in ``attrs["notes"]``.

    >>> to_returns(pd.Series([100.0, 110.0, 99.0])).round(2).tolist()
    [0.1, -0.1]
    """
    frame = check_prices(prices)
    notes: list[str] = []
    dates = dates_of(frame.index)
    if dates is not None and not dates.is_monotonic_increasing:
        if dates.hasnans:
            raise DataError(f"prices: row {dates.isna().argmax()} has no date.")
        order = dates.argsort()
        frame, dates = frame.iloc[order], dates[order]
        notes.append("Sorted the prices by date, oldest first.")
    priced = frame.notna().to_numpy()
    keep = priced.any(axis=1)
    if not keep.all():
        empty = first_dates(frame.index[~keep])
        notes.append(f"Left out {(~keep).sum()} row(s) with no price at all: {empty}.")
    if dates is not None:
        keep &= ~_off_calendar(frame, dates, notes)
    frame = frame[keep]
    if len(frame) < 2:
        raise DataError(f"Too few rows: a return needs 2 prices; got {len(frame)}.")

    ratio = (frame / frame.ffill().shift()).iloc[1:]
    returns = np.log(ratio) if log else ratio - 1
    notes += _gap_notes(frame)
    for note in notes:
        warn(note)
    returns.attrs = {"notes": (*getattr(prices, "attrs", {}).get("notes", ()), *notes)}
    return returns.iloc[:, 0].rename(prices.name) if isinstance(prices, pd.Series) else returns


def _off_calendar(prices: pd.DataFrame, dates: pd.DatetimeIndex, notes: list[str]) -> Array:
    """Rows on which the five-day assets are closed: without a price, or with the last one."""
    weekday = dates.day_of_week.to_numpy()
    nothing = np.zeros(len(dates), dtype=bool)
    if len(np.unique(weekday)) < 7 or np.median((dates[1:] - dates[:-1]).days) > 1:
        return nothing
    priced = prices.notna().to_numpy()
    moved = priced & (prices != prices.ffill().shift()).to_numpy()
    by_day = np.array([moved[weekday == day].sum(axis=0) for day in range(7)])
    seven_day = by_day.min(axis=0) > 0.3 * by_day.max(axis=0)
    # A price that hardly ever moves says nothing about the calendar.
    five_day = ~seven_day & (np.sort(by_day, axis=0)[2] >= 2)
    if not five_day.any():
        return nothing
    open_rows = moved[:, five_day].any(axis=1)
    open_days = np.bincount(weekday[open_rows], minlength=7)
    weekend = (open_days <= 0.3 * open_days.max())[weekday]
    filled = priced[weekend & ~open_rows][:, five_day].any()
    if not filled:
        open_rows = priced[:, five_day].any(axis=1)
    # Before the five-day assets list, or after they end, their holidays are unknown.
    listed = np.maximum.accumulate(open_rows) & np.maximum.accumulate(open_rows[::-1])[::-1]
    off = ~open_rows & (listed | weekend) & priced.any(axis=1)
    if off.any() and seven_day.any():
        ending = " Moves after the last common day are not used." if off[-1] else ""
        notes.append(
            f"{listing(prices.columns[seven_day])} trades seven days a week and the other assets "
            f"do not{' (their prices are only carried forward)' if filled else ''}. Its moves on "
            f"{off.sum()} weekend days and holidays are counted in the next common day, so that "
            f"all returns span the same periods.{ending}"
        )
    elif off.any():
        notes.append(f"Left out {off.sum()} weekend days and holidays that only repeat prices.")
    return off


def _gap_notes(prices: pd.DataFrame) -> list[str]:
    priced = prices.notna().to_numpy()
    if priced.all():
        return []
    rows = np.arange(len(prices))[:, None]
    last_priced = np.maximum.accumulate(np.where(priced, rows, -1), axis=0)
    skipped = np.where(priced[1:] & (last_priced[:-1] >= 0), rows[:-1] - last_priced[:-1], 0)
    if not skipped.any():
        return []
    after = prices.iloc[1:]
    note = (
        f"{(skipped > 0).sum()} return(s) span missing prices, the first for "
        f"{first_cell(after, skipped > 0)}. The missing periods stay empty and the move across "
        "them is counted when trading resumes."
    )
    if skipped.max() >= LONG_GAP:
        longest = first_cell(after, skipped == skipped.max())
        note += f" The longest, {longest}, spans {skipped.max() + 1} periods: consider removing it."
    return [note]
