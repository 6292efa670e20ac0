"""An index's returns as a portfolio of the assets, plus a part that they cannot explain."""

import numpy as np
import pandas as pd
import scipy

from alportfolio._base.findings import StaleInput
from alportfolio._base.labels import when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.allocation.analysis.factors import USUAL_COVER, matched
from alportfolio.errors import DataError
from alportfolio.panel.history import History
from alportfolio.solver.constraints import DUST
from alportfolio.solver.functions import Benchmark
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.scenarios import ScenarioMarket

_WHAT = "The benchmark"
_SPARE_ROWS = 10
# With fewer rows than this for each asset, free slopes would be mostly noise.
_ROWS_FOR_FREE_SLOPES = 3
_ROWS_OF_GRACE = 5
# In typical volatilities. An unexplained part below this is rounding.
_NEGLIGIBLE = 1e-7


def replica(index: pd.Series, market: Market) -> Benchmark:
    """By least squares, on the rows that the model was fitted on. Later rows play no part."""
    history = market.past.history
    if history is None:
        raise DataError(
            "An index's returns can be a benchmark only under a model that was fitted on returns. "
            "This one was given its parameters, loaded or unpickled, and has no history. Fit it "
            "again, give the benchmark's weights, or make the index an asset of the model."
        )
    usable = market.risky & market.assets.isin(history.assets)
    if isinstance(market, ScenarioMarket):
        benchmark = _of_scenarios(index, history, market, usable)
    else:
        benchmark = _of_moments(index, history, market, usable & market.trading)
    if max(benchmark.variance**0.5, abs(benchmark.intercept)) < _NEGLIGIBLE:
        return Benchmark(np.where(np.abs(benchmark.weights) < DUST, 0.0, benchmark.weights))
    return benchmark._replace(variance=max(benchmark.variance, _NEGLIGIBLE**2))


def _of_moments(index: pd.Series, history: History, market: Market, usable: Array) -> Benchmark:
    assets, target = _shared(index, history, market.assets[usable], USUAL_COVER)
    values = assets.to_numpy()
    seen = ~np.isnan(values)
    # Before an asset lists, the others share its place in an index.
    values = np.where(seen, values, np.nanmean(values, axis=1, keepdims=True))
    centred = values - values.mean(axis=0)
    moves = target - target.mean()
    if len(values) >= _ROWS_FOR_FREE_SLOPES * values.shape[1]:
        slopes = np.linalg.lstsq(centred, moves)[0]
    else:
        slopes = scipy.optimize.nnls(centred, moves, maxiter=30 * values.shape[1])[0]
    spare = len(values) - np.count_nonzero(slopes) - 1
    if spare < _SPARE_ROWS:
        raise DataError(
            f"{_WHAT} shares {len(values)} dates with the returns, which is too few to tell how "
            f"much of it {values.shape[1]} assets explain. Give more rows, or its weights."
        )
    rest = (target - values @ slopes) / market.unit
    weights = np.zeros(len(usable))
    weights[usable] = slopes
    # The fit flatters itself by one row for each slope.
    return Benchmark(weights, float(rest.mean()), float(rest.var() * len(rest) / spare))


def _of_scenarios(
    index: pd.Series, history: History, market: ScenarioMarket, usable: Array
) -> Benchmark:
    """Each scenario keeps the index's own return, so the active risk is exactly the history's."""
    assets, target = _shared(index, history, market.assets[usable], 1)
    places = market.row_labels.get_indexer(assets.index)
    found = places >= 0
    if found.sum() < _SPARE_ROWS:
        raise DataError(f"{_WHAT} has a return for only {found.sum()} of the scenarios.")
    places = places[found]
    design = np.column_stack([np.nan_to_num(assets.to_numpy()[found]), np.ones(len(places))])
    roots = np.sqrt(market.probabilities[places])
    fitted = np.linalg.lstsq(design * roots[:, None], target[found] * roots)[0]
    residuals = np.zeros(len(market.probabilities))
    residuals[places] = (target[found] - design @ fitted) / market.unit
    weights = np.zeros(len(usable))
    weights[usable] = fitted[:-1]
    variance = float(market.probabilities @ residuals**2)
    return Benchmark(weights, float(fitted[-1]) / market.unit, variance, residuals)


def _shared(
    index: pd.Series, history: History, assets: pd.Index, cover: float
) -> tuple[pd.DataFrame, Array]:
    """The assets' returns and the index's, on the dates that both have."""
    returns = history.one_period([], keep_losses=True)[assets]
    shared, target = matched(returns, index.dropna().rename("the benchmark"), cover, _WHAT)
    if len(returns) - returns.index.get_indexer(shared.index[-1:])[0] > _ROWS_OF_GRACE + 1:
        message = (
            f"{_WHAT} has gone stale: its returns end on {when(shared.index[-1])}, and the "
            f"assets' run to {when(returns.index[-1])}."
        )
        warn(StaleInput(message, what=_WHAT))
    return shared, target.to_numpy()[:, 0]
