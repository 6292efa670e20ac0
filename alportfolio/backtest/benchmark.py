"""A strategy's returns beside a benchmark's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import units
from alportfolio._base.labels import CASH, align, align_holdings, first_dates, is_labelled, when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.types import Array
from alportfolio.allocation.mandate.benchmarks import checked_benchmark, is_index
from alportfolio.backtest.schedule import Schedule
from alportfolio.errors import DataError
from alportfolio.panel.history import History
from alportfolio.panel.measures.performance import Record
from alportfolio.panel.time.dated import Dated, known_dates
from alportfolio.panel.time.dates import as_dates
from alportfolio.panel.time.matching import between, companion, shared_rows, warn_if_shifted
from alportfolio.panel.units import require_fractional_returns

_WHAT = "The benchmark"


def paired(own: pd.Series, benchmark: Any, schedule: Schedule, cash_rate: Any) -> pd.DataFrame:
    """The `strategy` and the `benchmark` between the dates that both have.

    `cash_rate` is one number, or one for each of the schedule's rows.
    """
    if isinstance(benchmark, Record):
        benchmark = benchmark.returns
    elif _is_weights(benchmark, schedule.returns.columns):
        benchmark = _of_weights(checked_benchmark(benchmark), schedule, cash_rate)
    whole = np.shape(benchmark)[:1] == (len(schedule.returns),)
    history = companion(benchmark, schedule.returns if whole else own.to_frame(), _WHAT)
    if len(history.assets) != 1:
        raise DataError(
            f"{_WHAT} must be one series of returns; got {len(history.assets)} columns. "
            "A frame of weights needs dates in its index, and the assets' names as columns."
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
    if isinstance(benchmark, Mapping | Dated):
        return True
    if isinstance(benchmark, pd.DataFrame):
        names_assets = benchmark.columns.isin(assets).any()
        if not names_assets or is_index(benchmark) or as_dates(benchmark.index, _WHAT) is None:
            return False
        # Rows of returns sum to about nothing, and rows of weights to about one.
        return bool(benchmark.select_dtypes("number").sum(axis=1).median() > 0.25)
    if isinstance(benchmark, pd.Series) and benchmark.index.nlevels == 2:
        return True
    if not isinstance(benchmark, pd.Series) or as_dates(benchmark.index, _WHAT) is not None:
        return False
    return benchmark.index.inferred_type == "string" or bool(benchmark.index.isin(assets).all())


def _of_weights(given: Any, schedule: Schedule, cash_rate: Any) -> pd.Series:
    """The return of some weights, at no cost."""
    held = benchmark_holdings(given, schedule, cash_rate)
    gains = (held * schedule.record.moves).sum(axis=1)
    if earns_interest(given, schedule.returns.columns):
        gains = gains + (1 - held.sum(axis=1)) * cash_rate
    return pd.Series(gains, schedule.returns.index, name="benchmark")


def earns_interest(given: Any, assets: pd.Index) -> bool:
    """Whether what the weights leave is cash. Constant ones have to name it."""
    if not is_labelled(given):
        return isinstance(given, Dated)
    labels = pd.Series(given, dtype=object).index
    return bool(((labels.astype(str).str.lower() == CASH) & ~labels.isin(assets)).any())


def benchmark_holdings(given: Any, schedule: Schedule, cash_rate: Any) -> Array:
    """Its weights at the start of every row; NaN where they are unknown or none is listed.

    Weights without dates are constant. Those by date drift from the close of their date.
    """
    returns = schedule.returns
    listed = (returns.ffill().notna() & returns.bfill().notna()).to_numpy()
    if isinstance(given, Dated):
        return _drifting(given, schedule, listed, np.broadcast_to(cash_rate, len(returns)))
    weights = align_holdings(given, returns.columns, "benchmark")
    units.check_weights("the benchmark's weights", weights)
    if not earns_interest(given, returns.columns) and abs(weights.sum() - 1) > 1e-3:
        warn(f"The benchmark's weights sum to {weights.sum():.6g}, not 1, and are used as given.")
    return _among(weights, listed)


def _among(weights: Array, listed: Array) -> Array:
    """For each row of `listed`: the listed assets of each side share its whole weight."""
    held = np.zeros(listed.shape)
    for side in (weights.clip(min=0), weights.clip(max=0)):
        present = listed @ side
        held += listed * side * (side.sum() / np.where(present, present, np.inf))[:, None]
    if weights.any():
        held[~held.any(axis=1)] = np.nan
    return held


def _drifting(dated: Dated, schedule: Schedule, listed: Array, rates: Array) -> Array:
    assets = schedule.returns.columns
    moves = schedule.record.moves
    dates = known_dates(schedule.returns.index, dated.what)
    held = np.full(moves.shape, np.nan)
    with collected_warnings() as notes:
        dated.rows_on(dates[schedule.window - 1 : -1])  # It may start late, or go stale.
        # The row of the table that is known at the close before each row of returns.
        known = dated.table.index.searchsorted(dates[:-1], side="right") - 1
        first = int(np.searchsorted(known, known[schedule.window - 1])) + 1
        weights = np.zeros(len(assets))
        for row in range(first, len(moves)):
            is_fresh = row == first or known[row - 1] != known[row - 2]
            if is_fresh:
                weights = align(dated.on(dates[row - 1], assets), assets, _WHAT, default=0.0)
                units.check_weights("the benchmark's weights", weights)
            if is_fresh or weights[~listed[row]].any():
                weights = _among(weights, listed[row, None])[0]
            held[row] = weights
            growth = 1 + weights @ moves[row] + (1 - weights.sum()) * rates[row]
            weights = weights * (1 + moves[row]) / (growth if growth > 0 else np.nan)
    for note in {type(note): note for note in reversed(notes)}.values():
        warn(note)
    return held
