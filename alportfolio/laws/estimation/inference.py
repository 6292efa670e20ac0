"""Standard errors and confidence intervals of a fitted law."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import units
from alportfolio._base.types import Array
from alportfolio.laws.distribution import Distribution
from alportfolio.laws.estimation.likelihood import Likelihood
from alportfolio.laws.estimation.record import Estimation


def normal_multiplier(level: float) -> float:
    """Standard errors on each side of a confidence interval."""
    level = units.confidence(level)
    return float(scipy.special.ndtri((1 + level) / 2))


@dataclass(frozen=True, repr=False, kw_only=True)
class LawEstimation(Estimation):
    """An `Estimation` with sampling errors, from the outer product of the scores.

    The errors assume independent observations from this family of laws.
    """

    _flags: tuple[tuple[str, str], ...]
    _likelihood: Likelihood = field(compare=False)
    _point: Array = field(compare=False)
    _units: tuple[float, float]

    @property
    def flags(self) -> dict[str, str]:
        """Parameters whose estimate or standard error needs care, each with the reason."""
        return dict(self._flags)

    @property
    def standard_errors(self) -> pd.Series:
        """By free parameter. NaN only for one on a boundary, which `flags` then names."""
        variances = pd.Series(np.diag(self.covariance()), self._likelihood.coordinates.names)
        return np.sqrt(variances).mask(self._on_edge)

    def covariance(self) -> pd.DataFrame:
        """The sampling covariance of the free parameters' estimates, by name."""
        names = self._likelihood.coordinates.names
        spread = self._spread(lambda law: [getattr(law, name) for name in names])
        return pd.DataFrame(spread.T @ spread, names, names)

    def confidence_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """A row per free parameter: estimate, standard error, interval and flag."""
        errors = self.standard_errors
        estimates = pd.Series(self._law(self._point).params)[errors.index]
        margin = normal_multiplier(level) * errors
        return pd.DataFrame(
            {
                "estimate": estimates,
                "standard_error": errors,
                "lower": estimates - margin,
                "upper": estimates + margin,
                "flag": [self.flags.get(name, "") for name in errors.index],
            }
        )

    def interval(self, function: Callable[[Any], Any], level: float = 0.95) -> tuple[Any, Any]:
        """A delta-method interval for any function of the law, such as its VaR.

        It takes the wider of the plain and the sandwich error, since on tails heavier than
        the family's the plain one is far too small.
        """
        centre = np.asarray(function(self._law(self._point)), dtype=float)
        spread = self._spread(function)
        plain = np.linalg.norm(spread, axis=0)
        sandwich = np.linalg.norm(self._bread @ spread, axis=0)
        error = np.maximum(plain, sandwich).reshape(centre.shape)
        margin = normal_multiplier(level) * error
        finite = np.isfinite(centre) & np.isfinite(margin)
        with np.errstate(invalid="ignore"):
            low = centre - margin
            high = centre + margin
        return np.where(finite, low, -np.inf)[()], np.where(finite, high, np.inf)[()]

    def _law(self, x: Array) -> Distribution:
        return self._likelihood.coordinates.law(x)._moved(*self._units)

    @cached_property
    def _on_edge(self) -> Array:
        return self._likelihood.coordinates.region.on_edge(self._point)

    @cached_property
    def _root(self) -> Array:
        """R with covariance R'R in search coordinates; those on a boundary are held fixed."""
        likelihood = self._likelihood
        inside = ~self._on_edge
        with np.errstate(all="ignore"):
            scores = likelihood.scores(self._point)[inside]
        law = likelihood.coordinates.law(self._point)
        if law._has_corner():  # The score of `loc` has no value at the corner itself.
            scores = scores[:, np.abs(likelihood.z - law.loc) > 1e-9]
        sizes, directions = np.linalg.eigh(scores @ scores.T)
        # A direction with no information is one in which the law itself does not change.
        known = sizes > 1e-12 * sizes.max(initial=0)
        root = np.zeros((known.sum(), len(inside)))
        root[:, inside] = (directions[:, known] / np.sqrt(sizes[known])).T
        return root

    @cached_property
    def _bread(self) -> Array:
        """The inverse Hessian along the rows of `_root`: the identity if the family is right.

        Steps of about two standard errors average over the corners of a rough likelihood.
        """
        likelihood = self._likelihood
        root = self._root
        region = likelihood.coordinates.region

        def bend(direction: Array) -> float:
            step = min(2, 0.2 / np.abs(direction).max())
            ends = [self._point + step * direction, self._point - step * direction]
            if any(not np.array_equal(end, region.clip(end)) for end in ends):
                return np.nan
            return (2 * top - sum(map(likelihood.value, ends))) / step**2

        with np.errstate(all="ignore"):
            top = likelihood.value(self._point)
            hessian = np.diag([bend(row) for row in root])
            for i, j in combinations(range(len(root)), 2):
                cross = (bend(root[i] + root[j]) - bend(root[i] - root[j])) / 4
                hessian[i, j] = cross
                hessian[j, i] = cross
        usable = np.isfinite(hessian).all() and (np.linalg.eigvalsh(hessian) > 1e-3).all()
        return np.linalg.inv(hessian) if usable else np.eye(len(root))

    def _spread(self, function: Callable[[Any], Any]) -> Array:
        def values(law: Distribution) -> Array:
            return np.ravel(function(law._moved(*self._units)))

        if not len(self._point):
            return np.zeros((0, len(values(self._likelihood.coordinates.law(self._point)))))
        with np.errstate(invalid="ignore"):
            return self._root @ self._likelihood.coordinates.differentiate(values, self._point)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        table = self.confidence_intervals().drop(columns="flag")
        return [*super()._sections(), ("Estimates, with 95% intervals", table)]
