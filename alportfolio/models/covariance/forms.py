"""A covariance matrix that need not be held in full.

Models and solvers ask a `Covariance` for products and for a few rows. Only what truly needs every
entry calls `dense`, which takes 800 MB at 10,000 assets.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from alportfolio._base.linalg import first_dependent, scale_factor
from alportfolio._base.types import Array

# An asset with less of its variance to itself counts as a mix of the factors.
LEAST_SPECIFIC_SHARE = 1e-9


class Covariance(ABC):
    """Immutable, symmetric and positive semidefinite. A riskless asset has a row of zeros.

    Below, n is the number of assets, and `assets` are positions among them.
    """

    @abstractmethod
    def diagonal(self) -> Array:
        """The n variances."""

    @abstractmethod
    def times(self, weights: Array) -> Array:
        """The product with one vector."""

    @abstractmethod
    def rows(self, assets: Array) -> Array:
        """These assets' covariances with all n."""

    @abstractmethod
    def block(self, assets: Array) -> Array:
        """These assets' covariances with each other."""

    @abstractmethod
    def dense(self) -> Array:
        """All n by n entries. Do not write to them."""

    @abstractmethod
    def root(self) -> Any:
        """R with n columns and ``R.T @ R`` equal to the matrix; dense or sparse."""

    @abstractmethod
    def solve(self, columns: Array) -> Array:
        """The inverse times each column. It must be definite, and have no riskless asset."""

    @abstractmethod
    def is_definite(self) -> bool:
        """Whether every portfolio of risky assets is known to have some variance."""

    @abstractmethod
    def divided_by(self, divisor: float) -> "Covariance": ...

    @abstractmethod
    def of(self, assets: Array) -> "Covariance":
        """Of these assets, in that order. The position -1 stands for a new riskless one."""

    @abstractmethod
    def given(self, assets: Array) -> "Covariance":
        """What is left of all n once these risky assets are known. Theirs are then zeros."""

    @abstractmethod
    def plus_diagonal(self, variances: Array) -> "Covariance": ...

    @abstractmethod
    def plus_outer(self, vector: Array) -> "Covariance": ...

    def normal_draws(self, size: int, rng: np.random.Generator) -> Array:
        """`size` rows with this covariance, and a mean of zero."""
        root = self.root()
        return rng.standard_normal((size, root.shape[0])) @ root


@dataclass(frozen=True, eq=False)
class Dense(Covariance):
    """`matrix` over `divisor`, so that a change of units copies nothing."""

    matrix: Array
    divisor: float = 1.0

    def diagonal(self) -> Array:
        diagonal = self.matrix.diagonal()
        return diagonal if self.divisor == 1 else diagonal / self.divisor

    def times(self, weights: Array) -> Array:
        if len(weights) > 200:
            held = weights.nonzero()[0]
            if 4 * len(held) < len(weights):
                return (weights[held] @ self.matrix[held]) / self.divisor
        return (weights @ self.matrix) / self.divisor

    def rows(self, assets: Array) -> Array:
        return self.matrix[assets] / self.divisor

    def block(self, assets: Array) -> Array:
        return self.matrix.take(assets, 0).take(assets, 1) / self.divisor

    def dense(self) -> Array:
        return self.matrix if self.divisor == 1 else self.matrix / self.divisor

    def root(self) -> Array:
        # A matrix from few rows may be singular, and Cholesky's factor of it is only noise.
        if self.is_definite():
            return scale_factor(self.dense()).T
        values, vectors = np.linalg.eigh(self.dense())
        kept = values > 1e-14 * values[-1]
        return (vectors[:, kept] * np.sqrt(values[kept])).T

    def solve(self, columns: Array) -> Array:
        return scipy.linalg.cho_solve(self._cholesky, columns, check_finite=False) * self.divisor

    @cached_property
    def _cholesky(self) -> tuple[Array, bool]:
        return scipy.linalg.cho_factor(self.matrix)

    def is_definite(self) -> bool:
        return first_dependent(self.block(np.flatnonzero(self.diagonal())), 1e-9) is None

    def divided_by(self, divisor: float) -> "Dense":
        return Dense(self.matrix, self.divisor * divisor)

    def of(self, assets: Array) -> "Dense":
        block = self.block(assets)
        block[assets < 0] = 0
        block[:, assets < 0] = 0
        return Dense(block)

    def given(self, assets: Array) -> "Dense":
        rows = self.rows(assets)
        left = self.dense() - rows.T @ self.of(assets).solve(rows)
        left[assets] = 0
        left[:, assets] = 0
        return Dense(left)

    def plus_diagonal(self, variances: Array) -> "Dense":
        return Dense(self.dense() + np.diag(variances))

    def plus_outer(self, vector: Array) -> "Dense":
        return Dense(self.dense() + np.outer(vector, vector))


@dataclass(frozen=True, eq=False)
class LowRank(Covariance):
    """``loadings @ loadings.T + diag(specific)``, with `loadings` as n assets by k factors."""

    loadings: Array
    specific: Array

    def diagonal(self) -> Array:
        return np.einsum("ik,ik->i", self.loadings, self.loadings) + self.specific

    def times(self, weights: Array) -> Array:
        return self.loadings @ (weights @ self.loadings) + self.specific * weights

    def rows(self, assets: Array) -> Array:
        rows = self.loadings[assets] @ self.loadings.T
        rows[np.arange(len(assets)), assets] += self.specific[assets]
        return rows

    def block(self, assets: Array) -> Array:
        loadings = self.loadings[assets]
        return loadings @ loadings.T + np.diag(self.specific[assets])

    def dense(self) -> Array:
        return self.block(np.arange(len(self.specific)))

    def root(self) -> Any:
        if not self.specific.any():
            return self.loadings.T
        own = scipy.sparse.diags_array(np.sqrt(self.specific))
        return scipy.sparse.vstack([scipy.sparse.csr_array(self.loadings.T), own], format="csr")

    def normal_draws(self, size: int, rng: np.random.Generator) -> Array:
        assets, factors = self.loadings.shape
        draws = rng.standard_normal((size, assets))
        draws *= np.sqrt(self.specific)
        draws += rng.standard_normal((size, factors)) @ self.loadings.T
        return draws

    def solve(self, columns: Array) -> Array:
        """By Woodbury's identity."""
        if not self.specific.all():
            raise np.linalg.LinAlgError("The matrix may be singular.")
        weighted = self.loadings / self.specific[:, None]
        inner = np.eye(weighted.shape[1]) + self.loadings.T @ weighted
        correction = weighted @ np.linalg.solve(inner, weighted.T @ columns)
        return (columns.T / self.specific).T - correction

    def is_definite(self) -> bool:
        return bool((self.specific >= LEAST_SPECIFIC_SHARE * self.diagonal()).all())

    def divided_by(self, divisor: float) -> "LowRank":
        return LowRank(self.loadings / math.sqrt(divisor), self.specific / divisor)

    def of(self, assets: Array) -> "LowRank":
        known = assets >= 0
        return LowRank(self.loadings[assets] * known[:, None], self.specific[assets] * known)

    def given(self, assets: Array) -> "LowRank":
        """They tell of the factors, and nothing of the others' specific returns."""
        white = self.loadings[assets] / np.sqrt(self.specific[assets, None])
        root = np.linalg.cholesky(np.eye(white.shape[1]) + white.T @ white)
        loadings = scipy.linalg.solve_triangular(root, self.loadings.T, lower=True).T
        unknown = np.ones(len(loadings))
        unknown[assets] = 0
        return LowRank(loadings * unknown[:, None], self.specific * unknown)

    def plus_diagonal(self, variances: Array) -> "LowRank":
        return LowRank(self.loadings, self.specific + variances)

    def plus_outer(self, vector: Array) -> "LowRank":
        return LowRank(np.column_stack([self.loadings, vector]), self.specific)


# A normal mixture's location, asymmetry and scale, the last as a plain matrix or in any form.
AnyParameters = tuple[Array, Array, Array | Covariance]


def of_rows(deviations: Array, probabilities: Array) -> Covariance:
    """Of scenarios less their mean, in whichever form is the smaller."""
    root = np.ascontiguousarray(deviations) * np.sqrt(probabilities)[:, None]
    rows, assets = root.shape
    return LowRank(root.T, np.zeros(assets)) if rows < assets else Dense(root.T @ root)
