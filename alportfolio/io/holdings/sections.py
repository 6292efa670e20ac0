"""The first stage: a file's rows, split into sections that each have their own headings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from alportfolio.errors import DataError
from alportfolio.io.files.grids import Grid
from alportfolio.io.files.numbers import is_missing, readings
from alportfolio.io.files.vocabulary import key
from alportfolio.io.holdings.headings import names_amounts, names_assets, role

Row = list[str]
_SAMPLED_ROWS = 200


@lru_cache(maxsize=2**14)
def is_number(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and bool(readings(cell))


@dataclass(frozen=True, eq=False)
class FileSection:
    """Headings, which may all be empty, and the rows under them by their line in the file."""

    sheet: str
    title: str
    headings: Row
    rows: dict[int, Row]
    delimiter: str
    # How many cells the row of headings has in the file.
    width: int

    @cached_property
    def has_numbers(self) -> bool:
        return any(any(map(is_number, row)) for row in self.rows.values())

    @cached_property
    def numeric(self) -> list[int]:
        """The columns in which most cells are numbers."""
        rows = [row for row in self.rows.values() if _filled(row) > 1][:_SAMPLED_ROWS]
        places = []
        for place, heading in enumerate(self.headings):
            present = [row[place] for row in rows if not is_missing(row[place])]
            # Footers' words can outnumber a few positions, so a heading helps.
            if sum(map(is_number, present)) > len(present) * (0.15 if role(heading) else 0.5):
                places.append(place)
        return places

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.rows.values()]

    def heading(self, place: int) -> str:
        return self.headings[place] or f"column {place + 1}"

    def require_aligned(self, line: int) -> None:
        """A separator inside a cell that is not quoted moves the rest of its row."""
        if any(self.rows[line][self.width :]):
            raise DataError(
                f"Line {line} has more cells than the heading's {self.width}. A number or a name "
                "with a comma in it must be quoted."
            )


def sections_of(grid: Grid, is_known: Callable[[Row], bool]) -> list[FileSection]:
    """Whatever stands above the first headings is a section without any."""
    rows = {line: row for line, row in enumerate(grid.cells.tolist(), 1) if any(row)}
    starts = list(_heading_lines(rows, is_known))
    sections = []
    for start, end in zip([0, *starts], [*starts, len(grid.cells) + 1], strict=True):
        headings = rows[start] if start else [""] * grid.cells.shape[1]
        section = FileSection(
            sheet=grid.sheet,
            title=_title(rows, start) if start else "",
            headings=[" ".join(heading.split()) for heading in headings],
            rows={line: rows[line] for line in range(start + 1, end) if line in rows},
            delimiter=grid.delimiter,
            width=int(grid.lengths[start - 1]) if start else len(headings),
        )
        sections.append(section)
    if any(section.has_numbers for section in sections[1:]):
        return sections
    return list(_under_unknown_headings(replace(sections[0], rows=rows)))


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _tag(row: Row) -> str:
    """Some statements mark each row of headings as one, beside its section's name."""
    if row[1:2] == ["Header"]:
        return row[0]
    return row[1] if row[0] == "HEADER" and len(row) > 1 else ""


def _heading_lines(rows: dict[int, Row], is_known: Callable[[Row], bool]) -> Iterator[int]:
    current: Row = []
    for line, row in rows.items():
        filled = _filled(row)
        if _tag(row):
            is_heading = True
        elif (filled < 2 and row[0]) or any(map(is_number, row)):
            is_heading = False
        else:
            stands_apart = filled > 2 and _filled(rows.get(line - 1, [])) <= 1
            starts_alike = filled > 2 and row[0] != "" and [row[0]] == current[:1]
            is_heading = (
                is_known(row)
                or starts_alike
                or (names_amounts(row) and (names_assets(row) or stands_apart or not current))
            )
        if is_heading:
            current = row
            yield line


def _title(rows: dict[int, Row], start: int) -> str:
    above = next((rows[line] for line in range(start - 1, start - 4, -1) if line in rows), [])
    cells = [cell for cell in above if cell]
    if cells[:1] == ["BOS"]:  # The beginning of a section, its code and its name.
        return cells[-1]
    is_title = 0 < len(cells) <= 2 and not any(map(is_number, cells))
    return _tag(rows[start]) or (cells[0] if is_title else "")


def _under_unknown_headings(whole: FileSection) -> Iterator[FileSection]:
    """The table is found by the shape that most rows have."""
    rows = whole.rows
    shapes = {line: tuple(map(is_number, row)) for line, row in rows.items() if _filled(row) > 1}
    shapes = {line: shape for line, shape in shapes.items() if any(shape)}
    if not shapes:
        return
    # A title may hold a number too, but not in the columns where the records do.
    latest = list(shapes.values())[: -_SAMPLED_ROWS - 1 : -1]
    usual = max(latest, key=latest.count)
    first = next(line for line, shape in shapes.items() if shape == usual)
    while first - 1 in shapes and _filled(rows[first - 1]) >= _filled(rows[first]):
        first -= 1
    numbers = [place for place, is_one in enumerate(shapes[first]) if is_one]
    above = rows[max((line for line in rows if line < first), default=first)]
    is_headed = above[numbers[-1]] != "" and not any(map(is_number, above))
    is_one_row = len(shapes) == 1 and _filled(rows[first]) - len(numbers) <= 1 < len(numbers)
    if is_headed and is_one_row and not names_amounts([above[place] for place in numbers]):
        # Tickers across the top are numbered as if they ran down the page.
        pairs = {place + 1: [above[place], rows[first][place]] for place in numbers}
        yield replace(whole, headings=["Ticker", ""], rows=pairs, width=2)
        return
    yield replace(whole, rows={line: row for line, row in rows.items() if line < first - is_headed})
    yield replace(
        whole,
        headings=above if is_headed else whole.headings,
        rows={line: row for line, row in rows.items() if line >= first},
    )


def joined(parts: list[FileSection]) -> FileSection:
    rows = {line: row for part in parts for line, row in part.rows.items()}
    return replace(parts[0], rows=rows)


def continues(earlier: FileSection, later: FileSection) -> bool:
    """The same headings again, as on a new page or for another account or class of asset."""
    same = list(map(key, earlier.headings[1:])) == list(map(key, later.headings[1:]))
    return same and earlier.sheet == later.sheet and any(earlier.headings)
