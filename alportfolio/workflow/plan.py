"""What to fit and optimise, once or in every window of a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from alportfolio.allocation.analysis.comparison import Comparison, compare
from alportfolio.allocation.frontier import Frontier, efficient_frontier
from alportfolio.allocation.mandate.constraints import Constraint, RiskLimit, Turnover
from alportfolio.allocation.mandate.costs import TradingCosts
from alportfolio.allocation.mandate.objectives import Objective
from alportfolio.allocation.mandate.risks import RiskMeasure, is_per_period
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.backtest.strategy import Strategy, calibrated_forecast, choose, forecast, today
from alportfolio.decision.restatement import Day, restated
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.static.gaussian import Gaussian
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.laplace import AsymmetricLaplace

MODELS = {
    "gaussian": Gaussian.name,
    "laplace": AsymmetricLaplace.name,
    "filtered": "Filtered Laplace",
    "historical": Historical.name,
}
USUAL_COST = 0.001


@dataclass(frozen=True)
class Plan:
    objective: Objective
    risk: RiskMeasure
    alpha: float
    constraints: Sequence[Constraint] = ()
    free_location: bool = False
    fit_options: Mapping[str, Any] = field(default_factory=dict)
    cash: float | None = None
    costs: TradingCosts | None = None
    ridge: float = 0.0
    method: str = "em"
    current: pd.Series | None = None
    # None leaves it to the model: only the filtered one has inertia by default.
    inertia: float | None = None
    # The rows for which weights are held.
    periods: float = 21
    # Weights, or an index's returns, for a backtest to be measured against.
    benchmark: Any = None

    def fit(self, kind: str, returns: pd.DataFrame) -> Model | FilteredLaplace:
        if kind == "gaussian":
            return Gaussian.fit(returns, **self.fit_options)
        if kind == "historical":
            if "shrinkage" in self.fit_options:
                raise DataError("--shrinkage has no meaning for the historical model.")
            return Historical.fit(returns, **self.fit_options)
        family = FilteredLaplace if kind == "filtered" else AsymmetricLaplace
        return family.fit(
            returns, free_location=self.free_location, method=self.method, **self.fit_options
        )

    def suits_any_model(self) -> bool:
        limited = [c.risk for c in self.constraints if isinstance(c, RiskLimit)]
        return all(map(is_per_period, [self.risk, *limited]))

    def investable(self, kind: str, returns: pd.DataFrame) -> Model:
        return forecast(self.strategy(kind), self.fit(kind, returns))

    def optimize(
        self, kind: str, returns: pd.DataFrame
    ) -> tuple[Model | FilteredLaplace, Portfolio]:
        """The fit, and today's portfolio. A static model describes every asset, however young."""
        strategy = self.strategy(kind)
        day = Day(returns.columns, returns.columns[:0], None, returns)
        if kind == "filtered":
            day = today(strategy, returns, self.current)
        elif self.current is not None:
            day = replace(day, holdings=day.holding(self.current, "--current"))
        fitted = self.fit(kind, day.past)
        model = calibrated_forecast(strategy, fitted, day)
        return fitted, choose(strategy, model, day, alone=True)

    def frontier(self, model: Model, points: int = 50) -> Frontier:
        options: dict[str, Any] = {"costs": self.costs, "ridge": self.ridge, "progress": True}
        return efficient_frontier(model, self.risk, self.constraints, points=points, **options)

    def frontier_at(self, model: Model, returns: pd.DataFrame) -> Frontier:
        """For a model that may leave out some of the assets that the mandate names."""
        offered = returns.columns.isin(model.assets)
        day = Day(returns.columns, returns.columns[~offered], None, returns.loc[:, offered])
        mandate = [restated(c, day) for c in self.constraints if not isinstance(c, Turnover)]
        return replace(self, constraints=[*filter(None, mandate)], costs=None).frontier(model, 30)

    def compare(self, returns: pd.DataFrame, *, historical: bool = False) -> Comparison:
        return compare(
            returns,
            self.objective,
            self.constraints,
            alpha=self.alpha,
            free_location=self.free_location,
            method=self.method,
            cash=self.cash,
            costs=self.costs,
            ridge=self.ridge,
            historical=historical,
            **self.fit_options,
        )

    def strategy(self, kind: str) -> Strategy:
        usual = "auto" if kind == "filtered" else None
        return Strategy(
            self.objective,
            self.constraints,
            fit=partial(self.fit, kind),
            periods=self.periods,
            inertia=usual if self.inertia is None else self.inertia,
            cash=self.cash,
            cost=self.costs.rate if self.costs else None,
            ridge=self.ridge,
        )


def equal_weights(past: pd.DataFrame) -> pd.Series:
    return pd.Series(1 / past.shape[1], past.columns)
