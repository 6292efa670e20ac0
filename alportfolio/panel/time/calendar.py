"""The calendar that a table really has: its periods, its week and its year."""

import numpy as np
import pandas as pd

from alportfolio._base import units
from alportfolio._base.arguments import positive
from alportfolio._base.labels import listing, when
from alportfolio._base.notices import warn
from alportfolio._base.slips import Checked
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.panel.time.dates import dates_of

_HOUR = pd.Timedelta(hours=1)
# A year within 5% of one of these lengths is taken to have it.
_USUAL_YEARS = np.array([365, 252, 52, 26, 24, 13, 12, 4, 2, 1])
# Each period's pandas code and name, and the days that may lie between two of its prices.
_PERIODS = (
    ("D", "day", 0.8, 1.5),
    ("W", "week", 6, 8),
    ("M", "month", 27, 33),
    ("Q", "quarter", 85, 96),
    ("Y", "year", 355, 375),
)


def _steps(dates: pd.DatetimeIndex | Array) -> Array:
    """The days from each date to the next."""
    return np.diff(np.asarray(dates)) / np.timedelta64(1, "D")


def holes(dates: pd.DatetimeIndex | Array) -> Array:
    """The steps that skip a part of the calendar, and are too long for any run of holidays."""
    steps = _steps(dates)
    usual = np.median(steps) if len(steps) else 0
    return steps > max(1.75 * usual, usual + 12)


def periods_per_year(index: pd.Index, given: float | None = None) -> float:
    """The number of rows in a year: as given, or counted from the dates.

    >>> periods_per_year(pd.bdate_range("2023", "2025"))
    252.0
    """
    if given is not None:
        units.check_year(positive("periods_per_year", given), known_year(index))
        return Checked(given)
    dates = dates_of(index)
    if dates is None or len(dates) < 2:
        raise DataError(
            "The rows have no dates, so figures cannot be annualised. Give periods_per_year "
            "(--periods-per-year on the command line)."
        )
    return Checked(rows_in_a_year(dates))


def rows_in_a_year(dates: pd.DatetimeIndex) -> float:
    """Counted from two dates or more."""
    days = np.sort(dates.to_numpy().astype("datetime64[D]"))
    days = days[np.append(True, days[1:] != days[:-1])]
    steps = _steps(days)[~holes(days)]
    if steps.sum() < 120 and (not len(steps) or np.median(steps) == 1):
        # Over a few weeks, one holiday or weekend more would sway the count.
        used = _weekdays_in_use(pd.DatetimeIndex(days))
        year = max(used.sum(), 5) * 365.25 / 7 if used[5:].any() else 252
    else:
        year = 365.25 / steps.mean()
    nearest = _USUAL_YEARS[np.abs(np.log(_USUAL_YEARS / year)).argmin()]
    return float(nearest if abs(nearest / year - 1) < 0.05 else year) * (len(dates) / len(days))


def known_year(index: pd.Index) -> float | None:
    """The rows in a year, or None if there are not two dates to count them from."""
    dates = dates_of(index)
    return None if dates is None or len(dates) < 2 else rows_in_a_year(dates)


def _weekdays_in_use(dates: pd.DatetimeIndex) -> Array:
    counts = np.bincount(dates.normalize().unique().day_of_week, minlength=7)
    return counts > 0.3 * counts.max()


def week_code(dates: pd.DatetimeIndex) -> str:
    """pandas' code for the weeks that end with this calendar's longest break; Sunday in a tie."""
    used = np.flatnonzero(_weekdays_in_use(dates))
    first = used[np.diff(used, prepend=used[-1] - 7).argmax()] if len(used) > 2 else 0
    return "W-" + ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"][first]


def one_row_a_period(
    frame: pd.DataFrame, dates: pd.DatetimeIndex, notes: list[str]
) -> pd.DataFrame:
    """Join the rows that mean the same day, week, month or year, each for other assets."""
    values = frame.to_numpy()
    if len(frame) < 2 or not np.isnan(values.min()):
        return frame
    seen = ~np.isnan(values)
    steps = _steps(dates[seen[:, seen.sum(axis=0).argmax()]])
    spacing = np.median(steps) if len(steps) else 1
    code, name = next(((c, n) for c, n, low, high in _PERIODS if low <= spacing <= high), ("D", ""))
    if not name and spacing < 1:
        return frame
    given = frame
    if code == "D" and not dates.normalize().is_unique:
        frame = _in_local_days(frame, dates, seen)
        dates = pd.DatetimeIndex(frame.index)
        seen = frame.notna().to_numpy()
    periods = dates.to_period(code).asi8
    if pd.Index(periods).is_unique:
        return given
    clash = (pd.DataFrame(seen).groupby(periods).transform("sum") > 1).any(axis=1).to_numpy()
    shared = pd.Index(periods).duplicated(keep=False)
    if 2 * clash.sum() >= shared.sum():
        return given
    # Where an asset has two values in one period, the rows stay apart.
    own = pd.Series(dates.normalize()).groupby(periods).transform("max").where(~clash, dates)
    if own[clash].duplicated().any():
        return given
    joined = frame.groupby(pd.DatetimeIndex(own, name=frame.index.name)).first()
    notes.append(
        f"The assets date the same {name or 'day'} differently, so {len(given)} rows were joined "
        f"into {len(joined)}, each under the latest of its dates."
    )
    return joined


def _in_local_days(frame: pd.DataFrame, dates: pd.DatetimeIndex, seen: Array) -> pd.DataFrame:
    """Undo the day that a stamp lost or gained when several zones were put on one clock.

    Midnight in Tokyo is the afternoon before in UTC. Each asset's stamps are moved by half a day
    if that takes them off the weekend.
    """
    shifts = np.zeros(frame.shape[1], dtype=int)
    for column, rows in enumerate(seen.T):
        own = dates[rows]
        if (own.minute % 30 == 0).all():
            weekends = {h: ((own + h * _HOUR).day_of_week >= 5).sum() for h in (0, 14, -12)}
            best = min(weekends, key=weekends.__getitem__)
            shifts[column] = best if weekends[best] < weekends[0] / 4 else 0
    groups = (
        frame.loc[:, shifts == hours].set_axis(dates + hours * _HOUR).dropna(how="all")
        for hours in np.unique(shifts).tolist()
    )
    return pd.concat(groups, sort=False)[frame.columns].sort_index()


def require_one_frequency(frames: list[tuple[str, pd.DataFrame]]) -> None:
    """Refuse named tables that cannot be set side by side."""
    for name, frame in frames:
        if not isinstance(frame.index, pd.DatetimeIndex):
            raise DataError(f"{name} has no dates, so it cannot be lined up with the other files.")
    spacing = {
        name: frame.index.to_series().diff().median() for name, frame in frames if len(frame) > 5
    }
    fine = min(spacing, key=spacing.__getitem__, default=None)
    coarse = max(spacing, key=spacing.__getitem__, default=None)
    if fine and coarse and spacing[coarse] > 3 * spacing[fine]:
        raise DataError(
            f"{fine} has a row every {spacing[fine]} and {coarse} every {spacing[coarse]}. "
            "Returns over different periods cannot be fitted together: use one frequency."
        )


def require_one_pace(frame: pd.DataFrame) -> None:
    """Refuse an asset that is priced only every so many rows, as a weekly one among daily ones."""
    values = frame.to_numpy()
    # A few stretches of rows clear nearly every asset.
    sample = np.abs(np.vstack([values[:30], values[len(values) // 2 :][:30], values[-30:]]))
    suspects = np.flatnonzero((sample > 0).mean(axis=0) < 0.7)
    if not len(suspects):
        return
    moved = np.abs(values) > 0
    moved = moved[moved.any(axis=1)]
    paces = {}
    for column in suspects.tolist():
        gaps = np.diff(np.flatnonzero(moved[:, column]))
        pace = np.median(gaps) if len(gaps) >= 5 else 1
        regular = np.abs(gaps - pace) <= max(pace / 4, pace > 3)
        # A fund that only earns, quoted to the cent, also moves every few rows.
        accrues = (values[:, column] == 0).any() and (values[:, column] < 0).sum() < len(gaps) / 20
        if pace >= 2 and regular.mean() >= 0.7 and not accrues:
            paces[frame.columns[column]] = pace
    if paces:
        named = listing(f"{asset} (every {pace:g} rows)" for asset, pace in paces.items())
        raise DataError(
            f"Some assets are priced less often than the others: {named}. Returns over different "
            "periods cannot be fitted together. Drop them, or give all the prices one frequency, "
            "as with prices.resample('W').last()."
        )


def calendar_warnings(returns: pd.DataFrame, dates: pd.DatetimeIndex | None) -> list[str]:
    """The texts of warnings about a change of frequency, or assets with different weeks."""
    return [] if dates is None else _changes_of_pace(dates) + _mixed_weeks(returns, dates)


def _changes_of_pace(dates: pd.DatetimeIndex) -> list[str]:
    """A note if the rows are daily in one stretch and, say, weekly in another."""
    if len(dates) < 25:
        return []
    steps = _steps(dates)
    blocks = np.sort(steps[: len(steps) // 12 * 12].reshape(-1, 12), axis=1)
    usual = blocks[:, 6]
    regular = (usual >= 5) & (blocks[:, 10] - blocks[:, 1] <= 0.2 * usual)
    coarse = regular & (usual >= 3 * usual.min()) & (usual.min() > 0.8)
    if not coarse.any():
        return []
    slow = int(coarse.argmax())
    quick = int(usual.argmin())
    return [
        f"The rows change their frequency: one every {usual[slow]:.0f} days around "
        f"{when(dates[12 * slow + 6])}, and every {usual[quick]:.0f} around "
        f"{when(dates[12 * quick + 6])}. Risk and annual figures will be wrong. Use one stretch, "
        "or resample the prices."
    ]


def _mixed_weeks(returns: pd.DataFrame, dates: pd.DatetimeIndex) -> list[str]:
    """A note if daily returns on different weeks were joined, which only their prices can mend."""
    if len(dates) < 40:
        return []
    weekday = dates.day_of_week
    if len(np.unique(weekday)) < 6:
        return []
    moved = np.abs(returns.to_numpy()) > 0
    by_day = np.array([moved[weekday == day].sum(axis=0) for day in range(7)])
    busiest = by_day.max(axis=0)
    closed = by_day <= 0.05 * busiest
    busy = by_day >= 0.6 * busiest
    regular = (busiest >= 5) & (busy.sum(axis=0) >= 5)
    days = closed[:, regular].any(axis=1) & busy[:, regular].any(axis=1)
    if not days.any():
        return []
    return [
        f"{listing(returns.columns[regular & busy[days].any(axis=0)])} has returns on weekdays "
        "when other assets have none, so the returns do not span the same periods, and its risk "
        "is understated. Join the prices first, and then call to_returns."
    ]


def warn_unless_like(index: pd.Index, year: float | None, last: pd.Timestamp | None = None) -> None:
    """Warn if rows lack the frequency of those fitted, or do not follow on from the `last`."""
    dates = dates_of(index)
    if year is None or dates is None:
        return
    step = 365.25 / year
    own = rows_in_a_year(dates) if len(dates) > 3 and year < 400 else year
    if not 1 / 3 < own / year < 3:
        warn(f"The model was fitted on {year:.4g} rows a year, and these returns have {own:.4g}.")
    elif last is not None:
        skipped = (dates[0] - last.tz_localize(None)) / (24 * _HOUR)
        if skipped > max(1.75 * step, step + 7):
            warn(
                f"The returns between {when(last)} and {when(dates[0])} are missing, so the "
                "volatility has not seen them. Pass every row since the last."
            )


def period_words(year: float) -> tuple[str, str]:
    """The noun and the adjective for a row, of which so many make a year."""
    words = {252: ("day", "daily"), 52: ("week", "weekly"), 12: ("month", "monthly")}
    words |= {4: ("quarter", "quarterly"), 1: ("year", "yearly")}
    return words.get(252 if 190 <= round(year) <= 366 else round(year), ("period", "per-period"))
