"""The parts of the report on the user's own assumptions, a policy portfolio, and wealth."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from alportfolio import plot
from alportfolio._base.notices import collected_warnings
from alportfolio.allocation.mandate.risk_limits import MinReturn
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import AlportfolioError
from alportfolio.io.assumptions import lognormal
from alportfolio.models.interface import riskless
from alportfolio.models.wealth.projection import Projection
from alportfolio.plot.allocations import bars
from alportfolio.reporting import charts
from alportfolio.reporting.figures import Drawing
from alportfolio.reporting.parts.chapters import Chapter
from alportfolio.reporting.parts.subject import Subject
from alportfolio.reporting.parts.wording import risk_name
from alportfolio.reporting.sections import Section, annualised, horizon_remarks
from alportfolio.reporting.wealth import span_in_words, wealth_sections
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.future import Future
from alportfolio.workflow.outlook import usual_sizes
from alportfolio.workflow.plan import Plan

# A point of annual return.
_NUDGE = 0.01
_MOST_NUDGED = 25


def assumptions(subject: Subject, dataset: Dataset, plan: Plan) -> Chapter:
    model = subject.outlook
    year = dataset.periods_per_year
    means = model.mean()
    sizes = np.sqrt(np.diag(model.cov()))
    exact = plan.outlook.for_compounding(model)
    growth = lognormal.compound_mean(exact.mean().to_numpy(), usual_sizes(exact).to_numpy())
    table = pd.DataFrame(
        {
            "annual_mean": year * means,
            "compound_return": (1 + growth) ** year - 1,
            "annual_volatility": year**0.5 * sizes,
        }
    )
    guide = (
        "These are the figures that the model uses, after any views. The compound return is the "
        "rate at which an asset grows in the long run, which its usual volatility lowers."
    )
    if dataset.has_history:
        table["history_mean"] = year * dataset.returns.mean()
        table["history_volatility"] = year**0.5 * dataset.returns.std()
        guide += " Beside them is what the history had."
    given = plan.outlook.assumptions
    if given is None and not model.assets[~riskless(model)].isin(plan.outlook.returns.index).all():
        is_own = model.assets.isin(plan.outlook.returns.index) | riskless(model)
        table["mean_from"] = np.where(is_own, "you", "the fit")
    notes = horizon_remarks(
        dataset, plan, widened=subject.optimum is not None and plan.is_widened()
    )
    tables = [Section("assumptions", "Returns and risks", table.rename_axis("asset"))]
    if given is not None and len(given.repairs):
        moved = given.repairs.head(10).set_axis(
            ["correlation_given", "correlation_used", "correlation_change"], axis=1
        )
        tables.append(Section("repairs", "The correlations that were repaired most", moved))
    if len(table) > _MOST_NUDGED:
        return Chapter("Assumptions", guide, tables[1:], notes=notes, details=tables[:1])
    return Chapter("Assumptions", guide, tables, notes=notes)


def policy(
    subject: Subject, dataset: Dataset, plan: Plan, books: Mapping[str, Portfolio], rate: float
) -> Chapter:
    weights = pd.DataFrame({name: book.weights for name, book in books.items()})
    weights = weights[weights.any(axis=1)].rename_axis("asset")
    weights["change"] = (weights.iloc[:, 0] - weights.iloc[:, 1]).round(9)
    names = ["mean", "std", "value_at_risk", "expected_shortfall"]
    figures = pd.DataFrame(
        {name: book.summary(plan.alpha)[names] for name, book in books.items()}
    ).T
    tables = [
        Section(
            "policy",
            "Return and risk",
            annualised(figures, dataset, rate).rename_axis(""),
            plan.alpha,
        ),
    ]
    # The frontier spans every mean, and starts from no holdings.
    untraded = replace(plan.untraded(MinReturn), is_active=False)
    curve = untraded.frontier(subject.outlook, dataset.history, 30)
    guide = (
        f"The curve is the least {risk_name(plan.risk, dataset)} that the mandate allows at each "
        "expected return. A portfolio to its right takes more risk than it needs to, if the "
        "assumptions are right. One to its left breaks the mandate."
    )
    draw = partial(charts.beside_frontier, curve, books, year=dataset.periods_per_year)
    plots: dict[str, Drawing] = {
        "On the efficient frontier": draw,
        "Weights": partial(
            bars, weights[list(books)], title="Weights", xlabel="Share of the wealth"
        ),
    }
    return Chapter(
        "Beside the policy",
        guide,
        tables,
        plots,
        details=[Section("policy_weights", "Weights", weights)],
    )


def fan_of(projections: Mapping[str, Projection], future: Future) -> Drawing:
    return partial(plot.projection, projections, value=future.value, goal=future.goal)


def wealth(
    projections: Mapping[str, Projection],
    future: Future,
    dataset: Dataset,
    plan: Plan,
    *,
    with_fan: bool,
) -> Chapter:
    outcome, fan = wealth_sections(projections, future, dataset, plan)
    guide = "Each simulated path compounds the returns that the model draws for it."
    if plan.source.looks_ahead:
        guide += " The paths start from today's market, and then return to its long run."
    plots = {"Projected wealth": fan_of(projections, future)} if with_fan else {}
    title = f"Wealth over {span_in_words(future)}"
    return Chapter(title, guide, [outcome], plots, notes=[*outcome.remarks], details=[fan])


def sensitivity(subject: Subject, dataset: Dataset, plan: Plan) -> Chapter:
    assert subject.optimum is not None
    best = subject.optimum
    model = best.model
    risky = best.weights[~riskless(model)]
    assets = risky.abs().sort_values(ascending=False, kind="stable").index[:_MOST_NUDGED]
    rows = {}
    for asset in assets:
        lower, higher = (_nudged(subject, asset, sign, dataset, plan) for sign in (-1, 1))
        moved = max(
            ((other - best.weights).abs().sum(min_count=1) / 2 for other in (lower, higher)),
            key=np.nan_to_num,
        )
        rows[asset] = lower[asset], best.weights[asset], higher[asset], moved
    table = pd.DataFrame(rows, ["if_lower", "weight", "if_higher", "moved"]).T.rename_axis("asset")
    table = table[(table.fillna(1) > 5e-4).any(axis=1)]
    guide = (
        "For each row, that asset's expected return alone is moved by one percentage point a year, "
        "and the weights are chosen again. Where much moves, the proposal rests on a figure that "
        "nobody knows so precisely."
    )
    notes = ["A blank means that the mandate could then not be met."] * bool(
        table.isna().any(axis=None)
    )
    if not table["moved"].max() > 5e-5:
        return Chapter(
            "If a return is a point off",
            "The mandate's weights hardly depend on the expected returns: none moves by a basis "
            "point if one return is a point off.",
            notes=notes,
        )
    return Chapter(
        "If a return is a point off",
        guide,
        [Section("sensitivity", "The asset's own weight", table)],
        notes=notes,
    )


def _nudged(subject: Subject, asset: str, sign: int, dataset: Dataset, plan: Plan) -> pd.Series:
    means = subject.outlook.mean()
    moved = means[[asset]] + sign * _NUDGE / dataset.periods_per_year
    try:
        with collected_warnings():  # The proposal itself has given them.
            return plan.choose(
                subject.outlook.with_mean(moved), dataset.history, subject.margins
            ).weights
    except AlportfolioError:
        return np.nan * means
