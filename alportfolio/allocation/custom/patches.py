"""The package's only changes to other libraries. Importing this loads cvxpy.

They last while some thread runs a `Custom` function. In any other thread, each patched method
only calls the original.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from unittest.mock import patch

import cvxpy
import numpy as np
import pandas as pd

from alportfolio._base.labels import align, listing, positions
from alportfolio._base.sharing import shared
from alportfolio.allocation.custom.alignment import Alignment, Axis, unfollowed
from alportfolio.errors import DataError

_RUNNING: ContextVar[Alignment | None] = ContextVar("alignment", default=None)
_PANDAS = pd.Series | pd.DataFrame


@contextmanager
def following_labels(alignment: Alignment) -> Iterator[None]:
    """Within it, constants remember their labels, and expressions can be indexed by label."""
    token = _RUNNING.set(alignment)
    try:
        with _labels_kept():
            yield
    finally:
        _RUNNING.reset(token)


@shared
@contextmanager
def _labels_kept() -> Iterator[None]:
    """cvxpy has no hook for this, so the few places that pandas objects pass are wrapped."""
    constant = cvxpy.Constant.__init__
    variable = cvxpy.Variable.__init__
    select = cvxpy.Expression.__getitem__
    dots: dict[int, Any] = {1: pd.Series.dot, 2: pd.DataFrame.dot}

    def labelled_constant(self: Any, value: Any, *rest: Any, **named: Any) -> None:
        constant(self, value, *rest, **named)
        if _RUNNING.get() and isinstance(value, _PANDAS):
            self.pandas_axes = value.axes
            missing = pd.DataFrame(value).isna().any(axis=1).to_numpy()
            if missing.any():
                raise DataError(
                    f"Custom: the value for {listing(value.index[missing])} is missing."
                )

    def checked_variable(self: Any, *given: Any, **named: Any) -> None:
        alignment = _RUNNING.get()
        bounds = named.get("bounds")
        for bound in bounds if alignment and bounds is not None else ():
            if (
                alignment
                and isinstance(bound, _PANDAS)
                and not bound.index.equals(alignment.assets)
            ):
                raise unfollowed(bound.index)
        variable(self, *given, **named)

    def select_by_label(self: Any, key: Any) -> Any:
        alignment = _RUNNING.get()
        keys = key if isinstance(key, tuple) else (key,)
        if alignment is None or not any(map(_is_labelled_key, keys)):
            return select(self, key)
        node, axes = alignment.visit(self)
        if len(keys) > len(axes) or any(k is None or k is Ellipsis for k in keys):
            raise DataError("Custom: give labels as an index for each dimension, as in w[mask].")
        found = tuple(_resolved(k, axis) for k, axis in zip(keys, axes, strict=False))
        return select(node, found if len(found) > 1 else found[0])

    def dot(table: Any, other: Any) -> Any:
        if _RUNNING.get() and isinstance(other, cvxpy.Expression):
            return other.__rmatmul__(table)
        return dots[table.ndim](table, other)

    with (
        patch.object(cvxpy.Constant, "__init__", labelled_constant),
        patch.object(cvxpy.Variable, "__init__", checked_variable),
        patch.object(cvxpy.Expression, "__getitem__", select_by_label),
        patch.object(pd.Series, "dot", dot),
        patch.object(pd.DataFrame, "dot", dot),
        # Makes pandas hand an operator to cvxpy when the Series stands on its left.
        patch.object(cvxpy.Expression, "__pandas_priority__", 10_000, create=True),
    ):
        yield


def _is_labelled_key(key: Any) -> bool:
    several = isinstance(key, list | pd.Index | np.ndarray)
    return isinstance(key, str | pd.Series) or (several and any(isinstance(k, str) for k in key))


def _resolved(key: Any, axis: Axis) -> Any:
    """The positions that labels, or a mask by label, stand for."""
    if not _is_labelled_key(key):
        return key
    if axis.labels is None:
        raise unfollowed(key.index if isinstance(key, pd.Series) else pd.Index(np.ravel(key)))
    if isinstance(key, str):
        return int(positions([key], axis.labels, "Custom")[0])
    if pd.api.types.is_bool_dtype(key):
        return np.flatnonzero(align(key, axis.labels, "Custom"))
    return positions(list(key), axis.labels, "Custom")
