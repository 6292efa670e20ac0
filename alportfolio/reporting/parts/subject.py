"""The one portfolio that a report follows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import stretched
from alportfolio.plot.style import ASSET_COLOURS
from alportfolio.reporting.rebalancing import Rebalancing
from alportfolio.workflow.account import Account
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan
from alportfolio.workflow.sources import LaplaceSource, ModelSource

MOST_NAMED = 10


@dataclass(frozen=True)
class Subject:
    """`weights` are of the risky assets held, largest first, and `model` is for the next period."""

    source: ModelSource
    model: Model
    weights: pd.Series
    # The model for the holding time, with any cash.
    outlook: Model
    # None for weights that were given.
    optimum: Portfolio | None = None
    step: Rebalancing | None = None
    # What calibration divided the mandate's limits by.
    margins: tuple[float, ...] = ()

    @classmethod
    def optimised(
        cls, dataset: Dataset, plan: Plan, account: Account | None, *, falls_back: bool
    ) -> Self:
        """With `falls_back`, the static Laplace model is used if the plan's own gives no answer."""
        try:
            forecast, best = plan.decided(dataset.history)
            step = None if account is None else Rebalancing.to(best, account, plan)
        except AlportfolioError as error:
            if not falls_back:
                raise
            subject = cls.optimised(dataset, plan.under(LaplaceSource), account, falls_back=False)
            warn(f"The report uses the static Laplace model, as the filtered one failed: {error}")
            return subject
        weights = step.orders.table["weight"] if step else best.weights
        held = _ranked(weights[weights.index.isin(forecast.fitted.assets)])
        return cls(
            source=plan.source,
            model=_next(forecast.fitted, plan, dataset),
            weights=held,
            outlook=best.model,
            optimum=best,
            step=step,
            margins=forecast.margins,
        )

    @classmethod
    def given(
        cls, dataset: Dataset, plan: Plan, weights: pd.Series, *, whole: bool = False
    ) -> Self:
        held = weights.index[weights != 0]
        if not len(held):
            raise DataError(f"The weights of {listing(weights.index)} are all zero.")
        # Views, a saved model and a policy may need the `whole` of the assets.
        is_whole = plan.outlook.is_own or plan.source.given is not None or whole
        fitted = plan.outlook.applied(
            plan.source.fit(dataset.returns if is_whole else dataset.returns[held])
        )
        outlook = plan.forecast_of(fitted, dataset.history)
        return cls(plan.source, _next(fitted, plan, dataset), _ranked(weights), outlook)

    @property
    def name(self) -> str:
        return "These weights" if self.optimum is None else self.source.title

    def portfolio(self, correction: float = 1) -> Portfolio:
        """`correction` multiplies the volatilities."""
        model = self.model if correction == 1 else stretched(self.model, correction)
        return Portfolio(model, self.weights)

    def colours(self) -> dict[object, str]:
        return dict(zip(self.weights.index[:MOST_NAMED], ASSET_COLOURS, strict=False))


def _next(fitted: Model | FilteredLaplace, plan: Plan, dataset: Dataset) -> Model:
    with collected_warnings():  # The model for the holding time has given them.
        return replace(plan, periods=1, cash=None).forecast_of(fitted, dataset.history)


def _ranked(weights: pd.Series) -> pd.Series:
    held = weights[weights != 0]
    return held.iloc[np.argsort(-held.abs().to_numpy(), kind="stable")]
