"""The lines of a sheet, and the numbers in their cells."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from alportfolio.errors import DataError
from alportfolio.io.files.grids import TEXT, Grid
from alportfolio.io.files.numbers import decimal_mark, is_missing, readings

MARKS = "*†‡§¹²³⁴⁵⁶⁷⁸⁹⁰"
# Far more than any table of assumptions has, and few enough to search cell by cell.
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class SheetLine:
    """A line that is not blank. `cells` has those that are not empty, by column."""

    sheet: str
    number: int
    cells: dict[int, str]

    def __getitem__(self, column: int) -> str:
        return self.cells.get(column, "")

    @property
    def place(self) -> str:
        return f"line {self.number}" + (f" of sheet {self.sheet}" if self.sheet else "")

    @property
    def text(self) -> str:
        return ", ".join(self.cells.values())

    def value(self, column: int, mark: str, what: str) -> float:
        """The cell's number, divided by 100 if it has a percent sign."""
        cell = self[column]
        value = _readings(cell).get(mark)
        if value is None or not np.isfinite(value):
            problem = "is missing" if is_missing(cell) else f"is {cell!r}, which is no number"
            raise DataError(
                f"On {self.place}, {what} {problem}. Write one number there, with {mark!r} as "
                "its decimal mark, or remove the line."
            )
        return value / 100 if is_signed(cell) else value


def lines_of(grid: Grid) -> list[SheetLine]:
    if grid.cells.size > _MOST_CELLS:
        raise DataError(f"It has {grid.cells.size:,} cells, which is too many for such a table.")
    rows = grid.cells.tolist()
    if grid.delimiter:
        rows = _best_split([r[:n] for r, n in zip(rows, grid.lengths, strict=True)], grid.delimiter)
    lines = (
        SheetLine(grid.sheet, number, {c: " ".join(x.split()) for c, x in enumerate(row) if x})
        for number, row in enumerate(rows, 1)
    )
    return [line for line in lines if line.cells]


def _best_split(rows: list[list[str]], delimiter: str) -> list[list[str]]:
    """A triangle's lines all differ in length, which misleads the usual guess of the separator."""

    def count(split: list[list[str]]) -> int:
        return sum(is_number(cell) for row in split for cell in row)

    texts = [" ".join(delimiter.join(row).splitlines()) for row in rows]
    splits = (
        [[cell.strip() for cell in next(csv.reader([text], delimiter=other), [])] for text in texts]
        for other in "\t;|,"
        if other != delimiter
    )
    best = max(splits, key=count)
    # A decimal comma splits off one number a line, at the most.
    return best if count(best) > 2 * count(rows) + len(rows) else rows


@lru_cache(maxsize=2**12)
def _readings(cell: str) -> dict[str, float]:
    return readings(cell.rstrip(MARKS + " "))


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def is_signed(cell: str) -> bool:
    return "%" in cell or "％" in cell


def is_word(cell: str) -> bool:
    """Whether it could be a name or a heading."""
    return bool(re.search(r"[^\W\d_]", cell)) and not is_number(cell) and not is_missing(cell)


def is_one(cell: str) -> bool:
    """Whether it could be on the diagonal of a correlation matrix."""
    ones = (100,) if is_signed(cell) else (1, 100)
    return any(abs(value - one) < 1e-9 for value in _readings(cell).values() for one in ones)


def is_zero(cell: str) -> bool:
    return 0 in _readings(cell).values()


def ordinal(cell: str) -> int | None:
    """The number in a label such as 3, 3. or (3)."""
    found = re.fullmatch(r"[(\[]?(\d{1,4})[.)\]]?", cell)
    return int(found[1]) if found else None


def counts_up(cells: Iterable[str]) -> bool:
    numbers = [ordinal(cell) for cell in cells]
    return len(numbers) > 1 and numbers == list(range(1, len(numbers) + 1))


def mark_of(cells: Iterable[str], decimal: str | None) -> str:
    numbers = [cell.rstrip(MARKS + " ") for cell in cells if is_number(cell) and not ordinal(cell)]
    return decimal or decimal_mark([np.array(numbers, dtype=TEXT)], point_is_usual=True)
