"""Weights under a model, and everything that follows from them."""

import math
from dataclasses import FrozenInstanceError
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import Printable, percent
from alportfolio._base.labels import align, is_labelled, listing
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.answer import Solution
from alportfolio.allocation.costs import TradingCosts
from alportfolio.allocation.market import Exposure, Market
from alportfolio.allocation.parity import risk_gradient
from alportfolio.allocation.risks import ES, RiskMeasure, VaR, Volatility, require_risk
from alportfolio.allocation.rounding import Orders, round_weights, whole_shares
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.models.base import Model
from alportfolio.panel.checks import require_time_order


class Portfolio(Printable):
    """Weights under a model. Figures are per period, and after `costs` if there are any.

    Assets that labelled weights leave out have weight zero.

    Attributes
    ----------
    solution
        The solver, any retries, the optimality gap and the binding constraints; None unless
        the portfolio came from the optimiser.
    """

    model: Model
    solution: Solution | None
    _weights: Array
    _costs: Array
    _exposure: Exposure

    def __init__(
        self, model: Model, weights: PerAsset, *, costs: TradingCosts | None = None
    ) -> None:
        market = Market.of(model, costs)
        self._set(market, align(weights, model.assets, "weights", default=0.0), None)

    @classmethod
    def _solved(cls, market: Market, weights: Array, solution: Solution) -> "Portfolio":
        portfolio = object.__new__(cls)
        portfolio._set(market, weights, solution)
        return portfolio

    def _set(self, market: Market, weights: Array, solution: Solution | None) -> None:
        vars(self).update(
            model=market.model,
            solution=solution,
            _weights=arguments.frozen(weights),
            _costs=market.unit * market.costs(weights),
            _exposure=Exposure(*(market.unit * part for part in market.exposure(weights))),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to {name!r}: portfolios are immutable")

    @property
    def weights(self) -> pd.Series:
        return self.model._series(self._weights, "weight")

    @property
    def law(self) -> Law:
        """The law of the return."""
        return self.model._shape.law(self._exposure.t, *self._shape_arguments())

    def mean(self) -> float:
        return self._exposure.t + self._exposure.mu

    def std(self) -> float:
        return self.risk(Volatility())

    def skewness(self) -> float:
        return self.model._shape.skewness(*self._shape_arguments())

    def kurtosis(self) -> float:
        return self.model._shape.kurtosis(*self._shape_arguments())

    def value_at_risk(self, alpha: float = 0.05) -> float:
        return self.risk(VaR(alpha))

    def expected_shortfall(self, alpha: float = 0.05) -> float:
        return self.risk(ES(alpha))

    def risk(self, risk: RiskMeasure) -> float:
        require_risk(risk)
        return risk._value(self.model._shape, self._exposure)

    def trading_cost(self) -> float:
        return float(self._costs.sum())

    def contributions(self, risk: RiskMeasure = ES()) -> pd.Series:
        """Each asset's Euler contribution, with its trading cost. They sum to the risk."""
        require_risk(risk)
        market = Market.of(self.model)
        shares = market.unit * self._weights * risk_gradient(market, risk, self._weights)
        shares -= risk._slopes(market.shape, Exposure(0, 0, 1)).t * self._costs
        return self.model._series(shares + 0.0, str(risk))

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
        return self.model._series(rounded, "weight")

    def orders(
        self, prices: PerAsset, cash: float, *, holdings: PerAsset | None = None, fee: float = 0.0
    ) -> Orders:
        """Whole-share orders that approach the weights, and never spend more than there is.

        The account is `cash` plus the shares in `holdings`, and `fee` is a share of each trade's
        value. Of a table of `prices`, the last row is used.
        """
        risky, assets = ~self.model._riskless, self.model.assets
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
            return self.solution._bounds
        return np.where(self._weights < 0, -np.inf, 0), np.full(len(self._weights), np.inf)

    def _shape_arguments(self) -> tuple[float, float]:
        if not self._exposure.sigma:
            raise DataError("This portfolio holds no risky asset, so its return is a constant.")
        return self._exposure.mu, self._exposure.sigma

    def _figures(self, alpha: float) -> dict[str, float]:
        risky = self._exposure.sigma > 0
        return {
            "mean": self.mean(),
            "std": self.std(),
            "skewness": self.skewness() if risky else math.nan,
            "kurtosis": self.kurtosis() if risky else math.nan,
            "sharpe": self.mean() / self.std() if risky else math.nan,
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
