"""A whole mandate in the solvers' form: its defaults, and its ended and halted assets."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from alportfolio._base import arguments
from alportfolio.allocation.mandate.constraints import (
    Bounds,
    Budget,
    Constraint,
    Untradable,
    as_mandate,
)
from alportfolio.allocation.mandate.neutral import kept_neutral
from alportfolio.solver.constraints import BoxConstraint, CanonicalConstraint, SizeConstraint, box
from alportfolio.solver.markets.base import Market

_ENDED = "Prices have ended"


def canonical_constraints(
    constraints: Iterable[Constraint], market: Market
) -> list[CanonicalConstraint]:
    """A mandate for the solvers, with the defaults for what it leaves out."""
    given = kept_neutral(as_mandate(constraints))
    for constraint in given:
        arguments.instance(
            "Each constraint", constraint, Constraint, "one such as Bounds(upper=0.2)"
        )
    canonical: list[CanonicalConstraint] = []
    if market.ended:
        bounds = [part for c in given if isinstance(c, Bounds) for part in c._canonical(market)]
        ended = np.where(market.trading, np.nan, np.clip(0, *box(bounds, len(market.assets))))
        columns = np.flatnonzero(~market.trading)
        canonical.append(
            BoxConstraint(
                _ENDED, "==", ended[columns], unit=1, columns=columns, assets=market.assets
            )
        )
        given = [constraint._beside(market, ended) for constraint in given]
    pins = [part for c in given if isinstance(c, Untradable) for part in c._canonical(market)]
    canonical += [p for c in given if not isinstance(c, Untradable) for p in c._canonical(market)]
    if not any(isinstance(constraint, Bounds) for constraint in given):
        canonical += _by_default(Bounds(), market)
    if not any(isinstance(constraint, Budget) for constraint in given):
        canonical += _by_default(Budget(), market)
    for pin in pins:
        canonical = _overruled(canonical, pin)
    return canonical


def _by_default(constraint: Constraint, market: Market) -> list[CanonicalConstraint]:
    parts = constraint._canonical(market)
    return [replace(part, title=f"Default {part.title}", is_default=True) for part in parts]


def _overruled(
    canonical: list[CanonicalConstraint], pin: BoxConstraint
) -> list[CanonicalConstraint]:
    """With the pin in place of every other bound, and of any least size, on its assets."""
    boxes = [c for c in canonical if isinstance(c, BoxConstraint)]
    bounds = [c.only(~np.isin(c.columns, pin.columns)) for c in boxes]
    rest = [c for c in canonical if not isinstance(c, BoxConstraint)]
    rest = [
        replace(c, columns=np.setdiff1d(c.columns, pin.columns))
        if isinstance(c, SizeConstraint)
        else c
        for c in rest
    ]
    return [*rest, *(c for c in bounds if len(c.columns)), pin]
