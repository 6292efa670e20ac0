"""The values in an .xlsx workbook, as openpyxl reads them from a tidied copy.

openpyxl finds no sheet in a Strict workbook, and pads each row out to its last formatted cell. So
the copy has the usual namespaces, and no cells that hold only a format.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import openpyxl
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import get_column_letter

from alportfolio.errors import DataError
from alportfolio.io.files import limits

# Its row and column, each from 0, and its value.
Cell = tuple[int, int, Any]

_CHUNK = 2**20
_STRICT = re.compile(rb"purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/")
# The next cell must state its place, or it would move into the blank's.
_FORMATTED_BLANK = re.compile(rb'<c r="\w+" s="\d+"(?: t="n")? ?(?:/>|></c>)(?=<c r=|</row>)')
_EMPTY_ROW = re.compile(rb'<row r="\d+"[^>]*?(?:/>|></row>)(?=<row r=|</sheetData>)')
_FORMULA = re.compile(rb"</(\w+:)?f>")
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)')


class Workbook:
    """An archive that is held to the limits before anything is unpacked.

    Attributes
    ----------
    titles, lost
        Of the sheets of cells, and of those that are listed but not in the archive.
    unsaved
        The addresses of the formulas without a saved value, in the sheets read so far.
    """

    def __init__(self, archive: zipfile.ZipFile) -> None:
        _require_within_limits(archive)
        copy, has_formulas = _tidied(archive)
        reader = ExcelReader(copy, read_only=True, data_only=True, keep_links=False)
        reader.read()
        self._values = reader.wb
        self._formulas = None
        if has_formulas:
            self._formulas = openpyxl.load_workbook(copy, read_only=True, keep_links=False)
        # A program that cannot calculate leaves no value, or a zero and a request to recalculate.
        is_stale = _RECALCULATE.search(archive.read("xl/workbook.xml"))
        self._blanks = (None, 0) if is_stale else (None,)
        self._scanned = 0
        self.titles = [sheet.title for sheet in self._values.worksheets]
        self.lost = [tab.name for tab in reader.parser.sheets if tab.name not in self._values]
        self.from_1904 = self._values.epoch.year == 1904
        self.unsaved: list[str] = []

    def cells(self, title: str) -> Iterator[Cell]:
        """The cells that hold a value."""
        sheet = self._values[title]
        sheet.reset_dimensions()  # Many programs write a wrong size.
        rows = sheet.values if self._formulas is None else self._saved(sheet, self._formulas[title])
        for row, values in enumerate(rows):
            self._scanned += len(values) or 1
            limits.require_within(self._scanned, limits.MOST_CELLS, "cells")
            for column, value in enumerate(values):
                if value is not None:
                    yield row, column, value

    def _saved(self, sheet: Any, formulas: Any) -> Iterator[list[Any]]:
        """The rows. Formulas that were never worked out are empty, and are listed in `unsaved`."""
        formulas.reset_dimensions()
        for cells, twins in zip(sheet.rows, formulas.rows, strict=True):
            row = [cell.value for cell in cells]
            for place, (cell, twin) in enumerate(zip(cells, twins, strict=True)):
                if twin.data_type == "f" and cell.data_type != "str" and cell.value in self._blanks:
                    self.unsaved.append(f"{sheet.title}!{twin.coordinate}")
                    row[place] = None
            yield row


def address(title: str, row: int, column: int) -> str:
    """As Excel writes it, from a row and a column that count from 0.

    >>> address("Prices", 4, 27)
    'Prices!AB5'
    """
    return f"{title}!{get_column_letter(column + 1)}{row + 1}"


def _is_sheet(name: str) -> bool:
    return "worksheets/" in name


def _parts(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Those that may bear on the values, which leaves out pictures and caches."""
    return [
        part
        for part in archive.infolist()
        if part.filename.endswith((".xml", ".rels"))
        and not re.search("pivot|calcChain|externalLinks/", part.filename)
    ]


def _require_within_limits(archive: zipfile.ZipFile) -> None:
    sheets = 0
    others = 0
    for part in _parts(archive):
        if _is_sheet(part.filename):
            sheets += part.file_size
        elif "sharedstrings" in part.filename.lower():
            what = "bytes of shared strings, unpacked"
            limits.require_within(part.file_size, limits.MOST_STRING_BYTES, what)
        else:
            others += part.file_size
    limits.require_within(sheets, limits.MOST_SHEET_BYTES, "bytes of sheets, unpacked")
    limits.require_within(others, limits.MOST_PART_BYTES, "bytes of styles and the like, unpacked")


def _tidied(archive: zipfile.ZipFile) -> tuple[IO[bytes], bool]:
    """Also whether any sheet has a formula."""
    copy = io.BytesIO()
    has_formulas = False
    with zipfile.ZipFile(copy, "w") as target:
        for part in _parts(archive):
            with archive.open(part) as source, target.open(part.filename, "w") as tidy:
                while chunk := source.read(_CHUNK):
                    if b"<!DOCTYPE" in chunk:  # Its entities could expand beyond the limits.
                        raise DataError("The workbook is damaged: its XML has a DOCTYPE.")
                    chunk = _STRICT.sub(rb"schemas.openxmlformats.org/\1/2006/", chunk)
                    if _is_sheet(part.filename):
                        has_formulas = has_formulas or bool(_FORMULA.search(chunk))
                        chunk = _EMPTY_ROW.sub(b"", _FORMATTED_BLANK.sub(b"", chunk))
                    tidy.write(chunk)
    return copy, has_formulas
