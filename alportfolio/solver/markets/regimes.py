"""The market of a mixture of Laplace laws, where each regime has a t, mu and sigma of its own."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from alportfolio._base.display import percent
from alportfolio._base.types import Array
from alportfolio.errors import AlportfolioError
from alportfolio.laws.base import Law
from alportfolio.models.interface import ModelMoments
from alportfolio.models.regimes import terms as closed_forms
from alportfolio.models.regimes.base import law_of
from alportfolio.models.static import cones
from alportfolio.models.static.shapes import LaplaceShape
from alportfolio.solver.costs import PeriodCosts, Tariff
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.functions import AfterCosts, Benchmark, Function, Local
from alportfolio.solver.markets.moments import MomentMarket
from alportfolio.solver.markets.normal_mixture import (
    MarketSymbols,
    NormalMixtureMarket,
    no_finite_utility,
)

_SHAPE = LaplaceShape()


@dataclass(frozen=True, eq=False)
class RegimeMarket(MomentMarket):
    """`regimes` are in the caller's units. The `transition` matters only over several periods."""

    regimes: tuple[ModelMoments, ...]
    probabilities: Array
    transition: Array
    # Which assets keep their mean, wherever the chain goes.
    own_means: Array

    is_definite = True
    bends_alike = False

    @cached_property
    def parts(self) -> list[NormalMixtureMarket]:
        """Each regime's market of the returns less the mixture's mean, with no costs."""
        centred = (r._replace(location=r.location - self.moments.location) for r in self.regimes)
        return [
            NormalMixtureMarket(
                assets=self.assets,
                unit=self.unit,
                mean=(regime.location + regime.asymmetry) / self.unit,
                risky=self.risky,
                costs=PeriodCosts(Tariff(), self.costs.origin),
                moments=regime,
                shape=_SHAPE,
            )
            for regime in centred
        ]

    def terms(self, weights: Array) -> tuple[Array, Array]:
        """Those parts' t, mu and sigma, as regimes by three; and the gradient of each."""
        gradients = np.array(
            [(part.location, part.asymmetry, part.scale.times(weights)) for part in self.parts]
        )
        terms = gradients @ weights
        terms[:, 2] = np.sqrt(terms[:, 2].clip(0))
        gradients[:, 2] /= np.maximum(terms[:, 2:], 1e-300)
        return terms, gradients

    def with_ridge(self, ridge: float) -> Self:
        if not ridge:
            return self
        wider = (r._replace(scale=r.scale.plus_diagonal(self.risky * ridge)) for r in self.regimes)
        return replace(super().with_ridge(ridge), regimes=tuple(wider))

    def with_unexplained(self, benchmark: Benchmark) -> Self:
        """It is as much wilder in a regime as the typical asset is."""
        sizes = np.array([np.median(r.scale.diagonal()[self.risky]) for r in self.regimes])
        variances = benchmark.variance * sizes / (self.probabilities @ sizes)
        pairs = zip(self.regimes, variances, strict=True)
        regimes = tuple(self._beside(own, benchmark.intercept, size) for own, size in pairs)
        return replace(super().with_unexplained(benchmark), regimes=regimes)

    def value_at_risk(self, alpha: float) -> Function:
        return AfterCosts(_RegimeVaR(self, alpha), self.costs)

    def expected_shortfall(self, alpha: float) -> Function:
        return AfterCosts(_RegimeShortfall(self, alpha), self.costs)

    def disutility(self, aversion: float) -> Function:
        return AfterCosts(_RegimeDisutility(self, aversion), self.costs)

    def standardised_moment(self, order: int, *, riskless: float = math.nan) -> Function:
        """Skewness for the order 3, and kurtosis for 4. A book of only cash has `riskless`."""
        return _StandardisedMoment(self, order, riskless=riskless)

    def skewness(self, weights: Array) -> float:
        return self.standardised_moment(3).value(weights)

    def kurtosis(self, weights: Array) -> float:
        return self.standardised_moment(4).value(weights)

    def law(self, weights: Array) -> Law:
        centred = law_of(self.probabilities, self.unit * self.terms(weights)[0])
        return centred._moved(self.unit * self.reward().value(weights), 1)

    def likely_parts(self) -> list[tuple[float, NormalMixtureMarket]]:
        pairs = zip(self.probabilities.tolist(), self.parts, strict=True)
        return [(chance, part) for chance, part in pairs if chance]


@dataclass(frozen=True)
class _OfRegimes(Function):
    """A function of the regimes' terms, before costs."""

    market: RegimeMarket

    # Its value for a mean of zero and no risk at all.
    riskless: float = field(default=0.0, kw_only=True)

    # What a unit more of return in every outcome adds to it.
    _by_mean = -1.0

    @abstractmethod
    def _at(self, chances: Array, terms: Array) -> tuple[float, Array]:
        """For a mean of zero: the value, and its slopes by the terms."""

    def _evaluated(self, weights: Array) -> tuple[float, Array, float]:
        """The value, the gradient, and the variance less that of the regimes' means."""
        market = self.market
        drift = self._by_mean * market.mean
        likely = market.probabilities > 0
        chances = market.probabilities[likely]
        terms, gradients = (part[likely] for part in market.terms(weights))
        if terms[:, 2].min() < 1e-50:
            return self.riskless + float(drift @ weights), drift, 0.0
        value, slopes = self._at(chances, terms)
        gradient = slopes.ravel() @ gradients.reshape(slopes.size, -1) + drift
        return value + float(drift @ weights), gradient, float(chances @ terms[:, 2] ** 2)

    def value(self, weights: Array) -> float:
        return self._evaluated(weights)[0]

    def gradient(self, weights: Array) -> Array:
        return self._evaluated(weights)[1]

    def local(self, weights: Array) -> Local | None:
        value, gradient, variance = self._evaluated(weights)
        if variance < 1e-10 or not math.isfinite(value):  # At no risk there is a corner.
            return None
        centred = value - self._by_mean * float(self.market.mean @ weights)
        return Local(value, gradient, self._curvature(centred, variance))

    def _curvature(self, centred: float, variance: float) -> float:
        return abs(centred) / variance


@dataclass(frozen=True)
class _RegimeShortfall(_OfRegimes):
    alpha: float

    def __str__(self) -> str:
        return f"{percent(self.alpha)} ES"

    def _at(self, chances: Array, terms: Array) -> tuple[float, Array]:
        return closed_forms.tail_risk(chances, terms, self.alpha, shortfall=True)

    def expression(self, x: Expressions) -> Any:
        parts = self.market.likely_parts()
        locations = np.array([part.location for _, part in parts])
        least_below = sum(chance * _SHAPE.mass_below(part.steepest, 1) for chance, part in parts)
        in_left_tail = np.ptp(locations, axis=0).max() < 1e-12 and least_below >= self.alpha
        regimes = [(chance, part.t(x), MarketSymbols(part, x)) for chance, part in parts]
        centred = cones.mixture_shortfall(regimes, self.alpha, in_left_tail=in_left_tail)
        return centred - self.market.mean @ x.weights


@dataclass(frozen=True)
class _RegimeVaR(_OfRegimes):
    alpha: float

    def __str__(self) -> str:
        return f"{percent(self.alpha)} VaR"

    def _at(self, chances: Array, terms: Array) -> tuple[float, Array]:
        return closed_forms.tail_risk(chances, terms, self.alpha, shortfall=False)

    def convex_guide(self) -> Function:
        # Under one Laplace law, the ES at e times the level is this VaR.
        return _RegimeShortfall(self.market, min(math.e * self.alpha, 0.5))

    def _curvature(self, centred: float, variance: float) -> float:
        return max(centred, 0.1 * math.sqrt(variance)) / variance


@dataclass(frozen=True)
class _RegimeDisutility(_OfRegimes):
    aversion: float

    def _at(self, chances: Array, terms: Array) -> tuple[float, Array]:
        return closed_forms.disutility(chances, terms, self.aversion)

    def _curvature(self, centred: float, variance: float) -> float:
        return 2 * centred / variance

    def expression(self, x: Expressions) -> Any:
        """The least level against which the regimes' expected utilities average to one."""
        parts = self.market.likely_parts()
        level = x.cp.Variable()
        excesses = x.cp.Variable(len(parts))
        for number, (_, part) in enumerate(parts):
            own = part.disutility(self.aversion).expression(x)
            allowed = x.log1p(self.aversion * excesses[number]) / self.aversion
            x.cones.append(own - level <= allowed)
        x.cones.append(np.array([chance for chance, _ in parts]) @ excesses <= 0)
        return level - self.market.mean @ x.weights

    def outside_domain(self) -> AlportfolioError:
        return no_finite_utility()


@dataclass(frozen=True)
class _StandardisedMoment(_OfRegimes):
    order: int

    _by_mean = 0.0

    def __str__(self) -> str:
        return "skewness" if self.order == 3 else "kurtosis"

    def _at(self, chances: Array, terms: Array) -> tuple[float, Array]:
        return closed_forms.standardised_moment(chances, terms, self.order)

    def convex_guide(self) -> Function:
        return self.market.variance()

    def _curvature(self, centred: float, variance: float) -> float:
        return max(abs(centred), 0.5) / variance
