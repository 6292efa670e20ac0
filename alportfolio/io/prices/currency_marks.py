"""The currencies that a file's prices are marked with, in cells, headings or a column."""

import re
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from alportfolio._base.currencies import CODES, currency_in, distinct, meanings
from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError, DataWarning
from alportfolio.io.files.vocabulary import is_field
from alportfolio.io.money.names import code_in, pair_in

_NUMERALS = "0123456789.,-+ "
_WITHOUT_NUMERALS = str.maketrans("", "", _NUMERALS)
_BRACKET = re.compile(r".+?[(\[（]\s*(?:in |en )?([^()\[\]]+?)\s*[)\]）]\W*")
_LAST_WORD = re.compile(r"(.+?)[\s_,/-]+(\S+)")


class MixedCurrencies(DataWarning):
    """Prices are marked with different currencies. `marks` has each marked asset's sign or code."""

    def __init__(self, message: str, *, marks: Mapping[Hashable, str] | None = None) -> None:
        super().__init__(message)
        self.marks = dict(marks or {})


def whole_mark(text: str) -> str:
    """The currency that the text is, with nothing else in it, or "".

    >>> [whole_mark(text) for text in ("eur", "GBX", "$", "円", "ABC", "NOK US")]
    ['EUR', 'GBp', '$', 'JPY', '', '']
    """
    code = code_in(text)
    if code:
        return code if currency_in(code) else ""
    sign = currency_in(text)
    return sign if len(text.strip(" .")) <= 2 else ""


def in_heading(heading: str) -> str:
    """A currency after a name. One that stands first or alone may be a ticker, as NOK is.

    >>> [in_heading(text) for text in ("SAP (EUR)", "Close in $", "BTC-USD", "NOK", "EUR/USD")]
    ['EUR', '$', 'USD', '', '']
    """
    if bracket := _BRACKET.fullmatch(heading):
        return whole_mark(bracket[1])
    words = _LAST_WORD.fullmatch(heading)
    pair = pair_in(heading) if words else None
    if not words or (pair and pair[0] in CODES):
        return ""
    last = re.split(r"[\s_,/-]+", words[2])[-1]
    # BAC-P is a preferred share, and not one in pence.
    return whole_mark(last) if currency_in(last) else ""


def in_headings(headings: list[str]) -> list[str]:
    """Beside "Apple (AAPL)", the bracket in "Nokia (NOK)" holds a ticker. So does Close_NOK end
    in one beside Close_KO.
    """
    brackets = [found[1] if (found := _BRACKET.fullmatch(text)) else "" for text in headings]
    tickers = sum(bool(re.fullmatch("[A-Z.]{1,6}", b)) and not whole_mark(b) for b in brackets)
    of_tickers = 2 * tickers >= sum(map(bool, brackets))
    marks = [
        "" if bracket and of_tickers else in_heading(text)
        for text, bracket in zip(headings, brackets, strict=True)
    ]
    stems = [words[1] if (words := _LAST_WORD.fullmatch(text)) else "" for text in headings]
    fields = {stem for stem, mark in zip(stems, marks, strict=True) if not mark and is_field(stem)}
    return ["" if stem in fields else mark for stem, mark in zip(stems, marks, strict=True)]


def in_cells(cells: Array) -> Array | None:
    """Each number's mark, or None if no cell has one."""
    if cells.dtype.kind == "f":
        return None
    if not re.search(r"[^NAnaul/eE]", "".join(cells.tolist()).translate(_WITHOUT_NUMERALS)):
        return None
    rests = np.array([cell.translate(_WITHOUT_NUMERALS) for cell in cells.tolist()], dtype=object)
    codes, kinds = pd.factorize(rests)
    found = np.array([currency_in(kind) for kind in kinds], dtype=object)
    return found[codes] if any(found) else None


def in_column(codes: Array, kinds: Array) -> Array:
    """Each row's mark, from a factorised column of currencies. There, any code counts."""
    found = [code_in(kind) or whole_mark(str(kind)) for kind in kinds]
    return np.array(["" if mark == "NAN" else mark for mark in found], dtype=object)[codes]


def one_mark(asset: Hashable, found: Iterable[str]) -> str:
    """The one currency among an asset's marks, or ""."""
    marks = distinct(found)
    if len(marks) > 1:
        raise DataError(
            f"The prices of {asset} are marked with {' and with '.join(marks)}, so its returns "
            "would be wrong where the currency changes. Give them all in one currency."
        )
    return marks[0] if marks else ""


def warn_if_mixed(marks: Mapping[Hashable, str]) -> None:
    kinds = distinct(marks.values())
    # Whoever writes C$ for one price and $ for another means two dollars.
    if "$" in marks.values() and not {"$", "USD"} & {*kinds}:
        kinds.append("$")
    if len(kinds) < 2:
        return
    groups = {kind: [a for a, mark in marks.items() if mark == kind] for kind in kinds}
    shown = "; ".join(f"{listing(assets, 3)} in {kind}" for kind, assets in groups.items())
    example = ",".join(
        f"{assets[0]}={_likeliest(kind)}" for kind, assets in list(groups.items())[:2]
    )
    message = (
        f"The prices are in different currencies: {shown}. Their returns leave out the exchange "
        "rates' moves, and their values cannot be added. Convert them with to_currency "
        f"(--currencies '{example}' --rates FILE --base {_likeliest(kinds[0]).upper()})."
    )
    warn(MixedCurrencies(message, marks=marks))


def _likeliest(mark: str) -> str:
    return next((code for code in ("USD", "JPY", "SEK") if code in meanings(mark)), mark)
