"""The recommended strategy: one object for the backtest and for today's weights."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import listing, snapshot
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.types import Panel, PerAsset
from alportfolio.allocation.mandate.constraints import (
    Budget,
    Constraint,
    RiskLimit,
    Turnover,
    Untradable,
    as_mandate,
)
from alportfolio.allocation.mandate.costs import Inertia, TradingCosts, require_fractions
from alportfolio.allocation.mandate.objectives import MinRisk, Objective, takes_inertia
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.allocation.solve import (
    optimism_of,
    require_inertia_allowed,
    solved,
    warn_of_optimism,
)
from alportfolio.backtest.schedule import Schedule
from alportfolio.decision.calibration import holding_factor
from alportfolio.decision.restatement import Day, insisted_on, restated
from alportfolio.errors import DataError, InfeasibleError
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import require_model, stretched
from alportfolio.panel.history import History
from alportfolio.panel.time.calendar import known_year
from alportfolio.solver.problem import Problem

USUAL_INERTIA = 0.07


@dataclass(frozen=True)
class Strategy:
    """Fit, forecast the holding time, and trade only where that removes enough risk.

    Give it to `walk_forward` to test it, and call it with today's returns and holdings for
    today's `Portfolio`. Both follow the same rules.

    Parameters
    ----------
    objective, constraints
        As for `optimize`. They may name assets that list late or delist. A `Turnover` among them
        is measured from the holdings.
    fit
        From returns to a model, such as ``Gaussian.fit``.
    periods
        The rows for which the weights will be held; 21 is a month of days.
    inertia
        The rate of `Inertia`, or None. ``"auto"`` is 0.07 for every objective that takes one.
    max_turnover
        A ceiling on purchases plus sales at each rebalancing but the first.
    cash
        Adds a cash asset that earns this rate per period.
    cost
        A rate of `TradingCosts` for the optimiser to weigh, spread over `periods`. What a
        backtest pays is the `cost` of `walk_forward`.
    ridge
        As for `optimize`.
    min_history
        The returns that an asset needs to be offered: by default a year's and at least 24, or
        half of the rows if that is less.
    calibrate
        With the filtered model and a `RiskLimit`, widen the forecast by as much as such forecasts
        have fallen short over the holding time, so that the limit holds for the realised risk.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-800:]
    >>> strategy = alp.Strategy(constraints=[alp.Bounds(upper=0.6)])
    >>> run = alp.walk_forward(returns, strategy, window=504, expanding=True, rebalance=21)
    >>> strategy(returns, run.last_holdings()).rounded(1).to_dict()
    {'JPM': 0.2, 'KO': 0.6, 'XOM': 0.2}
    """

    objective: Objective = MinRisk()
    constraints: Iterable[Constraint] = ()
    _: KW_ONLY
    fit: Callable[[pd.DataFrame], Any] = FilteredLaplace.fit
    periods: float = 21
    inertia: float | str | None = "auto"
    max_turnover: float | None = None
    cash: float | None = None
    cost: PerAsset | None = None
    ridge: float = 0.0
    min_history: int | None = None
    calibrate: bool = True

    def __post_init__(self) -> None:
        arguments.instance("objective", self.objective, Objective, "one such as MinRisk(ES(0.05))")
        vars(self).update(constraints=tuple(as_mandate(self.constraints)), cost=snapshot(self.cost))
        for constraint in self.constraints:
            arguments.instance(
                "Each constraint", constraint, Constraint, "one such as Bounds(upper=0.2)"
            )
        if not callable(self.fit) or isinstance(self.fit, type):
            raise DataError("fit must be a function from returns to a model, such as Gaussian.fit.")
        arguments.positive("periods", self.periods)
        arguments.number("ridge", self.ridge, 0)
        arguments.number("max_turnover", 0 if self.max_turnover is None else self.max_turnover, 0)
        arguments.number("cash", 0 if self.cash is None else self.cash)
        arguments.whole("min_history", 1 if self.min_history is None else self.min_history)
        if inertia_rate(self):
            require_inertia_allowed(self.objective)

    def __call__(self, returns: Panel, holdings: PerAsset | None = None) -> Portfolio:
        """The portfolio to hold after the last row, given the weights that you hold now.

        An asset that has stopped trading, or has too little history, is left out with a warning.
        """
        day = today(self, returns, holdings)
        return choose(self, calibrated_forecast(self, self.fit(day.past), day), day, alone=True)


def inertia_rate(strategy: Strategy) -> float:
    if isinstance(strategy.inertia, str) and strategy.inertia == "auto":
        return USUAL_INERTIA * takes_inertia(strategy.objective)
    rate = 0 if strategy.inertia is None else strategy.inertia
    return arguments.number("inertia, a rate such as 0.1,", rate, 0, 1)


def history_needed(strategy: Strategy, dates: pd.Index) -> int:
    year = known_year(dates)
    usual = 252 if year is None or year > 200 else max(round(year), 24)
    return strategy.min_history or min(usual, (len(dates) + 1) // 2)


def today(strategy: Strategy, returns: Panel, holdings: PerAsset | None) -> Day:
    """With the assets that a walk-forward test would offer after the last row."""
    history = History.of(returns).screen()
    frame = history.table()
    needed = history_needed(strategy, frame.index)
    moves = history.simple_returns().fillna(0)
    schedule = Schedule(frame, moves.to_numpy(), len(frame), True, needed, (), True)
    status = schedule.status(len(frame))
    short = frame.count().to_numpy() < needed
    offered = status.offered
    if not offered.any():
        raise DataError(f"No asset still trades and has {needed} returns. Lower min_history.")
    wanted = frame.columns.isin(insisted_on(strategy.constraints))
    if holdings is not None and wanted.any():
        held = Day(frame.columns, frame.columns[:0], None, frame).holding(holdings, "holdings")
        offered = offered | wanted & (held.to_numpy() != 0) & ~short
    day = Day(frame.columns, frame.columns[~offered], None, frame.loc[:, offered])
    if holdings is not None:
        day = replace(day, holdings=day.holding(holdings, "holdings"))
    reasons = {"its prices have ended or stand still": ~offered & ~short}
    reasons[f"it has fewer than {needed} returns (see min_history)"] = short
    for reason, assets in reasons.items():
        if assets.any():
            text = f"Left out {listing(frame.columns[assets])}, as {reason}. "
            text += "Any holding is taken as sold."
            if (unmet := assets & wanted).any():
                text += f" The bound on {listing(frame.columns[unmet])} is not met."
            warn(text)
    if (halted := status.offered & status.halted).any():
        warn(
            f"{listing(frame.columns[halted])} has no new price on the last row. These weights "
            "take it that you can trade it; a backtest would leave such a holding as it is."
        )
    return day


def forecast(strategy: Strategy, fitted: Any) -> Model:
    """What the optimiser is given. It does not depend on the holdings."""
    ahead = getattr(fitted, "forecast", None)
    model = fitted if ahead is None else ahead(max(round(strategy.periods), 1))
    require_model(model)
    return model if strategy.cash is None else model.with_cash(strategy.cash)


def calibrated_forecast(strategy: Strategy, fitted: Any, day: Day) -> Model:
    """The forecast, widened for the portfolio that a first purchase would choose under it."""
    model = forecast(strategy, fitted)
    if not _widens(strategy) or not isinstance(fitted, FilteredLaplace):
        return model
    unheld = replace(day, holdings=pd.Series(0.0, model.assets))
    with collected_warnings():  # The final choice gives them.
        first, problem, objective = _solve(strategy, model, unheld)
    periods = max(round(strategy.periods), 1)
    risks = {limit.risk for limit in strategy.constraints if isinstance(limit, RiskLimit)}
    factor = max(holding_factor(first, day.past, risk, periods) for risk in risks)
    factor *= optimism_of(first, problem, objective, strategy.ridge)[0]
    return stretched(model, max(factor, 1))


def choose(strategy: Strategy, model: Model, day: Day, *, alone: bool) -> Portfolio:
    """`alone` is outside a backtest, where no record shows how far the risk is understated."""
    try:
        best, problem, objective = _solve(strategy, model, day)
    except InfeasibleError:
        if not day.frozen and not day.halted:
            raise
        best, problem, objective = _solve(strategy, model, day.ignoring_frozen())
        warn(
            f"The mandate cannot be met while {listing([*day.frozen, *day.halted])} is halted. The "
            "other weights were scaled to the rest of the wealth, and may break their limits."
        )
    if alone:
        warn_of_optimism(best, problem, objective, strategy.ridge)
    return best


def _widens(strategy: Strategy) -> bool:
    return strategy.calibrate and any(isinstance(c, RiskLimit) for c in strategy.constraints)


def _solve(strategy: Strategy, model: Model, day: Day) -> tuple[Portfolio, Problem, Objective]:
    given = list(strategy.constraints)
    # A frozen short leaves more than the whole wealth to invest.
    if sum(day.frozen.values()) < 0 and not any(isinstance(c, Budget) for c in given):
        given.append(Budget())
    mandate = [part for c in given if (part := restated(c, day)) is not None]
    if day.holdings is not None and day.halted:
        mandate.append(Untradable(day.holdings[list(day.halted)]))
    costs = None
    inertia = None
    if day.holdings is not None and day.invested:
        require_fractions(day.holdings.to_numpy(), "holdings")
        inertia = Inertia(day.holdings, inertia_rate(strategy))
        if strategy.max_turnover is not None:
            mandate.append(Turnover(day.holdings, strategy.max_turnover))
        if strategy.cost is not None:
            costs = TradingCosts(
                day.holdings, day.on_offer(strategy.cost), periods=strategy.periods
            )
    objective = restated(strategy.objective, day)
    return *solved(model, objective, mandate, costs, inertia, strategy.ridge), objective
