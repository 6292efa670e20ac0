"""Checks of scalar arguments, worded as "must be ...; got ..."."""

import copy
import math
import sys
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import DataError

T = TypeVar("T")
# Four gigabytes of floats.
MOST_DRAWS = 500_000_000
# Ten years of trading days.
MOST_HORIZON_STEPS = 2520


def number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    closed: bool = True,
) -> float:
    """Return a finite float that lies between `low` and `high`."""
    is_real = isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, bool))
    if not is_real or not abs(value) <= sys.float_info.max:
        raise DataError(f"{name} must be a finite number; got {value!r}.")
    if not (low <= value <= high if closed else low < value < high):
        if high == math.inf:
            wanted = f"at least {low:g}" if closed else f"above {low:g}"
        else:
            wanted = f"{'' if closed else 'strictly '}between {low:g} and {high:g}"
        raise DataError(f"{name} must be {wanted}; got {value:g}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    return number(name, value, 0, closed=False)


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return an integer that lies between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        wanted = f"of at least {low}" if high == math.inf else f"from {low} to {high:,.0f}"
        raise DataError(f"{name} must be a whole number {wanted}; got {value!r}.")
    return int(value)


def require_drawable(**counts: int) -> None:
    """Refuse a simulation that would hold more than `MOST_DRAWS` numbers at once.

    >>> require_drawable(paths=10**9, steps=10)
    Traceback (most recent call last):
    alportfolio.errors.DataError: paths times steps must be at most 500,000,000; got 10,000,000,000.
    """
    total = math.prod(counts.values())
    if total > MOST_DRAWS:
        raise DataError(f"{' times '.join(counts)} must be at most {MOST_DRAWS:,}; got {total:,}.")


def choice(name: str, value: T, options: Collection[Any]) -> T:
    if value not in list(options):
        raise DataError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")
    return value


def instance(name: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        got = (
            f"the class {value.__name__} itself"
            if isinstance(value, type)
            else type(value).__name__
        )
        raise DataError(f"{name} must be {example}; got {got}.")


def tail_probability(alpha: Any) -> float:
    """Check `alpha`, and catch the common mistakes of a confidence level or a percentage."""
    value = number("alpha", alpha)
    if 0 < value <= 0.5:
        return value
    hint = ""
    if 0.5 < value < 100 and value != 1:
        share = value if value < 1 else value / 100
        hint = f" Did you mean {min(share, 1 - share):.6g}?"
    raise DataError(f"alpha is the tail probability and must be in (0, 0.5]; got {value:g}.{hint}")


def tail_probabilities(alpha: float | Iterable[float]) -> list[float]:
    """Check one tail probability or several."""
    given = list(alpha) if isinstance(alpha, Iterable) and not isinstance(alpha, str) else [alpha]
    if not given:
        raise DataError("alpha must hold at least one tail probability; got none.")
    return list(dict.fromkeys(map(tail_probability, given)))


def side_sign(side: str) -> int:
    """+1 for a long position, -1 for a short one."""
    return 1 if choice("side", side, ("long", "short")) == "long" else -1


def floats(name: str, values: Any) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers; {error}.") from None


def altered(original: T, **values: Any) -> T:
    """A frozen object's copy with other fields. Unlike `replace`, it checks nothing again."""
    copied = copy.copy(original)
    vars(copied).update(values)
    return copied


def frozen(values: Any) -> Array:
    """A read-only copy, so that neither the caller nor the holder can change the other's."""
    copy = np.array(values, dtype=float, order="C")
    copy.flags.writeable = False
    return copy
