"""Between compound and arithmetic returns, and between a year and its periods."""

import numpy as np

from alportfolio._base.types import Array


def arithmetic_mean(compound: Array, std: Array) -> Array:
    """The mean of a lognormal return with this compound rate and standard deviation.

    >>> round(float(arithmetic_mean(np.array(0.067), np.array(0.1647))), 4)
    0.0794
    """
    growth = 1 + compound
    return growth * np.sqrt((1 + np.sqrt(1 + 4 * (std / growth) ** 2)) / 2) - 1


def compound_mean(mean: Array, std: Array) -> Array:
    """The inverse of `arithmetic_mean`."""
    return (1 + mean) / np.sqrt(1 + (std / (1 + mean)) ** 2) - 1


def rate_per_period(rate: Array | float, periods: float) -> Array:
    return np.expm1(np.log1p(rate) / periods)


def cov_per_period(mean: Array, cov: Array, periods: float) -> Array:
    """This holds for independent periods under any law. It is NaN where there is no answer."""
    growth = np.outer(1 + mean, 1 + mean)
    relative = np.where(cov > -growth, cov / growth, np.nan)
    return growth ** (1 / periods) * rate_per_period(relative, periods)
