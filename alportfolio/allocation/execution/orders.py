"""From target weights to orders in shares, for an account as it stands."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pandas as pd

from alportfolio._base.display import Printable
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.solver.costs import Tariff

Limits = tuple[Array, Array]
# A weight this close to its target was left alone.
_UNTOUCHED = 1e-7


@dataclass(frozen=True, repr=False, eq=False)
class Orders(Printable):
    """The trades that take an account close to some weights.

    Attributes
    ----------
    table
        A row per asset that is held or traded: `price`, `shares` to hold, the `order` that gets
        there, their `value` and `weight`, the `target` weight, and the `current` one. Weights are
        shares of the account's value before fees.
    cash
        What is left after the orders and fees. Never negative.
    turnover, fees
        Purchases plus sales as a share of the account, and what they cost in money.
    broken
        The limits of the mandate that the rounded weights break, with each `level` and `limit`.
    """

    table: pd.DataFrame
    cash: float
    turnover: float = 0.0
    fees: float = 0.0
    broken: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        totals = (
            f"Turnover: {self.turnover:.2%}. Fees: {self.fees:,.2f}. Cash left: {self.cash:,.2f}"
        )
        broken = [] if self.broken.empty else [("Limits that rounding breaks", self.broken)]
        return [("Orders", self.table), (totals, None), *broken]


def _exact(value: float) -> Fraction:
    return Fraction(str(float(value)))


class Ticket:
    """Orders in the making, in whole lots but for a sale of everything. Money is summed exactly."""

    def __init__(
        self, prices: Array, held: Array, cash: float, tariff: Tariff, lots: Array, min_trade: float
    ) -> None:
        self.prices = prices
        self.held = held
        self.lots = lots
        self.tariff = tariff
        self.wealth = cash + float(held @ prices)
        if self.wealth <= 0:
            raise DataError(f"The account must have a positive value; got {self.wealth:g}.")
        self.min_trade = min_trade
        self.orders = np.zeros(len(held))
        # The next allowed order below each, or NaN until it is asked for.
        self._next_below = np.full(len(held), np.nan)
        self.left = _exact(cash)
        self.least = np.maximum(np.ceil(min_trade / (prices * lots) - 1e-12), 1) * lots

    def by_purchases(self, weights: Array) -> Array:
        """The weights nearest to these, in squares, that need no sale and keep as much in cash.

        The cash goes to the positions that are furthest below, until all are equally far.
        """
        if self.left < 0:
            raise DataError("The cash is negative, and only sales could raise it. Give sell=True.")
        current = self.held * self.prices / self.wealth
        lacking = (weights - current).clip(min=0)
        to_spend = max(weights.sum() - current.sum(), 0)
        deepest = np.sort(lacking)[::-1]
        levels = (deepest.cumsum() - to_spend) / np.arange(1, len(deepest) + 1)
        return current + (lacking - levels.max(initial=0)).clip(min=0)

    def fill(self, weights: Array, bounds: Limits, *, sell: bool = True) -> None:
        shares = self.wealth / self.prices
        if (np.abs(weights * shares) > 1e15).any():
            raise DataError(
                f"An account of {self.wealth:g} holds too many shares to count them exactly."
            )
        self.wanted = weights * shares - self.held
        # The least and the greatest order that keep each bound, and the target's side of zero.
        self.low = np.where(weights < 0, bounds[0], bounds[0].clip(0)) * shares - self.held
        self.high = np.where(weights > 0, bounds[1], bounds[1].clip(max=0)) * shares - self.held
        self.floor = np.where(weights < 0, -np.inf, -self.held)
        moved = np.abs(self.wanted) > _UNTOUCHED * shares
        closing = (weights == 0) & (self.held != 0) & sell
        for asset in np.flatnonzero(
            closing & (np.abs(self.held) * self.prices >= self.min_trade)
        ).tolist():
            self._place(asset, -self.held[asset])
        trading = np.flatnonzero(moved & ~closing)
        for asset in trading.tolist():
            self._place(asset, self._first(asset))
        self._pay(trading)
        for asset in trading[np.argsort(((self.orders - self.wanted) * self.prices)[trading])]:
            more = self._above(asset)
            nearer = abs(more - self.wanted[asset]) < abs(self.orders[asset] - self.wanted[asset])
            needed = self.orders[asset] < self.low[asset] - 1e-9
            price = self._outlay(asset, more) - self._outlay(asset, self.orders[asset])
            if (nearer or needed) and more <= self.high[asset] + 1e-9 and price <= self.left:
                self._place(asset, more)

    def _first(self, asset: int) -> float:
        """A purchase rounded down, or a sale rounded to the nearest that keeps the bounds."""
        wanted = self.wanted[asset]
        lower = self._below(asset, wanted + 1e-9 * self.lots[asset])
        upper = self._above(asset, lower)
        if wanted > 0:
            return lower
        nearer = wanted - lower < upper - wanted and lower >= self.low[asset] - 1e-9
        return (
            lower
            if lower >= self.floor[asset] and (nearer or upper > self.high[asset] + 1e-9)
            else upper
        )

    def _below(self, asset: int, order: float) -> float:
        """The greatest allowed order that is at most this."""
        lot = self.lots[asset]
        least = self.least[asset]
        count = float(math.floor(order / lot) * _exact(lot))
        return count if abs(count) >= least * (1 - 1e-12) else 0.0 if count >= 0 else -least

    def _above(self, asset: int, order: float | None = None) -> float:
        """The next allowed order above this one."""
        order = self.orders[asset] if order is None else order
        return -self._below(asset, -order - self.lots[asset] / 2) + 0.0

    def _pay(self, trading: Array) -> None:
        """Buy less, then sell more of what is being sold. Only then are other holdings touched."""
        others = np.flatnonzero(self.held > 0)
        for assets, floor in (
            (trading, np.minimum(self.orders, 0)),
            (trading[self.wanted[trading] < 0], np.maximum(self.floor, self.low)),
            (trading[self.wanted[trading] < 0], self.floor),
            (others, -self.held),
        ):
            if self.left < 0 and assets is others:
                warn("The trades cannot pay their own fees, so other holdings are sold too.")
            while self.left < 0 and self._cut(assets, floor):
                pass
        if self.left < 0:
            raise DataError("The account cannot pay for these orders and their fees.")

    def _cut(self, assets: Array, floor: Array) -> bool:
        """Spread a large shortfall over the orders, and settle the last of it lot by lot."""
        for asset in assets[np.isnan(self._next_below[assets])]:
            self._next_below[asset] = self._below(asset, self.orders[asset] - self.lots[asset] / 2)
        lower = self._next_below[assets]
        has_room = lower >= floor[assets]
        assets = assets[has_room]
        lower = lower[has_room]
        if not len(assets):
            return False
        orders = self.orders[assets]
        prices = self.prices[assets]
        sizes = np.minimum(np.maximum(np.abs(orders), orders - lower), orders - floor[assets])
        goals = orders - sizes * min(float(-self.left) / (sizes @ prices), 1)
        shared = np.flatnonzero(goals <= lower)
        for item in shared:
            self._place(assets[item], -self._below(assets[item], -goals[item]) + 0.0)
        if (self.orders[assets] == orders).all():
            item = (((orders + lower) / 2 - self.wanted[assets]) * prices).argmax()
            self._place(assets[item], lower[item])
        return True

    def _outlay(self, asset: int, order: float) -> Fraction:
        """The money that an order takes, with its fee."""
        rate = self.tariff.rate(asset, abs(order) * self.prices[asset] / self.wealth)
        count = _exact(order)
        return _exact(self.prices[asset]) * (count + _exact(rate) * abs(count))

    def fees(self) -> float:
        return self.wealth * self.tariff.of_trades(self.orders * self.prices / self.wealth)

    def _place(self, asset: int, order: float) -> None:
        self.left -= self._outlay(asset, order) - self._outlay(asset, self.orders[asset])
        self.orders[asset] = order
        self._next_below[asset] = np.nan

    def table(self, assets: pd.Index, targets: Array) -> pd.DataFrame:
        shares = self.held + self.orders
        orders = self.orders + 0.0
        if not (shares % 1).any() and not (orders % 1).any():
            shares = shares.astype(np.int64)
            orders = orders.astype(np.int64)
        value = shares * self.prices
        columns = {"price": self.prices, "shares": shares, "order": orders, "value": value}
        columns |= {"weight": value / self.wealth, "target": targets}
        return pd.DataFrame(columns | {"current": self.held * self.prices / self.wealth}, assets)
