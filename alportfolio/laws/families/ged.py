"""The generalised error law."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.families.laplace import Laplace
from alportfolio.laws.families.normal import Normal
from alportfolio.laws.families.two_piece import POWERS, Pieces, TwoPiecePower


@dataclass(frozen=True, repr=False)
class GED(TwoPiecePower):
    """Density proportional to ``exp(-|z|^p / 2)``: normal at ``p=2``, Laplace at ``p=1``."""

    p: float

    _shapes = (Shape("p", start=1.4, search=POWERS, link="log", valid=(0.02, math.inf)),)

    def _to_pieces(self) -> Pieces:
        return Pieces(self.p, 2 ** (1 / self.p), 2 ** (1 / self.p))

    @classmethod
    def _shapes_for(cls, power: float, left_mass: float) -> dict[str, float]:
        return {"p": power}

    @classmethod
    def _special_cases(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        normal = sample.best(Normal)
        yield cls(2.0, loc=normal.loc, scale=normal.scale)
        yield cls._matching(sample.best(Laplace, kappa=1.0))
