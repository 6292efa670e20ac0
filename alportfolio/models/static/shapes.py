"""Closed forms for a portfolio's return, from three numbers.

With weights w, the numbers are ``t = w'location``, ``mu = w'asymmetry`` and
``sigma = sqrt(w' scale w)``. VaR and ES are ``-t`` plus a homogeneous function of the other
two, so each is known from its slopes: ``-t + mu * by_mu + sigma * by_sigma``.
"""

import math
from abc import ABC, abstractmethod

import scipy

from alportfolio.laws.base import Law
from alportfolio.laws.families.laplace import Laplace
from alportfolio.laws.families.normal import Normal
from alportfolio.models.horizons import gamma_difference_risk

Slopes = tuple[float, float]


class PortfolioShape(ABC):
    """The family of laws that a model's portfolios follow."""

    skewed: bool

    @abstractmethod
    def law(self, t: float, mu: float, sigma: float) -> Law: ...

    @abstractmethod
    def var_slopes(self, mu: float, sigma: float, alpha: float) -> Slopes: ...

    @abstractmethod
    def es_slopes(self, mu: float, sigma: float, alpha: float) -> Slopes: ...

    @abstractmethod
    def summed_risk(self, mu: float, sigma: float, steps: int, alpha: float) -> tuple[float, float]:
        """VaR and ES of the sum of `steps` independent returns, for a t of zero."""

    @abstractmethod
    def skewness(self, mu: float, sigma: float) -> float: ...

    @abstractmethod
    def kurtosis(self, mu: float, sigma: float) -> float: ...


class NormalShape(PortfolioShape):
    skewed = False

    def law(self, t: float, mu: float, sigma: float) -> Law:
        return Normal(loc=t, scale=sigma)

    def var_slopes(self, mu: float, sigma: float, alpha: float) -> Slopes:
        return 0.0, -float(scipy.special.ndtri(alpha))

    def es_slopes(self, mu: float, sigma: float, alpha: float) -> Slopes:
        return 0.0, math.exp(-0.5 * scipy.special.ndtri(alpha) ** 2) / math.sqrt(math.tau) / alpha

    def summed_risk(self, mu: float, sigma: float, steps: int, alpha: float) -> tuple[float, float]:
        size = sigma * math.sqrt(steps)
        return size * self.var_slopes(0, 1, alpha)[1], size * self.es_slopes(0, 1, alpha)[1]

    def skewness(self, mu: float, sigma: float) -> float:
        return 0.0

    def kurtosis(self, mu: float, sigma: float) -> float:
        return 3.0


class LaplaceShape(PortfolioShape):
    """``t + up * E1 - down * E2`` for independent unit exponentials."""

    skewed = True

    @staticmethod
    def widths(mu: float, sigma: float) -> tuple[float, float]:
        """`up` and `down`; the smaller comes from their product, which avoids cancellation."""
        larger = (math.sqrt(mu * mu + 2 * sigma * sigma) + abs(mu)) / 2
        smaller = sigma * sigma / (2 * larger)
        return (larger, smaller) if mu >= 0 else (smaller, larger)

    def mass_below(self, mu: float, sigma: float) -> float:
        """The probability of a return below t."""
        up, down = self.widths(mu, sigma)
        return down / (up + down)

    def law(self, t: float, mu: float, sigma: float) -> Law:
        up, down = self.widths(mu, sigma)
        return Laplace(math.sqrt(down / up), loc=t, scale=sigma / math.sqrt(2))

    def var_slopes(self, mu: float, sigma: float, alpha: float) -> Slopes:
        p = self.mass_below(mu, sigma)
        if alpha <= p:
            return self._chain(mu, sigma, -p, math.log(p / alpha) + 1 - p)
        return self._chain(mu, sigma, -math.log((1 - p) / (1 - alpha)) - p, 1 - p)

    def es_slopes(self, mu: float, sigma: float, alpha: float) -> Slopes:
        p = self.mass_below(mu, sigma)
        if alpha <= p:
            return self._chain(mu, sigma, -p, math.log(p / alpha) + 2 - p)
        odds = (1 - alpha) / alpha
        by_up = odds * (math.log((1 - p) / (1 - alpha)) + p) - 1
        return self._chain(mu, sigma, by_up, 1 + odds * p)

    def summed_risk(self, mu: float, sigma: float, steps: int, alpha: float) -> tuple[float, float]:
        return gamma_difference_risk(*self.widths(mu, sigma), steps, alpha)

    def _chain(self, mu: float, sigma: float, by_up: float, by_down: float) -> Slopes:
        up, down = self.widths(mu, sigma)
        return (by_up * up - by_down * down) / (up + down), (by_up + by_down) * sigma / (up + down)

    def skewness(self, mu: float, sigma: float) -> float:
        return (2 * mu**3 + 3 * mu * sigma**2) / (mu**2 + sigma**2) ** 1.5

    def kurtosis(self, mu: float, sigma: float) -> float:
        return 9 - 3 * (sigma**2 / (mu**2 + sigma**2)) ** 2
