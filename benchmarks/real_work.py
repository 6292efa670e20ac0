"""The races of benchmarks.speed on real mandates, ragged data, files and reports."""

import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import alportfolio as alp
from benchmarks import data
from benchmarks.timing import medians, race

RELEASE = "0c1d0dd"


def real_mandates(returns):
    """By name: our solve, and the options of skfolio's nearest variance problem."""
    from skfolio.optimization import ObjectiveFunction

    model = alp.AsymmetricLaplace.fit(returns)
    n = returns.shape[1]
    equal = np.full(n, 1 / n)
    error = 0.04 / 252**0.5
    solve = partial(alp.optimize, model)
    held = {"previous_weights": equal}
    greatest = {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN}
    costs = {"objective_function": ObjectiveFunction.MAXIMIZE_UTILITY, "risk_aversion": 100}
    return {
        "costs": (
            partial(solve, costs=alp.TradingCosts(equal, 0.001, periods=21)),
            held | costs | {"transaction_costs": 0.001 / 21},
        ),
        "a turnover limit": (
            partial(solve, constraints=[alp.Turnover(equal, 0.5)]),
            turnover_of(equal),
        ),
        "inertia": (
            partial(solve, inertia=alp.Inertia(equal)),
            held | costs | {"transaction_costs": 1e-3},
        ),
        "130/30": (
            partial(solve, constraints=[alp.Bounds(lower=None), alp.Leverage(1.6)]),
            {"min_weights": -1, "max_short": 0.3},
        ),
        "tracking error": (
            partial(solve, constraints=[alp.TrackingError(equal, error)]),
            {"add_constraints": tracking(returns, equal, error)},
        ),
        "cash and an ES limit": (
            partial(
                alp.optimize, model.with_cash(0), alp.MaxReturn(), [alp.RiskLimit(alp.ES(), 0.01)]
            ),
            greatest | {"budget": None, "max_budget": 1, "max_standard_deviation": 0.0045},
        ),
    }


def turnover_of(equal):
    import cvxpy

    # skfolio's own max_turnover limits each asset, not their sum.
    return {"add_constraints": lambda w: cvxpy.norm1(w - equal) <= 0.5}


def tracking(returns, benchmark, limit):
    import cvxpy

    # With a factor of the covariance, which is quicker than skfolio's own row for each day.
    root = 100 * np.linalg.cholesky(returns.cov()).T
    return lambda w: cvxpy.norm(root @ (w - benchmark)) <= 100 * limit


def skfolio_solve(returns, options):
    """With the moments estimated beforehand, so that only the solve is timed."""
    from skfolio.optimization import MeanRisk
    from skfolio.prior import BasePrior, EmpiricalPrior

    moments = EmpiricalPrior().fit(returns).return_distribution_

    class Known(BasePrior):
        def __init__(self):
            pass

        def fit(self, X, y=None):
            self.return_distribution_ = moments
            return self

    return lambda: MeanRisk(prior_estimator=Known(), **options).fit(returns)


def mandates(panels):
    for returns in panels:
        for name, (ours, options) in real_mandates(returns).items():
            title = f"With {name}, {returns.shape[1]} assets, by {ours().solution.solver}"
            race(title, ours, {"skfolio": skfolio_solve(returns, options)})


def turnover_frontier(panels):
    returns = panels[-1]
    model = alp.AsymmetricLaplace.fit(returns)
    equal = np.full(returns.shape[1], 1 / returns.shape[1])
    ours = partial(alp.efficient_frontier, model, alp.ES(), [alp.Turnover(equal, 0.5)], points=20)
    rival = {"one skfolio solve": skfolio_solve(returns, turnover_of(equal))}
    race(f"20-point frontier with a turnover limit, {len(equal)} assets", ours, rival)


def few_assets(panels):
    model = alp.AsymmetricLaplace.fit(panels[0])
    for limit in (1, 30):
        start = time.perf_counter()
        best = alp.optimize(model, constraints=[alp.MaxAssets(10, time_limit=limit)])
        print(
            f"MaxAssets(10), time_limit={limit}: ES {best.expected_shortfall():.9f} and a gap of "
            f"{best.solution.gap:.2%}, in {time.perf_counter() - start:.1f} s"
        )


def longer_walks(panels):
    returns = panels[0].iloc[:, :20]
    rows = np.random.default_rng(0).integers(len(returns), size=504 + 5040)
    table = pd.DataFrame(returns.to_numpy()[rows])
    walk = partial(alp.walk_forward, strategy=alp.Strategy(), window=504, rebalance=21)
    short, long = medians(partial(walk, table.iloc[:1008]), partial(walk, table))
    print(f"Ten times the windows of a Strategy: {long / short:.1f} times the time")


def gaps(folder):
    ragged = alp.to_returns(data.prices(folder, "us_large")).iloc[-2520:]
    ragged = ragged.loc[:, ragged.count() > 600]
    complete = alp.AsymmetricLaplace.fit(ragged).sample(len(ragged), seed=0).set_axis(ragged.index)
    fit = alp.AsymmetricLaplace.fit
    missing = ragged.isna().mean(axis=None)
    steps = fit(ragged).estimation.iterations
    title = f"EM on {ragged.shape[1]} stocks, {missing:.1%} missing, {steps} steps"
    race(title, partial(fit, ragged), {"a complete panel": partial(fit, complete)})


def reading(folder):
    wide = next(Path(folder).rglob("us_large*"))
    rival = partial(pd.read_csv, wide, index_col=0, parse_dates=True)
    race("Reading us_large", partial(alp.read_prices, wide), {"pandas": rival})
    with tempfile.TemporaryDirectory() as scratch:
        long = Path(scratch, "long.csv")
        rival().rename_axis(index="Date", columns="Ticker").stack().dropna().rename("Close").to_csv(
            long
        )

        def pivoted():
            return pd.read_csv(long, parse_dates=["Date"]).pivot(index="Date", columns="Ticker")

        race("The same as a long file", partial(alp.read_prices, long), {"pandas": pivoted})


def strategy(folder):
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.moments import RegimeAdjustedEWCovariance
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    returns = data.large_stocks(folder).iloc[-5040:, :100]
    prior = EmpiricalPrior(covariance_estimator=RegimeAdjustedEWCovariance(40, 250))
    rival = MeanRisk(prior_estimator=prior, transaction_costs=0.001 / 21)
    for expanding in (True, False):
        ours = partial(
            alp.walk_forward,
            returns,
            alp.Strategy(),
            window=504,
            expanding=expanding,
            rebalance=21,
            cost=0.001,
        )
        windows = WalkForward(test_size=21, train_size=504, expand_train=expanding)
        own, theirs = map(_seconds, (ours, partial(cross_val_predict, rival, returns, cv=windows)))
        print(
            f"Strategy, 100 assets, 20 years, expanding={expanding}: {own:.1f} s; skfolio "
            f"{theirs:.1f} s: {theirs / own:.1f} times faster"
        )


def _seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def report(folder):
    """Against the first release, taken from the clone's history. The times are the processor's."""
    root = Path(alp.__file__).parents[1]
    with tempfile.TemporaryDirectory() as scratch:
        prices = Path(scratch, "prices.csv")
        data.prices(folder, "us_large").dropna(axis=1).iloc[:, :64].to_csv(prices)
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=root, capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], cwd=scratch, input=archive.stdout, check=True)
        times = []
        for code in (root, scratch):
            command = [
                sys.executable,
                "-m",
                "alportfolio",
                "report",
                prices,
                "-o",
                Path(scratch, "r.html"),
            ]
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run(command, cwd=code, capture_output=True, check=True)
            times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    print(
        f"The report, 64 stocks, 21 years: {times[0]:.1f} s; commit {RELEASE} {times[1]:.1f} s: "
        f"{times[1] / times[0]:.1f} times faster"
    )
