"""An enhanced index on us_88: its input files, and its backtest's time beside cvxportfolio's.

    python -m benchmarks.enhanced_index FOLDER --write OUT   # a mandate file and its inputs
    python -m benchmarks.enhanced_index FOLDER               # needs cvxportfolio

The index's weights and the forecasts are made up from the prices and volumes.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import alportfolio as alp

YEAR = 252
TRACKING = 0.03
ACTIVE = 0.02
SHORT = -0.01
SPREAD = 0.0005
BORROW = 0.005
FINANCING = 0.01
VALUE = 1e8
WINDOW = 504
MANDATE = f"""objective = "max-return"
expected_returns = "forecasts.csv"
benchmark = "index.csv"
universe = "sp500_membership.csv"
sectors = "us_88_sectors.csv"
max_tracking_error = {TRACKING}
max_active_sector = {ACTIVE}
max_active_weight = {ACTIVE}
min_weight = {SHORT}
cost = {SPREAD}
impact = 1
volumes = "volumes.csv"
account_value = {VALUE}
borrow_rate = {BORROW}
financing_rate = {FINANCING}
"""


class Inputs(NamedTuple):
    returns: pd.DataFrame
    members: pd.DataFrame
    index: pd.DataFrame
    forecasts: pd.DataFrame
    volumes: pd.DataFrame
    sectors: pd.Series


def inputs(panels: Path) -> Inputs:
    prices = alp.read_prices(panels / "us_88_prices.csv.gz")
    volumes = alp.read_dated(panels / "us_88_dollar_volume.csv.gz")
    ends = prices.groupby(prices.index.to_period("M")).tail(1).index
    members = pd.DataFrame(False, ends, prices.columns)
    for ticker, start, end in alp.read_dated(panels / "sp500_membership.csv").to_numpy():
        if ticker in members:
            members.loc[(ends >= start) & ~(ends >= end), ticker] = True
    sizes = members * volumes.rolling(YEAR, min_periods=20).mean().loc[ends] ** 0.5
    momentum = (prices.shift(21) / prices.shift(YEAR)).loc[ends].dropna()
    return Inputs(
        returns=alp.to_returns(prices),
        members=members,
        index=sizes.div(sizes.sum(axis=1), axis=0),
        forecasts=0.04 + 0.06 * momentum.rank(axis=1, pct=True),
        volumes=volumes.rolling(21).mean().dropna(),
        sectors=alp.read_sectors(panels / "us_88_sectors.csv").iloc[:, 0],
    )


def write(x: Inputs, panels: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("index", "forecasts", "volumes"):
        getattr(x, name).to_csv(folder / f"{name}.csv")
    for name in ("sp500_membership.csv", "us_88_sectors.csv"):
        shutil.copyfile(panels / name, folder / name)
    (folder / "mandate.toml").write_text(MANDATE)


def ours(x: Inputs, rows: int, step: int, fit) -> pd.Series:
    costs = alp.Costs(
        SPREAD,
        impact=1,
        volumes=x.volumes,
        value=VALUE,
        borrow=BORROW / YEAR,
        financing=FINANCING / YEAR,
    )
    mandate = [
        alp.TrackingError(x.index, TRACKING / YEAR**0.5),
        alp.Bounds(lower=SHORT),
        alp.ActiveBounds(x.index, -ACTIVE, ACTIVE),
        *alp.ActiveGroup.each(x.index, x.sectors, -ACTIVE, ACTIVE),
    ]
    strategy = alp.Strategy(
        alp.MaxReturn(),
        mandate,
        fit=fit,
        expected_returns=x.forecasts / YEAR,
        universe=x.members,
        cost=costs,
        inertia="auto" if fit == alp.FilteredLaplace.fit else None,
    )
    returns = x.returns.iloc[-WINDOW - rows :]
    options = {"window": WINDOW, "rebalance": step, "cost": costs, "progress": False}
    return alp.walk_forward(returns, strategy, **options).returns


def theirs(x: Inputs, rows: int) -> pd.Series:
    """Its nearest mandate, with a sample covariance of about the same window."""
    import cvxportfolio as cvx

    returns = x.returns.iloc[-WINDOW - rows :]

    def known(table: pd.DataFrame) -> pd.DataFrame:
        """It labels a row by the period that it is for."""
        daily = table.astype(float).reindex(x.returns.index, method="ffill")
        return daily.shift().loc[returns.index]

    index = known(x.index)
    members = known(x.members)
    sectors = pd.get_dummies(x.sectors[returns.columns]).astype(float)
    volumes = known(x.volumes)

    def trading():
        return cvx.TransactionCost(a=SPREAD, b=1.0)

    def holding():
        return cvx.HoldingCost(short_fees=100 * BORROW)

    policy = cvx.SinglePeriodOptimization(
        cvx.ReturnsForecast(known(x.forecasts) / YEAR) - trading() * (1 / 21) - holding(),
        [
            cvx.NoCash(),
            cvx.MaxWeights((index + ACTIVE) * members),
            cvx.MinWeights((index - ACTIVE).clip(lower=SHORT) * members),
            cvx.FactorMaxLimit(sectors, index @ sectors + ACTIVE),
            cvx.FactorMinLimit(sectors, index @ sectors - ACTIVE),
            cvx.FullCovariance() <= TRACKING**2 / YEAR,
        ],
        benchmark=index.assign(cash=0.0),
    )
    with tempfile.TemporaryDirectory() as folder:
        data = cvx.UserProvidedMarketData(
            returns=returns.assign(cash=0.0),
            volumes=volumes,
            cash_key="cash",
            base_location=Path(folder),
        )
        simulator = cvx.MarketSimulator(
            market_data=data, costs=[trading(), holding()], base_location=Path(folder)
        )
        result = simulator.backtest(policy, start_time=returns.index[WINDOW], initial_value=VALUE)
    return result.returns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", type=Path)
    parser.add_argument("--rows", type=int, default=YEAR)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    panels = options.folder / "panels"
    x = inputs(panels)
    if options.write:
        write(x, panels, options.write)
        return
    runs = {
        "cvxportfolio": lambda rows: theirs(x, rows),
        "Gaussian": lambda rows: ours(x, rows, 1, alp.Gaussian.fit),
        "Filtered Laplace": lambda rows: ours(x, rows, 1, alp.FilteredLaplace.fit),
    }
    seconds = {}
    returns = {}
    for name, run in runs.items():
        run(3)  # Imports are not timed.
        start = time.process_time()
        returns[name] = run(options.rows)
        seconds[name] = time.process_time() - start
    table = pd.DataFrame({"ms a decision": 1000 * pd.Series(seconds) / options.rows})
    table["times faster"] = seconds["cvxportfolio"] / pd.Series(seconds)
    paths = pd.DataFrame(returns).dropna()
    table["return"] = (1 + paths).prod() - 1
    table["volatility of the gap"] = paths.sub(paths["cvxportfolio"], axis=0).std() * YEAR**0.5
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
