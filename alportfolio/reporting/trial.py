"""The walk-forward comparison that the `backtest` command and the report show."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from alportfolio._base.display import percent
from alportfolio._base.findings import WindowsFailed, WindowsWarned, prefixed
from alportfolio._base.labels import listing
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.backtest.result import WalkForward, last_correction
from alportfolio.backtest.strategy import history_needed, inertia_rate
from alportfolio.backtest.verdicts import backtest_risk
from alportfolio.backtest.walk import walk_forward
from alportfolio.errors import DataError
from alportfolio.reporting.sections import Section
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import MODELS, USUAL_COST, Plan, equal_weights

VAR_ALPHA = 0.01


@dataclass(frozen=True)
class Trial:
    results: dict[str, WalkForward]
    forecasts: pd.DataFrame
    tests: Section
    description: str
    # What calibration multiplies the next period's volatility by.
    correction: float


def run_trial(
    plan: Plan,
    dataset: Dataset,
    kinds: Sequence[str],
    *,
    window: int | None = None,
    rebalance: int | str | list[str] | None = None,
    cost: float = USUAL_COST,
    expanding: bool = False,
    on_failure: str = "hold",
    n_jobs: int = 1,
    given: tuple[str, pd.Series] | None = None,
) -> Trial:
    """The last of `kinds` has its VaR tested: on its own holdings, or on the `given` weights.

    Without a `window`, the filtered model sees the whole past, as it does for today's weights.
    """
    returns = dataset.returns
    year = dataset.periods_per_year
    grows = {kind: expanding or (kind == "filtered" and window is None) for kind in kinds}
    # Two years, or five of sparse data, but never more than half of what there is.
    window = min(max(round(2 * year), 60), len(returns) // 2) if window is None else window
    rebalance = max(round(year / 12), 1) if rebalance is None else rebalance
    run = partial(
        walk_forward,
        returns,
        window=window,
        rebalance=rebalance,
        cost=cost,
        expanding=expanding,
        min_history=history_needed(plan.strategy(kinds[-1]), returns.index[: max(window, 1)]),
        on_failure=on_failure,
        n_jobs=n_jobs,
    )
    with collected_warnings():  # The last strategy gives the same ones.
        results = {"Equal weights": run(equal_weights)}
    for kind in kinds:
        with collected_warnings() as notes:
            strategy = plan.strategy(kind)
            result = run(strategy, expanding=grows[kind], min_history=None)
            results[MODELS[kind]] = result
        for note in notes:
            if kind == kinds[-1] or isinstance(note, WindowsFailed):
                is_own = isinstance(note, WindowsFailed | WindowsWarned)
                warn(prefixed(note, f"{MODELS[kind]}: ") if is_own else note)
        if len(result.failures) == len(result.weights):
            if given or kind != kinds[-1]:
                del results[MODELS[kind]]
                continue
            raise DataError(
                f"Every window of the backtest failed. The last: {result.failures.iloc[-1]}"
            )
    owner = f"the {MODELS[kind]} strategy's own"
    if given:
        name, weights = given
        result = run(partial(_same_weights, weights), expanding=grows[kind])
        results[name] = result
        owner = f"{name.lower()}'"
    calibrate = kind == "filtered"
    correction = 1.0
    options: dict[str, Any] = {"fit": strategy.fit, "n_jobs": n_jobs}
    forecasts = result.risk_forecasts(VAR_ALPHA, calibrate=calibrate, **options)
    figures = f"{dataset.each} {percent(VAR_ALPHA)} VaR and ES"
    title = f"Tests of {owner} {'calibrated ' * calibrate}{figures}"
    remarks = []
    if calibrate:
        with suppress(DataError):  # It may end in cash.
            law = result.forecast(**options)
            correction = last_correction(result)
            remarks.append(
                f"For the next {dataset.period}, its holdings have a calibrated "
                f"{percent(VAR_ALPHA)} VaR of {law.value_at_risk(VAR_ALPHA):.2%} and an ES of "
                f"{law.expected_shortfall(VAR_ALPHA):.2%}."
            )
    pace = f"every {rebalance} {dataset.period}(s)" if isinstance(rebalance, int) else rebalance
    pace = f"on {listing(pace, 3)}" if isinstance(pace, list) else pace
    description = (
        "Each strategy sees only the "
        f"{'whole past' if expanding else f'last {window} {dataset.period}s'}, "
        f"rebalances {pace}, and pays {cost * 1e4:g} basis points on each trade."
    )
    if grows.get("filtered") and not expanding:
        description += " The filtered one sees the whole past."
    for kind in kinds:
        if rate := inertia_rate(plan.strategy(kind)):
            description += f" {MODELS[kind]} trades with an inertia of {rate:g}."
    tests = Section("tests", title, backtest_risk(forecasts), remarks=tuple(remarks))
    return Trial(results, forecasts, tests, description, correction)


def _same_weights(weights: pd.Series, past: pd.DataFrame) -> pd.Series:
    """The assets on offer share the whole gross weight."""
    offered = weights[weights.index.isin(past.columns)]
    return offered * weights.abs().sum() / (offered.abs().sum() or 1)
