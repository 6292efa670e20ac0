"""Finding the tables in a grid, among titles, blank rows and footers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from alportfolio._base.labels import option
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import vocabulary
from alportfolio.io.files.grids import Grid, require_no_longer
from alportfolio.io.files.numbers import is_missing, readings
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.vocabulary import key, names_dates
from alportfolio.io.prices.date_columns import (
    date_column,
    from_1900,
    side_by_side,
    upright,
    with_full_years,
)
from alportfolio.panel.time.spelling import looks_like_date


@dataclass(frozen=True)
class Table:
    """Heading rows, then columns of text (or of floats, from Parquet) with a row per record."""

    title: str
    headings: list[list[str]]
    columns: Sequence[Array]
    lines: Array
    date_column: int
    # Whether the date column only counts rows.
    counted: bool = False
    point_is_usual: bool = True
    warnings: tuple[str, ...] = ()
    # The text just above the headings.
    caption: str = ""
    # Whether the file has headings. If not, they are "column 1" and so on.
    headed: bool = True
    beside: tuple["Table", ...] = ()
    # The rows above the records, which may hold each column's currency.
    above: tuple[list[str], ...] = ()
    # What `factorized` gives, by column, where that is known.
    coded: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    def factorized(self, place: int) -> tuple[Array, Array]:
        """For each row a code, and the distinct cells in the order in which they first appear."""
        return self.coded.get(place) or pd.factorize(self.columns[place].astype(object))


def find_tables(grid: Grid, options: ReadOptions) -> list[Table]:
    """From top to bottom. Securities that have their own dates are `beside` the first."""
    blocks = side_by_side(upright(with_full_years(grid, options), options), options)
    found = [_stacked_tables(block, options) for block in blocks]
    if len(found) == 1:
        return found[0]
    if any(len(tables) != 1 for tables in found):
        raise DataError(
            "There are several columns of dates, but not one table beside each. Name the one to "
            f"use, as in {option('date_column', 'Date')}."
        )
    return [replace(found[0][0], beside=tuple(tables[0] for tables in found[1:]))]


def _stacked_tables(grid: Grid, options: ReadOptions) -> list[Table]:
    cells = grid.cells
    filled = np.count_nonzero(cells != "", axis=1)
    used = np.flatnonzero(filled)
    found = date_column(cells[np.union1d(used[:60], used[:: len(used) // 200 + 1])], options)
    if found is None:
        return []
    column, counted = found
    codes, distinct = pd.factorize(cells[:, column].astype(object))
    dated = np.array([c.isdigit() if counted else looks_like_date(c, options) for c in distinct])[
        codes
    ]
    # A date alone, or beside words only, is a title or a footer unless it is among the records.
    records = np.flatnonzero(dated & (filled > 1))
    while len(records) and _is_caption(cells[records[0]], column):
        records = records[1:]
    while len(records) and _is_caption(cells[records[-1]], column):
        records = records[:-1]
    if not len(records):
        return []
    dated[: records[0]] = False
    dated[records[-1] + 1 :] = False

    for row in used[(used > records[0]) & ~dated[used] & (filled[used] == 1)].tolist():
        parts = re.split(r"[;,|\s]+", "".join(cells[row].tolist()))
        if len(parts) > 1 and readings(parts[-1]) and any(_is_day(p, options) for p in parts[:2]):
            raise DataError(
                f"Line {row + 1} looks like a record, but is quoted whole or has another separator."
            )

    blocks: list[tuple[list[int], list[Array]]] = []
    runs = np.split(used, np.flatnonzero(np.diff(dated[used])) + 1)
    above: list[int] = []
    for run in runs:
        if not dated[run[0]]:
            above = run.tolist()
            continue
        if blocks and not _opens_table(cells, above, blocks[-1][0], column):
            blocks[-1][1].append(run)
        else:
            blocks.append((above, [run]))
        above = []
    footer_warnings = _check_footer(cells, above, column)
    # A dated line among the titles is not a table of its own.
    tables = [(top, np.concatenate(parts)) for top, parts in blocks]
    tables = [(top, rows) for top, rows in tables if len(rows) > 1] or tables[-1:]
    return [
        _table(grid, top, rows, column, counted=counted, warnings=footer_warnings)
        for top, rows in tables
    ]


def _is_day(cell: str, options: ReadOptions) -> bool:
    return len(cell) >= 8 and looks_like_date(cell, options)


def _others(row: Array, column: int) -> list[str]:
    return [cell for place, cell in enumerate(row.tolist()) if cell and place != column]


def _has_numbers(row: Array, column: int) -> bool:
    return any(readings(cell) for cell in _others(row, column))


def _is_caption(row: Array, column: int) -> bool:
    """Words before the date, as in "Exported on, 2024-05-01", and no numbers."""
    cells = _others(row, column)
    return (
        column > 0
        and len(cells) == 1
        and not readings(cells[0])
        and not is_missing(cells[0])
        and bool(row[0])
    )


def _opens_table(cells: Array, between: list[int], top: list[int], column: int) -> bool:
    """Whether the rows between two runs of records head a new table."""
    known = [cells[row].tolist() for row in top]
    fresh = [row for row in between if cells[row].tolist() not in known]
    for row in fresh:
        heads = row == between[-1] and names_dates(cells[row, column])
        if _has_numbers(cells[row], column) and not heads:
            raise _bad_date(cells, row, column)
    return bool(fresh) and bool(_others(cells[between[-1]], column))


def _check_footer(cells: Array, rows: list[int], column: int) -> tuple[str, ...]:
    """A last row of numbers is a total if its label is a word, and otherwise a broken record."""
    warnings = []
    for row in rows:
        label = str(cells[row, column])
        if _has_numbers(cells[row], column):
            if re.match(r"\W*\d", label):
                raise _bad_date(cells, row, column)
            warnings.append(
                f"Left out line {row + 1} ({label or 'no date'}), which follows the dated rows."
            )
    return tuple(warnings[:3])


def _bad_date(cells: Array, row: int, column: int) -> DataError:
    return DataError(
        f"Line {row + 1} has numbers, but {str(cells[row, column])[:40]!r} is not a date. Correct "
        f"it, or give the dates' form, as in {option('date_format', '%d.%m.%Y')}."
    )


def _table(
    grid: Grid,
    top: list[int],
    rows: Array,
    column: int,
    *,
    counted: bool,
    warnings: tuple[str, ...],
) -> Table:
    """`rows` are the grid's dated rows, `top` those above them, and `column` holds the dates."""
    cells = grid.cells
    lengths = grid.lengths[rows]
    heading_rows = _heading_rows(cells, top, column)
    headings = [[" ".join(cell.split()) for cell in row] for row in cells[heading_rows].tolist()]
    width = grid.lengths[heading_rows[-1]] if heading_rows else lengths.max()
    if not heading_rows:
        used = (cells[rows] != "").any(axis=0)
        headings = [[f"column {place}" if filled else "" for place, filled in enumerate(used, 1)]]
    # R leaves out the heading above the dates.
    one_short = (lengths == width + 1).all() and (cells[rows, width] != "").any()
    if one_short and column == 0 and headings[-1][0] and not names_dates(headings[-1][0]):
        headings = [["", *headings[-1][:-1]]]
        width += 1
    require_no_longer(grid, rows, width)
    shorter = rows[lengths <= max(place for place, name in enumerate(headings[-1]) if name)]
    if len(shorter):
        early = f"{len(shorter)} line(s), first line {shorter[0] + 1}, end early"
        warnings += (f"{early}; their last cells count as missing.",)
    body = cells[rows[0] : rows[-1] + 1] if rows[-1] - rows[0] == len(rows) - 1 else cells[rows]
    columns = list(body.T)
    if grid.from_1904 and not counted:
        columns[column] = from_1900(columns[column])
    captions = [row for row in top if row < max(heading_rows, default=rows[0])]
    caption = " ".join(filter(None, cells[captions[-1]].tolist()))[:80] if captions else ""
    title = ": ".join(filter(None, [grid.sheet, caption]))
    return Table(
        title=title,
        headings=headings,
        columns=columns,
        lines=rows + 1,
        date_column=column,
        counted=counted,
        point_is_usual=grid.delimiter != ";",
        warnings=warnings,
        caption=caption,
        headed=bool(heading_rows),
        above=tuple(cells[top[-12:]].tolist()),
    )


def _heading_rows(cells: Array, top: list[int], column: int) -> list[int]:
    """The last row above the records that names columns, and one before it if that does too."""
    named = [row for row in top if _others(cells[row], column)]
    if not named and top and column == 0 and not names_dates(cells[top[-1], 0]):
        named = top[-1:]  # R's one heading, above dates and a single column.
    if not named:
        return []
    last = named[-1]
    names = _others(cells[named[-1]], column)
    labelled = names_dates(cells[last, column])
    # Headings never hold decimals: this is a record whose date is broken.
    if not labelled and any(re.fullmatch(r"-?\d+[.,]\d+(e.\d+)?", cell) for cell in names):
        raise _bad_date(cells, last, column)
    if stacked := _from_stack(cells, named, column):
        return stacked
    fields = any(key(name) in vocabulary.FIELDS for name in names)
    if not labelled and last - 1 in named and names_dates(cells[last - 1, column]) and not fields:
        # The row above is a full heading by itself, so this one holds units.
        above = [key(name) for name in _others(cells[last - 1], column)]
        if len(set(above)) == len(above):
            return [last - 1]
    return [row for row in named if row >= last - 1]


def _from_stack(cells: Array, named: list[int], column: int) -> list[int]:
    """Among rows such as Name, Code, Currency and Field: the assets' row, then any of fields."""
    names = {row: _others(cells[row], column) for row in named[-12:]}
    last = named[-1]
    width = len(names[named[-1]])
    labels = {row: key(str(cells[row, column])) for row in names}
    fields = [row for row, n in names.items() if 2 * sum(map(vocabulary.is_field, n)) > len(n)]
    others = [row for row in reversed(names) if row not in fields]
    full = [row for row in others if len(names[row]) == width]
    stated = [row for word in vocabulary.IDENTIFIERS for row in full if labels[row] == word]
    distinct = [row for row in stated + full if len(set(names[row])) == width]
    if last in fields:
        repeated = len(set(names[last])) < width
        likely = stated + [row for row in others if len(names[row]) > 1]
        return [likely[0], last] if likely and repeated and len(names) > 2 else []
    if (last in stated and (fields or last in distinct)) or (
        last in distinct and names_dates(cells[last, column])
    ):
        return []
    if stated and fields:
        return [stated[0], fields[-1]]
    return distinct[:1] if distinct and distinct[0] != last and not fields else []


def no_dates_error(grids: Sequence[Grid] = ()) -> DataError:
    if sum(int((grid.cells != "").any(axis=1).sum()) for grid in grids) == 1:
        return DataError("The file has headings, but no rows beneath them.")
    return DataError(
        "No table with a column of dates was found. If there is one, name it with "
        f"{option('date_column', 'Date')}, and give an unusual form as in "
        f"{option('date_format', '%d.%m.%Y')}."
    )
