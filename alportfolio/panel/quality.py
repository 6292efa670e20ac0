"""Signs that prices are not what they should be."""

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing, when

_STALE_RUN = 7


def price_warnings(prices: pd.DataFrame) -> list[str]:
    splits, stale = [], []
    for asset, values in zip(prices.columns, prices.to_numpy().T, strict=True):
        rows = np.flatnonzero(~np.isnan(values))
        if len(rows) < 3:
            continue
        moves = np.diff(np.log(values[rows]))
        for step in _likely_splits(moves):
            before, after = values[rows[step : step + 2]]
            splits.append(
                f"{asset} on {when(prices.index[rows[step + 1]])} ({before:g} to {after:g})"
            )
        changes = np.flatnonzero(np.concatenate([[1], moves, [1]]))
        longest = np.diff(changes).argmax()
        length = changes[longest + 1] - changes[longest]
        if length >= _STALE_RUN:
            stale.append(
                f"{asset} for {length} rows from {when(prices.index[rows[changes[longest]]])}"
            )
    warnings = []
    if splits:
        warnings.append(
            f"Possible unadjusted split: {listing(splits)}. If so, use adjusted prices; the jump "
            "counts as a real return."
        )
    if stale:
        warnings.append(f"Stale prices, which understate risk: {listing(stale)}.")
    return warnings


def _likely_splits(moves: np.ndarray) -> list[int]:
    """Jumps far beyond the asset's usual moves, by a whole factor or by three for two."""
    large = np.flatnonzero(np.abs(moves) > 0.37)
    if not len(large):
        return []
    factor = np.exp(np.abs(moves[large]).clip(max=20))
    whole = (np.abs(factor / np.round(factor) - 1) < 0.05) & (factor > 1.8)
    unusual = np.abs(moves[large]) > 8 * np.median(np.abs(moves))
    return large[unusual & (whole | (np.abs(factor / 1.5 - 1) < 0.02))].tolist()
