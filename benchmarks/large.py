"""From a file of 3,000 simulated assets, some listed late, to a trade list.

python -m benchmarks.large
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ASSETS = 3000
DAYS = 2520


def write_files(folder):
    rng = np.random.default_rng(0)
    factors = rng.normal(0, 0.008, (DAYS, 3)) @ rng.normal([1, 0, 0], 0.35, (ASSETS, 3)).T
    noise = rng.normal(0, rng.uniform(0.01, 0.03, ASSETS), (DAYS, ASSETS))
    returns = (factors + noise) * np.sqrt(rng.exponential(size=(DAYS, 1)))
    prices = 50 * np.exp(returns.cumsum(axis=0))
    listed = np.where(rng.random(ASSETS) < 0.1, rng.integers(DAYS - 300, size=ASSETS), 0)
    prices[np.arange(DAYS)[:, None] < listed] = np.nan
    names = pd.Index([f"A{number}" for number in range(ASSETS)], name="Ticker")
    table = pd.DataFrame(prices, pd.bdate_range("2015-01-01", periods=DAYS, name="Date"), names)
    table.to_csv(folder / "prices.csv", float_format="%.6g")
    (1e5 / table.iloc[-1]).round().rename("Shares").to_csv(folder / "holdings.csv")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        write_files(Path(scratch))
        flags = "--holdings holdings.csv --cost 0.001 --max-turnover 0.3 --csv orders.csv"
        command = [sys.executable, "-m", "alportfolio", "rebalance", "prices.csv", *flags.split()]
        start = time.perf_counter()
        subprocess.run(command, cwd=scratch, check=True, stdout=subprocess.DEVNULL)
        orders = np.count_nonzero(pd.read_csv(Path(scratch, "orders.csv"))["order"])
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    print(f"{orders} orders in {time.perf_counter() - start:.0f} s, with at most {peak:.1f} GiB")


if __name__ == "__main__":
    main()
