"""The ARMA-GARCH recursions and their exact derivatives, as linear filters."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.laws.numerics import Region

MOST_PERSISTENT = 1 - 1e-8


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


class Orders(NamedTuple):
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
    return scipy.signal.lfilter([1.0], np.append(1, -weights), inputs) if len(weights) else inputs


def is_stable(weights: Array) -> bool:
    return not len(weights) or bool(np.abs(np.roots(np.append(1, -weights))).max() < 1)


@dataclass(frozen=True)
class Path:
    """A series under given coefficients. Before it, deviations and shocks are zero, and squared
    shocks and variances are `presample`: a number, "sample" or "unconditional".
    """

    series: Array
    coefficients: Coefficients
    presample: float | str

    @cached_property
    def deviations(self) -> Array:
        return self.series - self.coefficients.mu.sum()

    @cached_property
    def shocks(self) -> Array:
        return self._unwind(self.deviations)

    @cached_property
    def start(self) -> float:
        if self.presample == "sample":
            return float(self._squares.mean())
        if self.presample == "unconditional":
            return float(self.coefficients.omega[0] / (1 - self.coefficients.persistence))
        return float(self.presample)

    @cached_property
    def variances(self) -> Array:
        c = self.coefficients
        inputs = self._impact(self._squares) + c.omega[0]
        inputs[: len(self._reach)] += self.start * self._reach
        return _feed_back(inputs, c.beta)

    def means(self) -> Array:
        """From earlier rows only, so that not even rounding depends on the row itself."""
        c, means = self.coefficients, np.full(len(self.series), self.coefficients.mu.sum())
        for weights, source in ((c.ar, self.deviations), (c.ma, self.shocks)):
            for lag, weight in enumerate(weights, 1):
                means += weight * lagged(source, lag)
        return means

    def derivatives(self) -> tuple[Array, Array]:
        """Of the shocks by the mean's coefficients, and of the variances by all; a row each."""
        c, size = self.coefficients, len(self.series)
        by_mean = [self._unwind(np.full(size, -1.0)) for _ in c.mu]
        for weights, source in ((c.ar, self.deviations), (c.ma, self.shocks)):
            by_mean += [_feed_back(-lagged(source, lag + 1), -c.ma) for lag in range(len(weights))]
        shock_slopes = np.array(by_mean).reshape(len(by_mean), size)
        square_slopes = 2 * self.shocks * shock_slopes
        inputs = np.array(
            [
                *self._impact(square_slopes),
                np.ones(size),
                *(lagged(self._squares, lag + 1, self.start) for lag in range(len(c.alpha))),
                *(lagged(self._squares * (self.shocks < 0), 1, self.start / 2) for _ in c.gamma),
                *(lagged(self.variances, lag + 1, self.start) for lag in range(len(c.beta))),
            ]
        )
        start_slopes = np.zeros(len(inputs))
        if self.presample == "sample":
            start_slopes[: len(by_mean)] = square_slopes.mean(axis=1)
        elif self.presample == "unconditional":
            shares = np.repeat([1 / self.start, 1, 0.5, 1], [len(part) for part in c[3:]])
            start_slopes[len(by_mean) :] = shares * self.start / (1 - c.persistence)
        inputs[:, : len(self._reach)] += start_slopes[:, None] * self._reach
        return shock_slopes, _feed_back(inputs, c.beta)

    @cached_property
    def _squares(self) -> Array:
        return self.shocks * self.shocks

    @cached_property
    def _reach(self) -> Array:
        """The weight of the presample in each of the first variances."""
        c = self.coefficients
        lags = range(max(len(c.alpha), len(c.beta)))
        return np.array(
            [c.alpha[t:].sum() + c.gamma[t:].sum() / 2 + c.beta[t:].sum() for t in lags]
        )

    def _unwind(self, deviations: Array) -> Array:
        c = self.coefficients
        if not len(c.ar) and not len(c.ma):
            return deviations
        return scipy.signal.lfilter(np.append(1, -c.ar), np.append(1, c.ma), deviations)

    def _impact(self, squares: Array) -> Array:
        impact = np.zeros_like(squares)
        for lag, weight in enumerate(self.coefficients.alpha, 1):
            impact[..., lag:] += weight * squares[..., :-lag]
        for weight in self.coefficients.gamma:
            impact[..., 1:] += weight * (squares * (self.shocks < 0))[..., :-1]
        return impact

    def simulate(self, innovations: Array) -> Array:
        """Returns after the end of the series, from innovations of shape (steps, paths)."""
        c, past = self.coefficients, max(map(len, self.coefficients))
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
