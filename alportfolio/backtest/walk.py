"""Walk-forward tests of any strategy."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align, is_labelled, listing, when, without_cash
from alportfolio._base.notices import collected_warnings
from alportfolio._base.parallel import blas_threads_for, job_results, run_jobs
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.backtest.ledger import Decision, keep_account, shown_holdings
from alportfolio.backtest.result import WalkForward
from alportfolio.backtest.rolling import require_rows_after
from alportfolio.backtest.schedule import Rebalance, Schedule, Status, rebalancing_rows
from alportfolio.backtest.strategy import Strategy, calibrated_forecast, choose, history_needed
from alportfolio.decision.restatement import Day
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.panel.history import History
from alportfolio.panel.units import require_fractional_returns

AnyStrategy = Callable[..., Portfolio | PerAsset]
# Fitted models wait in memory for their turn, up to about this many numbers.
_WAITING_CELLS = 5e7
# Up to this many, filtered fits stay with the result, for its risk forecasts.
_KEPT_CELLS = 5e6
T = TypeVar("T")


def walk_forward(
    returns: Panel,
    strategy: AnyStrategy,
    *,
    window: int,
    rebalance: Rebalance,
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
        Fractions: simple returns, or the log returns of `to_returns`. Assets may list, halt and
        delist. A halted holding is frozen, and takes its gain or loss when it reopens. A delisted
        one is sold at its last value, and nothing is bought after a total loss.
    strategy
        A `Strategy`, or a function from past returns to a `Portfolio` or weights; what they leave,
        or give to "cash", is held in cash. A function with a parameter named `holdings` gets the
        current weights, and its windows run in turn.
    window, expanding
        The rows that each choice sees; with `expanding`, all earlier rows, and at first `window`.
    rebalance
        A number of rows, or "daily", "weekly", "monthly", "quarterly" or "yearly", or a pandas
        frequency such as "2W" or "6MS", or a list of the dates from which new weights are held.
    cost
        Paid on each unit bought or sold (0.001 is 10 basis points): one number, or by asset.
    min_history
        The returns that an asset needs in the window to be offered; half the window by default,
        or else what a `Strategy` asks for.
    on_failure
        "raise", or "hold" to keep the holdings and record the error.
    n_jobs
        Processes for joblib. Inside ``joblib.parallel_config(backend="dask")``, a cluster's.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> run = alp.walk_forward(returns, alp.Strategy(), window=250, rebalance=21, cost=0.001)
    >>> print(run.summary()["annual_volatility"].round(2))
    0.18
    """
    history = History.of(returns).screen()
    frame = history.table()
    simple = history.simple_returns()
    require_fractional_returns(simple, "walk_forward")
    if not callable(strategy) or strategy is Strategy:
        raise DataError(
            "strategy must be a Strategy(), or a function from past returns to a Portfolio or "
            "weights."
        )
    require_rows_after(arguments.whole("window", window), len(frame))
    rates = align(cost, frame.columns, "cost", default=0.0, scalar=True)
    for rate in (rates.min(), rates.max()):
        arguments.number("cost, as a fraction of each trade,", rate, 0, 0.5)
    at_most_half = False
    if min_history is None and isinstance(strategy, Strategy):
        min_history = history_needed(strategy, frame.index)
        at_most_half = not strategy.min_history
    least = arguments.whole(
        "min_history", (window + 1) // 2 if min_history is None else min_history
    )
    schedule = Schedule(
        frame,
        simple.fillna(0).to_numpy(),
        window,
        expanding,
        least,
        rebalancing_rows(frame.index, window, rebalance),
        isinstance(strategy, Strategy),
        at_most_half,
    )
    hold = arguments.choice("on_failure", on_failure, ("raise", "hold")) == "hold"
    jobs: dict[str, Any] = {"n_jobs": n_jobs, "title": "Walk-forward", "progress": progress}
    # A subclass may have changed what a call does.
    if isinstance(strategy, Strategy) and type(strategy).__call__ is Strategy.__call__:
        kept: dict[int, FilteredLaplace] = {}
        fits = _fits_in_turn(schedule, strategy, hold, n_jobs, kept)
        trade = partial(_trade_on_fit, schedule, strategy, hold, fits)
        with blas_threads_for(frame.shape[1]):
            result = keep_account(schedule, trade, rates, progress)
        return replace(result, _fits=(strategy.fit, kept))
    decide = partial(_decide, schedule, strategy, hold)
    if _wants_holdings(strategy):
        return keep_account(schedule, decide, rates, progress)
    decisions = dict(zip(schedule.starts, run_jobs(decide, schedule.starts, **jobs), strict=True))
    return keep_account(schedule, lambda start, _: decisions[start], rates, progress=False)


def _wants_holdings(strategy: AnyStrategy) -> bool:
    try:
        return "holdings" in inspect.signature(strategy).parameters
    except ValueError:  # Some built-in functions have no signature.
        return False


def _attempt(
    schedule: Schedule, hold: bool, start: int, work: Callable[[], T]
) -> tuple[T | None, str]:
    """The result of one window's work and its warnings, or else None and its error."""
    try:
        with collected_warnings() as notes:
            result = work()
    except Exception as error:
        if hold:
            return None, f"{type(error).__name__}: {error}"
        where = f"In the window before {when(schedule.returns.index[start])}"
        if isinstance(error, AlportfolioError):
            error.args = (f"{where}: {error}",)
        else:
            error.add_note(f"{where}.")
        raise
    return result, " ".join(map(str, notes))


def _offered_past(schedule: Schedule, start: int, status: Status) -> pd.DataFrame:
    if not status.offered.any():
        raise DataError("No asset has enough history. Lower min_history, or start later.")
    return schedule.past(start, status.offered)


def _day(schedule: Schedule, start: int, status: Status, holdings: pd.Series | None) -> Day:
    assets = schedule.returns.columns
    past = _offered_past(schedule, start, status)
    halted = status.offered & status.halted
    stuck = tuple(assets[halted]) if holdings is not None and halted.any() else ()
    return Day(assets, assets[~status.offered], holdings, past, stuck)


def _decide(
    schedule: Schedule, strategy: AnyStrategy, hold: bool, start: int, holdings: Array | None = None
) -> Decision:
    status = schedule.status(start)
    assets = schedule.returns.columns
    extra = {} if holdings is None else {"holdings": shown_holdings(holdings, status, assets)}

    def work() -> tuple[Array, float]:
        return _as_weights(
            strategy(_offered_past(schedule, start, status), **extra), status, assets
        )

    chosen, text = _attempt(schedule, hold, start, work)
    return Decision(*chosen, text) if chosen else Decision(None, 0, text)


def _fit(
    schedule: Schedule, strategy: Strategy, hold: bool, start: int
) -> tuple[tuple[Model, FilteredLaplace | None] | None, str]:
    """The forecast, and the fit if it is worth keeping."""

    def work() -> tuple[Model, FilteredLaplace | None]:
        day = _day(schedule, start, schedule.status(start), None)
        fitted = strategy.fit(day.past)
        cells = len(schedule.starts) * schedule.returns.shape[1] ** 2
        keep = isinstance(fitted, FilteredLaplace) and cells <= _KEPT_CELLS
        return calibrated_forecast(strategy, fitted, day), fitted if keep else None

    return _attempt(schedule, hold, start, work)


def _fits_in_turn(
    schedule: Schedule,
    strategy: Strategy,
    hold: bool,
    n_jobs: int,
    kept: dict[int, FilteredLaplace],
) -> Iterator[tuple[Model | None, str]]:
    """The fits do not depend on the holdings, so a batch of them can run at once."""
    # The trades fill the schedule's caches while the jobs are being sent, so those get a copy.
    fit = partial(_fit, schedule if n_jobs == 1 else replace(schedule), strategy, hold)
    starts = schedule.starts
    size = max(int(_WAITING_CELLS / schedule.returns.shape[1] ** 2), 8)
    for first in range(0, len(starts), size):
        batch = starts[first : first + size]
        for start, (found, text) in zip(batch, job_results(fit, batch, n_jobs), strict=True):
            if found and found[1]:
                kept[start] = found[1]
            yield found[0] if found else None, text


def _trade_on_fit(
    schedule: Schedule,
    strategy: Strategy,
    hold: bool,
    fits: Iterator[tuple[Model | None, str]],
    start: int,
    holdings: Array,
) -> Decision:
    (model, notes) = next(fits)
    status = schedule.status(start)
    assets = schedule.returns.columns
    if model is None:
        return Decision(None, 0, notes)
    day = _day(schedule, start, status, shown_holdings(holdings, status, assets))
    chosen, text = _attempt(
        schedule,
        hold,
        start,
        lambda: _as_weights(choose(strategy, model, day, alone=False), status, assets),
    )
    if not chosen:
        return Decision(None, 0, text)
    weights, cash_rate = chosen
    if day.frozen:  # As shares of the whole wealth, so that the account does not scale them.
        weights = np.where(assets.isin(day.frozen), holdings, day.free * weights)
    return Decision(weights, cash_rate, f"{notes} {text}".strip())


def _as_weights(choice: Any, status: Status, assets: pd.Index) -> tuple[Array, float]:
    what = "The strategy's weights"
    offered = assets[status.offered]
    cash_rate = 0.0
    numbered = False
    if isinstance(choice, Portfolio):
        choice = choice.weights
        numbered = offered.inferred_type != "integer"
    usual = isinstance(choice, pd.Series) and choice.dtype == float and not choice.attrs
    if usual and choice.index.equals(offered) and np.isfinite(choice.to_numpy()).all():
        weights = np.zeros(len(assets))
        weights[status.offered] = choice.to_numpy()
        return weights, cash_rate
    if is_labelled(choice):
        marked = getattr(choice, "attrs", {}).get("cash")
        if marked:
            choice = choice[choice.index.astype(str) != marked[0]]
            cash_rate = marked[1]
        else:
            choice = without_cash(choice, assets)
        if numbered and list(choice.index) == list(range(len(choice))):
            choice = choice.to_numpy()
    if not is_labelled(choice):
        fixed = np.shape(choice) == (status.recent.sum(),) and not numbered
        order = assets[status.recent] if fixed else offered
        choice = pd.Series(align(choice, order, what), order)
    weights = align(choice, assets, what, default=0.0)
    unavailable = (weights != 0) & ~(status.offered | status.halted | status.recent)
    if unavailable.any():
        raise DataError(f"{what} hold {listing(assets[unavailable])}, which is not trading then.")
    return weights, cash_rate
