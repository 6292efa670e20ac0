"""A mixture of asymmetric Laplace models as the law of one period."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.types import Array, Panel
from alportfolio.laws.base import Law
from alportfolio.laws.families.laplace_mixture import MixedLaplace
from alportfolio.models.covariance.forms import Dense
from alportfolio.models.fittable import Fittable
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.static.shapes import LaplaceShape


class Regimes(Fittable):
    """Each period's returns follow one of the `components`, which have the same assets in order.

    Like a history's, its `location` is the mean, and its `scale` the covariance.
    """

    components: tuple[AsymmetricLaplace, ...]
    _probabilities: Array

    def logpdf(self, x: Panel) -> Any:
        """The log-density of one observation, or of each row. NaN cells are integrated out."""
        pairs = zip(self._probabilities, self.components, strict=True)
        return reduce(np.logaddexp, (math.log(p) + part.logpdf(x) for p, part in pairs if p))

    def _mix(self, components: Iterable[AsymmetricLaplace], probabilities: Array) -> None:
        components = tuple(components)
        means = np.array([part._location + part._asymmetry for part in components])
        # From the first regime's, so that cash keeps its rate exactly, and has no variance.
        mean = means[0] + probabilities @ (means - means[0])
        apart = (means - mean) * np.sqrt(probabilities)[:, None]
        cov = apart.T @ apart
        for chance, part in zip(probabilities, components, strict=True):
            cov += chance * part._cov()
        self._set(components[0].assets, mean, np.zeros_like(mean), Dense(cov))
        vars(self).update(components=components, _probabilities=arguments.frozen(probabilities))

    def _each(self, change: Callable[[AsymmetricLaplace], AsymmetricLaplace]) -> Self:
        model = self._changed()
        model._mix(map(change, self.components), self._probabilities)
        return model

    def _shifted(self, shift: Array) -> Self:
        return self._each(lambda part: part._shifted(shift))

    def _widened(self, cov: Array) -> Self:
        return self._each(lambda part: part._widened(cov))

    def _rearranged(self, assets: pd.Index, columns: Array) -> Self:
        return self._each(lambda part: part._rearranged(assets, columns))

    def _stretched(self, factor: float) -> Self:
        def stretched(part: AsymmetricLaplace) -> AsymmetricLaplace:
            apart = part._location + part._asymmetry - self._location
            return part._stretched(factor)._shifted((factor - 1) * apart)

        return self._each(stretched)

    def _terms(self, weights: Array) -> Array:
        """A row of t, mu and sigma for each regime."""
        return np.array([_terms_of(part, weights) for part in self.components])

    def _portfolio_law(self, weights: Array) -> Law:
        return law_of(self._probabilities, self._terms(weights))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        regimes = self._regime_draws(size, rng)
        draws = np.empty((size, len(self.assets)))
        for number, part in enumerate(self.components):
            rows = regimes == number
            draws[rows] = part._sample(int(rows.sum()), rng)
        return draws

    def _regime_draws(self, size: int, rng: np.random.Generator) -> Array:
        return rng.choice(len(self.components), size, p=self._probabilities)


def _terms_of(part: AsymmetricLaplace, weights: Array) -> tuple[float, float, float]:
    sigma = math.sqrt(part._scale.times(weights) @ weights)
    return float(weights @ part._location), float(weights @ part._asymmetry), sigma


def law_of(probabilities: Array, terms: Array) -> MixedLaplace:
    ups, downs = np.array([LaplaceShape.widths(mu, sigma) for _, mu, sigma in terms]).T
    # About the likeliest regime's corner, so that a large location costs the moments no digits.
    corner = float(terms[probabilities.argmax(), 0])
    return MixedLaplace(probabilities, terms[:, 0] - corner, ups, downs, loc=corner)
