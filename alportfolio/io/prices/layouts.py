"""Which layout a table has: wide, long, one ticker's fields, or fields by ticker."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing, option, suggestion
from alportfolio._base.notices import Log
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files import vocabulary
from alportfolio.io.files.numbers import decimal_mark, is_text, parse_column
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.vocabulary import key, names_dates
from alportfolio.io.prices.extraction import Extraction, Values
from alportfolio.io.prices.fields import EVERY_COLUMN, lone_price
from alportfolio.io.prices.tables import Table
from alportfolio.panel.time.spelling import parse_dates

_MOST_FIELDS = 24
_ROWS_JUDGED = 250
_CLOCK = r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?"


class Arrangement:
    """Works out a table's layout, and extracts the wanted field of every asset."""

    def __init__(
        self, table: Table, stem: str, wanted: Sequence[str], options: ReadOptions, log: Log
    ) -> None:
        self.table = table
        self.stem = stem
        self.wanted = wanted
        self.options = options
        self.log = log
        codes, cells = table.factorized(table.date_column)
        dates = (
            pd.Index([int(c) for c in cells])
            if table.counted
            else parse_dates(list(cells), options, log)
        )
        self.dates = dates[codes].rename("row" if table.counted else "date")
        self.names = table.headings[-1]
        self.places = [
            p for p in range(len(table.columns)) if p != table.date_column and self._in_use(p)
        ]

    def values(self, *, in_money: bool = True) -> Values:
        self._join_time_column()
        if not self.places:
            raise DataError("The table has dates but no other column.")
        cells = Extraction(
            self.table, self.dates, self.places, self.options, self.log, in_money=in_money
        )
        if self.options.column == EVERY_COLUMN:
            return cells.wide({place: self.names[place] for place in self.places}, "")
        by_ticker = self._fields_by_ticker()
        if by_ticker:
            field = self._choose_field(list(dict.fromkeys(f for f, _ in by_ticker.values())))
            return cells.wide(
                {p: ticker for p, (f, ticker) in by_ticker.items() if f == field}, field
            )
        unnamed = [p for p in self.places if not self.names[p]]
        if unnamed:
            raise DataError(f"Column {unnamed[0] + 1} has values but no heading. Name it.")
        ticker = self._ticker_column()
        if ticker is not None:
            first_asset = np.flatnonzero(self.table.factorized(ticker)[0] == 0)
            fields = [place for place in self.places if place != ticker]
            return cells.long(ticker, self._value_column(fields, first_asset))
        if self._is_one_asset():
            place = self._value_column(self.places)
            self._warn_of_tickers_beside(place)
            return cells.wide({place: self._asset_name()}, self.names[place])
        price = self._price_by_content()
        if price is not None:
            return cells.wide({price: self._asset_name()}, self.names[price])
        if not self.table.headed:
            raise DataError(
                f"There is no heading row above line {self.table.lines[0]}. Name the columns, or "
                f"choose one asset's prices, as in {option('column', self.names[self.places[0]])}."
            )
        remarks = [place for place in self.places if self._holds_only_words(place)]
        places = self._without(self.places, remarks, "words, with no number")
        if self.wanted == vocabulary.PRICES:
            names = {
                p: self.names[p] for p in places if not vocabulary.looks_like_ticker(self.names[p])
            }
            sizes = [place for place, name in names.items() if vocabulary.names_size(name)]
            why = f"a fund's size, and no price. To keep it, give {option('column', EVERY_COLUMN)}"
            places = self._without(places, sizes, why)
            self._warn_of_fund_price([self.names[place] for place in places])
        return cells.wide({place: self.names[place] for place in places}, "")

    def _without(self, places: list[int], others: list[int], why: str) -> list[int]:
        if not 0 < len(others) < len(places):
            return places
        self.log.warnings.append(f"Left out {listing(self.names[p] for p in others)}: {why}.")
        return [place for place in places if place not in others]

    def _warn_of_fund_price(self, names: list[str]) -> None:
        """Beside a fund's price, an unknown heading may be its size or its benchmark."""
        prices = [name for name in names if key(name) in vocabulary.FUND_PRICES]
        others = [n for n in names if n not in prices and not vocabulary.looks_like_ticker(n)]
        if prices and others and len(names) <= _MOST_FIELDS:
            self.log.warnings.append(
                f"{prices[0]} is a fund's price, and {listing(others)} was read as another asset. "
                f"If the file is about one fund, give {option('column', prices[0])}."
            )

    def _warn_of_tickers_beside(self, price: int) -> None:
        names = [self.names[place] for place in self.places]
        tickers = [
            n for n in names if vocabulary.looks_like_ticker(n) and not vocabulary.is_field(n)
        ]
        # NAV and AUM are a fund's figures far more often than they are two tickers.
        is_plain = self.options.column is not None or {*names} == {"NAV", "AUM"}
        if not is_plain and 2 * len(tickers) > len(names):
            self.log.warnings.append(
                f"Used {self.names[price]} as one asset's price, and left out {listing(tickers)}. "
                f"If each column is an asset, give {option('column', EVERY_COLUMN)}."
            )

    def _asset_name(self) -> str:
        if not self.stem:
            raise DataError("Each security has its own dates, so write its name above its columns.")
        return self.stem

    def _price_by_content(self, places: list[int] | None = None, rows: Any = None) -> int | None:
        """The price's column, if the numbers in these rows show one asset's fields."""
        places = (places or self.places)[:_MOST_FIELDS]
        if len(places) > 12 and all(vocabulary.looks_like_ticker(self.names[p]) for p in places):
            return None
        rows = np.arange(len(self.dates)) if rows is None else rows
        rows = rows[np.argsort(self.dates[rows])][-_ROWS_JUDGED:]
        cells = {self.names[p]: self.table.columns[p][rows] for p in places}
        if self.wanted != vocabulary.PRICES or len(cells) < len(places):
            return None
        try:
            mark = self.options.decimal or decimal_mark(cells.values(), point_is_usual=True)
        except DataError:
            mark = "."
        columns = {name: parse_column(column, mark) for name, column in cells.items()}
        plain = {n: c.values for n, c in columns.items() if c.bad is None and not c.percent.any()}
        name = lone_price(pd.DataFrame(plain))
        if name is None:
            return None
        self.log.warnings.append(
            f"Judging by the numbers, the columns are one asset's fields, and {name} is its price. "
            f"If that is wrong, name another, or give {option('column', EVERY_COLUMN)} for all."
        )
        return places[list(cells).index(str(name))]

    def _in_use(self, place: int) -> bool:
        """Not an empty margin, nor the row numbers that pandas and R write."""
        name = self.names[place]
        cells = self.table.columns[place]
        if key(name) not in ("", "unnamed0", "index") or cells.dtype.kind == "f":
            return True
        if place < self.table.date_column and np.strings.isdigit(cells).all():
            return False
        return bool(name or (cells != "").any())

    def _join_time_column(self) -> None:
        for place in self.places[:_MOST_FIELDS]:
            clock = None if self.table.counted else self._clock(place)
            if clock is not None:
                self.places.remove(place)
                timed = (self.dates + clock.array).rename("date")
                self.dates = timed if timed.nunique() > self.dates.nunique() else self.dates
                return

    def _clock(self, place: int) -> pd.Series | None:
        """Times of day, as 9:30 or, under a heading that says so, as 930 or 093000."""
        cells = self.table.columns[place]
        named = names_dates(self.names[place])
        if cells.dtype.kind == "f" or not (named or ":" in cells[0]):
            return None
        text = pd.Series(cells.astype(object))
        if named and text.str.fullmatch(r"\d{1,6}").all():
            digits = text.str.zfill(6) if text.str.len().max() > 4 else text.str.zfill(4) + "00"
            text = digits.str[:2] + ":" + digits.str[2:4] + ":" + digits.str[4:]
        if not text.str.fullmatch(_CLOCK).all():
            return None
        return pd.to_timedelta(text.where(text.str.len() > 5, text + ":00"))

    def _fields_by_ticker(self) -> dict[int, tuple[str, str]]:
        """From two heading rows, as yfinance writes them, or headings such as AAPL.Close."""
        rows = self.table.headings
        if len(rows) == 2 and all(rows[1][p] for p in self.places) and rows[0][self.places[0]]:
            # Merged cells leave blanks to the right of a name.
            upper = pd.Series([rows[0][p] or None for p in self.places]).ffill().tolist()
            pairs = list(zip(upper, (rows[1][p] for p in self.places), strict=True))
            shares = [
                sum(key(pair[side]) in vocabulary.FIELDS for pair in pairs) / len(pairs)
                for side in (0, 1)
            ]
            if shares[0] > max(shares[1], 0.5) and all(key(ticker) for _, ticker in pairs):
                return dict(zip(self.places, pairs, strict=True))
            if shares[1] > 0.5 and (
                len(set(upper)) > 1
                or len(set(pairs)) < len(pairs)
                or key(rows[0][self.table.date_column]) in vocabulary.TICKERS
            ):
                return {
                    p: (field, ticker)
                    for p, (ticker, field) in zip(self.places, pairs, strict=True)
                }
            # Fields in an unknown language repeat under each ticker.
            regular = len(set(pairs)) == len(pairs) == len(set(upper)) * len({f for _, f in pairs})
            if regular and 1 < len(set(upper)) < len(pairs):
                below = all(vocabulary.looks_like_ticker(name) for _, name in pairs)
                return {
                    p: (a, b) if below else (b, a)
                    for p, (a, b) in zip(self.places, pairs, strict=True)
                }
        bracketed = {p: pair for p in self.places if (pair := vocabulary.bracketed(self.names[p]))}
        if len(bracketed) == len(self.places) > len({key(f) for f, _ in bracketed.values()}):
            return bracketed
        split = {p: pair for p in self.places if (pair := vocabulary.split_heading(self.names[p]))}
        fields = {key(field) for field, _ in split.values()}
        repeats = len({ticker for _, ticker in split.values()}) < len(split)
        return split if len(split) == len(self.places) and len(fields) > 1 and repeats else {}

    def _is_text(self, place: int) -> bool:
        return is_text(self.table.columns[place])

    def _holds_only_words(self, place: int) -> bool:
        cells = self.table.columns[place]
        return self._is_text(place) and not any(
            re.search(r"\d", cell) for cell in set(cells.tolist())
        )

    def _ticker_column(self) -> int | None:
        if self.options.ticker_column is not None:
            return self._find(self.options.ticker_column, self.places)
        if len(self.places) > 60:
            return None
        repeats = self.dates.nunique() < 0.8 * len(self.dates)
        texts = [p for p in self.places if self._is_text(p)]
        named = [
            p for word in vocabulary.TICKERS for p in self.places if key(self.names[p]) == word
        ]
        if self.dates.is_unique:  # A name such as "currency" need not then be the asset's.
            labels = [
                p for p in named if key(self.names[p]) in ("ticker", "symbol", "tscode", "permno")
            ]
            labels = labels if self.table.headed else texts
            return labels[0] if labels and len(self.places) > 1 else None

        def identifies(place: int) -> bool:
            if self.table.columns[place].dtype.kind == "f":
                return False
            codes, distinct = self.table.factorized(place)
            pairs = self.dates.factorize()[0] * len(distinct) + codes
            return "" not in distinct and pd.Index(pairs).is_unique

        known = [p for p in named if p in texts or repeats]
        if known:
            return next((p for p in known if len(known) == 1 or identifies(p)), known[0])
        candidates = [p for p in texts if identifies(p)] or [
            p for p in self.places if repeats and self._holds_codes(p) and identifies(p)
        ]
        if len(candidates) > 1:
            names = [self.names[p] for p in candidates]
            raise DataError(
                f"Any of {listing(names)} could name the assets. Choose, as in "
                f"{option('ticker_column', names[0])}."
            )
        return candidates[0] if candidates else None

    def _holds_codes(self, place: int) -> bool:
        """Whole numbers, each of which comes back on many dates."""
        cells = self.table.columns[place]
        whole = cells.dtype.kind != "f" and np.strings.isdigit(cells).all()
        return bool(whole) and 3 * len(set(cells.tolist())) <= len(cells)

    def _is_one_asset(self) -> bool:
        """Whether the headings are one asset's fields. LOW, OPEN and NAV are tickers too."""
        keys = [key(self.names[place]) for place in self.places]
        if len(keys) == 1:
            return vocabulary.is_field(self.names[self.places[0]]) or not self.table.headed
        if len(keys) <= _MOST_FIELDS and vocabulary.is_one_fund(
            [self.names[p] for p in self.places]
        ):
            return True
        telling = [
            k for k in keys if k in vocabulary.FIELDS and k.upper() not in vocabulary.ALSO_TICKERS
        ]
        decisive = any("close" in k for k in telling) or sum(
            k in vocabulary.FIELDS for k in keys
        ) >= min(3, len(keys))
        return self.options.column is not None or len(telling) >= (1 if decisive else 2)

    def _find(self, name: str, places: list[int]) -> int:
        return places[_position(name, [self.names[p] for p in places])]

    def _choose_field(self, fields: list[str]) -> str:
        if self.options.column is not None:
            return fields[_position(self.options.column, fields)]
        chosen = next((f for word in self.wanted for f in fields if key(f) == word), None)
        if chosen is None and len(fields) == 1:
            return fields[0]
        if chosen is None:
            hint = (
                " If they are prices, use read_prices." if self.wanted == vocabulary.RETURNS else ""
            )
            raise DataError(
                f"It is not clear which of {listing(fields, 12)} to read. Choose, as in "
                f"{option('column', (fields or [''])[-1])}, or give "
                f"{option('column', EVERY_COLUMN)} if each column is an asset.{hint}"
            )
        if others := [f for f in fields if key(f) == key(chosen) and f != chosen]:
            self.log.warnings.append(
                f"Used {chosen}, and not {listing(others)}. If they are different assets, give "
                f"{option('column', EVERY_COLUMN)}."
            )
        return chosen

    def _value_column(self, places: list[int], rows: Array | None = None) -> int:
        """`rows` are one asset's, in a table of several."""
        numeric = [p for p in places if not self._is_text(p)] or places
        names = [self.names[p] for p in numeric]
        unnamed = self.options.column is None and not {*map(key, names)} & {*self.wanted}
        place = self._price_by_content(numeric, rows) if unnamed else None
        if place is not None:
            return place
        field = self._choose_field(names)
        if names.count(field) > 1:
            raise DataError(f"The heading {field} is repeated. Name each column after its asset.")
        return numeric[names.index(field)]


def _position(name: str, names: list[str]) -> int:
    for same in (lambda other: other == name, lambda other: key(other) == key(name)):
        for place, other in enumerate(names):
            if same(other):
                return place
    raise DataError(f"There is no column {name!r}. {suggestion(name, names)}")
