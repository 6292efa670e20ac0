"""Markets that close at different hours, so that one day's news is in two rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.types import Array
from alportfolio._base.venues import AMERICAS, venue_of

_LEAST_ROWS = 120
# Only the last rows are searched, which bounds the cost.
_MOST_ROWS = 1260
# Returns are cut off at this many mean moves, so that a few wild days cannot decide.
_CLIP = 2.5
_WEEK = 5
# Pairs of a partial correlation with the day before, and its ratio to its standard error, either
# of which is enough. Less will do where the tickers already say that the exchanges differ.
_EVIDENCE = ((0.2, 3.8), (0.12, 5.0))
_EVIDENCE_BY_NAME = ((0.05, 2.0),)


class Sides(NamedTuple):
    """`early` marks the assets that go with the previous day of those marked `late`."""

    early: Array
    late: Array


def closing_warnings(returns: pd.DataFrame, dates: pd.DatetimeIndex | None) -> list[str]:
    """The text of a warning, if daily returns show that some assets close before the others."""
    if dates is None or len(returns) < _LEAST_ROWS or returns.shape[1] < 2:
        return []
    step = np.median(np.diff(dates[-_LEAST_ROWS:].to_numpy()) / np.timedelta64(1, "D"))
    if not 0.8 < step < 1.5:
        return []
    scores = _scores(returns.to_numpy()[-_MOST_ROWS:])
    sides = _by_name(scores, returns.columns) or _by_returns(scores)
    if sides is None:
        return []
    early, late = _means(scores, sides)
    daily = _correlation(early, late)
    lagged = _correlation(early[1:], late[:-1])
    weekly = _correlation(*(np.convolve(x, np.ones(_WEEK), "valid") for x in (early, late)))
    # Two holdings of equal risk have a variance in proportion to one plus their correlation.
    if 1 + daily >= 0.98 * (1 + weekly):
        return []
    understated = 1 - np.sqrt(max(1 + daily, 0) / (1 + weekly))
    names = returns.columns
    return [
        f"The returns of {listing(names[sides.early], 4)} go with the previous day's of "
        f"{listing(names[sides.late], 4)} (correlation {lagged:.2f}), as when markets close at "
        f"different hours or prices are set late. The two sides' correlation is {daily:.2f} by day "
        f"and {weekly:.2f} by week, so daily returns understate the volatility of an even mix by "
        f"about {understated:.0%}. Use weekly returns, from prices.resample('W').last() "
        "(--every week)."
    ]


def _scores(values: Array) -> Array:
    """Centred, clipped returns of one size, with zeros for gaps."""
    scores = np.array(values, dtype=np.float32, order="F")
    gaps = np.isnan(scores)
    scores[gaps] = 0
    counts = np.maximum(len(scores) - gaps.sum(axis=0), 1).astype(np.float32)
    scores -= scores.sum(axis=0) / counts
    scores[gaps] = 0
    scores *= counts / np.maximum(np.abs(scores).sum(axis=0), 1e-30)
    return np.clip(scores, -_CLIP, _CLIP, out=scores)


def _by_name(scores: Array, assets: pd.Index) -> Sides | None:
    """The last region to close against the others. A ticker with no ending is likely American."""
    regions = np.array(
        [venue.region if (venue := venue_of(a)) else AMERICAS for a in assets.tolist()]
    )
    sides = Sides(regions < regions.max(), regions == regions.max())
    return sides if sides.early.any() and _lags(_rows(scores, sides), _EVIDENCE_BY_NAME) else None


def _by_returns(scores: Array) -> Sides | None:
    today = scores[1:]
    before = scores[:-1]
    sides = _sides(today, before)
    if not _lags(_rows(scores, sides), _EVIDENCE):
        return None
    # Among many assets, some split always fits. So choose on half the days, and judge on the rest.
    halves = (slice(0, None, 2), slice(1, None, 2))
    parts = [
        _rows(scores, _sides(today[chosen], before[chosen]))[judged]
        for chosen, judged in (halves, halves[::-1])
    ]
    return sides if _lags(np.vstack(parts), _EVIDENCE) else None


def _rows(scores: Array, sides: Sides) -> Array:
    """The early side today and the late side yesterday, and then the other way round."""
    early, late = _means(scores, sides)
    return np.column_stack([early[1:], late[:-1], early[:-1], late[1:]])


def _lags(rows: Array, evidence: tuple[tuple[float, float], ...]) -> bool:
    """Whether the first two columns go together, beyond what the other two explain."""
    rows = rows[rows.all(axis=1)]
    if len(rows) < _LEAST_ROWS - 1:
        return False
    own, other = (rows[:, :2] - rows[:, 2:] @ np.linalg.lstsq(rows[:, 2:], rows[:, :2])[0]).T
    products = own * other
    score = products.sum() / (np.sqrt(products @ products) or 1)
    strength = _correlation(own, other)
    return any(strength >= least and score >= least_score for least, least_score in evidence)


def _sides(today: Array, before: Array) -> Sides:
    """Split the assets by how far each follows the market's last day, less how far it leads."""
    follows = before.sum(axis=1) @ today - today.sum(axis=1) @ before
    order = np.argsort(follows)
    count = len(order)
    below = np.arange(1, count)
    # The cut that leaves the two sides most alike within themselves.
    sums = np.cumsum(follows[order] - follows.mean(), dtype=float)[:-1]
    cut = int(np.argmax(sums**2 / (below * (count - below)))) + 1
    early = np.zeros(count, dtype=bool)
    early[order[cut:]] = True
    # An asset with no returns in these rows is on neither side.
    return Sides(early & (follows != 0), ~early & (follows != 0))


def _means(scores: Array, sides: Sides) -> tuple[Array, Array]:
    weights = np.column_stack([side / max(side.sum(), 1) for side in sides]).astype(np.float32)
    early, late = (scores @ weights).astype(float).T
    return early, late


def _correlation(first: Array, second: Array) -> float:
    """Of centred series."""
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) or 1))
