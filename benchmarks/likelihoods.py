"""Check that no univariate fit falls below a law it nests, or below the true parameters.

python -m benchmarks.likelihoods [SAMPLES]
"""

import sys

import numpy as np
from joblib import Parallel, delayed

import alportfolio as alp
from alportfolio import laws

TOLERANCE = 1e-3
SYMMETRIC_LAPLACE = (laws.Laplace, {"kappa": 1})
NESTED = {
    laws.APD: [laws.GED, laws.Laplace, laws.Normal, (laws.APD, {"lam": 2})],
    laws.GTL: [(laws.GTL, {"delta": 0}), (laws.GTL, {"alpha": 0, "delta": 0})],
    laws.MAEPD: [laws.APD],
    laws.GaussLaplaceMixture: [
        laws.Normal,
        SYMMETRIC_LAPLACE,
        (laws.GaussLaplaceMixture, {"shift": 0}),
    ],
    laws.GaussLaplaceSum: [laws.Normal, laws.Laplace, (laws.GaussLaplaceSum, {"kappa": 1})],
    laws.GED: [laws.Normal, SYMMETRIC_LAPLACE],
    laws.SEP: [laws.GED, laws.APD],
    laws.Hyperbolic: [laws.Normal, laws.Laplace, (laws.Hyperbolic, {"q": 0})],
    laws.Laplace: [SYMMETRIC_LAPLACE],
    laws.Normal: [(laws.Normal, {"loc": 0})],
    laws.StudentT: [laws.Normal],
    laws.SkewT: [laws.StudentT],
    laws.NIG: [laws.Normal, (laws.NIG, {"b": 0})],
}
RANGES = {
    laws.APD: [(0.1, 0.9), (0.6, 4)],
    laws.GTL: [(-0.4, 0.3), (-0.15, 0.15)],
    laws.MAEPD: [(0.8, 3), (0.8, 3), (0.2, 0.8), (0, 2), (0.6, 4)],
    laws.GaussLaplaceMixture: [(0, 1), (-2, 2)],
    laws.GaussLaplaceSum: [(0, 1), (0.5, 2)],
    laws.GED: [(0.6, 4)],
    laws.SEP: [(0.6, 4), (0.5, 2)],
    laws.Hyperbolic: [(0.1, 0.98), (-0.7, 0.7)],
    laws.Laplace: [(0.4, 2.5)],
    laws.Normal: [],
    laws.StudentT: [(1.5, 30)],
    laws.SkewT: [(1.5, 30), (0.5, 2)],
    laws.NIG: [(0.2, 10), (-0.7, 0.7)],
}


def shortfalls(family, x, truth=None):
    """By how much each rival's likelihood exceeds the fit's."""
    rivals = {"the truth": truth.logpdf(x).sum()} if truth else {}
    for nested in NESTED[family]:
        rival, fixed = nested if isinstance(nested, tuple) else (nested, {})
        rivals[f"{rival.__name__} {fixed}"] = rival.fit(x, fixed=fixed).logpdf(x).sum()
    loglik = family.fit(x).logpdf(x).sum()
    return {name: value - loglik for name, value in rivals.items()}


def simulated(family, seed):
    rng = np.random.default_rng(seed)
    shapes = [rng.uniform(*limits) for limits in RANGES[family]]
    if family in (laws.Hyperbolic, laws.NIG):
        shapes[1] *= shapes[0]
    scale = 10 ** rng.uniform(-3, 2)
    truth = family(*shapes, loc=scale * rng.normal(), scale=scale)
    return shortfalls(family, truth.sample(rng.choice([250, 1000, 2520]), seed=rng), truth)


def main(samples=200):
    returns = alp.to_returns(alp.load_sample("stocks"))
    failures = 0
    for family in NESTED:
        jobs = {f"seed {seed}": delayed(simulated)(family, seed) for seed in range(samples)}
        for asset, series in returns.items():
            jobs[asset] = delayed(shortfalls)(family, series)
            jobs[f"{asset}, last 2,520"] = delayed(shortfalls)(family, series.iloc[-2520:])
        results = dict(zip(jobs, Parallel(-1)(jobs.values()), strict=True))
        worst = max(max(gaps.values()) for gaps in results.values())
        print(f"{family.__name__:20} {len(jobs)} samples, largest shortfall {worst:.1e}")
        for case, gaps in results.items():
            for rival, gap in gaps.items():
                if gap > TOLERANCE:
                    failures += 1
                    print(f"  {case}: {gap:.4f} below {rival}")
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
