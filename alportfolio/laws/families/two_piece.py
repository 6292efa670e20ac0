"""The exponential power laws: APD, GED, SEP and Laplace differ only in parameters."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.fitting import Sample


class Pieces(NamedTuple):
    """The density is proportional to exp(-(|z| / width)^power), with a width for each side."""

    power: float
    left: float
    right: float


@dataclass(frozen=True, repr=False)
class TwoPiecePower(Law):
    """Shared formulas. A subclass maps its parameters to and from `Pieces`."""

    @abstractmethod
    def _to_pieces(self) -> Pieces: ...

    @classmethod
    @abstractmethod
    def _shapes_for(cls, power: float, left_mass: float) -> dict[str, float]: ...

    @cached_property
    def _pieces(self) -> Pieces:
        return self._to_pieces()

    @classmethod
    def _matching(cls, other: "TwoPiecePower") -> "TwoPiecePower":
        """The same law in this class's parameters."""
        power, left, right = other._pieces
        standard = cls(**cls._shapes_for(power, left / (left + right)))
        ratio = (left + right) / (standard._pieces.left + standard._pieces.right)
        return standard._with(loc=other.loc, scale=other.scale * ratio)

    def _masses(self) -> tuple[float, float]:
        _, left, right = self._pieces
        return left / (left + right), right / (left + right)

    def _distance(self, z: Array) -> Array:
        power, left, right = self._pieces
        if left == right:
            return (np.abs(z) / left) ** power
        return np.maximum(z / -left, z / right) ** power

    def _logpdf(self, z: Array) -> Array:
        power, left, right = self._pieces
        return -self._distance(z) - (math.log(left + right) + math.lgamma(1 + 1 / power))

    def _slope(self, z: Array) -> Array:
        return -self._pieces.power * self._distance(z) / np.where(z == 0, 1, z)

    def _incomplete(self, order: int, z: Array) -> Array:
        """E[Z^order; Z <= z]."""
        power, left, right = self._pieces
        left_mass, right_mass = self._masses()
        shape = (order + 1) / power
        distance = self._distance(z)
        size = math.exp(math.lgamma(shape) - math.lgamma(1 / power))
        below = left_mass * (-left) ** order * size
        above = right_mass * right**order * size
        inner = scipy.special.gammainc(shape, distance)
        # With a high power the distance underflows near the peak, where the density is flat.
        flat = (np.maximum(z / -left, z / right)) ** (order + 1) / math.gamma(1 + shape)
        inner = np.where(distance < 1e-200, flat, inner)
        outer = np.where(inner < 0.5, 1 - inner, scipy.special.gammaincc(shape, distance))
        return np.where(z <= 0, below * outer, below + above * inner)

    def _cdf(self, z: Array) -> Array:
        return self._incomplete(0, z)

    def _partial_mean(self, z: Array) -> Array:
        return self._incomplete(1, z)

    def _ppf(self, p: Array) -> Array:
        power, left, right = self._pieces
        left_mass, right_mass = self._masses()
        on_left = p <= left_mass
        inner = np.abs(p - left_mass) / np.where(on_left, left_mass, right_mass)
        distance = np.where(
            on_left,
            scipy.special.gammainccinv(1 / power, (p / left_mass).clip(0, 1)),
            scipy.special.gammaincinv(1 / power, inner),
        )
        size = np.where(
            distance < 1e-200, inner * math.gamma(1 + 1 / power), distance ** (1 / power)
        )
        return np.where(on_left, -left, right) * size

    def _raw_moment(self, order: int) -> float:
        power, left, right = self._pieces
        left_mass, right_mass = self._masses()
        size = math.exp(math.lgamma((order + 1) / power) - math.lgamma(1 / power))
        return size * (left_mass * (-left) ** order + right_mass * right**order)

    def _variance(self) -> float:
        return self._raw_moment(2) - self._raw_moment(1) ** 2

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        power, left, right = self._pieces
        # Equal in law to Gamma(1/power)^(1/power), which underflows for a high power.
        length = rng.uniform(size=size) * rng.gamma(1 + 1 / power, size=size) ** (1 / power)
        return np.where(rng.uniform(size=size) < self._masses()[0], -left, right) * length

    def _width(self) -> float:
        # The power-th mean of the distance is nearly orthogonal to the other parameters.
        power, left, right = self._pieces
        return (left + right) / 2 * power ** (-1 / power)

    def _has_corner(self) -> bool:
        return self._pieces.power < 1.15

    def _cautions(self) -> dict[str, str]:
        if self._pieces.power <= 0.5:
            return {"loc": "a power of 1/2 or less gives it infinite information: no valid error"}
        if self._pieces.power < 1:
            return {"loc": "a power below 1 puts it on a cusp, so its standard error is unreliable"}
        return {}

    @classmethod
    def _starts(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        """Search the location and the power; the two widths follow in closed form."""
        template = cls(**{s.name: fixed.get(s.name, s.start) for s in cls._shapes})
        free = {shape.name for shape in cls._shapes} - set(fixed)
        base = cls._shapes_for(1, 0.5)
        power_is_free = any(cls._shapes_for(2, 0.5)[name] != base[name] for name in free)
        mass_is_free = any(cls._shapes_for(1, 0.25)[name] != base[name] for name in free)
        profile = _Profile(sample, None if mass_is_free else template._masses()[0])
        loc = fixed.get("loc", 0.0)
        power = template._pieces.power
        searched_at = math.inf
        for _ in range(6):
            if power_is_free:
                power = profile.best_power(loc)
            if "loc" in fixed or abs(power - searched_at) < 0.005:
                break
            loc = profile.best_location(power)
            searched_at = power
        _, left, right = profile.at(loc, power)
        mass = min(max(left / (left + right), LEAST_MASS), 1 - LEAST_MASS)
        standard = cls(**cls._shapes_for(power, mass))
        yield standard._with(loc=loc, scale=(left + right) / sum(standard._pieces[1:]))


POWERS = (0.2, 50.0)
LEAST_MASS = 1e-6
# The range of a ratio k with a left mass of k² / (1 + k²).
RATIOS = (math.sqrt(LEAST_MASS / (1 - LEAST_MASS)), math.sqrt((1 - LEAST_MASS) / LEAST_MASS))


@dataclass(frozen=True)
class _Profile:
    """The likelihood at the best widths, for a given left mass or the best one."""

    sample: Sample
    left_mass: float | None

    def at(self, loc: float, power: float) -> tuple[float, float, float]:
        """Log-likelihood per observation, and the left and right widths."""
        z = self.sample.z
        split = z.searchsorted(loc)
        # Single precision is several times faster, and the fit is polished afterwards.
        terms = np.exp(np.float32(power) * np.log(np.abs(z - loc).astype(np.float32)))
        below = float(terms[:split].sum()) / len(z)
        above = float(terms[split:].sum()) / len(z)
        if not 0 < below + above < math.inf:
            return -1e300, 1.0, 1.0
        mass = self.left_mass
        if mass is None:
            u = below ** (1 / (1 + power))
            v = above ** (1 / (1 + power))
            mass = min(max(u / (u + v), LEAST_MASS), 1 - LEAST_MASS)
        total = (power * (below * mass**-power + above * (1 - mass) ** -power)) ** (1 / power)
        loglik = -math.log(total) - math.lgamma(1 + 1 / power) - 1 / power
        return (loglik if math.isfinite(loglik) else -1e300), mass * total, (1 - mass) * total

    def best_power(self, loc: float) -> float:
        found = scipy.optimize.minimize_scalar(
            lambda t: -self.at(loc, math.exp(t))[0], bounds=np.log(POWERS), options={"xatol": 1e-3}
        )
        return math.exp(found.x)

    def best_location(self, power: float) -> float:
        """Among the observations, on ever finer grids; a low power makes the profile jagged."""
        values, counts = self.sample.levels
        points = 24 if power > 1.1 else 60
        low = 0
        high = len(values) - 1
        best = int(counts.argmax())
        while True:
            stride = max((high - low) // points, 1)
            candidates = [best, *range(low, high + 1, stride), high]
            best = max(candidates, key=lambda index: self.at(float(values[index]), power)[0])
            if stride == 1:
                return float(values[best])
            reach = stride * points // 10
            low = max(best - reach, 0)
            high = min(best + reach, len(values) - 1)
