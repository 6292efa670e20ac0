"""Labels inside `Custom` constraints. Importing this loads cvxpy.

cvxpy drops the labels of a Series or DataFrame and goes by position. So while the user's function
runs, constants remember their labels. Afterwards each expression is walked from its leaves, and
wherever pandas labels meet the weights they are aligned, or else refused.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest.mock import patch

import cvxpy
import numpy as np
import pandas as pd
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, Inequality

from alportfolio._base.labels import align, listing, positions, require_unique, suggestion
from alportfolio._base.sharing import shared
from alportfolio.errors import DataError

_ENTRYWISE = (
    *(AddExpression, NegExpression, multiply, DivExpression),
    *(Elementwise, Wrap, Equality, Inequality),
)
_REMEDY = "Give it as series[w.assets], or pass .to_numpy() if its order is right as it is."


class LabelledWeights(Wrap):
    """A cvxpy vector that also takes labels as indices. In ``w @ series``, a missing label is 0."""

    def __init__(self, weights: Any, assets: pd.Index) -> None:
        self.assets = assets
        super().__init__(weights)

    def get_data(self) -> list[Any]:
        return [self.assets]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, pd.Series) and pd.api.types.is_bool_dtype(key):
            return self.args[0][np.flatnonzero(align(key, self.assets, "Custom"))]
        several = isinstance(key, list | pd.Index | pd.Series)
        labels = list(key) if several else [key]
        numbered = self.assets.inferred_type == "integer" and all(
            type(k) is int and k >= 0 for k in labels
        )
        if numbered or any(isinstance(label, str) for label in labels):
            found = positions(labels, self.assets, "Custom")
            key = found if several else int(found[0])
        return self.args[0][key]

    def __matmul__(self, other: Any) -> Any:
        return self.args[0] @ self._filled(other)

    def __rmatmul__(self, other: Any) -> Any:
        return self._filled(other) @ self.args[0]

    def _filled(self, other: Any) -> Any:
        if isinstance(other, pd.Series):
            return align(other, self.assets, "Custom", default=0.0)
        return other


def call_aligned(function: Callable[[Any], Any], variable: Any, assets: pd.Index) -> list[Any]:
    """The constraints that `function` makes of the weights, aligned by label."""
    with _labels_remembered():
        result = function(LabelledWeights(variable, assets))
    walk = _Alignment(variable, assets)
    return [
        walk.visit(part).node if isinstance(part, cvxpy.Constraint) else part
        for part in (result if isinstance(result, Sequence) else [result])
    ]


@shared
@contextmanager
def _labels_remembered() -> Iterator[None]:
    """cvxpy has no hook for this, and every pandas object passes through one of these places."""
    build, select = cvxpy.Constant.__init__, special_index.__init__
    dots = {1: pd.Series.dot, 2: pd.DataFrame.dot}

    def build_labelled(constant: Any, value: Any, *rest: Any, **named: Any) -> None:
        build(constant, value, *rest, **named)
        if isinstance(value, pd.Series | pd.DataFrame):
            constant.pandas_axes = value.axes

    def select_labelled(entries: Any, expression: Any, key: Any) -> None:
        is_mask = isinstance(key, pd.Series) and pd.api.types.is_bool_dtype(key)
        select(entries, expression, key.to_numpy(dtype=bool) if is_mask else key)
        if is_mask:
            entries.pandas_axes = key.axes

    def dot(table: Any, other: Any) -> Any:
        if isinstance(other, cvxpy.Expression):
            return other.__rmatmul__(table)
        return dots[table.ndim](table, other)

    with (
        patch.object(cvxpy.Constant, "__init__", build_labelled),
        patch.object(special_index, "__init__", select_labelled),
        patch.object(pd.Series, "dot", dot),
        patch.object(pd.DataFrame, "dot", dot),
        # Makes pandas hand an operator to cvxpy when the Series stands on its left.
        patch.object(cvxpy.Expression, "__pandas_priority__", 10_000, create=True),
    ):
        yield


class _Axis(NamedTuple):
    """The labels along one dimension, if they are known, and whose they are."""

    labels: Any = None
    of_pandas: bool = False
    of_weights: bool = False


class _Labelled(NamedTuple):
    node: Any
    axes: list[_Axis]


class _Alignment:
    def __init__(self, variable: Any, assets: pd.Index) -> None:
        self.variable, self.assets = variable, assets
        self.seen: dict[int, _Labelled] = {}

    def visit(self, node: Any) -> _Labelled:
        if id(node) not in self.seen:
            self.seen[id(node)] = self._label(node)
        return self.seen[id(node)]

    def _label(self, node: Any) -> _Labelled:
        if node is self.variable:
            return _Labelled(node, [_Axis(self.assets, of_weights=True)])
        if not node.args:
            given = getattr(node, "pandas_axes", None)
            axes = [_Axis(labels, True) for labels in given or ()]
            # A helper variable may stand for the weights, in their order.
            return _Labelled(node, axes or [_Axis(of_weights=not node.is_constant())] * node.ndim)
        parts = [self.visit(argument) for argument in node.args]
        if isinstance(node, _ENTRYWISE):
            # Shapes broadcast from their last dimension.
            ranks = range(-len(node.shape), 0)
            axes = [
                self._meet(parts, [(n, rank) for n, p in enumerate(parts) if len(p.axes) >= -rank])
                for rank in ranks
            ]
        elif isinstance(node, MulExpression) and all(part.axes for part in parts):
            inner = _Axis(of_weights=self._meet(parts, [(0, -1), (1, 0)]).of_weights)
            outer = [*parts[0].axes[:-1], *parts[1].axes[1:]]
            axes = [inner if axis.labels is None else axis for axis in outer]
        elif isinstance(node, QuadForm) and len(parts[0].axes) == 1:
            self._meet(parts, [(0, 0), (1, 0), (1, 1)])
            axes = []
        else:
            axes = self._rearranged(node, parts)
        if any(part.node is not old for part, old in zip(parts, node.args, strict=True)):
            node = node.copy([part.node for part in parts])
        return _Labelled(node, axes)

    def _meet(self, parts: list[_Labelled], places: list[tuple[int, int]]) -> _Axis:
        """Reorder the pandas dimensions among these, in `parts`, to follow the others."""
        axes = [parts[number].axes[rank] for number, rank in places]
        known = [axis for axis in axes if axis.labels is not None]
        leader = min(known, key=lambda axis: not axis.of_weights, default=_Axis())
        if not leader.of_weights and any(axis.of_weights for axis in axes):
            self._require_usual_order(axes)
            leader = leader._replace(of_weights=True)
        for (number, rank), axis in zip(places, axes, strict=True):
            if axis.of_pandas and not leader.labels.equals(axis.labels):
                node, own = parts[number]
                key = [slice(None)] * len(own)
                key[rank] = _order(axis.labels, leader.labels)
                parts[number] = _Labelled(_select(node, tuple(key)), own)
        return leader

    def _rearranged(self, node: Any, parts: list[_Labelled]) -> list[_Axis]:
        """Follow labels through the atoms that only select, turn or sum; lose them otherwise."""
        first, shape = parts[0], node.shape
        if isinstance(node, index | special_index) and len(first.axes) == 1:
            labels = first.axes[0].labels
            for mask in getattr(node, "pandas_axes", ()):
                if not mask.equals(self.assets if labels is None else labels):
                    raise DataError(f"Custom: a mask is not in the weights' order. {_REMEDY}")
            if labels is not None and len(shape) == 1:
                return [
                    first.axes[0]._replace(labels=labels[node.numeric([np.arange(len(labels))])])
                ]
        elif isinstance(node, cvxpy.atoms.affine.transpose.transpose):
            return first.axes[::-1]
        elif isinstance(node, cvxpy.reshape) and shape == first.node.shape:
            return first.axes
        elif isinstance(node, Sum) and len(first.axes) == 2 and len(shape) == 1:
            return [first.axes[1 - node.axis % 2]]
        axes = [axis for part in parts for axis in part.axes]
        if shape or sum(bool(part.axes) for part in parts) > 1:
            self._require_usual_order(axes)
        return [_Axis(of_weights=any(axis.of_weights for axis in axes))] * len(shape)

    def _require_usual_order(self, axes: list[_Axis]) -> None:
        for labels in (axis.labels for axis in axes if axis.of_pandas):
            if labels.isin(self.assets).any() and not labels.equals(self.assets):
                raise DataError(
                    f"Custom: a pandas object labelled {listing(labels, 3)} meets an expression "
                    f"whose own labels cannot be followed, so it cannot be aligned. {_REMEDY}"
                )


def _select(node: Any, key: tuple[Any, ...]) -> Any:
    """A constant stays one, so that cvxpy can still see that it is symmetric."""
    if isinstance(node, cvxpy.Constant):
        return cvxpy.Constant(node.value[key])
    return node[key if len(key) > 1 else key[0]]


def _order(labels: pd.Index, wanted: pd.Index) -> Any:
    """Where each wanted label stands among labels that must be exactly those."""
    require_unique(labels, "Custom")
    for label in labels[~labels.isin(wanted)][:1]:
        raise DataError(f"Custom: the label {label!r} has no match. {suggestion(label, wanted)}")
    found = labels.get_indexer(wanted)
    if (found < 0).any():
        raise DataError(f"Custom: no value for {listing(wanted[found < 0])}.")
    return found
