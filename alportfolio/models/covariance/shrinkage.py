"""Shrinkage of the scale matrix and of the mean."""

from functools import partial
from typing import Any

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.models.covariance.forms import Covariance
from alportfolio.models.estimation.bessel import latent

Intensity = float | str | None
_LEAST_EIGENVALUE = 1e-7


def check_intensity(name: str, value: Any) -> float | None:
    """The intensity as a number, or None if the data are to choose it."""
    if isinstance(value, str):
        if value != "auto":
            raise DataError(f"{name} must be 'auto' or a number from 0 to 1; got {value!r}.")
        return None
    return 0.0 if value is None else arguments.number(name, value, 0, 1)


def shrink(scale: Array, intensity: float) -> Array:
    """Pull the correlations towards their average, in place, keeping the diagonal.

    Unlike a pull towards zero, this keeps the market factor, and so does not understate the
    risk of a diversified portfolio.
    """
    n = len(scale)
    if not intensity or n < 2:
        return scale
    variances = scale.diagonal().copy()
    sizes = np.sqrt(variances)
    average = (np.einsum("i,ij,j->", 1 / sizes, scale, 1 / sizes) - n) / (n * (n - 1))
    scale *= 1 - intensity
    scale += np.outer(sizes, sizes) * (intensity * average)
    np.fill_diagonal(scale, variances)
    return scale


def automatic_intensity(deviations: Array, weights: Array, *, laplace: bool) -> float:
    """The correlations' sampling variance over their spread about their average.

    This is Ledoit and Wolf's rule on the correlation scale. For the Laplace law, wild days
    are first damped as EM will damp them.
    """
    n = deviations.shape[1]
    if n < 3:
        return 0.0
    seen = ~np.isnan(deviations)
    y = np.where(seen, deviations, 0)
    if laplace:
        distance = (y * y).sum(axis=1) / seen.sum(axis=1) * n
        y *= np.sqrt(latent(distance.clip(1e-12), 2.0, n).inverse_mean)[:, None]
    weighted_seen = weights[:, None] * seen
    y /= np.sqrt(weights @ (y * y) / weighted_seen.sum(axis=0))
    overlap = np.maximum(weighted_seen.T @ seen, 1e-300) if not seen.all() else 1.0
    squares = y * y
    weighted = weights[:, None] * y
    correlation = (weighted.T @ y / overlap).clip(-1, 1)
    even = (weighted * y).T @ squares / overlap
    odd = (weighted * squares).T @ y / overlap
    fourth = even.diagonal()
    variance = even * (1 + correlation**2 / 2) - correlation * (odd + odd.T)
    variance += correlation**2 * (fourth + fourth[:, None]) / 4
    pairs = ~np.eye(n, dtype=bool)
    noise = variance[pairs].clip(0).mean() * (weights @ weights)
    least = 0.01 if len(y) <= n else 0.0
    return float(np.clip(noise / max(correlation[pairs].var(), 1e-300), least, 1))


def shrunk_mean(
    mean: Array, cov: Array | Covariance, observations: float, intensity: float | None
) -> Array:
    """Jorion's Bayes-Stein estimate: a pull towards the least-variance portfolio's mean."""
    solve: Any = cov.solve if isinstance(cov, Covariance) else partial(np.linalg.solve, cov)
    least_variance = solve(np.ones(len(mean)))
    gap = mean - least_variance @ mean / least_variance.sum()
    if intensity is None:
        prior = len(mean) + 2
        intensity = prior / (prior + observations * gap @ solve(gap))
    return mean - intensity * gap


def shrink_spectrum(correlation: Array, weights: Array) -> Array:
    """Give each principal component the variance that it can be expected to have out of sample.

    This is Ledoit and Péché's nonlinear shrinkage, for rows with unequal `weights`. It evens out
    the eigenvalues that noise has spread, and hardly moves one that stands alone, as the market's
    or a true hedge's does. With G the resolvent at a point just off an eigenvalue, leaving each
    row out in turn shows that s = 1 / tr(G · true matrix) solves sum(w / (s + w)) = tr(G · sample).
    """
    values, vectors = np.linalg.eigh(correlation)
    n = len(values)
    values = np.where(values > 1e-10, values, 0)
    weights = np.sort(weights[weights > 0]) / weights.sum()
    rows = 1 / (weights @ weights)
    # With about as many assets as rows, chance alone brings eigenvalues close to zero.
    least = 0.03 * np.median(values[values > 0]) if n > 0.8 * len(weights) else _LEAST_EIGENVALUE
    points = np.maximum(values, least) * (1 + 1j * min(n / rows, 1) ** 0.7 / n**0.35)
    resolvent = 1 / (values - points[:, None])
    target = resolvent @ values
    groups = np.array_split(weights, min(len(weights), 40))
    counts, means = np.array([(len(group), group.mean()) for group in groups]).T
    s = 1 / target - 1 / len(weights)
    for _ in range(100):  # Newton's method, on a reciprocal that equal weights make linear.
        terms = means / (s[:, None] + means)
        total = terms @ counts
        step = (1 / total - 1 / target) * total**2 / (terms**2 @ (counts / means))
        s = (s - step).real + 1j * np.minimum((s - step).imag, s.imag / 4)
        if (np.abs(step) < 1e-8 * np.abs(s)).all():
            break
    shrunk = (1 / s).imag / resolvent.sum(axis=1).imag
    shrunk = np.where(np.abs(step) < 1e-6 * np.abs(s), shrunk, values)
    root = vectors * np.sqrt(np.maximum(shrunk, _LEAST_EIGENVALUE))
    return as_correlation(root @ root.T)


def as_correlation(moments: Array) -> Array:
    sizes = np.sqrt(np.maximum(moments.diagonal(), 1e-300))
    correlation = moments / np.outer(sizes, sizes)
    np.fill_diagonal(correlation, 1)
    return correlation
