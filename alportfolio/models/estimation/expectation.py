"""The E-step: likelihood and expected sufficient statistics, with or without gaps."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from alportfolio._base.linalg import cholesky
from alportfolio._base.types import Array
from alportfolio.models.estimation.bessel import Latent, latent
from alportfolio.models.estimation.student import StudentMixing

LOG_TWO_PI = math.log(2 * math.pi)
# For rows that may lie on the location, distances below this times the dimension count as the pole.
POLE = 1e-6
# A floor on distances that changes no likelihood.
NO_CAP = 1e-40
_BLOCK_CELLS = 1 << 21


# Takes whether single precision will do.
Moments = Callable[[bool], tuple[Array, Array, Array]]


class Parameters(NamedTuple):
    """Of ``location + asymmetry * Z + sqrt(Z) * N(0, scale)``, per period.

    For n assets, `location` and `asymmetry` have shape (n,) and the units of a return. `scale` has
    shape (n, n) and their square.
    """

    location: Array
    asymmetry: Array
    scale: Array

    def times(self, sizes: Array) -> "Parameters":
        """Those of each asset's return times its size."""
        return Parameters(
            self.location * sizes, self.asymmetry * sizes, self.scale * np.outer(sizes, sizes)
        )


@dataclass(frozen=True)
class Expectations:
    """Weighted means over rows, of d = x - location and the mixing variable Z."""

    loglik: float
    # What EM climbs: the same, but continued along its tangent inside the pole.
    objective: float
    z: float
    inverse_z: float
    # Each row's squared distance from the location, over its dimension.
    distances: Array
    # The means of d, d / Z and dd' / Z, on demand: the last step of a fit needs none.
    moments: Moments


class Observations:
    """Returns in units of each asset's size, with row weights that sum to one.

    Z is exponential if `laplace`, and otherwise constant, unless there is a `student`.
    """

    def __init__(
        self,
        values: Array,
        weights: Array,
        *,
        laplace: bool,
        pole: float,
        student: StudentMixing | None = None,
    ) -> None:
        self.values = values
        self.weights = weights
        self.laplace = laplace
        self.pole = pole
        self.student = student
        self.dimensions = np.full(len(values), values.shape[1])
        self.block = max(_BLOCK_CELLS // values.shape[1], 1024)

    def expect(self, parameters: Parameters, *, rough: bool = False) -> Expectations:
        """With `rough`, the large product runs in single precision, twice as fast."""
        location, asymmetry, scale = parameters
        rows, n = self.values.shape
        kind = np.float32 if rough else np.float64
        trmm, gemv = scipy.linalg.get_blas_funcs(("trmm", "gemv"), dtype=kind)
        factor = cholesky(scale)
        log_det = 2 * np.log(factor.diagonal()).sum()
        whitener = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        white_asymmetry = scipy.linalg.blas.dtrmv(whitener, asymmetry, lower=True)
        psi = 2 + white_asymmetry @ white_asymmetry
        whitener = whitener.astype(kind, copy=False)

        chi = np.empty(rows)
        tilt = np.empty(rows)
        for part, d in self._deviations(location, kind):
            white = trmm(1, whitener, d.T, lower=True, overwrite_b=True).T
            chi[part] = np.einsum("ij,ij->i", white, white)
            tilt[part] = gemv(1, white.T, white_asymmetry, trans=1)
        terms, floored = self._latent(chi, psi, n)
        log_density = terms.log_radial + tilt - 0.5 * (log_det + n * LOG_TWO_PI)

        def moments(roughly: bool) -> tuple[Array, Array, Array]:
            sums = self._moments(
                location, self.weights * terms.inverse_mean, np.float32 if roughly else np.float64
            )
            return self._mean - location, *sums

        return self._collect(log_density, terms, chi, floored, moments)

    def covariance(self) -> Array:
        return self._moments(self._mean, self.weights, np.float64)[1]

    def damped_scale(self) -> Array:
        """A rough scale matrix with each row's own size divided out: near where EM will end."""
        sizes = np.einsum("ij,ij->i", self.values, self.values) / self.values.shape[1]
        weights = self.weights * float((self.weights * sizes).sum()) / sizes
        return self._moments(np.zeros_like(self._mean), weights, np.float32)[1]

    def _moments(self, location: Array, weights: Array, kind: type) -> tuple[Array, Array]:
        """Weighted sums of d and of dd'."""
        syrk, gemv = scipy.linalg.get_blas_funcs(("syrk", "gemv"), dtype=kind)
        root: Array = np.sqrt(weights).astype(kind)
        first = np.zeros(len(location))
        second: Array = np.zeros((len(first), len(first)), kind, order="F")
        for part, d in self._deviations(location, kind, root):
            first += gemv(1, d.T, root[part])
            second = syrk(1, d.T, beta=1, c=second, overwrite_c=True)
        full = np.add(second, second.T, dtype=float, order="C")
        np.fill_diagonal(full, second.diagonal())
        return first, full

    @cached_property
    def _mean(self) -> Array:
        return scipy.linalg.blas.dgemv(1, self.values.T, self.weights)

    @cached_property
    def _single(self) -> Array:
        return self.values.astype(np.float32)

    @cached_property
    def _buffer(self) -> Array:
        return np.empty(self.values[: self.block].size)

    def _deviations(
        self, location: Array, kind: type, factors: Array | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Blocks of rows less the location, times their factors, in one reused buffer."""
        for first in range(0, len(self.values), self.block):
            part = slice(first, first + self.block)
            rows = (self._single if kind is np.float32 else self.values)[part]
            d: Array = self._buffer.view(kind)[: rows.size].reshape(rows.shape)
            if location.any():
                rows = np.subtract(rows, location.astype(kind), out=d)
            elif factors is None:
                d[:] = rows
            if factors is not None:
                np.multiply(rows, factors[part, None], out=d)
            yield part, d

    def _latent(self, chi: Array, psi: Array | float, dimension: int) -> tuple[Latent, Array]:
        """The E-step's terms, and by how much each distance was raised to the floor."""
        if self.student:
            return self.student.latent(chi, self.dimensions, self.weights), np.zeros_like(chi)
        if not self.laplace:
            return Latent(-0.5 * chi, np.ones_like(chi), np.ones_like(chi)), np.zeros_like(chi)
        raised = np.maximum(chi, self.pole * dimension)
        return latent(raised, psi, dimension), raised - chi

    def _latent_by_dimension(
        self, chi: Array, psi: Array, dimensions: Array
    ) -> tuple[Latent, Array]:
        if not self.laplace:
            return self._latent(chi, psi, 0)
        columns = np.empty((4, len(chi)))
        for dimension in np.unique(dimensions).tolist():
            chosen = dimensions == dimension
            part, floored = self._latent(chi[chosen], psi[chosen], dimension)
            columns[:, chosen] = *part, floored
        return Latent(*columns[:3]), columns[3]

    def _collect(
        self,
        log_density: Array,
        terms: Latent,
        chi: Array,
        floored: Array,
        moments: Moments,
    ) -> Expectations:
        loglik = float((self.weights * log_density).sum())
        pull = self.weights * terms.inverse_mean
        return Expectations(
            loglik=loglik,
            objective=loglik + float((pull * floored).sum()) / 2,
            z=float((self.weights * terms.mean).sum()),
            inverse_z=float(pull.sum()),
            distances=chi / self.dimensions.clip(1),
            moments=moments,
        )


class RaggedObservations(Observations):
    """Observations with gaps. Each row counts through the law of its observed part."""

    def __init__(self, values: Array, weights: Array, **law: Any) -> None:
        super().__init__(values, weights, **law)
        self.missing = np.isnan(values)
        self.dimensions = values.shape[1] - self.missing.sum(axis=1)
        self.batches = batch_patterns(self.missing)

    def expect(self, parameters: Parameters, *, rough: bool = False) -> Expectations:
        """Works from the precision matrix, so a pattern costs an inverse of its missing part."""
        location, asymmetry, scale = parameters
        factor = cholesky(scale)
        precision = scipy.linalg.cho_solve((factor, True), np.eye(len(scale)))
        pull = precision @ asymmetry
        rows, n = self.values.shape
        # E[d | Z] = y + Z e, where y is the regression on the observed part.
        y = np.where(self.missing, 0, self.values - location)
        e = np.zeros_like(y)
        projected = y @ precision
        log_det = np.full(rows, 2 * np.log(factor.diagonal()).sum())
        residual = np.zeros(n * n)
        for members, gaps in self.batches:
            block = gaps[:, :, None] * n + gaps[:, None, :]
            missing_precision = precision.take(block)
            conditional = np.linalg.inv(missing_precision)
            cells = members[:, :, None], gaps[:, None, :]
            y[cells] = -projected[cells] @ conditional
            e[cells] = pull[gaps][:, None, :] @ conditional
            log_det[members] += np.linalg.slogdet(missing_precision)[1][:, None]
            share = self.weights[members].sum(axis=1)[:, None, None]
            np.add.at(residual, block.ravel(), (share * conditional).ravel())
        white = scipy.linalg.solve_triangular(factor, y.T, lower=True, check_finite=False)
        chi = np.einsum("ij,ij->j", white, white)
        psi = 2 + asymmetry @ pull - e @ pull

        terms, floored = self._latent_by_dimension(chi, psi, self.dimensions)
        log_density = terms.log_radial + y @ pull - 0.5 * (log_det + self.dimensions * LOG_TWO_PI)

        w = self.weights
        a = terms.mean
        b = terms.inverse_mean
        scaled = y * np.sqrt(w * b)[:, None]
        second = scaled.T @ scaled + residual.reshape(n, n)
        if asymmetry.any():
            cross = (w[:, None] * e).T @ (y + e * (a / 2)[:, None])
            second += cross + cross.T
        sums = w @ y + (w * a) @ e, (w * b) @ y + w @ e, (second + second.T) / 2
        return self._collect(log_density, terms, chi, floored, lambda _: sums)


def batch_patterns(missing: Array) -> list[tuple[Array, Array]]:
    """Patterns of gaps as (rows, missing columns), stacked where both have the same size."""
    rows_of: dict[bytes, list[int]] = defaultdict(list)
    for row in np.flatnonzero(missing.any(axis=1)).tolist():
        rows_of[missing[row].tobytes()].append(row)
    alike = defaultdict(list)
    for rows in rows_of.values():
        gaps = np.flatnonzero(missing[rows[0]])
        alike[len(rows), len(gaps)].append((rows, gaps))
    batches = []
    for (_, width), patterns in alike.items():
        most = max(_BLOCK_CELLS // width**2, 1)
        for first in range(0, len(patterns), most):
            members, columns = zip(*patterns[first : first + most], strict=True)
            batches.append((np.array(members), np.array(columns)))
    return batches
