"""Backtest the ten-day 2.5% VaR of equal weights, on spans that do not overlap.

python -m benchmarks.horizons FOLDER
"""

import sys
import warnings

import pandas as pd
from joblib import Parallel, delayed

import alportfolio as alp
from benchmarks import league, rivals

STEPS = 10
ALPHA = 0.025
SPANS_A_FIT = 6


def forecasts(returns):
    """For each span, its summed return and each method's VaR and ES from the rows before it."""
    warnings.simplefilter("ignore")
    weights = pd.Series(1 / returns.shape[1], returns.columns)
    rows = {}
    for number, start in enumerate(range(rivals.WINDOW, len(returns) - STEPS + 1, STEPS)):
        past = returns.iloc[:start]
        if number % SPANS_A_FIT == 0:
            filtered = alp.FilteredLaplace.fit(past)
            static = alp.AsymmetricLaplace.fit(past.iloc[-rivals.WINDOW :])
        else:
            filtered = filtered.update(past.iloc[-STEPS:])
        tomorrow = alp.Portfolio(filtered.forecast(), weights).summary(ALPHA)
        methods = {
            "Filtered": filtered.horizon_risk(weights, STEPS, ALPHA, paths=5000, seed=number),
            "Static": alp.Portfolio(static, weights).horizon_risk(STEPS, ALPHA),
            "Root of time": (tomorrow * STEPS**0.5).to_frame().T,
        }
        realized = (returns.iloc[start : start + STEPS] @ weights).sum()
        for name, table in methods.items():
            rows[name, start] = realized, *table.iloc[-1][["value_at_risk", "expected_shortfall"]]
    return pd.DataFrame(rows, ["realized", "value_at_risk", "expected_shortfall"]).T


def figures(frame):
    broken = frame.realized < -frame.value_at_risk
    return pd.Series(
        {
            "spans": len(frame),
            "beyond VaR, %": 100 * broken.mean(),
            "Kupiec p": alp.backtest.kupiec(broken.to_numpy(), ALPHA).p_value,
            "loss over ES": (-frame.realized / frame.expected_shortfall)[broken].mean(),
        }
    )


def main(folder):
    panels = league.panels(folder)
    results = Parallel(-1)(delayed(forecasts)(panels[name]) for name in league.FIVE)
    frames = dict(zip(league.FIVE, results, strict=True))
    frames["Pooled"] = pd.concat(results)
    table = pd.concat({name: f.groupby(level=0).apply(figures) for name, f in frames.items()})
    print(table.round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1])
