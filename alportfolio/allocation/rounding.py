"""From exact weights to printable ones, and to whole shares."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd

from alportfolio._base.display import Printable
from alportfolio._base.types import Array
from alportfolio.errors import DataError

Limits = tuple[Array, Array]


def round_weights(weights: Array, decimals: int, bounds: Limits) -> Array:
    """Largest remainders first, so that the total and the bounds survive."""
    grid = 10**decimals
    exact = weights * grid
    low, high = np.ceil(bounds[0] * grid - 1e-6), np.floor(bounds[1] * grid + 1e-6)
    total = round(exact.sum())
    if (low > high).any() or not low.sum() <= total <= high.sum():
        raise DataError(
            f"No weights with {decimals} decimals keep the budget and bounds. Use more."
        )
    units = np.round(exact).clip(low, high)
    while step := int(np.sign(total - units.sum())):
        allowed = units < high if step > 0 else units > low
        # An asset that is not held is the last resort, so the holdings stay the same.
        claim = step * (exact - units) - 1e9 * (weights == 0)
        units[np.where(allowed, claim, -np.inf).argmax()] += step
    return units / grid + 0.0


@dataclass(frozen=True, repr=False, eq=False)
class Orders(Printable):
    """Whole shares for an amount of money.

    Attributes
    ----------
    table
        A row per asset that is held or traded: `price`, `shares` to hold, the `order` that gets
        there, their `value` and `weight`, and the `target` weight.
    cash
        What is left after the orders and fees. Never negative.
    """

    table: pd.DataFrame
    cash: float

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        return [("Orders", self.table), (f"Cash left: {self.cash:,.2f}", None)]


def whole_shares(
    weights: Array, prices: Array, held: Array, cash: float, fee: float, bounds: Limits
) -> tuple[Array, float, float]:
    """Shares to hold, the cash left and the account's value. Money is summed exactly."""
    exact_prices = [Fraction(str(price)) for price in prices.tolist()]
    exact_fee = Fraction(str(fee))

    def outlay(asset: int, count: float) -> Fraction:
        order = int(count - held[asset])
        return exact_prices[asset] * (order + exact_fee * abs(order))

    wealth = cash + float(held @ prices)
    if wealth <= 0:
        raise DataError(f"The account must have a positive value; got {wealth:g}.")
    targets = weights * wealth
    if (np.abs(targets / prices) > 1e15).any():
        raise DataError(f"An account of {wealth:g} holds too many shares to count them exactly.")
    shares = np.trunc(targets / prices + 1e-9 * np.sign(weights))
    left = Fraction(str(cash)) - sum(outlay(asset, count) for asset, count in enumerate(shares))

    def trade(asset: int, count: float) -> None:
        nonlocal left
        left -= outlay(asset, shares[asset] + count) - outlay(asset, shares[asset])
        shares[asset] += count

    # A short that is nearer its target with one more share raises cash for the longs.
    deeper = (shares - 0.5) * prices > targets
    for asset in np.flatnonzero(deeper & ((shares - 1) * prices >= bounds[0] * wealth)).tolist():
        trade(asset, -1)
    while left < 0:
        if not (shares > 0).any():
            raise DataError("The account cannot pay for these orders and their fees.")
        # Spread a large shortfall over the longs; settle the last of it share by share.
        cuts = np.floor(shares.clip(0) * min(float(-left) / (shares.clip(0) @ prices), 1))
        if not cuts.any():
            cuts[np.where(shares > 0, (shares - 0.5) * prices - targets, -np.inf).argmax()] = 1
        for asset in np.flatnonzero(cuts).tolist():
            trade(asset, -cuts[asset])
    for asset in np.argsort(shares * prices - targets).tolist():
        nearer = (shares[asset] + 0.5) * prices[asset] < targets[asset]
        allowed = (shares[asset] + 1) * prices[asset] <= bounds[1][asset] * wealth * (1 + 1e-12)
        price = outlay(asset, shares[asset] + 1) - outlay(asset, shares[asset])
        if nearer and allowed and price <= left:
            trade(asset, 1)
    return shares.astype(np.int64), float(left), wealth
