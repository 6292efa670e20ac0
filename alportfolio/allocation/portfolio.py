"""Weights under a model, and everything that follows from them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import FrozenInstanceError, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.display import Printable, percent
from alportfolio._base.labels import align_holdings, listing
from alportfolio._base.notices import warn
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Array, Panel, PerAsset, Seed
from alportfolio.allocation.analysis.factor_risk import factor_table
from alportfolio.allocation.analysis.factors import attribute
from alportfolio.allocation.analysis.hedging import hedged_weights
from alportfolio.allocation.analysis.horizon import horizon_parts
from alportfolio.allocation.analysis.regimes import regime_table
from alportfolio.allocation.analysis.replay import Replay, replay_of
from alportfolio.allocation.analysis.risk_change import Snapshot, split_change
from alportfolio.allocation.analysis.stress import stress_table
from alportfolio.allocation.analysis.trades import marginal_risks, weights_after
from alportfolio.allocation.execution.orders import Orders
from alportfolio.allocation.execution.rounding import round_weights
from alportfolio.allocation.execution.trading import orders_for
from alportfolio.allocation.mandate.benchmarks import (
    active_share_of,
    benchmark_in,
    benchmark_weights,
    check_benchmark_units,
    checked_weights,
)
from alportfolio.allocation.mandate.constraints import Constraint, Custom
from alportfolio.allocation.mandate.costs import Cost, TradingCosts
from alportfolio.allocation.mandate.limits import limit_levels
from alportfolio.allocation.mandate.risks import (
    ES,
    Active,
    RiskMeasure,
    VaR,
    Volatility,
    benchmark_mean,
    require_risk,
)
from alportfolio.allocation.markets import market_of
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.models import horizons
from alportfolio.models.base import Model
from alportfolio.models.interface import (
    cash_rate,
    fitted_year,
    is_of_logs,
    skew_follows_mean,
    yardstick,
)
from alportfolio.models.static.historical import Historical
from alportfolio.models.wealth.horizon import check_the_sum, compounded_risk
from alportfolio.models.wealth.projection import USUAL_PATHS, Projection, projected
from alportfolio.models.wealth.simulation import Holding, rows_behind_the_mean
from alportfolio.panel import marks
from alportfolio.panel.history import History
from alportfolio.panel.measures.statistics import history_figures, weighted_history
from alportfolio.panel.time.calendar import warn_unless_like
from alportfolio.solver.markets.base import Market
from alportfolio.solver.solution import Solution, is_local

SKEW_NOTE = (
    "The location is zero, so the model's skewness follows from its mean and is no estimate of the "
    "returns' own. To estimate it, use free_location=True (--free-location)."
)
NOT_PROVEN = (
    "Not proven optimal: this problem is not convex, so the answer is the best of several local "
    "searches, and a better one may exist."
)


class Portfolio(Printable):
    """Weights under a model. Figures are per period, and after `costs` if there are any.

    Assets that labelled weights leave out have weight zero. An entry "cash" earns nothing, unless
    the model has that asset.

    Attributes
    ----------
    solution
        The solver, any retries, the optimality gap and the binding constraints; None unless
        the portfolio came from the optimiser.

    Examples
    --------
    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> round(alp.Portfolio(model, {"A": 0.5, "B": 0.5}).expected_shortfall(0.05), 4)
    0.1913
    """

    model: Model
    solution: Solution | None
    _weights: Array
    _market: Market
    _risk_free: float
    # What the optimiser was held to.
    _mandate: tuple[Constraint, ...] | None = None

    def __init__(
        self, model: Model, weights: PerAsset, *, costs: TradingCosts | None = None
    ) -> None:
        market = market_of(model, costs)
        aligned = align_holdings(weights, model.assets, "weights")
        units.check_weights("the weights", aligned, money=True)
        self._set(model=model, market=market, weights=aligned, solution=None, risk_free=0)

    @classmethod
    def _solved(
        cls,
        model: Model,
        market: Market,
        solution: Solution,
        mandate: Iterable[Constraint],
        risk_free: float,
    ) -> Portfolio:
        portfolio = object.__new__(cls)
        portfolio._set(
            model, market, weights=solution.weights, solution=solution, risk_free=risk_free
        )
        vars(portfolio)["_mandate"] = tuple(mandate)
        return portfolio

    def _set(
        self,
        model: Model,
        market: Market,
        weights: Array,
        solution: Solution | None,
        risk_free: float,
    ) -> None:
        vars(self).update(
            model=model,
            solution=solution,
            _market=market,
            _weights=arguments.frozen(weights),
            _risk_free=risk_free or cash_rate(model) * float(weights.sum()),
        )
        if isinstance(model, Historical) and (stopped := weights * ~market.trading).any():
            warn(
                f"The history counts {listing(model.assets[stopped != 0])} as riskless since its "
                "prices ended, so this portfolio's risk is too low."
            )

    def __getstate__(self) -> dict[str, Any]:
        if self._mandate is None:
            return vars(self)
        # Users' own functions and classes may not pickle.
        ours = (c for c in self._mandate if type(c).__module__.startswith("alportfolio."))
        return vars(self) | {"_mandate": tuple(c for c in ours if not isinstance(c, Custom))}

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to {name!r}: portfolios are immutable")

    @property
    def weights(self) -> pd.Series:
        """Each asset's share of the portfolio's value, as a fraction."""
        return self._by_asset(self._weights, "weight")

    @property
    def law(self) -> Law:
        """The law of the return."""
        return self._market.law(self._risky_weights())

    def mean(self) -> float:
        """The expected return per period, after any trading costs."""
        return self._market.unit * self._market.reward().value(self._weights)

    def std(self) -> float:
        """The volatility: the standard deviation of the return per period."""
        return self.risk(Volatility())

    def skewness(self) -> float:
        """The skewness of the return; negative if large losses outweigh large gains."""
        return self._market.skewness(self._risky_weights())

    def kurtosis(self) -> float:
        """Plain kurtosis: 3 for a Gaussian, 6 to 9 for one Laplace law, and infinite for some t."""
        return self._market.kurtosis(self._risky_weights())

    def value_at_risk(self, alpha: float = 0.05) -> float:
        """The loss per period that is exceeded with probability `alpha`; positive for a loss."""
        return self.risk(VaR(alpha))

    def expected_shortfall(self, alpha: float = 0.05) -> float:
        """The mean loss per period in the worst share `alpha` of outcomes; positive for a loss."""
        return self.risk(ES(alpha))

    def risk(self, risk: RiskMeasure) -> float:
        """The value of a risk measure, such as `Volatility()`, `ES(alpha)` or `Drawdown(alpha)`."""
        require_risk(risk)
        risk._check_units()
        return self._market.unit * risk._on(self._market).value(self._weights)

    def trading_cost(self) -> float:
        """The cost of trading to these weights, divided by the periods it is spread over."""
        return self._market.unit * self._market.costs.value(self._weights)

    def contributions(self, risk: RiskMeasure = ES()) -> pd.Series:
        """Each asset's Euler contribution, with its trading cost. They sum to the risk.

        Those to an `Active` risk are of the active weights. Against an index's returns, one more
        row, `unexplained`, is the part of the index that the assets cannot follow.
        """
        require_risk(risk)
        market = self._market
        weights = self._weights
        function = risk._on(market)
        benchmark = function.benchmark
        positions = weights if benchmark is None else weights - benchmark.weights
        # Costs do not grow in proportion to the positions, so each asset bears its own.
        own_costs = market.costs.by_asset(weights) - positions * market.costs.gradient(weights)
        shares = positions * function.gradient(weights) + function.by_costs(weights) * own_costs
        parts = self._by_asset(market.unit * shares + 0.0, str(risk))
        if benchmark is None or benchmark.is_spanned:
            return parts
        rest = market.unit * (function.value(weights) - shares.sum())
        return pd.concat([parts, pd.Series({"unexplained": rest}, name=parts.name)])

    def factor_contributions(self, risk: RiskMeasure = ES()) -> pd.DataFrame:
        """Under a model of factors: the `exposure` to each factor, and its `contribution`.

        The model comes from `from_factors`, or a fit with a `rank`. Three more rows are for
        the `specific` returns, the `mean` with its skew, and the `costs`, so that the contributions
        sum to the risk. Those to an `Active` risk are of the active weights.

        >>> import alportfolio as alp
        >>> loadings = pd.DataFrame({"market": {"A": 1.5, "B": 0.5}})
        >>> model = alp.Gaussian.from_factors(loadings, [[0.03]], 0.02)
        >>> table = alp.Portfolio(model, [0.5, 0.5]).factor_contributions(alp.Volatility())
        >>> table["contribution"].round(2).to_dict()
        {'market': 0.15, 'specific': 0.05, 'mean': 0.0, 'costs': 0.0}
        """
        return factor_table(self._market, self._weights, risk)

    def active_share(self, benchmark: PerAsset) -> float:
        """Half the summed size of the differences from the `benchmark` weights, cash included.

        It is 0 for the benchmark itself, and 1 for a long portfolio that holds none of it.

        >>> import alportfolio as alp
        >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
        >>> alp.Portfolio(model, {"A": 0.75, "B": 0.25}).active_share({"A": 0.5, "B": 0.5})
        0.25
        """
        given = checked_weights(benchmark, "active_share")
        theirs = benchmark_weights(given, self._market, "active_share")
        check_benchmark_units(theirs)
        risky = self._market.risky
        return float(active_share_of(self._weights[risky], theirs[risky]))

    def marginal_risk(self, risk: RiskMeasure = ES()) -> pd.Series:
        """By asset, held or not: the risk added for each unit of weight that is bought with cash.

        It is a slope, in the units of the risk: at 0.02, one more point of weight adds about
        0.0002. The interest that a cash asset would have earned counts, and its own entry is 0.

        >>> import alportfolio as alp
        >>> model = alp.Gaussian({"A": 0.0, "B": 0.0}, [[0.04, -0.01], [-0.01, 0.01]])
        >>> alp.Portfolio(model, {"A": 1}).marginal_risk(alp.Volatility()).round(2).to_dict()
        {'A': 0.2, 'B': -0.05}
        """
        return self._by_asset(marginal_risks(self._market, self._weights, risk), str(risk))

    @hints_in_errors()
    def traded(self, changes: PerAsset) -> Portfolio:
        """The portfolio after these changes of weight, where 0.02 buys 2% of its value.

        The model's cash asset pays for them. Without one, the weights' sum changes. Any `costs`
        still run from their own current weights, and no mandate is checked.

        >>> import alportfolio as alp
        >>> model = alp.Gaussian({"A": 0.0, "B": 0.0}, [[0.04, -0.01], [-0.01, 0.01]]).with_cash()
        >>> alp.Portfolio(model, {"A": 0.5, "cash": 0.5}).traded({"B": 0.25}).weights.to_dict()
        {'A': 0.5, 'B': 0.25, 'cash': 0.25}
        """
        return self._with_weights(weights_after(self._market, self._weights, changes))

    def hedge(self, assets: Hashable | Iterable[Hashable], risk: RiskMeasure = ES()) -> Portfolio:
        """The portfolio with these assets at the weights, long or short, that give the least risk.

        The other weights are untouched, and cash pays, as in `traded`. No mandate is checked.

        Raises
        ------
        UnboundedError, SolverError
            The risk falls without limit; or it is not convex there, as a history's VaR is not.

        Examples
        --------
        >>> import alportfolio as alp
        >>> model = alp.Gaussian({"A": 0.0, "B": 0.0}, [[0.04, 0.005], [0.005, 0.01]])
        >>> alp.Portfolio(model, {"A": 1}).hedge("B").weights.round(3).to_dict()
        {'A': 1.0, 'B': -0.5}
        """
        return self._with_weights(hedged_weights(self._market, self._weights, assets, risk))

    def risk_change(self, earlier: Portfolio, risk: RiskMeasure = ES()) -> pd.Series:
        """This portfolio's risk less that of an `earlier` one, split by cause, in the risk's units.

        The causes are `positions`, `volatilities`, `correlations` and `means_and_tails`. Each part
        is averaged over every order of the four (a Shapley value), so they sum to the change.
        An asset that only one of the models has keeps its figures, and counts under `positions`.

        >>> import alportfolio as alp
        >>> then = alp.Portfolio(alp.Gaussian({"A": 0.0}, [[0.1**2]]), {"A": 0.5})
        >>> now = alp.Portfolio(alp.Gaussian({"A": 0.0}, [[0.3**2]]), {"A": 1})
        >>> now.risk_change(then, alp.Volatility()).round(2).iloc[:3].to_dict()
        {'positions': 0.1, 'volatilities': 0.15, 'correlations': 0.0}
        """
        arguments.instance("earlier", earlier, Portfolio, "a Portfolio, under its own date's model")
        then, now = (Snapshot(p.model, p._weights, p.risk(risk)) for p in (earlier, self))
        return split_change(then, now, risk)

    def by_regime(self, alpha: float = 0.05) -> pd.DataFrame:
        """Under a `LaplaceMixture`: the figures per period that these weights have in each regime.

        `tail_share` is the chance that a loss beyond the mixture's VaR comes from that regime.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks")).iloc[-2520:]
        >>> book = alp.Portfolio(alp.LaplaceMixture.fit(returns), {"KO": 0.5, "XOM": 0.5})
        >>> book.by_regime()["expected_shortfall"].round(3).to_dict()
        {'calm': 0.022, 'wild': 0.071}
        """
        return regime_table(self.model, self._market, self._risky_weights(), alpha)

    @hints_in_errors()
    def summary(
        self,
        alpha: float = 0.05,
        *,
        periods_per_year: float | None = None,
        risk_free: float | None = None,
    ) -> pd.Series:
        """Figures per period, and annual ones if `periods_per_year` is given.

        The Sharpe ratio is in excess of `risk_free` per period: by default the rate that
        `MaxRatio` was given, or else that of the model's cash asset, or else 0. A riskless
        portfolio has no skewness, kurtosis or Sharpe ratio; they are NaN here.

        With trading costs, `mean` is after them. `mean_before_costs` stands beside it, and
        `cost_periods` is the number of periods over which the costs are spread.
        """
        figures = self._figures(alpha, risk_free)
        if risk_free:
            yardstick(self.model).rate().check("risk_free", risk_free)
        if periods_per_year is not None:
            periods = arguments.positive("periods_per_year", periods_per_year)
            units.check_year(periods_per_year, fitted_year(self.model))
            figures["annual_mean"] = figures["mean"] * periods
            figures["annual_std"] = figures["std"] * math.sqrt(periods)
            figures["annual_sharpe"] = figures["sharpe"] * math.sqrt(periods)
        if self._market.has_costs:
            figures["mean_before_costs"] = figures["mean"] + self.trading_cost()
            figures["cost_periods"] = self._market.costs.periods
        return pd.Series(figures, name=f"per period, {percent(alpha)} tail")

    def check(self, returns: Panel, alpha: float = 0.05) -> pd.DataFrame:
        """The model's figures per period, beside those that these weights had in `returns`.

        The `history` holds the weights constant, over the rows on which every asset held has a
        return, and bears the same trading costs. Where its VaR or ES is the higher, the model
        understates the risk that these weights really ran.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks")).iloc[-1000:]
        >>> best = alp.optimize(alp.AsymmetricLaplace.fit(returns))
        >>> best.check(returns)["expected_shortfall"].round(3).to_dict()
        {'model': 0.021, 'history': 0.025}
        """
        figures = self._figures(alpha)
        past = self._screened(returns)
        warn_unless_like(past.returns.index, fitted_year(self.model))
        own = past_returns(self, past).to_numpy()
        units.check_tail(alpha, len(own))
        history = history_figures(own, alpha)
        units.check_like_model(history["std"], figures["std"])
        rows = [[figures[name] for name in history], list(history.values())]
        return pd.DataFrame(rows, ["model", "history"], list(history))

    @hints_in_errors()
    def horizon_risk(
        self,
        steps: int,
        alpha: float = 0.05,
        *,
        by_asset: bool = False,
        compound: bool = False,
        paths: int = 50_000,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """The exact risk of the summed return over 1 to `steps` periods, at constant weights.

        Periods are independent, except that a `Historical` model takes consecutive rows, and a
        mixture with switching follows its chain. With `by_asset`, the rows are the assets'
        contributions after all the steps. With `compound`, the figures are of the change in
        wealth, on so many `paths` of those that `project` simulates.

        >>> import alportfolio as alp
        >>> book = alp.Portfolio(alp.Gaussian({"A": 0.0}, [[1e-4]]), {"A": 1})
        >>> book.horizon_risk(4, 0.025)["value_at_risk"].round(4).to_dict()
        {1: 0.0196, 2: 0.0277, 3: 0.0339, 4: 0.0392}
        """
        if compound:
            return compounded_risk(
                self._holding(), steps=steps, alpha=alpha, by_asset=by_asset, paths=paths, seed=seed
            )
        steps = horizons.checked_steps(steps)
        alpha = arguments.tail_probability(alpha)
        parts = partial(horizon_parts, self._market, self._weights, alpha=alpha)
        last = pd.DataFrame(parts(steps) + 0.0, self.model.assets, horizons.COLUMNS)
        check_the_sum(self.model, self._weights, last.sum(), steps)
        if by_asset:
            return last
        return horizons.by_step(
            [*(parts(h).sum(axis=0) for h in range(1, steps)), last.sum()], alpha
        )

    def project(
        self,
        periods: int,
        *,
        rebalance: int | None = 1,
        flows: float | Iterable[float] = 0,
        mean_uncertainty: bool | float = False,
        log: bool | None = None,
        paths: int = USUAL_PATHS,
        seed: Seed = None,
    ) -> Projection:
        """Simulate a wealth of 1 that is invested at these weights for so many `periods`.

        Parameters
        ----------
        rebalance
            The periods between returns to the weights, which cost nothing, or None for never.
        flows
            The payment at the end of each period, as a share of the first wealth: one number, or
            one for each period. It is negative for a payment out.
        mean_uncertainty
            Give each path its own error in the means. True takes its size from the rows that the
            model was fitted on, and a number stands for that many rows.
        log
            Whether the model is of log returns. By default, it is if `to_returns` made them so.

        Examples
        --------
        >>> import alportfolio as alp
        >>> fund = alp.Portfolio(alp.Gaussian({"FUND": 0.005}, [[0.03**2]]), {"FUND": 1})
        >>> round(fund.project(360, flows=-0.05 / 12, seed=0).ruin_probability(), 1)
        0.1
        """
        holding = replace(
            self._holding(log),
            rebalance=rebalance,
            mean_rows=rows_behind_the_mean(self.model, mean_uncertainty),
        )
        return projected(holding, periods, flows, paths, seed)

    def stress(self, shocks: PerAsset) -> pd.DataFrame:
        """By asset, what to expect in one period in which the assets in `shocks` make those moves.

        A shocked asset must be in the model, but need not be held. `expected_return` and `std`
        are each asset's own. `contribution` sums to the portfolio's expected return before costs,
        and `std_contribution` to its standard deviation. The columns that start with `gaussian_`
        are the same for a Gaussian law with the model's mean and covariance.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
        >>> book = alp.Portfolio(alp.AsymmetricLaplace.fit(returns), {"KO": 0.5, "XOM": 0.5})
        >>> print(book.stress({"JPM": -0.1})["contribution"].sum().round(2))
        -0.04
        """
        return stress_table(self.model, self._weights, shocks)

    def replay(self, returns: Panel, *, log: bool | None = None) -> Replay:
        """These weights, held constant through the rows of `returns`, such as a past crisis.

        The result has the path and each holding's part in it, and finds the `worst` stretches.
        `log` says whether they are log returns, as for `walk_forward`.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]]
        >>> book = alp.Portfolio(alp.Gaussian.fit(returns.iloc[-500:]), {"KO": 0.5, "XOM": 0.5})
        >>> print(book.replay(returns.loc["2020-02-20":"2020-03-23"]).summary().round(2).iloc[0])
        -0.42
        """
        past = self._screened(returns)
        risky = self._market.risky
        interest = _cash_rate_on(past, self.model) * self.weights[~risky]
        return replay_of(past, self.weights[risky], interest, log)

    def attribution(self, returns: Panel, factors: Panel, *, alpha: float = 0.05) -> pd.DataFrame:
        """These weights' risk in `returns`, split among the `factors` and a `specific` rest.

        The `exposure` is the slope on each factor, as in `exposures`. The columns `mean`, `std`
        and `expected_shortfall` sum to the history's figures per period on the dates that the
        factors cover, as `check` gives them, and `variance_share` sums to 1.
        """
        past = self._screened(returns)
        own = past_returns(self, past)
        return attribute(own, past.returns, factors, arguments.tail_probability(alpha))

    def binding(self) -> pd.DataFrame:
        """The constraints that bind, and the objective's change per unit rise of each limit.

        That `shadow_price` is NaN for `MaxAssets`, and where a solver that you chose, such as
        SCIP, gave prices that could not be confirmed.
        """
        if self.solution is None:
            raise DataError("These weights did not come from the optimiser, so nothing binds.")
        return self.solution.binding()

    def rounded(self, decimals: int = 4) -> pd.Series:
        """Weights for display or export that keep the budget and the bounds."""
        rounded = round_weights(
            self._weights, arguments.whole("decimals", decimals, 0, 12), self._bounds()
        )
        return self._by_asset(rounded, "weight")

    def orders(
        self,
        prices: PerAsset,
        cash: float,
        *,
        holdings: PerAsset | None = None,
        fee: PerAsset | Cost = 0.0,
        min_trade: float = 0,
        lot: PerAsset = 1,
        sell: bool = True,
    ) -> Orders:
        """Orders in shares that approach the weights, and never spend more than there is.

        The account is `cash` plus the shares in `holdings`, which may be fractional or outside
        the model. `fee` is a share of each trade's value: one number, by asset, or `Costs`. Of a
        table of `prices`, the last row is used.

        A position that is at its target gets no order. With ``sell=False`` nothing is sold, and the
        cash buys what is furthest below its target.

        No order is worth less than `min_trade`. Each is a multiple of `lot`, which is one number
        or one by asset, unless it closes a position. A limit that this breaks gives a warning.

        >>> import alportfolio as alp
        >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
        >>> orders = alp.Portfolio(model, [0.5, 0.5]).orders({"A": 30, "B": 70}, 1000)
        >>> orders.table["order"].to_dict(), orders.cash
        ({'A': 17, 'B': 7}, 0.0)
        """
        return orders_for(
            market=self._market,
            weights=self._weights,
            bounds=self._bounds(),
            mandate=self._mandate,
            prices=prices,
            cash=cash,
            holdings=holdings,
            fee=fee,
            min_trade=min_trade,
            lot=lot,
            sell=sell,
            model=self.model,
        )

    def _with_weights(self, weights: Array) -> Portfolio:
        """Under the same model and costs, but no longer the optimiser's answer."""
        portfolio = object.__new__(type(self))
        portfolio._set(
            self.model, self._market, weights=weights, solution=None, risk_free=self._risk_free
        )
        return portfolio

    def _holding(self, log: bool | None = None) -> Holding:
        entry, running = self._market.costs.once_and_each_period(self._weights)
        return Holding(
            model=self.model,
            weights=self._weights,
            entry_costs=self._market.unit * entry,
            running_costs=self._market.unit * running,
            are_logs=is_of_logs(self.model) if log is None else log,
        )

    def _bounds(self) -> tuple[Array, Array]:
        if self.solution:
            return self.solution.bounds
        return np.where(self._weights < 0, -np.inf, 0), np.full(len(self._weights), np.inf)

    def _screened(self, returns: Panel) -> History:
        """The columns of a plain array get the model's labels."""
        history = History.of(returns)
        assets = self.model.assets[self._market.risky]
        if history.assets.equals(pd.RangeIndex(len(assets))) and assets.inferred_type != "integer":
            history = replace(history, returns=history.returns.set_axis(assets, axis=1))
        return history.screen(held=self.model.assets[self._weights != 0])

    def _by_asset(self, values: Array, name: str) -> pd.Series:
        series = pd.Series(values, self.model.assets, name=name, copy=True)
        if name == "weight" and not self._market.risky.all():
            # So that `walk_forward` knows which of these weights is cash, and what it earns.
            label = str(series.index[~self._market.risky][0])
            return marks.with_cash(series, marks.Cash(label, cash_rate(self.model)))
        return series

    def _risky_weights(self) -> Array:
        if not self.std():
            raise DataError("This portfolio holds no risky asset, so its return is a constant.")
        return self._weights

    def _figures(self, alpha: float, risk_free: float | None = None) -> dict[str, float]:
        mean = self.mean()
        std = self.std()
        rate = self._risk_free if risk_free is None else arguments.number("risk_free", risk_free)
        return {
            "mean": mean,
            "std": std,
            "skewness": self._market.skewness(self._weights) if std else math.nan,
            "kurtosis": self._market.kurtosis(self._weights) if std else math.nan,
            "sharpe": (mean - rate) / std if std else math.nan,
            "value_at_risk": self.value_at_risk(alpha),
            "expected_shortfall": self.expected_shortfall(alpha),
        }

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        held = self.weights[self._weights != 0].sort_values(ascending=False)
        title = f"{self.model.name} portfolio holding {len(held)} of {len(self._weights)} assets"
        notes = [(SKEW_NOTE, None)] if skew_follows_mean(self.model) else []
        notes += [(NOT_PROVEN, None)] if is_local(self.solution) else []
        return [(title, held.to_frame()), ("Return and risk", self.summary().to_frame()), *notes]


def risks_alone(model: Model, risk: RiskMeasure) -> pd.Series:
    """The risk of holding each asset by itself."""
    market = market_of(model)
    n = len(model.assets)
    function = risk._on(market)
    return market.unit * pd.Series(
        [function.value(np.eye(1, n, i)[0]) for i in range(n)], model.assets
    )


def active_mean(portfolio: Portfolio, risk: Active) -> float:
    """The expected return per period, less the benchmark's."""
    market = portfolio._market
    return portfolio.mean() - market.unit * benchmark_mean(risk, market)


def active_weights(portfolio: Portfolio, risk: Active) -> pd.Series:
    """Its weights less the benchmark's, or less those that follow an index best."""
    return portfolio.weights - benchmark_in(portfolio._market, risk.benchmark).weights


def past_returns(portfolio: Portfolio, history: History) -> pd.Series:
    """What its weights returned in the history, with interest on cash and after costs."""
    weights = portfolio.weights
    risky = portfolio._market.risky
    interest = _cash_rate_on(history, portfolio.model) * weights[~risky].sum()
    return weighted_history(history, weights[risky]) + interest - portfolio.trading_cost()


def _cash_rate_on(rows: History, model: Model) -> float:
    """The model's rate, restated if these rows have another frequency than those it was fit on."""
    rate = cash_rate(model)
    fitted = fitted_year(model)
    year = rows.periods_per_year if rate and len(rows) > 3 else None
    return rate * fitted / year if fitted and year and not 0.6 < fitted / year < 1 / 0.6 else rate


def limits_reached(portfolio: Portfolio) -> pd.DataFrame:
    """The level of each of the mandate's limits, other than bounds and the budget."""
    table = limit_levels(portfolio._mandate or (), portfolio._market, portfolio._weights)
    return table.drop(columns="broken")
