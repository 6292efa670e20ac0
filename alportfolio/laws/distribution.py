"""What a univariate law computes, and the numerical fallback behind each closed form."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from alportfolio._base import arguments
from alportfolio._base.types import Array, Seed
from alportfolio.errors import DataError
from alportfolio.laws.numerics import solve_increasing


@dataclass(frozen=True)
class Shape:
    """A shape parameter: where it is valid, and where and how a fit searches for it."""

    name: str
    start: float
    search: tuple[float, float]
    link: Literal["identity", "log", "logit", "inverse"] = "identity"
    valid: tuple[float, float] = (-math.inf, math.inf)
    closed: bool = False
    # Searched as a multiple of this earlier parameter, which bounds its size.
    relative_to: str | None = None


@dataclass(frozen=True)
class Distribution(ABC):
    """The functions, moments and risks of ``loc + scale * Z``. `Law` adds the fit.

    A subclass describes Z, accurately in its lower tail. The upper tail comes from `_mirror`.
    """

    loc: float = field(default=0.0, kw_only=True)
    scale: float = field(default=1.0, kw_only=True)

    _shapes: ClassVar[tuple[Shape, ...]] = ()
    # Linear limits on the search: (coefficients by shape name, lowest, highest).
    _joint_limits: ClassVar[tuple[tuple[Mapping[str, float], float, float], ...]] = ()
    # Whether a fit searches over the mean, not `loc`, which may drift far from the data.
    _search_by_mean: ClassVar[bool] = False

    def __post_init__(self) -> None:
        vars(self)["loc"] = arguments.number("loc", self.loc)
        vars(self)["scale"] = arguments.positive("scale", self.scale)
        for shape in self._shapes:
            name = f"{type(self).__name__}'s {shape.name}"
            value = getattr(self, shape.name)
            vars(self)[shape.name] = arguments.number(
                name, value, *shape.valid, closed=shape.closed
            )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"{type(self).__name__}({values})"

    @property
    def params(self) -> dict[str, float]:
        """Shapes, location and scale, as the constructor takes them."""
        return {name: getattr(self, name) for name in self._names()}

    def logpdf(self, x: ArrayLike) -> Any:
        """The log-density at x, a number or an array; the result has the same form."""
        return self._at(x, lambda z: self._logpdf(z) - math.log(self.scale), -np.inf, -np.inf)

    def pdf(self, x: ArrayLike) -> Any:
        """The density at x, a number or an array; the result has the same form."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x), for a number or an array; the result has the same form."""
        return self._at(x, lambda z: self._cdf(z).clip(0, 1), 0, 1)

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x), exact far into the upper tail."""
        return self._at(x, lambda z: self._mirror._cdf(-z).clip(0, 1), 1, 0)

    def ppf(self, p: ArrayLike) -> Any:
        """The quantile function."""
        levels = arguments.floats("p", p)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise DataError("Probabilities must be between 0 and 1, and not missing.")
        z = np.empty(levels.shape)
        upper = levels > 0.5
        z[~upper] = self._lower_quantile(levels[~upper])
        z[upper] = -self._mirror._lower_quantile(1 - levels[upper])
        return _like(p, self.loc + self.scale * z)

    def sample(self, size: int | tuple[int, ...], seed: Seed = None) -> Array:
        """Random draws, in an array of this length or shape. A `seed` makes them repeatable."""
        lengths = np.ravel(size).tolist()
        shape = tuple(arguments.whole("size", n, 0, arguments.MOST_DRAWS) for n in lengths)
        arguments.require_drawable(size=math.prod(length or 1 for length in shape))
        draws = self._sample(np.random.default_rng(seed), math.prod(shape))
        return self.loc + self.scale * draws.reshape(shape)

    def mean(self) -> float:
        """The mean; infinite if one tail is too heavy to have one."""
        left, right = self._diverges(1)
        if left and right:
            raise DataError(f"The mean of {self} does not exist: both tails are too heavy.")
        if left or right:
            return -math.inf if left else math.inf
        return self.loc + self.scale * self._mean()

    def var(self) -> float:
        """The variance; infinite if a tail is too heavy to have one."""
        return self.std() ** 2

    def std(self) -> float:
        """The standard deviation; infinite if a tail is too heavy to have one."""
        return math.inf if any(self._diverges(2)) else self.scale * math.sqrt(self._variance())

    def skewness(self) -> float:
        """The third standardised moment; negative if the left tail is the heavier."""
        left, right = self._diverges(3)
        if (left and right) or any(self._diverges(2)):
            raise DataError(f"The skewness of {self} does not exist: its tails are too heavy.")
        if left or right:
            return -math.inf if left else math.inf
        return self._central_moment(3) / self._variance() ** 1.5

    def kurtosis(self) -> float:
        """Plain kurtosis: 3 for a normal law."""
        if any(self._diverges(2)):
            raise DataError(f"The kurtosis of {self} does not exist: its variance is infinite.")
        if any(self._diverges(4)):
            return math.inf
        return self._central_moment(4) / self._variance() ** 2

    def standardized(self) -> Self:
        """The same shape with mean 0 and variance 1."""
        if any(self._diverges(2)):
            raise DataError(f"{self} cannot be standardised: its variance does not exist.")
        scale = 1 / math.sqrt(self._variance())
        return self._with(loc=-scale * self._mean(), scale=scale)

    def value_at_risk(self, alpha: Any = 0.05, side: str = "long") -> Any:
        """The loss that is exceeded with probability `alpha`, one number or several.

        `side` is "long", or "short" for a position that loses when the return is high.
        """
        levels, sign, law = self._tail(alpha, side)
        return _like(alpha, -sign * self.loc - self.scale * law._lower_quantile(levels))

    def expected_shortfall(self, alpha: Any = 0.05, side: str = "long") -> Any:
        """The mean loss beyond `value_at_risk`, which takes the same arguments.

        It is infinite if that tail has no mean.
        """
        levels, sign, law = self._tail(alpha, side)
        if law._diverges(1)[0]:
            return _like(alpha, np.full(levels.shape, np.inf))
        with np.errstate(all="ignore"):
            return _like(alpha, -sign * self.loc - self.scale * law._tail_mean(levels))

    def lower_partial_moment(self, order: float, threshold: ArrayLike = 0.0) -> Any:
        """``E[(threshold - X)^order; X <= threshold]``."""
        if arguments.number("order", order, 0) == 0:
            return self.cdf(threshold)
        return self._at(
            threshold, lambda z: self.scale**order * self._shortfall(order, z), 0, np.inf
        )

    def mean_excess(self, threshold: ArrayLike) -> Any:
        """``E[threshold - X | X <= threshold]``, which Komunjer calls expected shortfall."""
        probability = self.cdf(threshold)
        if np.any(probability == 0):
            raise DataError(f"{self} has no probability below that threshold.")
        return self.lower_partial_moment(1, threshold) / probability

    # What a law must supply, for Z. Arguments are finite, one-dimensional arrays.

    @abstractmethod
    def _logpdf(self, z: Array) -> Array: ...

    @abstractmethod
    def _cdf(self, z: Array) -> Array: ...

    @abstractmethod
    def _partial_mean(self, z: Array) -> Array:
        """E[Z; Z <= z]."""

    @abstractmethod
    def _raw_moment(self, order: int) -> float: ...

    # What a law may override.

    def _mirrored_shapes(self) -> dict[str, float]:
        """The shapes of -Z that differ from Z's."""
        return {}

    def _ppf(self, p: Array) -> Array:
        """Quantiles for 0 < p <= 1/2. The log of the cdf is nearly straight in the tail."""

        std = math.sqrt(self._variance())

        def mismatch(x: Array, which: Array) -> tuple[Array, Array]:
            log_cdf = np.log(self._cdf(std * x).clip(0))
            return log_cdf - np.log(p[which]), std * np.exp(self._logpdf(std * x) - log_cdf)

        return std * solve_increasing(mismatch, self._mean() / std + scipy.special.ndtri(p))

    def _tail_mean(self, p: Array) -> Array:
        return self._partial_mean(self._ppf(p)) / p

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._with(loc=0.0, scale=1.0).ppf(rng.uniform(2.0**-60, 1, size))

    def _mean(self) -> float:
        return self._raw_moment(1)

    def _variance(self) -> float:
        return self._central_moment(2)

    def _central_moment(self, order: int) -> float:
        raw = [1.0, *(self._raw_moment(k) for k in range(1, order + 1))]
        return sum(
            math.comb(order, k) * raw[k] * (-raw[1]) ** (order - k) for k in range(order + 1)
        )

    def _tail_index(self) -> float:
        """Moments of the lower tail exist below this order."""
        return math.inf

    def _lower_end(self) -> float:
        return -math.inf

    def _slope(self, z: Array) -> Array:
        """The derivative of the log-density."""
        step = 1e-6 * self._width()
        return (self._logpdf(z + step) - self._logpdf(z - step)) / (2 * step)

    def _derivatives(self, z: Array) -> tuple[Array, Array, Array] | None:
        """The log-density, its slope, and its derivatives by shape (a row each), if known."""
        return None

    def _width(self) -> float:
        """A size of Z that stays comparable as the shapes change."""
        return math.sqrt(self._variance())

    def _has_corner(self) -> bool:
        """Whether the density is so sharp at `loc` that the likelihood peaks at observations."""
        return False

    def _cautions(self) -> dict[str, str]:
        """Parameters whose standard error theory does not support here, with the reason."""
        return {}

    # Shared machinery.

    @classmethod
    def _names(cls) -> list[str]:
        return [*(shape.name for shape in cls._shapes), "loc", "scale"]

    def _with(self, **changes: float) -> Self:
        return type(self)(**self.params | changes)

    def _moved(self, shift: float, factor: float) -> Self:
        """The law of ``shift + factor * X``."""
        return self._with(loc=shift + factor * self.loc, scale=factor * self.scale)

    @cached_property
    def _mirror(self) -> Self:
        return self._with(loc=-self.loc, **self._mirrored_shapes())

    def _diverges(self, order: float) -> tuple[bool, bool]:
        if type(self)._tail_index is Distribution._tail_index:
            return False, False
        return order >= self._tail_index(), order >= self._mirror._tail_index()

    def _lower_quantile(self, p: Array) -> Array:
        z = np.full(p.shape, self._lower_end())
        with np.errstate(all="ignore"):
            z[p > 0] = self._ppf(p[p > 0])
        return z

    def _tail(self, alpha: Any, side: str) -> tuple[Array, int, Self]:
        levels = np.array([arguments.tail_probability(a) for a in np.ravel(alpha).tolist()])
        sign = arguments.side_sign(side)
        return levels, sign, self if sign > 0 else self._mirror

    def _shortfall(self, order: float, z: Array) -> Array:
        if self._diverges(order)[0]:
            return np.full(z.shape, np.inf)
        if order == 1:
            return (z * self._cdf(z) - self._partial_mean(z)).clip(0)
        # Over probability the range is finite whatever the tails; split where a corner may be.
        standard = self._with(loc=0.0, scale=1.0)
        mass = self._cdf(z).clip(0, 1)
        corner = np.minimum(mass, standard.cdf(0.0))

        def integrand(share: Array, end: Array, low: Array, high: Array) -> Array:
            p = (low + share * (high - low)).clip(1e-200, 1 - 1e-16)
            return (high - low) * (end - standard.ppf(p)).clip(0) ** order

        def integral(low: Array | float, high: Array | float) -> Array:
            return scipy.integrate.tanhsinh(
                integrand, 0, 1, args=(z, low, high), rtol=1e-11, atol=1e-300
            ).integral

        return integral(0.0, corner) + integral(corner, mass)

    def _at(self, x: Any, function: Callable[[Array], Array], below: float, above: float) -> Any:
        """Apply a function of Z at the points x, given its limits at both ends."""
        points = arguments.floats("x", x)
        if np.isnan(points).any():
            raise DataError("x holds a missing value (NaN). Drop it first.")
        with np.errstate(all="ignore"):
            z = (points.ravel() - self.loc) / self.scale
            finite = np.isfinite(z)
            values = np.where(z < 0, float(below), float(above))
            values[finite] = function(z[finite])
        if np.isnan(values).any():
            where = points.ravel()[np.isnan(values)][0]
            raise DataError(f"{self} cannot be evaluated at {where:g} in double precision.")
        return _like(x, values)


def _like(template: Any, values: Array) -> Any:
    """Give values the form of the argument that they came from."""
    values = values.reshape(np.shape(template))
    if isinstance(template, pd.Series):
        return pd.Series(values, template.index, name=template.name)
    if isinstance(template, pd.DataFrame):
        return pd.DataFrame(values, template.index, template.columns)
    return float(values) if values.ndim == 0 else values


def normal_moment(order: int) -> int:
    """E[N^order] of a standard normal."""
    return 0 if order % 2 else math.prod(range(1, order, 2))


AnyLaw = TypeVar("AnyLaw", bound=Distribution)


def rescaled(law: AnyLaw, factor: float) -> AnyLaw:
    """The law with the same mean and shape, and `factor` times the spread."""
    return law._moved((1 - factor) * law.mean(), factor)
