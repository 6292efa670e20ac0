"""Today's weights through a past period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import Printable
from alportfolio._base.labels import listing, positions, when
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.panel.history import History
from alportfolio.panel.listings import Listings
from alportfolio.panel.measures.performance import Record
from alportfolio.panel.units import require_fractional_returns


@dataclass(frozen=True, repr=False, eq=False)
class Replay(Record, Printable):
    """What constant weights would have done, before costs. `returns` has each period's."""

    returns: pd.Series
    # Each holding's weight times its return.
    _parts: pd.DataFrame

    def contributions(self) -> pd.Series:
        """Each holding's part of the compounded return. They sum to it."""
        return (self.wealth().shift(fill_value=1) @ self._parts).rename("contribution")

    def summary(self) -> pd.Series:
        """The compounded return, the deepest fall from a peak, and the worst single period."""
        figures = self.wealth().iloc[-1] - 1, self.drawdown().max(), self.returns.min()
        return pd.Series(figures, ["total_return", "max_drawdown", "worst_period"], name="replay")

    def worst(self, periods: int, count: int = 5) -> pd.DataFrame:
        """The worst runs of so many `periods` that do not overlap, the worst first.

        Each has its `first` and `last` row, its compounded `return`, and the `worst_asset`, which
        is the holding that cost the most.
        """
        periods = arguments.whole("periods", periods, 1, len(self.returns))
        runs = np.lib.stride_tricks.sliding_window_view(1 + self.returns.to_numpy(), periods)
        totals = runs.prod(axis=1) - 1
        dates = self.returns.index
        rows = list[tuple[object, ...]]()
        while len(rows) < arguments.whole("count", count) and np.isfinite(totals).any():
            first = int(totals.argmin())
            span = slice(first, first + periods)
            culprit = (
                Replay(self.returns.iloc[span], self._parts.iloc[span]).contributions().idxmin()
            )
            rows.append((dates[first], dates[span][-1], totals[first], culprit))
            totals[max(first - periods + 1, 0) : first + periods] = np.inf
        ranks = pd.RangeIndex(1, len(rows) + 1, name="rank")
        return pd.DataFrame(rows, ranks, ["first", "last", "return", "worst_asset"])

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        first, last = map(when, self.returns.index[[0, -1]])
        return [
            (f"Constant weights from {first} to {last}", self.summary().to_frame()),
            ("By holding", self.contributions().sort_values().to_frame()),
        ]


def replay_of(
    history: History, weights: pd.Series, interest: pd.Series, log: bool | None = None
) -> Replay:
    """`interest` is what any cash adds to each period's return."""
    held = weights[weights != 0]
    columns = positions(held.index, history.assets, "The returns lack an asset that is held")
    history = history.columns(columns)
    table = history.simple_returns(log)
    require_fractional_returns(table, "a replay")
    if table.isna().any(axis=None):
        table = _once_all_trade(table, history.periods_per_year)
    spanning = history.spans[-len(table) :]
    if (reopens := spanning[table.notna().to_numpy().argmax(axis=0), range(len(held))]).any():
        warn(
            f"The first return of {listing(held.index[reopens])} ends a gap in its prices, so the "
            "replay includes a move from before its start."
        )
    parts = table.fillna(0) * held.to_numpy()
    for name, earned in interest.items():
        parts[name] = earned
    total = parts.sum(axis=1).rename("return")
    if (total < -1).any():
        raise DataError(f"These weights lose more than everything on {when(total.idxmin())}.")
    return Replay(total, parts)


def _once_all_trade(table: pd.DataFrame, year: float | None) -> pd.DataFrame:
    if (absent := table.count() == 0).any():
        raise DataError(
            f"{listing(table.columns[absent])} has no return from {when(table.index[0])} to "
            f"{when(table.index[-1])}. It was not listed yet, or its prices had stopped. Give "
            "it a proxy's returns, or leave it out."
        )
    starts = table.notna().to_numpy().argmax(axis=0)
    # A holiday on the first row is no late listing.
    first = starts.max() if starts.max() > 3 else 0
    if first:
        warn(
            f"The replay starts on {when(table.index[first])}, with the first return of "
            f"{table.columns[starts.argmax()]}, and leaves out the {first} rows before."
        )
    if ended := Listings.of(table, year).ended():
        warn(f"In the replay, {listing(ended)} earns nothing once its prices stop.")
    return table.iloc[first:]
