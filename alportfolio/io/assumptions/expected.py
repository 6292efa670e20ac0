"""A file of names and annual expected returns."""

from typing import Any, NamedTuple

import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.notices import Log, warn
from alportfolio.errors import DataError
from alportfolio.io.assumptions import columns, headings, scales
from alportfolio.io.assumptions.columns import FigureColumn
from alportfolio.io.assumptions.headings import Quantity
from alportfolio.io.assumptions.names import is_remark
from alportfolio.io.assumptions.tables import Exhibit, exhibits_of, menu
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.prices.reading import undated_grids


class ExpectedReturns(NamedTuple):
    """Fractions by name, as written. `compound` is None if the file does not say."""

    returns: pd.Series
    compound: bool | None


def read_expected_returns(
    source: Any, *, decimal: str | None = None, encoding: str | None = None
) -> ExpectedReturns:
    """From names and returns alone, or from a whole table of assumptions. Cash is kept.

    >>> import io
    >>> found = read_expected_returns(io.StringIO("Asset,Compound return\\nKO,6%\\nPG,5%"))
    >>> found.returns.to_dict(), found.compound
    ({'KO': 0.06, 'PG': 0.05}, True)
    """
    options = ReadOptions(decimal=decimal, encoding=encoding)
    log = Log()
    with undated_grids(source, options, "expected returns") as grids:
        exhibits = exhibits_of(grids)
        table = _table(exhibits)
        block = table.block
        column = _column(table, log)
        names = table.investments(log)
        figures = scales.Figures.read(
            rows=[block.rows[n] for n in names],
            position=column.position,
            heading=column.heading or "Return",
            mark=table.mark(decimal),
            whats=[f"the return of {name}" for name in names.values()],
        )
        values = figures.fractions(scales.returns_in_percent(figures, log))
        scales.require_between(figures, values, -0.99, 2)
        if not table.matrix:
            log.warnings += columns.gaps(figures.rows, table.columns)
        compound = columns.stated_kind(block, column, log)
        for sentence in [*log.warnings, *_unread(table, exhibits)]:
            warn(sentence)
    assets = pd.Index(list(names.values()), name="asset")
    return ExpectedReturns(pd.Series(values, assets, name="return"), compound)


def _table(exhibits: list[Exhibit]) -> Exhibit:
    tables = [exhibit for exhibit in exhibits if exhibit.has(Quantity.RETURN)] or [
        exhibit
        for exhibit in exhibits
        if len(exhibit.columns) == 1 and _may_be_returns(exhibit.columns[0])
    ]
    if len(tables) > 1:
        raise DataError(f"There are {len(tables)} tables of returns: {menu(tables)}. Keep one.")
    if not tables:
        raise DataError(
            "No table has a line for each asset, with its name first and then a column headed "
            "Return. Add such a heading."
        )
    return tables[0]


def _may_be_returns(column: FigureColumn) -> bool:
    """A lone column needs no heading, but one such as Price or Weight rules it out."""
    neutral = r"expect\w*|forecast|estimate|assumption|annual\w*|p a|years?|yr|\d+y?"
    said = headings.words(column.heading)
    return column.quantity is None and (not said or headings.has(neutral, said))


def _column(table: Exhibit, log: Log) -> FigureColumn:
    if not table.has(Quantity.RETURN):
        return table.columns[0]
    columns.require_headed(table.block, table.columns)
    column = columns.return_column(table.block, table.columns, log, remedy="Keep one.")
    if column.stacked:
        columns.require_borne_out(table.block, table.columns, table.mark(None))
    return column


def _unread(table: Exhibit, exhibits: list[Exhibit]) -> list[str]:
    """With no matrix to check the names against, a lost line would go unnoticed."""
    others = [exhibit for exhibit in exhibits if exhibit is not table]
    sentences = [f"The numbers {e.block.place} were not read." for e in others if not e.matrix]
    if not any(exhibit.matrix for exhibit in exhibits):
        first = [line for line in table.block.above[-1:] if table.block.name_column in line.cells]
        lines = [*first, *table.block.remarks]
        inside = range(table.block.rows[0].number, table.block.rows[-1].number)
        bare = [
            line
            for line in lines
            if line.number in inside or (len(line.cells) == 1 and not is_remark(line.text))
        ]
        if bare:
            names = listing(f"{line.text} (line {line.number})" for line in bare)
            sentences.append(f"{names}: no return is given, so each was taken as a label.")
    return sentences
