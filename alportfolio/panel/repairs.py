"""Setting faulty prices aside, when the user asks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import as_labels, listing, positions
from alportfolio._base.types import Array, Panel
from alportfolio.panel import marks
from alportfolio.panel.frames import shaped_like
from alportfolio.panel.history import History
from alportfolio.panel.quality import KINDS, Fault, find_faults
from alportfolio.panel.spans import with_spans
from alportfolio.panel.units import log_columns, percent_factor

_MOST_PASSES = 10


def set_aside(
    returns: Panel,
    kinds: str | Iterable[str] = ("spikes", "stale"),
    *,
    assets: Hashable | Iterable[Hashable] | None = None,
) -> pd.DataFrame | pd.Series:
    """The returns with those that come from faulty prices marked as missing.

    ``attrs["notes"]`` says what was set aside. A true move across wrong or stale prices is kept
    for backtests, as a return that spans a gap, and fits leave it out.

    Parameters
    ----------
    kinds
        ``"spikes"`` are wrong prices that are later undone, and changes of unit. ``"stale"`` are
        runs of one price, back-fills among them. ``"splits"`` are jumps by a round factor; a real
        crash can look the same, so check the dates that the warning names first.
    assets
        Only these; by default all.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks").iloc[-100:])["KO"].copy()
    >>> returns.iloc[50:52] = 9.0, -0.9  # one price ten times too high
    >>> int(alp.set_aside(returns).isna().sum())
    1
    """
    wanted = {arguments.choice("Each kind", kind, KINDS) for kind in as_labels(kinds)}
    history = History.of(returns)
    frame = history.returns
    chosen = frame.columns if assets is None else as_labels(assets)
    columns = set(positions(chosen, frame.columns, "assets").tolist())
    values = frame.to_numpy().copy()
    spanning = history.spans.copy()
    names = []
    unit = percent_factor(values)
    # Where wrong prices crowd together, some show only once their neighbours are gone.
    for _ in range(_MOST_PASSES):
        table = pd.DataFrame(values, frame.index, frame.columns)
        faults = [f for f in find_faults(table) if f.kind in wanted and f.column in columns]
        if not faults:
            break
        logs = log_columns(table.to_numpy())
        for fault in faults:
            names.append(frame.columns[fault.column])
            own = values[:, fault.column]
            spans = spanning[:, fault.column]
            _remove(fault, own, spans, None if logs[fault.column] else unit)
    note = f"Set aside {len(names)} fault(s) in the prices"
    note += f" of {listing(dict.fromkeys(names))}." if names else "."
    result = pd.DataFrame(values, frame.index, frame.columns)
    known = replace(history.known, notes=(*history.known.notes, note))
    known = with_spans(known, frame, history.dates, spanning)
    return shaped_like(returns, marks.with_returns(marks.carried(frame, result), known))


def _remove(fault: Fault, own: Array, spanning: Array, unit: float | None) -> None:
    """In place, in one asset's returns. `unit` is 1 or 100, or None for log returns."""
    first, last = fault.rows[[0, -1]]
    if fault.kind == "spikes" and 0 < last - first <= 5:
        moves = own[first : last + 1]
        net = np.nansum(moves) if unit is None else unit * (np.nanprod(1 + moves / unit) - 1)
        moves[:] = np.nan
        own[last] = net
        spanning[last] = True
        return
    own[fault.rows] = np.nan
    if fault.kind == "stale" and not np.isnan(own[:first]).all():
        spanning[last + np.flatnonzero(~np.isnan(own[last:]))[:1]] = True
