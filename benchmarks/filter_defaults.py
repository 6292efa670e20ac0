"""Compare settings of the Strategy on other panels and years than the league's.

python -m benchmarks.filter_defaults FOLDER [risk]

With `risk`, it gives the league's table of risk forecasts for these panels.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import alportfolio as alp
from benchmarks import data, league

FUNDS = ["BND", "DBC", "EEM", "EMB", "TIP", "VNQ", "XLE", "XLP", "XLU", "PFF"]


def without_skew(fit, past):
    model = fit(past)
    return replace(model, _dynamics=replace(model._dynamics, skew=0 * model._dynamics.skew))


def measure(returns):
    warnings.simplefilter("ignore")
    fit = league.remembered(alp.FilteredLaplace.fit)

    def fit_with(**options):
        return {"fit": league.remembered(partial(alp.FilteredLaplace.fit, **options))}

    settings = {
        "defaults": {},
        "inertia=0.035": {"inertia": 0.035},
        "inertia=0.14": {"inertia": 0.14},
        "periods=1": {"periods": 1},
        "shrinkage=None": fit_with(shrinkage=None),
        "half_life=252": fit_with(half_life=252),
        "one GARCH recursion": fit_with(reaction=0.04),
        "no skew": {"fit": partial(without_skew, fit)},
    }
    rows = {}
    usual = {}
    for book, limits in league.BOOKS.items():
        for name, options in settings.items():
            strategy = alp.Strategy(constraints=limits, **{"fit": fit} | options)
            result = league.walk(returns, strategy)
            held = usual.setdefault(book, result)
            row = np.log(result.summary()[["expected_shortfall", "annual_turnover"]])
            if book == "long-only" and (name == "defaults" or "fit" in options):
                # The holdings' own history would hide half of what a setting does.
                f = league.by_record_alone(held, strategy.fit, 0.025)
                row["score"] = alp.backtest.joint_score(
                    f.realized, f.value_at_risk, f.expected_shortfall, 0.025
                )
            rows[book, name] = row
    table = pd.DataFrame(rows).T
    return pd.concat(
        {book: table.loc[book] - table.loc[book, "defaults"] for book in league.BOOKS}, axis=1
    )


def panels(folder):
    stocks = data.large_stocks(folder)
    return {
        "100 other stocks": stocks.iloc[:, 100:200],
        "50 other stocks": stocks.iloc[:, 250:300],
        "20 other stocks": stocks.iloc[:, 330:350],
        "99 Nasdaq stocks": alp.to_returns(data.prices(folder, "nasdaq_global")).iloc[:, ::10],
        "10 other funds": alp.to_returns(data.prices(folder, "etf_btc_ragged"))[FUNDS].dropna(),
        # The years before those that the league tests.
        "early stocks": alp.to_returns(alp.load_sample("stocks")).iloc[:-2796],
        "early currencies": alp.to_returns(alp.load_sample("currencies")).iloc[:-2796],
    }


def main(folder, *options):
    warnings.simplefilter("ignore", alp.DataWarning)
    if "risk" in options:
        played = {k: league.play_risk(k, v.iloc[-3300:]) for k, v in panels(folder).items()}
        print(league.risk_table(played).round(4).to_string())
        return
    chosen = panels(folder).values()
    changes = sum(Parallel(-1)(delayed(measure)(panel) for panel in chosen)) / len(chosen)
    ratios = changes.columns.get_level_values(1) != "score"
    changes.loc[:, ratios] = np.exp(changes.loc[:, ratios])
    print("ES and turnover over the defaults'; the joint score less theirs, on their holdings")
    print(changes.dropna(axis=1, how="all").round(4).to_string(na_rep=""))


if __name__ == "__main__":
    main(*sys.argv[1:])
