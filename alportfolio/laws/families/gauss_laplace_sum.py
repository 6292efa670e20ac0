"""The Gauss-Laplace sum."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape, normal_moment
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.families.laplace import Laplace
from alportfolio.laws.families.normal import Normal, normal_density
from alportfolio.laws.families.two_piece import RATIOS


@dataclass(frozen=True, repr=False)
class GaussLaplaceSum(Law):
    """``theta * N + (1 - theta) * Y`` for a unit normal N and an independent ``Laplace(kappa)`` Y.

    Haas, Mittnik and Paolella's symmetric law has ``kappa=1``; fit it with
    ``fixed={"kappa": 1}``.
    """

    theta: float
    kappa: float = 1.0

    _shapes = (
        Shape("theta", start=0.4, search=(0, 1), valid=(0, 1), closed=True),
        Shape("kappa", start=1.0, search=RATIOS, link="log", valid=(0, math.inf)),
    )

    @property
    def _widths(self) -> tuple[float, float]:
        return (1 - self.theta) * self.kappa, (1 - self.theta) / self.kappa

    @cached_property
    def _pure(self) -> Law | None:
        """The law at an end of theta's range, where the general formulas divide by zero."""
        if self.theta < 1e-100:
            return Laplace(self.kappa)
        return Normal() if self.theta == 1 else None

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"kappa": 1 / self.kappa}

    def _log_branch(self, z: Array, width: float) -> Array:
        """ln of `width` times the density of theta * N + width * Exponential."""
        gap = self.theta / width - z / self.theta
        values = np.empty(len(z))
        near = gap > 0
        scaled = scipy.special.erfcx(gap[near] / math.sqrt(2))
        values[near] = np.log(scaled / 2) - 0.5 * (z[near] / self.theta) ** 2
        far = scipy.special.log_ndtr(-gap[~near])
        values[~near] = 0.5 * (self.theta / width) ** 2 - z[~near] / width + far
        return values

    def _logpdf(self, z: Array) -> Array:
        if self._pure:
            return self._pure._logpdf(z)
        left, right = self._widths
        both = np.logaddexp(self._log_branch(z, right), self._log_branch(-z, left))
        return both - math.log(left + right)

    def _weighted_branches(self, z: Array) -> tuple[Array, Array]:
        left, right = self._widths
        down = np.exp(self._log_branch(-z, left))
        up = np.exp(self._log_branch(z, right))
        return left * down / (left + right), right * up / (left + right)

    def _cdf(self, z: Array) -> Array:
        if self._pure:
            return self._pure._cdf(z)
        down, up = self._weighted_branches(z)
        return scipy.special.ndtr(z / self.theta) - up + down

    def _partial_mean(self, z: Array) -> Array:
        if self._pure:
            return self._pure._partial_mean(z)
        left, right = self._widths
        down, up = self._weighted_branches(z)
        normal = (right - left) * scipy.special.ndtr(z / self.theta)
        normal -= self.theta * normal_density(z / self.theta)
        return normal + (z - left) * down - (z + right) * up

    def _raw_moment(self, order: int) -> float:
        laplace = Laplace(self.kappa)
        return sum(
            math.comb(order, j)
            * (self.theta ** (order - j) * normal_moment(order - j))
            * ((1 - self.theta) ** j * laplace._raw_moment(j))
            for j in range(order + 1)
        )

    def _mean(self) -> float:
        return self._widths[1] - self._widths[0]

    def _variance(self) -> float:
        return self.theta**2 + self._widths[0] ** 2 + self._widths[1] ** 2

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        left, right = self._widths
        laplace = right * rng.exponential(size=size) - left * rng.exponential(size=size)
        return self.theta * rng.standard_normal(size) + laplace

    def _has_corner(self) -> bool:
        return self.theta < 0.005

    def _cautions(self) -> dict[str, str]:
        if self.theta < 0.9:
            return {}
        return dict.fromkeys(("theta", "kappa"), "barely identified, as the fit is nearly normal")

    @classmethod
    def _special_cases(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        normal = sample.best(Normal)
        laplace = sample.best(Laplace, **{k: v for k, v in fixed.items() if k == "kappa"})
        yield cls(1, loc=normal.loc, scale=normal.scale)
        yield cls(0, laplace.kappa, loc=laplace.loc, scale=laplace.scale)
        if "kappa" not in fixed:
            yield sample.best(cls, **fixed, kappa=1.0)
