"""Thibault and Bondon's intraday model: daily times diurnal times intraday volatility."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import Printable
from alportfolio._base.labels import when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Estimation
from alportfolio.laws.families.student import StudentT
from alportfolio.panel.checks import check_prices
from alportfolio.panel.series import check_return_series, check_series
from alportfolio.panel.time.dates import dates_of, last_date
from alportfolio.volatility.fitted import GarchFit, later_series
from alportfolio.volatility.garch import FEWEST_OBSERVATIONS, MOST_LAGS, Garch

_FEWEST_DAYS = 5
_LONGEST_BREAK = pd.Timedelta(days=7)


def intraday_returns(prices: pd.Series) -> pd.Series:
    """Log returns from one bar to the next. Overnight moves are not among them.

    A move across missing bars belongs to no single time of day: it is left out, with a warning.
    """
    series = check_series(check_prices(prices), minimum=3, ordered=True)
    if series.iloc[-1] == 0:
        raise DataError("The last price is 0, a total loss, which has no log return.")
    times = _times(series.index, "prices").to_series(index=series.index)
    same_day = times.dt.normalize().diff() == pd.Timedelta(0)
    if not same_day.any():
        raise DataError("The prices have one row a day, so there are no intraday returns.")
    gapped = same_day & (times.diff() > 1.5 * times.diff()[same_day].median())
    if gapped.any():
        warn(
            f"Left out {gapped.sum()} move(s) across missing bars, the first at "
            f"{when(gapped.idxmax())}."
        )
    return np.log(series).diff()[same_day & ~gapped]


@dataclass(frozen=True, eq=False)
class IntradayGarch:
    """A bar's shock is ``daily volatility * diurnal factor * intraday GARCH factor * z``.

    Parameters
    ----------
    daily_returns
        By date, up to the day before the last bar or later; a bar only ever sees earlier days.
    daily
        The model for them.
    law, ar, ma
        The law of z, and the orders of the bars' mean, which has no constant.
    """

    daily_returns: pd.Series = field(repr=False)
    _: KW_ONLY
    daily: Garch = field(default_factory=lambda: Garch(StudentT))
    law: type[Law] = StudentT
    ar: int = 0
    ma: int = 0

    def __post_init__(self) -> None:
        arguments.instance("daily", self.daily, Garch, "a Garch")
        arguments.whole("ar", self.ar, 0, MOST_LAGS)
        arguments.whole("ma", self.ma, 0, MOST_LAGS)
        returns = check_return_series(self.daily_returns, minimum=FEWEST_OBSERVATIONS, ordered=True)
        days = _times(returns.index, "daily_returns").normalize()
        if not days.is_unique:
            raise DataError("daily_returns must have one row a day. The bars go to fit().")
        vars(self)["daily_returns"] = returns.set_axis(days).copy()

    def fit(self, series: pd.Series, method: str = "joint") -> "IntradayFit":
        """Fit to `intraday_returns`. Half days and missing bars need no special care."""
        returns = check_return_series(series, minimum=FEWEST_OBSERVATIONS, ordered=True)
        times = _times(returns.index, "The bars")
        if times.normalize().nunique() < _FEWEST_DAYS:
            raise DataError(f"The diurnal pattern needs bars from at least {_FEWEST_DAYS} days.")
        daily = self.daily.fit(self.daily_returns[self.daily_returns.index < times[-1].normalize()])
        shocks = returns
        mean = None
        if self.ar or self.ma:
            mean = Garch(arch=0, garch=0, ar=self.ar, ma=self.ma, constant=False).fit(returns)
            shocks = mean.residuals() * mean.volatility()
        level = _daily_volatility(daily, self.daily_returns, times)
        by_time = ((shocks / level) ** 2).groupby(times - times.normalize())
        # A time of day with few bars, or none that moved, borrows from its neighbours.
        diurnal = np.sqrt(by_time.mean()[(by_time.count() >= _FEWEST_DAYS) & (by_time.mean() > 0)])
        if diurnal.empty:
            raise DataError("The bars do not recur at the same times of day. Resample them first.")
        scale = level * _diurnal_factor(diurnal, times)
        intraday = Garch(self.law, constant=False).fit(shocks / scale, method)
        estimation = replace(
            intraday.estimation,
            loglik=intraday.estimation.loglik - float(np.log(scale).sum()),
            n_parameters=intraday.estimation.n_parameters + len(diurnal) + self.ar + self.ma,
        )
        diurnal = diurnal.rename("diurnal").rename_axis("time")
        return IntradayFit(
            daily=daily,
            diurnal=diurnal,
            intraday=intraday,
            estimation=estimation,
            _mean=mean,
            _daily_returns=self.daily_returns,
        )


@dataclass(frozen=True, repr=False, eq=False)
class IntradayFit(Printable):
    """The `daily` fit, the `diurnal` factor by time of day, and the `intraday` fit."""

    daily: GarchFit
    diurnal: pd.Series
    intraday: GarchFit
    estimation: Estimation
    _mean: GarchFit | None
    _daily_returns: pd.Series

    @property
    def params(self) -> pd.Series:
        """The parameters of the intraday GARCH factor; the daily ones are ``daily.params``."""
        return self.intraday.params

    @property
    def law(self) -> Law:
        """The law of a bar's innovation, with mean 0 and variance 1."""
        return self.intraday.law

    def forecast(self, time: Any = None) -> Law:
        """The law of the next bar: at `time`, or else at the next usual time of day."""
        last = last_date(self.intraday._index)
        assert last is not None  # The fit took only bars with timestamps.
        if time is None:
            day = last.tz_localize(None).normalize()
            remaining = self.diurnal.index[self.diurnal.index > last.tz_localize(None) - day]
            time = (
                day + remaining[0]
                if len(remaining)
                else day + pd.offsets.BDay() + self.diurnal.index[0]
            )
        time = pd.Timestamp(time)
        time = time.tz_localize(last.tz) if time.tz is None else time
        return self.law._moved(*self.filter(pd.Series([0.0], [time])).iloc[0])

    def filter(self, later: pd.Series) -> pd.DataFrame:
        """Each later bar's `mean` and `volatility`, as forecast from the bars before it."""
        returns = later_series(later, self.intraday._index)
        times = _times(returns.index, "The bars", getattr(self.intraday._index, "tz", None))
        mean = self._mean.filter(returns)["mean"] if self._mean else 0.0
        scale = _daily_volatility(self.daily, self._daily_returns, times)
        scale = scale * _diurnal_factor(self.diurnal, times)
        factor = self.intraday.filter((returns - mean) / scale)["volatility"]
        return pd.DataFrame({"mean": mean, "volatility": scale * factor})

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        title = f"Intraday model with {len(self.diurnal)} times of day"
        return [(title, self.intraday._sections()[0][1]), *self.estimation._sections()]


def _times(index: pd.Index, what: str, zone: Any = None) -> pd.DatetimeIndex:
    """Local clock times, on which the trading day is the same all year."""
    if zone and isinstance(index, pd.DatetimeIndex) and index.tz:
        index = index.tz_convert(zone)
    times = dates_of(index)
    if times is None:
        raise DataError(f"{what} must be indexed by timestamps.")
    return times


def _diurnal_factor(diurnal: pd.Series, times: pd.DatetimeIndex) -> Array:
    """At each time, interpolated between the times of day by which `diurnal` is indexed."""
    seconds = (times - times.normalize()).total_seconds().to_numpy()
    known_seconds = pd.TimedeltaIndex(diurnal.index).total_seconds().to_numpy()
    return np.interp(seconds, known_seconds, diurnal.to_numpy())


def _daily_volatility(fit: GarchFit, daily_returns: pd.Series, times: pd.DatetimeIndex) -> Array:
    """For each bar, the forecast made from the days before its own."""
    days = times.normalize()
    known = daily_returns.index.searchsorted(days)
    stale = (known == 0) | (days - daily_returns.index[known - 1] > _LONGEST_BREAK)
    if stale.any():
        raise DataError(f"daily_returns has nothing in the week before {when(days[stale][0])}.")
    later = np.append(daily_returns.iloc[fit.estimation.observations : known.max()], 0)
    return np.append(fit.volatility(), fit._ahead(later)[1])[known]
