"""A Parquet file as a table."""

import numpy as np
import pandas as pd

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import limits
from alportfolio.io.files.grids import TEXT
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.sources import Source
from alportfolio.io.prices.date_columns import date_column
from alportfolio.io.prices.tables import Table, no_dates_error
from alportfolio.panel.time.spelling import looks_like_date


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
        return np.where(part.notna(), part.astype(str).to_numpy(object), "").astype(TEXT)

    found = date_column(
        np.vstack([np.array(headings, dtype=TEXT), text(frame.iloc[:: len(frame) // 100 + 1])]),
        options,
    )
    if found is None:
        raise no_dates_error()
    date_place, counted = found
    columns = [
        values.to_numpy(float, na_value=np.nan)
        if values.dtype.kind == "f" and place != date_place
        else text(values)
        for place, (_, values) in enumerate(frame.items())
    ]
    for line, cell in enumerate(columns[date_place].tolist(), 1):
        if not (cell.isdigit() if counted else looks_like_date(cell, options)):
            raise DataError(f"Row {line} has {cell[:40]!r} where a date belongs.")
    return Table(
        title="",
        headings=headings[-2:],
        columns=columns,
        lines=np.arange(1, len(frame) + 1),
        date_column=date_place,
        counted=counted,
    )
