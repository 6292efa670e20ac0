"""Closed forms for a portfolio's return, from three numbers.

With weights w, the numbers are ``t = w'location``, ``mu = w'asymmetry`` and
``sigma = sqrt(w' scale w)``. VaR and ES are ``-t`` plus a homogeneous function of the other
two, so each is known from its slopes: ``-t + mu * by_mu + sigma * by_sigma``.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy

from alportfolio._base.display import percent
from alportfolio._base.types import Array
from alportfolio.errors import DataError, SolverError
from alportfolio.laws.base import Law
from alportfolio.laws.families.laplace import Laplace
from alportfolio.laws.families.normal import Normal
from alportfolio.models.estimation.bessel import latent
from alportfolio.models.horizons import gamma_difference_risk
from alportfolio.models.static import cones
from alportfolio.models.static.cones import Symbols

Slopes = tuple[float, float]


class PortfolioShape(ABC):
    """The family of laws that a normal mixture's portfolios follow.

    The mixing variable Z has a mean of 1, and if the shape is `skewed`, a variance of 1 too. What
    a shape does not supply is refused, and never borrowed from another shape.
    """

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

    def tail_expression(self, terms: Symbols, alpha: float, *, shortfall: bool) -> Any:
        """ES, or else VaR, as a convex cvxpy expression, for a t of zero."""
        if self.skewed:
            raise SolverError(f"{type(self).__name__} gives the general solver no VaR or ES.")
        return (self.es_slopes if shortfall else self.var_slopes)(0, 1, alpha)[1] * terms.sigma()

    def require_convex_var(self, mu: float, sigma: float, alpha: float) -> None:
        """Raise if a least VaR at this point could be only a local one."""
        return

    def utility(self, gain: float) -> tuple[float, float]:
        """``-ln E exp(-gain * Z)``, and its slope. The value is -inf where that mean is infinite.

        For a risk aversion g and ``gain = g * (mu - g * sigma**2 / 2)``, the certainty equivalent
        is t plus this value over g.
        """
        raise self._lacks("finite expected utility")

    def utility_expression(self, terms: Symbols, aversion: float) -> Any:
        """The certainty equivalent as a concave cvxpy expression, for a t of zero."""
        raise self._lacks("finite expected utility")

    def mixing(self, rng: np.random.Generator, size: int) -> Array:
        """Draws of Z."""
        raise self._lacks("random draws")

    def mixing_given(self, chi: float, psi: float, dimension: int) -> tuple[float, float]:
        """The mean and variance of Z, given returns with the terms of `bessel.latent`."""
        raise self._lacks("law given a shock")

    def log_radial(self, chi: Array, psi: float, dimension: int) -> Array:
        """The part of the log-density that depends on the law of Z."""
        raise self._lacks("density")

    def _lacks(self, what: str) -> DataError:
        return DataError(f"A model with the shape {type(self).__name__} has no {what}.")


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

    def utility(self, gain: float) -> tuple[float, float]:
        return gain, 1.0

    def utility_expression(self, terms: Symbols, aversion: float) -> Any:
        return -aversion / 2 * terms.sigma_squared()

    def mixing(self, rng: np.random.Generator, size: int) -> Array:
        return np.ones(size)

    def mixing_given(self, chi: float, psi: float, dimension: int) -> tuple[float, float]:
        return 1.0, 0.0

    def log_radial(self, chi: Array, psi: float, dimension: int) -> Array:
        return -0.5 * chi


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

    def tail_expression(self, terms: Symbols, alpha: float, *, shortfall: bool) -> Any:
        if not shortfall and alpha >= 1 / math.e:
            raise SolverError(
                f"Asymmetric Laplace VaR is not convex for alpha of 1/e or more; got {alpha:g}. "
                "Use ES, or a smaller alpha."
            )
        steepest = terms.steepest()
        if not terms.x.tangents:
            in_left_tail = self.mass_below(steepest, 1) >= alpha
            return cones.tail_risk(terms, alpha, shortfall=shortfall, in_left_tail=in_left_tail)
        # Planes that touch the risk from below, wherever it is convex.
        reach = math.atan(steepest)
        ratios = np.tan(np.linspace(-reach, reach, 41 + int(400 * reach)))
        slopes = self.es_slopes if shortfall else self.var_slopes
        convex = [ratio for ratio in ratios if shortfall or self.mass_below(ratio, 1) >= alpha]
        return cones.highest_plane(terms, np.array([slopes(ratio, 1, alpha) for ratio in convex]))

    def require_convex_var(self, mu: float, sigma: float, alpha: float) -> None:
        below = self.mass_below(mu, sigma)
        if alpha >= 1 / math.e or below < alpha - 1e-9:
            raise SolverError(
                f"The {percent(alpha)} VaR is not convex here, so no optimum can be certified: "
                f"that needs alpha below 1/e and below {below:.3g}, the chance of a return under "
                "the location. Use ES, or a smaller alpha."
            )

    def utility(self, gain: float) -> tuple[float, float]:
        return (math.log1p(gain), 1 / (1 + gain)) if gain > -1 else (-math.inf, math.inf)

    def utility_expression(self, terms: Symbols, aversion: float) -> Any:
        gain = aversion * (terms.mu() - aversion / 2 * terms.x.cp.square(terms.sigma()))
        return terms.x.log1p(gain) / aversion

    def mixing(self, rng: np.random.Generator, size: int) -> Array:
        return rng.exponential(size=size)

    def mixing_given(self, chi: float, psi: float, dimension: int) -> tuple[float, float]:
        mean = float(latent(np.array([chi]), psi, dimension).mean[0])
        # The second moment of the generalised inverse Gaussian law, by its recurrence.
        return mean, max(((4 - dimension) * mean + chi) / psi - mean**2, 0)

    def log_radial(self, chi: Array, psi: float, dimension: int) -> Array:
        values = latent(np.maximum(chi, 1e-300), psi, dimension).log_radial
        return values if dimension == 1 else np.where(chi > 0, values, np.inf)
