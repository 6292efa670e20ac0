"""Limits on each asset's trade. They are bounds around the current weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from alportfolio._base import arguments, units
from alportfolio._base.findings import AboutInput
from alportfolio._base.labels import align_holdings, listing
from alportfolio._base.notices import warn
from alportfolio._base.slips import Checked
from alportfolio._base.types import Array, PerAsset
from alportfolio._base.units import ReturnYardstick
from alportfolio.allocation.mandate.constraints import Constraint
from alportfolio.allocation.mandate.trading.liquidity import check_value, checked_volumes, labelled
from alportfolio.errors import DataError
from alportfolio.solver.constraints import BoxConstraint, Sense
from alportfolio.solver.markets.base import Market


@dataclass(frozen=True, eq=False)
class VolumeLimit(Constraint):
    """No purchase or sale is more than a `share` of the asset's volume.

    Parameters
    ----------
    share
        A fraction of one period's volume; 0.05 is 5%.
    volumes
        The money traded per period, by asset. In a `Strategy` it may be a frame by date and asset,
        where a gap takes the last volume. An asset with a volume of zero, or none, is not traded.
    value
        The account's value, in the same money. In a backtest it grows with the wealth.
    current
        The weights before the trade; by default all is in cash. A `Strategy` uses its holdings.
        The sale of an asset that has ended or has left the universe is not limited.
    exempt_first
        Leave a first purchase unlimited, as for an account that was built over many periods.

    Examples
    --------
    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> limit = alp.VolumeLimit(0.05, {"A": 2e6, "B": 9e6}, 1e6, current={"B": 1})
    >>> alp.optimize(model, constraints=[limit]).rounded(2).to_dict()
    {'A': 0.1, 'B': 0.9}
    """

    share: float
    volumes: Any
    value: float
    _: KW_ONLY
    current: PerAsset | None = None
    exempt_first: bool = False

    def _check(self) -> None:
        arguments.positive("VolumeLimit's share", self.share)
        vars(self)["volumes"] = checked_volumes(self.volumes, keep_zeros=True)
        if not isinstance(self.value, Checked):
            check_value(arguments.positive("VolumeLimit's value", self.value), self.volumes)
            vars(self)["value"] = Checked(self.value)

    def _check_units(self, stick: ReturnYardstick) -> None:
        units.SHARE.check("The share of volume", self.share)
        units.check_weights("the current weights", self.current)

    def _canonical(self, market: Market) -> Iterator[BoxConstraint]:
        given = {} if self.current is None else self.current
        current = align_holdings(given, market.assets, "VolumeLimit: current")
        if self.exempt_first and not current[market.risky].any():
            return
        volumes = labelled(self.volumes, market.assets[market.risky], "VolumeLimit: volumes")
        own = volumes.reindex(market.assets).to_numpy()
        if (is_unknown := np.isnan(own) & market.risky & market.trading).any():
            names = listing(market.assets[is_unknown])
            message = f"VolumeLimit has no volume for {names}, which is therefore not traded."
            warn(AboutInput(message, what="VolumeLimit"))
        most = self.share * np.where(np.isnan(own), 0, own) / self.value
        # No mandate has room for such a trade, and the solvers refuse huge numbers.
        most[most > 1e3] = np.inf
        yield from _bounds("VolumeLimit on sales", ">=", current - most, market)
        yield from _bounds("VolumeLimit on purchases", "<=", current + most, market)


@dataclass(frozen=True, eq=False)
class NoSales(Constraint):
    """No weight falls below its `current` one, so that only the cash is invested.

    The weights are shares of the account with its new cash. A `Strategy` uses its holdings, and
    needs no `current`. An asset that has ended or has left the universe is still sold.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, constraints=[alp.NoSales({"B": 0.8})]).rounded(2).to_dict()
    {'A': 0.2, 'B': 0.8}
    """

    current: PerAsset | None = None

    def _check_units(self, stick: ReturnYardstick) -> None:
        units.check_weights("the current weights", self.current)

    def _canonical(self, market: Market) -> Iterator[BoxConstraint]:
        if self.current is None:
            raise DataError("NoSales needs the current weights, unless it is in a Strategy.")
        current = align_holdings(self.current, market.assets, "NoSales: current")
        return _bounds("NoSales", ">=", current, market)


def _bounds(title: str, sense: Sense, limits: Array, market: Market) -> Iterator[BoxConstraint]:
    columns = np.flatnonzero(market.risky & market.trading & np.isfinite(limits))
    if len(columns):
        yield BoxConstraint(
            title, sense, limits[columns], unit=1, columns=columns, assets=market.assets
        )
