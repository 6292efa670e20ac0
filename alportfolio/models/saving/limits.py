"""What a saved model may hold. `save` and `load_model` apply the same limits."""

import math
from typing import Any

from alportfolio.errors import DataError

# Room for the scale matrix of 10,000 assets.
MOST_BYTES = 4 * 2**30
MOST_LEVELS = 16
# The product of three such numbers is still finite.
LARGEST_NUMBER = 1e100
# A model makes arrays as long as the rows that it has seen.
MOST_ROWS = 20_000_000
TOO_DEEP = f"a saved model nests at most {MOST_LEVELS} levels."


def require_plausible(value: Any, key: str = "", level: int = 1) -> None:
    """Hold a JSON value to the limits on nesting and on numbers. `key` is where it stands."""
    if isinstance(value, int | float):
        largest = MOST_ROWS if key == "rows" else LARGEST_NUMBER
        if not abs(value) <= largest:
            raise DataError(f"each number in {key!r} must be finite, and at most {largest:g}.")
    elif isinstance(value, dict | list | tuple) and level > MOST_LEVELS:
        raise DataError(TOO_DEEP)
    elif isinstance(value, dict):
        if key == "residual_model" and key in value:
            raise DataError("a residual model cannot have a residual model of its own.")
        for name, inner in value.items():
            require_plausible(inner, name, level + 1)
    elif isinstance(value, list | tuple) and not _are_moderate_numbers(value):
        for inner in value:
            require_plausible(inner, key, level + 1)


def _are_moderate_numbers(values: list[Any] | tuple[Any, ...]) -> bool:
    """A row of a matrix is checked in one call."""
    try:
        return math.hypot(*values) <= LARGEST_NUMBER
    except (TypeError, OverflowError):
        return False
