"""The parts of the report below its first screen."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from alportfolio import plot
from alportfolio._base.display import percent
from alportfolio.allocation.analysis.stress import stress_of_mixes
from alportfolio.allocation.mandate.risks import ES, is_per_period
from alportfolio.allocation.portfolio import past_returns
from alportfolio.backtest.result import WalkForward
from alportfolio.laws import APD, GTL, Laplace, Normal
from alportfolio.laws.tail_risk import tail_risk
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.panel import marks
from alportfolio.panel.time.dates import dates_of
from alportfolio.reporting import active, charts, sections
from alportfolio.reporting.figures import Drawing
from alportfolio.reporting.holdings import HeldPortfolio
from alportfolio.reporting.parts.answer import largest
from alportfolio.reporting.parts.subject import MOST_NAMED, Subject
from alportfolio.reporting.parts.wording import aim, mandate_in_words, risk_name
from alportfolio.reporting.sections import Section
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan, invested
from alportfolio.workflow.sources import MixtureSource
from alportfolio.workflow.trial import Trial

_SHOCK = -0.1


@dataclass
class Chapter:
    """`details` are tables that fold away, as the whole chapter does if it is `folded`."""

    title: str
    guide: str
    tables: list[Section] = field(default_factory=list)
    plots: dict[str, Drawing] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    details: list[Section] = field(default_factory=list)
    folded: bool = False


def mandate(subject: Subject, dataset: Dataset, plan: Plan) -> Chapter:
    assert subject.optimum is not None
    rules = mandate_in_words(plan, dataset, subject.optimum)
    guide = " ".join([f"The strategy seeks {aim(plan, dataset)}.", *rules])
    if subject.step is None:
        return Chapter("Mandate", guide)
    orders, risks, broken, _ = subject.step.sections(dataset, plan)
    risks = replace(risks, title=f"{risks.title}, as the optimiser sees it")
    return Chapter("Mandate", guide, [risks, broken], notes=[*risks.remarks], details=[orders])


def risk(subject: Subject, dataset: Dataset, plan: Plan) -> Chapter:
    held = subject.portfolio()
    assets = subject.weights.index
    measure = plan.risk if is_per_period(plan.risk) or subject.source.is_history else ES()
    shares = held.contributions(measure)[assets] / held.risk(measure)
    guide = (
        "The shares sum to the whole risk. An asset whose share is above its weight adds more risk "
        "than its size suggests, and one with a negative share is a hedge. The correlations are "
        "the model's."
    )
    title = f"Shares of the {risk_name(measure, dataset)}"
    top = assets[:MOST_NAMED]
    draw = partial(charts.risk_shares, largest(shares), colours=subject.colours(), title=title)
    plots: dict[str, Drawing] = {title: draw}
    if len(top) > 1:
        plots["Correlations"] = partial(charts.correlations, subject.model.cov().loc[top, top])
    table = pd.DataFrame({"weight": subject.weights, "risk_share": shares}).rename_axis("asset")
    every = Section("weights", f"All {len(table)} holdings", table)
    return Chapter("Where the risk is", guide, plots=plots, details=[every])


def regimes(subject: Subject, dataset: Dataset, plan: Plan) -> Chapter:
    model = subject.model
    assert isinstance(model, LaplaceMixture)
    guide = (
        f"The model draws each {dataset.period} from one of these regimes. A regime's share of the "
        "tail is the chance that a loss beyond the VaR comes from it."
    )
    plots: dict[str, Drawing] = {}
    if subject.source.looks_ahead:
        guide += f" Its probability is that for the next {dataset.period}."
        past = dataset.history.columns(dataset.history.assets.isin(model.assets))
        plots["Regimes over time"] = partial(plot.regimes, model.regime_probabilities(past.table()))
    tables = sections.regime_sections(subject.portfolio(), dataset, plan)
    return Chapter("Regimes", guide, tables, plots)


def backtest(subject: Subject, dataset: Dataset, plan: Plan, trial: Trial, rate: float) -> Chapter:
    results = ranked_results(subject, trial)
    guide = f"These are the only figures out of sample. {trial.description}"
    if subject.optimum is None:
        guide = (
            "The given weights are restored at each rebalancing, among the assets listed then. "
            f"They were chosen with hindsight, but their VaR forecasts were not. "
            f"{trial.description}"
        )
    pair = dict(list(results.items())[:2])
    plots: dict[str, Drawing] = {
        "Drawdowns": partial(plot.drawdown, pair),
        "Rolling risk": partial(charts.rolling_volatility, pair, year=dataset.periods_per_year),
        "VaR forecasts and outcomes": partial(plot.exceedances, trial.forecasts),
    }
    rate = rate if plan.riskless is None else plan.riskless
    tables = sections.performance_sections(results, dataset, plan, rate)
    details = [sections.tests_section(trial, dataset)]
    if dates_of(dataset.returns.index) is not None:
        plots["Yearly returns"] = partial(plot.yearly_returns, pair, benchmark=plan.benchmark)
        details.insert(0, tables.pop())
    verdict = sections.rival_section(trial, subject.name, dataset, plan, rate).remarks
    records = active.record_sections(trial, subject.name, dataset, plan)
    notes = [*verdict, *(remark for section in records for remark in section.remarks)]
    return Chapter("Backtest", guide, [*tables, *records], plots, notes=notes, details=details)


def benchmark(subject: Subject, dataset: Dataset, plan: Plan) -> Chapter:
    book = invested(subject.outlook, subject.weights)
    tables = active.position_sections(book, dataset, plan)
    guide = (
        "The tracking error is the volatility of the return less the benchmark's, and the "
        "information ratio is the expected difference for each unit of it."
    )
    return Chapter("Beside the benchmark", guide, tables, notes=[*tables[0].remarks])


def ranked_results(subject: Subject, trial: Trial) -> dict[str, WalkForward]:
    """The subject first and equal weights second, so that each keeps its colour."""
    return {subject.name: trial.results[subject.name]} | trial.results


def stress(subject: Subject, dataset: Dataset, plan: Plan) -> Chapter:
    tables = []
    guide = ""
    if dataset.has_history:
        holdings = HeldPortfolio(dataset, subject.weights, plan.alpha, {})
        month = max(round(dataset.periods_per_year / 12), 1)
        tables.append(holdings.worst(holdings.replayed(dataset.history), month))
        guide = "The worst runs are those that today's weights would have had, held constant."
    if not subject.source.is_history:
        assets = subject.model.assets
        mixes = {"The average asset": np.full(len(assets), 1 / len(assets))}
        mixes |= {str(a): 1.0 * (assets == a) for a in subject.weights.index[:3]}
        weights = subject.portfolio().weights.to_numpy()
        table = stress_of_mixes(subject.model, weights, mixes, _SHOCK).rename_axis("what falls")
        title = f"The portfolio's return if something falls {-_SHOCK:.0%} in one {dataset.period}"
        tables.insert(0, Section("stress", title, table))
        guide = (
            "The other assets follow a shock through the model's correlations. The standard "
            f"deviation says how far the outcome may lie from what is expected. {guide}"
        )
    return Chapter("Stress", guide, tables)


def frontier(subject: Subject, dataset: Dataset, plan: Plan) -> Chapter:
    assert subject.optimum is not None
    curve = plan.untraded().frontier(subject.optimum.model, dataset.history, points=30)
    year = dataset.periods_per_year
    guide = (
        f"The curve is the least {risk_name(plan.sought_risk, dataset)} that the mandate allows "
        "at each mean, apart from costs and limits on trades. Means are estimated with much error, "
        "so trust the left end more than the right."
    )
    plots: dict[str, Drawing] = {
        "Efficient frontier": partial(plot.frontier, {subject.name: curve}, periods_per_year=year)
    }
    if curve[-1].mean() > curve[0].mean():
        plots["Weights along the frontier"] = partial(
            plot.frontier_weights, curve, periods_per_year=year, colours=subject.colours()
        )
    return Chapter("Frontier", guide, plots=plots, folded=True)


def other_models(dataset: Dataset, plan: Plan, rate: float) -> Chapter:
    mixture = isinstance(plan.source, MixtureSource)
    comparison = plan.compare(dataset.history, rate, mixture=mixture)
    weights, risks, fits, noise = sections.comparison_sections(comparison, dataset, plan, rate)
    guide = (
        "For comparison, these are the best weights under laws that weigh all periods alike. Each "
        "is judged under every law and on the history. Where the history's ES is the highest, "
        "they all understate the tail."
    )
    notes = [*risks.remarks, *noise.remarks]
    return Chapter("Other models", guide, [risks, fits, weights], notes=notes, folded=True)


def tails(subject: Subject, dataset: Dataset, plan: Plan) -> Chapter:
    series = marks.screened(past_returns(subject.portfolio(), dataset.history))
    table = tail_risk(series, plan.alpha, laws=[APD, GTL, Laplace, Normal])
    guide = (
        "These laws are fitted to the past returns of today's weights. APD is the asymmetric power "
        "distribution, and GTL the generalised Tukey lambda. In the plot, a curve below the dots "
        f"understates large losses. The table is for the worst {percent(plan.alpha)} of "
        f"{dataset.period}s."
    )
    plots: dict[str, Drawing] = {"The tail of losses": partial(plot.tail, series, table)}
    notes = sections.tail_notes(table)
    return Chapter(
        title="Tail risk",
        guide=guide,
        tables=[sections.tail_section(table)],
        plots=plots,
        notes=notes,
        folded=True,
    )
