"""Following labels through a cvxpy expression, from its leaves up. Importing this loads cvxpy."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy
import numpy as np
import pandas as pd
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, Inequality

from alportfolio._base.labels import listing, require_unique, suggestion
from alportfolio._base.types import Array
from alportfolio.errors import DataError

_ENTRYWISE = (
    *(AddExpression, NegExpression, multiply, DivExpression),
    *(Elementwise, Wrap, Equality, Inequality),
)


@dataclass
class Axis:
    """One dimension of an expression."""

    labels: Any = None
    # Whether the labels come from a pandas object, and so may be reordered.
    of_pandas: bool = False
    # Whether the entries depend on the weights or on a helper variable.
    varies: bool = False
    # A helper variable's dimension takes the first labels that it meets.
    unclaimed: bool = False


class Labelled(NamedTuple):
    node: Any
    axes: list[Axis]


def unfollowed(labels: pd.Index) -> DataError:
    return DataError(
        f"Custom: a pandas object labelled {listing(labels, 3)} meets an expression whose own "
        "labels cannot be followed, so it cannot be aligned. Give it as series[w.assets], or pass "
        ".to_numpy() if its order is right as it is."
    )


class Alignment:
    def __init__(self, variable: Any, assets: pd.Index) -> None:
        self.variable = variable
        self.assets = assets
        # Each node is kept beside its result, so that its id is not used again.
        self._seen: dict[int, tuple[Any, Labelled]] = {}

    def visit(self, node: Any) -> Labelled:
        """The node with its pandas objects aligned, and the labels of its dimensions."""
        if id(node) not in self._seen:
            self._seen[id(node)] = node, self._label(node)
        return self._seen[id(node)][1]

    def _label(self, node: Any) -> Labelled:
        if node is self.variable:
            return Labelled(node, [Axis(self.assets, varies=True)])
        if hasattr(node, "pandas_axes"):
            return Labelled(node, [Axis(labels, of_pandas=True) for labels in node.pandas_axes])
        if not node.args:
            helper = not node.is_constant()
            return Labelled(node, [Axis(varies=helper, unclaimed=helper) for _ in node.shape])
        parts = [self.visit(argument) for argument in node.args]
        if isinstance(node, _ENTRYWISE):
            # Shapes broadcast from their last dimension.
            axes = [
                self._meet(parts, [(n, rank) for n, p in enumerate(parts) if len(p.axes) >= -rank])
                for rank in range(-len(node.shape), 0)
            ]
        elif isinstance(node, MulExpression) and all(part.axes for part in parts):
            varies = self._meet(parts, [(0, -1), (1, 0)]).varies
            outer = [*parts[0].axes[:-1], *parts[1].axes[1:]]
            axes = [replace(axis, varies=varies or axis.varies, unclaimed=False) for axis in outer]
        elif isinstance(node, QuadForm) and len(parts[0].axes) == 1:
            self._meet(parts, [(0, 0), (1, 0), (1, 1)])
            axes = []
        else:
            axes = self._rearranged(node, parts)
        if any(part.node is not old for part, old in zip(parts, node.args, strict=True)):
            node = node.copy([part.node for part in parts])
        return Labelled(node, axes)

    def _meet(self, parts: list[Labelled], places: list[tuple[int, int]]) -> Axis:
        """Reorder the pandas dimensions among these, in `parts`, to follow the others."""
        axes = [parts[number].axes[rank] for number, rank in places]
        varying = [axis for axis in axes if axis.varies]
        known = [axis for axis in axes if axis.labels is not None]
        if not known:
            for axis in varying if len(varying) > 1 else ():
                axis.unclaimed = False
            return varying[0] if varying else Axis()
        leader = min(known, key=lambda axis: (axis.of_pandas, not axis.varies))
        if leader.of_pandas and any(a.labels is None and not a.unclaimed for a in varying):
            self._require_no_doubt(axes)
        for (number, rank), axis in zip(places, axes, strict=True):
            if axis.unclaimed:
                axis.labels = leader.labels
                axis.of_pandas = leader.of_pandas
                axis.unclaimed = False
            elif axis.of_pandas and not leader.labels.equals(axis.labels):
                node, own = parts[number]
                key: list[Any] = [slice(None)] * len(own)
                key[rank] = _order(axis.labels, leader.labels)
                parts[number] = Labelled(_select(node, tuple(key)), own)
        return replace(leader, varies=bool(varying))

    def _rearranged(self, node: Any, parts: list[Labelled]) -> list[Axis]:
        """Follow labels through the atoms that only select, turn or sum; lose them otherwise."""
        first = parts[0]
        shape = node.shape
        if isinstance(node, transpose):
            return first.axes[::-1]
        if isinstance(node, cvxpy.reshape | cvxpy.cumsum) and shape == first.node.shape:
            return first.axes
        if isinstance(node, Sum) and len(first.axes) == 2 and len(shape) == 1:
            return [first.axes[1 - node.axis % 2]]
        selects = isinstance(node, index | special_index)
        axes = [a for p in parts for a in p.axes]
        if selects and len(axes) == 1 and axes[0].labels is not None and len(shape) < 2:
            chosen = axes[0].labels[node.numeric([np.arange(len(axes[0].labels))])]
            return [replace(axes[0], labels=chosen)] * len(shape)
        if shape or sum(bool(part.axes) for part in parts) > 1:
            self._require_no_doubt(axes)
        for axis in axes if shape or selects else ():
            axis.unclaimed = False  # Its entries now have a meaning by position.
        return (
            [Axis(varies=not node.is_constant()) for _ in shape]
            if isinstance(node, cvxpy.Expression)
            else []
        )

    def _require_no_doubt(self, axes: list[Axis]) -> None:
        """Refuse pandas labels that are about to be used by position, if their order may matter."""
        for axis in axes:
            labels = axis.labels
            if not axis.of_pandas or labels.equals(self.assets):
                continue
            # Rows such as ``returns @ w`` set an order of their own, and plain numbers claim none.
            harmless = axis.varies or isinstance(labels, pd.RangeIndex)
            if labels.isin(self.assets).any() or not harmless:
                raise unfollowed(labels)


def _select(node: Any, key: tuple[Any, ...]) -> Any:
    """A constant stays one, so that cvxpy can still see that it is symmetric."""
    if isinstance(node, cvxpy.Constant):
        return cvxpy.Constant(node.value[key])
    if isinstance(node, Wrap) and node.is_constant():
        return node.copy([_select(node.args[0], key)])
    return node[key if len(key) > 1 else key[0]]


def _order(labels: pd.Index, wanted: pd.Index) -> Array:
    """Where each wanted label stands among labels that must be exactly those."""
    require_unique(labels, "Custom")
    for label in labels[~labels.isin(wanted)][:1]:
        raise DataError(f"Custom: the label {label!r} has no match. {suggestion(label, wanted)}")
    found = labels.get_indexer(wanted)
    if (found < 0).any():
        raise DataError(f"Custom: no value for {listing(wanted[found < 0])}.")
    return found
