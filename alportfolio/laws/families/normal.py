"""The normal law."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import normal_moment
from alportfolio.laws.estimation.fitting import Sample

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def normal_density(z: Array) -> Array:
    return np.exp(-0.5 * z * z - LOG_ROOT_TWO_PI)


@dataclass(frozen=True, repr=False)
class Normal(Law):
    """The normal law; `scale` is its standard deviation.

    >>> round(Normal().expected_shortfall(0.025), 4)
    2.3378
    """

    def _logpdf(self, z: Array) -> Array:
        return -0.5 * z * z - LOG_ROOT_TWO_PI

    def _slope(self, z: Array) -> Array:
        return -z

    def _cdf(self, z: Array) -> Array:
        return scipy.special.ndtr(z)

    def _ppf(self, p: Array) -> Array:
        return scipy.special.ndtri(p)

    def _partial_mean(self, z: Array) -> Array:
        return -normal_density(z)

    def _raw_moment(self, order: int) -> float:
        return float(normal_moment(order))

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal(size)

    @classmethod
    def _exact_fit(cls, sample: Sample, fixed: Mapping[str, float]) -> Law:
        loc = fixed.get("loc", sample.z.mean())
        return cls(loc=loc, scale=fixed.get("scale", np.sqrt(np.mean((sample.z - loc) ** 2))))
