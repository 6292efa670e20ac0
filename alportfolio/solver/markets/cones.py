"""The exact cones of asymmetric Laplace VaR and ES, for a location of zero."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from alportfolio.models.static.shapes import LaplaceShape, Slopes
from alportfolio.solver.expressions import Expressions


def tail_risk(
    x: Expressions, mu: Any, sigma: Any, alpha: float, steepest: float, *, shortfall: bool
) -> Any:
    """VaR or ES. No weights have a greater mu / sigma than `steepest`."""
    down = x.cp.Variable(nonneg=True)
    x.cones.append(x.cp.SOC(2 * down + mu, x.cp.hstack([mu, math.sqrt(2) * sigma])))
    if not shortfall:
        return _left_tail(x, down + mu, down, alpha)
    if LaplaceShape().mass_below(steepest, 1) >= alpha:
        return _left_tail(x, down + mu, down, alpha) + down
    return _shortfall_on_either_side(x, down + mu, down, alpha)


def tangent_planes(
    x: Expressions,
    mu: Any,
    sigma: Any,
    slopes: Callable[[float, float], Slopes],
    steepest: float,
    least_mass: float,
) -> Any:
    """A lower bound on the risk with these slopes, where it is convex."""
    reach = math.atan(steepest)
    ratios = np.tan(np.linspace(-reach, reach, 41 + int(400 * reach)))
    planes = np.array(
        [slopes(r, 1) for r in ratios if LaplaceShape().mass_below(r, 1) >= least_mass]
    )
    level = x.cp.Variable()
    x.cones.append(level == mu)
    return x.cp.max(planes[:, 0] * level + planes[:, 1] * sigma)


def _left_tail(x: Expressions, up: Any, down: Any, alpha: float) -> Any:
    return x.cp.rel_entr(down, up + down) - math.log(alpha) * down


def _shortfall_on_either_side(x: Expressions, up: Any, down: Any, alpha: float) -> Any:
    """ES when the quantile may lie above the location.

    ES is subadditive in the two widths, so the best split into a part on each side of the
    border, each under its own formula, is exact.
    """
    left_up, left_down, right_up, right_down = (x.cp.Variable(nonneg=True) for _ in range(4))
    x.cones += [
        left_up + right_up == up,
        left_down + right_down == down,
        (1 - alpha) * left_down >= alpha * left_up,
        (1 - alpha) * right_down <= alpha * right_up,
    ]
    right = _left_tail(x, right_down, right_up, 1 - alpha) + right_up
    right = ((1 - alpha) * right - right_up + right_down) / alpha
    return _left_tail(x, left_up, left_down, alpha) + left_down + right
