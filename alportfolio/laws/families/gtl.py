"""The generalised Tukey lambda law."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.numerics import solve_increasing

# From 1 on, a tail ends in a positive density and the likelihood has no interior maximum.
_TAILS = (-3.0, 0.98)


@dataclass(frozen=True, repr=False)
class GTL(Law):
    """The generalised Tukey lambda law, defined by its quantile function.

    ``alpha - delta`` governs the left tail and ``alpha + delta`` the right: negative is heavy,
    positive bounded. ``delta > 0`` skews left, and ``GTL(0, 0)`` is the logistic law.

    >>> round(GTL(-0.2, 0).standardized().expected_shortfall(0.01), 2)
    3.91
    """

    alpha: float
    delta: float = 0.0

    _shapes = (Shape("alpha", start=0.0, search=(-4, 4)), Shape("delta", start=0.0, search=(-4, 4)))
    _joint_limits = (({"alpha": 1, "delta": -1}, *_TAILS), ({"alpha": 1, "delta": 1}, *_TAILS))

    @property
    def _tails(self) -> tuple[float, float]:
        return self.alpha - self.delta, self.alpha + self.delta

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"delta": -self.delta}

    def _tail_index(self) -> float:
        return -1 / self._tails[0] if self._tails[0] < 0 else math.inf

    def _lower_end(self) -> float:
        return -1 / self._tails[0] if self._tails[0] > 0 else -math.inf

    def _width(self) -> float:
        return 1.0

    def _ppf(self, p: Array) -> Array:
        return _box_cox(np.log(p), self._tails[0]) - _box_cox(np.log1p(-p), self._tails[1])

    def _curve(self, t: Array) -> tuple[Array, Array]:
        """The quantile at probability expit(t), and its slope in t."""
        left, right = self._tails
        log_u, log_v = _log_probabilities(t)
        slope = np.exp(left * log_u + log_v) + np.exp(right * log_v + log_u)
        return _box_cox(log_u, left) - _box_cox(log_v, right), slope

    def _logit_cdf(self, z: Array) -> Array:
        """Invert the quantile function; infinite outside the support."""
        left, right = self._tails
        inside = (left * z > -1) | (z >= 0)
        inside &= (right * z < 1) | (z <= 0)
        if not inside.all():
            t = np.where(z < 0, -np.inf, np.inf)
            t[inside] = self._logit_cdf(z[inside])
            return t
        # A table and Newton's method settle nearly every point; the rest get a bracket.
        t = np.interp(z, self._curve(_GRID)[0], _GRID)
        for _ in range(2):
            quantile, slope = self._curve(t)
            step = (z - quantile) / slope
            t += step
        rough = ~(np.abs(step) < 3e-7)
        if rough.any():
            targets = z[rough]

            def mismatch(trial: Array, which: Array) -> tuple[Array, Array]:
                quantile, slope = self._curve(trial)
                return quantile - targets[which], slope

            t[rough] = solve_increasing(mismatch, np.nan_to_num(t[rough]).clip(-40, 40), 1e-13)
        return t

    def _cdf(self, z: Array) -> Array:
        return scipy.special.expit(self._logit_cdf(z))

    def _logpdf(self, z: Array) -> Array:
        t = self._logit_cdf(z)
        log_u, log_v = _log_probabilities(t)
        left, right = self._tails
        return np.where(
            np.isinf(t), -np.inf, -np.logaddexp((left - 1) * log_u, (right - 1) * log_v)
        )

    def _slope(self, z: Array) -> Array:
        return self._derivatives(z)[1]

    def _derivatives(self, z: Array) -> tuple[Array, Array, Array]:
        left, right = self._tails
        t = self._logit_cdf(z)
        log_u, log_v = _log_probabilities(t)
        u = np.exp(log_u)
        v = np.exp(log_v)
        power_u = np.exp(left * log_u)
        power_v = np.exp(right * log_v)
        rate = power_u * v + power_v * u
        share = power_u * v / rate
        logpdf = np.where(np.isinf(t), -np.inf, log_u + log_v - np.log(rate))
        slope = ((1 - left) * share * v - (1 - right) * (1 - share) * u) / rate
        by_left = -share * log_u - slope * _box_cox_by_power(log_u, left, power_u)
        by_right = (share - 1) * log_v + slope * _box_cox_by_power(log_v, right, power_v)
        return logpdf, slope, np.array([by_left + by_right, by_right - by_left])

    def _quantile_integral(self, log_u: Array, log_v: Array) -> Array:
        """The integral of the quantile function from 0 to u, where v = 1 - u."""
        left, right = self._tails
        u = np.exp(log_u)
        if abs(1 + right) > 0.5:
            upper = (u + np.where(log_v > -np.inf, np.exp(log_v) * _box_cox(log_v, right), 0)) / (
                1 + right
            )
        else:  # The same quantity, without the pole at -1.
            upper = (_box_cox(log_v, 1 + right) + u) / right
        return np.where(u > 0, u * (_box_cox(log_u, left) - 1) / (1 + left) + upper, 0)

    def _partial_mean(self, z: Array) -> Array:
        return self._quantile_integral(*_log_probabilities(self._logit_cdf(z)))

    def _tail_mean(self, p: Array) -> Array:
        return self._quantile_integral(np.log(p), np.log1p(-p)) / p

    def _mean(self) -> float:
        left, right = self._tails
        return -2 * self.delta / ((1 + left) * (1 + right))

    def _variance(self) -> float:
        left, right = self._tails
        if min(abs(left), abs(right)) > 0.05:
            bend = math.lgamma(2 + left + right) - math.lgamma(2 + left) - math.lgamma(2 + right)
            bend /= left * right
        else:  # That difference cancels near zero; it is also a mean of the trigamma function.
            nodes = 2 + left * _NODES[:, None] + right * _NODES
            bend = _WEIGHTS @ scipy.special.zeta(2, nodes) @ _WEIGHTS
        cross = 2 * bend * scipy.special.exprel(-left * right * bend) / ((1 + left) * (1 + right))
        return float(cross + sum(1 / ((1 + tail) ** 2 * (1 + 2 * tail)) for tail in (left, right)))

    def _raw_moment(self, order: int) -> float:
        if order <= 2:
            return self._mean() ** order + (order - 1) * self._variance()
        return self._half_moment(order) + (-1) ** order * self._mirror._half_moment(order)

    def _half_moment(self, order: int) -> float:
        """The part of a raw moment from probabilities below 1/2."""
        left, right = self._tails
        decay = 1 + order * min(left, 0)

        def integrand(s: float) -> float:
            log_u = np.float64(-s / decay)
            # The quantile times u^(1/order), arranged so that a heavy tail cannot overflow.
            lower = _box_cox(log_u, abs(left)) * np.exp((1 / order + min(left, 0)) * log_u)
            upper = _box_cox(np.log1p(-np.exp(log_u)), right) * np.exp(log_u / order)
            return float((lower - upper) ** order / decay)

        edges = [decay * math.log(2), min(40 * decay, 5.0), 40.0, math.inf]
        return sum(
            scipy.integrate.quad(integrand, low, high, epsabs=1e-13, epsrel=1e-11, limit=200)[0]
            for low, high in pairwise(edges)
        )

    def _cautions(self) -> dict[str, str]:
        if max(self._tails) < 0.5:
            return {}
        reason = "a tail parameter of 1/2 or more is outside the theory of the standard errors"
        return dict.fromkeys(self._names(), reason)

    @classmethod
    def _starts(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        """Match each tail's stretch to the sample's, keeping the support unbounded."""
        levels = np.array([0.01, 0.25, 0.5, 0.75, 0.99])
        far_left, left, middle, right, far_right = sample.z[(levels * len(sample.z)).astype(int)]
        stretches = np.array([middle - far_left, far_right - middle]) / (right - left or 1)
        tails = np.interp(stretches, _STRETCHES, _STRETCH_TAILS)
        delta = fixed.get("delta", (tails[1] - tails[0]) / 2)
        alpha = fixed.get("alpha", min(tails.mean(), -abs(delta)))
        if "alpha" in fixed and "delta" not in fixed:
            delta = 0.0
        low, median, high = cls(alpha, delta)._ppf(levels[1:4])
        scale = (right - left or 1) / (high - low)
        yield cls(alpha, delta, loc=middle - scale * median, scale=scale)


def _log_probabilities(t: Array) -> tuple[Array, Array]:
    """ln u and ln(1 - u) for u = expit(t)."""
    shared = np.log1p(np.exp(-np.abs(t)))
    return np.minimum(t, 0) - shared, np.minimum(-t, 0) - shared


def _box_cox(log_u: Any, power: float) -> Any:
    return np.expm1(power * log_u) / power if abs(power) > 1e-100 else log_u


def _box_cox_by_power(log_u: Array, power: float, raised: Array) -> Array:
    if abs(power) < 1e-5:
        return log_u * log_u * (0.5 + power * log_u / 3)
    return (raised * log_u - _box_cox(log_u, power)) / power


_GRID = np.sinh(np.linspace(-3.5, 3.5, 400))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES = (_NODES + 1) / 2
_WEIGHTS = _WEIGHTS / 2
# The 99% quantile of a symmetric law over its interquartile range, by tail parameter.
_STRETCH_TAILS = np.linspace(-0.001, -1.5, 30)
_STRETCHES = (0.99**_STRETCH_TAILS - 0.01**_STRETCH_TAILS) / (
    2 * (0.75**_STRETCH_TAILS - 0.25**_STRETCH_TAILS)
)
