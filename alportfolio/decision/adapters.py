"""What `walk_forward` takes in place of a `Strategy` or a function, made into a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import align, is_labelled, listing, without_cash
from alportfolio._base.notices import warn
from alportfolio.decision.policy import CALL
from alportfolio.decision.strategy import Strategy
from alportfolio.errors import DataError
from alportfolio.panel.time.dated import RowRules, by_date


def as_function(strategy: Any) -> Callable[..., Any]:
    if is_labelled(strategy) or isinstance(strategy, pd.DataFrame | np.ndarray | list | tuple):
        return FixedWeights(by_date(strategy, "The table of weights", RowRules(are_weights=True)))
    if not callable(strategy) or strategy is Strategy:
        raise DataError(
            "strategy must be a Strategy(), weights, or a function from past returns to a "
            "Portfolio or weights."
        )
    return strategy


@dataclass(frozen=True)
class FixedWeights:
    """Restored at each rebalancing. On each side, the assets on offer share its whole weight."""

    _takes_dates = True

    weights: Any

    def __call__(self, past: pd.DataFrame) -> pd.Series:
        call = CALL.get()
        assert call is not None
        context = call.context
        given = context.at(self.weights)
        risky = without_cash(given, context.universe) if is_labelled(given) else given
        weights = align(risky, context.universe, "The weights", default=0.0)
        # A halted holding keeps its value, which the ledger sees to.
        is_present = context.status.offered | context.status.halted
        if (is_missed := (weights != 0) & ~is_present).any():
            warn(
                f"{listing(context.universe[is_missed])} is not on offer, so others get its weight."
            )
        for side in (weights > 0, weights < 0):
            left = weights[side & is_present].sum()
            weights[side] *= is_present[side] * weights[side].sum() / (left or 1)
        return pd.Series(weights, context.universe)
