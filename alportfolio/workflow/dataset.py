"""Returns, with how they were read and how long a period is."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import pandas as pd

from alportfolio._base.findings import AboutInput, FaultyPrices, Note
from alportfolio._base.labels import when
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.panel.exchange import Exchange
from alportfolio.panel.history import History
from alportfolio.panel.listings import Listings
from alportfolio.panel.marks import ReturnMarks
from alportfolio.panel.quality import Fault, fault_warnings
from alportfolio.panel.time import calendar
from alportfolio.workflow.treatment import Treatment


@dataclass(frozen=True)
class Dataset:
    history: History
    periods_per_year: float
    faults: tuple[Fault, ...] = ()
    remarks: tuple[str, ...] = ()
    # Assets of the files that have no returns in the rows used.
    left_out: tuple[Hashable, ...] = ()
    # The kinds of fault that were set aside in every asset.
    set_aside: tuple[str, ...] = ()
    # Every asset's prices up to the last row used, unless the files held returns.
    prices: pd.DataFrame | None = None
    # The currency of the prices and returns, if it was stated.
    exchange: Exchange | None = None
    # What was done to the prices, and must be done to those of a benchmark or a factor.
    treatment: Treatment = field(default_factory=Treatment)

    @classmethod
    def of(cls, returns: pd.DataFrame, periods_per_year: float | None = None) -> Self:
        """Warns of faulty prices in these rows, once for all that is then done with them."""
        history = History.as_given(returns)
        faults = history.faults()
        for warning in fault_warnings(returns, faults):
            warn(warning)
        for message in history.timing_warnings():
            warn(message)
        year = calendar.periods_per_year(returns.index, periods_per_year)
        return cls(
            replace(history, known=replace(history.known, screened=True)), year, tuple(faults)
        )

    @classmethod
    def without_history(cls, assets: pd.Index, periods_per_year: float) -> Self:
        """For a model that was saved or assumed, when there are no prices."""
        rows = pd.DataFrame(columns=assets, dtype=float)
        return cls(History(rows, None, ReturnMarks(listings=Listings())), periods_per_year)

    @property
    def has_history(self) -> bool:
        return len(self.history) > 0

    def require_history(self, what: str) -> None:
        if not self.has_history:
            raise DataError(f"{what} needs a history. Give price files too.")

    @cached_property
    def returns(self) -> pd.DataFrame:
        """As the library's public functions take them."""
        return self.history.table()

    def ranked(self, warnings: list[Warning], held: Collection[Hashable] = ()) -> list[Warning]:
        """The warnings with those of faulty prices first, and held assets first within them."""
        first = fault_warnings(self.returns, self.faults, set(held))
        own = {warning.fingerprint for warning in first}
        warnings = [warning for warning in warnings if not isinstance(warning, Note)]
        others = [w for w in warnings if not (isinstance(w, FaultyPrices) and w.fingerprint in own)]
        # Today's decision and a backtest find the same fault of an input, on other dates.
        once = {(type(w), w.what) if isinstance(w, AboutInput) else id(w): w for w in others[::-1]}
        return [*first, *(warning for warning in others if warning in once.values())]

    @property
    def period(self) -> str:
        return calendar.period_words(self.periods_per_year)[0]

    @property
    def each(self) -> str:
        """An adjective for figures per period, such as "daily"."""
        return calendar.period_words(self.periods_per_year)[1]

    def notes(self, warnings: list[Warning]) -> list[str]:
        """How the data was read, without repeating any of the `warnings`."""
        used = f"There are no prices. Figures per period are {self.each}."
        if self.has_history:
            first, last = map(when, self.returns.index[[0, -1]])
            used = (
                f"Using {len(self.returns)} {self.each} returns of {self.returns.shape[1]} "
                f"asset(s), {first} to {last}. A year is {self.periods_per_year:.6g} "
                f"{self.period}s."
            )
        said = set(map(str, warnings))
        notes = [*self.history.known.notes, used, *self.remarks]
        read = [str(warning) for warning in warnings if isinstance(warning, Note)]
        return [*(note for note in notes if note not in said), *read]
