"""The signs and codes in CRSP's prices and returns."""

from collections.abc import Callable

import numpy as np

from alportfolio._base.notices import Log
from alportfolio._base.types import Array

PRICES = frozenset({"prc", "altprc", "dlyprc", "mthprc"})
RETURNS = frozenset({"ret", "retx", "dlret", "dlyret", "mthret"})
_MISSING_RETURNS = (-44, -55, -66, -77, -88, -99)


def without_codes(cells: Array) -> Array:
    """A letter in place of a return says why there is none."""
    if cells.dtype.kind == "f":
        return cells
    bare = np.strings.lstrip(cells, ".")
    return np.where((np.strings.str_len(bare) == 1) & np.strings.isalpha(bare), "", cells)


def decoded(field: str, values: Array, beside: Callable[[str], Array | None], log: Log) -> Array:
    """`beside` gives the numbers of another column of the same rows, if there is one."""
    if field in PRICES:
        if (values < 0).any():
            log.notes.append("A negative PRC is the midpoint of bid and ask, so its size was used.")
        prices = np.where(values == 0, np.nan, np.abs(values))
        factors = beside("cfacpr")
        if factors is None:
            log.warnings.append(
                "CRSP's prices are not adjusted for splits or dividends. Its returns are: use "
                "read_returns (--returns)."
            )
            return prices
        log.notes.append("Prices were divided by CFACPR, which adjusts for splits only.")
        return prices / np.where(factors > 0, factors, np.nan)
    returns = _known(values)
    stated = beside("dlret") if field == "ret" else None
    if stated is None:
        return returns
    delisting = _known(stated)
    if np.isnan(delisting).all():
        return returns
    log.notes.append("Delisting returns (DLRET) were compounded into the returns.")
    compounded = (1 + np.nan_to_num(returns)) * (1 + delisting) - 1
    return np.where(np.isnan(delisting), returns, compounded)


def _known(returns: Array) -> Array:
    return np.where(np.isin(returns, _MISSING_RETURNS), np.nan, returns)
