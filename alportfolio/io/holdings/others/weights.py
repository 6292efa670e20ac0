"""Whether a column of an unknown table holds fractions or percentages."""

import math
import re

import numpy as np

from alportfolio.errors import DataError
from alportfolio.io.holdings.headings import role
from alportfolio.io.holdings.lines import Line
from alportfolio.io.holdings.others.columns import ASK
from alportfolio.io.holdings.sections import FileSection


def as_fractions(
    table: FileSection, place: int, lines: list[Line], kind: str | None
) -> tuple[list[Line], tuple[str, ...]]:
    """With any doubt about it. Weights that have a percent sign are fractions already."""
    weighted = [line for line in lines if line.is_held and not math.isnan(line.weight)]
    bare = [line for line in weighted if "%" not in table.rows[line.number][place]]
    doubts: tuple[str, ...] = ()
    if kind is not None:
        unit = 100 if kind == "percent" else 1
    elif len(bare) < len(weighted):
        for line in bare:
            if abs(line.weight) > 1:
                raise DataError(f"Line {line.number} lacks the other weights' percent sign.")
        unit = 1
    else:
        unit = _unit(table, place, bare)
        if unit == 100 and role(table.headings[place]) != "weight":
            name = table.heading(place)
            doubts = (f"The numbers in {name} sum to 100, and were read as percentages.",)
    return [
        line if "%" in table.rows[line.number][place] else line._replace(weight=line.weight / unit)
        for line in lines
    ], doubts


def _unit(table: FileSection, place: int, lines: list[Line]) -> int:
    heading = table.headings[place]
    is_stated = role(heading) == "weight"
    weights = np.array([line.weight for line in lines])
    net = weights.sum()
    gross = np.abs(weights).sum()
    largest = np.abs(weights).max(initial=0)
    if re.search("%|percent|pct", heading, re.IGNORECASE):
        if gross > 5:
            return 100
        if 0.8 < net < 1.05:  # Excel keeps a cell that shows 50% as 0.5.
            return 1
    elif (
        largest <= 3
        and gross <= 10
        and (is_stated or (weights % 1).any() or gross <= 1 or net == 1)
    ):
        return 1
    elif abs(net - 100) < 2.1 or (is_stated and largest <= 100 and 50 < net < 105):
        return 100
    kinds = (
        "fractions or percentages" if is_stated else "weights, percentages, values or share counts"
    )
    raise DataError(
        f"It is not clear whether {table.heading(place)} holds {kinds}: the sum is {net:.6g}. {ASK}"
    )
