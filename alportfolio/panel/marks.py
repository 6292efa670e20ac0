"""The only module that touches pandas' `attrs`. docs/data.md lists the keys.

Inside the package, facts travel in typed values. They become marks only on a table that goes to
the user and may come back. pandas copies marks through most operations, even those that make them
false, so each one that an answer depends on is checked against the table when it is read.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from alportfolio.panel.listings import Listings

Table = TypeVar("Table", pd.DataFrame, pd.Series)


@dataclass(frozen=True)
class ReturnMarks:
    """What was known of a table of returns when it left the package."""

    # How it was read, and what was done to it.
    notes: tuple[str, ...] = ()
    # It came from `to_returns` or `read_returns`, so it is no table of small prices.
    returns: bool = False
    # It was made as log returns. `panel/units.py` checks that its numbers still are.
    log: bool = False
    # As JSON, the dates by asset of the returns that span a gap in the prices.
    spans: str = ""
    # The days between its rows, which tell whether it has been resampled since.
    step: float | None = None
    # The fingerprints of the faulty prices that have been warned of.
    told: tuple[str, ...] = ()
    # It has been searched for faulty prices, and need not be again.
    screened: bool = False
    # For rows drawn at random, which say nothing of who still trades: the original's listings.
    listings: Listings | None = None


_DEFAULTS = vars(ReturnMarks())


def of_returns(table: pd.DataFrame | pd.Series, dates: pd.DatetimeIndex | None) -> ReturnMarks:
    """The marks that still fit. Those about single rows do not outlive a change of frequency."""
    found = ReturnMarks(**{key: table.attrs[key] for key in _DEFAULTS if key in table.attrs})
    if found.step is not None and dates is not None and _is_coarser(dates, found.step):
        return replace(found, spans="", step=None, listings=None)
    return found


def step_of(dates: pd.DatetimeIndex | None) -> float | None:
    """The lower quartile of the days between rows, which dropping some rows hardly changes."""
    if dates is None or len(dates) < 2:
        return None
    steps = np.sort(np.abs(np.diff(dates.to_numpy())))
    return float(steps[len(steps) // 4] / np.timedelta64(1, "D"))


def _is_coarser(dates: pd.DatetimeIndex, step: float) -> bool:
    # A few rows may all lie around a long weekend.
    weekend = 3 if len(dates) < 5 else 0
    return (step_of(dates) or 0) > 1.5 * step + weekend


def with_returns(table: Table, marks: ReturnMarks, *, deep: bool = False) -> Table:
    """A copy with these marks in place of any that it had. The user's own `attrs` stay."""
    own = {key: value for key, value in table.attrs.items() if key not in _DEFAULTS}
    stated = {key: value for key, value in vars(marks).items() if value != _DEFAULTS[key]}
    copy = table.copy(deep=deep)
    copy.attrs = own | {"notes": marks.notes} | stated
    return copy


def screened(table: Table) -> Table:
    """For a table whose faulty prices have been warned of."""
    return labelled(table, screened=True)


def carried(source: pd.DataFrame | pd.Series, table: Table) -> Table:
    """`table` holds the cells of `source` in another form, and gets its marks."""
    return _with_attrs(table, source.attrs) if source.attrs and table is not source else table


def labelled(table: Table, **labels: Any) -> Table:
    """With more keys, such as a result's `alpha`. The given table stays as it is."""
    return _with_attrs(table, labels)


def _with_attrs(table: Table, more: Mapping[Any, Any]) -> Table:
    copy = table.copy(deep=False)
    copy.attrs = {**table.attrs, **more}
    return copy


def label(table: object, key: str, default: Any = None) -> Any:
    """What `labelled` wrote."""
    return getattr(table, "attrs", {}).get(key, default)


class Cash(NamedTuple):
    """Which of some weights is cash, and what it earns per period."""

    name: str
    rate: float


def with_cash(weights: pd.Series, cash: Cash) -> pd.Series:
    return labelled(weights, cash=list(cash))


def cash_in(weights: object) -> Cash | None:
    """None unless these are a portfolio's weights, whose model has a cash asset."""
    marked = label(weights, "cash")
    return Cash(*marked) if marked else None


def with_proceeds(holdings: pd.Series, proceeds: float) -> pd.Series:
    """Holdings that say how much the sale of delisted assets has left to reinvest."""
    return labelled(holdings, proceeds=proceeds, invested=float(holdings.sum()))


def proceeds_in(holdings: Any) -> float:
    """0 once the holdings have been rescaled, as the proceeds are then no part of them."""
    proceeds = label(holdings, "proceeds", 0.0)
    fits = proceeds and math.isclose(holdings.sum(), label(holdings, "invested", 0.0), abs_tol=1e-3)
    return float(proceeds) if fits else 0.0
