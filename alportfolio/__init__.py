"""Portfolio optimisation and tail risk under asymmetric Laplace returns."""

from alportfolio import backtest, laws, plot
from alportfolio._moved import keep_old_paths
from alportfolio.allocation.analysis.bootstrap import Bootstrap, bootstrap
from alportfolio.allocation.analysis.comparison import Comparison, compare
from alportfolio.allocation.analysis.factors import exposures
from alportfolio.allocation.analysis.replay import Replay
from alportfolio.allocation.frontier import Frontier, efficient_frontier
from alportfolio.allocation.mandate.active import ActiveBounds, ActiveGroup
from alportfolio.allocation.mandate.constraints import (
    Bounds,
    Budget,
    Custom,
    Exposure,
    Group,
    Leverage,
    MaxAssets,
    MinPosition,
    Turnover,
)
from alportfolio.allocation.mandate.costs import Inertia, TradingCosts
from alportfolio.allocation.mandate.diversification import MaxDiversification
from alportfolio.allocation.mandate.objectives import MaxRatio, MaxReturn, MaxUtility, MinRisk
from alportfolio.allocation.mandate.risk_limits import (
    MinReturn,
    MinSkewness,
    RiskLimit,
    TrackingError,
)
from alportfolio.allocation.mandate.risks import (
    ES,
    Active,
    Drawdown,
    VaR,
    Volatility,
    WorstDrawdown,
)
from alportfolio.allocation.mandate.rules import (
    EqualWeight,
    HierarchicalRiskParity,
    InverseVolatility,
    RiskParity,
)
from alportfolio.allocation.mandate.shape_objectives import MaxKurtosis, MaxSkewness, MinKurtosis
from alportfolio.allocation.mandate.trading.real_costs import Costs
from alportfolio.allocation.mandate.trading.trade_limits import NoSales, VolumeLimit
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.allocation.shape_frontier import shape_frontier
from alportfolio.allocation.solve import optimize
from alportfolio.backtest.capacity import capacity
from alportfolio.backtest.result import WalkForward, compare_strategies
from alportfolio.backtest.rolling import rolling_risk
from alportfolio.backtest.scores import compare_forecasts
from alportfolio.backtest.verdicts import backtest_risk
from alportfolio.backtest.walk import walk_forward
from alportfolio.decision.strategy import Strategy
from alportfolio.errors import (
    AlportfolioError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    InfeasibleError,
    SolverError,
    UnboundedError,
)
from alportfolio.io.assumptions import Assumptions, read_assumptions
from alportfolio.io.dated import read_dated
from alportfolio.io.holdings.reading import read_holdings
from alportfolio.io.money.conversion import to_currency
from alportfolio.io.money.reading import read_rates
from alportfolio.io.prices.reading import read_prices, read_returns
from alportfolio.io.samples import load_sample
from alportfolio.io.sectors import read_sectors
from alportfolio.laws.tail_risk import tail_risk
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.inference.errors import standard_errors
from alportfolio.models.inference.goodness import goodness_of_fit
from alportfolio.models.inference.location import location_test
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.models.saving.storage import load_model
from alportfolio.models.static.gaussian import Gaussian
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.static.selection import compare_models
from alportfolio.models.static.student import MultivariateT
from alportfolio.models.static.views import View, black_litterman
from alportfolio.models.wealth.projection import Projection
from alportfolio.panel.measures.statistics import describe
from alportfolio.panel.repairs import set_aside
from alportfolio.panel.returns import to_returns
from alportfolio.reporting.page import report
from alportfolio.volatility.diagnostics import arch_lm_test, select_arma
from alportfolio.volatility.garch import Garch
from alportfolio.volatility.intraday import IntradayGarch, intraday_returns

keep_old_paths()

__version__ = "0.1.0"
__all__ = [
    "ES",
    "Active",
    "ActiveBounds",
    "ActiveGroup",
    "AlportfolioError",
    "Assumptions",
    "AsymmetricLaplace",
    "Bootstrap",
    "Bounds",
    "Budget",
    "Comparison",
    "ConvergenceWarning",
    "Costs",
    "Custom",
    "DataError",
    "DataWarning",
    "Drawdown",
    "EqualWeight",
    "Exposure",
    "FilteredLaplace",
    "Frontier",
    "Garch",
    "Gaussian",
    "Group",
    "HierarchicalRiskParity",
    "Historical",
    "Inertia",
    "InfeasibleError",
    "IntradayGarch",
    "InverseVolatility",
    "LaplaceMixture",
    "Leverage",
    "MaxAssets",
    "MaxDiversification",
    "MaxKurtosis",
    "MaxRatio",
    "MaxReturn",
    "MaxSkewness",
    "MaxUtility",
    "MinKurtosis",
    "MinPosition",
    "MinReturn",
    "MinRisk",
    "MinSkewness",
    "MultivariateT",
    "NoSales",
    "Portfolio",
    "Projection",
    "Replay",
    "RiskLimit",
    "RiskParity",
    "SolverError",
    "Strategy",
    "TrackingError",
    "TradingCosts",
    "Turnover",
    "UnboundedError",
    "VaR",
    "View",
    "Volatility",
    "VolumeLimit",
    "WalkForward",
    "WorstDrawdown",
    "arch_lm_test",
    "backtest",
    "backtest_risk",
    "black_litterman",
    "bootstrap",
    "capacity",
    "compare",
    "compare_forecasts",
    "compare_models",
    "compare_strategies",
    "describe",
    "efficient_frontier",
    "exposures",
    "goodness_of_fit",
    "intraday_returns",
    "laws",
    "load_model",
    "load_sample",
    "location_test",
    "optimize",
    "plot",
    "read_assumptions",
    "read_dated",
    "read_holdings",
    "read_prices",
    "read_rates",
    "read_returns",
    "read_sectors",
    "report",
    "rolling_risk",
    "select_arma",
    "set_aside",
    "shape_frontier",
    "standard_errors",
    "tail_risk",
    "to_currency",
    "to_returns",
    "walk_forward",
]
