"""A mandate's constraints. Without `Bounds` it is long-only; without `Budget`, fully invested."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.labels import (
    align,
    align_holdings,
    as_labels,
    as_name,
    is_labelled,
    listing,
    positions,
    snapshot,
)
from alportfolio._base.slips import largest
from alportfolio._base.spellings import spelling_key
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio._base.units import ReturnYardstick
from alportfolio.allocation.mandate.benchmarks import (
    benchmark_weights,
    check_benchmark_units,
    checked_weights,
)
from alportfolio.errors import DataError
from alportfolio.panel import marks
from alportfolio.panel.time.dated import RowRules, by_date
from alportfolio.solver.constraints import (
    BoxConstraint,
    CanonicalConstraint,
    CardinalityConstraint,
    CurvedConstraint,
    CustomConstraint,
    LinearConstraint,
    Sense,
    SizeConstraint,
    single,
)
from alportfolio.solver.functions import Distance
from alportfolio.solver.markets.base import Market


@dataclass(frozen=True)
class Constraint(ABC):
    """A limit on the weights, such as `Bounds` or `Group`. A list of them is a mandate."""

    _takes_dates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        vars(self).update({f.name: snapshot(getattr(self, f.name)) for f in fields(self)})
        self._check()

    def _check(self) -> None:
        return

    def _check_units(self, stick: ReturnYardstick) -> None:
        """Warn of any of its numbers that seems to be in another unit."""
        return

    def _beside(self, market: Market, ended: Array) -> Self:
        """The constraint, given the weights at which ended assets stay; NaN for the others."""
        return self

    @abstractmethod
    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        """The same limits as arrays in the market's order, and in its units."""


@dataclass(frozen=True)
class Bounds(Constraint):
    """Limits on each weight: one number, or by label. None is no limit.

    An asset that labelled limits leave out keeps the default, from 0 upwards. So does a cash
    asset, unless it is named. An asset whose prices have ended gets no weight, unless it is named
    with limits that rule out 0; it then stays on the nearer limit.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, constraints=[alp.Bounds(upper={"A": 0.6})]).rounded(2).to_dict()
    {'A': 0.6, 'B': 0.4}
    """

    lower: PerAsset | None = 0
    upper: PerAsset | None = None

    def _check(self) -> None:
        blank = RowRules(if_blank="it has the default bound")
        vars(self)["lower"] = by_date(self.lower, "The table of lower bounds", blank)
        vars(self)["upper"] = by_date(self.upper, "The table of upper bounds", blank)

    def _others(self) -> tuple[float, float]:
        """The limits of a risky asset that labelled limits leave out."""
        return 0.0, np.inf

    def _check_units(self, stick: ReturnYardstick) -> None:
        for side, given, rest in zip(
            ("lower", "upper"), (self.lower, self.upper), self._others(), strict=True
        ):
            stick.weight().check(f"The {side} bound", given)
            if is_labelled(given):
                stick.weight().check(f"The other assets' {side} bound", rest)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        sides: tuple[tuple[Sense, str, Any, float, float], ...] = (
            (">=", "lower", self.lower, 0.0, -np.inf),
            ("<=", "upper", self.upper, np.inf, np.inf),
        )
        for (sense, side, given, usual, unlimited), rest in zip(sides, self._others(), strict=True):
            named = np.zeros(len(market.assets), dtype=bool)
            if is_labelled(given):
                given = pd.Series(given, dtype=object).map(
                    lambda v, u=unlimited: u if v is None else v
                )
                named = market.assets.isin(given.index)
            given = unlimited if given is None else given
            what = f"Bounds: {side}"
            default = np.where(market.risky, rest, usual)
            limits = align(given, market.assets, what, default=default, scalar=True, infinite=True)
            if (limits == -unlimited).any():
                raise DataError(f"{what} cannot be {-unlimited}.")
            if np.ndim(given) == 0:
                limits[~market.risky] = usual
            limits[~market.trading & ~named] = unlimited
            columns = np.flatnonzero(np.isfinite(limits))
            if len(columns):
                yield BoxConstraint(
                    f"Bounds {side}",
                    sense,
                    limits[columns],
                    unit=1,
                    columns=columns,
                    assets=market.assets,
                )


@dataclass(frozen=True)
class BoundsWithOthers(Bounds):
    """For mandate files, which give limits by ticker beside a pair for all the other assets."""

    others: tuple[float, float] = (0.0, np.inf)

    def _others(self) -> tuple[float, float]:
        return self.others


@dataclass(frozen=True)
class Untradable(Constraint):
    """For backtests: these assets keep these weights, whatever their bounds."""

    weights: pd.Series
    why: str = "Halted"

    def _canonical(self, market: Market) -> Iterator[BoxConstraint]:
        columns = positions(self.weights.index, market.assets, self.why)
        yield BoxConstraint(
            self.why, "==", self.weights.to_numpy(), unit=1, columns=columns, assets=market.assets
        )


@dataclass(frozen=True)
class Budget(Constraint):
    """The weights sum to `total`; 0 makes a market-neutral book, in which cash stays at 0."""

    total: float = 1

    def _check(self) -> None:
        # The solvers' tolerances are absolute, and suit weights of about one.
        if arguments.number("Budget's total", self.total) and not 0.01 <= abs(self.total) <= 100:
            raise DataError(
                f"Budget's total must be 0, or from 0.01 to 100 in size; got {self.total:g}. "
                "Weights are fractions; for money, use portfolio.orders(prices, cash)."
            )

    def _check_units(self, stick: ReturnYardstick) -> None:
        units.BUDGET.check("The budget", self.total)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        yield LinearConstraint(
            "Budget", "==", single(self.total), unit=1, row=np.ones(len(market.assets))
        )


@dataclass(frozen=True)
class Group(Constraint):
    """Limits on the summed weight of some assets. `name` labels it in explanations.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, constraints=[alp.Group(["B"], lower=0.5)]).rounded(2).to_dict()
    {'A': 0.5, 'B': 0.5}
    """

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

    def _check_units(self, stick: ReturnYardstick) -> None:
        # Unnamed, so that one cap on every sector gives one warning.
        stick.weight().check("A group's lower limit", self.lower)
        stick.weight().check("A group's upper limit", self.upper)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        members = as_labels(self.assets)
        title = f"Group({self.name or listing(members, 4)})"
        row = np.zeros(len(market.assets))
        row[positions(members, market.assets, title)] = 1
        return between(title, row, self.lower, self.upper)

    @classmethod
    def each(
        cls, sectors: PerAsset, lower: float | None = None, upper: float | None = None
    ) -> list[Self]:
        """The same limits for every group. `sectors` names each asset's group, by label.

        >>> [group.name for group in Group.each({"A": "Oil", "B": "Banks", "C": "Oil"}, upper=0.6)]
        ['Oil', 'Banks']
        """
        if not is_labelled(sectors):
            raise DataError("sectors must be a Series or mapping from each asset to its group.")
        names = pd.Series(sectors, dtype=object)
        if names.isna().any():
            raise DataError(f"sectors: {listing(names.index[names.isna()])} has no group.")
        names = names.map(as_name)
        distinct = names.drop_duplicates()
        alike = distinct[distinct.map(spelling_key).duplicated(keep=False)]
        if len(alike):
            raise DataError(
                f"The groups {listing(map(repr, alike))} look the same. Use one spelling."
            )
        members = names.groupby(names, sort=False)
        return [cls(part.index, lower, upper, name=name) for name, part in members]


def between(
    title: str, row: Array, lower: float | None, upper: float | None, centre: float = 0.0
) -> Iterator[CanonicalConstraint]:
    """Limits on ``row @ weights - centre``."""
    if lower is not None:
        yield LinearConstraint(
            title, "==" if lower == upper else ">=", single(centre + lower), unit=1, row=row
        )
    if upper is not None and upper != lower:
        yield LinearConstraint(title, "<=", single(centre + upper), unit=1, row=row)


@dataclass(frozen=True)
class Exposure(Constraint):
    """Limits on ``sum(weights * loadings)``: a beta, a duration or any other score.

    `loadings` is one column of `exposures`, or your own numbers. Every asset but cash needs one.
    Given the `factors` that they came from, a `Strategy` estimates them afresh from each window,
    so that a backtest does not look ahead. With `benchmark` weights, the limits are on the exposure
    less the benchmark's.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> neutral = [alp.Exposure({"A": 1.5, "B": 0.5}, 0, 0), alp.Bounds(lower=None)]
    >>> alp.optimize(model, constraints=neutral).rounded(2).to_dict()
    {'A': -0.5, 'B': 1.5}
    """

    loadings: PerAsset
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    name: str | None = None
    factors: Panel | None = None
    benchmark: Any = None

    def _check(self) -> None:
        if self.benchmark is not None:
            vars(self)["benchmark"] = checked_weights(self.benchmark, "An Exposure")
        what = f"The table of loadings on {self.name}" if self.name else "The table of loadings"
        vars(self)["loadings"] = by_date(self.loadings, what)
        if isinstance(self.loadings, pd.DataFrame):
            if self.loadings.shape[1] != 1:
                raise DataError(
                    f"An Exposure takes one column of loadings; got {listing(self.loadings)}."
                )
            vars(self)["loadings"] = self.loadings.iloc[:, 0]
        if self.lower is None and self.upper is None:
            raise DataError("An Exposure needs a lower or an upper limit; give 0, 0 for neutral.")
        for limit in (self.lower, self.upper):
            arguments.number("An Exposure's limit", 0 if limit is None else limit)

    def _check_units(self, stick: ReturnYardstick) -> None:
        if self.benchmark is not None:
            check_benchmark_units(self.benchmark)
        if reach := 5 * abs(largest(self.loadings)[1]):
            unit = stick.weight(reach)._replace(words="in the units of the loadings")
            unit.check("An exposure's limit", [self.lower, self.upper])

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        title = f"Exposure({self.name or getattr(self.loadings, 'name', None) or 'loadings'})"
        needed = market.risky & market.trading
        given = self.loadings
        if not is_labelled(given) and arguments.floats(title, given).shape == (market.risky.sum(),):
            given = pd.Series(given, market.assets[market.risky])
        if is_labelled(given):
            missing = needed & ~market.assets.isin(pd.Series(given, dtype=object).index)
            row = align(given, market.assets, title, default=0.0)
            if missing.any():
                raise DataError(f"{title}: no loading for {listing(market.assets[missing])}.")
        else:
            row = align(given, market.assets, title)
        centre = 0.0
        if self.benchmark is not None:
            centre = float(row @ benchmark_weights(self.benchmark, market, title))
        return between(title, row, self.lower, self.upper, centre)


@dataclass(frozen=True)
class Leverage(Constraint):
    """A ceiling on the sum of absolute weights, cash aside. Shorts need `Bounds(lower=None)`."""

    limit: float

    def _check(self) -> None:
        arguments.number("Leverage's limit", self.limit, 0)

    def _check_units(self, stick: ReturnYardstick) -> None:
        units.LEVERAGE.check("The limit on leverage", self.limit)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        yield _distance("Leverage", market, np.zeros(len(market.assets)), self.limit)


@dataclass(frozen=True)
class Turnover(Constraint):
    """A ceiling on purchases plus sales from the `current` weights, cash aside.

    Leaving an asset whose prices have ended, and reinvesting its proceeds, do not count.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, constraints=[alp.Turnover({"B": 1}, 0.2)]).rounded(2).to_dict()
    {'A': 0.1, 'B': 0.9}
    """

    current: PerAsset
    limit: float

    def _check(self) -> None:
        arguments.number("Turnover's limit", self.limit, 0)

    def _check_units(self, stick: ReturnYardstick) -> None:
        units.check_weights("the current weights", self.current)
        stick.weight(2).check("The limit on turnover", self.limit)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        current = align_holdings(self.current, market.assets, "Turnover: current")
        # The holdings that a backtest gives a function say what a delisting has left to reinvest.
        proceeds = marks.proceeds_in(self.current)
        yield _distance("Turnover", market, current, self.limit + proceeds)

    def _beside(self, market: Market, ended: Array) -> Self:
        current = align_holdings(self.current, market.assets, "Turnover: current")
        left = pd.Series(np.where(market.trading, current, ended), market.assets)
        proceeds = marks.proceeds_in(self.current) + abs(current.sum() - left.sum())
        return replace(self, current=left, limit=self.limit + proceeds)


def _distance(title: str, market: Market, origin: Array, limit: float) -> CanonicalConstraint:
    return CurvedConstraint(
        title, "<=", single(limit), unit=1, function=Distance(1.0 * market.risky, origin)
    )


@dataclass(frozen=True)
class MaxAssets(Constraint):
    """At most `count` holdings, cash aside, found by SCIP within `time_limit` seconds.

    ``portfolio.solution.gap`` says how far from the optimum the weights can be.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, constraints=[alp.MaxAssets(1)]).rounded(2).to_dict()
    {'A': 1.0, 'B': 0.0}
    """

    count: int
    _: KW_ONLY
    time_limit: float = 30

    def _check(self) -> None:
        arguments.whole("MaxAssets' count", self.count)
        arguments.positive("time_limit", self.time_limit)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        columns = np.flatnonzero(market.risky)
        yield CardinalityConstraint(
            "MaxAssets",
            "<=",
            single(self.count),
            unit=1,
            columns=columns,
            time_limit=self.time_limit,
        )


@dataclass(frozen=True)
class MinPosition(Constraint):
    """Each weight is 0, or at least `size` long or short. `size` is a fraction; cash is exempt.

    The search solves at most so many convex problems, its `nodes`, and so always gives the same
    answer. ``portfolio.solution.gap`` says how far from the optimum that can be. If it
    holds more assets than a `MaxAssets` allows, SCIP searches instead, within that limit's time.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.0, "B": 0.0}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, constraints=[alp.MinPosition(0.3)]).rounded(2).to_dict()
    {'A': 0.7, 'B': 0.3}
    """

    size: float
    _: KW_ONLY
    nodes: int = 500

    def _check(self) -> None:
        arguments.number("MinPosition's size", self.size, 0)
        arguments.whole("nodes", self.nodes)

    def _check_units(self, stick: ReturnYardstick) -> None:
        stick.weight(0.499).check("The least position", self.size)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        if self.size:
            yield SizeConstraint(
                "MinPosition",
                ">=",
                single(self.size),
                unit=1,
                columns=np.flatnonzero(market.risky & market.trading),
                nodes=self.nodes,
            )


@dataclass(frozen=True)
class Custom(Constraint):
    """Your own convex constraints: ``function(w)`` returns one cvxpy constraint or a list.

    `w` is a cvxpy vector in the model's order, which can also be indexed by label:
    ``Custom(lambda w: w["AAPL"] <= 2 * w["MSFT"])``. A Series or DataFrame that meets `w`, or an
    expression made from it, is aligned by label; where that cannot be done it is refused. Only
    in ``w @ series`` does a missing label count as 0. Plain arrays go by position, in the order of
    ``w.assets``, and so does anything that you loop over or pass as an option to cvxpy.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> even = alp.Custom(lambda w: w["A"] <= w["B"])
    >>> alp.optimize(model, constraints=[even]).rounded(2).to_dict()
    {'A': 0.5, 'B': 0.5}
    """

    function: Callable[[Any], Any]
    _: KW_ONLY
    name: str | None = None

    def _check(self) -> None:
        if not callable(self.function):
            raise DataError("Custom needs a function from the weights to cvxpy constraints.")

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        from alportfolio.allocation.custom.labelled import call_aligned

        def build(variable: Any) -> Any:
            try:
                return call_aligned(self.function, variable, market.assets)
            except DataError:
                raise
            except Exception as error:
                raise DataError(
                    f"Custom({name}) raised {error!r}. w is a cvxpy vector, so use cvxpy's "
                    "functions on it. A Series needs exactly the labels of the weights that it "
                    "meets; where cvxpy takes no Series, give series[w.assets].to_numpy()."
                ) from error

        name = self.name or getattr(self.function, "__name__", "function").strip("<>")
        yield CustomConstraint(f"Custom({name})", "<=", single(0), unit=1, build=build)


def as_mandate(constraints: Iterable[Constraint] | Constraint | None) -> list[Constraint]:
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, Iterable) else [constraints]
