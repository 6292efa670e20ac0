"""The usual costs of a real account: a spread, market impact, borrow fees and financing."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align, is_labelled
from alportfolio._base.slips import Checked, Rescaled, Unit
from alportfolio._base.types import Array
from alportfolio.allocation.mandate.costs import Cost
from alportfolio.allocation.mandate.trading.liquidity import (
    check_value,
    checked_volumes,
    labelled,
    require_not_negative,
    values_of,
    volumes_for_impact,
)
from alportfolio.errors import DataError
from alportfolio.panel.time.dated import RowRules, by_date, checked_rate_by_date, rate_by_date
from alportfolio.solver.costs import Charge, OnBorrowing, OnShorts, OnTrades

_IMPACT = Unit(
    "a multiple of the volatility, usually near 1",
    "for market impact",
    [Rescaled("in percent", 100)],
    high=10,
)


@dataclass(frozen=True, eq=False)
class Costs(Cost):
    """What trading and holding cost. It is taken wherever a rate of cost or a fee is.

    With trades `z` and weights `w` as shares of the account, a rebalancing costs
    ``sum(spread * |z| + impact * volatility * |z|**1.5 * sqrt(value / volumes))`` of it. Each
    period then costs ``sum(borrow * max(-w, 0)) + financing * max(sum(w) - 1, 0)``.

    Parameters
    ----------
    spread
        Paid on each unit bought or sold (0.001 is 10 basis points): half of the quoted spread,
        plus commission. One number, by asset, or by date.
    impact
        A trade of one period's whole volume moves its price by so many volatilities. 1 is usual.
    volumes
        The money traded per period, by asset or as a frame by date and asset. In place of a zero
        or a gap, the asset's last volume is used, or else the least of the others, with a warning.
    value
        The account's value, in the same money. In a backtest it is the first value, and grows
        with the wealth. Orders use the value of their own account.
    borrow
        The fee per period on each unit held short: one number, by asset, or by date.
    financing
        What borrowed cash costs per period above the rate on cash: one number, or by date.
    volatilities
        Your own per period, by asset or by date. By default they are the standard deviations of
        the last 252 returns that a decision sees, or else the model's.

    Examples
    --------
    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.0}, [[0.02**2]])
    >>> costs = alp.Costs(0.0005, impact=1, volumes={"A": 1e8}, value=1e6)
    >>> round(alp.Portfolio(model, {"A": 1}, costs=alp.TradingCosts({}, costs)).trading_cost(), 6)
    0.0025
    """

    spread: Any = 0
    _: KW_ONLY
    impact: float = 0
    volumes: Any = None
    value: float | None = None
    borrow: Any = 0
    financing: Any = 0
    volatilities: Any = None

    def __post_init__(self) -> None:
        vars(self).update(
            spread=_rates(self.spread, "spread", "it is taken to trade for nothing"),
            borrow=_rates(self.borrow, "borrow", "it is taken to be free to borrow"),
            financing=checked_rate_by_date(self.financing, "financing"),
        )
        require_not_negative(self.financing, "financing")
        arguments.number("impact", self.impact, 0)
        _IMPACT.check("impact", self.impact)
        # It is rebuilt for each date, and one doubt is enough.
        vars(self)["impact"] = Checked(self.impact)
        if self.volumes is not None:
            vars(self)["volumes"] = checked_volumes(self.volumes, keep_zeros=False)
        elif self.impact:
            raise DataError("Market impact needs volumes: the money traded per period, by asset.")
        if self.volatilities is not None:
            vars(self)["volatilities"] = _rates(self.volatilities, "volatilities", "")
        if self.value is not None and not isinstance(self.value, Checked):
            check_value(arguments.positive("value", self.value), self.volumes)
            vars(self)["value"] = Checked(self.value)

    def charges(self, assets: pd.Index) -> list[Charge]:
        """Its terms for these assets, as for any `Cost`."""
        charges = [OnTrades(self.spread), OnShorts(self.borrow), OnBorrowing(self.financing)]
        if self.impact:
            charges.append(OnTrades(self._impact_rates(assets), power=1.5))
        return charges

    def _impact_rates(self, assets: pd.Index) -> Array:
        if self.value is None:
            raise DataError("Market impact needs the account's value: give Costs a `value`.")
        if self.volatilities is None:
            raise DataError("Market impact needs `volatilities` here, as there is no model.")
        volumes = volumes_for_impact(labelled(self.volumes, assets, "volumes"), assets)
        volatilities = values_of(labelled(self.volatilities, assets, "volatilities"), assets)
        rates = self.impact * align(volatilities, assets, "volatilities")
        return rates * np.sqrt(self.value / volumes)

    def _with_volatilities(self, usual: pd.Series) -> tuple[Self, pd.Series | None]:
        if not self.impact:
            return self, None
        volatilities = _own_or(self.volatilities, usual, usual.index)
        return replace(self, volatilities=volatilities), volatilities


def _own_or(own: Any, usual: pd.Series, known: pd.Index) -> pd.Series:
    if own is None:
        return usual
    given = values_of(labelled(own, known, "volatilities"), usual.index)
    _check_volatilities(given, usual.to_numpy())
    return pd.Series(np.where(np.isnan(given), usual, given), usual.index)


def _check_volatilities(given: Array, usual: Array) -> None:
    is_paired = (given > 0) & (usual > 0)
    if is_paired.any():
        readings = [Rescaled("annual, beside daily returns", 252**0.5), Rescaled("in percent", 100)]
        high = 6 * float(np.median(usual[is_paired]))
        unit = Unit(
            "per period, in the units of the returns", "for these assets", readings, 0, high
        )
        unit.check("The typical volatility in Costs", float(np.median(given[is_paired])))


def _rates(given: Any, what: str, if_blank: str) -> Any:
    is_table = isinstance(given, pd.DataFrame)
    rates = given if is_table else rate_by_date(given, what)
    rates = by_date(rates, what, RowRules(if_blank=if_blank, if_unnamed=if_blank, carries=True))
    require_not_negative(rates, what)
    return rates


def for_account(
    costs: Costs, known: pd.Index, volatilities: pd.Series, value: float | None
) -> Costs:
    """One date's costs, for the assets that have `volatilities`. They may name any `known` one."""
    assets = volatilities.index

    def among(rates: Any, what: str) -> Any:
        if not (is_labelled(rates) or np.ndim(rates)):
            return rates
        return pd.Series(align(rates, known, what, default=0.0), known).reindex(assets)

    changes = {"spread": among(costs.spread, "spread"), "borrow": among(costs.borrow, "borrow")}
    if costs.impact:
        changes |= {
            # The assets that it lacks are named, since they may be all that are traded.
            "volumes": with_every_asset(labelled(costs.volumes, known, "volumes"), assets),
            "volatilities": _own_or(costs.volatilities, volatilities, known),
            "value": None if value is None else Checked(value),
        }
    return replace(costs, **changes)


def with_every_asset(volumes: pd.Series, assets: pd.Index) -> pd.Series:
    lacking = assets[volumes.index.get_indexer(assets) < 0]
    return volumes.reindex(volumes.index.append(lacking)) if len(lacking) else volumes
