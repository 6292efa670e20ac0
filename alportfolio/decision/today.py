"""The context of a call to a `Strategy`: from the user's tables, or from the backtest around it."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, PerAsset
from alportfolio.decision.context import Context, Holdings
from alportfolio.decision.status import Eligibility, Status, TradingRecord
from alportfolio.errors import DataError
from alportfolio.panel import marks
from alportfolio.panel.history import History


def context_today(
    history: History,
    holdings: PerAsset | None,
    eligibility: Eligibility,
    insisted: list[Hashable],
    proceeds: float = 0.0,
) -> Context:
    """With the assets that a backtest would offer after the last row, and warnings of the rest.

    Assets that a bound `insisted` on stay on offer, if they are held. `proceeds` are from selling
    holdings that are not in the history.
    """
    assets = history.assets
    needed = eligibility.needed(len(history))
    status = _last_status(history, eligibility)
    _require_some(status.offered, needed)
    too_young = history.returns.count().to_numpy() < needed
    wanted = assets.isin(insisted)
    offered = status.offered
    if holdings is not None and wanted.any():
        held = Holdings.given(holdings, assets, np.ones_like(offered), "holdings").weights
        offered = offered | (wanted & (held.to_numpy() != 0) & ~too_young)
    context = Context.of(history, Status.offering(offered))
    if holdings is not None:
        context = context.holding(holdings, "holdings", proceeds)
    reasons = {
        "its prices have ended or stand still": ~offered & ~too_young,
        f"it has fewer than {needed} returns (see min_history)": too_young,
    }
    for reason, left_out in reasons.items():
        if left_out.any():
            text = (
                f"Left out {listing(assets[left_out])}, as {reason}. Any holding is taken as sold."
            )
            if (left_out & wanted).any():
                text += f" The bound on {listing(assets[left_out & wanted])} is not met."
            warn(text)
    unpriced = status.offered & status.halted
    if unpriced.any():
        warn(
            f"{listing(assets[unpriced])} has no new price on the last row. These weights "
            "take it that you can trade it; a backtest would leave such a holding as it is."
        )
    return context


def is_same_decision(outer: Context, history: History) -> bool:
    """Whether a table that a function passes on is for the backtest's own date and assets."""
    return (
        history.returns.index[-1] == outer.as_of
        and bool(outer.past.assets.isin(history.assets).all())
        and bool(history.assets.isin(outer.universe).all())
    )


def context_within(
    outer: Context, history: History, holdings: PerAsset | None, eligibility: Eligibility | None
) -> Context:
    """The backtest's context, with the returns and holdings that its function passed on.

    An `eligibility` narrows the backtest's own offer.
    """
    past = history.columns(history.assets.get_indexer(outer.past.assets))
    offered = outer.status.offered.copy()
    if eligibility is not None:
        kept = _last_status(past, eligibility).offered | outer.status.halted[offered]
        _require_some(kept, eligibility.needed(len(past)))
        offered[outer.status.offered] = kept
        past = past.columns(kept)
    context = replace(
        outer, past=past, status=outer.status._replace(offered=offered), holdings=None
    )
    if holdings is None:
        return context
    given = Holdings.given(holdings, outer.universe, offered, "holdings")
    if outer.holdings is None:
        return replace(context, holdings=given)
    proceeds = outer.holdings.proceeds + given.proceeds - marks.proceeds_in(holdings)
    return replace(
        context, holdings=replace(outer.holdings, weights=given.weights, proceeds=proceeds)
    )


def _last_status(history: History, eligibility: Eligibility) -> Status:
    # Only moves of 0 and of -100% matter here, so log returns need no converting.
    record = TradingRecord(history, np.nan_to_num(history.returns.to_numpy()))
    return record.status(0, len(history), eligibility)


def _require_some(offered: Array, needed: int) -> None:
    if not offered.any():
        raise DataError(f"No asset still trades and has {needed} returns. Lower min_history.")
