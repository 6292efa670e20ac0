"""Risk and limits that are relative to a benchmark."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align, as_labels, is_labelled, listing, positions
from alportfolio._base.types import PerAsset
from alportfolio._base.units import ReturnYardstick
from alportfolio.allocation.mandate.benchmarks import (
    benchmark_weights,
    check_benchmark_units,
    checked_weights,
)
from alportfolio.allocation.mandate.constraints import Constraint, Group, between
from alportfolio.errors import DataError
from alportfolio.panel.time.dated import RowRules, by_date
from alportfolio.solver.constraints import BoxConstraint, CanonicalConstraint, Sense
from alportfolio.solver.markets.base import Market


@dataclass(frozen=True)
class ActiveBounds(Constraint):
    """Limits on each weight less the `benchmark`'s: one number, or by label. None is no limit.

    They are fractions, so -0.02 and 0.02 keep each weight within two points of the benchmark's.
    `Bounds`, or the long-only default, stay in force. Cash has no limit unless it is named.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> near = alp.ActiveBounds({"A": 0.5, "B": 0.5}, -0.1, 0.1)
    >>> alp.optimize(model, alp.MaxReturn(), [near]).rounded(2).to_dict()
    {'A': 0.4, 'B': 0.6}
    """

    benchmark: Any
    lower: PerAsset | None = None
    upper: PerAsset | None = None

    def _check(self) -> None:
        if self.lower is None and self.upper is None:
            raise DataError("ActiveBounds needs a lower or an upper limit, such as -0.02, 0.02.")
        blank = RowRules(if_blank="it has no such bound")
        vars(self).update(
            benchmark=checked_weights(self.benchmark, "ActiveBounds"),
            lower=by_date(self.lower, "The table of lower active bounds", blank),
            upper=by_date(self.upper, "The table of upper active bounds", blank),
        )

    def _check_units(self, stick: ReturnYardstick) -> None:
        check_benchmark_units(self.benchmark)
        # Beside a benchmark, a limit of 1 is far likelier to be one point than the whole wealth.
        stick.weight(0.99).check("The lower active bound", self.lower)
        stick.weight(0.99).check("The upper active bound", self.upper)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        centre = benchmark_weights(self.benchmark, market, "ActiveBounds")
        sides: tuple[tuple[Sense, str, Any, float], ...] = (
            (">=", "lower", self.lower, -np.inf),
            ("<=", "upper", self.upper, np.inf),
        )
        for sense, side, given, unlimited in sides:
            title = f"ActiveBounds {side}"
            if is_labelled(given):
                given = {
                    a: unlimited if x is None else x
                    for a, x in pd.Series(given, dtype=object).items()
                }
            given = unlimited if given is None else given
            room = align(given, market.assets, title, default=unlimited, scalar=True, infinite=True)
            if (room == -unlimited).any():
                raise DataError(f"{title} cannot be {-unlimited}.")
            applies = market.trading & (market.risky | (np.ndim(given) > 0 or is_labelled(given)))
            columns = np.flatnonzero(applies & np.isfinite(room))
            if len(columns):
                limits = (centre + room)[columns]
                yield BoxConstraint(
                    title, sense, limits, unit=1, columns=columns, assets=market.assets
                )


@dataclass(frozen=True)
class ActiveGroup(Constraint):
    """Limits on the summed weight of some assets, less the `benchmark`'s, as fractions.

    `name` labels it in explanations, which give the limits on the summed weight itself.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> cap = alp.ActiveGroup({"A": 0.5, "B": 0.5}, ["B"], upper=0.05)
    >>> alp.optimize(model, alp.MaxReturn(), [cap]).rounded(2).to_dict()
    {'A': 0.45, 'B': 0.55}
    """

    benchmark: Any
    assets: Hashable | Iterable[Hashable]
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    name: str | None = None

    def _check(self) -> None:
        vars(self)["benchmark"] = checked_weights(self.benchmark, "ActiveGroup")
        vars(self)["assets"] = as_labels(self.assets)
        if not self.assets or (self.lower is None and self.upper is None):
            raise DataError(
                "An ActiveGroup needs at least one asset, and a lower or an upper limit."
            )
        for limit in (self.lower, self.upper):
            arguments.number("An ActiveGroup's limit", 0 if limit is None else limit)

    def _check_units(self, stick: ReturnYardstick) -> None:
        check_benchmark_units(self.benchmark)
        stick.weight(0.99).check("An active group's lower limit", self.lower)
        stick.weight(0.99).check("An active group's upper limit", self.upper)

    def _canonical(self, market: Market) -> Iterator[CanonicalConstraint]:
        members = as_labels(self.assets)
        title = f"ActiveGroup({self.name or listing(members, 4)})"
        row = np.zeros(len(market.assets))
        row[positions(members, market.assets, title)] = 1
        centre = float(row @ benchmark_weights(self.benchmark, market, title))
        return between(title, row, self.lower, self.upper, centre)

    @classmethod
    def each(
        cls,
        benchmark: Any,
        sectors: PerAsset,
        lower: float | None = None,
        upper: float | None = None,
    ) -> list[Self]:
        """The same limits for every group. `sectors` names each asset's group, by label.

        >>> groups = ActiveGroup.each({"A": 1}, {"A": "Oil", "B": "Banks"}, -0.03, 0.03)
        >>> [group.name for group in groups]
        ['Oil', 'Banks']
        """
        benchmark = checked_weights(benchmark, "ActiveGroup")
        groups = Group.each(sectors, lower, upper)
        return [cls(benchmark, group.assets, lower, upper, name=group.name) for group in groups]
