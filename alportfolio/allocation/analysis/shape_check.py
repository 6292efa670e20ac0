"""Whether the history bears out the skewness or kurtosis that a mandate asked for."""

from collections.abc import Iterable

import pandas as pd

from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.mandate.constraints import Constraint
from alportfolio.allocation.mandate.objectives import Objective
from alportfolio.allocation.mandate.risk_limits import MinSkewness
from alportfolio.allocation.mandate.shape_objectives import ShapeObjective, sought_shape
from alportfolio.allocation.portfolio import Portfolio, past_returns
from alportfolio.errors import DataError
from alportfolio.models.interface import ended, fitted_history, long_run, riskless
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.panel.history import History
from alportfolio.panel.measures.statistics import history_figures

_LEAST_ROWS = 60


def warn_if_contradicted(
    best: Portfolio, objective: Objective, mandate: Iterable[Constraint]
) -> None:
    if isinstance(objective, ShapeObjective):
        _check(best, type(objective).__name__, *sought_shape(objective))
    elif floors := [limit.value for limit in mandate if isinstance(limit, MinSkewness)]:
        _check(best, "MinSkewness", "skewness", 1, floor=max(floors))


def _check(best: Portfolio, title: str, name: str, sign: int, floor: float | None = None) -> None:
    """Either the history is far worse than was promised, or it prefers equal weights."""
    history = fitted_history(best.model)
    if history is None or not best.std():
        return
    model = long_run(best.model)
    open_assets = model.assets[~riskless(model) & ~model.assets.isin(list(ended(model)))]
    equal = pd.Series(1 / len(open_assets), open_assets)
    books = [Portfolio(model, weights) for weights in (best.weights, equal)]
    claimed, claimed_equal = (getattr(book, name)() for book in books)
    past, past_equal = _in_history(books, history, name)
    notable = 0.5 if name == "skewness" else 0.4 * min(claimed, past)
    beats_equal = floor is None and sign * (claimed - claimed_equal) >= 0
    prefers_equal = beats_equal and sign * (past_equal - past) > notable / 2
    promised = claimed if floor is None else floor
    if not (prefers_equal or sign * (promised - past) > notable):
        return
    beside = f", where equal weights had {past_equal:.3g}" if prefers_equal else ""
    advice = (
        "Higher moments rest on a few days, so do not rely on this one."
        if isinstance(model, LaplaceMixture)
        else "One law gives every portfolio nearly the same shape. Use a LaplaceMixture."
    )
    warn(
        f"The history contradicts {title}. The model gives these weights a {name} of "
        f"{claimed:.3g}, but in the returns that it was fitted on they had {past:.3g}{beside}. "
        f"{advice}"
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
