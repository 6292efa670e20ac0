"""The user's own view of the future: expected returns, views, or a whole table of assumptions."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from alportfolio._base.labels import CASH
from alportfolio.io.assumptions import lognormal
from alportfolio.io.assumptions.result import Assumptions
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import cash_rate, next_law, riskless, usual_cov, with_year
from alportfolio.models.static.gaussian import Gaussian
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.static.views import View
from alportfolio.panel.time.dated import Dated

Fitted = TypeVar("Fitted", bound=Model | FilteredLaplace)


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """Figures are per period, except for the `assumptions`."""

    # By asset: arithmetic means or, if `are_compound`, rates of growth.
    returns: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    are_compound: bool = False
    # If they change by date, `returns` are only the last that are known.
    by_date: Dated | None = None
    views: tuple[View, ...] = ()
    assumptions: Assumptions | None = None
    # The number by which annual means were divided, if they were.
    year: float = 1
    # What cash earns, if a file said so.
    cash: float | None = None

    @property
    def is_own(self) -> bool:
        return bool(len(self.returns) or self.views or self.assumptions)

    def applied(self, model: Fitted) -> Fitted:
        """With the expected returns. The views are for one forecast, so a `Strategy` adds them."""
        means = self.returns[self.returns.index.isin(model.assets)]
        if means.empty:
            return model
        fitted: Any = model
        if self.are_compound:
            sizes = usual_sizes(model)[means.index]
            means = pd.Series(
                lognormal.arithmetic_mean(means.to_numpy(), sizes.to_numpy()), means.index
            )
        return fitted.with_mean(means)

    def for_compounding(self, model: Model) -> Model:
        """An annual mean that was divided among the periods would compound to a little more."""
        if self.year == 1:
            return model
        exact = pd.Series(
            lognormal.rate_per_period(self.year * model.mean().to_numpy(), self.year), model.assets
        )
        if self.assumptions is None:
            stated = model.assets.isin(self.returns.index) & (not self.are_compound)
            return model.with_mean(exact[stated | riskless(model)])
        risky = model.assets[~riskless(model)]
        cov = self.assumptions.per_period(self.year).cov.loc[risky, risky]
        kind = Gaussian if isinstance(model, Gaussian) else AsymmetricLaplace
        shorter = with_year(kind.from_moments(exact[risky], cov), self.year)
        return shorter.with_cash(exact[CASH]) if cash_rate(model) else shorter


def usual_sizes(model: Model | FilteredLaplace) -> pd.Series:
    """The volatilities in the long run, which are those that slow an asset's growth."""
    law = next_law(model)
    return pd.Series(np.sqrt(np.diag(usual_cov(law))), model.assets)


def assumed_model(assumptions: Assumptions, year: float, *, is_gaussian: bool) -> Model:
    """Its annual figures, as the commands work them out, are those of the table."""
    kind = Gaussian if is_gaussian else AsymmetricLaplace
    return with_year(kind.from_moments(assumptions.mean / year, assumptions.cov / year), year)
