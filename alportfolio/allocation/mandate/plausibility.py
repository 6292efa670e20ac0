"""Whether the numbers of a mandate are plausible beside the model."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from alportfolio._base import units
from alportfolio._base.slips import numbers_in
from alportfolio._base.units import ReturnYardstick
from alportfolio.allocation.mandate.constraints import (
    Bounds,
    BoundsWithOthers,
    Budget,
    Constraint,
    Leverage,
)
from alportfolio.allocation.mandate.objectives import Objective
from alportfolio.allocation.mandate.parts import require_one_date
from alportfolio.models.base import Model
from alportfolio.models.interface import require_model, yardstick


def check_mandate(
    model: Model, objective: Objective | None, mandate: Sequence[Constraint], ridge: float = 0.0
) -> ReturnYardstick:
    """Warn of slips of units in what the user gave, before any restating. Gives the yardstick."""
    require_model(model)
    require_one_date(objective, mandate)
    stick = with_reach(yardstick(model), mandate)
    for part in (objective, *mandate):
        # Anything else is refused later, with a better message.
        if isinstance(part, Objective | Constraint):
            part._check_units(stick)
    if ridge:
        stick.variance().check("ridge", ridge)
    return stick


def with_reach(stick: ReturnYardstick, mandate: Sequence[Constraint]) -> ReturnYardstick:
    """With how large the mandate lets the positions be."""
    net = max([1.0, *(abs(part.total) for part in mandate if isinstance(part, Budget))])
    limits = [part.limit for part in mandate if isinstance(part, Leverage)]
    limit = min(limits, default=math.inf)
    if limit <= units.LEVERAGE.high:
        gross = max(limit, net)
    elif any(_allows_shorts(part) for part in mandate if isinstance(part, Bounds)):
        gross = units.USUAL_REACH * net
    else:
        gross = net
    return stick if gross == 1 else replace(stick, net=net, gross=gross)


def _allows_shorts(bounds: Bounds) -> bool:
    if isinstance(bounds, BoundsWithOthers) and bounds.others[0] < 0:
        return True
    # None, which is no limit, becomes NaN.
    return not np.all(numbers_in(bounds.lower) >= 0)
