"""By how much an optimiser's choice understates its own risk."""

import math
from typing import Any, NamedTuple, Self

from alportfolio._base import arguments
from alportfolio.laws.estimation.record import Estimation


class Evidence(NamedTuple):
    """The effective rows behind a covariance, and the share of it that is free of their noise."""

    rows: float
    shrinkage: float

    @classmethod
    def from_document(cls, record: dict[str, Any] | None, fit: Estimation | None) -> Self | None:
        """A file of version 1 has only the record of its fit."""
        if record is None:
            return None if fit is None else cls(fit.observations, fit.shrinkage or 0)
        rows = arguments.positive("rows", record["rows"])
        return cls(rows, arguments.number("shrinkage", record["shrinkage"], 0, 1))

    def optimism(self, positions: int) -> float:
        """Realised over reported volatility, when this many weights are chosen freely.

        With G the inverse of the whitened estimate, the variances' ratio is tr(G²) / tr(G). The
        Marchenko-Pastur law gives both; without shrinkage the result is 1 / (1 - positions / rows).
        """
        c = positions / self.rows
        kept = 1 - self.shrinkage
        ridge = max(self.shrinkage, 1e-9)
        middle = kept * (1 - c) + ridge
        root = math.sqrt(middle**2 + 4 * c * kept * ridge)
        trace = 2 / (middle + root)
        return math.sqrt((1 + c * kept * trace) / root)
