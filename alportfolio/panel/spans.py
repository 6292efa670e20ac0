"""Returns that span a gap in the prices. They compound, but are not one period's."""

import json
from functools import lru_cache

import numpy as np
import pandas as pd

from alportfolio._base.labels import when
from alportfolio._base.types import Array
from alportfolio.panel.time.calendar import holes
from alportfolio.panel.time.dates import dates_of


def describe_spans(frame: pd.DataFrame, spanning: Array) -> str:
    """The cells by asset and date, for ``attrs["spans"]``. pandas copies text at no cost."""
    keys = _keys(frame.index)
    return json.dumps({str(a): keys[spanning[:, c]].tolist() for c, a in enumerate(frame.columns)})


def _keys(index: pd.Index) -> Array:
    dates = dates_of(index)
    return np.asarray(index.astype(str) if dates is None else dates.as_unit("s").asi8)


@lru_cache(maxsize=4)
def _parsed(text: str) -> dict[str, list[int | str]]:
    return dict(json.loads(text))


def marked_spans(frame: pd.DataFrame) -> Array:
    """The cells that `to_returns` found to span a gap."""
    spanning = np.zeros(frame.shape, dtype=bool)
    marks = _parsed(frame.attrs.get("spans", "{}"))
    if marks:
        keys = pd.Index(_keys(frame.index))
        own = [marks.get(str(asset)) for asset in frame.columns]
        for column, marked in enumerate(own):
            if marked:
                spanning[:, column] = keys.isin(marked)
        # A renamed asset's own gaps say which of the marks are its.
        if renamed := [column for column, marked in enumerate(own) if marked is None]:
            rows = keys.isin([key for marked in marks.values() for key in marked])
            spanning[:, renamed] = rows[:, None] & after_gaps(frame.iloc[:, renamed])
    return spanning


def after_gaps(table: pd.DataFrame) -> Array:
    """The values that follow a missing one, or a hole in the calendar."""
    seen = table.notna().to_numpy()
    dates = dates_of(table.index)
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
