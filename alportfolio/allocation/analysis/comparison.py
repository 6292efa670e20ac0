"""Gaussian and asymmetric Laplace allocations, side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import Printable, percent
from alportfolio._base.notices import each_warning_once
from alportfolio._base.types import Panel
from alportfolio.allocation.mandate.constraints import Constraint, as_mandate
from alportfolio.allocation.mandate.costs import TradingCosts
from alportfolio.allocation.mandate.objectives import MinRisk, Objective
from alportfolio.allocation.mandate.risks import tail_level
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.allocation.solve import optimize
from alportfolio.errors import AlportfolioError
from alportfolio.models.base import Model
from alportfolio.models.static.gaussian import Gaussian
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.static.selection import likelihood_table, without_holidays
from alportfolio.panel.history import History

_FIGURES = ["mean", "std", "value_at_risk", "expected_shortfall"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printable):
    """The same objective under both models.

    Attributes
    ----------
    portfolios
        Each model's optimal `Portfolio`, by the model's name.
    risks
        Per period, for each allocation as judged by each model and by the history.
    fits
        The models' log-likelihood, AIC and BIC, on the same rows.
    """

    portfolios: Mapping[str, Portfolio]
    risks: pd.DataFrame
    fits: pd.DataFrame
    alpha: float

    @property
    def weights(self) -> pd.DataFrame:
        """A column per model."""
        return pd.DataFrame(
            {name: portfolio.weights for name, portfolio in self.portfolios.items()}
        )

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        weights = self.weights
        return [
            ("Weights of the assets held", weights[weights.any(axis=1)]),
            (f"Return and risk per period, {percent(self.alpha)} tail, in sample", self.risks),
            ("Fit: a lower AIC is better", self.fits),
        ]


def compare(
    returns: Panel,
    objective: Objective = MinRisk(),
    constraints: Iterable[Constraint] = (),
    *,
    alpha: float | None = None,
    free_location: bool = False,
    method: str = "em",
    cash: float | None = None,
    costs: TradingCosts | None = None,
    ridge: float = 0.0,
    historical: bool = False,
    **fit_options: Any,
) -> Comparison:
    """Fit both models, optimise under each, and judge each allocation three ways.

    `alpha` is the tail to report, by default the objective's own. `cash` adds a riskless asset
    at that rate. `free_location` and `method` go to the Laplace fit. Other `fit_options`,
    such as `shrinkage`, go to both fits. `historical` adds the history's own optimum as a third
    allocation.

    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> alp.compare(returns).weights.loc["KO"].round(2).to_dict()
    {'Gaussian': 0.73, 'Asymmetric Laplace': 0.79}
    """
    mandate = as_mandate(constraints)
    return compared(
        returns,
        choose=partial(
            optimize, objective=objective, constraints=mandate, costs=costs, ridge=ridge
        ),
        alpha=tail_level(getattr(objective, "risk", None)) if alpha is None else alpha,
        cash=cash,
        costs=costs,
        historical=historical,
        laplace_options={"free_location": free_location, "method": method},
        fit_options=fit_options,
    )


@each_warning_once()
def compared(
    returns: Panel | History,
    *,
    choose: Callable[[Model], Portfolio],
    alpha: float,
    cash: float | None,
    costs: TradingCosts | None,
    historical: bool,
    laplace_options: Mapping[str, Any],
    fit_options: Mapping[str, Any],
) -> Comparison:
    """The models are fitted here because their likelihoods compare only on the same cells."""
    arguments.tail_probability(alpha)
    frame = without_holidays(returns)
    models: dict[str, Model] = {
        Gaussian.name: Gaussian.fit(frame, **fit_options),
        AsymmetricLaplace.name: AsymmetricLaplace.fit(frame, **laplace_options, **fit_options),
    }
    fits = likelihood_table(models)
    judges = list(models)
    if historical:
        by_row = {
            name: fit_options[name] for name in ("weights", "half_life") if name in fit_options
        }
        models[Historical.name] = Historical.fit(frame, **by_row)
    if cash is not None:
        models = {name: model.with_cash(cash) for name, model in models.items()}
    portfolios = {}
    rows = {}
    for name, model in models.items():
        try:
            best = choose(model)
        except AlportfolioError as error:
            error.args = (f"Under the {name} model: {error}",)
            raise
        portfolios[name] = best
        for judge in judges:
            judged = Portfolio(models[judge], best.weights, costs=costs)
            rows[name, judge] = judged.summary(alpha)[_FIGURES].to_list()
        rows[name, "History"] = best.check(frame, alpha).T["history"][_FIGURES].to_list()
    index = pd.MultiIndex.from_tuples(list(rows), names=["allocation", "judged_by"])
    return Comparison(portfolios, pd.DataFrame(list(rows.values()), index, _FIGURES), fits, alpha)
