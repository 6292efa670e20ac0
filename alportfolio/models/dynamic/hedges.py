"""Assets that track others, such as share classes, inverse funds and an index of the rest.

Noise in their volatilities and correlations would swamp the small risk of their difference. So the
follower is replaced by its spread over its leaders, which gets a volatility of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from alportfolio._base.types import Array

# A follower shares this much of its variance with one leader, or with several, in the last rows.
_SHARED = 0.95
_SHARED_WITH_BASKET = 0.97
_ROWS = 504
_LEAST_OVERLAP = 12
_LEAST_SPARE_ROWS = 30
_SIGNIFICANT = 3

# By position: a follower, one of its leaders, and the slope on that leader.
Link = tuple[int, int, float]


@dataclass(frozen=True)
class Hedges:
    """A follower's return is the sum of its slopes times its leaders' returns, plus a spread.

    A leader that is itself a follower has its own links further on.
    """

    links: tuple[Link, ...]

    @classmethod
    def find(cls, values: Array, sizes: Array) -> Self:
        """Returns of over six times an asset's typical `sizes` do not count."""
        scaled = values[-max(_ROWS, 3 * len(sizes)) :] / sizes
        pairs = list(_pairs(scaled[-_ROWS:], np.lexsort((sizes, np.isnan(values).sum(axis=0)))))
        others = np.setdiff1d(np.arange(len(sizes)), [follower for follower, _, _ in pairs])
        links = (*pairs, *_all_baskets(scaled, others))
        return cls(tuple((f, k, float(slope * sizes[f] / sizes[k])) for f, k, slope in links))

    @cached_property
    def followers(self) -> list[int]:
        return list(dict.fromkeys(follower for follower, _, _ in self.links))

    def spreads(self, values: Array) -> Array:
        """The returns, with spreads in the followers' places.

        A follower stands in for its only leader where that has no return.
        """
        result = values.copy()
        for follower, leaders, slopes in self._groups:
            result[:, follower] -= values[:, leaders] @ slopes
            if len(leaders) == 1 and leaders[0] not in self.followers:
                missing = np.isnan(result[:, leaders[0]])
                result[missing, leaders[0]] = values[missing, follower] / slopes[0]
        return result

    def restored(self, of_spreads: Array) -> Array:
        """A vector by asset, or a covariance matrix, from that of the spreads."""
        result = of_spreads.copy()
        for side in (result, result.T)[: result.ndim]:
            for follower, leaders, slopes in reversed(self._groups):
                side[follower] += slopes @ side[leaders]
        return (result + result.T) / 2 if self.links else result

    def loadings(self, n: int) -> Array:
        """The matrix that takes spreads to returns."""
        return np.array([self.restored(column) for column in np.eye(n)]).T

    @cached_property
    def _groups(self) -> list[tuple[int, Array, Array]]:
        table = np.array(self.links).reshape(-1, 3)
        parts = {follower: table[table[:, 0] == follower] for follower in self.followers}
        return [(f, part[:, 1].astype(int), part[:, 2]) for f, part in parts.items()]


def _pairs(recent: Array, order: Array) -> Iterator[Link]:
    """Of two close assets, the earlier in `order` leads."""
    seen = (np.abs(recent) < 6).astype(float)
    recent = np.where(seen, recent, 0)
    products = recent.T @ recent
    squares = (recent**2).T @ seen
    shared = products**2 / np.maximum(squares * squares.T, 1e-300)
    # An exact multiple leaves no spread to follow.
    close = (shared > _SHARED) & (shared < 1 - 1e-12)
    moved = recent != 0
    leading = list[int]()
    for asset in order[close.any(axis=1)[order]].tolist():
        overlaps = (moved[:, leading] & moved[:, [asset]]).sum(axis=0)
        scores = (shared * close)[asset, leading] * (overlaps >= _LEAST_OVERLAP)
        if scores.any():
            leader = leading[scores.argmax()]
            yield asset, leader, products[asset, leader] / squares[leader, asset]
        else:
            leading.append(asset)


def _all_baskets(recent: Array, assets: Array) -> Iterator[Link]:
    """Among the assets with few gaps; then, on ever fewer rows, for those that listed later."""
    waiting = np.ones(recent.shape[1], dtype=bool)
    while waiting[assets].any() and len(recent) > _LEAST_SPARE_ROWS:
        ready = assets[np.isnan(recent[:, assets]).mean(axis=0) < 0.1]
        if waiting[ready].any():
            links = [link for link in _baskets(recent, ready) if waiting[link[0]]]
            yield from links
            assets = np.setdiff1d(assets, [follower for follower, _, _ in links])
        waiting[ready] = False
        recent = recent[len(recent) // 3 :]


def _baskets(recent: Array, assets: Array) -> Iterator[Link]:
    """By regression: the best explained asset first, and so on."""
    x = recent[:, assets]
    x = x[~np.isnan(x).any(axis=1)]
    # Damping a whole row keeps the relations in it, and limits the harm of a wrong price.
    x = x / (np.abs(x).max(axis=1, initial=0, keepdims=True) / 4).clip(1)
    spare = len(x) - len(assets)
    if len(assets) < 3 or spare < _LEAST_SPARE_ROWS or not x.any(axis=0).all():
        return
    norms = np.linalg.norm(x, axis=0)
    gram = (x / norms).T @ (x / norms)
    precision = np.linalg.inv(gram + 1e-12 * np.eye(len(gram)))
    left = np.arange(len(gram))
    while len(left) > 2:
        best = precision.diagonal().argmax()
        column = np.delete(precision[best], best)
        pivot = precision[best, best]
        if len(x) / (spare * pivot) > 1 - _SHARED_WITH_BASKET:
            return
        follower = left[best]
        left = np.delete(left, best)
        precision = np.delete(np.delete(precision, best, 0), best, 1)
        precision -= np.outer(column, column / pivot)
        if pivot > 1e10:  # An exact combination leaves no spread to follow.
            continue
        leaders = left[column**2 * spare > _SIGNIFICANT**2 * pivot * precision.diagonal()]
        slopes = scipy.linalg.lstsq(x[:, leaders], x[:, follower])[0]
        missed = np.sum((x[:, follower] - x[:, leaders] @ slopes) ** 2) / norms[follower] ** 2
        # Each member of a broad index can look negligible, although together they are not.
        if missed / (len(x) - len(leaders)) > 1.5 / (spare * pivot):
            leaders = left
            slopes = -column / pivot * norms[follower] / norms[left]
        for leader, slope in zip(assets[leaders].tolist(), slopes, strict=True):
            yield int(assets[follower]), leader, slope
