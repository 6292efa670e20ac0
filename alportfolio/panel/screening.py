"""The returns in use: what is said of them, and which of them a fit may count."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio.panel.frames import marked
from alportfolio.panel.listings import Listings, total_losses
from alportfolio.panel.quality import fault_warnings, find_faults
from alportfolio.panel.spans import likely_spans, marked_spans
from alportfolio.panel.time.calendar import calendar_warnings


def untold_faults(returns: pd.DataFrame, held: Iterable[Hashable] = ()) -> list[str]:
    """Warnings of faulty prices, but for those that the reader gave already."""
    told = returns.attrs.get("notes", ())
    faults = find_faults(returns)
    if not faults:
        return []
    pairs = zip(*(fault_warnings(returns, faults, h) for h in ((), set(held))), strict=True)
    return [message for usual, message in pairs if usual not in told]


def warn_of_faults(returns: pd.DataFrame, held: Iterable[Hashable] = ()) -> None:
    if not returns.attrs.get("screened"):
        for message in untold_faults(returns, held) + calendar_warnings(returns):
            warn(message)


def screen(returns: pd.DataFrame) -> pd.DataFrame:
    """Warn of faulty prices, once: whatever is made of the result says no more of them."""
    warn_of_faults(returns)
    return screened(returns)


def screened(returns: pd.DataFrame) -> pd.DataFrame:
    return returns if returns.attrs.get("screened") else marked(returns, screened=True)


def listings_of(returns: pd.DataFrame) -> Listings:
    return returns.attrs["listings"] if "listings" in returns.attrs else Listings.of(returns)


def derived(table: pd.DataFrame, listings: Listings) -> pd.DataFrame:
    """Resampled rows or residuals, which say nothing themselves of faults or of who trades."""
    copy = table.copy(deep=False)
    copy.attrs = {"screened": True, "listings": listings, "notes": ()}
    return copy


def one_period(
    returns: pd.DataFrame, notes: list[str], *, keep_losses: bool = False
) -> pd.DataFrame:
    """Without the returns that span a gap, and without total losses and the rows after them.

    Neither is a draw from one period's law, and one such value would distort every asset's risk
    in a joint fit. Statistics of the history itself `keep_losses`.
    """
    values = returns.to_numpy()
    # The minimum of a table with a gap is NaN.
    is_plain = "spans" not in returns.attrs and values.min(initial=0) > -1
    if is_plain or "listings" in returns.attrs:
        return returns
    spanning = marked_spans(returns) & ~np.isnan(values)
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
