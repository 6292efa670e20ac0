"""The exact cones of asymmetric Laplace VaR and ES, for a location of zero."""

import math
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
    """VaR or ES. `in_left_tail` promises that no portfolio's quantile is above its location."""
    x = terms.x
    mu = terms.mu()
    down = x.cp.Variable(nonneg=True)
    x.cones.append(x.cp.SOC(2 * down + mu, x.cp.hstack([mu, math.sqrt(2) * terms.sigma()])))
    if not shortfall:
        return _left_tail(x, down + mu, down, alpha)
    if in_left_tail:
        return _left_tail(x, down + mu, down, alpha) + down
    return _shortfall_on_either_side(x, down + mu, down, alpha)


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
