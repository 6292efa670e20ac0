"""Komunjer's asymmetric power distribution."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from alportfolio.laws.base import Law
from alportfolio.laws.distribution import Shape
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.families.ged import GED
from alportfolio.laws.families.laplace import Laplace
from alportfolio.laws.families.two_piece import LEAST_MASS, POWERS, Pieces, TwoPiecePower


@dataclass(frozen=True, repr=False)
class APD(TwoPiecePower):
    """The asymmetric power distribution.

    `alpha` is the probability below `loc`, so above 1/2 it skews left. `lam` is the power in
    the tails: 1 is asymmetric Laplace and 2 a two-piece normal.

    >>> round(APD(0.586, 1.541).value_at_risk(0.01), 6)
    2.614015
    """

    alpha: float
    lam: float

    _shapes = (
        Shape("alpha", start=0.5, search=(LEAST_MASS, 1 - LEAST_MASS), link="logit", valid=(0, 1)),
        Shape("lam", start=1.4, search=POWERS, link="log", valid=(0.02, math.inf)),
    )

    def _to_pieces(self) -> Pieces:
        small, large = sorted((self.alpha, 1 - self.alpha))
        total = ((1 + (small / large) ** self.lam) / 2) ** (1 / self.lam) / small
        return Pieces(self.lam, self.alpha * total, (1 - self.alpha) * total)

    @classmethod
    def _shapes_for(cls, power: float, left_mass: float) -> dict[str, float]:
        return {"alpha": left_mass, "lam": power}

    def _mirrored_shapes(self) -> dict[str, float]:
        return {"alpha": 1 - self.alpha}

    @classmethod
    def _special_cases(cls, sample: Sample, fixed: Mapping[str, float]) -> Iterator[Law]:
        yield cls._matching(sample.best(GED))
        yield cls._matching(sample.best(Laplace))
