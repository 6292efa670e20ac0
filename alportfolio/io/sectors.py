"""A file that says, by ticker, each asset's sector and any other class or score."""

from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing, require_unique, suggestion
from alportfolio._base.spellings import one_spelling
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import vocabulary
from alportfolio.io.files.grids import Grid, require_no_longer
from alportfolio.io.files.numbers import decimal_mark, is_missing, parse_column, readings
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.prices.reading import undated_grids


def read_sectors(
    source: Any,
    *,
    ticker_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A table by ticker, from a CSV or Excel file with a row of headings.

    Columns of text, such as sectors, suit `Group.each`. Columns of numbers, such as betas or
    durations, suit `Exposure`. A class that is typed in several ways, as with a full stop or in
    capitals, gets its commonest spelling, with a warning. The options are those of `read_prices`.

    >>> import io
    >>> read_sectors(io.StringIO("Symbol;Sector;Beta\\nKO;Staples;0,6")).loc["KO"].tolist()[0]
    'Staples'
    """
    options = ReadOptions(decimal=decimal, encoding=encoding)
    with undated_grids(source, options, "tickers and sectors") as grids:
        return table_by_ticker(grids, ticker_column, decimal)


def table_by_ticker(
    grids: list[Grid], ticker_column: str | None, decimal: str | None, *, classes: bool = True
) -> pd.DataFrame:
    """If its columns of text are `classes`, each class gets one spelling."""
    headings, body, place = _under_headings(grids, ticker_column)
    named = np.flatnonzero((headings != "") | (np.arange(len(headings)) == place))
    # A line with one cell and a space in it is a footer; a ticker alone just lacks its values.
    footer = ((body != "").sum(axis=1) == 1) & (np.strings.count(body[:, 0], " ") > 1)
    body = body[(body[:, place] != "") & ~footer]
    if not len(body) or len(named) < 2:
        raise DataError("It needs a column of tickers, and at least one other, with rows beneath.")
    tickers = pd.Index(body[:, place].tolist(), name="asset")
    require_unique(tickers, "The tickers")
    require_unique(pd.Index(headings[named].tolist()), "The headings")
    columns = {str(headings[c]): body[:, c] for c in named if c != place}
    numeric = [
        n
        for n, cells in columns.items()
        if 2 * sum(bool(readings(c)) for c in cells.tolist()) > (cells != "").sum()
    ]
    mark = decimal or decimal_mark((columns[name] for name in numeric), point_is_usual=True)
    table = pd.DataFrame({name: cells.tolist() for name, cells in columns.items()}, tickers)
    for name in numeric:
        values, percent, bad = parse_column(columns[name], mark)
        if bad is not None:
            raise DataError(
                f"{name} is {columns[name][bad]!r} for {tickers[bad]}, which is no number."
            )
        table[name] = np.where(percent, values / 100, values)
    # NA is also North America.
    table = table.mask(
        table.map(lambda cell: isinstance(cell, str) and cell != "NA" and is_missing(cell))
    )
    for name in columns:
        # Case tells pence from pounds, and a firm's name is no class.
        is_class = vocabulary.key(name) not in (*vocabulary.TICKERS, "company", "description")
        if classes and is_class and name not in numeric and not vocabulary.names_currency(name):
            table[name] = one_spelling(table[name], name)
    return table


def _under_headings(grids: list[Grid], ticker_column: str | None) -> tuple[Array, Array, int]:
    """The headings, the rows beneath them, and which column holds the tickers."""
    wanted = vocabulary.IDENTIFIERS if ticker_column is None else [vocabulary.key(ticker_column)]
    for grid in grids:
        cells = grid.cells
        for row in np.flatnonzero((cells[:30] != "").sum(axis=1) > 0):
            keys = [vocabulary.key(cell) for cell in cells[row].tolist()]
            place = next((keys.index(word) for word in wanted if word in keys), None)
            # pandas leaves the heading of an index empty.
            if (
                place is None
                and ticker_column is None
                and not row
                and not keys[0]
                and all(keys[1:])
            ):
                place = 0
            if place is not None and len(keys) > 1 and any(keys[:place] + keys[place + 1 :]):
                records = row + 1 + np.flatnonzero(np.strings.count(cells[row + 1 :, 0], " ") < 3)
                require_no_longer(grid, records, grid.lengths[row])
                return cells[row], cells[row + 1 :], place
    cells = grids[0].cells
    first = [cell for cell in cells[(cells != "").sum(axis=1).argmax()].tolist() if cell]
    if ticker_column is not None:
        raise DataError(
            f"No column is headed {ticker_column!r}. {suggestion(ticker_column, first)}"
        )
    raise DataError(
        f"No column is headed Ticker or Symbol; the first full row is {listing(first)}. Add such "
        "a heading, or give ticker_column."
    )
