"""Cholesky factors, and what their pivots say about a matrix."""

import numpy as np
import scipy

from alportfolio._base.types import Array


def cholesky(scale: Array) -> Array:
    """The lower factor, through SciPy's BLAS like every other heavy step here."""
    factor, failed = scipy.linalg.lapack.dpotrf(scale.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError(failed - 1)
    return factor


def scale_factor(scale: Array) -> Array:
    """L with LL' = scale; a riskless asset has a row of zeros and no column."""
    risky = scale.diagonal() > 0
    factor = np.zeros((len(scale), risky.sum()))
    if risky.any():
        factor[risky] = cholesky(scale[np.ix_(risky, risky)])
    return factor


def first_dependent(scale: Array, least: float) -> int | None:
    """The first asset of whose variance the earlier ones leave at most the share `least`.

    >>> first_dependent(np.array([[1, 0.99], [0.99, 1]]), least=0.05)
    1
    """
    try:
        explained = ~(cholesky(scale).diagonal() ** 2 > least * scale.diagonal())
    except np.linalg.LinAlgError as error:
        return int(error.args[0])
    return int(explained.argmax()) if explained.any() else None
