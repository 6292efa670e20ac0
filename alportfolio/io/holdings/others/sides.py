"""Which positions of an unknown table are short."""

import re
from collections.abc import Iterator

from alportfolio.errors import DataError
from alportfolio.io.files.vocabulary import key, words
from alportfolio.io.holdings.lines import Line, Role
from alportfolio.io.holdings.sections import FileSection

_SIDES = {"long": 1, "l": 1, "buy": 1, "short": -1, "s": -1, "sell": -1}
# Words that may stand beside Long or Short in the title of a section.
_KINDS = {
    *words("position positions holding holdings security securities equity equities common stock"),
    *words("stocks shares etf etfs sold sale sales"),
}


def with_sides(table: FileSection, lines: list[Line]) -> list[Line]:
    """Some files give every amount as positive, and say long or short in a column or a title."""
    negative = {
        line.number for line in lines if any(x < 0 for x in (line.shares, line.value, line.weight))
    }
    short = negative | set(_marked_short(table))
    short |= set(_under_short_titles(table, lines, negative, short))
    return [line.as_short() if line.is_held and line.number in short else line for line in lines]


def _marked_short(table: FileSection) -> Iterator[int]:
    for place, word in enumerate(map(key, table.headings)):
        if (
            re.search("side|direction|position|^long|^buy|^ls$|type$|^$", word)
            and "term" not in word
        ):
            cells = {line: row[place].lower() for line, row in table.rows.items() if row[place]}
            are_sides = 2 * sum(cell in _SIDES for cell in cells.values()) > len(cells)
            for line, cell in cells.items():
                if cell == "short" or (are_sides and _SIDES.get(cell) == -1):
                    yield line


def _under_short_titles(
    table: FileSection, lines: list[Line], negative: set[int], marked: set[int]
) -> Iterator[int]:
    is_short = False
    has_begun = False
    has_ended = False
    for line in lines:
        if not line.is_held:
            said = {*re.findall(r"[^\W\d]+", " ".join(table.rows[line.number]).lower())} - _KINDS
            if said and said <= {"long", "longs"}:
                is_short = False
                has_begun = False
            is_short |= bool(said) and said <= {"short", "shorts"}
            has_ended = has_begun
        elif is_short and line.role == Role.POSITION:
            if line.number in negative:  # The signs say it all.
                return
            if has_ended and line.number not in marked:
                raise DataError(
                    f"It is not clear whether {line.name} (line {line.number}) is still among the "
                    "short positions. Write shorts as negative amounts."
                )
            has_begun = True
            yield line.number
