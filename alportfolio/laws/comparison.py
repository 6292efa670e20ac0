"""Tests between nested laws, and distances between laws and from data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from alportfolio._base import arguments
from alportfolio._base.labels import suggestion
from alportfolio._base.notices import warn
from alportfolio._base.types import Panel
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Origin
from alportfolio.panel.series import check_series

_UNCHECKED = (
    "a fit has no record of its data, so the p-value holds only if both are regular "
    "maximum-likelihood fits of the same rows"
)


@dataclass(frozen=True)
class Verdict:
    """The outcome of a statistical test. A small `p_value` rejects its hypothesis."""

    statistic: float
    p_value: float
    degrees_of_freedom: int | None = None
    note: str = ""


def chi_squared(statistic: float, degrees: int, note: str = "") -> Verdict:
    """The upper-tail test of a statistic, which counts as 0 if rounding has made it negative."""
    statistic = max(float(statistic), 0.0)
    return Verdict(statistic, float(scipy.special.chdtrc(degrees, statistic)), degrees, note)


def likelihood_ratio_test(restricted: Any, general: Any) -> Verdict:
    """Test a fitted law or model against a more general one, fitted to the same data.

    The chi-squared p-value needs the first to be an interior special case of the second, as
    the normal and Laplace laws are of GED and APD. For a limit or a boundary it is conservative.

    Between a zero-location and a free-location `AsymmetricLaplace`, the statistic is corrected for
    the cap on the pole, the returns' own tails and the number of assets. Fits by moments, with
    shrinkage or with unequal weights get a warning; `location_test` takes the last two.
    """
    small = _estimation(restricted)
    large = _estimation(general)
    is_known = small.origin is not None and large.origin is not None
    if (
        small.observations != large.observations
        or _count_assets(restricted) != _count_assets(general)
        or (is_known and not small.origin.has_data_of(large.origin))
    ):
        raise DataError(
            "The two fits must be of the same data, with the same assets, rows and weights."
        )
    degrees = large.n_parameters - small.n_parameters
    if degrees <= 0:
        raise DataError(
            f"The second fit must have more parameters; got {small.n_parameters} and then "
            f"{large.n_parameters}. Pass the restricted fit first."
        )
    note = _doubt(small.origin, large.origin) if is_known else _UNCHECKED
    is_nested = not note and bool(small.origin.families and large.origin.families)
    # A fit that stops just short of its limit can be a little below the law at that limit.
    if large.loglik < small.loglik - 1e-3 and not is_nested:
        raise DataError("The second fit has the lower likelihood, so it does not nest the first.")
    if is_nested and large.origin.ratio is not None:
        return chi_squared(large.origin.ratio, degrees)
    if note and is_known:
        warn(note)
    return chi_squared(2 * (large.loglik - small.loglik), degrees, note)


def _count_assets(fitted: Any) -> int:
    return len(getattr(fitted, "assets", [None]))


def _doubt(small: Origin, large: Origin) -> str:
    """Why the ratio of these fits is not chi-squared, if it is not."""
    if obstacle := small.obstacle or large.obstacle:
        return (
            f"With {obstacle}, a likelihood ratio is not chi-squared, so this p-value is not "
            "reliable. Fit both by plain maximum likelihood, or use location_test or "
            "goodness_of_fit."
        )
    if small.families and large.families and small.families[0] not in large.families:
        return (
            f"The {large.families[0]} model does not nest the {small.families[0]} one, so this "
            "p-value is not reliable. Compare their AIC, or use goodness_of_fit on each."
        )
    return ""


def wald_test(law: Law, hypothesis: Mapping[str, float]) -> Verdict:
    """Test values of a fitted law's parameters, such as ``{"alpha": 0.5}`` for APD's symmetry."""
    estimation = _estimation(law)
    errors = estimation.standard_errors
    names = list(hypothesis)
    if not names:
        raise DataError("The hypothesis must name at least one parameter.")
    for name in names:
        if name not in errors:
            raise DataError(f"{name!r} is not a free parameter. {suggestion(name, errors.index)}")
        if not errors[name] > 0:
            raise DataError(f"{name} has no standard error here. Use likelihood_ratio_test.")
    gap = np.array([getattr(law, n) - arguments.number(n, hypothesis[n]) for n in names])
    statistic = gap @ np.linalg.solve(estimation.covariance().loc[names, names], gap)
    note = "; ".join(f"{n}: {why}" for n, why in estimation.flags.items() if n in names)
    return chi_squared(statistic, len(names), note)


def ks_test(law: Law, x: Panel) -> Verdict:
    """The Kolmogorov-Smirnov distance between a law and a sample."""
    result = scipy.stats.ks_1samp(check_series(x, minimum=2).to_numpy(), law.cdf)
    note = "the p-value is too high if the law was fitted to this sample" if law.estimation else ""
    return Verdict(float(result.statistic), float(result.pvalue), note=note)


def l1_distance(first: Law, second: Law) -> float:
    """The integral of the absolute difference of two densities, from 0 to 2.

    >>> from alportfolio.laws import Normal
    >>> round(l1_distance(Normal(), Normal(loc=1)), 6)
    0.76585
    """
    levels = scipy.special.expit(np.sinh(np.linspace(-4, 4, 801)))
    points = np.concatenate([first.ppf(levels), second.ppf(levels), [first.loc, second.loc]])
    points = np.unique(points[np.isfinite(points)])
    # Between crossings of the densities, the integral is a difference of distribution functions.
    above = first.logpdf(points) > second.logpdf(points)
    crossing = np.flatnonzero(above[1:] != above[:-1])
    low = points[crossing]
    high = points[crossing + 1]
    for _ in range(40):
        middle = (low + high) / 2
        same = (first.logpdf(middle) > second.logpdf(middle)) == above[crossing]
        low = np.where(same, middle, low)
        high = np.where(same, high, middle)
    gaps = np.concatenate([[0], first.cdf(low) - second.cdf(low), [0]])
    return float(np.abs(np.diff(gaps)).sum())


def _estimation(fitted: Any) -> Any:
    estimation = getattr(fitted, "estimation", None)
    if estimation is None:
        raise DataError(f"This {type(fitted).__name__} was not fitted. Pass the result of fit().")
    return estimation
