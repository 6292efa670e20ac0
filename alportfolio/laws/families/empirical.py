"""The law of a finite set of outcomes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from alportfolio._base import units
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.panel.measures.tails import quantile_places


@dataclass(frozen=True, repr=False, eq=False)
class Empirical(Law):
    """Each of the ascending `outcomes` has its probability. There is no density."""

    outcomes: Array
    probabilities: Array

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @classmethod
    def of(cls, outcomes: Array, probabilities: Array) -> Self:
        order = np.argsort(outcomes)
        return cls(outcomes[order], probabilities[order])

    def __repr__(self) -> str:
        return f"Empirical({len(self.outcomes)} outcomes, std={self.std():.6g})"

    def sf(self, x: Any) -> Any:
        """P(X > x)."""
        return 1 - self.cdf(x)

    def _tail(self, alpha: Any, side: str) -> tuple[Array, int, Self]:
        levels, sign, law = super()._tail(alpha, side)
        units.check_tail(levels.min(initial=1), 1 / (self.probabilities @ self.probabilities))
        return levels, sign, law

    def _logpdf(self, z: Array) -> NoReturn:
        raise DataError("A history has no density. Fit a law to it, as tail_risk does.")

    def _cdf(self, z: Array) -> Array:
        return self._summed(z, 1)

    def _partial_mean(self, z: Array) -> Array:
        return self._summed(z, self.outcomes)

    def _raw_moment(self, order: int) -> float:
        return float(self.probabilities @ self.outcomes**order)

    def _ppf(self, p: Array) -> Array:
        return self.outcomes[quantile_places(self.probabilities, p)]

    def _tail_mean(self, p: Array) -> Array:
        quantile = self._ppf(p)
        return quantile - self._shortfall(1, quantile) / p

    def _shortfall(self, order: float, z: Array) -> Array:
        return np.array([self.probabilities @ (end - self.outcomes).clip(0) ** order for end in z])

    def _lower_end(self) -> float:
        return float(self.outcomes[0])

    def _with(self, **changes: float) -> Self:
        return type(self)(self.outcomes, self.probabilities, **self.params | changes)

    @cached_property
    def _mirror(self) -> Self:
        return type(self)(
            -self.outcomes[::-1], self.probabilities[::-1], loc=-self.loc, scale=self.scale
        )

    def _summed(self, z: Array, values: Array | float) -> Array:
        totals = np.append(0, np.cumsum(self.probabilities * values))
        return totals[np.searchsorted(self.outcomes, z, side="right")]
