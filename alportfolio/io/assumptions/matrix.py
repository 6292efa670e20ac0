"""Finding a correlation matrix in a block, and reading it in the order of the assets."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from alportfolio._base.labels import listing, suggestion
from alportfolio._base.notices import Log
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.assumptions.blocks import RowBlock
from alportfolio.io.assumptions.cells import is_number, is_one, is_signed, ordinal
from alportfolio.io.assumptions.names import abbreviates, is_cash_like, is_no_asset, name_key
from alportfolio.io.files.numbers import is_missing


@dataclass(frozen=True)
class MatrixPlace:
    """For each of the block's rows that is in the matrix, the column of its own asset."""

    block: RowBlock
    columns: dict[int, int]


def find_matrix(block: RowBlock) -> MatrixPlace | None:
    columns = _by_headings(block) or _by_diagonal(block)
    return MatrixPlace(block, columns) if columns else None


def _row_names(block: RowBlock, start: int) -> list[str] | None:
    """A matrix beside the returns may have names of its own, in another order."""
    if block.name_column is None:
        return None
    figures = [column for column in block.number_columns if block.name_column < column < start]
    own = [column for column in block.word_columns if figures and figures[0] < column < start]
    usual = block.labels(block.name_column)
    for column in reversed(own):
        labels = block.labels(column)
        if 2 * sum(any(abbreviates(label, name) for name in usual) for label in labels) > len(
            usual
        ):
            return labels
    return usual


def _by_headings(block: RowBlock) -> dict[int, int] | None:
    if block.name_column is None or len(block.rows) < 2:
        return None
    for line in reversed(block.above):
        across = {name_key(cell): c for c, cell in line.cells.items() if c > block.name_column}
        usual = map(name_key, block.labels(block.name_column))
        start = min((across[key] for key in usual if key in across), default=0)
        labels = _row_names(block, start) or []
        found = {n: across[name_key(x)] for n, x in enumerate(labels) if name_key(x) in across}
        lacking = (
            is_no_asset(label) or (is_cash_like(label) and not any(map(is_one, row.cells.values())))
            for n, (label, row) in enumerate(zip(labels, block.rows, strict=True))
            if n not in found
        )
        if len(found) > 1 and all(lacking):
            return found
    return None


def _by_diagonal(block: RowBlock) -> dict[int, int] | None:
    """Ones down a diagonal also prove that the columns are in the order of the rows."""
    rows = block.rows
    # One more, so that a last row that has lost a cell is found, and named in the error.
    columns = [*block.number_columns, max(block.number_columns, default=0) + 1]
    ones = [{c for c, cell in row.cells.items() if is_one(cell)} for row in rows]
    labels = block.labels(block.name_column) if block.name_column is not None else [""] * len(rows)
    # Cash and inflation may or may not have a column.
    optional = [n for n, x in enumerate(labels) if not ones[n] or is_cash_like(x) or is_no_asset(x)]
    best: dict[int, int] | None = None
    most = max(1, len(rows) // 2)
    for count in range(min(len(optional), 3) if len(optional) < 9 else 0, -1, -1):
        for left_out in combinations(optional, count):
            kept = [n for n in range(len(rows)) if n not in left_out]
            for start in range(len(columns) - len(kept) + 1):
                found = dict(zip(kept, columns[start:], strict=False))
                hits = sum(column in ones[n] for n, column in found.items())
                if hits > most:
                    best = found
                    most = hits
    return best


def read_matrix(
    place: MatrixPlace, assets: list[str], listed: list[str], mark: str, log: Log
) -> Array:
    """The correlations of `assets`. The returns have `listed` those, and cash or inflation."""
    picked = _lined_up(place, assets, listed, log)
    rows = [place.block.rows[n] for n in picked]
    columns = [place.columns[n] for n in picked]
    names = dict(zip(picked, assets, strict=True))
    _require_no_other_heading(place, names)
    diagonal = [row[column] for row, column in zip(rows, columns, strict=True)]
    scale = 1.0
    if not all(map(is_missing, diagonal)):
        for row, column, name in zip(rows, columns, assets, strict=True):
            if not is_one(row[column]):
                raise DataError(
                    f"On {row.place}, the correlation of {name} with itself is {row[column]!r}, "
                    "and must be 1. Look for a missing or extra cell. Covariances are not read."
                )
        scale = round(rows[0].value(columns[0], mark, "the diagonal"))
    pairs = [(i, j) for i in range(len(rows)) for j in range(len(rows)) if i != j]
    # A half is in use if it has any number, and must then have them all.
    halves = {picked[i] > picked[j] for i, j in pairs if is_number(rows[i][columns[j]])} or {True}
    given = np.full((len(rows), len(rows)), np.nan)
    for i, j in pairs:
        if (picked[i] > picked[j]) in halves:
            what = f"the correlation of {assets[i]} with {assets[j]}"
            cell = rows[i][columns[j]]
            given[i, j] = rows[i].value(columns[j], mark, what) / (1 if is_signed(cell) else scale)
            if abs(given[i, j]) > 1 + 1e-9:
                raise DataError(
                    f"On {rows[i].place}, {what} is {cell!r}. It must be between -1 and 1, or "
                    "between -100% and 100%."
                )
    if scale != 1 and 0 < np.nanmax(np.abs(given)) <= 0.01:
        raise DataError(
            f"On {rows[0].place}, the diagonal is 100, but the correlations seem to be fractions. "
            "Write 1 on the diagonal."
        )
    for i, j in np.argwhere(np.abs(given - given.T) > 1e-6):
        raise DataError(
            f"The matrix is not symmetric: the correlation of {assets[i]} with {assets[j]} is "
            f"{given[i, j]:g} on line {rows[i].number} and {given[j, i]:g} on {rows[j].place}. "
            "Correct one, or leave one half of the matrix empty."
        )
    shape = (
        "full matrix" if len(halves) == 2 else f"{'lower' if True in halves else 'upper'} triangle"
    )
    log.notes.append(f"The correlations are the {shape} {place.block.place}.")
    matrix = np.where(np.isnan(given), given.T, given)
    np.fill_diagonal(matrix, 1)
    return np.clip((matrix + matrix.T) / 2, -1, 1)


def _require_no_other_heading(place: MatrixPlace, names: dict[int, str]) -> None:
    """The diagonal and the headings must agree on whose column is whose."""
    keys = {name_key(name) for name in names.values()}
    for n, name in names.items():
        line = next((x for x in reversed(place.block.above) if x[place.columns[n]]), None)
        heading = line[place.columns[n]] if line else ""
        if line and name_key(heading) in keys - {name_key(name)}:
            raise DataError(
                f"On {line.place}, the column of {name} is headed {heading!r}. Give the rows and "
                "the columns of the matrix the same names."
            )


def _lined_up(place: MatrixPlace, assets: list[str], listed: list[str], log: Log) -> list[int]:
    """Each asset's row in the block."""
    block = place.block
    labels = _row_names(block, min(place.columns.values()))
    if labels is None:
        across = {n: "".join(block.stack(column)[-1:]) for n, column in place.columns.items()}
        known = set(map(name_key, across.values())) & set(map(name_key, assets))
        if not known and (not all(across.values()) or all(map(ordinal, across.values()))):
            return _by_position(place, assets, listed, log)
    else:
        across = {n: labels[n] for n in place.columns}
    aside = [name for name in listed if name not in assets]
    unwanted = set(map(name_key, aside))
    wanted = [name_key(asset) for asset in assets]
    across = {
        n: label
        for n, label in across.items()
        if name_key(label) not in unwanted and not is_no_asset(label)
    }
    rows: dict[str, int] = {}
    for n, label in across.items():
        if rows.setdefault(name_key(label), n) != n:
            raise DataError(f"On {block.rows[n].place}, the matrix repeats {label}. Keep one.")
    if set(rows) == set(wanted):
        return [rows[key] for key in wanted]
    if len(across) > len(assets):
        across = {
            n: label
            for n, label in across.items()
            if name_key(label) in wanted or not any(abbreviates(label, name) for name in aside)
        }
    if _are_short_names(list(across.values()), assets):
        pairs = (f"{x} is {y}" for x, y in zip(across.values(), assets, strict=True) if x != y)
        log.warnings.append(
            "The matrix has other names than the returns, and was read in the same order: "
            f"{listing(pairs, 12)}."
        )
        return list(across)
    for n, label in across.items():
        if name_key(label) not in wanted:
            raise DataError(
                f"On {block.rows[n].place}, the matrix has {label!r}, which has no return. "
                f"{suggestion(label, assets)} Give both tables the same assets and names."
            )
    lacking = [asset for asset in assets if name_key(asset) not in rows]
    lines = [row.number for row, x in zip(block.rows, labels or [], strict=False) if x in lacking]
    raise DataError(
        f"The matrix {block.place} has no row and column for {listing(lacking)}"
        f"{f' (line {listing(lines)})' if lines else ''}. Add the correlations, with 1 on the "
        "diagonal, or remove the asset."
    )


def _are_short_names(labels: list[str], assets: list[str]) -> bool:
    """Each must fit the asset in its own place, and no two may fit each other's."""
    if len(labels) != len(assets):
        return False
    fits = np.array([[abbreviates(label, asset) for asset in assets] for label in labels])
    return bool(fits.diagonal().all() and (fits & fits.T).sum() == len(assets))


def _by_position(place: MatrixPlace, assets: list[str], listed: list[str], log: Log) -> list[int]:
    rows = list(place.columns)
    no_cash = [name for name in listed if name in assets or is_no_asset(name)]
    no_inflation = [name for name in listed if not is_no_asset(name)]
    orders = [x for x in (listed, assets, no_cash, no_inflation) if len(x) == len(rows)]
    picks = {tuple(rows[order.index(asset)] for asset in assets) for order in orders}
    if len(picks) != 1:
        raise DataError(
            f"The matrix {place.block.place} has {len(rows)} rows and no names, and the returns "
            f"have {len(listed)}. Write the assets' names beside its rows."
        )
    log.notes.append("The matrix has no names, and was read in the order of the returns.")
    return list(picks.pop())
