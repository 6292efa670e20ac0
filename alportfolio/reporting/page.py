"""One self-contained HTML page that follows one portfolio, from its weights to its backtest."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from alportfolio import plot
from alportfolio._base import arguments
from alportfolio._base.files import write_atomically
from alportfolio._base.findings import PricesDisagree, UnderstatedRisk, UnitSlip
from alportfolio._base.labels import align, listing, without_cash
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.types import PerAsset
from alportfolio.allocation.mandate.constraints import Constraint, as_mandate
from alportfolio.allocation.mandate.objectives import MinRisk, Objective
from alportfolio.allocation.mandate.risks import ES, tail_level
from alportfolio.allocation.portfolio import NOT_PROVEN
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.io.assumptions.result import Assumptions
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.holdings.reading import read_holdings
from alportfolio.io.prices.reading import read_table
from alportfolio.models.static.views import View
from alportfolio.models.wealth.projection import Projection
from alportfolio.panel.measures.performance import Record
from alportfolio.panel.returns import returns_of
from alportfolio.reporting.figures import for_page
from alportfolio.reporting.parts import chapters, committee
from alportfolio.reporting.parts.answer import answer_of
from alportfolio.reporting.parts.chapters import Chapter
from alportfolio.reporting.parts.subject import Subject
from alportfolio.solver.solution import is_local
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.future import Future
from alportfolio.workflow.outlook import Outlook, assumed_model
from alportfolio.workflow.plan import Plan, invested
from alportfolio.workflow.sources import SOURCES, FitOptions, MixtureSource, source_of
from alportfolio.workflow.trial import Terms, Trial, run_trial


def report(
    prices: Any,
    path: str | os.PathLike[str] = "report.html",
    *,
    objective: Objective = MinRisk(),
    constraints: Iterable[Constraint] = (),
    title: str = "Portfolio report",
    model: str | None = None,
    holdings: Any = None,
    benchmark: Any = None,
    backtest: bool = True,
    expected_returns: PerAsset | None = None,
    views: Iterable[View] = (),
    policy: Any = None,
    years: float | None = None,
    free_location: bool = False,
    **fit_options: Any,
) -> Path:
    """Write a page that needs no network, from a table of prices or anything `read_prices` takes.

    It follows the best portfolio under the `model`: "filtered", "laplace", "mixture", "gaussian"
    or "historical". The default is the first, or the second if that fails. Given `holdings`, as
    weights or a file, it follows those as they are. `benchmark` is as for `WalkForward.summary`.
    `fit_options`, such as `shrinkage`, go to every fit, and `regimes` and `switching` to the
    mixture's.

    `expected_returns` and `views` are per period, as for `Strategy`. In place of prices, you may
    give what `read_assumptions` returns, and a period is then a year. `policy`, as weights or a
    file, is set beside the result. Wealth is projected over `years`: by default ten with any
    figures of your own, and otherwise one.
    """
    arguments.choice("model", model, (None, *SOURCES))
    risk = getattr(objective, "risk", ES())
    method = fit_options.pop("method", "em")
    own = [name for name in ("regimes", "switching") if name in fit_options]
    if own and model != "mixture":
        raise DataError(f'{own[0]} needs model="mixture".')
    of_mixture: dict[str, Any] = {name: fit_options.pop(name) for name in own}
    options = FitOptions(free_location, method, fit_options, of_mixture)
    plan = Plan(
        source=SOURCES[model or "filtered"](options),
        objective=objective,
        risk=risk,
        alpha=tail_level(risk),
        constraints=as_mandate(constraints),
    )
    with collected_warnings() as warnings:
        dataset, plan = _with_data(prices, plan, model)
        assets = dataset.returns.columns
        means = pd.Series(
            align(
                {} if expected_returns is None else expected_returns,
                assets,
                "expected_returns",
                default=np.inf,
                infinite=True,
            ),
            assets,
        )
        outlook = replace(
            plan.outlook,
            returns=means[means != np.inf],
            views=(views,) if isinstance(views, View) else tuple(views),
        )
        plan = replace(
            plan,
            outlook=outlook,
            periods=max(dataset.periods_per_year / 12, 1),
            benchmark=benchmark,
        )
        standing = None if policy is None else _weights_of(policy, assets)
        if holdings is None:
            subject = Subject.optimised(
                dataset, plan, None, falls_back=model is None and dataset.has_history
            )
        else:
            subject = Subject.given(
                dataset, plan, _weights_of(holdings, assets), whole=policy is not None
            )
        future = Future(years=usual_years(plan) if years is None else years)
        hurdle = getattr(objective, "risk_free", 0.0)
        page = build_page(
            subject,
            dataset,
            plan,
            title=title,
            warnings=warnings,
            risk_free=hurdle,
            terms=Terms() if backtest and dataset.has_history else None,
            future=future.in_whole_periods(dataset),
            policy=standing,
        )
    for warning in warnings:
        warn(warning)
    return write_atomically(path, page)


def _with_data(prices: Any, plan: Plan, kind: str | None) -> tuple[Dataset, Plan]:
    if isinstance(prices, Assumptions):
        arguments.choice("With assumptions, model", kind, (None, "laplace", "gaussian"))
        source = source_of(assumed_model(prices, 1, is_gaussian=kind == "gaussian"))
        plan = replace(
            plan, source=source, outlook=Outlook(assumptions=prices), cash=prices.cash_rate
        )
        return Dataset.without_history(prices.mean.index, 1), plan
    is_table = hasattr(prices, "columns") or isinstance(prices, pd.Series)
    returns, notes = returns_of(prices if is_table else read_table(prices, ReadOptions()))
    for note in notes:
        warn(note)
    return Dataset.of(returns), plan


def _weights_of(holdings: Any, assets: pd.Index) -> pd.Series:
    if isinstance(holdings, str | os.PathLike) or hasattr(holdings, "read"):
        holdings = read_holdings(holdings, assets=assets)
    if isinstance(holdings, pd.DataFrame) and "weight" in holdings:
        holdings = holdings["weight"]
    if isinstance(holdings, pd.Series | dict):
        holdings = without_cash(holdings, assets)
    return pd.Series(align(holdings, assets, "holdings", default=0.0), assets)


def build_page(
    subject: Subject,
    dataset: Dataset,
    plan: Plan,
    *,
    title: str,
    warnings: list[Warning],
    risk_free: float,
    terms: Terms | None,
    future: Future,
    policy: pd.Series | None = None,
) -> str:
    """`warnings` is the list that is collecting them. Without `terms` there is no backtest."""
    import jinja2

    plan = replace(plan, source=subject.source)
    alerts = _alerts(subject, dataset, warnings)
    given = (subject, dataset, plan)
    trial = None if terms is None else _trial(*given, terms)
    if trial is None:  # A backtest's record corrects for this.
        alerts += [w.headline for w in warnings if isinstance(w, UnderstatedRisk)]
    optimised = subject.optimum is not None
    holds_any = len(subject.weights) > 0
    has_regimes = isinstance(subject.source, MixtureSource)
    has_history = dataset.has_history
    is_fitted = has_history and plan.source.given is None
    is_own = plan.outlook.is_own
    is_relative = plan.benchmark is not None and not isinstance(plan.benchmark, Record)
    name = "Proposal" if optimised else "These weights"
    held = {name: subject.weights} | ({} if policy is None else {"Policy": policy})
    books = {title: invested(subject.outlook, weights) for title, weights in held.items()}
    projections = _projections(subject, held, future, dataset, plan)
    wealth = committee.fan_of(projections, future) if projections else None
    ahead = partial(committee.wealth, projections, future, dataset, plan, with_fan=bool(trial))
    parts: list[tuple[str, bool, Callable[[], Chapter]]] = [
        ("Mandate", optimised, partial(chapters.mandate, *given)),
        ("Assumptions", is_own, partial(committee.assumptions, *given)),
        ("Policy", policy is not None, partial(committee.policy, *given, books, risk_free)),
        ("Benchmark", holds_any and is_relative, partial(chapters.benchmark, *given)),
        ("Where the risk is", holds_any, partial(chapters.risk, *given)),
        ("Wealth", bool(projections), ahead),
        ("Sensitivity", optimised and is_own, partial(committee.sensitivity, *given)),
        ("Regimes", holds_any and has_regimes and has_history, partial(chapters.regimes, *given)),
        ("Stress", holds_any, partial(chapters.stress, *given)),
        ("Tail risk", holds_any and has_history, partial(chapters.tails, *given)),
        ("Frontier", optimised, partial(chapters.frontier, *given)),
        (
            "Other models",
            optimised and is_fitted,
            partial(chapters.other_models, dataset, plan, risk_free),
        ),
    ]
    if trial:
        parts.insert(5, ("Backtest", True, partial(chapters.backtest, *given, trial, risk_free)))
        wealth = partial(
            plot.wealth, chapters.ranked_results(subject, trial), benchmark=plan.benchmark
        )
    built = [_chapter(name, build) for name, wanted, build in parts if wanted]
    notes = dataset.notes(warnings)
    warnings[:] = dataset.ranked(warnings, subject.weights.index)
    guide = "Check that this is the data you meant, since every figure rests on it."
    name = f"Data and {len(warnings)} warning(s)" if warnings else "Data"
    built.append(
        Chapter(name, guide, notes=notes + [f"Warning: {w}" for w in warnings], folded=True)
    )
    source = resources.files("alportfolio.reporting").joinpath("report.html.jinja")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return environment.from_string(source.read_text("utf-8")).render(
        title=title,
        answer=answer_of(subject, dataset, plan, trial, books),
        alerts=alerts,
        wealth=wealth,
        chapters=built,
        dataset=dataset,
        image=for_page,
        zip=zip,
    )


def usual_years(plan: Plan) -> int:
    """A history's means say too little of ten years."""
    return 10 if plan.outlook.is_own else 1


def _projections(
    subject: Subject, held: dict[str, pd.Series], future: Future, dataset: Dataset, plan: Plan
) -> dict[str, Projection]:
    try:
        return {
            name: future.of(subject.outlook, weights, dataset, plan)
            for name, weights in held.items()
        }
    except AlportfolioError as error:
        warn(f"The report has no projection of wealth: {error}")
        return {}


def _alerts(subject: Subject, dataset: Dataset, warnings: list[Warning]) -> list[str]:
    """What the reader of the first screen must not miss."""
    assets = dataset.returns.columns
    wrong = [assets[fault.column] for fault in dataset.faults if fault.kind == "spikes"]
    alerts = [f"Some prices of {listing(dict.fromkeys(wrong), 4)} look wrong."] if wrong else []
    if subject.step and len(subject.step.orders.broken):
        alerts.append(f"Rounding breaks {len(subject.step.orders.broken)} limit(s).")
    if any(isinstance(warning, PricesDisagree) for warning in warnings):
        alerts.append("Some last prices disagree with the holdings' file.")
    alerts += [str(warning) for warning in warnings if isinstance(warning, UnitSlip)]
    if subject.optimum and is_local(subject.optimum.solution):
        alerts.append(NOT_PROVEN)
    return alerts


def _trial(subject: Subject, dataset: Dataset, plan: Plan, terms: Terms) -> Trial | None:
    given = None if subject.optimum else (subject.name, subject.weights)
    try:
        return run_trial(plan, dataset, terms, with_gaussian=given is None, given=given)
    except AlportfolioError as error:
        warn(f"The report has no backtest: {error}")
        return None


def _chapter(name: str, build: Callable[[], Chapter]) -> Chapter:
    """A folded chapter keeps its own warnings, which do not bear on the answer."""
    try:
        with collected_warnings() as notes:
            chapter = build()
    except AlportfolioError as error:
        warn(f"The report's part {name!r} could not be computed: {error}")
        return Chapter(name, f"This part could not be computed. {error}", folded=True)
    if chapter.folded:
        return replace(chapter, notes=[*chapter.notes, *map(str, notes)])
    for note in notes:
        warn(note)
    return chapter
