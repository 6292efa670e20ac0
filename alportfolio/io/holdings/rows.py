"""Which rows of a table of holdings are positions, and which are cash, totals or words."""

import re
from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from alportfolio._base.labels import CASH, listing
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.files.numbers import is_missing
from alportfolio.io.files.vocabulary import key, looks_like_ticker, ticker_key
from alportfolio.io.holdings.positions import NAMES, Positions, is_number, places_of, role
from alportfolio.io.holdings.sums import Totals, repeats

_TOTALS = r"totals?|totale|totaal|sum|summe|somme|gesamt\w*|итого|всего|合计|合計|总计|합계"
_TOTAL = re.compile(
    rf"(grand|sub|account|portfolio|positions)?[ -]?({_TOTALS})"
    r"( (longs?|shorts?|portfolio|account|value))?\W*",
    re.IGNORECASE,
)
_WHOLE = re.compile(rf"(grand )?({_TOTALS})\W*", re.IGNORECASE)
_SOME_TOTAL = re.compile(rf"(\b|sub)({_TOTALS})\b", re.IGNORECASE)
MONEY = "USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|INR|SEK|NOK|DKK|SGD|KRW"
_CASH = re.compile(
    rf"\W*(({MONEY}|total)[ _])?(cash|liquid(it[äé]|ez)\w*|espèces|efectivo"
    "|bargeld|barbestand|guthaben|kontostand|verrechnungskonto|现金|現金|현금)"
    rf"([ _](\(?({MONEY})\)?|balance|(&|and\b).*|equivalents?))?\W*"
    "|held in money market|pending activity|margin balance|u[.]?s[.]? dollars?",
    re.IGNORECASE,
)
# A unit of foreign money is seldom worth more than this.
_DEAREST_MONEY = 2
_OPTION = re.compile("put|call|options?", re.IGNORECASE)
# Figures of the whole account, which are no positions.
_SUMMARY = re.compile(
    "(net liquidation|account|portfolio|net asset) value|(total )?net assets|buying power",
    re.IGNORECASE,
)


def labels_of(table: Positions, place: int, numbers: pd.DataFrame, known: set[str]) -> pd.Series:
    """Each position's ticker, by row. Titles, footers and totals are not among them."""
    rows = _Rows(table, place, numbers, known)
    for row in range(len(table.cells)):
        rows.read(row)
    if rows.guessed:
        warn(f"Left out {listing(rows.guessed)}, as other lines have the same sum. Check that.")
    return pd.Series(rows.labels, dtype=object)


class _Rows:
    """What is known of each row, and the positions found so far."""

    def __init__(
        self, table: Positions, place: int, numbers: pd.DataFrame, known: set[str]
    ) -> None:
        self.table = table
        self.cells = table.cells.tolist()
        self.places = numbers.columns
        self.names, self.known = _names(self.cells, place, known)
        quotes, values, counts = (
            numbers[[p for p in places_of(numbers) if role(table.headings[p]) == wanted]]
            for wanted in ("price", "value", "shares")
        )
        self.counted, self.quoted, self.sized = (
            part.notna().any(axis=1).to_numpy() for part in (numbers, quotes, counts)
        )
        unit_prices = quotes.max(axis=1).fillna(values.max(axis=1) / counts.max(axis=1))
        lines = zip(self.names, self.cells, unit_prices, strict=True)
        self.cash = np.array([_is_cash(*line, self.known) for line in lines])
        self.usual = np.array([n in self.known or looks_like_ticker(n) for n in self.names])
        securities = self.counted & ~self.cash
        tickers = securities & self.usual
        self.mostly_tickers = 2 * tickers.sum() > securities.sum()
        # A title or total fills fewer cells than any position does.
        filled = np.array([sum(not is_missing(cell) for cell in cells) for cells in self.cells])
        self.thin = filled < (filled[tickers].min() if tickers.any() else 0)
        self.repeated = repeats(table, numbers, pd.Series(self.names)[securities])
        tickers[list(self.repeated)] = False
        self.totals = Totals(numbers, tickers, places_of(counts))
        self.labels: dict[int, str] = {}
        self.guessed: list[str] = []

    def read(self, row: int) -> None:
        name = self.names[row]
        cells = self.cells[row]
        line = self.table.lines[row]
        if _SUMMARY.fullmatch(name):
            return
        if not self.counted[row]:
            if self._lacks_its_number(row):
                self.labels[row] = name
            self.totals.restart()
            return
        worded = self._says_total(row)
        fund = self.quoted[row] and self.sized[row] and not any(map(_TOTAL.fullmatch, cells))
        if row in self.repeated or self._is_sum(row, worded):
            bare = all(is_missing(cell) or is_number(cell) for cell in cells)
            if not worded and (self.quoted[row] or not bare):
                self.guessed.append(f"line {line}" + f" ({name})" * bool(name))
        elif worded and name != "SUM" and (_TOTAL.fullmatch(name) or not (name or fund)):
            warn(f"The total on line {line} is not the sum of the positions above it.")
        else:
            self.totals.add(row)
            self.labels[row] = CASH if self.cash[row] else name or self._other_name(row)

    @cached_property
    def _naming(self) -> dict[int, set[str]]:
        """The columns that may hold a name, and the names in them of lines with a ticker."""
        numeric = self.table.numeric()
        ticked = self.counted & self.usual
        return {
            p: {*self.table.cells[ticked, p].tolist()}
            for p, word in enumerate(map(key, self.table.headings))
            if p not in numeric
            if not word or word in NAMES or re.search("(?<!account)name$|descri", word)
        }

    def _other_name(self, row: int) -> str:
        """The name of a line with no ticker, unless a line with a ticker has it too."""
        cells = self.cells[row]
        places = [p for p in self._naming if not is_missing(cells[p])]
        place = max(places, key=lambda p: sum(map(str.isalpha, cells[p])), default=None)
        if place is None or cells[place] in self._naming[place]:
            raise DataError(
                f"Line {self.table.lines[row]} has an amount but no ticker. Give it one, even if "
                "it is another lot of the line above."
            )
        return CASH if re.fullmatch(MONEY, cells[place]) else str(cells[place])

    def _lacks_its_number(self, row: int) -> bool:
        """Such a position is kept, for the error that names it."""
        name = self.names[row]
        lines = self.table.lines
        before_last = self.counted[row:].any()
        written = any(re.search(r"\d", self.cells[row][p]) for p in self.places)
        adjoining = before_last or (row and lines[row] == lines[row - 1] + 1)
        ticker = self.usual[row] and adjoining and " " not in name
        misspelt = written and (before_last or _CASH.fullmatch(name))
        return name in self.known or bool((ticker or misspelt) and not _SOME_TOTAL.search(name))

    def _says_total(self, row: int) -> bool:
        name = self.names[row]
        said = any(map(_SOME_TOTAL.search, [name] if name else self.cells[row]))
        if not said or name in self.known or self.cash[row]:
            return False
        # TOTAL is a company, but KO TOTAL is not.
        return not (self.usual[row] and self.quoted[row]) or name.split()[0] in self.labels.values()

    def _is_sum(self, row: int, worded: bool) -> bool:
        name = self.names[row]
        thin = self.thin[row]
        totals = self.totals
        if name in self.known or self.cash[row]:
            return False
        if not self.usual[row] and thin and totals.opens(row):
            return True
        whole = not self.counted[row + 1 :].any() and totals.is_whole(row)
        odd = not self.usual[row] and (thin or self.mostly_tickers or whole)
        anywhere = worded and not _WHOLE.fullmatch(name)
        doubted = not (worded or thin or not name)
        return (worded or odd or not name) and totals.closes(row, anywhere, doubted)


def _names(rows: list[list[str]], place: int, known: set[str]) -> tuple[list[str], set[str]]:
    """Each row's ticker or "", and the caller's labels with the file's spellings of them."""
    # Undo the apostrophe that keeps a name such as =A from being a formula.
    names = [re.sub(r"^'(?=[-=+@])", "", " ".join(row[place].split())) for row in rows]
    names = ["" if is_missing(n) and n != "NA" and n not in known else n for n in names]
    keys = set(map(ticker_key, known))
    respelt = (n for n in names if n and ticker_key(n) in keys)
    known = known | {n for n in respelt if not (_CASH.fullmatch(n) or _TOTAL.fullmatch(n))}
    lines = Counter(names)
    for row, (name, cells) in enumerate(zip(names, rows, strict=True)):
        kinds = [c for c in cells if c != cells[place] and _OPTION.fullmatch(c)]
        if kinds and name and (name in known or lines[name] > 1):  # Under its share's ticker.
            names[row] = f"{name} {kinds[-1].lower()}"
    return names, known


def mentions_cash(cells: list[str]) -> bool:
    titled = any(map(_CASH.fullmatch, cells[:3]))
    return titled or ("cash" in cells[0].lower() and any(map(is_number, cells)))


def _is_cash(name: str, cells: list[str], price: float, known: set[str]) -> bool:
    """CASH and USD are tickers too, and a fund's name may well have the word in it."""
    if _CASH.fullmatch(name):
        is_ticker = name in known or (name == "CASH" and price > _DEAREST_MONEY)
        return price == 1 or not is_ticker
    if name in known:
        return False
    if re.fullmatch(MONEY, name) and (price == 1 or (np.isnan(price) and known)):
        return True
    return (not name or len(name) == 3 or name.endswith("**")) and any(map(_CASH.fullmatch, cells))
