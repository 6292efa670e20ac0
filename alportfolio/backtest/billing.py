"""What a backtest's account is charged on each row, at the rates known at the close before."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.labels import align
from alportfolio._base.types import Array
from alportfolio.allocation.mandate.costs import Cost, check_holding_costs, payable_tariff
from alportfolio.allocation.mandate.parts import dated_inputs, with_values
from alportfolio.allocation.mandate.trading.liquidity import (
    labelled,
    recent_volatilities,
    values_of,
)
from alportfolio.allocation.mandate.trading.real_costs import Costs, for_account
from alportfolio.backtest.schedule import Schedule
from alportfolio.panel.measures.statistics import history_yardstick
from alportfolio.panel.time.dated import Dated, known_dates
from alportfolio.solver.costs import OnBorrowing, OnShorts, Tariff


class TradeBill(NamedTuple):
    """`spread` and `impact` are shares of the wealth."""

    spread: float
    impact: float
    # The greatest share of an asset's volume that was traded; NaN without volumes.
    volume_share: float = np.nan


def billing_of(cost: Any, schedule: Schedule) -> "Billing":
    """A subclass of `Costs` that has its own charges is asked for them, like any `Cost`."""
    is_plain = isinstance(cost, Costs) and type(cost).charges is Costs.charges
    return (_QuickBilling if is_plain else Billing)(cost, schedule)


class Billing:
    """For a rate or any `Cost`."""

    def __init__(self, cost: Any, schedule: Schedule) -> None:
        self.cost = cost
        self._schedule = schedule
        self._assets = schedule.history.assets
        inputs = dated_inputs(cost)
        self._dates = known_dates(schedule.returns.index, inputs[0].what) if inputs else None
        self._stick = history_yardstick(schedule.history)
        self._fixed = self._tariff(self._without_impact(cost), schedule.window)
        check_holding_costs(self._fixed, self._stick)

    def of_trades(self, start: int, trades: Array, wealth: float, is_gone: Array) -> TradeBill:
        """`wealth` is a multiple of the first. What `is_gone` needs no volume of that day."""
        is_traded = trades != 0
        is_live = is_traded & ~is_gone
        cost = self._known(self.cost, start, is_live)
        if not isinstance(cost, Costs):
            tariff = self._fixed if self._dates is None else self._tariff(cost, start)
            return TradeBill(*tariff.spread_and_impact(trades))
        if not is_traded.any():
            return TradeBill(0.0, 0.0, 0.0)
        volatilities = pd.Series(0.0, self._assets)
        if cost.impact:
            past = self._schedule.returns.iloc[self._schedule.first(start) : start]
            volatilities = recent_volatilities(past)
        value = None if cost.value is None else cost.value * wealth
        traded = self._assets[is_traded]
        today = for_account(cost, self._assets, volatilities[is_traded], value)
        parts = payable_tariff(today, traded, "cost").spread_and_impact(trades[is_traded])
        if value is None or cost.volumes is None:
            return TradeBill(*parts)
        volumes = values_of(labelled(cost.volumes, self._assets, "volumes"), self._assets)
        counted = is_live & (volumes > 0)
        shares = np.abs(trades[counted]) * value / volumes[counted]
        return TradeBill(*parts, volume_share=float(shares.max(initial=0)))

    def of_holdings(self, row: int) -> Tariff:
        if self._dates is None or not isinstance(self.cost, Cost):
            return self._fixed
        return self._tariff(self._without_impact(self.cost), row)

    def _known(self, cost: Any, row: int, used: Array) -> Any:
        if self._dates is None:
            return cost
        date = self._dates[row - 1]
        return with_values(cost, lambda dated: dated.on(date, self._assets, used))

    def _tariff(self, cost: Any, row: int) -> Tariff:
        nothing = np.zeros(len(self._assets), dtype=bool)
        return payable_tariff(self._known(cost, row, nothing), self._assets, "cost")

    @staticmethod
    def _without_impact(cost: Any) -> Any:
        return replace(cost, impact=0, volumes=None) if isinstance(cost, Costs) else cost


class _QuickBilling(Billing):
    """The rates of every row are looked up at once."""

    def __init__(self, cost: Costs, schedule: Schedule) -> None:
        super().__init__(cost, schedule)
        self._changes = bool(dated_inputs([cost.borrow, cost.financing]))
        if self._changes:
            self._borrow = self._by_row(cost.borrow, "borrow")
            self._financing = self._by_row(cost.financing, "financing")
            highest = OnShorts(self._borrow.max(axis=0)), OnBorrowing(self._financing.max(axis=0))
            check_holding_costs(Tariff.of(highest), self._stick)

    def of_holdings(self, row: int) -> Tariff:
        if not self._changes:
            return self._fixed
        return Tariff.of([OnShorts(self._borrow[row]), OnBorrowing(self._financing[row])])

    def _by_row(self, rates: Any, what: str) -> Array:
        shape = self._schedule.returns.shape
        if not isinstance(rates, Dated):
            by_asset = align(rates, self._assets, what, default=0.0, scalar=True)
            return np.broadcast_to(by_asset, shape)
        if isinstance(rates.table, pd.DataFrame):
            rates = replace(rates, table=rates.table.reindex(columns=self._assets).fillna(0))
        by_row = rates_by_row(rates, self._schedule.returns.index, self._schedule.window)
        return np.broadcast_to(by_row.reshape(shape[0], -1), shape)


def rates_by_row(rates: Dated, labels: pd.Index, first: int) -> Array:
    """As known at the close before each row. Rows before the `first` get that one's."""
    closes = known_dates(labels, rates.what)[first - 1 : -1]
    rows = np.pad(rates.rows_on(closes), (first, 0), mode="edge")
    return np.asarray(rates.table.to_numpy()[rows])
