"""How far some rows are from a model, by two summaries of each row."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from alportfolio._base.linalg import cholesky
from alportfolio._base.types import Array
from alportfolio.models.base import Model
from alportfolio.models.estimation.expectation import batch_patterns

SUMMARIES = ["distance", "market"]
# The model's own law of each summary is taken from at least this many draws.
_REFERENCE_ROWS = 2000
_MOST_POINTS = 200


class Discrepancy(NamedTuple):
    """By summary: Anderson and Darling's statistic, and the rows' and the model's quantiles."""

    statistics: Array
    observed: Array
    expected: Array


class Yardstick:
    """Measures tables that have these gaps and row weights against any model that has draws."""

    def __init__(self, missing: Array, weights: Array) -> None:
        self.missing = missing
        self.weights = weights
        self.batches = batch_patterns(missing)
        self.effective_rows = 1 / float(weights @ weights)
        self.repeats = math.ceil(_REFERENCE_ROWS / len(weights))
        # Ranks that are even in the log-odds: every row in the tails, and some in the middle.
        count = round(self.effective_rows)
        edge = math.log(2 * count - 1)
        shares = scipy.special.expit(np.linspace(-edge, edge, _MOST_POINTS))
        self.levels = (np.unique(np.floor(shares * count)) + 0.5) / count

    def measure(self, model: Model, values: Array, rng: np.random.Generator) -> Discrepancy:
        draws = model.sample(self.repeats * len(values), rng).to_numpy()
        tables = np.concatenate([values, draws]).reshape(-1, *values.shape)
        mean = model._location + model._asymmetry
        parts = map(self._compare, self._summaries(tables - mean, model._cov()))
        return Discrepancy(*map(np.array, zip(*parts, strict=True)))

    def _summaries(self, deviations: Array, cov: Array) -> tuple[Array, Array]:
        """By table and row, from its observed part.

        The distance is the root of Mahalanobis's squared distance per asset. The market is the
        mean of the assets, each in its own volatilities.
        """
        sizes = np.sqrt(cov.diagonal())
        standard = np.where(self.missing, 0, deviations / sizes)
        factor = cholesky(cov / np.outer(sizes, sizes))
        precision = scipy.linalg.cho_solve((factor, True), np.eye(len(cov)))
        pulls = standard @ precision
        squares = np.einsum("tij,tij->ti", standard, pulls)
        for members, gaps in self.batches:
            own = pulls[:, members[:, :, None], gaps[:, None, :]]
            conditional = np.linalg.inv(precision[gaps[:, :, None], gaps[:, None, :]])
            squares[:, members] -= (own @ conditional * own).sum(axis=-1)
        counts = len(cov) - self.missing.sum(axis=1)
        return np.sqrt(squares.clip(0) / counts), standard.sum(axis=2) / counts

    def _compare(self, summary: Array) -> tuple[float, Array, Array]:
        """The first table against the others, which are the model's draws."""
        observed, weights, chances = _ordered(summary[0], self.weights)
        drawn = np.tile(self.weights / self.repeats, self.repeats)
        reference, _, reference_chances = _ordered(summary[1:].ravel(), drawn)
        # A row beyond every draw counts as just that, so that no single row decides.
        least = 0.5 / (self.repeats * self.effective_rows)
        u = np.interp(observed, reference, reference_chances).clip(least, 1 - least)
        logs = chances * np.log(u) + (1 - chances) * np.log1p(-u)
        return (
            self.effective_rows * (-1 - 2 * float(weights @ logs)),
            np.interp(self.levels, chances, observed),
            np.interp(self.levels, reference_chances, reference),
        )


def _ordered(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Sorted values, their weights, and the weight below the middle of each."""
    order = values.argsort()
    weights = weights[order]
    return values[order], weights, weights.cumsum() - weights / 2
