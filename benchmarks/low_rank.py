"""Least ES on a factor risk model, beside cvxpy and Clarabel on the same factor form.

    python -m benchmarks.low_rank [assets ...]

The mandate has bounds, sectors and costs. Both sides start from the vendor's three tables. Each
runs in a process of its own, so the peak memory includes the interpreter and its imports.
"""

import multiprocessing
import resource
import sys
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

import alportfolio as alp

FACTORS = 50
SECTORS = 10
SECTOR_LIMITS = 0.05, 0.12
ALPHA = 0.05
RATE = 0.001
PERIODS = 21


class Universe(NamedTuple):
    loadings: pd.DataFrame
    factor_cov: pd.DataFrame
    specific: pd.Series
    mean: pd.Series
    sectors: pd.Series
    current: pd.Series

    @property
    def cap(self):
        return 10 / len(self.mean)


def universe(count, factors=FACTORS, seed=0):
    """Made-up daily figures: a market, the sectors and styles, all somewhat correlated."""
    rng = np.random.default_rng(seed)
    assets = [f"S{number}" for number in range(count)]
    sectors = rng.integers(SECTORS, size=count)
    styles = factors - SECTORS - 1
    columns = [
        rng.normal(1, 0.3, count),
        np.eye(SECTORS)[sectors],
        rng.normal(size=(count, styles)),
    ]
    sizes = np.array([0.01, *[0.005] * SECTORS, *[0.0015] * styles])
    correlations = np.corrcoef(rng.normal(size=(factors, 3 * factors)))
    names = [f"F{number}" for number in range(factors)]
    return Universe(
        loadings=pd.DataFrame(np.column_stack(columns), assets, names),
        factor_cov=pd.DataFrame(correlations * np.outer(sizes, sizes), names, names),
        specific=pd.Series(rng.uniform(0.01, 0.03, count) ** 2, assets),
        mean=pd.Series(rng.normal(4e-4, 2e-4, count), assets),
        sectors=pd.Series(sectors, assets),
        current=pd.Series(rng.dirichlet(np.ones(count)), assets),
    )


def ours(given):
    model = alp.AsymmetricLaplace.from_factors(*given[:3], mean=given.mean)
    limits = [alp.Bounds(upper=given.cap), *alp.Group.each(given.sectors, *SECTOR_LIMITS)]
    costs = alp.TradingCosts(given.current, RATE, periods=PERIODS)
    best = alp.optimize(model, alp.MinRisk(alp.ES(ALPHA)), limits, costs=costs)
    return best.expected_shortfall(ALPHA)


def with_cvxpy(given):
    """In percent, which suits Clarabel's tolerances, and with the exposures as variables."""
    import cvxpy as cp

    weights = cp.Variable(len(given.mean))
    exposures = cp.Variable(len(given.factor_cov))
    common = 100 * np.linalg.cholesky(given.factor_cov).T @ exposures
    own = cp.multiply(100 * np.sqrt(given.specific.to_numpy()), weights)
    # The ES of a symmetric Laplace law, in volatilities.
    multiple = (1 - np.log(2 * ALPHA)) / np.sqrt(2)
    costs = RATE / PERIODS * cp.norm1(weights - given.current.to_numpy())
    gain = 100 * (given.mean.to_numpy() @ weights - costs)
    by_sector = pd.get_dummies(given.sectors, dtype=float).to_numpy().T @ weights
    limits = [
        exposures == given.loadings.to_numpy().T @ weights,
        cp.sum(weights) == 1,
        weights >= 0,
        weights <= given.cap,
        by_sector >= SECTOR_LIMITS[0],
        by_sector <= SECTOR_LIMITS[1],
    ]
    shortfall = multiple * cp.norm(cp.hstack([common, own])) - gain
    return cp.Problem(cp.Minimize(shortfall), limits).solve("CLARABEL") / 100


def measured(solve, count):
    """The least ES, the median processor time in seconds, and the process's peak in MiB."""
    given = universe(count)
    solve(universe(300))  # Lazy imports are not part of the time.
    times = []
    while len(times) < 3 or sum(times) < 1:
        start = time.process_time()
        shortfall = solve(given)
        times.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return shortfall, np.median(times), peak / (2**20 if sys.platform == "darwin" else 2**10)


def main(counts):
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for count in counts:
            own, theirs = (pool.apply(measured, (solve, count)) for solve in (ours, with_cvxpy))
            print(
                f"{count:,} assets, {FACTORS} factors: {own[1]:.3f} s, {own[2]:,.0f} MiB; "
                f"cvxpy and Clarabel {theirs[1]:.3f} s, {theirs[2]:,.0f} MiB: "
                f"{theirs[1] / own[1]:.1f} times faster. "
                f"Our ES over theirs, less 1: {own[0] / theirs[0] - 1:.1e}",
                flush=True,
            )


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [1000, 10_000])
