"""The tables that show a model, and test it."""

import numpy as np
import pandas as pd

from alportfolio.allocation.portfolio import SKEW_NOTE, Portfolio
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.inference.goodness import goodness_of_fit
from alportfolio.models.interface import ended, next_law, skew_follows_mean
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.reporting.sections import Section, annualised
from alportfolio.workflow.dataset import Dataset

_ALPHA = 0.05
_TEST_SAMPLES = 39
_MOST_CORRELATED = 8


def model_sections(
    model: Model | FilteredLaplace, plain: Model | FilteredLaplace, dataset: Dataset, title: str
) -> list[Section]:
    """`plain` is the fit before any means of the user's own, and has its record."""
    law = next_law(model)
    laws = {asset: law.law({asset: 1}) for asset in law.assets}
    names = ("mean", "std", "skewness", "kurtosis")
    figures = pd.DataFrame(
        {name: [getattr(own, name)() for own in laws.values()] for name in names}, law.assets
    )
    figures["expected_shortfall"] = [own.expected_shortfall(_ALPHA) for own in laws.values()]
    table = annualised(figures, dataset, 0).drop(columns="annual_sharpe").rename_axis("asset")
    remarks = [SKEW_NOTE] if skew_follows_mean(law) else []
    remarks += [f"{asset} gets no weight: {why}." for asset, why in ended(law).items()]
    if isinstance(model, FilteredLaplace):
        title = f"{title} model, for the next {dataset.period}"
    sizes = figures["std"].to_numpy()
    correlations = (law.cov() / np.outer(sizes, sizes)).rename_axis("asset")
    # Many assets' correlations are only in JSON.
    shown = correlations if len(sizes) <= _MOST_CORRELATED else pd.DataFrame()
    return [
        Section("parameters", title, table, _ALPHA, remarks=remarks),
        Section("correlations", "Correlations", correlations, brief=shown),
        *_regimes(model),
        *_record(plain),
    ]


def _regimes(model: Model | FilteredLaplace) -> list[Section]:
    if not isinstance(model, LaplaceMixture):
        return []
    table = model.probabilities.to_frame("probability")
    if model.transition is not None:
        table = table.assign(today=model.today).join(model.transition.add_prefix("next is "))
    return [Section("regimes", "Regimes", table)]


def _record(model: Model | FilteredLaplace) -> list[Section]:
    record = model.estimation
    if record is None:
        return []
    names = ("observations", "n_parameters", "loglik", "aic", "bic", "shrinkage", "iterations")
    table = pd.DataFrame(
        {name: float(getattr(record, name)) for name in names}, pd.Index(["fit"], name="")
    )
    unfinished = [] if record.converged else ["The fit did not converge."]
    return [Section("estimation", "The fit", table, remarks=[*unfinished, *record.notes])]


def test_sections(model: Model | FilteredLaplace, dataset: Dataset) -> list[Section]:
    """Whether the model could have given the history, and how near its tail is to the history's."""
    if isinstance(model, FilteredLaplace):
        remark = "A filtered model is tested by its forecasts: run the command backtest."
        return [Section("tests", "", pd.DataFrame(), remarks=[remark])]
    trading = model.assets.drop(list(ended(model)))
    equal = Portfolio(model, pd.Series(1 / len(trading), trading))
    found = []
    try:
        check = annualised(equal.check(dataset.returns, _ALPHA), dataset, 0)
        found.append(
            Section(
                "check",
                "Equal weights, in the model and in the history",
                check.drop(columns="annual_sharpe").rename_axis(""),
                _ALPHA,
            )
        )
        verdict = goodness_of_fit(model, dataset.returns, samples=_TEST_SAMPLES, seed=0)
    except DataError as error:
        return [
            *found,
            Section("tests", "", pd.DataFrame(), remarks=[f"The model was not tested. {error}"]),
        ]
    table = verdict.parts.copy()
    table.loc["both"] = verdict.statistic, verdict.p_value
    title = f"Goodness of fit, from {_TEST_SAMPLES} simulated samples"
    return [
        *found,
        Section("tests", title, table.rename_axis("summary"), remarks=[verdict.reading]),
    ]
