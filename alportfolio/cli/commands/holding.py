"""The commands that ask about a portfolio that is held."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import pandas as pd
import typer

from alportfolio import plot
from alportfolio._base.arguments import side_sign
from alportfolio._base.notices import warn
from alportfolio.cli.commands.registry import Files, ModelName, command, gathered_warnings
from alportfolio.cli.inputs import Data
from alportfolio.cli.modelling import Modelling
from alportfolio.cli.output import Output
from alportfolio.cli.positions import Book, weights_and_value
from alportfolio.cli.questions import Questions, Reply, WhatIf
from alportfolio.laws.tail_risk import tail_risk
from alportfolio.panel import marks
from alportfolio.panel.history import History
from alportfolio.panel.holidays import set_holidays_aside
from alportfolio.panel.measures.statistics import weighted_history
from alportfolio.reporting import sections
from alportfolio.reporting.holdings import HeldPortfolio
from alportfolio.reporting.money import Money
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.sources import MixtureSource


@command
def risk(
    *,
    files: Files = None,
    model: ModelName = "filtered",
    weights: Annotated[
        str | None,
        typer.Option(help="As AAPL=0.6,MSFT=0.4 or a file of holdings; equal by default."),
    ] = None,
    alpha: Annotated[float, typer.Option(help="The tail probability.")] = 0.05,
    side: Annotated[Literal["long", "short"], typer.Option(help="The position.")] = "long",
    questions: Questions,
    what_if: WhatIf,
    book_flags: Book,
    modelling: Modelling,
    data: Data,
    output: Output,
) -> None:
    """Today's VaR and ES of an asset or portfolio; also horizons, stress, replays and factors.

    It also gives marginal risks, the risk after a trade, the best hedge, and why the risk changed.
    With --account-value, or holdings that have values or share counts, figures are in money too.
    """
    dataset, source, outlook = modelling.setting(data, files, model, "filtered")
    modelling.require_a_mixture(isinstance(source, MixtureSource))
    if questions.replay or questions.factors or what_if.since:
        dataset.require_history("Each of --replay, --factors and --since")
    warnings = gathered_warnings()
    held, value = weights_and_value(weights, dataset, book_flags)
    money = Money(value, dataset.exchange.base if dataset.exchange else None)
    laws = _laws(dataset, held, alpha, side) if dataset.has_history else None
    sign = side_sign(side)
    asked = what_if.read(dataset, held, book_flags, value=value, sign=sign)
    book = HeldPortfolio(
        dataset=dataset,
        weights=sign * held,
        alpha=alpha,
        shocks=questions.shocks(dataset.returns.columns),
        others=asked.assets(dataset),
        money=money,
        source=source,
        outlook=outlook,
    )
    today = book.today()
    answers = [*questions.answers(book, data, files), *asked.answers(book)]
    tables = [today, *(section for answer in answers for section in answer.sections)]
    last = (
        answers[-1]
        if answers
        else laws or Reply([today], partial(plot.contributions, book.portfolio))
    )
    if laws and answers:  # The laws stay in JSON.
        tables.append(replace(laws.sections[0], brief=pd.DataFrame()))
    elif laws:
        tables += laws.sections
        for note in sections.tail_notes(laws.sections[0].table):
            warn(note)
    output.deliver(
        dataset,
        tables,
        warnings,
        draw=last.draw,
        main=last.sections[0].table,
        held=held,
        facts={"account_value": value, "currency": money.currency, **asked.facts()},
    )


def _laws(dataset: Dataset, held: pd.Series, alpha: float, side: str) -> Reply:
    """Every univariate law, fitted to the past returns of these weights."""
    # Holidays' zeros would reward whichever law has the sharpest peak.
    traded, notes = set_holidays_aside(dataset.returns)
    for note in notes:
        warn(note)
    series = marks.screened(weighted_history(History.as_given(traded), held))
    table = tail_risk(series, alpha, side=side)
    return Reply([sections.tail_section(table)], partial(plot.tail, series, table, side=side))
