"""Type aliases."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None
# One number per asset: by label, or in the model's order. A mapping's key type is invariant, so
# `Hashable` would shut out a dict of names.
PerAsset: TypeAlias = pd.Series | Mapping[Any, float] | ArrayLike
# Rows are periods and columns are assets. Polars frames work too.
Panel: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
