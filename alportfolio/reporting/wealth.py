"""The tables and sentences of a projection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.display import percent
from alportfolio.allocation.mandate.trading.real_costs import Costs
from alportfolio.models.wealth.projection import Projection
from alportfolio.reporting.sections import Section
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.future import Future
from alportfolio.workflow.plan import Plan

_MOST_ROWS = 10
_WEALTH = ["mean_wealth", "low_wealth", "median_wealth", "high_wealth"]


def span_in_words(future: Future) -> str:
    return "one year" if future.years == 1 else f"{future.years:.3g} years"


def money(amount: float, future: Future) -> str:
    return f"{amount:,.0f}" if future.value >= 1000 else f"{amount:.3f}"


def wealth_sections(
    projections: Mapping[str, Projection], future: Future, dataset: Dataset, plan: Plan
) -> list[Section]:
    """The outcome of each with its simulation error, and the fan of the first."""
    goal = None if future.goal is None else future.goal / future.value
    summaries = {name: each.summary(plan.alpha, goal=goal) for name, each in projections.items()}
    for summary in summaries.values():
        summary.loc[_WEALTH] *= future.value
    first = next(iter(projections.values()))
    table = next(iter(summaries.values()))
    tail = percent(plan.alpha)
    words = {
        "mean_wealth": "Mean wealth",
        "median_wealth": "Median wealth",
        "low_wealth": f"{tail} of paths end below",
        "high_wealth": f"{tail} of paths end above",
        "loss_probability": "Chance of a loss",
        "miss_probability": f"Chance of missing the goal of {money(future.goal or 0, future)}",
        "ruin_probability": "Chance of ruin",
        "value_at_risk": f"{tail} VaR",
        "expected_shortfall": f"{tail} ES",
        "drawdown": f"{tail} of paths fall from a peak by over",
    }
    cells = {
        name: {
            text: _with_error(summary.loc[row], row in _WEALTH, future)
            for row, text in words.items()
            if row in table.index
        }
        for name, summary in summaries.items()
    }
    title = f"After {span_in_words(future)}, from {money(future.value, future)}"
    fan = future.value * first.quantiles().rename(columns=percent)
    step = max(round(dataset.periods_per_year), 1)
    step = step * -(-len(fan) // (step * _MOST_ROWS)) if len(fan) > step else -(-len(fan) // 4)
    fan = fan.loc[sorted({*range(step, len(fan), step), len(fan)})]
    years = pd.Index(
        [f"{period / dataset.periods_per_year:.3g}" for period in fan.index], name="year"
    )
    fan = fan.set_axis(years).rename_axis(columns=None)
    return [
        Section(
            key="projection",
            title=title,
            table=table,
            alpha=plan.alpha,
            brief=pd.DataFrame(cells).rename_axis(""),
            remarks=_remarks(first, future, dataset, plan),
        ),
        Section(
            "fan",
            "Wealth by year: the share of paths below each figure",
            fan,
            brief=fan.map(money, future=future),
        ),
    ]


def _with_error(figure: Any, is_wealth: bool, future: Future) -> str:
    if is_wealth:
        return " ± ".join(money(amount, future) for amount in figure)
    return " ± ".join(f"{share:z.1%}" for share in figure)


def _remarks(projection: Projection, future: Future, dataset: Dataset, plan: Plan) -> list[str]:
    period = dataset.period
    pace = f"every {future.rebalance} {period}s" if future.rebalance != 1 else f"every {period}"
    held = (
        f"The weights are restored {pace}, at no cost."
        if future.rebalance
        else "The weights are never restored."
    )
    remarks = [
        f"{held} Each ± is the error left by simulating {len(projection.wealth()):,} paths.",
        "A loss is to end with less than was put in, counting what was taken out. VaR and ES are "
        "shares of the first wealth, and a negative one is a gain. Falls are measured from "
        f"{period} to {period}.",
    ]
    if plan.cost and plan.current is not None:
        remarks.append("The cost of trading from the current weights is paid at the start.")
    if isinstance(plan.cost, Costs) and (np.any(plan.cost.borrow) or np.any(plan.cost.financing)):
        remarks.append("Borrow fees and financing are paid at today's rates.")
    if future.payment:
        way = "in" if future.payment > 0 else "out"
        parts = (
            f" in equal parts, at the end of each {period}" if period != "year" else ", at its end"
        )
        remarks.append(f"{money(abs(future.payment), future)} a year is paid {way}{parts}.")
    if future.mean_uncertainty is False:
        outlook = plan.outlook
        whose = "the history's" if plan.source.given is None else "the saved model's"
        if outlook.is_own:
            whose = f"partly your own and partly {whose}"
        if outlook.assumptions or dataset.returns.columns.isin(outlook.returns.index).all():
            whose = "your own"
        remarks.append(
            f"The expected returns are {whose}, and are taken as certain. Over years, doubt about "
            "them matters as much as chance; --mean-uncertainty adds it."
        )
    return remarks
