"""What to fit and optimise, once or in every window of a backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import pandas as pd

from alportfolio._base.labels import CASH
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.slips import Checked
from alportfolio.allocation.analysis.comparison import Comparison, compared
from alportfolio.allocation.frontier import Frontier, efficient_frontier
from alportfolio.allocation.mandate.constraints import Constraint, MinPosition, Turnover
from alportfolio.allocation.mandate.costs import TradingCosts
from alportfolio.allocation.mandate.objectives import Objective
from alportfolio.allocation.mandate.parts import dated_inputs
from alportfolio.allocation.mandate.risk_limits import (
    MinReturn,
    RiskLimit,
    active_limit,
)
from alportfolio.allocation.mandate.risks import Active, RiskMeasure, is_per_period
from alportfolio.allocation.mandate.rules import Rule
from alportfolio.allocation.mandate.shape_objectives import ShapeObjective
from alportfolio.allocation.mandate.trading.real_costs import Costs
from alportfolio.allocation.mandate.trading.trade_limits import NoSales, VolumeLimit
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.allocation.shape_frontier import shape_frontier
from alportfolio.decision.context import Context
from alportfolio.decision.costing import restated_costs
from alportfolio.decision.restatement import insisted_on, restated, restated_mandate
from alportfolio.decision.status import Status
from alportfolio.decision.strategy import Forecast, Strategy, StrategyPolicy, eligibility_of
from alportfolio.decision.today import context_today
from alportfolio.decision.universe import within_universe
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.panel.history import History
from alportfolio.workflow.outlook import Outlook
from alportfolio.workflow.sources import GaussianSource, ModelSource

USUAL_COST = 0.001
_MAY_CHANGE = ("objective", "constraints", "cash", "cost", "fee", "universe")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Means, rates and risks are per period. Every portfolio comes from its `strategy`."""

    source: ModelSource
    outlook: Outlook = field(default_factory=Outlook)
    objective: Objective
    # The measure and the tail probability that the results are shown in.
    risk: RiskMeasure
    alpha: float
    constraints: Sequence[Constraint] = ()
    cash: Any = None
    # Flags by asset, of the assets that may be held.
    universe: Any = None
    # What the optimiser weighs, and what the account pays: a rate, or `Costs`.
    cost: Any = None
    fee: Any = USUAL_COST
    # Whether the orders may sell.
    sells: bool = True
    ridge: float = 0.0
    # The weights now, and what selling the holdings that have no returns in the data gives.
    current: pd.Series | None = None
    proceeds: float = 0.0
    # None leaves it to the model: only the filtered one has inertia by default.
    inertia: float | None = None
    # The rows for which weights are held.
    periods: float = 21
    # Weights, which may be by date, or an index's returns.
    benchmark: Any = None
    # Whether the objective's and the frontier's `risk` is of the return less the benchmark's.
    is_active: bool = False
    # Each asset's sector, for splitting the active return.
    sectors: pd.Series | None = None
    # The rate that a backtest's ratios are in excess of, which may be by date.
    riskless: Any = None
    # The fields that change by date, as a backtest needs them. Those above have today's values.
    by_date: Mapping[str, Any] = field(default_factory=dict)

    def today(self, history: History) -> Self:
        """With the last known value of each input by date. `over_time` undoes this."""
        dated = {name: getattr(self, name) for name in _MAY_CHANGE}
        dated = {name: value for name, value in dated.items() if dated_inputs(value)}
        members = known_today(self.universe, history)
        values = {name: known_today(value, history, members) for name, value in dated.items()}
        return replace(self, **values, by_date=dated)

    def over_time(self) -> Self:
        return replace(self, **self.by_date)

    def without_sales(self) -> Self:
        """Today. A backtest of that would never trade again."""
        return replace(
            self,
            constraints=[*self.constraints, NoSales()],
            sells=False,
            by_date={"constraints": self.constraints, **self.by_date},
        )

    def untraded(self, *others: type) -> Self:
        """For a frontier: without holdings or costs, and without the limits of these kinds too."""
        dropped = (Turnover, VolumeLimit, NoSales, MinPosition, *others)
        limits = [limit for limit in self.constraints if not isinstance(limit, dropped)]
        return replace(self, constraints=limits, current=None, cost=None)

    @property
    def sought_risk(self) -> RiskMeasure:
        return Active(self.benchmark, self.risk) if self.is_active else self.risk

    def for_model(self, part: Any, model: Model, history: History) -> Any:
        """A part of the mandate, such as an active risk, for today and for this model's assets."""
        return restated(known_today(part, history), self._context(history, model.assets))

    def under(self, kind: type[ModelSource]) -> Self:
        """With another model, fitted with the same options."""
        return replace(self, source=kind(self.source.options))

    def under_gaussian(self) -> Self:
        """Its rival. With a table of assumptions, that has the same figures."""
        given = self.source.given
        if self.outlook.assumptions is not None and isinstance(given, Model):
            return replace(self, source=GaussianSource(given=given.gaussian()))
        return self.under(GaussianSource)

    def suits_any_model(self) -> bool:
        limited = [c.risk for c in self.constraints if isinstance(c, RiskLimit)]
        return all(map(is_per_period, [self.risk, *limited]))

    def is_widened(self) -> bool:
        """Whether today's portfolio has its model calibrated, so that a risk limit holds."""
        return self.source.is_filtered and any(
            isinstance(c, RiskLimit) and not isinstance(c.risk, Active) for c in self.constraints
        )

    def tightens_active_limits(self) -> bool:
        return self.source.is_filtered and any(map(active_limit, self.constraints))

    def strategy(self, *, in_backtest: bool = False) -> Strategy:
        usual = "auto" if self.source.is_filtered else None
        forecasts: Any = self.outlook.by_date if in_backtest else None
        outlook = self.outlook if forecasts is None else Outlook()
        # A backtest reuses its fits for the risk forecasts, if both have the same function.
        has_means = not outlook.returns.empty
        return Strategy(
            self.objective,
            self.constraints,
            fit=partial(_fit_with, self.source, outlook) if has_means else self.source.fit,
            expected_returns=forecasts,
            views=self.outlook.views,
            universe=self.universe,
            periods=self.periods,
            inertia=usual if self.inertia is None else self.inertia,
            cash=self.cash,
            cost=self.cost,
            ridge=self.ridge,
        )

    def optimize(self, history: History) -> tuple[Model | FilteredLaplace, Portfolio]:
        """The fit, and today's portfolio."""
        forecast, best = self.decided(history)
        return forecast.fitted, best

    def decided(self, history: History) -> tuple[Forecast, Portfolio]:
        strategy = self.strategy()
        if self.source.is_filtered and len(history):
            eligibility = eligibility_of(strategy, history)
            insisted = insisted_on(self.constraints)
            context = context_today(
                history=history,
                holdings=self.current,
                eligibility=eligibility,
                insisted=insisted,
                proceeds=self.proceeds,
            )
        else:
            context = self._context(history, history.assets)
        return StrategyPolicy(strategy).portfolio_now(context)

    def forecast(self, history: History) -> Model:
        """Of every asset, for the holding time, with any cash."""
        return self.forecast_of(self.outlook.applied(self.source.fit(history.table())), history)

    def forecast_of(self, fitted: Model | FilteredLaplace, history: History) -> Model:
        """Of a fit that has the expected returns already: with the views and any cash too."""
        return StrategyPolicy(self.strategy()).forecast(fitted, history.assets)

    def earning_as_much_as(self, weights: pd.Series, history: History) -> Self:
        """With a floor on the mean, at that of these weights."""
        with collected_warnings():  # The plan's own fit gives them.
            mean = invested(self.forecast(history), weights).mean()
        floor = MinReturn(Checked(mean))
        dated = dict(self.by_date)
        if "constraints" in dated:
            dated["constraints"] = [*dated["constraints"], floor]
        return replace(self, constraints=[*self.constraints, floor], by_date=dated)

    def choose(self, model: Model, history: History, margins: tuple[float, ...] = ()) -> Portfolio:
        """Today's portfolio under a model that is ready for the optimiser."""
        policy = StrategyPolicy(replace(self.strategy(), universe=None))
        return policy.choose(model, self._of_model(history, model.assets), margins)

    def frontier(self, model: Model, history: History, points: int = 50) -> Frontier:
        """The model may leave out some of the assets that the mandate names."""
        context = self._of_model(history, model.assets)
        return efficient_frontier(
            model,
            self.for_model(self.sought_risk, model, history),
            restated_mandate(self.constraints, context),
            points=points,
            costs=restated_costs(self.cost, self.periods, context),
            ridge=self.ridge,
            progress=True,
        )

    def shape_frontier(self, model: Model, history: History, points: int) -> Frontier:
        assert isinstance(self.objective, ShapeObjective)
        if self.cost or self.ridge:
            raise DataError("A frontier of skewness or kurtosis takes neither --cost nor --ridge.")
        mandate = restated_mandate(self.constraints, self._of_model(history, model.assets))
        return shape_frontier(model, self.objective, mandate, points=points, progress=True)

    def compare(
        self, history: History, risk_free: float, *, historical: bool = False, mixture: bool = False
    ) -> Comparison:
        """Without inertia, which would only hide how the models differ."""
        if self.by_date or self.outlook.by_date:
            warn(
                "The comparison uses today's row of each input by date, in its test on the past "
                "too. Only a backtest follows the dates."
            )
        policy = StrategyPolicy(replace(self.strategy(), inertia=None, universe=None))
        context = self._of_model(history, history.assets)
        options = self.source.options
        return compared(
            history,
            choose=partial(policy.choose, context=context),
            alpha=self.alpha,
            adjusted=lambda model: policy.adjusted(self.outlook.applied(model), history.assets),
            risk_free=risk_free,
            costs=restated_costs(self.cost, self.periods, context),
            historical=historical,
            mixture_options=options.mixture if mixture else None,
            laplace_options={"free_location": options.free_location, "method": options.method},
            fit_options=options.shared,
        )

    def costs_on(self, model: Model, history: History) -> TradingCosts | None:
        """Those of holding and, if there are current weights, of trading from them."""
        cost = self.cost
        if self.current is None and isinstance(cost, Costs):
            cost = replace(cost, impact=0, volumes=None)
        return restated_costs(cost, self.periods, self._context(history, model.assets))

    def after_costs(self, best: Portfolio, history: History) -> Portfolio:
        """A rule weighs no costs, but it bears them."""
        if not isinstance(self.objective, Rule) or self.cost is None:
            return best
        return invested(best.model, best.weights, self.costs_on(best.model, history))

    def _of_model(self, history: History, assets: pd.Index) -> Context:
        """For a model that was fitted already, whose assets outside the universe get no weight."""
        context = self._context(history, assets)
        if self.universe is None:
            return context
        return within_universe(context, self.universe, (), keeps_all=True)

    def _context(self, history: History, offered: pd.Index) -> Context:
        context = Context.of(history, Status.offering(history.assets.isin(offered)))
        if self.current is None:
            return context
        return context.holding(self.current, "--current", self.proceeds)


def known_today(value: Any, history: History, members: pd.Series | None = None) -> Any:
    """With each input by date as it is after the last row. Only `members` need to have values."""
    matters = ~history.assets.isin(list(history.listings.ended()))
    return Context(history, history, Status.offering(matters)).at(value, among=members)


def spread_of(fee: Any) -> float:
    """The commands' own is always one number."""
    return float(getattr(fee, "spread", fee))


def invested(model: Model, weights: pd.Series, costs: TradingCosts | None = None) -> Portfolio:
    """What the weights leave of the wealth is in the model's cash, if it has any."""
    held = weights[weights != 0]
    if CASH in model.assets and CASH not in weights.index:
        held = pd.concat([held, pd.Series({CASH: 1 - held.sum()})])
    return Portfolio(model, held, costs=costs)


def _fit_with(
    source: ModelSource, outlook: Outlook, returns: pd.DataFrame
) -> Model | FilteredLaplace:
    return outlook.applied(source.fit(returns))
