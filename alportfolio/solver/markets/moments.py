"""What follows from a model's mean and covariance alone: volatility, variance, tracking error.

With weights w, ``t = w'location``, ``mu = w'asymmetry`` and ``sigma = sqrt(w' scale w)``. The mean
is ``t + mu``, and the variance is ``mu**2 + sigma**2``.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.covariance.forms import Covariance, Dense
from alportfolio.models.interface import ModelMoments, ended, fitted_rows, moments
from alportfolio.solver.costs import PeriodCosts, Tariff
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.functions import Benchmark, Function, Local, MixtureTerms, Norm, Reward
from alportfolio.solver.markets.base import Market


@dataclass(frozen=True, eq=False)
class MomentMarket(Market):
    """`moments` are in the caller's units, and share the model's memory."""

    moments: ModelMoments
    has_ridge: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, model: Model, costs: PeriodCosts, /, **own: Any) -> Self:
        """`costs` are in the caller's units. `own` are the fields that a subclass adds."""
        given = moments(model)
        variances = given.scale.diagonal()
        if not variances.any():
            raise DataError("The model has no risky asset.")
        unit = float(np.sqrt(np.median(variances[variances > 0])))
        return cls(
            assets=model.assets,
            unit=unit,
            mean=given.location / unit + given.asymmetry / unit,
            risky=variances > 0,
            costs=costs.divided_by(unit),
            moments=given,
            ended=ended(model),
            past=fitted_rows(model),
            **own,
        )

    @cached_property
    def is_definite(self) -> bool:
        """Whether every portfolio of risky assets has some variance."""
        return self.scale.is_definite()

    @cached_property
    def location(self) -> Array:
        return self.moments.location / self.unit

    @cached_property
    def asymmetry(self) -> Array:
        return self.moments.asymmetry / self.unit

    @cached_property
    def scale(self) -> Covariance:
        return self.moments.scale.divided_by(self.unit**2)

    @cached_property
    def root(self) -> Any:
        return self.scale.root()

    def variances(self) -> Array:
        """Each asset's own."""
        return self.scale.diagonal() + self.asymmetry**2

    def exposure(self, weights: Array) -> MixtureTerms:
        """t is after costs."""
        t = float(self.location @ weights) - self.costs.value(weights)
        variance = max(float(self.scale.times(weights) @ weights), 0)
        return MixtureTerms(t, float(self.asymmetry @ weights), variance**0.5)

    def active_exposure(self, weights: Array, benchmark: Benchmark) -> MixtureTerms:
        """Of the return less the benchmark's, in a market without costs."""
        t, mu, sigma = self.exposure(weights - benchmark.weights)
        return MixtureTerms(t - benchmark.intercept, mu, math.sqrt(sigma**2 + benchmark.variance))

    def t(self, x: Expressions) -> Any:
        return self.location @ x.weights - self.costs.expression(x)

    def mu(self, x: Expressions) -> Any:
        return self.asymmetry @ x.weights

    def sigma(self, x: Expressions) -> Any:
        """An upper bound on sigma, tight wherever it matters. Every measure shares it."""

        def build() -> Any:
            bound = x.cp.Variable(nonneg=True)
            x.cones.append(x.cp.SOC(bound, self.root @ x.weights))
            return bound

        return x.once(self, build)

    def sigma_squared(self, x: Expressions) -> Any:
        if x.tangents:
            return x.cp.square(self.sigma(x))
        if isinstance(self.scale, Dense):
            return x.cp.quad_form(x.weights, self.scale.dense(), assume_PSD=True)
        return x.cp.sum_squares(self.root @ x.weights)

    def with_ridge(self, ridge: float) -> Self:
        if not ridge:
            return self
        scale = self.moments.scale.plus_diagonal(self.risky * ridge)
        return replace(self, moments=self.moments._replace(scale=scale), has_ridge=True)

    def with_unexplained(self, benchmark: Benchmark) -> Self:
        """Without costs, and with the benchmark's unexplained part as one more asset."""
        size = len(self.assets) + 1
        return replace(
            self,
            assets=pd.RangeIndex(size),
            ended={},
            mean=np.append(self.mean, benchmark.intercept),
            risky=np.append(self.risky, True),
            costs=PeriodCosts(Tariff(), np.zeros(size)),
            moments=self._beside(self.moments, benchmark.intercept, benchmark.variance),
        )

    def _beside(self, given: ModelMoments, mean: float, variance: float) -> ModelMoments:
        """With an asset that is uncorrelated with the others. Its figures are in market units."""
        n = len(self.assets)
        wider = given.scale.of(np.append(np.arange(n), -1))
        return ModelMoments(
            location=np.append(given.location, mean * self.unit),
            asymmetry=np.append(given.asymmetry, 0),
            scale=wider.plus_diagonal(np.append(np.zeros(n), variance * self.unit**2)),
        )

    def require_no_ridge(self) -> None:
        """For a risk that does not follow from the moments."""
        if self.has_ridge:
            raise DataError(
                "A ridge adds variance, so except under a Gaussian or Laplace model it suits only "
                "Volatility(). To spread the weights, use Bounds(upper=...)."
            )

    def reward(self, hurdle: float = 0) -> Reward:
        return replace(super().reward(hurdle), by_exposure=MixtureTerms(1, 1, 0))

    def volatility(self) -> Function:
        return _Volatility(self)

    def variance(self) -> Function:
        return _Variance(self)

    def tracking_error(self, benchmark: Array) -> Function:
        stack = scipy.sparse.vstack if scipy.sparse.issparse(self.root) else np.vstack
        return Norm(stack([self.root, self.asymmetry[None]]), benchmark)

    def skewness(self, weights: Array) -> float:
        return self.law(weights).skewness()

    def kurtosis(self, weights: Array) -> float:
        return self.law(weights).kurtosis()


def require_moments(market: Market, what: str) -> MomentMarket:
    if not isinstance(market, MomentMarket):
        raise DataError(f"{what} needs a model with a mean and a covariance.")
    return market


@dataclass(frozen=True)
class OfExposure(Function):
    market: MomentMarket

    @abstractmethod
    def _at(self, at: MixtureTerms) -> float: ...

    def _given(self, at: MixtureTerms, slopes: MixtureTerms) -> float:
        """The same value, where the slopes are at hand."""
        return self._at(at)

    def value(self, weights: Array) -> float:
        return self._at(self.market.exposure(weights))

    def gradient(self, weights: Array) -> Array:
        market = self.market
        at = self.market.exposure(weights)
        slopes = self.slopes(at)
        if slopes is None:
            return np.full(len(weights), np.nan)
        return (
            slopes.t * (market.location - market.costs.gradient(weights))
            + slopes.mu * market.asymmetry
            + slopes.sigma * market.scale.times(weights) / (at.sigma or 1)
        )

    def local(self, weights: Array) -> Local | None:
        market = self.market
        pull = self.market.scale.times(weights)
        sigma = max(float(pull @ weights), 0) ** 0.5
        at = MixtureTerms(
            float(market.location @ weights), float(market.asymmetry @ weights), sigma
        )
        # At no risk there is a corner.
        slopes = self.slopes(at) if sigma > 1e-5 else None
        if slopes is None or not slopes.sigma > 0:
            return None
        stretch = slopes.sigma / sigma
        gradient = slopes.t * market.location + slopes.mu * market.asymmetry + stretch * pull
        smooth = Local(self._given(at, slopes), gradient, stretch)
        if slopes.t and market.has_costs:
            return smooth.plus(market.costs.local(weights).times(-slopes.t))
        return smooth

    def by_costs(self, weights: Array) -> float:
        slopes = self.slopes(self.market.exposure(weights))
        return -slopes.t if slopes else 0.0


class Homogeneous(OfExposure):
    """A risk that grows in proportion to the positions, so its slopes also give its value."""

    @abstractmethod
    def _risky_slopes(self, mu: float, sigma: float) -> MixtureTerms: ...

    def slopes(self, at: MixtureTerms) -> MixtureTerms:
        return self._risky_slopes(at.mu, at.sigma) if at.sigma else self._risky_slopes(0, 1)

    def _at(self, at: MixtureTerms) -> float:
        return self._given(at, self.slopes(at))

    def _given(self, at: MixtureTerms, slopes: MixtureTerms) -> float:
        return slopes.t * at.t + slopes.mu * at.mu + slopes.sigma * at.sigma


class Sigma(Homogeneous):
    """``sqrt(w' scale w)``, against which the asymmetry sets skewness and kurtosis."""

    def __str__(self) -> str:
        return "volatility"

    def _risky_slopes(self, mu: float, sigma: float) -> MixtureTerms:
        return MixtureTerms(0, 0, 1)

    def expression(self, x: Expressions) -> Any:
        return self.market.sigma(x)


class _Volatility(Sigma):
    def _risky_slopes(self, mu: float, sigma: float) -> MixtureTerms:
        std = math.hypot(mu, sigma)
        return MixtureTerms(0, mu / std, sigma / std)

    def expression(self, x: Expressions) -> Any:
        if not self.market.asymmetry.any():
            return self.market.sigma(x)
        return x.cp.norm(x.cp.hstack([self.market.mu(x), self.market.sigma(x)]))


class _Variance(OfExposure):
    def _at(self, at: MixtureTerms) -> float:
        return at.mu**2 + at.sigma**2

    def value(self, weights: Array) -> float:
        market = self.market
        return (
            max(float(market.scale.times(weights) @ weights), 0)
            + float(market.asymmetry @ weights) ** 2
        )

    def slopes(self, at: MixtureTerms) -> MixtureTerms:
        return MixtureTerms(0, 2 * at.mu, 2 * at.sigma)

    def expression(self, x: Expressions) -> Any:
        return self.market.sigma_squared(x) + x.cp.square(self.market.mu(x))
