"""What `walk_forward` takes in place of a `Strategy` or a function, made into a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import CASH, align, is_labelled, listing, without_cash
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.decision.context import Context
from alportfolio.decision.estimators import estimator_function, is_estimator
from alportfolio.decision.policy import CALL
from alportfolio.decision.strategy import Strategy
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.panel import marks
from alportfolio.panel.time.dated import RowRules, by_date


def as_function(strategy: Any) -> Callable[..., Any]:
    if isinstance(strategy, Portfolio):
        return FixedWeights(strategy.weights, strategy.model)
    if is_labelled(strategy) or isinstance(strategy, pd.DataFrame | np.ndarray | list | tuple):
        weights = by_date(strategy, "The table of weights", RowRules(are_weights=True))
        if isinstance(weights, pd.DataFrame):
            raise DataError(
                "A table of weights needs dates in its index and a column for each asset. For "
                "weights that do not change, give a Series."
            )
        return FixedWeights(weights)
    if is_estimator(strategy):
        return estimator_function(strategy)
    if not callable(strategy) or strategy is Strategy:
        raise DataError(
            "strategy must be a Strategy(), weights, a skfolio estimator, or a function from past "
            "returns to a Portfolio or weights."
        )
    return strategy


@dataclass(frozen=True)
class FixedWeights:
    """Restored at each rebalancing. On each side, the assets on offer share its whole weight."""

    _takes_dates = True

    weights: Any
    # What they were chosen with, if that is known.
    model: Model | None = None

    def __call__(self, past: pd.DataFrame) -> pd.Series:
        call = CALL.get()
        assert call is not None
        context = call.context
        if self.model is not None and context.is_older_than(self.model):
            warn("The portfolio's model was fitted on later rows, so this test looks ahead.")
        given = context.at(self.weights)
        cash = marks.cash_in(given)
        risky = given
        if is_labelled(given):
            risky = without_cash(given, context.universe, cash.name if cash else CASH)
        weights = _on_offer(align(risky, context.universe, "The weights", default=0.0), context)
        chosen = pd.Series(weights, context.universe)
        if len(risky) < len(given) and not cash:
            chosen[CASH] = 1 - weights.sum()  # So that the test can ask what it earns.
        return marks.with_cash(chosen, cash) if cash else chosen


def _on_offer(weights: Array, context: Context) -> Array:
    # A halted holding keeps its value, which the ledger sees to.
    is_present = context.status.offered | context.status.halted
    for side in (weights > 0, weights < 0):
        if (is_missed := side & ~is_present).any():
            left = weights[side & is_present].sum()
            fate = "others get its weight" if left else "its weight is held in cash"
            warn(f"{listing(context.universe[is_missed])} is not on offer, so {fate}.")
            weights[side] *= is_present[side] * weights[side].sum() / (left or 1)
    return weights
