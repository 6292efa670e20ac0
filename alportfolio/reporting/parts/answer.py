"""The report's first screen: what to hold or trade, its risk, and whether that has come true."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from alportfolio._base.display import percent
from alportfolio._base.labels import CASH, when
from alportfolio._base.notices import collected_warnings
from alportfolio._base.slips import Checked
from alportfolio.allocation.mandate.risk_limits import MinReturn, active_limit
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import DataError
from alportfolio.plot.style import LIGHT_GREY
from alportfolio.reporting.active import position_sections
from alportfolio.reporting.parts.subject import MOST_NAMED, Subject
from alportfolio.reporting.parts.wording import aim
from alportfolio.reporting.verdicts import backtest_verdict
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan, invested
from alportfolio.workflow.trial import EQUAL_WEIGHTS, VAR_ALPHA, Trial


class Card(NamedTuple):
    title: str
    figure: str
    beside: str


class Bar(NamedTuple):
    """`left` and `width` are percentages of the room for it."""

    name: str
    cells: list[str]
    left: float
    width: float
    colour: str


@dataclass(frozen=True)
class Answer:
    lead: str
    mood: str
    verdict: str
    cards: list[Card]
    table_title: str
    headings: list[str]
    bars: list[Bar]
    remark: str


def answer_of(
    subject: Subject,
    dataset: Dataset,
    plan: Plan,
    trial: Trial | None,
    books: Mapping[str, Portfolio],
) -> Answer:
    """`books` are the subject and then any policy, under the model for the holding time."""
    what = (
        f"This portfolio seeks {aim(plan, dataset)}"
        if subject.optimum
        else "These are the given weights"
    )
    floors = [limit.value for limit in plan.constraints if isinstance(limit, MinReturn)]
    if subject.optimum and floors:
        floor = max(floors) * dataset.periods_per_year
        what += f" at an expected return of at least {floor:.2%} a year"
    whose = ", with your own assumptions" if plan.outlook.is_own else ""
    lead = f"{what}, under {subject.source.in_words}{whose}."
    if dataset.has_history:
        first, last = map(when, dataset.returns.index[[0, -1]])
        lead += (
            f" The data is {dataset.each} returns of {dataset.returns.shape[1]} assets, from "
            f"{first} to {last}."
        )
    mood = "open"
    verdict = "There is no backtest, so these risk figures are untested."
    if trial:
        own = trial.results[subject.name]
        equal = trial.results[EQUAL_WEIGHTS]
        mood, verdict = backtest_verdict(
            forecasts=trial.forecasts,
            tests=trial.tests,
            own=own,
            equal=equal,
            period=dataset.period,
        )
    if dataset.has_history:
        cards = _cards(subject, dataset, plan.alpha, trial.correction if trial else 1)
        if subject.optimum and (plan.is_active or any(map(active_limit, plan.constraints))):
            cards.insert(0, _tracking_card(subject, dataset, plan, trial))
        elif plan.outlook.is_own or len(books) > 1:
            cards.insert(0, _model_cards(books, dataset, plan.alpha)[0])
    else:
        verdict = "There are no prices, so every figure follows from the model and is untested."
        cards = _model_cards(books, dataset, plan.alpha)
    _, *policy = books.values()
    table = _trades(subject) if subject.step else _weights(subject, *policy)
    return Answer(lead, mood, verdict, cards, *table)


def _cards(subject: Subject, dataset: Dataset, alpha: float, correction: float) -> list[Card]:
    held = subject.portfolio(correction)
    root = dataset.periods_per_year**0.5
    now = " today" if subject.source.looks_ahead else ""
    each = dataset.each.capitalize()
    cards = []
    for title, level, name, factor in (
        (f"{each} {percent(VAR_ALPHA)} VaR", VAR_ALPHA, "value_at_risk", 1),
        (f"{each} {percent(alpha)} ES", alpha, "expected_shortfall", 1),
        ("Annual volatility", alpha, "std", root),
    ):
        try:
            with collected_warnings():  # The stress chapter's replay names any gaps.
                past = f"{factor * held.check(dataset.returns, level)[name]['history']:z.2%}"
        except DataError:
            past = "Unknown"
        figure = f"{factor * held.summary(level)[name]:z.2%}"
        cards.append(Card(title + now, figure, f"{past} in the history"))
    return cards


def _tracking_card(subject: Subject, dataset: Dataset, plan: Plan, trial: Trial | None) -> Card:
    name = "annual_tracking_error"
    book = invested(subject.outlook, subject.weights)
    expected = position_sections(book, dataset, plan)[0].table[name].iloc[0]
    past = ""
    if trial:
        with collected_warnings():  # The backtest's chapter has given them.
            record = trial.results[subject.name].summary(benchmark=plan.benchmark)
        past = f"{record[name]:.2%} in the backtest"
    return Card("Annual tracking error", f"{expected:.2%}", past)


def _model_cards(books: Mapping[str, Portfolio], dataset: Dataset, alpha: float) -> list[Card]:
    own, *policy = (
        book.summary(alpha, periods_per_year=Checked(dataset.periods_per_year))
        for book in books.values()
    )
    titles = {
        "annual_mean": "Expected annual return",
        "annual_std": "Annual volatility",
        "expected_shortfall": f"{dataset.each.capitalize()} {percent(alpha)} ES",
    }
    return [
        Card(
            title,
            f"{own[name]:z.2%}",
            "".join(f"{other[name]:z.2%} for the policy" for other in policy),
        )
        for name, title in titles.items()
    ]


def _bars(subject: Subject, values: pd.Series, cells: list[list[str]]) -> list[Bar]:
    low = min([*values, 0])
    high = max([*values, 0])
    colours = subject.colours()
    scale = 100 / (high - low or 1)
    return [
        Bar(
            name=str(name),
            cells=row,
            left=(min(x, 0) - low) * scale,
            width=abs(x) * scale,
            colour=colours.get(name, LIGHT_GREY),
        )
        for (name, x), row in zip(values.items(), cells, strict=True)
    ]


def largest(values: pd.Series) -> pd.Series:
    """The first few, then the sums of the others above and below zero."""
    rest = values.iloc[MOST_NAMED:]
    rows = values.iloc[:MOST_NAMED].to_dict()
    for part, words in ((rest[rest > 0], "others"), (rest[rest < 0], "others below zero")):
        rows |= part.to_dict() if len(part) < 2 else {f"{len(part)} {words}": part.sum()}
    return pd.Series(rows, dtype=float)


def _weights(
    subject: Subject, policy: Portfolio | None = None
) -> tuple[str, list[str], list[Bar], str]:
    held = subject.weights
    shown = largest(subject.weights)
    remark = f"It holds {len(held)} asset(s)"
    if (held < 0).any():
        remark += f", {held.clip(lower=0).sum():.0%} long and {-held.clip(upper=0).sum():.0%} short"
    if abs(cash := 1 - held.sum()) > 5e-4:
        remark += f", and {cash:.1%} in cash"
    cells = [[f"{weight:.1%}"] for weight in shown]
    headings = ["Asset", "Weight"]
    if (
        policy is not None
        and len(names := held.index.union(policy.weights.index[policy.weights != 0], sort=False))
        <= 2 * MOST_NAMED
    ):
        shown = pd.concat([held, pd.Series({CASH: cash})]).reindex(names, fill_value=0.0)
        cells = [[f"{x:z.1%}", f"{policy.weights.get(name, 0):.1%}"] for name, x in shown.items()]
        headings.append("Policy")
    return "Weights", headings, _bars(subject, shown, cells), f"{remark}."


def _trades(subject: Subject) -> tuple[str, list[str], list[Bar], str]:
    assert subject.step is not None
    table = subject.step.orders.table.query("order != 0")
    changes = (table["weight"] - table["current"]).sort_values(key=abs, ascending=False)
    cells = [
        [f"{table['order'][a]:+,.10g}", f"{table['current'][a]:.1%}", f"{table['weight'][a]:.1%}"]
        for a in changes.index[:MOST_NAMED]
    ]
    title = (
        f"The {MOST_NAMED} largest of {len(table)} trades" if len(table) > MOST_NAMED else "Trades"
    )
    bars = _bars(subject, changes.iloc[:MOST_NAMED], cells)
    headings = ["Asset", "Shares", "Before", "After"]
    if table.empty:
        every = subject.step.orders.table
        far = ((every["weight"] - every["target"]).abs() > 0.01).any()
        title = (
            "No order is possible with these lots and this minimum" if far else "No trade is needed"
        )
    return title, headings, bars, subject.step.in_words()
