"""Which positions of an unknown table are short."""

import re
from collections.abc import Iterator

from alportfolio.errors import DataError
from alportfolio.io.files.numbers import is_missing
from alportfolio.io.files.vocabulary import key, words
from alportfolio.io.holdings.lines import Line, Role
from alportfolio.io.holdings.sections import FileSection

_LONG = re.compile("long|l|b|buy|bought|n|no|false|0")
_SHORT = re.compile("(sell |sold )?short( sale| sell)?")
# These mean short only in a column that holds nothing but sides.
_SOLD = re.compile(f"{_SHORT.pattern}|s|ss|sell|sold")
_YES = re.compile("y|yes|true|1|x")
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
    short = negative | set(
        _marked_short(table, {x.number for x in lines if x.role == Role.POSITION})
    )
    short |= set(_under_short_titles(table, lines, negative, short))
    return [line.as_short() if line.is_held and line.number in short else line for line in lines]


def _marked_short(table: FileSection, held: set[int]) -> Iterator[int]:
    for place, word in enumerate(map(key, table.headings)):
        is_of_sides = bool(re.fullmatch("side|direction|(is)?short|ls|bs|longshort|buysell", word))
        if not is_of_sides and ("term" in word or not re.search("side|position|type$|^$", word)):
            continue
        cells = {n: cell.lower() for n in held if not is_missing(cell := table.rows[n][place])}
        sold = {n for n, cell in cells.items() if _SOLD.fullmatch(cell)}
        if word.removeprefix("is") == "short":
            sold |= {n for n, cell in cells.items() if _YES.fullmatch(cell)}
        unknown = [n for n in cells if n not in sold and not _LONG.fullmatch(cells[n])]
        if is_of_sides and unknown and place not in table.numeric:
            raise DataError(
                f"Line {min(unknown)} has {table.rows[min(unknown)][place]!r} under "
                f"{table.headings[place]}. Write Long or Short."
            )
        is_mostly_sides = is_of_sides or 2 * len(unknown) < len(cells)
        yield from (n for n in sold if is_mostly_sides or _SHORT.fullmatch(cells[n]))


def _side_words(text: str) -> set[str]:
    return {*re.findall(r"[^\W\d]+", text.lower())} - _KINDS


def _under_short_titles(
    table: FileSection, lines: list[Line], negative: set[int], marked: set[int]
) -> Iterator[int]:
    is_short = any(
        _side_words(name) in ({"short"}, {"shorts"}) for name in (table.title, table.sheet)
    )
    has_begun = False
    has_ended = False
    for line in lines:
        if not line.is_held:
            said = _side_words(" ".join(table.rows[line.number]))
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
