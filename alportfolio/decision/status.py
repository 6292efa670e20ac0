"""Which assets are on offer, halted or gone, at any row of a history."""

from typing import NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.panel.history import History
from alportfolio.panel.listings import silence_limit, standing_still

# An asset is offered to the strategy if it has a return in one of this many last rows.
_RECENT = 5


class Eligibility(NamedTuple):
    """What an asset needs in the window to be offered."""

    min_history: int
    # Whether it is kept back until its price has moved, as a fit needs.
    needs_moves: bool = False
    # Whether half of the window's rows will do, where that is less than `min_history`.
    at_most_half: bool = False

    def needed(self, rows: int) -> int:
        return min(self.min_history, (rows + 1) // 2) if self.at_most_half else self.min_history


class Status(NamedTuple):
    """Which assets are what, on one date. Each part is a mask over all the assets."""

    # Without a price at the last close, so that it cannot be traded. One that is no longer
    # `offered` either is called frozen.
    halted: Array
    # Delisted, or worth nothing.
    gone: Array
    offered: Array
    # With enough returns, one of them of late. Fixed weights may still count on these.
    recent: Array

    @classmethod
    def offering(cls, offered: Array) -> "Status":
        """Where no asset is known to be halted."""
        nothing = np.zeros_like(offered)
        return cls(halted=nothing, gone=nothing, offered=offered, recent=offered)


class TradingRecord:
    """When each asset had a price. `moves` are simple returns, with 0 in each gap."""

    def __init__(self, history: History, moves: Array) -> None:
        values = history.returns.to_numpy()
        self.moves = moves
        self._rows_in_a_week = silence_limit(history.periods_per_year)
        self._seen = ~np.isnan(values)
        carried_along, self._ended_still = standing_still(values, self._rows_in_a_week)
        # The cells that have a return, and not one of a price that is only carried along.
        self.priced = self._seen & ~carried_along
        self._first_rows = _first_true(self._seen)
        self._last_rows = len(values) - 1 - _first_true(self._seen[::-1])
        self._last_moves = len(values) - 1 - _first_true(moves[::-1] != 0)
        self._lost_rows = _first_true(moves == -1)

    def status(self, first: int, start: int, eligibility: Eligibility) -> Status:
        """Before row `start`, for a window that begins at row `first`.

        Only whether a silent asset ever trades again comes from later rows. A holder knows a
        delisting from a halt at the time, but a table of returns does not say.
        """
        seen = self._seen
        week_start = max(start - self._rows_in_a_week, 0)
        # A short run of rows without any return is a holiday, not a halt of everything.
        open_rows = np.flatnonzero(seen[week_start:start].any(axis=1))
        close = week_start + open_rows[-1] if len(open_rows) else start - 1
        listed = self._first_rows < start
        silent = listed & ~seen[week_start:start].any(axis=0)
        still = self._ended_still[start - 1]
        gone = (silent & (self._last_rows < start)) | (still & (self._last_moves < start))
        gone |= self._lost_rows < start
        recent = np.asarray(seen[max(start - _RECENT, first) : start].any(axis=0))
        recent &= seen[first:start].sum(axis=0) >= eligibility.needed(start - first)
        offered = recent & ~(gone | silent | still)
        if eligibility.needs_moves:
            offered &= self.moves[first:start].any(axis=0)
        halted = listed & ~self.priced[close] & ~gone
        return Status(halted=halted, gone=gone, offered=offered, recent=recent)


def _first_true(cells: Array) -> Array:
    return np.where(cells.any(axis=0), cells.argmax(axis=0), len(cells))
