"""When a walk-forward test rebalances, and what it may see then."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.panel.checks import dates_of

_PERIODS = {"weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
# An asset with no return for this many rows counts as delisted.
_SILENCE = 5


@dataclass(frozen=True, eq=False)
class Schedule:
    returns: pd.DataFrame
    window: int
    expanding: bool
    min_history: int
    starts: tuple[int, ...]

    def spans(self) -> list[tuple[int, int]]:
        """The rows over which each choice of weights is held."""
        return list(pairwise([*self.starts, len(self.returns)]))

    def past(self, start: int, also: Array | bool = False) -> pd.DataFrame:
        """The rows before `start`, of the assets that then trade and have enough history."""
        rows = self.returns.iloc[0 if self.expanding else start - self.window : start]
        seen = rows.notna().to_numpy()
        eligible = seen[-_SILENCE:].any(axis=0) & (seen.sum(axis=0) >= self.min_history)
        return rows.loc[:, eligible | also].copy()


def rebalancing_rows(index: pd.Index, window: int, rebalance: int | str) -> tuple[int, ...]:
    """The first row after the window, then every so many rows or each period's first."""
    if not isinstance(rebalance, str):
        return tuple(range(window, len(index), arguments.whole("rebalance", rebalance)))
    code = _PERIODS.get(rebalance, rebalance.removesuffix("E").removesuffix("S"))
    if code not in _PERIODS.values():
        arguments.choice("rebalance, if not a number of rows,", rebalance, _PERIODS)
    dates = dates_of(index)
    if dates is None:
        raise DataError("Rebalancing by calendar needs dates in the index. Give a number of rows.")
    periods = dates.tz_localize(None).to_period(code)[window:]
    return (window, *(window + 1 + np.flatnonzero(periods[1:] != periods[:-1])).tolist())
