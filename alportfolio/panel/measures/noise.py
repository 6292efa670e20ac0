"""Whether a difference between two series on the same rows is more than noise.

Each figure is a smooth function of some means. Its standard error is Newey and West's, and the law
of its t statistic comes from a circular block bootstrap, as in Ledoit and Wolf (2008).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from alportfolio._base.display import percent
from alportfolio._base.types import Array, Seed
from alportfolio.panel.measures.statistics import historical_risk

USUAL_LEVEL = 0.9
SIGNIFICANCE = 0.05
_LEAST_ROWS = 50
_LEAST_TAIL_ROWS = 5
_FEWEST_BLOCKS = 6
_RESAMPLES = 1999
# Figures without units that differ by less than this differ by rounding or a solver's tolerance.
_NEGLIGIBLE = 1e-6
# A risk below this is what rounding leaves of cash.
_NO_RISK = 1e-10

# From means, the figure and its slopes by those means. The first axis lists the means.
Figure = Callable[[Array], tuple[Array, Array]]


class Difference(NamedTuple):
    """An estimate, its interval, and the two-sided p-value of no difference."""

    estimate: float
    low: float = math.nan
    high: float = math.nan
    p_value: float = math.nan
    # Why there is no p-value, as a clause.
    obstacle: str = ""


def mean_difference(gaps: Array, *, seed: Seed) -> Difference:
    """The mean of the rows' differences in a score without units, with no interval."""
    rows = len(gaps)
    mean = float(gaps.mean())
    if obstacle := shortage(rows):
        return Difference(mean, obstacle=obstacle)
    # Longer blocks would see a crisis as one draw, and then could hardly find any forecast better.
    length = min(block_length(gaps), round(2 * math.sqrt(rows)))
    error = standard_error(gaps, length)
    if certain := _without_noise(mean, error):
        return certain
    statistic = mean / error
    # Student's law, for the bias and the degrees of freedom of so many lags.
    share = length / rows
    by_student = 2 * scipy.special.stdtr(1.5 / share, -abs(statistic) * math.sqrt(1 - share))
    draws = _resampled_statistics(gaps[None], _mean, length, seed)
    by_bootstrap = min(2 * _share_beyond(draws * np.sign(statistic), abs(statistic)), 1)
    # A few large gaps rule a score. If they have one sign, Student's law rejects too often, and
    # if they have both, the bootstrap does. benchmarks/noise.py measures the mean of the two.
    return Difference(mean, p_value=float(by_student + by_bootstrap) / 2)


def shortfall_ratio(
    own: Array, baseline: Array, alpha: float, *, level: float = USUAL_LEVEL, seed: Seed
) -> Difference:
    """The historical ES of `own` over that of `baseline`."""
    terms = []
    sizes = []
    for returns in (own, baseline):
        var, es = historical_risk(returns, alpha)
        if es <= _NO_RISK:
            return Difference(math.nan, obstacle="an ES is not positive")
        # Their mean is the ES, and an error in the VaR moves it only to second order.
        terms.append(var + np.maximum(-returns - var, 0) / alpha)
        deviations = np.abs(returns - returns.mean())
        sizes.append(deviations / (deviations.mean() or 1))
    if obstacle := shortage(len(own), alpha):
        return Difference(float(terms[0].mean() / terms[1].mean()), obstacle=obstacle)
    # The few rows of a tail hide how long one side stays the wilder. All the rows show it.
    length = block_length(sizes[0] - sizes[1])
    logs = _with_interval(np.array(terms), _log_ratio, length, level, seed)
    with np.errstate(over="ignore"):
        estimate, low, high = np.exp(logs[:3]).tolist()
    return Difference(estimate, low, high, logs.p_value)


def sharpe_difference(
    own: Array, baseline: Array, periods_per_year: float, *, level: float = USUAL_LEVEL, seed: Seed
) -> Difference:
    """The annual Sharpe ratio of `own` less that of `baseline`, which are excess returns."""
    rows = len(own)
    if min(own.std(), baseline.std()) <= _NO_RISK:
        return Difference(math.nan, obstacle="the returns of one side never vary")
    # The tables' standard deviations divide by one row fewer.
    factor = math.sqrt(periods_per_year * (rows - 1) / rows)
    if obstacle := shortage(rows):
        gap = own.mean() / own.std() - baseline.mean() / baseline.std()
        return Difference(factor * float(gap), obstacle=obstacle)
    terms = np.array([own, baseline, own**2, baseline**2])
    length = block_length(own / own.std() - baseline / baseline.std())
    found = _with_interval(terms, _sharpe_gap, length, level, seed)
    estimate, low, high = (factor * value for value in found[:3])
    return Difference(estimate, low, high, found.p_value)


def standard_error(series: Array, length: int) -> float:
    """Of the mean, by Newey and West's estimator with `length - 1` lags."""
    margin = np.zeros(length)
    totals = np.cumsum(np.concatenate([margin, series - series.mean(), margin]))
    sums = totals[length:] - totals[:-length]
    return math.sqrt(sums @ sums / length) / len(series)


def block_length(witness: Array) -> int:
    """The root of the number of rows, and longer the more that this series remembers.

    Volatility remembers for months, and shorter blocks would take its swings for evidence.
    """
    rows = len(witness)
    shortest = math.ceil(math.sqrt(rows))
    plain = standard_error(witness, 1)
    inflation = (standard_error(witness, 2 * shortest) / plain) ** 2 if plain else 1
    # Steep, as this figure is itself too low where the memory is long.
    return min(round(shortest * max(inflation, 1) ** 4), rows // _FEWEST_BLOCKS)


def shortage(rows: int, alpha: float | None = None) -> str:
    """Why so many rows are too few for a test, or for one of their `alpha` tail; else nothing."""
    if alpha and rows < (needed := math.ceil(_LEAST_TAIL_ROWS / alpha - 1e-9)) > _LEAST_ROWS:
        return f"a {percent(alpha)} tail needs {needed} rows, and there are {rows}"
    return f"a test needs {_LEAST_ROWS} rows, and there are {rows}" if rows < _LEAST_ROWS else ""


def _mean(means: Array) -> tuple[Array, Array]:
    return means[0], np.ones_like(means)


def _log_ratio(means: Array) -> tuple[Array, Array]:
    return np.log(means[0]) - np.log(means[1]), np.array([1 / means[0], -1 / means[1]])


def _sharpe_gap(means: Array) -> tuple[Array, Array]:
    first = means[:2]
    second = means[2:]
    std = np.sqrt(second - first**2)
    by_first = second / std**3
    by_second = -first / (2 * std**3)
    slopes = np.array([by_first[0], -by_first[1], by_second[0], -by_second[1]])
    return first[0] / std[0] - first[1] / std[1], slopes


def _with_interval(
    terms: Array, figure: Figure, length: int, level: float, seed: Seed
) -> Difference:
    """A symmetric, studentised interval for a figure of the means of `terms`, a series to a row."""
    value, slopes = figure(terms.mean(axis=1))
    estimate = float(value)
    error = standard_error(slopes @ terms, length)
    if certain := _without_noise(estimate, error):
        return certain
    distances = np.abs(_resampled_statistics(terms, figure, length, seed))
    # A resample that has no such figure counts against any finding.
    distances[np.isnan(distances)] = np.inf
    reach = error * float(np.quantile(distances, level, method="higher"))
    p_value = _share_beyond(distances, abs(estimate) / error)
    return Difference(estimate, estimate - reach, estimate + reach, p_value)


def _without_noise(estimate: float, error: float) -> Difference | None:
    """For two sides that are the same, or of which one is a multiple of the other."""
    if max(error, abs(estimate)) < _NEGLIGIBLE:
        return Difference(estimate, estimate, estimate, 1.0)
    if error < _NEGLIGIBLE * abs(estimate):
        return Difference(estimate, estimate, estimate, 1 / (1 + _RESAMPLES))
    return None


def _resampled_statistics(terms: Array, figure: Figure, length: int, seed: Seed) -> Array:
    """Each resample's figure less the sample's, over the resample's own standard error."""
    rows = terms.shape[1]
    count = round(rows / length)
    # A resample needs only its blocks' means, so its rows are never laid out.
    means = scipy.ndimage.uniform_filter1d(terms, length, mode="wrap")
    places = np.random.default_rng(seed).integers(rows, size=(count, _RESAMPLES))
    blocks = means.take(places, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        values, slopes = figure(blocks.mean(axis=1))
        errors = np.einsum("ir,ibr->br", slopes, blocks).std(axis=0) / math.sqrt(count)
        return (values - figure(terms.mean(axis=1))[0]) / errors


def _share_beyond(draws: Array, statistic: float) -> float:
    """The sample counts as one of the draws, so that a p-value is never 0."""
    return float(1 + np.sum(draws >= statistic)) / (1 + len(draws))
