"""Each row of an unknown table as a line, by its own cells alone."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from alportfolio._base.currencies import CODES, currency_in
from alportfolio._base.labels import CASH
from alportfolio.errors import DataError
from alportfolio.io.files.numbers import is_missing
from alportfolio.io.files.vocabulary import key
from alportfolio.io.holdings import names
from alportfolio.io.holdings.headings import NAMES, is_other_figure
from alportfolio.io.holdings.lines import Cell, Line, Role, line_of, mark_of, require_amounts
from alportfolio.io.holdings.others.columns import Columns, described_by
from alportfolio.io.holdings.sections import FileSection, Row, is_number


class Look(NamedTuple):
    """What sets a row apart from the positions, and so makes it likelier to be a sum of them."""

    is_ticker: bool
    says_total: bool
    # It fills fewer cells than any row with a ticker, or else with a count and a price, does.
    is_thin: bool
    # The places of its cells that say nothing, and the words in the others.
    blanks: frozenset[int]
    words: tuple[str, ...]


class TableRows:
    """`lines` has a line for each row. Until sums are found, any of its positions may be one."""

    def __init__(
        self,
        table: FileSection,
        ticker: int,
        columns: Columns,
        assets: names.Assets,
        decimal: str | None,
    ) -> None:
        self.table = table
        self.ticker = ticker
        self.places = columns.places
        self.assets = assets
        self.described = described_by(table)
        cells = [(line, row[p]) for line, row in table.rows.items() for p in self.places.values()]
        are_weights = set(self.places) == {"weight"}
        self.mark, self.doubts = mark_of(cells, table.delimiter, decimal, are_weights=are_weights)
        self.names = {line: assets.name_in(row[ticker]) for line, row in table.rows.items()}
        self.counted = {line for line, cell in cells if is_number(cell)}
        self.last = max(self.counted, default=0)
        self.tickers = {
            line
            for line in self.counted
            if assets.is_ticker(name := self.names[line]) and not names.DATE.fullmatch(name)
            if name in assets or not (names.CASH_NAME.fullmatch(name) or name in CODES)
            if not (names.SOME_TOTAL.search(name) or name.endswith("**"))
        }
        sure = [table.rows[line] for line in self.tickers] or self._quoted_rows()
        self.least_filled = min(map(_filled, sure), default=0)
        self.looks = {line: self._look(line, row) for line, row in table.rows.items()}
        self.lines = [self._line(line, row) for line, row in table.rows.items()]
        if not self.described["account"]:
            self.lines = list(self._under_account_titles())

    def _under_account_titles(self) -> Iterator[Line]:
        account = self.table.title if names.ACCOUNT_TITLE.search(self.table.title) else ""
        for line in self.lines:
            row = self.table.rows[line.number]
            title = row[0] if _filled(row) == 1 and len(row[0]) < 60 else ""
            if names.ACCOUNT_TITLE.search(title) and not names.SOME_TOTAL.search(title):
                account = title
            yield line._replace(account=account) if account else line

    @cached_property
    def _kinds(self) -> dict[int, str]:
        """Of the bonds and options that stand under the ticker of a share that is held too."""
        by_name = defaultdict(list)
        for number in self.tickers:
            by_name[self.names[number]].append(number)
        found: dict[int, str] = {}
        for numbers in by_name.values():
            kinds = {n: names.kind_in(self.table.rows[n]) for n in numbers if len(numbers) > 1}
            found |= kinds if "" in kinds.values() else {}
        return found

    def _quoted_rows(self) -> list[Row]:
        places = [self.places[name] for name in ("shares", "price") if name in self.places]
        rows = self.table.rows.values() if places else []
        return [row for row in rows if all(is_number(row[place]) for place in places)]

    @cached_property
    def are_mostly_tickers(self) -> bool:
        named = (self.names[line] for line in self.counted)
        others = [
            n for n in named if not (names.CASH_NAME.fullmatch(n) or names.SOME_TOTAL.search(n))
        ]
        return 2 * len(self.tickers) > len(others)

    @cached_property
    def _said_of_tickers(self) -> list[set[str]]:
        """By column. Cash in a column where shares say it too is how they were paid for."""
        rows = [self.table.rows[line] for line in self.tickers]
        return [{row[place] for row in rows} for place in range(len(self.table.headings))]

    def _look(self, line: int, row: Row) -> Look:
        name = self.names[line]
        says_total = any(map(names.SOME_TOTAL.search, [name] if name else row))
        return Look(
            is_ticker=self.assets.is_ticker(name) and not names.DATE.fullmatch(name),
            says_total=says_total and name not in self.assets,
            is_thin=_filled(row) < self.least_filled,
            blanks=frozenset(place for place, cell in enumerate(row) if _says_nothing(cell)),
            words=tuple(cell for cell in row if not is_missing(cell) and not is_number(cell)),
        )

    def _cells(self, row: Row) -> dict[str, Cell]:
        places = {field: found[0] for field, found in self.described.items() if found} | self.places
        cells = {
            field: Cell(row[place], self.table.heading(place)) for field, place in places.items()
        }
        cells["account"] = Cell(" ".join(row[place] for place in self.described["account"]).strip())
        if "currency" in cells:
            cells["quoted_in"] = cells.pop("currency")
        return cells

    def _line(self, number: int, row: Row) -> Line:
        name = self.names[number]
        if number not in self.counted and not self._lacks_its_number(number, row):
            return Line(number, Role.SKIP, name)
        self.table.require_aligned(number)
        cells = self._cells(row)
        line = line_of(
            number, Role.POSITION, "" if names.DATE.fullmatch(name) else name, cells, self.mark
        )
        role = self._role(line, row)
        if role == Role.CASH:
            line = line_of(number, role, name, cells, self.mark)
            stated = "" if "quoted_in" not in cells else currency_in(cells["quoted_in"].text)
            line = line.as_short() if names.DEBT.fullmatch(name) else line
            return line._replace(quoted_in=stated or currency_in(name))
        kinds = [
            c for p, c in enumerate(row) if p != self.ticker and names.OPTION_KIND.fullmatch(c)
        ]
        kinds = kinds or [kind for kind in [self._kinds.get(number)] if kind]
        if kinds and name and " " not in name:  # Under its share's ticker.
            detail = " ".join(cell for cell in row[self.ticker + 1 :] if cell)
            line = line._replace(name=f"{name} {kinds[-1].lower()}", detail=detail[:60])
        is_contract = self.assets.is_contract(line.name, row)
        # A bond is priced in percent, and an option for each of its shares.
        is_like_a_bond = len(name) >= 9 and line.shares % 1000 == 0 and 50 < line.price < 150
        is_unvalued = not line.is_valued and math.isfinite(line.value) and "multiplier" not in cells
        if role == Role.POSITION and is_unvalued and (kinds or is_like_a_bond):
            line = line._replace(lacks_unit=True)
        return line._replace(role=role, is_contract=is_contract)

    def _role(self, line: Line, row: Row) -> Role:
        name = line.name
        look = self.looks[line.number]
        unit_price = (
            line.value / line.shares if line.shares and math.isnan(line.price) else line.price
        )
        is_called_cash = any(
            names.CASH_NAME.fullmatch(cell) and cell not in self._said_of_tickers[place]
            for place, cell in enumerate(row)
        )
        if self.assets.is_cash(name, unit_price, is_called_cash=is_called_cash):
            return Role.CASH
        if names.WHOLE_ACCOUNT.fullmatch(name):
            return Role.WHOLE
        if names.NO_HOLDING.fullmatch(name):
            return Role.SKIP
        # TOTAL is a company, and a fund's name may have the word in it.
        is_quoted = math.isfinite(line.shares * line.price)
        if not look.says_total or name == "SUM" or (is_quoted and look.is_ticker):
            return Role.POSITION
        if any(map(names.PLAIN_TOTAL.fullmatch, [name] if name else row)):
            return Role.TOTAL
        if is_quoted or not (look.is_thin or self.are_mostly_tickers or not name):
            return Role.POSITION
        return Role.SKIP if is_other_figure(name) and look.is_thin else Role.TOTAL

    def _lacks_its_number(self, number: int, row: Row) -> bool:
        """Such a position is kept, for the error that names it."""
        name = self.names[number]
        is_before_last = number < self.last
        is_written = any(re.search(r"\d", row[place]) for place in self.places.values())
        adjoins = number <= self.last + 1
        is_ticker = self.looks[number].is_ticker and adjoins and " " not in name
        is_misspelt = is_written and (is_before_last or names.CASH_NAME.fullmatch(name))
        return name in self.assets or bool(
            (is_ticker or is_misspelt) and not names.SOME_TOTAL.search(name)
        )

    def finished(self, line: Line) -> Line:
        """A line that is held must have an amount and a name."""
        if not line.is_held:
            return line
        row = self.table.rows[line.number]
        if not line.name:
            name = self._other_name(line.number, row)
            line = line._replace(name=name, is_contract=self.assets.is_contract(name, row))
            if name in CODES:
                line = line_of(line.number, Role.CASH, CASH, self._cells(row), self.mark)
                line = line._replace(quoted_in=name)
        require_amounts(line, self._cells(row))
        return line

    @cached_property
    def _naming(self) -> list[int]:
        return [
            place
            for place, word in enumerate(map(key, self.table.headings))
            if place not in self.table.numeric and place != self.ticker
            if not word or word in NAMES or re.search("(?<!account)name$|descri", word)
        ]

    def _other_name(self, number: int, row: Row) -> str:
        """The name of a line with no ticker, unless a line with a ticker has it too."""
        places = [place for place in self._naming if not is_missing(row[place])]
        place = max(places, key=lambda p: sum(map(str.isalpha, row[p])), default=None)
        if place is None or row[place] in self._said_of_tickers[place]:
            raise DataError(
                f"Line {number} has an amount but no ticker. Give it one, even if it is another "
                "lot of the line above."
            )
        return row[place]


def _filled(row: Row) -> int:
    return sum(not is_missing(cell) for cell in row)


def _says_nothing(cell: str) -> bool:
    return is_missing(cell) or cell.lower() in ("multiple", "various", "summary")
