"""Constraints as the solvers see them: one-sided or equal, numeric and symbolic at once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.functions import Function, Local
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.normal_mixture import NormalMixtureMarket
from alportfolio.solver.programs.backends import run

Sense = Literal["<=", ">=", "=="]
# Solutions meet their constraints to this, in weights or in units of a typical asset's volatility.
TOLERANCE = 1e-8
# A constraint with less room than this binds.
TIGHT = 1e-7
# A weight below this is not a holding.
DUST = 1e-9


@dataclass(frozen=True, eq=False)
class CanonicalConstraint(ABC):
    """A user's constraint, or one side of it, as ``levels(weights) <sense> limits``.

    Times `unit`, levels and limits are in the caller's units.
    """

    title: str
    sense: Sense
    limits: Array
    unit: float
    # Whether the mandate left it out, and got it by default.
    is_default: bool = field(default=False, kw_only=True)

    # Whether the symbolic form holds it; if not, solutions can only be checked against it.
    convex = True

    @abstractmethod
    def levels(self, weights: Array) -> Array: ...

    @abstractmethod
    def expression(self, x: Expressions) -> Any: ...

    def gradient(self, weights: Array) -> Array | None:
        """Of its one level, if that is known."""
        return None

    def local(self, weights: Array) -> Local | None:
        """Its one level near those weights, if that is known."""
        gradient = self.gradient(weights)
        return None if gradient is None else Local(self.levels(weights)[0], gradient, 0.0)

    @property
    def has_expression(self) -> bool:
        return True

    def kinks(self) -> list[Array]:
        return []

    def to_cvxpy(self, x: Expressions, limits: Any = None, slack: Any = None) -> list[Any]:
        gap = self.expression(x) - (self.limits if limits is None else limits)
        if self.sense == "==":
            return [gap == 0] if slack is None else [gap <= slack, gap >= -slack]
        slack = 0 if slack is None else slack
        return [gap <= slack if self.sense == "<=" else gap >= -slack]

    def sensitivities(self, constraints: list[Any], weights: Array) -> Array:
        """The change in the objective per unit rise of each limit, from the dual values."""
        dual = constraints[0].dual_value if constraints else None
        if dual is None:
            return np.full(len(self.limits), np.nan)
        return np.ravel(dual) * (1 if self.sense == ">=" else -1)

    def excess(self, weights: Array) -> Array:
        """How far each level is beyond its limit; negative inside."""
        gap = self.levels(weights) - self.limits
        return np.abs(gap) if self.sense == "==" else gap if self.sense == "<=" else -gap

    def certify(self, weights: Array) -> None:
        """Raise if the symbolic form may have cut off a better solution than these weights."""
        return

    def at(self, limit: float) -> Self:
        return replace(self, limits=np.full(len(self.limits), float(limit)))

    def __str__(self) -> str:
        return f"{self.title} {self.sense} {self.limits[0] * self.unit:.6g}"


@dataclass(frozen=True, eq=False)
class BoxConstraint(CanonicalConstraint):
    """One side of the bounds on some of the weights."""

    columns: Array
    assets: pd.Index

    def levels(self, weights: Array) -> Array:
        return weights.take(self.columns)

    def expression(self, x: Expressions) -> Any:
        return x.weights[self.columns]

    def only(self, chosen: Array) -> "BoxConstraint":
        return replace(self, limits=self.limits[chosen], columns=self.columns[chosen])

    def __str__(self) -> str:
        if np.ptp(self.limits) == 0:
            every = len(self.columns) == len(self.assets) > 3
            names = "every weight" if every else listing(self.assets[self.columns], 8)
            return f"{self.title}: {names} {self.sense} {self.limits[0]:.6g}"
        pairs = zip(self.assets[self.columns], self.limits, strict=True)
        return f"{self.title}: {listing((f'{a} {self.sense} {v:.6g}' for a, v in pairs), 8)}"


@dataclass(frozen=True, eq=False)
class LinearConstraint(CanonicalConstraint):
    """A limit on a weighted sum of the weights."""

    row: Array
    is_mean: bool = False

    def levels(self, weights: Array) -> Array:
        return np.array([self.row @ weights])

    @cached_property
    def is_sum(self) -> bool:
        return bool((self.row == 1).all())

    def expression(self, x: Expressions) -> Any:
        return self.row @ x.weights

    def gradient(self, weights: Array) -> Array:
        return self.row

    def local(self, weights: Array) -> Local:
        return Local(float(self.row @ weights), self.row, 0.0)


@dataclass(frozen=True, eq=False)
class CurvedConstraint(CanonicalConstraint):
    """A ceiling on a convex function, or a floor on a concave one; any other needs a search."""

    function: Function

    @cached_property
    def convex(self) -> bool:  # type: ignore[override]
        return self.function.convex_guide() is None

    def to_cvxpy(self, x: Expressions, limits: Any = None, slack: Any = None) -> list[Any]:
        return super().to_cvxpy(x, limits, slack) if self.convex else []

    def levels(self, weights: Array) -> Array:
        return np.array([self.function.value(weights)])

    def expression(self, x: Expressions) -> Any:
        return self.function.expression(x)

    def gradient(self, weights: Array) -> Array:
        return self.function.gradient(weights)

    def local(self, weights: Array) -> Local | None:
        return self.function.local(weights)

    @property
    def has_expression(self) -> bool:
        return self.function.has_expression

    def kinks(self) -> list[Array]:
        return self.function.kinks()

    def certify(self, weights: Array) -> None:
        self.function.certify(weights, self.limits[0])


@dataclass(frozen=True, eq=False)
class SkewnessConstraint(CanonicalConstraint):
    """A floor on skewness, which rises with mu / sigma. It is convex from zero upwards."""

    market: NormalMixtureMarket

    @property
    def convex(self) -> bool:  # type: ignore[override]
        return bool(self.limits[0] >= 0)

    @property
    def ratio(self) -> float:
        share = 2 * math.sin(math.asin(self.limits[0] / 2) / 3)
        return share / math.sqrt(1 - share**2)

    def levels(self, weights: Array) -> Array:
        _, mu, sigma = self.market.exposure(weights)
        return np.array([self.market.shape.skewness(mu, sigma)]) if sigma > 1e-6 else self.limits

    def expression(self, x: Expressions) -> Any:
        return self.market.mu(x) - self.ratio * self.market.sigma(x)

    def gradient(self, weights: Array) -> Array:
        _, mu, sigma = self.market.exposure(weights)
        if sigma <= 1e-6:
            return np.zeros(len(weights))
        turn = self.market.asymmetry - mu * self.market.scale.times(weights) / sigma**2
        return 3 * turn / (sigma * (1 + (mu / sigma) ** 2) ** 2.5)

    def to_cvxpy(self, x: Expressions, limits: Any = None, slack: Any = None) -> list[Any]:
        return super().to_cvxpy(x, 0, slack) if self.convex else []

    def sensitivities(self, constraints: list[Any], weights: Array) -> Array:
        slope = self.market.exposure(weights).sigma * (1 + self.ratio**2) ** 2.5 / 3
        return super().sensitivities(constraints, weights) * slope


@dataclass(frozen=True, eq=False)
class DiscreteConstraint(CanonicalConstraint):
    """A limit on which of the `columns` are held. Only the mixed-integer route holds it."""

    columns: Array

    def expression(self, x: Expressions) -> Any:
        raise TypeError("A choice of holdings has no convex expression.")

    def to_cvxpy(self, x: Expressions, limits: Any = None, slack: Any = None) -> list[Any]:
        return []


@dataclass(frozen=True, eq=False)
class CardinalityConstraint(DiscreteConstraint):
    """A greatest number of holdings."""

    time_limit: float

    def levels(self, weights: Array) -> Array:
        return np.array([float((np.abs(weights[self.columns]) > DUST).sum())])


@dataclass(frozen=True, eq=False)
class SizeConstraint(DiscreteConstraint):
    """A floor on the size of each holding. The search for it solves at most `nodes` problems."""

    nodes: int

    def levels(self, weights: Array) -> Array:
        sizes = np.abs(weights[self.columns])
        return np.array([sizes[sizes > DUST].min(initial=np.inf)])


@dataclass(frozen=True, eq=False)
class CustomConstraint(CanonicalConstraint):
    """The user's own cvxpy constraints. Its level is their largest violation."""

    build: Callable[[Any], list[Any]]

    def levels(self, weights: Array) -> Array:
        import cvxpy

        variable = cvxpy.Variable(len(weights), value=weights)
        constraints = self.expression_for(variable)
        others = {v.id for c in constraints for v in c.variables()} - {variable.id}
        if others:  # With helper variables, the question is how near the allowed weights come.
            problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm_inf(variable - weights)), constraints)
            status, _ = run(problem, "CLARABEL", {"tol_feas": 1e-10, "tol_gap_abs": 1e-10})
            return np.array([problem.value if status == "optimal" else np.inf])
        return np.array([max((float(np.max(c.violation())) for c in constraints), default=0.0)])

    def expression(self, x: Expressions) -> Any:
        return self.expression_for(x.weights)

    def expression_for(self, variable: Any) -> list[Any]:
        import cvxpy

        constraints = self.build(variable)
        for constraint in constraints:
            if not isinstance(constraint, cvxpy.Constraint):
                kind = type(constraint).__name__
                raise DataError(f"{self.title} must return cvxpy constraints; got a {kind}.")
            if (
                not constraint.is_dcp()
                or cvxpy.Problem(cvxpy.Minimize(0), [constraint]).is_mixed_integer()
            ):
                raise DataError(f"{self.title} is not convex by cvxpy's rules: {constraint}.")
        return constraints

    def to_cvxpy(self, x: Expressions, limits: Any = None, slack: Any = None) -> list[Any]:
        return self.expression(x)

    def sensitivities(self, constraints: list[Any], weights: Array) -> Array:
        """Its dual value if it is a single number; the size of them all otherwise."""
        duals = [
            np.ravel(c.dual_value) for c in constraints if not isinstance(c.dual_value, list | None)
        ]
        return np.array([-sum(float(np.abs(dual).sum()) for dual in duals)])

    def __str__(self) -> str:
        return self.title


def single(value: float) -> Array:
    return np.array([value], dtype=float)


def mean_constraint(market: Market, title: str, sense: Sense, value: float) -> CanonicalConstraint:
    """A limit on the mean after costs, which costs make concave: it can then only be a floor."""
    limit = single(value / market.unit)
    if not market.has_costs:
        return LinearConstraint(
            title, sense, limit, unit=market.unit, row=market.mean, is_mean=True
        )
    return CurvedConstraint(title, ">=", limit, unit=market.unit, function=market.reward())


def box(constraints: Sequence[CanonicalConstraint], n: int) -> tuple[Array, Array]:
    """The tightest lower and upper bound of each weight."""
    low = np.full(n, -np.inf)
    high = np.full(n, np.inf)
    for constraint in constraints:
        if isinstance(constraint, BoxConstraint):
            if constraint.sense != "<=":
                low[constraint.columns] = np.maximum(low[constraint.columns], constraint.limits)
            if constraint.sense != ">=":
                high[constraint.columns] = np.minimum(high[constraint.columns], constraint.limits)
    return low, high


def broken(constraints: Sequence[CanonicalConstraint], weights: Array) -> list[CanonicalConstraint]:
    return [
        constraint
        for constraint in constraints
        if not constraint.excess(weights).max() <= TOLERANCE
    ]


def is_budget(constraint: CanonicalConstraint) -> bool:
    return (
        isinstance(constraint, LinearConstraint) and constraint.sense == "==" and constraint.is_sum
    )
