"""Tables in which some columns are in percent, and others are fractions."""

import math

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.slips import warn_of_slip
from alportfolio._base.units import PERCENT_A_PERIOD, PERCENT_A_YEAR
from alportfolio.panel.units import some_rows

_LEAST_ROWS = 20
# The columns in percent are 100 times too large, less what the assets really differ by.
_LEAST_RATIO = 20


def warn_of_mixed_units(returns: pd.DataFrame, year: float | None) -> None:
    """Bills and pegs in percent are as small as shares in fractions, and must not be taken so."""
    values = returns.to_numpy()
    limit = PERCENT_A_PERIOD / 2 if year is None else PERCENT_A_YEAR / math.sqrt(year)
    if len(values) < _LEAST_ROWS or not (np.abs(some_rows(values)) > limit).sum(axis=0).max() > 3:
        return
    recent = returns.iloc[:: len(returns) // 500 + 1]
    # As a volatility, but unmoved by a few wrong prices.
    sizes = 1.5 * recent.abs().where(recent != 0).median().to_numpy()
    is_steady = ((recent > 0).sum() > 2 * (recent < 0).sum()).to_numpy()
    # A price of a few cents seldom moves, and then by a large share.
    moves = (recent.abs() > 0).sum().to_numpy()
    large = (sizes > limit) & (moves >= np.maximum(0.6 * recent.count().to_numpy(), _LEAST_ROWS))
    if not large.any():
        return
    small = (sizes < min(0.4 * limit, np.median(sizes[large]) / _LEAST_RATIO)) & ~is_steady
    if small.sum() > large.sum():
        odd = returns.columns[large]
        doubt = "seem to be in percent, and the others fractions. If so, divide them by 100."
    elif small.any():
        # A calm asset has little to do with a wild one, but a share moves with other shares.
        market = (recent.loc[:, large] / sizes[large]).mean(axis=1)
        with np.errstate(all="ignore"):
            ties = recent.loc[:, small].corrwith(market)
        odd = ties.index[ties > max(0.3, 3 / math.sqrt(len(recent)))]
        doubt = "seem to be fractions, and the others in percent. If so, multiply them by 100."
    else:
        return
    if len(odd):
        warn_of_slip("returns", f"The returns of {listing(odd)} {doubt}")
