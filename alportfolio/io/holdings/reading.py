"""A portfolio's positions, from a broker's or a fund's file."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.currencies import major_unit
from alportfolio._base.labels import listing
from alportfolio.errors import DataError
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.holdings.exports.known import known_reading
from alportfolio.io.holdings.exports.layouts import Export, export_of, is_known_heading
from alportfolio.io.holdings.lines import Cell, Line, Reading, Role, line_of
from alportfolio.io.holdings.names import PLAIN_TOTAL, WHOLE_ACCOUNT, Assets, mentions_cash
from alportfolio.io.holdings.others.candidates import reconciled_reading
from alportfolio.io.holdings.others.columns import KINDS, ticker_place
from alportfolio.io.holdings.sections import FileSection, sections_of
from alportfolio.io.holdings.statement import Statement, statement_of
from alportfolio.io.holdings.tables import Tables
from alportfolio.io.money.levels import is_upside_down
from alportfolio.io.money.names import base_in, code_in
from alportfolio.io.money.rates import Rates, closing_dates
from alportfolio.io.prices.reading import undated_grids
from alportfolio.panel import marks


def read_holdings(
    source: Any,
    *,
    table: int | str | None = None,
    account: str | None = None,
    ticker_column: str | None = None,
    column: str | None = None,
    kind: str | None = None,
    assets: Collection[Hashable] = (),
    rates: pd.DataFrame | pd.Series | Mapping[str, float] | None = None,
    base: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Positions by ticker: `weight`, and `shares`, `price` and `value` if the file has them.

    Weights are fractions: the file's own, or else each value over the sum. They are NaN, with a
    warning, if the values are missing, cancel, or are in several currencies. Cash is the row
    ``"cash"``. With several currencies, the column `currency` has that of each price.
    ``attrs["notes"]`` says what was read, and what it was checked against. The options are needed
    only where a file is ambiguous, and the error then says so.

    Parameters
    ----------
    table
        The number of a table, or the title of a section or a sheet, such as "Open Positions".
    account
        The name or number of one account, or a part of it. By default all are pooled.
    ticker_column, column
        The headings of the tickers, and of the one amount to read.
    kind
        What that amount is: ``"weight"``, ``"percent"``, ``"value"`` or ``"shares"``.
    assets
        Your own labels, such as a table of prices' columns. The column and the table that hold
        most of them are used, and a ticker that differs only in case or separators takes yours.
    rates, base
        The currency to give the values in, and the price in it of one unit of each other
        currency. A table of rates as for `to_currency` will do, and its last row is used.
    decimal, encoding
        As for `read_prices`.

    Examples
    --------
    >>> import io
    >>> text = "Symbol,Quantity,Market Value\\nKO,100,6000\\nPEP,25,4000\\nTotal,,10000"
    >>> read_holdings(io.StringIO(text))["weight"].to_dict()
    {'KO': 0.6, 'PEP': 0.4}
    """
    if rates is not None and base is None:
        raise DataError("rates need base, the currency to give the values in.")
    base = None if base is None else base_in(base, "base")
    wishes = Wishes(
        table=table,
        account=account,
        ticker_column=ticker_column,
        column=column,
        kind=kind,
        decimal=decimal,
        encoding=encoding,
    )
    statement = read_statement(
        source, wishes, assets, {} if rates is None else _latest(rates, str(base)), base
    )
    return marks.labelled(statement.table, notes=(statement.summary,))


def _latest(rates: pd.DataFrame | pd.Series | Mapping[str, float], base: str) -> dict[str, float]:
    """Each currency's price in the base."""
    if isinstance(rates, pd.DataFrame):
        table = Rates.of(rates).covering((), base)
        return table.latest(base, closing_dates(rates.index, "rates").max())
    prices = {}
    for heading, rate in dict(rates.items()).items():
        code, size = major_unit(code_in(heading))
        if not code:
            raise DataError(f"rates must be by currency, such as EUR; got {heading!r}.")
        prices[code] = arguments.positive(f"The rate of {heading}", rate) / size
    unit = prices.setdefault(base, 1.0)
    if is_upside_down(prices):
        raise DataError(f"The rates are upside down. Each must be the price of one unit in {base}.")
    return {code: price / unit for code, price in prices.items()}


@dataclass(frozen=True)
class Wishes:
    """The options of `read_holdings` that settle how a file is read."""

    table: int | str | None = None
    account: str | None = None
    ticker_column: str | None = None
    column: str | None = None
    kind: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def read_statement(
    source: Any,
    wishes: Wishes,
    labels: Collection[Hashable],
    rates: Mapping[str, float],
    base: str | None,
) -> Statement:
    arguments.choice("kind", wishes.kind, (None, *KINDS))
    options = ReadOptions(decimal=wishes.decimal, encoding=wishes.encoding)
    assets = Assets(frozenset(map(str, labels)))
    with undated_grids(source, options, "holdings") as grids:
        tables = Tables([part for grid in grids for part in sections_of(grid, is_known_heading)])
        reading = _of_export(tables, wishes, assets) or _of_any_table(tables, wishes, assets)
        return statement_of(reading, assets, account=wishes.account, rates=rates, base=base)


def _of_export(tables: Tables, wishes: Wishes, assets: Assets) -> Reading | None:
    export = export_of(tables.sections)
    if export is None or wishes.column is not None or wishes.kind is not None:
        return None
    sections = _sections_of(export, tables, wishes.table)
    if not sections:
        return None
    ticker = None
    if wishes.ticker_column is not None:
        first = next(filter(export.positions_in, sections))
        ticker = first.headings[ticker_place(first, wishes.ticker_column, assets)]
    return known_reading(export, sections, assets, ticker_column=ticker, decimal=wishes.decimal)


def _sections_of(export: Export, tables: Tables, wish: int | str | None) -> list[FileSection]:
    """With all of its positions go the file's cash and totals; with only some, they do not."""
    parts = {s: part for s in tables.sections if s.has_numbers and (part := export.positions_in(s))}
    chosen = list(parts)
    if wish is not None:
        named = [s for s, part in parts.items() if part.section.casefold() == str(wish).casefold()]
        chosen = [section for section in named or tables.named(wish) if section in parts]
    sheets = {section.sheet for section in chosen}
    if len(sheets) > 1:
        raise tables.question()
    on_sheet = [section for section in tables.sections if section.sheet in sheets]
    return on_sheet if all(s in chosen for s in on_sheet if s in parts) else chosen


def _of_any_table(tables: Tables, wishes: Wishes, assets: Assets) -> Reading:
    table, others = tables.chosen(wishes.table, assets)
    reading = reconciled_reading(
        table,
        assets,
        ticker_column=wishes.ticker_column,
        column=wishes.column,
        kind=wishes.kind,
        decimal=wishes.decimal,
    )
    doubts = reading.doubts
    if others:
        doubts += (f"Only the table with your assets was read, and not: {listing(others)}.",)
    if all(line.role != Role.CASH for line in reading.lines):
        held = {(table.sheet, line.number) for line in reading.lines if line.is_held}
        if any(
            (section.sheet != table.sheet and "cash" in section.sheet.lower())
            or any(
                mentions_cash(row)
                for n, row in section.rows.items()
                if (section.sheet, n) not in held
            )
            for section in tables.sections
        ):
            doubts += (
                "A line that is no position mentions cash, which was not counted. Add it as a row.",
            )
    return replace(
        reading, lines=[*_wholes_above(tables, table, reading.mark), *reading.lines], doubts=doubts
    )


def _wholes_above(tables: Tables, table: FileSection, mark: str) -> Iterator[Line]:
    """The account's value, where it stands among the titles of the only table."""
    above = next(section for section in tables.sections if section.sheet == table.sheet)
    if len(tables.runs) > 1 or not above.rows.keys().isdisjoint(table.rows):
        return
    for number, row in above.rows.items():
        name, *rest = filter(None, row)
        if (WHOLE_ACCOUNT.fullmatch(name) or PLAIN_TOTAL.fullmatch(name)) and len(rest) == 1:
            yield line_of(number, Role.WHOLE, name, {"value": Cell(rest[0])}, mark)
