"""Returns, with how they were read and how long a period is."""

from dataclasses import dataclass

import pandas as pd

from alportfolio._base.labels import when

_PERIODS = {
    252: ("day", "daily"),
    365: ("day", "daily"),
    52: ("week", "weekly"),
    12: ("month", "monthly"),
    4: ("quarter", "quarterly"),
    1: ("year", "yearly"),
}


@dataclass(frozen=True)
class Dataset:
    returns: pd.DataFrame
    periods_per_year: float
    remarks: tuple[str, ...] = ()

    @property
    def period(self) -> str:
        return _PERIODS.get(round(self.periods_per_year), ("period",))[0]

    @property
    def each(self) -> str:
        """An adjective for figures per period, such as "daily"."""
        return _PERIODS.get(round(self.periods_per_year), ("", "per-period"))[1]

    def notes(self) -> list[str]:
        first, last = map(when, self.returns.index[[0, -1]])
        used = (
            f"Using {len(self.returns)} {self.each} returns of {self.returns.shape[1]} asset(s), "
            f"{first} to {last}. A year is {self.periods_per_year:.6g} {self.period}s."
        )
        return [*self.returns.attrs.get("notes", ()), used, *self.remarks]
