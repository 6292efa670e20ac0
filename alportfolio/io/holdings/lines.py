"""What every way of reading a file gives: its lines, each with a role and its amounts."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from alportfolio._base.currencies import currency_in
from alportfolio._base.labels import CASH
from alportfolio.errors import DataError
from alportfolio.io.files.grids import TEXT
from alportfolio.io.files.numbers import decimal_mark, is_missing, readings

AMOUNTS = ("shares", "value", "weight")
NUMBERS = (*AMOUNTS, "percent", "price", "multiplier", "rate")


class Role(StrEnum):
    """What a line of the file is."""

    POSITION = "position"
    CASH = "cash"
    # The sum of an account's cash. It stands in for the other lines of cash.
    ALL_CASH = "all cash"
    # A part of a position. It counts only if the whole is not listed.
    LOT = "lot"
    # It names the positions that follow it, and counts only if none of them is its shares.
    HEAD = "head"
    # Its value is an exposure, and no part of the account's value.
    FUTURE = "future"
    # Interest or dividends that are owed. They are in the account's value, but cannot be spent.
    ACCRUAL = "accrual"
    # The sum of the lines next to it.
    TOTAL = "total"
    # The value of a whole account.
    WHOLE = "whole"
    # The number of lines with positions, in `shares`.
    COUNT = "count"
    # The worth of its currency in the account's.
    RATE = "rate"
    # Its currency is the account's.
    BASE = "base"
    # A holding that cannot be valued.
    UNREAD = "unread"
    # It says no more than other lines do.
    REPEAT = "repeat"
    # A title or a footer.
    SKIP = "skip"


class Cell(NamedTuple):
    text: str
    heading: str = ""


class Line(NamedTuple):
    """An amount that the file does not give is NaN, and a currency that it does not mark is ""."""

    number: int
    role: Role
    name: str = ""
    # Tells apart two securities of one name, such as calls at different strikes.
    detail: str = ""
    shares: float = math.nan
    price: float = math.nan
    value: float = math.nan
    weight: float = math.nan
    multiplier: float = math.nan
    rate: float = math.nan
    # The currencies of the value and of the price.
    currency: str = ""
    quoted_in: str = ""
    account: str = ""
    date: str = ""
    # How far rounding may have moved the value from the count times the price.
    slack: float = 0.0
    # A bond or an option, whose price need not be that of one unit of the count.
    is_contract: bool = False
    # False if the value was worked out from the count and the price.
    is_valued: bool = True
    # It was worked out so for a bond or an option, and may be off by a factor of 100.
    lacks_unit: bool = False

    @property
    def is_held(self) -> bool:
        return self.role in (Role.POSITION, Role.CASH)

    def as_short(self) -> "Line":
        return self._replace(
            shares=-abs(self.shares), value=-abs(self.value), weight=-abs(self.weight)
        )


@dataclass(frozen=True)
class Reading:
    """`layout` says in words how the lines were found. `doubts` are warned of if it is chosen."""

    layout: str
    lines: list[Line]
    doubts: tuple[str, ...] = ()
    is_known: bool = False
    mark: str = "."


def mark_of(
    cells: Iterable[tuple[int, str]], delimiter: str, given: str | None, *, are_weights: bool
) -> tuple[str, tuple[str, ...]]:
    """The decimal mark of these cells, which come with their lines, and any doubt about it."""
    marked = [(line, cell) for line, cell in cells if "." in cell or "," in cell]
    doubts: tuple[str, ...] = ()
    try:
        texts = np.array([cell for _, cell in marked], dtype=TEXT)
        mark = given or decimal_mark([texts], point_is_usual=delimiter != ";")
    except DataError:  # Every number with a mark is like 1,234 or 1.234.
        cell = next(cell for _, cell in marked if len({*readings(cell).values()}) > 1)
        if are_weights:
            mark = "," if "," in cell else "."
        elif delimiter in (",", "") and "," in cell:
            mark = "."
            doubts = (f"The comma in {cell} was read as a mark of thousands.",)
        else:
            raise DataError(
                f"The number {cell!r} is ambiguous. Write it without a mark of thousands, or give "
                "decimal='.' or decimal=',' (--holdings-decimal)."
            ) from None
    for line, cell in marked:
        if (found := readings(cell)) and mark not in found:
            raise DataError(
                f"Line {line} has {cell!r}, but the other numbers have {mark!r} as their decimal "
                "mark. Use one."
            )
    return mark, doubts


def line_of(number: int, role: Role, name: str, cells: Mapping[str, Cell], mark: str) -> Line:
    """`cells` are by the fields of a `Line`. A weight may come as `percent` instead."""
    texts = {field: cell.text for field, cell in cells.items() if not is_missing(cell.text)}
    found = {field: readings(texts[field]).get(mark) for field in NUMBERS if field in texts}
    shares, value, weight, percent, price, multiplier, rate = (
        math.nan if (given := found.get(field)) is None else given for field in NUMBERS
    )
    if "%" in texts.get("weight", ""):
        weight /= 100
    quoted_in = _currency(cells, "quoted_in", "price")
    currency = _currency(cells, "currency", "value")
    is_valued = not math.isnan(value)
    if role in (Role.CASH, Role.ALL_CASH):
        name = CASH
        if not is_valued:  # An amount of cash may stand in any column.
            value = price if math.isnan(shares) else shares
            currency = currency or quoted_in
        elif abs(price - 1) > 0 and abs(shares - value) > 0:  # Foreign money, already converted.
            currency = _currency(cells, "value")
        shares = math.nan
        price = math.nan
        quoted_in = ""
    elif not is_valued:
        value = shares * price * (1 if math.isnan(multiplier) else multiplier)
        currency = quoted_in or currency
    slack = _half_step(texts.get("value"), mark, whole=0.5)
    slack += abs(price) * _half_step(texts.get("shares"), mark)
    slack += abs(shares) * _half_step(texts.get("price"), mark)
    return Line(
        number=number,
        role=role,
        name=name,
        detail=texts.get("detail", ""),
        shares=shares,
        price=price,
        value=value,
        weight=percent / 100 if math.isnan(weight) else weight,
        multiplier=multiplier,
        rate=rate,
        currency=currency,
        quoted_in=quoted_in,
        account=texts.get("account", ""),
        date=texts.get("date", ""),
        slack=slack,
        is_valued=is_valued,
    )


def _currency(cells: Mapping[str, Cell], *fields: str) -> str:
    """From a cell that names one, or else from the amount's own mark or its heading's."""
    for field in fields:
        cell = cells.get(field, Cell(""))
        if field in NUMBERS:
            found = currency_in(cell.text) or currency_in(cell.heading)
        else:
            found = "" if is_missing(cell.text) else currency_in(cell.text) or cell.text.upper()
        if found:
            return found
    return ""


def _half_step(text: str | None, mark: str, whole: float = 0) -> float:
    """How far a number may have been rounded. A whole count or price is taken as exact."""
    decimals = re.search(rf"[{mark}](\d+)", text or "")
    return 0.5 * 10.0 ** -len(decimals[1]) if decimals else whole


def require_amounts(line: Line, cells: Mapping[str, Cell]) -> None:
    """A holding needs an amount, and words in place of one are never passed over."""
    amounts = {field: cells[field] for field in AMOUNTS if field in cells}
    has_amount = not all(math.isnan(getattr(line, field)) for field in AMOUNTS)
    for field, cell in reversed(amounts.items()):
        is_empty = is_missing(cell.text)
        # Funds write their smallest weights as <0.01%.
        is_spared = is_empty or (field == "weight" and not math.isnan(line.value))
        if not readings(cell.text) and not (has_amount and is_spared):
            fault = "nothing" if is_empty else repr(cell.text[:40])
            raise DataError(
                f"{line.name} (line {line.number}) has {fault} under {cell.heading}, where it "
                "needs exactly one number. Correct it, or remove the line."
            )
