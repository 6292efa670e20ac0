"""Each day's law of a strategy's holdings, and its correction by the strategy's own record."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.notices import collected_warnings
from alportfolio.backtest.schedule import Schedule
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import rescaled
from alportfolio.models.interface import laws_ahead

Fit = Callable[[pd.DataFrame], Any]
# The correction follows squared outcomes over forecast variances, with this half-life in rows.
_HALF_LIFE = 21
_LARGEST_SURPRISE = 25


class DayAhead(NamedTuple):
    """The row that a law is for, and what the risky holdings then returned; NaN after the last."""

    row: int
    law: Law
    realized: float
    # False if much of the holdings had no price, so that the outcome says little of the law.
    telling: bool


def forecast_span(
    schedule: Schedule, fit: Fit, span: tuple[int, pd.DataFrame, Any]
) -> list[DayAhead]:
    """From one fit, for the holdings of each row until the next rebalancing.

    The `span` is its first row, those holdings, and any model that the strategy fitted there.
    """
    start, held, model = span
    status = schedule.status(start)
    owned = held.any().to_numpy()
    # A holding that has been frozen for most of the window leaves too little to fit.
    first = schedule.first(start)
    counts = schedule.record.priced[first:start].sum(axis=0)
    unknown = (status.halted | status.gone) & (counts < schedule.eligibility.needed(start - first))
    history = schedule.history.columns(status.offered | (owned & ~unknown))
    past = history.rows(slice(first, start)).table()
    known = held[past.columns].any(axis=1).to_numpy()
    if not known.any():
        return []
    if model is None or not model.assets.equals(past.columns):
        with collected_warnings():  # They repeat those of the strategy's own fits.
            model = fit(past)
    later = schedule.returns.iloc[start : start + len(held)]
    realized = np.full(len(held), np.nan)
    realized[: len(later)] = (later.fillna(0).to_numpy() * held.to_numpy()[: len(later)]).sum(
        axis=1
    )
    # Rows with nothing left to forecast borrow some weights, and are dropped below.
    weights = pd.DataFrame(np.where(known[:, None], held[past.columns], 1), columns=past.columns)
    laws = laws_ahead(model, weights, history.rows(slice(start, start + len(held))))
    sizes = held.abs().to_numpy()[: len(later)]
    telling = realized != 0
    frozen = (sizes * ~schedule.record.priced[start : start + len(later)]).sum(axis=1)
    telling[: len(later)] &= frozen <= 0.1 * sizes.sum(axis=1)
    days = np.flatnonzero(known).tolist()
    return [DayAhead(start + i, laws[i], realized[i], bool(telling[i])) for i in days]


def corrections(days: list[DayAhead]) -> list[float]:
    """For each day, how large the earlier outcomes were beside their forecast volatilities."""
    rate = 1 - 0.5 ** (1 / _HALF_LIFE)
    level = 1.0
    factors = []
    for day in days:
        factors.append(level**0.5)
        if day.telling:
            surprise = (day.realized - day.law.mean()) ** 2 / day.law.var()
            level += rate * (min(surprise, _LARGEST_SURPRISE * level) - level)
    return factors


def calibrated(days: list[DayAhead]) -> list[DayAhead]:
    """Each law, stretched about its mean by its correction."""
    pairs = zip(days, corrections(days), strict=True)
    return [day._replace(law=rescaled(day.law, factor)) for day, factor in pairs]
