"""The gate for one series, as the univariate laws and GARCH take it."""

from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import first_dates
from alportfolio._base.notices import warn
from alportfolio._base.types import Panel
from alportfolio.errors import DataError
from alportfolio.panel.checks import require_returns
from alportfolio.panel.frames import as_frame
from alportfolio.panel.history import History
from alportfolio.panel.time.dates import is_in_order, require_time_order


def _as_series(series: Any) -> pd.Series:
    # A clean Series skips the frame, whose checks would cost as much as a quick fit.
    is_float = isinstance(series, pd.Series) and series.dtype == float
    plain = is_float and isinstance(series.index, pd.DatetimeIndex | pd.RangeIndex)
    if plain and series.index.is_unique and not np.isinf(series.to_numpy()).any():
        return series
    frame = as_frame(series, "the series", sort=False)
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
        column = column[~missing]
        values = values[~missing]
    if len(values) < minimum:
        raise DataError(f"Too few observations: {len(values)}, where {minimum} are needed.")
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise DataError(f"The series is constant at {values[0]:g}, so there is nothing to fit.")
    if ordered:
        require_time_order(column.index, "the series")
    return column


def check_return_series(series: Panel, *, minimum: int, ordered: bool = False) -> pd.Series:
    """`check_series`, for functions whose input can only be returns."""
    column = _as_series(series)
    if ordered:
        require_time_order(column.index, "the series")
    history = History.as_given(column.to_frame())
    if np.fmin.reduce(column.to_numpy(), initial=np.inf) > 0:
        require_returns(history.returns, vouched=history.known.returns)
    if is_in_order(column.index):
        usable = history.screen().one_period([], keep_losses=True)
        if usable is not history.returns:
            name = column.name
            column = usable.iloc[:, 0].copy(deep=False)
            column.name = name
    return check_series(column, minimum=minimum)
