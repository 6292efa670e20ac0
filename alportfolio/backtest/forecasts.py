"""Each day's law of a strategy's holdings, corrected by their history and its own record."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.notices import collected_warnings
from alportfolio.backtest.schedule import Schedule
from alportfolio.laws.base import Law
from alportfolio.laws.distribution import rescaled
from alportfolio.models.dynamic.own_history import MOST_ROWS, MOST_UNPRICED, own_variances
from alportfolio.models.interface import laws_ahead

Fit = Callable[[pd.DataFrame], Any]
# The correction follows squared outcomes over forecast variances, with this half-life in rows.
_HALF_LIFE = 21
_LARGEST_SURPRISE = 25
# The share of the variance that comes from the holdings' own history, beside the model's.
_OWN_SHARE = 0.5


class DayAhead(NamedTuple):
    """The row that a law is for, and what the risky holdings then returned; NaN after the last."""

    row: int
    law: Law
    realized: float
    # False if much of the holdings had no price, so that the outcome says little of the law.
    telling: bool
    # Forecast from what these holdings would have returned; NaN if too little is known of that.
    own_variance: float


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
    needed = owned & ~unknown
    used = status.offered | needed
    # A strategy with a universe has fitted fewer assets than are on offer.
    if model is not None and (fitted := held.columns.isin(model.assets))[needed].all():
        used &= fitted
    history = schedule.history.columns(used)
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
    telling[: len(later)] &= frozen <= MOST_UNPRICED * sizes.sum(axis=1)
    oldest = max(first, start - MOST_ROWS)
    with collected_warnings():  # The fit has already named what this leaves out.
        seen = history.rows(slice(oldest, start + len(held) - 1)).one_period([])
    own = own_variances(seen.to_numpy(), weights.to_numpy(), start - oldest)
    days = np.flatnonzero(known).tolist()
    return [DayAhead(start + i, laws[i], realized[i], bool(telling[i]), own[i]) for i in days]


def corrections(days: list[DayAhead]) -> list[float]:
    """For each day, what calibration multiplies the model's volatility by.

    The model's variance is blended with that from the holdings' own history. The blend is then
    scaled by how large the earlier outcomes were beside it.
    """
    rate = 1 - 0.5 ** (1 / _HALF_LIFE)
    level = 1.0
    blend = 1.0
    is_fresh = True
    factors = []
    for day in days:
        variance = day.law.var()
        # In a halt the holdings' history stands still, while the model follows the other assets.
        if is_fresh:
            own = day.own_variance / variance if day.own_variance > 0 and variance > 0 else 1
            blend = 1 + _OWN_SHARE * (own - 1)
        factors.append((level * blend) ** 0.5)
        is_fresh = day.telling
        if day.telling:
            surprise = (day.realized - day.law.mean()) ** 2 / (blend * variance)
            level += rate * (min(surprise, _LARGEST_SURPRISE * level) - level)
    return factors


def calibrated(days: list[DayAhead]) -> list[DayAhead]:
    """Each law, stretched about its mean by its correction."""
    pairs = zip(days, corrections(days), strict=True)
    return [day._replace(law=rescaled(day.law, factor)) for day, factor in pairs]
