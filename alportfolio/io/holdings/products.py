"""Whether each position's value is its count times its price."""

import math
from collections import Counter, defaultdict
from functools import cached_property
from statistics import median

from alportfolio._base.currencies import distinct, major_unit
from alportfolio._base.labels import listing
from alportfolio.io.holdings.lines import Line, Role

# A value may be from a slightly later moment than its price.
_TOLERANCE = 0.01
# Ratios within about this share of each other are one exchange rate.
_RATE_STEP = 0.003
# The worth of a fund's unit in Japan, of a bond's and of an option's, for a price of 1.
_CONTRACT_UNITS = (1e-4, 0.01, 100)


class Products:
    """Where a price is in another currency than its value, their ratio is an exchange rate."""

    def __init__(self, lines: list[Line]) -> None:
        priced = [
            line
            for line in lines
            if line.role == Role.POSITION and line.is_valued and math.isfinite(_ratio(line))
        ]
        self.plain = [line for line in priced if _is_product(line)]
        self.odd = [line for line in priced if not _is_product(line)]

    @cached_property
    def converted(self) -> list[Line]:
        """Marked as priced in another currency, and at about that currency's usual ratio."""
        by_currency: dict[str, list[Line]] = defaultdict(list)
        for line in (*self.plain, *self.odd):
            if line.quoted_in and len(distinct([line.quoted_in, line.currency or "?"])) > 1:
                by_currency[line.quoted_in] += (
                    [] if line.is_contract and _is_product(line) else [line]
                )
        found = []
        for lines in filter(None, by_currency.values()):
            usual = median(map(_ratio, lines))
            if usual > 0:
                found += [x for x in lines if abs(_ratio(x) / usual - 1) < 0.05 and not _is_slip(x)]
        return found

    @cached_property
    def foreign(self) -> list[Line]:
        """Unmarked, but at a ratio that others share. Among several such, any ratio may be one."""
        lines = [x for x in self.odd if not x.quoted_in and _ratio(x) > 0 and not _is_slip(x)]
        steps = [round(math.log(_ratio(line)) / _RATE_STEP) for line in lines]
        near = Counter(step + offset for step in steps for offset in (-1, 0, 1))
        shared = [step for step in steps if near[step] > 1]
        if shared and max(shared) - min(shared) > 10:
            return lines
        return [line for line, step in zip(lines, steps, strict=True) if near[step] > 1]

    @property
    def checked(self) -> bool:
        return bool(self.plain or self.converted)

    @cached_property
    def fault(self) -> str | None:
        explained = {line.number for line in (*self.converted, *self.foreign)}
        if wrong := [line for line in self.odd if line.number not in explained]:
            line = wrong[0]
            others = f" Nor is it for {listing(x.name for x in wrong[1:])}." if wrong[1:] else ""
            return (
                f"{line.name} (line {line.number}) is valued at {line.value:,.10g}, which is not "
                f"its count of {line.shares:,.10g} times its price of {line.price:,.10g}.{others}"
            )
        local = distinct(major_unit(x.quoted_in)[0] for x in self.plain if not x.currency)
        return f"The values are in {listing(local)}, as the prices are." if local[1:] else None


def _ratio(line: Line) -> float:
    multiplier = 1 if math.isnan(line.multiplier) else line.multiplier
    product = line.shares * line.price * multiplier
    return line.value / product if product else math.nan


def _is_plainly(line: Line, unit: float = 1) -> bool:
    product = line.value / _ratio(line) if line.value else line.shares * line.price
    slack = line.slack * min(unit, 1) + _TOLERANCE * abs(line.value)
    return abs(line.value - unit * product) <= max(slack, 0.01)


def _is_product(line: Line) -> bool:
    """An option is valued at another quote than its last, and a bond with its interest."""
    if line.is_contract:
        units = (1,) if abs(line.multiplier - 1) > 0 else _CONTRACT_UNITS
        if any(0.5 < _ratio(line) / unit < 2 for unit in units) or _is_slip(line):
            return True
    is_in_pence = major_unit(line.quoted_in)[1] < 1 and line.quoted_in != line.currency
    return _is_plainly(line) or (is_in_pence and _is_plainly(line, 0.01))


def _is_slip(line: Line) -> bool:
    """A power of ten is a misplaced mark, unless it is that of pence."""
    power = math.log10(_ratio(line)) if _ratio(line) > 0 else 0.5
    return abs(power - round(power)) < 0.005 and round(power) not in (-2, 0)
