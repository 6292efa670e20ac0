"""Tail risk and drawdowns of outcomes that each have a probability."""

import numpy as np

from alportfolio._base.types import Array

_TIE = 1e-9


def worst_first(losses: Array, probabilities: Array, alpha: float) -> tuple[Array, int]:
    """The outcomes in that order, and the place of the one that completes the share `alpha`."""
    order = np.argsort(-losses)
    reached = np.searchsorted(np.cumsum(probabilities[order]), alpha * (1 - 1e-11))
    return order, min(int(reached), len(order) - 1)


def tail_shares(losses: Array, probabilities: Array, alpha: float) -> tuple[Array, Array]:
    """Each outcome's weight in the VaR and in the ES. Ties on the border share it equally.

    An `alpha` of 0 stands for the worst outcome.

    >>> tail_shares(np.array([4.0, 2, 2, -3]), np.full(4, 0.25), 0.5)[1].tolist()
    [0.5, 0.25, 0.25, 0.0]
    """
    order, border = worst_first(losses, probabilities, alpha)
    gaps = losses - losses[order[border]]
    tie = _TIE * np.abs(losses[order[: border + 1]]).max()
    at = probabilities * (np.abs(gaps) <= tie)
    at /= at.sum()
    beyond = probabilities * (gaps > tie) / (alpha or 1)
    return at, beyond + (1 - beyond.sum()) * at


def falls(returns: Array) -> tuple[Array, Array]:
    """After each row, how far the summed returns are below their peak, and the rows before that.

    >>> [part.tolist() for part in falls(np.array([-1.0, 3, -1, -1]))]
    [[1.0, 0.0, 1.0, 2.0], [0, 2, 2, 2]]
    """
    path = np.append(0, np.cumsum(returns))
    peaks = np.maximum.accumulate(path)
    return (peaks - path)[1:], np.maximum.accumulate(np.arange(len(path)) * (path == peaks))[1:]


def risk_parts(parts: Array, probabilities: Array, alpha: float, *, smooth: bool = False) -> Array:
    """Each column's contribution to the mean, volatility, VaR and ES of the rows' sums.

    With `smooth`, the VaR's come from the outcomes near it, since one alone is mostly noise.
    """
    totals = parts.sum(axis=1)
    means = probabilities @ parts
    centred = totals - means.sum()
    std = np.sqrt(probabilities @ centred**2)
    std *= std > _TIE * np.abs(means).sum()  # Cash alone leaves only rounding.
    at, beyond = tail_shares(-totals, probabilities, alpha)
    by_std = probabilities * centred @ parts / (std or np.inf)
    by_var = -at @ parts
    if smooth and std:
        near = np.argsort(np.abs(totals - at @ totals))[: int(alpha * len(totals) / 2) + 1]
        by_var = -parts[near].mean(axis=0)
        by_var += (-at @ totals - by_var.sum()) * by_std / std
    return np.column_stack([means, by_std, by_var, -beyond @ parts])
