"""The commands that choose weights."""

from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from alportfolio import plot
from alportfolio._base.notices import warn
from alportfolio.allocation.mandate.shape_objectives import ShapeObjective
from alportfolio.cli.ahead import targets_in
from alportfolio.cli.commands.registry import Files, ModelName, command, gathered_warnings
from alportfolio.cli.inputs import Data
from alportfolio.cli.mandate import Mandate
from alportfolio.cli.output import Output
from alportfolio.cli.positions import Trading
from alportfolio.errors import DataError
from alportfolio.plot.allocations import bars
from alportfolio.reporting import active, sections
from alportfolio.reporting.rebalancing import Rebalancing
from alportfolio.workflow import provenance
from alportfolio.workflow.account import with_outsiders
from alportfolio.workflow.plan import invested
from alportfolio.workflow.sources import MixtureSource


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
    mandate, setting = Mandate().settled(Data(sample="stocks", last=2520), None, None)
    dataset = setting.dataset
    plan = mandate.plan(setting)
    comparison = plan.compare(dataset.history, 0)
    frontiers = [
        plan.frontier(portfolio.model, dataset.history)
        for portfolio in comparison.portfolios.values()
    ]
    tables = sections.comparison_sections(comparison, dataset, plan, 0)
    output.deliver(
        dataset,
        tables,
        gathered_warnings(),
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
    mandate, setting = mandate.settled(data, files, model)
    dataset = setting.dataset
    plan = mandate.plan(setting, chooses=True)
    fitted, best = plan.optimize(dataset.history)
    if save_model:
        provenance.save(fitted, save_model, dataset, plan.outlook)
    hurdle = mandate.hurdle(dataset.periods_per_year)
    tables = [
        sections.weights_section(best, plan.risk, dataset.returns.columns, plan.current),
        *sections.risk_sections(plan.after_costs(best, dataset.history), dataset, plan, hurdle),
        *sections.regime_sections(best, dataset, plan),
        *active.position_sections(best, dataset, plan),
        sections.limits_section(best),
    ]
    output.deliver(
        dataset, tables, gathered_warnings(), draw=partial(plot.weights, best), held=best.weights
    )


@command
def rebalance(
    *,
    files: Files = None,
    model: ModelName = "filtered",
    targets: Annotated[
        str | None,
        typer.Option(help="Trade to these weights, as KO=0.6,PG=0.4 or a file, with no optimiser."),
    ] = None,
    trading: Trading,
    mandate: Mandate,
    data: Data,
    output: Output,
) -> None:
    """From your positions to orders in shares, under any mandate.

    Fees are 10 basis points unless --cost says otherwise. CSV has a row for each ticker.
    """
    mandate, setting = mandate.settled(data, files, model, "filtered")
    setting.dataset.require_history("rebalance")
    account = trading.account(setting.dataset)
    if account is None:
        raise DataError("Give your positions with --holdings FILE, or --cash for a new account.")
    dataset = with_outsiders(setting.dataset, account, sells=not mandate.no_sales)
    setting = setting._replace(dataset=dataset)
    plan = mandate.holding(account).plan(setting, backtest=account.shares.empty, chooses=True)
    if targets is None:
        best = plan.optimize(dataset.history)[1]
    else:
        mandate.require_no_choice("--targets")
        best = invested(plan.forecast(dataset.history), targets_in(targets, dataset))
    step = Rebalancing.to(best, account, plan)
    after = step.orders.table["weight"]
    reached = invested(best.model, after[after.index.isin(best.model.assets)])
    weights = step.orders.table[["current", "weight"]].set_axis(["Before", "After"], axis=1)
    output.deliver(
        dataset,
        [*step.sections(dataset, plan), *active.position_sections(reached, dataset, plan)],
        gathered_warnings(),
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
    mandate, setting = mandate.settled(data, files, model)
    dataset = setting.dataset
    plan = mandate.plan(setting)
    is_of_shape = isinstance(plan.objective, ShapeObjective)
    if is_of_shape and not isinstance(plan.source, MixtureSource):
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
        gathered_warnings(),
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
    if mandate.assumptions or mandate.load_model:
        raise DataError(
            "compare fits every model to the same prices, so it takes neither --assumptions nor "
            "--load-model. It does take --expected-returns and --views."
        )
    mandate, setting = mandate.settled(data, files, None)
    dataset = setting.dataset
    plan = mandate.plan(setting, mixture=mixture)
    hurdle = mandate.hurdle(dataset.periods_per_year)
    comparison = plan.compare(dataset.history, hurdle, historical=historical, mixture=mixture)
    tables = sections.comparison_sections(comparison, dataset, plan, hurdle)
    output.deliver(
        dataset,
        tables,
        gathered_warnings(),
        draw=partial(plot.weights, comparison),
        held=comparison.weights,
    )
