"""Matrices that a user gives: their labels, and whether they are covariances."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import is_labelled, listing, positions, require_unique
from alportfolio._base.linalg import first_dependent
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.errors import DataError
from alportfolio.models.covariance.forms import Covariance, Dense


def label_order(labels: pd.Index, assets: pd.Index, what: str) -> Array:
    """Where each asset stands among labels that must be exactly the assets."""
    found = positions(labels, assets, what)
    if len(found) < len(assets):
        raise DataError(f"{what}: {listing(assets.delete(found))} is missing.")
    return np.argsort(found)


def check_scale(matrix: Array, assets: pd.Index) -> Array:
    n = len(assets)
    if matrix.shape != (n, n) or not n:
        raise DataError(f"scale must be a {n} by {n} matrix; got shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        cell = np.argwhere(~np.isfinite(matrix))[0]
        raise DataError(f"scale is not finite for {listing(assets[cell])}.")
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    lopsided = np.abs(matrix - matrix.T) > 1e-8 * np.outer(sizes, sizes)
    if lopsided.any():
        raise DataError(f"scale is not symmetric for {listing(assets[np.argwhere(lopsided)[0]])}.")
    matrix = (matrix + matrix.T) / 2
    culprit = first_dependent(matrix, 1e-14)
    if culprit is None:
        return matrix
    raise DataError(
        f"The scale matrix is not positive definite: {assets[culprit]} has no variance left once "
        "the assets before it are known. Drop it, or fit with shrinkage='auto'."
    )


def checked_covariance(
    given: Panel | Covariance, vectors: Iterable[PerAsset]
) -> tuple[pd.Index, Covariance]:
    """Also the assets: those of the first labelled vector, or the matrix's own, or positions."""
    labelled = [pd.Series(vector).index for vector in vectors if is_labelled(vector)]
    if isinstance(given, Covariance):
        count = len(given.diagonal())
        assets = labelled[0] if labelled else pd.RangeIndex(count)
        if len(assets) != count or not (given.diagonal() > 0).all() or not given.is_definite():
            raise DataError(f"scale must be a positive definite matrix of {len(assets)} assets.")
        return assets, given
    if isinstance(given, pd.DataFrame):
        assets = labelled[0] if labelled else given.columns
        require_unique(assets, "the parameters")
        order = [label_order(axis, assets, "scale") for axis in given.axes]
        matrix = arguments.floats("scale", given)[np.ix_(*order)]
    else:
        matrix = np.atleast_2d(arguments.floats("scale", given))
        assets = labelled[0] if labelled else pd.RangeIndex(len(matrix))
    return assets, Dense(check_scale(matrix, assets))
