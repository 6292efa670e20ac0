"""The weights of some assets that leave a portfolio with the least risk."""

from collections.abc import Hashable, Iterable

import numpy as np

from alportfolio._base.labels import as_labels, listing, positions
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.allocation.analysis.trades import ended_among, paid_from_cash, warn_of_ended
from alportfolio.allocation.mandate.objectives import MinRisk
from alportfolio.allocation.mandate.risks import RiskMeasure, require_risk
from alportfolio.errors import ConvergenceWarning, DataError, UnboundedError
from alportfolio.solver.checks.answer import require_within_limits
from alportfolio.solver.constraints import (
    DUST,
    BoxConstraint,
    CanonicalConstraint,
    LinearConstraint,
    single,
)
from alportfolio.solver.markets.base import Market
from alportfolio.solver.problem import Problem

_NOTABLE_GAP = 1e-3
# A hedge of more than so many times the positions that it protects is itself a large bet.
_NOTABLE_SIZE = 3


def hedged_weights(
    market: Market, weights: Array, assets: Hashable | Iterable[Hashable], risk: RiskMeasure
) -> Array:
    require_risk(risk)
    free = _instruments(market, assets)
    kept = market.risky & ~free
    warn_of_ended(market, kept & (weights != 0), "the hedge rests on its risk as of then")
    exposure = float(np.abs(weights[kept]).sum())
    # The solvers' tolerances suit fractions, and weights may be amounts of money.
    scale = _scale(market, weights, risk)
    problem = Problem(market, market, _others_untouched(market, weights / scale, kept))
    names = listing(market.assets[free])
    try:
        solution = MinRisk(risk)._solve(problem)
    except UnboundedError:
        raise UnboundedError(
            f"There is no best hedge with {names}: the {risk} falls without limit as the position "
            "grows, because the model expects it to gain even in its bad outcomes. Leave out any "
            "asset that is nearly cash or nearly a copy of another, or hedge the Volatility()."
        ) from None
    require_within_limits(problem, solution.weights, None)
    if solution.gap > _NOTABLE_GAP:
        warn(ConvergenceWarning(f"No solver proved that this hedge with {names} is the best."))
    best = scale * np.where(np.abs(solution.weights) < DUST, 0, solution.weights)
    size = float(np.abs(best[free]).sum())
    if exposure and size > _NOTABLE_SIZE * exposure:
        warn(
            f"The hedge with {names} is {size / exposure:,.1f} times the size of the other "
            "positions, so a small error in the model's means or correlations would undo it."
        )
    return paid_from_cash(market, weights, np.where(free, best - weights, 0))


def _instruments(market: Market, assets: Hashable | Iterable[Hashable]) -> Array:
    free = np.zeros(len(market.assets), bool)
    free[positions(as_labels(assets), market.assets, "hedge")] = True
    if not free.any():
        raise DataError("hedge needs at least one asset to hedge with.")
    if (cash := free & ~market.risky).any():
        raise DataError(f"{listing(market.assets[cash])} pays for the hedge, so leave it out.")
    if names := ended_among(market, free):
        raise DataError(f"Prices have ended for {names}, so it cannot be traded as a hedge.")
    return free


def _scale(market: Market, weights: Array, risk: RiskMeasure) -> float:
    """The gross weight, unless costs or a benchmark tie the risk to the weights' own size."""
    gross = float(np.abs(weights[market.risky]).sum())
    if market.has_costs or not gross or not is_proportional(market, weights, risk):
        return 1.0
    return gross


def is_proportional(market: Market, weights: Array, risk: RiskMeasure) -> bool:
    """Whether twice these weights have twice the risk."""
    function = risk._on(market)
    return bool(np.isclose(function.value(2 * weights), 2 * function.value(weights), rtol=1e-6))


def _others_untouched(market: Market, weights: Array, kept: Array) -> list[CanonicalConstraint]:
    constraints: list[CanonicalConstraint] = []
    if len(columns := np.flatnonzero(kept)):
        constraints.append(
            BoxConstraint(
                "Untouched", "==", weights[columns], unit=1, columns=columns, assets=market.assets
            )
        )
    if market.risky.all():
        # The routes need a row, and there is no budget. The pins keep this one from ever binding.
        room = single(weights[kept].sum() + 1)
        constraints.append(LinearConstraint("Untouched", "<=", room, 1, 1.0 * kept))
    else:
        everything = np.ones(len(weights))
        constraints.append(LinearConstraint("Budget", "==", single(weights.sum()), 1, everything))
    return constraints
