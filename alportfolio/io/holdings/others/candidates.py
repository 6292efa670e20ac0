"""The ways in which an unknown table could be read, and the choice of the one that reconciles."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby

from alportfolio._base.currencies import distinct, major_unit
from alportfolio._base.labels import listing
from alportfolio.errors import DataError
from alportfolio.io.files.vocabulary import key
from alportfolio.io.holdings.checks import Audit, audit
from alportfolio.io.holdings.lines import Line, Reading, Role
from alportfolio.io.holdings.names import Assets
from alportfolio.io.holdings.others import columns, sums
from alportfolio.io.holdings.others.rows import TableRows
from alportfolio.io.holdings.others.sides import with_sides
from alportfolio.io.holdings.others.sums import Odds
from alportfolio.io.holdings.others.weights import as_fractions
from alportfolio.io.holdings.sections import FileSection

_MOST_SHOWN = 4


@dataclass(frozen=True)
class Candidate:
    """One way to read a table. Nothing is warned of until it is chosen."""

    rows: TableRows
    columns: columns.Columns
    # The lines that are taken to repeat others.
    repeats: dict[int, Odds]
    # Whether the currencies that the table lists are those of the values, or only of the prices.
    are_values_local: bool
    kind: str | None

    @cached_property
    def strain(self) -> int:
        """How much has to be assumed, against the look of the table."""
        return (
            self.columns.strain + (Odds.LOW in self.repeats.values()) + (not self.are_values_local)
        )

    @cached_property
    def reading(self) -> Reading | DataError:
        try:
            return self._read()
        except DataError as error:
            return error

    @cached_property
    def audit(self) -> Audit:
        if isinstance(self.reading, DataError):
            return Audit(faults=(str(self.reading),))
        return audit(self.reading.lines)

    def _read(self) -> Reading:
        rows = self.rows
        table = rows.table
        lines = [
            self._in_its_currency(rows.finished(line)) for line in _without(rows, self.repeats)
        ]
        lines = with_sides(table, lines)
        doubts = rows.doubts
        if "weight" in self.columns.places:
            lines, more = as_fractions(table, self.columns.places["weight"], lines, self.kind)
            doubts += more
        if self.columns.is_guessed:
            doubts += (f"Judging by the numbers, read {self.columns.in_words(table)}.",)
        if left_out := self._left_out():
            doubts += (f"Left out {left_out}, as other lines have the same sum. Check that.",)
        return Reading(
            f"a table with {self.columns.in_words(table)}", lines, doubts, mark=rows.mark
        )

    def _in_its_currency(self, line: Line) -> Line:
        # Only a sum can show that an amount of foreign cash has been converted.
        is_local = self.are_values_local or (line.role == Role.CASH and not self._has_sums)
        if is_local and not line.currency:
            line = line._replace(currency=line.quoted_in)
        code = major_unit(line.quoted_in)[0]
        is_hundredth = math.isclose(line.shares * line.price, 100 * line.value, rel_tol=0.01)
        if is_hundredth and code == "GBP" == major_unit(line.currency)[0] and not line.is_contract:
            return line._replace(currency=code, quoted_in="GBp")
        return line._replace(quoted_in="") if line.role == Role.CASH else line

    @cached_property
    def _has_sums(self) -> bool:
        totals = (line.role in (Role.TOTAL, Role.WHOLE) for line in self.rows.lines)
        return "weight" in self.columns.places or any(totals)

    def _left_out(self) -> str:
        """The repeats that have words of their own, and do not call themselves totals."""
        looks = self.rows.looks
        guessed = [n for n in sorted(self.repeats) if looks[n].words and not looks[n].says_total]
        names = self.rows.names
        return listing(f"line {n}" + f" ({names[n]})" * bool(names[n]) for n in guessed)

    @cached_property
    def held(self) -> list[Line]:
        lines = [] if isinstance(self.reading, DataError) else self.reading.lines
        return [line for line in lines if line.is_held]

    def outcome(self) -> str:
        """Equal for readings that give the same holdings."""
        return repr([(x.name, x.shares, x.value, x.weight, x.currency) for x in self.held])

    def in_words(self) -> str:
        table = self.rows.table
        amount = next(name for name in ("value", "weight", "shares") if name in self.columns.places)
        amounts = [getattr(line, amount) for line in self.held]
        shown = listing(
            (f"{line.name} {x:,.10g}" for line, x in zip(self.held, amounts, strict=True)), 4
        )
        left_out = f", without {self._left_out()}" if self._left_out() else ""
        found = [f"{shown}; {sum(amounts):,.10g} in all."] if amounts else []
        return f"{self.columns.in_words(table)}{left_out}: {' '.join([*found, *self.audit.faults])}"


def _without(rows: TableRows, repeats: dict[int, Odds]) -> list[Line]:
    """A sum that says it is one is checked as a total. Other repeats end a run of lines."""
    return [
        line._replace(role=Role.TOTAL if rows.looks[line.number].says_total else Role.REPEAT)
        if line.number in repeats
        else line
        for line in rows.lines
    ]


def _at_each_odds(find: Callable[[], dict[int, Odds]]) -> Iterator[dict[int, Odds]]:
    found = find()
    for most in sorted({Odds.SURE, *found.values()}):
        yield {number: odds for number, odds in found.items() if odds <= most}


def _candidates(rows: TableRows, option: columns.Columns, kind: str | None) -> Iterator[Candidate]:
    has_currencies = any(line.quoted_in and not line.currency for line in rows.lines)
    value = rows.table.headings[option.places["value"]] if "value" in option.places else ""
    localities = [True, False] if has_currencies and value else [True]
    if "base" in key(value) or ("weight" in option.places and has_currencies):
        localities = [False]
    for lots in _at_each_odds(partial(sums.lots, rows, rows.lines)):
        rest = [line for line in rows.lines if line.number not in lots]
        for totals in _at_each_odds(partial(sums.sums, rows, rest)):
            for are_values_local in localities:
                yield Candidate(rows, option, lots | totals, are_values_local, kind)


def reconciled_reading(
    table: FileSection,
    assets: Assets,
    *,
    ticker_column: str | None,
    column: str | None,
    kind: str | None,
    decimal: str | None,
) -> Reading:
    """The plainest reading that the table's own figures bear out, or else the only plain one."""
    _require_no_trades(table)
    ticker = columns.ticker_place(table, ticker_column, assets)
    options = columns.column_options(table, ticker, column=column, kind=kind, decimal=decimal)
    options.sort(key=lambda option: option.strain)
    tried: list[Candidate] = []
    for strain, level in groupby(options, lambda option: option.strain):
        if any(each.audit.bears_out and each.strain < strain for each in tried):
            break
        for option in level:
            tried += _candidates(TableRows(table, ticker, option, assets, decimal), option, kind)
    if not tried:
        raise DataError(columns.question(table, options))
    best = min(tried, key=_rank)
    rivals = list(
        {each.outcome(): each for each in reversed(tried) if _rank(each) == _rank(best)}.values()
    )
    if best.columns.is_guessed and best.columns.strain and not best.audit.bears_out:
        raise DataError(columns.question(table, options))
    if len(rivals) > 1:
        raise _undecided(table, rivals[::-1])
    if isinstance(rivals[0].reading, DataError):
        raise rivals[0].reading
    return rivals[0].reading


def _rank(candidate: Candidate) -> tuple[int, ...]:
    """Evidence comes before looks, and a reading that is not plain counts only with evidence."""
    found = candidate.audit
    currencies = len(distinct(line.currency for line in candidate.held))
    if found.bears_out:
        return 0, candidate.strain, -len(found.passed), currencies > 1
    return 1, candidate.strain, bool(found.faults), currencies > 1


def _undecided(table: FileSection, rivals: list[Candidate]) -> DataError:
    how = "None of them reconciles" if rivals[0].audit.faults else "The file does not tell which"
    remedy = columns.question(table, [each.columns for each in rivals]) or (
        "If a line only repeats others, remove it or call it Total. If it is a position, give it "
        "a ticker, or add a line with the Total."
    )
    shown = "".join(f"\n  {n}. {each.in_words()}" for n, each in enumerate(rivals[:_MOST_SHOWN], 1))
    return DataError(f"The table can be read in different ways. {how}:{shown}\n{remedy}")


def _require_no_trades(table: FileSection) -> None:
    """Adding up a history of trades would count each sale as a purchase."""
    words = list(map(key, table.headings))
    if not any(re.search("date|time|datum", word) for word in words):
        return
    for place, word in enumerate(words):
        trades = (
            re.search(r"\b(buy|sell|bought|sold)\b", cell.lower()) for cell in table.column(place)
        )
        if re.fullmatch("action|activity(type)?|trans(action)?(type|code)?", word) and any(trades):
            raise DataError(
                f"This is a list of trades, as its column {table.headings[place]} shows, and not "
                "of what is held. Export the positions instead."
            )
