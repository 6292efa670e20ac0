"""Signs in the returns that prices are not what they should be. Nothing is repaired unasked."""

import math
import zlib
from collections.abc import Collection, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.findings import FaultyPrices
from alportfolio._base.labels import listing, when
from alportfolio._base.types import Array
from alportfolio.panel.units import log_columns, percent_factor, some_rows

# By kind: how its warning opens, and how it leads up to the remedy.
KINDS = {
    "spikes": ("Wrong prices, which distort every asset's risk", "Correct them, or use"),
    "splits": ("Possible unadjusted split", "If it was no real crash, use"),
    "stale": ("Stale prices, which understate risk", "To count them as missing, use"),
}
_MOST_NAMED = 3
_STALE_ZEROS = 6
_BRIEF = 5
# So many rows, each within this share of a usual move from the last, are made up.
_FILLED_ROWS = 10
_FLAT = 0.03
# A move of fewer usual ones than this is never a fault.
_LEAST_SURPRISE = 4
# The harm of a price that is wrong by two thirds. It spoils the whole fit, held or not.
_GROSS = 0.5
# A jump by a factor of 1.45 or more, in logs.
_JUMP = 0.37
_SPLITS = np.log([*range(2, 11), 12, 15, 20, 25, 30, 40, 50])


class Fault(NamedTuple):
    """`rows` hold the false returns. `harm` ranks faults of one kind."""

    kind: str
    column: int
    rows: Array
    harm: float
    text: str


def find_faults(returns: pd.DataFrame) -> list[Fault]:
    return [*_Jumps(returns).faults(), *_stale_runs(returns), *_filled_ends(returns)]


def fault_warnings(
    returns: pd.DataFrame, faults: Collection[Fault], held: Collection[Hashable] = ()
) -> list[FaultyPrices]:
    """One for each kind, naming held assets first and otherwise the worst."""
    found = []
    for kind, (opening, advice) in KINDS.items():
        by_asset: dict[Hashable, list[Fault]] = {}
        for fault in faults:
            if fault.kind == kind:
                by_asset.setdefault(returns.columns[fault.column], []).append(fault)
        harm = {asset: sum(fault.harm for fault in own) for asset, own in by_asset.items()}
        slight = {asset for asset in harm if kind == "spikes" and harm[asset] < _GROSS}
        order = sorted(harm, key=lambda asset: (asset in slight, asset not in held, -harm[asset]))
        names = []
        for asset in order:
            worst = max(by_asset[asset], key=lambda f: f.harm)
            others = len(by_asset[asset]) - 1
            more = f" and {others} more" if others else ""
            names.append(f"{asset} {worst.text}{more}")
        if names:
            rest = listing(order[_MOST_NAMED:])
            also = f"; also {rest}" if rest else ""
            message = (
                f"{opening}: {'; '.join(names[:_MOST_NAMED])}{also}. "
                f"{advice} set_aside(returns, {kind!r}) (--set-aside {kind})."
            )
            found.append(FaultyPrices(message, fingerprint=_fingerprint(returns, kind, faults)))
    return found


def _fingerprint(returns: pd.DataFrame, kind: str, faults: Collection[Fault]) -> str:
    cells = sorted(
        (str(returns.columns[fault.column]), when(returns.index[fault.rows[0]]), len(fault.rows))
        for fault in faults
        if fault.kind == kind
    )
    return f"{kind} {zlib.crc32(repr(cells).encode()):08x}"


class _Jump(NamedTuple):
    """A move in logs, and the size of the asset's usual ones at the time."""

    row: int
    move: float
    usual: float


class _Jumps:
    """Moves far beyond an asset's usual ones at the time: undone again, or by a round factor."""

    def __init__(self, returns: pd.DataFrame) -> None:
        self.index = returns.index
        self.values = returns.to_numpy()
        self.factor = percent_factor(self.values)
        sample = self.values[:: len(returns) // 40 + 1, :20]
        self.logs = self.factor == 1 and bool(log_columns(sample).any())

    def faults(self) -> Iterator[Fault]:
        sample = np.abs(some_rows(self.values)) / self.factor
        typical = np.nansum(sample, axis=0) / np.maximum((sample > 0).sum(axis=0), 1)
        least = self.factor * (8 * typical).clip(0.03, 0.1)
        large = self.values > least
        large |= self.values < -least
        columns, rows = np.divmod(np.flatnonzero(large.T), len(large))
        # No simple return is below -100%.
        self.logs |= self.factor == 1 and bool((self.values[rows, columns] < -1).any())
        moves = self._in_logs(self.values[rows, columns])
        # Most large moves are neither undone at once nor very large, and need no closer look.
        with np.errstate(invalid="ignore"):
            undone = _cancel(moves[1:], moves[:-1])
        undone &= (np.diff(columns) == 0) & (np.diff(rows) <= _BRIEF)
        notable = np.abs(moves) > _JUMP
        notable[:-1] |= undone
        if not notable.any():
            return
        notable[notable] = np.abs(moves[notable]) > 8 * self._nearby(
            rows[notable], columns[notable]
        )
        suspect = np.isin(columns, columns[notable]) & np.isfinite(moves)
        rows = rows[suspect]
        columns = columns[suspect]
        moves = moves[suspect]
        usual = self._nearby(rows, columns)
        wild = np.abs(moves) > _LEAST_SURPRISE * usual
        rows = rows[wild]
        columns = columns[wild]
        moves = moves[wild]
        usual = usual[wild]
        # On a day when the whole market moves, so may an asset; but no market moves by 25%.
        days, day_of = np.unique(rows, return_inverse=True)
        market = self._median(self.values[days])[day_of]
        usual = np.maximum(usual, market * (market < 0.25))
        for column in np.unique(columns).tolist():
            own = columns == column
            jumps = list(map(_Jump, rows[own].tolist(), moves[own].tolist(), usual[own].tolist()))
            found = list(self._in_column(column, jumps, proven=False))
            if sum(fault.harm for fault in found if fault.kind == "spikes") >= _GROSS:
                found = list(self._in_column(column, jumps, proven=True))
            yield from found

    def _in_logs(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return values if self.logs else np.log1p(values / self.factor)

    def _median(self, table: Array) -> Array:
        """The median size of the moves in each row, or 0 where there are under five."""
        sizes = np.sort(np.where(table == 0, np.nan, np.abs(self._in_logs(table))), axis=1)
        counts = (sizes > 0).sum(axis=1)
        return np.where(counts >= 5, sizes[np.arange(len(sizes)), counts // 2], 0)

    def _nearby(self, rows: Array, columns: Array, first: int = -15, last: int = 15) -> Array:
        """The usual move around each cell; 2% where too few rows surround it."""
        around = rows[:, None] + np.arange(first, last + 1)
        inside = (around >= 0) & (around < len(self.values))
        usual = self._median(np.where(inside, self.values[around * inside, columns[:, None]], 0))
        return np.where(usual > 0, usual, 0.02)

    def _in_column(self, column: int, jumps: list[_Jump], *, proven: bool) -> Iterator[Fault]:
        """Where an asset's prices are `proven` to go wrong, less evidence of a spike will do."""
        least = _LEAST_SURPRISE if proven else 8
        jumps = [jump for jump in jumps if abs(jump.move) > least * jump.usual]
        while jumps:
            jump, *jumps = jumps
            row, move, usual = jump
            back = next((later for later in jumps[:3] if _undoes(jump, later, proven)), None)
            # A wild gain is far commoner than a reverse split.
            if back is None and abs(move) <= max(_JUMP, (8 if move < 0 else 20) * usual):
                continue
            text = f"on {when(self.index[row])} (x{math.exp(min(move, 99)):.3g}"
            if back is not None:
                jumps.remove(back)
                text += f", undone on {when(self.index[back.row])})"
                yield Fault(
                    "spikes",
                    column,
                    rows=np.array([row, back.row]),
                    harm=move**2 + back.move**2,
                    text=text,
                )
            elif abs(move) > math.log(70):
                text += ", as if its unit changed)"
                yield Fault("spikes", column, rows=np.array([row]), harm=move**2, text=text)
            elif abs(move) > 2 or self._is_split(jump, column):
                yield Fault("splits", column, rows=np.array([row]), harm=move**2, text=text + ")")

    def _is_split(self, jump: _Jump, column: int) -> bool:
        if not _is_round(jump.move, jump.usual):
            return False
        cell = np.array([jump.row]), np.array([column])
        calm = self._nearby(*cell, 1, 5)[0] < 2 * self._nearby(*cell, -30, -1)[0]
        return _is_round(jump.move, jump.usual, calm=bool(calm))


def _undoes(jump: _Jump, later: _Jump, proven: bool) -> bool:
    """A brief spike of any size, or a year at most at a round multiple of the true price."""
    if later.row - jump.row <= _BRIEF and (proven or abs(jump.move) > 15 * jump.usual):
        return bool(_cancel(jump.move, later.move, 0.4 if proven else 0.15))
    both_round = _is_round(jump.move, jump.usual) and _is_round(later.move, later.usual)
    return both_round and later.row - jump.row <= 260 and bool(_cancel(jump.move, later.move))


def _cancel(first: Any, second: Any, within: float = 0.15) -> Any:
    return abs(first + second) < within * abs(first - second) / 2


def _is_round(move: float, usual: float, *, calm: bool = True) -> bool:
    """Whether it is a usual split or a power of ten, give or take an ordinary day's move.

    A real crash is followed by more large moves, so without `calm` days after, it must be nearer.
    """
    if abs(move) < 0.6:  # Three for two, which is never done in reverse.
        return calm and abs(move + math.log(1.5)) < min(4 * usual, 0.02)
    by_ten = abs(math.remainder(move, math.log(10))) if abs(move) > 2 else math.inf
    miss = min(np.abs(abs(move) - _SPLITS).min(), by_ten)
    return bool(miss < min(4 * usual, 0.06 if calm or abs(move) > 1.3 else 0.02))


def _stale_runs(returns: pd.DataFrame) -> Iterator[Fault]:
    """Runs of one price that the asset's own share of still days cannot explain."""
    values = returns.to_numpy()
    # Any run that is long enough covers three of every second row.
    every_second = values[::2] == 0
    triples = every_second[:-2] & every_second[1:-1] & every_second[2:]
    suspects = np.flatnonzero(triples.any(axis=0))
    for column in suspects.tolist():
        own = values[:, column]
        used = ~np.isnan(own)
        still = np.flatnonzero(own == 0)
        # Where there are several assets, a row on which none moves is a holiday.
        others = np.abs(values[still])
        used[still] = (others > 0).any(axis=1) | ((others == 0).sum(axis=1) < 2)
        rows = np.flatnonzero(used)
        zeros = own[rows] == 0
        edges = np.flatnonzero(np.diff(zeros, prepend=False, append=False))
        starts = edges[::2]
        lengths = edges[1::2] - edges[::2]
        if zeros.all() or lengths.max(initial=0) < _STALE_ZEROS:
            continue
        for start, length in zip(starts.tolist(), lengths.tolist(), strict=True):
            if length < _STALE_ZEROS:
                continue
            around = np.r_[zeros[max(start - 60, 0) : start], zeros[start + length :][:60]]
            if len(rows) * ((around.sum() + 1) / (len(around) + 2)) ** length > 0.1:
                continue
            first = rows[start - 1] if start else rows[0]
            text = f"for {length + 1} rows from {when(returns.index[first])}"
            text += "" if start else " (as if filled back before its listing)"
            yield Fault("stale", column, rows=rows[start : start + length], harm=length, text=text)


def _filled_ends(returns: pd.DataFrame) -> Iterator[Fault]:
    """Nearly one return, other than zero, up to the last row or from the first.

    Filling the gaps with a mean leaves that, and so does taking a bill rate from filled zeros.
    """
    values = returns.to_numpy()
    order = np.arange(len(returns))
    if len(values) < 4 * _FILLED_ROWS:
        return
    sample = np.abs(some_rows(values))
    largest = np.fmax.reduce(sample, axis=0)
    for rows in (order[::-1], order):
        edge = values[rows[:_FILLED_ROWS]]
        for column in np.flatnonzero((np.ptp(edge, axis=0) < _FLAT * largest) & edge.all(axis=0)):
            own = values[rows, column]
            steps = np.abs(np.diff(own))
            tolerance = max(5 * steps[: _FILLED_ROWS - 1].max(), 1e-3 * largest[column])
            length = int((~(steps <= tolerance)).argmax()) + 1
            rest = own[length:][~np.isnan(own[length:])]
            # A cash-like asset is flat by nature, and seldom loses.
            risky = length >= _FILLED_ROWS and len(rest) >= 20 and (rest < 0).mean() > 0.25
            if risky and np.ptp(edge[:, column]) < _FLAT * np.median(np.abs(rest)):
                filled = np.sort(rows[:length])
                text = (
                    f"has nearly one return for {length} rows from {when(returns.index[filled[0]])}"
                )
                yield Fault("stale", int(column), rows=filled, harm=length, text=text)
