"""A test against a benchmark: its active share, the sources of its active return, its limits."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import CASH, as_name, is_labelled, listing, require_unique
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.mandate.benchmarks import (
    IndexReturns,
    active_share_of,
    checked_weights,
)
from alportfolio.allocation.mandate.constraints import Constraint, Group
from alportfolio.allocation.mandate.risk_limits import active_limit
from alportfolio.allocation.mandate.risks import (
    Active,
    Volatility,
    is_per_period,
    sample_risk,
    tail_level,
)
from alportfolio.backtest.benchmark import benchmark_holdings, earns_interest, paired
from alportfolio.backtest.schedule import Schedule
from alportfolio.errors import DataError
from alportfolio.panel.time.dated import Dated

# A risk that runs over its limit by less than this share, or by two standard errors, is not told.
_NOTABLE_OVERRUN = 0.08
_LEAST_ROWS = 20


def active_shares(
    holdings: pd.DataFrame, benchmark: Any, schedule: Schedule, cash: Any
) -> pd.Series:
    """At the start of each row of a test. `cash` is its rate: one, or one for every row."""
    theirs = _held(benchmark, schedule, cash, "active_share")
    shares = active_share_of(holdings.to_numpy(), theirs)
    return pd.Series(shares, holdings.index, name="active_share")


def _held(benchmark: Any, schedule: Schedule, cash: Any, user: str) -> Array:
    weights = checked_weights(benchmark, user)
    held = benchmark_holdings(weights, schedule, cash)[schedule.window :]
    if np.isnan(held).any():
        raise DataError("On some days of the test, no asset of the benchmark is listed.")
    return held


def brinson_table(
    returns: pd.Series,
    holdings: pd.DataFrame,
    benchmark: Any,
    sectors: PerAsset,
    *,
    schedule: Schedule,
    cash: Any,
) -> pd.DataFrame:
    """Brinson and Fachler's split of each row, linked by Carino's logarithmic factors."""
    ours = holdings.to_numpy()
    theirs = _held(benchmark, schedule, cash, "brinson")
    ever_held = np.asarray(ours.any(axis=0) | theirs.any(axis=0))
    names, members = _membership(sectors, holdings.columns, ever_held)
    moves = schedule.record.moves[schedule.window :]
    rates = np.broadcast_to(cash, len(schedule.returns))[schedule.window :]
    weights, gains = _by_sector(ours, moves, members, rates)
    their_weights, their_gains = _by_sector(theirs, moves, members, rates)
    if not earns_interest(checked_weights(benchmark, "brinson"), holdings.columns):
        their_gains[:, -1] = 0
    their_total = their_gains.sum(axis=1, keepdims=True)
    # A sector that the benchmark lacks has no return to select against, so it is all allocation.
    lacks = np.abs(their_weights) < 1e-12
    passive = np.where(lacks, gains, weights * their_gains / np.where(lacks, 1, their_weights))
    allocation = passive - their_gains - (weights - their_weights) * their_total
    selection = gains - passive
    costs = returns.to_numpy() - gains.sum(axis=1)
    links = _links(returns.to_numpy(), their_total[:, 0])
    table = pd.DataFrame(
        {
            "weight": weights.mean(axis=0),
            "benchmark_weight": their_weights.mean(axis=0),
            "allocation": links @ allocation,
            "selection": links @ selection,
        },
        [*names, CASH],
    )
    table["total"] = table["allocation"] + table["selection"]
    table.loc["costs"] = [0, 0, 0, 0, links @ costs]
    return table.mask(table.abs() < 1e-14, 0.0).rename_axis("sector")


def _membership(sectors: PerAsset, assets: pd.Index, needed: Array) -> tuple[list[str], Array]:
    """The sectors' names, and a table of ones and zeros by asset and sector."""
    if not is_labelled(sectors):
        raise DataError("sectors must be a Series or mapping from each asset to its sector.")
    given = pd.Series(sectors, dtype=object)
    require_unique(given.index, "sectors")
    given = given.reindex(assets[needed])
    Group.each(given, upper=1)  # It refuses a missing sector, and two spellings of one.
    given = given.map(as_name)
    names = sorted(set(given))
    if taken := [name for name in names if name in (CASH, "costs")]:
        raise DataError(f"A sector cannot be named {listing(taken)}, which has a row of its own.")
    return names, 1.0 * (given.reindex(assets).to_numpy()[:, None] == np.array(names, dtype=object))


def _by_sector(held: Array, moves: Array, members: Array, rates: Array) -> tuple[Array, Array]:
    """On each row, each sector's weight and its part of the return. Cash comes last."""
    cash = 1 - held.sum(axis=1)
    weights = np.column_stack([held @ members, cash])
    return weights, np.column_stack([(held * moves) @ members, cash * rates])


def _links(ours: Array, theirs: Array) -> Array:
    """Factors that make the rows' differences sum to the difference of the compounded returns."""
    if theirs.min() <= -1:
        raise DataError("The benchmark lost everything, so the returns cannot be linked.")

    def log_slope(one: Any, other: Any) -> Any:
        """The difference of the logarithms of two growth factors, over their difference."""
        excess = (one - other) / other
        is_level = np.abs(excess) < 1e-15
        return np.where(is_level, 1, np.log1p(excess) / np.where(is_level, 1, excess)) / other

    whole = log_slope(np.prod(1 + ours), np.prod(1 + theirs))
    return np.asarray(log_slope(1 + ours, 1 + theirs) / whole)


def warn_of_overruns(
    returns: pd.Series, mandate: Iterable[Constraint], schedule: Schedule, cash: Any
) -> None:
    """Of each limit on an active risk that the test's own returns broke."""
    for limit in filter(None, map(active_limit, mandate)):
        risk = limit.risk
        assert isinstance(risk, Active)
        active = _active_returns(returns, risk.benchmark, schedule, cash)
        if len(active) < _LEAST_ROWS or limit.limit <= 0 or not is_per_period(risk):
            continue
        rows = len(active) * (2 if isinstance(risk.risk, Volatility) else 4 * tail_level(risk))
        realised = sample_risk(risk, active)
        if realised > limit.limit * (1 + max(_NOTABLE_OVERRUN, 2 / rows**0.5)):
            warn(
                f"The {risk} ran over its limit: it was {realised:.4g} per period, which is "
                f"{realised / limit.limit:.2f} times the {limit.limit:.4g} allowed. An optimiser "
                "favours what its model thinks too calm. Calibration allows for that under the "
                "filtered model only, and cannot foresee a crisis. Lower the limit, or rebalance "
                "more often."
            )


def _active_returns(returns: pd.Series, benchmark: Any, schedule: Schedule, cash: Any) -> Array:
    """Empty if the two cannot be compared, which must not cost the user a finished test."""
    if isinstance(benchmark, IndexReturns):
        benchmark = benchmark.returns
    elif not isinstance(benchmark, Dated) and not is_labelled(benchmark):
        benchmark = dict(zip(schedule.returns.columns, np.ravel(benchmark), strict=False))
    try:
        with collected_warnings():  # The decisions gave them.
            pair = paired(returns, benchmark, schedule, cash)
    except DataError:
        return np.zeros(0)
    return (pair["strategy"] - pair["benchmark"]).to_numpy()
