"""The market of a Gaussian or asymmetric Laplace model, where t, mu and sigma say it all."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from alportfolio._base.display import percent
from alportfolio._base.linalg import scale_factor
from alportfolio._base.types import Array
from alportfolio.errors import AlportfolioError, DataError, SolverError
from alportfolio.laws.base import Law
from alportfolio.models.interface import Mixture
from alportfolio.models.static.shapes import LaplaceShape, PortfolioShape, Slopes
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.functions import Distance, Function, Local, MixtureTerms, Norm, Reward
from alportfolio.solver.markets import cones
from alportfolio.solver.markets.base import Market


@dataclass(frozen=True, eq=False)
class MixtureMarket(Market):
    """`mixture` is in the caller's units, and shares the model's memory."""

    mixture: Mixture

    # False where it gives only the mean and the covariance of the returns.
    is_mixture = True

    @classmethod
    def of(cls, assets: pd.Index, mixture: Mixture, costs: Distance, *more: Any) -> Self:
        variances = mixture.scale.diagonal()
        unit = float(np.sqrt(np.median(variances[variances > 0])))
        mean = mixture.location / unit + mixture.asymmetry / unit
        scaled_costs = replace(costs, rates=costs.rates / unit)
        return cls(assets, unit, mean, variances > 0, scaled_costs, mixture, *more)

    @property
    def shape(self) -> PortfolioShape:
        return self.mixture.shape

    @cached_property
    def is_definite(self) -> bool:
        """Whether every portfolio of risky assets has some variance."""
        return True

    @cached_property
    def location(self) -> Array:
        return self.mixture.location / self.unit

    @cached_property
    def asymmetry(self) -> Array:
        return self.mixture.asymmetry / self.unit

    @cached_property
    def scale(self) -> Array:
        return self.mixture.scale / self.unit**2

    @cached_property
    def factor(self) -> Array:
        return scale_factor(self.scale)

    @cached_property
    def steepest(self) -> float:
        """The greatest mu / sigma of any weights."""
        white = scipy.linalg.solve_triangular(
            self.factor[self.risky], self.asymmetry[self.risky], lower=True
        )
        return float(np.linalg.norm(white))

    def pull(self, weights: Array) -> Array:
        """``scale @ weights``."""
        scale = self.mixture.scale
        held = np.flatnonzero(weights) if len(weights) > 200 else weights
        sparse = 4 * len(held) < len(weights)
        return (weights[held] @ scale[held] if sparse else weights @ scale) / self.unit**2

    def exposure(self, weights: Array) -> MixtureTerms:
        t = float(self.location @ weights) - self.costs.value(weights)
        variance = max(float(self.pull(weights) @ weights), 0)
        return MixtureTerms(t, float(self.asymmetry @ weights), variance**0.5)

    def t(self, x: Expressions) -> Any:
        return self.location @ x.weights - self.costs.expression(x)

    def mu(self, x: Expressions) -> Any:
        return self.asymmetry @ x.weights

    def sigma(self, x: Expressions) -> Any:
        """An upper bound on sigma, tight wherever it matters. Every measure shares it."""

        def build() -> Any:
            bound = x.cp.Variable(nonneg=True)
            x.cones.append(x.cp.SOC(bound, self.factor.T @ x.weights))
            return bound

        return x.once(self, build)

    def sigma_squared(self, x: Expressions) -> Any:
        if x.tangents:
            return x.cp.square(self.sigma(x))
        return x.cp.quad_form(x.weights, self.scale, assume_PSD=True)

    def with_ridge(self, ridge: float) -> Self:
        if not ridge:
            return self
        scale = self.mixture.scale + np.diag(self.risky * ridge)
        return replace(self, mixture=self.mixture._replace(scale=scale))

    def reward(self, hurdle: float = 0) -> Reward:
        return Reward(self.mean, hurdle, self.costs, MixtureTerms(1, 1, 0))

    def skew(self, sign: int) -> Reward:
        """``sign * mu``."""
        return Reward(sign * self.asymmetry, by_exposure=MixtureTerms(0, sign, 0))

    def volatility(self) -> Function:
        return _Volatility(self)

    def variance(self) -> Function:
        return _Variance(self)

    def value_at_risk(self, alpha: float) -> Function:
        return _TailLoss(self, alpha, shortfall=False)

    def expected_shortfall(self, alpha: float) -> Function:
        return _TailLoss(self, alpha, shortfall=True)

    def tracking_error(self, benchmark: Array) -> Function:
        return Norm(np.vstack([self.factor.T, self.asymmetry]), benchmark)

    def disutility(self, aversion: float) -> Function:
        return _Disutility(self, aversion)

    def skewness(self, weights: Array) -> float:
        return self.shape.skewness(*self.exposure(weights)[1:])

    def kurtosis(self, weights: Array) -> float:
        return self.shape.kurtosis(*self.exposure(weights)[1:])

    def law(self, weights: Array) -> Law:
        return self.shape.law(*(self.unit * part for part in self.exposure(weights)))


def require_moments(market: Market, what: str) -> MixtureMarket:
    if not isinstance(market, MixtureMarket):
        raise DataError(f"{what} needs a model with a mean and a covariance.")
    return market


def require_mixture(market: Market, what: str) -> MixtureMarket:
    if not isinstance(market, MixtureMarket) or not market.is_mixture:
        raise SolverError(
            f"{what} needs a Gaussian or an asymmetric Laplace model. A history's skewness and "
            "kurtosis are not convex in the weights, so no optimum could be certified."
        )
    return market


@dataclass(frozen=True)
class _OfExposure(Function):
    market: MixtureMarket

    @abstractmethod
    def _at(self, at: MixtureTerms) -> float: ...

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
            + slopes.sigma * market.pull(weights) / (at.sigma or 1)
        )

    def local(self, weights: Array) -> Local | None:
        market = self.market
        pull = self.market.pull(weights)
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
        paid = ((-slopes.t, market.costs),) if slopes.t and market.has_costs else ()
        return Local(self._at(at), gradient, stretch, paid)

    def by_costs(self, weights: Array) -> float:
        slopes = self.slopes(self.market.exposure(weights))
        return -slopes.t if slopes else 0.0


class _Homogeneous(_OfExposure):
    """A risk that grows in proportion to the positions, so its slopes also give its value."""

    @abstractmethod
    def _risky_slopes(self, mu: float, sigma: float) -> MixtureTerms: ...

    def slopes(self, at: MixtureTerms) -> MixtureTerms:
        return self._risky_slopes(at.mu, at.sigma) if at.sigma else self._risky_slopes(0, 1)

    def _at(self, at: MixtureTerms) -> float:
        slopes = self.slopes(at)
        return slopes.t * at.t + slopes.mu * at.mu + slopes.sigma * at.sigma


class Sigma(_Homogeneous):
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
        if not self.market.shape.skewed:
            return self.market.sigma(x)
        return x.cp.norm(x.cp.hstack([self.market.mu(x), self.market.sigma(x)]))


@dataclass(frozen=True)
class _TailLoss(_Homogeneous):
    alpha: float
    shortfall: bool

    def __str__(self) -> str:
        return f"{percent(self.alpha)} {'ES' if self.shortfall else 'VaR'}"

    def _tail_slopes(self, mu: float, sigma: float) -> Slopes:
        shape = self.market.shape
        return (shape.es_slopes if self.shortfall else shape.var_slopes)(mu, sigma, self.alpha)

    def _risky_slopes(self, mu: float, sigma: float) -> MixtureTerms:
        return MixtureTerms(-1, *self._tail_slopes(mu, sigma))

    def expression(self, x: Expressions) -> Any:
        market = self.market
        alpha = self.alpha
        shortfall = self.shortfall
        t = market.t(x)
        mu = market.mu(x)
        sigma = market.sigma(x)
        if not market.shape.skewed:
            return self._tail_slopes(0, 1)[1] * sigma - t
        if not shortfall and alpha >= 1 / math.e:
            raise SolverError(
                f"Asymmetric Laplace VaR is not convex for alpha of 1/e or more; got {alpha:g}. "
                "Use ES, or a smaller alpha."
            )
        if x.tangents:
            mass = 0 if shortfall else alpha
            return cones.tangent_planes(x, mu, sigma, self._tail_slopes, market.steepest, mass) - t
        return cones.tail_risk(x, mu, sigma, alpha, market.steepest, shortfall=shortfall) - t

    def certify(self, weights: Array, limit: float | None = None) -> None:
        shape = self.market.shape
        if self.shortfall or not isinstance(shape, LaplaceShape):
            return
        t, mu, sigma = self.market.exposure(weights)
        # Where it is not exact, VaR's convex form is at most -t: a higher limit is idle.
        if sigma < 1e-7 or (limit is not None and limit > -t + 1e-7):
            return
        if self.alpha >= 1 / math.e or shape.mass_below(mu, sigma) < self.alpha - 1e-9:
            raise SolverError(
                f"The {self} is not convex here, so no optimum can be certified: that needs alpha "
                f"below 1/e and below {shape.mass_below(mu, sigma):.3g}, the chance of a "
                "return under the location. Use ES, or a smaller alpha."
            )


class _Variance(_OfExposure):
    def _at(self, at: MixtureTerms) -> float:
        return at.mu**2 + at.sigma**2

    def slopes(self, at: MixtureTerms) -> MixtureTerms:
        return MixtureTerms(0, 2 * at.mu, 2 * at.sigma)

    def expression(self, x: Expressions) -> Any:
        return self.market.sigma_squared(x) + x.cp.square(self.market.mu(x))


@dataclass(frozen=True)
class _Disutility(_OfExposure):
    aversion: float

    def _gain(self, at: MixtureTerms) -> float:
        return self.aversion * (at.mu - self.aversion * at.sigma**2 / 2)

    def _at(self, at: MixtureTerms) -> float:
        gain = self._gain(at)
        if self.market.shape.skewed:
            gain = math.log1p(gain) if gain > -1 else -math.inf
        return -at.t - gain / self.aversion

    def slopes(self, at: MixtureTerms) -> MixtureTerms | None:
        level = 1 + self._gain(at) if self.market.shape.skewed else 1
        return MixtureTerms(-1, -1 / level, self.aversion * at.sigma / level) if level > 0 else None

    def expression(self, x: Expressions) -> Any:
        market = self.market
        if not market.shape.skewed:
            return self.aversion / 2 * market.sigma_squared(x) - market.t(x)
        gain = self.aversion * (market.mu(x) - self.aversion / 2 * x.cp.square(market.sigma(x)))
        return -market.t(x) - x.log1p(gain) / self.aversion

    def outside_domain(self) -> AlportfolioError:
        return DataError(
            "With Laplace tails and this risk_aversion, expected utility is minus infinity for "
            "every allowed portfolio. Lower it; for returns in percent, divide it by 100."
        )
