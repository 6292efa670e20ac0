"""The mixing variable of Student's t, whose degrees of freedom each E-step chooses (ECME)."""

import math

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.models.estimation.bessel import Latent

# A covariance needs more than 2. At the upper limit the law is normal for any practical purpose.
LEAST_DF = 2.1
MOST_DF = 1000.0
_RANGE = math.log(LEAST_DF / 2), math.log(MOST_DF / 2)


def student_log_radial(chi: Array, dimension: Array | int, df: float) -> Array:
    """The radial part of the log-density, for distances under SciPy's shape matrix."""
    half = dimension / 2
    log_gamma_ratio = scipy.special.gammaln(half) - scipy.special.betaln(df / 2, half)
    return log_gamma_ratio - half * math.log(df / 2) - (df / 2 + half) * np.log1p(chi / df)


class StudentMixing:
    """1 / Z is Gamma(df / 2) with a mean of 1. Unless `df` is given, it follows the distances.

    It is chosen together with a common factor on the distances. At the maximum that factor is 1.
    Under shrinkage it is not, and without it the gap would be mistaken for heavy tails.
    """

    def __init__(self, df: float | None = None) -> None:
        self.is_fixed = df is not None
        self.df = df or 6.0
        self._log_factor = 0.0

    def hold(self) -> None:
        """From now on, be the law with the present `df` and no factor."""
        self.is_fixed = True
        self._log_factor = 0.0

    def latent(self, chi: Array, dimensions: Array, weights: Array) -> Latent:
        if not self.is_fixed:
            self._choose(chi, dimensions, weights)
        chi = chi * math.exp(-self._log_factor)
        log_radial = student_log_radial(chi, dimensions, self.df)
        return Latent(
            log_radial=log_radial - dimensions * self._log_factor / 2,
            mean=(self.df + chi) / (self.df + dimensions - 2),
            inverse_mean=(self.df + dimensions) / (self.df + chi),
        )

    def _choose(self, chi: Array, dimensions: Array, weights: Array) -> None:
        """Newton's method from the last choice: a general optimiser would outlast the E-step."""
        profile = _TailLikelihood(chi, dimensions, weights)
        point = np.array([math.log(self.df / 2), self._log_factor])
        value, gradient, hessian = profile.at(point)
        for _ in range(100):
            step = _uphill(point, gradient, hessian)
            if step @ gradient < 1e-14:
                break
            for _ in range(30):
                trial = point + step
                trial[0] = min(max(trial[0], _RANGE[0]), _RANGE[1])
                reached = profile.at(trial)
                if reached[0] > value - 1e-11:
                    break
                step /= 2
            point = trial
            value, gradient, hessian = reached
        self.df = round(2 * math.exp(point[0]), 10)
        self._log_factor = float(point[1])


def _uphill(point: Array, gradient: Array, hessian: Array) -> Array:
    """The Newton step, kept uphill where the likelihood is not concave, and within the range."""
    slope = hessian[0, 1] / hessian[1, 1]
    # The likelihood is concave in the factor, so that can be solved for first.
    rise = gradient[0] - slope * gradient[1]
    bend = abs(hessian[0, 0] - slope * hessian[0, 1])
    move = rise / max(bend, abs(rise), 1e-300)
    move = min(max(move, _RANGE[0] - point[0]), _RANGE[1] - point[0])
    step = np.array([move, -gradient[1] / hessian[1, 1] - slope * move])
    return step / max(abs(step[1]), 1)


class _TailLikelihood:
    """The mean log-likelihood by ln(df / 2) and the log of the factor, less a constant."""

    def __init__(self, chi: Array, dimensions: Array, weights: Array) -> None:
        self.chi = chi
        self.weights = weights
        self.halves = dimensions / 2
        shares = np.bincount(dimensions, weights)
        self.distinct_halves = np.flatnonzero(shares) / 2
        self.shares = shares[shares > 0]

    def at(self, point: Array) -> tuple[float, Array, Array]:
        """The value, gradient and Hessian."""
        a = math.exp(point[0])
        ratios = self.chi * (math.exp(-point[1]) / (2 * a))
        logs = np.log1p(ratios)
        parts = ratios / (1 + ratios)
        heavy = self.weights * (a + self.halves)
        half = self.shares @ self.distinct_halves
        orders = a + self.distinct_halves
        special = scipy.special
        gammas = self.shares @ (special.gammaln(orders) - math.lgamma(a))
        digammas = self.shares @ (special.digamma(orders) - special.digamma(a))
        trigammas = self.shares @ (special.zeta(2, orders) - special.zeta(2, a))
        by_factor = heavy @ parts - half
        by_tail = a * (digammas - self.weights @ logs)
        bend = -heavy @ (parts * (1 - parts))
        cross = a * (self.weights @ parts)
        by_tail_twice = by_tail + a * a * trigammas + 2 * cross + bend
        return (
            float(gammas - half * point.sum() - heavy @ logs),
            np.array([by_tail + by_factor, by_factor]),
            np.array([[by_tail_twice, cross + bend], [cross + bend, bend]]),
        )
