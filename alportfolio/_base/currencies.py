"""Currencies by code and by sign, and their minor units."""

import re
from collections.abc import Iterable

CODES = frozenset(
    re.findall(
        r"\w+",
        "USD EUR GBP JPY CHF CAD AUD NZD CNY CNH HKD TWD KRW SGD INR IDR MYR PHP THB SEK NOK DKK "
        "ISK PLN CZK HUF RON TRY RUB ILS ZAR AED SAR BRL MXN CLP",
    )
)
# Exchanges in London, Johannesburg and Tel Aviv quote hundredths.
_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}
_SIGNS = {
    **{"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₪": "ILS"},
    **{"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD"},
    **{"HK$": "HKD", "S$": "SGD", "NT$": "TWD", "R$": "BRL", "zł": "PLN", "円": "JPY"},
    **{"Rs": "INR", "￥": "¥"},
}
# Signs that several currencies share stand for themselves.
_SHARED = {
    "$": {"USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "CLP", "BRL"},
    "¥": {"JPY", "CNY", "CNH"},
    "kr": {"SEK", "NOK", "DKK", "ISK"},
}
_MARKS = sorted([*CODES, *_HUNDREDTHS, *_SIGNS, *_SHARED], key=len, reverse=True)
_MARK = re.compile(
    "|".join(
        "(?<![A-Za-z])" * mark[0].isascii() * mark[0].isalpha()
        + re.escape(mark)
        + "(?![A-Za-z])" * mark[-1].isascii() * mark[-1].isalpha()
        for mark in _MARKS
    )
)


def currency_in(text: str) -> str:
    """The currency that a cell or a heading is marked with, or "".

    >>> [currency_in(text) for text in ("€12,50", "Value (GBp)", "C$3", "$3", "USDT", "12")]
    ['EUR', 'GBp', 'CAD', '$', '', '']
    """
    found = _MARK.search(text)
    return _SIGNS.get(found[0], found[0]) if found else ""


def major_unit(currency: str) -> tuple[str, float]:
    """The currency that rates are quoted in, and how much of it one unit of this is.

    >>> major_unit("GBp"), major_unit("GBP")
    (('GBP', 0.01), ('GBP', 1.0))
    """
    return (_HUNDREDTHS[currency], 0.01) if currency in _HUNDREDTHS else (currency, 1.0)


def meanings(mark: str) -> set[str]:
    """The currencies that a mark may stand for."""
    return _SHARED.get(mark, {mark})


def distinct(marks: Iterable[str]) -> list[str]:
    """The marks that cannot be one currency. A shared sign goes with a code that it may mean.

    >>> distinct(["$", "USD", ""]), distinct(["$", "¥"]), distinct(["GBp", "GBX"])
    (['USD'], ['$', '¥'], ['GBp'])
    """
    found = {{"GBX": "GBp", "ZAC": "ZAc"}.get(mark, mark) for mark in marks if mark}
    return sorted(mark for mark in found if not _SHARED.get(mark, set()) & found)
