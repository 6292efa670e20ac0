"""The values in an Office Open XML workbook, Transitional or Strict.

The two differ in their namespaces, so elements are known by their local names. openpyxl's own
reader is not used: it knows no Strict workbook, pads every row out to its last formatted cell, and
needs a second pass to tell which cells hold formulas. It does read the date formats.
"""

import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from alportfolio.io.files import limits

# Its row and column, each from 0, and its value.
Cell = tuple[int, int, Any]
Attributes = dict[str, str]

_CHUNK = 2**16
_TRUE = ("1", "true")
# Only a shortcut past the parser. The next cell must state its place, or it would be moved.
_FORMATTED_BLANK = re.compile(rb'<c r="\w+" s="\d+"(?: t="n")? ?(?:/>|></c>)(?=<c r=|</row>)')


class Sheet(NamedTuple):
    """`part` is the sheet's path in the archive."""

    title: str
    part: str


class Workbook:
    """An open archive, which is held to the limits before anything large is unpacked.

    Attributes
    ----------
    sheets, lost
        The sheets of cells, and the titles of those that are listed but not in the archive.
    unsaved
        The addresses of the formulas without a saved value, in the sheets read so far.
    """

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._sizes = {member.filename: member.file_size for member in archive.infolist()}
        book = self._tree("xl/workbook.xml")
        links = list(self._tree("xl/_rels/workbook.xml.rels"))
        parts = {_kind(link): _target(link) for link in links}
        listed = _listed_sheets(book, links)
        self.sheets = [sheet for sheet in listed if sheet.part in self._sizes]
        self.lost = [sheet.title for sheet in listed if sheet.part not in self._sizes]
        self.unsaved: list[str] = []
        size = sum(self._sizes[sheet.part] for sheet in self.sheets)
        limits.require_within(size, limits.MOST_SHEET_BYTES, "bytes of sheets, unpacked")
        self.from_1904 = _is_set(book, "workbookPr", "date1904")
        # A program that cannot calculate leaves no value, or a zero and a request to recalculate.
        self._zeros_are_unsaved = _is_set(book, "calcPr", "fullCalcOnLoad")
        self._is_duration = self._time_styles(parts.get("styles", "xl/styles.xml"))
        self._strings = self._shared_strings(parts.get("sharedStrings", "xl/sharedStrings.xml"))

    def cells(self, sheet: Sheet) -> Iterator[Cell]:
        """The cells that hold a value. One that has only a format takes no memory."""
        parser = _SheetParser()
        for chunk in self._chunks(sheet.part):
            parser.feed(_FORMATTED_BLANK.sub(b"", chunk), last=not chunk)
            for row, column, attributes, text, is_formula in parser.cells:
                kind = attributes.get("t", "n")
                if is_formula and self._is_unsaved(kind, text):
                    self.unsaved.append(address(sheet.title, row, column))
                elif text:
                    yield row, column, self._value(kind, text, int(attributes.get("s") or 0))
            parser.cells.clear()

    def _is_unsaved(self, kind: str, text: str) -> bool:
        if not text:
            return kind not in ("str", "inlineStr")  # A formula may give an empty text.
        return self._zeros_are_unsaved and kind in ("n", "b") and float(text) == 0

    def _value(self, kind: str, text: str, style: int) -> Any:
        if kind == "n":
            number = int(text) if text.lstrip("-").isdigit() else float(text)
            return self._time(number, style) if style in self._is_duration else number
        if kind == "s":
            return self._strings[int(text)]
        if kind == "b":
            return bool(int(text))
        return from_ISO8601(text) if kind == "d" else text

    def _time(self, serial: float, style: int) -> Any:
        epoch = MAC_EPOCH if self.from_1904 else WINDOWS_EPOCH
        try:
            return from_excel(serial, epoch, timedelta=self._is_duration[style])
        except (OverflowError, ValueError):
            return "#VALUE!"

    def _time_styles(self, part: str) -> dict[int, bool]:
        """The styles that show a number as a date or time, and whether as a duration."""
        if part not in self._sizes:
            return {}
        styles = self._tree(part)
        codes = BUILTIN_FORMATS | {
            int(custom.attrib["numFmtId"]): custom.get("formatCode", "")
            for custom in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        times = {
            key: is_timedelta_format(code) for key, code in codes.items() if is_date_format(code)
        }
        keys = (int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/{*}xf"))
        return {place: times[key] for place, key in enumerate(keys) if key in times}

    def _shared_strings(self, part: str) -> list[str]:
        if part not in self._sizes:
            return []
        limits.require_within(
            self._sizes[part], limits.MOST_STRING_BYTES, "bytes of shared strings, unpacked"
        )
        parser = _StringParser()
        for chunk in self._chunks(part):
            parser.feed(chunk, last=not chunk)
        return parser.strings

    def _tree(self, part: str) -> ElementTree.Element:
        size = self._archive.getinfo(part).file_size
        limits.require_within(size, limits.MOST_PART_BYTES, f"bytes in {part}, unpacked")
        return ElementTree.fromstring(b"".join(self._chunks(part)))

    def _chunks(self, part: str) -> Iterator[bytes]:
        """The last one is empty."""
        with self._archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                yield chunk
        yield b""


def address(title: str, row: int, column: int) -> str:
    """As Excel writes it, from a row and a column that count from 0.

    >>> address("Prices", 4, 27)
    'Prices!AB5'
    """
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"{title}!{letters}{row + 1}"


def _listed_sheets(book: ElementTree.Element, links: list[ElementTree.Element]) -> list[Sheet]:
    """In the order of their tabs. A tab that is only a chart has no cells."""
    parts = {link.get("Id"): _target(link) for link in links if _kind(link) != "chartsheet"}
    return [
        Sheet(tab.get("name", ""), parts[value])
        for tab in book.iterfind("{*}sheets/{*}sheet")
        for key, value in tab.items()
        if key.endswith("}id") and value in parts
    ]


def _kind(link: ElementTree.Element) -> str:
    return posixpath.basename(link.get("Type", ""))


def _target(link: ElementTree.Element) -> str:
    return posixpath.normpath(posixpath.join("/xl", link.get("Target", ""))).lstrip("/")


def _is_set(book: ElementTree.Element, element: str, flag: str) -> bool:
    return any(found.get(flag) in _TRUE for found in book.iterfind("{*}" + element))


class _Parser:
    """Streams XML, and gathers the text of values without their phonetic guides."""

    def __init__(self) -> None:
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype
        self._pieces: list[str] = []
        self._in_guide = False
        # What to do, by an element's local name.
        self._on_start: dict[str, Callable[[Attributes], None]] = {
            "v": self._start_text,
            "t": self._start_text,
            "rPh": self._start_guide,
        }
        self._on_end = {"v": self._end_text, "t": self._end_text, "rPh": self._end_guide}

    def feed(self, chunk: bytes, *, last: bool) -> None:
        self._expat.Parse(chunk, last)

    def _start(self, tag: str, attributes: Attributes) -> None:
        if action := self._on_start.get(tag):
            action(attributes)
        elif ":" in tag:
            self._start(tag.rpartition(":")[2], attributes)

    def _end(self, tag: str) -> None:
        if action := self._on_end.get(tag):
            action()
        elif ":" in tag:
            self._end(tag.rpartition(":")[2])

    def _start_text(self, _: Attributes) -> None:
        if not self._in_guide:
            self._expat.CharacterDataHandler = self._pieces.append

    def _end_text(self) -> None:
        self._expat.CharacterDataHandler = None

    def _start_guide(self, _: Attributes) -> None:
        self._in_guide = True

    def _end_guide(self) -> None:
        self._in_guide = False

    def _take_text(self) -> str:
        text = "".join(self._pieces)
        self._pieces.clear()
        return text

    def _refuse_doctype(self, *_: object) -> None:
        """Its entities could make a small part expand beyond the limits."""
        raise ValueError("a workbook has no DOCTYPE")


class _StringParser(_Parser):
    def __init__(self) -> None:
        super().__init__()
        self.strings: list[str] = []
        self._on_end["si"] = self._end_string

    def _end_string(self) -> None:
        self.strings.append(self._take_text().replace("_x005F_", "_"))


class _SheetParser(_Parser):
    """`cells` gets each one's row, column, attributes and text, and whether it is a formula.

    A row or a cell that does not state its place follows the one before.
    """

    def __init__(self) -> None:
        super().__init__()
        self.cells: list[tuple[int, int, Attributes, str, bool]] = []
        self._row = -1
        self._column = -1
        self._attributes: Attributes = {}
        self._is_formula = False
        self._on_start |= {
            "row": self._start_row,
            "c": self._start_cell,
            "f": self._start_formula,
            "is": self._start_inline_string,
        }
        self._on_end["c"] = self._end_cell

    def _start_row(self, attributes: Attributes) -> None:
        self._row = int(float(attributes["r"])) - 1 if "r" in attributes else self._row + 1
        self._column = -1

    def _start_cell(self, attributes: Attributes) -> None:
        letters = attributes.get("r", "").rstrip("0123456789").strip("$")
        self._column = column_index_from_string(letters) - 1 if letters else self._column + 1
        self._attributes = attributes
        self._is_formula = False

    def _start_formula(self, _: Attributes) -> None:
        self._is_formula = True

    def _start_inline_string(self, _: Attributes) -> None:
        """It overrules a value beside it."""
        self._pieces.clear()

    def _end_cell(self) -> None:
        if self._pieces or self._is_formula:
            if self._row < 0:
                raise ValueError("a cell lies above the first row")
            self.cells.append(
                (self._row, self._column, self._attributes, self._take_text(), self._is_formula)
            )
