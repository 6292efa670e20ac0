"""Prices and returns that can be used, or what is wrong with them."""

import numpy as np
import pandas as pd

from alportfolio._base.findings import LooksLikeReturns
from alportfolio._base.labels import first_cell, listing, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.panel.frames import as_frame

# A level below this may be a small price, or the return of a money-market fund.
_SMALL_LEVEL = 0.02


def check_prices(prices: Panel, notes: list[str] | None = None) -> pd.DataFrame:
    """Positive prices, but for the zeros with which an asset's prices may end."""
    frame = as_frame(prices, "prices", notes)
    values = frame.to_numpy()
    bad = values <= 0
    if bad.any():
        priced = values > 0
        over = np.maximum.accumulate(priced) & ~np.maximum.accumulate(priced[::-1])[::-1]
        bad &= ~(over & (values == 0))
    if bad.any():
        cell = f"{first_cell(frame, bad)} is {values[bad][0]:g}"
        negative_share = (values < 0).sum(axis=0) / np.isfinite(values).sum(axis=0).clip(1)
        if np.median(negative_share) > 0.2:
            raise LooksLikeReturns(
                f"These look like returns, not prices: {cell}, and many more are negative. Fit "
                "them as they are; for a file, use read_returns (--returns on the command line)."
            )
        raise DataError(
            f"Prices must be positive, but {cell}. Correct it, or leave it empty if it is missing. "
            "Only an asset's last price can be 0, which is a total loss."
        )
    return frame


def require_returns(frame: pd.DataFrame, *, vouched: bool) -> None:
    """Refuse prices in disguise. A table that is `vouched` for has the benefit of the doubt."""
    values = frame.to_numpy()
    doubtful = []
    for column in np.flatnonzero(np.fmin.reduce(values, axis=0) > 0).tolist():
        if not _looks_like_prices(values, column):
            continue
        start = frame.iloc[:, column].dropna()
        if start.max() < _SMALL_LEVEL:
            doubtful.append(frame.columns[column])
            continue
        raise DataError(
            f"These look like prices, not returns: {frame.columns[column]} is "
            f"{start.iloc[0]:g} on {when(start.index[0])}, always positive and slow-moving. "
            "Pass to_returns(prices); from gross returns, subtract 1."
        )
    if doubtful and not vouched:
        warn(
            f"{listing(doubtful)} is always positive and slow-moving, and was taken for the "
            "returns of a cash-like asset. If these are prices, pass to_returns(prices)."
        )


def _looks_like_prices(values: Array, column: int) -> bool:
    """A smooth positive column, unless it is small beside true returns, as a bill rate is."""
    levels = values[:, column][~np.isnan(values[:, column])]
    if len(levels) < 4 or np.ptp(levels) == 0:
        return False
    if np.median(np.abs(np.diff(levels)) / levels[1:]) > 0.15:
        return False
    # A price wanders, while a steady yield only jitters about its level.
    if len(levels) > 20 and levels.max() < 0.5 and np.diff(levels).std() > levels.std():
        return False
    signed = values[:, np.fmin.reduce(values, axis=0) < 0]
    return signed.size == 0 or bool(np.median(levels) > 3 * np.nanstd(signed, axis=0).max())


def require_distinct_assets(frame: pd.DataFrame) -> None:
    """Refuse an asset that is empty, never moves, or repeats another."""
    values = frame.to_numpy()
    low = np.fmin.reduce(values, axis=0)
    high = np.fmax.reduce(values, axis=0)
    span = f"from {when(frame.index[0])} to {when(frame.index[-1])}"
    if np.isnan(low).any():
        raise DataError(f"{listing(frame.columns[np.isnan(low)])} has no return {span}. Drop it.")
    constant = high - low <= 1e-9 * np.maximum(np.abs(low), np.abs(high))
    if constant.any():
        raise DataError(
            f"{listing(frame.columns[constant])} is constant {span}, so it has no risk to fit. "
            "Drop it; for a riskless asset, use model.with_cash(rate)."
        )
    seen: dict[bytes, list[int]] = {}
    marks = np.nan_to_num(np.vstack([low, high, values[:: max(len(values) // 8, 1)]]) + 0.0)
    for column, mark in enumerate(map(np.ndarray.tobytes, marks.T)):
        for earlier in seen.setdefault(mark, []):
            if np.array_equal(values[:, column], values[:, earlier], equal_nan=True):
                raise DataError(
                    f"{frame.columns[column]} duplicates {frame.columns[earlier]} {span}. Drop one."
                )
        seen[mark].append(column)
