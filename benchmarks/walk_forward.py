"""Least-risk strategies out of sample: long-only, a 504-day window, every 21 days.

python -m benchmarks.walk_forward [FOLDER]
"""

import os
import sys
import warnings

import numpy as np
import pandas as pd
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk
from sklearn.covariance import ledoit_wolf

import alportfolio as alp
from benchmarks import data

LEAST_VARIANCE = alp.MinRisk(alp.Volatility())


def ledoit_wolf_model(past):
    return alp.Gaussian(past.mean(), ledoit_wolf(past.to_numpy())[0])


# Each strategy, and the model whose VaR is tested on its holdings.
STRATEGIES = {
    "Equal weights": (lambda past: np.full(past.shape[1], 1 / past.shape[1]), None),
    "Gaussian": (
        lambda past: alp.optimize(alp.Gaussian.fit(past), LEAST_VARIANCE),
        alp.Gaussian.fit,
    ),
    "Ledoit-Wolf": (
        lambda past: alp.optimize(ledoit_wolf_model(past), LEAST_VARIANCE),
        ledoit_wolf_model,
    ),
    "skfolio least CVaR": (
        lambda past: MeanRisk(risk_measure=RiskMeasure.CVAR).fit(past).weights_,
        None,
    ),
    "Static Laplace": (
        lambda past: alp.optimize(alp.AsymmetricLaplace.fit(past)),
        alp.AsymmetricLaplace.fit,
    ),
    "Filtered Laplace": (
        lambda past: alp.optimize(alp.FilteredLaplace.fit(past).forecast()),
        alp.FilteredLaplace.fit,
    ),
}


def measure(returns, strategy, fit):
    def run(strategy, cost):
        return alp.walk_forward(
            returns, strategy, window=504, rebalance=21, cost=cost, n_jobs=-1, progress=False
        )

    gross = run(strategy, 0)
    chosen = gross.weights.set_axis(
        returns.index[returns.index.get_indexer(gross.weights.index) - 1]
    )
    before, after = gross.summary(), run(lambda past: chosen.loc[past.index[-1]], 0.001).summary()
    row = {
        "5% ES": 100 * before.expected_shortfall,
        "ES, costs": 100 * after.expected_shortfall,
        "Volatility": 100 * before.annual_volatility,
        "Return": 100 * before.annual_return,
        "Return, costs": 100 * after.annual_return,
        "Sharpe": before.annual_sharpe,
        "Sharpe, costs": after.annual_sharpe,
        "Turnover": before.annual_turnover,
    }
    if fit:
        forecasts = gross.risk_forecasts(0.01, fit=fit, n_jobs=-1, progress=False)
        row["Beyond 1% VaR"] = 100 * (forecasts.realized < -forecasts.value_at_risk).mean()
    return row


def main(folder=None):
    os.environ["PYTHONWARNINGS"] = "ignore::UserWarning"  # The peer's solver, in the workers.
    warnings.simplefilter("ignore", alp.DataWarning)
    panels = {"20 stocks": alp.to_returns(alp.load_sample("stocks"))}
    if folder:
        panels["8 funds"] = alp.to_returns(data.prices(folder, "etf_multiasset_8"))
        panels["100 stocks"] = data.large_stocks(folder).iloc[:, :100]
    ratios = []
    for name, returns in panels.items():
        table = pd.DataFrame({key: measure(returns, *pair) for key, pair in STRATEGIES.items()}).T
        table.insert(1, "ES ratio", table["5% ES"] / table["5% ES"]["Gaussian"])
        ratios.append(table["ES ratio"])
        print(f"\n{name}, {returns.index[504].date()} to {returns.index[-1].date()}")
        print(table.round(3).to_string(na_rep=""))
    print("\nES over the Gaussian's, geometric mean")
    print(np.exp(np.log(pd.concat(ratios, axis=1)).mean(axis=1)).round(4).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
