"""The walk-forward comparison that the `backtest` command and the report show."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.findings import WindowsFailed, WindowsWarned, prefixed
from alportfolio._base.labels import listing, when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.mandate.parts import dated_inputs
from alportfolio.allocation.mandate.trading.real_costs import Costs
from alportfolio.backtest.capacity import capacity
from alportfolio.backtest.result import WalkForward, last_correction, rate_beside
from alportfolio.backtest.verdicts import backtest_risk
from alportfolio.backtest.walk import walk_forward
from alportfolio.decision.strategy import eligibility_of, inertia_rate
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import evidence, fitted_until, next_law
from alportfolio.panel.measures.differences import clause_on, difference_table, strategy_differences
from alportfolio.panel.time.dated import Dated, by_date, known_dates
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan, spread_of
from alportfolio.workflow.sources import GaussianSource

VAR_ALPHA = 0.01
EQUAL_WEIGHTS = "Equal weights"
_LEAST_TESTED_ROWS = 20
_HINDSIGHT = " Your own assumptions hold on every date, so any hindsight in them flatters it."


@dataclass(frozen=True)
class Terms:
    """How a trial is run. The options are those of `walk_forward`; None leaves one to the data."""

    window: int | None = None
    rebalance: int | str | list[str] | None = None
    expanding: bool = False
    on_failure: str = "hold"
    n_jobs: int = 1
    # The sizes of account for a table of capacity.
    sizes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Trial:
    """`forecasts` are the 1% VaR and ES of the `owner`'s holdings, and `tests` are of those."""

    results: dict[str, WalkForward]
    owner: str
    forecasts: pd.DataFrame
    tests: pd.DataFrame
    is_calibrated: bool
    description: str
    # The calibrated law of the next period, and what calibration multiplied its volatility by.
    next_period: Law | None = None
    correction: float = 1.0
    capacity: pd.DataFrame | None = None


def run_trial(
    plan: Plan,
    dataset: Dataset,
    terms: Terms,
    *,
    with_gaussian: bool,
    given: tuple[str, pd.Series] | None = None,
) -> Trial:
    """The plan has its VaR tested: on its own holdings, or on the `given` name and weights.

    Without a `window`, a model that looks ahead sees the whole past, as for today's weights.
    """
    history = dataset.history
    year = dataset.periods_per_year
    dataset.require_history("A backtest")
    is_given = plan.source.given is not None
    grows = terms.expanding or (plan.source.looks_ahead and (is_given or terms.window is None))
    # Two years, or five of sparse data, but never more than half of what there is.
    usual_window = min(max(round(2 * year), 60), len(history) // 2)
    window = usual_window if terms.window is None else terms.window
    if plan.source.given is not None:
        window = _window_after(plan.source.given, dataset, window, may_grow=terms.window is None)
    rebalance = max(round(year / 12), 1) if terms.rebalance is None else terms.rebalance
    plan = plan.over_time()
    wait = 0 if terms.window else _rows_to_wait(plan, dataset, window)
    run = partial(
        _walked, dataset, replace(terms, window=window, rebalance=rebalance), wait, cost=plan.fee
    )
    # Weights by rule are offered the same assets as the strategies.
    min_history = eligibility_of(plan.strategy(), history).needed(max(window, 1))
    with collected_warnings():  # The plan's own strategy gives the same ones.
        results = {EQUAL_WEIGHTS: run(_equal_among(plan.universe), min_history=min_history)}
    plans = [plan]
    if with_gaussian and plan.suits_any_model() and not isinstance(plan.source, GaussianSource):
        plans.insert(0, plan.under_gaussian())
    for each in plans:
        is_own = each is plan
        with collected_warnings() as notes:
            result = run(each.strategy(in_backtest=True), grows=grows and is_own)
        _pass_on(notes, each.source.title, all_of_them=is_own)
        if len(result.failures) < len(result.weights):
            results[each.source.title] = result
        elif is_own and given is None:
            last = result.failures.iloc[-1]
            raise DataError(f"Every window of the backtest failed. The last: {last}")
    owner = f"the {plan.source.title} strategy's own"
    if given:
        name, weights = given
        result = run(partial(_same_weights, weights), grows=grows, min_history=min_history)
        results[name] = result
        owner = f"{name.lower()}'"
    calibrate = plan.source.is_filtered
    options: dict[str, Any] = {"fit": plan.source.fit, "n_jobs": terms.n_jobs}
    forecasts = result.risk_forecasts(VAR_ALPHA, calibrate=calibrate, **options)
    settled = replace(terms, window=window, rebalance=rebalance)
    trial = Trial(
        results=results,
        owner=owner,
        forecasts=forecasts,
        tests=backtest_risk(forecasts),
        is_calibrated=calibrate,
        description=_in_words(settled, plans, dataset.period, grows)
        + _HINDSIGHT * (plan.outlook.is_own and plan.outlook.by_date is None),
    )
    if terms.sizes:
        sized = partial(
            capacity, values=terms.sizes, benchmark=plan.benchmark, risk_free=plan.riskless
        )
        with collected_warnings() as notes:
            table = run(plan.strategy(in_backtest=True), grows=grows, walk=sized)
        _pass_on(notes, "Capacity", all_of_them=True)
        trial = replace(trial, capacity=table)
    if calibrate:
        with suppress(DataError):  # It may end in cash.
            law = result.forecast(**options)
            return replace(trial, next_period=law, correction=last_correction(result))
    return trial


def _walked(
    dataset: Dataset,
    terms: Terms,
    wait: int,
    strategy: Any,
    *,
    grows: bool = False,
    walk: Callable[..., Any] = walk_forward,
    **options: Any,
) -> Any:
    """The test starts `wait` rows after the first window. Only a window that grows sees those."""
    assert terms.window is not None
    assert terms.rebalance is not None
    expanding = grows or terms.expanding
    skipped = 0 if expanding else wait
    return walk(
        dataset.history.rows(slice(skipped, None)).table() if skipped else dataset.returns,
        strategy,
        window=terms.window + wait - skipped,
        rebalance=terms.rebalance,
        expanding=expanding,
        on_failure=terms.on_failure,
        n_jobs=terms.n_jobs,
        **options,
    )


def _rows_to_wait(plan: Plan, dataset: Dataset, window: int) -> int:
    """Until every input by date has begun."""
    inputs = dated_inputs([plan.strategy(in_backtest=True), plan.fee, plan.riskless])
    if isinstance(plan.benchmark, pd.DataFrame):
        inputs.append(by_date(plan.benchmark, "The benchmark"))
    if not inputs:
        return 0
    latest = max(inputs, key=lambda dated: dated.table.index[0])
    start = latest.table.index[0]
    dates = known_dates(dataset.returns.index, latest.what)
    rows = int(dates.searchsorted(start)) + 1
    if rows > window and len(dates) - rows < _LEAST_TESTED_ROWS:
        raise DataError(f"{latest.what} starts on {when(start)}, which leaves nothing to test.")
    if rows > window:
        warn(f"{latest.what} starts on {when(start)}, so the backtest starts only then.")
    return max(rows - window, 0)


def _equal_among(members: Dated | pd.Series | None) -> Any:
    """Equal weights within a universe, as a strategy."""
    if members is None:
        return equal_weights
    if isinstance(members, pd.Series):
        return members / members.sum()
    flags = members.table.fillna(0)
    shares = flags.div(flags.sum(axis=1), axis=0)
    return shares.dropna()


def _window_after(
    model: Model | FilteredLaplace, dataset: Dataset, window: int, *, may_grow: bool
) -> int:
    """The rows before the first decision. They must include all that a saved model has seen."""
    law = next_law(model)
    seen = fitted_until(law)
    dates = dataset.history.dates
    if seen is None or dates is None:
        if evidence(law) is not None:
            warn(
                "It is not known which dates the model was fitted on, so it may have seen this "
                "test's."
            )
        return window
    known = int((dates <= seen).sum())
    if known > window and (not may_grow or len(dates) - known < _LEAST_TESTED_ROWS):
        raise DataError(
            f"The model was fitted on returns up to {when(seen)}, so it has seen the future of "
            f"this backtest, which would start after {when(dates[min(window, len(dates)) - 1])}. "
            "Fit it with an "
            "earlier --end, and leave out --window."
        )
    return max(window, known)


def against_rival(
    trial: Trial, name: str, alpha: float, *, risk_free: Any, periods_per_year: float
) -> tuple[pd.DataFrame, str]:
    """Every result against the Gaussian, or else equal weights, and a sentence on that of `name`.

    The seed is fixed, so that the same data gives the same sentence. `risk_free` is per period.
    """
    has_gaussian = GaussianSource.title in trial.results and name != GaussianSource.title
    baseline = GaussianSource.title if has_gaussian else EQUAL_WEIGHTS
    found = strategy_differences(
        {title: result.returns for title, result in trial.results.items()},
        baseline,
        alpha,
        risk_free=rate_beside(trial.results[baseline], risk_free),
        periods_per_year=periods_per_year,
        seed=0,
    )
    table = difference_table(found, baseline).assign(baseline=baseline)
    sentence = f"Out of sample and against {baseline}, {clause_on(name, alpha, found[name])}."
    return table.loc[list(trial.results)], sentence


def _pass_on(notes: list[Warning], title: str, *, all_of_them: bool) -> None:
    """Of a rival's warnings, only its failures are news."""
    for note in notes:
        if all_of_them or isinstance(note, WindowsFailed):
            is_of_windows = isinstance(note, WindowsFailed | WindowsWarned)
            warn(prefixed(note, f"{title}: ") if is_of_windows else note)


def _in_words(terms: Terms, plans: list[Plan], period: str, grows: bool) -> str:
    pace = terms.rebalance
    if isinstance(pace, int):
        pace = f"every {pace} {period}(s)"
    elif isinstance(pace, list):
        pace = f"on {listing(pace, 3)}"
    seen = "whole past" if terms.expanding else f"last {terms.window} {period}s"
    words = (
        f"Each strategy sees only the {seen}, rebalances {pace}, and pays "
        f"{fee_in_words(plans[-1].fee)}."
    )
    if len(plans) > 1 and plans[0].source.given is not None:
        words += " Both models have the figures that you gave, and are never refitted."
    elif plans[-1].source.given is not None:
        words += f" {plans[-1].source.title} is the model that you gave, and is never refitted."
    elif grows and not terms.expanding:
        words += f" {plans[-1].source.title}, unlike the others, sees the whole past."
    for plan in plans:
        if rate := inertia_rate(plan.strategy()):
            words += f" {plan.source.title} trades with an inertia of {rate:g}."
    return words


def fee_in_words(fee: Any) -> str:
    words = f"{spread_of(fee) * 1e4:g} basis points on each trade"
    if not isinstance(fee, Costs):
        return words
    names = {"impact": "market impact", "borrow": "borrow fees", "financing": "financing"}
    others = [text for part, text in names.items() if np.ndim(rate := getattr(fee, part)) or rate]
    return f"{words} (plus {listing(others)})" if others else words


def equal_weights(past: pd.DataFrame) -> pd.Series:
    return pd.Series(1 / past.shape[1], past.columns)


def _same_weights(weights: pd.Series, past: pd.DataFrame) -> pd.Series:
    """The assets on offer share the whole gross weight."""
    offered = weights[weights.index.isin(past.columns)]
    return offered * weights.abs().sum() / (offered.abs().sum() or 1)
