"""Where a grid's dates are: down one column, across the top, or beside each security."""

import re
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np
import pandas as pd

from alportfolio._base.labels import option, suggestion
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import vocabulary
from alportfolio.io.files.grids import TEXT, Grid
from alportfolio.io.files.numbers import is_missing, readings
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.vocabulary import key, names_dates
from alportfolio.panel.time.spelling import interpret, is_numeric, looks_like_date

_DAYS_TO_1904 = 1462
_SHORT_FORMS = ("%y%m%d", "%d%m%y", "%m%d%y")


def upright(grid: Grid, options: ReadOptions) -> Grid:
    """Turn a table whose dates run across the top."""

    def dates_in(cells: Array) -> list[bool]:
        # Among bare numbers, only YYYYMMDD could not be a price.
        return [
            (not is_numeric(c) or (len(c) == 8 and c.isdigit())) and looks_like_date(c, options)
            for c in cells[:20].tolist()
            if c
        ]

    for row in range(min(len(grid.cells) - 1, 10)):
        across = dates_in(grid.cells[row, 1:])
        if len(across) > 1 and all(across) and not any(dates_in(grid.cells[row + 1])):
            cells = grid.cells[row:].T
            return replace(grid, cells=cells, lengths=np.full(len(cells), cells.shape[1]))
    return grid


def date_column(rows: Array, options: ReadOptions) -> tuple[int, bool] | None:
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
        named = any(map(names_dates, texts[:20]))
        written = sum(not is_numeric(cell) for cell in dates) > len(dates) / 2
        if (
            2 * len(dates) < sum(bool(re.search(r"\d", cell)) for cell in texts[len(texts) // 2 :])
            or not dates
        ):
            continue
        compact = len(dates) == len(texts) and column in occupied[:3] and {*map(len, dates)} == {8}
        compact = compact and all(map(str.isdigit, dates))
        if written or named or compact or (column == occupied[0] and _is_date_like_sequence(dates)):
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


def with_full_years(grid: Grid, options: ReadOptions) -> Grid:
    """Spell out six-digit days, such as 240304, under a heading that says they are dates."""
    top = grid.cells[:20, :30]
    headed = [spot for spot, cell in np.ndenumerate(top) if cell and key(cell) in ("date", "datum")]
    if options.date_format or not headed:
        return grid
    row, column = headed[0]
    cells = grid.cells[row + 1 :, column]
    short = (np.strings.str_len(cells) == 6) & np.strings.isdigit(cells)
    if 2 * short.sum() <= (cells != "").sum():
        return grid
    codes, distinct = pd.factorize(cells[short].astype(object))
    # 201001 is a month, unless the table has times of day.
    if all(interpret(c, "ymd") for c in distinct) and "time" not in map(key, top[row].tolist()):
        return grid
    texts = pd.Index(distinct)
    forms = {form: pd.to_datetime(texts, format=form, errors="coerce") for form in _SHORT_FORMS}
    # Under a wrong form, consecutive days lie years or months apart.
    spans = {form: days.max() - days.min() for form, days in forms.items() if days.notna().all()}
    likely = [form for form in spans if spans[form] < 2 * min(spans.values()) + pd.Timedelta("1D")]
    if len(likely) != 1:
        raise DataError(
            f"The date {distinct[0]!r} is ambiguous. Give its form, as in "
            f"{option('date_format', (likely or _SHORT_FORMS)[0])}."
        )
    spelled = grid.cells.copy()
    days = np.array(forms[likely[0]].strftime("%Y%m%d").tolist(), dtype=TEXT)
    spelled[row + 1 + np.flatnonzero(short), column] = days[codes]
    return replace(grid, cells=spelled)


def from_1900(cells: Array) -> Array:
    """A column of dates from a 1904 workbook, with its serials counted as in the others."""

    def moved(cell: str) -> str:
        is_serial = is_numeric(cell) and getattr(interpret(cell, "ymd"), "form", "")[:5] == "Excel"
        return f"{float(cell.replace(',', '.')) + _DAYS_TO_1904:.17e}" if is_serial else cell

    return np.array([moved(cell) for cell in cells.tolist()], dtype=TEXT)


def side_by_side(grid: Grid, options: ReadOptions) -> list[Grid]:
    """A grid for each security that has its own column of dates, or else the whole grid."""
    top = grid.cells[:30]
    if options.date_column is not None or top.shape[1] < 4:
        return [grid]
    starts = _own_dates(top, options)
    if len(starts) < 2:
        return [grid]
    edges = list(pairwise([0, *starts[1:], top.shape[1]]))
    first = next(r for r, cell in enumerate(top[:, starts[0]].tolist()) if _is_date(cell, options))
    headings = [
        [key(cell) for cell in top[max(first - 1, 0), start + 1 : end].tolist() if cell]
        for start, (_, end) in zip(starts, edges, strict=True)
    ]
    priced = all(
        any(readings(c) or (c and is_missing(c)) for c in top[first:, start + 1 : end].ravel())
        for start, (_, end) in zip(starts, edges, strict=True)
    )
    # Otherwise the second date is one of a record's fields, such as a closing time.
    alike = all(names == headings[0] for names in headings)
    fields = any(map(vocabulary.is_field, top[max(first - 1, 0)].tolist()))
    single = all(len(names) == 1 for names in headings)
    if not first or not priced or not (alike or (not fields and (single or starts[0] == 0))):
        return [grid]
    return [
        replace(grid, cells=grid.cells[:, a:b], lengths=np.full(len(grid.cells), b - a))
        for a, b in edges
    ]


def _is_date(cell: str, options: ReadOptions) -> bool:
    return bool(cell) and looks_like_date(cell, options)


def _own_dates(top: Array, options: ReadOptions) -> list[int]:
    """The columns that hold dates in order. Bare numbers need a heading, or to match the first."""
    found = []
    days = set[datetime]()
    probe = np.flatnonzero((top != "").any(axis=1))[-1:]
    # Prices seldom pass for dates, so a wide table of them is passed over quickly.
    for column in np.flatnonzero((np.strings.str_len(top) >= 5).any(axis=0)).tolist():
        last = str(top[probe[0], column])
        if last and not is_missing(last) and not looks_like_date(last, options):
            continue
        cells = [cell for cell in top[:, column].tolist() if not is_missing(cell)]
        dates = [cell for cell in cells if looks_like_date(cell, options)]
        if len(set(dates)) < 2 or len(dates) < len(cells) - 8:
            continue
        own = {m.clock for c in dates for order in ("dmy", "mdy") if (m := interpret(c, order))}
        named = any(names_dates(re.sub(r"[\W\d_]+$", "", cell)) for cell in cells[:8])
        if named or not is_numeric(dates[-1]) or 2 * len(own & days) > len(own):
            found.append(column)
            days = days or own
    return found
