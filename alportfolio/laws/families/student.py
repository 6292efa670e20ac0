"""Student's t and its skewed form."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.families.normal import Normal
from alportfolio.laws.families.two_piece import RATIOS

_NORMAL_DF = 1e10
_DF = Shape("df", start=5.0, search=(0.3, _NORMAL_DF), link="inverse", valid=(0, math.inf))


@dataclass(frozen=True, repr=False)
class StudentT(Law):
    """Student's t with `df` degrees of freedom, as SciPy's ``t``."""

    df: float

    _shapes = (_DF,)

    def _tail_index(self) -> float:
        return self.df

    def _width(self) -> float:
        return 1.0

    def _logpdf(self, z: Array) -> Array:
        peak = scipy.special.poch(self.df / 2, 0.5) / math.sqrt(self.df * math.pi)
        return math.log(peak) - (self.df + 1) / 2 * np.log1p(z * z / self.df)

    def _slope(self, z: Array) -> Array:
        return -(self.df + 1) * z / (self.df + z * z)

    def _cdf(self, z: Array) -> Array:
        return scipy.special.stdtr(self.df, z)

    def _ppf(self, p: Array) -> Array:
        return scipy.special.stdtrit(self.df, p)

    def _partial_mean(self, z: Array) -> Array:
        peak = math.exp(self._logpdf(np.zeros(1))[0])
        decay = np.exp((1 - self.df) / 2 * np.log1p(z * z / self.df))
        return -self.df / (self.df - 1) * peak * decay

    def _absolute_moment(self, order: int) -> float:
        size = self.df ** (order / 2) * math.gamma((order + 1) / 2) / math.sqrt(math.pi)
        return float(size / scipy.special.poch((self.df - order) / 2, order / 2))

    def _raw_moment(self, order: int) -> float:
        return 0.0 if order % 2 else self._absolute_moment(order)

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_t(self.df, size)

    @classmethod
    def _special_cases(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        normal = sample.best(Normal)
        yield cls(_NORMAL_DF, loc=normal.loc, scale=normal.scale)


@dataclass(frozen=True, repr=False)
class SkewT(Law):
    """Fernández and Steel's skewed t: the right half of a t law is stretched by `xi` and the
    left half shrunk by it, so ``xi > 1`` skews right.
    """

    df: float
    xi: float = 1.0

    _shapes = (_DF, Shape("xi", start=1.0, search=RATIOS, link="log", valid=(0, math.inf)))

    @cached_property
    def _symmetric(self) -> StudentT:
        return StudentT(self.df)

    @property
    def _left_mass(self) -> float:
        return 1 / (1 + self.xi**2)

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"xi": 1 / self.xi}

    def _tail_index(self) -> float:
        return self.df

    def _width(self) -> float:
        return (self.xi + 1 / self.xi) / 2

    def _unskewed(self, z: Array) -> Array:
        return z * np.where(z < 0, self.xi, 1 / self.xi)

    def _logpdf(self, z: Array) -> Array:
        return self._symmetric._logpdf(self._unskewed(z)) - math.log(self._width())

    def _cdf(self, z: Array) -> Array:
        mass = self._left_mass
        base = self._symmetric._cdf(self._unskewed(z))
        return np.where(z < 0, 2 * mass * base, mass + (1 - mass) * (2 * base - 1))

    def _ppf(self, p: Array) -> Array:
        mass = self._left_mass
        base = np.where(p < mass, p / (2 * mass), 0.5 + (p - mass) / (2 * (1 - mass)))
        return self._symmetric._ppf(base) * np.where(p < mass, 1 / self.xi, self.xi)

    def _partial_mean(self, z: Array) -> Array:
        left = 2 * self._left_mass / self.xi
        right = 2 * (1 - self._left_mass) * self.xi
        base = self._symmetric._partial_mean(self._unskewed(z))
        half = self._symmetric._partial_mean(np.zeros(1))
        return np.where(z < 0, left * base, left * half + right * (base - half))

    def _raw_moment(self, order: int) -> float:
        mass = self._left_mass
        sides = mass * (-1 / self.xi) ** order + (1 - mass) * self.xi**order
        return sides * self._symmetric._absolute_moment(order)

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        side = np.where(rng.uniform(size=size) < self._left_mass, -1 / self.xi, self.xi)
        return side * np.abs(rng.standard_t(self.df, size))

    @classmethod
    def _starts(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        symmetric = sample.best(StudentT)
        yield cls(symmetric.df, loc=symmetric.loc, scale=symmetric.scale)
