"""A portfolio's positions, from a broker's or a fund's file."""

import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import ValuesCancel, WeightsNeedPrices
from alportfolio._base.labels import CASH, listing, suggestion
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.files.grids import Grid
from alportfolio.io.files.numbers import CURRENCY_SIGN, is_missing
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.vocabulary import key, looks_like_ticker, ticker_key
from alportfolio.io.holdings import amounts
from alportfolio.io.holdings.positions import NAMES, Positions, find_positions, role
from alportfolio.io.holdings.rows import MONEY, labels_of, mentions_cash
from alportfolio.io.holdings.sides import shorts_of
from alportfolio.io.prices.reading import undated_grids


def read_holdings(
    source: Any,
    *,
    table: int | str | None = None,
    ticker_column: str | None = None,
    column: str | None = None,
    kind: str | None = None,
    assets: Collection[Hashable] = (),
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Positions by ticker: `weight`, and `shares`, `price` and `value` if the file has them.

    Weights are fractions: the file's own, or else each value over the sum. They are NaN, with a
    warning, if the file has only share counts. Cash is the row ``"cash"``. The options are needed
    only where a file is ambiguous, and the error then says so.

    Parameters
    ----------
    table, decimal, encoding
        As for `read_prices`.
    ticker_column, column
        The headings of the tickers, and of the one amount to read.
    kind
        What that amount is: ``"weight"``, ``"percent"``, ``"value"`` or ``"shares"``.
    assets
        Your own labels, such as a table of prices' columns. The column and the table that hold
        most of them are used, and a ticker that differs only in case or separators takes yours.

    Examples
    --------
    >>> import io
    >>> text = "Symbol,Quantity,Market Value\\nKO,100,6000\\nPEP,25,4000\\nTotal,,10000"
    >>> read_holdings(io.StringIO(text))["weight"].to_dict()
    {'KO': 0.6, 'PEP': 0.4}
    """
    arguments.choice("kind", kind, (None, *amounts.KINDS))
    options = ReadOptions(decimal=decimal, encoding=encoding)
    known = set(map(str, assets))
    with undated_grids(source, options, "holdings") as grids:
        chosen = _chosen([found for grid in grids for found in find_positions(grid)], table, known)
        place = _ticker_place(chosen, ticker_column, known)
        numeric = [p for p in chosen.numeric() if p != place and not _counts_rows(chosen, p)]
        if not numeric:
            raise DataError("There is no column of numbers beside the tickers.")
        roles = amounts.by_heading(chosen, numeric, column)
        unknown = not set(roles) - {"price"}
        used = [p for p in numeric if p not in roles.values()] if unknown else [*roles.values()]
        numbers = amounts.numbers_of(chosen, list(dict.fromkeys([*used, *roles.values()])), decimal)
        labels = _respelt(labels_of(chosen, place, numbers, known), known)
        if unknown:
            roles |= amounts.by_content(chosen, numbers.loc[labels.index, used])
        if CASH not in labels.tolist() and _cash_elsewhere(grids, chosen, labels):
            warn(
                "A line that is no position mentions cash, which was not counted. Add it as a row."
            )
        held = _amounts(
            table=chosen, numbers=numbers.loc[labels.index], labels=labels, roles=roles, kind=kind
        )
        return _by_ticker(chosen, held, labels)


def _chosen(tables: list[Positions], wish: int | str | None, known: set[str]) -> Positions:
    if not tables:
        raise DataError("No holdings were found. They need a column of tickers and one of numbers.")
    if wish is not None:
        fitting = [
            t for n, t in enumerate(tables, 1) if str(wish).lower() in (str(n), t.title.lower())
        ]
    else:
        fitting = [t for t in tables if known & {*t.cells.ravel().tolist()}] or tables
        fitting = [t for t in fitting if any(map(role, filter(None, t.headings)))] or fitting
    if len(fitting) != 1:
        menu = "".join(
            f"\n  {n}: {t.title or listing(filter(None, t.headings), 4)} (line {t.lines[0]})"
            for n, t in enumerate(tables[:30], 1)
        )
        raise DataError(
            f"There are {len(tables)} tables. Keep one, or choose it with table (for rebalance, "
            f"--holdings-table):{menu}"
        )
    others = [t for t in tables if t is not fitting[0] and any(map(role, filter(None, t.headings)))]
    if others and wish is None:
        places = listing(t.title or f"the one from line {t.lines[0]}" for t in others)
        warn(f"Only the table with your assets was read, and not: {places}.")
    return fitting[0]


def _cash_elsewhere(grids: list[Grid], table: Positions, labels: pd.Series) -> bool:
    for grid in grids:
        rows = grid.cells
        if grid.sheet == table.title:
            rows = np.delete(rows, table.lines[labels.index] - 1, axis=0)
        elif "cash" in grid.sheet.lower():
            return True
        if any(map(mentions_cash, rows[:2000].tolist())):
            return True
    return False


def _counts_rows(table: Positions, place: int) -> bool:
    cells = [cell for cell in table.cells[:, place].tolist() if cell][:9]
    counting = any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))
    return counting and place == 0 and not role(table.headings[place] or "-")


def _ticker_place(table: Positions, wish: str | None, known: set[str]) -> int:
    keys = [key(heading) for heading in table.headings]
    numeric = table.numeric()
    if wish is not None:
        if key(wish) not in keys:
            raise DataError(f"No column is headed {wish!r}. {suggestion(wish, table.headings)}")
        return keys.index(key(wish))
    cells = [
        [c for c in column.tolist() if not is_missing(c) or c == "NA"] for column in table.cells.T
    ]

    def claim(place: int) -> tuple[float, ...]:
        """The caller's labels count first, then the heading, and then the look of the cells."""
        distinct = set(cells[place])
        word = keys[place] if keys[place] in NAMES else None
        word = word or next((w for w in ("ticker", "symbol") if w in keys[place]), None)
        rank = -NAMES.index(word) if word and 3 * len(cells[place]) > fullest else -np.inf
        # Bare codes are told from amounts by having no decimals.
        kind = 2 if place not in numeric else "." not in "".join(distinct)
        return (
            len(spellings & {*map(ticker_key, distinct)}),
            rank,
            kind,
            sum(map(looks_like_ticker, distinct)),
            len(distinct),
        )

    fullest = max(map(len, cells))
    spellings = {*map(ticker_key, known)}
    options = [p for p in range(len(keys)) if cells[p] and not _counts_rows(table, p)]
    options = [p for p in options if p not in numeric or not role(table.headings[p] or "-")]
    if not options:
        raise DataError("There is no column of tickers.")
    return max(options, key=claim)


def _respelt(labels: pd.Series, known: set[str]) -> pd.Series:
    """Vendors write one share as BRK.B, BRK-B or brk/b. A suffix may mean another listing."""
    spellings: dict[str, list[str]] = {}
    for name in known:
        spellings.setdefault(ticker_key(name), []).append(name)
    matches = {
        name: found[0]
        for name in labels.unique()
        if name != CASH and len(found := spellings.get(ticker_key(name), [])) == 1
        if found[0] not in labels.to_numpy()
    }
    if matches:
        warn(f"Took {listing(f'{name} for {asset}' for name, asset in matches.items())}.")
    return labels.replace(matches)


def _amounts(
    table: Positions,
    numbers: pd.DataFrame,
    labels: pd.Series,
    roles: dict[str, int],
    kind: str | None,
) -> pd.DataFrame:
    """By row, under the names of the result's columns."""
    if kind is not None:
        name = "weight" if kind == "percent" else kind
        given = [place for found, place in roles.items() if found != "price"]
        if name not in roles and len(given) != 1:
            raise DataError(f"No column is headed as a {name}. Name it with column too.")
        roles = {name: roles.get(name, given[0])} | {k: p for k, p in roles.items() if k == "price"}
    held = pd.DataFrame({name: numbers[place] for name, place in roles.items()})
    cash = labels == CASH
    for name in held.columns.intersection(["shares", "value"]):
        written = ~np.array([is_missing(c) for c in table.cells[held.index, roles[name]].tolist()])
        amounts.require_numbers(table, held[name][written], labels, roles[name])
    if "shares" in held:
        if (lacking := held["shares"].isna() & ~cash).any() and len(held.columns) > 1:
            warn(f"{listing(labels[lacking])} has no share count.")
        price = held.get("price", pd.Series(np.nan, held.index))
        # An amount of cash may stand in any column.
        held["shares"] = held["shares"].fillna(price.where(cash))
        price = price.mask(cash, 1.0)
        bonds = (labels.str.len() >= 9) & (held["shares"] % 1000 == 0) & price.between(50, 150)
        if "value" not in held and bonds.any():
            warn(f"If {listing(labels[bonds])} is a bond, priced in percent, give its value too.")
        if "value" in held or price[~cash].notna().all():
            held["value"] = held.get("value", np.nan * price).fillna(held["shares"] * price)
        elif cash.any():
            held["value"] = held["shares"].where(cash)
        held["shares"] = held["shares"].mask(cash)
    if "weight" in held and "value" in held and held["weight"].isna().any():
        held = held.drop(columns="weight")
    needed = next(name for name in ("amount", "weight", "value", "shares") if name in held)
    if needed == "value" and held["value"].isna().any() and "shares" in held:
        amounts.require_numbers(table, held["shares"][~cash], labels, roles["shares"])
    else:
        amounts.require_numbers(
            table, held[needed], labels, roles.get(needed, roles.get("shares", 0))
        )
    if needed in ("amount", "weight"):
        stated = needed == "weight"
        weights = held.pop(needed)
        if kind is None:
            weights = amounts.as_fractions(table, roles[needed], weights, stated=stated)
        else:
            signed = ["%" in cell for cell in table.cells[held.index, roles[needed]].tolist()]
            weights = weights / np.where(np.array(signed) | (kind == "percent"), 100, 1)
        held["weight"] = weights
    signed_columns = held.columns.drop("price", errors="ignore")
    short = shorts_of(table, labels, (held[signed_columns] < 0).any(axis=1))
    held.loc[short, signed_columns] = -held.loc[short, signed_columns].abs()
    if "value" in held and "weight" not in held:
        _check_currencies(table, labels, roles.get("value"))
    return held


def _check_currencies(table: Positions, labels: pd.Series, place: int | None) -> None:
    rows = table.cells[labels.index]
    if place is not None:
        written = "".join(rows[:, place].tolist()).replace("￥", "¥")
        if len(signs := sorted({*re.findall(CURRENCY_SIGN, written)})) > 1:
            raise DataError(f"The values are in {listing(signs)}. Convert them to one currency.")
        if re.search(r"[A-Z]{3}\b|[$€£]|[Bb]ase", table.headings[place]):
            return
    money = " ".join(rows[(labels == CASH).to_numpy()].ravel().tolist())
    found = {*re.findall(rf"(?<![A-Za-z])({MONEY})(?![A-Za-z])", money)}
    for heading, cells in zip(table.headings, rows.T, strict=True):
        if key(heading) in ("currency", "ccy", "wahrung", "devise", "marketvaluecurrency"):
            found |= {cell for cell in cells.tolist() if not is_missing(cell)}
    if len(found) > 1:
        warn(
            f"The positions and cash are in {listing(sorted(found))}, and their values were added "
            "as they are. They must all be in the account's currency."
        )


def _by_ticker(table: Positions, held: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    repeated = labels[labels.duplicated() & (labels != CASH)].unique()
    if len(repeated):
        dated = [
            p
            for p, h in enumerate(table.headings)
            if re.match("(date|datum|day|month)$|asof", key(h))
        ]
        if any(len({*table.cells[labels.index, p].tolist()}) > 1 for p in dated):
            raise DataError(
                f"{listing(repeated)} is listed on several dates. Keep one date's rows."
            )
        if list(held) == ["weight"]:
            raise DataError(f"{listing(repeated)} needs exactly one weight, and is listed twice.")
        warn(f"{listing(repeated)} has several lines, which were added up.")
    cash = held[labels == CASH].dropna(axis=1)
    if cash[cash.any(axis=1)].duplicated().any():
        warn("Two lines of cash have the same amount, and both were counted. Remove any repeat.")
    groups = held.groupby(labels.to_numpy(), sort=False)
    result = groups.sum().where(groups.count().eq(groups.size(), axis=0))
    if "price" in held:
        result["price"] = groups["price"].last()
    # Each account's own percentages sum to 100.
    net = result["weight"].sum() if "weight" in result else 0
    if "weight" not in result or ("value" in result and net > 1.9 and abs(net - round(net)) < 0.02):
        result["weight"] = _from_values(result.get("value"))
    order = [name for name in ("weight", "shares", "price", "value") if name in result]
    return result[order].set_axis(pd.Index(result.index.tolist(), name="asset")) + 0.0


def _from_values(values: pd.Series | None) -> pd.Series | float:
    if values is None or values.isna().any():
        warn(
            WeightsNeedPrices(
                "There are share counts but not every value, so the weights need prices, and "
                "are NaN."
            )
        )
    elif values.sum() <= 0.2 * values.abs().sum():
        warn(
            ValuesCancel(
                "The values nearly cancel, so they give no weights, and the account's cash "
                "may be missing. Add a line for the cash."
            )
        )
    else:
        return values / values.sum()
    return np.nan
