"""The flags that say which model is used: how it is fitted, or what is given in place of a fit."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import Note
from alportfolio._base.labels import listing, positions, when
from alportfolio._base.notices import warn
from alportfolio.cli import own_figures
from alportfolio.cli.flags import flag
from alportfolio.cli.inputs import Data, names_in
from alportfolio.errors import DataError
from alportfolio.io.assumptions.reading import read_assumptions
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import (
    cash_rate,
    fitted_until,
    fitted_year,
    is_of_logs,
    next_law,
    riskless,
)
from alportfolio.workflow import provenance
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.outlook import Outlook, assumed_model
from alportfolio.workflow.sources import SOURCES, FitOptions, ModelSource, source_of

_OF_A_FIT = ("free_location", "method", "regimes", "switching", "shrinkage", "half_life")


class Setting(NamedTuple):
    """The data, and what is believed of it."""

    dataset: Dataset
    source: ModelSource
    outlook: Outlook


@dataclass(frozen=True)
class Modelling:
    free_location: bool | None = flag(
        "Fit the Laplace location too, which frees skew from the mean."
    )
    method: Literal["em", "moments"] | None = flag(
        "The Laplace fit: em, the default, or moments, which keeps the sample's covariance."
    )
    regimes: int | None = flag("The number of laws in the mixture; 2 by default.")
    switching: bool | None = flag(
        "Let the mixture's regimes last, and forecast the holding time from today's."
    )
    shrinkage: str | None = flag("'auto', or 0 to 1; needed with more assets than rows.")
    half_life: float | None = flag("Rows over which an observation's weight halves.")
    expected_returns: str | None = flag(
        "Your own annual returns, as KO=6%,PEP=0.05 or a file. Other assets keep their fitted ones."
    )
    views: str | None = flag(
        "Black-Litterman views of annual returns, as 'KO=8%,PEP over PG=2%' or a file."
    )
    assumptions: str | None = flag(
        "A table of annual returns, volatilities and correlations, in place of a fit. It needs no "
        "prices."
    )
    compound: bool | None = flag(
        "Whether your annual returns are compound or arithmetic. By default a file's heading says, "
        "and otherwise they are arithmetic.",
        None,
        "--compound/--arithmetic",
    )
    repair: bool | None = flag(
        "Use the nearest valid correlations, if those of --assumptions cannot all hold.",
        None,
        "--repair",
    )
    assumptions_table: str | None = flag("Which table or sheet of --assumptions: a number or name.")
    assumptions_column: str | None = flag("The heading of its returns, if it has several.")
    load_model: str | None = flag("A saved model, in place of a fit. It needs no prices.")

    def setting(
        self, data: Data, files: list[Path] | None, kind: str | None, default: str = "laplace"
    ) -> Setting:
        """`kind` is the flag --model. At the command's `default`, a given model overrides it."""
        kind = None if kind == default else kind
        self._require_their_partners()
        if self.assumptions is not None:
            setting = self._assumed(data, files, kind)
        elif self.load_model is not None:
            setting = self._loaded(data, files, kind)
        else:
            setting = Setting(
                data.load(files), SOURCES[kind or default](self._options()), Outlook()
            )
        outlook = own_figures.with_returns(
            setting.outlook, self.expected_returns, setting.dataset, self.compound
        )
        views = own_figures.views_in(self.views, setting.dataset)
        return setting._replace(outlook=replace(outlook, views=views))

    def require_a_mixture(self, is_mixture: bool) -> None:
        for name in ("regimes", "switching"):
            if getattr(self, name) not in (None, False) and not is_mixture:
                raise DataError(f"--{name} needs --model mixture, or compare --mixture.")

    def _require_their_partners(self) -> None:
        if self.assumptions is not None and self.load_model is not None:
            raise DataError("Give --assumptions or --load-model, as each is a whole model.")
        given = "--assumptions" if self.assumptions else "--load-model" if self.load_model else ""
        for name in (field.name for field in fields(Modelling)):
            spelt = f"--{name.replace('_', '-')}"
            if getattr(self, name) is None:
                continue
            if given and name in _OF_A_FIT:
                raise DataError(f"{spelt} is an option of a fit, and with {given} there is none.")
            if name.startswith(("assumptions_", "repair")) and not self.assumptions:
                raise DataError(f"{spelt} needs --assumptions.")
        if self.compound is not None and not (self.assumptions or self.expected_returns):
            raise DataError("--compound and --arithmetic need --expected-returns or --assumptions.")

    def _options(self) -> FitOptions:
        of_mixture = {"regimes": self.regimes, "switching": self.switching}
        shared = {"shrinkage": _intensity(self.shrinkage), "half_life": self.half_life}
        return FitOptions(
            free_location=bool(self.free_location),
            method=self.method or "em",
            shared={name: value for name, value in shared.items() if value is not None},
            mixture={name: value for name, value in of_mixture.items() if value is not None},
        )

    def _assumed(self, data: Data, files: list[Path] | None, kind: str | None) -> Setting:
        if kind not in (None, "laplace", "gaussian"):
            raise DataError(
                f"--model {kind} must be fitted to prices, so it cannot take --assumptions. Give "
                "the file as --expected-returns, to use only its returns."
            )
        table = read_assumptions(
            self.assumptions,
            compound=self.compound,
            repair=bool(self.repair),
            table=self.assumptions_table,
            column=self.assumptions_column,
        )
        for note in table.notes:
            warn(Note(note))
        dataset = _dataset_for(table.mean.index, data, files, data.periods_per_year or 1)
        if (
            len(unpriced := table.mean.index.difference(dataset.returns.columns))
            and not data.assets
        ):
            warn(f"Left out {listing(unpriced)} of the assumptions, as it has no prices.")
        year = dataset.periods_per_year
        model = assumed_model(table, year, is_gaussian=kind == "gaussian")
        cash = None if table.cash_rate is None else table.cash_rate / year
        return Setting(dataset, source_of(model), Outlook(assumptions=table, year=year, cash=cash))

    def _loaded(self, data: Data, files: list[Path] | None, kind: str | None) -> Setting:
        model, noted = provenance.load(str(self.load_model))
        if not isinstance(model, Model | FilteredLaplace):
            raise DataError(f"--load-model needs a model of assets; got a {type(model).__name__}.")
        law = next_law(model)
        if is_of_logs(law):
            raise DataError("That model is of log returns, and the commands work in simple ones.")
        cash = cash_rate(law) if riskless(law).any() else None
        model = model if cash is None else law.marginal(law.assets[~riskless(law)])
        source = source_of(model)
        if kind is not None and not isinstance(source, SOURCES[kind]):
            raise DataError(f"The saved model is {source.title}, so leave out --model {kind}.")
        year = fitted_year(law)
        dataset = _dataset_for(model.assets, data, files, data.periods_per_year or year)
        if year and not 0.6 < year / dataset.periods_per_year < 1 / 0.6:
            raise DataError(
                f"The saved model has {year:.4g} periods in a year, and the data "
                f"{dataset.periods_per_year:.4g}. Use data of the same frequency."
            )
        if len(lacking := model.assets.difference(dataset.returns.columns)):
            if source.is_filtered:
                raise DataError(
                    f"A saved filtered model needs all its assets; got no {listing(lacking)}."
                )
            if not data.assets:
                warn(f"Left out {listing(lacking)} of the saved model, as it has no prices.")
        seen = fitted_until(law)
        fitted = "" if seen is None else f", fitted up to {when(seen)}"
        warn(Note(f"The model is the saved {source.title} one{fitted}."))
        _warn_of_dates(source, seen, dataset)
        noted.require_same_money(dataset)
        risky = next_law(model)
        return Setting(dataset, source, noted.outlook(risky, dataset.periods_per_year, cash))


def _dataset_for(
    assets: pd.Index, data: Data, files: list[Path] | None, year: float | None
) -> Dataset:
    """The prices of a given model's assets, if there are any."""
    if files or data.sample:
        return data.load(files, within=assets)
    if data != Data(assets=data.assets, periods_per_year=data.periods_per_year):
        raise DataError("Some flags say how to read prices, but no price files were given.")
    if year is None:
        raise DataError(
            "The saved model does not say how long its period is. Give --periods-per-year."
        )
    chosen = assets[positions(names_in(data.assets), assets, "--assets")] if data.assets else assets
    return Dataset.without_history(chosen, arguments.positive("--periods-per-year", year))


def _warn_of_dates(source: ModelSource, seen: pd.Timestamp | None, dataset: Dataset) -> None:
    dates = dataset.history.dates
    if seen is None or dates is None:
        return
    if dates[-1] < seen:
        warn(f"The data ends on {when(dates[-1])}, but the saved model has seen later returns.")
    elif source.looks_ahead and dates[0] > seen + pd.Timedelta(
        days=5 + 2 * 365 / dataset.periods_per_year
    ):
        warn(
            f"The saved model stops on {when(seen)} and the data starts on {when(dates[0])}, so it "
            "has missed the returns between them. Give those prices too, and no --start or --last."
        )


def _intensity(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
