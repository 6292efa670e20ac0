"""How often the tests of differences reject the truth, and how often their intervals hold it.

python -m benchmarks.noise [SAMPLES]

Each null is true by construction or by a long simulation. A miss is a size outside 3 to 7%, or a
coverage outside 86 to 94%.
"""

import itertools
import math
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import scipy

import alportfolio as alp
from alportfolio.allocation.analysis.contrasts import held_out_differences
from alportfolio.backtest.statistics import joint_scores
from alportfolio.panel.history import History
from alportfolio.panel.measures import noise
from alportfolio.panel.measures.statistics import historical_risk

LENGTHS = (1000, 2500)
YEAR = 252
WORLDS = ("independent", "clustered")
# Student's degrees of freedom. Clustering fattens the tails further.
DEGREES = {"independent": 4, "clustered": 7}
REACTION = 0.08
PERSISTENCE = 0.9
BURN_IN = 300


def garch(shocks):
    """The volatilities that these shocks drive along the first axis, with a mean square of 1."""
    variances = np.ones_like(shocks)
    growth = REACTION * shocks**2 + PERSISTENCE
    for row in range(1, len(shocks)):
        variances[row] = 1 - REACTION - PERSISTENCE + growth[row - 1] * variances[row - 1]
    return np.sqrt(variances)


def series(world, rows, samples, rng):
    """Returns of unit variance and their true volatilities, as samples by rows."""
    degrees = DEGREES[world]
    shocks = rng.standard_t(degrees, (BURN_IN + rows, samples)) * math.sqrt(1 - 2 / degrees)
    volatility = garch(shocks) if world == "clustered" else np.ones_like(shocks)
    return (shocks * volatility)[BURN_IN:].T.copy(), volatility[BURN_IN:].T.copy()


def strategies(world, rows, samples, rng):
    """Two series of unit variance and correlation 0.76, from a market and their own risks."""
    market, first, second = (series(world, rows, samples, rng)[0] for _ in range(3))
    return 0.8 * market + 0.6 * first, 0.95 * market + math.sqrt(1 - 0.95**2) * second


def rejected(results):
    return np.mean([found.p_value < noise.SIGNIFICANCE for found in results])


def rates(nulls, others, truth):
    """Of rejection under the null, of coverage of another truth, and of finding that one."""
    return {
        "size": rejected(nulls),
        "coverage": np.mean([found.low <= truth <= found.high for found in others]),
        "power": rejected(others),
    }


def shortfall_rates(world, rows, alpha, samples, rng):
    """The true ratio is 1 for the size, and 0.85 for the coverage."""
    long_run = strategies(world, 2500, 2 * samples, rng)
    own_es, other_es = (historical_risk(side.ravel(), alpha)[1] for side in long_run)

    def results(ratio):
        return [
            noise.shortfall_ratio(ratio * own / own_es, other / other_es, alpha, seed=rng)
            for own, other in zip(*strategies(world, rows, samples, rng), strict=True)
        ]

    return rates(results(1), results(0.85), 0.85)


def sharpe_rates(world, rows, samples, rng):
    """The baseline's annual ratio is 0.5. The other's is the same, and 1 for the coverage."""

    def results(gap):
        return [
            noise.sharpe_difference(
                0.007 * (own + (0.5 + gap) / math.sqrt(YEAR)),
                0.01 * (other + 0.5 / math.sqrt(YEAR)),
                YEAR,
                seed=rng,
            )
            for own, other in zip(*strategies(world, rows, samples, rng), strict=True)
        ]

    return rates(results(0), results(0.5), 0.5)


def forecast_rates(world, rows, alpha, errors, samples, rng):
    """Two forecasts of equal expected score, whose errors are `noisy` or `biased`.

    Noisy ones each miss the volatility by their own slow error of 20%. Of biased ones, the first
    is always 15% too low, and the second is too high by as much as scores the same.
    """
    degrees = DEGREES[world]
    law = alp.laws.StudentT(degrees, scale=math.sqrt(1 - 2 / degrees))
    var = law.value_at_risk(alpha)
    es = law.expected_shortfall(alpha)
    returns, volatility = series(world, rows, samples, rng)

    def expected_score(factor):
        beyond = scipy.integrate.quad(law.cdf, -np.inf, -factor * var)[0] / alpha
        return (beyond + factor * var) / (factor * es) + math.log(factor)

    if errors == "biased":
        low = expected_score(0.85)
        factors = [0.85, scipy.optimize.brentq(lambda high: expected_score(high) - low, 1, 3)]
    else:
        steps = rng.standard_normal((2, samples, BURN_IN + rows)) * math.sqrt(1 - 0.95**2)
        factors = np.exp(0.2 * scipy.signal.lfilter([1], [1, -0.95], steps)[..., BURN_IN:])
    first, second = (
        joint_scores(returns.ravel(), var * scale.ravel(), es * scale.ravel(), alpha)
        for scale in (volatility * factor for factor in factors)
    )
    gaps = (first - second).reshape(samples, rows)
    return {"size": rejected([noise.mean_difference(sample, seed=rng) for sample in gaps])}


def mixing(assets):
    """From independent shocks to assets of unequal risk, with correlations of 0.5."""
    return np.linalg.cholesky(0.5 + 0.5 * np.eye(assets)).T * np.linspace(0.8, 1.2, assets)


def panel(world, rows, assets, rng):
    """Student's returns of 5 degrees. If clustered, a GARCH volatility multiplies them."""
    scales = np.sqrt(5 / rng.chisquare(5, rows))
    if world == "clustered":
        scales *= garch(rng.standard_normal(BURN_IN + rows))[BURN_IN:]
    return 0.01 * scales[:, None] * rng.standard_normal((rows, assets)) @ mixing(assets)


def held_out_rates(world, rows, assets, samples, rng):
    """The test of `compare`, on each fit's least-variance weights.

    Each portfolio is divided by its true volatility, so that the true ratio is 1.
    """

    def chosen(fit, earlier):
        model = fit(earlier)
        weights = np.linalg.solve(model.cov(), np.ones(assets))
        return alp.Portfolio(model, weights / np.linalg.norm(mixing(assets) @ weights))

    choosers = {law.name: partial(chosen, law.fit) for law in (alp.Gaussian, alp.AsymmetricLaplace)}
    tables = (
        held_out_differences(
            choosers,
            History.of(panel(world, rows, assets, rng)),
            0.05,
            baseline="Gaussian",
            risk_free=0,
        )[0]
        for _ in range(samples)
    )
    found = pd.concat(tables)
    return {
        "size": (found["es_p_value"] < noise.SIGNIFICANCE).mean(),
        "coverage": ((found["es_ratio_low"] <= 1) & (found["es_ratio_high"] >= 1)).mean(),
        "Sharpe size": (found["sharpe_p_value"] < noise.SIGNIFICANCE).mean(),
    }


def cases():
    for world, rows in itertools.product(WORLDS, LENGTHS):
        for alpha in (0.05, 0.01):
            yield shortfall_rates, world, rows, alpha
            yield forecast_rates, world, rows, alpha, "noisy"
            yield forecast_rates, world, rows, alpha, "biased"
        yield sharpe_rates, world, rows
    for world, assets in itertools.product(WORLDS, (5, 20)):
        yield held_out_rates, world, 2000, assets


def main(samples=1000):
    warnings.simplefilter("ignore", alp.DataWarning)
    bands = {"size": (0.03, 0.07), "Sharpe size": (0.03, 0.07), "coverage": (0.86, 0.94)}
    for seed, (measure, *case) in enumerate(cases()):
        found = measure(*case, samples, np.random.default_rng(seed))
        missed = any(not low <= found.get(name, low) <= high for name, (low, high) in bands.items())
        figures = ", ".join(f"{name} {rate:.1%}" for name, rate in found.items())
        print(measure.__name__, *case, "|", figures, "| MISS" if missed else "", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
