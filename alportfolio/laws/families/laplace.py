"""The univariate asymmetric Laplace law."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.families.two_piece import LEAST_MASS, RATIOS, Pieces, TwoPiecePower


@dataclass(frozen=True, repr=False)
class Laplace(TwoPiecePower):
    """The asymmetric Laplace law, as SciPy's ``laplace_asymmetric``; ``kappa > 1`` skews left.

    >>> Laplace().kurtosis()
    6.0
    """

    kappa: float = 1.0

    _shapes = (Shape("kappa", start=1.0, search=RATIOS, link="log", valid=(0, math.inf)),)

    def _to_pieces(self) -> Pieces:
        return Pieces(1.0, self.kappa, 1 / self.kappa)

    @classmethod
    def _shapes_for(cls, power: float, left_mass: float) -> dict[str, float]:
        return {"kappa": math.sqrt(left_mass / (1 - left_mass))}

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"kappa": 1 / self.kappa}

    def _raw_moment(self, order: int) -> float:
        _, left, right = self._pieces
        return (
            math.factorial(order) * (right ** (order + 1) - (-left) ** (order + 1)) / (left + right)
        )

    @classmethod
    def _exact_fit(cls, sample: Sample, fixed: Mapping[str, float]) -> Law | None:
        """The best location is an observation, and running sums score them all at once."""
        if "scale" in fixed or "loc" in fixed:
            return None
        z = sample.z
        below = np.concatenate([[0], np.cumsum(np.diff(z) * np.arange(1, len(z)))]) / len(z)
        above = (below + z.mean() - z).clip(0)
        if "kappa" in fixed:
            mass = np.full(len(z), fixed["kappa"] ** 2 / (1 + fixed["kappa"] ** 2))
        else:
            mass = np.sqrt(below) / (np.sqrt(below) + np.sqrt(above))
            mass = mass.clip(LEAST_MASS, 1 - LEAST_MASS)
        total = below / mass + above / (1 - mass)
        best = total.argmin()
        kappa = fixed.get("kappa", math.sqrt(mass[best] / (1 - mass[best])))
        return cls(kappa, loc=z[best], scale=total[best] / (kappa + 1 / kappa))
