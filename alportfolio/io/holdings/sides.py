"""Which positions of a table of holdings are short."""

import re

import numpy as np
import pandas as pd

from alportfolio._base.labels import CASH
from alportfolio.errors import DataError
from alportfolio.io.files.vocabulary import key, words
from alportfolio.io.holdings.positions import Positions

_SIDES = {"long": 1, "l": 1, "buy": 1, "short": -1, "s": -1, "sell": -1}
# Words that may stand beside Long or Short in the title of a section.
_KINDS = {
    *words("position positions holding holdings security securities equity equities common stock"),
    *words("stocks shares etf etfs sold sale sales"),
}


def shorts_of(table: Positions, labels: pd.Series, negative: pd.Series) -> pd.Series:
    """Some files give every amount as positive, and say long or short in a column or a title."""
    short = np.zeros(len(table.cells), dtype=bool)
    for heading, cells in zip(table.headings, table.cells.T, strict=True):
        sides = np.array([_SIDES.get(cell.lower(), 0) for cell in cells.tolist()])
        headed = re.search("side|direction|position|^long|^buy|^ls$|type$|^$", key(heading))
        mostly = 2 * np.count_nonzero(sides) > (cells != "").sum()
        if headed and "term" not in key(heading):
            short |= sides < 0 if mostly else np.strings.lower(cells) == "short"
    marked = negative | short[labels.index]
    section: list[int] | None = None
    for row, cells in enumerate(table.cells.tolist()):
        said = {*re.findall(r"[^\W\d]+", " ".join(cells).lower())} - _KINDS
        titled = said and (said <= {"long", "longs"} or said <= {"short", "shorts"})
        if titled and row not in labels:
            # The title again is the section's subtotal.
            section = (section or []) if said & {"short", "shorts"} else None
        elif section is not None and labels.get(row, CASH) != CASH:
            if negative[row]:  # The signs say it all.
                break
            if section and not marked[row] and not {*range(section[-1], row)} <= {*labels.index}:
                raise DataError(
                    f"It is not clear whether {labels[row]} (line {table.lines[row]}) is still "
                    "among the short positions. Write shorts as negative amounts."
                )
            section.append(row)
            marked[row] = True
    return marked
