"""The risk of the compounded return over several periods."""

import math

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.types import Array, Seed
from alportfolio.models import horizons
from alportfolio.models.base import Model
from alportfolio.models.wealth.simulation import MOST_LEVERAGE, Holding, Simulation
from alportfolio.panel.measures.compounding import warn_if_the_sum_misleads
from alportfolio.panel.measures.tails import risk_parts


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


def check_the_sum(model: Model, weights: Array, last: pd.Series, steps: int) -> None:
    """`last` has the figures of these weights' summed return."""
    whole = model._yardstick().whole
    if np.abs(weights).sum() > MOST_LEVERAGE:  # Amounts of money.
        whole *= abs(weights.sum()) or np.abs(weights).sum()
    warn_if_the_sum_misleads(last / whole, steps, are_logs=model._listings.are_logs)
