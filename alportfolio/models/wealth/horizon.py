"""The risk of the compounded return over several periods, and when that of the sum misleads."""

import math

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Seed
from alportfolio.models import horizons
from alportfolio.models.base import Model
from alportfolio.models.wealth.simulation import Holding, Simulation
from alportfolio.panel.measures.tails import risk_parts

# The sum misleads if it is off by both of these: a share of the wealth, and of the figure.
_NOTABLE_LOSS = 0.01
_NOTABLE_SHARE = 0.1


def compounded_risk(
    holding: Holding, *, steps: int, alpha: float, by_asset: bool, paths: int, seed: Seed
) -> pd.DataFrame:
    """By step, or by asset after the last. Unlike a projection, it counts a debt as a loss."""
    steps = horizons.checked_steps(steps)
    alpha = arguments.tail_probability(alpha)
    paths = arguments.whole("paths", paths, math.ceil(round(1 / alpha, 9)))
    simulation = Simulation(holding, paths, np.random.default_rng(seed), by_asset=by_asset)
    periods = simulation.periods(np.zeros(steps))
    chances = np.full(paths, 1 / paths)
    if not by_asset:
        rows = (risk_parts(simulation.wealth[:, None] - 1, chances, alpha)[0] for _ in periods)
        return horizons.by_step(rows, alpha)
    list(periods)
    assert simulation.gains is not None
    table = np.zeros((len(holding.weights), len(horizons.COLUMNS)))
    # Costs are what the gains leave unexplained, and each asset bears its share of them.
    costs = _cost_shares(holding, steps)
    spent = simulation.gains.sum(axis=1) - (simulation.wealth - 1)
    assets = np.union1d(simulation.held, np.flatnonzero(costs))
    parts = -np.outer(spent, costs[assets])
    parts[:, np.isin(assets, simulation.held)] += simulation.gains
    table[assets] = risk_parts(parts, chances, alpha, smooth=True)
    return pd.DataFrame(table + 0.0, holding.model.assets, horizons.COLUMNS)


def _cost_shares(holding: Holding, steps: int) -> Array:
    if holding.entry_costs is None or holding.running_costs is None:
        return np.zeros(len(holding.weights))
    costs = holding.entry_costs + steps * holding.running_costs
    return costs / (costs.sum() or 1)


def warn_if_the_sum_misleads(model: Model, weights: Array, last: pd.Series, steps: int) -> None:
    """`last` has the figures of the summed return. A lognormal law says how far off they are."""
    scale = model._yardstick().whole
    if np.abs(weights).sum() > 40:  # Amounts of money.
        scale *= abs(weights.sum()) or np.abs(weights).sum()
    drag = 0 if model._listings.are_logs else (last["std"] / scale) ** 2 / 2
    for name, words in (("value_at_risk", "VaR"), ("expected_shortfall", "ES")):
        summed = last[name] / scale
        compounded = -math.expm1(min(-summed - drag, 50)) if steps > 1 else min(summed, 1)
        if (
            abs(compounded - summed) > max(_NOTABLE_LOSS, _NOTABLE_SHARE * abs(summed))
            or summed > 1
        ):
            warn(
                f"Over {steps:,} periods the sum of the returns misleads: its {words} is "
                f"{summed:.1%} of the wealth, but compounded it is roughly {compounded:.1%}. Give "
                "compound=True, or use project."
            )
            return
