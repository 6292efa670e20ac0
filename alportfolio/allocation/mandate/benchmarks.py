"""A benchmark as the user gives it, and as the solvers see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import units
from alportfolio._base.findings import StrayAssets
from alportfolio._base.labels import align_holdings, listing, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.allocation.analysis.replication import replica
from alportfolio.errors import DataError
from alportfolio.panel.history import History
from alportfolio.panel.measures.performance import Record
from alportfolio.panel.time.dated import Dated, RowRules, by_date, require_undated
from alportfolio.panel.time.dates import as_dates
from alportfolio.solver.functions import Benchmark
from alportfolio.solver.markets.base import Market

WHAT = "The benchmark"


@dataclass(frozen=True, eq=False)
class IndexReturns:
    """The returns of a benchmark whose weights are unknown."""

    returns: pd.Series

    def __repr__(self) -> str:
        first, last = map(when, self.returns.index[[0, -1]])
        return f"<returns from {first} to {last}>"


def is_index(given: Any) -> bool:
    """Whether it is one series by date. A column of weights for a single asset has no losses."""
    if isinstance(given, pd.DataFrame):
        is_column = given.shape[1] == 1 and is_index(given.iloc[:, 0])
        return is_column and bool((pd.to_numeric(given.iloc[:, 0], errors="coerce") < 0).any())
    return isinstance(given, pd.Series) and as_dates(given.index, WHAT) is not None


def checked_benchmark(given: Any) -> Any:
    """Weights, weights by date as a `Dated`, or `IndexReturns`."""
    if isinstance(given, Record):
        given = given.returns
    if is_index(given):
        return IndexReturns(History.of(given).returns.iloc[:, 0].copy())
    benchmark = by_date(given, WHAT, RowRules(are_weights=True))
    if benchmark is None or isinstance(benchmark, str | pd.DataFrame):
        raise DataError(
            "benchmark must be weights by asset, such as {'SPY': 1}; a frame of weights with dates "
            "in its index; or an index's returns, as a Series by date."
        )
    # Rows of weights keep their sum, and rows of returns often have a negative one.
    if isinstance(benchmark, Dated) and (benchmark.table.sum(axis=1) < -1e-4).mean() > 0.2:
        raise DataError(
            f"{WHAT} looks like the returns of several assets. Give a frame of weights, or one "
            "index's returns as a Series."
        )
    return benchmark


def checked_weights(given: Any, user: str) -> Any:
    """For a `user` that cannot do without the benchmark's weights."""
    benchmark = checked_benchmark(given)
    if isinstance(benchmark, IndexReturns):
        raise DataError(f"{user} needs the benchmark's weights, and cannot use its returns.")
    return benchmark


def is_same_benchmark(one: Any, other: Any) -> bool:
    return bool(_numbers_of(one).equals(_numbers_of(other)))


def _numbers_of(benchmark: Any) -> Any:
    if isinstance(benchmark, IndexReturns):
        return benchmark.returns
    return benchmark.table if isinstance(benchmark, Dated) else pd.Series(benchmark)


def check_benchmark_units(benchmark: Any) -> None:
    if not isinstance(benchmark, IndexReturns):
        units.check_weights("the benchmark's weights", benchmark)


def benchmark_weights(given: Any, market: Market, user: str) -> Array:
    """In the market's order. What they leave goes to the cash asset, if there is one."""
    require_undated(given)
    weights = align_holdings(given, market.assets, f"{user}: benchmark")
    if market.ended and (is_ended := (weights != 0) & ~market.trading).any():
        is_live = market.risky & market.trading
        if not weights[is_live].sum():
            raise DataError(f"No asset of {user}'s benchmark is trading.")
        warn_of_shared(market.assets[is_ended], weights[is_ended].sum())
        weights = is_live * weights * weights[market.risky].sum() / weights[is_live].sum()
    rest = 1 - weights[market.risky].sum()
    return np.where(market.risky, weights, rest if abs(rest) > 1e-12 else 0.0)


def warn_of_shared(assets: pd.Index, weight: float) -> None:
    message = (
        f"{WHAT} has {weight:.2%} in {listing(assets)}, which has no recent price. The other "
        "members share that weight."
    )
    warn(StrayAssets(message, what=f"{WHAT}'s members without a price"))


def benchmark_in(market: Market, given: Any) -> Benchmark:
    if not isinstance(given, IndexReturns):
        return Benchmark(benchmark_weights(given, market, "Active"))
    if given not in market.replicas:
        market.replicas[given] = replica(given.returns, market)
    return market.replicas[given]


def active_share_of(weights: Array, benchmark: Array) -> Any:
    """Of the risky weights in the last axis. The cash that they leave is one more position."""
    active = weights - benchmark
    return (np.abs(active).sum(axis=-1) + np.abs(active.sum(axis=-1))) / 2
