"""The account of a walk-forward test: trades, costs, drift, halts and delistings."""

import numpy as np

from alportfolio._base.labels import first_cell, when
from alportfolio._base.notices import warn
from alportfolio.backtest.billing import Billing, TradeBill
from alportfolio.backtest.schedule import Schedule
from alportfolio.decision.policy import Decision
from alportfolio.decision.status import Status
from alportfolio.errors import DataError

COST_PARTS = ["spread", "impact", "borrow", "financing"]
_NO_TRADE = TradeBill(0.0, 0.0)
# Rounded weights may sum to a little over 1.
_LEAST_LOAN = 0.01


class LostEverything(DataError):
    """The wealth fell to zero or below."""


class Ledger:
    """Weights are shares of the wealth, over all the assets. What they leave is cash.

    Attributes
    ----------
    weights, wealth
        As they stand now. The wealth starts from 1.
    holdings, gains, interest
        For each row: the weights at its start, the return after costs, and the rate on cash.
    costs
        For each row: the `COST_PARTS`, as shares of the wealth at the close before it.
    volume_shares
        For each trade: the greatest share of an asset's volume.
    """

    def __init__(self, schedule: Schedule, billing: Billing) -> None:
        rows, assets = schedule.returns.shape
        self._schedule = schedule
        self._billing = billing
        self._cash_rate = 0.0
        self._has_rate = True
        # The first row on which cash was borrowed for nothing, and how much.
        self._free_loan: tuple[int, float] | None = None
        # The cost of the last trade, until the next row bears it.
        self._owed = _NO_TRADE
        self.wealth = 1.0
        self.costs = np.zeros((rows, len(COST_PARTS)))
        self.volume_shares: list[float] = []
        self.weights = np.zeros(assets)
        self.holdings = np.zeros((rows, assets))
        self.gains = np.zeros(rows)
        self.interest = np.zeros(rows)

    def trade(self, start: int, decision: Decision, status: Status) -> float:
        """Move to the decision's weights and pay for it. Gives the turnover.

        A halted holding keeps its value, and the other weights share the rest of the wealth.
        """
        current = self.weights
        wanted = decision.weights
        closed = status.halted | status.gone
        # The wealth that can be traded, and the part of it that the decision counted on.
        tradable = max(1 - current[status.halted].sum(), 0)
        counted_on = 1 - wanted[closed].sum()
        scale = tradable / counted_on if counted_on > 1e-9 else tradable
        frozen = status.halted & ~status.offered
        if (wanted < 0).any() or (current[frozen] < 0).any():
            scale = min(scale, 1)  # Scaling a long-short book up would add leverage.
        target = np.where(closed, 0, scale * wanted)
        trades = np.where(status.halted, 0, target - current)
        bill = self._billing.of_trades(start, trades, self.wealth, status.gone)
        cost = bill.spread + bill.impact
        if status.halted.any() and cost < 1:
            # The tradable part pays the whole cost, and the wealth shrinks to 1 - cost.
            after_cost = (1 - cost / tradable) / (1 - cost) if tradable > cost else 1
            target = np.where(status.halted, current / (1 - cost), target * after_cost)
        self.weights = target
        self._owed = bill
        self.volume_shares.append(bill.volume_share)
        self._has_rate = decision.has_rate
        self._cash_rate = decision.cash_rate
        return float(np.abs(trades).sum())

    def hold(self, start: int, end: int) -> None:
        """Let the weights drift over these rows, with interest and the costs of holding."""
        moves = self._schedule.record.moves
        weights = self.weights
        rates = self._schedule.cash_rates
        self.interest[start:end] = self._cash_rate if rates is None else rates[start:end]
        for row in range(start, end):
            self.holdings[row] = weights
            cash = 1 - weights.sum()
            borrow, financing = self._billing.of_holdings(row).borrow_and_financing(weights)
            if row == start and cash < -_LEAST_LOAN and not (self._has_rate or financing):
                self._free_loan = self._free_loan or (row, -cash)
            gain = weights @ moves[row] + cash * self.interest[row] - borrow - financing
            spread, impact, _ = self._owed
            owed = spread + impact
            if gain <= -1 + 1e-14 or owed >= 1:
                date = when(self._schedule.returns.index[row])
                raise LostEverything(f"The strategy lost everything on {date}.")
            self.gains[row] = gain - owed * (1 + gain)
            self.costs[row] = spread, impact, (1 - owed) * borrow, (1 - owed) * financing
            self.wealth *= 1 + self.gains[row]
            self._owed = _NO_TRADE
            weights = weights * (1 + moves[row]) / (1 + gain)
        self.weights = weights

    def warn_of_free_loan(self) -> None:
        if self._free_loan is not None:
            row, size = self._free_loan
            warn(
                f"The weights borrow {size:.0%} of the wealth on "
                f"{when(self._schedule.returns.index[row])}, and the loan costs nothing, which "
                "flatters the result. Give walk_forward a `cash` rate, and any margin over it as "
                "Costs(financing=...)."
            )

    def warn_of_unpriced(self) -> None:
        returns = self._schedule.returns
        unpriced = returns.isna().to_numpy() & (self.holdings != 0)
        if unpriced.any():
            warn(
                f"{unpriced.sum()} time(s) a holding had no return and kept its value, first "
                f"{first_cell(returns, unpriced)}. It cannot be traded during a halt, and a loss "
                "on delisting counts only if the returns hold it."
            )
