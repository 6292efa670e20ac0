"""Which of a table's columns may hold the tickers, weights, values, share counts and prices."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from alportfolio._base.labels import listing, suggestion
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.files.numbers import is_missing, readings
from alportfolio.io.files.vocabulary import key, looks_like_ticker
from alportfolio.io.holdings.headings import NAMES, role
from alportfolio.io.holdings.lines import mark_of
from alportfolio.io.holdings.names import DATE, Assets
from alportfolio.io.holdings.sections import FileSection, is_number

KINDS = ("weight", "percent", "value", "shares")
ASK = (
    "Head the right column Weight, Weight (%), Value or Shares, or say which it is with column and "
    "kind (--holdings-column and --holdings-kind)."
)
# Among several columns of one kind, these headings are tried first.
_PLAIN = re.compile(
    "(current|portfolio|fund|market|mkt|last)?(weight|value|price)|shares|quantity|qty|sharesheld"
)
_MOST_OPTIONS = 3
_DESCRIPTIONS = {
    "currency": "(marketvalue|market|local|trading|price)?(currency|ccy|wahrung|devise|valuta)",
    "account": "(account|acct|portfolio|konto|depot)(name|number|no|id|nummer)?",
    "date": "date|datum|day|month|asof.*",
    "multiplier": "mult(iplier)?|contractsize",
}


@dataclass(frozen=True)
class Columns:
    """The place of each amount. Those with the least `strain` are tried first."""

    places: dict[str, int]
    strain: int = 0
    is_guessed: bool = False

    def in_words(self, table: FileSection) -> str:
        return ", ".join(f"{table.heading(p)} as the {name}" for name, p in self.places.items())


def described_by(table: FileSection) -> dict[str, list[int]]:
    """The columns of currencies, accounts, dates and multipliers."""
    words = list(map(key, table.headings))
    return {
        field: [
            place
            for place, word in enumerate(words)
            if re.fullmatch(pattern, word) and not role(table.headings[place])
        ]
        for field, pattern in _DESCRIPTIONS.items()
    }


def _counts_rows(table: FileSection, place: int) -> bool:
    cells = [cell for cell in table.column(place) if cell][:9]
    counting = any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))
    return counting and place == 0 and not role(table.headings[place] or "-")


def ticker_place(table: FileSection, wish: str | None, assets: Assets) -> int:
    keys = [key(heading) for heading in table.headings]
    if wish is not None:
        if key(wish) not in keys:
            raise DataError(f"No column is headed {wish!r}. {suggestion(wish, table.headings)}")
        return keys.index(key(wish))
    records = [row for row in table.rows.values() if any(map(is_number, row))]
    cells = [
        [c for c in column if c == "NA" or not is_missing(c)]
        for column in zip(*records, strict=True)
    ]
    fullest = max(map(len, cells))

    def claim(place: int) -> tuple[float, ...]:
        """The caller's labels count first, then the heading, and then the look of the cells."""
        distinct = {cell for cell in cells[place] if not DATE.match(cell)}
        word = keys[place] if keys[place] in NAMES else None
        word = word or next((w for w in ("ticker", "symbol") if w in keys[place]), None)
        rank = -NAMES.index(word) if word and 3 * len(cells[place]) > fullest else -np.inf
        # Bare codes are told from amounts by having no decimals.
        kind = 2 if place not in table.numeric else "." not in "".join(distinct)
        return (
            not re.match("underlying|(fund|etf)(ticker|symbol)", keys[place]),
            assets.count_in(distinct),
            rank,
            kind,
            sum(map(looks_like_ticker, distinct)),
            len(distinct),
        )

    options = [p for p in range(len(keys)) if cells[p] and not _counts_rows(table, p)]
    options = [p for p in options if p not in table.numeric or not role(table.headings[p] or "-")]
    if not options:
        raise DataError("There is no column of tickers.")
    return max(options, key=claim)


def column_options(
    table: FileSection, ticker: int, *, column: str | None, kind: str | None, decimal: str | None
) -> list[Columns]:
    """`column` is then the only amount, and `kind` says what it is."""
    places = [p for p in table.numeric if p != ticker and not _counts_rows(table, p)]
    if not places:
        raise DataError("There is no column of numbers beside the tickers.")
    headed = {
        name: [place for place in places if role(table.headings[place]) == name]
        for name in ("price", "weight", "value", "shares")
    }
    if column is not None:
        place = _place_headed(table, places, column)
        name = role(table.headings[place])
        headed = {"price": headed["price"], name if name in KINDS else "weight": [place]}
    if any(found for name, found in headed.items() if name != "price"):
        options = list(_by_heading(table, places, headed))
    else:
        options = list(_by_content(table, [p for p in places if p not in headed["price"]], decimal))
    return options if kind is None else [_as_kind(option, kind) for option in options]


def _place_headed(table: FileSection, places: list[int], column: str) -> int:
    names = {place: table.headings[place] for place in places}
    same = [place for place, name in names.items() if name == column]
    same = same or [place for place, name in names.items() if key(name) == key(column)]
    if not same:
        hint = suggestion(column, names.values())
        raise DataError(f"There is no column of numbers headed {column!r}. {hint}")
    return same[0]


def _by_heading(
    table: FileSection, places: list[int], headed: dict[str, list[int]]
) -> Iterator[Columns]:
    if headed.get("value") and headed["price"] and not headed.get("shares", True):
        # Beside a value and a price, an amount is a count.
        headed["shares"] = [place for place in places if key(table.headings[place]) == "amount"]
    if headed.get("value") or headed.get("shares"):
        aims = [p for p in places if re.search("target|model|ziel", key(table.headings[p]))]
        headed["weight"] = [place for place in headed.get("weight", []) if place not in aims]
    choices = []
    for name, found in headed.items():
        plain = [place for place in found if _PLAIN.fullmatch(key(table.headings[place]))]
        ranked = [*plain, *(place for place in found if place not in plain)][:_MOST_OPTIONS]
        options = [
            ({name: place}, rank if name == "price" else bool(plain) and place not in plain)
            for rank, place in enumerate(ranked)
        ]
        if (
            name == "weight" and found and headed.get("value")
        ):  # It may be a share of something else.
            options.append(({}, 2))
        choices.append(options or [({}, 0)])
    for chosen in product(*choices):
        roles = {name: place for part, _ in chosen for name, place in part.items()}
        yield Columns(roles, sum(strain for _, strain in chosen))


def _by_content(table: FileSection, places: list[int], decimal: str | None) -> Iterator[Columns]:
    """For headings that say nothing. Of several columns, only one that reconciles will do."""
    if len(places) == 1:
        yield Columns({"weight": places[0]})
        return
    cells = [(line, row[place]) for line, row in table.rows.items() for place in places]
    mark, _ = mark_of(cells, table.delimiter, decimal, are_weights=True)
    numbers = {
        place: np.array([readings(cell).get(mark, np.nan) for cell in table.column(place)[:200]])
        for place in places
    }
    products = [
        {"shares": count, "price": price, "value": value}
        for count, price, value in permutations(places[:14], 3)
        if not _has_fractions(numbers[count])
        and _mostly_equal(numbers[count] * numbers[price], numbers[value])
    ]
    if len({roles["value"] for roles in products}) == 1:
        # Whole counts and whole prices cannot be told apart.
        roles = products[0] if len(products) == 1 else {"value": products[0]["value"]}
        yield Columns(roles, is_guessed=True)
        return
    for place in places:
        if _has_fractions(numbers[place]) or "%" in "".join(table.column(place)):
            yield Columns({"weight": place}, strain=1, is_guessed=True)


def _has_fractions(numbers: Array) -> bool:
    return bool(np.nan_to_num(numbers % 1).any())


def _mostly_equal(one: Array, other: Array) -> bool:
    both = np.isfinite(one * other) & (other != 0)
    return bool(np.isclose(one[both], other[both], 0.005, 0).sum() > 0.7 * both.sum())


def _as_kind(option: Columns, kind: str) -> Columns:
    name = "weight" if kind == "percent" else kind
    given = [place for found, place in option.places.items() if found != "price"]
    if name not in option.places and len(given) != 1:
        raise DataError(f"No column is headed as a {name}. Name it with column too.")
    prices = {found: place for found, place in option.places.items() if found == "price"}
    return replace(option, places={name: option.places.get(name, given[0])} | prices)


def question(table: FileSection, options: list[Columns]) -> str:
    """What to ask when these are the columns that could be meant; "" if they are all alike."""
    for name in ("weight", "value", "shares"):
        places = sorted({option.places[name] for option in options if name in option.places})
        if len(places) > 1 and not options[0].is_guessed:
            return f"Any of {listing(map(table.heading, places))} could be the {name}. {ASK}"
    if all(option.is_guessed for option in options):
        names = listing(map(table.heading, table.numeric))
        return f"It is not clear which of {names} to read. {ASK}"
    return ""
