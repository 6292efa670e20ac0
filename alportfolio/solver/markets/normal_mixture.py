"""The market of a Gaussian or asymmetric Laplace model, where t, mu and sigma say it all."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from alportfolio._base.display import percent
from alportfolio._base.types import Array
from alportfolio.errors import AlportfolioError, DataError, SolverError
from alportfolio.laws.base import Law
from alportfolio.models.static.shapes import LaplaceShape, NormalShape, PortfolioShape
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.functions import Function, MixtureTerms, Reward
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.moments import Homogeneous, MomentMarket, OfExposure


@dataclass(frozen=True, eq=False)
class NormalMixtureMarket(MomentMarket):
    """The `shape` supplies the closed forms, their cones and the utility."""

    shape: PortfolioShape

    # A model with a density has been checked for this.
    is_definite = True

    @cached_property
    def steepest(self) -> float:
        """The greatest mu / sigma of any weights."""
        risky = np.flatnonzero(self.risky)
        asymmetry = self.asymmetry[risky]
        return math.sqrt(asymmetry @ self.scale.of(risky).solve(asymmetry))

    def skew(self, sign: int) -> Reward:
        """``sign * mu``."""
        return Reward(sign * self.asymmetry, by_exposure=MixtureTerms(0, sign, 0))

    def value_at_risk(self, alpha: float) -> Function:
        return _TailLoss(self, alpha, shortfall=False)

    def expected_shortfall(self, alpha: float) -> Function:
        return _TailLoss(self, alpha, shortfall=True)

    def disutility(self, aversion: float) -> Function:
        return _Disutility(self, aversion)

    def skewness(self, weights: Array) -> float:
        return self.shape.skewness(*self.exposure(weights)[1:])

    def kurtosis(self, weights: Array) -> float:
        return self.shape.kurtosis(*self.exposure(weights)[1:])

    def law(self, weights: Array) -> Law:
        return self.shape.law(*(self.unit * part for part in self.exposure(weights)))


def require_gaussian_or_laplace(market: Market, what: str) -> NormalMixtureMarket:
    """For skewness and kurtosis, whose convex forms are known for those two shapes only."""
    if isinstance(market, NormalMixtureMarket) and type(market.shape) in (
        NormalShape,
        LaplaceShape,
    ):
        return market
    raise SolverError(
        f"{what} needs a Gaussian or an asymmetric Laplace model, or a LaplaceMixture. A "
        "history's skewness and kurtosis are not convex in the weights, and under a Student t "
        "they are the same for every portfolio."
    )


class MarketSymbols(NamedTuple):
    market: NormalMixtureMarket
    x: Expressions

    def mu(self) -> Any:
        return self.market.mu(self.x)

    def sigma(self) -> Any:
        return self.market.sigma(self.x)

    def sigma_squared(self) -> Any:
        return self.market.sigma_squared(self.x)

    def steepest(self) -> float:
        return self.market.steepest


@dataclass(frozen=True)
class _TailLoss(Homogeneous):
    market: NormalMixtureMarket
    alpha: float
    shortfall: bool

    def __str__(self) -> str:
        return f"{percent(self.alpha)} {'ES' if self.shortfall else 'VaR'}"

    def _risky_slopes(self, mu: float, sigma: float) -> MixtureTerms:
        shape = self.market.shape
        slopes = shape.es_slopes if self.shortfall else shape.var_slopes
        return MixtureTerms(-1, *slopes(mu, sigma, self.alpha))

    def expression(self, x: Expressions) -> Any:
        terms = MarketSymbols(self.market, x)
        tail = self.market.shape.tail_expression(terms, self.alpha, shortfall=self.shortfall)
        return tail - self.market.t(x)

    def certify(self, weights: Array, limit: float | None = None) -> None:
        if self.shortfall:
            return
        t, mu, sigma = self.market.exposure(weights)
        # Where it is not exact, VaR's convex form is at most -t: a higher limit is idle.
        if sigma >= 1e-7 and (limit is None or limit <= -t + 1e-7):
            self.market.shape.require_convex_var(mu, sigma, self.alpha)


@dataclass(frozen=True)
class _Disutility(OfExposure):
    market: NormalMixtureMarket
    aversion: float

    def _utility(self, at: MixtureTerms) -> tuple[float, float]:
        return self.market.shape.utility(self.aversion * (at.mu - self.aversion * at.sigma**2 / 2))

    def _at(self, at: MixtureTerms) -> float:
        return -at.t - self._utility(at)[0] / self.aversion

    def slopes(self, at: MixtureTerms) -> MixtureTerms | None:
        slope = self._utility(at)[1]
        if math.isinf(slope):
            return None
        return MixtureTerms(-1, -slope, self.aversion * at.sigma * slope)

    def expression(self, x: Expressions) -> Any:
        market = self.market
        return -market.t(x) - market.shape.utility_expression(
            MarketSymbols(market, x), self.aversion
        )

    def outside_domain(self) -> AlportfolioError:
        return no_finite_utility()


def no_finite_utility() -> DataError:
    return DataError(
        "With these tails and this risk_aversion, expected utility is minus infinity for "
        "every allowed portfolio. Lower it."
    )
