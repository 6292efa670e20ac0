"""The usual rivals: their rows in the league, and checks of them. See docs/benchmarks.md.

python -m benchmarks.rules league FOLDER [PANEL ...]
python -m benchmarks.rules targets FOLDER
python -m benchmarks.rules peer FOLDER
"""

import sys
import warnings

import numpy as np
import pandas as pd
from pypfopt import HRPOpt

import alportfolio as alp
from benchmarks import data, league, rivals

RIVALS = {
    "Equal weights": alp.EqualWeight(),
    "Inverse volatility": alp.InverseVolatility(),
    "Greatest diversification": alp.MaxDiversification(),
    "Hierarchical risk parity": alp.HierarchicalRiskParity(),
}


def remembered_forecast():
    """Only the forecast is kept, since hundreds of whole fits would fill the memory."""
    return league.remembered(lambda past: alp.FilteredLaplace.fit(past).forecast(21))


def play(returns):
    """As the league's long-only book, with its baseline and the Strategy to compare with."""
    starts = range(rivals.WINDOW, len(returns), 21)
    covariances = rivals.sample_covariances(returns.to_numpy(), starts)
    models = (alp.Gaussian(np.zeros(len(cov)), cov) for cov in covariances)
    least = (alp.optimize(model, alp.MinRisk(alp.Volatility())) for model in models)
    runs = {"Gaussian": league.walk(returns, lambda past: next(least))}
    fit = remembered_forecast()
    for name, objective in {"Strategy": alp.MinRisk(), **RIVALS}.items():
        runs[name] = league.walk(returns, alp.Strategy(objective, fit=fit))
    runs = {("long-only", name): run for name, run in runs.items()}
    figures = pd.DataFrame({key: run.summary() for key, run in runs.items()}).T
    return pd.DataFrame({key: run.returns for key, run in runs.items()}), figures


def standings(played):
    table = league.standings(played, "long-only")
    for rival in RIVALS:
        pairs = [returns["long-only"][["Strategy", rival]] for returns, _ in played.values()]
        table.loc[rival, "90%"] = league.interval(pairs)
    return table.round(4).to_string(na_rep="")


def rows(folder, *names):
    chosen = {k: v for k, v in league.panels(folder).items() if not names or k.split()[0] in names}
    five = [name for name in league.FIVE if name in chosen]
    for group in [five] * bool(five) + [[name] for name in chosen if name not in five]:
        played = {name: play(chosen[name]) for name in group}
        print(f"\n{', '.join(group)}\n{standings(played)}", flush=True)


def targets(folder):
    """Realised risk over its limit, for rules that may borrow so that the limit always binds."""
    ratios = {}
    for name in ("20 stocks", "9 currencies", "8 funds"):
        returns = league.panels(folder)[name]
        fit = remembered_forecast()
        size = 0.5 * returns.iloc[: rivals.WINDOW].mean(axis=1).std()
        for rule in (alp.RiskParity(alp.Volatility()), alp.HierarchicalRiskParity()):
            for risk, limit in ((alp.Volatility(), size), (alp.ES(), 2 * size)):
                limits = [alp.RiskLimit(risk, limit), alp.Bounds({"cash": None})]
                for calibrate in (True, False):
                    strategy = alp.Strategy(rule, limits, fit=fit, cash=0, calibrate=calibrate)
                    gains = league.walk(returns, strategy).returns.to_numpy()
                    realised = gains.std() if risk == alp.Volatility() else league.shortfall(gains)
                    key = type(rule).__name__, str(risk), f"calibrate={calibrate}"
                    ratios.setdefault(name, {})[key] = realised / limit
    print(pd.DataFrame(ratios).round(2).to_string())


def peer(folder):
    """The largest difference from PyPortfolioOpt's hierarchical weights, on each panel."""
    for name, returns in data.panels(folder):
        table = returns.iloc[-1500:]
        table = table.loc[:, table.notna().mean() > 0.6].dropna()
        model = alp.Gaussian(table.mean(), table.cov())
        gaps = []
        for linkage in ("single", "complete", "average", "ward"):
            ours = alp.optimize(model, alp.HierarchicalRiskParity(linkage=linkage)).weights
            gaps.append((ours - pd.Series(HRPOpt(table).optimize(linkage))).abs().max())
        print(f"{name}: {len(table)} rows, {table.shape[1]} assets, {max(gaps):.1e}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"league": rows, "targets": targets, "peer": peer}[sys.argv[1]](*sys.argv[2:])
