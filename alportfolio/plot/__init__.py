"""Plots. Each takes a result and an optional `ax`, and returns Matplotlib axes."""

from alportfolio.plot.allocations import contributions, weights
from alportfolio.plot.backtests import drawdown, exceedances, wealth, yearly_returns
from alportfolio.plot.distributions import density, qq, tail
from alportfolio.plot.frontiers import frontier, frontier_shape, frontier_weights
from alportfolio.plot.holdings import attribution, exposures, horizon, replay, stress

__all__ = [
    "attribution",
    "contributions",
    "density",
    "drawdown",
    "exceedances",
    "exposures",
    "frontier",
    "frontier_shape",
    "frontier_weights",
    "horizon",
    "qq",
    "replay",
    "stress",
    "tail",
    "wealth",
    "weights",
    "yearly_returns",
]
