"""The projection of wealth that the `project` command and the report show."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.notices import warn
from alportfolio.models.base import Model
from alportfolio.models.interface import is_forecast
from alportfolio.models.wealth.projection import USUAL_PATHS, Projection
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan, invested

# By default, no more paths than have so many returns in all, but never fewer than the least.
_USUAL_DRAWS = 100_000_000
_LEAST_PATHS = 2000
_MOST_YEARS = 101
_SAME_SPAN = 0.01
# A return whose volatility follows its path takes about this many times the work.
_FILTERED_WORK = 4


@dataclass(frozen=True, kw_only=True)
class Future:
    """`payment` and `goal` are in the money of `value`, the first wealth."""

    years: float
    value: float = 1
    # A year's payments in, spread evenly over its periods.
    payment: float = 0
    goal: float | None = None
    rebalance: int | None = 1
    mean_uncertainty: bool | float = False
    paths: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        arguments.number("years, not periods,", self.years, 0, _MOST_YEARS, closed=False)

    def periods(self, dataset: Dataset) -> int:
        return max(round(self.years * dataset.periods_per_year), 1)

    def in_whole_periods(self, dataset: Dataset) -> Self:
        years = self.periods(dataset) / dataset.periods_per_year
        if abs(years / self.years - 1) < _SAME_SPAN:
            return self
        warn(
            f"{self.years:g} years is no whole number of {dataset.period}s, so the projection is "
            f"over {years:.3g}. For a finer span, use shorter periods."
        )
        return replace(self, years=years)

    def of(self, model: Model, weights: pd.Series, dataset: Dataset, plan: Plan) -> Projection:
        periods = self.periods(dataset)
        exact = plan.outlook.for_compounding(model)
        book = invested(exact, weights, plan.costs_on(exact, dataset.history))
        held = int(np.count_nonzero(book.weights))
        work = _FILTERED_WORK * held if is_forecast(model) else 1 if self.rebalance == 1 else held
        usual = np.clip(
            round(_USUAL_DRAWS // (periods * max(work, 1)), -3), _LEAST_PATHS, USUAL_PATHS
        )
        return book.project(
            periods,
            rebalance=self.rebalance,
            flows=self.payment
            / arguments.positive("The first wealth", self.value)
            / dataset.periods_per_year,
            mean_uncertainty=self.mean_uncertainty,
            paths=int(usual) if self.paths is None else self.paths,
            seed=self.seed,
        )
