"""The exact cones of asymmetric Laplace VaR and ES, and of a mixture's ES."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

from alportfolio._base.types import Array


class Symbols(Protocol):
    """A portfolio's numbers as cvxpy expressions, within the solver's program `x`."""

    @property
    def x(self) -> Any: ...

    def mu(self) -> Any: ...

    def sigma(self) -> Any: ...

    def sigma_squared(self) -> Any: ...

    def steepest(self) -> float:
        """The greatest mu / sigma of any weights."""


def tail_risk(terms: Symbols, alpha: float, *, shortfall: bool, in_left_tail: bool) -> Any:
    """VaR or ES, for a t of zero. `in_left_tail` promises that no quantile is above t."""
    x = terms.x
    up, down = _widths(terms)
    if not shortfall:
        return _left_tail(x, up, down, alpha)
    if in_left_tail:
        return _left_tail(x, up, down, alpha) + down
    return _shortfall_on_either_side(x, up, down, alpha)


def _widths(terms: Symbols) -> tuple[Any, Any]:
    """Upper bounds on those of the gains and of the losses, tight wherever it matters."""
    x = terms.x
    mu = terms.mu()
    down = x.cp.Variable(nonneg=True)
    x.cones.append(x.cp.SOC(2 * down + mu, x.cp.hstack([mu, math.sqrt(2) * terms.sigma()])))
    return down + mu, down


def highest_plane(terms: Symbols, slopes: Array) -> Any:
    """The greatest of some planes, each a row of slopes by mu and by sigma."""
    level = terms.x.cp.Variable()
    terms.x.cones.append(level == terms.mu())
    return terms.x.cp.max(slopes[:, 0] * level + slopes[:, 1] * terms.sigma())


def _left_tail(x: Any, up: Any, down: Any, alpha: float) -> Any:
    return x.cp.rel_entr(down, up + down) - math.log(alpha) * down


def _shortfall_on_either_side(x: Any, up: Any, down: Any, alpha: float) -> Any:
    """ES when the quantile may lie above the location.

    ES is subadditive in the two widths, so the best split into a part on each side of the
    border, each under its own formula, is exact.
    """
    left_up = x.cp.Variable(nonneg=True)
    left_down = x.cp.Variable(nonneg=True)
    right_up = x.cp.Variable(nonneg=True)
    right_down = x.cp.Variable(nonneg=True)
    x.cones += [
        left_up + right_up == up,
        left_down + right_down == down,
        (1 - alpha) * left_down >= alpha * left_up,
        (1 - alpha) * right_down <= alpha * right_up,
    ]
    right = _left_tail(x, right_down, right_up, 1 - alpha) + right_up
    right = ((1 - alpha) * right - right_up + right_down) / alpha
    return _left_tail(x, left_up, left_down, alpha) + left_down + right


def mixture_shortfall(
    regimes: Sequence[tuple[float, Any, Symbols]], alpha: float, *, in_left_tail: bool
) -> Any:
    """The ES of a mixture, from each regime's chance, t and other terms.

    It is the least value over q of q, plus the mean loss beyond q over alpha. `in_left_tail`
    promises that no portfolio's quantile is above the location of any regime.
    """
    x = regimes[0][2].x
    level = x.cp.Variable()
    total = level
    for chance, t, terms in regimes:
        up, down = _widths(terms)
        room = level + t
        if not in_left_tail:
            # The mean loss is subadditive, and each side's formula overstates it on the other.
            # So the best split between the two formulas is exact.
            right_up = x.cp.Variable(nonneg=True)
            right_down = x.cp.Variable(nonneg=True)
            right_room = x.cp.Variable()
            gain = _beyond(x, -right_room, right_down, right_up, most=1)
            total += chance / alpha * (gain - right_room - right_up + right_down)
            up = up - right_up
            down = down - right_down
            room = room - right_room
            x.cones += [up >= 0, down >= 0]
        total += chance / alpha * _beyond(x, room, up, down, most=min(alpha / chance, 1))
    return total


def _beyond(x: Any, room: Any, up: Any, down: Any, most: float) -> Any:
    """The mean loss beyond a level `room` below t, which has a chance of at most `most`."""
    return x.scaled_exp(x.rel_entr(down, up + down) - room, down, most)
