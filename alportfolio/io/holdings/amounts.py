"""Which of a table's columns hold the weights, values, share counts and prices."""

import re
from itertools import permutations

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing, suggestion
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.files.numbers import decimal_mark, is_missing, readings
from alportfolio.io.files.vocabulary import key
from alportfolio.io.holdings.positions import Positions, places_of, role

KINDS = ("weight", "percent", "value", "shares")
_ASK = (
    "Head the right column Weight, Weight (%), Value or Shares, or say which it is with column and "
    "kind (for rebalance, --holdings-column and --holdings-kind)."
)
# Among several columns of one kind, these headings win.
_PLAIN = re.compile(
    "(current|portfolio|fund|market|mkt|last)?(weight|value|price)|shares|quantity|qty|sharesheld"
)


def numbers_of(table: Positions, places: list[int], decimal: str | None) -> pd.DataFrame:
    """A column for each place, with NaN for any cell that is no number."""
    columns = [table.cells[:, place] for place in places]
    try:
        mark = decimal or decimal_mark(columns, point_is_usual=table.delimiter != ";")
    except DataError:
        mark = _doubtful_mark(table, places)
    for (row, _), cell in np.ndenumerate(table.cells[:, places]):
        if readings(cell) and mark not in readings(cell):
            raise DataError(
                f"Line {table.lines[row]} has {cell!r}, but the other numbers have {mark!r} as "
                "their decimal mark. Use one."
            )
    parsed = [[readings(cell).get(mark, np.nan) for cell in cells.tolist()] for cells in columns]
    return pd.DataFrame(dict(zip(places, parsed, strict=True)), dtype=float)


def _doubtful_mark(table: Positions, places: list[int]) -> str:
    """Every number with a mark is like 1,234 or 1.234."""
    cell = next(
        c for c in table.cells[:, places].ravel().tolist() if len({*readings(c).values()}) > 1
    )
    if all(role(table.headings[place]) in ("weight", None) for place in places):
        return "," if "," in cell else "."
    if table.delimiter in (",", "") and "," in cell:
        warn(f"The comma in {cell} was read as a mark of thousands.")
        return "."
    raise DataError(
        f"The number {cell!r} is ambiguous. Write it without a mark of thousands, or call "
        "read_holdings with decimal='.' or decimal=','."
    )


def by_heading(table: Positions, places: list[int], column: str | None) -> dict[str, int]:
    """The place of each role that a heading states. `column` is then the only amount."""
    names = {place: table.headings[place] for place in places}
    found = {}
    for wanted in ("price", "weight", "value", "shares")[: 4 if column is None else 1]:
        options = [place for place, name in names.items() if role(name) == wanted]
        best = [p for p in options if _PLAIN.fullmatch(key(names[p]))] or options
        if wanted != "price" and (table.cells[:, best] != table.cells[:, best[:1]]).any():
            raise DataError(f"Any of {_names(table, best)} could be the {wanted}. {_ASK}")
        if best:
            found[wanted] = best[0]
    aim = "weight" in found and re.search("target|model|ziel", key(names[found["weight"]]))
    if aim and {"value", "shares"} & set(found):
        del found["weight"]
    # Beside a value and a price, an amount is a count.
    counts = [place for place, name in names.items() if key(name) == "amount"]
    if counts and {"value", "price"} <= set(found):
        found.setdefault("shares", counts[0])
    if column is not None:
        same = [p for p, name in names.items() if name == column] or [
            p for p, name in names.items() if key(name) == key(column)
        ]
        if not same:
            hint = suggestion(column, names.values())
            raise DataError(f"There is no column of numbers headed {column!r}. {hint}")
        found[role(names[same[0]]) or "amount"] = same[0]
    return found


def by_content(table: Positions, numbers: pd.DataFrame) -> dict[str, int]:
    """For headings that say nothing. `numbers` has no totals in it."""
    places = places_of(numbers)
    if len(places) == 1:
        return {"amount": places[0]}
    whole = [p for p in places if _unit(numbers[p]) and (numbers[p].dropna() % 1).any()]
    whole = whole or [p for p in places if _unit(numbers[p]) and "%" in "".join(table.cells[:, p])]
    products = {
        (a, b, c)
        for a, b, c in permutations(places[:14], 3)
        if not (numbers[a].dropna() % 1).any()
        and ((numbers[a] * numbers[b] / numbers[c] - 1).abs() < 0.005).mean() > 0.7
    }
    found = {"weight": whole[0]} if len(whole) == 1 else {}
    if len({c for _, _, c in products}) == 1:
        count, price, value = min(products)
        found |= {"value": value} | (
            {"shares": count, "price": price} if len(products) == 1 else {}
        )
    if not found:
        raise DataError(f"It is not clear which of {_names(table, places)} to read. {_ASK}")
    told = ", and ".join(f"{_names(table, [p])} as the {name}" for name, p in found.items())
    warn(f"Judging by the numbers, read {told}.")
    return found


def _names(table: Positions, places: list[int]) -> str:
    return listing(table.headings[place] or f"column {place + 1}" for place in places)


def _unit(values: pd.Series) -> int | None:
    """1 or 100, if that is about their sum."""
    return next((unit for unit in (1, 100) if abs(values.sum() / unit - 1) < 0.021), None)


def as_fractions(table: Positions, place: int, values: pd.Series, *, stated: bool) -> pd.Series:
    """Weights, or percentages, as fractions. `stated` is whether the heading says weight."""
    heading = table.headings[place]
    cells = table.cells[values.index, place].tolist()
    signed = np.array(["%" in cell for cell in cells])
    if signed.any():
        bare = values[~signed & (values.abs() > 1)]
        if len(bare):
            raise DataError(
                f"Line {table.lines[bare.index[0]]} lacks the other weights' percent sign."
            )
        return values / np.where(signed, 100, 1)
    name = _names(table, [place])
    net = values.sum()
    gross = values.abs().sum()
    small = values.abs().max() <= 3 and gross <= 10
    if re.search("%|percent|pct", heading, re.IGNORECASE):
        if gross > 5:
            return values / 100
        if 0.8 < net < 1.05:  # Excel keeps a cell that shows 50% as 0.5.
            return values
    elif small and (stated or (values % 1).any() or gross <= 1 or net == 1):
        return values
    elif _unit(values) == 100 or (stated and values.abs().max() <= 100 and 50 < net < 105):
        if not stated:
            warn(f"The numbers in {name} sum to 100, and were read as percentages.")
        return values / 100
    kinds = "fractions or percentages" if stated else "weights, percentages, values or share counts"
    raise DataError(f"It is not clear whether {name} holds {kinds}: the sum is {net:.6g}. {_ASK}")


def require_numbers(table: Positions, values: pd.Series, labels: pd.Series, place: int) -> None:
    for row in values.index[values.isna()]:
        cell = str(table.cells[row, place])
        fault = "nothing" if is_missing(cell) else repr(cell[:40])
        raise DataError(
            f"{labels[row]} (line {table.lines[row]}) has {fault} under {_names(table, [place])}, "
            "where it needs exactly one number. Correct it, or remove the line."
        )
