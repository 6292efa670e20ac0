"""The recursion that follows a cash-like asset's yield."""

import numpy as np
import pandas as pd

from alportfolio._base.types import Array

# The weight of the last return in a yield, for a half-life of ten rows.
_YIELD_REACTION = 1 - 0.5 ** (1 / 10)


def yield_path(values: Array, start: Array) -> Array:
    """Each yield before each row, and after the last. It is 0 where `start` is NaN."""
    path, followed = np.zeros((len(values) + 1, len(start))), ~np.isnan(start)
    if followed.any():
        rows = pd.DataFrame(np.vstack([start, values])[:, followed])
        path[:, followed] = rows.ewm(alpha=_YIELD_REACTION, adjust=False, ignore_na=True).mean()
    return path


def first_yields(values: Array) -> Array:
    """The starting yield of each cash-like asset, and NaN for the others.

    An asset is cash-like if its recent mean foretells a fifth or more of its squared return.
    """
    start, counts = np.full(values.shape[1], np.nan), (~np.isnan(values)).sum(axis=0)
    squares = np.nansum(values**2, axis=0)
    # What a running mean can foretell, neighbouring returns share.
    for column in np.flatnonzero(np.nansum(values[1:] * values[:-1], axis=0) > 0.1 * squares):
        own = values[~np.isnan(values[:, column]), column : column + 1]
        first = own[:10].mean(axis=0)
        foretold = 1 - ((own - yield_path(own, first)[:-1]) ** 2).sum() / squares[column]
        if foretold > max(0.2, min(16 / counts[column], 0.9)):
            start[column] = first[0]
    return start
