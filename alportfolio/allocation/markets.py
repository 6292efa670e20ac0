"""From a user's model and costs to the market that the solvers see."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from alportfolio._base import arguments
from alportfolio.allocation.costs import TradingCosts
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.interface import ended, mixture, require_model, riskless
from alportfolio.solver.functions import Distance
from alportfolio.solver.market import Market
from alportfolio.solver.mixture import MixtureMarket


@singledispatch
def market_of(model: Model, costs: TradingCosts | None = None) -> Market:
    """A model that is no normal mixture registers a function that gives its own `Market`."""
    require_model(model)
    current = rates = np.zeros(len(model.assets))
    if costs is not None:
        arguments.instance("costs", costs, TradingCosts, "a TradingCosts(current, rate)")
        current, rates = costs._aligned(model)
    if riskless(model).all():
        raise DataError("The model has no risky asset.")
    market = MixtureMarket.of(
        model.assets, mixture(model), Distance(rates, current, costs.periods if costs else 1)
    )
    return replace(market, ended=ended(model))
