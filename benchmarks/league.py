"""Least-risk strategies out of sample, and their risk forecasts. See docs/benchmarks.md.

python -m benchmarks.league FOLDER [risk] [PANEL ...]

With `risk`, it runs only the Strategy and the forecasts of its risk.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import alportfolio as alp
from alportfolio.backtest.forecasts import calibrated
from benchmarks import data, rivals

BOOKS = {"long-only": [], "unbounded": [alp.Bounds(lower=None)]}
COVARIANCES = {
    "Gaussian": rivals.sample_covariances,
    "Ledoit-Wolf": rivals.ledoit_wolf_covariances,
    "Iterated EWMA": rivals.iterated_ewma_covariances,
    "skfolio regime": rivals.regime_adjusted_covariances,
}
PEERS = ["Ledoit-Wolf", "Least CVaR", "Iterated EWMA", "skfolio regime"]
# Each panel's floor on the annual mean, and its limit on the daily 5% ES.
MANDATES = {
    "20 stocks": (0.15, 0.01),
    "9 currencies": (0.0, 0.003),
    "8 funds": (0.06, 0.005),
    "100 stocks": (0.15, 0.01),
    "50 stocks": (0.15, 0.01),
}
FIVE = list(MANDATES)
ALPHAS = (0.01, 0.025)


def panels(folder):
    stocks = data.large_stocks(folder)
    found = {
        "352 stocks": stocks,
        "988 stocks": alp.to_returns(data.prices(folder, "nasdaq_global")),
        "100 stocks": stocks.iloc[:, :100],
        "50 stocks": stocks.iloc[:, 200:250],
        "20 stocks": alp.to_returns(alp.load_sample("stocks")),
        "9 currencies": alp.to_returns(alp.load_sample("currencies")),
        "8 funds": alp.to_returns(data.prices(folder, "etf_multiasset_8")),
    }
    return {name: returns.iloc[-3300:] for name, returns in found.items()}


def walk(returns, strategy, **options):
    options = {"expanding": True, "rebalance": 21, "cost": 0.001, "progress": False} | options
    return alp.walk_forward(returns, strategy, window=rivals.WINDOW, **options)


def remembered(fit):
    """The same fit serves every book and mandate."""
    models = {}

    def cached(past):
        key = past.index[-1], past.shape
        if key not in models:
            models[key] = fit(past)
        return models[key]

    return cached


def rival_runs(returns):
    starts = range(rivals.WINDOW, len(returns), 21)
    runs = {}
    for name, covariances in COVARIANCES.items():
        models = [
            alp.Gaussian(np.zeros(len(c)), c) for c in covariances(returns.to_numpy(), starts)
        ]
        for book, limits in BOOKS.items():
            weights = (alp.optimize(m, alp.MinRisk(alp.Volatility()), limits) for m in models)
            runs[book, name] = walk(returns, lambda past, chosen=weights: next(chosen))
    # With hundreds of free positions, some portfolio never lost in the window.
    for book in list(BOOKS)[: 1 + (returns.shape[1] <= 100)]:
        least = partial(rivals.least_historical_cvar, long_only=book == "long-only")
        runs[book, "Least CVaR"] = walk(returns, least)
    return runs


def by_record_alone(result, fit, alpha):
    """The calibrated forecasts as they would be without the holdings' own history."""
    days = [day._replace(own_variance=np.nan) for day in result._days_ahead(fit, 1, False)]
    rows = [
        (day.realized, day.law.value_at_risk(alpha), day.law.expected_shortfall(alpha))
        for day in calibrated(days)[:-1]
    ]
    columns = ["realized", "value_at_risk", "expected_shortfall"]
    return pd.DataFrame(rows, result.returns.index, columns)


def risk_forecasts(returns, result, fit, book):
    garch = rivals.garch_forecasts(returns, result, ALPHAS)
    forecasts = {}
    for alpha in ALPHAS:
        for method, calibrate in (("Uncalibrated", False), ("Calibrated", True)):
            own = result.risk_forecasts(alpha, calibrate=calibrate, fit=fit, progress=False)
            forecasts[book, method, alpha] = own
        forecasts[book, "Record alone", alpha] = by_record_alone(result, fit, alpha)
        for method in garch.columns.levels[0]:
            forecasts[book, method, alpha] = garch[method, alpha].assign(realized=own.realized)
    return forecasts


def play_risk(name, returns):
    """As `play`, but only the risk forecasts."""
    warnings.simplefilter("ignore")
    fit = remembered(alp.FilteredLaplace.fit)
    forecasts = {}
    for book, limits in BOOKS.items():
        result = walk(returns, alp.Strategy(constraints=limits, fit=fit))
        forecasts |= risk_forecasts(returns, result, fit, book)
    return None, None, forecasts


def play(name, returns):
    """By book and strategy, the daily returns and figures; and the risk forecasts by book."""
    warnings.simplefilter("ignore")
    runs = rival_runs(returns)
    fit = remembered(alp.FilteredLaplace.fit)
    forecasts = {}
    static = remembered(
        partial(alp.AsymmetricLaplace.fit, shrinkage="auto" if returns.shape[1] > 400 else None)
    )
    for book, limits in BOOKS.items():
        strategy = partial(alp.Strategy, constraints=limits)
        runs[book, "Static Laplace"] = walk(
            returns, strategy(fit=static, inertia=None), expanding=False
        )
        runs[book, "Without inertia"] = walk(returns, strategy(fit=fit, inertia=None))
        result = walk(returns, strategy(fit=fit))
        runs[book, "Strategy"] = result
        forecasts |= risk_forecasts(returns, result, fit, book)
    if name in MANDATES:
        floor, limit = MANDATES[name]
        gaussian = {"fit": alp.Gaussian.fit, "inertia": None}
        for book, mandate in {
            "floor": {"constraints": [alp.MinReturn(floor / 252)]},
            "limit": {
                "objective": alp.MaxReturn(),
                "constraints": [alp.RiskLimit(alp.ES(), limit)],
                "cash": 0,
            },
        }.items():
            run = partial(walk, returns, on_failure="hold")
            runs[book, "Gaussian"] = run(alp.Strategy(**mandate, **gaussian), expanding=False)
            runs[book, "Strategy"] = run(alp.Strategy(**mandate, fit=fit))
    figures = pd.DataFrame({key: run.summary() for key, run in runs.items()}).T
    return pd.DataFrame({key: run.returns for key, run in runs.items()}), figures, forecasts


def shortfall(x):
    return -np.sort(x, axis=0)[: len(x) // 20].mean(axis=0)


def interval(pairs):
    """90% for the ES of the first column over the second's, as a geometric mean of the panels.

    Calendar quarters are resampled, the same ones in each panel, since crises are shared.
    """
    quarters = [{k: g.to_numpy() for k, g in p.groupby(p.index.to_period("Q"))} for p in pairs]
    every = sorted(set().union(*quarters))
    rng = np.random.default_rng(0)
    ratios = []
    for _ in range(1000):
        drawn = [every[i] for i in rng.integers(len(every), size=len(every))]
        sizes = np.log([shortfall(np.vstack([q[k] for k in drawn if k in q])) for q in quarters])
        ratios.append(np.exp((sizes[:, 0] - sizes[:, 1]).mean()))
    return "{:.3f} to {:.3f}".format(*np.quantile(ratios, [0.05, 0.95]))


def standings(played, book):
    figures = pd.concat({name: p[1].loc[book] for name, p in played.items()}, axis=1)
    es = figures.xs("expected_shortfall", axis=1, level=1)
    table = pd.DataFrame({"ES": np.exp(np.log(es / es.loc["Gaussian"]).mean(axis=1))})
    for column in ("annual_turnover", "annual_return", "annual_sharpe"):
        table[column] = figures.xs(column, axis=1, level=1).mean(axis=1)
    table["Strategy over it"] = table.ES["Strategy"] / table.ES
    for rival in table.index.intersection(PEERS):
        table.loc[rival, "90%"] = interval(
            [p[0][book][["Strategy", rival]] for p in played.values()]
        )
    return table.join(es / es.loc["Gaussian"]) if len(played) > 1 else table


def risk_figures(forecasts):
    """Of the frames by alpha: percent of days beyond the 1% VaR; losses over ES; joint scores."""
    first, second = (forecasts[alpha] for alpha in ALPHAS)
    beyond = second[second.realized < -second.value_at_risk]
    figures = {
        "beyond 1%": 100 * (first.realized < -first.value_at_risk).mean(),
        "loss over ES": (-beyond.realized / beyond.expected_shortfall).mean(),
    }
    for alpha, f in forecasts.items():
        figures[f"score {alpha}"] = alp.backtest.joint_score(
            f.realized, f.value_at_risk, f.expected_shortfall, alpha
        )
    return figures


def risk_table(played):
    frames = {(name, *key): frame for name, p in played.items() for key, frame in p[2].items()}
    rows = {key[:3]: {a: frames[*key[:3], a] for a in ALPHAS} for key in frames}
    pooled = [key for key in rows if key[0] != "988 stocks"]
    for method in dict.fromkeys(key[2] for key in pooled):
        parts = [rows[key] for key in pooled if key[2] == method]
        rows["pooled", "both", method] = {
            a: pd.concat([part[a] for part in parts], ignore_index=True) for a in ALPHAS
        }
    return pd.DataFrame({key: risk_figures(value) for key, value in rows.items()}).T


def mandate_table(played):
    table = pd.concat({name: p[1].loc[["floor", "limit"]] for name, p in played.items()})
    limits = [MANDATES[name][1] if book == "limit" else np.nan for name, book, _ in table.index]
    shown = ["expected_shortfall", "annual_return", "annual_turnover", "failed_windows"]
    return table[shown].assign(es_over_limit=table.expected_shortfall / limits)


def main(folder, *words):
    names = set(words) - {"risk"}
    chosen = {k: v for k, v in panels(folder).items() if not names or k.split()[0] in names}
    job = play_risk if "risk" in words else play
    results = Parallel(-1)(delayed(job)(*pair) for pair in chosen.items())
    played = dict(zip(chosen, results, strict=True))
    if "risk" in words:
        print(risk_table(played).round(4).to_string())
        return
    five = {name: played[name] for name in FIVE if name in played}
    groups = [five] * bool(five) + [{k: v} for k, v in played.items() if k not in five]
    tables = {f"{', '.join(g)}: {book}": standings(g, book) for g in groups for book in BOOKS}
    tables["Risk forecasts of the Strategy's holdings"] = risk_table(played)
    if five:
        tables["Mandates"] = mandate_table(five)
    for title, table in tables.items():
        print(f"\n{title}\n{table.round(4).to_string(na_rep='')}")


if __name__ == "__main__":
    main(*sys.argv[1:])
