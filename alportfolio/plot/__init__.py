"""Plots. Each takes a result and an optional `ax`, and returns Matplotlib axes."""

from alportfolio.plot.allocations import contributions, weights
from alportfolio.plot.backtests import drawdown, exceedances, wealth
from alportfolio.plot.distributions import density, qq, tail
from alportfolio.plot.frontiers import frontier, frontier_shape, frontier_weights

__all__ = [
    "contributions",
    "density",
    "drawdown",
    "exceedances",
    "frontier",
    "frontier_shape",
    "frontier_weights",
    "qq",
    "tail",
    "wealth",
    "weights",
]
