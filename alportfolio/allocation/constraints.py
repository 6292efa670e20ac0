"""A mandate's constraints. Without `Bounds` it is long-only; without `Budget`, fully invested."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align, as_labels, is_labelled, listing, positions, snapshot
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.market import Market
from alportfolio.allocation.risks import RiskMeasure, require_risk
from alportfolio.allocation.rules import (
    BoxRule,
    CountRule,
    CurvedRule,
    CustomRule,
    RowRule,
    Rule,
    Sense,
    SkewnessRule,
    mean_rule,
    single,
)
from alportfolio.errors import DataError, InfeasibleError


@dataclass(frozen=True)
class Constraint(ABC):
    def __post_init__(self) -> None:
        vars(self).update({f.name: snapshot(getattr(self, f.name)) for f in fields(self)})
        self._check()

    def _check(self) -> None:
        return

    @abstractmethod
    def _rules(self, market: Market) -> Iterator[Rule]: ...


@dataclass(frozen=True)
class Bounds(Constraint):
    """Limits on each weight: one number, or by label. None is no limit.

    An asset that labelled limits leave out keeps the default, from 0 upwards. So does a cash
    asset, unless it is named.
    """

    lower: PerAsset | None = 0
    upper: PerAsset | None = None

    def _rules(self, market: Market, title: str = "Bounds") -> Iterator[Rule]:
        sides: tuple[tuple[Sense, str, Any, float, float], ...] = (
            (">=", "lower", self.lower, 0.0, -np.inf),
            ("<=", "upper", self.upper, np.inf, np.inf),
        )
        for sense, side, given, default, unlimited in sides:
            if is_labelled(given):
                given = pd.Series(given, dtype=object).map(
                    lambda v, u=unlimited: u if v is None else v
                )
            given = unlimited if given is None else given
            what = f"Bounds: {side}"
            limits = align(given, market.assets, what, default=default, scalar=True, infinite=True)
            if (limits == -unlimited).any():
                raise DataError(f"{what} cannot be {-unlimited}.")
            if np.ndim(given) == 0:
                limits[~market.risky] = default
            columns = np.flatnonzero(np.isfinite(limits))
            if len(columns):
                yield BoxRule(f"{title} {side}", sense, limits[columns], 1, columns, market.assets)


@dataclass(frozen=True)
class Budget(Constraint):
    """The weights sum to `total`; 0 makes a market-neutral book."""

    total: float = 1

    def _check(self) -> None:
        # The solvers' tolerances are absolute, and suit weights of about one.
        if arguments.number("Budget's total", self.total) and not 0.01 <= abs(self.total) <= 100:
            raise DataError(
                f"Budget's total must be 0, or from 0.01 to 100 in size; got {self.total:g}. "
                "Weights are fractions; for money, use portfolio.orders(prices, cash)."
            )

    def _rules(self, market: Market, title: str = "Budget") -> Iterator[Rule]:
        yield RowRule(title, "==", single(self.total), 1, np.ones(len(market.assets)))


@dataclass(frozen=True)
class Group(Constraint):
    """Limits on the summed weight of some assets. `name` labels it in explanations."""

    assets: Hashable | Iterable[Hashable]
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    name: str | None = None

    def _check(self) -> None:
        vars(self)["assets"] = as_labels(self.assets)
        if not self.assets or (self.lower is None and self.upper is None):
            raise DataError("A Group needs at least one asset, and a lower or an upper limit.")
        for limit in (self.lower, self.upper):
            arguments.number("A Group's limit", 0 if limit is None else limit)

    def _rules(self, market: Market) -> Iterator[Rule]:
        members = as_labels(self.assets)
        title = f"Group({self.name or listing(members, 4)})"
        row = np.zeros(len(market.assets))
        row[positions(members, market.assets, title)] = 1
        if self.lower is not None:
            yield RowRule(
                title, "==" if self.lower == self.upper else ">=", single(self.lower), 1, row
            )
        if self.upper is not None and self.upper != self.lower:
            yield RowRule(title, "<=", single(self.upper), 1, row)


@dataclass(frozen=True)
class MinReturn(Constraint):
    """A floor on the mean return per period, after any trading costs."""

    value: float

    def _check(self) -> None:
        arguments.number("MinReturn's value", self.value)

    def _rules(self, market: Market) -> Iterator[Rule]:
        yield mean_rule(market, "MinReturn", ">=", self.value)


@dataclass(frozen=True)
class RiskLimit(Constraint):
    """A ceiling on a risk measure per period."""

    risk: RiskMeasure
    limit: float

    def _check(self) -> None:
        require_risk(self.risk)
        arguments.number("RiskLimit's limit", self.limit)

    def _rules(self, market: Market) -> Iterator[Rule]:
        def level(weights: Array) -> float:
            return self.risk._value(market.shape, market.exposure(weights))

        def check(weights: Array) -> None:
            at = market.exposure(weights)
            # Where it is not exact, VaR's convex form is at most -t: a higher limit is idle.
            if self.limit / market.unit <= -at.t + 1e-7:
                self.risk._certify(market.shape, at)

        limit = single(self.limit / market.unit)
        title = f"RiskLimit({self.risk})"
        yield CurvedRule(title, "<=", limit, market.unit, level, self.risk._expression, check)


@dataclass(frozen=True)
class MinSkewness(Constraint):
    """A floor on skewness. A negative floor is not convex, and is refused if it binds."""

    value: float

    def _check(self) -> None:
        arguments.number("MinSkewness's value", self.value, -2, 2, closed=False)

    def _rules(self, market: Market) -> Iterator[Rule]:
        rule = SkewnessRule("MinSkewness", ">=", single(self.value), 1, market)
        if market.shape.skewed:
            yield rule
        elif self.value > 0:
            raise InfeasibleError(
                f"Every portfolio of a Gaussian model has skewness 0, so {rule} cannot hold.",
                conflict=[str(rule)],
                moves={str(rule): -self.value},
            )


@dataclass(frozen=True)
class Leverage(Constraint):
    """A ceiling on the sum of absolute weights, cash aside. Shorts need `Bounds(lower=None)`."""

    limit: float

    def _check(self) -> None:
        arguments.number("Leverage's limit", self.limit, 0)

    def _rules(self, market: Market) -> Iterator[Rule]:
        yield _distance_rule("Leverage", market, np.zeros(len(market.assets)), self.limit)


@dataclass(frozen=True)
class Turnover(Constraint):
    """A ceiling on purchases plus sales from the `current` weights, cash aside."""

    current: PerAsset
    limit: float

    def _check(self) -> None:
        arguments.number("Turnover's limit", self.limit, 0)

    def _rules(self, market: Market) -> Iterator[Rule]:
        current = align(self.current, market.assets, "Turnover: current", default=0.0)
        yield _distance_rule("Turnover", market, current, self.limit)


def _distance_rule(title: str, market: Market, origin: Array, limit: float) -> Rule:
    counted = market.risky.astype(float)
    return CurvedRule(
        title,
        "<=",
        single(limit),
        1,
        lambda weights: counted @ np.abs(weights - origin),
        lambda book: counted @ book.cp.abs(book.weights - origin),
    )


@dataclass(frozen=True)
class TrackingError(Constraint):
    """A ceiling on the volatility per period of the difference from the `benchmark` weights."""

    benchmark: PerAsset
    limit: float

    def _check(self) -> None:
        arguments.number("TrackingError's limit", self.limit, 0)

    def _rules(self, market: Market) -> Iterator[Rule]:
        benchmark = align(self.benchmark, market.assets, "TrackingError: benchmark", default=0.0)
        root = np.vstack([market.factor.T, market.asymmetry])
        yield CurvedRule(
            "TrackingError",
            "<=",
            single(self.limit / market.unit),
            market.unit,
            lambda weights: float(np.linalg.norm(root @ (weights - benchmark))),
            lambda book: book.cp.norm(root @ (book.weights - benchmark)),
        )


@dataclass(frozen=True)
class MaxAssets(Constraint):
    """At most `count` holdings, cash aside, found by SCIP within `time_limit` seconds.

    ``portfolio.solution.gap`` says how far from the optimum the answer can be.
    """

    count: int
    _: KW_ONLY
    time_limit: float = 30

    def _check(self) -> None:
        arguments.whole("MaxAssets' count", self.count)
        arguments.positive("time_limit", self.time_limit)

    def _rules(self, market: Market) -> Iterator[Rule]:
        columns = np.flatnonzero(market.risky)
        yield CountRule("MaxAssets", "<=", single(self.count), 1, columns, self.time_limit)


@dataclass(frozen=True)
class Custom(Constraint):
    """Your own convex constraints: ``function(w)`` returns one cvxpy constraint or a list.

    `w` is a cvxpy vector in the model's order, which can also be indexed by label:
    ``Custom(lambda w: w["AAPL"] <= 2 * w["MSFT"])``. ``w @ series`` aligns by label; cvxpy's own
    functions go by position, so give them ``series[w.assets]``.
    """

    function: Callable[[Any], Any]
    _: KW_ONLY
    name: str | None = None

    def _check(self) -> None:
        if not callable(self.function):
            raise DataError("Custom needs a function from the weights to cvxpy constraints.")

    def _rules(self, market: Market) -> Iterator[Rule]:
        from alportfolio.allocation.labelled import LabelledWeights

        def build(variable: Any) -> Any:
            try:
                return self.function(LabelledWeights(variable, market.assets))
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                if isinstance(error, DataError):
                    raise
                raise DataError(
                    f"Custom({name}) raised {error!r}. It gets a cvxpy vector w; with a Series, "
                    "write w @ series."
                ) from error

        name = self.name or getattr(self.function, "__name__", "function").strip("<>")
        yield CustomRule(f"Custom({name})", "<=", single(0), 1, build)


def as_mandate(constraints: Iterable[Constraint] | Constraint | None) -> list[Constraint]:
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, Iterable) else [constraints]


def compile_rules(constraints: Iterable[Constraint], market: Market) -> list[Rule]:
    """The rules of a mandate, with the defaults for what it leaves out."""
    given = as_mandate(constraints)
    for constraint in given:
        arguments.instance(
            "Each constraint", constraint, Constraint, "one such as Bounds(upper=0.2)"
        )
    rules = [rule for constraint in given for rule in constraint._rules(market)]
    if not any(isinstance(constraint, Bounds) for constraint in given):
        rules += Bounds()._rules(market, "Default Bounds")
    if not any(isinstance(constraint, Budget) for constraint in given):
        rules += Budget()._rules(market, "Default Budget")
    return rules
