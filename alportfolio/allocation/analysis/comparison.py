"""Gaussian and asymmetric Laplace allocations, side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import Printable, percent
from alportfolio._base.notices import each_warning_once, warn
from alportfolio._base.types import Panel
from alportfolio.allocation.analysis.contrasts import held_out_differences
from alportfolio.allocation.mandate.constraints import Constraint, as_mandate
from alportfolio.allocation.mandate.costs import TradingCosts
from alportfolio.allocation.mandate.objectives import MinRisk, Objective
from alportfolio.allocation.mandate.risks import tail_level
from alportfolio.allocation.portfolio import NOT_PROVEN, Portfolio
from alportfolio.allocation.solve import optimize
from alportfolio.errors import AlportfolioError, SolverError
from alportfolio.models.base import Model
from alportfolio.models.estimation.preparation import row_weights
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.models.static.gaussian import Gaussian
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.static.selection import likelihood_table, without_holidays
from alportfolio.panel.history import History
from alportfolio.solver.solution import is_local

_FIGURES = ["mean", "std", "value_at_risk", "expected_shortfall"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printable):
    """The same objective under each model.

    Attributes
    ----------
    portfolios
        Each model's optimal `Portfolio`, by the model's name.
    risks
        Per period, for each allocation as judged by each model and by the history.
    fits
        The models' log-likelihood, AIC and BIC, on the same rows.
    differences
        A row for each other model against the Gaussian, with the columns that a baseline adds to
        `compare_strategies`. For these, each model chooses again from the first half of the rows,
        and holds those weights through the second.
    verdict
        One sentence on whether those differences are beyond noise, at the 5% level.
    """

    portfolios: Mapping[str, Portfolio]
    risks: pd.DataFrame
    fits: pd.DataFrame
    alpha: float
    differences: pd.DataFrame = field(default_factory=pd.DataFrame)
    verdict: str = ""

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
            *((remark, None) for remark in (*unproven_notes(self), self.verdict) if remark),
        ]


def unproven_notes(comparison: Comparison) -> list[str]:
    portfolios = comparison.portfolios.items()
    return [f"{name}: {NOT_PROVEN}" for name, own in portfolios if is_local(own.solution)]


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
    mixture: bool = False,
    **fit_options: Any,
) -> Comparison:
    """Fit both models, optimise under each, and judge each allocation three ways.

    `alpha` is the tail to report, by default the objective's own. `cash` adds a riskless asset
    at that rate. `free_location` and `method` go to the Laplace fit. Other `fit_options`,
    such as `shrinkage`, go to every fit. `mixture` adds a `LaplaceMixture` as a third model, and
    `historical` adds the history's own optimum.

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
        adjusted=lambda model: model if cash is None else model.with_cash(cash),
        risk_free=getattr(objective, "risk_free", 0) or cash or 0,
        costs=costs,
        historical=historical,
        mixture_options={} if mixture else None,
        laplace_options={"free_location": free_location, "method": method},
        fit_options=fit_options,
    )


@each_warning_once()
def compared(
    returns: Panel | History,
    *,
    choose: Callable[[Model], Portfolio],
    alpha: float,
    adjusted: Callable[[Model], Model],
    risk_free: float,
    costs: TradingCosts | None,
    historical: bool,
    mixture_options: Mapping[str, Any] | None,
    laplace_options: Mapping[str, Any],
    fit_options: Mapping[str, Any],
) -> Comparison:
    """The models are fitted here because their likelihoods compare only on the same cells.

    `adjusted` gives each one its cash, and any means of the user's own.
    """
    arguments.tail_probability(alpha)
    frame = without_holidays(returns)
    options = dict(fit_options)
    if options.get("weights") is not None:  # By date, so that a part of the rows can find theirs.
        dates = History.of(returns, []).returns.index
        options["weights"] = pd.Series(row_weights(returns, dates, options["weights"], None), dates)
    fits: dict[str, Callable[[pd.DataFrame], Model]] = {
        Gaussian.name: partial(Gaussian.fit, **options),
        AsymmetricLaplace.name: partial(AsymmetricLaplace.fit, **laplace_options, **options),
    }
    if mixture_options is not None:
        fits[LaplaceMixture.name] = partial(LaplaceMixture.fit, **mixture_options, **options)
    judges = list(fits)
    if historical:
        by_row = {name: options[name] for name in ("weights", "half_life") if name in options}
        fits[Historical.name] = partial(Historical.fit, **by_row)
    models = {name: fit(frame) for name, fit in fits.items()}
    likelihoods = likelihood_table({name: models[name] for name in judges})

    def chosen_from(name: str, rows: pd.DataFrame) -> Portfolio:
        return choose(adjusted(fits[name](rows)))

    portfolios = {}
    rows = {}
    for name, model in models.items():
        try:
            best = choose(adjusted(model))
        except AlportfolioError as error:
            error.args = (f"Under the {name} model: {error}",)
            # One law refuses some shapes, which are the reason to ask for the mixture.
            is_spared = name == AsymmetricLaplace.name and mixture_options is not None
            if not (is_spared and isinstance(error, SolverError)):
                raise
            warn(f"One allocation is left out. {error}")
            continue
        portfolios[name] = best
        for judge in judges:
            judged = Portfolio(adjusted(models[judge]), best.weights, costs=costs)
            rows[name, judge] = judged.summary(alpha)[_FIGURES].to_list()
        rows[name, "History"] = best.check(frame, alpha).T["history"][_FIGURES].to_list()
    index = pd.MultiIndex.from_tuples(list(rows), names=["allocation", "judged_by"])
    risks = pd.DataFrame(list(rows.values()), index, _FIGURES)
    differences, verdict = held_out_differences(
        {name: partial(chosen_from, name) for name in portfolios},
        History.of(frame),
        alpha,
        baseline=Gaussian.name,
        risk_free=risk_free,
    )
    return Comparison(portfolios, risks, likelihoods, alpha, differences, verdict)
