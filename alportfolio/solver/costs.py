"""What a cost charges, in the one form that the optimiser, the ledger and the orders all read.

Trades and weights are fractions of the wealth, and so is what they cost.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.functions import Distance, Function, Local

# Weights that sum to 1 within this borrow nothing.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Charge(ABC):
    """One term of a cost. A `Cost` gives `rates` as one number or by asset; none is negative.

    The methods need the rates `aligned`. `origin` is the weights before the trade.
    """

    rates: Any

    def aligned(self, assets: pd.Index, what: str) -> Self:
        """With an array of rates in the assets' order; 0 for those that labels leave out."""
        rates = align(self.rates, assets, what, default=0.0, scalar=True)
        if (rates < 0).any():
            raise DataError(f"{what} for {assets[rates < 0][0]} is negative.")
        return replace(self, rates=rates)

    @abstractmethod
    def by_asset(self, weights: Array, origin: Array) -> Array: ...

    @abstractmethod
    def gradient(self, weights: Array, origin: Array) -> Array: ...

    @abstractmethod
    def expression(self, x: Expressions, origin: Array) -> Any: ...

    def corner(self, origin: Array) -> Distance | None:
        """The part of it that is an absolute value, which the quick routes treat exactly."""
        return None


@dataclass(frozen=True, eq=False)
class OnTrades(Charge):
    """``rates * |trade| ** power``, paid once. A spread has the power 1, and market impact 1.5."""

    power: float = 1

    def __post_init__(self) -> None:
        arguments.number("A charge's power", self.power, 1, 10)

    def by_asset(self, weights: Array, origin: Array) -> Array:
        return self.rates * np.abs(weights - origin) ** self.power

    def gradient(self, weights: Array, origin: Array) -> Array:
        trades = weights - origin
        return self.power * self.rates * np.abs(trades) ** (self.power - 1) * np.sign(trades)

    def expression(self, x: Expressions, origin: Array) -> Any:
        sizes = x.cp.abs(x.weights - origin)
        return self.rates @ (sizes if self.power == 1 else x.cp.power(sizes, self.power))

    def corner(self, origin: Array) -> Distance | None:
        return Distance(self.rates, origin) if self.power == 1 else None


@dataclass(frozen=True, eq=False)
class OnShorts(Charge):
    """`rates` times each short position, paid every period."""

    def by_asset(self, weights: Array, origin: Array) -> Array:
        return self.rates * np.maximum(-weights, 0)

    def gradient(self, weights: Array, origin: Array) -> Array:
        return self.rates * (np.sign(weights) - 1) / 2

    def expression(self, x: Expressions, origin: Array) -> Any:
        return self.rates @ x.cp.neg(x.weights)

    def corner(self, origin: Array) -> Distance:
        return Distance(self.rates / 2, np.zeros_like(origin))


@dataclass(frozen=True, eq=False)
class OnBorrowing(Charge):
    """One rate on what the risky weights exceed the wealth by, paid every period."""

    def aligned(self, assets: pd.Index, what: str) -> Self:
        arguments.number(f"{what} on borrowing", self.rates, 0)
        return super().aligned(assets, what)

    def by_asset(self, weights: Array, origin: Array) -> Array:
        """Shared among the positions in proportion to their weights."""
        invested = weights[self.rates > 0].sum()
        return self.rates * weights * (1 - 1 / invested if invested > 1 else 0)

    def gradient(self, weights: Array, origin: Array) -> Array:
        return self.rates * (weights[self.rates > 0].sum() > 1 + _ROUNDING)

    def expression(self, x: Expressions, origin: Array) -> Any:
        return x.cp.pos(self.rates @ x.weights - self.rates.max())


@dataclass(frozen=True, eq=False)
class Tariff:
    """A cost's aligned charges, none of which is all zero."""

    on_trades: tuple[OnTrades, ...] = ()
    on_holdings: tuple[Charge, ...] = ()

    @classmethod
    def of(cls, charges: Iterable[Charge]) -> Self:
        due = [charge for charge in charges if charge.rates.any()]
        return cls(
            tuple(charge for charge in due if isinstance(charge, OnTrades)),
            tuple(charge for charge in due if not isinstance(charge, OnTrades)),
        )

    @property
    def has_holding_costs(self) -> bool:
        return bool(self.on_holdings)

    def rate(self, asset: int, size: float) -> float:
        """What one asset's trade of this size costs for each unit traded."""
        return float(sum(c.rates[asset] * size ** (c.power - 1) for c in self.on_trades))

    def of_trades(self, trades: Array) -> float:
        nothing = np.zeros_like(trades)
        return float(sum(charge.by_asset(trades, nothing).sum() for charge in self.on_trades))

    def spread_and_impact(self, trades: Array) -> tuple[float, float]:
        """Impact is whatever grows faster than the trade."""
        paid = [0.0, 0.0]
        for charge in self.on_trades:
            paid[charge.power != 1] += charge.by_asset(trades, np.zeros_like(trades)).sum()
        return paid[0], paid[1]

    def borrow_and_financing(self, weights: Array) -> tuple[float, float]:
        """For one period. Any charge that is not on borrowed cash counts with the first."""
        paid = [0.0, 0.0]
        for charge in self.on_holdings:
            paid[isinstance(charge, OnBorrowing)] += charge.by_asset(weights, weights).sum()
        return paid[0], paid[1]

    def among(self, assets: Array) -> Self:
        """For the assets at these positions, or in this mask."""
        charges = (*self.on_trades, *self.on_holdings)
        return self.of(replace(charge, rates=charge.rates[assets]) for charge in charges)

    def divided_by(self, *, for_trades: float, for_holdings: float) -> Self:
        trades = (replace(c, rates=c.rates / for_trades) for c in self.on_trades)
        holdings = (replace(c, rates=c.rates / for_holdings) for c in self.on_holdings)
        return self.of([*trades, *holdings])


@dataclass(frozen=True, eq=False)
class PeriodCosts(Function):
    """What one period bears: the holding costs, and its share of the trade from `origin`.

    The rates on trades in `tariff` have already been divided by `periods`.
    """

    tariff: Tariff
    origin: Array
    periods: float = 1
    # By asset, those behind any market impact, so that the orders can use the same.
    volatilities: pd.Series | None = None

    @cached_property
    def _charges(self) -> tuple[Charge, ...]:
        return *self.tariff.on_trades, *self.tariff.on_holdings

    @cached_property
    def corners(self) -> list[Distance]:
        """The same objects at every call, since a route knows them by their identity."""
        return [corner for c in self._charges if (corner := c.corner(self.origin)) is not None]

    @cached_property
    def curved(self) -> list[OnTrades]:
        """The charges that grow faster than the trade."""
        return [charge for charge in self.tariff.on_trades if charge.power != 1]

    @cached_property
    def marker(self) -> Distance:
        """It is zero. Its multiple in a `Local` is that of the `curved` charges in the function."""
        return Distance(np.zeros_like(self.origin), self.origin)

    @cached_property
    def is_zero(self) -> bool:
        return not self._charges

    @cached_property
    def is_spread(self) -> bool:
        """Whether it is nothing but its `corners`."""
        return all(isinstance(c, OnTrades) and c.power == 1 for c in self._charges)

    def divided_by(self, unit: float) -> Self:
        return replace(self, tariff=self.tariff.divided_by(for_trades=unit, for_holdings=unit))

    def by_asset(self, weights: Array) -> Array:
        return self._sum(self._charges, weights)

    def over(self, steps: int, weights: Array) -> Array:
        """By asset, the cost of so many periods. Only the first `periods` share the trade's."""
        total = min(steps, self.periods) * self._sum(self.tariff.on_trades, weights)
        return total + steps * self._sum(self.tariff.on_holdings, weights)

    def once_and_each_period(self, weights: Array) -> tuple[Array, Array]:
        """By asset, the whole cost of the trade, and that of holding for one period."""
        trade = self.periods * self._sum(self.tariff.on_trades, weights)
        return trade, self._sum(self.tariff.on_holdings, weights)

    def _sum(self, charges: Iterable[Charge], weights: Array) -> Array:
        return sum((c.by_asset(weights, self.origin) for c in charges), np.zeros(len(weights)))

    def value(self, weights: Array) -> float:
        if self.is_zero:
            return 0.0
        return float(sum(charge.by_asset(weights, self.origin).sum() for charge in self._charges))

    def gradient(self, weights: Array) -> Array:
        slopes = (charge.gradient(weights, self.origin) for charge in self._charges)
        return sum(slopes, np.zeros(len(weights)))

    def expression(self, x: Expressions) -> Any:
        return x.once(self, lambda: sum(c.expression(x, self.origin) for c in self._charges))

    def local(self, weights: Array) -> Local:
        distances = tuple((1.0, corner) for corner in self.corners)
        if self.is_spread:
            return Local(0.0, np.zeros(len(weights)), 0.0, distances)
        value = self.value(weights) - sum(corner.value(weights) for corner in self.corners)
        gradient = self.gradient(weights) - sum(corner.gradient(weights) for corner in self.corners)
        marked = ((1.0, self.marker),) if self.curved else ()
        return Local(value, gradient, 0.0, distances + marked)

    def kinks(self) -> list[Array]:
        return [kink for corner in self.corners for kink in corner.kinks()]
