"""Numbers as people write them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from alportfolio._base.labels import option
from alportfolio._base.types import Array
from alportfolio.errors import DataError

_MISSING = re.compile(
    r"|\.+|[-–—]+|\?|n[./]?[ad]\.?|nan|nat|<na>|null|none|nil|missing|\\n"
    # Excel's errors, in any language.
    r"|#n/[ad].*|#n[av]|#н/д|#getting_data|#[¡¿]?[^\W\d][\w/. ]*[!?]",
    re.IGNORECASE,
)
COMMON_MISSING = ("", "N/A", "NA", "null")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－％", "0123456789.,-%")
_MISSING_NUMBERS = (-99.99, -999.0)
CURRENCY_SIGN = "[$€£¥￥₹₩₽₺₪]"
CURRENCY = (
    rf"(?:[A-Z]{{0,2}}{CURRENCY_SIGN}|Rs\.?|kr\.?|zł|"
    r"USD|EUR|GBP|GBp|JPY|CHF|CAD|AUD|CNY|HKD|INR|SEK|NOK|DKK)"
)
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−–]?)\s*{CURRENCY}?\s*(?P<inner>[-+−–]?)"
    r"(?P<digits>[\d.,](?:[\d.,'’ \u00a0\u202f\u2009]*[\d.,])?)(?P<exponent>[eE][-+]?\d+)?"
    rf"\s*(?:{CURRENCY}|(?P<percent>%))?(?P<trailing>-?)(?(open)\))(?P<outer>%?)",
)
# Most numbers have nothing around them, and no point that could be a mark of thousands.
_BARE = re.compile(r"[0-9]{1,20}(\.([0-9]{1,2}|[0-9]{4,20}))?")
_GAPS = "'’ \u00a0\u202f\u2009"
# By decimal mark. Groups of two are India's lakhs and crores.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


class Column(NamedTuple):
    """`bad` is the first cell that is no number, and `percent` marks cells with that sign."""

    values: Array
    percent: Array
    bad: int | None = None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that fits it.

    >>> readings("$1,234"), readings("(7.163,10)")
    ({'.': 1234.0, ',': 1.234}, {',': -7163.1})
    """
    if _BARE.fullmatch(cell):
        return dict.fromkeys("." if "." in cell else ".,", float(cell))
    parts = (
        _DRESSED.fullmatch(cell.removeprefix("'").translate(_FULL_WIDTH))
        if len(cell) < 100
        else None
    )
    if not parts or not re.search(r"\d", parts["digits"]):
        return {}
    signs = [s for s in parts.group("open", "sign", "inner", "trailing") if s]
    if len(signs) > 1:
        return {}
    sign = -1 if signs and signs != ["+"] else 1
    exponent = parts["exponent"] or ""
    values = {
        mark: sign
        * float(re.sub(rf"[^\d{mark}]", "", parts["digits"]).replace(mark, ".") + exponent)
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(parts["digits"])
    }
    return (
        dict.fromkeys(".,", next(iter(values.values())))
        if exponent and len(values) == 1
        else values
    )


def decimal_mark(columns: Iterable[Array], *, point_is_usual: bool) -> str:
    """Let the first cell that fits only one mark decide."""
    doubtful = None
    for cells in columns:
        if cells.dtype.kind == "f":
            continue
        marked = (np.strings.find(cells, ".") >= 0) | (np.strings.find(cells, ",") >= 0)
        for cell in cells[marked & (np.strings.str_len(cells) > 1)].tolist():
            values = readings(cell)
            if len(values) == 1 and next(iter(values.values())) not in _MISSING_NUMBERS:
                return next(iter(values))
            if len(set(values.values())) > 1 and ("," in cell or not point_is_usual):
                doubtful = doubtful or cell
    if doubtful:
        point, comma = readings(doubtful).values()
        raise DataError(
            f"The number {doubtful!r} is ambiguous. Give {option('decimal', '.')} if it means "
            f"{point:g}, or {option('decimal', ',')} if it means {comma:g}."
        )
    return "."


def parse_column(cells: Array, mark: str) -> Column:
    """The numbers in a column of text or floats, with NaN where one is missing.

    `mark` is the decimal mark. Reading stops at the first cell that is no number.
    """
    percent = np.zeros(len(cells), dtype=bool)
    values = cells.copy() if cells.dtype.kind == "f" else _plain(cells, mark)
    if values is None:
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells.tolist()):
            if is_missing(cell) or cell == "-99.99":
                continue
            value = readings(cell).get(mark)
            if value is None:
                return Column(values, percent, row)
            values[row] = value
            percent[row] = "%" in cell
    for code in _MISSING_NUMBERS:
        values[values == code] = np.nan
    return Column(values, percent)


def _plain(cells: Array, mark: str) -> Array | None:
    """The quick way, for a column of bare numbers and the commonest missing marks."""
    present = np.logical_and.reduce([cells != mark for mark in COMMON_MISSING])
    numbers = cells[present]
    if (np.strings.find(numbers, "_") >= 0).any():  # Python alone takes 1_0 for ten.
        return None
    if mark == ",":
        if (np.strings.find(numbers, ".") >= 0).any():
            return None
        numbers = np.strings.replace(numbers, ",", ".")
    values = np.full(len(cells), np.nan)
    try:
        with np.errstate(over="ignore"):
            values[present] = numbers.astype(float)
    except ValueError:
        return None
    return values


def is_text(cells: Array) -> bool:
    """Whether most of a sample of the cells are no numbers."""
    sample = [] if cells.dtype.kind == "f" else cells[:: len(cells) // 20 + 1].tolist()
    present = [cell for cell in sample if not is_missing(cell)]
    return 2 * sum(not readings(cell) for cell in present) > len(present)
