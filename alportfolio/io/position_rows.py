"""Which rows of a table of holdings are positions, and which are cash, totals or words."""

import re
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import CASH
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.numbers import is_missing
from alportfolio.io.positions import Positions, role
from alportfolio.io.vocabulary import looks_like_ticker

_TOTALS = r"totals?|totale|totaal|sum|summe|somme|gesamt\w*|итого|всего|合计|合計|总计|합계"
_TOTAL = re.compile(rf"(grand|sub|account|portfolio|positions)?[ -]?({_TOTALS})\W*", re.IGNORECASE)
_SOME_TOTAL = re.compile(rf"(\b|sub)({_TOTALS})\b", re.IGNORECASE)
_MONEY = "USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|INR|SEK|NOK|DKK|SGD|KRW"
_CASH = re.compile(
    rf"\W*(({_MONEY}|total)[ _])?(cash|liquid(it[äé]|ez)\w*|bargeld|espèces|efectivo"
    "|现金|現金|현금)"
    rf"([ _](\(?({_MONEY})\)?|balance|(&|and\b).*|equivalents?))?\W*"
    "|held in money market|pending activity|margin balance|u[.]?s[.]? dollars?",
    re.IGNORECASE,
)
# A unit of foreign money is seldom worth more than this.
_DEAREST_MONEY = 2
# Figures of the whole account, which are no positions.
_SUMMARY = re.compile("(net liquidation|account|net asset) value|buying power", re.IGNORECASE)


def labels_of(table: Positions, place: int, numbers: pd.DataFrame, known: set[str]) -> pd.Series:
    """Each position's ticker, by row. Titles, footers and totals are not among them."""
    rows = table.cells.tolist()
    # Undo the apostrophe that keeps a name such as =A from being a formula.
    names = [re.sub(r"^'(?=[-=+@])", "", " ".join(row[place].split())) for row in rows]
    counted = numbers.notna().any(axis=1).to_numpy()
    tickers = sum(looks_like_ticker(n) for n, c in zip(names, counted, strict=True) if c)
    labels: dict[int, str] = {}
    totals = _Totals(numbers)
    quotes, values, counts = (
        numbers[[p for p in numbers if role(table.headings[p]) == wanted]]
        for wanted in ("price", "value", "shares")
    )
    unit_prices = quotes.max(axis=1).fillna(values.max(axis=1) / counts.max(axis=1))
    for row, (name, cells) in enumerate(zip(names, rows, strict=True)):
        blank = is_missing(name) and name != "NA" and name not in known
        usual = name in known or looks_like_ticker(name)
        if _SUMMARY.fullmatch(name):
            continue
        if not counted[row]:
            # A position without its number is kept for the error that names it.
            before_last, written = (
                counted[row:].any(),
                any(re.search(r"\d", cells[p]) for p in numbers),
            )
            adjoining = before_last or (row and table.lines[row] == table.lines[row - 1] + 1)
            ticker = usual and adjoining and " " not in name
            misspelt = written and (before_last or _CASH.fullmatch(name))
            if name in known or ((ticker or misspelt) and not _SOME_TOTAL.search(name)):
                labels[row] = name
            continue
        worded = name not in known and any(map(_SOME_TOTAL.search, cells if blank else [name]))
        worded &= blank or not (usual and quotes.loc[row].notna().any())  # TOTAL is a company.
        last = not counted[row + 1 :].any()
        odd = not usual and (2 * tickers > counted.sum() or (last and totals.is_whole(row)))
        cash = _is_cash(name, cells, blank, unit_prices[row], known)
        if odd and not cash and totals.opens(row):
            continue
        if (worded or blank or odd) and not cash and name not in known and totals.closes(row):
            continue
        if worded and (blank or _TOTAL.fullmatch(name)) and name != "SUM" and not cash:
            warn(f"The total on line {table.lines[row]} is not the sum of the positions above it.")
            continue
        totals.add(row)
        labels[row] = CASH if cash else _other_name(table, row) if blank else name
    return pd.Series(labels, dtype=object)


class _Totals:
    """Tells whether a row sums the positions above it: all of them, or those since a subtotal."""

    def __init__(self, numbers: pd.DataFrame) -> None:
        self.values = numbers.to_numpy()
        self.sums = np.zeros((2, numbers.shape[1]))

    def add(self, row: int) -> None:
        self.sums += np.nan_to_num(self.values[row])

    def _matches(self, row: int) -> Any:
        own = self.values[row]
        return (np.abs(self.sums - own) <= 0.005 * np.abs(own)) & (own != 0)

    def is_whole(self, row: int) -> bool:
        """Whether it is 1 or 100, as is the sum above it."""
        return bool((self._matches(row)[0] & np.isin(self.values[row], (1, 100))).any())

    def opens(self, row: int) -> bool:
        """Whether it has fewer numbers than the rows after it, and is the sum of the first few."""
        own, later = self.values[row], self.values[row + 1 :]
        given = np.isfinite(own)
        if not len(later) or given.sum() >= np.isfinite(later[0]).sum():
            return False
        sums = np.nancumsum(later[:, given], axis=0)
        return bool((np.abs(sums - own[given]) <= 1e-4 * np.abs(own[given])).all(axis=1).any())

    def closes(self, row: int) -> bool:
        matches = self._matches(row).any(axis=0)
        # One match among many numbers is chance, as when two positions have the same count.
        found = 2 * matches.sum() >= np.isfinite(self.values[row]).sum()
        if found:
            self.sums[1] = 0
        return bool(found)


def _is_cash(name: str, cells: list[str], blank: bool, price: float, known: set[str]) -> bool:
    """CASH and USD are tickers too, and a fund's name may well have the word in it."""
    if _CASH.fullmatch(name):
        is_ticker = name in known or (name == "CASH" and price > _DEAREST_MONEY)
        return price == 1 or not is_ticker
    if name in known:
        return False
    return (blank or len(name) == 3 or name.endswith("**")) and any(map(_CASH.fullmatch, cells))


def _letters(text: str) -> int:
    return sum(map(str.isalpha, text))


def _other_name(table: Positions, row: int) -> str:
    numeric = table.numeric()
    texts = [c for p, c in enumerate(table.cells[row].tolist()) if p not in numeric]
    name = max((cell for cell in texts if not is_missing(cell)), key=_letters, default=None)
    if name is None:
        raise DataError(f"Line {table.lines[row]} has an amount but no ticker. Give it one.")
    return name
