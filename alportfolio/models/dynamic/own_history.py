"""A portfolio's variance, forecast from what its present holdings would have returned."""

import numpy as np

from alportfolio._base.types import Array
from alportfolio.models.dynamic.market import MARKET, market_leverage
from alportfolio.models.dynamic.multi_scale import (
    SHOCK_LIMIT,
    VOLATILITY,
    VarianceScales,
    usual_variance,
)
from alportfolio.models.dynamic.yields import first_yields, yield_path

# Older rows say little of the present level.
MOST_ROWS = 2000
_LEAST_ROWS = 20
# The running means have forgotten their start after this many rows.
_WARM_UP = 250
# A row tells of a portfolio if no more than this share of the holdings had no price.
MOST_UNPRICED = 0.1


def own_variances(returns: Array, holdings: Array, first: int) -> Array:
    """For each row of `holdings`, in turn, the variance of the returns' row `first`, and so on.

    Each uses only the rows before its own. It is NaN if too few of them tell of those holdings.
    """
    past = returns[:first]
    # The drift of a cash-like asset's yield is no risk.
    excess = returns - yield_path(returns, first_yields(past))[:-1]
    gaps = np.isnan(excess)
    histories = np.where(gaps, 0, excess) @ holdings.T
    sizes = np.abs(holdings)
    closed = np.nan_to_num(returns) @ holdings.T == 0
    histories[closed | (gaps @ sizes.T > MOST_UNPRICED * sizes.sum(axis=1))] = np.nan
    levels = usual_variance(histories[:first])
    known = ((~np.isnan(histories[:first])).sum(axis=0) >= _LEAST_ROWS) & (levels > 0)
    levels[~known] = 1
    limit = 1.5 * SHOCK_LIMIT
    tamed = (histories[:first, 0] / np.sqrt(levels[0])).clip(-limit, limit)
    recursion = VarianceScales(MARKET, market_leverage(tamed, VOLATILITY), SHOCK_LIMIT)
    start = max(first - _WARM_UP, 0)
    path = recursion.path(histories[start:], np.tile(levels, (len(MARKET.shares), 1)))
    days = np.arange(len(holdings))
    return np.where(known, path[first - start + days, :, days] @ MARKET.blend(), np.nan)
