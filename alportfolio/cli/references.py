"""What flags refer to beside the prices: sectors, factors and benchmarks."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import pandas as pd

from alportfolio._base.findings import LooksLikeReturns
from alportfolio._base.labels import as_name, listing, suggestion
from alportfolio._base.spellings import one_spelling, spelling_key
from alportfolio.allocation.analysis.factors import exposures
from alportfolio.allocation.mandate.constraints import Constraint, Exposure, Group
from alportfolio.cli.inputs import names_in
from alportfolio.cli.positions import weights_in
from alportfolio.cli.terms import by_date
from alportfolio.errors import DataError
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.prices.reading import read_marked, read_table
from alportfolio.io.sectors import read_sectors
from alportfolio.panel.repairs import set_aside
from alportfolio.panel.returns import returns_of
from alportfolio.workflow.dataset import Dataset


def factors_in(text: str, dataset: Dataset, what: str = "--factors") -> pd.DataFrame:
    """Columns of the data by name, or a file of prices or returns."""
    returns = dataset.returns
    names = _as_columns(text, returns)
    if names:
        return returns[names]
    if not os.path.exists(text):
        hint = suggestion(Path(text).name, returns.columns)
        raise DataError(f"{what}: {text} is no file, and no asset of the data. {hint}")
    table = _returns_in(text, dataset, what)
    return cast(pd.DataFrame, set_aside(table, dataset.set_aside)) if dataset.set_aside else table


def _returns_in(text: str, dataset: Dataset, what: str) -> pd.DataFrame:
    """In the data's currency and period."""
    treatment = dataset.treatment
    with suppress(LooksLikeReturns):
        prices, marked = read_marked(text, ReadOptions())
        return returns_of(treatment.other_prices(prices, marked, what, dataset.returns.index))[0]
    table = read_table(text, ReadOptions(), returns=True)
    # In Kenneth French's files, this is the bill rate and no factor.
    table = table.drop(columns="RF") if {"RF", "Mkt-RF"} <= set(table) else table
    return treatment.other_returns(table, what)


def _as_columns(text: str, returns: pd.DataFrame) -> list[str]:
    """A mandate file's folder may have been put before the names."""
    for names in (names_in(text), names_in(Path(text).name)):
        if not os.path.exists(text) and names and set(names) <= set(returns.columns):
            return names
    return []


def benchmark_in(given: Any, dataset: Dataset) -> dict[str, float] | pd.Series | pd.DataFrame:
    """Weights, which may be by date, or an index's returns."""
    if not isinstance(given, str):
        return dict(given)
    if (weights := by_date.weights_by_date(given, "--benchmark", dataset)) is not None:
        return weights
    names = _as_columns(given, dataset.returns)
    if names:
        return dict.fromkeys(names, 1 / len(names))
    if "=" in given and not os.path.exists(given):
        return weights_in(given, "--benchmark", dataset)
    try:
        table = factors_in(given, dataset, "--benchmark")
    except DataError as error:
        if not os.path.isfile(given):
            raise
        try:
            return weights_in(given, "--benchmark", dataset)
        except DataError as other:
            raise DataError(f"{other} As an index's prices: {error}") from None
    if not isinstance(table.index, pd.DatetimeIndex):
        return weights_in(given, "--benchmark", dataset)
    if table.shape[1] != 1:
        raise DataError(f"--benchmark must hold one index; got {listing(table.columns)}.")
    return table.iloc[:, 0]


def sectors_in(given: Any, assets: pd.Index) -> pd.DataFrame:
    """A row for each asset of the data. The file may list more."""
    if given is None:
        return pd.DataFrame(index=assets)
    if isinstance(given, str):
        table = read_sectors(given)
    else:
        table = one_spelling(pd.Series(given), "sectors").to_frame("sector")
    missing = assets.difference(table.index)
    if len(missing):
        hint = suggestion(missing[0], table.index)
        raise DataError(f"--sectors has no row for {listing(missing)}. {hint}")
    return table.loc[assets]


def sector_column(table: pd.DataFrame, column: str | None, *, is_needed: bool) -> pd.Series | None:
    """None if there is no clear choice, and none `is_needed`."""
    classes = [name for name in table.columns if table[name].dtype.kind != "f"]
    if column is None:
        likely = [name for name in table.columns if "sector" in name.lower()] or classes
        if len(likely) != 1 and is_needed:
            raise DataError(f"Give --sector-column, as one of {listing(likely or table)}.")
        return table[likely[0]] if len(likely) == 1 else None
    if column not in table:
        raise DataError(f"--sectors has no column {column!r}. {suggestion(column, table)}")
    return table[column]


def group_in(text: str, sectors: pd.DataFrame) -> Group:
    name, low, high = _limits_in(text, "--group must be like AAPL,MSFT:0.1:0.3 or AAPL,MSFT::0.3")
    if name in sectors.index:
        return Group([name], low, high)
    wanted = spelling_key(name)
    for column in sectors:
        if wanted in (spelling_key(as_name(cell)) for cell in sectors[column].dropna().unique()):
            groups = Group.each(sectors[column], low, high)
            return next(group for group in groups if spelling_key(group.name or "") == wanted)
    classes = [cell for cell in sectors.to_numpy().ravel() if isinstance(cell, str)]
    if classes and "," not in name:
        hint = suggestion(name, [*classes, *sectors.index])
        raise DataError(f"--group: {name!r} is no asset, and no asset's sector. {hint}")
    return Group(names_in(name), low, high)


def exposure_limits(
    texts: list[str],
    dataset: Dataset,
    *,
    factors: str | None,
    sectors: pd.DataFrame,
    loadings: str | None,
) -> Iterator[Constraint]:
    series = None if factors is None else factors_in(factors, dataset)
    fitted = pd.DataFrame() if series is None else exposures(dataset.returns, series)
    scores = sectors.select_dtypes("number")
    for text in texts:
        name, low, high = _limits_in(text, "--exposure must be like SPY:0:0 or Duration::5")
        if name in fitted:
            yield Exposure(fitted[name], low, high, factors=series)
        elif name in scores:
            yield Exposure(scores[name], low, high)
        elif loadings is not None:
            table = by_date.required_table(loadings, "--loadings", dataset, column=name)
            yield Exposure(table, low, high, name=name)
        else:
            hint = suggestion(name, [*fitted, *scores])
            raise DataError(f"--exposure: {name!r} is in neither --factors nor --sectors. {hint}")


def _limits_in(text: str, form: str) -> tuple[str, float | None, float | None]:
    try:
        name, lower, upper = str(text).rsplit(":", 2)
        low = float(lower) if lower.strip() else None
        high = float(upper) if upper.strip() else None
    except ValueError:
        raise DataError(f"{form}; got {text!r}.") from None
    return name.strip(), low, high
