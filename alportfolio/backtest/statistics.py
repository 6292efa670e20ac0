"""Tests and scores of VaR and ES forecasts.

`hits` are true where the loss exceeded VaR. `pit` holds forecast probabilities of the outcomes.
"""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from alportfolio._base import arguments
from alportfolio._base.types import Array, Seed
from alportfolio.errors import DataError
from alportfolio.laws.comparison import Verdict, chi_squared
from alportfolio.laws.families.apd import APD
from alportfolio.laws.families.normal import Normal

_PIT_MARGIN = 1e-15
# With this many hits the t statistic is normal, and resampling would only cost memory.
_MOST_RESAMPLED = 2000


def kupiec(hits: ArrayLike, alpha: float) -> Verdict:
    """Do hits occur at the rate `alpha`?

    >>> round(kupiec([True] * 177 + [False] * 16623, 0.01).statistic, 3)
    0.479
    """
    flags = _hits(hits)
    alpha = arguments.tail_probability(alpha)
    counts = np.bincount(flags, minlength=2)
    return chi_squared(
        2 * scipy.special.rel_entr(counts, len(flags) * np.array([1 - alpha, alpha])).sum(), 1
    )


def independence(hits: ArrayLike) -> Verdict:
    """Christoffersen: is a hit as likely after a hit as after a calm day?"""
    flags = _hits(hits)
    counts = np.bincount(2 * flags[:-1] + flags[1:], minlength=4).reshape(2, 2).astype(float)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    note = "rough p-value: few hits" if expected[1, 1] < 1 else ""
    return chi_squared(2 * scipy.special.rel_entr(counts, expected).sum(), 1, note)


def christoffersen(hits: ArrayLike, alpha: float) -> Verdict:
    """Conditional coverage: the right rate and independence together."""
    clustering = independence(hits)
    return chi_squared(kupiec(hits, alpha).statistic + clustering.statistic, 2, clustering.note)


def traffic_light(hits: ArrayLike, alpha: float) -> Verdict:
    """Basel's zones, in `note`: yellow from the 95% point of the count's law, red from 99.99%."""
    flags = _hits(hits)
    alpha = arguments.tail_probability(alpha)
    count = int(flags.sum())
    level = scipy.special.bdtr(count, len(flags), alpha) if count else 0
    zone = "green" if level < 0.95 else "yellow" if level < 0.9999 else "red"
    return Verdict(count, float(scipy.special.bdtrc(count - 1, len(flags), alpha)), note=zone)


def costanzino_curran(pit: ArrayLike, alpha: float) -> Verdict:
    """Is ES right? Two-sided; a positive statistic means that risk is understated."""
    u = _probabilities(pit)
    alpha = arguments.tail_probability(alpha)
    depth = np.maximum(1 - u / alpha, 0).mean()
    z = math.sqrt(3 * len(u)) * (2 * depth - alpha) / math.sqrt(alpha * (4 - 3 * alpha))
    return Verdict(float(z), float(2 * scipy.special.ndtr(-abs(z))))


def mcneil_frey(excess: ArrayLike, *, samples: int = 2000, seed: Seed = 0) -> Verdict:
    """Is the mean of ``(loss - ES) / volatility`` over the hits zero, rather than positive?"""
    samples = arguments.whole("samples", samples, 1, arguments.MOST_DRAWS)
    values = _finite("excess", excess, least=0)
    if len(values) < 2 or np.ptp(values) == 0:
        raise DataError("it needs at least two different hits")

    def t_statistic(x: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return x.mean(axis=-1) / x.std(axis=-1, ddof=1) * math.sqrt(len(values))

    t = float(t_statistic(values))
    if len(values) > _MOST_RESAMPLED:
        return Verdict(t, float(scipy.special.ndtr(-t)))
    arguments.require_drawable(samples=samples, hits=len(values))
    shape = (samples, len(values))
    draws = t_statistic(np.random.default_rng(seed).choice(values - values.mean(), shape))
    return Verdict(t, float((1 + (draws >= t).sum()) / (1 + samples)))


def berkowitz(pit: ArrayLike) -> Verdict:
    """Are the normal scores of `pit` centred, of unit variance and uncorrelated?"""
    z, note = _normal_scores(pit, least=5)
    design = np.column_stack([np.ones(len(z) - 1), z[:-1]])
    residuals = z[1:] - design @ np.linalg.lstsq(design, z[1:], rcond=None)[0]
    variance = max(np.mean(residuals**2), 1e-300)
    return chi_squared(z[1:] @ z[1:] - len(residuals) * (1 + math.log(variance)), 3, note)


def berkowitz_tail(pit: ArrayLike, alpha: float) -> Verdict:
    """The same mean and variance test, looking only at outcomes in the `alpha` tail."""
    z, note = _normal_scores(pit, least=1)
    cut = scipy.special.ndtri(arguments.tail_probability(alpha))
    tail = z[z < cut]
    others = int((z >= cut).sum())

    def loglik(x: Array) -> float:
        """Over mean / sd and ln(1 / sd)."""
        precision = math.exp(x[1])
        seen = len(tail) * x[1] - 0.5 * np.sum((precision * tail - x[0]) ** 2)
        return float(seen + others * scipy.special.log_ndtr(x[0] - precision * cut))

    top = 0.0
    if len(tail):
        found = scipy.optimize.minimize(
            lambda x: -loglik(x),
            [0, 0],
            method="Nelder-Mead",
            bounds=[(None, None), (-20, 20)],
            options={
                "initial_simplex": [[0, 0], [0.3, 0], [0, 0.3]],
                "fatol": 1e-9,
                "maxiter": 2000,
            },
        )
        top = -found.fun
    return chi_squared(2 * (top - loglik(np.zeros(2))), 2, note)


def sep_test(pit: ArrayLike) -> Verdict:
    """Haas: are the normal scores of `pit` standard normal, against any SEP law?"""
    z, note = _normal_scores(pit, least=10)
    return chi_squared(2 * (APD.fit(z).logpdf(z).sum() - Normal().logpdf(z).sum()), 4, note)


def quantile_score(realized: ArrayLike, value_at_risk: ArrayLike, alpha: float) -> float:
    """The mean pinball loss. Of two VaR forecasts for the same returns, the lower is better."""
    gap = _finite("realized", realized) + _finite("value_at_risk", value_at_risk)
    return float(np.mean(gap * (arguments.tail_probability(alpha) - (gap < 0))))


def joint_score(
    realized: ArrayLike, value_at_risk: ArrayLike, expected_shortfall: ArrayLike, alpha: float
) -> float:
    """The mean Fissler-Ziegel loss (FZ0) of VaR and ES together. Lower is better."""
    return float(joint_scores(realized, value_at_risk, expected_shortfall, alpha).mean())


def joint_scores(
    realized: ArrayLike, value_at_risk: ArrayLike, expected_shortfall: ArrayLike, alpha: float
) -> Array:
    """Each row's part in `joint_score`."""
    var = _finite("value_at_risk", value_at_risk)
    es = _finite("expected_shortfall", expected_shortfall)
    if (es <= 0).any():
        raise DataError("it needs every ES to be positive")
    beyond = np.maximum(-_finite("realized", realized) - var, 0) / arguments.tail_probability(alpha)
    return (beyond + var) / es + np.log(es) - 1


def _finite(name: str, values: ArrayLike, least: int = 1) -> Array:
    array = np.atleast_1d(arguments.floats(name, values))
    if array.ndim != 1 or len(array) < least or not np.isfinite(array).all():
        raise DataError(f"{name} must be a series of at least {least} finite numbers")
    return array


def _hits(hits: ArrayLike) -> Array:
    flags = _finite("hits", hits)
    if not np.isin(flags, (0, 1)).all():
        raise DataError("hits must be true or false")
    return flags.astype(int)


def _probabilities(pit: ArrayLike, least: int = 1) -> Array:
    u = _finite("pit", pit, least)
    if ((u < 0) | (u > 1)).any():
        raise DataError("pit must lie between 0 and 1")
    return u


def _normal_scores(pit: ArrayLike, least: int) -> tuple[Array, str]:
    u = _probabilities(pit, least)
    inside = u.clip(_PIT_MARGIN, 1 - _PIT_MARGIN)
    clipped = int((inside != u).sum())
    note = (
        f"{clipped} outcome(s) that the forecast all but ruled out were clipped" if clipped else ""
    )
    return scipy.special.ndtri(inside), note
