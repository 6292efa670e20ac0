"""Trades that are paid from cash: the weights after one, and the risk that a small one adds."""

import numpy as np
import pandas as pd

from alportfolio._base import units
from alportfolio._base.labels import CASH, align, is_labelled, listing
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.mandate.risks import RiskMeasure, require_risk
from alportfolio.errors import DataError
from alportfolio.solver.markets.base import Market

# A small purchase, as a share of the gross weight.
_NUDGE = 1e-7
# How far a stated change in the cash may be from what the trades need, as a share of them.
_UNBALANCED = 1e-6


def marginal_risks(market: Market, weights: Array, risk: RiskMeasure) -> Array:
    """The slope of the risk as each asset is bought with cash, in the caller's units."""
    require_risk(risk)
    function = risk._on(market)
    warn_of_ended(market, market.risky, "its marginal risk says nothing of today")
    if not market.volatility().value(weights):
        # Without any risk there is no gradient, since buying and selling both add some.
        step = _NUDGE * (np.abs(weights).sum() or 1)
        purchases = (step * np.eye(1, len(weights), asset)[0] for asset in range(len(weights)))
        after = np.array([function.value(paid_from_cash(market, weights, p)) for p in purchases])
        return market.unit * (after - function.value(weights)) / step
    # A spread has a corner at the current weights, and a purchase is on its upper side.
    just_above = np.where(market.risky, np.nextafter(weights, np.inf), weights)
    corner = market.costs.gradient(just_above) - market.costs.gradient(weights)
    gradient = function.gradient(weights) + function.by_costs(weights) * corner
    return market.unit * (gradient - gradient[~market.risky].sum()) + 0.0


def weights_after(market: Market, weights: Array, changes: PerAsset) -> Array:
    """The changes may include that of the cash, if it is the one that pays for the others."""
    stated_cash = 0.0
    if is_labelled(changes):
        named = pd.Series(changes, dtype=object)
        is_cash = (named.index.astype(str).str.lower() == CASH) & ~named.index.isin(market.assets)
        stated_cash = align(named[is_cash], named.index[is_cash], "changes").sum()
        changes = named[~is_cash]
    moves = align(changes, market.assets, "changes", default=0.0)
    stated_cash += moves[~market.risky].sum()
    spent = moves[market.risky].sum()
    if stated_cash and abs(stated_cash + spent) > _UNBALANCED * np.abs(moves).sum():
        raise DataError(
            f"changes: the cash pays for the trades, so it changes by {-spent + 0:.6g} and not by "
            f"{stated_cash:.6g}. Leave the cash out."
        )
    # Weights may be amounts of money, so the book's own size says what is plausible.
    size = max(float(np.abs(weights).sum()), 1) * (1 + _UNBALANCED)
    plausible = units.SHARE._replace(beside="for a change of weight", high=size)
    plausible.check("A change", dict(zip(market.assets, moves, strict=True)))
    warn_of_ended(market, moves != 0, "it may not be possible to trade it")
    return paid_from_cash(market, weights, moves)


def paid_from_cash(market: Market, weights: Array, moves: Array) -> Array:
    """Without a cash asset, the cash is what the weights leave, and it earns nothing."""
    return weights + np.where(market.risky, moves, -moves[market.risky].sum())


def ended_among(market: Market, chosen: Array) -> str:
    """Those of the chosen assets whose prices have ended, each with the reason."""
    return listing(f"{a} ({market.ended[a]})" for a in market.assets[chosen & ~market.trading])


def warn_of_ended(market: Market, chosen: Array, consequence: str) -> None:
    if names := ended_among(market, chosen):
        warn(f"Prices have ended for {names}, so {consequence}.")
