"""The weights that `Custom` constraints receive. Importing this loads cvxpy.

cvxpy drops the labels of a Series or DataFrame and goes by position. So while the user's function
runs, constants remember their labels and expressions can be indexed by label. Afterwards
`Alignment` reorders whatever meets the weights, or refuses it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy
import pandas as pd
from cvxpy.atoms.affine.wraps import Wrap

from alportfolio._base.labels import align, positions
from alportfolio.allocation.custom.alignment import Alignment
from alportfolio.allocation.custom.patches import following_labels


class LabelledWeights(Wrap):
    """A cvxpy vector that also takes labels as indices. In ``w @ series``, a missing label is 0."""

    def __init__(self, weights: Any, assets: pd.Index) -> None:
        self.assets = assets
        super().__init__(weights)

    def get_data(self) -> list[Any]:
        return [self.assets]

    def __getitem__(self, key: Any) -> Any:
        several = isinstance(key, list | pd.Index)
        labels = list(key) if several else [key]
        if self.assets.inferred_type == "integer" and all(
            type(k) is int and k >= 0 for k in labels
        ):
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
    alignment = Alignment(variable, assets)
    with following_labels(alignment):
        result = function(LabelledWeights(variable, assets))
    return [
        alignment.visit(part).node if isinstance(part, cvxpy.Constraint) else part
        for part in (result if isinstance(result, Sequence) else [result])
    ]
