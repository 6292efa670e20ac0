"""Finding a table of positions in a grid, and what its headings mean."""

import re
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from alportfolio._base.types import Array
from alportfolio.io.files.grids import TEXT, Grid, require_no_longer
from alportfolio.io.files.numbers import is_missing, readings
from alportfolio.io.files.vocabulary import key, words
from alportfolio.panel.time.spelling import plain

# Headings of the assets' names, in order of preference.
NAMES = words(
    """
    ticker tickers symbol symbols tickersymbol issuerticker stockticker holdingticker stocksymbol
    symbole simbolo kürzel тикер 证券代码 股票代码 代码 銘柄コード コード 종목코드 asset assets
    instrument financialinstrument code ric epic isin wkn cusip sedol identifier id security stock
    name securityname holding holdings fund product produkt wertpapier bezeichnung libellé
    investment description company
    """
)
_ROLES = {
    "weight": "weight|^wt$|^wgt$|alloc|percent|^pct|gewicht|^anteil(?!e)|poids|ponderation|peso"
    "|权重|占比|比例|比率|비중|доля|^вес"
    "|^of(net|total)?(portfolio|account|acct|assets|fund|nav)$",
    "shares": "shares|quantit|^qty|units|^position$|^pos$|stuck|anzahl|anteile|aantal|antal"
    "|cantidad|titulos|volym|数量|股数|股票余额|株数|수량|количество",
    "price": "price|^last$|^mark$|^ltp$|^close$|^px|kurs$|^cours|precio|koers"
    "|现价|最新价|現在値|현재가|цена",
    "value": "value|^(cur|mkt|market)?val$|^mv$|wert(in...)?$|valeur|valor|waarde|varde"
    "|^efectivo$|市值|評価額|평가금액|стоимость",
}
_PATTERNS = {role: re.compile(plain(pattern)) for role, pattern in _ROLES.items()}
# Words that make a column something other than the present position.
_OTHER = re.compile(
    "cost|avg|average|purchase|book|gain|loss|pnl|profit|change|chg|return|yield|outstanding|date"
    "|^par|^face|prev|open|risk|einstand|kauf|achat|revient|pledged|成本|取得|可用"
    "|term$|discrepant|local|lokal|carico|latent|plusvalue|unreali|^tradeprice|entry|paid"
)


def places_of(numbers: pd.DataFrame) -> list[int]:
    """A table of numbers is labelled by where its columns stand among the `Positions`."""
    return [int(place) for place in numbers.columns]


def role(heading: str) -> str | None:
    """One of weight, shares, price and value, if the heading says so.

    >>> [role(h) for h in ("% of Net Assets", "Qty.", "Cost Value", "Share Price", "Cur. val")]
    ['weight', 'shares', None, 'price', 'value']
    """
    word = key(heading)
    if _OTHER.search(word) or re.search(r"\+ ?/ ?-|±", heading) or len(heading) > 50:
        return None
    if "%" in heading and re.fullmatch(
        "|holdings?|share|(market)?value|portfolio|(net)?assets", word
    ):
        return "weight"
    found = [name for name, pattern in _PATTERNS.items() if pattern.search(word)]
    return found[0] if found[:1] == ["weight"] else found[-1] if found else None


@dataclass(frozen=True)
class Positions:
    """Headings, which may all be empty, and the rows under them with their lines in the file."""

    title: str
    headings: list[str]
    cells: Array
    lines: Array
    delimiter: str

    def numeric(self) -> list[int]:
        """The columns in which most cells are numbers."""
        rows = self.cells[(self.cells != "").sum(axis=1) > 1][:200]
        present = [[c for c in column.tolist() if not is_missing(c)] for column in rows.T]
        shares = [np.mean([*map(is_number, cells)]) if cells else 0 for cells in present]
        # Footers' words can outnumber a few positions, so a heading helps.
        return [p for p, x in enumerate(shares) if x > (0.15 if role(self.headings[p]) else 0.5)]


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def find_positions(grid: Grid) -> list[Positions]:
    cells = grid.cells
    used = np.flatnonzero((cells != "").any(axis=1)).tolist()
    counts = {row: sum(map(is_number, cells[row].tolist())) for row in used}
    heads = [r for r in used if not counts[r] and _is_heading(cells[r].tolist())]
    # Beneath known headings, only a row that names the assets starts another table.
    named = [r for r in heads if {*map(key, cells[r].tolist())} & {*NAMES}]
    heads = named or heads[:1]
    if not heads or not any(counts[row] for row in used if row > heads[0]):
        return _by_content(grid, used, counts)
    # The same headings again, as on a new page or for another account, continue the table.
    starts = [next(same) for _, same in groupby(heads, lambda row: cells[row].tolist())]
    tables = []
    for start, end in zip(starts, [*starts[1:], len(cells)], strict=True):
        rows = [row for row in used if start < row < end and row not in heads]
        if any(counts[row] for row in rows):
            records = [row for row in rows if counts[row]]
            require_no_longer(grid, np.array(records), grid.lengths[start])
            tables.append(_table(grid, start, rows))
    return tables


def _is_heading(row: list[str]) -> bool:
    return any(map(role, filter(None, row))) and (sum(map(bool, row)) > 1 or not row[0])


def _by_content(grid: Grid, used: list[int], counts: dict[int, int]) -> list[Positions]:
    cells = grid.cells
    filled = (grid.cells != "").sum(axis=1)
    records = [row for row in used if counts[row] and filled[row] > 1]
    if not records:
        return []
    # A title may hold a number too, but not in the columns where the records do.
    shapes = [tuple(map(is_number, cells[row].tolist())) for row in records]
    first = records[shapes.index(max(reversed(shapes), key=shapes[-200:].count))]
    while first - 1 in records and filled[first - 1] >= filled[first]:
        first -= 1
    numbers = [place for place, cell in enumerate(cells[first].tolist()) if is_number(cell)]
    above = [row for row in used if row < first][-1:]
    headed = above and not counts[above[0]] and (cells[above[0], numbers[-1]] != "")
    if headed and len(records) == 1 and filled[first] - len(numbers) <= 1 < len(numbers):
        names = [str(cells[above[0], place]) for place in numbers]
        if not any(map(role, names)):  # Tickers across the top.
            pairs = np.array([names, cells[first, numbers].tolist()], dtype=TEXT).T
            lines = np.full(len(pairs), first + 1)
            return [
                Positions(
                    title=grid.sheet,
                    headings=["Ticker", ""],
                    cells=pairs,
                    lines=lines,
                    delimiter=grid.delimiter,
                )
            ]
    return [_table(grid, above[0] if headed else None, [row for row in used if row >= first])]


def _table(grid: Grid, heading: int | None, rows: list[int]) -> Positions:
    names = [""] * grid.cells.shape[1] if heading is None else grid.cells[heading].tolist()
    headings = [" ".join(name.split()) for name in names]
    # Interactive Brokers lists each position, and then its lots again.
    lower = np.strings.lower(grid.cells[rows])
    if ((lower == "summary").any(axis=0) & (lower == "lot").any(axis=0)).any():
        rows = [row for row, cells in zip(rows, lower, strict=True) if "lot" not in cells]
    return Positions(
        title=grid.sheet,
        headings=headings,
        cells=grid.cells[rows],
        lines=np.array(rows) + 1,
        delimiter=grid.delimiter,
    )
