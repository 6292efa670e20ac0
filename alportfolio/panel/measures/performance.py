"""What follows from a series of returns that compound."""

import math

import numpy as np
import pandas as pd

from alportfolio.errors import DataError
from alportfolio.panel.time.dates import dates_of


class Record:
    """Whatever has simple `returns` in the order of time."""

    returns: pd.Series

    def wealth(self) -> pd.Series:
        """The value at the end of each period of one unit invested at the start."""
        return (1 + self.returns).cumprod().rename("wealth")

    def drawdown(self) -> pd.Series:
        """The share lost since the highest wealth so far, the starting wealth included."""
        return (1 - self.wealth() / self.wealth().cummax().clip(lower=1)).rename("drawdown")

    def yearly_returns(self) -> pd.Series:
        """The compounded return of each calendar year. The first and last may be part years."""
        return by_year(self.returns)


def by_year(returns: pd.Series) -> pd.Series:
    """Simple returns, as fractions, compounded within each calendar year."""
    dates = dates_of(returns.index)
    if dates is None:
        raise DataError("The rows have no dates, so there are no calendar years.")
    return ((1 + returns).groupby(dates.year.rename("year")).prod() - 1).rename("return")


def ratio(reward: float, risk: float) -> float:
    """NaN where there is no risk but for rounding."""
    return reward / risk if risk > 1e-14 else math.nan


def active_figures(own: pd.Series, benchmark: pd.Series, year: float) -> dict[str, float]:
    """Of two series on the same rows, of which `year` make a year."""
    active = own - benchmark
    mean = active.mean() * year
    error = active.std() * math.sqrt(year)
    return {
        "annual_active_return": mean,
        "annual_tracking_error": error,
        "annual_information_ratio": ratio(mean, error),
        "beta": ratio(float(np.cov(own, benchmark)[0, 1]), benchmark.var()),
    }
