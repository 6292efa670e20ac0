"""How an argument is judged against its unit, and how the doubt reaches the user."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.findings import UnitSlip
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import AlportfolioError

# By argument, what to add to an error of the present call.
_HINTS: ContextVar[dict[str, str] | None] = ContextVar("hints", default=None)


class Checked(float):
    """A number that was judged where it was given, such as an annual flag made per period.

    A second doubt would speak of a figure that the user never typed.
    """


class Rescaled(NamedTuple):
    """What a value may have been meant as. The right one is then the value over `divisor`."""

    meaning: str
    divisor: float

    def mended(self, value: float) -> float:
        return value / self.divisor

    def remedy(self, value: float) -> str:
        by = self.divisor
        step = f"divide it by {by:.6g}" if by > 1 else f"multiply it by {1 / by:.6g}"
        return f"{step} and give {self.mended(value):.3g}"


class Instead(NamedTuple):
    """A reading that is no change of scale, with the value that it calls for."""

    meaning: str
    right: float

    def mended(self, value: float) -> float:
        return self.right

    def remedy(self, value: float) -> str:
        return f"give {self.right:.6g}"


class Unit(NamedTuple):
    """Sizes from `low` to `high` are plausible, and so are 0 and infinity.

    `words` completes "It is", and `beside` completes "is very large". Neither should change with
    the fit, so that several models of one table give one warning.

    >>> share = Unit("a fraction", "for a weight", [Rescaled("in percent", 100)], high=1)
    >>> share.doubt("The cap", 0.2) is None
    True
    >>> print(share.doubt("The cap", 20))  # doctest: +NORMALIZE_WHITESPACE
    The cap (20) is very large for a weight. It is a fraction: is yours in percent?
    If so, divide it by 100 and give 0.2.
    """

    words: str
    beside: str
    readings: Sequence[Rescaled | Instead]
    low: float = 0.0
    high: float = math.inf

    def doubt(self, what: str, given: Any) -> str | None:
        """Of one number, or of the largest of several. None if it is plausible."""
        label, value = largest(given)
        if not value or self.low <= abs(value) <= self.high:
            return None
        size = "large" if abs(value) > self.high else "small"
        return f"{what} ({label}{value:.6g}) is very {size} {self.beside}. {self._question(value)}"

    def check(self, what: str, given: Any) -> None:
        """Warn if it is implausible. An error that follows in the same call says so too."""
        doubt = self.doubt(what, given)
        if doubt is not None:
            warn_of_slip(what, doubt)

    def hint(self, what: str, value: float) -> None:
        """For a value that is plausible, but is the first thing to doubt if the call fails."""
        if not isinstance(value, Checked):
            hint_for_errors(what, f"{what} is {value:.6g}. {self._question(value)}")

    def _question(self, value: float) -> str:
        # Each is in the order of likelihood, and a third guess would only confuse.
        likely = [r for r in self.readings if self.low <= abs(r.mended(value)) <= self.high][:2]
        if not likely:
            return f"It is {self.words}: is yours in another unit?"
        first, *others = likely
        rest = "".join(f" If it is {r.meaning}, give {r.mended(value):.3g}." for r in others)
        return f"It is {self.words}: is yours {first.meaning}? If so, {first.remedy(value)}.{rest}"


def numbers_in(given: Any) -> Array:
    """Of any form of argument. What is no number is left for the argument's own check to refuse."""
    try:
        values = list(given.values()) if isinstance(given, Mapping) else given
        return np.asarray(values, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        return np.zeros(0)


def largest(given: Any) -> tuple[str, float]:
    """The finite value of the greatest size, after its label if it has one."""
    if given is None or isinstance(given, Checked):
        return "", 0.0
    if isinstance(given, float):
        return "", given if math.isfinite(given) else 0.0
    values = numbers_in(given)
    sizes = np.where(np.isfinite(values), np.abs(values), 0)
    if not sizes.any():
        return "", 0.0
    place = int(sizes.argmax())
    is_labelled = isinstance(given, Mapping | pd.Series) and len(given) == len(values)
    labels = list(given) if isinstance(given, Mapping) else getattr(given, "index", ())
    return f"{labels[place]} " if is_labelled else "", float(values[place])


def warn_of_slip(what: str, doubt: str) -> None:
    """Once for each argument of a call that gathers `hints_in_errors`."""
    hints = _HINTS.get()
    if hints is not None:
        if hints.get(what) == doubt:
            return
        hints[what] = doubt
    slip = UnitSlip(doubt)
    vars(slip)["argument"] = what
    warn(slip)


def argument_of(warning: Warning) -> str | None:
    """What a `UnitSlip` is about, which stays the same when its figures change with the data."""
    return vars(warning).get("argument") if isinstance(warning, UnitSlip) else None


def hint_for_errors(what: str, hint: str) -> None:
    hints = _HINTS.get()
    if hints is not None:
        hints.setdefault(what, hint)


@contextmanager
def hints_in_errors() -> Iterator[None]:
    """An error from inside also tells of the slips found there, which are its likely cause."""
    hints: dict[str, str] = {}
    token = _HINTS.set(hints)
    try:
        yield
    except AlportfolioError as error:
        # A call further in may have told of the same argument.
        told = vars(error).get("hinted", ())
        if news := {what: hint for what, hint in hints.items() if what not in told}:
            error.args = ("\n".join([str(error), *news.values()]),)
            vars(error)["hinted"] = (*told, *news)
        raise
    finally:
        _HINTS.reset(token)
