"""Plots. Each takes a result and an optional `ax`, and returns Matplotlib axes."""

from alportfolio.plot.allocations import contributions, weights
from alportfolio.plot.backtests import drawdown, exceedances, wealth, yearly_returns
from alportfolio.plot.clusters import dendrogram
from alportfolio.plot.distributions import density, qq, tail
from alportfolio.plot.frontiers import frontier, frontier_shape, frontier_weights, shape_frontier
from alportfolio.plot.goodness import goodness_of_fit
from alportfolio.plot.holdings import attribution, exposures, horizon, replay, stress
from alportfolio.plot.regimes import regimes
from alportfolio.plot.wealth_fan import projection

__all__ = [
    "attribution",
    "contributions",
    "dendrogram",
    "density",
    "drawdown",
    "exceedances",
    "exposures",
    "frontier",
    "frontier_shape",
    "frontier_weights",
    "goodness_of_fit",
    "horizon",
    "projection",
    "qq",
    "regimes",
    "replay",
    "shape_frontier",
    "stress",
    "tail",
    "wealth",
    "weights",
    "yearly_returns",
]
