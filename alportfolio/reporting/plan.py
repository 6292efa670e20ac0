"""What to fit and optimise, once or in every window of a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import as_labels, is_labelled
from alportfolio.allocation.comparison import Comparison, compare
from alportfolio.allocation.constraints import Bounds, Constraint, Group, Turnover
from alportfolio.allocation.costs import TradingCosts
from alportfolio.allocation.frontier import Frontier, efficient_frontier
from alportfolio.allocation.objectives import Objective
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.allocation.risks import RiskMeasure
from alportfolio.allocation.solve import optimize
from alportfolio.backtest.walk import Strategy
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.filtered import FilteredLaplace
from alportfolio.models.gaussian import Gaussian
from alportfolio.models.laplace import AsymmetricLaplace

MODELS = {
    "gaussian": Gaussian.name,
    "laplace": AsymmetricLaplace.name,
    "filtered": "Filtered Laplace",
}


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

    def fit(self, kind: str, returns: pd.DataFrame) -> Model | FilteredLaplace:
        if kind == "gaussian":
            return Gaussian.fit(returns, **self.fit_options)
        family = FilteredLaplace if kind == "filtered" else AsymmetricLaplace
        return family.fit(
            returns, free_location=self.free_location, method=self.method, **self.fit_options
        )

    def investable(self, fitted: Model | FilteredLaplace) -> Model:
        model = fitted.forecast() if isinstance(fitted, FilteredLaplace) else fitted
        return model if self.cash is None else model.with_cash(self.cash)

    def optimize(self, model: Model) -> Portfolio:
        return optimize(model, self.objective, self.constraints, costs=self.costs, ridge=self.ridge)

    def frontier(self, model: Model, points: int = 50) -> Frontier:
        options: dict[str, Any] = {"costs": self.costs, "ridge": self.ridge, "progress": True}
        return efficient_frontier(model, self.risk, self.constraints, points=points, **options)

    def compare(self, returns: pd.DataFrame) -> Comparison:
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
            **self.fit_options,
        )

    def strategy(self, kind: str, universe: pd.Index) -> Strategy:
        """The plan as a function of the past. It asks for holdings only if it needs them."""
        if self.costs or any(isinstance(constraint, Turnover) for constraint in self.constraints):
            return partial(self._rebalance, kind, universe)
        return lambda past: self._rebalance(kind, universe, past)

    def _rebalance(
        self, kind: str, universe: pd.Index, past: pd.DataFrame, holdings: pd.Series | None = None
    ) -> Portfolio:
        absent = universe.difference(past.columns)
        invested = holdings is not None and holdings.any()
        adapted = (_adapt(c, absent, holdings if invested else None) for c in self.constraints)
        costs = None
        if self.costs and invested:
            costs = replace(self.costs, current=holdings, rate=_without(self.costs.rate, absent))
        plan = replace(self, constraints=list(filter(None, adapted)), costs=costs)
        return plan.optimize(self.investable(self.fit(kind, past)))


def _without(values: Any, absent: pd.Index) -> Any:
    return {k: v for k, v in values.items() if k not in absent} if is_labelled(values) else values


def _adapt(
    constraint: Constraint, absent: pd.Index, holdings: pd.Series | None
) -> Constraint | None:
    """A constraint for one window: without assets that do not trade, and from actual holdings."""
    if isinstance(constraint, Turnover):
        return None if holdings is None else replace(constraint, current=holdings)
    if isinstance(constraint, Bounds):
        lower, upper = (_without(side, absent) for side in (constraint.lower, constraint.upper))
        # The strategy's weights are shares of what is not frozen, and a cap is a share of all.
        free = 1 - (0 if holdings is None else holdings.attrs.get("frozen", 0))
        if 0 < free < 1 and upper is not None:
            upper = (
                pd.Series(upper, dtype=float) if is_labelled(upper) else np.asarray(upper)
            ) / free
        return replace(constraint, lower=lower, upper=upper)
    if isinstance(constraint, Group):
        members = [asset for asset in as_labels(constraint.assets) if asset not in absent]
        if not members and (constraint.lower or 0) > 0:
            raise DataError(
                f"No asset of the group {constraint.name or constraint.assets} trades yet."
            )
        return replace(constraint, assets=members) if members else None
    return constraint


def equal_weights(past: pd.DataFrame) -> pd.Series:
    return pd.Series(1 / past.shape[1], past.columns)
