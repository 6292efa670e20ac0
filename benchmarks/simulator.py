"""Hold a backtest's account against cvxportfolio's simulator, on the bundled prices.

python -m benchmarks.simulator

It needs cvxportfolio, which is given all its data and downloads nothing. Conventions differ:

- It reads a row's own volume and rates, so it gets ours a row later.
- Its fees are annual percentages that accrue by the calendar, so the rows are dated day by day.
- It takes a fee before the row's interest, and we after it, so its fees are discounted by a row.
- It has no financing. These weights always borrow, so the margin is added to its rate on cash.
- It takes costs from the cash and leaves the positions as they are. Here the whole account
  shrinks, so that the weights are the targets. The paths then part by a cost times a return.
"""

import logging
import sys
import tempfile
from pathlib import Path

import cvxportfolio as cvx
import numpy as np
import pandas as pd

import alportfolio as alp

WINDOW = 252
VALUE = 5e8
TOLERANCE = 1e-10
DAYS_IN_A_YEAR = 365.24

rng = np.random.default_rng(0)
RETURNS = alp.to_returns(alp.load_sample("stocks")).iloc[-WINDOW - 252 :]
RETURNS = pd.DataFrame(
    RETURNS.to_numpy(), pd.date_range("2020-01-01", periods=len(RETURNS)), list(RETURNS)
)
DATES = RETURNS.index
VOLUMES = pd.DataFrame(np.exp(rng.normal(20, 0.5, RETURNS.shape)), DATES, RETURNS.columns)
BORROW = pd.DataFrame(rng.uniform(0, 2e-4, RETURNS.shape), DATES, RETURNS.columns)
SPREAD = pd.Series(rng.uniform(1e-4, 1e-3, RETURNS.shape[1]), RETURNS.columns)
CASH = pd.Series(np.linspace(2e-5, 2e-4, len(DATES)), DATES)
FINANCING = 4e-5
TARGETS = pd.DataFrame(rng.normal(0, 0.08, RETURNS.shape), DATES, RETURNS.columns).iloc[::21]
TARGETS = TARGETS.add(1.4 / RETURNS.shape[1] - TARGETS.mean(axis=1), axis=0)


def ours(*, trading):
    costs = alp.Costs(
        SPREAD * trading,
        impact=1.0 * trading,
        volumes=VOLUMES,
        value=VALUE,
        borrow=BORROW,
        financing=FINANCING,
    )
    return alp.walk_forward(
        RETURNS, TARGETS, window=WINDOW, rebalance=21, cost=costs, cash=CASH, progress=False
    )


def simulator(folder, *, trading):
    interest = CASH.shift().bfill() + FINANCING
    fees = BORROW.shift().bfill().div(1 + interest, axis=0)
    annual = 100 * np.expm1(DAYS_IN_A_YEAR * np.log1p(fees))
    costs = [cvx.HoldingCost(short_fees=annual)]
    if trading:
        sigma = RETURNS.rolling(WINDOW).std().shift().bfill()
        costs.append(cvx.TransactionCost(a=SPREAD, b=1.0, sigma=sigma))
    data = cvx.UserProvidedMarketData(
        returns=RETURNS.assign(cash=interest),
        volumes=VOLUMES.shift().bfill(),
        cash_key="cash",
        min_history=pd.Timedelta(0),
        base_location=folder,
    )
    return cvx.MarketSimulator(market_data=data, costs=costs, base_location=folder)


def policy_of(run):
    return cvx.FixedWeights(run.weights.assign(cash=1 - run.weights.sum(axis=1)))


def gap_in_wealth(folder, *, trading):
    run = ours(trading=trading)
    theirs = simulator(folder, trading=trading).backtest(
        policy_of(run), start_time=DATES[WINDOW], initial_value=VALUE
    )
    opening = VALUE * run.wealth().shift(fill_value=1.0)
    return float((theirs.v / opening.loc[theirs.v.index] - 1).abs().max(skipna=False))


def gap_in_trading_costs(folder):
    """Each rebalancing, from the account as our test has it then."""
    run = ours(trading=True)
    market = simulator(folder, trading=True)
    opening = VALUE * run.wealth().shift(fill_value=1.0)
    after_trading = opening * (1 - run.costs["spread"] - run.costs["impact"])
    closing = run.holdings.mul(after_trading, axis=0) * (1 + RETURNS.iloc[WINDOW:])
    gaps = []
    for date in run.weights.index:
        positions = closing.shift(fill_value=0.0).loc[date].copy()
        positions["cash"] = opening[date] - positions.sum()
        theirs = market.backtest(
            policy_of(run), start_time=date, end_time=date + pd.Timedelta(days=2), h=positions
        )
        paid = run.costs.loc[date, ["spread", "impact"]].sum() * opening[date]
        gaps.append(abs(theirs.costs["TransactionCost"].iloc[0] / paid - 1))
    return float(np.max(gaps))


def main():
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        exact = {
            "Wealth, with borrow fees, financing and interest": gap_in_wealth(
                folder, trading=False
            ),
            "Spread and impact of each rebalancing": gap_in_trading_costs(folder),
        }
        others = {
            "Wealth, with every cost (conventions differ)": gap_in_wealth(folder, trading=True)
        }
    print(f"The greatest relative difference from cvxportfolio {cvx.__version__}:")
    for title, gap in (exact | others).items():
        print(f"{title}: {gap:.1e}")
    print(f"Those costs sum to {ours(trading=True).costs.to_numpy().sum():.1%} of the wealth.")
    sys.exit(not all(gap <= TOLERANCE for gap in exact.values()))


if __name__ == "__main__":
    main()
