"""The recursion that follows a cash-like asset's yield."""

import numpy as np
import pandas as pd

from alportfolio._base.types import Array

# The weight of the last return in a yield, for a half-life of ten rows.
_YIELD_REACTION = 1 - 0.5 ** (1 / 10)
# A very calm asset has under this share of a usual one's volatility.
_CALM = 0.04
_MONTH = 21


def yield_path(values: Array, start: Array) -> Array:
    """Each yield before each row, and after the last. It is 0 where `start` is NaN."""
    path = np.zeros((len(values) + 1, len(start)))
    followed = ~np.isnan(start)
    if followed.any():
        rows = pd.DataFrame(np.vstack([start, values])[:, followed])
        path[:, followed] = rows.ewm(alpha=_YIELD_REACTION, adjust=False, ignore_na=True).mean()
    return path


def first_yields(values: Array) -> Array:
    """The starting yield of each cash-like asset, and NaN for the others.

    An asset is cash-like if its recent mean foretells a fifth or more of its squared return, or if
    it is very calm and each month's return is like the last. Prices in cents hide the first sign.
    """
    start = np.full(values.shape[1], np.nan)
    counts = (~np.isnan(values)).sum(axis=0)
    known = np.where(np.isnan(values), 0, values)
    squares = np.einsum("ij,ij->j", known, known)
    neighbours = np.einsum("ij,ij->j", known[1:], known[:-1])
    # What a running mean can foretell, neighbouring returns share.
    for column in np.flatnonzero(neighbours > 0.1 * squares):
        own = values[~np.isnan(values[:, column]), column : column + 1]
        first = own[:10].mean(axis=0)
        foretold = 1 - ((own - yield_path(own, first)[:-1]) ** 2).sum() / squares[column]
        if foretold > max(0.2, min(16 / counts[column], 0.9)):
            start[column] = first[0]
    sizes = np.sqrt(squares / counts.clip(1))
    for column in np.flatnonzero(np.isnan(start) & (sizes < _CALM * np.quantile(sizes, 0.75))):
        own = values[~np.isnan(values[:, column]), column]
        months = own[len(own) % _MONTH :].reshape(-1, _MONTH).mean(axis=1)
        if len(months) > 5 and months[1:] @ months[:-1] > 0.5 * (months @ months):
            start[column] = months[0]
    return start
