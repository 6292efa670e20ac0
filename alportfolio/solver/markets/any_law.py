"""The market of a model that gives only its moments and each portfolio's law."""

from dataclasses import dataclass

import numpy as np

from alportfolio._base.display import percent
from alportfolio._base.types import Array
from alportfolio.errors import DataError, SolverError
from alportfolio.laws.base import Law
from alportfolio.models.base import Model
from alportfolio.models.interface import portfolio_law, tail_gradient
from alportfolio.solver.functions import AfterCosts, Function
from alportfolio.solver.markets.moments import MomentMarket


@dataclass(frozen=True, eq=False)
class AnyLawMarket(MomentMarket):
    """ES is convex under any law, so its least value can be found and proven. VaR's cannot."""

    model: Model

    def value_at_risk(self, alpha: float) -> Function:
        self.require_no_ridge()
        return AfterCosts(_RiskOfLaw(self, alpha, shortfall=False), self.costs)

    def expected_shortfall(self, alpha: float) -> Function:
        self.require_no_ridge()
        return AfterCosts(_RiskOfLaw(self, alpha, shortfall=True), self.costs)

    def disutility(self, aversion: float) -> Function:
        raise DataError(f"A {self.model.name} model gives no expected utility.")

    def law(self, weights: Array) -> Law:
        return portfolio_law(self.model, weights)._moved(-self.unit * self.costs.value(weights), 1)


@dataclass(frozen=True)
class _RiskOfLaw(Function):
    """ES or VaR before costs. It has no cvxpy expression."""

    market: AnyLawMarket
    alpha: float
    shortfall: bool

    def __post_init__(self) -> None:
        if len(self.market.assets) != len(self.market.model.assets):
            raise DataError(
                f"A {self.market.model.name} model cannot say what tails an index has beside its "
                "assets. Use Active(index, Volatility()), or give the benchmark's weights."
            )

    def __str__(self) -> str:
        return f"{percent(self.alpha)} {'ES' if self.shortfall else 'VaR'}"

    def value(self, weights: Array) -> float:
        if self._is_riskless(weights):
            return -float(self.market.mean @ weights)
        law = portfolio_law(self.market.model, weights)
        risk = law.expected_shortfall if self.shortfall else law.value_at_risk
        return risk(self.alpha) / self.market.unit

    def gradient(self, weights: Array) -> Array:
        if self._is_riskless(weights):  # No ES is below minus the mean.
            return -self.market.mean
        gradient = tail_gradient(self.market.model, weights, self.alpha, shortfall=self.shortfall)
        return gradient / self.market.unit

    def certify(self, weights: Array, limit: float | None = None) -> None:
        if not self.shortfall:
            raise SolverError(
                f"The VaR of a {self.market.model.name} model is not known to be convex in the "
                "weights, so no optimum can be certified. Use ES, which is never below it."
            )

    def _is_riskless(self, weights: Array) -> bool:
        return bool(np.abs(weights[self.market.risky]).max() < 1e-100)
