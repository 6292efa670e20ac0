"""The constraints on a portfolio's return: its mean, its risks and its skewness."""

from collections.abc import Iterator
from dataclasses import dataclass

from alportfolio._base import arguments
from alportfolio._base.types import PerAsset
from alportfolio._base.units import ReturnYardstick
from alportfolio.allocation.mandate.benchmarks import (
    IndexReturns,
    benchmark_weights,
    check_benchmark_units,
    checked_benchmark,
)
from alportfolio.allocation.mandate.constraints import Constraint
from alportfolio.allocation.mandate.objectives import check_target
from alportfolio.allocation.mandate.risks import Active, RiskMeasure, require_risk
from alportfolio.errors import InfeasibleError
from alportfolio.solver.constraints import (
    CanonicalConstraint,
    CurvedConstraint,
    SkewnessConstraint,
    mean_constraint,
    single,
)
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.normal_mixture import require_gaussian_or_laplace
from alportfolio.solver.markets.regimes import RegimeMarket


@dataclass(frozen=True)
class MinReturn(Constraint):
    """A floor on the mean return per period, after any trading costs."""

    value: float

    def _check(self) -> None:
        arguments.number("MinReturn's value", self.value)

    def _check_units(self, stick: ReturnYardstick) -> None:
        check_target("The floor on the mean", self.value, stick)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        yield mean_constraint(market, "MinReturn", ">=", self.value)


@dataclass(frozen=True)
class RiskLimit(Constraint):
    """A ceiling on a risk measure per period.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> limit = alp.RiskLimit(alp.Volatility(), 0.1)
    >>> alp.optimize(model, alp.MaxReturn(), [limit]).rounded(2).to_dict()
    {'A': 0.5, 'B': 0.5}
    """

    risk: RiskMeasure
    limit: float

    def _check(self) -> None:
        require_risk(self.risk)
        arguments.number("RiskLimit's limit", self.limit)

    def _check_units(self, stick: ReturnYardstick) -> None:
        self.risk._check_units()
        self.risk._unit(stick).check(f"The limit on {self.risk}", self.limit)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        limit = single(self.limit / market.unit)
        title = f"RiskLimit({self.risk})"
        yield CurvedConstraint(title, "<=", limit, unit=market.unit, function=self.risk._on(market))


@dataclass(frozen=True)
class MinSkewness(Constraint):
    """A floor on skewness.

    Under one Laplace law, a negative floor is not convex, and is refused if it binds. Under a
    `LaplaceMixture` no floor is convex, and an answer at which it binds is not proven.
    """

    value: float

    def _check(self) -> None:
        arguments.number("MinSkewness's value", self.value, -2, 2, closed=False)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        if isinstance(market, RegimeMarket):
            skewness = market.standardised_moment(3, riskless=self.value)
            yield CurvedConstraint("MinSkewness", ">=", single(self.value), 1, function=skewness)
            return
        mixture = require_gaussian_or_laplace(market, "MinSkewness")
        constraint = SkewnessConstraint(
            "MinSkewness", ">=", single(self.value), unit=1, market=mixture
        )
        if mixture.shape.skewed:
            yield constraint
        elif self.value > 0:
            raise InfeasibleError(
                f"Every portfolio of a Gaussian model has skewness 0, so {constraint} cannot hold.",
                conflict=[str(constraint)],
                moves={str(constraint): -self.value},
            )


@dataclass(frozen=True)
class TrackingError(Constraint):
    """A ceiling on the volatility per period of the difference from the `benchmark` weights.

    An asset that labelled weights leave out has a benchmark weight of 0. It is the same limit as
    ``RiskLimit(Active(benchmark), limit)``, and takes the same benchmarks.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, constraints=[alp.TrackingError({"B": 1}, 0.02)]).rounded(2).to_dict()
    {'A': 0.1, 'B': 0.9}
    """

    benchmark: PerAsset
    limit: float

    def _check(self) -> None:
        arguments.number("TrackingError's limit", self.limit, 0)
        vars(self)["benchmark"] = checked_benchmark(self.benchmark)

    def _check_units(self, stick: ReturnYardstick) -> None:
        check_benchmark_units(self.benchmark)
        stick.tracking_error().check("The limit on tracking error", self.limit)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        if isinstance(self.benchmark, IndexReturns):
            error = Active(self.benchmark)._on(market)
        else:
            weights = benchmark_weights(self.benchmark, market, "TrackingError")
            error = market.tracking_error(weights)
        limit = single(self.limit / market.unit)
        yield CurvedConstraint("TrackingError", "<=", limit, unit=market.unit, function=error)


def active_limit(constraint: object) -> RiskLimit | None:
    """The constraint as a `RiskLimit`, if it limits an active risk."""
    if isinstance(constraint, TrackingError):
        return RiskLimit(Active(constraint.benchmark), constraint.limit)
    if isinstance(constraint, RiskLimit) and isinstance(constraint.risk, Active):
        return constraint
    return None
