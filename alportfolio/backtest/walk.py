"""Walk-forward tests of any strategy."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align, is_labelled, listing, when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.parallel import run_jobs, with_progress
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.backtest.result import WalkForward
from alportfolio.backtest.rolling import require_rows_after
from alportfolio.backtest.schedule import Schedule, rebalancing_rows
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.models import interface
from alportfolio.panel.checks import check_returns, first_cell, require_time_order

Strategy = Callable[..., Portfolio | PerAsset]


class _Decision(NamedTuple):
    """`weights` is None if the strategy failed; `text` then holds the error, else any warnings."""

    weights: Array | None
    cash_rate: float
    text: str


def walk_forward(
    returns: Panel,
    strategy: Strategy,
    *,
    window: int,
    rebalance: int | str,
    cost: PerAsset = 0,
    expanding: bool = False,
    min_history: int | None = None,
    on_failure: str = "raise",
    n_jobs: int = 1,
    progress: bool = True,
) -> WalkForward:
    """Choose weights from past rows only, let them drift until the next choice, and record.

    Parameters
    ----------
    returns
        Simple returns as fractions. Assets may list and delist: a holding keeps its value on a
        row without a return, and is sold at that value at the next rebalancing.
    strategy
        From past returns to a `Portfolio` or weights; what they leave is held in cash. If it
        has a parameter named `holdings` it gets the current weights, and windows run in turn.
    window, expanding
        The rows that each choice sees; with `expanding`, all earlier rows, and at first `window`.
    rebalance
        A number of rows, or "weekly", "monthly", "quarterly" or "yearly".
    cost
        Paid on each unit bought or sold (0.001 is 10 basis points): one number, or by asset.
    min_history
        The returns that an asset needs in the window to be offered; half the window by default.
    on_failure
        "raise", or "hold" to keep the holdings and record the error.
    n_jobs
        Processes for joblib. Inside ``joblib.parallel_config(backend="dask")``, a cluster's.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> def least_shortfall(past):
    ...     return alp.optimize(alp.AsymmetricLaplace.fit(past))
    >>> run = alp.walk_forward(returns, least_shortfall, window=250, rebalance=21, cost=0.001)
    >>> print(run.summary()["annual_volatility"].round(2))
    0.18
    """
    frame = check_returns(returns).copy()
    require_time_order(frame.index, "returns")
    if (frame < -1).any(axis=None):
        raise DataError(
            f"{first_cell(frame, (frame < -1).to_numpy())} is below -1. Holdings compound, so "
            "walk_forward needs simple returns as fractions, not percentages or logs."
        )
    if not callable(strategy):
        raise DataError("strategy must be a function from past returns to a Portfolio or weights.")
    require_rows_after(arguments.whole("window", window), len(frame))
    rates = align(cost, frame.columns, "cost", default=0.0, scalar=True)
    for rate in (rates.min(), rates.max()):
        arguments.number("cost, as a fraction of each trade,", rate, 0, 0.5)
    least = arguments.whole(
        "min_history", (window + 1) // 2 if min_history is None else min_history
    )
    schedule = Schedule(
        frame, window, expanding, least, rebalancing_rows(frame.index, window, rebalance)
    )
    hold = arguments.choice("on_failure", on_failure, ("raise", "hold")) == "hold"
    decide = partial(_decide, schedule, strategy, hold)
    if _wants_holdings(strategy):
        return _trade(schedule, decide, rates, progress)
    made = run_jobs(decide, schedule.starts, n_jobs=n_jobs, title="Walk-forward", progress=progress)
    decisions = dict(zip(schedule.starts, made, strict=True))
    return _trade(schedule, lambda start, _: decisions[start], rates, progress=False)


def _wants_holdings(strategy: Strategy) -> bool:
    try:
        return "holdings" in inspect.signature(strategy).parameters
    except ValueError:  # Some built-in functions have no signature.
        return False


def _decide(
    schedule: Schedule, strategy: Strategy, hold: bool, start: int, holdings: Array | None = None
) -> _Decision:
    past, assets = schedule.past(start), schedule.returns.columns
    offered = past.columns
    extra = {} if holdings is None else {"holdings": pd.Series(holdings, assets)[offered]}
    try:
        if past.empty:
            raise DataError("No asset has enough history. Lower min_history, or start later.")
        with collected_warnings() as notes:
            weights, cash_rate = _as_weights(strategy(past, **extra), offered, assets)
    except Exception as error:
        if hold:
            return _Decision(None, 0, f"{type(error).__name__}: {error}")
        where = f"In the window before {when(schedule.returns.index[start])}"
        if isinstance(error, AlportfolioError):
            error.args = (f"{where}: {error}",)
        else:
            error.add_note(f"{where}.")
        raise
    return _Decision(weights, cash_rate, " ".join(notes))


def _as_weights(choice: Any, offered: pd.Index, assets: pd.Index) -> tuple[Array, float]:
    what, cash_rate = "The strategy's weights", 0.0
    if isinstance(choice, Portfolio):
        cash_rate = interface.cash_rate(choice.model)
        choice = choice.weights[~interface.riskless(choice.model)]
        if choice.index.equals(pd.RangeIndex(len(choice))) and offered.inferred_type != "integer":
            choice = choice.to_numpy()
    if not is_labelled(choice):
        choice = pd.Series(align(choice, offered, what), offered)
    weights = align(choice, assets, what, default=0.0)
    unavailable = (weights != 0) & ~assets.isin(offered)
    if unavailable.any():
        raise DataError(f"{what} hold {listing(assets[unavailable])}, which is not trading then.")
    return weights, cash_rate


def _trade(
    schedule: Schedule, decide: Callable[[int, Array], _Decision], rates: Array, progress: bool
) -> WalkForward:
    frame, window = schedule.returns, schedule.window
    moves = frame.fillna(0).to_numpy()
    holdings, gains = np.zeros_like(moves), np.zeros(len(frame))
    current, cash_rate = np.zeros(frame.shape[1]), 0.0
    turnover, failures, notes = [], {}, {}
    for start, end in with_progress(
        schedule.spans(), len(schedule.starts), "Walk-forward", progress
    ):
        decision, before = decide(start, current.copy()), current
        if decision.weights is None:
            failures[frame.index[start]] = decision.text
        else:
            current, cash_rate = decision.weights, decision.cash_rate
            if decision.text:
                notes[frame.index[start]] = decision.text
        traded = np.abs(current - before)
        turnover.append(traded.sum())
        for row in range(start, end):
            holdings[row] = current
            gains[row] = current @ moves[row] + (1 - current.sum()) * cash_rate
            if gains[row] <= -1:
                raise DataError(f"The strategy lost everything on {when(frame.index[row])}.")
            current = current * (1 + moves[row]) / (1 + gains[row])
        gains[start] -= (rates @ traded) * (1 + gains[start])
    for kind, record in (("failed, and holdings were kept", failures), ("gave warnings", notes)):
        if record:
            date, text = next(iter(record.items()))
            warn(
                f"{len(record)} of {len(turnover)} windows {kind}. The first, for {when(date)}: "
                f"{text}"
            )
    unpriced = frame.isna().to_numpy() & (holdings != 0)
    if unpriced.any():
        warn(
            f"{unpriced.sum()} time(s) a holding had no return and kept its value, first "
            f"{first_cell(frame, unpriced)}. A loss on delisting counts only if the returns hold "
            "it."
        )
    daily, starts = pd.DataFrame(holdings, frame.index, frame.columns), list(schedule.starts)
    return WalkForward(
        pd.Series(gains, frame.index, name="return").iloc[window:],
        daily.iloc[starts],
        daily.iloc[window:],
        pd.Series(turnover, frame.index[starts], name="turnover"),
        pd.Series(failures, dtype=object),
        pd.Series(notes, dtype=object),
        schedule,
    )
