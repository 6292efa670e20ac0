"""The warnings and errors that other code acts on. It asks for their class, never their words.

To users they are plain `DataWarning`s and `DataError`s. Every field has a default, since
unpickling calls the class with the message alone.
"""

import copy
from typing import TypeVar

from alportfolio.errors import DataError, DataWarning

Finding = TypeVar("Finding", bound=Exception)


def prefixed(finding: Finding, prefix: str) -> Finding:
    """The same warning or error, with its class and fields, and some words before its own."""
    copied = copy.copy(finding)
    copied.args = (f"{prefix}{finding}",)
    return copied


class FaultyPrices(DataWarning):
    """Prices look wrong. Warnings about the same cells of a table have the same `fingerprint`."""

    def __init__(self, message: str, *, fingerprint: str = "") -> None:
        super().__init__(message)
        self.fingerprint = fingerprint


class UnderstatedRisk(DataWarning):
    """An optimum's risk is flattered by noise. `headline` says by how much, in one sentence."""

    def __init__(self, message: str, *, headline: str = "") -> None:
        super().__init__(message)
        self.headline = headline


class PricesDisagree(DataWarning):
    """The last prices are far from those in a file of holdings."""


class WeightsNeedPrices(DataWarning):
    """A file of holdings has share counts, but too few values to give weights."""


class NeedsRates(DataWarning):
    """A file of holdings has values in several currencies, so it gives no weights."""


class Note(DataWarning):
    """No warning, but a note on how a command read a file, which travels with the warnings."""


class ValuesCancel(DataWarning):
    """The long and short values in a file of holdings leave so little that cash may be missing."""


class UnitSlip(DataWarning):
    """An argument is implausible beside the data, and may be in another unit."""


class AboutInput(DataWarning):
    """Of the input by date that `what` names. A backtest tells it once, not in each window."""

    def __init__(self, message: str, *, what: str = "") -> None:
        super().__init__(message)
        self.what = what


class StaleInput(AboutInput):
    """Its latest row is much older than its rows usually are."""


class StrayAssets(AboutInput):
    """It names assets of which there are no returns."""


class UnnamedAssets(AboutInput):
    """It leaves out assets of which there are returns."""


class WindowsWarned(DataWarning):
    """Some windows of a backtest gave warnings."""


class WindowsFailed(DataWarning):
    """Some windows of a backtest failed, and were held through."""


class LooksLikeReturns(DataError):
    """A table that was given as prices holds returns."""


class AmbiguousDates(DataError):
    """Dates can be read in two ways. `doubt` says which, without naming a reader's option."""

    def __init__(self, message: str, *, doubt: str = "", of_year: bool = False) -> None:
        super().__init__(message)
        self.doubt = doubt
        self.of_year = of_year
