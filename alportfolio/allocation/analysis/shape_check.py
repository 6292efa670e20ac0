"""Whether the history bears out the skewness or kurtosis that an objective found."""

import pandas as pd

from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.mandate.shape_objectives import ShapeObjective, sought_shape
from alportfolio.allocation.portfolio import Portfolio, past_returns
from alportfolio.errors import DataError
from alportfolio.models.interface import ended, fitted_history, riskless
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.panel.history import History
from alportfolio.panel.measures.statistics import history_figures

_LEAST_ROWS = 60


def warn_if_contradicted(best: Portfolio, objective: ShapeObjective) -> None:
    """Either the history is far worse than the model says, or it prefers equal weights."""
    model = best.model
    history = fitted_history(model)
    if history is None or not best.std():
        return
    name, sign = sought_shape(objective)
    open_assets = model.assets[~riskless(model) & ~model.assets.isin(list(ended(model)))]
    equal = Portfolio(model, pd.Series(1 / len(open_assets), open_assets))
    claimed, claimed_equal = (getattr(portfolio, name)() for portfolio in (best, equal))
    past, past_equal = _in_history([best, equal], history, name)
    notable = 0.5 if name == "skewness" else 0.4 * min(claimed, past)
    prefers_equal = (
        sign * (claimed - claimed_equal) >= 0 and sign * (past_equal - past) > notable / 2
    )
    if not (prefers_equal or sign * (claimed - past) > notable):
        return
    beside = f", where equal weights had {past_equal:.3g}" if prefers_equal else ""
    advice = (
        "Higher moments rest on a few days, so do not rely on this one."
        if isinstance(model, LaplaceMixture)
        else "One law gives every portfolio nearly the same shape. Use a LaplaceMixture (--model "
        "mixture)."
    )
    warn(
        f"The history contradicts {type(objective).__name__}. The model gives these weights a "
        f"{name} of {claimed:.3g}, but in the returns that it was fitted on they had "
        f"{past:.3g}{beside}. {advice}"
    )


def _in_history(portfolios: list[Portfolio], history: History, name: str) -> list[float]:
    """On the rows that they share, and NaN if those are too few."""
    try:
        with collected_warnings():
            returns = pd.concat([past_returns(own, history) for own in portfolios], axis=1).dropna()
    except DataError:
        return [float("nan")] * len(portfolios)
    if len(returns) < _LEAST_ROWS:
        return [float("nan")] * len(portfolios)
    return [history_figures(column, 0.05)[name] for column in returns.to_numpy().T]
