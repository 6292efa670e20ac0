"""Large, regular text files: a sample shows the layout, and pandas' parser reads the body.

Anything irregular gives None, and is left to the general reader, which can say what is wrong.
"""

import io
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.notices import Log, collected_warnings
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import limits, vocabulary
from alportfolio.io.files.formats import read_grids, survey
from alportfolio.io.files.grids import TEXT, Grid
from alportfolio.io.files.numbers import COMMON_MISSING
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.sources import Source
from alportfolio.io.prices.tables import Table, find_tables
from alportfolio.panel.time.spelling import looks_like_date

LEAST_BYTES = 2**17
# A larger file is first held to the limits, without being kept.
_UNSURVEYED_BYTES = 2**26
_SAMPLE_LINES = 20
_WIDE = 60
# Before 3.1, pandas' quick conversion is exact only up to fifteen digits.
_ROUNDS_LONG_NUMBERS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


def bulk_table(source: Source, options: ReadOptions) -> Table | None:
    head = source.head(4)
    if (
        options.encoding
        or options.decimal == ","
        or options.table
        or head[:2] in (b"PK", b"\xd0\xcf")
    ):
        return None
    data = source.head(_UNSURVEYED_BYTES)
    if len(data) < LEAST_BYTES or b"\0" in data:
        return None
    try:
        grid, table = _layout(source, data, options)
    except (DataError, ValueError):
        return None
    if len(data) == _UNSURVEYED_BYTES:
        survey(source, grid.delimiter, check_utf8=False)
        with source.open() as stream:
            data = stream.read()
    try:
        return _with_body(table, grid, data, options)
    except ValueError:  # Of which parsers' and decoders' errors are kinds.
        return None


def _layout(source: Source, data: bytes, options: ReadOptions) -> tuple[Grid, Table]:
    """From the first lines and some from further on. Raises unless they are one plain table."""
    lines = [line for line, _ in zip(io.BytesIO(data), range(_SAMPLE_LINES), strict=False)]
    for place in np.linspace(sum(map(len, lines)), 0.95 * len(data), _SAMPLE_LINES).astype(int):
        start = data.index(b"\n", place) + 1
        lines.append(data[start : data.index(b"\n", start) + 1])
    log = Log()
    sample = replace(source, open=partial(io.BytesIO, b"".join(lines)))
    (grid,) = read_grids(sample, options, log)
    (table,) = find_tables(grid, options)
    first = table.lines[0] - 1
    column = table.date_column
    plain = (
        grid.delimiter in (",", "\t", "|")
        and not (log.warnings or table.warnings or table.beside or table.counted)
        and first < _SAMPLE_LINES
        and len(table.lines) == len(lines) - first
        and (grid.lengths[first:] == len(table.columns)).all()
        and np.array_equal(table.columns[column], grid.cells[first:, column])
    )
    if not plain:
        raise ValueError("The layout is not plain.")
    return grid, table


def _with_body(table: Table, grid: Grid, data: bytes, options: ReadOptions) -> Table:
    stream = io.BytesIO(data)
    width = len(table.columns)
    start = sum(len(stream.readline()) for _ in range(table.lines[0] - 1))
    separators = data.count(grid.delimiter.encode(), start)
    lines = data.count(b"\n", start, len(data) - 1) + 1
    limits.require_within(separators + lines, limits.MOST_CELLS, "cells")
    numeric = [
        p for p in range(width) if p != table.date_column and _holds_decimals(table, p, options)
    ]
    with collected_warnings((pd.errors.DtypeWarning,)):
        body = pd.read_csv(stream, sep=grid.delimiter, **_parser_options(table, numeric))
    if body.shape != (lines, width) or separators != lines * (width - 1):
        raise ValueError("Some lines are blank, short or run together.")
    if any(dtype.kind not in "fi" for dtype in body.dtypes[numeric]):
        raise ValueError("Some cells are no numbers.")
    coded = {place: _coded(body[place]) for place in body.columns.drop(numeric)}
    if not all(looks_like_date(cell, options) for cell in coded[table.date_column][1]):
        raise ValueError("Some lines have no date.")
    numbers = iter(body.drop(columns=[*coded]).to_numpy(float).T)
    columns = [_spelled(*coded[p]) if p in coded else next(numbers) for p in range(width)]
    return replace(table, columns=columns, lines=table.lines[0] + np.arange(lines), coded=coded)


def _parser_options(table: Table, numeric: list[int]) -> dict[str, Any]:
    texts = {*range(len(table.columns))} - {*numeric}
    options: dict[str, Any] = {
        "header": None,
        "na_values": dict.fromkeys(numeric, COMMON_MISSING),
        "keep_default_na": False,
        "skipinitialspace": True,
        "encoding": "utf-8-sig",
    }
    # Stated types cost pandas time for each column, and converters for each row.
    if len(table.columns) > _WIDE:
        options["converters"] = dict.fromkeys(texts, str)
    else:
        kinds = {place: _text_type(table.columns[place]) for place in texts}
        options["dtype"] = dict.fromkeys(numeric, float) | kinds
    if _ROUNDS_LONG_NUMBERS and any(
        np.strings.str_len(table.columns[p]).max() > 13 for p in numeric
    ):
        options["float_precision"] = "round_trip"
    return options


def _holds_decimals(table: Table, place: int, options: ReadOptions) -> bool:
    """Whole numbers may be codes, so they stay text unless they are a field or a wide table's."""
    heading = table.headings[-1][place]
    cells = table.columns[place]
    word = vocabulary.key(heading)
    if (
        not word
        or word in vocabulary.TICKERS
        or word == vocabulary.key(options.ticker_column or "")
    ):
        return False
    try:
        values = [float(cell) for cell in cells.tolist() if cell not in COMMON_MISSING]
    except ValueError:
        return False
    wide = len(table.columns) > _WIDE
    return wide or word in vocabulary.FIELDS or any(not value.is_integer() for value in values)


def _text_type(sample: Array) -> Any:
    """Categories are read fastest, but pandas turns them into numbers if it can: 007 into 7."""
    return (
        "category" if any(re.search(r"\w[-/:]\w|[A-Za-z]{2}", cell) for cell in sample) else object
    )


def _coded(cells: pd.Series) -> tuple[Array, Array]:
    codes, found = pd.factorize(cells)
    written = found.tolist()
    if not all(isinstance(cell, str) for cell in written):
        raise ValueError("Some text was taken for numbers or truth values.")
    merged, distinct = pd.factorize(np.array([cell.strip() for cell in written], dtype=object))
    return merged[codes], distinct


def _spelled(codes: Array, distinct: Array) -> Array:
    # Text of a fixed width is far quicker to copy, but each cell takes the room of the longest.
    return np.array(distinct, dtype=str if max(map(len, distinct)) <= 20 else TEXT)[codes]
