"""Whether numbers without a percent sign are percentages or fractions."""

from dataclasses import dataclass

import numpy as np

from alportfolio._base.notices import Log
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.assumptions.cells import SheetLine, is_signed
from alportfolio.io.assumptions.headings import has, says_percent

WRITE_SIGNS = "Write them all as percentages, each with a % sign"
# No annual forecast is much above this as a fraction, and few are below it in percent.
_RETURN_LIMIT = 0.3


@dataclass(frozen=True)
class Figures:
    """A column's numbers. Those that are not `bare` have had their percent sign applied."""

    rows: list[SheetLine]
    position: int
    heading: str
    values: Array
    bare: Array

    @classmethod
    def read(
        cls, rows: list[SheetLine], position: int, heading: str, mark: str, whats: list[str]
    ) -> "Figures":
        if has("bps?|basis points?", heading):
            raise DataError(f"The column {heading!r} is in basis points. {WRITE_SIGNS}.")
        values = np.array([r.value(position, mark, x) for r, x in zip(rows, whats, strict=True)])
        bare = np.array([not is_signed(row[position]) for row in rows]) & (values != 0)
        return cls(rows, position, heading, values, bare)

    @property
    def sizes(self) -> Array:
        return np.abs(self.values[self.bare])

    def fractions(self, percent: bool | None) -> Array:
        return np.where(self.bare & bool(percent), self.values / 100, self.values)

    def doubt(self, remedy: str, beside: str = "") -> DataError:
        n = int(np.argmax(np.abs(self.values) * self.bare))
        return DataError(
            f"On {self.rows[n].place}, {abs(self.values[n]):g} under {self.heading!r} could be a "
            f"percentage or a fraction{beside}. {remedy}."
        )

    def require_alike(self, remedy: str) -> None:
        if self.bare.any() and (~self.bare & (self.values != 0)).any():
            raise self.doubt(remedy, ", since others there have a % sign")


def returns_in_percent(returns: Figures, log: Log, remedy: str = WRITE_SIGNS) -> bool | None:
    """For annual returns with no volatilities to go by. None if every one has its sign."""
    returns.require_alike(remedy)
    sizes = returns.sizes
    if not len(sizes):
        return None
    headed = says_percent(returns.heading)
    if sizes.max() <= _RETURN_LIMIT:
        # A workbook stores a cell that shows 7% as 0.07, whatever its heading says.
        if headed and not returns.rows[0].sheet:
            raise returns.doubt(remedy, ", since it is so small for a percentage")
        if sizes.min() >= 0.2:
            log.warnings.append(
                f"{sizes.max():g} was read as {sizes.max():.0%}. If it is not, add a % sign."
            )
        return False
    if sizes.max() < 1:
        if headed and not returns.rows[0].sheet:
            return True
        if np.median(sizes) < 0.2 and not headed:
            log.warnings.append(f"The returns were read as fractions, up to {sizes.max():.0%}.")
            return False
        raise returns.doubt(remedy)
    if not headed and sizes.min() < 0.2:
        raise returns.doubt(remedy, f", beside {sizes.min():g}")
    return True


def as_fractions(
    returns: Figures, volatilities: Figures, percent: bool | None, log: Log
) -> tuple[Array, Array]:
    """Volatilities tell the unit best, since 1% is a low one and 100% is a high one."""
    remedy = f"{WRITE_SIGNS}, or give percent=True or percent=False in Python"
    sizes = volatilities.sizes
    if percent is None and not len(sizes):
        percent = returns_in_percent(returns, log, remedy)
    elif percent is None:
        volatilities.require_alike(remedy)
        returns.require_alike(remedy)
        percent = bool(sizes.max() > 1)
        if percent and (np.median(sizes) <= 1 or sizes.max() < 2):
            raise volatilities.doubt(remedy)
        if not percent and np.median(sizes) > 0.5:
            raise volatilities.doubt(remedy)
        means = returns.sizes
        if len(means) and (means.max() < 0.2 if percent else means.max() >= 1):
            raise returns.doubt(remedy, ", since the volatilities seem to be in the other unit")
        if percent and (np.append(means, sizes) < 0.2).any():
            log.warnings.append(
                f"The figures were read as percentages, even {np.append(means, sizes).min():g}. "
                "Check that no line is in fractions."
            )
        if not percent and says_percent(volatilities.heading) and not returns.rows[0].sheet:
            log.warnings.append(
                f"The column {volatilities.heading!r} is so small that it was read as fractions."
            )
    if returns.bare.any() or volatilities.bare.any():
        unit = "percentages" if percent else "fractions"
        log.notes.append(f"Returns and volatilities without a % sign were read as {unit}.")
    return returns.fractions(percent), volatilities.fractions(percent)


def require_between(figures: Figures, values: Array, low: float, high: float) -> None:
    for n in np.flatnonzero((values < low) | (values > high)):
        raise DataError(
            f"On {figures.rows[n].place}, the figure under {figures.heading!r} was read as "
            f"{100 * values[n]:.4g}%, which is not between {low:.0%} and {high:.0%}. Correct it, "
            "or its unit."
        )
