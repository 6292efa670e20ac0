"""Results as titled tables, for the terminal, JSON, CSV and the report alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from alportfolio._base.display import percent
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.analysis.comparison import Comparison, unproven_notes
from alportfolio.allocation.frontier import Frontier, is_searched, sought_by
from alportfolio.allocation.mandate.risks import Active, RiskMeasure, Volatility, is_per_period
from alportfolio.allocation.portfolio import NOT_PROVEN, SKEW_NOTE, Portfolio, limits_reached
from alportfolio.backtest.result import WalkForward, compare_strategies, yearly_table
from alportfolio.errors import DataError
from alportfolio.models.interface import skew_follows_mean
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.panel import marks
from alportfolio.panel.time.dates import dates_of
from alportfolio.reporting.headings import FIGURES
from alportfolio.reporting.verdicts import understatement
from alportfolio.solver.solution import is_local
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan
from alportfolio.workflow.sources import GaussianSource, LaplaceSource, MixtureSource
from alportfolio.workflow.trial import VAR_ALPHA, Trial, against_rival


@dataclass(frozen=True)
class Section:
    """`key` names it in JSON. Columns without a format of their own are weights."""

    key: str
    title: str
    table: pd.DataFrame
    alpha: float | None = None
    # Printed, in place of `table`.
    brief: pd.DataFrame | None = None
    # Sentences that follow the table.
    remarks: Sequence[str] = ()

    def cells(self, dataset: Dataset) -> tuple[list[str], list[list[str]], list[bool]]:
        """Headings, rows of text, and which columns are numbers."""
        table = (self.table if self.brief is None else self.brief).reset_index()
        headings = []
        columns = []
        numeric = []
        for name, values in table.items():
            heading, form = FIGURES.get(str(name), (str(name).replace("_", " "), ".2%"))
            heading = heading.format(each=dataset.each, tail=percent(self.alpha or 0))
            headings.append(heading[:1].upper() + heading[1:])
            numeric.append(values.dtype.kind == "f" or name in FIGURES)
            columns.append([_shown(value, form) if numeric[-1] else str(value) for value in values])
        return headings, [list(row) for row in zip(*columns, strict=True)], numeric


def _shown(value: float, form: str) -> str:
    if form[0] == "+" and not value:  # No change.
        return ""
    if not math.isfinite(value):
        return "" if math.isnan(value) else f"{value:.0f}"
    return format(value, form if form[0] == "+" else f"z{form}")


def annualised(table: pd.DataFrame, dataset: Dataset, risk_free: float) -> pd.DataFrame:
    """Mean, volatility and Sharpe ratio per year; VaR and ES stay per period."""
    year = dataset.periods_per_year
    mean = table["mean"] * year
    volatility = table["std"] * math.sqrt(year)
    sharpe = (mean - risk_free * year) / volatility.where(volatility > 0)
    annual = pd.DataFrame(
        {"annual_mean": mean, "annual_volatility": volatility, "annual_sharpe": sharpe}
    )
    return annual.join(table.drop(columns=["mean", "std", "sharpe"], errors="ignore"))


def weights_section(
    portfolio: Portfolio, risk: RiskMeasure, assets: pd.Index, current: pd.Series | None = None
) -> Section:
    """Any of the `assets` that the model leaves out is listed with no weight."""
    table = pd.DataFrame({"weight": portfolio.weights})
    table["risk_share"] = portfolio.contributions(risk) / (portfolio.risk(risk) or math.nan)
    listed = assets.append(table.index.difference(assets)).rename("asset")
    table = table.reindex(listed, fill_value=0.0)
    shown = table["weight"] != 0
    title = f"Weights, and shares of {risk}; {shown.sum()} of {len(table)} assets are held"
    remarks = [NOT_PROVEN] if is_local(portfolio.solution) else []
    if current is not None:
        table["current"] = current.astype(float).reindex(listed, fill_value=0.0)
        cash = listed.difference(assets)
        table.loc[cash, "current"] = 1 - table["current"][assets].sum()
        table["change"] = table["weight"] - table["current"]
        shown |= table["current"] != 0
        changes = table["change"][assets].abs()
        remarks.append(
            f"{(changes > 1e-9).sum()} weight(s) change, for a turnover of {changes.sum():.2%}."
        )
    brief = table.assign(weight=printable_weights(portfolio)).fillna({"weight": 0})[shown]
    brief = brief.sort_values("weight", ascending=False)
    return Section("weights", title, table, brief=brief, remarks=remarks)


def limits_section(portfolio: Portfolio) -> Section:
    table = limits_reached(portfolio)
    # A group with two limits has a row for each, and JSON needs distinct names.
    named = table.set_axis(table.index + " " + table["sense"].astype(object))
    return Section("limits", "Limits, with means and risks per period", named, brief=table)


def printable_weights(portfolio: Portfolio) -> pd.Series:
    """To a hundredth of a percent, summing to the budget, where the bounds lie on that grid."""
    try:
        return portfolio.rounded(4)
    except DataError:
        return portfolio.weights


def risk_sections(
    portfolio: Portfolio, dataset: Dataset, plan: Plan, risk_free: float
) -> list[Section]:
    """The model's figures, printed with the history's beneath them."""
    alpha = plan.alpha
    summary = portfolio.summary(plan.alpha)
    checks = [portfolio.check(dataset.returns, alpha)] if dataset.has_history else []
    figures = summary.drop(["mean_before_costs", "cost_periods"], errors="ignore")
    own = figures.to_frame(portfolio.model.name).T.rename_axis("model")
    past = _in_history(checks).rename(index={0: "History"}).rename_axis("model")
    model = annualised(own, dataset, risk_free)
    history = annualised(past, dataset, risk_free)
    brief = pd.concat([model.set_axis([plan.source.title]), history]).rename_axis("model")
    brief = brief.iloc[:1] if plan.source.is_history and plan.source.given is None else brief
    remarks = [
        *horizon_remarks(dataset, plan, widened=plan.is_widened()),
        *understatement(checks, alpha, plan.source),
    ]
    if "cost_periods" in summary:
        before = summary["mean_before_costs"] * dataset.periods_per_year
        model = model.assign(annual_mean_before_costs=before, cost_periods=summary["cost_periods"])
        remarks.append(
            f"The annual mean is {before:.2%} before trading costs and "
            f"{model['annual_mean'].iloc[0]:.2%} after them, with the costs spread over "
            f"{summary['cost_periods']:g} {dataset.period}(s)."
        )
    if not is_per_period(plan.risk):
        model = model.assign(drawdown=portfolio.risk(plan.risk))
        remarks.append(f"Its {plan.risk}, uncompounded, is {portfolio.risk(plan.risk):.2%}.")
    if plan.source.is_history:
        remarks.append(
            "The weights were chosen on these very rows, so expect more risk out of sample."
        )
    if skew_follows_mean(portfolio.model):
        remarks.append(SKEW_NOTE)
    title = f"Return and risk{', after trading costs' if portfolio.trading_cost() else ''}"
    return [
        Section(key="risk", title=title, table=model, alpha=alpha, brief=brief, remarks=remarks),
        Section("history", "", history, brief=pd.DataFrame()),
    ]


def _in_history(checks: list[pd.DataFrame]) -> pd.DataFrame:
    """A row for each check, of which there are none without prices."""
    rows = [check.loc["history"].to_dict() for check in checks]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["mean", "std"], dtype=float)


def horizon_remarks(dataset: Dataset, plan: Plan, *, widened: bool = False) -> list[str]:
    """For a model that looks ahead: the time that its figures are for."""
    if not plan.source.looks_ahead:
        return []
    widening = ", widened so that the risk limit holds" if widened else ""
    return [
        f"The model's figures are for an average {dataset.period} among the next "
        f"{plan.periods:.0f}{widening}. So they differ from a forecast for the next one."
    ]


def comparison_sections(
    comparison: Comparison, dataset: Dataset, plan: Plan, risk_free: float
) -> list[Section]:
    weights = comparison.weights.rename_axis("asset")
    brief = pd.DataFrame({name: printable_weights(p) for name, p in comparison.portfolios.items()})
    brief = brief[weights.any(axis=1)].sort_values(weights.columns[-1], ascending=False)
    risks = annualised(comparison.risks, dataset, risk_free)
    remarks = []
    for kind in (GaussianSource, LaplaceSource, MixtureSource):
        name = kind.title
        if name not in comparison.portfolios:
            continue
        check = comparison.risks.loc[[(name, name), (name, "History")]].set_axis(
            ["model", "history"]
        )
        source = kind(replace(plan.source.options, mixture={}))  # Each describes the long run.
        remarks += understatement([check], comparison.alpha, source, subject=f"The {name} model")
    return [
        Section(
            "weights",
            "Weights under each model",
            weights,
            brief=brief.rename_axis("asset"),
            remarks=unproven_notes(comparison),
        ),
        Section(
            key="risk",
            title="Each allocation, judged in sample by each model and by the history",
            table=risks,
            alpha=comparison.alpha,
            brief=risks.drop(columns="annual_sharpe"),
            remarks=remarks,
        ),
        Section("fit", "Fit: a lower AIC is better", comparison.fits.drop(columns="observations")),
        _noise_section(comparison.differences, comparison.verdict),
    ]


def rival_section(trial: Trial, name: str, dataset: Dataset, plan: Plan, risk_free: Any) -> Section:
    year = dataset.periods_per_year
    return _noise_section(
        *against_rival(trial, name, plan.alpha, risk_free=risk_free, periods_per_year=year)
    )


def _noise_section(differences: pd.DataFrame, verdict: str) -> Section:
    """The sentence is printed, and the figures behind it are in JSON."""
    return Section("differences", "", differences, brief=pd.DataFrame(), remarks=[verdict])


def regime_sections(portfolio: Portfolio, dataset: Dataset, plan: Plan) -> list[Section]:
    """None unless the model is a mixture, and the portfolio has some risk."""
    if not isinstance(portfolio.model, LaplaceMixture) or not portfolio.std():
        return []
    table = annualised(portfolio.by_regime(plan.alpha), dataset, 0).drop(columns="annual_sharpe")
    chances = [name for name in ("probability", "today", "long_run") if name in table]
    table = table[[*chances, *table.columns.drop(chances)]]
    return [Section("regimes", "Return and risk in each regime", table, plan.alpha)]


def frontier_sections(
    frontier: Frontier, dataset: Dataset, plan: Plan, risk_free: float
) -> list[Section]:
    alpha = plan.alpha
    figures = pd.DataFrame([portfolio.summary(alpha).to_dict() for portfolio in frontier])
    figures = figures.drop(columns=["mean_before_costs", "cost_periods"], errors="ignore")
    with collected_warnings() as notes:
        checks = [
            portfolio.check(dataset.returns, alpha) for portfolio in frontier if dataset.has_history
        ]
    for note in notes[:1]:  # Each point holds other assets, and would say the same in other words.
        warn(note)
    past = _in_history(checks)
    table = annualised(figures, dataset, risk_free).rename_axis("point")
    history = annualised(past, dataset, risk_free).rename_axis("point")
    if not is_per_period(frontier.risk):
        table["drawdown"] = frontier.table["drawdown"]
    if isinstance(frontier.risk, Active):
        year = dataset.periods_per_year
        risks = frontier.table["active_risk"]
        table["annual_active_return"] = year * frontier.table["active_mean"]
        if isinstance(frontier.risk.risk, Volatility):
            table["annual_tracking_error"] = math.sqrt(year) * risks
        else:
            table["active_shortfall"] = risks
    if is_searched(frontier):
        table["proven"] = frontier.table["proven"]
    beside = {"annual_volatility": "history_volatility", "expected_shortfall": "history_shortfall"}
    brief = table.join(history[list(beside)].rename(columns=beside)) if checks else table
    remarks = [*horizon_remarks(dataset, plan), *understatement(checks, alpha, plan.source)]
    if skew_follows_mean(frontier.model):
        remarks.append(SKEW_NOTE)
    if is_searched(frontier):
        remarks.append(NOT_PROVEN)
    title = f"{frontier.model.name} frontier of {sought_by(frontier)}"
    return [
        Section(
            key="frontier", title=title, table=table, alpha=alpha, brief=brief, remarks=remarks
        ),
        Section("history", "", history, brief=pd.DataFrame()),
    ]


def tail_section(table: pd.DataFrame) -> Section:
    side = marks.label(table, "side")
    title = f"Tail risk of a {side} position, with 95% intervals; best fit first"
    return Section(
        key="tail_risk",
        title=title,
        table=table,
        alpha=marks.label(table, "alpha"),
        brief=table.drop(columns=["loglik", "bic", "note"]),
    )


def tail_notes(table: pd.DataFrame) -> list[str]:
    return [f"{law}: {note}." for law, note in table["note"].items() if note]


def performance_sections(
    results: Mapping[str, WalkForward], dataset: Dataset, plan: Plan, risk_free: Any
) -> list[Section]:
    """The figures, those against any benchmark, and the yearly returns if there are dates."""
    options: dict[str, Any] = {"risk_free": risk_free, "periods_per_year": dataset.periods_per_year}
    table = compare_strategies(results, plan.alpha, benchmark=plan.benchmark, **options)
    active = table.filter(regex="active|tracking|information|beta")
    costs = table.filter(regex="_cost$")
    unused = ["periods_per_year", *active, *costs]
    if not table["failed_windows"].any():
        unused.append("failed_windows")
    found = [
        Section(
            key="performance",
            title="Out of sample, after costs",
            table=table,
            alpha=plan.alpha,
            brief=table.drop(columns=unused),
        )
    ]
    if plan.benchmark is not None:
        found.append(Section("active", "Against the benchmark", active))
    if costs.shape[1]:
        found.append(Section("costs", "What was paid each year, as shares of the account", costs))
    if dates_of(dataset.returns.index) is not None:
        title = "Returns by calendar year; the first and last may be part years"
        found.append(
            Section("yearly", title, yearly_table(results, plan.benchmark).rename(index=str))
        )
    return found


def tests_section(trial: Trial, dataset: Dataset) -> Section:
    tail = percent(VAR_ALPHA)
    kind = "calibrated " if trial.is_calibrated else ""
    title = f"Tests of {trial.owner} {kind}{dataset.each} {tail} VaR and ES"
    law = trial.next_period
    if law is None:
        return Section("tests", title, trial.tests)
    remark = (
        f"For the next {dataset.period}, its holdings have a calibrated {tail} VaR of "
        f"{law.value_at_risk(VAR_ALPHA):.2%} and an ES of {law.expected_shortfall(VAR_ALPHA):.2%}."
    )
    return Section("tests", title, trial.tests, remarks=[remark])
