"""Which row labels and columns are dates, and what local time each one means."""

import datetime as dt
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.findings import AmbiguousDates
from alportfolio._base.labels import when
from alportfolio._base.notices import Log
from alportfolio.errors import DataError
from alportfolio.panel.time.spelling import (
    DATE_HEADINGS,
    UNIT,
    DateOptions,
    is_numeric,
    looks_like_date,
    parse_dates,
    plain,
)

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T].*)?)?")
_OFFSET = r"(?<=:\d\d)(\.\d+)?\s*(Z|[+-]\d\d(:?\d\d)?)$"


def dates_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """Each label's own local time, with no zone, if it is a timestamp, period or ISO text."""
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None) if index.tz else index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if not _is_iso(index):
        return None
    text = index.astype(str).str.replace(_OFFSET, r"\1", regex=True)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
    return dates if isinstance(dates, pd.DatetimeIndex) and not dates.hasnans else None


class Timeline(NamedTuple):
    """What a table's row labels mean. Both parts are None unless `dates_of` understands them."""

    dates: pd.DatetimeIndex | None
    # In one zone, for putting rows in order: local clocks go back once a year.
    instants: pd.DatetimeIndex | None


def timeline_of(index: pd.Index) -> Timeline:
    """The rows' local dates, and the instants that order them. Both are None without dates."""
    dates = dates_of(index)
    if isinstance(index, pd.DatetimeIndex):
        return Timeline(dates, index)
    if dates is None or isinstance(index, pd.PeriodIndex):
        return Timeline(dates, dates)
    return Timeline(dates, pd.to_datetime(index.astype(str), format="ISO8601", utc=True))


def _is_iso(index: pd.Index) -> bool:
    first = index[0] if len(index) else None
    return isinstance(first, dt.date) or (isinstance(first, str) and bool(_ISO.fullmatch(first)))


def names_dates(name: Any) -> bool:
    return re.sub(r"[\W_]", "", plain(str(name))) in DATE_HEADINGS


def as_dates(labels: pd.Index, what: str) -> pd.Index | None:
    """Labels that `dates_of` understands, if a user would call these dates; otherwise None.

    Timestamps, periods and ISO text stay as they are. Other spellings become timestamps.
    """
    if isinstance(labels, pd.MultiIndex) or not len(labels):
        return None
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels), name=labels.name)
    if dates_of(labels) is not None:
        if labels.hasnans:
            raise DataError(f"{what}: row {labels.isna().argmax()} has no date.")
        return labels
    named = names_dates(labels.name)
    if isinstance(labels, pd.RangeIndex) and not named:
        return None
    if labels.dtype.kind not in "iufO" or not _could_be_date(labels[len(labels) // 2], named):
        return None
    codes, distinct = labels.factorize(use_na_sentinel=False)
    cells = [_text(label) for label in distinct]
    odd = [cell for cell in cells if not looks_like_date(cell, DateOptions())]
    if odd and (is_numeric(cells[len(cells) // 2]) or 2 * len(odd) > len(cells)):
        return None
    if odd:
        raise DataError(f"{what}: the rows have dates, but {odd[0]!r} is not one. Drop that row.")
    dates = _parse(cells, what)
    return None if dates is None else dates[codes].rename(labels.name)


def _text(label: Any) -> str:
    whole = isinstance(label, float) and label.is_integer()
    return str(int(label) if whole else label).strip()


def _could_be_date(label: Any, named: bool) -> bool:
    """A bare number must be YYYYMM or longer: years and Excel serials pass for row numbers."""
    cell = _text(label)
    if is_numeric(cell) and not named and not (cell.isdigit() and len(cell) >= 6):
        return False
    return looks_like_date(cell, DateOptions())


def _parse(cells: list[str], what: str) -> pd.DatetimeIndex | None:
    """If day and month could be either way round, only one reading may give a regular calendar."""
    try:
        return parse_dates(cells, DateOptions(), Log()).as_unit(UNIT)
    except AmbiguousDates as error:
        problem = error.doubt
        year_in_doubt = error.of_year
    except DataError as error:
        problem = str(error)
        year_in_doubt = False
    if is_numeric(cells[0]):
        return None
    readings = []
    for dayfirst in (True, False):
        with suppress(DataError):
            readings.append(parse_dates(cells, DateOptions(dayfirst=dayfirst), Log()))
    if len(readings) == 2 and not year_in_doubt:
        steps = [np.diff(dates.sort_values()) for dates in readings]
        regular = [len(step) > 1 and step.max() <= 5 * np.median(step) for step in steps]
        if sum(regular) == 1 and len(cells) > 12:
            return readings[regular.index(True)]
        if all(dates.is_monotonic_increasing for dates in readings):
            return None  # Whichever is meant, the rows are in order.
    raise DataError(
        f"{what}: {problem} Convert the dates with pandas.to_datetime(..., format=...)."
    )


def is_in_order(index: pd.Index) -> bool:
    """Whether the oldest row is first. Rows without dates are taken to be in order."""
    instants = timeline_of(index).instants
    return instants is None or instants.is_monotonic_increasing


def require_time_order(index: pd.Index, what: str) -> None:
    instants = timeline_of(index).instants
    if instants is not None and not instants.is_monotonic_increasing:
        late = int(np.argmin(instants[1:] > instants[:-1]))
        raise DataError(
            f"{what} must have the oldest row first, but {when(index[late + 1])} follows "
            f"{when(index[late])}. Put it in date order, as iloc[::-1] does if the newest is first."
        )


def require_after(index: pd.Index, last: pd.Timestamp | None, message: str) -> None:
    """Refuse rows that do not start after `last`. `message` takes the two dates."""
    dates = dates_of(index[:1])
    if last is None or dates is None:
        return
    zoned = last.tz is not None and getattr(index, "tz", None) is not None
    if index[0] <= last if zoned else dates[0] <= last.tz_localize(None):
        raise DataError(message.format(last=when(last), first=when(dates[0])))


def last_date(index: pd.Index) -> pd.Timestamp | None:
    """That of the last row, with its time zone if it has one; None without dates."""
    dates = index if isinstance(index, pd.DatetimeIndex) else dates_of(index[-1:])
    return None if dates is None else dates[-1]
