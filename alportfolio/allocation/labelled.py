"""The weight vector that `Custom` constraints receive. Importing this loads cvxpy."""

from typing import Any

import pandas as pd
from cvxpy.atoms.affine.wraps import Wrap

from alportfolio._base.labels import align, positions


class LabelledWeights(Wrap):
    """A cvxpy vector that also takes labels as indices, and aligns a Series in ``w @ series``."""

    def __init__(self, weights: Any, assets: pd.Index) -> None:
        self.assets = assets
        super().__init__(weights)

    def get_data(self) -> list[Any]:
        return [self.assets]

    def __getitem__(self, key: Any) -> Any:
        several = isinstance(key, list | pd.Index)
        labels = list(key) if several else [key]
        numbered = self.assets.inferred_type == "integer" and all(
            type(k) is int and k >= 0 for k in labels
        )
        if numbered or any(isinstance(label, str) for label in labels):
            found = positions(labels, self.assets, "Custom")
            key = found if several else int(found[0])
        return self.args[0][key]

    def __matmul__(self, other: Any) -> Any:
        return self.args[0] @ self._aligned(other)

    def __rmatmul__(self, other: Any) -> Any:
        return self._aligned(other) @ self.args[0]

    def _aligned(self, other: Any) -> Any:
        if isinstance(other, pd.Series):
            return align(other, self.assets, "Custom", default=0.0)
        return other
