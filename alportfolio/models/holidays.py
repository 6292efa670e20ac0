"""Zeros from prices that were carried over closed days. They sit on the Laplace density's pole."""

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing, when
from alportfolio._base.types import Array


def _holiday_rows(values: Array) -> Array:
    """Rows in which two or more assets are observed, all at zero."""
    largest = np.maximum(np.fmax.reduce(values, axis=1), -np.fmin.reduce(values, axis=1))
    still = largest <= 1e-10 * np.nanmean(largest)
    still[still] = (~np.isnan(values[still])).sum(axis=1) >= 2
    return still


def set_holidays_aside(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The returns without holidays, and notes on what was set aside."""
    values, notes = frame.to_numpy(), []
    still = _holiday_rows(values)
    closed = _closed_markets(values, ~still)
    if still.any():
        dates = listing(map(when, frame.index[still]), 3)
        notes.append(f"Left out {still.sum()} row(s) of zeros, which look like holidays: {dates}.")
    if closed.any():
        frame = frame.mask(closed[:, None] & (values == 0))
        notes.append(
            f"On {closed.sum()} rows ({listing(map(when, frame.index[closed]), 3)}) most returns "
            "are exactly zero, as if prices were carried over closed days. Those zeros would "
            "collapse the Laplace fit, so they count as missing."
        )
    return frame[~still] if still.any() else frame, notes


def _closed_markets(values: Array, used: Array) -> Array:
    """Rows that are zero in all but a few assets, if there are enough to distort the fit.

    Once more than a share k / n of the rows moves in only k assets, the scale matrix collapses.
    """
    zeros = np.count_nonzero(values == 0, axis=1)
    closed = used & (zeros >= 3)
    moving = 1 - zeros[closed] / (~np.isnan(values[closed])).sum(axis=1)
    closed[closed] = moving <= 0.25
    harmful = closed.sum() >= 3 and closed.mean() > 0.25 * np.median(moving[moving <= 0.25])
    return closed & harmful
