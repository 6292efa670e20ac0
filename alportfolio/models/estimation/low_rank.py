"""Factor analysis of Gaussian and asymmetric Laplace returns, with gaps, by parameter-expanded EM.

The law is ``drift * Z + sqrt(Z) * (loadings @ f + e)``, with f standard normal and e independent
by asset. Z is exponential, or 1 for a Gaussian. Given Z and f, each asset is a regression of its
own on the rows that it has, so no step needs a matrix of the assets.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import ConvergenceWarning, DataError
from alportfolio.laws.estimation.record import Estimation, Origin
from alportfolio.models.covariance.factors import FactorForm, factor_form
from alportfolio.models.covariance.forms import LowRank
from alportfolio.models.covariance.shrinkage import Intensity, check_intensity
from alportfolio.models.estimation.bessel import latent
from alportfolio.models.estimation.em import Settings
from alportfolio.models.estimation.expectation import LOG_TWO_PI, NO_CAP
from alportfolio.models.estimation.fitting import fingerprint_of
from alportfolio.models.estimation.plausibility import unsuited_assets
from alportfolio.models.estimation.preparation import PreparedReturns

# The likelihood can rise without end as a factor takes over an asset, so each keeps this share.
_LEAST_SPECIFIC = 0.005
_SPARE_ROWS = 10


class FactorLaw(NamedTuple):
    """In the prepared units. `drift` is a Gaussian's mean, and a Laplace law's asymmetry."""

    drift: Array
    loadings: Array
    specific: Array


class FactorEM:
    def __init__(self, prepared: PreparedReturns, *, laplace: bool) -> None:
        self.laplace = laplace
        self.weights = prepared.weights
        self.coverage = prepared.coverage
        self.means = prepared.means
        self.variances = np.maximum(1 - prepared.means**2, 1e-12)
        seen = ~np.isnan(prepared.values)
        self.values = np.nan_to_num(prepared.values)
        self.squares = self.values**2
        self.is_whole = seen.all(axis=0)
        # Rows that have the same assets share their algebra.
        _, firsts, self.pattern_of = np.unique(
            np.packbits(seen, axis=1), axis=0, return_index=True, return_inverse=True
        )
        self.patterns = seen[firsts][:, ~self.is_whole].astype(float)
        self.dimensions = seen.sum(axis=1)
        rows = np.arange(len(seen))
        self.pooling = scipy.sparse.csr_array((self.weights, (self.pattern_of, rows)))

    def start(self, rank: int) -> FactorLaw:
        """Near the first principal components, of rows that are scaled alike for a Laplace law."""
        shares = self.weights
        if self.laplace:
            sizes = self.squares.sum(axis=1) / self.dimensions
            shares = shares / (sizes + 1e-3)
        centred = np.where(self.values != 0, self.values - self.means, 0) / np.sqrt(self.variances)
        centred *= np.sqrt(shares)[:, None]
        basis = np.random.default_rng(0).standard_normal((centred.shape[1], rank + 10))
        for _ in range(6):
            basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
        _, values, vectors = np.linalg.svd(centred @ basis, full_matrices=False)
        loadings = (basis @ vectors.T * values)[:, :rank] * np.sqrt(self.variances)[:, None]
        return FactorLaw(self.means, 0.9 * loadings, self.variances / 2)

    def step(self, law: FactorLaw) -> tuple[float, FactorLaw]:
        """The log-likelihood per row of this law, and the next law."""
        slopes = np.column_stack([law.drift, law.loadings])
        scaled = slopes / law.specific[:, None]
        whole = self.is_whole
        size = slopes.shape[1]
        pairs = (scaled[~whole, :, None] * slopes[~whole, None]).reshape(-1, size * size)
        grams = (self.patterns @ pairs).reshape(-1, size, size) + scaled[whole].T @ slopes[whole]
        precisions = grams[:, 1:, 1:] + np.eye(size - 1)
        doubts = np.linalg.inv(precisions)
        logs = np.log(law.specific)
        log_dets = (
            np.linalg.slogdet(precisions)[1] + self.patterns @ logs[~whole] + logs[whole].sum()
        )
        # Given Z, a row's factors times sqrt(Z) have the mean ``seen - Z * lean``.
        of = self.pattern_of
        sums = self.values @ scaled
        seen = np.matmul(doubts[of], sums[:, 1:, None])[..., 0]
        leans = np.matmul(doubts, grams[:, 1:, :1])[..., 0]
        lean = leans[of]
        chi = self.squares @ (1 / law.specific) - np.einsum("tk,tk->t", seen, sums[:, 1:])
        pull = (grams[:, 0, 0] - np.einsum("pk,pk->p", leans, grams[:, 0, 1:]))[of]
        tilt = sums[:, 0] - np.einsum("tk,tk->t", lean, sums[:, 1:])
        radial, z, inverse_z = self._latent(chi, pull)
        densities = radial + tilt - (log_dets[of] + self.dimensions * LOG_TWO_PI) / 2
        # With r the regressors, Z and those factors: the means of r / Z, and of rr' / Z.
        fixed = np.column_stack([np.zeros(len(z)), seen])
        by_z = np.column_stack([np.ones(len(z)), -lean])
        over_z = inverse_z[:, None] * fixed + by_z
        plain = fixed + z[:, None] * by_z
        products = over_z[:, :, None] * fixed[:, None] + plain[:, :, None] * by_z[:, None]
        moments = (self.pooling @ products.reshape(len(z), -1)).reshape(-1, size, size)
        moments[:, 1:, 1:] += self.pooling.sum(axis=1)[:, None, None] * doubts
        return float(self.weights @ densities), self._maximised(moments, over_z, inverse_z)

    def _latent(self, chi: Array, pull: Array) -> Array:
        """By row: the radial part of the log-density, and the means of Z and of 1 / Z."""
        terms = np.array([-(chi + pull) / 2, np.ones(len(chi)), np.ones(len(chi))])
        for dimension in np.unique(self.dimensions).tolist() if self.laplace else ():
            rows = self.dimensions == dimension
            terms[:, rows] = latent(np.maximum(chi[rows], NO_CAP), 2 + pull[rows], dimension)
        return terms

    def _maximised(self, moments: Array, over_z: Array, inverse_z: Array) -> FactorLaw:
        whole = self.is_whole
        total = moments.sum(axis=0)
        crossed = self.values.T @ (self.weights[:, None] * over_z)
        slopes = np.empty_like(crossed)
        slopes[whole] = np.linalg.solve(total, crossed[whole].T).T
        own = (self.patterns.T @ moments.reshape(len(moments), -1)).reshape(-1, *total.shape)
        slopes[~whole] = np.linalg.solve(own, crossed[~whole, :, None])[..., 0]
        left = (self.weights * inverse_z) @ self.squares - np.einsum("ik,ik->i", slopes, crossed)
        # The expansion: Z and the factors get a mean and a spread, which go back into the law.
        mean_z = total[0, 0]
        shift = total[1:, 0] / mean_z
        root = np.linalg.cholesky(total[1:, 1:] - mean_z * np.outer(shift, shift))
        return self.allowed(
            FactorLaw(
                drift=mean_z * (slopes[:, 0] + slopes[:, 1:] @ shift),
                loadings=np.sqrt(mean_z) * slopes[:, 1:] @ root,
                specific=mean_z * left / self.coverage,
            )
        )

    def allowed(self, law: FactorLaw) -> FactorLaw:
        return law._replace(specific=np.maximum(law.specific, _LEAST_SPECIFIC * self.variances))


def _climb(em: FactorEM, law: FactorLaw, settings: Settings) -> tuple[FactorLaw, list[float], bool]:
    """Each iteration takes two steps, and leaps along them (SQUAREM) if that does better."""
    loglik, first = em.step(law)
    trace = [loglik]
    longest = 2.0
    for _ in range(settings.max_iterations):
        reached, second = em.step(first)
        a, b, c = (np.column_stack(x) for x in (law, first, second))
        move = b - a
        turn = c - b - move
        length = min(max(float(np.linalg.norm(move) / (np.linalg.norm(turn) or 1)), 1), longest)
        leap = a + 2 * length * move + length**2 * turn
        law = em.allowed(FactorLaw(leap[:, 0], leap[:, 1:-1], leap[:, -1]))
        law = em.step(law)[1]
        loglik, first = em.step(law)
        if loglik >= reached:
            longest *= 2 if length == longest else 1
        else:
            longest = max(longest / 4, 2)
            law = second
            loglik, first = em.step(law)
        trace.append(loglik)
        if loglik - trace[-2] < settings.tolerance:
            return law, trace, True
    return law, trace, False


def estimate_low_rank(
    prepared: PreparedReturns, settings: Settings, rank: int, shrinkage: Intensity, *, laplace: bool
) -> tuple[tuple[Array, Array, FactorForm], Estimation]:
    """The location, asymmetry and scale in the caller's units, and the record of the fit."""
    rows, n = prepared.values.shape
    rank = arguments.whole("rank", rank)
    if check_intensity("shrinkage", shrinkage) != 0:
        raise DataError("A rank takes the place of shrinkage. Give only one of them.")
    own_rows = _rows_by_asset(prepared, rank)
    em = FactorEM(prepared, laplace=laplace)
    try:
        law, trace, converged = _climb(em, em.start(rank), settings)
    except np.linalg.LinAlgError:
        raise DataError(f"These returns do not hold {rank} factors. Give a lower rank.") from None
    # Each asset's regression has used up some of its rows, which matters for a late listing.
    specific = law.specific * own_rows / (own_rows - rank - 1)
    zero = np.zeros(n)
    notes = list(prepared.notes)
    if laplace:
        fitted = zero, law.drift, LowRank(law.loadings, law.specific)
        notes += unsuited_assets(prepared, fitted, instead="Gaussian.fit")
    for note in notes:
        warn(note)
    if not converged:
        warn(
            ConvergenceWarning(
                f"EM did not converge in {settings.max_iterations} iterations. Raise "
                "max_iterations, or give a lower rank."
            )
        )
    sizes = prepared.sizes
    jacobian = float(prepared.coverage @ np.log(sizes))
    family = "asymmetric Laplace" if laplace else "Gaussian"
    remark = "Specific variances were raised for degrees of freedom; the likelihood is from before."
    estimation = Estimation(
        loglik=rows * (trace[-1] - jacobian),
        n_parameters=n * (rank + 2) - rank * (rank - 1) // 2,
        observations=rows,
        iterations=len(trace) - 1,
        converged=converged,
        trace=tuple(rows * (value - jacobian) for value in trace),
        notes=(*prepared.record, *notes, remark),
        origin=Origin(fingerprint_of(prepared), (family,), obstacle="a rank"),
    )
    scale = _named(law.loadings, sizes, specific, prepared.assets)
    drift = law.drift * sizes
    return ((zero, drift, scale) if laplace else (drift, zero, scale)), estimation


def _rows_by_asset(prepared: PreparedReturns, rank: int) -> Array:
    """Each one's effective rows. Refuses a rank that the assets or their rows cannot identify."""
    n = len(prepared.assets)
    # Beyond Ledermann's bound, the factors have more parameters than a full matrix.
    most = int((2 * n + 1 - (8 * n + 1) ** 0.5) / 2)
    if rank > most:
        raise DataError(f"{n} asset(s) can identify a rank of at most {most}; got {rank}.")
    own_rows = prepared.coverage**2 / (prepared.weights**2 @ ~np.isnan(prepared.values))
    least = 2 * rank + _SPARE_ROWS
    if (short := ~(own_rows > least - 1e-6)).any():
        raise DataError(
            f"Too few rows for {listing(prepared.assets[short])}: rank={rank} needs {least} rows' "
            f"worth of returns of each asset, and the least is {own_rows.min():.4g}. Drop those, "
            "or give a lower rank."
        )
    return own_rows


def _named(loadings: Array, sizes: Array, specific: Array, assets: pd.Index) -> FactorForm:
    """Any rotation fits alike. In this one the strongest factor is first, and each leans long."""
    vectors = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    turned = loadings @ vectors
    turned *= np.where(turned.sum(axis=0) < 0, -1, 1) * sizes[:, None]
    names = [f"factor {number + 1}" for number in range(len(vectors))]
    # So that the loadings are near 1 in size, whatever the unit of the returns.
    spreads = np.sqrt((turned**2).mean(axis=0))
    table = pd.DataFrame(turned / np.where(spreads > 0, spreads, 1), assets, names)
    return factor_form(table, np.diag(spreads**2), specific * sizes**2)
