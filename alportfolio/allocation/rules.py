"""Constraints as the solvers see them: one-sided or equal, numeric and symbolic at once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.types import Array
from alportfolio.allocation.book import Book
from alportfolio.allocation.market import Market
from alportfolio.errors import DataError

Sense = Literal["<=", ">=", "=="]
# Answers meet their rules to this, in weights or in units of a typical asset's volatility.
TOLERANCE = 1e-8
# A weight below this is not a holding.
DUST = 1e-9


@dataclass(frozen=True, eq=False)
class Rule(ABC):
    """``levels(weights) <sense> limits``. Times `unit`, both are in the caller's units."""

    title: str
    sense: Sense
    limits: Array
    unit: float

    # Whether the symbolic form holds the rule; if not, answers can only be checked against it.
    convex = True

    @abstractmethod
    def levels(self, weights: Array) -> Array: ...

    @abstractmethod
    def expression(self, book: Book) -> Any: ...

    def constraints(self, book: Book, limits: Any = None, slack: Any = None) -> list[Any]:
        gap = self.expression(book) - (self.limits if limits is None else limits)
        if self.sense == "==":
            return [gap == 0] if slack is None else [gap <= slack, gap >= -slack]
        slack = 0 if slack is None else slack
        return [gap <= slack if self.sense == "<=" else gap >= -slack]

    def sensitivities(self, constraints: list[Any], weights: Array) -> Array:
        """The change in the goal per unit rise of each limit, from the dual values."""
        dual = constraints[0].dual_value if constraints else None
        if dual is None:
            return np.full(len(self.limits), np.nan)
        return np.ravel(dual) * (1 if self.sense == ">=" else -1)

    def excess(self, weights: Array) -> Array:
        """How far each level is beyond its limit; negative inside."""
        gap = self.levels(weights) - self.limits
        return np.abs(gap) if self.sense == "==" else gap if self.sense == "<=" else -gap

    def certify(self, weights: Array) -> None:
        """Raise if the symbolic form may have cut off a better answer than these weights."""
        return

    def at(self, limit: float) -> Self:
        return replace(self, limits=np.full(len(self.limits), float(limit)))

    def __str__(self) -> str:
        return f"{self.title} {self.sense} {self.limits[0] * self.unit:.6g}"


@dataclass(frozen=True, eq=False)
class BoxRule(Rule):
    """One side of the bounds on some of the weights."""

    columns: Array
    assets: pd.Index

    def levels(self, weights: Array) -> Array:
        return weights[self.columns]

    def expression(self, book: Book) -> Any:
        return book.weights[self.columns]

    def only(self, chosen: Array) -> "BoxRule":
        return replace(self, limits=self.limits[chosen], columns=self.columns[chosen])

    def __str__(self) -> str:
        if np.ptp(self.limits) == 0:
            every = len(self.columns) == len(self.assets) > 3
            names = "every weight" if every else listing(self.assets[self.columns], 8)
            return f"{self.title}: {names} {self.sense} {self.limits[0]:.6g}"
        pairs = zip(self.assets[self.columns], self.limits, strict=True)
        return f"{self.title}: {listing((f'{a} {self.sense} {v:.6g}' for a, v in pairs), 8)}"


@dataclass(frozen=True, eq=False)
class RowRule(Rule):
    """A limit on a weighted sum of the weights."""

    row: Array
    is_mean: bool = False

    def levels(self, weights: Array) -> Array:
        return np.array([self.row @ weights])

    def expression(self, book: Book) -> Any:
        return self.row @ book.weights


@dataclass(frozen=True, eq=False)
class CurvedRule(Rule):
    """A ceiling on a convex function, or a floor on a concave one."""

    level: Callable[[Array], float]
    symbolic: Callable[[Book], Any]
    check: Callable[[Array], None] | None = None

    def levels(self, weights: Array) -> Array:
        return np.array([self.level(weights)])

    def expression(self, book: Book) -> Any:
        return self.symbolic(book)

    def certify(self, weights: Array) -> None:
        if self.check:
            self.check(weights)


@dataclass(frozen=True, eq=False)
class SkewnessRule(Rule):
    """A floor on skewness, which rises with mu / sigma. It is convex from zero upwards."""

    market: Market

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

    def expression(self, book: Book) -> Any:
        return book.mu - self.ratio * book.sigma

    def constraints(self, book: Book, limits: Any = None, slack: Any = None) -> list[Any]:
        return super().constraints(book, 0, slack) if self.convex else []

    def sensitivities(self, constraints: list[Any], weights: Array) -> Array:
        slope = self.market.exposure(weights).sigma * (1 + self.ratio**2) ** 2.5 / 3
        return super().sensitivities(constraints, weights) * slope


@dataclass(frozen=True, eq=False)
class CountRule(Rule):
    """A greatest number of holdings among `columns`. Only the mixed-integer route holds it."""

    columns: Array
    time_limit: float

    def levels(self, weights: Array) -> Array:
        return np.array([float((np.abs(weights[self.columns]) > DUST).sum())])

    def expression(self, book: Book) -> Any:
        raise TypeError("A count has no convex expression.")

    def constraints(self, book: Book, limits: Any = None, slack: Any = None) -> list[Any]:
        return []


@dataclass(frozen=True, eq=False)
class CustomRule(Rule):
    """The user's own cvxpy constraints. Its level is their largest violation."""

    build: Callable[[Any], Any]

    def levels(self, weights: Array) -> Array:
        import cvxpy

        variable = cvxpy.Variable(len(weights), value=weights)
        constraints = self.expression_for(variable)
        others = {v.id for c in constraints for v in c.variables()} - {variable.id}
        if others:  # With helper variables, the question is how near the allowed weights come.
            problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm_inf(variable - weights)), constraints)
            return np.array([problem.solve(solver="CLARABEL", tol_feas=1e-10, tol_gap_abs=1e-10)])
        return np.array([max((float(np.max(c.violation())) for c in constraints), default=0.0)])

    def expression(self, book: Book) -> Any:
        return self.expression_for(book.weights)

    def expression_for(self, variable: Any) -> list[Any]:
        import cvxpy

        result = self.build(variable)
        constraints = list(result) if isinstance(result, Sequence) else [result]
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

    def constraints(self, book: Book, limits: Any = None, slack: Any = None) -> list[Any]:
        return self.expression(book)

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


def mean_rule(market: Market, title: str, sense: Sense, value: float) -> Rule:
    """A rule on the mean after costs, which costs make concave: it can then only be a floor."""
    limit = single(value / market.unit)
    if not market.has_costs:
        return RowRule(title, sense, limit, market.unit, market.mean, is_mean=True)
    return CurvedRule(
        title, ">=", limit, market.unit, market.net_mean, lambda book: book.t + book.mu
    )


def box(rules: Sequence[Rule], n: int) -> tuple[Array, Array]:
    """The tightest lower and upper bound of each weight."""
    low, high = np.full(n, -np.inf), np.full(n, np.inf)
    for rule in rules:
        if isinstance(rule, BoxRule):
            if rule.sense != "<=":
                low[rule.columns] = np.maximum(low[rule.columns], rule.limits)
            if rule.sense != ">=":
                high[rule.columns] = np.minimum(high[rule.columns], rule.limits)
    return low, high


def broken(rules: Sequence[Rule], weights: Array) -> list[Rule]:
    return [rule for rule in rules if not rule.excess(weights).max() <= TOLERANCE]
