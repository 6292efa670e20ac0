"""Membership as a list of spells: an asset, the day that it joined, and the day that it left."""

from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import when
from alportfolio.errors import DataError
from alportfolio.panel.time.dated import Dated, known_dates
from alportfolio.panel.time.dates import as_dates

_WORDS = {
    "asset": ("ticker", "symbol", "asset", "name", "security", "id", "permno", "code"),
    "start": ("start", "from", "added", "joined", "entry", "in", "mbrstartdt"),
    "end": ("end", "to", "thru", "until", "removed", "left", "exit", "out", "mbrenddt"),
}
# Before every date of any returns.
_ALWAYS = pd.Timestamp("1700-01-01")


def spell_columns(headings: Any) -> dict[str, Any]:
    """The heading of each of asset, start and end that is among these."""
    keys = {"".join(filter(str.isalnum, str(h).lower())).replace("date", ""): h for h in headings}
    found = {role: [keys[w] for w in words if w in keys] for role, words in _WORDS.items()}
    return {role: named[0] for role, named in found.items() if named}


def is_spells(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and {"start", "end"} <= spell_columns(table).keys()


def membership_of(spells: pd.DataFrame, what: str) -> Dated:
    """An asset is a member from its start, and no longer on its end. Either may be empty."""
    columns = spell_columns(spells)
    assets = pd.Index(spells[columns["asset"]] if "asset" in columns else spells.index)
    if spells.empty or assets.hasnans or isinstance(assets, pd.RangeIndex):
        raise DataError(f"{what}: each spell needs its asset, in a column headed ticker.")
    starts = _dates(spells[columns["start"]], what).fillna(_ALWAYS)
    ends = _dates(spells[columns["end"]], what)
    if (wrong := np.flatnonzero(ends < starts)).size:
        raise DataError(
            f"{what}: a spell of {assets[wrong[0]]} ends on {when(ends.iloc[wrong[0]])}, before "
            "it starts."
        )
    changes = pd.concat(
        pd.DataFrame({"date": dates.to_numpy(), "asset": assets, "change": change})
        for dates, change in ((starts, 1), (ends, -1))
    )
    counts = changes.groupby(["date", "asset"])["change"].sum().unstack(fill_value=0).cumsum()
    return Dated((counts > 0).astype(float), what, is_lasting=True)


def _dates(cells: pd.Series, what: str) -> pd.Series:
    cells = cells.reset_index(drop=True)
    given = cells[cells.notna() & (cells.astype(str).str.strip() != "")]
    dates = pd.Series(pd.NaT, cells.index, dtype="datetime64[us]")
    if len(given):
        labels = as_dates(pd.Index(given.tolist(), name="date"), what)
        if labels is None:
            raise DataError(f"{what}: {cells.name} must hold dates, such as 2020-01-31.")
        dates[given.index] = known_dates(labels, what)
    return dates
