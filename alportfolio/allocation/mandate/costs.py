"""What holds trading back: its costs, and inertia."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.labels import align_holdings, snapshot
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Array, PerAsset
from alportfolio._base.units import ReturnYardstick
from alportfolio.allocation.mandate.parts import dated_inputs, require_one_date, with_values
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.interface import fitted_until, riskless, yardstick
from alportfolio.panel.time.dated import RowRules, by_date, rate_by_date
from alportfolio.solver.costs import Charge, OnBorrowing, OnShorts, OnTrades, PeriodCosts, Tariff
from alportfolio.solver.functions import Distance
from alportfolio.solver.markets.base import Market


class Cost(ABC):
    """A cost of trading or of holding. It is taken wherever a rate of cost is.

    The optimiser, the ledger of a backtest and the orders all read its `charges`, so they agree.
    """

    _takes_dates: ClassVar[bool] = True

    @abstractmethod
    def charges(self, assets: pd.Index) -> Iterable[Charge]:
        """Its terms for these risky assets: `OnTrades`, `OnShorts` or `OnBorrowing`."""

    def _with_volatilities(self, usual: pd.Series) -> tuple[Self, pd.Series | None]:
        """With these wherever it needs a volatility and has none. Also those that it then uses."""
        return self, None


def checked_cost(cost: PerAsset | Cost | None) -> Any:
    """A plain rate may be a Series by date, or a frame by date and asset."""
    rates = cost if isinstance(cost, pd.DataFrame) else rate_by_date(cost, "cost")
    return by_date(rates, "cost", RowRules(if_blank="it is taken to trade for nothing"))


def known_on(cost: Any, date: pd.Timestamp | None, assets: pd.Index) -> Any:
    """With each input by date as it was known then. Without a date, there must be none."""
    if date is None:
        require_one_date(cost)
        return cost
    return with_values(cost, lambda dated: dated.on(date, assets))


def tariff_of(
    cost: Cost | PerAsset, assets: pd.Index, what: str, cash: Array | None = None
) -> Tariff:
    """A plain rate, as one number or by asset, is a spread. The assets marked `cash` are free."""
    risky = np.ones(len(assets), dtype=bool) if cash is None else ~cash
    if not isinstance(cost, Cost):
        spread = OnTrades(cost).aligned(assets, what)
        return Tariff.of([replace(spread, rates=spread.rates * risky)])
    charges = []
    listed = cost.charges(assets[risky])
    arguments.instance(f"What {type(cost).__name__}.charges gives", listed, Iterable, "a list")
    for charge in listed:
        arguments.instance(f"Each charge of {type(cost).__name__}", charge, Charge, "an OnTrades")
        rates = np.zeros(len(assets))
        rates[risky] = charge.aligned(assets[risky], f"{type(cost).__name__}: the rate").rates
        charges.append(replace(charge, rates=rates))
    return Tariff.of(charges)


@hints_in_errors()
def payable_tariff(
    cost: Cost | PerAsset, assets: pd.Index, what: str, cash: Array | None = None
) -> Tariff:
    """For an account, where money compounds, so that rates cannot be in percent."""
    tariff = tariff_of(cost, assets, what, cash)
    for charge in tariff.on_trades:
        if charge.power == 1:
            units.FEE.check(what, charge.rates)
            arguments.number(f"{what}, as a fraction of each trade,", charge.rates.max(), 0, 0.5)
    return tariff


def check_holding_costs(tariff: Tariff, stick: ReturnYardstick) -> None:
    """Some shares cost far more to borrow than money does, so the range is that of a mean."""
    for charge in tariff.on_holdings:
        kind = type(charge)
        meaning = {OnShorts: ", the borrow fee", OnBorrowing: ", for financing"}.get(kind, "")
        unit = stick.rate() if kind is OnBorrowing else stick.mean()
        unit.check(f"The rate of {kind.__name__}{meaning}", charge.rates)


@dataclass(frozen=True)
class TradingCosts:
    """Moving away from the `current` weights costs `rate` per unit traded; cash trades free.

    `rate` is in the units of the returns (0.001 is 10 basis points), as one number or by asset.
    It may also be `Costs`, or a `Cost` of your own, as docs/architecture.md shows.
    A trade is paid once, but returns are per period: give the number of `periods` for which you
    expect to hold, and each bears its share. The cost lowers the mean and raises VaR and ES.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> costs = alp.TradingCosts({"B": 1}, 0.001, periods=20)
    >>> round(alp.Portfolio(model, {"A": 1}, costs=costs).trading_cost(), 6)
    0.0001
    """

    current: PerAsset
    rate: PerAsset | Cost
    _: KW_ONLY
    periods: float = 1

    def __post_init__(self) -> None:
        arguments.positive("periods", self.periods)
        vars(self).update(current=snapshot(self.current), rate=snapshot(self.rate))


def period_costs(costs: TradingCosts | Cost | None, model: Model) -> PeriodCosts:
    """In the model's order, and in the units of its returns."""
    if costs is None:
        return PeriodCosts(Tariff(), np.zeros(len(model.assets)))
    if isinstance(costs, Cost):
        costs = TradingCosts({}, costs)
    arguments.instance("costs", costs, TradingCosts, "a TradingCosts(current, rate)")
    current = align_holdings(costs.current, model.assets, "TradingCosts: current")
    stick = yardstick(model)
    rate = costs.rate
    volatilities = None
    if isinstance(rate, Cost):
        usual = pd.Series(stick.volatilities, model.assets)[~riskless(model)]
        if dated_inputs(rate):
            rate = known_on(rate, fitted_until(model), usual.index)
        rate, volatilities = rate._with_volatilities(usual)
    tariff = tariff_of(rate, model.assets, "TradingCosts: the rate", riskless(model))
    units.check_weights("the current weights", current)
    units.check_periods("The holding time", costs.periods, stick.year)
    for charge in tariff.on_trades:
        if charge.power == 1:
            stick.cost().check("cost", charge.rates)
    check_holding_costs(tariff, stick)
    per_period = tariff.divided_by(for_trades=costs.periods, for_holdings=1)
    return PeriodCosts(per_period, current, costs.periods, volatilities)


@dataclass(frozen=True)
class Inertia:
    """Trade only where each unit of turnover removes more than `rate` of the present risk.

    `optimize` then minimises ``risk(w) + rate * risk(current) * sum(|w - current|)``, cash aside.
    Most positions stay exactly as they are. This is a preference and not a cost, so the risks
    and means that are reported leave it out. docs/mandates.md covers the other objectives.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.0, "B": 0.0}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, inertia=alp.Inertia({"A": 0.73, "B": 0.27})).rounded(2).to_dict()
    {'A': 0.73, 'B': 0.27}
    >>> alp.optimize(model, inertia=alp.Inertia({"B": 1})).rounded(2).to_dict()
    {'A': 0.71, 'B': 0.29}
    """

    current: PerAsset
    rate: float = 0.05

    def __post_init__(self) -> None:
        arguments.number("Inertia's rate, as a fraction,", self.rate, 0, 1)
        vars(self)["current"] = snapshot(self.current)

    def _on(self, market: Market) -> Distance | None:
        current = align_holdings(self.current, market.assets, "Inertia: current")
        require_fractions(current, "Inertia: current")
        return Distance(self.rate * market.risky, current) if self.rate and current.any() else None


def require_fractions(weights: Array, what: str) -> None:
    """Holdings in percent or shares would make the present risk, and so inertia, too large."""
    if abs(weights.sum()) > 10:
        raise DataError(
            f"{what} must be fractions of the portfolio's value, but they sum to "
            f"{weights.sum():.6g}. Divide each position's value by the total."
        )
