"""Convex functions of a portfolio, to be minimised. Objectives are built from them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from alportfolio._base.types import Array
from alportfolio.allocation.book import Book
from alportfolio.allocation.market import Exposure, Market
from alportfolio.allocation.risks import RiskMeasure
from alportfolio.errors import AlportfolioError, DataError, SolverError


class Goal(ABC):
    @abstractmethod
    def value(self, market: Market, at: Exposure) -> float: ...

    @abstractmethod
    def slopes(self, market: Market, at: Exposure) -> Exposure | None:
        """Derivatives by t, mu and sigma, or None where there are none."""

    @abstractmethod
    def expression(self, book: Book) -> Any: ...

    def certify(self, market: Market, at: Exposure) -> None:
        """Raise if a stationary point here need not be the optimum."""
        return

    def outside_domain(self) -> AlportfolioError:
        """The error for a solver that finds no portfolio although the constraints allow some."""
        return SolverError("The solvers found no portfolio, although the constraints allow some.")


@dataclass(frozen=True)
class Reward(Goal):
    """Minus ``by_t * t + by_mu * mu - hurdle``: by default, minus the mean."""

    by_t: float = 1
    by_mu: float = 1
    hurdle: float = 0

    def row(self, market: Market) -> Array:
        return self.by_t * market.location + self.by_mu * market.asymmetry

    def amount(self, at: Exposure) -> float:
        return self.by_t * at.t + self.by_mu * at.mu - self.hurdle

    def value(self, market: Market, at: Exposure) -> float:
        return -self.amount(at)

    def slopes(self, market: Market, at: Exposure) -> Exposure:
        return Exposure(-self.by_t, -self.by_mu, 0)

    def expression(self, book: Book) -> Any:
        return self.hurdle - self.by_t * book.t - self.by_mu * book.mu


@dataclass(frozen=True)
class Risk(Goal):
    """`price` times the risk, less a reward if there is one."""

    risk: RiskMeasure
    price: float = 1
    reward: Reward = Reward(0, 0)

    def value(self, market: Market, at: Exposure) -> float:
        return self.price * self.risk._value(market.shape, at) - self.reward.amount(at)

    def slopes(self, market: Market, at: Exposure) -> Exposure:
        t, mu, sigma = (self.price * slope for slope in self.risk._slopes(market.shape, at))
        return Exposure(t - self.reward.by_t, mu - self.reward.by_mu, sigma)

    def expression(self, book: Book) -> Any:
        return self.price * self.risk._expression(book) + self.reward.expression(book)

    def certify(self, market: Market, at: Exposure) -> None:
        self.risk._certify(market.shape, at)


@dataclass(frozen=True)
class Variance(Goal):
    """Solvers find the least variance more exactly than the least of its square root."""

    def value(self, market: Market, at: Exposure) -> float:
        return at.mu**2 + at.sigma**2

    def slopes(self, market: Market, at: Exposure) -> Exposure:
        return Exposure(0, 2 * at.mu, 2 * at.sigma)

    def expression(self, book: Book) -> Any:
        return book.scale_variance() + book.cp.square(book.mu)


@dataclass(frozen=True)
class Disutility(Goal):
    """Minus the certainty equivalent under exponential utility."""

    aversion: float

    def _gain(self, at: Exposure) -> float:
        return self.aversion * (at.mu - self.aversion * at.sigma**2 / 2)

    def value(self, market: Market, at: Exposure) -> float:
        gain = self._gain(at)
        if market.shape.skewed:
            gain = math.log1p(gain) if gain > -1 else -math.inf
        return -at.t - gain / self.aversion

    def slopes(self, market: Market, at: Exposure) -> Exposure | None:
        level = 1 + self._gain(at) if market.shape.skewed else 1
        return Exposure(-1, -1 / level, self.aversion * at.sigma / level) if level > 0 else None

    def expression(self, book: Book) -> Any:
        if not book.market.shape.skewed:
            return self.aversion / 2 * book.scale_variance() - book.t
        gain = self.aversion * (book.mu - self.aversion / 2 * book.cp.square(book.sigma))
        return -book.t - book.log1p(gain) / self.aversion

    def outside_domain(self) -> AlportfolioError:
        return DataError(
            "With Laplace tails and this risk_aversion, expected utility is minus infinity for "
            "every allowed portfolio. Lower it; for returns in percent, divide it by 100."
        )
