"""Whether the rows are enough, and the assets distinct enough, to identify a scale matrix."""

import numpy as np
import pandas as pd
import scipy

from alportfolio._base.labels import listing
from alportfolio._base.linalg import first_dependent
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.models.estimation.preparation import PreparedReturns

REMEDY = "Use shrinkage='auto' (--shrinkage auto), more rows or fewer assets."


def require_independent(scale: Array, assets: pd.Index) -> None:
    """Name the first asset that earlier ones explain, and the ones that explain it."""
    culprit = first_dependent(scale, 1e-11)
    if culprit is None:
        return
    loadings = scipy.linalg.lstsq(scale[:culprit, :culprit], scale[:culprit, culprit])[0]
    sources = assets[:culprit][np.abs(loadings) > 1e-3 * np.abs(loadings).max(initial=0)]
    raise DataError(
        f"The scale matrix is not positive definite: {assets[culprit]} duplicates "
        f"{'a mix of ' if len(sources) > 1 else ''}{listing(sources)}. Drop one of them."
    )


def require_enough_rows(prepared: PreparedReturns, shrinkage: float) -> list[str]:
    """Refuse what the rows cannot identify; return notes on what they barely do."""
    rows, n = prepared.values.shape
    if not shrinkage and rows <= n:
        raise DataError(f"Too few rows: {rows} rows cannot fit {n} assets. {REMEDY}")
    if not prepared.ragged:
        return []
    seen = ~np.isnan(prepared.values)
    overlap = seen.T.astype(float) @ seen
    counts = overlap.diagonal()
    # An asset's regression on those that cover all its rows must leave a residual.
    companions = (overlap == counts[:, None]).sum(axis=1)
    short = counts < 3 if shrinkage else counts <= companions
    if short.any():
        worst = int(np.where(short, counts, np.inf).argmin())
        raise DataError(
            f"Too few rows for {listing(prepared.assets[short])}: {prepared.assets[worst]} has "
            f"{counts[worst]:.0f} returns beside {companions[worst] - 1} other assets. "
            f"{'Drop it.' if counts[worst] < 3 else REMEDY}"
        )
    first, second = np.nonzero(np.triu(overlap < 2))
    if not len(first):
        return []
    names = prepared.assets
    pairs = (f"{a} and {b}" for a, b in zip(names[first], names[second], strict=True))
    return [f"These assets never overlap, so their correlation is unknown: {listing(pairs, 3)}."]
