"""Risk measures. VaR and ES are positive for losses."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

from alportfolio._base import arguments
from alportfolio._base.display import percent
from alportfolio.allocation.book import Book
from alportfolio.allocation.market import Exposure
from alportfolio.errors import SolverError
from alportfolio.models.shapes import LaplaceShape, PortfolioShape, Slopes


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """A risk that grows in proportion to the positions, so its slopes also give its value."""

    @abstractmethod
    def _slopes(self, shape: PortfolioShape, at: Exposure) -> Exposure:
        """Derivatives by t, mu and sigma."""

    @abstractmethod
    def _expression(self, book: Book) -> Any: ...

    def _value(self, shape: PortfolioShape, at: Exposure) -> float:
        slopes = self._slopes(shape, at if at.sigma else Exposure(at.t, 0, 1))
        return slopes.t * at.t + slopes.mu * at.mu + slopes.sigma * at.sigma

    def _certify(self, shape: PortfolioShape, at: Exposure) -> None:
        """Raise if the convex form does not describe the measure at this answer."""
        return


@dataclass(frozen=True)
class Volatility(RiskMeasure):
    """The standard deviation of the return."""

    def __str__(self) -> str:
        return "volatility"

    def _slopes(self, shape: PortfolioShape, at: Exposure) -> Exposure:
        std = math.hypot(at.mu, at.sigma)
        return Exposure(0, at.mu / std, at.sigma / std)

    def _expression(self, book: Book) -> Any:
        return book.std()


@dataclass(frozen=True)
class _TailRisk(RiskMeasure):
    alpha: float = 0.05

    def __post_init__(self) -> None:
        vars(self)["alpha"] = arguments.tail_probability(self.alpha)

    def __str__(self) -> str:
        return f"{percent(self.alpha)} {type(self).__name__}"

    @abstractmethod
    def _tail_slopes(self, shape: PortfolioShape, mu: float, sigma: float) -> Slopes: ...

    def _slopes(self, shape: PortfolioShape, at: Exposure) -> Exposure:
        return Exposure(-1, *self._tail_slopes(shape, at.mu, at.sigma))

    def _expression(self, book: Book) -> Any:
        slopes = partial(self._tail_slopes, book.market.shape)
        return book.tail_risk(slopes, self.alpha, shortfall=isinstance(self, ES))


@dataclass(frozen=True)
class VaR(_TailRisk):
    """Value at risk: the loss that is exceeded with probability `alpha`."""

    def _tail_slopes(self, shape: PortfolioShape, mu: float, sigma: float) -> Slopes:
        return shape.var_slopes(mu, sigma, self.alpha)

    def _certify(self, shape: PortfolioShape, at: Exposure) -> None:
        if not isinstance(shape, LaplaceShape) or at.sigma < 1e-7:
            return
        if self.alpha >= 1 / math.e or shape.mass_below(at.mu, at.sigma) < self.alpha - 1e-9:
            raise SolverError(
                f"The {self} is not convex here, so no optimum can be certified: that needs alpha "
                f"below 1/e and below {shape.mass_below(at.mu, at.sigma):.3g}, the chance of a "
                "return under the location. Use ES, or a smaller alpha."
            )


@dataclass(frozen=True)
class ES(_TailRisk):
    """Expected shortfall: the mean loss in the worst share `alpha` of outcomes."""

    def _tail_slopes(self, shape: PortfolioShape, mu: float, sigma: float) -> Slopes:
        return shape.es_slopes(mu, sigma, self.alpha)


@dataclass(frozen=True)
class Sigma(RiskMeasure):
    """``sqrt(w' scale w)``, against which the asymmetry sets skewness and kurtosis."""

    def _slopes(self, shape: PortfolioShape, at: Exposure) -> Exposure:
        return Exposure(0, 0, 1)

    def _expression(self, book: Book) -> Any:
        return book.sigma


def require_risk(risk: object) -> None:
    arguments.instance("risk", risk, RiskMeasure, "Volatility(), VaR(alpha) or ES(alpha)")


def tail_level(risk: object) -> float:
    """The tail probability at which to report beside this risk measure."""
    return getattr(risk, "alpha", 0.05)
