"""Assets clustered by correlation, and weights that are shared down the clusters' order."""

from collections.abc import Iterator

import numpy as np
import scipy

from alportfolio._base.labels import listing
from alportfolio._base.types import Array
from alportfolio.errors import InfeasibleError
from alportfolio.solver.functions import Function
from alportfolio.solver.markets.moments import MomentMarket

LINKAGES = ("single", "complete", "average", "weighted", "centroid", "median", "ward")


def clustered(market: MomentMarket) -> Array:
    """The positions of the assets that take part."""
    return np.flatnonzero(market.risky & market.trading)


def cluster_tree(market: MomentMarket, linkage: str) -> Array:
    """SciPy's linkage matrix of two or more assets, on the distance sqrt((1 - correlation) / 2)."""
    columns = clustered(market)
    cov = market.scale.of(columns).plus_outer(market.asymmetry[columns]).dense()
    sizes = np.sqrt(cov.diagonal())
    distances = np.sqrt(np.clip((1 - cov / np.outer(sizes, sizes)) / 2, 0, 1))
    pairs = scipy.spatial.distance.squareform(distances, checks=False)
    return np.asarray(scipy.cluster.hierarchy.linkage(pairs, linkage))


def leaf_order(market: MomentMarket, linkage: str) -> Array:
    """The assets' positions, with those that move alike side by side."""
    columns = clustered(market)
    if len(columns) < 2:
        return columns
    return np.asarray(columns[scipy.cluster.hierarchy.leaves_list(cluster_tree(market, linkage))])


def _halvings(order: Array) -> Iterator[tuple[Array, Array]]:
    """Each group's two halves, before those of the halves."""
    if len(order) > 1:
        halves = order[: len(order) // 2], order[len(order) // 2 :]
        yield halves
        for half in halves:
            yield from _halvings(half)


def hierarchical_weights(market: MomentMarket, risk: Function, order: Array) -> Array:
    """Two halves share their weight in inverse proportion to their squared risks.

    A half's risk is that of its assets, held in inverse proportion to their own squared risks.
    """
    count = len(market.assets)

    def precision(group: Array, shares: Array) -> float:
        held = np.zeros(count)
        held[group] = shares / shares.sum()
        value = risk.value(held)
        if not value > 1e-12:
            raise InfeasibleError(
                f"A holding of {listing(market.assets[group])} has no positive {risk}, so no "
                "weight can be in inverse proportion to it. Use Volatility(), or a smaller alpha."
            )
        return value**-2

    own = np.zeros(count)
    own[order] = [precision(asset, np.ones(1)) for asset in order[:, None]]
    weights = np.zeros(count)
    weights[order] = 1
    for halves in _halvings(order):
        precisions = [precision(half, own[half]) for half in halves]
        for half, part in zip(halves, precisions, strict=True):
            weights[half] *= part / sum(precisions)
    return weights


def within_bounds(shares: Array, order: Array, low: Array, high: Array, size: float) -> Array:
    """Weights that sum to `size`. Each split is as near to that of `shares` as the bounds allow.

    Where the bounds rule out that sum, every asset misses its own by the same amount.
    """
    low = np.minimum(np.maximum(low, 0), high)
    weights = np.zeros(len(shares))
    for edge, sign in ((low[order], -1), (high[order], 1)):
        if sign * (size - edge.sum()) > 0:
            weights[order] = edge + (size - edge.sum()) / len(order)
            return weights
    # Until a group is split, each of its assets carries the whole group's weight.
    weights[order] = size
    for first, second in _halvings(order):
        both = weights[first[0]]
        wanted = both * shares[first].sum() / (shares[first].sum() + shares[second].sum())
        least = max(low[first].sum(), both - high[second].sum())
        most = min(high[first].sum(), both - low[second].sum())
        weights[first] = min(max(wanted, least), most)
        weights[second] = both - weights[first[0]]
    # Rounding must not leave a trace of an asset whose bound is zero.
    weights[order] = np.clip(weights[order], low[order], high[order])
    return weights
