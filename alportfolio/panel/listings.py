"""Which assets still trade."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from alportfolio._base.labels import when
from alportfolio._base.types import Array
from alportfolio.panel.units import percent_factor, some_rows

# A price has also ended if it stands still for this long, and chance could hardly explain that.
_STILL_WEEKS = 4
_SURPRISE = 1e-6


def silence_limit(periods_per_year: float | None) -> int:
    """The rows without a price after which an asset has stopped: a week's, or five if undated."""
    return 5 if periods_per_year is None else math.ceil(periods_per_year / 52.2)


def total_losses(values: Array) -> Array:
    """The returns of -100%, and every row after one."""
    lost = values == -1
    if not lost.any():
        return lost
    if (values < -1).any() or percent_factor(np.where(lost, 0, values)) > 1:
        return np.zeros_like(lost)
    return np.maximum.accumulate(lost, axis=0)


def standing_still(values: Array, limit: int) -> tuple[Array, Array]:
    """Row by row, from the rows so far: whose price seems carried along, and whose has ended so.

    The first takes a week without a move, and the second several. Both must be out of character.
    """
    moved = np.abs(values) > 0
    zeros = np.cumsum((values == 0) & moved.any(axis=1, keepdims=True), axis=0)
    earlier = np.maximum.accumulate(zeros * moved, axis=0)
    moves = np.cumsum(moved, axis=0)
    run = (zeros - earlier) * (moves > 0)
    chance = ((earlier + 1) / (earlier + moves + 2)) ** run
    carried = (run >= max(limit, 2)) & (chance < 1e-3)
    ended = (run >= _STILL_WEEKS * limit) & (chance < _SURPRISE)
    return carried, ended


def _pairs(by_asset: Mapping[Hashable, Any]) -> list[list[Any]]:
    return [[np.asarray(asset).item(), value] for asset, value in by_asset.items()]


class Idle(NamedTuple):
    """An asset's last move, and the rows since it had a return at all and since it moved."""

    since: str
    silent: int
    still: int
    lost: bool


@dataclass(frozen=True, eq=False)
class Listings:
    """What a model remembers of its table. Rows on which nothing moved do not count."""

    periods_per_year: float | None = None
    last_row: str = ""
    idle: Mapping[Hashable, Idle] = field(default_factory=dict)
    # For an asset that seldom moves, the still rows that would be no surprise.
    patience: Mapping[Hashable, int] = field(default_factory=dict)
    # Whether the table was made as log returns, which compound by adding.
    are_logs: bool = False

    @classmethod
    def of(cls, returns: pd.DataFrame, year: float | None) -> Self:
        """`year` is the rows in a year, if the table has dates."""
        values = returns.to_numpy()
        patience: dict[Hashable, int] = {}
        common = _SURPRISE ** (1 / (_STILL_WEEKS * silence_limit(year)))
        sample = some_rows(values)
        zeros = np.count_nonzero(sample == 0, axis=0)
        restless = zeros <= common / 2 * np.isfinite(sample).sum(axis=0)
        for column in np.flatnonzero(~restless).tolist():
            active = np.trim_zeros(values[~np.isnan(values[:, column]), column])
            share = (np.count_nonzero(active == 0) + 1) / (len(active) + 2)
            patience[returns.columns[column]] = math.ceil(math.log(_SURPRISE) / math.log(share))
        return cls(year, patience=patience).after(returns)

    def after(self, returns: pd.DataFrame) -> Self:
        """With more rows."""
        values = returns.to_numpy()
        idle: dict[Hashable, Idle] = {}
        lost = total_losses(values)[-1]
        # Earlier rows matter only if some asset has not moved of late.
        first = max(len(values) - 10, 0) if (np.abs(values[-10:]) > 0).any(axis=0).all() else 0
        rows = first + np.flatnonzero((np.abs(values[first:]) > 0).any(axis=1))
        quiet = ~(np.abs(values[rows[-1:]]) > 0).any(axis=0)
        for column in np.flatnonzero(quiet | lost).tolist():
            asset = returns.columns[column]
            own = values[rows, column]
            before = self.idle.get(asset, Idle(since=self.last_row, silent=0, still=0, lost=False))
            priced = np.flatnonzero(~np.isnan(own))
            moves = np.flatnonzero(np.abs(own) > 0)
            idle[asset] = Idle(
                since=when(returns.index[rows[moves[-1]]]) if len(moves) else before.since,
                silent=len(rows) - 1 - int(priced[-1])
                if len(priced)
                else before.silent + len(rows),
                still=len(rows) - 1 - int(moves[-1]) if len(moves) else before.still + len(rows),
                lost=bool(lost[column]),
            )
        idle |= {asset: state for asset, state in self.idle.items() if state.lost}
        return replace(self, last_row=when(returns.index[-1]), idle=idle)

    def ended(self) -> dict[Hashable, str]:
        """The assets whose prices have ended, each with the reason."""
        limit = silence_limit(self.periods_per_year)
        reasons = {}
        for asset, (since, silent, still, lost) in self.idle.items():
            if lost:
                reasons[asset] = f"lost everything on {since}"
            elif silent >= limit:
                reasons[asset] = f"no price since {since}"
            elif still >= max(_STILL_WEEKS * limit, self.patience.get(asset, 0)):
                reasons[asset] = f"unchanged since {since}"
        return reasons

    def document(self) -> dict[str, Any]:
        """As JSON, with pairs in place of mappings so that labels keep their type."""
        own = {name: value for name, value in vars(self).items() if name != "are_logs" or value}
        return own | {"idle": _pairs(self.idle), "patience": _pairs(self.patience)}

    @classmethod
    def from_document(cls, record: Mapping[str, Any] | None) -> Self:
        if record is None:
            return cls()
        year = record["periods_per_year"]
        idle = {
            asset: Idle(str(since), int(silent), int(still), bool(lost))
            for asset, (since, silent, still, lost) in record["idle"]
        }
        patience = {asset: int(rows) for asset, rows in record["patience"]}
        return cls(
            periods_per_year=None if year is None else float(year),
            last_row=record["last_row"],
            idle=idle,
            patience=patience,
            are_logs=bool(record.get("are_logs")),
        )
