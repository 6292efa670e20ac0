"""Two tables of returns, matched by date."""

import numpy as np
import pandas as pd

from alportfolio._base.findings import prefixed
from alportfolio._base.labels import when
from alportfolio._base.notices import warn
from alportfolio._base.slips import warn_of_slip
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.panel.history import History
from alportfolio.panel.time.calendar import known_year, period_words, week_code
from alportfolio.panel.time.dates import dates_of
from alportfolio.panel.units import percent_factor

# The most rows in a year for which a row stands for each of these periods.
_PERIODS = ((1.5, "Y"), (5, "Q"), (12.5, "M"), (60, "W"), (400, "D"))


def companion(given: Panel, returns: pd.DataFrame, what: str) -> History:
    """Checked returns of something else. A plain array takes the rows of `returns`."""
    try:
        history = History.of(given)
    except DataError as error:
        raise prefixed(error, f"{what}: ") from None
    if isinstance(given, np.ndarray | list | tuple):
        if len(history) != len(returns):
            raise DataError(
                f"{what} has no dates, and {len(history)} rows in place of {len(returns)}."
            )
        history = History.as_given(history.returns.set_axis(returns.index))
    if percent_factor(returns.to_numpy()) != percent_factor(history.returns.to_numpy()):
        warn_of_slip(
            what, f"{what} and the returns seem to differ in units: one looks like percentages."
        )
    return history


def shared_rows(own: pd.Index, other: pd.Index, what: str, least: int) -> tuple[Array, Array]:
    """The positions in each of the rows that mean the same period."""
    own_keys, other_keys = _keys(own, other, what)
    if not own_keys.is_unique or not other_keys.is_unique:
        own_keys = _dates_or_labels(own)
        other_keys = _dates_or_labels(other)
    found = other_keys.get_indexer(own_keys)
    rows = np.flatnonzero(found >= 0)
    if len(rows) < least:
        ours = f"{when(own[0])} to {when(own[-1])}"
        theirs = f"{when(other[0])} to {when(other[-1])}"
        overlap = f"share only {len(rows)} date(s)" if len(rows) else "have no dates in common"
        raise DataError(
            f"{what} and the returns {overlap}, and at least {least} must overlap. The returns "
            f"run from {ours}, and the other from {theirs}."
        )
    dates = dates_of(own)
    others = dates_of(other)
    year = known_year(own)
    if dates is not None and others is not None and year and year <= 60:
        # A period may be labelled by its first day or its last, but one between ends another.
        apart = np.median(np.abs((dates[rows] - others[found[rows]]).days))
        midweek = {1, 2, 3} & {dates[-1].day_of_week, others[-1].day_of_week}
        if 0 < apart < 4 and midweek if year > 40 else 5 < apart < 365 / year - 7:
            name = period_words(year)[0]
            warn(f"{what} and the returns seem to end their {name}s on different days.")
    return rows, found[rows]


def warn_if_shifted(own: Array, others: Array, what: str) -> None:
    """Warn if a column of `others` goes with the neighbouring rows of `own` more than its own.

    Dates cannot tell a period's first close from a label for its last. Ranks keep one crash from
    deciding.
    """
    if len(own) < 20:
        return
    ranks = np.column_stack([own, others]).argsort(axis=0, kind="stable").argsort(axis=0)
    scores = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0) / np.sqrt(len(own))
    scores[:, np.ptp(np.column_stack([own, others]), axis=0) == 0] = 0
    ours = scores[:, 0]
    theirs = scores[:, 1:]
    same = np.abs(ours @ theirs)
    shifted = np.maximum(np.abs(ours[1:] @ theirs[:-1]), np.abs(ours[:-1] @ theirs[1:]))
    beyond_chance = max(0.25, 4 / np.sqrt(len(own)))
    apart = shifted > np.maximum(1.2 * same, beyond_chance)
    if apart.any():
        warn(
            f"{what} and the returns seem to be a row apart: their correlation is "
            f"{shifted[apart][0]:.2f} with such a shift, and {same[apart][0]:.2f} as dated. Betas "
            "will be too small. Check that both take their closes on the same day, and date them "
            "alike. For markets in different time zones, use weekly returns."
        )


def _dates_or_labels(index: pd.Index) -> pd.Index:
    dates = dates_of(index)
    return index if dates is None else dates


def _keys(own: pd.Index, other: pd.Index, what: str) -> tuple[pd.Index, pd.Index]:
    """Labels for both sets of rows that are equal where they mean the same period."""
    own_dates = dates_of(own)
    other_dates = dates_of(other)
    if own_dates is None and other_dates is None:
        return own, other
    if own_dates is None or other_dates is None:
        raise DataError(f"{what} and the returns cannot be matched: only one of them has dates.")
    year = known_year(own)
    theirs = known_year(other)
    if year and theirs and not 0.6 < year / theirs < 1 / 0.6:
        raise DataError(
            f"{what} has {theirs:.4g} rows a year, and the returns have {year:.4g}. Give both one "
            "frequency, as with prices.resample('ME').last()."
        )
    code = next((code for most, code in _PERIODS if (year or 252) <= most), None)
    if code is None:
        return own_dates, other_dates
    code = week_code(own_dates) if code == "W" else code
    return own_dates.to_period(code), other_dates.to_period(code)


def between(
    returns: Array, rows: Array, *, additive: bool = False, first: int | None = None
) -> Array:
    """The return up to each of the `rows`, since the one before; at the start, from `first` on."""
    starts = np.append(rows[0] if first is None else first, rows[:-1] + 1)
    values = returns[: rows[-1] + 1]
    joined = (
        np.add.reduceat(values, starts)
        if additive
        else np.multiply.reduceat(1 + values, starts) - 1
    )
    joined[starts == rows] = values[rows[starts == rows]]  # Without the rounding of 1 + x - 1.
    return np.asarray(joined)
