"""Backtest the 2.5% VaR and ES of returns summed over weeks and months. See docs/benchmarks.md.

python -m benchmarks.horizons FOLDER [development] [weekly]
"""

import sys
import warnings
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import alportfolio as alp
from benchmarks import filter_defaults, league, rivals

ALPHA = 0.025
SPANS_A_FIT = 6
RISKS = ["value_at_risk", "expected_shortfall"]


class Design(NamedTuple):
    """A forecast is made once in each shortest horizon, so only the longer spans overlap."""

    window: int
    horizons: tuple[int, ...]
    paths: int


DAILY = Design(rivals.WINDOW, (10, 21, 63), 5000)
WEEKLY = Design(156, (2, 4, 13), 5000)


def simulated(filtered, books, design, seed):
    """By horizon, the books' VaR and ES. One set of `horizon_risk`'s paths serves every book."""
    rng = np.random.default_rng(seed)
    steps = filtered._dynamics.simulate(np.arange(len(books)), design.paths, rng)
    sums = np.cumsum([step @ books for step in islice(steps, max(design.horizons))], axis=0)
    tails = {
        h: -np.sort(sums[h - 1], axis=0)[: round(ALPHA * design.paths)] for h in design.horizons
    }
    return {h: np.column_stack([tail[-1], tail.mean(axis=0)]) for h, tail in tails.items()}


def forecasts(returns, design):
    """For each span, its summed return and each method's VaR and ES from the rows before it."""
    warnings.simplefilter("ignore")
    n = returns.shape[1]
    gap = design.horizons[0]
    equal = np.full(n, 1 / n)
    rows = []
    for number, start in enumerate(range(design.window, len(returns) - gap + 1, gap)):
        past = returns.iloc[:start]
        if number % SPANS_A_FIT == 0:
            filtered = alp.FilteredLaplace.fit(past)
            least = alp.optimize(filtered.forecast(gap)).weights.to_numpy()
            static = alp.Portfolio(alp.AsymmetricLaplace.fit(past.iloc[-rivals.WINDOW :]), equal)
            exact = static.horizon_risk(max(design.horizons), ALPHA)[RISKS]
        else:
            filtered = filtered.update(past.iloc[-gap:])
        books = {"equal": equal, "short": -equal, "least ES": least, "one": np.eye(n)[number % n]}
        paths = simulated(filtered, np.column_stack([*books.values()]), design, number)
        for column, (book, weights) in enumerate(books.items()):
            law = filtered.forecast().law(weights)
            tomorrow = np.array([law.value_at_risk(ALPHA), law.expected_shortfall(ALPHA)])
            for h in (h for h in design.horizons if start + h <= len(returns)):
                methods = {"Simulated": paths[h][column], "Root of time": tomorrow * h**0.5}
                if book == "equal":
                    methods["Static"] = exact.loc[h]
                realized = (returns.to_numpy()[start : start + h] @ weights).sum()
                year = returns.index[start].year
                rows += [(book, h, name, year, realized, *risks) for name, risks in methods.items()]
    return pd.DataFrame(rows, columns=["book", "horizon", "method", "year", "realized", *RISKS])


def next_period(returns, design):
    """The 1% VaR and ES of one period, for equal weights that are restored at each fit."""
    warnings.simplefilter("ignore")
    result = alp.walk_forward(
        returns,
        lambda past: dict.fromkeys(past.columns, 1 / past.shape[1]),
        window=design.window,
        expanding=True,
        rebalance=SPANS_A_FIT * design.horizons[0],
        progress=False,
    )
    frames = [
        result.risk_forecasts(0.01, calibrate=calibrate, progress=False).assign(method=method)
        for method, calibrate in (("Uncalibrated", False), ("Calibrated", True))
    ]
    return pd.concat([frame.assign(year=frame.index.year) for frame in frames], ignore_index=True)


def figures(frame, alpha=ALPHA):
    """With 90% intervals from resampling calendar years, since the panels share their crises."""
    broken = frame.realized < -frame.value_at_risk
    ratios = (-frame.realized / frame.expected_shortfall).where(broken, 0)
    parts = pd.DataFrame({"spans": 1, "broken": broken, "ratios": ratios})
    years = parts.groupby(frame.year).sum().to_numpy(float)
    drawn = years[np.random.default_rng(0).integers(len(years), size=(2000, len(years)))].sum(1)
    drawn = drawn[drawn[:, 1] > 0] if broken.any() else np.full((1, 3), np.nan)
    rates = np.quantile(100 * drawn[:, 1] / drawn[:, 0], [0.05, 0.95])
    losses = np.quantile(drawn[:, 2] / drawn[:, 1], [0.05, 0.95])
    score = alp.backtest.joint_score(frame.realized, *frame[RISKS].to_numpy().T, alpha)
    return pd.Series(
        {
            "spans": len(frame),
            "beyond VaR, %": 100 * broken.mean(),
            "from": rates[0],
            "to": rates[1],
            "loss over ES": ratios[broken].mean(),
            "from ": losses[0],
            "to ": losses[1],
            "score": score,
        }
    )


def main(folder, *options):
    warnings.simplefilter("ignore", alp.DataWarning)
    design = WEEKLY if "weekly" in options else DAILY
    if "development" in options:
        panels = filter_defaults.panels(folder)
        design = design._replace(paths=2000)
    else:
        panels = {name: p for name, p in league.panels(folder).items() if name in league.FIVE}
    if "weekly" in options:
        panels = {name: (1 + p).resample("W").prod() - 1 for name, p in panels.items()}
    results = Parallel(-1)(delayed(forecasts)(panel, design) for panel in panels.values())
    frame = pd.concat(dict(zip(panels, results, strict=True)), names=["panel"]).reset_index()
    shortest = frame[(frame.book == "equal") & (frame.horizon == design.horizons[0])]
    tables = {
        "Pooled": frame.groupby(["book", "horizon", "method"]).apply(figures),
        "Equal weights, shortest horizon": shortest.groupby(["method", "panel"]).apply(figures),
        "The same, without 2020": shortest[shortest.year != 2020].groupby("method").apply(figures),
    }
    if "weekly" in options:
        ahead = pd.concat([next_period(p, design) for p in panels.values()], ignore_index=True)
        tables["One week, at 1%"] = ahead.groupby("method").apply(figures, 0.01)
    for title, table in tables.items():
        print(f"\n{title}\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
