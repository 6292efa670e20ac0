"""The Gauss-Laplace mixture."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape, normal_moment
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.families.laplace import Laplace
from alportfolio.laws.families.normal import LOG_ROOT_TWO_PI, Normal, normal_density


@dataclass(frozen=True, repr=False)
class GaussLaplaceMixture(Law):
    """With probability `theta` a unit normal centred on `shift`, otherwise a unit Laplace.

    Haas, Mittnik and Paolella's symmetric law has ``shift=0``; fit it with
    ``fixed={"shift": 0}``.
    """

    theta: float
    shift: float = 0.0

    _shapes = (
        Shape("theta", start=0.5, search=(0, 1), valid=(0, 1), closed=True),
        Shape("shift", start=0.0, search=(-20, 20)),
    )

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"shift": -self.shift}

    def _logpdf(self, z: Array) -> Array:
        normal = np.log(self.theta) - 0.5 * (z - self.shift) ** 2 - LOG_ROOT_TWO_PI
        return np.logaddexp(normal, np.log((1 - self.theta) / 2) - np.abs(z))

    def _cdf(self, z: Array) -> Array:
        tail = np.exp(-np.abs(z)) / 2
        laplace = np.where(z < 0, tail, 1 - tail)
        return self.theta * scipy.special.ndtr(z - self.shift) + (1 - self.theta) * laplace

    def _partial_mean(self, z: Array) -> Array:
        normal = self.shift * scipy.special.ndtr(z - self.shift) - normal_density(z - self.shift)
        return self.theta * normal - (1 - self.theta) * (1 + np.abs(z)) * np.exp(-np.abs(z)) / 2

    def _raw_moment(self, order: int) -> float:
        normal = sum(
            math.comb(order, j) * self.shift ** (order - j) * normal_moment(j)
            for j in range(order + 1)
        )
        return self.theta * normal + (1 - self.theta) * (0 if order % 2 else math.factorial(order))

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        normal = rng.uniform(size=size) < self.theta
        return np.where(normal, rng.normal(self.shift, size=size), rng.laplace(size=size))

    def _has_corner(self) -> bool:
        return self.theta < 1

    def _cautions(self) -> dict[str, str]:
        if 0 < self.theta < 1:
            return {}
        return {"shift": "not identified when one component has all the weight"}

    @classmethod
    def _starts(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        if "shift" in fixed:
            yield sample.place(cls(0.5, fixed["shift"]))
            return
        trials = (cls(theta, shift) for theta in (0.3, 0.75) for shift in (-4, -2, -0.6, 0.6, 2, 4))
        yield from sample.promising(map(sample.place, trials), keep=4)

    @classmethod
    def _special_cases(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        for theta, law in ((1, sample.best(Normal)), (0, sample.best(Laplace, kappa=1.0))):
            yield cls(theta, loc=law.loc, scale=law.scale)
        if "shift" not in fixed:
            yield sample.best(cls, **fixed, shift=0.0)
