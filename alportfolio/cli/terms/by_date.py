"""Flags that name a file of inputs by date."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import typer

from alportfolio._base.findings import AmbiguousDates, Note, UnitSlip
from alportfolio._base.labels import when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.spellings import spelling_key
from alportfolio.cli.inputs import names_in
from alportfolio.errors import DataError
from alportfolio.io.dated import DatedSheet, dated_sheet
from alportfolio.io.files.options import ReadOptions
from alportfolio.panel.time.spells import is_spells
from alportfolio.workflow.dataset import Dataset

# A benchmark's rounded weights may miss their sum by this share of it.
_ROUNDING = 0.02
# No rate of interest, and no typical expected return, is this high as a fraction.
HIGHEST_ANNUAL = 0.5
_LEAST_ANNUAL = 0.001


def number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        if os.path.isfile(text):
            return text
        raise typer.BadParameter(f"{text!r} is neither a number nor a file.") from None


def table_in(
    given: Any,
    what: str,
    dataset: Dataset,
    *,
    column: str | None = None,
    accepts: Callable[[DatedSheet], bool] = lambda sheet: not sheet.is_spells,
) -> pd.DataFrame | None:
    """With the data's own spelling of the tickers. None unless `given` is a file with dates."""
    if not (isinstance(given, str) and os.path.isfile(given)) or not _is_by_date(given, accepts):
        return None
    try:
        with dated_sheet(given, ReadOptions()) as sheet:
            assert sheet is not None
            table = sheet.table(column)
    except AmbiguousDates as error:
        raise DataError(f"{what}: {error.doubt} Write the dates as YYYY-MM-DD.") from None
    except DataError as error:
        raise DataError(f"{what}: {error}") from None
    assets = dataset.returns.columns
    if is_spells(table):
        warn(Note(f"{what} has {len(table)} spells."))
        return table.assign(ticker=table["ticker"].replace(spellings(table["ticker"], assets)))
    first, last = map(when, table.index[[0, -1]])
    warn(Note(f"{what} is by date, with {len(table)} rows from {first} to {last}."))
    return table.rename(columns=spellings(table.columns, assets))


def _is_by_date(path: str, accepts: Callable[[DatedSheet], bool]) -> bool:
    """A file that cannot be opened is left to the flag's other reader, which says why."""
    try:
        with collected_warnings(), dated_sheet(path, ReadOptions()) as sheet:
            return sheet is not None and accepts(sheet)
    except DataError:
        return False


def required_table(given: str, what: str, dataset: Dataset, **options: Any) -> pd.DataFrame:
    table = table_in(given, what, dataset, **options)
    if table is None:
        raise DataError(
            f"{what} must be a CSV or Excel file with one table, which has a column headed Date; "
            f"{given} is not."
        )
    return table


def spellings(names: Any, assets: pd.Index) -> dict[str, Any]:
    """The data's own spelling of each name that differs only in how it was typed."""
    given = set(names)
    keys = pd.Series(assets, [spelling_key(str(asset)) for asset in assets])
    unique = keys[~keys.index.duplicated(keep=False)]
    found = {name: unique.get(spelling_key(name), name) for name in given if name not in assets}
    return {name: asset for name, asset in found.items() if asset not in given}


def universe_in(given: Any, dataset: Dataset) -> Any:
    if not isinstance(given, str):
        return given
    if "," in given and not os.path.exists(given):
        return names_in(os.path.basename(given))
    return required_table(given, "--universe", dataset, accepts=lambda sheet: True)


def weights_by_date(given: Any, what: str, dataset: Dataset) -> pd.DataFrame | None:
    """Weights. An index's prices have dates too, and so may one day's file of holdings."""

    def has_weights(sheet: DatedSheet) -> bool:
        if sheet.is_spells or sheet.ticker_place is None:
            named = pd.Index(sheet.headings)
            known = spellings(named, dataset.returns.columns).values()
            return int(dataset.returns.columns.isin([*named, *known]).sum()) > 1
        rows = pd.Series(sheet.body[:, sheet.date_place].tolist()).value_counts()
        return len(rows) > 1 and rows.median() > 1 and len(sheet.value_places) == 1

    table = table_in(given, what, dataset, accepts=has_weights)
    if table is None:
        return None
    sums = table.dropna(how="all").sum(axis=1)
    if (sums / 100 - 1).abs().max() < _ROUNDING:
        warn(Note(f"The weights of {what} are taken as percentages."))
        return table / 100
    if len(wrong := sums[(sums - 1).abs() > _ROUNDING]):
        raise DataError(
            f"{what}: the weights of {when(wrong.index[0])} sum to {wrong.iloc[0]:.6g}. Each "
            "date needs all the members, as shares that sum to 1, with any cash named Cash."
        )
    return table


def annual_rates(given: str, what: str, dataset: Dataset, *, by_asset: bool = False) -> Any:
    """A Series by date or, if it may be `by_asset` and is, a frame."""
    table = required_table(given, what, dataset)
    is_of_assets = by_asset and bool(table.columns.isin(dataset.returns.columns).any())
    if not is_of_assets and table.shape[1] != 1:
        raise DataError(f"{what} must have one column of rates; got {table.shape[1]}.")
    # A few shares cost more than this to borrow, but not the typical one.
    rates = table.to_numpy(float)
    require_fractions(typical_size(table) if is_of_assets else np.nanmax(np.abs(rates)), what)
    low = np.nanmin(rates)
    high = np.nanmax(rates)
    warn(Note(f"{what} lies between {low:.2%} and {high:.2%} a year."))
    return table if is_of_assets else table.iloc[:, 0].dropna()


def typical_size(table: pd.DataFrame) -> float:
    return float(np.nanmedian(np.abs(table.to_numpy(float))))


def require_fractions(size: float, what: str) -> None:
    """`size` is typical of a file's annual figures."""
    if size > HIGHEST_ANNUAL:
        raise DataError(
            f"{what} has annual figures of {size:.4g}, which is {size:.0%}. If they are "
            "percentages, put a % sign in their heading, or divide them by 100."
        )
    if 0 < size < _LEAST_ANNUAL:
        warn(UnitSlip(f"{what}: {size:.2g} is tiny. It is annual: are your figures per period?"))
