"""A rectangle of text cells, which is what every format is read into."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import limits

TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class Grid:
    """Stripped cells, padded with empty ones; `lengths` holds each row's own length."""

    cells: Array
    lengths: Array
    sheet: str = ""
    delimiter: str = ""
    # Whether serial dates count from 1904, as in old workbooks from a Mac.
    from_1904: bool = False


def rectangle(rows: Iterable[list[str]]) -> tuple[Array, Array]:
    blocks: list[Array] = []
    lengths: list[int] = []
    rows = iter(rows)
    width = 1
    while block := list(islice(rows, max(200_000 // width, 1) if blocks else 1)):
        lengths += map(len, block)
        width = max(width, *map(len, block))
        limits.require_within(width, limits.MOST_COLUMNS, "columns")
        limits.require_within(width * len(lengths), limits.MOST_CELLS, "cells")
        blocks.append(np.array([row + [""] * (width - len(row)) for row in block], dtype=TEXT))
        if len(lengths) == 1:
            limits.require_within(len(set(block[0])) - 50, limits.MOST_ASSETS, "assets")
    cells = np.empty((len(lengths), width), dtype=TEXT)
    first = 0
    while blocks:
        part = np.strings.strip(blocks.pop(0))
        cells[first : first + len(part), : part.shape[1]] = part
        first += len(part)
    return cells, np.array(lengths, dtype=int)


def require_no_longer(grid: Grid, rows: Array, width: int) -> None:
    """A separator inside a cell that is not quoted moves the rest of its row."""
    longer = rows[(grid.cells[rows, width:] != "").any(axis=1)]
    if len(longer):
        raise DataError(
            f"Line {longer[0] + 1} has more cells than the heading's {width}. A number or a name "
            "with a comma in it must be quoted."
        )
