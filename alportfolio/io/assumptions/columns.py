"""Which columns of a block hold the returns and the volatilities."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from alportfolio._base.labels import listing
from alportfolio._base.notices import Log
from alportfolio.errors import DataError
from alportfolio.io.assumptions import headings
from alportfolio.io.assumptions.blocks import RowBlock
from alportfolio.io.assumptions.cells import SheetLine, counts_up, is_number, is_one, is_zero
from alportfolio.io.assumptions.headings import Quantity
from alportfolio.io.assumptions.lognormal import arithmetic_mean
from alportfolio.io.assumptions.matrix import MatrixPlace


@dataclass(frozen=True)
class FigureColumn:
    """`parts` are the cells of its heading, from the top down. The lowest has the last word."""

    position: int
    parts: tuple[str, ...]
    # Whether the heading stood in a stack at the side, so that the figures must bear it out.
    stacked: bool = False

    @property
    def heading(self) -> str:
        return " ".join(self.parts)

    @property
    def quantity(self) -> Quantity | None:
        said = [found for part in self.parts if (found := headings.quantity(part))]
        # "Geometric" may stand under "Volatility", and "Return" under "Lower quartile".
        if len(said) > 1 and said[-1] is Quantity.RETURN:
            is_title = headings.has("returns?", self.parts[-2])
            return said[-1] if is_title else said[-2]
        return said[-1] if said else None

    @property
    def compound(self) -> bool | None:
        """What the heading says in so many words."""
        said = (headings.says_compound(part) for part in reversed(self.parts))
        return next((kind for kind in said if kind is not None), None)


def figure_columns(block: RowBlock, matrix: MatrixPlace | None) -> list[FigureColumn]:
    """The columns of numbers that are neither correlations nor the rows' own numbers."""
    taken = set(matrix.columns.values()) if matrix else set()
    side = block.name_column or 0
    positions = [
        column
        for column in block.number_columns
        if column not in taken
        and any(is_number(row[column]) for row in block.rows)
        and (
            not counts_up(row[column] for row in block.rows)
            or any(map(headings.quantity, block.stack(column)[-1:]))
        )
    ]
    lines = [
        {column: cell for column, cell in line.cells.items() if column != side and len(cell) < 90}
        for line in block.above
        if max(line.cells) > side or min(line.cells) < side < len(line.cells)
    ][-4:]
    for upper, lower in reversed(list(pairwise(lines))):
        # A merged cell has its text in its first column only.
        for column in sorted(lower):
            if column - 1 in upper and column - 1 in lower and column - 1 > side:
                upper.setdefault(column, upper[column - 1])
    columns = [FigureColumn(c, tuple(line[c] for line in lines if c in line)) for c in positions]
    # J.P. Morgan's headings are a staircase of merged cells, whose lowest step is the first column.
    steps = [cell for cell in reversed(block.stack(side)) if headings.quantity(cell)]
    if len(columns) > 2 and len(steps) >= len(columns) and not any(c.parts for c in columns):
        return [FigureColumn(c, (x,), stacked=True) for c, x in zip(positions, steps, strict=False)]
    return columns


def of_quantity(columns: list[FigureColumn], quantity: Quantity) -> list[FigureColumn]:
    return [column for column in columns if column.quantity is quantity]


def require_headed(block: RowBlock, columns: list[FigureColumn]) -> None:
    """A stray separator moves the rest of its line, and leaves a number under no heading."""
    for column in columns:
        if column.parts or column.position < (block.name_column or 0):
            continue
        cells = [row[column.position] for row in block.rows]
        # These are the correlations of cash.
        if (
            len(cells) > 2
            and sum(map(is_zero, cells))
            and not any(
                is_number(cell) and not is_zero(cell) and not is_one(cell) for cell in cells
            )
        ):
            continue
        row = next(row for row in block.rows if is_number(row[column.position]))
        raise DataError(
            f"On {row.place}, {row[column.position]!r} is under no heading. Give its column one. "
            "A number or a name with a comma in it must be quoted, and a matrix needs 1 on its "
            "diagonal."
        )


def gaps(rows: list[SheetLine], columns: list[FigureColumn]) -> list[str]:
    """A cell that was lost or added moves its neighbours, and shows only as a gap elsewhere."""
    sentences = []
    for column in columns:
        empty = [row for row in rows if not row[column.position]]
        if len(empty) == 1 < len(rows):
            sentences.append(
                f"Only {empty[0].place} has nothing under {column.heading!r}. Check that its "
                "figures are in the right columns."
            )
    return sentences


def require_borne_out(block: RowBlock, columns: list[FigureColumn], mark: str) -> None:
    """Headings at the side are trusted only if the figures are in the order that they imply."""
    returns = of_quantity(columns, Quantity.RETURN)
    risks = of_quantity(columns, Quantity.VOLATILITY)
    trio = [*_ranked(returns, True), *_ranked(returns, False), *risks]
    if len({column.position for column in trio}) == len(trio) == 3:
        compound, mean, std = (
            np.array([row.value(column.position, mark, column.heading) for row in block.rows])
            for column in trio
        )
        unit = 100 if std.max() > 1 else 1
        implied = arithmetic_mean(compound / unit, std / unit)
        if np.median(np.abs(implied - mean / unit)) < 0.0005:
            return
    raise DataError(
        f"The headings of the table {block.place} are stacked at its side, and the figures do not "
        "show which is whose. Write each heading above its own column."
    )


def named_column(columns: list[FigureColumn], wish: str) -> list[FigureColumn]:
    """Those with that heading, or else those whose heading has all its words."""
    wanted = headings.words(wish)
    exact = [column for column in columns if headings.words(column.heading) == wanted]
    partly = [
        column
        for column in columns
        if set(wanted.split()) <= set(headings.words(column.heading).split())
        and column.quantity is not Quantity.VOLATILITY
    ]
    return exact or of_quantity(partly, Quantity.RETURN) or partly


def return_column(
    block: RowBlock,
    columns: list[FigureColumn],
    log: Log,
    *,
    wish: str | None = None,
    compound: bool | None = None,
    remedy: str | None = None,
) -> FigureColumn:
    """`remedy` replaces the advice to give `column`, for a reader that has no such option."""
    returns = of_quantity(columns, Quantity.RETURN)
    found = _ranked(returns, compound) if wish is None else named_column(columns, wish)
    if wish is not None and len(found) > 1:
        found = _ranked(found, compound)
    if len(found) != 1:
        offered = [repr(column.heading) for column in found or returns or columns]
        problem = "Several columns could be" if found else f"No column headed {wish!r} holds"
        remedy = remedy or (
            f"Choose one, as in column={offered[0]} (--assumptions-column {offered[0]})."
        )
        raise DataError(
            f"{problem} the returns of the table {block.place}: it has {listing(offered, 12)}. "
            f"{remedy}"
        )
    chosen = found[0]
    others = [repr(column.heading) for column in returns if column is not chosen]
    unused = f", and not {listing(others)}" if others else ""
    log.notes.append(f"The returns are the column {chosen.heading!r}{unused}.")
    if headings.is_qualified(chosen.heading) or headings.has("month|monthly|daily", chosen.heading):
        log.warnings.append(
            f"The returns are headed {chosen.heading!r}, and are used as they stand. Check that "
            "they are not taken for annual, nominal forecasts of the total return."
        )
    return chosen


def _ranked(returns: list[FigureColumn], compound: bool | None) -> list[FigureColumn]:
    """Those that remain once the headings have said all they can."""
    returns = [c for c in returns if not headings.is_qualified(c.heading)] or returns
    years = [max(headings.numbers_in(column.heading), default=0) for column in returns]
    latest = [c for c, year in zip(returns, years, strict=True) if year == max(years) > 1900]
    # Last year's edition, printed for comparison.
    if {c.compound for c in latest} == {True, False} and max(years) - min(years) == 1:
        returns = latest
    if compound is not None:
        return [column for column in returns if _kind(column) is compound] or returns
    if len(returns) == 2 and {_kind(column) for column in returns} == {True, False}:
        arithmetic, other = sorted(returns, key=lambda column: bool(_kind(column)))
        horizon = headings.numbers_in(arithmetic.heading)
        if horizon - {1} <= headings.numbers_in(other.heading):
            return [arithmetic]
    return returns


def _kind(column: FigureColumn) -> bool | None:
    if column.compound is None and headings.says_annualised(column.heading):
        return True
    return column.compound


def volatility_column(
    block: RowBlock, columns: list[FigureColumn], returns: FigureColumn
) -> FigureColumn:
    found = of_quantity(columns, Quantity.VOLATILITY)
    found = [column for column in found if not headings.is_qualified(column.heading)] or found
    horizon = headings.numbers_in(returns.heading)
    found = [c for c in found if horizon and headings.numbers_in(c.heading) == horizon] or found
    if len(found) > 1:
        raise DataError(
            f"Several columns could be the volatilities of the table {block.place}: it has "
            f"{listing(repr(column.heading) for column in found)}. Keep one."
        )
    return found[0]


def stated_kind(block: RowBlock, column: FigureColumn, log: Log) -> bool | None:
    """Whether the file says that the returns are compound, in the heading or else around it."""
    if _kind(column) is not None:
        return _kind(column)
    said = {}
    for line in [*block.above, *block.remarks]:
        kind = headings.says_compound(line.text)
        if kind is None and headings.has(r"annuali[sz]ed returns?", line.text):
            kind = headings.says_annualised(line.text) or None
        is_heading = any(headings.quantity(line[c]) for c in block.number_columns)
        if kind is not None and not is_heading and not headings.has("not|than", line.text):
            said[kind] = line
    if len(said) != 1:
        return None
    kind, line = said.popitem()
    log.warnings.append(
        f"The returns were taken as {'compound' if kind else 'arithmetic'}, since {line.place} "
        f"says {line.text[:120]!r}."
    )
    return kind
