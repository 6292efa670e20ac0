"""Thibault and Bondon's multimodal asymmetric exponential power distribution."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.families.apd import APD
from alportfolio.laws.families.two_piece import LEAST_MASS, POWERS

_APD_DELTA = 1e6
# Trial values of (alpha1, alpha2) and of (delta, nu).
_POWER_PAIRS = ((1.0, 1.0), (2.2, 2.2), (2.5, 1.1), (1.1, 2.5))
_TROUGHS = ((0.1, 1.0), (0.3, 2.5), (0.8, 3.5))
_SHOULDERS = ((1.3, 4.0), (1.6, 7.0))


@dataclass(frozen=True, repr=False)
class MAEPD(Law):
    """A two-piece exponential power density times ``delta^nu + |y|^nu / nu``.

    `alpha1` and `alpha2` are the powers of the left and right tails, and `beta` is the
    probability below `loc`. A small `delta` gives two or three modes; a large one gives APD.
    This is the paper's density (2).
    """

    alpha1: float
    alpha2: float
    beta: float
    delta: float
    nu: float

    _shapes = (
        Shape("alpha1", start=1.3, search=POWERS, link="log", valid=(0.02, math.inf)),
        Shape("alpha2", start=1.3, search=POWERS, link="log", valid=(0.02, math.inf)),
        Shape("beta", start=0.5, search=(LEAST_MASS, 1 - LEAST_MASS), link="logit", valid=(0, 1)),
        Shape(
            "delta",
            start=1.5,
            search=(1e-4, _APD_DELTA),
            link="log",
            valid=(0, math.inf),
            closed=True,
        ),
        Shape("nu", start=2.0, search=(0.1, 12.0), link="log", valid=(0, math.inf)),
    )

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"alpha1": self.alpha2, "alpha2": self.alpha1, "beta": 1 - self.beta}

    @cached_property
    def _log_constant(self) -> float:
        return self.nu * math.log(self.delta) if self.delta else -math.inf

    def _log_terms(self, order: int, power: float) -> tuple[float, float]:
        """Logs of the two terms of the integral of y^order times the kernel, over y > 0."""

        def log_integral(m: float) -> float:
            return (m / power - 1) * math.log(power) + math.lgamma(m / power)

        constant = self._log_constant + log_integral(order + 1)
        return constant, log_integral(order + 1 + self.nu) - math.log(self.nu)

    @cached_property
    def _sides(self) -> list[tuple[float, float]]:
        """The power and the log of the width of the left side and of the right."""
        sides = ((self.alpha1, self.beta), (self.alpha2, 1 - self.beta))
        return [(a, math.log(mass) - _log_sum(*self._log_terms(0, a))) for a, mass in sides]

    def _logpdf(self, z: Array) -> Array:
        left = z < 0
        power = np.where(left, self.alpha1, self.alpha2)
        log_y = np.log(np.abs(z)) - np.where(left, self._sides[0][1], self._sides[1][1])
        factor = np.logaddexp(self._log_constant, self.nu * log_y - math.log(self.nu))
        return factor - np.exp(power * log_y) / power

    def _side_moment(self, order: int, side: int, z: Array, incomplete: Any) -> Array:
        """E[|Z|^order] over the part of a side beyond |z| or within it."""
        power, log_width = self._sides[side]
        distance = np.exp(power * (np.log(np.abs(z)) - log_width)) / power
        exponents = (order + 1, order + 1 + self.nu)
        terms = [
            math.exp(term + (order + 1) * log_width) * incomplete(m / power, distance)
            for term, m in zip(self._log_terms(order, power), exponents, strict=True)
        ]
        return terms[0] + terms[1]

    def _whole_side(self, order: int, side: int) -> float:
        power, log_width = self._sides[side]
        return math.exp(_log_sum(*self._log_terms(order, power)) + (order + 1) * log_width)

    def _incomplete(self, order: int, z: Array) -> Array:
        sign = (-1) ** order
        below = sign * self._side_moment(order, 0, z, scipy.special.gammaincc)
        above = self._side_moment(order, 1, z, scipy.special.gammainc)
        return np.where(z < 0, below, sign * self._whole_side(order, 0) + above)

    def _cdf(self, z: Array) -> Array:
        return self._incomplete(0, z)

    def _partial_mean(self, z: Array) -> Array:
        return self._incomplete(1, z)

    def _raw_moment(self, order: int) -> float:
        return (-1) ** order * self._whole_side(order, 0) + self._whole_side(order, 1)

    def _width(self) -> float:
        return self._whole_side(1, 0) + self._whole_side(1, 1)

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        draws = np.empty(size)
        left = rng.uniform(size=size) < self.beta
        for (power, log_width), chosen, sign in zip(
            self._sides, (left, ~left), (-1, 1), strict=True
        ):
            terms = self._log_terms(0, power)
            plain = rng.uniform(size=chosen.sum()) < math.exp(terms[0] - _log_sum(*terms))
            gamma = rng.gamma(np.where(plain, 1, 1 + self.nu) / power)
            draws[chosen] = sign * math.exp(log_width) * (power * gamma) ** (1 / power)
        return draws

    def _has_corner(self) -> bool:
        return min(self.alpha1, self.alpha2, self.nu) < 1.15

    def _cautions(self) -> dict[str, str]:
        cautions = {}
        if min(self.alpha1, self.alpha2, self.nu) <= 1:
            cautions["loc"] = "standard errors are proven only for alpha1, alpha2 and nu above 1"
        gaps = [np.diff(self._log_terms(0, power))[0] for power in (self.alpha1, self.alpha2)]
        if max(gaps) < math.log(0.01):
            reason = "barely identified, because the fit is close to an APD law"
            cautions |= dict.fromkeys(("delta", "nu", "scale"), reason)
        return cautions

    @classmethod
    def _starts(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        """`loc` may lie on a peak or in a trough, so try every part of the sample."""
        power = min(max(sample.best(APD).lam, 0.6), 2)
        yield sample.place(cls(power, power, beta=0.5, delta=1.5, nu=2.0))
        yield sample.place(cls(0.7 * power, 0.7 * power, beta=0.5, delta=0.5, nu=1.0))
        # Where neighbouring quantiles are unusually far apart, the density has a trough.
        shares = np.linspace(0.02, 0.98, 49)
        spacing = np.diff(np.quantile(sample.z, shares))
        dips = spacing[2:-2] / (spacing[:-4] + spacing[4:] + 1e-12)
        troughs = shares[2:-3][np.argsort(-dips)[:3]] + 0.01
        trials = []
        places = [(beta, _TROUGHS) for beta in (*troughs, *np.linspace(0.1, 0.9, 9))]
        for beta, factors in places + [(beta, _SHOULDERS) for beta in np.linspace(0.2, 0.8, 5)]:
            loc = float(np.quantile(sample.z, beta))
            size = np.abs(sample.z - loc).mean()
            shapes = (cls(*powers, beta, *factor) for powers in _POWER_PAIRS for factor in factors)
            placed = (law._with(loc=loc, scale=size / law._width()) for law in shapes)
            trials.append(max(placed, key=sample.loglik))
        yield from sample.promising(trials, keep=4)

    @classmethod
    def _special_cases(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        apd = sample.best(APD)
        standard = cls(apd.lam, apd.lam, beta=apd.alpha, delta=_APD_DELTA, nu=2.0)
        left_width = math.exp(standard._sides[0][1]) * apd.lam ** (1 / apd.lam)
        yield standard._with(loc=apd.loc, scale=apd.scale * apd._pieces.left / left_width)


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
