"""Weights under a model, and everything that follows from them."""

import math
from dataclasses import FrozenInstanceError, replace
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import Printable, percent
from alportfolio._base.labels import align, is_labelled, listing
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.costs import TradingCosts
from alportfolio.allocation.markets import market_of
from alportfolio.allocation.risks import ES, RiskMeasure, VaR, Volatility, require_risk
from alportfolio.allocation.rounding import Orders, round_weights, whole_shares
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.models.base import Model
from alportfolio.panel.checks import require_time_order
from alportfolio.solver.market import Market
from alportfolio.solver.solution import Solution


class Portfolio(Printable):
    """Weights under a model. Figures are per period, and after `costs` if there are any.

    Assets that labelled weights leave out have weight zero.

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

    def __init__(
        self, model: Model, weights: PerAsset, *, costs: TradingCosts | None = None
    ) -> None:
        market = market_of(model, costs)
        self._set(model, market, align(weights, model.assets, "weights", default=0.0), None)

    @classmethod
    def _solved(cls, model: Model, market: Market, solution: Solution) -> "Portfolio":
        portfolio = object.__new__(cls)
        # A fresh copy of the market leaves the solver's matrices behind.
        portfolio._set(model, replace(market), solution.weights, solution)
        return portfolio

    def _set(self, model: Model, market: Market, weights: Array, solution: Solution | None) -> None:
        vars(self).update(
            model=model, solution=solution, _market=market, _weights=arguments.frozen(weights)
        )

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
        """Plain kurtosis: 3 under a Gaussian model, and from 6 to 9 under a Laplace one."""
        return self._market.kurtosis(self._risky_weights())

    def value_at_risk(self, alpha: float = 0.05) -> float:
        """The loss per period that is exceeded with probability `alpha`; positive for a loss."""
        return self.risk(VaR(alpha))

    def expected_shortfall(self, alpha: float = 0.05) -> float:
        """The mean loss per period in the worst share `alpha` of outcomes; positive for a loss."""
        return self.risk(ES(alpha))

    def risk(self, risk: RiskMeasure) -> float:
        """The value per period of `Volatility()`, `VaR(alpha)` or `ES(alpha)`."""
        require_risk(risk)
        return self._market.unit * risk._on(self._market).value(self._weights)

    def trading_cost(self) -> float:
        """The cost of trading to these weights, divided by the periods it is spread over."""
        return self._market.unit * self._market.costs.value(self._weights)

    def contributions(self, risk: RiskMeasure = ES()) -> pd.Series:
        """Each asset's Euler contribution, with its trading cost. They sum to the risk."""
        require_risk(risk)
        market, weights = self._market, self._weights
        gross = replace(market, costs=replace(market.costs, rates=0 * weights))
        shares = weights * risk._on(gross).gradient(weights)
        if not isinstance(risk, Volatility):
            shares += market.costs.by_asset(weights)
        return self._by_asset(market.unit * shares + 0.0, str(risk))

    def summary(self, alpha: float = 0.05, *, periods_per_year: float | None = None) -> pd.Series:
        """Figures per period, and annual ones if `periods_per_year` is given.

        A riskless portfolio has no skewness, kurtosis or Sharpe ratio; they are NaN here.
        """
        figures = self._figures(alpha)
        if periods_per_year is not None:
            periods = arguments.positive("periods_per_year", periods_per_year)
            figures["annual_mean"] = figures["mean"] * periods
            figures["annual_std"] = figures["std"] * math.sqrt(periods)
            figures["annual_sharpe"] = figures["sharpe"] * math.sqrt(periods)
        return pd.Series(figures, name=f"per period, {percent(alpha)} tail")

    def binding(self) -> pd.DataFrame:
        """The constraints that bind, and the objective's change per unit rise of each limit."""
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
        self, prices: PerAsset, cash: float, *, holdings: PerAsset | None = None, fee: float = 0.0
    ) -> Orders:
        """Whole-share orders that approach the weights, and never spend more than there is.

        The account is `cash` plus the shares in `holdings`, and `fee` is a share of each trade's
        value. Of a table of `prices`, the last row is used.

        >>> import alportfolio as alp
        >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
        >>> orders = alp.Portfolio(model, [0.5, 0.5]).orders({"A": 30, "B": 70}, 1000)
        >>> orders.table["order"].to_dict(), orders.cash
        ({'A': 17, 'B': 7}, 0.0)
        """
        risky, assets = self._market.risky, self.model.assets
        cash, fee = arguments.number("cash", cash), arguments.number("fee", fee, 0, 0.5)
        if self._weights[risky].sum() > 1 + 1e-7:
            raise DataError("These weights need borrowed money, and orders never overspend.")
        held = align({} if holdings is None else holdings, assets, "holdings", default=0.0)
        if (held % 1).any():
            raise DataError(f"holdings must be whole shares; see {listing(assets[held % 1 != 0])}.")
        used = risky & ((self._weights != 0) | (held != 0))
        quotes = _quotes(prices, assets, used)
        low, high = self._bounds()
        weights = self._weights[used]
        shares, left, wealth = whole_shares(
            weights, quotes, held[used], cash, fee, (low[used], high[used])
        )
        columns = {"price": quotes, "shares": shares, "order": shares - held[used].astype(np.int64)}
        columns |= {"value": shares * quotes, "weight": shares * quotes / wealth, "target": weights}
        return Orders(pd.DataFrame(columns, assets[used]), left)

    def _bounds(self) -> tuple[Array, Array]:
        if self.solution:
            return self.solution.bounds
        return np.where(self._weights < 0, -np.inf, 0), np.full(len(self._weights), np.inf)

    def _by_asset(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.model.assets, name=name, copy=True)

    def _risky_weights(self) -> Array:
        if not self.std():
            raise DataError("This portfolio holds no risky asset, so its return is a constant.")
        return self._weights

    def _figures(self, alpha: float) -> dict[str, float]:
        mean, std = self.mean(), self.std()
        return {
            "mean": mean,
            "std": std,
            "skewness": self._market.skewness(self._weights) if std else math.nan,
            "kurtosis": self._market.kurtosis(self._weights) if std else math.nan,
            "sharpe": mean / std if std else math.nan,
            "value_at_risk": self.value_at_risk(alpha),
            "expected_shortfall": self.expected_shortfall(alpha),
        }

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        held = self.weights[self._weights != 0].sort_values(ascending=False)
        title = f"{self.model.name} portfolio holding {len(held)} of {len(self._weights)} assets"
        return [(title, held.to_frame()), ("Return and risk", self.summary().to_frame())]


def _quotes(prices: PerAsset, assets: pd.Index, used: Array) -> Array:
    if isinstance(prices, pd.DataFrame):
        require_time_order(prices.index, "prices")
        prices = prices.iloc[-1]
    if is_labelled(prices):
        series = pd.Series(prices)
        quotes = align(series[series.index.isin(assets[used])], assets[used], "prices")
    else:
        quotes = align(prices, assets, "prices")[used]
    if (quotes <= 0).any():
        raise DataError(f"The price of {listing(assets[used][quotes <= 0])} must be positive.")
    return quotes


def risks_alone(model: Model, risk: RiskMeasure) -> pd.Series:
    """The risk of holding each asset by itself."""
    market, n = market_of(model), len(model.assets)
    function = risk._on(market)
    return market.unit * pd.Series(
        [function.value(np.eye(1, n, i)[0]) for i in range(n)], model.assets
    )
