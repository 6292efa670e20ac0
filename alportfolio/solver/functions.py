"""Functions of the weights, from which objectives and curved constraints are both built."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import AlportfolioError, SolverError
from alportfolio.solver.expressions import Expressions


class MixtureTerms(NamedTuple):
    """All that a mixture model's portfolio depends on. Also used for slopes by each."""

    t: float
    mu: float
    sigma: float


class Benchmark(NamedTuple):
    """A return that others are measured from: that of some weights, plus an unexplained part.

    That part has the mean `intercept` and this `variance`, in the market's units, and is
    uncorrelated with the assets. Under a history, `residuals` are its deviations on each row.
    """

    weights: Array
    intercept: float = 0.0
    variance: float = 0.0
    residuals: Array | None = None

    @property
    def is_spanned(self) -> bool:
        """Whether its weights are the whole of it."""
        return not self.variance

    def mean(self, means: Array) -> float:
        return float(means @ self.weights) + self.intercept


class Local(NamedTuple):
    """A function near some weights: a smooth part, plus a multiple of each of some distances.

    The smooth part's Hessian is at most about `curvature` times the market's scale matrix.
    """

    value: float
    gradient: Array
    curvature: float
    distances: tuple[tuple[float, "Distance"], ...] = ()

    def total(self, weights: Array) -> float:
        """The whole function's value, at the weights that this was taken at."""
        total = self.value
        for share, distance in self.distances:
            total += share * distance.value(weights)
        return total

    def times(self, factor: float) -> "Local":
        distances = tuple((factor * share, distance) for share, distance in self.distances)
        return Local(
            factor * self.value, factor * self.gradient, factor * self.curvature, distances
        )

    def plus(self, other: "Local") -> "Local":
        sums = self.value + other.value, self.gradient + other.gradient
        return Local(*sums, self.curvature + other.curvature, self.distances + other.distances)


class Function(ABC):
    """Of the n weights, in the market's units. Every solution is checked by its numeric form."""

    @abstractmethod
    def value(self, weights: Array) -> float: ...

    @abstractmethod
    def gradient(self, weights: Array) -> Array: ...

    def expression(self, x: Expressions) -> Any:
        """Its cvxpy form. A smooth convex function may have none, and is then held by tangents."""
        return x.from_below(self)

    @property
    def has_expression(self) -> bool:
        return type(self).expression is not Function.expression

    @property
    def benchmark(self) -> Benchmark | None:
        """For an active risk. Its `slopes` are then by the terms of the active return."""
        return None

    def convex_guide(self) -> "Function | None":
        """If it is not convex: a convex function whose optimum is a good place to start from."""
        return None

    @cached_property
    def tangents(self) -> list[tuple[Array, float]]:
        """For one without an expression: the slope and height of each plane found so far."""
        return []

    def size(self, weights: Array, value: float) -> float:
        """What an error in its `value` there is to be compared with."""
        return abs(value)

    def by_costs(self, weights: Array) -> float:
        """For a risk: its derivative by the trading costs of one period."""
        return 0.0

    def kinks(self) -> list[Array]:
        """For each absolute value in it, the weights at its corner; NaN where there is none."""
        return []

    def slopes(self, at: MixtureTerms) -> MixtureTerms | None:
        """Derivatives by t, mu and sigma, if it is a smooth function of those alone."""
        return None

    def local(self, weights: Array) -> Local | None:
        """None if it has no such form there."""
        if self.has_expression:
            return None
        return Local(self.value(weights), self.gradient(weights), 0.0)

    def certify(self, weights: Array, limit: float | None = None) -> None:
        """Raise if its convex form may hide better weights, as an objective or under `limit`."""
        return

    def outside_domain(self) -> AlportfolioError:
        """The error for a solver that finds no portfolio although the constraints allow some."""
        return SolverError("The solvers found no portfolio, although the constraints allow some.")


@dataclass(frozen=True, eq=False)
class Distance(Function):
    """``rates @ |weights - origin|``: leverage, turnover, inertia or a spread."""

    rates: Array
    origin: Array

    @cached_property
    def is_zero(self) -> bool:
        return not self.rates.any()

    def by_asset(self, weights: Array) -> Array:
        return self.rates * np.abs(weights - self.origin)

    def value(self, weights: Array) -> float:
        return 0.0 if self.is_zero else float(self.by_asset(weights).sum())

    def gradient(self, weights: Array) -> Array:
        return self.rates * np.sign(weights - self.origin)

    def expression(self, x: Expressions) -> Any:
        if self.is_zero:
            return 0
        return x.once(self, lambda: self.rates @ x.cp.abs(x.weights - self.origin))

    def local(self, weights: Array) -> Local:
        return Local(0.0, np.zeros(len(weights)), 0.0, () if self.is_zero else ((1.0, self),))

    def kinks(self) -> list[Array]:
        return [] if self.is_zero else [np.where(self.rates > 0, self.origin, np.nan)]


@dataclass(frozen=True, eq=False)
class Norm(Function):
    """The length of ``root @ (weights - origin)``."""

    root: Array
    origin: Array

    def value(self, weights: Array) -> float:
        return float(np.linalg.norm(self.root @ (weights - self.origin)))

    def gradient(self, weights: Array) -> Array:
        return self.root @ (weights - self.origin) @ self.root / (self.value(weights) or 1)

    def expression(self, x: Expressions) -> Any:
        return x.cp.norm(self.root @ (x.weights - self.origin))

    def local(self, weights: Array) -> Local:
        image = self.root @ (weights - self.origin)
        size = float(np.linalg.norm(image))
        return Local(size, image @ self.root / (size or 1), 1 / size if size else 0.0)


@dataclass(frozen=True, eq=False)
class Reward(Function):
    """``row @ weights``, less a hurdle and any costs. `by_exposure` is its slopes, if any."""

    row: Array
    hurdle: float = 0
    costs: Function | None = None
    by_exposure: MixtureTerms | None = None

    def value(self, weights: Array) -> float:
        costs = self.costs.value(weights) if self.costs else 0
        return float(self.row @ weights) - costs - self.hurdle

    def gradient(self, weights: Array) -> Array:
        return self.row - (self.costs.gradient(weights) if self.costs else 0)

    def expression(self, x: Expressions) -> Any:
        return self.row @ x.weights - (self.costs.expression(x) if self.costs else 0) - self.hurdle

    def slopes(self, at: MixtureTerms) -> MixtureTerms | None:
        return self.by_exposure

    def local(self, weights: Array) -> Local:
        gross = Local(float(self.row @ weights) - self.hurdle, self.row, 0.0)
        paid = self.costs and self.costs.local(weights)
        return gross.plus(paid.times(-1)) if paid else gross


@dataclass(frozen=True)
class Negated(Function):
    """Minimise this to maximise the reward."""

    reward: Reward

    def value(self, weights: Array) -> float:
        return -self.reward.value(weights)

    def gradient(self, weights: Array) -> Array:
        return -self.reward.gradient(weights)

    def expression(self, x: Expressions) -> Any:
        return -self.reward.expression(x)

    def local(self, weights: Array) -> Local:
        return self.reward.local(weights).times(-1)


@dataclass(frozen=True)
class Penalised(Function):
    """A function plus a price on trading."""

    smooth: Function
    penalty: Function

    def __str__(self) -> str:
        return str(self.smooth)

    def value(self, weights: Array) -> float:
        return self.smooth.value(weights) + self.penalty.value(weights)

    def gradient(self, weights: Array) -> Array:
        return self.smooth.gradient(weights) + self.penalty.gradient(weights)

    def expression(self, x: Expressions) -> Any:
        return self.smooth.expression(x) + self.penalty.expression(x)

    def local(self, weights: Array) -> Local | None:
        smooth = self.smooth.local(weights)
        penalty = self.penalty.local(weights)
        return smooth and penalty and smooth.plus(penalty)

    @property
    def has_expression(self) -> bool:
        return self.smooth.has_expression

    @property
    def benchmark(self) -> Benchmark | None:
        return self.smooth.benchmark

    def convex_guide(self) -> Function | None:
        smooth = self.smooth.convex_guide()
        return smooth and replace(self, smooth=smooth)

    def kinks(self) -> list[Array]:
        return self.penalty.kinks()

    def certify(self, weights: Array, limit: float | None = None) -> None:
        self.smooth.certify(weights)

    def outside_domain(self) -> AlportfolioError:
        return self.smooth.outside_domain()


class AfterCosts(Penalised):
    """A risk that the costs raise one for one."""

    def by_costs(self, weights: Array) -> float:
        return 1.0


@dataclass(frozen=True)
class Opposite(Function):
    """Minus a function that is not convex. Minimise this to maximise that."""

    function: Function

    def value(self, weights: Array) -> float:
        return -self.function.value(weights)

    def gradient(self, weights: Array) -> Array:
        return -self.function.gradient(weights)

    def local(self, weights: Array) -> Local | None:
        local = self.function.local(weights)
        return local and local.times(-1)._replace(curvature=local.curvature)

    def convex_guide(self) -> Function | None:
        return self.function.convex_guide()


@dataclass(frozen=True)
class Tradeoff(Function):
    """`price` times the risk, less the reward."""

    risk: Function
    price: float
    reward: Reward

    def value(self, weights: Array) -> float:
        return self.price * self.risk.value(weights) - self.reward.value(weights)

    def gradient(self, weights: Array) -> Array:
        return self.price * self.risk.gradient(weights) - self.reward.gradient(weights)

    def expression(self, x: Expressions) -> Any:
        return self.price * self.risk.expression(x) - self.reward.expression(x)

    def slopes(self, at: MixtureTerms) -> MixtureTerms | None:
        risk = self.risk.slopes(at)
        reward = self.reward.slopes(at)
        if risk is None or reward is None:
            return None
        return MixtureTerms(*(self.price * a - b for a, b in zip(risk, reward, strict=True)))

    def local(self, weights: Array) -> Local | None:
        risk = self.risk.local(weights)
        return risk and risk.times(self.price).plus(self.reward.local(weights).times(-1))

    @property
    def has_expression(self) -> bool:
        return self.risk.has_expression

    @property
    def benchmark(self) -> Benchmark | None:
        return self.risk.benchmark

    def convex_guide(self) -> Function | None:
        risk = self.risk.convex_guide()
        return risk and replace(self, risk=risk)

    def size(self, weights: Array, value: float) -> float:
        """At the best price, its two parts cancel."""
        return abs(value) + abs(self.reward.value(weights))

    def kinks(self) -> list[Array]:
        return self.risk.kinks()

    def certify(self, weights: Array, limit: float | None = None) -> None:
        self.risk.certify(weights)
