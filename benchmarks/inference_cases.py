"""The free location's error, the tests' sizes in harder cases, and the tests on real panels.

python -m benchmarks.inference_cases location
python -m benchmarks.inference_cases sizes
python -m benchmarks.inference_cases real FOLDER
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import alportfolio as alp
from benchmarks import data
from benchmarks.inference import LAPLACE, TEST_SAMPLES, TOLERANCE, free_fit, rates, with_gaps


def location():
    """Errors are in units of the volatility, which is 1%. The true location is 0.2 of that."""
    rows = {}
    for n, size, replications in [(2, 250, 400), (5, 500, 400), (20, 500, 200), (100, 1500, 60)]:
        truth = alp.AsymmetricLaplace(np.full(n, -0.0015), 5e-5 * (np.eye(n) + 1), 0.002)
        errors = []
        on_a_row = 0
        for seed in range(replications):
            returns = truth.sample(size, seed)
            fitted = free_fit(returns).location
            errors.append(100 * (fitted - truth.location))
            on_a_row += ((returns - fitted) ** 2).mean(axis=1).min() < 1e-5**2
        rows[n, size] = {
            "bias": np.mean(errors),
            "error of the bias": np.std(np.mean(errors, axis=1)) / replications**0.5,
            "root mean square": np.mean(np.square(errors)) ** 0.5,
            "on a row": on_a_row / replications,
        }
    print(pd.DataFrame(rows).T.round(4).to_string())


def fit_with_options(rng):
    returns = with_gaps(LAPLACE, rng)
    model = alp.AsymmetricLaplace.fit(returns, half_life=150, tolerance=TOLERANCE)
    return {"rejected": alp.goodness_of_fit(model, returns, samples=19, seed=rng).p_value <= 0.05}


def fit_with_shrinkage(rng):
    loadings = np.linspace(0.3, 1.3, 20)
    truth = alp.Gaussian(np.zeros(20), 1e-4 * (np.eye(20) + np.outer(loadings, loadings)))
    returns = truth.sample(100, rng)
    model = alp.Gaussian.fit(returns, shrinkage="auto")
    return {"rejected": alp.goodness_of_fit(model, returns, samples=19, seed=rng).p_value <= 0.05}


def location_of_another_law(rng):
    """Student t returns have no skew and here no mean, so a zero location is right."""
    returns = alp.MultivariateT(np.zeros(10), 1e-4 * (np.eye(10) + 1), 5).sample(500, rng)
    return {"rejected": alp.location_test(returns, samples=TEST_SAMPLES, seed=rng).p_value <= 0.05}


def sizes(replications=200):
    for study in (fit_with_options, fit_with_shrinkage, location_of_another_law):
        print(f"{study.__name__}: {rates(study, replications)['rejected']:.1%}", flush=True)


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments, seed=0), round(time.process_time() - start, 1)


def real(folder):
    panels = {
        "100 stocks": data.large_stocks(folder).iloc[-2520:, :100],
        "8 funds": alp.to_returns(data.prices(folder, "etf_multiasset_8")).iloc[-2520:],
    }
    for title, returns in panels.items():
        for family in (alp.Gaussian, alp.AsymmetricLaplace, alp.MultivariateT):
            model = family.fit(returns)
            verdict, seconds = timed(alp.goodness_of_fit, model, returns)
            errors, error_seconds = timed(alp.standard_errors, model, returns)
            plain = alp.standard_errors(model, returns, samples=50, block=1, seed=0)
            widening = (errors["std"] / plain["std"]).median()
            print(
                f"{title}, {model.name}: log-likelihood {model.estimation.loglik:.0f}, "
                f"df {getattr(model, 'df', np.nan):.1f}, statistic {verdict.statistic:.0f}, "
                f"p-value {verdict.p_value:.3f} in {seconds} s; errors in {error_seconds} s, for "
                f"volatilities {widening:.1f} times those of block=1",
                flush=True,
            )
        verdict, seconds = timed(alp.location_test, returns)
        print(f"{title}, location: {verdict.statistic:.0f}, p {verdict.p_value:.3f}, {seconds} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", alp.DataWarning)
    {"location": location, "sizes": sizes, "real": real}[sys.argv[1]](*sys.argv[2:])
