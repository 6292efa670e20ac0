"""The reading of a known export, by its entry in layouts.toml."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from alportfolio.errors import DataError
from alportfolio.io.files.numbers import is_missing
from alportfolio.io.files.vocabulary import key
from alportfolio.io.holdings.exports.layouts import Export, Part, place_of
from alportfolio.io.holdings.headings import NAMES
from alportfolio.io.holdings.lines import (
    AMOUNTS,
    NUMBERS,
    Cell,
    Line,
    Reading,
    Role,
    line_of,
    mark_of,
    require_amounts,
)
from alportfolio.io.holdings.names import PLAIN_TOTAL, Assets
from alportfolio.io.holdings.sections import FileSection, Row


class _Entry(NamedTuple):
    """A row's fields, still as text."""

    number: int
    role: Role
    cells: dict[str, Cell]
    row: Row
    is_short: bool = False


class _Fields:
    """Applies one part's rules to one section."""

    def __init__(
        self, part: Part, section: FileSection, assets: Assets, ticker: str | None
    ) -> None:
        self.part = part
        self.section = section
        self.places: dict[str, list[int]] = {}
        self.ticker = ticker or self._column_of(assets)

    def _column_of(self, assets: Assets) -> str | None:
        """A column, such as the ISINs, that has more of the caller's labels than the usual one."""
        usual = self._places_of(self.part.rules[0].fields.get("ticker", ""))
        if not usual or not assets.labels:
            return None
        others = [place for place, name in enumerate(self.section.headings) if key(name) in NAMES]
        # An option with a code of its own has its share's ticker under Symbol.
        others = [place for place in others if key(self.section.headings[place]) != "symbol"]
        best = max([usual[0], *others], key=lambda p: assets.count_in(self.section.column(p)))
        return None if best == usual[0] else f"#{best + 1}"

    def _places_of(self, source: str) -> list[int]:
        if source not in self.places:
            names = [name for name in source.split("|") if key(name)]
            places = (place_of(name, self.section.headings) for name in names)
            self.places[source] = [place for place in places if place is not None]
        return self.places[source]

    def _cells(self, source: str, row: Row) -> list[Cell]:
        if source.startswith("="):
            return [Cell(source[1:])]
        if source == "#title":
            return [Cell(self.section.title)]
        return [Cell(row[place], self.section.heading(place)) for place in self._places_of(source)]

    def _cell(self, source: str, row: Row) -> Cell:
        cells = self._cells(source, row)
        filled = (cell for cell in cells if cell.text == "NA" or not is_missing(cell.text))
        return next(filled, cells[0] if cells else Cell(""))

    def entry(self, number: int, row: Row) -> _Entry:
        sources: dict[str, str] = {}
        for rule in self.part.rules:
            found = [
                pattern.fullmatch(self._cell(name, row).text) for name, pattern in rule.when.items()
            ]
            if all(found):
                sources |= rule.fields
                for match in filter(None, found):
                    sources |= {field: f"={text}" for field, text in match.groupdict("nan").items()}
        role = Role(sources.pop("role", Role.POSITION))
        is_short = sources.pop("side", "") == "short"
        cells = {field: self._cell(source, row) for field, source in sources.items()}
        if "account" in sources:
            names = (cell.text for cell in self._cells(sources["account"], row))
            cells["account"] = Cell(" ".join(name for name in names if not is_missing(name)))
        if self.ticker and not is_missing((own := self._cell(self.ticker, row)).text):
            cells["ticker"] = own
        has_amount = any(
            not is_missing(cells[field].text)
            for field in (*AMOUNTS, "percent", "rate")
            if field in cells
        )
        if not has_amount and role not in (Role.HEAD, Role.BASE):
            role = Role.SKIP
        return _Entry(number, role, cells, row, is_short)


def known_reading(
    export: Export,
    sections: list[FileSection],
    assets: Assets,
    *,
    ticker_column: str | None,
    decimal: str | None,
) -> Reading:
    entries = [
        entry for section in sections for entry in _entries(export, section, assets, ticker_column)
    ]
    numbers = [
        (entry.number, cell.text)
        for entry in entries
        for field, cell in entry.cells.items()
        if field in NUMBERS and cell.heading
    ]
    mark, doubts = mark_of(numbers, sections[0].delimiter, decimal, are_weights=False)
    lines = _with_one_sum_of_cash(list(_grouped([_line(entry, assets, mark) for entry in entries])))
    wholes = {
        (line.account, line.name) for line in lines if line.role in (Role.POSITION, Role.FUTURE)
    }
    lines = [
        line._replace(role=Role.POSITION) if line.role == Role.LOT else line
        for line in lines
        if line.role != Role.LOT or (line.account, line.name) not in wholes
    ]
    for line in lines:
        if line.role == Role.POSITION and not line.name:
            raise DataError(f"Line {line.number} has an amount but no ticker. Give it one.")
    return Reading(f"an export of {export.name}", lines, doubts, is_known=True)


def _entries(
    export: Export, section: FileSection, assets: Assets, ticker: str | None
) -> Iterator[_Entry]:
    """Each row by the first part that has a use for it. A section starts with a break."""
    parts = [part for part in export.parts if part.fits(section.headings)]
    readers = [_Fields(part, section, assets, ticker) for part in parts]
    yield _Entry(0, Role.SKIP, {}, [])
    for number, row in section.rows.items():
        entries = (reader.entry(number, row) for reader in readers)
        entry = next((entry for entry in entries if entry.role != Role.SKIP), None)
        if entry and entry.role in (Role.POSITION, Role.CASH):
            section.require_aligned(number)
        if entry:
            yield entry


def _line(entry: _Entry, assets: Assets, mark: str) -> Line:
    # A multiplier may come from the table, whose decimal mark is a point.
    cells = dict(entry.cells)
    if "multiplier" in cells and not cells["multiplier"].heading:
        cells["multiplier"] = Cell(cells["multiplier"].text.replace(".", mark))
    name = assets.name_in(cells.get("ticker", Cell("")).text)
    line = line_of(entry.number, entry.role, name, cells, mark)
    if entry.role == Role.POSITION and name:
        unit_price = line.price if not line.shares else line.value / line.shares
        if assets.is_cash(name, unit_price):
            line = line_of(entry.number, Role.CASH, name, cells, mark)
        elif PLAIN_TOTAL.fullmatch(name) and math.isnan(line.shares):
            line = line._replace(role=Role.TOTAL)
    if "kind" in cells:  # An option in a group, which cannot be valued without its multiplier.
        is_unknown = math.isnan(line.multiplier) and not line.is_valued
        line = line._replace(
            name=cells["kind"].text.lower(), value=math.nan if is_unknown else line.value
        )
    if line.role == Role.POSITION and not name and any(map(PLAIN_TOTAL.fullmatch, entry.row)):
        line = line._replace(role=Role.TOTAL)
    if line.role == Role.POSITION:
        require_amounts(line, cells)
    line = line._replace(is_contract="kind" in cells or assets.is_contract(name, entry.row))
    return line.as_short() if entry.is_short else line


def _grouped(lines: list[Line]) -> Iterator[Line]:
    """A head gives its name to the shares and options under it."""
    groups = []
    head: Line | None = None
    for line in lines:
        # A company's name may look like a ticker, but then it repeats its head.
        repeats = head and line.shares == head.shares and line.price == head.price
        if line.role == Role.HEAD and repeats:
            line = line._replace(role=Role.POSITION, name="")
        head = line if line.role == Role.HEAD else head if line.role == Role.POSITION else None
        groups.append((head, line))
    for head, pairs in groupby(groups, key=lambda pair: pair[0]):
        members = [line for _, line in pairs]
        if head is None:
            yield from members
            continue
        if all(line.name for line in members[1:]) and not math.isnan(head.shares):
            members.append(head._replace(name=""))
        for line in members[1:]:
            role = Role.FUTURE if head.name.startswith("/") and not line.name else Role.POSITION
            if line.shares:
                yield line._replace(role=role, name=f"{head.name} {line.name}".strip())


def _with_one_sum_of_cash(lines: list[Line]) -> list[Line]:
    """Statements give their cash several times over, so the last sum of it stands for all."""
    sums = {line.account: line for line in lines if line.role == Role.ALL_CASH}
    return [
        line._replace(role=Role.CASH) if line.role == Role.ALL_CASH else line
        for line in lines
        if line.role not in (Role.CASH, Role.ALL_CASH) or sums.get(line.account, line) is line
    ]
