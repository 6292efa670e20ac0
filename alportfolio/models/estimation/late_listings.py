"""The E-step for a table whose gaps are mostly late listings.

Treating those as missing values makes EM creep. But they are nested: with the assets in the order
of listing, each row has the first few. The likelihood then splits into a regression of each asset
on the older ones, over its own rows, and the moments that those regressions imply take EM straight
to the top for the present weights. Only gaps after a listing are filled in.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from alportfolio._base.linalg import cholesky
from alportfolio._base.types import Array
from alportfolio.models.estimation.bessel import Latent
from alportfolio.models.estimation.expectation import (
    LOG_TWO_PI,
    Expectations,
    Observations,
    Parameters,
    batch_patterns,
)


class _Era(NamedTuple):
    """Rows on which the same first `width` assets are listed, and the holes among those."""

    rows: slice
    width: int
    holes: list[tuple[Array, Array]]


class _Filling(NamedTuple):
    """For some holes: E[d | Z] rises by `drift` times Z, and their covariance is Z `spread`."""

    members: Array
    gaps: Array
    drift: Array
    spread: Array


def is_nested(values: Array) -> bool:
    """Whether late listings are most of the gaps, and each has rows enough for its regression."""
    missing = np.isnan(values)
    (rows, n) = values.shape
    firsts = np.sort(missing.argmin(axis=0))
    holes = missing.sum() - firsts.sum()
    regressors = np.searchsorted(firsts, firsts, side="right")
    return bool(holes < min(firsts.sum(), 5e7 / n) and (rows - firsts > regressors + 20).all())


class NestedObservations(Observations):
    def __init__(self, values: Array, weights: Array, *, free_location: bool, **law: Any) -> None:
        firsts = np.isnan(values).argmin(axis=0)
        self.order = np.argsort(firsts, kind="stable")
        super().__init__(values.take(self.order, axis=1), weights, **law)
        self.missing = np.isnan(self.values)
        self.values[self.missing] = 0
        self.dimensions = values.shape[1] - self.missing.sum(axis=1)
        self.eras = []
        for first, end in pairwise([*np.unique(firsts).tolist(), len(values)]):
            count = int((firsts <= first).sum())
            holes = batch_patterns(self.missing[first:end, :count])
            self.eras.append(_Era(slice(first, end), count, [(m + first, g) for m, g in holes]))
        # Which of 1 / sqrt(Z) and sqrt(Z) each regression takes beside the older assets.
        self.extras = [0] if free_location or not self.laplace else []
        if self.laplace:
            self.extras.append(1)

    def expect(self, parameters: Parameters, *, rough: bool = False) -> Expectations:
        location = parameters.location[self.order]
        asymmetry = parameters.asymmetry[self.order]
        factor = self._cholesky(parameters.scale.take(self.order, 0).take(self.order, 1))
        log_dets = 2 * np.log(factor.diagonal()).cumsum()
        # Each row of the whitener uses only older assets, so one product serves every era.
        whitener = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        d = (
            np.where(self.missing, 0, self.values - location)
            if location.any()
            else self.values.copy()
        )
        white = scipy.linalg.blas.dtrmm(1, whitener, d.T, lower=True).T
        lean = whitener @ asymmetry
        chi, psi, tilt, log_det = np.empty((4, len(d)))
        fillings: list[list[_Filling]] = []
        for rows, count, holes in self.eras:
            own = white[rows, :count]
            slant = lean[:count]
            chi[rows] = np.einsum("ij,ij->i", own, own)
            tilt[rows] = own @ slant
            psi[rows] = 2 + slant @ slant
            log_det[rows] = log_dets[count - 1]
            fillings.append([])
            for members, gaps in holes:
                basis = whitener.T[gaps, :count]
                precision = basis @ basis.mT
                spread = np.linalg.inv(precision)
                pulls = white[members, :count] @ basis.mT
                fill = -pulls @ spread
                push = (basis @ slant)[:, None, :]
                d[members[:, :, None], gaps[:, None, :]] = fill
                chi[members] = np.square(white[members, :count] + fill @ basis).sum(axis=2)
                tilt[members] += (fill * push).sum(axis=2)
                psi[members] -= (push @ spread * push).sum(axis=2)
                log_det[members] += np.linalg.slogdet(precision)[1][:, None]
                fillings[-1].append(_Filling(members, gaps, (push @ spread)[:, 0], spread))
        terms, floored = self._latent_by_dimension(chi, psi, self.dimensions)
        log_density = terms.log_radial + tilt - 0.5 * (log_det + self.dimensions * LOG_TWO_PI)
        return self._collect(
            log_density, terms, chi, floored, lambda _: self._sweep(d, terms, fillings)
        )

    def _sweep(
        self, d: Array, terms: Latent, fillings: list[list[_Filling]]
    ) -> tuple[Array, Array, Array]:
        """Regress from the youngest assets back, then build the moments from the oldest on."""
        extra = len(self.extras)
        w = self.weights
        z = terms.mean
        inverse = terms.inverse_mean
        roots = np.sqrt([w * inverse, w / inverse])
        scaled = np.empty((len(d), extra + d.shape[1]))
        scaled[:, :extra] = roots[self.extras].T
        np.multiply(d, roots[0, :, None], out=scaled[:, extra:])
        # Only the lower triangle is kept up. Assets that are not listed yet add zeros to it.
        sums = np.zeros((scaled.shape[1],) * 2, order="F")
        regressions = []
        counts = [0, *(era.width for era in self.eras)]
        for era, older, filled in reversed([*zip(self.eras, counts, fillings, strict=False)]):
            old = extra + older
            end = extra + era.width
            rows = era.rows
            sums = scipy.linalg.blas.dsyrk(1, scaled[rows].T, 1, sums, lower=True, overwrite_c=True)
            if self.laplace:
                sums[extra - 1, extra - 1] += w[rows] @ (z - 1 / inverse)[rows]
            for filling in filled:
                self._add_holes(sums, d, z, filling)
            if older:
                factor = self._cholesky(sums[:end, :end].T, extra)
                # Solving with the whole factor, for zeros below, spares a copy of its first part.
                right = np.vstack([factor[old:, :old].T, np.zeros((end - old, end - old))])
                slopes = scipy.linalg.lapack.dtrtrs(factor, right, lower=True, trans=1)[0][:old].T
                rest = (
                    factor[old:, old:] @ factor[old:, old:].T / self.weights[era.rows.start :].sum()
                )
                regressions.append((old, end, slopes, rest))
        sums = np.tril(sums) + np.tril(sums, -1).T
        for old, end, slopes, rest in reversed(regressions):
            cross = slopes @ sums[:old, :old]
            sums[old:end, :old] = cross
            sums[:old, old:end] = cross.T
            sums[old:end, old:end] = cross @ slopes.T + rest
        back = extra + np.argsort(self.order)
        second = sums.take(back, 0).take(back, 1)
        over_z = sums[0, back] if 0 in self.extras else np.zeros(len(back))
        return sums[extra - 1, back], over_z, (second + second.T) / 2

    def _add_holes(self, sums: Array, d: Array, z: Array, filling: _Filling) -> None:
        """What the products gain because the filled values are uncertain, and depend on Z."""
        (members, gaps, drift, spread) = filling
        extra = len(self.extras)
        w = self.weights[members]
        places = extra + gaps
        share = w.sum(axis=1)
        heavy = (w * z[members]).sum(axis=1)
        within = (
            share[:, None, None] * spread
            + heavy[:, None, None] * drift[:, :, None] * drift[:, None]
        )
        np.add.at(sums, (places[:, :, None], places[:, None, :]), within)
        means = np.column_stack(
            [np.array([share, heavy])[self.extras].T, (w[:, None] @ d[members])[:, 0]]
        )
        touched, where = np.unique(places, return_inverse=True)
        drifts = np.zeros((len(gaps), len(touched)))
        np.put_along_axis(drifts, where.reshape(gaps.shape), drift, axis=1)
        cross = drifts.T @ means
        sums[touched] += cross
        sums[:, touched] += cross.T

    def _cholesky(self, matrix: Array, extra: int = 0) -> Array:
        """A failure names the asset by its place in the caller's order."""
        try:
            return cholesky(matrix)
        except np.linalg.LinAlgError as error:
            place = error.args[0] if isinstance(error.args[0], int) else 0
            raise np.linalg.LinAlgError(int(self.order[max(place - extra, 0)])) from None
