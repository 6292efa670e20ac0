"""Returns, with how they were read and how long a period is."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Self

import pandas as pd

from alportfolio._base.labels import when
from alportfolio._base.notices import warn
from alportfolio.panel.quality import Fault, fault_warnings, find_faults
from alportfolio.panel.screening import screened
from alportfolio.panel.time import calendar
from alportfolio.panel.time.calendar import calendar_warnings


@dataclass(frozen=True)
class Dataset:
    returns: pd.DataFrame
    periods_per_year: float
    faults: tuple[Fault, ...] = ()
    remarks: tuple[str, ...] = ()
    # Assets of the files that have no returns in the rows used.
    left_out: tuple[Hashable, ...] = ()
    # The kinds of fault that were set aside in every asset.
    set_aside: tuple[str, ...] = ()
    # Every asset's prices up to the last row used, unless the files held returns.
    prices: pd.DataFrame | None = None

    @classmethod
    def of(cls, returns: pd.DataFrame, periods_per_year: float | None = None) -> Self:
        """Warns of faulty prices in these rows, once for all that is then done with them."""
        faults = find_faults(returns)
        for message in fault_warnings(returns, faults) + calendar_warnings(returns):
            warn(message)
        year = calendar.periods_per_year(returns.index, periods_per_year)
        return cls(screened(returns), year, tuple(faults))

    def ranked(self, warnings: list[str], held: Collection[Hashable] = ()) -> list[str]:
        """The warnings with those of faulty prices first, and held assets first within them."""
        usual = fault_warnings(self.returns, self.faults)
        others = [warning for warning in warnings if warning not in usual]
        return fault_warnings(self.returns, self.faults, set(held)) + others

    @property
    def period(self) -> str:
        return calendar.period_words(self.periods_per_year)[0]

    @property
    def each(self) -> str:
        """An adjective for figures per period, such as "daily"."""
        return calendar.period_words(self.periods_per_year)[1]

    def notes(self) -> list[str]:
        first, last = map(when, self.returns.index[[0, -1]])
        used = (
            f"Using {len(self.returns)} {self.each} returns of {self.returns.shape[1]} asset(s), "
            f"{first} to {last}. A year is {self.periods_per_year:.6g} {self.period}s."
        )
        return [*self.returns.attrs.get("notes", ()), used, *self.remarks]
