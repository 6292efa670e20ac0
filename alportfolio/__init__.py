"""Portfolio optimisation and tail risk under asymmetric Laplace returns."""

import importlib
from typing import TYPE_CHECKING, Any

from alportfolio import laws
from alportfolio.allocation.bootstrap import Bootstrap, bootstrap
from alportfolio.allocation.comparison import Comparison, compare
from alportfolio.allocation.constraints import (
    Bounds,
    Budget,
    Custom,
    Group,
    Leverage,
    MaxAssets,
    MinReturn,
    MinSkewness,
    RiskLimit,
    TrackingError,
    Turnover,
)
from alportfolio.allocation.costs import TradingCosts
from alportfolio.allocation.frontier import Frontier, efficient_frontier
from alportfolio.allocation.objectives import (
    MaxKurtosis,
    MaxRatio,
    MaxReturn,
    MaxSkewness,
    MaxUtility,
    MinKurtosis,
    MinRisk,
    RiskParity,
)
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.allocation.risks import ES, VaR, Volatility
from alportfolio.allocation.solve import optimize
from alportfolio.errors import (
    AlportfolioError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    InfeasibleError,
    SolverError,
    UnboundedError,
)
from alportfolio.io.returns import to_returns
from alportfolio.io.samples import load_sample
from alportfolio.io.statistics import describe
from alportfolio.laws.tail_risk import tail_risk
from alportfolio.models.filtered import FilteredLaplace
from alportfolio.models.gaussian import Gaussian
from alportfolio.models.laplace import AsymmetricLaplace
from alportfolio.models.selection import compare_models
from alportfolio.models.storage import load_model
from alportfolio.models.views import View, black_litterman

__version__ = "0.1.0"
__all__ = [
    "ES",
    "AlportfolioError",
    "AsymmetricLaplace",
    "Bootstrap",
    "Bounds",
    "Budget",
    "Comparison",
    "ConvergenceWarning",
    "Custom",
    "DataError",
    "DataWarning",
    "FilteredLaplace",
    "Frontier",
    "Gaussian",
    "Group",
    "InfeasibleError",
    "Leverage",
    "MaxAssets",
    "MaxKurtosis",
    "MaxRatio",
    "MaxReturn",
    "MaxSkewness",
    "MaxUtility",
    "MinKurtosis",
    "MinReturn",
    "MinRisk",
    "MinSkewness",
    "Portfolio",
    "RiskLimit",
    "RiskParity",
    "SolverError",
    "TrackingError",
    "TradingCosts",
    "Turnover",
    "UnboundedError",
    "VaR",
    "View",
    "Volatility",
    "black_litterman",
    "bootstrap",
    "compare",
    "compare_models",
    "describe",
    "efficient_frontier",
    "laws",
    "load_model",
    "load_sample",
    "optimize",
    "tail_risk",
    "to_returns",
]
