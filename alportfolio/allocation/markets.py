"""From a user's model and costs to the market that the solvers see."""

from functools import singledispatch

from alportfolio.allocation.mandate.costs import TradingCosts, period_costs
from alportfolio.models.base import Model
from alportfolio.models.interface import (
    moments,
    own_means,
    regime_transition,
    require_model,
    scenario_labels,
    scenarios,
    shape_of,
)
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.normal_mixture import NormalMixture
from alportfolio.solver.markets.any_law import AnyLawMarket
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.normal_mixture import NormalMixtureMarket
from alportfolio.solver.markets.regimes import RegimeMarket
from alportfolio.solver.markets.scenarios import ScenarioMarket


@singledispatch
def market_of(model: Model, costs: TradingCosts | None = None) -> Market:
    """Any model has this market. One with quicker closed forms registers its own."""
    require_model(model)
    return AnyLawMarket.of(model, period_costs(costs, model), model=model)


@market_of.register
def _(model: NormalMixture, costs: TradingCosts | None = None) -> Market:
    return NormalMixtureMarket.of(model, period_costs(costs, model), shape=shape_of(model))


@market_of.register
def _(model: Historical, costs: TradingCosts | None = None) -> Market:
    deviations, probabilities = scenarios(model)
    return ScenarioMarket.of(
        model,
        period_costs(costs, model),
        deviations=deviations,
        probabilities=probabilities,
        row_labels=scenario_labels(model),
    )


@market_of.register
def _(model: LaplaceMixture, costs: TradingCosts | None = None) -> Market:
    return RegimeMarket.of(
        model,
        period_costs(costs, model),
        regimes=tuple(map(moments, model.components)),
        probabilities=model.probabilities.to_numpy(),
        transition=regime_transition(model),
        own_means=own_means(model),
    )
