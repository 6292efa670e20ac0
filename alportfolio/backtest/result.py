"""What a walk-forward test gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.display import Printable, percent
from alportfolio._base.labels import listing, when
from alportfolio._base.notices import each_warning_once, warn
from alportfolio._base.parallel import blas_threads_for, run_jobs
from alportfolio._base.types import Array, PerAsset, Seed
from alportfolio.backtest.active import active_shares, brinson_table
from alportfolio.backtest.benchmark import paired
from alportfolio.backtest.billing import rates_by_row
from alportfolio.backtest.forecasts import DayAhead, Fit, calibrated, corrections, forecast_span
from alportfolio.backtest.rolling import COLUMNS
from alportfolio.backtest.schedule import Schedule
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.panel import marks
from alportfolio.panel.history import History
from alportfolio.panel.measures.differences import (
    difference_table,
    strategy_differences,
    warn_of_untested,
)
from alportfolio.panel.measures.noise import USUAL_LEVEL
from alportfolio.panel.measures.performance import Record, active_figures, by_year, ratio
from alportfolio.panel.measures.statistics import historical_risk, history_yardstick
from alportfolio.panel.time import calendar
from alportfolio.panel.time.dated import Dated, checked_rate_by_date, known_dates


@dataclass(frozen=True, repr=False, eq=False)
class WalkForward(Record, Printable):
    """A strategy's record out of sample.

    Attributes
    ----------
    returns
        By day, after costs.
    weights
        The weights chosen, by the first day on which they are held.
    holdings
        The drifting weights at the start of each day.
    turnover
        Purchases plus sales at each rebalancing, the first purchase included.
    costs
        By day, the `spread`, `impact`, `borrow` and `financing` that were paid, as shares of the
        wealth at the close before. Added to `returns`, they give the returns before costs.
    failures, notes
        By rebalancing date: the errors that were held through, and the strategy's warnings of
        the kinds `DataWarning` and `ConvergenceWarning`. Other warnings are shown as usual.
    """

    returns: pd.Series
    weights: pd.DataFrame
    holdings: pd.DataFrame
    turnover: pd.Series
    failures: pd.Series
    notes: pd.Series
    costs: pd.DataFrame
    _schedule: Schedule
    # What cash earned: the mean per period, and the rates by date if there were any.
    _mean_rate: float
    _dated_cash: Dated | None
    # Whether the summary lists the costs.
    _itemised: bool
    # The weights after the last row.
    _closing: Array
    # The strategy's `fit`, and its models by the row that they are for.
    _fits: tuple[Fit, Mapping[int, FilteredLaplace]] | None = None
    # The last `fit` that was asked for, and its forecasts, which serve every alpha.
    _forecasts: list[tuple[Fit, list[DayAhead]]] = field(default_factory=list, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_forecasts": [], "_fits": None}  # A user's `fit` may not pickle.

    def last_holdings(self) -> pd.Series:
        """The weights after the last row, which a `Strategy` takes for its next step."""
        return pd.Series(self._closing, self.holdings.columns, name="weight", copy=True)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        risk_free: float | pd.Series | None = None,
        periods_per_year: float | None = None,
        benchmark: Any = None,
    ) -> pd.Series:
        """Figures named annual are annual. VaR, ES and `risk_free` are per period.

        The Sharpe and Sortino ratios are in excess of `risk_free`: by default what the strategy's
        cash earned. Of a Series by date, each row takes the rate known at the close before it.
        The length of a year comes from the dates; without dates it is 252, with a warning.

        Under `Costs`, each part follows as a share of the wealth per year, such as
        `annual_impact_cost`.

        A `benchmark` adds the active return, tracking error, information ratio and beta. It is an
        index's returns, matched by date; or weights by asset, held constant; or a frame of weights
        by date, which drift from the close of each date; or another test.
        """
        history = self._schedule.history
        if periods_per_year is not None:
            units.check_year(periods_per_year, history.periods_per_year)
        if periods_per_year is None and history.dates is None:
            warn("The rows have no dates, so a year is taken as 252 rows. Give periods_per_year.")
            periods_per_year = 252
        if periods_per_year is None:
            periods_per_year = history.periods_per_year
        periods = arguments.positive("periods_per_year", periods_per_year)
        years = len(self.returns) / periods + self._years_in_holes(periods)
        std = self.returns.std()
        given = self._dated_cash or self._mean_rate
        if risk_free is not None:
            given = checked_rate("risk_free", risk_free, history, periods)
        rate = self._by_row(given)
        excess = self.returns.mean() - np.mean(rate)
        excess_std = (self.returns - rate).std() if isinstance(given, Dated) else std
        var, es = historical_risk(self.returns.to_numpy(), arguments.tail_probability(alpha))
        units.check_tail(alpha, len(self.returns))
        growth = self.wealth().iloc[-1] ** (1 / years) - 1
        downside = math.sqrt(((self.returns - rate).clip(upper=0) ** 2).mean())
        figures = {
            "annual_return": growth,
            "annual_volatility": std * math.sqrt(periods),
            "annual_sharpe": excess / excess_std * math.sqrt(periods) if excess_std else math.nan,
            "value_at_risk": var,
            "expected_shortfall": es,
            "max_drawdown": self.drawdown().max(),
            "annual_turnover": self.turnover.sum() / years,
            "failed_windows": len(self.failures),
            "periods_per_year": periods,
            "annual_sortino": ratio(excess, downside) * math.sqrt(periods),
            "calmar": ratio(growth, self.drawdown().max()),
        }
        if self._itemised:
            figures |= {f"annual_{part}_cost": x / years for part, x in self.costs.sum().items()}
        if benchmark is not None:
            pair = beside(self, benchmark)
            rows = len(self.returns.loc[pair.index[0] : pair.index[-1]])
            figures |= active_figures(
                pair["strategy"], pair["benchmark"], periods * len(pair) / rows
            )
        return pd.Series(figures, name=f"{percent(alpha)} tail per period")

    def active_share(self, benchmark: Any) -> pd.Series:
        """By day, the active share of the holdings. `benchmark` is weights, as for `summary`.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["KO", "XOM"]].iloc[-100:]
        >>> run = alp.walk_forward(returns, lambda past: {"KO": 1}, window=50, rebalance=10)
        >>> float(run.active_share({"KO": 0.6, "XOM": 0.4}).mean().round(2))
        0.4
        """
        return active_shares(self.holdings, benchmark, self._schedule, self._cash_rate)

    def brinson(self, benchmark: Any, sectors: PerAsset) -> pd.DataFrame:
        """The active return over the whole test, by sector, as `allocation` and `selection`.

        `benchmark` is weights, as for `summary`, and `sectors` names each asset's sector. The last
        two rows are `cash` and `costs`. The column `total` sums to the test's compounded return
        less the benchmark's. `weight` and `benchmark_weight` are means over the days.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["KO", "XOM"]].iloc[-100:]
        >>> run = alp.walk_forward(returns, lambda past: {"KO": 1}, window=50, rebalance=10)
        >>> run.brinson({"KO": 0.6, "XOM": 0.4}, {"KO": "Drinks", "XOM": "Oil"}).index.tolist()
        ['Drinks', 'Oil', 'cash', 'costs']
        """
        return brinson_table(
            self.returns,
            self.holdings,
            benchmark,
            sectors,
            schedule=self._schedule,
            cash=self._cash_rate,
        )

    def risk_forecasts(
        self,
        alpha: float = 0.01,
        *,
        calibrate: bool = False,
        fit: Fit = FilteredLaplace.fit,
        n_jobs: int = 1,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Each day's VaR and ES of the holdings, ready for `backtest_risk`.

        `fit` gives a model at each rebalancing; a `FilteredLaplace` is then updated daily.
        `realized` is the risky holdings' return before costs. Days without any are left out.

        With `calibrate`, each variance is averaged with one from the holdings' own history, and
        scaled by how the earlier forecasts came out. Use it for any optimised portfolio: an
        optimiser favours whatever the model thinks too calm.
        """
        alpha = arguments.tail_probability(alpha)
        index = self._schedule.returns.index
        days = self._days_ahead(fit, n_jobs, progress)
        rows = {
            row: (x, law.value_at_risk(alpha), law.expected_shortfall(alpha), law.cdf(x), law.std())
            for row, law, x, *_ in (calibrated(days) if calibrate else days)
            if row < len(index)
        }
        frame = pd.DataFrame(list(rows.values()), index[list(rows)], COLUMNS, dtype=float)
        return marks.labelled(frame, alpha=alpha, side="long")

    def forecast(
        self, *, fit: Fit = FilteredLaplace.fit, n_jobs: int = 1, progress: bool = True
    ) -> Law:
        """The calibrated law of the risky holdings' return in the period after the last row.

        The holdings are those of the test, as they stand after that row. The options are those
        of `risk_forecasts`, whose next row this is.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-600:]
        >>> run = alp.walk_forward(returns, alp.Strategy(), window=504, rebalance=21)
        >>> round(run.forecast().value_at_risk(0.01), 2)
        0.03
        """
        days = calibrated(self._days_ahead(fit, n_jobs, progress))
        if not days or days[-1].row < len(self._schedule.returns):
            raise DataError(
                "The strategy ends with no risky asset, so there is no risk to forecast."
            )
        return days[-1].law

    @property
    def _cash_rate(self) -> Any:
        """One number, or one for each of the schedule's rows."""
        return self._schedule.cash_rates if self._dated_cash else self._mean_rate

    def _by_row(self, rate: float | Dated) -> Any:
        """A rate by date as a Series beside `returns`; one number stays as it is."""
        if not isinstance(rate, Dated):
            return rate
        labels = self._schedule.returns.index
        window = self._schedule.window
        before, first = known_dates(labels, rate.what)[window - 1 : window + 1]
        # No decision rests on it, so it may start with the test's own first row.
        if before < rate.table.index[0] <= first:
            earlier = pd.Series(rate.table.iloc[0], [before])
            rate = replace(rate, table=pd.concat([earlier, rate.table]))
        return pd.Series(rates_by_row(rate, labels, window)[window:], self.returns.index)

    def _days_ahead(self, fit: Fit, n_jobs: int, progress: bool) -> list[DayAhead]:
        for earlier, days in self._forecasts:
            if earlier == fit:
                return days
        schedule = self._schedule
        daily = pd.DataFrame(
            np.vstack([self.holdings, self._closing]), columns=self.holdings.columns
        )
        ends = [*schedule.starts[1:], len(schedule.returns) + 1]
        known = self._fits[1] if self._fits and self._fits[0] == fit else {}
        spans = [
            (start, held, known.get(start))
            for start, end in zip(schedule.starts, ends, strict=True)
            if (held := daily.iloc[start - schedule.window : end - schedule.window]).any(axis=None)
        ]
        if not spans:
            raise DataError(
                "The strategy never held a risky asset, so there is no risk to forecast."
            )
        job = partial(forecast_span, schedule, fit)
        with blas_threads_for(daily.shape[1]):
            parts = run_jobs(job, spans, n_jobs=n_jobs, title="Risk forecasts", progress=progress)
        days = [day for part in parts for day in part]
        self._forecasts[:] = [(fit, days)]
        return days

    def _years_in_holes(self, periods: float) -> float:
        """The time that a missing stretch of the calendar adds, if the returns span it."""
        history = self._schedule.history
        window = self._schedule.window
        dates = history.dates
        if dates is None:
            return 0.0
        spanned = calendar.holes(dates) & history.spans[1:].any(axis=1)
        years = np.diff(dates.to_numpy()) / np.timedelta64(1, "D") / 365.25 - 1 / periods
        return float(years[window - 1 :] @ spanned[window - 1 :])

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        first, last = map(when, self.returns.index[[0, -1]])
        title = f"Walk-forward from {first} to {last}, with {len(self.weights)} rebalancings"
        return [(title, self.summary().to_frame())]


def last_correction(result: WalkForward) -> float:
    """What calibration multiplied the volatility by, in the last `forecast`."""
    return corrections(result._forecasts[0][1])[-1]


def rate_beside(result: WalkForward, rate: float | Dated) -> Any:
    """As `summary` takes it: one number, or a Series beside the returns."""
    return result._by_row(rate)


def beside(result: WalkForward, benchmark: Any) -> pd.DataFrame:
    """The returns of the `strategy` and of the `benchmark`, on the dates that they share."""
    return paired(result.returns, benchmark, result._schedule, result._cash_rate)


@each_warning_once()
def compare_strategies(
    results: Mapping[str, WalkForward],
    alpha: float = 0.05,
    *,
    baseline: str | None = None,
    level: float = USUAL_LEVEL,
    seed: Seed = 0,
    **options: Any,
) -> pd.DataFrame:
    """One table for several tests: a row for each `summary`, which takes the same `options`.

    Every row has the same `risk_free`: by default the highest rate that any test's cash earned.
    It may be a Series by date.

    Parameters
    ----------
    baseline
        The name of a test to hold the others against, by a paired block bootstrap from `seed`.
        This adds `es_ratio`, a test's ES over the baseline's, and `sharpe_difference`, its annual
        Sharpe ratio less the baseline's. Each has the ends of an interval, as `_low` and `_high`.
        `es_p_value` and `sharpe_p_value` are two-sided, and small if it is more than noise.
    level
        Of those intervals, as a fraction.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["KO", "XOM"]].iloc[-600:]
    >>> tests = {
    ...     name: alp.walk_forward(returns, lambda past: {name: 1}, window=100, rebalance=250)
    ...     for name in returns
    ... }
    >>> table = alp.compare_strategies(tests, baseline="XOM")
    >>> table.loc["KO", ["es_ratio", "es_p_value"]].round(2).tolist()
    [0.6, 0.0]
    """
    arguments.instance("results", results, Mapping, "a mapping from names to walk-forward tests")
    arguments.whole("The number of results", len(results))
    for result in results.values():
        arguments.instance("Each result", result, WalkForward, "what walk_forward gives")
    spans = {name: tuple(map(when, r.returns.index[[0, -1]])) for name, r in results.items()}
    if len(set(spans.values())) > 1:
        told = listing(f"{name} from {first} to {last}" for name, (first, last) in spans.items())
        warn(f"The tests cover different periods, so their figures do not compare: {told}.")
    if options.get("risk_free") is None:
        options["risk_free"] = _common_rate(results)
    if any(result._itemised for result in results.values()):
        results = {name: replace(result, _itemised=True) for name, result in results.items()}
    table = pd.DataFrame(
        {name: result.summary(alpha, **options) for name, result in results.items()}
    ).T.rename_axis("strategy")
    if baseline is None:
        return table
    arguments.choice("baseline", baseline, results)
    risk_free = checked_rate_by_date(options["risk_free"], "risk_free")
    found = strategy_differences(
        {name: result.returns for name, result in results.items()},
        baseline,
        alpha,
        risk_free=results[baseline]._by_row(risk_free),
        periods_per_year=table["periods_per_year"][baseline],
        level=arguments.number("level", level, 0.5, 0.999),
        seed=seed,
    )
    warn_of_untested(found)
    return table.join(difference_table(found, baseline))


def _common_rate(results: Mapping[str, WalkForward]) -> float | Dated:
    rates = {name: result._mean_rate for name, result in results.items() if result._mean_rate}
    highest = max(rates.values(), default=0.0)
    if not np.allclose(list(rates.values()), highest, rtol=1e-9, atol=0):
        told = listing(f"{name} {rate:.4g}" for name, rate in rates.items())
        warn(
            f"The tests' cash earned different rates ({told}). All the ratios are in excess of the "
            "highest; give risk_free to choose another."
        )
    dated = (result._dated_cash for result in results.values() if result._mean_rate == highest)
    return next(dated, None) or highest


def checked_rate(
    name: str, rate: Any, history: History, year: float | None = None
) -> float | Dated:
    """A riskless rate per period, or by date, with a warning if it looks annual."""
    rate = checked_rate_by_date(rate, name)
    if isinstance(rate, Dated):
        history_yardstick(history, year).rate().check(name, rate.table.to_numpy())
        return rate
    if arguments.number(name, rate):
        history_yardstick(history, year).rate().check(name, rate)
    return float(rate)


def yearly_table(results: Mapping[str, WalkForward], benchmark: Any = None) -> pd.DataFrame:
    """A column for each test, and one for any benchmark on the first test's dates."""
    columns = {name: result.yearly_returns() for name, result in results.items()}
    if benchmark is not None:
        columns["Benchmark"] = by_year(beside(next(iter(results.values())), benchmark)["benchmark"])
    return pd.DataFrame(columns)
