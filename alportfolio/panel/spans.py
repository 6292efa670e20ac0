"""Returns that span a gap in the prices. They compound, but are not one period's."""

import json
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from alportfolio._base.labels import when
from alportfolio._base.types import Array
from alportfolio.panel.marks import ReturnMarks, step_of
from alportfolio.panel.time.calendar import holes


def with_spans(
    known: ReturnMarks, frame: pd.DataFrame, dates: pd.DatetimeIndex | None, spanning: Array
) -> ReturnMarks:
    """The marks with these cells, by asset and date. They are text, which pandas copies quickly."""
    if not spanning.any():
        return known
    keys = _keys(frame.index, dates)
    cells = {str(asset): keys[spanning[:, c]].tolist() for c, asset in enumerate(frame.columns)}
    return replace(known, spans=json.dumps(cells), step=step_of(dates))


def _keys(index: pd.Index, dates: pd.DatetimeIndex | None) -> Array:
    if dates is None:
        return np.asarray(index.astype(str))
    return dates.to_numpy().astype("datetime64[s]").astype(np.int64)


@lru_cache(maxsize=4)
def _parsed(text: str) -> dict[str, list[int | str]]:
    return dict(json.loads(text))


def marked_spans(frame: pd.DataFrame, dates: pd.DatetimeIndex | None, text: str) -> Array:
    """The cells of the frame that `with_spans` described."""
    spanning = np.zeros(frame.shape, dtype=bool)
    if not text:
        return spanning
    cells = _parsed(text)
    keys = pd.Index(_keys(frame.index, dates))
    own = [cells.get(str(asset)) for asset in frame.columns]
    for column, marked in enumerate(own):
        if marked:
            spanning[:, column] = keys.isin(marked)
    # A renamed asset's own gaps say which of the marks are its.
    if renamed := [column for column, marked in enumerate(own) if marked is None]:
        rows = keys.isin([key for marked in cells.values() for key in marked])
        spanning[:, renamed] = rows[:, None] & after_gaps(frame.iloc[:, renamed], dates)
    if dates is None and frame.index.dtype.kind == "i":
        # Rows may have been numbered afresh, so a mark must still follow a gap.
        skipped = np.diff(frame.index.to_numpy()) != 1
        spanning[1:] &= frame.isna().to_numpy()[:-1] | skipped[:, None]
    return spanning


def after_gaps(table: pd.DataFrame, dates: pd.DatetimeIndex | None) -> Array:
    """The values that follow a missing one, or a hole in the calendar."""
    seen = table.notna().to_numpy()
    skipped = ~seen[:-1] if dates is None else ~seen[:-1] | holes(dates)[:, None]
    found = np.zeros_like(seen)
    found[1:] = skipped & seen[1:] & np.maximum.accumulate(seen)[:-1]
    return found


def likely_spans(frame: pd.DataFrame, known: Array) -> tuple[Array, list[str]]:
    """In returns from elsewhere: a wild one that ends a rare gap of five rows or more."""
    values = frame.to_numpy()
    found = np.zeros_like(known)
    named = []
    for column in np.flatnonzero(np.isnan(values.sum(axis=0))).tolist():
        rows = np.flatnonzero(~np.isnan(values[:, column]))
        reopenings = rows[1:][np.diff(rows) > 5]
        if 0 < len(reopenings) <= 3 and len(rows) > 30:
            usual = np.delete(values[:, column], reopenings)
            wild = np.abs(values[reopenings, column] - np.nanmean(usual)) > 4 * np.nanstd(usual)
            for row in reopenings[wild & ~known[reopenings, column]]:
                found[row, column] = True
                named.append(f"{frame.columns[column]} on {when(frame.index[row])}")
    return found, named
