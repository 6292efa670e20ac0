"""From bytes to a rectangle of text cells, whatever the file's format."""

import codecs
import csv
import datetime
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from alportfolio._base.labels import option
from alportfolio._base.notices import Log, collected_warnings
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io import limits
from alportfolio.io.options import ReadOptions
from alportfolio.io.sources import Source
from alportfolio.panel.spelling import looks_like_date

TEXT = np.dtypes.StringDType()
_HEAD = 2**20
_CHUNK = 2**22
_DELIMITERS = "\t;|, "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Grid:
    """Stripped cells, padded with empty ones; `lengths` holds each row's own length."""

    cells: Array
    lengths: Array
    sheet: str = ""
    delimiter: str = ""


def read_grids(source: Source, options: ReadOptions, log: Log) -> list[Grid]:
    """One grid for a text file, and one for each sheet of a workbook."""
    head = source.head(_HEAD)
    if head.startswith(b"PK\x03\x04"):
        return list(_workbook_grids(source))
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return list(_legacy_workbook_grids(source))
    encoding = source.encoding or options.encoding or _marked_encoding(head)
    sample = head.decode(encoding or "latin-1", errors="replace").lstrip("\ufeff")
    if sample.lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "{", "%pdf")):
        raise DataError("This is not a table in CSV, Excel or Parquet form.")
    if "\0" in sample:
        raise DataError("This is not a table in CSV, Excel or Parquet form: it holds a NUL byte.")
    delimiter = _delimiter(sample, options)
    foreign_lines = _survey(source, delimiter, check_utf8=encoding is None)
    encoding = encoding or (_code_page(foreign_lines, log) if foreign_lines else "utf-8-sig")
    with source.open() as stream:
        lines = (line.lstrip("\ufeff") for line in io.TextIOWrapper(stream, encoding, newline=""))
        try:
            return [Grid(*_rectangle(_split(lines, delimiter)), delimiter=delimiter)]
        except csv.Error as error:
            raise DataError(
                f"A quotation mark is not closed, or a cell is too long: {error}."
            ) from None
        except UnicodeError:
            raise DataError(
                f"The text is not {encoding}. Give, say, {option('encoding', 'cp1252')}."
            ) from None


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    for row in csv.reader(
        map(str.strip, lines) if delimiter == " " else lines,
        delimiter=delimiter,
        skipinitialspace=True,
    ):
        # An unclosed quote swallows the rows after it, which would vanish without a word.
        if any(
            cell.count("\n") > 3 or re.search(r"[\r\n]\"?\d", cell) for cell in row[:1] + row[-1:]
        ):
            raise DataError(
                f"A quotation mark is not closed, in the row that starts {row[0][:30]!r}."
            )
        yield row


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _survey(source: Source, delimiter: str, *, check_utf8: bool) -> bytes:
    """Hold the file to the limits without keeping it. Gives sample lines that are not UTF-8."""
    decoder, foreign = codecs.getincrementaldecoder("utf-8")(), b""
    size = cells = 0
    with source.open() as stream:
        while chunk := stream.read(_CHUNK):
            breaks = max(chunk.count(b"\n"), chunk.count(b"\r"))
            size, cells = size + len(chunk), cells + breaks
            cells += chunk.count(delimiter.encode()) if delimiter != " " else 0
            limits.require_within(size, limits.MOST_BYTES, "bytes unpacked")
            limits.require_within(cells, limits.MOST_CELLS, "cells")
            limits.require_within(0 if breaks else len(chunk), _CHUNK - 1, "bytes on one line")
            if check_utf8 and not foreign:
                try:
                    decoder.decode(chunk, final=len(chunk) < _CHUNK)
                except UnicodeDecodeError:
                    foreign = b"\n".join(
                        islice((x for x in chunk.splitlines() if not x.isascii()), 200)
                    )
    return foreign


def _code_page(lines: bytes, log: Log) -> str:
    """Western text has accents one or two at a time; other scripts have long runs of them."""
    broken = [line for line in lines.splitlines() if "\ufffd" in line.decode(errors="replace")]
    if broken and len(re.findall(b"[\xc2-\xc5][\x80-\xbf]", lines)) > 2 * len(broken):
        raise DataError(f"The text is UTF-8, but this line is not: {broken[0][:60]!r}. Correct it.")
    encoding = "cp1252" if not re.search(b"[\x81\x8d\x8f\x90\x9d]", lines) else "latin-1"
    if re.search(b"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}", lines):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(b"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", lines))
        best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    log.warnings.append(
        f"The text is not UTF-8, and was read as {encoding}. If names look wrong, give, say, "
        f"{option('encoding', 'cp1250')}."
    )
    return encoding


_CODE_PAGES = [
    "cp1251",
    "cp1252",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "big5",
    "cp949",
]


def _delimiter(sample: str, options: ReadOptions) -> str:
    """The one that sets a date apart on the most lines."""
    lines = sample.splitlines()[:300]

    def dated_rows(delimiter: str) -> int:
        try:
            rows = [
                next(csv.reader([line[:4000]], delimiter=delimiter, skipinitialspace=True), [])
                for line in lines
            ]
        except csv.Error:
            return 0
        return sum(
            len(row) > 1 and any(looks_like_date(c.strip(), options) for c in row[:40])
            for row in rows
        )

    scores = {delimiter: dated_rows(delimiter) for delimiter in _DELIMITERS[:-1]}
    if max(scores.values()) < 2 <= dated_rows(" "):
        return " "
    if max(scores.values()) < 2:
        return max(",;\t|", key=sample.count)
    # A decimal comma can split off something like a year by chance; the others cannot.
    return next(d for d, score in scores.items() if score >= 0.9 * max(scores.values()))


def _rectangle(rows: Iterable[list[str]]) -> tuple[Array, Array]:
    blocks: list[Array] = []
    lengths: list[int] = []
    rows, width = iter(rows), 1
    while block := list(islice(rows, max(200_000 // width, 1) if blocks else 1)):
        lengths += map(len, block)
        width = max(width, *map(len, block))
        limits.require_within(width, limits.MOST_COLUMNS, "columns")
        limits.require_within(width * len(lengths), limits.MOST_CELLS, "cells")
        blocks.append(np.array([row + [""] * (width - len(row)) for row in block], dtype=TEXT))
        if len(lengths) == 1:
            limits.require_within(len(set(block[0])) - 50, limits.MOST_ASSETS, "assets")
    cells, first = np.empty((len(lengths), width), dtype=TEXT), 0
    while blocks:
        part = np.strings.strip(blocks.pop(0))
        cells[first : first + len(part), : part.shape[1]] = part
        first += len(part)
    return cells, np.array(lengths, dtype=int)


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):
        # Exponent form marks a true number, which no decimal convention may reinterpret.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    return "" if value is None else str(value)


def _sheet_grid(name: str, rows: Iterable[Iterable[Any]]) -> Grid:
    cells, lengths = _rectangle([_cell_text(value) for value in row] for row in rows)
    return Grid(cells, np.full(len(lengths), cells.shape[1]), sheet=name)


def _workbook_grids(source: Source) -> Iterator[Grid]:
    import openpyxl

    # openpyxl warns about styles, which do not matter here.
    with source.open() as stream, collected_warnings((UserWarning,)):
        workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        grids = []
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # Many programs write a wrong size.
            grids.append(_sheet_grid(sheet.title, sheet.iter_rows(values_only=True)))
    yield from grids


def _legacy_workbook_grids(source: Source) -> Iterator[Grid]:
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
        yield _sheet_grid(sheet.name, (map(value, row) for row in sheet.get_rows()))
