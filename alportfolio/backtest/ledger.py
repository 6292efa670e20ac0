"""The account of a walk-forward test: trades, costs, drift, halts and delistings."""

import numpy as np

from alportfolio._base.labels import first_cell, when
from alportfolio._base.notices import warn
from alportfolio.backtest.schedule import Schedule
from alportfolio.decision.policy import Decision
from alportfolio.decision.status import Status
from alportfolio.errors import DataError
from alportfolio.solver.costs import Tariff


class Ledger:
    """Weights are shares of the wealth, over all the assets. What they leave is cash.

    Attributes
    ----------
    weights
        As they stand now.
    holdings, gains, interest
        For each row: the weights at its start, the return after costs, and the rate on cash.
    """

    def __init__(self, schedule: Schedule, tariff: Tariff) -> None:
        rows, assets = schedule.returns.shape
        self._schedule = schedule
        self._tariff = tariff
        self._cash_rate = schedule.cash_rate or 0.0
        # The cost of the last trade, until the next row bears it.
        self._owed = 0.0
        self.weights = np.zeros(assets)
        self.holdings = np.zeros((rows, assets))
        self.gains = np.zeros(rows)
        self.interest = np.zeros(rows)

    def trade(self, decision: Decision, status: Status) -> float:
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
        cost = self._tariff.of_trades(trades)
        if status.halted.any() and cost < 1:
            # The tradable part pays the whole cost, and the wealth shrinks to 1 - cost.
            after_cost = (1 - cost / tradable) / (1 - cost) if tradable > cost else 1
            target = np.where(status.halted, current / (1 - cost), target * after_cost)
        self.weights = target
        self._owed = cost
        self._cash_rate = decision.cash_rate
        return float(np.abs(trades).sum())

    def hold(self, start: int, end: int) -> None:
        """Let the weights drift over these rows, with interest and the costs of holding."""
        moves = self._schedule.record.moves
        weights = self.weights
        for row in range(start, end):
            self.holdings[row] = weights
            gain = weights @ moves[row] + (1 - weights.sum()) * self._cash_rate
            if self._tariff.has_holding_costs:
                gain -= self._tariff.of_holdings(weights)
            if gain <= -1 + 1e-14 or self._owed >= 1:
                date = when(self._schedule.returns.index[row])
                raise DataError(f"The strategy lost everything on {date}.")
            self.gains[row] = gain - self._owed * (1 + gain)
            self._owed = 0.0
            weights = weights * (1 + moves[row]) / (1 + gain)
        self.interest[start:end] = self._cash_rate
        self.weights = weights

    def warn_of_unpriced(self) -> None:
        returns = self._schedule.returns
        unpriced = returns.isna().to_numpy() & (self.holdings != 0)
        if unpriced.any():
            warn(
                f"{unpriced.sum()} time(s) a holding had no return and kept its value, first "
                f"{first_cell(returns, unpriced)}. It cannot be traded during a halt, and a loss "
                "on delisting counts only if the returns hold it."
            )
