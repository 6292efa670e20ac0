"""Tail risk and drawdowns of outcomes that each have a probability."""

import numpy as np

from alportfolio._base.types import Array

_TIE = 1e-9
# A share that misses a level by this fraction of it does so by rounding, as 0.01 misses 1 - 0.99.
_ROUNDING = 1e-11


def quantile_places(probabilities: Array, levels: Array | float) -> Array:
    """For outcomes in order, the place of the first at which the probability reaches each level.

    This is the rule of every empirical quantile and VaR.

    >>> quantile_places(np.full(100, 0.01), np.array([0.01, 1 - 0.99, 0.011])).tolist()
    [0, 0, 1]
    """
    reached = np.searchsorted(np.cumsum(probabilities), levels * (1 - _ROUNDING))
    return np.minimum(reached, len(probabilities) - 1)


def sample_quantile(outcomes: Array, level: float) -> float:
    """The same rule for equally likely outcomes, in any order."""
    return float(np.quantile(outcomes, level * (1 - _ROUNDING), method="inverted_cdf"))


def worst_first(losses: Array, probabilities: Array, alpha: float) -> tuple[Array, int]:
    """The outcomes in that order, and the place of the one that completes the share `alpha`."""
    order = np.argsort(-losses)
    return order, int(quantile_places(probabilities[order], alpha))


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
    peak_rows = np.maximum.accumulate(np.where(path == peaks, np.arange(len(path)), 0))
    return (peaks - path)[1:], peak_rows[1:]


def risk_parts(parts: Array, probabilities: Array, alpha: float, *, smooth: bool = False) -> Array:
    """Each column's contribution to the mean, volatility, VaR and ES of the rows' sums.

    `parts` is outcomes by columns, and the answer is columns by those four figures.
    With `smooth`, the VaR's come from the outcomes near it, since one alone is mostly noise.
    """
    totals = parts.sum(axis=1)
    means = probabilities @ parts
    centred = totals - means.sum()
    std = np.sqrt(probabilities @ centred**2)
    if std <= _TIE * np.abs(means).sum():  # Cash alone leaves only rounding.
        std = 0.0
    at, beyond = tail_shares(-totals, probabilities, alpha)
    by_std = probabilities * centred @ parts / (std or np.inf)
    by_var = -at @ parts
    if smooth and std:
        count = int(alpha * (1 + _ROUNDING) * len(totals) / 2) + 1
        near = np.argsort(np.abs(totals - at @ totals))[:count]
        by_var = -parts[near].mean(axis=0)
        by_var += (-at @ totals - by_var.sum()) * by_std / std
    return np.column_stack([means, by_std, by_var, -beyond @ parts])
