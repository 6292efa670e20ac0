"""The commands that show a model, and what it says of the years ahead."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from alportfolio import plot
from alportfolio.cli.ahead import Ahead
from alportfolio.cli.commands.registry import Files, ModelName, command, gathered_warnings
from alportfolio.cli.inputs import Data
from alportfolio.cli.mandate import Mandate
from alportfolio.cli.modelling import Modelling
from alportfolio.cli.output import Output, say
from alportfolio.cli.positions import Book, weights_and_value
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import next_law
from alportfolio.models.static.views import with_views
from alportfolio.reporting import charts, fitted, sections, wealth
from alportfolio.workflow import provenance
from alportfolio.workflow.sources import MixtureSource


@command
def fit(
    *,
    files: Files = None,
    model: ModelName = "laplace",
    save_model: Annotated[
        Path | None, typer.Option("--save-model", "--save", "-o", help="Write the model as JSON.")
    ] = None,
    with_tests: Annotated[
        bool, typer.Option("--tests/--no-tests", help="The tests take most of the time.")
    ] = True,
    modelling: Modelling,
    data: Data,
    output: Output,
) -> None:
    """A model's parameters, tests and notes. Save it, and give it to others as --load-model."""
    dataset, source, outlook = modelling.setting(data, files, model)
    modelling.require_a_mixture(isinstance(source, MixtureSource))
    plain = source.fit(dataset.returns)
    own: Any = outlook.applied(plain)
    if outlook.views and isinstance(own, FilteredLaplace):
        own = own.with_mean(with_views(own.forecast(), outlook.views).mean())
    elif outlook.views:
        own = with_views(own, outlook.views)
    tables = fitted.model_sections(own, plain, dataset, source.title)
    if with_tests and dataset.has_history:
        tables += fitted.test_sections(plain, dataset)
    if save_model:
        whole = own if outlook.cash is None else own.with_cash(outlook.cash)
        provenance.save(whole, save_model, dataset, outlook)
    law = next_law(own)
    top = law.assets[:15]
    draw = partial(charts.correlations, law.cov().loc[top, top], title="Correlations")
    output.deliver(dataset, tables, gathered_warnings(), draw=draw)
    say([f"Wrote {save_model}"] if save_model else [], stderr=True)


@command
def project(
    *,
    files: Files = None,
    model: ModelName = "laplace",
    weights: Annotated[
        str | None,
        typer.Option(
            help="As AAPL=0.6,MSFT=0.4 or a file of holdings; by default the mandate's best."
        ),
    ] = None,
    rebalance: Annotated[
        str | None,
        typer.Option(
            help="A number of rows; monthly, quarterly or yearly; or never. Each row by default."
        ),
    ] = None,
    ahead: Ahead,
    book: Book,
    mandate: Mandate,
    data: Data,
    output: Output,
) -> None:
    """Compounded wealth over ten years or --years: its fan, and the chance of a loss or of ruin."""
    if weights is not None:
        mandate.require_no_choice("--weights")
    mandate, setting = mandate.settled(data, files, model)
    dataset = setting.dataset
    plan = mandate.plan(setting, chooses=True)
    if weights is None:
        best = plan.optimize(dataset.history)[1]
        law = best.model
        held = best.weights
        value = book.account_value
        chosen = [sections.weights_section(best, plan.risk, dataset.returns.columns)]
    else:
        law = plan.forecast(dataset.history)
        held, value = weights_and_value(weights, dataset, book)
        chosen = []
    future = ahead.future(setting, value, rebalance, usual_years=10)
    projection = future.of(law, held, dataset, plan)
    tables = wealth.wealth_sections({"estimate": projection}, future, dataset, plan)
    output.deliver(
        dataset,
        [*chosen, *tables],
        gathered_warnings(),
        draw=partial(plot.projection, projection, value=future.value, goal=future.goal),
        main=future.value * projection.quantiles(),
        held=held,
    )
