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
    whole = Simulation(holding, paths, np.random.default_rng(seed))
    chances = np.full(paths, 1 / paths)
    periods = whole.periods(np.zeros(steps))
    rows = [risk_parts(whole.wealth[:, None] - 1, chances, alpha)[0] for _ in periods]
    if not by_asset:
        return horizons.by_step(rows, alpha)
    table = _parts(holding, steps, alpha, chances, seed)
    # The parts need other draws than the whole. They share the difference as they do the risk.
    sizes = np.abs(table[:, 1])
    table += np.outer(sizes / (sizes.sum() or 1), rows[-1] - table.sum(axis=0))
    return pd.DataFrame(table + 0.0, holding.model.assets, horizons.COLUMNS)


def _parts(holding: Holding, steps: int, alpha: float, chances: Array, seed: Seed) -> Array:
    simulation = Simulation(holding, len(chances), np.random.default_rng(seed), by_asset=True)
    list(simulation.periods(np.zeros(steps)))
    assert simulation.gains is not None
    table = np.zeros((len(holding.weights), len(horizons.COLUMNS)))
    # Costs are what the gains leave unexplained, and each asset bears its share of them.
    costs = _cost_shares(holding, steps)
    spent = simulation.gains.sum(axis=1) - (simulation.wealth - 1)
    assets = np.union1d(simulation.held, np.flatnonzero(costs))
    parts = -np.outer(spent, costs[assets])
    parts[:, np.isin(assets, simulation.held)] += simulation.gains
    table[assets] = risk_parts(parts, chances, alpha, smooth=True)
    return table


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
