"""One self-contained HTML page, from prices to a backtest."""

import base64
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from alportfolio import plot
from alportfolio._base.display import percent
from alportfolio._base.files import write_atomically
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.comparison import Comparison
from alportfolio.allocation.constraints import Constraint, as_mandate, canonical_constraints
from alportfolio.allocation.markets import market_of
from alportfolio.allocation.objectives import MinRisk, Objective
from alportfolio.allocation.portfolio import Portfolio, past_returns
from alportfolio.allocation.risks import ES, RiskMeasure, tail_level
from alportfolio.errors import AlportfolioError
from alportfolio.io.options import ReadOptions
from alportfolio.io.reading import read_table
from alportfolio.laws import APD, GTL, Laplace, Normal
from alportfolio.laws.tail_risk import tail_risk
from alportfolio.panel.returns import returns_of
from alportfolio.panel.screening import screened
from alportfolio.reporting import sections
from alportfolio.reporting.dataset import Dataset
from alportfolio.reporting.figures import render
from alportfolio.reporting.plan import MODELS, Plan
from alportfolio.reporting.trial import run_trial


@dataclass
class Chapter:
    title: str
    guide: str
    tables: list[sections.Section] = field(default_factory=list)
    plots: dict[str, Callable[[Any], Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def report(
    prices: Any,
    path: str | os.PathLike[str] = "report.html",
    *,
    objective: Objective = MinRisk(),
    constraints: Iterable[Constraint] = (),
    title: str = "Portfolio report",
    free_location: bool = False,
    **fit_options: Any,
) -> Path:
    """Write a page that needs no network, from a table of prices or anything `read_prices` takes.

    `fit_options`, such as `shrinkage`, go to every fit.
    """
    risk = getattr(objective, "risk", ES())
    mandate = as_mandate(constraints)
    method = fit_options.pop("method", "em")
    plan = Plan(
        objective, risk, tail_level(risk), mandate, free_location, fit_options, method=method
    )
    with collected_warnings() as warnings:
        is_table = hasattr(prices, "columns") or isinstance(prices, pd.Series)
        returns, notes = returns_of(prices if is_table else read_table(prices, ReadOptions()))
        warnings += notes
        hurdle = getattr(objective, "risk_free", 0.0)
        dataset = Dataset.of(returns)
        plan = replace(plan, periods=max(dataset.periods_per_year / 12, 1))
        page = build_page(dataset, plan, title, warnings, risk_free=hurdle)
    for warning in warnings:
        warn(warning)
    return write_atomically(path, page)


def build_page(
    dataset: Dataset,
    plan: Plan,
    title: str,
    warnings: list[str],
    *,
    risk_free: float = 0.0,
    **trial: Any,
) -> str:
    """`warnings` is the list that is collecting them; `trial` holds options of the backtest."""
    import jinja2

    comparison = plan.compare(dataset.returns)
    best = comparison.portfolios[MODELS["laplace"]]
    weights, risks, fits = sections.comparison_sections(comparison, dataset, plan, risk_free)
    guide = (
        "The model with the lower AIC describes these returns better. Each model's weights are "
        "then "
        "judged under both models and on the history; where the history's ES is the highest, both "
        "understate the tail."
    )
    chapters = [
        Chapter("Models", guide, [fits, risks], notes=list(risks.remarks)),
        _weights(comparison, weights, plan, dataset.period),
    ]
    later: dict[str, Callable[[], Chapter]] = {
        "Risk contributions": partial(_contributions, best, plan),
        "Frontiers": partial(_frontiers, comparison, dataset, plan),
        "Tail risk": partial(_tail_risk, best, dataset, plan),
        "Backtest": partial(_backtest, dataset, plan, risk_free, trial),
    }
    for name, build in later.items():
        try:
            chapters.append(build())
        except AlportfolioError as error:
            warn(f"The report has no {name.lower()}: {error}")
            chapters.append(Chapter(name, f"This part could not be computed. {error}"))
    guide = "Check that this is the data you meant: every figure below rests on it."
    notes = [note for note in dataset.notes() if note not in warnings]
    warnings[:] = dataset.ranked(warnings, best.model.assets[best.weights != 0])
    chapters.insert(
        0, Chapter("Data", guide, notes=notes + [f"Warning: {text}" for text in warnings])
    )
    template = (
        resources.files("alportfolio.reporting").joinpath("report.html.jinja").read_text("utf-8")
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    judged = risks.table.loc[MODELS["laplace"]].loc[[MODELS["laplace"], "History"]]
    summary = sections.Section("summary", "", judged, plan.alpha)
    return environment.from_string(template).render(
        title=title, chapters=chapters, dataset=dataset, summary=summary, image=_image, zip=zip
    )


def _image(draw: Callable[[Any], Any], width: float, height: float) -> str:
    return "data:image/png;base64," + base64.b64encode(render(draw, size=(width, height))).decode()


def _weights(comparison: Comparison, table: sections.Section, plan: Plan, period: str) -> Chapter:
    best = comparison.portfolios[MODELS["laplace"]]
    mandate = canonical_constraints(plan.constraints, market_of(best.model))
    notes = [
        f"Objective, per {period}: {_in_words(plan.objective)}",
        *(f"Constraint: {constraint}" for constraint in mandate),
    ]
    guide = "Each model's best portfolio under the mandate. Assets that neither holds are left out."
    return Chapter(
        "Weights",
        guide,
        [table],
        {"Weights under each model": partial(plot.weights, comparison)},
        notes,
    )


def _in_words(objective: Objective) -> str:
    name = re.sub("(?<=.)(?=[A-Z])", " ", type(objective).__name__).lower()
    settings = (
        f"{key.replace('_', ' ')} {value:.6g}" if isinstance(value, float | int) else str(value)
        for key, value in vars(objective).items()
        if isinstance(value, float | int | RiskMeasure)
    )
    return ", ".join([name.replace("min ", "least ").replace("max ", "greatest "), *settings])


def _contributions(best: Portfolio, plan: Plan) -> Chapter:
    guide = (
        "The shares sum to the whole risk. An asset whose share exceeds its weight adds more to "
        "the risk than its size suggests; one with a negative share is a hedge."
    )
    draw = partial(plot.contributions, best, risk=plan.risk)
    plots: dict[str, Any] = {"Each asset's share of the risk": draw} if best.risk(plan.risk) else {}
    return Chapter(
        "Risk contributions",
        guide,
        [sections.weights_section(best, plan.risk, best.model.assets)],
        plots,
    )


def _frontiers(comparison: Comparison, dataset: Dataset, plan: Plan) -> Chapter:
    frontiers = [
        plan.frontier(portfolio.model, 30) for portfolio in comparison.portfolios.values()
    ][::-1]
    guide = (
        f"Each curve is the least {plan.risk} that the mandate allows at each mean, per "
        f"{dataset.period}. "
        "Means are estimated with much error, so trust the left end more than the right."
    )
    plots: dict[str, Any] = {"Efficient frontiers": partial(plot.frontier, frontiers)}
    if frontiers[0][-1].mean() > frontiers[0][0].mean():
        plots["Weights along the frontier"] = partial(plot.frontier_weights, frontiers[0])
    return Chapter("Frontiers", guide, plots=plots)


def _tail_risk(best: Portfolio, dataset: Dataset, plan: Plan) -> Chapter:
    series = screened(past_returns(best, dataset.returns) + best.trading_cost())
    table = tail_risk(series, plan.alpha, laws=[APD, GTL, Laplace, Normal])
    guide = (
        "Laws fitted to the past returns of the asymmetric Laplace weights. VaR is the loss "
        "exceeded in "
        f"{percent(plan.alpha)} of {dataset.period}s, and ES the mean loss then. In the plot, a "
        "curve "
        "below the dots understates large losses."
    )
    plots: dict[str, Any] = {"The tail of losses": partial(plot.tail, series, table)}
    return Chapter(
        "Tail risk", guide, [sections.tail_section(table)], plots, sections.tail_notes(table)
    )


def _backtest(dataset: Dataset, plan: Plan, risk_free: float, options: dict[str, Any]) -> Chapter:
    trial = run_trial(plan, dataset, list(MODELS), **options)
    guide = (
        f"These are the only figures out of sample. {trial.description} The filtered model also "
        "follows recent volatilities and correlations. A rejected test counts against its risk "
        "forecasts."
    )
    plots: dict[str, Any] = {
        "Wealth of each strategy": partial(plot.wealth, trial.results, benchmark=plan.benchmark),
        "VaR forecasts and outcomes": partial(plot.exceedances, trial.forecasts),
    }
    performance = sections.performance_sections(trial.results, dataset, plan, risk_free)
    return Chapter("Backtest", guide, [*performance, trial.tests], plots, list(trial.tests.remarks))
