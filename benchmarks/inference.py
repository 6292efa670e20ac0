"""How often the tests reject a true model, and how often 90% intervals hold the true parameter.

python -m benchmarks.inference [REPLICATIONS [WORD]]

With WORD, only the lines whose titles have it are run.
benchmarks/inference_cases.py has the harder cases and the real panels.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import alportfolio as alp

ROWS = 250
CLUSTERED_ROWS = 2520
# Far below the noise of a sample, and quicker than the default.
TOLERANCE = 1e-6
# With 19 simulated samples, a p-value of 5% is possible, and the level is exact.
TEST_SAMPLES = 19
ERROR_SAMPLES = 12
MEAN = np.array([5e-4, 2e-4, 8e-4])
COV = 1e-4 * np.array([[1.0, 0.5, 0.6], [0.5, 1.5, 0.4], [0.6, 0.4, 2.5]])
GAUSSIAN = alp.Gaussian(MEAN, COV)
LAPLACE = alp.AsymmetricLaplace(MEAN, COV)
SKEWED = alp.AsymmetricLaplace(MEAN - 0.002, COV, location=0.002)
STUDENT = alp.MultivariateT(MEAN, COV, df=6)
WILD = alp.AsymmetricLaplace(-4 * MEAN, 9 * COV + 2e-4)
MIXTURE = alp.LaplaceMixture([LAPLACE, WILD], [0.8, 0.2])
SWITCHING = alp.LaplaceMixture([LAPLACE, WILD], [0.8, 0.2], transition=[[0.98, 0.02], [0.08, 0.92]])
free_fit = partial(alp.AsymmetricLaplace.fit, free_location=True)


def draw(truth, rng):
    return truth.sample(ROWS, rng)


def long_draw(truth, rng):
    return truth.sample(CLUSTERED_ROWS, rng)


def with_gaps(truth, rng):
    """One asset is listed after a third of the rows."""
    returns = truth.sample(ROWS, rng)
    returns.iloc[: ROWS // 3, 0] = np.nan
    return returns


def clustered(truth, rng):
    """The truth's mean and covariance, under one volatility whose log has a half-life of 6.6."""
    logs = 0.5 * rng.standard_normal(CLUSTERED_ROWS)
    for row in range(1, CLUSTERED_ROWS):
        logs[row] = 0.9 * logs[row - 1] + (1 - 0.9**2) ** 0.5 * logs[row]
    sizes = np.exp((logs - 0.5**2 / 2) / 2)
    return (truth.sample(CLUSTERED_ROWS, rng) - truth.mean()).mul(sizes, axis=0) + truth.mean()


def fit_is_rejected(truth, rng):
    returns = draw(truth, rng)
    model = type(truth).fit(returns, tolerance=TOLERANCE)
    verdict = alp.goodness_of_fit(model, returns, samples=TEST_SAMPLES, seed=rng)
    return {"rejected": verdict.p_value <= 0.05}


def location_is_rejected(rng):
    verdict = alp.location_test(draw(LAPLACE, rng), samples=TEST_SAMPLES, seed=rng)
    return {"rejected": verdict.p_value <= 0.05}


def ratio_rejects(assets, source, rng):
    truth = alp.AsymmetricLaplace(np.full(assets, 5e-4), 1e-4 * (np.eye(assets) + 0.5))
    returns = source(truth, rng)
    verdict = alp.laws.likelihood_ratio_test(alp.AsymmetricLaplace.fit(returns), free_fit(returns))
    return {"rejected": verdict.p_value <= 0.05}


def covered(truth, fit, source, rng):
    """By parameter, the share of its entries whose interval holds the truth."""
    returns = source(truth, rng)
    model = fit(returns, tolerance=TOLERANCE)
    errors = alp.standard_errors(model, returns, samples=ERROR_SAMPLES, seed=rng)
    shares = {}
    for name in errors:
        true = np.sqrt(np.diag(truth.cov())) if name == "std" else getattr(truth, name)
        true = np.ravel(true() if callable(true) else true)
        table = errors.confidence_intervals(name, 0.9)
        shares[name] = np.mean((table["lower"].values <= true) & (true <= table["upper"].values))
    return shares


SIZES = {
    "goodness_of_fit, Gaussian": partial(fit_is_rejected, GAUSSIAN),
    "goodness_of_fit, Laplace": partial(fit_is_rejected, LAPLACE),
    "goodness_of_fit, Student t": partial(fit_is_rejected, STUDENT),
    "goodness_of_fit, mixture": partial(fit_is_rejected, MIXTURE),
    "location_test": location_is_rejected,
    "likelihood_ratio_test, 3 assets": partial(ratio_rejects, 3, draw),
    "likelihood_ratio_test, 3 assets, late listing": partial(ratio_rejects, 3, with_gaps),
    "likelihood_ratio_test, 20 assets": partial(ratio_rejects, 20, draw),
}
COVERAGES = {
    "Gaussian": partial(covered, GAUSSIAN, alp.Gaussian.fit, draw),
    "Gaussian, clustered": partial(covered, GAUSSIAN, alp.Gaussian.fit, clustered),
    "Laplace": partial(covered, LAPLACE, alp.AsymmetricLaplace.fit, draw),
    "Laplace, moments": partial(
        covered, LAPLACE, partial(alp.AsymmetricLaplace.fit, method="moments"), draw
    ),
    "Laplace, free location": partial(covered, SKEWED, free_fit, draw),
    "Student t": partial(covered, STUDENT, alp.MultivariateT.fit, draw),
    "Mixture": partial(covered, MIXTURE, alp.LaplaceMixture.fit, long_draw),
    "Mixture, switching": partial(
        covered, SWITCHING, partial(alp.LaplaceMixture.fit, switching=True), long_draw
    ),
}


def outcome(study, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", alp.DataWarning)
        return study(np.random.default_rng(seed))


def rates(study, replications, jobs=1):
    """The means over samples whose seeds are 0, 1, 2 and so on."""
    results = Parallel(jobs)(delayed(outcome)(study, seed) for seed in range(replications))
    return pd.DataFrame(results).mean()


def main(replications=1000, word=""):
    misses = 0
    for studies, low, high in ((SIZES, 0.03, 0.07), (COVERAGES, 0.86, 0.94)):
        for title, study in studies.items():
            if word.lower() in title.lower():
                found = rates(study, int(replications), jobs=-1)
                misses += int((~found.between(low, high)).sum())
                figures = ", ".join(f"{name} {rate:.1%}" for name, rate in found.items())
                print(f"{title}: {figures}", flush=True)
    print(f"{misses} figure(s) out of range")
    return misses


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))
