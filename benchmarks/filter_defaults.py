"""Compare settings of FilteredLaplace on other panels than the walk-forward benchmark's.

python -m benchmarks.filter_defaults FOLDER
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import alportfolio as alp
from benchmarks import data

SETTINGS = {
    "defaults": {},
    "reaction=0.02": {"reaction": 0.02},
    "reaction=0.08": {"reaction": 0.08},
    "persistence=0.995": {"persistence": 0.995},
    "leverage=0": {"leverage": 0},
    "shock_limit=100": {"shock_limit": 100},
    "shrinkage=None": {"shrinkage": None},
    "mean_shrinkage=None": {"mean_shrinkage": None},
    "half_life=None": {"half_life": None},
    "free_location=True": {"free_location": True},
}
FUNDS = ["BND", "DBC", "EEM", "EMB", "TIP", "VNQ", "XLE", "XLP", "XLU", "PFF"]


def walk(returns, fit):
    def least_shortfall(past):
        model = fit(past)
        return alp.optimize(model.forecast() if hasattr(model, "forecast") else model)

    return alp.walk_forward(returns, least_shortfall, window=504, rebalance=21, progress=False)


def measure(returns, settings, baseline):
    warnings.simplefilter("ignore", alp.DataWarning)
    fit = partial(alp.FilteredLaplace.fit, **settings)
    result = walk(returns, fit)
    forecasts = result.risk_forecasts(0.01, fit=fit, progress=False)
    rate = (forecasts.realized < -forecasts.value_at_risk).mean()
    return result.summary().expected_shortfall / baseline, 100 * rate


def main(folder):
    warnings.simplefilter("ignore", alp.DataWarning)
    stocks = data.large_stocks(folder)
    panels = {
        "100 stocks": stocks.iloc[:, 100:200],
        "20 stocks": stocks.iloc[:, 200:220],
        "50 stocks": stocks.iloc[:, 250:300],
        "currencies": alp.to_returns(1 / alp.load_sample("currencies")),
        "10 funds": alp.to_returns(data.prices(folder, "etf_btc_ragged"))[FUNDS].dropna(),
    }
    baselines = [
        walk(panel, alp.Gaussian.fit).summary().expected_shortfall for panel in panels.values()
    ]
    rows = {}
    for name, settings in SETTINGS.items():
        pairs = zip(panels.values(), baselines, strict=True)
        ratios, rates = zip(
            *Parallel(-1)(delayed(measure)(p, settings, b) for p, b in pairs), strict=True
        )
        rows[name] = [np.exp(np.log(ratios).mean()), *rates]
    print("Realised 5% ES over the Gaussian's (geometric mean); percent of days beyond the 1% VaR")
    print(pd.DataFrame(rows, index=["ES ratio", *panels]).T.round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1])
