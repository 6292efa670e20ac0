"""Assets that track another, such as share classes and inverse funds.

Noise in two volatilities and a correlation would swamp the small risk of their difference. So the
follower is replaced by its spread over the leader, which gets a volatility of its own.
"""

from typing import NamedTuple, Self

import numpy as np

from alportfolio._base.types import Array

# A follower shares this much of its variance with its leader, over the last rows.
_SHARED = 0.95
_ROWS = 504
_LEAST_OVERLAP = 12


class Hedges(NamedTuple):
    """By position: each follower's return is its `beta` times its leader's, plus a spread."""

    followers: Array
    leaders: Array
    betas: Array

    @classmethod
    def find(cls, values: Array, sizes: Array) -> Self:
        """Returns of over six times an asset's typical `sizes` do not count."""
        recent = values[-_ROWS:] / sizes
        seen = (np.abs(recent) < 6).astype(float)
        recent = np.where(seen, recent, 0)
        products, squares = recent.T @ recent, (recent**2).T @ seen
        shared = products**2 / np.maximum(squares * squares.T, 1e-300)
        # An exact multiple leaves no spread to follow.
        close = (shared > _SHARED) & (shared < 1 - 1e-12)
        # The longer history leads, and else the calmer asset.
        order = np.lexsort((sizes, np.isnan(values).sum(axis=0)))
        moved, leading, found = recent != 0, list[int](), []
        for asset in order[close.any(axis=1)[order]].tolist():
            overlaps = (moved[:, leading] & moved[:, [asset]]).sum(axis=0)
            scores = (shared * close)[asset, leading] * (overlaps >= _LEAST_OVERLAP)
            if not scores.any():
                leading.append(asset)
                continue
            leader = leading[scores.argmax()]
            slope = products[asset, leader] / squares[leader, asset]
            found.append((asset, leader, slope * sizes[asset] / sizes[leader]))
        return cls.of(found)

    @classmethod
    def of(cls, triples: list[tuple[int, int, float]]) -> Self:
        followers, leaders, betas = np.array(triples, dtype=float).reshape(-1, 3).T
        return cls(followers.astype(int), leaders.astype(int), betas)

    def triples(self) -> list[tuple[int, int, float]]:
        return list(zip(*(part.tolist() for part in self), strict=True))

    def spreads(self, values: Array) -> Array:
        """The returns, with spreads in the followers' places. They stand in for missing leaders."""
        result = values.copy()
        for follower, leader, beta in self.triples():
            result[:, follower] -= beta * values[:, leader]
            missing = np.isnan(result[:, leader])
            result[missing, leader] = values[missing, follower] / beta
        return result

    def restored(self, of_spreads: Array) -> Array:
        """A vector by asset, or a covariance matrix, from that of the spreads."""
        result = of_spreads.copy()
        for side in (result, result.T)[: result.ndim]:
            side[self.followers] += (self.betas * side[self.leaders].T).T
        return (result + result.T) / 2 if len(self.followers) else result
