"""The ``alportfolio`` command."""

import functools
import sys
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
import typer

from alportfolio import __version__, plot
from alportfolio._base.arguments import side_sign
from alportfolio._base.files import write_atomically
from alportfolio._base.findings import Note
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.mandate.shape_objectives import ShapeObjective
from alportfolio.cli.flags import files_in, with_flag_groups
from alportfolio.cli.inputs import Data
from alportfolio.cli.mandate import Mandate
from alportfolio.cli.output import Output, check_target, say
from alportfolio.cli.positions import Book, Trading, held_weights
from alportfolio.cli.questions import Questions, Reply
from alportfolio.cli.schedule import Backtest
from alportfolio.errors import AlportfolioError, DataError, InfeasibleError
from alportfolio.laws.tail_risk import tail_risk
from alportfolio.panel import marks
from alportfolio.panel.history import History
from alportfolio.panel.holidays import set_holidays_aside
from alportfolio.panel.measures.statistics import weighted_history
from alportfolio.plot.allocations import bars
from alportfolio.reporting import sections
from alportfolio.reporting.holdings import HeldPortfolio
from alportfolio.reporting.page import build_page
from alportfolio.reporting.rebalancing import Rebalancing
from alportfolio.reporting.subject import Subject
from alportfolio.workflow.account import with_outsiders
from alportfolio.workflow.sources import SOURCES
from alportfolio.workflow.trial import run_trial

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Files = Annotated[
    list[Path] | None,
    typer.Argument(
        help="Price files or folders: CSV, Excel, Parquet, gzip or zip.", show_default=False
    ),
]
Kind = Literal["laplace", "gaussian", "mixture", "filtered", "historical"]
ModelName = Annotated[
    Kind,
    typer.Option(
        help="The law of returns. mixture has heavier tails than laplace, filtered follows recent "
        "volatility and correlation, and historical takes the past rows as they are."
    ),
]
# The flags, beside those of `Output`, that name a file to write.
_TARGETS = ("page", "save_model")
_WARNINGS: ContextVar[list[Warning]] = ContextVar("warnings")


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command whose users' mistakes end in one message, not a traceback."""

    @functools.wraps(function)
    def guarded(**values: Any) -> None:
        with collected_warnings() as warnings:
            _WARNINGS.set(warnings)
            try:
                inputs = _inputs_of(values)
                if "mandate" in values:
                    values["mandate"] = values["mandate"].with_file()
                inputs += _inputs_of(values)
                if "output" in values:
                    values["output"].check(inputs)
                for name in _TARGETS:
                    check_target(values.get(name), inputs)
                function(**values)
            except AlportfolioError as error:
                lines = [str(w) if isinstance(w, Note) else f"Warning: {w}" for w in warnings]
                lines.append(f"Error: {error}")
                if isinstance(error, InfeasibleError):
                    lines.append(
                        "Means and risks above are per period; the flags for means and volatility "
                        "are annual."
                    )
                say(lines, stderr=True)
                raise typer.Exit(1) from None

    app.command()(with_flag_groups(guarded))
    return function


def _inputs_of(values: dict[str, Any]) -> list[Path]:
    written = ("output", "plot_file", *_TARGETS)
    return list(files_in(value for name, value in values.items() if name not in written))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Portfolio optimisation and tail risk under asymmetric Laplace returns."""


@command
def demo(
    plot_file: Annotated[Path, typer.Option("--plot", help="Where to write the frontiers.")] = Path(
        "frontier.png"
    ),
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
) -> None:
    """Fit both models to ten years of 20 US stocks, and plot their frontiers."""
    output = Output(as_json=as_json, plot=plot_file)
    output.check(None)
    dataset = Data(sample="stocks", last=2520).load(None)
    plan = Mandate().plan(dataset)
    comparison = plan.compare(dataset.history, 0)
    frontiers = [
        plan.frontier(portfolio.model, dataset.history)
        for portfolio in comparison.portfolios.values()
    ]
    tables = sections.comparison_sections(comparison, dataset, plan, 0)
    output.deliver(
        dataset,
        tables,
        _WARNINGS.get(),
        draw=partial(plot.frontier, frontiers[::-1], periods_per_year=dataset.periods_per_year),
    )


@command
def optimize(
    *,
    files: Files = None,
    model: ModelName = "laplace",
    save_model: Annotated[Path | None, typer.Option(help="Write the fitted model as JSON.")] = None,
    mandate: Mandate,
    data: Data,
    output: Output,
) -> None:
    """The best weights: by default long-only, with the least 5% expected shortfall."""
    dataset = data.load(files)
    plan = mandate.plan(dataset, kind=model)
    fitted, best = plan.optimize(dataset.history)
    if save_model:
        fitted.save(save_model)
    hurdle = mandate.hurdle(dataset.periods_per_year)
    tables = [
        sections.weights_section(best, plan.risk, dataset.returns.columns, plan.current),
        *sections.risk_sections(best, dataset, plan, hurdle),
        *sections.regime_sections(best, dataset, plan),
        sections.limits_section(best),
    ]
    output.deliver(
        dataset, tables, _WARNINGS.get(), draw=partial(plot.weights, best), held=best.weights
    )


@command
def rebalance(
    *,
    files: Files = None,
    model: ModelName = "filtered",
    trading: Trading,
    mandate: Mandate,
    data: Data,
    output: Output,
) -> None:
    """From your positions to orders in shares, under any mandate.

    Fees are 10 basis points unless --cost says otherwise. CSV has a row for each ticker.
    """
    dataset = data.load(files)
    account = trading.account(dataset)
    if account is None:
        raise DataError("Give your positions with --holdings FILE, or --cash for a new account.")
    dataset = with_outsiders(dataset, account)
    plan = mandate.holding(account).plan(dataset, backtest=account.shares.empty, kind=model)
    best = plan.optimize(dataset.history)[1]
    fee = mandate.fee()
    step = Rebalancing(account, best, account.orders(best, fee), fee)
    weights = step.orders.table[["current", "weight"]].set_axis(["Before", "After"], axis=1)
    output.deliver(
        dataset,
        step.sections(dataset, plan),
        _WARNINGS.get(),
        draw=partial(bars, weights, title="Weights", xlabel="Share of the account"),
        held=weights,
    )


@command
def frontier(
    *,
    files: Files = None,
    model: ModelName = "laplace",
    points: Annotated[int, typer.Option(help="How many portfolios.")] = 20,
    mandate: Mandate,
    data: Data,
    output: Output,
) -> None:
    """The least risk at each mean return. CSV and JSON also hold the weights.

    With --model mixture and an --objective of skewness or kurtosis, it is the best of that shape
    at each volatility.
    """
    if mandate.target_return is not None:
        raise DataError("A frontier spans many means, so it takes no target. Use --min-return.")
    dataset = data.load(files)
    plan = mandate.plan(dataset, mixture=model == "mixture").under(SOURCES[model])
    is_of_shape = isinstance(plan.objective, ShapeObjective)
    if is_of_shape and model != "mixture":
        warn(f"This is the frontier of {plan.risk}. For one of that shape, add --model mixture.")
        is_of_shape = False
    trace = plan.shape_frontier if is_of_shape else plan.frontier
    curve = trace(plan.forecast(dataset.history), dataset.history, points)
    draw = plot.shape_frontier if is_of_shape else plot.frontier
    figures, history = sections.frontier_sections(
        curve, dataset, plan, mandate.hurdle(dataset.periods_per_year)
    )
    weights = sections.Section("weights", "", curve.weights, brief=pd.DataFrame())
    main = pd.concat([figures.table, curve.weights], axis=1)
    output.deliver(
        dataset,
        [figures, weights, history],
        _WARNINGS.get(),
        draw=partial(draw, curve, periods_per_year=dataset.periods_per_year),
        main=main,
        held=curve.weights.T,
    )


@command
def compare(
    *,
    files: Files = None,
    historical: Annotated[
        bool, typer.Option("--historical", help="Add the history's own optimum.")
    ] = False,
    mixture: Annotated[
        bool, typer.Option("--mixture", help="Add a mixture of Laplace laws.")
    ] = False,
    mandate: Mandate,
    data: Data,
    output: Output,
) -> None:
    """Gaussian and asymmetric Laplace weights and risks, side by side."""
    dataset = data.load(files)
    plan = mandate.plan(dataset, mixture=mixture)
    hurdle = mandate.hurdle(dataset.periods_per_year)
    comparison = plan.compare(dataset.history, hurdle, historical=historical, mixture=mixture)
    tables = sections.comparison_sections(comparison, dataset, plan, hurdle)
    output.deliver(
        dataset,
        tables,
        _WARNINGS.get(),
        draw=partial(plot.weights, comparison),
        held=comparison.weights,
    )


@command
def risk(
    *,
    files: Files = None,
    weights: Annotated[
        str | None,
        typer.Option(help="As AAPL=0.6,MSFT=0.4 or a file of holdings; equal by default."),
    ] = None,
    alpha: Annotated[float, typer.Option(help="The tail probability.")] = 0.05,
    side: Annotated[Literal["long", "short"], typer.Option(help="The position.")] = "long",
    questions: Questions,
    book_flags: Book,
    data: Data,
    output: Output,
) -> None:
    """Today's VaR and ES of an asset or portfolio; also horizons, stress, replays and factors."""
    dataset = data.load(files)
    warnings = _WARNINGS.get()
    held = held_weights(weights, dataset, book_flags)
    # Holidays' zeros would reward whichever law has the sharpest peak.
    traded, notes = set_holidays_aside(dataset.returns)
    for note in notes:
        warn(note)
    series = marks.screened(weighted_history(History.as_given(traded), held))
    table = tail_risk(series, alpha, side=side)
    book = HeldPortfolio(
        dataset, side_sign(side) * held, alpha, questions.shocks(dataset.returns.columns)
    )
    today = book.today()
    laws = sections.tail_section(table)
    answers = questions.answers(book, data, files)
    last = answers[-1] if answers else Reply([laws], partial(plot.tail, series, table, side=side))
    if answers:  # The laws stay in JSON.
        laws = replace(laws, brief=pd.DataFrame())
    else:
        for note in sections.tail_notes(table):
            warn(note)
    output.deliver(
        dataset,
        [today, *(section for answer in answers for section in answer.sections), laws],
        warnings,
        draw=last.draw,
        main=last.sections[0].table if answers else table,
        held=held,
    )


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
    dataset = data.load(files)
    plan = schedule.paced(mandate.plan(dataset, backtest=True, kind=model), mandate, dataset)
    trial = run_trial(plan, dataset, schedule.terms(mandate), with_gaussian=True)
    dataset = replace(dataset, remarks=(trial.description,))
    hurdle = mandate.hurdle(dataset.periods_per_year)
    performance = sections.performance_sections(trial.results, dataset, plan, hurdle)
    performance.insert(1, sections.rival_section(trial, plan.source.title, dataset, plan, hurdle))
    main = pd.DataFrame({name: result.returns for name, result in trial.results.items()})
    output.deliver(
        dataset,
        [*performance, sections.tests_section(trial, dataset)],
        _WARNINGS.get(),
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
    with_backtest: Annotated[
        bool, typer.Option("--backtest/--no-backtest", help="The backtest takes most of the time.")
    ] = True,
    trading: Trading,
    mandate: Mandate,
    schedule: Backtest,
    data: Data,
) -> None:
    """One HTML page to send: the weights or, with --holdings, the trades; risks; and a backtest."""
    dataset = data.load(files)
    warnings = _WARNINGS.get()
    if trading.holdings and weights:
        raise DataError("Give --holdings for trades, or --weights for the weights as they are.")
    account = None if weights else trading.account(dataset)
    held = held_weights(weights, dataset, trading) if weights else None
    say(dataset.notes(warnings))
    if account:
        dataset = with_outsiders(dataset, account)
        mandate = mandate.holding(account)
    kind = model or "filtered"
    plan = schedule.paced(mandate.plan(dataset, backtest=True, kind=kind), mandate, dataset)
    if held is not None:
        subject = Subject.given(dataset, plan, held)
    else:
        subject = Subject.optimised(dataset, plan, account, mandate.fee(), falls_back=model is None)
    text = build_page(
        subject,
        dataset,
        plan,
        title=title,
        warnings=warnings,
        risk_free=mandate.hurdle(dataset.periods_per_year),
        terms=schedule.terms(mandate) if with_backtest else None,
    )
    write_atomically(page, text)
    say((f"Warning: {warning}" for warning in warnings), stderr=True)
    say([f"Wrote {page}"])


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy console cannot show every name.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="alportfolio")
