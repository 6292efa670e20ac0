"""What a row's name and words say of it: that it is cash, a total, an option or a bond."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from alportfolio._base.currencies import CODES
from alportfolio.io.files.numbers import is_missing
from alportfolio.io.files.vocabulary import looks_like_ticker, ticker_key
from alportfolio.io.holdings.sections import Row, is_number

_TOTALS = r"totals?|totale|totaal|sum|summe|somme|gesamt\w*|итого|всего|合计|合計|总计|합계"
PLAIN_TOTAL = re.compile(
    rf"(grand|sub|account|portfolio|positions|overall)?[ -]?({_TOTALS})"
    r"( (longs?|shorts?|portfolio|account|value))?\W*",
    re.IGNORECASE,
)
SOME_TOTAL = re.compile(rf"(\b|sub)({_TOTALS})\b|合計$", re.IGNORECASE)
_MONEY = "|".join(sorted(CODES))
CASH_NAME = re.compile(
    rf"\W*(({_MONEY}|total|net|free|available|uninvested|(un)?settled)[ _])?"
    r"(cash|liquid(it[äé]|ez)\w*|espèces|efectivo"
    "|bargeld|barbestand|guthaben|kontostand|verrechnungskonto|konto(?= )|现金|現金|현금)"
    rf"([ _](\(?({_MONEY})\)?|balance|total|(&|and\b).*|equivalents?))?\W*"
    "|held in money market|pending activity|margin (balance|loan)|debit balance"
    "|u[.]?s[.]? dollars?",
    re.IGNORECASE,
)
DEBT = re.compile("margin loan|debit balance", re.IGNORECASE)
ACCOUNT_TITLE = re.compile(
    r"\b(account|individual|joint|ira|roth|isa|sipp|konto|depot)\b", re.IGNORECASE
)
WHOLE_ACCOUNT = re.compile(
    r"((total )?(net liquidati(on|ng)|account|portfolio|net asset) value|(total )?net assets)\W*",
    re.IGNORECASE,
)
NO_HOLDING = re.compile(r".*(buying|purchasing) power\W*", re.IGNORECASE)
OPTION_KIND = re.compile("put|call|options?", re.IGNORECASE)
_CONTRACT = re.compile(
    r"\b(put|call|options?|futures?|bonds?|notes?|bills?|treasury|fixed income|cd|gilt|anleihe)\b",
    re.IGNORECASE,
)
_DESCRIBED = {
    "bond": re.compile(r"bonds?|fixed income|.*\d ?%.*\d\d.*", re.IGNORECASE),
    "option": re.compile(r".*\d.* (c|p|call|put)|(call|put) .*\d.*", re.IGNORECASE),
}
_SHARE_TICKER = re.compile(r"[A-Z\d]{1,6}([./ -][A-Z]{1,2})?", re.IGNORECASE)
DATE = re.compile(r"\d{1,4}([-./])\d{1,2}\1\d{1,4}")
# A unit of foreign money is seldom worth more than this.
_DEAREST_MONEY = 4


def ticker_spelling(ticker: str) -> str:
    return ticker_key(unicodedata.normalize("NFKC", ticker))


@dataclass(frozen=True)
class Assets:
    """The caller's own labels, which may be none."""

    labels: frozenset[str]

    @cached_property
    def spellings(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for label in self.labels:
            found.setdefault(ticker_spelling(label), []).append(label)
        return found

    def __contains__(self, name: str) -> bool:
        """In any spelling, but Total is not the company TOTAL."""
        return name in self.labels or (
            ticker_spelling(name) in self.spellings
            and not (CASH_NAME.fullmatch(name) or PLAIN_TOTAL.fullmatch(name))
        )

    def spelt_like(self, name: str) -> list[str]:
        """A long name may end in its ticker, in brackets."""
        ticker = re.sub(r".+ \((\S+)\)", r"\1", name)
        return self.spellings.get(ticker_spelling(name)) or self.spellings.get(ticker, [])

    def count_in(self, cells: Iterable[str]) -> int:
        return len(self.spellings.keys() & map(ticker_spelling, cells)) if self.labels else 0

    def name_in(self, cell: str) -> str:
        """A ticker as written, or "". NA is a ticker too."""
        # Undo the apostrophe that keeps a name such as =A from being a formula.
        name = re.sub(r"^'(?=[-=+@])", "", " ".join(cell.split()))
        return "" if is_missing(name) and name != "NA" and name not in self.labels else name

    def is_ticker(self, name: str) -> bool:
        return looks_like_ticker(name) or name in self

    def is_cash(self, name: str, unit_price: float, *, is_called_cash: bool = False) -> bool:
        """CASH and USD are tickers too. `is_called_cash` is whether another cell says so."""
        is_dear = unit_price > _DEAREST_MONEY
        if CASH_NAME.fullmatch(name):
            return unit_price == 1 or not (name in self or (name == "CASH" and is_dear))
        if name in self or is_dear:
            return False
        if name in CODES:
            return is_called_cash or unit_price == 1 or (bool(self.labels) and not unit_price > 0)
        return is_called_cash and (not name or name.endswith("**"))

    def is_contract(self, name: str, row: Row) -> bool:
        """Whether it may be a bond or an option. What has prices of its own is a share."""
        if name in self:
            return False
        return not _SHARE_TICKER.fullmatch(name) or bool(_CONTRACT.search(" ".join(row)))


def mentions_cash(row: Row) -> bool:
    is_titled = any(map(CASH_NAME.fullmatch, row[:3]))
    return is_titled or ("cash" in row[0].lower() and any(map(is_number, row)))


def kind_in(row: Row) -> str:
    """Whether its words describe a bond or an option. A fund's may too."""
    words = [cell for cell in row if not is_number(cell)]
    return next((kind for kind, form in _DESCRIBED.items() if any(map(form.fullmatch, words))), "")
