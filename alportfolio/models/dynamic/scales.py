"""Running means on several time scales, and their blend for a horizon."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio.errors import DataError


@dataclass(frozen=True)
class TimeScales:
    """Half-lives in rows, slowest last, and the share of each in the next period's forecast.

    A half-life of None weighs all rows alike.
    """

    half_lives: tuple[float | None, ...]
    shares: tuple[float, ...]

    def __post_init__(self) -> None:
        vars(self).update(half_lives=tuple(self.half_lives), shares=tuple(self.shares))
        for value in (*self.shares, *(h for h in self.half_lives if h is not None)):
            arguments.positive("half_life", value)
        if len(self.shares) != len(self.half_lives) or abs(sum(self.shares) - 1) > 1e-9:
            raise DataError("Each half-life needs a share, and the shares must sum to 1.")

    def at_pace(self, periods_per_year: float | None) -> Self:
        """Scales that suit daily rows, restated for another frequency.

        They shorten far less than the calendar would have them, since a few rows estimate little.
        """
        if periods_per_year is None or 200 < periods_per_year < 400:
            return self
        factor = (periods_per_year / 252) ** 0.15
        return type(self)(tuple(h and h * factor for h in self.half_lives), self.shares)

    @cached_property
    def decays(self) -> Array:
        return np.array([1 if h is None else 0.5 ** (1 / h) for h in self.half_lives])

    def row_weights(self, rows: int) -> Array:
        """For each scale, the weight of each row; the last row has 1."""
        return self.decays[:, None] ** np.arange(rows)[::-1]

    def course(self) -> Iterator[Array]:
        """The shares for each period in turn, if the slowest mean stands still."""
        shares = np.array(self.shares)
        decays = np.append(self.decays[:-1], 1)
        step = np.diag(decays) + np.outer(1 - decays, shares)
        while True:
            yield shares
            shares = shares @ step

    def blend(self, periods: int = 1) -> Array:
        """The shares for an average period among the next `periods`.

        Each running mean is expected to drift towards the forecast, and the fast ones do so first.
        """
        shares = np.array(self.shares)
        count = len(self.shares)
        if periods == 1:
            return shares
        step = np.diag(self.decays) + np.outer(1 - self.decays, shares)
        # The corner of this matrix's power is the sum of the step's powers.
        summing = np.block([[step, np.eye(count)], [np.zeros((count, count)), np.eye(count)]])
        return shares @ np.linalg.matrix_power(summing, periods)[:count, count:] / periods
