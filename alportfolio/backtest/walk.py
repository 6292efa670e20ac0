"""Walk-forward tests of any strategy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import WindowsFailed, WindowsWarned
from alportfolio._base.labels import when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.parallel import blas_threads_for, job_results, with_progress
from alportfolio._base.slips import argument_of, hints_in_errors
from alportfolio._base.types import Panel, PerAsset
from alportfolio.allocation.mandate.costs import Cost, checked_cost
from alportfolio.allocation.mandate.parts import dated_inputs
from alportfolio.allocation.mandate.trading.real_costs import Costs
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.backtest.active import warn_of_overruns
from alportfolio.backtest.billing import billing_of, rates_by_row
from alportfolio.backtest.ledger import COST_PARTS, Ledger
from alportfolio.backtest.notes import (
    WindowNotes,
    after_inputs,
    after_lasting_slips,
    hint_of_slips,
    texts_of,
    warn_of_windows,
)
from alportfolio.backtest.result import WalkForward, checked_rate
from alportfolio.backtest.rolling import require_rows_after
from alportfolio.backtest.schedule import Rebalance, Schedule, rebalancing_rows
from alportfolio.decision.adapters import as_function
from alportfolio.decision.policy import Decision, FunctionPolicy, Policy
from alportfolio.decision.status import Eligibility, Status, TradingRecord
from alportfolio.decision.strategy import (
    Forecast,
    Strategy,
    StrategyPolicy,
    eligibility_of,
    policy_of,
)
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.panel.history import History
from alportfolio.panel.time.dated import Dated, known_dates
from alportfolio.panel.units import require_fractional_returns

AnyStrategy = Callable[..., Portfolio | PerAsset]
# Fitted models wait in memory for their turn, up to about this many numbers.
_WAITING_CELLS = 5e7
# Up to this many, filtered fits stay with the result, for its risk forecasts.
_KEPT_CELLS = 5e6


@hints_in_errors()
def walk_forward(
    returns: Panel,
    strategy: Any,
    *,
    window: int,
    rebalance: Rebalance,
    cost: PerAsset | Cost = 0,
    expanding: bool = False,
    min_history: int | None = None,
    on_failure: str = "raise",
    n_jobs: int = 1,
    progress: bool = True,
    cash: float | pd.Series | None = None,
    log: bool | None = None,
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
        current weights, and its windows run in turn. Plain weights, which may be a frame by date,
        are restored at each rebalancing. A skfolio estimator is cloned and fitted on each window.
    window, expanding
        The rows that each choice sees; with `expanding`, all earlier rows, and at first `window`.
    rebalance
        A number of rows, or "daily", "weekly", "monthly", "quarterly" or "yearly", or a pandas
        frequency such as "2W" or "6MS", or a list of the dates from which new weights are held.
    cost
        Paid on each unit bought or sold (0.001 is 10 basis points): one number, by asset, or by
        date. `Costs` also charges for market impact, shorts and borrowed cash.
    min_history
        The returns that an asset needs in the window to be offered; half the window by default,
        or else what a `Strategy` asks for.
    on_failure
        "raise", or "hold" to keep the holdings and record the error.
    n_jobs
        Processes for joblib. Inside ``joblib.parallel_config(backend="dask")``, a cluster's.
    cash
        What cash earns per period, and what borrowed cash costs. By default that is the rate of
        the cash asset in the strategy's model, or else nothing. Of a Series by date, each row earns
        the rate that was known at the close before it.
    log
        Whether these are log returns. By default they are simple, unless their last digits show
        that they are unrounded logarithms, which gives a warning.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> run = alp.walk_forward(returns, alp.Strategy(), window=250, rebalance=21, cost=0.001)
    >>> print(run.summary()["annual_volatility"].round(2))
    0.18
    """
    walk = walk_of(
        returns,
        as_function(strategy),
        cost,
        window=window,
        rebalance=rebalance,
        expanding=expanding,
        min_history=min_history,
        on_failure=on_failure,
        cash=cash,
        log=log,
    )
    account = Trader(walk, walk.policy, cost)
    walk.run([account], n_jobs=n_jobs, progress=progress)
    result = account.result()
    if isinstance(strategy, Strategy):
        warn_of_overruns(result.returns, strategy.constraints, walk.schedule, result._cash_rate)
    return result


def walk_of(
    returns: Panel,
    strategy: AnyStrategy,
    cost: PerAsset | Cost,
    *,
    window: int,
    rebalance: Rebalance,
    expanding: bool = False,
    min_history: int | None = None,
    on_failure: str = "raise",
    cash: float | pd.Series | None = None,
    log: bool | None = None,
) -> Walk:
    """From the arguments of `walk_forward`, which are checked before any work."""
    history = History.of(returns).screen()
    history = replace(history, returns=history.returns.copy())
    simple_returns = history.simple_returns(log)
    require_fractional_returns(simple_returns, "walk_forward")
    require_rows_after(arguments.whole("window", window), len(history))
    schedule = Schedule(
        history=history,
        record=TradingRecord(history, np.nan_to_num(simple_returns.to_numpy())),
        window=window,
        expanding=expanding,
        eligibility=_eligibility(strategy, history, window, min_history),
        starts=rebalancing_rows(history, window, rebalance),
    )
    rate = None if cash is None else checked_rate("cash", cash, history)
    if rate is None and isinstance(strategy, Strategy) and isinstance(strategy.cash, Dated):
        rate = strategy.cash
    _require_in_time(dated_inputs([strategy, checked_cost(cost), rate]), schedule)
    notes: list[Warning] = []
    if isinstance(rate, Dated):
        with collected_warnings() as notes:
            schedule = replace(
                schedule, cash_rates=rates_by_row(rate, history.returns.index, window)
            )
    elif rate is not None:
        schedule = replace(schedule, cash_rates=np.full(len(history), rate))
    return Walk(
        schedule=schedule,
        policy=policy_of(strategy),
        holds_through=arguments.choice("on_failure", on_failure, ("raise", "hold")) == "hold",
        is_strategy=isinstance(strategy, Strategy),
        dated_cash=rate if isinstance(rate, Dated) else None,
        notes=tuple(notes),
    )


def _require_in_time(inputs: list[Dated], schedule: Schedule) -> None:
    """Before any work, since a test that holds through failures would pass over a late start."""
    for dated in inputs:
        dates = known_dates(schedule.returns.index, dated.what)
        first = dated.table.index[0]
        if first > dates[schedule.window - 1]:
            needed = int(dates.searchsorted(first)) + 1
            remedy = f", or a window of {needed} rows" if needed < len(dates) else ""
            raise DataError(
                f"{dated.what} starts on {when(first)}, but the first decision is on "
                f"{when(dates[schedule.window - 1])}. Give earlier rows, returns that start "
                f"later{remedy}."
            )


def _eligibility(
    strategy: AnyStrategy, history: History, window: int, min_history: int | None
) -> Eligibility:
    is_strategy = isinstance(strategy, Strategy)
    if min_history is not None:
        return Eligibility(arguments.whole("min_history", min_history), needs_moves=is_strategy)
    if isinstance(strategy, Strategy):
        return eligibility_of(strategy, history)
    return Eligibility((window + 1) // 2)


class WindowStep(NamedTuple):
    """One step of one window: its result and its warnings, or else the error that was held."""

    result: Any
    notes: tuple[Warning, ...] = ()
    failure: str | None = None


class Trader:
    """One account on its way through the windows. Several can share a walk's forecasts."""

    def __init__(self, walk: Walk, policy: Policy, cost: PerAsset | Cost) -> None:
        self._walk = walk
        self._policy = policy
        self._is_itemised = isinstance(cost, Costs)
        with collected_warnings() as notes:
            self.ledger = Ledger(walk.schedule, billing_of(checked_cost(cost), walk.schedule))
        # The account's own warnings, which are of no window's strategy.
        self._of_account = [*walk.notes, *notes]
        self._turnover: list[float] = []
        self._failures: dict[Any, str] = {}
        self._notes: WindowNotes = {}
        self._fits: dict[int, FilteredLaplace] = {}

    def step(self, start: int, end: int, status: Status, prepared: WindowStep) -> None:
        """Decide and trade before row `start`, and hold until row `end`."""
        label = self._walk.schedule.returns.index[start]
        decided = self._decide(start, status, prepared)
        if decided.failure is None and (prepared.notes or decided.notes):
            self._notes[label] = prepared.notes + decided.notes
            hint_of_slips(decided.notes)
        if isinstance(prepared.result, Forecast) and prepared.result.fitted is not None:
            self._fits[start] = prepared.result.fitted
        with collected_warnings() as notes:
            if decided.failure is None:
                self._turnover.append(self.ledger.trade(start, decided.result, status))
            else:
                self._turnover.append(0.0)
                self._failures[label] = decided.failure
            self.ledger.hold(start, end)
        self._of_account += notes

    def _decide(self, start: int, status: Status, prepared: WindowStep) -> WindowStep:
        # A function that takes no holdings has decided already.
        if prepared.failure is not None or isinstance(prepared.result, Decision):
            return prepared
        ledger = self.ledger

        def work() -> Decision:
            context = self._walk.schedule.context(start, status, ledger.weights, ledger.wealth)
            return self._policy.decide(prepared.result, context)

        return self._walk.attempt(start, work)

    def result(self) -> WalkForward:
        """It gives the warnings too."""
        self._warn()
        schedule = self._walk.schedule
        ledger = self.ledger
        labels = schedule.returns.index
        holdings = pd.DataFrame(ledger.holdings, labels, schedule.history.assets)
        starts = list(schedule.starts)
        policy = self._policy
        return WalkForward(
            returns=pd.Series(ledger.gains, labels, name="return").iloc[schedule.window :],
            weights=holdings.iloc[starts],
            holdings=holdings.iloc[schedule.window :],
            turnover=pd.Series(self._turnover, labels[starts], name="turnover"),
            failures=pd.Series(self._failures, dtype=object),
            notes=pd.Series(texts_of(self._notes), dtype=object),
            costs=pd.DataFrame(ledger.costs, labels, COST_PARTS).iloc[schedule.window :],
            _schedule=schedule,
            _mean_rate=float(ledger.interest[schedule.window :].mean()),
            _dated_cash=self._walk.dated_cash,
            _itemised=self._is_itemised,
            _closing=ledger.weights,
            _fits=(policy.strategy.fit, self._fits) if isinstance(policy, StrategyPolicy) else None,
        )

    def _warn(self) -> None:
        windows = len(self._turnover)
        warn_of_windows(WindowsFailed, "failed, and holdings were kept", self._failures, windows)
        others = after_inputs({None: tuple(self._of_account)} | self._notes)
        # A slip in a rate by date has other figures on each day.
        for note in {argument_of(x) or str(x): x for x in reversed(others.pop(None))}.values():
            warn(note)
        others = after_lasting_slips(others, windows - len(self._failures))
        warn_of_windows(WindowsWarned, "gave warnings", texts_of(others), windows)
        self.ledger.warn_of_unpriced()
        self.ledger.warn_of_free_loan()


@dataclass(frozen=True)
class Walk:
    """The windows, and all that is done in them without an account."""

    schedule: Schedule
    policy: Policy
    holds_through: bool
    is_strategy: bool
    dated_cash: Dated | None
    # Warnings about those rates.
    notes: tuple[Warning, ...]

    def run(self, accounts: Sequence[Trader], *, n_jobs: int = 1, progress: bool = True) -> None:
        schedule = self.schedule
        windows = zip(schedule.spans(), self._prepared(n_jobs), strict=True)
        with blas_threads_for(len(schedule.history.assets)) if self.is_strategy else nullcontext():
            for (start, end), (status, prepared) in with_progress(
                windows, len(schedule.starts), "Walk-forward", progress
            ):
                for account in accounts:
                    account.step(start, end, status, prepared)

    def _prepared(self, n_jobs: int) -> Iterator[tuple[Status, WindowStep]]:
        """Preparing needs no holdings, so a batch of windows can run at once."""
        starts = self.schedule.starts
        if isinstance(self.policy, FunctionPolicy) and self.policy.wants_holdings:
            yield from ((self.schedule.status(start), WindowStep(None)) for start in starts)
            return
        size = max(int(_WAITING_CELLS / len(self.schedule.history.assets) ** 2), 8)
        for first in range(0, len(starts), size):
            yield from job_results(self._prepare, starts[first : first + size], n_jobs)

    def _prepare(self, start: int) -> tuple[Status, WindowStep]:
        schedule = self.schedule
        status = schedule.status(start)

        def work() -> Any:
            prepared = self.policy.prepare(schedule.context(start, status))
            cells = len(schedule.starts) * len(schedule.history.assets) ** 2
            if isinstance(prepared, Forecast) and not (
                isinstance(prepared.fitted, FilteredLaplace) and cells <= _KEPT_CELLS
            ):
                return prepared._replace(fitted=None)
            return prepared

        return status, self.attempt(start, work)

    def attempt(self, start: int, work: Callable[[], Any]) -> WindowStep:
        try:
            with collected_warnings() as notes, hints_in_errors():
                result = work()
        except Exception as error:
            if self.holds_through:
                return WindowStep(None, failure=f"{type(error).__name__}: {error}")
            where = f"In the window before {when(self.schedule.returns.index[start])}"
            if isinstance(error, AlportfolioError):
                error.args = (f"{where}: {error}",)
            else:
                error.add_note(f"{where}.")
            raise
        return WindowStep(result, tuple(notes))
