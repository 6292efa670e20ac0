"""A file of inputs by date: a wide table, a long one, or a list of spells."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing, require_unique, suggestion, when
from alportfolio._base.notices import Log, warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import limits, vocabulary
from alportfolio.io.files.grids import TEXT, Grid, require_no_longer
from alportfolio.io.files.numbers import decimal_mark, is_missing, parse_column, readings
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.prices.reading import undated_grids
from alportfolio.panel.time.dates import names_dates
from alportfolio.panel.time.spelling import is_numeric, looks_like_date, parse_dates
from alportfolio.panel.time.spells import spell_columns

_FLAGS = {"true": "1", "yes": "1", "y": "1", "x": "1", "false": "0", "no": "0", "n": "0"}
_MOST_TITLE_ROWS = 30


def read_dated(
    source: Any,
    *,
    column: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Forecasts, weights, members, volumes or rates, as the frame by date that a `Strategy` takes.

    The CSV or Excel file is wide, with a column of dates and one for each asset; or long, with
    columns of dates, tickers and values. True and yes are 1, and so is each line of a long table
    without values. A number with a % sign, or under a heading with one, is divided by 100. Nothing
    else is rescaled. A list of spells gives the columns ticker, start and end, for `universe`.

    `column` is the heading of a long table's values, if it has several. The other options are
    those of `read_prices`.

    >>> import io
    >>> text = "Date,Ticker,Weight\\n2024-01-31,KO,60%\\n2024-01-31,PG,40%\\n2024-02-29,KO,100%"
    >>> read_dated(io.StringIO(text)).fillna(0).to_numpy().tolist()
    [[0.6, 0.4], [1.0, 0.0]]
    """
    options = ReadOptions(dayfirst=dayfirst, decimal=decimal, encoding=encoding)
    with dated_sheet(source, options) as sheet:
        if sheet is None:
            raise DataError(
                "No table has dates. It needs a row of headings, with a column headed Date, or "
                "two that are headed Start and End."
            )
        return sheet.table(column)


@contextmanager
def dated_sheet(source: Any, options: ReadOptions) -> Iterator["DatedSheet | None"]:
    """None if the file has no such table. Errors and warnings within name the file."""
    with undated_grids(source, options, "inputs by date") as grids:
        sheets = [sheet for grid in grids if (sheet := DatedSheet.of(grid, options))]
        if len(sheets) > 1:
            raise DataError(f"{len(sheets)} sheets have tables by date. Keep one in each file.")
        yield sheets[0] if sheets else None


@dataclass(frozen=True)
class DatedSheet:
    """The cells under a row of headings. `lines` are their rows' numbers in the file."""

    headings: list[str]
    body: Array
    lines: Array
    options: ReadOptions
    grid: Grid

    @classmethod
    def of(cls, grid: Grid, options: ReadOptions) -> Self | None:
        filled = np.flatnonzero((grid.cells != "").any(axis=1))
        for place, row in enumerate(filled[:-1][:_MOST_TITLE_ROWS]):
            headings = grid.cells[row].tolist()
            rows = filled[place + 1 :]
            if _heads_a_table(headings, str(grid.cells[rows[0], 0]), options):
                # A footer is one cell of several words, and some exports repeat their headings.
                cells = grid.cells[rows]
                is_footer = ((cells != "").sum(axis=1) == 1) & (
                    np.strings.count(cells[:, 0], " ") > 2
                )
                rows = rows[~is_footer & (cells != grid.cells[row]).any(axis=1)]
                require_no_longer(grid, rows, grid.lengths[row])
                return (
                    cls(headings, grid.cells[rows], rows + 1, options, grid) if len(rows) else None
                )
        return None

    @property
    def is_spells(self) -> bool:
        return _has_spells(self.headings)

    @cached_property
    def date_place(self) -> int:
        named = [place for place, heading in enumerate(self.headings) if names_dates(heading)]
        if len(named) > 1:
            raise DataError("Several columns are headed as dates. Keep that on which it was known.")
        return named[0] if named else 0

    @cached_property
    def ticker_place(self) -> int | None:
        """None in a wide table, where ID or ASSET may be a ticker over a column of numbers."""
        keys = [vocabulary.key(heading) for heading in self.headings]
        for word in vocabulary.IDENTIFIERS:
            if word in keys and keys.index(word) != self.date_place:
                place = keys.index(word)
                dates = self.body[:, self.date_place]
                is_named = not all(map(_is_value, self.body[:50, place].tolist()))
                if is_named or len(np.unique(dates)) < len(dates):
                    return place
        return None

    @property
    def value_places(self) -> list[int]:
        used = (self.body != "").any(axis=0) | (np.array(self.headings) != "")
        places = [
            p
            for p in np.flatnonzero(used).tolist()
            if p not in (self.date_place, self.ticker_place)
        ]
        if self.ticker_place is None:
            return places
        # A long table may describe its assets, as with a name or a sector.
        samples = {p: self.body[self.body[:, p] != "", p][:50].tolist() for p in places}
        return [p for p in places if self.headings[p] and any(map(_is_value, samples[p] or [""]))]

    def table(self, column: str | None = None) -> pd.DataFrame:
        if self.is_spells:
            return self._spells()
        dates = self._dates(self.date_place, may_be_empty=False).rename("date")
        if self.ticker_place is None:
            return self._wide(dates)
        tickers = self._tickers(self.ticker_place)
        place = self._value_place(column)
        values = np.ones(len(dates)) if place is None else self._numbers([place])[:, 0]
        series = pd.Series(values, pd.MultiIndex.from_arrays([dates, tickers]))
        if (repeated := np.flatnonzero(series.index.duplicated())).size:
            date, ticker = series.index[repeated[0]]
            raise DataError(
                f"Line {self.lines[repeated[0]]} gives {ticker} for {when(date)} again."
            )
        limits.require_within(dates.nunique() * tickers.nunique(), limits.MOST_CELLS, "cells")
        return series.unstack()

    def _wide(self, dates: pd.DatetimeIndex) -> pd.DataFrame:
        places = self.value_places
        names = pd.Index([self.headings[place] for place in places], name="asset")
        if not places or (names == "").any():
            raise DataError("Each column beside the dates needs a heading, and there must be one.")
        require_unique(names, "The headings")
        if (repeated := np.flatnonzero(dates.duplicated())).size:
            raise DataError(
                f"Line {self.lines[repeated[0]]} repeats the date {when(dates[repeated[0]])}. If "
                "this is a long table, head its column of assets Ticker."
            )
        return pd.DataFrame(self._numbers(places), dates, names).sort_index()

    def _spells(self) -> pd.DataFrame:
        places = {role: self.headings.index(h) for role, h in spell_columns(self.headings).items()}
        starts = self._dates(places["start"], places["end"], may_be_empty=True)
        columns = {
            "ticker": self._tickers(places["asset"]),
            "start": starts[: len(self.body)],
            "end": starts[len(self.body) :],
        }
        spells = pd.DataFrame(columns)
        if len(bare := spells["ticker"][spells[["start", "end"]].isna().all(axis=1)]):
            warn(f"{listing(bare)} has neither a start nor an end, so it is always a member.")
        return spells

    def _value_place(self, column: str | None) -> int | None:
        named = {self.headings[place]: place for place in self.value_places}
        if column is None and len(named) > 1:
            raise DataError(
                f"There are several columns of values: {listing(named)}. Keep one or, in Python, "
                "give column."
            )
        if column is None:
            return next(iter(named.values()), None)
        for heading, place in named.items():
            if vocabulary.key(heading) == vocabulary.key(column):
                return place
        raise DataError(f"No column of values is headed {column!r}. {suggestion(column, named)}")

    def _tickers(self, place: int) -> pd.Index:
        cells = self.body[:, place]
        if (blank := np.flatnonzero(cells == "")).size:
            raise DataError(f"Line {self.lines[blank[0]]} has no ticker.")
        return pd.Index(cells.tolist(), name="asset")

    def _dates(self, *places: int, may_be_empty: bool) -> pd.DatetimeIndex:
        """One column after another. They are read together, so that day and month agree."""
        codes, cells = pd.factorize(np.array(self.body[:, list(places)].T.ravel().tolist(), object))
        is_given = np.array([not (may_be_empty and _is_open(cell)) for cell in cells])
        for code in np.flatnonzero(is_given):
            cell = cells[code]
            if not looks_like_date(cell, self.options) or (
                self.grid.from_1904 and is_numeric(cell)
            ):
                line = self.lines[int(np.argmax(codes == code)) % len(self.body)]
                raise DataError(f"Line {line} has {cell!r} in place of a date, such as 2024-01-31.")
        log = Log()
        dates = pd.Series(pd.NaT, range(len(cells)), dtype="datetime64[us]")
        if is_given.any():
            dates[is_given] = parse_dates(cells[is_given].tolist(), self.options, log)
        for sentence in log.warnings:
            warn(sentence)
        return pd.DatetimeIndex(dates.to_numpy()[codes])

    def _numbers(self, places: list[int]) -> Array:
        columns = [_with_flags_as_numbers(self.body[:, place]) for place in places]
        is_usual = self.grid.delimiter != ";"
        mark = self.options.decimal or decimal_mark(columns, point_is_usual=is_usual)
        numbers = np.empty((len(self.body), len(places)))
        for number, (place, cells) in enumerate(zip(places, columns, strict=True)):
            values, percent, bad = parse_column(cells, mark)
            if bad is not None:
                raise DataError(
                    f"Line {self.lines[bad]} has {cells[bad]!r} under {self.headings[place]}, "
                    f"which is no number with {mark!r} as the decimal mark."
                )
            numbers[:, number] = values / np.where(percent | ("%" in self.headings[place]), 100, 1)
        return numbers


def _heads_a_table(headings: list[str], first_below: str, options: ReadOptions) -> bool:
    if not any(headings[1:]):
        return False
    if _has_spells(headings) or any(map(names_dates, headings)):
        return not any(looks_like_date(h, options) and not is_numeric(h) for h in headings)
    # A bare number, such as a year or a Japanese ticker, is a date only under such a heading.
    return looks_like_date(first_below, options) and not (
        is_numeric(first_below) or looks_like_date(headings[0], options)
    )


def _has_spells(headings: list[str]) -> bool:
    return len(spell_columns(headings)) == 3


def _is_open(cell: str) -> bool:
    """Databases mark a spell that has not ended with the year 9999."""
    return is_missing(cell) or "9999" in cell or cell.lower() in ("present", "current")


def _is_value(cell: str) -> bool:
    return is_missing(cell) or cell.lower() in _FLAGS or bool(readings(cell))


def _with_flags_as_numbers(cells: Array) -> Array:
    if not np.strings.isalpha(cells).any():
        return cells
    return np.array([_FLAGS.get(cell.lower(), cell) for cell in cells.tolist()], dtype=TEXT)
