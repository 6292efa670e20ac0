"""How currencies and pairs of them are written."""

import re
import unicodedata

from alportfolio._base.currencies import CODES, currency_in, major_unit, meanings
from alportfolio._base.labels import listing
from alportfolio.errors import DataError

_PENCE = {"p": "GBp", "pence": "GBp", "gbx": "GBp", "zac": "ZAc"}
# FRED's daily series: DEXUSEU is dollars for a euro, and DEXJPUS is yen for a dollar.
_FRED = dict(
    re.findall(
        r"(\w\w)=(\w+)",
        "US=USD EU=EUR UK=GBP JP=JPY CA=CAD SZ=CHF AL=AUD NZ=NZD CH=CNY HK=HKD IN=INR KO=KRW "
        "MX=MXN BZ=BRL SD=SEK NO=NOK DN=DKK SF=ZAR SI=SGD TA=TWD TH=THB MA=MYR SL=LKR",
    )
)
# Dealers quote these in dollars, and the dollar in every other currency.
_QUOTED_IN_DOLLARS = ("EUR", "GBP", "AUD", "NZD")
_PAIR = re.compile(
    r"(?:C:|FX:|\^)?([A-Z]{3}) ?[-/_. ]? ?([A-Z]{3})"
    r"(?:[=_]X|=R?|\.FOREX|_D|(?: [A-Z]{3,4})? CURNCY| HISTORICAL DATA)?(?: ?\(\d\))?"
)


def _tidy(text: object) -> str:
    visible = (c for c in str(text) if unicodedata.category(c) != "Cf")
    return " ".join(unicodedata.normalize("NFKC", "".join(visible)).split())


def code_in(text: object) -> str:
    """The code that the whole text stands for, or "". Only pence depend on case.

    >>> [code_in(text) for text in ("usd", "GBp", "GBX", "€", "VND", "$", "Euro")]
    ['USD', 'GBp', 'GBp', 'EUR', 'VND', '', '']
    """
    word = _tidy(text) if isinstance(text, str) else ""
    if word == "GBp" or word.lower() in _PENCE:
        return _PENCE.get(word.lower(), word)
    if re.fullmatch("[A-Za-z]{3}", word):
        return word.upper()
    sign = currency_in(word) if re.fullmatch(r"[A-Z]{0,2}[^\w\s]|zł|円", word) else ""
    return sign if sign in CODES else ""


def as_currency(text: object, what: str) -> str:
    """`code_in`, for an argument that must be a currency."""
    code = code_in(text)
    if not code:
        shared = meanings(str(text))
        doubt = f" That may be any of {listing(sorted(shared), 10)}." if len(shared) > 1 else ""
        raise DataError(
            f"{what} must be a currency's code, such as USD, EUR, or GBp for pence; got "
            f"{text!r}.{doubt}"
        )
    return code


def pair_in(heading: object) -> tuple[str, str] | None:
    """The currency that a column prices, and the one that it is priced in.

    >>> pair_in("EURUSD=X"), pair_in("JPY=X"), pair_in("DEXUSUK"), pair_in("GBP Curncy")
    (('EUR', 'USD'), ('USD', 'JPY'), ('GBP', 'USD'), ('GBP', 'USD'))
    """
    text = _tidy(heading).upper()
    if fred := re.fullmatch(r"DEX(\w\w)(\w\w)", text):
        return (_FRED[fred[2]], _FRED[fred[1]]) if {*fred.groups()} <= {*_FRED} else None
    if yahoo := re.fullmatch(r"([A-Z]{3})[=_]X", text):
        return "USD", yahoo[1]
    if (
        (pair := _PAIR.fullmatch(text))
        and {*pair.groups()} & CODES
        and "BGN CURNCY" not in text[:14]
    ):
        return pair[1], pair[2]
    if dealer := re.fullmatch(r"([A-Z]{3})(?:=|(?: [A-Z]{3,4})? CURNCY)", text):
        return (dealer[1], "USD") if dealer[1] in _QUOTED_IN_DOLLARS else ("USD", dealer[1])
    return None


def major(currency: str) -> str:
    return major_unit(currency)[0]


def base_in(text: str, what: str = "--base") -> str:
    base = as_currency(text, what)
    if major(base) != base:
        raise DataError(f"{what} must be a whole currency, so give {major(base)} for {text}.")
    return base
