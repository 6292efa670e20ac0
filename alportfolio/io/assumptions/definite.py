"""Why correlations cannot hold together, and the nearest ones that can."""

import math
from itertools import combinations

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.types import Array

REPAIR = "repair=True (--repair)"
_SINGULAR = 1e-10
# The least eigenvalue of a repaired matrix. At zero, some portfolio would have no risk.
_FLOOR = 1e-4
_MOST_SUBSETS = 40_000


def is_definite(matrix: Array) -> bool:
    return _least(matrix) > _SINGULAR


def nearest_correlation(matrix: Array) -> Array:
    """In the sum of squares, by Higham's (2002) alternating projections."""
    current = matrix.copy()
    correction = np.zeros_like(matrix)
    for _ in range(5000):
        shifted = current - correction
        definite = _floored(shifted, _FLOOR)
        correction = definite - shifted
        current = definite.copy()
        np.fill_diagonal(current, 1)
        if np.abs(current - definite).max() < 1e-11:
            break
    # Scaling keeps the matrix definite, wherever the loop stopped.
    sizes = np.sqrt(definite.diagonal())
    nearest = definite / np.outer(sizes, sizes)
    np.fill_diagonal(nearest, 1)
    return nearest


def cause(matrix: Array, assets: pd.Index) -> str:
    """Sentences on why the matrix is not positive definite."""
    perfect = np.argwhere(np.triu(np.abs(matrix) > 1 - _SINGULAR, 1))
    if len(perfect):
        first, second = perfect[0]
        return (
            f"{assets[first]} and {assets[second]} have a correlation of "
            f"{matrix[first, second]:g}, so one repeats the other. Remove one of them."
        )
    culprits = conflict(matrix)
    names = listing(assets[culprits], 12)
    if _least(matrix) > -_SINGULAR:
        return f"One of {names} is an exact mix of the others. Remove it."
    decimals = next((d for d in (2, 3, 4) if np.allclose(matrix, matrix.round(d), 0, 1e-12)), None)
    if decimals and _is_rounding(matrix, 0.5 * 10.0**-decimals):
        return (
            f"Rounding to {decimals} decimals is enough to explain it: some mix of {names} has "
            "almost no risk."
        )
    pairs = sorted(combinations(culprits, 2), key=lambda pair: -abs(matrix[pair]))
    shown = listing((f"{assets[i]} with {assets[j]} {matrix[i, j]:.4g}" for i, j in pairs), 6)
    return f"The correlations of {names} cannot hold together ({shown}). Check them."


def conflict(matrix: Array) -> list[int]:
    """The fewest assets that fail together or, in a large matrix, a set with none to spare."""
    kept = list(range(len(matrix)))
    for asset in np.argsort(np.abs(np.linalg.eigh(matrix)[1][:, 0])):
        rest = [other for other in kept if other != asset]
        if not is_definite(matrix[np.ix_(rest, rest)]):
            kept = rest
    for size in range(2, len(kept) + 1):
        if math.comb(len(matrix), size) > _MOST_SUBSETS:
            break
        subsets = np.array(list(combinations(range(len(matrix)), size)))
        least = np.linalg.eigvalsh(matrix[subsets[:, :, None], subsets[:, None, :]])[:, 0]
        if least.min() <= _SINGULAR:
            return subsets[least.argmin()].tolist()
    return kept


def moves(given: Array, used: Array, assets: pd.Index) -> pd.DataFrame:
    """A row for each correlation that moved, the largest move first."""
    rows, columns = np.nonzero(np.triu(np.abs(used - given) > 1e-9, 1))
    table = pd.DataFrame(
        {"given": given[rows, columns], "used": used[rows, columns]},
        pd.MultiIndex.from_arrays([assets[rows], assets[columns]], names=["asset", "other"]),
    )
    table["change"] = table["used"] - table["given"]
    return table.sort_values("change", key=abs, ascending=False, kind="stable")


def repair_notice(moved: pd.DataFrame) -> str:
    first, second = moved.index[0]
    given, used, _ = moved.iloc[0]
    return (
        f"The nearest valid correlations are used instead: {len(moved)} moved, and most of all "
        f"that of {first} with {second}, from {given:.4f} to {used:.4f}. Some long-short "
        "portfolio has almost no risk under them, so limit short positions."
    )


def _least(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])


def _floored(matrix: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    floored = (vectors * np.maximum(values, floor)) @ vectors.T
    return (floored + floored.T) / 2


def _is_rounding(matrix: Array, slack: float) -> bool:
    """Whether a valid matrix is found that rounds to this one."""
    current = matrix
    for _ in range(300):
        current = np.clip(_floored(current, _FLOOR), matrix - slack, matrix + slack)
        np.fill_diagonal(current, 1)
        if is_definite(current):
            return True
    return False
