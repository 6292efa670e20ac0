"""Whether returns are simple or logarithmic, and fractions or percentages."""

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import first_cell, listing
from alportfolio._base.notices import warn
from alportfolio._base.slips import warn_of_slip
from alportfolio._base.types import Array
from alportfolio.errors import DataError

_LEAST_OF_EACH_SIGN = 30


def some_rows(values: Array) -> Array:
    """Enough rows to judge the size of a return."""
    return values[:: len(values) // 100 + 1]


def log_columns(values: Array, *, made_as_logs: bool = False) -> Array:
    """The columns whose last bits show that they hold log returns, unrounded."""
    small = (values != 0) & (np.abs(values) < 0.2)
    kept = np.where(small, values, 0)
    # A small float loses digits in exp; only one that came out of log gets them back.
    restored = small & (np.log(np.exp(kept)) == kept)
    least = 1 if made_as_logs else 10
    of_ratios = restored.sum(axis=0) >= np.maximum(0.9 * small.sum(axis=0), least)
    return of_ratios | _differences_of_logs(kept[:: len(kept) // 500 + 1])


def _differences_of_logs(values: Array) -> Array:
    """The columns that ``np.log(prices).diff()`` made.

    They are multiples of the last bit of the log price, whatever their sign. A ratio less one,
    or any multiple of it, has a last bit twice as large for gains as for losses.
    """
    if len(values) < 2 * _LEAST_OF_EACH_SIGN:
        return np.zeros(values.shape[1], dtype=bool)
    mantissas, exponents = np.frexp(values)
    digits = np.ldexp(mantissas, 53).astype(np.int64)
    last_bits = np.ldexp((digits & -digits).astype(float), exponents - 53)
    for_gains = np.where(values > 0, last_bits, np.inf).min(axis=0)
    for_losses = np.where(values < 0, last_bits, np.inf).min(axis=0)
    judged = np.minimum((values > 0).sum(axis=0), (values < 0).sum(axis=0)) >= _LEAST_OF_EACH_SIGN
    # The last bits of logarithms from 1 to 32.
    logs = judged & (for_gains == for_losses) & (for_gains >= 2.0**-52) & (for_gains <= 2.0**-48)
    simple = judged & (for_gains == 2.0**-52) & (for_losses == 2.0**-53)
    if simple.any():
        return logs & (for_gains > 2.0**-52)
    # Prices near 1 leave no such trace, and are taken to be like the others.
    return np.full(len(logs), 2 * logs.sum() > judged.sum() and (for_gains[logs] > 2.0**-52).any())


def for_compounding(
    frame: pd.DataFrame, *, stated: bool | None, made_as_logs: bool
) -> pd.DataFrame:
    """Simple returns. Unless the caller has `stated` whether they are logs, a guess is said."""
    values = frame.to_numpy()
    if stated is None:
        logs = log_columns(values, made_as_logs=made_as_logs)
        _warn_of_guess(frame, logs, made_as_logs)
    else:
        logs = np.full(frame.shape[1], arguments.choice("log", stated, (True, False)), dtype=bool)
    if not logs.any():
        return frame
    return pd.DataFrame(np.where(logs, np.expm1(values), values), frame.index, frame.columns)


def _warn_of_guess(frame: pd.DataFrame, logs: Array, made_as_logs: bool) -> None:
    if logs.any():
        which = "These are" if logs.all() else f"Those of {listing(frame.columns[logs])} are"
        warn(
            f"{which} log returns, by their last digits, and were compounded as such. "
            "walk_forward and replay take log=True or log=False to settle it."
        )
    elif made_as_logs:
        values = frame.to_numpy()
        undone = np.abs((1 + values) - 1 - values) <= 2 * np.spacing(np.abs(values))
        # A number that was cut to single precision passes that test whatever it is.
        undone &= (values.astype(np.float32) != values) | (values == 0)
        if undone[~np.isnan(values)].mean() < 0.9:
            warn(
                "These returns were made with log=True and changed since. They are compounded as "
                "simple returns; if they are still logarithms, pass np.expm1(returns)."
            )


def percent_factor(values: Array) -> float:
    """100 if the returns must be percentages.

    No market moves by 12% in a typical period, or loses more than everything again and again.
    """
    sizes = np.abs(some_rows(values))
    sizes = sizes[sizes > 0]
    typical = np.median(sizes) if len(sizes) else 0
    return 100.0 if typical > 0.12 or (typical > 0.03 and (values < -1).sum() > 2) else 1.0


def require_fractional_returns(frame: pd.DataFrame, what: str) -> None:
    """For whatever compounds them."""
    values = frame.to_numpy()
    if (values < -1).any():
        raise DataError(
            f"{first_cell(frame, values < -1)} is below -1. Holdings compound, so {what} needs "
            "simple returns as fractions, not percentages."
        )
    if len(values) > 20 and percent_factor(values) > 1:
        warn_of_slip(
            "returns",
            f"These returns look like percentages, but {what} compounds them as fractions.",
        )
