"""The one path of a decision: a `Policy` prepares from a `Context`, and then decides."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from alportfolio._base import units
from alportfolio._base.labels import align, is_labelled, listing, without_cash
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.decision.context import Context
from alportfolio.errors import DataError
from alportfolio.panel import marks


class Decision(NamedTuple):
    """`weights` are over the whole universe. What they leave is cash, which earns `cash_rate`."""

    weights: Array
    cash_rate: float
    # None unless a `Strategy` chose them.
    portfolio: Portfolio | None = None
    # Whether anyone gave that rate.
    has_rate: bool = True


class Policy(Protocol):
    """Today's call, a backtest, the commands and the report all decide through this."""

    def prepare(self, context: Context) -> Any:
        """The slow part. It gets no holdings, so a backtest may run it ahead and in parallel."""

    def decide(self, prepared: Any, context: Context) -> Decision: ...


def decide_now(policy: Policy, context: Context) -> tuple[Any, Decision]:
    """Both steps at once. Gives what was prepared too."""
    prepared = policy.prepare(replace(context, holdings=None, wealth=0.0))
    return prepared, policy.decide(prepared, context)


@dataclass
class Call:
    """A user's function at work in a backtest.

    It gets only tables. Should it call a `Strategy`, that finds the rest of the context here.
    """

    function: Callable[..., Any]
    context: Context
    # What that strategy chose.
    chosen: Portfolio | None = None


CALL: ContextVar[Call | None] = ContextVar("call", default=None)


@dataclass(frozen=True)
class FunctionPolicy:
    """Any function from past returns, and perhaps `holdings`, to a `Portfolio` or weights."""

    function: Callable[..., Portfolio | PerAsset]

    @cached_property
    def wants_holdings(self) -> bool:
        try:
            return "holdings" in inspect.signature(self.function).parameters
        except ValueError:  # Some built-in functions have no signature.
            return False

    def prepare(self, context: Context) -> Decision | None:
        # Without the holdings, a `Strategy` inside it takes the account at its first value.
        return None if self.wants_holdings else self._call(replace(context, wealth=1.0))

    def decide(self, prepared: Decision | None, context: Context) -> Decision:
        return self._call(context) if prepared is None else prepared

    def _call(self, context: Context) -> Decision:
        held = {} if context.holdings is None else {"holdings": context.holdings.series()}
        call = Call(self.function, context)
        token = CALL.set(call)
        try:
            choice = self.function(context.past.table(), **held)
        finally:
            CALL.reset(token)
        if isinstance(choice, Portfolio) and context.is_older_than(choice.model):
            warn("The portfolio's model was fitted on later rows, so this test looks ahead.")
        # A portfolio would bring its whole model back from a worker.
        return decision_of(choice, context, by_strategy=call.chosen)._replace(portfolio=None)


def decision_of(choice: Any, context: Context, *, by_strategy: Portfolio | None) -> Decision:
    """From a `Portfolio` or any form of weights. `by_strategy` is a portfolio behind them."""
    weights, names_cash = _in_universe(choice, context)
    if not isinstance(choice, Portfolio) or choice.solution is None:
        units.check_weights("the strategy's weights", weights)
    cash = marks.cash_in(choice.weights if isinstance(choice, Portfolio) else choice)
    if by_strategy is not None:
        weights = _beside_frozen(weights, context)
        cash = cash or marks.cash_in(by_strategy.weights)
    if context.cash_rate is not None:
        return Decision(weights, context.cash_rate, by_strategy)
    if cash is None and names_cash and abs(1 - weights.sum()) > 1e-6:
        warn(
            "These weights hold cash, but do not say what it earns, so it earns nothing. Give "
            "walk_forward a `cash` rate, or return a Portfolio whose model has a cash asset."
        )
    return Decision(weights, cash.rate if cash else 0.0, by_strategy, has_rate=bool(cash))


def _beside_frozen(weights: Array, context: Context) -> Array:
    """Weights that were chosen around the frozen holdings, as shares of the whole wealth."""
    if not context.frozen:
        return weights
    whole = context.free * weights
    whole[context.universe.get_indexer(pd.Index(context.frozen))] = list(context.frozen.values())
    return whole


def _in_universe(choice: Any, context: Context) -> tuple[Array, bool]:
    """The risky weights, and whether cash was named beside them."""
    what = "The strategy's weights"
    status = context.status
    universe = context.universe
    offered = context.past.assets
    is_numbered = False
    if isinstance(choice, Portfolio):
        choice = choice.weights
        # A model fitted on a plain array numbers its assets, in the order that it got them.
        is_numbered = offered.inferred_type != "integer"
    is_usual = isinstance(choice, pd.Series) and choice.dtype == float
    if is_usual and choice.index.equals(offered) and np.isfinite(choice.to_numpy()).all():
        weights = np.zeros(len(universe))
        weights[status.offered] = choice.to_numpy()
        return weights, False
    names_cash = False
    if is_labelled(choice):
        entries = len(choice)
        cash = marks.cash_in(choice)
        if cash:
            choice = choice[choice.index.astype(str) != cash.name]
        else:
            choice = without_cash(choice, universe)
        names_cash = len(choice) < entries
        if is_numbered and list(choice.index) == list(range(len(choice))):
            choice = choice.to_numpy()
    if not is_labelled(choice):
        # A list of fixed length may still have a place for an asset that has just left the offer.
        is_fixed = np.shape(choice) == (status.recent.sum(),) and not is_numbered
        listed = status.recent if is_fixed else status.offered
        weights = np.zeros(len(universe))
        weights[listed] = align(choice, universe if listed.all() else universe[listed], what)
        return weights, names_cash
    weights = align(choice, universe, what, default=0.0)
    unavailable = (weights != 0) & ~(status.offered | status.halted | status.recent)
    if unavailable.any():
        raise DataError(f"{what} hold {listing(universe[unavailable])}, which is not trading then.")
    return weights, names_cash
