"""Which of a file's blocks holds the returns, and which the correlations."""

from dataclasses import dataclass
from itertools import pairwise

from alportfolio._base.labels import listing
from alportfolio._base.notices import Log
from alportfolio.errors import DataError
from alportfolio.io.assumptions.blocks import RowBlock, blocks_of
from alportfolio.io.assumptions.cells import mark_of
from alportfolio.io.assumptions.columns import FigureColumn, figure_columns, of_quantity
from alportfolio.io.assumptions.headings import Quantity
from alportfolio.io.assumptions.matrix import MatrixPlace, find_matrix
from alportfolio.io.assumptions.names import is_no_asset
from alportfolio.io.files.grids import Grid


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A block, with its correlation matrix if it has one, and its other columns of numbers."""

    block: RowBlock
    matrix: MatrixPlace | None
    columns: list[FigureColumn]

    def has(self, quantity: Quantity) -> bool:
        return bool(of_quantity(self.columns, quantity))

    def is_headless(self, width: int) -> bool:
        """Whether it is just names and so many columns of numbers, under no headings."""
        named = self.block.name_column is not None
        return named and len(self.columns) == width and not any(c.parts for c in self.columns)

    def mark(self, decimal: str | None) -> str:
        columns = self.block.number_columns
        return mark_of((row[column] for row in self.block.rows for column in columns), decimal)

    def investments(self, log: Log) -> dict[int, str]:
        """The names by row, without inflation and totals."""
        names = dict(enumerate(self.block.assets()))
        others = [name for name in names.values() if is_no_asset(name)]
        if len(others) == len(names):
            raise DataError(f"The table {self.block.place} has no asset. Add a line for each.")
        if others:
            log.warnings.append(
                f"{listing(others)} is no investment, and was left out. To keep it, rename it."
            )
        return {n: name for n, name in names.items() if name not in others}


def exhibits_of(grids: list[Grid]) -> list[Exhibit]:
    exhibits: list[Exhibit] = []
    for block in blocks_of(grids):
        matrix = find_matrix(block)
        exhibits.append(Exhibit(block, matrix, figure_columns(block, matrix)))
    for upper, lower in pairwise(exhibits):
        # The footnotes of the returns may come after the matrix.
        if (
            lower.matrix
            and not lower.columns
            and upper.block.rows[0].sheet == lower.block.rows[0].sheet
        ):
            upper.block.remarks += lower.block.remarks
    return exhibits


def menu(exhibits: list[Exhibit]) -> str:
    entries = (f"{n}: {e.block.title[:80]} ({e.block.place})" for n, e in enumerate(exhibits, 1))
    return "; ".join(entries)


def chosen_table(tables: list[Exhibit], wish: int | str | None, log: Log) -> Exhibit:
    matches = tables if wish is None else _matching(tables, wish)
    if len(matches) != 1:
        problem = f"{len(matches)} tables match {wish!r}."
        raise DataError(
            f"{f'There are {len(tables)} tables of returns.' if wish is None else problem} Choose "
            f"one, as in table=1 (--assumptions-table 1). They are {menu(tables)}."
        )
    if len(tables) > 1:
        log.notes.append(f"Of {len(tables)} tables, the one {matches[0].block.place} was read.")
    return matches[0]


def _matching(exhibits: list[Exhibit], wish: int | str) -> list[Exhibit]:
    text = str(wish).casefold()
    # On the command line, a number arrives as text.
    if text.isdecimal() and 1 <= int(text) <= len(exhibits):
        return [exhibits[int(text) - 1]]
    if isinstance(wish, int):
        return []
    sheets = [e for e in exhibits if e.block.rows[0].sheet.casefold() == text]
    return sheets or [e for e in exhibits if text in e.block.title.casefold()]


def matrix_for(table: Exhibit, tables: list[Exhibit], exhibits: list[Exhibit], log: Log) -> Exhibit:
    """The table's own, or the one beneath it, or the file's only one."""
    if table.matrix:
        return table
    apart = [exhibit for exhibit in exhibits if exhibit.matrix and exhibit not in tables]
    sheet = table.block.rows[0].sheet
    beneath = []
    for exhibit in exhibits[exhibits.index(table) + 1 :]:
        if exhibit in tables or exhibit.block.rows[0].sheet != sheet:
            break
        if exhibit in apart:
            beneath.append(exhibit)
    same_sheet = [exhibit for exhibit in apart if exhibit.block.rows[0].sheet == sheet]
    # A sheet of matrices may follow each table, or precede it.
    ordered = exhibits.index(tables[0]) < min(map(exhibits.index, apart), default=0)
    found = (beneath if ordered else []) or same_sheet or apart
    if not found:
        raise DataError(
            f"There is no correlation matrix for the table {table.block.place}. Put one beside "
            "it, below it or on another sheet, with 1 on its diagonal and a row for each asset."
        )
    if len(found) > 1:
        raise DataError(
            f"There are {len(found)} correlation matrices: {menu(found)}. Keep one, or put each "
            "below its own returns."
        )
    if len(tables) > 1 and not beneath:
        log.warnings.append(
            f"The table has no matrix of its own, so the one {found[0].block.place} was used."
        )
    return found[0]
