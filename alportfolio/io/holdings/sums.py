"""Rows of a table of holdings that only repeat others: totals, and a position beside its lots."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from alportfolio._base.types import Array
from alportfolio.io.files.numbers import is_missing
from alportfolio.io.holdings.positions import Positions, places_of, role


def _same(sums: Array, own: Array) -> Array:
    return (np.abs(sums - own) <= 0.005 * np.abs(own)) & (own != 0)


class Totals:
    """Tells whether a row sums the positions above it."""

    def __init__(self, numbers: pd.DataFrame, tickers: Array, counts: Iterable[int]) -> None:
        """`tickers` marks the rows of sure positions, and `counts` are columns of shares."""
        self.values = numbers.to_numpy()
        self.tickers = tickers
        self.counts = numbers.columns.isin(counts)
        # The sums of the first so many positions.
        self.running = [np.zeros(numbers.shape[1])]
        self.subtotal = 0
        self.title = 0

    def add(self, row: int) -> None:
        self.running.append(self.running[-1] + np.nan_to_num(self.values[row]))

    def restart(self) -> None:
        self.title = len(self.running) - 1

    def is_whole(self, row: int) -> bool:
        """Whether it is 1 or 100, as is the sum above it."""
        own = self.values[row]
        return bool((_same(self.running[-1], own) & np.isin(own, (1, 100))).any())

    def opens(self, row: int) -> bool:
        """Whether it is the sum of the first few positions after it."""
        own = self.values[row]
        later = self.values[row + 1 :][self.tickers[row + 1 :]]
        given = np.isfinite(own)
        sums = np.nancumsum(later[:, given], axis=0)
        apart = np.abs(sums - own[given])
        size = np.abs(own[given])
        return bool(((apart <= 0.005 * size).all(axis=1) & (apart < 1e-4 * size).any(axis=1)).any())

    def closes(self, row: int, anywhere: bool, doubted: bool) -> bool:
        """Whether it sums all, a section or, with `anywhere`, any run of the last lines.

        Round lots often add up by chance, so a `doubted` one must sum money on two lines.
        """
        last = len(self.running) - 1
        starts = range(last) if anywhere else (0, self.subtotal, self.title)
        earlier = [self.running[start] for start in starts if last - start > doubted]
        own = self.values[row]
        matches = _same(self.running[-1] - np.reshape(earlier, (-1, len(own))), own)
        # One match among many numbers is chance, as when two positions have the same count.
        found = 2 * matches.sum(axis=1) >= np.isfinite(own).sum()
        found &= (matches & ~(self.counts & doubted)).any(axis=1)
        if found.any():
            self.subtotal = last
        return bool(found.any())


def repeats(table: Positions, numbers: pd.DataFrame, names: pd.Series) -> set[int]:
    """Where a position stands both whole and in lots, the rows of one of the two.

    `names` is by row, and empty for a line without a ticker.
    """
    amounts = [p for p in places_of(numbers) if role(table.headings[p]) != "price"]
    # Weights are too coarsely rounded, if there is anything else.
    sizes = numbers[
        [p for p in amounts if role(table.headings[p]) != "weight"] or amounts
    ].to_numpy()
    return {*_summaries(table, sizes, names[names != ""]), *_nameless_lots(sizes, names)}


def _summaries(table: Positions, sizes: Array, names: pd.Series) -> list[int]:
    """Ends of a ticker's run of lines that sum the rest, and lack a detail or always do so."""
    starts = (names != names.shift()) | (names.index.to_series().diff() > 1)
    runs = starts.cumsum()
    repeated = runs[runs.duplicated(keep=False)]
    sure = []
    likely = []
    for _, lines in repeated.groupby(repeated):
        for row in lines.index[[0, -1]]:
            others = lines.index.drop(row)
            if np.allclose(sizes[others].sum(axis=0), sizes[row], 0.005, 0):
                empty = np.vectorize(_says_nothing)(table.cells[[row, *others]].astype(object))
                if (empty[0] & ~empty[1:].any(axis=0)).any():
                    sure.append(row)
                    break
                if len(others) > 1:
                    likely.append(row)
                    break
    return sure + likely if 1 < len(sure + likely) == repeated.nunique() else sure


def _says_nothing(cell: str) -> bool:
    return is_missing(cell) or cell.lower() in ("multiple", "various")


def _nameless_lots(sizes: Array, names: pd.Series) -> Iterator[int]:
    for _, run in names.groupby((names != "").cumsum()):
        if run.iloc[0] and len(run) > 1:
            sums = np.cumsum(sizes[run.index[1:]], axis=0)
            whole = np.isclose(sums, sizes[run.index[0]], 1e-4, 0).all(axis=1)
            if whole.any():
                yield from run.index[1 : whole.argmax() + 2]
