"""Whether returns are simple or logarithmic, and fractions or percentages."""

import numpy as np
import pandas as pd

from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.panel.frames import first_cell


def some_rows(values: Array) -> Array:
    """Enough rows to judge the size of a return."""
    return values[:: len(values) // 100 + 1]


def log_columns(frame: pd.DataFrame) -> Array:
    """The columns that hold logarithms of price ratios, as `to_returns` makes them.

    A mark in `attrs` would outlive ``np.expm1``, and be lost in ``concat``, so the numbers decide.
    A small float loses digits in ``exp``; only one that came out of ``log`` gets them back.
    """
    return are_logs(frame.to_numpy(), least=1 if frame.attrs.get("log") else 10)


def are_logs(values: Array, least: int = 10) -> Array:
    """By column, if it has at least so many small values to judge by."""
    small = (values != 0) & (np.abs(values) < 0.2)
    kept = np.where(small, values, 0)
    restored = small & (np.log(np.exp(kept)) == kept)
    return restored.sum(axis=0) >= np.maximum(0.9 * small.sum(axis=0), least)


def for_compounding(frame: pd.DataFrame) -> pd.DataFrame:
    """Simple returns."""
    logs = log_columns(frame)
    if logs.any():
        warn("These are log returns, and were compounded as such.")
        return frame.mask(np.broadcast_to(logs, frame.shape), np.expm1(frame))
    values = frame.to_numpy()
    undone = np.abs((1 + values) - 1 - values) <= 2 * np.spacing(np.abs(values))
    if frame.attrs.get("log") and undone[~np.isnan(values)].mean() < 0.9:
        warn(
            "These returns were made with log=True and changed since. They are compounded as "
            "simple returns; if they are still logarithms, pass np.expm1(returns)."
        )
    return frame


def percent_factor(values: Array) -> float:
    """100 if the returns must be percentages.

    No market moves by 12% in a typical period, or loses more than everything again and again.
    """
    sizes = np.abs(some_rows(values))
    sizes = sizes[sizes > 0]
    typical = np.median(sizes) if len(sizes) else 0
    return 100.0 if typical > 0.12 or (typical > 0.03 and (values < -1).sum() > 2) else 1.0


def require_fractional_returns(frame: pd.DataFrame, what: str) -> None:
    """For whatever compounds them."""
    values = frame.to_numpy()
    if (values < -1).any():
        raise DataError(
            f"{first_cell(frame, values < -1)} is below -1. Holdings compound, so {what} needs "
            "simple returns as fractions, not percentages."
        )
    if len(values) > 20 and percent_factor(values) > 1:
        warn(f"These returns look like percentages, but {what} compounds them as fractions.")
