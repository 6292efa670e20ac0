"""By how much a portfolio's risk, while it is held, will exceed that forecast for it."""

import numpy as np
import pandas as pd

from alportfolio.allocation.mandate.risks import Active, RiskMeasure, sample_risk
from alportfolio.allocation.portfolio import Portfolio, active_weights
from alportfolio.models.dynamic.multi_scale import held_residuals
from alportfolio.models.interface import fitted_year

_LEAST_ROWS = 100
# The past of a portfolio that was chosen on it is flattering. docs/benchmarks.md measures this.
_HINDSIGHT = 1.2
# The same for an active risk, as docs/active.md measures it.
_ACTIVE_HINDSIGHT = 1.14


def holding_factor(best: Portfolio, past: pd.DataFrame, risk: RiskMeasure, periods: int) -> float:
    """The risk that these weights ran in `past`, over what was forecast up to `periods` before.

    Volatility moves after a trade, which fattens the tails of the returns that follow it.
    """
    weights = best.weights
    hindsight = _HINDSIGHT
    if isinstance(risk, Active):
        weights = active_weights(best, risk)
        hindsight = _ACTIVE_HINDSIGHT
        risk = risk.risk
    history = (
        np.nan_to_num(past.to_numpy()) @ weights.reindex(past.columns, fill_value=0.0).to_numpy()
    )
    history = history[history != 0]
    if len(history) < _LEAST_ROWS:
        return hindsight
    residuals = held_residuals(history - history.mean(), periods, fitted_year(best.model))
    centred = Portfolio(best.model.with_mean(np.zeros(len(best.model.assets))), weights)
    foreseen = centred.risk(risk) / centred.std()
    # A quantile near the median is close to zero, and its ratio is noise.
    return hindsight * (sample_risk(risk, residuals) / foreseen if foreseen > 0.5 else 1)
