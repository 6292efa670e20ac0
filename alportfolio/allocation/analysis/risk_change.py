"""Why a portfolio's risk changed: its positions, the volatilities, the correlations or the rest.

A risk is written as ``multiple * volatility - mean``. The multiple is what a model's tails make of
some weights, and the volatility follows from the assets' own and their correlations. Each of the
four causes can then be taken from either date, and its part is its Shapley value.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.labels import when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.allocation.analysis.hedging import is_proportional
from alportfolio.allocation.mandate.risks import ES, RiskMeasure, VaR
from alportfolio.allocation.markets import market_of
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.interface import fitted_until, fitted_year, moments
from alportfolio.solver.markets.base import Market

CAUSES = ("positions", "volatilities", "correlations", "means_and_tails")


class Snapshot(NamedTuple):
    """A portfolio on one date, with its risk after any costs."""

    model: Model
    weights: Array
    risk: float


def split_change(earlier: Snapshot, later: Snapshot, risk: RiskMeasure) -> pd.Series:
    _check_dates(earlier.model, later.model)
    held = [date.model.assets[date.weights != 0] for date in (earlier, later)]
    assets = held[0].union(held[1], sort=False)
    sides = [_Side(date, assets, risk) for date in (earlier, later)]
    # For each cause, 0 takes it from the earlier date and 1 from the later.
    risks = {}
    for holder, *others in product((0, 1), repeat=len(CAUSES)):
        risks[holder, *others] = sides[holder].risk_under(*(sides[date] for date in others))
    return pd.Series(_shapley(risks) + 0.0, pd.Index(CAUSES, name="cause"), name=str(risk))


def _shapley(risks: dict[tuple[int, ...], float]) -> Array:
    """Each cause's effect, averaged over every order in which the causes could have changed."""
    parts = np.zeros(len(CAUSES))
    for order in permutations(range(len(CAUSES))):
        dates = [0] * len(CAUSES)
        for cause in order:
            before = risks[tuple(dates)]
            dates[cause] = 1
            parts[cause] += risks[tuple(dates)] - before
    return parts / math.factorial(len(CAUSES))


@dataclass(frozen=True, eq=False)
class _Side:
    """One date's figures for the `assets` held on either; zero for those that its model lacks."""

    date: Snapshot
    assets: pd.Index
    measure: RiskMeasure

    def __post_init__(self) -> None:
        if not is_proportional(self.market, self.date.weights, self.measure):
            raise DataError(
                f"The {self.measure} does not grow in proportion to the positions, so its change "
                "cannot be split. Use Volatility(), VaR(alpha) or ES(alpha)."
            )

    @cached_property
    def market(self) -> Market:
        return market_of(self.date.model)

    @cached_property
    def places(self) -> Array:
        return self.date.model.assets.get_indexer(self.assets)

    @cached_property
    def known(self) -> Array:
        return self.places >= 0

    @cached_property
    def weights(self) -> Array:
        return np.where(self.known, self.date.weights[self.places], 0)

    @cached_property
    def means(self) -> Array:
        """As far as they come off the risk one for one, which a volatility's do not."""
        means = self.date.model.mean().to_numpy()[self.places]
        return means * self.known * isinstance(self.measure, VaR | ES)

    @cached_property
    def cov(self) -> Array:
        own = moments(self.date.model)
        places = self.places[self.known]
        cov = np.zeros((len(self.assets), len(self.assets)))
        if len(places):
            skew = own.asymmetry[places]
            block = own.scale.of(places).dense() + np.outer(skew, skew)
            cov[np.ix_(self.known, self.known)] = block
        return cov

    @cached_property
    def volatilities(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    @cached_property
    def risky(self) -> Array:
        return self.volatilities > 0

    @cached_property
    def correlations(self) -> Array:
        return _correlations(self.cov)

    def multiple(self, weights: Array) -> float:
        """Their risk about the mean, in volatilities, under this date's model."""
        volatility = _volatility(weights, self.cov)
        if not volatility:
            return 0.0
        own = np.zeros(len(self.market.assets))
        own[self.places[self.known]] = weights[self.known]
        risk = self.market.unit * self.measure._on(self.market).value(own)
        return (risk + float(weights @ self.means)) / volatility

    def risk_under(self, volatilities: "_Side", correlations: "_Side", rest: "_Side") -> float:
        """Of this date's positions. Their costs go with them, so only the change is modelled."""
        change = self._modelled(volatilities, correlations, rest) - self._modelled(self, self, self)
        return self.date.risk + change

    def _modelled(self, volatilities: "_Side", correlations: "_Side", rest: "_Side") -> float:
        """An asset that the other date's model lacks keeps its own figures."""
        sizes = np.where(
            volatilities.risky & self.risky, volatilities.volatilities, self.volatilities
        )
        volatility = _volatility(self.weights * sizes, self._correlations_as_on(correlations))
        shared = self.weights * (self.risky & rest.risky)
        multiple = self.multiple(self.weights) + rest.multiple(shared) - self.multiple(shared)
        means = np.where(rest.known, rest.means, self.means)
        return multiple * volatility - float(self.weights @ means)

    def _correlations_as_on(self, other: "_Side") -> Array:
        """An asset that the other lacks keeps its slopes on the shared ones.

        Keeping its correlations instead could give a matrix that no returns can have.
        """
        shared = self.risky & other.risky
        if other is self or not shared.any():
            return self.correlations
        if (shared == self.risky).all():
            return other.correlations
        block = np.ix_(shared, shared)
        slopes = self.correlations[:, shared] @ np.linalg.pinv(self.correlations[block])
        slopes[shared] = np.eye(shared.sum())
        moved = slopes @ (other.correlations[block] - self.correlations[block]) @ slopes.T
        return _correlations(self.correlations + moved)


def _volatility(weights: Array, cov: Array) -> float:
    return math.sqrt(max(float(weights @ cov @ weights), 0))


def _correlations(cov: Array) -> Array:
    sizes = np.sqrt(cov.diagonal().clip(0))
    sizes[sizes == 0] = 1
    return cov / np.outer(sizes, sizes)


def _check_dates(earlier: Model, later: Model) -> None:
    then = fitted_year(earlier)
    now = fitted_year(later)
    if then and now and not 0.6 < then / now < 1 / 0.6:
        raise DataError(
            f"The earlier model has {then:.0f} periods in a year and this one {now:.0f}, so their "
            "risks cannot be compared. Fit both on returns of one frequency."
        )
    first = fitted_until(earlier)
    last = fitted_until(later)
    if first is not None and last is not None and first > last:
        warn(
            f"The earlier model has seen rows up to {when(first)}, and this one only up to "
            f"{when(last)}. If the two are swapped, every sign is reversed."
        )
