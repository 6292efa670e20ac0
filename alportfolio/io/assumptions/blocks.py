"""A sheet's runs of lines with numbers, each with the headings above it."""

import re
from dataclasses import dataclass, field
from functools import cached_property

from alportfolio.errors import DataError
from alportfolio.io.assumptions import headings, names
from alportfolio.io.assumptions.cells import (
    SheetLine,
    counts_up,
    is_number,
    is_one,
    is_word,
    lines_of,
    ordinal,
)
from alportfolio.io.assumptions.headings import Quantity
from alportfolio.io.files.grids import Grid
from alportfolio.io.files.numbers import is_missing


@dataclass(eq=False)
class RowBlock:
    """`above` has the title and headings, and `remarks` the group labels and footnotes."""

    above: list[SheetLine]
    rows: list[SheetLine]
    remarks: list[SheetLine] = field(default_factory=list)

    @property
    def title(self) -> str:
        captions = [line.text for line in self.above if len(line.cells) == 1]
        return ", ".join(filter(None, [self.rows[0].sheet, *captions]))

    @property
    def place(self) -> str:
        return f"from {self.rows[0].place}"

    @cached_property
    def number_columns(self) -> list[int]:
        found = {c for row in self.rows for c, cell in row.cells.items() if _is_figure(cell)}
        return sorted(found - {self.name_column})

    @cached_property
    def word_columns(self) -> list[int]:
        """Those in which most lines have words."""
        columns = sorted({column for row in self.rows for column in row.cells})
        return [c for c in columns if 2 * sum(is_word(r[c]) for r in self.rows) > len(self.rows)]

    @cached_property
    def name_column(self) -> int | None:
        """Not that of the groups, whose labels repeat, nor that of the benchmarks."""

        def rank(column: int) -> int:
            said = [headings.words(cell) for cell in self.stack(column)]
            known = (n for n, word in enumerate(headings.NAMES) if word in said)
            return next(known, len(headings.NAMES))

        def distinct(column: int) -> int:
            return len({row[column] for row in self.rows} - {""})

        aside = "index|benchmark|proxy|notes?|comments?|description|source"
        candidates = [
            c for c in self.word_columns if not headings.has(aside, "".join(self.stack(c)[-1:]))
        ]
        # Some exchanges' tickers are numbers.
        candidates += [c for c in self.rows[0].cells if rank(c) < 2]
        # Names to the right of the figures are those of a matrix, which may have another order.
        figures = (
            c for row in self.rows for c, x in row.cells.items() if is_number(x) and "." in x
        )
        headed = (
            c for line in self.above[-1:] for c, x in line.cells.items() if headings.quantity(x)
        )
        edge = min((c for c in (*figures, *headed) if c > min(candidates, default=0)), default=0)
        candidates = [c for c in candidates if c < edge] or candidates or self.word_columns[:1]
        return min(candidates, key=lambda c: (-distinct(c), rank(c), c), default=None)

    def stack(self, column: int) -> list[str]:
        """The cells above a column, from the top down."""
        return [line[column] for line in self.above if line[column]]

    def labels(self, column: int) -> list[str]:
        starts = (re.match(r"\(?(\d)\b", line.text) for line in self.remarks)
        footnotes = {found[1] for found in starts if found}
        return names.cleaned([row[column] for row in self.rows], footnotes)

    def assets(self) -> list[str]:
        """A name for each row, which is there and is not repeated."""
        if self.name_column is None:
            raise DataError(f"The table {self.place} has no names. Add a column of them.")
        assets = self.labels(self.name_column)
        seen: dict[str, SheetLine] = {}
        for name, row in zip(assets, self.rows, strict=True):
            if not name:
                raise DataError(f"On {row.place}, the asset has no name. Give it one.")
            first = seen.setdefault(names.name_key(name), row)
            if first is not row:
                raise DataError(
                    f"{name} is on line {first.number} and again on {row.place}. Keep one line "
                    "for each asset, in one currency."
                )
        return assets


def blocks_of(grids: list[Grid]) -> list[RowBlock]:
    return [block for grid in grids for block in _split(lines_of(grid))]


def _split(lines: list[SheetLine]) -> list[RowBlock]:
    blocks: list[RowBlock] = []
    gap: list[SheetLine] = []
    seen: set[str] = set()
    for line in lines:
        if not _is_row(line):
            gap.append(line)
            continue
        if not blocks or _starts_anew(blocks[-1], gap, line, seen):
            if blocks:
                blocks[-1].remarks += [above for above in gap if not _is_heading(above, seen)]
            blocks.append(RowBlock(gap, []))
            seen = set()
        else:
            _absorb(blocks[-1], gap)
        blocks[-1].rows.append(line)
        seen.add(_label(line))
        gap = []
    if blocks:
        _absorb(blocks[-1], gap)
    return blocks


def _absorb(block: RowBlock, gap: list[SheetLine]) -> None:
    """A name with words where its numbers belong is a row, so that it is refused and not lost."""
    for line in gap:
        last = block.rows[-1]
        is_row = (
            any(is_number(last[column]) for column in list(line.cells)[1:])
            and not names.is_remark(next(iter(line.cells.values())))
            and not _repeats_heading(block, line)
        )
        (block.rows if is_row else block.remarks).append(line)


def _is_figure(cell: str) -> bool:
    """A number, or what stands in for one, such as n/a or a range."""
    return (
        is_number(cell)
        or is_missing(cell)
        or bool(re.fullmatch(r"[\d.,]+%? ?[-–] ?[\d.,]+%?", cell))
    )


def _is_row(line: SheetLine) -> bool:
    # pandas heads a Series without a name in this way.
    if line.number == 1 and line.cells == {1: "0"}:
        return False
    cells = list(line.cells.values())
    first = next((n for n, cell in enumerate(cells) if is_word(cell)), -1)
    figures = [cell for cell in cells[first + 1 :] if _is_figure(cell)]
    numbers = [cell for cell in figures if is_number(cell)]
    if not (figures if first >= 0 else numbers):
        return False
    if any(headings.words(cell) in headings.NAMES for cell in cells[: first + 1]):
        return False
    if all(re.fullmatch(r"(19|20)\d\d(\.| ?[-–] ?\d+)?", cell) for cell in figures):
        return False
    if first >= 0 and len(numbers) <= 1 and re.match(r"(?i)(sources?|notes?|page)\b", cells[first]):
        return False
    # "Bills, 1, 2" may be a return and a volatility.
    named = first >= 0 and len(numbers) == 2 and not any(map(headings.quantity, cells))
    return named or not counts_up(numbers)


def _label(line: SheetLine) -> str:
    """The words before the line's numbers. A group's label may come before the name."""
    label = []
    for cell in line.cells.values():
        if is_word(cell):
            label.append(names.name_key(cell))
        elif label:
            break
    return "|".join(label)


def _is_heading(line: SheetLine, seen: set[str]) -> bool:
    cells = list(line.cells.values())
    if len(cells) < 2 or (names.is_remark(cells[0]) and not ordinal(cells[0])):
        return False
    return (
        headings.words(cells[0]) in headings.NAMES
        or any(names.name_key(cell) in seen for cell in cells[1:])
        or any(headings.quantity(cell) not in (None, Quantity.OTHER) for cell in cells[1:])
        or sum(headings.quantity(cell) is Quantity.OTHER for cell in cells) > 1
        or counts_up(filter(ordinal, cells))
    )


def _repeats_heading(block: RowBlock, line: SheetLine) -> bool:
    """As after a page break, or under each group's label."""
    rest = list(line.cells.items())[1:]
    return bool(rest) and any(rest == list(a.cells.items())[-len(rest) :] for a in block.above)


def _starts_anew(block: RowBlock, gap: list[SheetLine], line: SheetLine, seen: set[str]) -> bool:
    last = block.rows[-1]
    label = _label(line)
    numbers = [cell for cell in line.cells.values() if is_number(cell)]
    after_break = line.number > last.number + 1
    opens_matrix = any(map(is_one, numbers[:2])) and not any(
        map(is_one, block.rows[0].cells.values())
    )
    if bool(label) != bool(_label(last)):
        return after_break or opens_matrix
    if label and label == _label(block.rows[0]) and len(block.rows) > 1:
        return after_break or opens_matrix
    if after_break and opens_matrix and (label in seen or line.cells.keys() != last.cells.keys()):
        return True
    return any(
        (_is_heading(above, seen) and not _repeats_heading(block, above))
        or (opens_matrix and headings.has(r"[ck]orrel\w+", above.text))
        for above in gap
    )
