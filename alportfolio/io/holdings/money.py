"""The values of a reading in one currency."""

import math
from collections.abc import Mapping
from itertools import pairwise

from alportfolio._base.currencies import distinct, major_unit, meanings
from alportfolio.io.holdings.lines import Line, Role

# What a shared sign is taken for, unless it may be the base currency.
_USUAL = {"$": "USD", "¥": "JPY"}


def at_own_rates(lines: list[Line]) -> list[Line]:
    """In the account's currency, as far as the file itself gives the rates."""
    rates = {line.currency: line.rate for line in lines if line.rate > 0}
    bases = [line.currency for line in lines if line.role == Role.BASE or line.rate == 1]
    for first, second in pairwise(lines):
        # A total in foreign money is followed by the same in the account's.
        is_restated = first.role == second.role == Role.TOTAL and first.currency != second.currency
        if is_restated and first.currency and first.value * second.value > 0:
            rates[first.currency] = second.value / first.value
            bases.append(second.currency)
    base = next(iter(bases or _implied_base(lines)), "")
    return [
        line._replace(value=line.value * rates[line.currency], currency=base)
        if line.currency in rates and line.currency != base
        else line._replace(currency=line.currency or base)
        for line in lines
    ]


def _implied_base(lines: list[Line]) -> list[str]:
    """Values without a mark are in the currency of the prices that they are the products of."""
    found = distinct(
        line.quoted_in
        for line in lines
        if not line.currency and math.isclose(line.shares * line.price, line.value, rel_tol=1e-3)
    )
    return found if len(found) == 1 else []


def code_for(mark: str, base: str) -> str:
    return base if not mark or base in meanings(mark) else _USUAL.get(mark, mark)


def in_base(lines: list[Line], rates: Mapping[str, float], base: str) -> list[Line]:
    """`rates` are the prices of one unit in the base. A line that has no rate stays as it is."""
    converted = []
    for line in lines:
        code, unit = major_unit(code_for(line.currency, base))
        rate = 1 if code == base else rates.get(code)
        converted.append(
            line if rate is None else line._replace(value=line.value * unit * rate, currency=base)
        )
    return converted
