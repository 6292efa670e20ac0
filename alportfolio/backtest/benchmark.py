"""A strategy's returns beside a benchmark's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import units
from alportfolio._base.labels import align, first_dates, when, without_cash
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.backtest.schedule import Schedule
from alportfolio.errors import DataError
from alportfolio.panel.history import History
from alportfolio.panel.measures.performance import Record
from alportfolio.panel.time.dates import as_dates
from alportfolio.panel.time.matching import between, companion, shared_rows, warn_if_shifted
from alportfolio.panel.units import require_fractional_returns

_WHAT = "The benchmark"


def paired(own: pd.Series, benchmark: Any, schedule: Schedule, cash_rate: float) -> pd.DataFrame:
    """The `strategy` and the `benchmark` between the dates that both have."""
    if isinstance(benchmark, Record):
        benchmark = benchmark.returns
    elif _is_weights(benchmark, schedule.returns.columns):
        benchmark = _of_weights(benchmark, schedule, cash_rate)
    whole = np.shape(benchmark)[:1] == (len(schedule.returns),)
    history = companion(benchmark, schedule.returns if whole else own.to_frame(), _WHAT)
    if len(history.assets) != 1:
        raise DataError(
            f"{_WHAT} must be one series of returns; got {len(history.assets)} columns."
        )
    other = history.simple_returns().dropna()
    if other.empty:
        raise DataError(f"{_WHAT} has no returns.")
    # With the row before the test, a first Monday gets the benchmark's weekend too.
    before = schedule.window - 1
    dates = own.index.insert(0, schedule.returns.index[before])
    ours, theirs = shared_rows(dates, other.index, _WHAT, least=3)
    first_of_theirs = theirs[0] + 1 if ours[1] == 1 else theirs[ours > 0][0]
    theirs = theirs[ours > 0]
    ours = ours[ours > 0] - 1
    in_use = other.iloc[theirs[0] : theirs[-1] + 1]
    require_fractional_returns(in_use, "a benchmark")
    replace(History.as_given(in_use), known=history.known).screen()
    if ours[-1] - ours[0] + 1 < len(own):
        first, last = map(when, own.index[ours[[0, -1]]])
        warn(f"{_WHAT} covers only {first} to {last}, and so do the figures against it.")
    lacking = own.index[ours[0] : ours[-1]].difference(own.index[ours])
    if len(lacking):
        warn(
            f"{_WHAT} has no return on {first_dates(lacking)}. Its next return is taken to span "
            "such a day, and the strategy's are compounded to match."
        )
    columns = {
        "strategy": between(own.to_numpy(), ours),
        "benchmark": between(other.to_numpy()[:, 0], theirs, first=first_of_theirs),
    }
    warn_if_shifted(columns["strategy"], columns["benchmark"], _WHAT)
    return pd.DataFrame(columns, own.index[ours])


def _is_weights(benchmark: Any, assets: pd.Index) -> bool:
    if isinstance(benchmark, Mapping):
        return True
    if not isinstance(benchmark, pd.Series) or as_dates(benchmark.index, _WHAT) is not None:
        return False
    return benchmark.index.inferred_type == "string" or bool(benchmark.index.isin(assets).all())


def _of_weights(given: Any, schedule: Schedule, cash_rate: float) -> pd.Series:
    """Constant weights, at no cost. The listed assets of each side share its whole weight."""
    returns = schedule.returns
    risky = without_cash(given, returns.columns)
    weights = align(risky, returns.columns, "benchmark", default=0.0)
    units.check_weights("the benchmark's weights", weights)
    has_cash = len(risky) < len(given)
    if not has_cash and abs(weights.sum() - 1) > 1e-3:
        warn(f"The benchmark's weights sum to {weights.sum():.6g}, not 1, and are used as given.")
    interest = pd.Series(
        has_cash * (1 - weights.sum()) * cash_rate, returns.index, name="benchmark"
    )
    if has_cash and not weights.any():
        return interest
    listed = (returns.ffill().notna() & returns.bfill().notna()).to_numpy()

    def returns_of_side(side: Array) -> Array:
        present = listed @ side
        return schedule.record.moves @ side * side.sum() / np.where(present, present, np.nan)

    longs = returns_of_side(weights.clip(min=0))
    shorts = returns_of_side(weights.clip(max=0))
    total = np.where(np.isnan(longs) & np.isnan(shorts), np.nan, np.nansum([longs, shorts], axis=0))
    return interest + total
