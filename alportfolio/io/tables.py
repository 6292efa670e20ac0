"""Finding the tables in a grid, among titles, blank rows and footers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from alportfolio._base.labels import option, suggestion
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io import limits, vocabulary
from alportfolio.io.grids import TEXT, Grid
from alportfolio.io.numbers import is_missing, readings
from alportfolio.io.options import ReadOptions
from alportfolio.io.sources import Source
from alportfolio.panel.spelling import is_numeric, looks_like_date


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


def find_tables(grid: Grid, options: ReadOptions) -> list[Table]:
    grid = _upright(grid, options)
    cells = grid.cells
    filled = np.count_nonzero(cells != "", axis=1)
    used = np.flatnonzero(filled)
    found = _date_column(cells[np.union1d(used[:60], used[:: len(used) // 200 + 1])], options)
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
    dated[: records[0]] = dated[records[-1] + 1 :] = False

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
    return [_table(grid, top, rows, column, counted, footer_warnings) for top, rows in tables]


def _upright(grid: Grid, options: ReadOptions) -> Grid:
    """Turn a table whose dates run across the top."""

    def dates_in(cells: Array) -> list[bool]:
        return [not is_numeric(c) and looks_like_date(c, options) for c in cells[:20].tolist() if c]

    for row in range(min(len(grid.cells) - 1, 10)):
        across = dates_in(grid.cells[row, 1:])
        if len(across) > 1 and all(across) and not any(dates_in(grid.cells[row + 1])):
            cells = grid.cells[row:].T
            return replace(grid, cells=cells, lengths=np.full(len(cells), cells.shape[1]))
    return grid


def _date_column(rows: Array, options: ReadOptions) -> tuple[int, bool] | None:
    """Its position, and whether it merely counts rows. A bare number needs more evidence."""
    if options.date_column is not None:
        matches = np.argwhere(np.strings.lower(rows[:60]) == options.date_column.strip().lower())
        if not len(matches):
            names = rows[:10].ravel().tolist()
            raise DataError(
                f"There is no column {options.date_column!r}. "
                f"{suggestion(options.date_column, names)}"
            )
        return int(matches[0, 1]), False
    ranks = {}
    occupied = np.flatnonzero((rows != "").any(axis=0)).tolist()
    for column in dict.fromkeys(occupied[:30] + occupied[-1:]):
        texts = [cell for cell in rows[:, column].tolist() if cell]
        dates = [cell for cell in texts if looks_like_date(cell, options)]
        named = any(map(_names_dates, texts[:20]))
        written = sum(not is_numeric(cell) for cell in dates) > len(dates) / 2
        if (
            2 * len(dates) < sum(bool(re.search(r"\d", cell)) for cell in texts[len(texts) // 2 :])
            or not dates
        ):
            continue
        if written or named or (column == occupied[0] and _is_date_like_sequence(dates)):
            ranks[column] = (len(set(dates)) > 1, named, written, -column)
    if ranks:
        return max(ranks, key=ranks.__getitem__), False
    first = rows[1:12, occupied[0]].tolist() if occupied else []
    counts = any(first == [str(i + start) for i in range(len(first))] for start in (0, 1))
    return (occupied[0], True) if counts and len(first) > 2 else None


def _is_date_like_sequence(cells: list[str]) -> bool:
    """Prices can pass for Excel serials one by one, but do not keep to one direction."""
    if 2 * sum(len(cell) in (6, 8) and cell.isdigit() for cell in cells) > len(cells):
        return True
    steps = np.diff([float(cell.replace(",", ".")) for cell in cells if is_numeric(cell)])
    return bool(len(steps) and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.85)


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
        heads = row == between[-1] and _names_dates(cells[row, column])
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
        "it, "
        f"or give the dates' form, as in {option('date_format', '%d.%m.%Y')}."
    )


def _table(
    grid: Grid, top: list[int], rows: Array, column: int, counted: bool, warnings: tuple[str, ...]
) -> Table:
    cells, lengths = grid.cells, grid.lengths[rows]
    heading_rows = _heading_rows(cells, top, column, rows[0])
    headings = [[" ".join(cell.split()) for cell in row] for row in cells[heading_rows].tolist()]
    width = grid.lengths[heading_rows[-1]]
    # R leaves out the heading above the dates.
    one_short = (lengths == width + 1).all() and (cells[rows, width] != "").any()
    if one_short and column == 0 and headings[-1][0] and not _names_dates(headings[-1][0]):
        headings, width = [["", *headings[-1][:-1]]], width + 1
    longer = rows[(cells[rows, width:] != "").any(axis=1)]
    if len(longer):
        raise DataError(
            f"Line {longer[0] + 1} has more cells than the heading's {width}. A number with a "
            "comma in it must be quoted."
        )
    shorter = rows[lengths <= max(place for place, name in enumerate(headings[-1]) if name)]
    if len(shorter):
        early = f"{len(shorter)} line(s), first line {shorter[0] + 1}, end early"
        warnings += (f"{early}; their last cells count as missing.",)
    body = cells[rows[0] : rows[-1] + 1] if rows[-1] - rows[0] == len(rows) - 1 else cells[rows]
    captions = [row for row in top if row < heading_rows[-1]]
    caption = " ".join(filter(None, cells[captions[-1]].tolist())) if captions else ""
    title = ": ".join(filter(None, [grid.sheet, caption[:80]]))
    point_is_usual = grid.delimiter != ";"
    return Table(title, headings, list(body.T), rows + 1, column, counted, point_is_usual, warnings)


def _heading_rows(cells: Array, top: list[int], column: int, first_record: int) -> list[int]:
    """The last row above the records that names columns, and the one before if it does too."""
    named = [row for row in top if _others(cells[row], column)]
    if not named and top and column == 0 and not _names_dates(cells[top[-1], 0]):
        named = top[-1:]  # R's one heading, above dates and a single column.
    if not named:
        raise DataError(f"There is no heading row above line {first_record + 1}. Name the columns.")
    last, names = named[-1], _others(cells[named[-1]], column)
    if _names_dates(cells[last, column]):
        return [row for row in named if row >= last - 1]
    # Headings never hold decimals: this is a record whose date is broken.
    if any(re.fullmatch(r"-?\d+[.,]\d+(e.\d+)?", cell) for cell in names):
        raise _bad_date(cells, last, column)
    fields = any(vocabulary.key(name) in vocabulary.FIELDS for name in names)
    if last - 1 in named and _names_dates(cells[last - 1, column]) and not fields:
        # The row above is a full heading by itself, so this one holds units.
        above = [vocabulary.key(name) for name in _others(cells[last - 1], column)]
        if len(set(above)) == len(above):
            return [last - 1]
    return [row for row in named if row >= last - 1]


def _names_dates(heading: object) -> bool:
    return vocabulary.key(str(heading)) in vocabulary.DATES


def parquet_table(source: Source, options: ReadOptions) -> Table:
    try:
        import pyarrow.parquet
    except ImportError:
        raise DataError("Parquet files need the package pyarrow. Install it.") from None
    with source.open() as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        shape = file.metadata
        limits.require_within(shape.num_columns, limits.MOST_COLUMNS, "columns")
        limits.require_within(shape.num_rows * shape.num_columns, limits.MOST_CELLS, "cells")
        size = sum(shape.row_group(i).total_byte_size for i in range(shape.num_row_groups))
        limits.require_within(size, limits.MOST_BYTES, "bytes unpacked")
        frame = file.read().to_pandas()
    frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex), allow_duplicates=True)
    headings = [
        list(map(str, frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)
    ]

    def text(part: pd.DataFrame | pd.Series) -> Array:
        return np.array(part.astype(str).where(part.notna(), "").to_numpy(object), dtype=TEXT)

    found = _date_column(
        np.vstack([np.array(headings, dtype=TEXT), text(frame.iloc[:: len(frame) // 100 + 1])]),
        options,
    )
    if found is None:
        raise no_dates_error()
    columns = [
        values.to_numpy(float, na_value=np.nan)
        if values.dtype.kind == "f" and place != found[0]
        else text(values)
        for place, (_, values) in enumerate(frame.items())
    ]
    for line, cell in enumerate(columns[found[0]].tolist(), 1):
        if not (cell.isdigit() if found[1] else looks_like_date(cell, options)):
            raise DataError(f"Row {line} has {cell[:40]!r} where a date belongs.")
    return Table("", headings[-2:], columns, np.arange(1, len(frame) + 1), *found)


def no_dates_error() -> DataError:
    return DataError(
        "No table with a column of dates was found. If there is one, name it with "
        f"{option('date_column', 'Date')}, and give an unusual form as in "
        f"{option('date_format', '%d.%m.%Y')}."
    )
