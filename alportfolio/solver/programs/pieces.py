"""Functions that are linear in pieces, taken apart into a row, distances and a history's tail."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.solver.constraints import CanonicalConstraint, CurvedConstraint, LinearConstraint
from alportfolio.solver.costs import OnShorts, PeriodCosts
from alportfolio.solver.functions import Distance, Function, Negated, Penalised, Reward, Tradeoff
from alportfolio.solver.markets.scenarios import TailMean
from alportfolio.solver.relative import Relative


class Tail(NamedTuple):
    """``price * risk(positions(w))``, before costs."""

    risk: TailMean
    price: float
    # From the weights to the positions that have the risk: for an active one, less the benchmark.
    positions: Callable[[Array], Array]

    def losses(self, weights: Array) -> tuple[Array, Array]:
        return self.risk.losses(self.risk.market.outcomes(self.positions(weights)))

    @property
    def caps(self) -> Array:
        """The most that each row's loss can count for."""
        return self.price * (self.risk.market.probabilities / (self.risk.alpha or 1e-300)).clip(
            0, 1
        )


class Polyhedral(NamedTuple):
    """``constant + row @ w``, plus the `distances` and the `tails`."""

    row: Array
    constant: float = 0.0
    distances: tuple[Distance, ...] = ()
    tails: tuple[Tail, ...] = ()

    def without_tails(self, weights: Array) -> float:
        trading = sum(distance.value(weights) for distance in self.distances)
        return self.constant + float(self.row @ weights) + trading

    def slopes(self, weights: Array) -> Array:
        """Without the tails. At a corner, midway between those on either side."""
        return sum((distance.gradient(weights) for distance in self.distances), self.row)


def pieces_of(function: Function, n: int, factor: float = 1.0) -> Polyhedral | None:
    """Of `factor` times a function of `n` weights. None unless that is convex and of this form."""
    nothing = np.zeros(n)

    def total(own: Polyhedral, *parts: tuple[Function | None, float]) -> Polyhedral | None:
        for part, share in parts:
            other = Polyhedral(nothing) if part is None else pieces_of(part, n, factor * share)
            if other is None:
                return None
            own = Polyhedral(*(a + b for a, b in zip(own, other, strict=True)))  # type: ignore[operator]
        return own

    match function:
        case Reward():
            return total(
                Polyhedral(factor * function.row, -factor * function.hurdle), (function.costs, -1)
            )
        case Negated():
            return pieces_of(function.reward, n, -factor)
        case _ if factor < 0:
            return None
        case Distance():
            scaled = Distance(factor * function.rates, function.origin)
            return Polyhedral(nothing, distances=(scaled,))
        case Tradeoff():
            return total(
                Polyhedral(nothing), (function.risk, function.price), (function.reward, -1)
            )
        case Penalised():
            return total(Polyhedral(nothing), (function.smooth, 1), (function.penalty, 1))
        case PeriodCosts() if _has_only_corners(function):
            straight = Polyhedral(factor * function.local(nothing).gradient)
            return total(straight, *((corner, 1) for corner in function.corners))
        case TailMean():
            own = Polyhedral(nothing, tails=(Tail(function, factor, np.asarray),))
            return total(own, (function.market.costs, function.payments))
        case Relative(risk=TailMean() as risk):
            own = Polyhedral(nothing, tails=(Tail(risk, factor, function.active),))
            return total(own, (function.costs, function.payments))
    return None


def sign_of(limit: CanonicalConstraint) -> int:
    """What turns a limit into a ceiling."""
    return -1 if limit.sense == ">=" else 1


def pieces_of_limit(limit: CanonicalConstraint, n: int) -> Polyhedral | None:
    """Of its level, times its `sign_of`."""
    if isinstance(limit, LinearConstraint):
        return Polyhedral(sign_of(limit) * limit.row)
    if isinstance(limit, CurvedConstraint) and limit.sense != "==":
        return pieces_of(limit.function, n, sign_of(limit))
    return None


def _has_only_corners(costs: PeriodCosts) -> bool:
    return not costs.curved and all(isinstance(c, OnShorts) for c in costs.tariff.on_holdings)
