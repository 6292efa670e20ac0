"""A table of returns that has passed the gate, with all that is known of it."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from alportfolio._base.findings import FaultyPrices
from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.panel import marks
from alportfolio.panel.checks import require_returns
from alportfolio.panel.frames import settle
from alportfolio.panel.listings import Listings, total_losses
from alportfolio.panel.marks import ReturnMarks
from alportfolio.panel.quality import Fault, fault_warnings, find_faults
from alportfolio.panel.spans import likely_spans, marked_spans
from alportfolio.panel.time.calendar import calendar_warnings, rows_in_a_year
from alportfolio.panel.time.closes import closing_warnings
from alportfolio.panel.time.dates import dates_of
from alportfolio.panel.units import for_compounding, log_columns


@dataclass(frozen=True, eq=False)
class History:
    """Whatever takes returns starts with `History.of`, which settles the table's dates once.

    Attributes
    ----------
    returns
        Floats, with a row per period and a column per asset, each label once. Gaps are NaN. Rows
        are oldest first, unless the gate was told not to sort.
    dates
        Each row's local time, or None if the rows have no dates.
    known
        The facts that came with the table and still fit it.
    source
        For residuals: the history that they were made from.
    """

    returns: pd.DataFrame
    dates: pd.DatetimeIndex | None
    known: ReturnMarks = field(default_factory=ReturnMarks)
    source: "History | None" = None

    @classmethod
    def of(
        cls, returns: "Panel | History", notes: list[str] | None = None, *, sort: bool = True
    ) -> "History":
        """What had to be rearranged is added to `notes`, or else given as a warning."""
        if isinstance(returns, History):
            return returns
        frame, dates = settle(returns, "returns", notes, sort=sort)
        known = marks.of_returns(frame, dates)
        require_returns(frame, vouched=known.returns)
        return cls(frame, dates, known)

    @classmethod
    def as_given(cls, frame: pd.DataFrame) -> "History":
        """For a float table that has been through the checks that suit it."""
        dates = dates_of(frame.index)
        return cls(frame, dates, marks.of_returns(frame, dates))

    def table(self) -> pd.DataFrame:
        """For the user's code: a copy, with the marks that bring these facts back."""
        return marks.with_returns(self.returns, self.known, deep=True)

    def __len__(self) -> int:
        return len(self.returns)

    @property
    def assets(self) -> pd.Index:
        return self.returns.columns

    @cached_property
    def periods_per_year(self) -> float | None:
        return None if self.dates is None or len(self) < 2 else rows_in_a_year(self.dates)

    @cached_property
    def spans(self) -> Array:
        """The cells that are known to run from an earlier price than the row before's."""
        return marked_spans(self.returns, self.dates, self.known.spans)

    @cached_property
    def listings(self) -> Listings:
        if self.known.listings:
            return self.known.listings
        are_logs = self.known.log and log_columns(self.returns.to_numpy(), made_as_logs=True).all()
        return replace(Listings.of(self.returns, self.periods_per_year), are_logs=bool(are_logs))

    @property
    def is_derived(self) -> bool:
        """Whether these are resampled rows or residuals, whose calendar and gaps mean nothing."""
        return self.known.listings is not None

    def rows(self, chosen: slice | Array) -> "History":
        dates = None if self.dates is None else self.dates[chosen]
        return replace(self, returns=self.returns.iloc[chosen], dates=dates)

    def columns(self, chosen: Array) -> "History":
        """By position, or by a mask."""
        return replace(self, returns=self.returns.iloc[:, chosen])

    def derived(self, table: pd.DataFrame) -> "History":
        """Resampled rows or residuals, dated as this history's last rows are."""
        dates = None if self.dates is None else self.dates[-len(table) :]
        known = ReturnMarks(
            returns=True, step=marks.step_of(dates), screened=True, listings=self.listings
        )
        return History(table, dates, known, source=self)

    def faults(self) -> list[Fault]:
        """Those of the prices behind the returns."""
        return self.source.faults() if self.source else find_faults(self.returns)

    def untold_faults(self, held: Collection[Hashable] = ()) -> list[FaultyPrices]:
        """Warnings of faulty prices, but for those that the reader gave already."""
        found = fault_warnings(self.returns, self.faults(), set(held))
        return [warning for warning in found if warning.fingerprint not in self.known.told]

    def screen(self, held: Collection[Hashable] = ()) -> "History":
        """Warn of faulty prices, `held` assets first. The result says no more of them."""
        if self.known.screened:
            return self
        for warning in self.untold_faults(held):
            warn(warning)
        for message in self.timing_warnings():
            warn(message)
        return replace(self, known=replace(self.known, screened=True))

    def timing_warnings(self) -> list[str]:
        """Of rows that do not span the same time for every asset, or throughout."""
        return [
            *calendar_warnings(self.returns, self.dates),
            *closing_warnings(self.returns, self.dates),
        ]

    def one_period(self, notes: list[str], *, keep_losses: bool = False) -> pd.DataFrame:
        """Without the returns that span a gap, and without total losses and the rows after them.

        Neither is a draw from one period's law, and one such value would distort every asset's
        risk in a joint fit. Statistics of the history itself `keep_losses`.
        """
        returns = self.returns
        values = returns.to_numpy()
        # The minimum of a table with a gap is NaN.
        is_plain = not self.known.spans and values.min(initial=0) > -1
        if is_plain or self.is_derived:
            return returns
        spanning = self.spans & ~np.isnan(values)
        likely, named = likely_spans(returns, spanning)
        if spanning.any():
            notes.append(f"Left out {spanning.sum()} return(s) that span missing prices.")
        if named:
            notes.append(
                f"Left out the large return of {listing(named, 3)}, which ends a gap and seems to "
                "span it. It is not one period's, but such a jump is a risk that the fit omits."
            )
            warn(notes[-1])
        unusable = spanning | likely if keep_losses else spanning | likely | total_losses(values)
        return returns.mask(unusable) if unusable.any() else returns

    def simple_returns(self, log: bool | None = None) -> pd.DataFrame:
        """For whatever compounds them. `log` is the caller's word on which kind they are."""
        return for_compounding(self.returns, stated=log, made_as_logs=self.known.log)
