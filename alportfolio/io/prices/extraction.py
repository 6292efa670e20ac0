"""From a table whose layout is known to a frame of numbers, with one column per asset."""

import re
import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing, option, require_unique, when
from alportfolio._base.notices import Log
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import limits
from alportfolio.io.files.numbers import Column, decimal_mark, is_text, parse_column
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.vocabulary import key, names_currency
from alportfolio.io.prices import crsp, currency_marks
from alportfolio.io.prices.tables import Table


class Values(NamedTuple):
    """`percent` says, by asset, whether its cells had percent signs."""

    frame: pd.DataFrame
    percent: pd.Series
    # Headings and titles, which may say that the numbers are percentages.
    captions: str
    # The sign or code of each asset whose prices are marked with a currency.
    currencies: dict[Hashable, str]


@dataclass(frozen=True)
class Extraction:
    """`dates` has one for each row, and `places` are the other columns that are in use."""

    table: Table
    dates: pd.Index
    places: list[int]
    options: ReadOptions
    log: Log
    # Whether the numbers are amounts of money, as returns and exchange rates are not.
    in_money: bool = True

    @property
    def names(self) -> list[str]:
        return self.table.headings[-1]

    def wide(self, assets: dict[int, str], field: str) -> Values:
        names = pd.Index(list(assets.values()))
        limits.require_within(len(names), limits.MOST_ASSETS, "assets")
        require_unique(names, "The headings")
        values, signs = self._numbers(assets, field)
        frame = pd.DataFrame(values, self.dates, names, copy=False)
        if not self.dates.is_unique:
            values_per_date = frame.notna().groupby(level=0).sum().to_numpy()
            if values_per_date.max() <= 1:  # Each zone has its own line.
                frame = frame.groupby(level=0, sort=False).first()
        self._require_once(frame.index)
        if frame.index.is_monotonic_decreasing and len(frame) > 1:
            self.log.notes.append("The newest row came first.")
        elif not frame.index.is_monotonic_increasing:
            self.log.warnings.append(
                "The rows were out of date order, and were sorted. Check the dates."
            )
        captions = f"{self.table.title} {field}"
        marked = self._wide_marks(assets, field, values) if self.in_money else {}
        return Values(frame.sort_index(), pd.Series(signs, names), captions, marked)

    def long(self, ticker: int, place: int) -> Values:
        """The numbers in column `place`, for the assets named in column `ticker`."""
        codes, spellings = self.table.factorized(ticker)
        tidy = [" ".join(str(name).split()) for name in spellings]
        first = dict[str, str]()
        # An accent can be coded in two ways that look the same.
        tidy = [first.setdefault(unicodedata.normalize("NFC", name), name) for name in tidy]
        merged, assets = pd.factorize(np.array(tidy, dtype=object))
        columns = merged[codes]
        tickers = assets[columns]
        if "" in tidy:
            raise DataError(
                f"Line {self.table.lines[(tickers == '').argmax()]} has no {self.names[ticker]}."
            )
        values, signs = self._numbers({place: ""}, self.names[place], tickers)
        rows, dates = self.dates.factorize(sort=True)
        limits.require_within(len(assets), limits.MOST_ASSETS, "assets")
        limits.require_within(len(assets) * len(dates), limits.MOST_CELLS, "cells, once aligned")
        cells = rows * len(assets) + columns
        if np.bincount(cells).max() > 1:
            self._require_once(pd.Index(cells), tickers)
        names = pd.Index([str(asset) for asset in assets])
        alike = names[names.str.casefold().duplicated(keep=False)]
        if len(alike):
            raise DataError(
                f"The tickers {listing(alike)} differ only in case. Spell each one way."
            )
        table = np.full((len(dates), len(assets)), np.nan)
        table[rows, columns] = values[:, 0]
        self.log.notes.append(f"Assets are named by the column {self.names[ticker]}.")
        frame = pd.DataFrame(table, pd.Index(dates).rename(self.dates.name), names, copy=False)
        captions = f"{self.table.title} {self.names[place]}"
        priced = np.where(np.isnan(values[:, 0]), -1, columns)
        marked = self._long_marks(ticker, place, names, priced) if self.in_money else {}
        return Values(frame, pd.Series(signs[0], names), captions, marked)

    def _wide_marks(self, assets: dict[int, str], field: str, values: Array) -> dict[Hashable, str]:
        beside = [p for p in self.places if p not in assets and names_currency(self.names[p])]
        shared = self._shared_marks(field)
        # One asset's fields take their name from the file, in which a bare code may be a ticker.
        is_named = not field or len(self.table.headings) > 1 or field not in self.names
        own = currency_marks.in_headings(
            [name if is_named or "(" in name else "" for name in assets.values()]
        )
        units = self._units()
        found: dict[Hashable, str] = {}
        for number, (place, asset) in enumerate(assets.items()):
            marks = {*shared, own[number], *(row[place] for row in units if row[place] != asset)}
            column = next((p for p in beside if p > place), beside[-1] if beside else None)
            for cells in self._row_marks(place, column):
                marks.update(cells[~np.isnan(values[:, number])])
            if any(marks):
                found[asset] = currency_marks.one_mark(asset, marks)
        return found

    def _long_marks(
        self, ticker: int, place: int, assets: pd.Index, owners: Array
    ) -> dict[Hashable, str]:
        """`owners` has each row's asset, or -1 if the row has no price."""
        # Where only a currency names each row, the table is one of exchange rates.
        has_names = any(p != ticker and is_text(self.table.columns[p]) for p in self.places)
        beside = [p for p in self.places if names_currency(self.names[p]) and has_names]
        shared = self._shared_marks(self.names[place])
        marks = [{*shared, own} for own in currency_marks.in_headings(assets.tolist())]
        for cells in self._row_marks(place, beside[0] if beside else None):
            codes, kinds = pd.factorize(cells)
            for pair in pd.unique((owners * len(kinds) + codes)[owners >= 0]).tolist():
                marks[pair // len(kinds)].add(kinds[pair % len(kinds)])
        pairs = zip(assets, marks, strict=True)
        return {asset: currency_marks.one_mark(asset, own) for asset, own in pairs if any(own)}

    def _shared_marks(self, field: str) -> list[str]:
        """From a heading such as "Close (EUR)", or else a title such as "Currency in USD"."""
        titled = re.search(r"(?i:currency(?: in|:)) *(\w{3})\b", self.table.title)
        return [
            currency_marks.in_heading(field)
            or currency_marks.whole_mark(titled[1] if titled else "")
        ]

    def _units(self) -> list[list[str]]:
        """The marks in each row above the records that holds only currencies."""
        found = []
        for row in self.table.above:
            cells = (cell for p, cell in enumerate(row) if cell and p != self.table.date_column)
            labelled = names_currency(row[self.table.date_column])
            is_heading = row == self.names and not labelled
            if not is_heading and (labelled or all(map(currency_marks.whole_mark, cells))):
                found.append([currency_marks.whole_mark(cell) for cell in row])
        return found

    def _row_marks(self, place: int, column: int | None) -> list[Array]:
        """Each row's mark by its own cell, and by any `column` of currencies."""
        found = [currency_marks.in_cells(self.table.columns[place])]
        if column is not None:
            found.append(currency_marks.in_column(*self.table.factorized(column)))
        return [marks for marks in found if marks is not None]

    def _numbers(
        self, assets: dict[int, str], field: str, tickers: Array | None = None
    ) -> tuple[Array, list[bool]]:
        table = self.table
        evidence = (
            table.columns[p]
            for p in dict.fromkeys([*assets, *self.places])
            if p in assets or not is_text(table.columns[p])
        )
        mark = self.options.decimal or decimal_mark(evidence, point_is_usual=table.point_is_usual)
        if mark == ",":
            self.log.notes.append("Decimal commas.")
        if field:
            self.log.notes.append(f"Used the column {field.removeprefix('column ')}.")
        values = np.empty((len(assets), len(self.dates)))
        signs = []
        for number, (place, asset) in enumerate(assets.items()):
            cells = table.columns[place]
            coded = self._crsp_field(field)
            column = parse_column(crsp.without_codes(cells) if coded else cells, mark)
            bad, fault = _first_fault(column)
            if bad is not None:
                raise DataError(
                    f"{asset if tickers is None else tickers[bad]} on {when(self.dates[bad])} "
                    f"(line {table.lines[bad]}) holds "
                    f"{str(table.columns[place][bad])[:40]!r}, which {fault}. Correct it, or "
                    "leave it empty."
                )
            values[number] = column.values
            if coded:
                values[number] = crsp.decoded(coded, column.values, self._beside, self.log)
            signs.append(bool(column.percent.any()))
        return values.T, signs

    def _crsp_field(self, field: str) -> str:
        """Its key if the table is CRSP's, and otherwise nothing."""
        own = (
            {"permno", "permco", "prc", "dlret", "retx"} & {*map(key, self.names[:99])}
            if field
            else ()
        )
        return key(field) if own and key(field) in crsp.PRICES | crsp.RETURNS else ""

    def _beside(self, word: str) -> Array | None:
        place = next((p for p in self.places if key(self.names[p]) == word), None)
        if place is None:
            return None
        column = parse_column(crsp.without_codes(self.table.columns[place]), ".")
        if column.bad is not None:
            raise DataError(
                f"{self.names[place]} is no number on line {self.table.lines[column.bad]}."
            )
        return column.values

    def _require_once(self, keys: pd.Index, tickers: Array | None = None) -> None:
        if keys.is_unique:
            return
        first, second = np.flatnonzero(keys == keys[keys.duplicated()][0])[:2]
        subject = "" if tickers is None else f" for {tickers[first]}"
        raise DataError(
            f"The date {when(self.dates[first])} is repeated{subject}, on lines "
            f"{self.table.lines[first]} and {self.table.lines[second]}. Keep one, or, if a column "
            f"tells the assets apart, name it as in {option('ticker_column', 'Ticker')}."
        )


def _first_fault(column: Column) -> tuple[int | None, str]:
    """The row of a cell that cannot be used, and why."""
    if column.bad is not None or not column.percent.any():
        return column.bad, "is not a number"
    plain = ~column.percent & (np.abs(column.values) > 0)
    if not plain.any():
        return None, ""
    if column.percent.sum() < plain.sum():
        return int(column.percent.argmax()), "has a percent sign, unlike the other cells"
    return int(plain.argmax()), "lacks the percent sign of the other cells"
