"""Root finding and constrained ascent, shared by the laws and by GARCH."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import daqp
import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import SolverError


def solve_increasing(
    function: Callable[[Array, Array], tuple[Array, Array]], start: Array, tolerance: float = 1e-14
) -> Array:
    """Roots of many increasing functions at once, by Newton steps kept inside a bracket.

    ``function(x, which)`` gives the values and slopes of the functions numbered `which`.
    """
    roots = np.array(start, dtype=float)
    which = np.arange(roots.size)
    x = roots.copy()
    low = np.full(x.size, -np.inf)
    high = np.full(x.size, np.inf)
    previous = np.full(x.size, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(1200):
            if not which.size:
                return roots
            value, slope = function(x, which)
            low = np.where(value < 0, x, low)
            high = np.where(value > 0, x, high)
            reach = 1 + 2 * np.abs(x)
            step = np.where(value == 0, 0, np.clip(-value / slope, -reach, reach))
            bracketed = np.isfinite(high - low)
            small = (np.abs(step) <= tolerance * reach) & np.isfinite(slope)
            inside = (x + step > low) & (x + step < high)
            trusted = small | (inside & (np.abs(step) < 0.7 * previous))
            # Newton's steps have stopped shrinking: halve the bracket, or stride out to find one.
            stride = -np.sign(value) * np.minimum(3 * previous, reach)
            fallback = np.where(bracketed, (low + high) / 2 - x, stride)
            step = np.where(trusted, step, fallback)
            x = x + step
            roots[which] = x
            going = np.abs(step) > tolerance * reach
            which = which[going]
            x = x[going]
            low = low[going]
            high = high[going]
            previous = np.abs(step[going])
    raise SolverError("A quantile search did not converge; the parameters are too extreme.")


@dataclass(frozen=True)
class Region:
    """``low <= (x, rows @ x) <= high``: bounds first, then one entry for each row."""

    low: Array
    high: Array
    rows: Array

    def levels(self, x: Array) -> Array:
        return np.concatenate([x, self.rows @ x])

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low[: len(x)]), self.high[: len(x)])

    def on_edge(self, x: Array) -> Array:
        """Which coordinates take part in a limit that is reached."""
        levels = self.levels(x)
        reached = np.minimum(levels - self.low, self.high - levels) < 1e-7
        return reached[: len(x)] | (self.rows[reached[len(x) :]] != 0).any(axis=0)


@dataclass(frozen=True)
class Summit:
    """Where an ascent ended: the coordinates `x`, and the log-likelihood there."""

    x: Array
    value: float
    iterations: int
    converged: bool


def ascend(
    loglik: Callable[[Array], float],
    scores: Callable[[Array], Array],
    start: Array,
    region: Region,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 300,
    information: Callable[[Array], Array] = lambda terms: terms @ terms.T,
) -> Summit:
    """Maximise a log-likelihood by BFGS, started from the `information` in the latest scores.

    That start makes the first steps almost Newton's, in any units, which general optimisers
    cannot be told. `scores` has a row per parameter and a column per observation, and is only
    asked at the point last given to `loglik`. `loglik` may be minus infinity outside the support.
    """
    x = region.clip(start)
    value = loglik(x)
    if not np.isfinite(value) or not len(x):
        return Summit(x, value, iterations=0, converged=bool(np.isfinite(value)))
    terms = scores(x)
    gradient = terms.sum(axis=1)
    curvature = information(terms)
    fresh = True
    for iteration in range(1, max_iterations + 1):
        step = _bounded_newton_step(curvature, gradient, x, region)
        promise = float(gradient @ step)
        if 0 <= promise < tolerance:
            return Summit(x, value, iterations=iteration, converged=True)
        trial, trial_value = _backtrack(
            loglik, x, value=value, step=step, promise=promise, region=region
        )
        if not trial_value > value:
            if fresh:  # A corner of the likelihood, or the limit of the arithmetic.
                return Summit(x, value, iterations=iteration, converged=abs(promise) < 1e-3)
            curvature = information(terms)
            fresh = True
            continue
        terms = scores(trial)
        moved = trial - x
        change = gradient - terms.sum(axis=1)
        gain = trial_value - value
        x = trial
        value = trial_value
        gradient = gradient - change
        if gain < tolerance and fresh:
            return Summit(x, value, iterations=iteration, converged=True)
        bent = curvature @ moved
        # Far from the top, or after a stall, old curvature only misleads.
        fresh = gain > 5 or gain < tolerance or moved @ change <= 1e-8 * (moved @ bent)
        if fresh:
            curvature = information(terms)
        else:
            curvature = curvature + change[:, None] * change / (moved @ change)
            curvature -= bent[:, None] * bent / (moved @ bent)
    return Summit(x, value, iterations=max_iterations, converged=False)


def _bounded_newton_step(curvature: Array, gradient: Array, x: Array, region: Region) -> Array:
    if not math.isfinite(curvature.sum() + gradient.sum()):
        return np.full(len(x), np.nan)
    unit = 1 / np.sqrt(np.abs(curvature.diagonal()) + 1e-6)
    scaled = curvature * unit * unit[:, None]
    scaled.flat[:: len(x) + 1] += 1e-9
    levels = region.levels(x)
    low = region.low - levels
    high = region.high - levels
    # No coordinate moves by more than 2: flat directions would otherwise leap to a limit.
    low[: len(x)] = np.maximum(low[: len(x)], -2) / unit
    high[: len(x)] = np.minimum(high[: len(x)], 2) / unit
    step, _, flag, _ = daqp.solve(
        scaled, -gradient * unit, region.rows * unit, high, low, primal_tol=1e-12
    )
    return step * unit if flag > 0 else np.full(len(x), np.nan)


def _backtrack(
    loglik: Callable[[Array], float],
    x: Array,
    value: float,
    step: Array,
    promise: float,
    region: Region,
) -> tuple[Array, float]:
    length = 1.0
    while promise > 0 and length > 1e-7:
        trial = region.clip(x + length * step)
        trial_value = loglik(trial)
        if trial_value >= value + 1e-4 * length * promise:
            return trial, trial_value
        shortfall = value + length * promise - trial_value
        top = promise * length / (2 * shortfall) if np.isfinite(shortfall) else 0.5
        length *= min(max(top, 0.1), 0.5)
    return x, value
