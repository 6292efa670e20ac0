"""From bytes to grids: which format a file has, and the decoding and splitting of text."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from alportfolio._base.labels import option
from alportfolio._base.notices import Log
from alportfolio.errors import DataError
from alportfolio.io.files import limits
from alportfolio.io.files.grids import Grid, rectangle
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.sources import Source
from alportfolio.panel.time.spelling import looks_like_date

_XLSX = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_HEAD = 2**20
_CHUNK = 2**22
_DELIMITERS = "\t;|, "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_grids(source: Source, options: ReadOptions, log: Log, *, dated: bool = True) -> list[Grid]:
    """One grid for a text file, and one for each sheet of a workbook."""
    head = source.head(_HEAD)
    if head.startswith((_XLSX, _XLS)):
        # Loading openpyxl takes longer than reading most text files.
        from alportfolio.io.files.workbooks import legacy_workbook_grids, workbook_grids

        if head.startswith(_XLS):
            return legacy_workbook_grids(source)
        return workbook_grids(source, log)
    encoding = source.encoding or options.encoding or _marked_encoding(head)
    sample = head.decode(encoding or "latin-1", errors="replace").lstrip("\ufeff")
    if sample.lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "{", "%pdf")):
        raise DataError("This is not a table in CSV, Excel or Parquet form.")
    if "\0" in sample:
        raise DataError("This is not a table in CSV, Excel or Parquet form: it holds a NUL byte.")
    # Excel obeys a first line such as "sep=;".
    declared = re.match(r"(?:ï»¿)?\"?sep=([\t;|,])", sample)
    delimiter = (
        declared[1] if declared else _delimiter(sample, options) if dated else _separator(sample)
    )
    foreign_lines = survey(source, delimiter, check_utf8=encoding is None)
    encoding = encoding or (_code_page(foreign_lines, log) if foreign_lines else "utf-8-sig")
    with source.open() as stream, io.TextIOWrapper(stream, encoding, newline="") as text:
        lines = (line.lstrip("\ufeff") for line in text)
        try:
            return [Grid(*rectangle(_split(lines, delimiter)), delimiter=delimiter)]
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
        if any(_holds_rows(cell, delimiter) for cell in row[:1] + row[-1:]):
            raise DataError(
                f"A quotation mark is not closed, in the row that starts {row[0][:30]!r}."
            )
        yield row


def _holds_rows(cell: str, delimiter: str) -> bool:
    """A disclaimer has many lines too, but they are sentences."""
    if cell.count("\n") <= 3 and not re.search(r"[\r\n]\"?\d", cell):
        return False
    lines = [line for line in cell.splitlines() if line.strip()]
    record = re.compile(rf"{re.escape(delimiter)}[ \"$(+-]*\d*[.]?\d")
    sentences = [line for line in lines if line.count(" ") > 5 and not record.search(line)]
    return 2 * len(sentences) <= len(lines)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even = head[0:400:2].count(0)
    odd = head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def survey(source: Source, delimiter: str, *, check_utf8: bool) -> bytes:
    """Hold the file to the limits without keeping it. Gives sample lines that are not UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    foreign = b""
    size = 0
    cells = 0
    with source.open() as stream:
        while chunk := stream.read(_CHUNK):
            breaks = max(chunk.count(b"\n"), chunk.count(b"\r"))
            size += len(chunk)
            cells += breaks
            cells += chunk.count(delimiter.encode()) if delimiter != " " else _gaps(chunk)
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


def _gaps(chunk: bytes) -> int:
    """Runs of spaces between cells."""
    codes = np.frombuffer(chunk, np.uint8)
    return int(np.count_nonzero((codes[:-1] == 32) & (codes[1:] > 32)))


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


def _separator(sample: str) -> str:
    """Without dates to go by: the one that gives the most lines the same number of cells."""
    lines = [line[:20_000] for line in sample.splitlines()[:300]]

    def regular_rows(delimiter: str) -> int:
        rows = (next(csv.reader([line], delimiter=delimiter), []) for line in lines)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    scores = {delimiter: regular_rows(delimiter) for delimiter in _DELIMITERS[:-1]}
    best = max(scores.values())
    return next(d for d, score in scores.items() if score >= 0.7 * best) if best else " "
