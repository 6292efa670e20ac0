"""The skewed exponential power law."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.families.apd import APD
from alportfolio.laws.families.two_piece import POWERS, RATIOS, Pieces, TwoPiecePower


@dataclass(frozen=True, repr=False)
class SEP(TwoPiecePower):
    """APD in Haas, Mittnik and Paolella's parameters: power `d`; ``theta > 1`` skews right."""

    d: float
    theta: float = 1.0

    _shapes = (
        Shape("d", start=1.4, search=POWERS, link="log", valid=(0.02, math.inf)),
        Shape("theta", start=1.0, search=RATIOS, link="log", valid=(0, math.inf)),
    )

    def _to_pieces(self) -> Pieces:
        width = 2 ** (1 / self.d)
        return Pieces(self.d, width / self.theta, width * self.theta)

    @classmethod
    def _shapes_for(cls, power: float, left_mass: float) -> dict[str, float]:
        return {"d": power, "theta": math.sqrt((1 - left_mass) / left_mass)}

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"theta": 1 / self.theta}

    @classmethod
    def _starts(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        if fixed:
            yield from super()._starts(sample, fixed)
        yield cls._matching(sample.best(APD))
