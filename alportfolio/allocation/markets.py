"""From a user's model and costs to the market that the solvers see."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio.allocation.mandate.costs import TradingCosts
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.interface import ended, mixture, require_model, riskless, scenarios
from alportfolio.models.static.historical import Historical
from alportfolio.solver.functions import Distance
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.normal_mixture import MixtureMarket
from alportfolio.solver.markets.scenarios import ScenarioMarket


@singledispatch
def market_of(model: Model, costs: TradingCosts | None = None) -> Market:
    """A model that is no normal mixture registers a function that gives its own `Market`."""
    require_model(model)
    return _market(MixtureMarket, model, costs)


@market_of.register
def _(model: Historical, costs: TradingCosts | None = None) -> Market:
    return _market(ScenarioMarket, model, costs, *scenarios(model))


def _market(
    kind: type[MixtureMarket], model: Model, costs: TradingCosts | None, *more: Array
) -> Market:
    current = np.zeros(len(model.assets))
    rates = np.zeros(len(model.assets))
    if costs is not None:
        arguments.instance("costs", costs, TradingCosts, "a TradingCosts(current, rate)")
        current, rates = costs._aligned(model)
    if riskless(model).all():
        raise DataError("The model has no risky asset.")
    paid = Distance(rates, current, costs.periods if costs else 1)
    return replace(kind.of(model.assets, mixture(model), paid, *more), ended=ended(model))
