"""The hyperbolic and normal inverse Gaussian laws, which share their integrals."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.families.laplace import Laplace
from alportfolio.laws.families.normal import Normal

_SKEWS = (-0.999999, 0.999999)
_DEPTH = 60.0  # The integrals stop where the density has fallen by exp(-60).
_BLOCK = 4096


@cache
def _rule() -> tuple[Array, Array]:
    return scipy.special.roots_legendre(128)


@dataclass(frozen=True, repr=False)
class _NormalMixture(Law):
    """A law whose density in t = asinh(z) is a slow factor times exp(-zeta cosh(t - mode)).

    That is smooth and dies fast, so one Gauss-Legendre rule gives any tail to full precision,
    where SciPy's adaptive integration takes a point at a time and loses the far tail.
    """

    _search_by_mean = True

    @property
    @abstractmethod
    def _bell(self) -> tuple[float, float]:
        """zeta, and the mode in t."""

    @abstractmethod
    def _log_factor(self, cosh: Array) -> Array: ...

    def _log_density_in_t(self, t: Array, cosh: Array) -> Array:
        zeta, mode = self._bell
        return self._log_factor(cosh) - 2 * zeta * np.sinh((t - mode) / 2) ** 2

    def _logpdf(self, z: Array) -> Array:
        cosh = np.hypot(1, z)
        return self._log_density_in_t(np.arcsinh(z), cosh) - np.log(cosh)

    def _lower_integral(self, function: Callable[[Array], Any], ends: Array) -> Array:
        """E[function(Z); asinh(Z) <= end], for ends at or below the mode."""
        zeta, mode = self._bell
        nodes, weights = _rule()
        totals = np.empty(len(ends))
        for first in range(0, len(ends), _BLOCK):
            end = ends[first : first + _BLOCK, None].clip(-100)
            reach = 2 * np.arcsinh(np.sqrt(np.sinh((end - mode) / 2) ** 2 + _DEPTH / (2 * zeta)))
            half = (end - mode + reach) / 2
            t = end + half * (nodes - 1)
            values = function(np.sinh(t)) * np.exp(self._log_density_in_t(t, np.cosh(t)))
            totals[first : first + _BLOCK] = (half * values) @ weights
        return totals

    def _incomplete(self, order: int, z: Array) -> Array:
        t = np.arcsinh(z)
        low = t <= self._bell[1]
        values = np.empty(len(z))
        values[low] = self._lower_integral(lambda x: x**order, t[low])
        upper = self._mirror._lower_integral(lambda x: (-x) ** order, -t[~low])
        values[~low] = self._mean() ** order - upper
        return values

    def _cdf(self, z: Array) -> Array:
        return self._incomplete(0, z)

    def _partial_mean(self, z: Array) -> Array:
        return self._incomplete(1, z)

    def _moment_about(self, centre: float, order: int) -> float:
        mode = np.array([self._bell[1]])
        lower = self._lower_integral(lambda x: (x - centre) ** order, mode)
        upper = self._mirror._lower_integral(lambda x: (-x - centre) ** order, -mode)
        return float(lower[0] + upper[0])

    def _raw_moment(self, order: int) -> float:
        return self._moment_about(0, order)

    def _central_moment(self, order: int) -> float:
        return self._moment_about(self._mean(), order)

    def _cautions(self) -> dict[str, str]:
        if 1e-3 < self._bell[0] < 100:
            return {}
        return dict.fromkeys(self._names(), "barely identified, as the fit is near a limiting law")

    def _with_moments_of(self, other: Law) -> Law:
        return self.standardized()._moved(other.mean(), other.std())


@dataclass(frozen=True, repr=False)
class Hyperbolic(_NormalMixture):
    """The hyperbolic law in shape-triangle parameters, ``|q| < p < 1``.

    It tends to the normal as ``p`` falls to 0 and to the Laplace as it rises to 1.
    ``q > 0`` skews right.
    """

    p: float
    q: float = 0.0

    _shapes = (
        Shape("p", start=0.7, search=(1e-4, 1 - 1e-9), link="logit", valid=(0, 1)),
        Shape("q", start=0.0, search=_SKEWS, relative_to="p"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.q) >= self.p:
            raise DataError(f"Hyperbolic needs |q| < p; got p={self.p:g} and q={self.q:g}.")

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"q": -self.q}

    @property
    def _bell(self) -> tuple[float, float]:
        return (1 - self.p) * (1 + self.p) / self.p**2, math.atanh(self.q / self.p)

    def _log_factor(self, cosh: Array) -> Array:
        zeta, mode = self._bell
        return np.log(cosh / (2 * math.cosh(mode) * scipy.special.k1e(zeta)))

    @cached_property
    def _bessel_ratio(self) -> float:
        """K2 / K1 at zeta."""
        zeta = self._bell[0]
        return float(scipy.special.k0e(zeta) / scipy.special.k1e(zeta) + 2 / zeta)

    def _mean(self) -> float:
        return math.sinh(self._bell[1]) * self._bessel_ratio

    def _variance(self) -> float:
        (zeta, mode) = self._bell
        ratio = self._bessel_ratio
        # The closed form cancels for a large zeta, where its expansion is exact enough.
        spread = 1 + 4 * ratio / zeta - ratio**2 if zeta < 1e4 else (1 + 3 / zeta) / zeta
        return ratio / zeta + math.sinh(mode) ** 2 * spread

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        zeta, mode = self._bell
        mixing = scipy.stats.geninvgauss.rvs(1, zeta, size=size, random_state=rng)
        return math.sinh(mode) * mixing + np.sqrt(mixing / zeta) * rng.standard_normal(size)

    def _has_corner(self) -> bool:
        return self._bell[0] < 1e-3

    @classmethod
    def _special_cases(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        low, high = cls._shapes[0].search
        yield cls(low)._with_moments_of(sample.best(Normal))
        laplace = sample.best(Laplace, **({"kappa": 1.0} if fixed.get("q") == 0 else {}))
        skew = np.clip((1 - laplace.kappa**2) / (1 + laplace.kappa**2), *_SKEWS)
        yield cls(high, high * skew)._with_moments_of(laplace)


@dataclass(frozen=True, repr=False)
class NIG(_NormalMixture):
    """The normal inverse Gaussian law, as SciPy's ``norminvgauss``: ``|b| < a``.

    A small `a` gives heavy tails, and ``b > 0`` skews right.
    """

    a: float
    b: float = 0.0

    _shapes = (
        Shape("a", start=1.0, search=(1e-4, 1e8), link="log", valid=(0, math.inf)),
        Shape("b", start=0.0, search=_SKEWS, relative_to="a"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.b) >= self.a:
            raise DataError(f"NIG needs |b| < a; got a={self.a:g} and b={self.b:g}.")

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"b": -self.b}

    @property
    def _bell(self) -> tuple[float, float]:
        return math.sqrt((self.a - self.b) * (self.a + self.b)), math.atanh(self.b / self.a)

    def _log_factor(self, cosh: Array) -> Array:
        return np.log(self.a / math.pi * scipy.special.k1e(self.a * cosh))

    def _mean(self) -> float:
        return self.b / self._bell[0]

    def _variance(self) -> float:
        return self.a**2 / self._bell[0] ** 3

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        mixing = rng.wald(1 / self._bell[0], 1, size)
        return self.b * mixing + np.sqrt(mixing) * rng.standard_normal(size)

    @classmethod
    def _special_cases(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        yield cls(cls._shapes[0].search[1])._with_moments_of(sample.best(Normal))
