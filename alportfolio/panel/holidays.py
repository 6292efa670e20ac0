"""Zeros from prices that were carried over closed days. They sit on the Laplace density's pole."""

import numpy as np
import pandas as pd

from alportfolio._base.labels import first_dates, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array


def _holiday_rows(values: Array) -> Array:
    """Rows in which two or more assets are observed, all at zero."""
    # A few columns rule out nearly every row, and give the size of a return.
    some = np.abs(values[:, :: max(values.shape[1] // 8, 1)])
    negligible = 1e-10 * np.nanmean(some)
    still = ~(some > negligible).any(axis=1)
    rows = np.abs(values[still])
    still[still] = ~(rows > negligible).any(axis=1) & ((~np.isnan(rows)).sum(axis=1) >= 2)
    return still


def set_holidays_aside(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The returns without holidays, and notes on what was set aside."""
    values = frame.to_numpy()
    notes = []
    still = _holiday_rows(values)
    closed = _closed_markets(values, ~still)
    if still.any():
        dates = first_dates(frame.index[still])
        notes.append(f"Left out {still.sum()} row(s) of zeros, which look like holidays: {dates}.")
    if closed.any():
        frame = frame.mask(closed[:, None] & (values == 0))
        notes.append(
            f"On {closed.sum()} rows from {when(frame.index[closed][0])} most prices seem carried "
            "over closed days, so their zero returns count as missing."
        )
    return frame[~still] if still.any() else frame, notes


def warn_of_zero_rows(frame: pd.DataFrame) -> None:
    """For models that count every row. A few holidays matter little, but weekends do."""
    still = _holiday_rows(frame.to_numpy())
    if still.mean() > 0.1:
        warn(
            f"{still.sum()} of the {len(still)} rows are all zeros, as on closed days: "
            f"{first_dates(frame.index[still])}. This model counts them, which lowers the risk of "
            "a trading day. Drop those rows."
        )


def _closed_markets(values: Array, used: Array) -> Array:
    """Rows that are zero in all but a few assets, if there are enough to distort the fit.

    Once more than a share k / n of the rows moves in only k assets, the scale matrix collapses.
    """
    zeros = (values == 0).sum(axis=1, dtype=np.int32)
    closed = used & (zeros >= 3)
    moving = 1 - zeros[closed] / (~np.isnan(values[closed])).sum(axis=1)
    closed[closed] = moving <= 0.25
    harmful = closed.sum() >= 3 and closed.mean() > 0.25 * np.median(moving[moving <= 0.25])
    return closed & harmful


def without_closed_markets(values: Array) -> Array:
    """Row by row: where three quarters of the returns or more are zero, those count as missing."""
    zeros = values == 0
    counts = zeros.sum(axis=1)
    closed = (counts >= 3) & (counts >= 0.75 * (~np.isnan(values)).sum(axis=1))
    return np.where(zeros & closed[:, None], np.nan, values)
