"""Turn what callers pass into labelled floats, or say what is wrong with it."""

from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import first_dates, listing, require_unique, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.panel.spelling import UNIT


def as_frame(data: Panel, what: str) -> pd.DataFrame:
    """A float frame with unique labels and no infinities. Gaps stay NaN."""
    frame = _to_pandas(data, what)
    if frame.empty:
        raise DataError(f"{what} is empty: {len(frame)} rows and {frame.shape[1]} assets.")
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(f"{what} has several levels of column labels. Select one field first.")
    require_unique(frame.columns, what)
    if not frame.index.is_unique:
        repeated = map(when, frame.index[frame.index.duplicated()].unique())
        raise DataError(f"{what}: the date {listing(repeated)} is repeated. Keep one row for each.")
    if set(frame.dtypes) != {np.dtype(float)}:
        numbers = [_to_floats(column, what) for _, column in frame.items()]
        frame = pd.DataFrame(np.column_stack(numbers), frame.index, frame.columns)
    infinite = np.isinf(frame.to_numpy())
    if infinite.any():
        raise DataError(
            f"{what}: {first_cell(frame, infinite)} is infinite. Correct it, or mark it as missing."
        )
    return frame


def first_cell(frame: pd.DataFrame, mask: Array) -> str:
    """Name the earliest cell of the mask by asset and date."""
    row, column = np.unravel_index(mask.argmax(), mask.shape)
    return f"{frame.columns[column]} on {when(frame.index[row])}"


def _to_pandas(data: Any, what: str) -> pd.DataFrame:
    if type(data).__module__.startswith("polars"):
        series = data.get_columns() if hasattr(data, "get_columns") else [data]
        data = pd.DataFrame({column.name: column.to_numpy() for column in series})
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, pd.DataFrame):
        if isinstance(data.index, pd.RangeIndex):
            dated = [name for name, kind in data.dtypes.items() if kind.kind == "M"]
            if len(dated) == 1:
                return data.set_index(dated[0]).pipe(lambda t: t.set_axis(t.index.as_unit(UNIT)))
        return data
    try:
        return pd.DataFrame(data, copy=False)
    except (TypeError, ValueError):
        raise DataError(
            f"{what} must be a table with a row per period and a column per asset; "
            f"got a {type(data).__name__}. To read a file, use read_prices or read_returns."
        ) from None


def _to_floats(column: pd.Series, what: str) -> Array:
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    bad = column.notna()
    if column.dtype.kind == "O":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        bad &= numbers.isna()
        if not bad.any():
            return numbers.to_numpy(dtype=float, na_value=np.nan)
    date = bad.idxmax()
    raise DataError(
        f"{what}: {column.name} on {when(date)} holds {column[date]!r}, which is not a number. "
        "Correct the cell; dates belong in the index."
    )


def dates_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """The index as dates, if it plainly is: timestamps, periods, date objects or ISO text."""
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("string", "date", "datetime"):
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
        return None if dates.hasnans else dates
    return None


def require_time_order(index: pd.Index, what: str) -> None:
    dates = dates_of(index)
    if dates is not None and not dates.is_monotonic_increasing:
        late = int(np.argmin(dates[1:] > dates[:-1]))
        raise DataError(
            f"{what} must have the oldest row first, but {when(index[late + 1])} follows "
            f"{when(index[late])}. Call sort_index() on it."
        )


def check_prices(prices: Panel) -> pd.DataFrame:
    frame = as_frame(prices, "prices")
    values = frame.to_numpy()
    bad = values <= 0
    if bad.any():
        cell = f"{first_cell(frame, bad)} is {values[bad][0]:g}"
        negative_share = (values < 0).sum(axis=0) / np.isfinite(values).sum(axis=0).clip(1)
        if np.median(negative_share) > 0.2:
            raise DataError(
                f"These look like returns, not prices: {cell}, and many more are negative. Fit "
                "them as they are; for a file, use read_returns (--returns on the command line)."
            )
        raise DataError(
            f"Prices must be positive, but {cell}. Correct it, or leave it empty if it is missing."
        )
    return frame


def check_returns(returns: Panel) -> pd.DataFrame:
    """Returns that are not prices in disguise."""
    frame = as_frame(returns, "returns")
    values = frame.to_numpy()
    for column in np.flatnonzero(np.fmin.reduce(values, axis=0) > 0).tolist():
        if _looks_like_prices(values, column):
            start = frame.iloc[:, column].dropna()
            raise DataError(
                f"These look like prices, not returns: {frame.columns[column]} is "
                f"{start.iloc[0]:g} on {when(start.index[0])}, always positive and slow-moving. "
                "Pass to_returns(prices); from gross returns, subtract 1."
            )
    return frame


def _looks_like_prices(values: Array, column: int) -> bool:
    """A smooth positive column, unless it is small beside true returns, as a bill rate is."""
    levels = values[:, column][~np.isnan(values[:, column])]
    if len(levels) < 4 or np.ptp(levels) == 0:
        return False
    if np.median(np.abs(np.diff(levels)) / levels[1:]) > 0.15:
        return False
    signed = values[:, np.fmin.reduce(values, axis=0) < 0]
    return signed.size == 0 or bool(np.median(levels) > 3 * np.nanstd(signed, axis=0).max())


def require_distinct_assets(frame: pd.DataFrame) -> None:
    """Refuse an asset that is empty, never moves, or repeats another."""
    values = frame.to_numpy()
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    span = f"from {when(frame.index[0])} to {when(frame.index[-1])}"
    if np.isnan(low).any():
        raise DataError(f"{listing(frame.columns[np.isnan(low)])} has no return {span}. Drop it.")
    constant = high - low <= 1e-9 * np.maximum(np.abs(low), np.abs(high))
    if constant.any():
        raise DataError(
            f"{listing(frame.columns[constant])} is constant {span}, so it has no risk to fit. "
            "Drop it; for a riskless asset, use model.with_cash(rate)."
        )
    seen: dict[tuple[float, float], list[int]] = {}
    for column, extremes in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
        for earlier in seen.setdefault(extremes, []):
            if np.array_equal(values[:, column], values[:, earlier], equal_nan=True):
                raise DataError(
                    f"{frame.columns[column]} duplicates {frame.columns[earlier]} {span}. Drop one."
                )
        seen[extremes].append(column)


def _as_series(series: Any) -> pd.Series:
    # A clean Series skips the frame, whose checks would cost as much as a quick fit.
    is_float = isinstance(series, pd.Series) and series.dtype == float
    if is_float and series.index.is_unique and not np.isinf(series.to_numpy()).any():
        return series
    frame = as_frame(series, "the series")
    if frame.shape[1] != 1:
        raise DataError(
            f"Expected one series; got {frame.shape[1]} columns. Pick one, or pass returns @ "
            "weights."
        )
    return frame.iloc[:, 0]


def check_series(series: Panel, *, minimum: int, ordered: bool = False) -> pd.Series:
    """One varying series. Gaps are left out with a warning."""
    column = _as_series(series)
    values = column.to_numpy()
    missing = np.isnan(values)
    if missing.any():
        dates = first_dates(column.index[missing])
        warn(f"Left out {missing.sum()} missing value(s) of the series: {dates}.")
        column, values = column[~missing], values[~missing]
    if len(values) < minimum:
        raise DataError(f"Too few observations: {len(values)}, where {minimum} are needed.")
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise DataError(f"The series is constant at {values[0]:g}, so there is nothing to fit.")
    if ordered:
        require_time_order(column.index, "the series")
    return column


def check_return_series(series: Panel, *, minimum: int, ordered: bool = False) -> pd.Series:
    """`check_series`, for functions whose input can only be returns."""
    column = check_series(series, minimum=minimum, ordered=ordered)
    if column.to_numpy().min() > 0:
        check_returns(column)
    return column
