"""The recommended strategy: one object for the backtest and for today's weights."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.arguments import altered
from alportfolio._base.labels import align, listing, positions, when
from alportfolio._base.notices import collected_warnings, each_warning_once, warn
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Panel, PerAsset
from alportfolio.allocation.mandate.benchmarks import IndexReturns
from alportfolio.allocation.mandate.constraints import Constraint, MinPosition, Turnover, as_mandate
from alportfolio.allocation.mandate.costs import Cost, Inertia, checked_cost, require_fractions
from alportfolio.allocation.mandate.objectives import MinRisk, Objective, takes_inertia
from alportfolio.allocation.mandate.parts import parts_of
from alportfolio.allocation.mandate.plausibility import check_mandate
from alportfolio.allocation.mandate.risk_limits import RiskLimit, active_limit
from alportfolio.allocation.mandate.risks import RiskMeasure
from alportfolio.allocation.mandate.rules import Rule
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.allocation.solve import (
    optimism_of,
    require_inertia_allowed,
    solved,
    warn_of_optimism,
)
from alportfolio.decision.calibration import holding_factor
from alportfolio.decision.context import Context, Holdings
from alportfolio.decision.costing import restated_costs
from alportfolio.decision.policy import (
    CALL,
    Decision,
    FunctionPolicy,
    Policy,
    decide_now,
    decision_of,
)
from alportfolio.decision.restatement import insisted_on, restated, restated_mandate
from alportfolio.decision.status import Eligibility
from alportfolio.decision.today import context_today, context_within, is_same_decision
from alportfolio.decision.universe import checked_universe, within_universe
from alportfolio.errors import DataError, InfeasibleError
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import (
    fitted_until,
    is_forecast,
    require_model,
    stretched,
    with_rows,
)
from alportfolio.models.static.views import View, assets_of, with_views
from alportfolio.panel.history import History
from alportfolio.panel.time.dated import RowRules, by_date, checked_rate_by_date
from alportfolio.solver.problem import Problem

USUAL_INERTIA = 0.07


@dataclass(frozen=True)
class Strategy:
    """Fit, forecast the holding time, and trade only where that removes enough risk.

    Give it to `walk_forward` to test it, and call it with today's returns and holdings for
    today's `Portfolio`. Both follow the same rules, except that only a test knows which assets
    are halted.

    Values by asset may be a frame by date and asset, and a rate may be a Series by date, here and
    in the mandate. A decision uses the last row that is dated no later than its last return.

    Parameters
    ----------
    objective, constraints
        As for `optimize`. They may name assets that list late or delist. A `Turnover` among them
        is measured from the holdings.
    fit
        From returns to a model, such as ``Gaussian.fit``.
    expected_returns
        Your own means per period, by asset. They replace the fitted ones in every forecast.
    views
        `View`s that are blended with those means, as by `black_litterman`. One that names an
        asset which is not on offer rests until it is.
    universe
        The assets that may be held: a frame of true and false by date, a table of spells with the
        columns ticker, start and end, or a list. One that leaves is sold at the next rebalancing.
    periods
        The rows for which the weights will be held; 21 is a month of days.
    inertia
        The rate of `Inertia`, or None. ``"auto"`` is 0.07 for every objective that takes one.
    max_turnover
        A ceiling on purchases plus sales at each rebalancing but the first.
    cash
        Adds a cash asset that earns this rate per period.
    cost
        A rate of `TradingCosts` for the optimiser to weigh, spread over `periods`, or `Costs`.
        What a backtest pays is the `cost` of `walk_forward`.
    ridge
        As for `optimize`.
    min_history
        The returns that an asset needs to be offered: by default a year's and at least 24, or
        half of the rows if that is less.
    calibrate
        With a `RiskLimit` and the filtered model or its forecast, widen that by as much as such
        forecasts have fallen short over the holding time, so that the limit holds in practice.
        A limit on an active risk is tightened by its own such factor, and the model stays as it is.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-800:]
    >>> strategy = alp.Strategy(constraints=[alp.Bounds(upper=0.6)])
    >>> run = alp.walk_forward(returns, strategy, window=504, expanding=True, rebalance=21)
    >>> strategy(returns, run.last_holdings()).rounded(1).to_dict()
    {'JPM': 0.2, 'KO': 0.6, 'XOM': 0.2}
    """

    _takes_dates: ClassVar[bool] = True

    objective: Objective = MinRisk()
    constraints: Iterable[Constraint] = ()
    _: KW_ONLY
    fit: Callable[[pd.DataFrame], Any] = FilteredLaplace.fit
    expected_returns: PerAsset | None = None
    views: Iterable[View] = ()
    universe: Any = None
    periods: float = 21
    inertia: float | str | None = "auto"
    max_turnover: float | None = None
    cash: Any = None
    cost: PerAsset | Cost | None = None
    ridge: float = 0.0
    min_history: int | None = None
    calibrate: bool = True

    def __post_init__(self) -> None:
        arguments.instance("objective", self.objective, Objective, "one such as MinRisk(ES(0.05))")
        views = (self.views,) if isinstance(self.views, View) else tuple(self.views)
        fitted_mean = RowRules(if_blank="its fitted mean is used")
        vars(self).update(
            constraints=tuple(as_mandate(self.constraints)),
            expected_returns=by_date(self.expected_returns, "expected_returns", fitted_mean),
            views=views,
            universe=checked_universe(self.universe),
            cash=None if self.cash is None else checked_rate_by_date(self.cash, "cash"),
            cost=checked_cost(self.cost),
        )
        for view in views:
            arguments.instance("Each view", view, View, "a View, such as View('AAPL', 0.001)")
        for constraint in self.constraints:
            arguments.instance(
                "Each constraint", constraint, Constraint, "one such as Bounds(upper=0.2)"
            )
        if not callable(self.fit) or isinstance(self.fit, type):
            raise DataError("fit must be a function from returns to a model, such as Gaussian.fit.")
        arguments.positive("periods", self.periods)
        arguments.number("ridge", self.ridge, 0)
        arguments.number("max_turnover", 0 if self.max_turnover is None else self.max_turnover, 0)
        arguments.whole("min_history", 1 if self.min_history is None else self.min_history)
        if inertia_rate(self):
            require_inertia_allowed(self.objective)

    @each_warning_once()
    def __call__(self, returns: Panel, holdings: PerAsset | None = None) -> Portfolio:
        """The portfolio to hold after the last row, given the weights that you hold now.

        An asset that has stopped trading, or has too little history, is left out with a warning.
        """
        history = History.of(returns).screen()
        eligibility = eligibility_of(self, history)
        call = CALL.get()
        if call is None or not is_same_decision(call.context, history):
            context = context_today(history, holdings, eligibility, insisted_on(self.constraints))
            return StrategyPolicy(self).portfolio_now(context)[1]
        # A backtest of a Strategy has already offered only what it would take.
        narrower = None if isinstance(call.function, Strategy) else eligibility
        context = context_within(call.context, history, holdings, narrower)
        call.chosen = StrategyPolicy(self).portfolio_now(context)[1]
        return call.chosen


def inertia_rate(strategy: Strategy) -> float:
    if isinstance(strategy.inertia, str) and strategy.inertia == "auto":
        return USUAL_INERTIA * takes_inertia(strategy.objective)
    rate = 0 if strategy.inertia is None else strategy.inertia
    return arguments.number("inertia, a rate such as 0.1,", rate, 0, 1)


def eligibility_of(strategy: Strategy, history: History) -> Eligibility:
    if strategy.min_history:
        return Eligibility(strategy.min_history, needs_moves=True)
    year = history.periods_per_year
    usual = 252 if year is None or year > 200 else max(round(year), 24)
    return Eligibility(usual, needs_moves=True, at_most_half=True)


def policy_of(strategy: Callable[..., Any]) -> Policy:
    """A subclass's own call is honoured. It decides the same way, but cannot be prepared ahead."""
    if isinstance(strategy, Strategy) and type(strategy).__call__ is Strategy.__call__:
        return StrategyPolicy(strategy)
    return FunctionPolicy(strategy)


class Forecast(NamedTuple):
    """What `fit` gave, and the model for the optimiser that follows from it."""

    fitted: Any
    model: Model
    # For each of the constraints: what calibration divides its limit by. Empty if nothing.
    margins: tuple[float, ...] = ()


class _Answer(NamedTuple):
    portfolio: Portfolio
    problem: Problem
    objective: Objective


@dataclass(frozen=True)
class StrategyPolicy:
    """A `Strategy` as a `Policy`."""

    strategy: Strategy
    # As in a `Forecast`.
    margins: tuple[float, ...] = ()

    def on(self, context: Context) -> tuple["StrategyPolicy", Context]:
        """With the inputs that were known on that date, and only the assets of its universe."""
        strategy = self.strategy
        if strategy.universe is None:
            return StrategyPolicy(context.at(strategy)), context
        members = context.at(strategy.universe)
        # Only members need to have values.
        known = context.at(altered(strategy, universe=None), among=members)
        return StrategyPolicy(known), within_universe(context, members, known)

    def prepare(self, context: Context) -> Forecast:
        policy, context = self.on(context)
        return policy._prepare(context)

    def _prepare(self, context: Context) -> Forecast:
        fitted = self.strategy.fit(context.past.table())
        if context.in_backtest:  # Many fits wait in memory, and each would keep its own table.
            fitted = with_rows(fitted, None)
        model = self.forecast(fitted, context.universe, absent=context.absent)
        if context.in_backtest and context.is_older_than(model):
            raise DataError(
                f"The model was fitted on returns up to {when(fitted_until(model))}, so it has "
                "seen the future of this test. `fit` must use only the rows that it is given."
            )
        return Forecast(fitted, *self._calibrated(model, context))

    def decide(self, prepared: Forecast, context: Context) -> Decision:
        best = self.choose(prepared.model, context, prepared.margins)
        return decision_of(best, context, by_strategy=best)

    def portfolio_now(self, context: Context) -> tuple[Forecast, Portfolio]:
        forecast, decision = decide_now(self, context)
        assert decision.portfolio is not None
        return forecast, decision.portfolio

    def forecast(self, fitted: Any, universe: pd.Index, absent: Iterable[Hashable] = ()) -> Model:
        """The model for the holding time, with your own means and views, and any cash."""
        ahead = getattr(fitted, "forecast", None)
        model = fitted if ahead is None else ahead(self._periods)
        require_model(model)
        # A model that was fitted earlier may have assets that are no longer on offer.
        if (is_absent := model.assets.isin(list(absent))).any():
            model = model.marginal(model.assets[~is_absent])
        return self.adjusted(model, universe)

    def adjusted(self, model: Model, universe: pd.Index) -> Model:
        """The means and views may name any asset of the `universe`."""
        strategy = self.strategy
        universe = universe.union(model.assets, sort=False)
        if strategy.expected_returns is not None:
            means = align(
                strategy.expected_returns,
                universe,
                "expected_returns",
                default=np.inf,
                infinite=True,
            )
            given = pd.Series(means, universe)[model.assets]
            model = model.with_mean(given[given != np.inf])
        views = []
        for view in strategy.views:
            named = universe[positions(dict.fromkeys(assets_of(view)), universe, "View")]
            if len(absent := named.difference(model.assets)):
                warn(f"A view is not used, as {listing(absent)} is not on offer.")
            else:
                views.append(view)
        model = with_views(model, views) if views else model
        return model if strategy.cash is None else model.with_cash(strategy.cash)

    def choose(self, model: Model, context: Context, margins: tuple[float, ...] = ()) -> Portfolio:
        policy, context = self.on(context)
        if not margins:
            return policy._choose(model, context)
        try:
            return replace(policy, margins=margins)._choose(model, context)
        except InfeasibleError:
            best = policy._choose(model, context)
        warn(
            "The mandate leaves no room to tighten the limit on active risk by its usual error, so "
            "the limit is used as given. Expect the tracking error to run over it."
        )
        return best

    def _choose(self, model: Model, context: Context) -> Portfolio:
        holdings = context.holdings
        try:
            answer = self._solve(model, context)
        except InfeasibleError:
            if holdings is None or not (holdings.frozen or holdings.halted):
                raise
            unbound = replace(holdings, frozen={}, halted=())
            answer = self._solve(model, replace(context, holdings=unbound))
            warn(
                f"The mandate cannot be met while {listing([*holdings.frozen, *holdings.halted])} "
                "is halted. The other weights were scaled to the rest of the wealth, and may "
                "break their limits."
            )
        # In a backtest, the record itself shows how far the risk is understated.
        if not context.in_backtest:
            warn_of_optimism(*answer, self.strategy.ridge)
        return answer.portfolio

    @property
    def _periods(self) -> int:
        return max(round(self.strategy.periods), 1)

    def _calibrated(self, model: Model, context: Context) -> tuple[Model, tuple[float, ...]]:
        """For the portfolio that a first purchase would choose: a wider model, and the margins.

        The means stay. An active limit does not widen the model, which would tighten the others.
        """
        strategy = self.strategy
        constraints = list(strategy.constraints)
        actives = [active_limit(constraint) for constraint in constraints]
        totals = {c.risk for c in constraints if isinstance(c, RiskLimit) and not active_limit(c)}
        if not (strategy.calibrate and (totals or any(actives)) and is_forecast(model)):
            return model, ()
        unheld = replace(context, holdings=Holdings(pd.Series(0.0, context.past.assets)))
        # Small positions hardly change the factors, and the search for them is slow.
        smooth = [c for c in constraints if not isinstance(c, MinPosition)]
        with collected_warnings():  # The final choice gives them.
            first = StrategyPolicy(replace(strategy, constraints=smooth))._solve(model, unheld)
            risks = [limit and restated(limit.risk, unheld) for limit in actives]
        optimism = optimism_of(*first, strategy.ridge)[0]

        def factor(risk: RiskMeasure) -> float:
            past = context.past.returns
            return optimism * holding_factor(first.portfolio, past, risk, self._periods)

        stretch = max([1.0, *map(factor, totals)])
        margins = tuple(max(factor(risk) / stretch, 1) if risk else 1.0 for risk in risks)
        wider = stretched(model, stretch) if totals else model
        return wider, margins if max(margins) > 1 else ()

    def _check_units(self, model: Model) -> None:
        """Of the mandate as it was given, since restating it may stretch a limit beyond reason."""
        strategy = self.strategy
        stick = check_mandate(model, strategy.objective, list(strategy.constraints), strategy.ridge)
        units.check_periods("The holding time", strategy.periods, stick.year)
        # These two rest until there are holdings, but a slip is worth knowing of from the start.
        stick.weight(2).check("The limit on turnover", strategy.max_turnover)
        stick.cost().check("cost", strategy.cost)

    @hints_in_errors()
    def _solve(self, model: Model, context: Context) -> _Answer:
        self._check_units(model)
        strategy = self.strategy
        constraints: list[Any] = list(strategy.constraints)
        for place, margin in enumerate(self.margins):
            if margin > 1:
                limit = constraints[place]
                constraints[place] = replace(limit, limit=limit.limit / margin)
        parts = parts_of([strategy.objective, constraints])
        if any(isinstance(part, IndexReturns) for part in parts):
            model = with_rows(model, context.past)
        inertia = None
        if context.holdings is not None and context.invested:
            require_fractions(context.holdings.weights.to_numpy(), "holdings")
            inertia = Inertia(context.holdings.weights, inertia_rate(strategy))
            if strategy.max_turnover is not None:
                constraints.append(Turnover({}, strategy.max_turnover))
        objective = restated(strategy.objective, context)
        cost = None if isinstance(objective, Rule) else strategy.cost  # A rule weighs nothing.
        best, problem = solved(
            model=model,
            objective=objective,
            constraints=restated_mandate(constraints, context),
            costs=restated_costs(cost, strategy.periods, context),
            inertia=inertia,
            ridge=strategy.ridge,
        )
        return _Answer(best, problem, objective)
