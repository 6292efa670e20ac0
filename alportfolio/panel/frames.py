"""From whatever a caller passes to one form: a row per period, oldest first, and float columns."""

from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import first_cell, listing, require_unique, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.panel import marks
from alportfolio.panel.time.calendar import one_row_a_period
from alportfolio.panel.time.dates import Timeline, as_dates, names_dates, timeline_of
from alportfolio.panel.time.spelling import UNIT


def as_frame(
    data: Panel, what: str, notes: list[str] | None = None, *, sort: bool = True
) -> pd.DataFrame:
    """`settle`, for callers that do not need the dates."""
    return settle(data, what, notes, sort=sort)[0]


def settle(
    data: Panel, what: str, notes: list[str] | None = None, *, sort: bool = True
) -> tuple[pd.DataFrame, pd.DatetimeIndex | None]:
    """A float frame with unique labels and no infinities, and its rows' dates. Gaps stay NaN.

    What had to be rearranged is added to `notes`, or else given as a warning.
    """
    given = _to_pandas(data, what)
    if given.empty:
        raise DataError(f"{what} is empty: {len(given)} rows and {given.shape[1]} assets.")
    if isinstance(given.columns, pd.MultiIndex):
        raise DataError(f"{what} has several levels of column labels. Select one field first.")
    require_unique(given.columns, what)
    timeline = timeline_of(given.index)
    frame = _dated(given, timeline, what)
    if frame is not given:
        timeline = timeline_of(frame.index)
    if set(frame.dtypes) != {np.dtype(float)}:
        numbers = [_to_floats(column, what) for _, column in frame.items()]
        frame = pd.DataFrame(np.column_stack(numbers), frame.index, frame.columns)
    said: list[str] = []
    if sort:
        frame, timeline = _in_order(frame, timeline, what, said)
    # One day may have two labels, such as a date and a timestamp.
    labels = frame.index if timeline.instants is None else timeline.instants
    if not labels.is_unique:
        repeated = map(when, frame.index[labels.duplicated()].unique())
        raise DataError(f"{what}: the date {listing(repeated)} is repeated. Keep one row for each.")
    infinite = np.isinf(frame.to_numpy())
    if infinite.any():
        raise DataError(
            f"{what}: {first_cell(frame, infinite)} is infinite. Correct it, or mark it as missing."
        )
    for note in said:
        warn(note) if notes is None else notes.append(note)
    return marks.carried(given, frame), timeline.dates


def _in_order(
    frame: pd.DataFrame, timeline: Timeline, what: str, said: list[str]
) -> tuple[pd.DataFrame, Timeline]:
    """Oldest first, and with one row for each period."""
    dates, instants = timeline
    if dates is None or instants is None:
        return frame, timeline
    if not instants.is_monotonic_increasing:
        order = instants.argsort(kind="stable")
        frame = frame.iloc[order]
        dates = dates[order]
        instants = instants[order]
        said.append(f"Sorted the {what} by date, oldest first.")
        if what == "returns":
            said[-1] += " If they came from prices in that order, use to_returns(prices)."
    joined = one_row_a_period(frame, dates, said)
    return joined, Timeline(dates, instants) if joined is frame else timeline_of(joined.index)


def shaped_like(given: Any, result: pd.DataFrame) -> pd.DataFrame | pd.Series:
    """A Series for a Series, unless it held several tickers."""
    single = isinstance(given, pd.Series) and result.shape[1] == 1
    return result.iloc[:, 0].rename(given.name) if single else result


def _to_pandas(data: Any, what: str) -> pd.DataFrame:
    if type(data).__module__.startswith("polars"):
        series = data.get_columns() if hasattr(data, "get_columns") else [data]
        data = pd.DataFrame({column.name: column.to_numpy() for column in series})
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, pd.DataFrame):
        return data
    try:
        return pd.DataFrame(data, copy=False)
    except (TypeError, ValueError):
        raise DataError(
            f"{what} must be a table with a row per period and a column per asset; "
            f"got a {type(data).__name__}. To read a file, use read_prices or read_returns."
        ) from None


def _dated(frame: pd.DataFrame, timeline: Timeline, what: str) -> pd.DataFrame:
    """With its dates, wherever they stand, as the index; and unstacked if they repeat by ticker."""
    if isinstance(frame.index, pd.MultiIndex):
        levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
        readings = [as_dates(level, what) for level in levels]
        dates = {n: found for n, found in enumerate(readings) if found is not None}
        if len(levels) != 2 or not dates:
            return frame
        # Tickers such as 200012 can pass for months.
        place = max(dates, key=lambda n: (names_dates(levels[n].name), levels[n].dtype.kind == "M"))
        if levels[1 - place].nunique() == 1 and frame.shape[1] > 1:
            return frame.set_axis(dates[place])
        return _unstacked(frame.set_axis(dates[place]), levels[1 - place], what)
    is_settled = timeline.dates is not None and not timeline.dates.hasnans
    is_settled &= not isinstance(frame.index, pd.CategoricalIndex)
    index = frame.index if is_settled else as_dates(frame.index, what)
    if index is None and isinstance(frame.columns, pd.DatetimeIndex | pd.PeriodIndex):
        return frame.T
    name, column = _date_column(frame, what)
    if column is not None:
        frame = frame.drop(columns=name)
        # Row numbers repeat too after a concat, and a column of names then has the tickers.
        by_index = not frame.index.is_unique and not column.is_unique
        if index is None and by_index and _ticker_column(frame.set_axis(column)) is None:
            return _unstacked(frame.set_axis(column), frame.index, what)
        index = column if index is None else index
    if index is None:
        return frame
    frame = frame if index is frame.index else frame.set_axis(index)
    ticker = _ticker_column(frame)
    if ticker is None:
        return frame
    return _unstacked(frame.drop(columns=ticker), pd.Index(frame[ticker]), what)


def _ticker_column(frame: pd.DataFrame) -> Any:
    """In a dated table: its one column of names, or of codes beside one column of values."""
    repeats = not frame.index.is_unique
    if frame.shape[1] < 2 or (frame.shape[1] > 2 and not repeats):
        return None
    others = [name for name, kind in frame.dtypes.items() if kind.kind != "f"]
    names = [
        n
        for n in others
        if frame[n].dtype.kind == "O"
        and pd.to_numeric(frame[n].astype(object), "coerce").isna().mean() > 0.5
    ]
    if len(names) == 1 and frame[names[0]].notna().all():
        return names[0]
    coded = len(others) == 1 and frame.shape[1] == 2 and frame.index.duplicated().mean() > 0.3
    return others[0] if coded else None


def _date_column(frame: pd.DataFrame, what: str) -> tuple[Any, pd.Index | None]:
    """A column of numbers counts only if they are whole, and are YYYYMMDD or headed as dates."""
    row = frame.iloc[len(frame) // 2]
    middle = row.to_numpy(dtype=None if row.dtype.kind == "f" else object)
    if middle.dtype.kind == "f" and not (middle >= 1700).any():
        return None, None
    for name, cell in zip(frame.columns, middle.tolist(), strict=True):
        is_number = isinstance(cell, float | int)
        if is_number and not (cell >= 1700 and cell % 1 == 0):
            continue
        if is_number and not names_dates(name) and not 17000101 <= cell <= 21991231:
            continue
        column = pd.Index(frame[name])
        dates = None if is_number and (column % 1 != 0).any() else as_dates(column, what)
        if dates is not None:
            return name, dates.as_unit(UNIT) if isinstance(dates, pd.DatetimeIndex) else dates
    return None, None


def _unstacked(frame: pd.DataFrame, tickers: pd.Index, what: str) -> pd.DataFrame:
    if frame.shape[1] != 1:
        raise DataError(
            f"{what} has a row for each date and ticker, and the columns {listing(frame.columns)}. "
            "Select the one to use."
        )
    rows, dates = frame.index.factorize()
    columns, assets = tickers.factorize()
    twice = pd.Index(rows * len(assets) + columns).duplicated() | (columns < 0)
    if twice.any():
        raise DataError(
            f"{what}: the ticker {tickers[twice][0]} on {when(frame.index[twice][0])} is repeated "
            "or missing. Keep one row for each date and ticker."
        )
    table = np.full((len(dates), len(assets)), np.nan)
    table[rows, columns] = _to_floats(frame.iloc[:, 0], what)
    wide = pd.DataFrame(
        table, pd.Index(dates).rename(frame.index.name), np.asarray(assets).tolist()
    )
    instants = timeline_of(wide.index).instants
    return wide if instants is None else wide.iloc[instants.argsort()]


def _to_floats(column: pd.Series, what: str) -> Array:
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    bad = column.notna()
    if column.dtype.kind == "O":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        bad &= numbers.isna()
        if not bad.any():
            return numbers.to_numpy(dtype=float, na_value=np.nan)
    row = int(bad.to_numpy().argmax())
    raise DataError(
        f"{what}: {column.name} on {when(column.index[row])} holds {column.iloc[row]!r}, "
        "which is not a number. Correct the cell; dates belong in the index."
    )
