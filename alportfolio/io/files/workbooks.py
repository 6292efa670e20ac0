"""Excel's sheets as grids."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from alportfolio._base.labels import listing
from alportfolio._base.notices import Log, collected_warnings
from alportfolio.errors import DataError
from alportfolio.io.files import limits
from alportfolio.io.files.grids import Grid, rectangle
from alportfolio.io.files.sources import Source


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):
        # Exponent form marks a true number, which no decimal convention may reinterpret.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    return "" if value is None else str(value)


def _sheet_grid(name: str, rows: Iterable[Iterable[Any]], from_1904: bool) -> Grid:
    cells, lengths = rectangle([_cell_text(value) for value in row] for row in rows)
    return Grid(cells, np.full(len(lengths), cells.shape[1]), name, from_1904=from_1904)


def workbook_grids(source: Source, log: Log) -> list[Grid]:
    import openpyxl

    # openpyxl warns about styles, which do not matter here.
    with source.open() as stream, source.open() as again, collected_warnings((UserWarning,)):
        workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        blanks = _unsaved_marks(again)
        written = openpyxl.load_workbook(again, read_only=True) if blanks else None
        grids = []
        unsaved = list[str]()
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # Many programs write a wrong size.
            rows = _saved_values(sheet, written, blanks, unsaved) if written else sheet.values
            grids.append(_sheet_grid(sheet.title, rows, workbook.epoch.year == 1904))
    if unsaved:
        cause = (
            f"{len(unsaved)} formula(s) have no saved value, and count as empty: "
            f"{listing(unsaved, 3)}. Open the workbook in Excel and save it."
        )
        log.warnings.append(cause)
        log.causes.append(cause)
    return grids


def _unsaved_marks(stream: Any) -> tuple[int | None, ...]:
    """What a formula that was never worked out holds here; nothing if there are no formulas."""
    with zipfile.ZipFile(stream) as archive:
        # A program that cannot calculate leaves no value, or a zero and a request to recalculate.
        stale = re.search(rb'fullCalcOnLoad="(1|true)', archive.read("xl/workbook.xml"))
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            with archive.open(name) as sheet:
                while chunk := sheet.read(2**22):
                    if re.search(rb"</(\w+:)?f>", chunk):
                        return (None, 0) if stale else (None,)
    return ()


def _saved_values(
    sheet: Any, written: Any, blanks: tuple[int | None, ...], unsaved: list[str]
) -> Iterator[list[Any]]:
    """The rows. Formulas that were never worked out are empty, and are listed in `unsaved`."""
    formulas = written[sheet.title]
    formulas.reset_dimensions()
    for cells, twins in zip(sheet.rows, formulas.rows, strict=True):
        row = [cell.value for cell in cells]
        for place, (cell, twin) in enumerate(zip(cells, twins, strict=True)):
            if twin.data_type == "f" and cell.data_type != "str" and cell.value in blanks:
                unsaved.append(f"{sheet.title}!{twin.coordinate}")
                row[place] = None
        yield row


def legacy_workbook_grids(source: Source) -> Iterator[Grid]:
    try:
        import xlrd
    except ImportError:
        raise DataError(
            "Old .xls files need the package xlrd. Install it, or save as .xlsx."
        ) from None
    workbook = xlrd.open_workbook(
        file_contents=source.head(limits.MOST_BYTES), logfile=io.StringIO()
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, workbook.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return (
            xlrd.error_text_from_code[cell.value]
            if cell.ctype == xlrd.XL_CELL_ERROR
            else cell.value
        )

    for sheet in workbook.sheets():
        yield _sheet_grid(
            sheet.name, (map(value, row) for row in sheet.get_rows()), workbook.datemode == 1
        )
