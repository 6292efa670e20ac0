"""A file of Black-Litterman views, one to a line."""

import re
from typing import Any, NamedTuple

from alportfolio._base.notices import Log, warn
from alportfolio.errors import DataError
from alportfolio.io.assumptions import headings, scales
from alportfolio.io.assumptions.cells import SheetLine, is_number, is_signed, lines_of, mark_of
from alportfolio.io.assumptions.names import cleaned, is_remark
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.vocabulary import looks_like_ticker
from alportfolio.io.prices.reading import undated_grids

_FIELDS = {
    "Asset": r"assets?(?: class| name)?|tickers?|symbols?|name|long",
    "Versus": r"(?:versus|vs|over|against|relative to|compared (?:to|with)|short)(?: assets?)?",
    "Confidence": r"(?:confidence|conviction|certainty)(?: level| pct| percent| 0 1)?",
    "Return": r"(?:\w+ )*(?:returns?|value|outperformance)(?: p a| a year| per year| annual)?|by",
}
_IGNORED = r"|notes?|comments?|remarks?|rationale|reason|description|source|author|date|id|no|view"
# Left blank on purpose, unlike the cell of a formula that has failed.
_BLANK = re.compile(r"[-–—]*|n/a|none", re.IGNORECASE)


class StatedView(NamedTuple):
    """The portfolio `weights` will return `value` a year. Those it is to beat are negative."""

    weights: dict[str, float]
    value: float
    confidence: float | None


def read_views(source: Any) -> list[StatedView]:
    """From the columns Asset and Return, and optionally Versus and Confidence.

    Several names in a cell are equally weighted, as in ``KO + PG``, or have their weights, as in
    ``KO=0.6 + PG=0.4``.

    >>> import io
    >>> read_views(io.StringIO("Asset,Versus,Return,Confidence\\nKO + PG,XOM,2%,60%"))
    [StatedView(weights={'KO': 0.5, 'PG': 0.5, 'XOM': -1.0}, value=0.02, confidence=0.6)]
    """
    log = Log()
    with undated_grids(source, ReadOptions(), "views") as grids:
        top, fields, lines = _table([lines_of(grid) for grid in grids])
        rows = [line for line in lines if _is_view(line, top, fields)]
        log.warnings += [
            f"On {line.place}, {line.text[:60]!r} has no return, and was taken as a remark."
            for line in lines
            if rows and line not in rows and line.number < rows[-1].number
        ]
        if not rows:
            raise DataError(f"There is no view under the headings on {top.place}. Add one.")
        numeric = [fields[name] for name in ("Return", "Confidence") if name in fields]
        mark = mark_of((row[column] for row in rows for column in numeric), None)
        heading = top[fields["Return"]]
        if headings.says_compound(heading):
            raise DataError(
                f"On {top.place}, the views are headed {heading!r}, but a view is of an "
                "arithmetic mean. Give those, under the heading Return."
            )
        whats = ["the view's return"] * len(rows)
        figures = scales.Figures.read(rows, fields["Return"], heading, mark, whats)
        values = figures.fractions(scales.returns_in_percent(figures, log))
        scales.require_between(figures, values, -2, 2)
        views = [
            StatedView(_weights(row, fields), value, _confidence(row, top, fields, mark))
            for row, value in zip(rows, values.tolist(), strict=True)
        ]
        for sentence in log.warnings:
            warn(sentence)
    return views


def _field(heading: str) -> str | None:
    said = headings.words(heading)
    return next((name for name, pattern in _FIELDS.items() if re.fullmatch(pattern, said)), None)


def _table(sheets: list[list[SheetLine]]) -> tuple[SheetLine, dict[str, int], list[SheetLine]]:
    """The line of headings, each field's column, and the lines beneath."""
    found = [
        (line, lines[n + 1 :])
        for lines in sheets
        for n, line in enumerate(lines)
        if {"Asset", "Return"} <= set(map(_field, line.cells.values()))
    ]
    if not found:
        raise DataError(
            "No line has the headings Asset and Return. Add them, with Versus and Confidence if "
            "you need those."
        )
    top, beneath = found[0]
    if len(found) > 1:
        raise DataError(f"A second table of views starts on {found[1][0].place}. Keep one.")
    fields: dict[str, int] = {}
    for column, heading in top.cells.items():
        name = _field(heading)
        # A column such as Direction could reverse a view, so it is not passed over.
        if name in fields or not (name or re.fullmatch(_IGNORED, headings.words(heading))):
            raise DataError(
                f"On {top.place}, the heading {heading!r} is repeated or unknown. The columns "
                "are Asset, Versus, Return, Confidence and Notes. Rename it or remove it."
            )
        if name:
            fields[name] = column
    return top, fields, beneath


def _is_view(line: SheetLine, top: SheetLine, fields: dict[str, int]) -> bool:
    first = next(iter(line.cells.values()))
    if is_remark(first) and "=" not in first:
        value = line[fields["Return"]]
        if not is_number(value) or re.fullmatch(r"(19|20)\d\d\.?", value):
            return False
    if max(line.cells) > max(top.cells):
        raise DataError(
            f"There are more cells on {line.place} than headings. A number or a name with a comma "
            "in it must be quoted."
        )
    return True


def _weights(row: SheetLine, fields: dict[str, int]) -> dict[str, float]:
    weights = _basket(row, row[fields["Asset"]])
    versus = row[fields["Versus"]] if "Versus" in fields else ""
    if not _BLANK.fullmatch(versus):
        for name, weight in _basket(row, versus).items():
            weights[name] = weights.get(name, 0) - weight
    if not any(weights.values()):
        raise DataError(f"On {row.place}, the view compares an asset with itself. Correct it.")
    return weights


def _basket(row: SheetLine, cell: str) -> dict[str, float]:
    parts = re.split(r" \+ | ?; ?", cell)
    # A name may have a comma or a plus in it, but a ticker does not.
    tight = re.split(r" ?(?:\+|,(?!\d)) ?", cell)
    if len(parts) == 1 and all(looks_like_ticker(part.partition("=")[0]) for part in tight):
        parts = tight
    weighted = [re.fullmatch(r"(.+?) ?= ?([-+−]?[\d.,]+ ?%?)", part) for part in parts]
    names = cleaned([x[1] if x else part for x, part in zip(weighted, parts, strict=True)], set())
    is_named = all(name and name[0] != "#" for name in names)
    if not is_named or len(set(names)) < len(names) or any(weighted) != all(weighted):
        raise DataError(
            f"On {row.place}, {cell!r} does not name the view's assets. Name each once, as in "
            "KO, KO + PG or KO=0.6 + PG=0.4."
        )
    if not any(weighted):
        return dict.fromkeys(names, 1 / len(names))
    numbers = SheetLine(row.sheet, row.number, {n: x[2] for n, x in enumerate(weighted) if x})
    weights = {
        name: numbers.value(n, "," if "," in numbers[n] else ".", f"the weight of {name}")
        for n, name in enumerate(names)
    }
    total = sum(weights.values())
    if min(abs(total - 1), abs(total)) > 0.011 or max(map(abs, weights.values())) > 5:
        raise DataError(
            f"On {row.place}, the weights in {cell!r} must be fractions that sum to 1, or to 0 "
            "for a difference. Correct them, or add % signs."
        )
    return weights


def _confidence(row: SheetLine, top: SheetLine, fields: dict[str, int], mark: str) -> float | None:
    column = fields.get("Confidence")
    if column is None or _BLANK.fullmatch(row[column]):
        return None
    value = row.value(column, mark, "the confidence")
    # From 1 to 10 it could be a score, so only a larger number is surely a percentage.
    if not is_signed(row[column]) and value > (1 if headings.says_percent(top[column]) else 10):
        value /= 100
    if not 0 < value <= 1:
        raise DataError(
            f"On {row.place}, the confidence is {row[column]!r}. Give one above 0% and up to "
            "100%, with its % sign."
        )
    return value
