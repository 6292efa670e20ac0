"""Excel's sheets as grids. A grid runs from A1 to the last row and column that hold a value."""

import datetime
import io
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from alportfolio._base.labels import listing
from alportfolio._base.notices import Log, collected_warnings
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import limits
from alportfolio.io.files.grids import TEXT, Grid
from alportfolio.io.files.sources import Source
from alportfolio.io.files.xlsx import Cell, Workbook, address

# The cells that are held as Python objects before they are packed into arrays.
_BLOCK = 100_000


def workbook_grids(source: Source, log: Log) -> list[Grid]:
    """A grid for each sheet of an .xlsx file."""
    # openpyxl warns about styles, which do not matter here.
    with (
        source.open() as stream,
        zipfile.ZipFile(stream) as archive,
        collected_warnings((UserWarning,)),
    ):
        workbook = Workbook(archive)
        builder = _GridBuilder(from_1904=workbook.from_1904)
        grids = [builder.grid(title, workbook.cells(title)) for title in workbook.titles]
    causes = []
    if workbook.lost:
        causes.append(f"The workbook is damaged: it has lost the sheet {listing(workbook.lost)}.")
    if workbook.unsaved:
        causes.append(
            f"{len(workbook.unsaved)} formula(s) have no saved value, and count as empty: "
            f"{listing(workbook.unsaved, 3)}. Open the workbook in Excel and save it."
        )
    log.warnings += causes
    log.causes += causes
    return _at_least_one(grids)


def legacy_workbook_grids(source: Source) -> list[Grid]:
    """A grid for each sheet of an .xls file."""
    try:
        import xlrd
    except ImportError:
        raise DataError(
            "Old .xls files need the package xlrd. Install it, or save as .xlsx."
        ) from None
    content = source.head(limits.MOST_SHEET_BYTES + 1)
    limits.require_within(len(content), limits.MOST_SHEET_BYTES, "bytes of sheets")
    workbook = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, workbook.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    def cells(sheet: Any) -> Iterator[Cell]:
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                yield row, column, value(cell)

    builder = _GridBuilder(from_1904=workbook.datemode == 1)
    return _at_least_one([builder.grid(sheet.name, cells(sheet)) for sheet in workbook.sheets()])


def _at_least_one(grids: list[Grid]) -> list[Grid]:
    if not grids:
        raise DataError("The workbook has no sheet of cells.")
    return grids


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        # Exponent form marks a true number, which no decimal convention may reinterpret.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value).strip()


class _GridBuilder:
    """Makes the grids of one workbook, whose sheets count towards the limits together."""

    def __init__(self, *, from_1904: bool) -> None:
        self._from_1904 = from_1904
        self._characters = 0
        self._values = 0
        self._spanned = 0

    def grid(self, title: str, cells: Iterable[Cell]) -> Grid:
        """Nothing of the grid's size is made until that is known to be within the limits."""
        blocks = []
        lowest = (-1, 0)
        rightmost = (0, 0)
        for rows, columns, texts in self._blocks(cells):
            lowest = max(lowest, max(zip(rows, columns, strict=True)))
            rightmost = max(rightmost, max(zip(columns, rows, strict=True)))
            limits.require_within(lowest[0] + 1, limits.MOST_CELLS, f"rows in {title}")
            blocks.append((np.array(rows, np.int32), np.array(columns, np.int32), texts))
        height = lowest[0] + 1
        width = rightmost[0] + 1
        self._spanned += height * width
        if self._spanned > max(limits.MOST_SPARSE_CELLS, limits.CELLS_PER_VALUE * self._values):
            corners = {address(title, *lowest), address(title, rightmost[1], rightmost[0])}
            raise DataError(
                f"The input is too large: its values reach {' and '.join(sorted(corners))}, and "
                f"so span {self._spanned:,} cells that are nearly all empty. The limit is "
                f"{limits.MOST_SPARSE_CELLS:,}. Delete any stray value."
            )
        limits.require_within(self._spanned, limits.MOST_CELLS, "cells")
        flat = np.empty(height * width, dtype=TEXT)
        while blocks:
            down, across, texts = blocks.pop(0)
            flat[down * width + across] = texts
        lengths = np.full(height, width)
        return Grid(flat.reshape(height, width), lengths, title, from_1904=self._from_1904)

    def _blocks(self, cells: Iterable[Cell]) -> Iterator[tuple[list[int], list[int], Array]]:
        """The rows, columns and texts of the cells that are not blank, in blocks."""
        rows: list[int] = []
        columns: list[int] = []
        texts: list[str] = []
        for row, column, value in cells:
            text = _cell_text(value)
            if not text:
                continue
            rows.append(row)
            columns.append(column)
            texts.append(text)
            if len(texts) == _BLOCK:
                yield rows, columns, self._packed(texts)
                rows = []
                columns = []
                texts = []
        if texts:
            yield rows, columns, self._packed(texts)

    def _packed(self, texts: list[str]) -> Array:
        # A shared string is stored once, but takes room in every cell that shows it.
        self._characters += sum(map(len, texts))
        self._values += len(texts)
        limits.require_within(self._characters, limits.MOST_SHEET_BYTES, "characters in cells")
        limits.require_within(self._values, limits.MOST_CELLS, "cells")
        return np.array(texts, dtype=TEXT)
