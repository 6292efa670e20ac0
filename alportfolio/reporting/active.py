"""The tables of a portfolio, or of its backtest, beside a benchmark."""

import math

import pandas as pd

from alportfolio._base.labels import CASH
from alportfolio._base.notices import collected_warnings
from alportfolio.allocation.mandate.risks import ES, Active
from alportfolio.allocation.portfolio import Portfolio, active_mean
from alportfolio.reporting.sections import Section
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan
from alportfolio.workflow.trial import Trial

_MOST_SHOWN = 12


def position_sections(portfolio: Portfolio, dataset: Dataset, plan: Plan) -> list[Section]:
    """Today's bets, as the model sees them. None without a benchmark."""
    if plan.benchmark is None:
        return []
    portfolio = Portfolio(portfolio.model, portfolio.weights)
    with collected_warnings():  # Choosing the weights has given them.
        tracking = plan.for_model(Active(plan.benchmark), portfolio.model, dataset.history)
        tail = plan.for_model(
            Active(plan.benchmark, ES(plan.alpha)), portfolio.model, dataset.history
        )
    year = dataset.periods_per_year
    error = portfolio.risk(tracking)
    mean = active_mean(portfolio, tracking)
    figures = {
        "annual_active_return": year * mean,
        "annual_tracking_error": math.sqrt(year) * error,
        "annual_information_ratio": math.sqrt(year) * mean / (error or math.nan),
        "active_shortfall": portfolio.risk(tail),
    }
    bets = []
    if not isinstance(plan.benchmark, pd.Series):
        figures["active_share"] = portfolio.active_share(tracking.benchmark)
        bets = [_bets(portfolio, tracking)]
    table = pd.DataFrame([figures], pd.Index([portfolio.model.name], name="model"))
    brief = table.set_axis([plan.source.title]).rename_axis("model")
    remarks = []
    if plan.tightens_active_limits():
        remarks.append(
            "An optimiser's tracking error runs over its forecast, so the limit was tightened "
            "by what such forecasts have missed."
        )
    title = "The return less the benchmark's, as the model expects it before costs"
    return [Section("active_risk", title, table, plan.alpha, brief=brief, remarks=remarks), *bets]


def _bets(portfolio: Portfolio, tracking: Active) -> Section:
    table = pd.DataFrame({"weight": portfolio.weights}).drop(CASH, errors="ignore")
    theirs = pd.Series(tracking.benchmark, dtype=float)
    table["benchmark_weight"] = theirs.reindex(table.index, fill_value=0.0)
    table["active_weight"] = (table["weight"] - table["benchmark_weight"]).round(12)
    table["risk_share"] = portfolio.contributions(tracking) / (portfolio.risk(tracking) or math.nan)
    table = table.rename_axis("asset")
    largest = table.loc[table["active_weight"].abs().nlargest(_MOST_SHOWN).index]
    return Section(
        "active_weights",
        "The largest active weights, and their shares of the tracking error",
        table,
        brief=largest.sort_values("active_weight", ascending=False),
    )


def record_sections(trial: Trial, name: str, dataset: Dataset, plan: Plan) -> list[Section]:
    """Of the test called `name`: its active return by sector, and its capacity."""
    found = []
    result = trial.results[name]
    has_weights = plan.benchmark is not None and not isinstance(plan.benchmark, pd.Series)
    if has_weights and plan.sectors is not None:
        table = result.brinson(plan.benchmark, plan.sectors)
        table.loc["all"] = table.sum()
        share = result.active_share(plan.benchmark).mean()
        remark = (
            "The figures by sector are for the whole test, and sum to its compounded return less "
            f"the benchmark's. The mean active share was {share:.0%}."
        )
        title = f"The active return of {name}, by sector"
        found.append(Section("brinson", title, table, remarks=[remark]))
    if trial.capacity is not None:
        table = trial.capacity.rename(index="{:,.0f}".format).rename_axis("first value")
        brief = table.filter(regex="return|sharpe|information|turnover|impact|volume")
        found.append(Section("capacity", "As the account grows", table, brief=brief))
    return found
