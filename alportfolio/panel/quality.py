"""Signs in the returns that prices are not what they should be. Nothing is repaired unasked."""

import math
from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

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
    return [*_Jumps(returns).faults(), *_stale_runs(returns)]


def fault_warnings(
    returns: pd.DataFrame, faults: Collection[Fault], held: Collection[Hashable] = ()
) -> list[str]:
    """One for each kind, naming held assets first and otherwise the worst."""
    messages = []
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
            worst, others = max(by_asset[asset], key=lambda f: f.harm), len(by_asset[asset]) - 1
            names.append(f"{asset} {worst.text}" + f" and {others} more" * bool(others))
        if names:
            rest = listing(order[_MOST_NAMED:])
            messages.append(
                f"{opening}: {'; '.join(names[:_MOST_NAMED])}{f'; also {rest}' * bool(rest)}. "
                f"{advice} set_aside(returns, {kind!r}) (--set-aside {kind})."
            )
    return messages


class _Jumps:
    """Moves far beyond an asset's usual ones at the time: undone again, or by a round factor."""

    def __init__(self, returns: pd.DataFrame) -> None:
        self.index, self.values = returns.index, returns.to_numpy()
        self.factor = percent_factor(self.values)
        sample = returns.iloc[:: len(returns) // 40 + 1]
        self.logs = self.factor == 1 and (log_columns(sample).any() or (self.values < -1).any())

    def faults(self) -> Iterator[Fault]:
        sample = np.abs(some_rows(self.values)) / self.factor
        usual = np.nansum(sample, axis=0) / np.maximum((sample > 0).sum(axis=0), 1)
        least = self.factor * (8 * usual).clip(0.03, 0.1)
        rows, columns = np.divmod(np.flatnonzero(np.abs(self.values) > least), len(least))
        order = np.argsort(columns, kind="stable")
        rows, columns = rows[order], columns[order]
        moves = self._in_logs(self.values[rows, columns])
        # Most large moves are neither undone at once nor very large, and need no closer look.
        undone = (np.diff(columns) == 0) & (np.diff(rows) <= 5) & _cancel(moves[1:], moves[:-1])
        notable = np.abs(moves) > _JUMP
        notable[1:] |= undone
        notable[:-1] |= undone
        notable &= np.isfinite(moves)
        for column in np.unique(columns[notable]).tolist():
            chosen = notable & (columns == column)
            yield from self._in_column(
                column, list(zip(rows[chosen].tolist(), moves[chosen].tolist(), strict=True))
            )

    def _in_logs(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return values if self.logs else np.log1p(values / self.factor)

    def _usual(self, values: Array) -> float:
        """The median size of these moves."""
        sizes = np.abs(self._in_logs(values))
        sizes = np.sort(sizes[sizes > 0])
        return float(sizes[len(sizes) // 2]) if len(sizes) >= 5 else 0.0

    def _in_column(self, column: int, jumps: list[tuple[int, float]]) -> Iterator[Fault]:
        own = self.values[:, column]

        def scale(row: int) -> float:
            """The asset's usual move around then, or the market's on the day if that is larger."""
            nearby = self._usual(own[max(row - 15, 0) : row + 16]) or 0.02
            return max(nearby, self._usual(self.values[row]))

        jumps = [(row, move) for row, move in jumps if abs(move) > 8 * scale(row)]
        while jumps:
            (row, move), *jumps = jumps
            size, date, factor = (
                scale(row),
                when(self.index[row]),
                f"x{math.exp(min(move, 99)):.3g}",
            )
            before, after = (
                self._usual(own[max(row + a, 0) : row + b]) for a, b in ((-30, 0), (1, 6))
            )
            for end, back in jumps[:3]:
                brief = end - row <= 5 and abs(move) > 15 * size
                lasting = abs(move) > 0.6 and _is_round(move, size) and _is_round(back, size)
                if _cancel(move, back) and (brief or (lasting and end - row <= 260)):
                    jumps.remove((end, back))
                    text = f"on {date} ({factor}, undone on {when(self.index[end])})"
                    yield Fault("spikes", column, np.array([row, end]), move**2 + back**2, text)
                    break
            else:
                if abs(move) > math.log(70):
                    text = f"on {date} ({factor}, as if its unit changed)"
                    yield Fault("spikes", column, np.array([row]), move**2, text)
                elif abs(move) > 2 or _is_round(move, size, calm=after < 2 * (before or size)):
                    yield Fault("splits", column, np.array([row]), move**2, f"on {date} ({factor})")


def _cancel(first: Array | float, second: Array | float) -> Array:
    with np.errstate(invalid="ignore"):
        return np.abs(first + second) < 0.15 * np.abs(first - second) / 2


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
    still = values == 0
    triples = still[:-2] & still[1:-1] & still[2:]
    suspects = np.flatnonzero(triples.any(axis=0))
    if not len(suspects):
        return
    # Where there are several assets, a row on which none moves is a holiday.
    trading = (~still & ~np.isnan(values)).any(axis=1) | (np.count_nonzero(still, axis=1) < 2)
    for column in suspects.tolist():
        rows = np.flatnonzero(trading & ~np.isnan(values[:, column]))
        zeros = still[rows, column]
        edges = np.flatnonzero(np.diff(zeros, prepend=False, append=False))
        starts, lengths = edges[::2], edges[1::2] - edges[::2]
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
            yield Fault("stale", column, rows[start : start + length], length, text)
