"""Every model, objective and kind of constraint, as a multiple of the model's plain least-ES solve.

    python -m benchmarks.grid DATA --assets 352 --models historical --limits turnover leverage

Times are processor times, on the last 2,520 days of the large stocks. The whole grid is long.
"""

import argparse
import itertools
import multiprocessing
import time
import warnings

import pandas as pd
from threadpoolctl import threadpool_limits

import alportfolio as alp
from benchmarks import data

MODELS = {
    "gaussian": alp.Gaussian.fit,
    "laplace": alp.AsymmetricLaplace.fit,
    "student": alp.MultivariateT.fit,
    "mixture": alp.LaplaceMixture.fit,
    "filtered": lambda returns: alp.FilteredLaplace.fit(returns).forecast(),
    "historical": alp.Historical.fit,
}
OBJECTIVES = {
    "es": alp.MinRisk(),
    "volatility": alp.MinRisk(alp.Volatility()),
    "mean": alp.MaxReturn(),
    "ratio": alp.MaxRatio(alp.ES()),
    "utility": alp.MaxUtility(5),
}
# From equal weights and the least ES, to the arguments of `optimize`.
LIMITS = {
    "none": lambda even, least: {},
    "bounds": lambda even, least: _under(alp.Bounds(upper=0.03)),
    "group": lambda even, least: _under(alp.Group(even.index[::5], lower=0.4)),
    "turnover": lambda even, least: _under(alp.Turnover(even, 0.3)),
    "idle": lambda even, least: _under(alp.Leverage(1)),
    "leverage": lambda even, least: _under(alp.Bounds(None), alp.Leverage(1.6)),
    "tracking": lambda even, least: _under(alp.TrackingError(even, 0.002)),
    "es": lambda even, least: _under(alp.RiskLimit(alp.ES(), 1.2 * least)),
    "costs": lambda even, least: {"costs": alp.TradingCosts(even, 0.001, periods=21)},
    "infeasible-bounds": lambda even, least: _under(alp.Bounds(upper=0.5 / len(even))),
    "infeasible-es": lambda even, least: _under(alp.RiskLimit(alp.ES(), 0.9 * least)),
    "infeasible-turnover": lambda even, least: _under(
        alp.Turnover(even, 0.1), alp.RiskLimit(alp.ES(), 1.05 * least)
    ),
    "infeasible-tracking": lambda even, least: _under(
        alp.TrackingError(even, 0.001), alp.RiskLimit(alp.ES(), 1.05 * least)
    ),
}


def _under(*constraints):
    return {"constraints": constraints}


def timed(model, objective, options):
    """The least time of up to five calls, and the solver or the error."""
    times = []
    while len(times) < 5 and sum(times) < 0.3:
        start = time.process_time()
        try:
            outcome = alp.optimize(model, objective, **options).solution.solver
        except alp.AlportfolioError as error:
            outcome = type(error).__name__
        times.append(time.process_time() - start)
    return min(times), outcome


def capped(seconds, *cell):
    """In a process of its own, since a solver cannot be interrupted."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(timed, cell).get(seconds)
        except multiprocessing.TimeoutError:
            return float("nan"), f"over {seconds:g} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", help="the folder of price files")
    parser.add_argument("--assets", nargs="+", type=int, default=[100, 352])
    for name, table in (("models", MODELS), ("objectives", OBJECTIVES), ("limits", LIMITS)):
        parser.add_argument(f"--{name}", nargs="+", choices=list(table), default=list(table))
    parser.add_argument("--cap", type=float, default=30, help="seconds on the clock for a cell")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", alp.DataWarning)
    returns = data.large_stocks(asked.data).iloc[-2520:]
    alp.optimize(alp.Gaussian.fit(returns.iloc[:, :5]), solver="CLARABEL")  # Loads the solvers.
    threadpool_limits(1)
    print(f"assets {'model':10} {'objective':10} {'limits':19} seconds   ratio outcome")
    for size, name in itertools.product(asked.assets, asked.models):
        model = MODELS[name](returns.iloc[:, :size])
        even = pd.Series(1 / len(model.assets), model.assets)
        least = alp.optimize(model).expected_shortfall()
        plain, _ = timed(model, OBJECTIVES["es"], {})
        for goal, kind in itertools.product(asked.objectives, asked.limits):
            seconds, outcome = capped(asked.cap, model, OBJECTIVES[goal], LIMITS[kind](even, least))
            cell = f"{len(even):6} {name:10} {goal:10} {kind:19}"
            print(f"{cell} {seconds:7.3f} {seconds / plain:7.1f} {outcome}", flush=True)


if __name__ == "__main__":
    main()
