"""The report's first screen: what to hold or trade, its risk, and whether that has come true."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from alportfolio._base.display import percent
from alportfolio._base.labels import when
from alportfolio._base.notices import collected_warnings
from alportfolio.errors import DataError
from alportfolio.plot.style import LIGHT_GREY
from alportfolio.reporting.subject import MOST_NAMED, Subject
from alportfolio.reporting.verdicts import backtest_verdict
from alportfolio.reporting.wording import aim
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan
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


def answer_of(subject: Subject, dataset: Dataset, plan: Plan, trial: Trial | None) -> Answer:
    first, last = map(when, dataset.returns.index[[0, -1]])
    what = (
        f"This portfolio seeks {aim(plan, dataset)}"
        if subject.optimum
        else "These are the given weights"
    )
    lead = (
        f"{what}, under {subject.source.in_words}. The data is {dataset.each} returns "
        f"of {dataset.returns.shape[1]} assets, from {first} to {last}."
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
    cards = _cards(subject, dataset, plan.alpha, trial.correction if trial else 1)
    table = _trades(subject) if subject.step else _weights(subject)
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


def _weights(subject: Subject) -> tuple[str, list[str], list[Bar], str]:
    held = subject.weights
    shown = largest(subject.weights)
    remark = f"It holds {len(held)} asset(s)"
    if (held < 0).any():
        remark += f", {held.clip(lower=0).sum():.0%} long and {-held.clip(upper=0).sum():.0%} short"
    if abs(cash := 1 - held.sum()) > 5e-4:
        remark += f", and {cash:.1%} in cash"
    bars = _bars(subject, shown, [[f"{weight:.1%}"] for weight in shown])
    return "Weights", ["Asset", "Weight"], bars, f"{remark}."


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
