"""Telling one asset's fields from several assets by their numbers, whatever their headings."""

from collections.abc import Hashable
from itertools import combinations

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing, option
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files.vocabulary import looks_like_ticker

# As `column`, this says that each column is an asset.
EVERY_COLUMN = "*"
_LEAST_ROWS = 8
_LEAST_SIZE = 1e6
# Over this many rows a price moves well beyond its rounding, and earnings are seldom restated.
_SPAN = 10


def lone_price(table: pd.DataFrame) -> Hashable | None:
    """The column to read if the numbers are one asset's fields, and None if they are assets.

    The rows are in the order of time. Where there are fields but no clear price, this asks.
    """
    positive = table.where((table > 0) & (table < 1e100))
    complete = positive.loc[:, positive.count() >= 0.8 * len(table)].dropna()
    logs = complete.apply(np.log)
    if len(logs) < _LEAST_ROWS or logs.shape[1] < 2:
        return None
    bars = _bars(logs)
    # A column under a ticker is taken for an asset, unless the signs are strong.
    doubtful = [name for name in logs.columns if name not in bars and not looks_like_ticker(name)]
    amounts = [
        n
        for n in logs.columns
        if n not in bars and (_is_volume(logs, n) or (n in doubtful and _is_amount(logs, n)))
    ]
    prices = [name for name in logs.columns if name not in amounts]
    if bars:
        close = _close(logs, bars)
        rivals = [name for name in prices if name not in bars and _moves_with(logs, name, bars)]
        if close is not None and not rivals:
            return close
        sign = f"{listing(bars)} look like one asset's open, high, low and close"
        prices = rivals + (_inner(logs, bars)[::-1] or bars)
    elif amounts:
        if len(prices) == 1:
            return prices[0]
        sign = f"{listing(amounts)} looks like a volume or a size, and not a price"
    elif len(doubtful) > 1 and all(_are_twins(logs, prices[0], name) for name in prices[1:]):
        sign = f"{listing(prices)} move as one, like a price and its adjusted form"
    elif all(_are_quotes(logs, prices[0], name) for name in prices[1:]):
        sign = f"{listing(prices)} stay together, like a bid and an ask, or an open and a close"
    elif _are_ratios(logs):
        sign = f"{listing(prices)} keep in step between jumps, like a price and its P/E or yield"
    else:
        return None
    raise DataError(
        f"The columns may be one asset's fields: {sign}. Name the price, as in "
        f"{option('column', (prices or amounts)[0])}, or give {option('column', EVERY_COLUMN)} if "
        "each column is an asset."
    )


def _typical(values: Array | pd.Series) -> float:
    return float(np.median(np.abs(values)))


def _bars(logs: pd.DataFrame) -> list[str]:
    """Columns of which one is always the highest and one the lowest, with others in between."""
    values = logs.to_numpy()
    for high, low in ((a, b) for a in range(logs.shape[1]) for b in range(logs.shape[1]) if a != b):
        width = values[:, high] - values[:, low]
        if (width >= 0).mean() < 0.98 or not 0 < np.median(width) < 0.5:
            continue
        inside = (values <= values[:, [high]]) & (values >= values[:, [low]])
        members = np.flatnonzero(inside.mean(axis=0) >= 0.98)
        inner = values[:, np.setdiff1d(members, [high, low])]
        # Different assets drift apart, while a bar's width starts afresh each period.
        narrow = np.median(width) < 6 * _typical(np.diff(values[:, high]))
        touching = [(inner == values[:, [edge]]).any(axis=1).mean() > 0.02 for edge in (high, low)]
        crossing = any(np.diff(a > b).mean() > 0.25 for a, b in combinations(inner.T, 2))
        fresh = len(width) > 60 and np.ptp(width) > 0 and np.diff(width).std() > 0.7 * width.std()
        if inner.size and narrow and (crossing or all(touching) or fresh):
            tickers = all(map(looks_like_ticker, logs.columns[members]))
            if crossing or not tickers:
                return list(logs.columns[members])
    return []


def _inner(logs: pd.DataFrame, bars: list[str]) -> list[str]:
    edges = logs[bars].mean().agg(["idxmin", "idxmax"]).tolist()
    return [name for name in bars if name not in edges]


def _close(logs: pd.DataFrame, bars: list[str]) -> str | None:
    """The next open is near the close. If that does not show, the usual order has it last."""
    inner = _inner(logs, bars)
    if len(inner) != 2:
        return None
    first, second = logs[inner].to_numpy().T
    forward = _typical(first[1:] - second[:-1])
    backward = _typical(second[1:] - first[:-1])
    if len(logs) >= 30 and min(forward, backward) < 0.6 * max(forward, backward):
        return inner[int(forward < backward)]
    usual = inner == [bars[0], bars[-1]] and logs[bars[1]].mean() > logs[bars[2]].mean()
    return inner[1] if usual else None


def _moves_with(logs: pd.DataFrame, name: str, bars: list[str]) -> bool:
    """Whether it could be an adjusted close, or another asset's price."""
    steps = logs[name].diff().iloc[1:]
    return 0 < _typical(steps) < 5 * _typical(logs[bars[0]].diff().iloc[1:])


def _restlessness(logs: pd.DataFrame, name: str) -> tuple[float, float, float]:
    """A column's typical step, that over the calmest other's, and the share that is undone."""
    steps = np.diff(logs.to_numpy(), axis=0)
    own = steps[:, logs.columns.get_loc(name)]
    paces = np.median(np.abs(steps), axis=0)
    calmest = paces[(paces > 0) & (logs.columns != name)].min(initial=np.inf)
    centred = own - own.mean()
    undone = -float(centred[1:] @ centred[:-1]) / (float(centred @ centred) or 1)
    return _typical(own), _typical(own) / calmest, undone


def _is_volume(logs: pd.DataFrame, name: str) -> bool:
    """Over many rows, it jumps about and comes back as no price does."""
    step, ratio, undone = _restlessness(logs, name)
    return len(logs) > 60 and step > 0.1 and ratio > 5 and undone > 0.2


def _is_amount(logs: pd.DataFrame, name: str) -> bool:
    """Weaker signs of a volume; or a size, which is huge, and is a price times a steady count."""
    step, ratio, undone = _restlessness(logs, name)
    level = logs.median()
    if step > 0.03 and ratio > 3 and level[name] > np.log(_LEAST_SIZE / 5) and undone > 0.1:
        return True
    steps = logs.diff().iloc[1:]
    own = steps[name].to_numpy()
    paces = steps.abs().median()
    smaller = level.index[level < level[name] - np.log(1e4)]
    if level[name] < np.log(_LEAST_SIZE) or not len(smaller):
        return False
    counts = [own] + [own - steps[price].to_numpy() for price in smaller]
    return any(_typical(c - np.median(c)) < 0.3 * paces[smaller].max() for c in counts)


def _are_twins(logs: pd.DataFrame, first: str, second: str) -> bool:
    """On most rows their ratio or their difference stays as it was, but for rounding."""
    return any(
        _typical(np.diff(pair[first] - pair[second])) < 0.03 * _typical(np.diff(pair[first]))
        for pair in (logs, np.exp(logs))
    )


def _are_quotes(logs: pd.DataFrame, first: str, second: str) -> bool:
    """They wander together at one level, and the gap between them starts afresh each period."""
    price = logs[first].to_numpy()
    gap = (logs[first] - logs[second]).to_numpy()
    near = 0 < _typical(gap) < 4 * _typical(np.diff(price)) and price.std() > 2 * gap.std()
    return len(gap) > 60 and near and np.diff(gap).std() > 0.8 * gap.std()


def _are_ratios(logs: pd.DataFrame) -> bool:
    """Each column that moves is the first one over, or under, a figure restated now and then.

    Share classes and pegged currencies keep in step too, but without the jumps.
    """
    if len(logs) <= 60:
        return False
    levels = np.exp(logs.to_numpy()).T
    moves = logs.diff(_SPAN).to_numpy()[_SPAN:].T
    ticks = np.array([np.diff(np.unique(column)).min(initial=np.inf) for column in levels])
    rounding = ticks[:, None] / np.minimum(levels[:, _SPAN:], levels[:, :-_SPAN])
    moving = np.flatnonzero(np.median(np.abs(moves), axis=1))

    def follows(first: int, other: int) -> bool:
        slack = rounding[first] + rounding[other]
        sign = np.sign(np.median(moves[first] * moves[other]))
        miss = np.abs(moves[other] - sign * moves[first]) - slack
        clear = _typical(moves[first]) > 2 * np.median(slack)
        return bool(clear and (miss < 1e-9).mean() > 0.7 and (miss > 0.01).sum() > _SPAN)

    return len(moving) > 1 and all(follows(moving[0], other) for other in moving[1:])
