"""From exact weights to printable ones."""

import numpy as np

from alportfolio._base.types import Array
from alportfolio.allocation.execution.orders import Limits, Orders
from alportfolio.errors import DataError

__all__ = ["Orders", "round_weights"]


def round_weights(weights: Array, decimals: int, bounds: Limits) -> Array:
    """Largest remainders first, so that the total and the bounds survive."""
    grid = 10**decimals
    exact = weights * grid
    low = np.ceil(bounds[0] * grid - 1e-6)
    high = np.floor(bounds[1] * grid + 1e-6)
    total = round(exact.sum())
    if (low > high).any() or not low.sum() <= total <= high.sum():
        raise DataError(
            f"No weights with {decimals} decimals keep the budget and bounds. Use more."
        )
    units = np.round(exact).clip(low, high)
    while step := int(np.sign(total - units.sum())):
        allowed = units < high if step > 0 else units > low
        # An asset that is not held is the last resort, so the holdings stay the same.
        claim = step * (exact - units) - 1e9 * (weights == 0)
        units[np.where(allowed, claim, -np.inf).argmax()] += step
    return units / grid + 0.0
