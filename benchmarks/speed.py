"""Time alportfolio beside its peers, in one run on the same data.

python -m benchmarks.speed [FOLDER] [--only WORD]

Each line gives median times, their ratio, and the peak of memory that Python and NumPy
allocate (a solver's own memory is not seen). Our times include the fit.
"""

import argparse
import compileall
import importlib
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import alportfolio as alp
from benchmarks import data, peers, real_work
from benchmarks.timing import batch, medians, megabytes, race


def fits(panels):
    returns = panels[-1]
    target = alp.AsymmetricLaplace.fit(returns).estimation.loglik
    rivals = {
        "numpy.cov": partial(np.cov, returns.to_numpy(), rowvar=False),
        "plain EM": partial(peers.plain_em, returns.to_numpy(), target),
    }
    race(f"EM fit, {returns.shape[1]} assets", partial(alp.AsymmetricLaplace.fit, returns), rivals)


def least_shortfall(returns, fit):
    return alp.optimize(fit(returns)).weights


def shortfall(panels):
    for returns in panels:
        rivals = {name: partial(solve, returns) for name, solve in peers.LEAST_CVAR.items()}
        ours = partial(least_shortfall, returns, alp.AsymmetricLaplace.fit)
        race(f"Least 5% ES, {returns.shape[1]} assets", ours, rivals)


def mixture(panels):
    returns = panels[0]
    rivals = {name: partial(solve, returns) for name, solve in peers.LEAST_CVAR.items()}
    ours = partial(least_shortfall, returns, alp.LaplaceMixture.fit)
    race(f"Least 5% ES under a mixture, {returns.shape[1]} assets", ours, rivals)


def historical(panels):
    for returns in panels:
        rivals = {name: partial(solve, returns) for name, solve in peers.LEAST_CVAR.items()}
        ours = partial(least_shortfall, returns, alp.Historical.fit)
        race(f"Least historical 5% CVaR, {returns.shape[1]} assets", ours, rivals)
        risks = [
            alp.Portfolio(alp.Historical.fit(returns), weights).expected_shortfall()
            for weights in (ours(), peers.skfolio_cvar(returns))
        ]
        print(f"    our CVaR is {risks[0]:.10f}; skfolio's is {risks[1]:.10f}")


def frontier(returns, fit, risk, constraints=()):
    return alp.efficient_frontier(fit(returns), risk, constraints).weights


def volatility_frontiers(panels):
    for returns in panels:
        rivals = {
            "cvxcla": partial(peers.critical_line, returns),
            "skfolio": partial(peers.skfolio_frontier, returns, "VARIANCE"),
        }
        ours = partial(frontier, returns, alp.Gaussian.fit, alp.Volatility())
        race(f"Gaussian volatility frontier, {returns.shape[1]} assets", ours, rivals)


def grouped_frontier(panels):
    returns = panels[0]
    groups = [alp.Group(returns.columns[first::5], 0.1, 0.3) for first in range(5)]
    ours = partial(
        frontier, returns, partial(alp.AsymmetricLaplace.fit, free_location=True), alp.ES(), groups
    )
    rival = {"skfolio's variance frontier": partial(peers.skfolio_frontier, returns, "VARIANCE")}
    race(f"ES frontier, free location and five groups, {returns.shape[1]} assets", ours, rival)


def shortfall_frontier(panels):
    returns = panels[0]
    ours = partial(frontier, returns, alp.Historical.fit, alp.ES())
    own, theirs = medians(ours, partial(peers.skfolio_frontier, returns, "CVAR"))
    parametric = partial(frontier, returns, alp.AsymmetricLaplace.fit, alp.ES())
    print(f"skfolio's CVaR frontier, {returns.shape[1]} assets: {theirs:,.1f} s")
    for name, work, seconds in (
        ("historical", ours, own),
        ("Laplace", parametric, np.median(batch(parametric))),
    ):
        print(
            f"    our {name} one {seconds * 1e3:,.1f} ms, {megabytes(work):,.1f} MB: "
            f"{theirs / seconds:,.0f} times faster"
        )


def garch(panels):
    from arch import arch_model

    for name, series in (
        ("equal weights", 100 * panels[0].mean(axis=1)),
        ("first asset", 100 * panels[0].iloc[:, 0]),
    ):
        for law, dist in ((alp.laws.Normal, "normal"), (alp.laws.GED, "ged")):
            rival = {"arch": partial(arch_model(series, dist=dist).fit, disp="off")}
            race(f"GARCH(1,1), {dist}, {name}", partial(alp.Garch(law).fit, series), rival)


def univariate(panels):
    from scipy import stats

    for unit, factor in (("fractions", 1), ("percent", 100)):
        x = factor * panels[0].mean(axis=1).to_numpy()
        race(
            f"APD fit, {unit}",
            partial(alp.laws.APD.fit, x),
            {"gennorm.fit": partial(stats.gennorm.fit, x)},
        )
        race(
            f"GTL fit, {unit}",
            partial(alp.laws.GTL.fit, x),
            {"tukeylambda.fit": partial(stats.tukeylambda.fit, x)},
        )
        loglik = stats.tukeylambda.logpdf(x, *stats.tukeylambda.fit(x)).sum()
        print(
            f"    log-likelihood {alp.laws.GTL.fit(x).estimation.loglik:.1f}; SciPy's {loglik:.1f}"
        )
        race(
            f"tail_risk, {unit}",
            partial(alp.tail_risk, x),
            {"genhyperbolic.fit": partial(stats.genhyperbolic.fit, x)},
        )


def imports(_):
    compileall.compile_dir(Path(alp.__file__).parent, quiet=1)  # As pip has done for the peer.

    def load(module):
        return partial(subprocess.run, [sys.executable, "-c", f"import {module}"], check=True)

    own, theirs = medians(load("alportfolio"), load("skfolio.optimization"))
    print(
        f"Import: {own * 1e3:,.0f} ms\n    skfolio.optimization: {theirs * 1e3:,.0f} ms; we are "
        f"{theirs / own:.1f} times faster"
    )


def simulated(n, days):
    rng = np.random.default_rng(0)
    loadings = rng.normal([1, 0, 0], 0.35, (n, 3)) / 100
    scale = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.03, n) ** 2)
    return alp.AsymmetricLaplace(rng.normal(5e-4, 3e-4, n), scale).sample(days, seed=1)


def scaling(_):
    short, long = medians(
        *(partial(alp.AsymmetricLaplace.fit, simulated(100, days)) for days in (2520, 25_200))
    )
    print(f"Ten times the days, 100 simulated assets: {long / short:.1f} times the time")
    returns = simulated(2000, 10_000)
    peak = megabytes(partial(alp.AsymmetricLaplace.fit, returns)) * 1e6 / returns.to_numpy().nbytes
    start = time.perf_counter()
    model = alp.AsymmetricLaplace.fit(returns)
    fitted = time.perf_counter()
    points = len(alp.efficient_frontier(model))
    print(
        f"2,000 assets on 10,000 days: fit in {fitted - start:.1f} s with {peak:.2f} times the "
        "input's "
        f"memory; {points} frontier points in {time.perf_counter() - fitted:.1f} s"
    )


RACES = [
    fits,
    shortfall,
    mixture,
    historical,
    volatility_frontiers,
    grouped_frontier,
    garch,
    univariate,
    imports,
    scaling,
    real_work.mandates,
    real_work.turnover_frontier,
    real_work.few_assets,
    real_work.longer_walks,
    shortfall_frontier,
]
# These take the folder.
ON_FILES = [real_work.gaps, real_work.reading, real_work.strategy, real_work.report]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", help="holds us_large*; the stock sample is used without it"
    )
    parser.add_argument("--only", nargs="+", choices=[run.__name__ for run in RACES + ON_FILES])
    arguments = parser.parse_args()
    for peer in ("skfolio.optimization", "riskfolio", "pypfopt", "cvxcla"):
        importlib.import_module(peer)  # Not inside their timed runs.
    warnings.simplefilter("ignore")
    if arguments.folder:
        stocks = data.large_stocks(arguments.folder).iloc[-2520:]
        panels = [stocks.iloc[:, :100], stocks]
    else:
        panels = [alp.to_returns(alp.load_sample("stocks")).iloc[-2520:]]
    for run in RACES:
        if run.__name__ in (arguments.only or [run.__name__]):
            run(panels)
    for run in ON_FILES if arguments.folder else ():
        if run.__name__ in (arguments.only or [run.__name__]):
            run(arguments.folder)


if __name__ == "__main__":
    main()
