"""Which rows of a table of holdings are positions, and which are shorts, cash, totals or words."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import CASH, listing
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.numbers import is_missing
from alportfolio.io.positions import NAMES, Positions, is_number, role
from alportfolio.io.vocabulary import key, looks_like_ticker, ticker_key

_TOTALS = r"totals?|totale|totaal|sum|summe|somme|gesamt\w*|итого|всего|合计|合計|总计|합계"
_TOTAL = re.compile(
    rf"(grand|sub|account|portfolio|positions)?[ -]?({_TOTALS})( (long|short)s?)?\W*", re.IGNORECASE
)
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
_SIDES = {"long": 1, "l": 1, "buy": 1, "short": -1, "s": -1, "sell": -1}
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
    totals, guessed, keys = _Totals(numbers), [], set(map(ticker_key, known))
    respelt = (n for n in names if ticker_key(n) in keys)
    known = known | {n for n in respelt if not (_CASH.fullmatch(n) or _TOTAL.fullmatch(n))}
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
            totals.restart()
            continue
        worded = name not in known and any(map(_SOME_TOTAL.search, cells if blank else [name]))
        worded &= blank or not (usual and quotes.loc[row].notna().any())  # TOTAL is a company.
        last = not counted[row + 1 :].any()
        odd = not usual and (2 * tickers > counted.sum() or (last and totals.is_whole(row)))
        cash = _is_cash(name, cells, blank, unit_prices[row], known)
        # Round lots often add up by chance, so a total that has a name needs a sum of money.
        ignored = counts.columns if odd and not (worded or blank) else ()
        if not cash and name not in known:
            opens = odd and totals.opens(row)
            if opens or ((worded or blank or odd) and totals.closes(row, ignored)):
                bare = all(is_missing(cell) or is_number(cell) for cell in cells)
                if not worded and (not bare or quotes.loc[row].notna().any()):
                    guessed.append(f"line {table.lines[row]}" + f" ({name})" * (not blank))
                continue
        if worded and (blank or _TOTAL.fullmatch(name)) and name != "SUM" and not cash:
            warn(f"The total on line {table.lines[row]} is not the sum of the positions above it.")
            continue
        totals.add(row)
        labels[row] = CASH if cash else _other_name(table, row, labels) if blank else name
    for row in _sums_of_lots(table, numbers, labels):
        guessed.append(f"line {table.lines[row]} ({labels.pop(row)})")
    if guessed:
        warn(f"Left out {listing(guessed)}, as it equals the sum of other lines. Check that.")
    return pd.Series(labels, dtype=object)


def _sums_of_lots(table: Positions, numbers: pd.DataFrame, labels: dict[int, str]) -> list[int]:
    """A ticker's first or last line, if it sums the others and lacks a detail that they have."""
    sizes = numbers[[p for p in numbers if role(table.headings[p]) != "price"]].to_numpy()
    names, found = pd.Series(labels, dtype=object), []
    repeated = names[names.duplicated(keep=False) & (names != CASH)]
    for _, lines in repeated.groupby(repeated):
        for row in lines.index[[0, -1]]:
            others = lines.index.drop(row)
            empty = np.vectorize(is_missing)(table.cells[[row, *others]].astype(object))
            lacks = (empty[0] & ~empty[1:].any(axis=0)).any()
            if lacks and np.allclose(sizes[others].sum(axis=0), sizes[row], 0.005, 0):
                found.append(row)
                break
    return found


class _Totals:
    """Tells whether a row sums the positions above it: all, or since a subtotal or a title."""

    def __init__(self, numbers: pd.DataFrame) -> None:
        self.values, self.places = numbers.to_numpy(), numbers.columns
        self.sums = np.zeros((3, numbers.shape[1]))

    def restart(self) -> None:
        self.sums[2] = 0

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

    def closes(self, row: int, ignored: Iterable[int]) -> bool:
        matches = self._matches(row).any(axis=0)
        # One match among many numbers is chance, as when two positions have the same count.
        found = 2 * matches.sum() >= np.isfinite(self.values[row]).sum()
        found &= (matches & ~self.places.isin(ignored)).any()
        if found:
            self.sums[1:] = 0
        return bool(found)


def _is_cash(name: str, cells: list[str], blank: bool, price: float, known: set[str]) -> bool:
    """CASH and USD are tickers too, and a fund's name may well have the word in it."""
    if _CASH.fullmatch(name):
        is_ticker = name in known or (name == "CASH" and price > _DEAREST_MONEY)
        return price == 1 or not is_ticker
    if name in known:
        return False
    if re.fullmatch(MONEY, name) and (price == 1 or (np.isnan(price) and known)):
        return True
    return (blank or len(name) == 3 or name.endswith("**")) and any(map(_CASH.fullmatch, cells))


def _letters(text: str) -> int:
    return sum(map(str.isalpha, text))


def _other_name(table: Positions, row: int, labels: dict[int, str]) -> str:
    """The name of a line with no ticker, unless an earlier line with a ticker has it too."""
    numeric, keys = table.numeric(), [key(heading) for heading in table.headings]
    naming = [
        p
        for p, word in enumerate(keys)
        if p not in numeric and not is_missing(table.cells[row, p])
        if not word or word in NAMES or re.search("(?<!account)name$|descri", word)
    ]
    if naming:
        names = table.cells[:, max(naming, key=lambda p: _letters(table.cells[row, p]))]
        if all(label == names[row] for r, label in labels.items() if names[r] == names[row]):
            return str(names[row])
    raise DataError(
        f"Line {table.lines[row]} has an amount but no ticker. Give it one, even if it is another "
        "lot of the line above."
    )


def shorts_of(table: Positions, labels: pd.Series, negative: pd.Series) -> pd.Series:
    """Some files give every amount as positive, and say long or short in a column or a title."""
    short = np.zeros(len(table.cells), dtype=bool)
    for heading, cells in zip(table.headings, table.cells.T, strict=True):
        sides = np.array([_SIDES.get(cell.lower(), 0) for cell in cells.tolist()])
        said = re.search("side|direction|position|^long|^buy|^ls$|type$|^$", key(heading))
        mostly = 2 * np.count_nonzero(sides) > (cells != "").sum()
        if said and "term" not in key(heading):
            short |= sides < 0 if mostly else np.strings.lower(cells) == "short"
    marked = negative | short[labels.index]
    section: list[int] | None = None
    for row, cells in enumerate(table.cells.tolist()):
        if title := re.fullmatch(r"(long|short)s?( positions?)?\W*", "".join(cells).lower()):
            section = [] if title[1] == "short" else None
        elif section is not None and labels.get(row, CASH) != CASH:
            if negative[row]:  # The signs say it all.
                section = None
                continue
            if section and not marked[row] and not {*range(section[-1], row)} <= {*labels.index}:
                raise DataError(
                    f"It is not clear whether {labels[row]} (line {table.lines[row]}) is still "
                    "among the short positions. Write shorts as negative amounts."
                )
            section.append(row)
            marked[row] = True
    return marked
