"""The one series from which regimes are read, and the fit of a mixture to it.

The joint likelihood of many assets is ruled by their own noise, while a portfolio's tail is the
market's. So the regimes are those of the market: the sum of the assets over their volatilities.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.labels import align
from alportfolio._base.types import Array
from alportfolio.models.covariance.checks import check_scale
from alportfolio.models.covariance.forms import Covariance, Dense
from alportfolio.models.estimation.em import Settings
from alportfolio.models.regimes import chain
from alportfolio.models.saving.documents import Document
from alportfolio.panel.holidays import without_closed_markets

# Each regime starts with this many typical rows. The likelihood is so flat that without them a
# regime can shrink onto a few crashes, or onto the days on which nothing moved.
_PRIOR_ROWS = 2
# With switching, this share of those rows end their regime.
_PRIOR_EXITS = 0.2
_FIRST_WILD_SHARE = 0.2
_FIRST_WINDOW = 5
# In the market's weights, a volatility counts as at least this share of the assets' average.
_LEAST_SIZE = 0.25


@dataclass(frozen=True, eq=False)
class Index:
    """How the assets make the market. Each return counts less its `steady` part."""

    steady: Array
    cov: Covariance

    def of(self, assets: Array) -> Index:
        """Of the assets at these positions; -1 is cash."""
        return Index(np.append(self.steady, 0)[assets], self.cov.of(assets))

    def weights(self) -> Array:
        """One over each volatility. What is nearly cash counts for little, as it does in a book."""
        sizes = np.sqrt(self.cov.diagonal())
        return (sizes > 0) / np.maximum(sizes, _LEAST_SIZE * sizes[sizes > 0].mean())

    def series(self, values: Array) -> Array:
        """In units of its own volatility, which depends on the assets that a row has.

        It is NaN for a row in which nothing moved.
        """
        weights = self.weights()
        values = without_closed_markets(values)
        sums = values @ weights - self.steady @ weights
        spreads = np.full(len(values), self.cov.times(weights) @ weights)
        ragged = np.isnan(sums)
        if ragged.any():
            held = weights * ~np.isnan(values[ragged])
            sums[ragged] = np.nan_to_num(values[ragged] - self.steady) @ weights
            spreads[ragged] = np.einsum("ij,ij->i", held @ self.cov.dense(), held)
        moved = (np.abs(values) > 0) @ (weights > 0)
        return sums / np.sqrt(np.where(moved, spreads, np.nan))


@dataclass(frozen=True, eq=False)
class Gauge:
    """The market, and the widths of its gains and of its losses in each regime."""

    index: Index
    ups: Array
    downs: Array

    def log_densities(self, values: Array) -> Array:
        """Rows by regimes; NaN for a row in which nothing moved."""
        market = self.index.series(values)
        densities = _log_densities(_sides(market), self.ups, self.downs)
        return np.where(np.isnan(market)[:, None], np.nan, densities)

    def document(self) -> Document:
        return {
            "steady": self.index.steady.tolist(),
            "cov": self.index.cov.dense().tolist(),
            "ups": self.ups.tolist(),
            "downs": self.downs.tolist(),
        }

    @classmethod
    def from_document(cls, document: Document, assets: pd.Index, regimes: int) -> Gauge:
        cov = arguments.floats("cov", document["cov"]).reshape(len(assets), len(assets))
        risky = np.flatnonzero(cov.any(axis=0) | cov.any(axis=1))
        check_scale(cov[np.ix_(risky, risky)], assets[risky])
        widths = arguments.floats("ups and downs", [document["ups"], document["downs"]])
        arguments.positive("Each of ups and downs", widths.min())
        index = Index(align(document["steady"], assets, "steady"), Dense(cov))
        return cls(index, *widths.reshape(2, regimes))


def _sides(market: Array) -> Array:
    """Three series: whether each row says anything, its gain, and its loss."""
    known = np.nan_to_num(market)
    return np.array([~np.isnan(market), known.clip(min=0), -known.clip(max=0)])


def _log_densities(sides: Array, ups: Array, downs: Array) -> Array:
    """Rows by regimes. Each regime's are side by side in memory, which makes EM quicker."""
    return (-np.column_stack([np.log(ups + downs), 1 / ups, 1 / downs]) @ sides).T


class MarketLaw(NamedTuple):
    """A mixture of zero-location Laplace laws. Independent regimes have no `transition`."""

    shares: Array
    ups: Array
    downs: Array
    transition: Array | None

    def packed(self) -> Array:
        return np.log(np.concatenate([np.ravel(part) for part in self if part is not None]))

    @classmethod
    def unpacked(cls, logs: Array, regimes: int) -> MarketLaw:
        rows = np.exp(logs.clip(-50, 50)).reshape(-1, regimes)
        transition = chain.as_shares(rows[3:]) if len(rows) > 3 else None
        return cls(rows[0] / rows[0].sum(), rows[1], rows[2], transition)


class RegimeReading(NamedTuple):
    """What a `law` says of the rows."""

    law: MarketLaw
    # Rows by regimes, given all the rows.
    chances: Array
    # With switching, the weighted count of moves from each regime to each.
    moves: Array | None
    # What the fit climbs, per row.
    objective: float


class MarketFit:
    """EM for the market's regimes. `weights` sum to the effective number of rows."""

    def __init__(self, market: Array, weights: Array, regimes: int, *, switching: bool) -> None:
        self.market = market
        self.weights = weights
        self.regimes = regimes
        self.switching = switching
        self.sides = _sides(market)
        self.weighted_sides = (self.sides * weights).T
        totals = self.weighted_sides.sum(axis=0)
        # A series that never falls, or never rises, would give that side no width.
        self.prior = _PRIOR_ROWS * np.maximum(totals / totals[0], 1e-3)
        stays = np.eye(regimes)
        exits = _PRIOR_EXITS / max(regimes - 1, 1)
        self.prior_moves = _PRIOR_ROWS * np.where(stays, 1 - _PRIOR_EXITS, exits)
        self.iterations = 0
        self.converged = False

    def run(self, settings: Settings) -> RegimeReading:
        """With the regimes in order from calm to wild."""
        reading = self._read(self._start())
        while not self.converged and self.iterations < settings.max_iterations:
            following = self._leap(reading)
            self.converged = abs(following.objective - reading.objective) < settings.tolerance
            self.iterations += 1
            reading = following
        shares, ups, downs, transition = reading.law
        order = np.argsort(ups**2 + downs**2)
        moved = None if transition is None else transition[np.ix_(order, order)]
        return self._read(MarketLaw(shares[order], ups[order], downs[order], moved))

    def _start(self) -> MarketLaw:
        """From the rows sorted by the size of the returns around them."""
        squares = np.nan_to_num(self.market) ** 2
        sizes = scipy.ndimage.uniform_filter1d(squares, _FIRST_WINDOW)
        borders = np.quantile(sizes, 1 - _FIRST_WILD_SHARE ** np.sqrt(np.arange(1, self.regimes)))
        chances = np.eye(self.regimes)[np.searchsorted(borders, sizes)]
        moves = chances[:-1].T @ chances[1:] + 1 if self.switching else None
        return self._maximised(chances, moves)

    def _leap(self, reading: RegimeReading) -> RegimeReading:
        """Two steps of EM, and a leap along them where that is better (Varadhan and Roland)."""
        once = self._step(reading)
        twice = self._maximised(once.chances, once.moves)
        start = reading.law.packed()
        rise = once.law.packed() - start
        bend = twice.packed() - start - 2 * rise
        length = float(np.linalg.norm(rise) / (np.linalg.norm(bend) + 1e-300))
        while length > 1.5:
            leap = 2 * length * rise + length**2 * bend
            if np.abs(leap).max() < 1:
                reached = self._step(self._read(MarketLaw.unpacked(start + leap, self.regimes)))
                if reached.objective >= once.objective:
                    return reached
            length /= 3
        return self._read(twice)

    def _step(self, reading: RegimeReading) -> RegimeReading:
        return self._read(self._maximised(reading.chances, reading.moves))

    def _maximised(self, chances: Array, moves: Array | None) -> MarketLaw:
        counts, gains, losses = (chances.T @ self.weighted_sides + self.prior).T
        shared = np.sqrt(gains * losses)
        return MarketLaw(
            shares=counts / counts.sum(),
            ups=(gains + shared) / counts,
            downs=(losses + shared) / counts,
            transition=None if moves is None else chain.as_shares(moves + self.prior_moves),
        )

    def _read(self, law: MarketLaw) -> RegimeReading:
        densities = np.exp(_log_densities(self.sides, law.ups, law.downs).clip(min=-230))
        moves = None
        if law.transition is None:
            totals = densities @ law.shares
            chances = densities * law.shares / totals[:, None]
            prior = _PRIOR_ROWS * np.log(law.shares).sum()
        else:
            first = np.full(self.regimes, 1 / self.regimes)
            known = chain.filtered(densities, first, law.transition)
            before = chain.predicted(known, first, law.transition)
            prior = np.vdot(self.prior_moves, np.log(law.transition))
            totals = np.einsum("ij,ij->i", densities, before)
            chances, moves = chain.smoothed(densities, known, first, law.transition, self.weights)
        prior += _log_densities(self.prior, law.ups, law.downs).sum()
        objective = (self.weights @ np.log(totals) + prior) / self.weights.sum()
        return RegimeReading(law, chances, moves, float(objective))
