"""The commands that test a mandate on the past, and report on it."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from alportfolio import plot
from alportfolio._base.files import write_atomically
from alportfolio._base.findings import Note
from alportfolio._base.notices import warn
from alportfolio.cli.ahead import Ahead, policy_in
from alportfolio.cli.commands.registry import Files, Kind, ModelName, command, gathered_warnings
from alportfolio.cli.inputs import Data
from alportfolio.cli.mandate import Mandate
from alportfolio.cli.output import Output, say
from alportfolio.cli.positions import Trading, weights_and_value
from alportfolio.cli.schedule import Backtest, rows_between
from alportfolio.errors import DataError
from alportfolio.reporting import active, sections
from alportfolio.reporting.page import build_page, usual_years
from alportfolio.reporting.parts.subject import Subject
from alportfolio.workflow.account import with_outsiders
from alportfolio.workflow.trial import run_trial


@command
def backtest(
    *,
    files: Files = None,
    model: ModelName = "filtered",
    schedule: Backtest,
    mandate: Mandate,
    data: Data,
    output: Output,
) -> None:
    """Walk the mandate forward beside equal weights and the Gaussian, and test its 1% VaR.

    Trades cost 10 basis points unless --cost says otherwise. CSV holds each period's returns.
    """
    mandate, setting = mandate.settled(data, files, model, "filtered")
    dataset = setting.dataset
    plan = schedule.paced(mandate.plan(setting, backtest=True, chooses=True), mandate, dataset)
    trial = run_trial(plan, dataset, schedule.terms(mandate), with_gaussian=True)
    dataset = replace(dataset, remarks=(trial.description,))
    hurdle = plan.riskless
    performance = sections.performance_sections(trial.results, dataset, plan, hurdle)
    performance.insert(1, sections.rival_section(trial, plan.source.title, dataset, plan, hurdle))
    main = pd.DataFrame({name: result.returns for name, result in trial.results.items()})
    output.deliver(
        dataset,
        [
            *performance,
            *active.record_sections(trial, plan.source.title, dataset, plan),
            sections.tests_section(trial, dataset),
        ],
        gathered_warnings(),
        draw=partial(plot.wealth, trial.results, benchmark=plan.benchmark),
        main=main,
        held=trial.results[plan.source.title].weights.T,
    )


@command
def report(
    *,
    files: Files = None,
    page: Annotated[Path, typer.Option("--output", "-o", help="Where to write the page.")] = Path(
        "report.html"
    ),
    title: Annotated[str, typer.Option(help="The page's heading.")] = "Portfolio report",
    model: Annotated[
        Kind | None, typer.Option(help="The law of returns: filtered, or laplace if that fails.")
    ] = None,
    weights: Annotated[
        str | None, typer.Option(help="Report on these weights, or this file's, as they are.")
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(
            help="A policy portfolio to set beside the proposal, in the form of --weights."
        ),
    ] = None,
    with_backtest: Annotated[
        bool, typer.Option("--backtest/--no-backtest", help="The backtest takes most of the time.")
    ] = True,
    trading: Trading,
    mandate: Mandate,
    schedule: Backtest,
    ahead: Ahead,
    data: Data,
) -> None:
    """One HTML page to send: the weights or, with --holdings, the trades; risks; and a backtest."""
    mandate, setting = mandate.settled(data, files, model, "filtered")
    dataset = setting.dataset
    warnings = gathered_warnings()
    if trading.holdings and weights:
        raise DataError("Give --holdings for trades, or --weights for the weights as they are.")
    is_only_value = trading == Trading(account_value=trading.account_value)
    account = None if weights or is_only_value else trading.account(dataset)
    held, value = (
        weights_and_value(weights, dataset, trading) if weights else (None, trading.account_value)
    )
    standing = None if policy is None else policy_in(policy, dataset)
    say(dataset.notes(warnings))
    if account:
        dataset = with_outsiders(dataset, account, sells=not mandate.no_sales)
        setting = setting._replace(dataset=dataset)
        mandate = mandate.holding(account)
    plan = schedule.paced(mandate.plan(setting, backtest=True, chooses=True), mandate, dataset)
    has_aim = (
        mandate.objective or mandate.target_return is not None or mandate.min_return is not None
    )
    if held is not None:
        subject = Subject.given(dataset, plan, held, whole=standing is not None)
    else:
        if standing is not None and not has_aim:
            plan = plan.earning_as_much_as(standing, dataset.history)
            warn(Note("The proposal has a floor on its mean, at the policy's expected return."))
        falls_back = model is None and plan.source.given is None
        subject = Subject.optimised(dataset, plan, account, falls_back=falls_back)
    value = account.value() if account else value or mandate.account_value
    pace = schedule.rebalance if rows_between(schedule.rebalance, dataset) else None
    text = build_page(
        subject,
        dataset,
        plan,
        title=title,
        warnings=warnings,
        risk_free=mandate.hurdle(dataset.periods_per_year),
        terms=schedule.terms(mandate) if with_backtest and dataset.has_history else None,
        future=ahead.future(setting, value, pace, usual_years=usual_years(plan)),
        policy=standing,
    )
    write_atomically(page, text)
    say((f"Warning: {warning}" for warning in warnings), stderr=True)
    say([f"Wrote {page}"])
