"""Assets' names: their footnote marks, their short forms, and those that are no assets."""

import re

from alportfolio.io.assumptions.cells import MARKS
from alportfolio.io.assumptions.headings import has, words
from alportfolio.panel.time.spelling import plain

_MARKED = re.compile(rf"(?:\s*(?:[{MARKS}][{MARKS},]*|[(\[](?:\d(?:, ?\d)*|[a-z])[)\]]))+$")
_NUMBERED = re.compile(r"\(?(\d+)[.)]?\s+(.+)")


def cleaned(names: list[str], footnotes: set[str]) -> list[str]:
    """Without footnote marks or numbering. A bare digit is a mark only if `footnotes` has it.

    >>> cleaned(["1. Gold*", "2. Loans (a)", "3. Land2", "4. Tier1"], {"2"})
    ['Gold', 'Loans', 'Land', 'Tier1']
    """
    parts = [found for name in names if (found := _NUMBERED.fullmatch(name))]
    if len(names) > 2 and [int(found[1]) for found in parts] == list(range(1, len(names) + 1)):
        names = [found[2] for found in parts]
    names = [_MARKED.sub("", name) for name in names]
    return [
        name[:-1] if re.search(r"[a-z)]\d$", name) and name[-1] in footnotes else name
        for name in names
    ]


def name_key(name: str) -> str:
    """The same for U.S. Equity* and us equity."""
    return re.sub(r"[^\w+<>]|_", "", plain(_MARKED.sub("", name).replace("&", "and")))


def abbreviates(short: str, full: str) -> bool:
    """Whether its letters come in the same order, from the same first one.

    >>> abbreviates("US Eq", "U.S. equity"), abbreviates("US Eq", "Non-US equity")
    (True, False)
    """
    short, full = sorted((name_key(short), name_key(full)), key=len)
    letters = iter(full)
    return bool(short) and short[:1] == full[:1] and all(letter in letters for letter in short)


def is_no_asset(name: str) -> bool:
    """Inflation and totals are printed among the assets, but cannot be bought.

    >>> [is_no_asset(name) for name in ("U.S. Inflation", "Inflation-linked bonds", "CPI")]
    [True, False, False]
    """
    text = words(re.sub(r"\((?:US )?CPI.*\)|\(HICP\)", "", name))
    region = r"(?:u s|us|u k|uk|euro|euro area|eurozone|swiss|canadian|australian|japanese|\w{3})"
    inflation = rf"(?:{region} )?(?:expected |price |cpi )?inflation(?: rate| cpi| cpi u)?"
    return bool(re.fullmatch(rf"{inflation}|{region} cpi|cpi u|total|average", text)) and (
        name != "TOTAL"
    )


def is_cash_like(name: str) -> bool:
    return has(r"cash|t ?bills?|money market|liquidity|risk free", name)


def is_remark(text: str) -> bool:
    """Whether the first cell of a line without numbers starts a footnote, and is no name.

    >>> [is_remark(text) for text in ("2 Net of fees", "Made up.", "Apple Inc.", "3M", "A + B")]
    [True, True, False, False, False]
    """
    starts = rf"(?i)[{MARKS}#(\[]|\d\W? \S+ \S+ |(?:sources?|notes?|as of|as at|date|page|end)\b"
    is_sentence = text.endswith(".") and not re.search(r"(?i)\b(?:inc|corp|ltd|co|plc|\w)\.$", text)
    is_long = len(text.split()) > 8 and " + " not in text
    return bool(re.match(starts, text)) or ": " in text or is_sentence or is_long
