"""A sample's log-likelihood under a family of laws."""

import math

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.laws.distribution import Distribution
from alportfolio.laws.estimation.coordinates import Coordinates


class Likelihood:
    """The log-likelihood and its scores, as functions of the search coordinates."""

    def __init__(self, z: Array, coordinates: Coordinates) -> None:
        self.z = z
        self.coordinates = coordinates
        self._last: tuple[Array, Distribution, Array, tuple[Array, Array, Array] | None] | None = (
            None
        )

    def terms(self, law: Distribution) -> Array:
        return law._logpdf((self.z - law.loc) / law.scale) - math.log(law.scale)

    def value(self, x: Array) -> float:
        try:
            law = self.coordinates.law(x)
        except DataError:  # A fixed parameter can rule out part of the search region.
            return -math.inf
        z = (self.z - law.loc) / law.scale
        exact = law._derivatives(z)
        self._last = x, law, z, exact
        total = float((law._logpdf(z) if exact is None else exact[0]).sum())
        return total - len(z) * math.log(law.scale) if total < math.inf else -math.inf

    def slope(self, x: Array) -> Array:
        """The derivative of each observation's log-density by its value."""
        law, z, exact = self._state(x)
        return (law._slope(z) if exact is None else exact[1]) / law.scale

    def _state(self, x: Array) -> tuple[Distribution, Array, tuple[Array, Array, Array] | None]:
        if self._last is None or self._last[0] is not x:
            self.value(x)
        assert self._last is not None
        return self._last[1:]

    def scores(self, x: Array) -> Array:
        law, z, exact = self._state(x)
        if exact is None:
            return self.coordinates.differentiate(self.terms, x)
        _, slope, by_shape = exact
        natural = np.vstack([by_shape, slope / -law.scale, (1 + z * slope) / -law.scale])
        return self.coordinates.jacobian(x, law) @ natural
