"""The tracking error that a limit of 3% a year realises out of sample.

Run ``python -m benchmarks.tracking FOLDER``. With ``--tuning``, it runs the panels on which the
constant in decision/calibration.py was chosen, and with ``--raw`` it does not calibrate.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import alportfolio as alp
from benchmarks.data import prices

LIMIT = 0.03
WINDOW = 504


def reported_panels(folder):
    stocks = alp.to_returns(alp.load_sample("stocks"))
    yield "stocks", stocks.iloc[-2520:]
    yield "us_88", alp.to_returns(prices(folder, "us_88_prices")).loc["2014":]
    large = prices(folder, "us_large").loc["2011":].dropna(axis=1)
    yield "us_large, every 10th", alp.to_returns(large).iloc[:, 2::10]
    nasdaq = alp.to_returns(prices(folder, "nasdaq_global"))
    yield "nasdaq, every 16th", nasdaq.iloc[:, ::16]


def tuning_panels(folder):
    """They end before any reported test starts."""
    large = prices(folder, "us_large").loc[:"2012"].dropna(axis=1)
    returns = alp.to_returns(large)
    yield "us_large, every 16th", returns.iloc[:, ::16]
    yield "us_large, every 5th", returns.iloc[:, 1::5]


def expected_returns(returns, kind):
    """Each month's scores across the assets, at 3% a year for each standard deviation."""
    if kind == "momentum":
        scores = np.log1p(returns).rolling(231).sum().shift(21).iloc[WINDOW - 1 :: 21]
    else:
        dates = returns.index[WINDOW - 1 :: 21]
        draws = np.random.default_rng(0).standard_normal((len(dates), returns.shape[1]))
        scores = pd.DataFrame(draws, dates, returns.columns)
    scores = scores.sub(scores.mean(axis=1), axis=0).div(scores.std(axis=1), axis=0)
    return scores.clip(-3, 3) * 0.03 / 252


def realised(returns, kind, *, calibrate=True):
    equal = pd.Series(1 / returns.shape[1], returns.columns)
    strategy = alp.Strategy(
        alp.MaxReturn(),
        [alp.RiskLimit(alp.Active(equal), LIMIT / 252**0.5)],
        expected_returns=expected_returns(returns, kind),
        calibrate=calibrate,
    )
    run = alp.walk_forward(
        returns, strategy, window=WINDOW, expanding=True, rebalance=21, progress=False
    )
    return run.summary(benchmark=equal)["annual_tracking_error"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--raw", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", alp.DataWarning)
    for name, returns in (tuning_panels if options.tuning else reported_panels)(options.folder):
        first, last = returns.index[[WINDOW, -1]].date
        for kind in ("momentum", "random"):
            error = realised(returns, kind, calibrate=not options.raw)
            print(
                f"{name} ({returns.shape[1]}), {first} to {last}, {kind}: {error:.2%}", flush=True
            )


if __name__ == "__main__":
    main()
