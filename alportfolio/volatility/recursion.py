"""The ARMA-GARCH recursions and their exact derivatives, as linear filters."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.numerics import Region

MOST_PERSISTENT = 1 - 1e-8
_ONE = np.ones(1)


class Coefficients(NamedTuple):
    """Each is an array, empty if the model lacks that term."""

    mu: Array
    ar: Array
    ma: Array
    omega: Array
    alpha: Array
    gamma: Array
    beta: Array

    @property
    def persistence(self) -> float:
        return float(self.alpha.sum() + self.gamma.sum() / 2 + self.beta.sum())


# A simulation takes its steps one by one, and these take minutes.
MOST_STEPS = 10_000_000


class Lags(NamedTuple):
    """How many of each of the `Coefficients` there are."""

    mu: int
    ar: int
    ma: int
    omega: int
    alpha: int
    gamma: int
    beta: int

    def names(self) -> list[str]:
        return [
            f"{name}_{lag + 1}" if lag else name
            for name, count in self._asdict().items()
            for lag in range(count)
        ]

    def split(self, x: Array) -> Coefficients:
        ends = list(accumulate(self))
        return Coefficients(*(x[end - count : end] for end, count in zip(ends, self, strict=True)))

    def region(self) -> Region:
        """Positive variances and a persistence below one."""
        low = np.repeat([-np.inf, -np.inf, -np.inf, 1e-12, 0, -1, 0], self)
        rows = [np.repeat([0, 0, 0, 0, 1, 0.5, 1], self)] if self.alpha else []
        if self.gamma:
            rows.append(
                np.array([name in ("alpha", "gamma") for name in self.names()], dtype=float)
            )
        high = np.append(np.full(len(low), np.inf), [MOST_PERSISTENT, np.inf][: len(rows)])
        low = np.append(low, [-np.inf, 0][: len(rows)])
        return Region(low, high, np.array(rows).reshape(len(rows), sum(self)))


def lagged(values: Array, lag: int, before: float = 0.0) -> Array:
    """Shift along the last axis."""
    shifted = np.empty_like(values)
    shifted[..., :lag] = before
    shifted[..., lag:] = values[..., :-lag]
    return shifted


def _feed_back(inputs: Array, weights: Array) -> Array:
    """``y[t] = inputs[t] + sum(weights[j] * y[t - 1 - j])``."""
    poles = np.array([1.0, *(-weight for weight in weights.tolist())])
    return scipy.signal.lfilter(_ONE, poles, inputs) if len(weights) else inputs


def is_stable(weights: Array) -> bool:
    return not len(weights) or bool(np.abs(np.roots(np.append(1, -weights))).max() < 1)


class Path:
    """A series under given coefficients. Before it, deviations and shocks are zero, and squared
    shocks and variances are `presample`: a number, "sample" or "unconditional".
    """

    def __init__(self, series: Array, coefficients: Coefficients, presample: float | str) -> None:
        c = coefficients
        self.series = series
        self.coefficients = c
        self.presample = presample
        self.deviations = series - c.mu[0] if len(c.mu) else series
        self.shocks = self._unwind(self.deviations)
        self._squares = self.shocks * self.shocks
        if presample == "sample":
            self.start = float(self._squares.sum()) / len(series)
        elif presample == "unconditional":
            self.start = float(c.omega[0] / (1 - c.persistence))
        else:
            self.start = float(presample)
        # The weight of the presample in each of the first variances.
        alpha = c.alpha.tolist()
        gamma = c.gamma.tolist()
        beta = c.beta.tolist()
        lags = range(max(len(alpha), len(beta)))
        self._reach = np.array([sum(alpha[t:] + beta[t:]) + sum(gamma[t:]) / 2 for t in lags])
        inputs = np.full(len(series), c.omega[0])
        self._add_impact(self._squares, inputs)
        inputs[: len(self._reach)] += self.start * self._reach
        self.variances = _feed_back(inputs, c.beta)

    def means(self) -> Array:
        """From earlier rows only, so that not even rounding depends on the row itself."""
        c = self.coefficients
        means = np.full(len(self.series), self.coefficients.mu.sum())
        for weights, source in ((c.ar, self.deviations), (c.ma, self.shocks)):
            for lag, weight in enumerate(weights, 1):
                means += weight * lagged(source, lag)
        return means

    def derivatives(self) -> tuple[Array, Array]:
        """Of the shocks by the mean's coefficients, and of the variances by all; a row each."""
        c = self.coefficients
        size = len(self.series)
        k = len(c.mu) + len(c.ar) + len(c.ma)
        shock_slopes = np.full((k, size), -1.0)
        inputs = np.zeros((sum(map(len, c)), size))
        if k > len(c.mu):
            sources = [(self.deviations, len(c.ar)), (self.shocks, len(c.ma))]
            lags = [lagged(source, lag + 1) for source, count in sources for lag in range(count)]
            shock_slopes[: len(c.mu)] = self._unwind(shock_slopes[0])
            shock_slopes[len(c.mu) :] = _feed_back(-np.array(lags), -c.ma)
        square_slopes = shock_slopes * (2 * self.shocks)
        self._add_impact(square_slopes, inputs[:k])
        inputs[k] = 1
        terms = [(self._squares, lag + 1, self.start) for lag in range(len(c.alpha))]
        terms += [(self._squares * (self.shocks < 0), 1, self.start / 2) for _ in c.gamma]
        terms += [(self.variances, lag + 1, self.start) for lag in range(len(c.beta))]
        for row, (source, lag, before) in enumerate(terms, k + 1):
            inputs[row, :lag] = before
            inputs[row, lag:] = source[:-lag]
        start_slopes = np.zeros(len(inputs))
        if self.presample == "sample":
            start_slopes[:k] = square_slopes.sum(axis=1) / size
        elif self.presample == "unconditional":
            shares = np.repeat([1 / self.start, 1, 0.5, 1], [len(part) for part in c[3:]])
            start_slopes[k:] = shares * self.start / (1 - c.persistence)
        inputs[:, : len(self._reach)] += start_slopes[:, None] * self._reach
        return shock_slopes, _feed_back(inputs, c.beta)

    def _unwind(self, deviations: Array) -> Array:
        c = self.coefficients
        if not len(c.ar) and not len(c.ma):
            return deviations
        return scipy.signal.lfilter(np.append(1, -c.ar), np.append(1, c.ma), deviations)

    def _add_impact(self, squares: Array, total: Array) -> None:
        for lag, weight in enumerate(self.coefficients.alpha.tolist(), 1):
            total[..., lag:] += weight * squares[..., :-lag]
        for weight in self.coefficients.gamma.tolist():
            total[..., 1:] += weight * (squares * (self.shocks < 0))[..., :-1]

    def simulate(self, innovations: Array) -> Array:
        """Returns after the end of the series, from innovations of shape (steps, paths)."""
        c = self.coefficients
        past = max(map(len, self.coefficients))
        steps, paths = innovations.shape
        deviations, shocks, variances = np.empty((3, past + steps, paths))
        for state, known in (
            (deviations, self.deviations),
            (shocks, self.shocks),
            (variances, self.variances),
        ):
            state[:past] = known[-past:, None]
        for t in range(past, past + steps):
            recent = shocks[t - past : t][::-1]
            variances[t] = c.omega[0] + c.alpha @ recent[: len(c.alpha)] ** 2
            variances[t] += c.gamma.sum() * np.minimum(recent[0], 0) ** 2
            variances[t] += c.beta @ variances[t - len(c.beta) : t][::-1]
            shocks[t] = np.sqrt(variances[t]) * innovations[t - past]
            deviations[t] = c.ar @ deviations[t - len(c.ar) : t][::-1] + c.ma @ recent[: len(c.ma)]
            deviations[t] += shocks[t]
        return c.mu.sum() + deviations[past:]
