"""The market of a history, where each row is a scenario."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import units
from alportfolio._base.display import percent
from alportfolio._base.types import Array
from alportfolio.errors import DataError, SolverError
from alportfolio.laws.base import Law
from alportfolio.laws.families.empirical import Empirical
from alportfolio.panel.measures.tails import falls, tail_shares
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.functions import Benchmark, Function, Local
from alportfolio.solver.markets.moments import MomentMarket


@dataclass(frozen=True, eq=False)
class ScenarioMarket(MomentMarket):
    """Each row of the history is one scenario."""

    # The rows less their mean, in the caller's units.
    deviations: Array
    probabilities: Array
    row_labels: pd.Index

    def with_unexplained(self, benchmark: Benchmark) -> Self:
        assert benchmark.residuals is not None
        deviations = np.column_stack([self.deviations, self.unit * benchmark.residuals])
        return replace(super().with_unexplained(benchmark), deviations=deviations)

    def outcomes(self, weights: Array) -> Array:
        """The return on each row, before costs."""
        return self.deviations @ weights / self.unit + float(self.mean @ weights)

    def rows(self, chosen: Array | slice = slice(None)) -> Array:
        return self.deviations[chosen] / self.unit + self.mean

    def slope(self, shares: Array) -> Array:
        """The gradient of ``shares @ outcomes``."""
        return shares @ self.deviations / self.unit + shares.sum() * self.mean

    def check_tail(self, alpha: float) -> None:
        units.check_tail(alpha, 1 / (self.probabilities @ self.probabilities))

    def value_at_risk(self, alpha: float) -> Function:
        self.check_tail(alpha)
        return _HistoricalVaR(self, alpha)

    def expected_shortfall(self, alpha: float) -> Function:
        self.check_tail(alpha)
        return _HistoricalES(self, alpha)

    def drawdown(self, alpha: float) -> Function:
        self.check_tail(alpha)
        return _HistoricalDrawdown(self, alpha)

    def disutility(self, aversion: float) -> Function:
        return _HistoricalDisutility(self, aversion)

    def law(self, weights: Array) -> Law:
        outcomes = self.outcomes(weights) - self.costs.value(weights)
        return Empirical.of(self.unit * outcomes, self.probabilities)


@dataclass(frozen=True)
class _OfScenarios(Function):
    market: ScenarioMarket

    def __post_init__(self) -> None:
        self.market.require_no_ridge()

    @abstractmethod
    def _shares(self, outcomes: Array) -> Array:
        """By how much it falls as each row's return rises."""

    @abstractmethod
    def _symbolic(self, x: Expressions) -> Any:
        """Its expression before costs."""

    def _of(self, outcomes: Array) -> float:
        return -float(self._shares(outcomes) @ outcomes)

    @property
    def payments(self) -> float:
        """How many periods' shares of the trading costs it bears."""
        return 1.0

    def value(self, weights: Array) -> float:
        market = self.market
        return self._of(market.outcomes(weights)) + self.payments * market.costs.value(weights)

    def gradient(self, weights: Array) -> Array:
        market = self.market
        shares = self._shares(self.market.outcomes(weights))
        return self.payments * market.costs.gradient(weights) - market.slope(shares)

    def expression(self, x: Expressions) -> Any:
        return self._symbolic(x) + self.payments * self.market.costs.expression(x)

    def by_costs(self, weights: Array) -> float:
        return self.payments


@dataclass(frozen=True)
class _HistoricalVaR(_OfScenarios):
    alpha: float

    def __str__(self) -> str:
        return f"{percent(self.alpha)} VaR"

    def _shares(self, outcomes: Array) -> Array:
        return tail_shares(-outcomes, self.market.probabilities, self.alpha)[0]

    def certify(self, weights: Array, limit: float | None = None) -> None:
        raise self._not_convex()

    def _symbolic(self, x: Expressions) -> Any:
        raise self._not_convex()

    def _not_convex(self) -> SolverError:
        return SolverError(
            "Historical VaR is not convex in the weights, so no optimum can be certified with it "
            "as an objective or a limit. Use ES, which is never below it, or an AsymmetricLaplace "
            "model."
        )


@dataclass(frozen=True)
class TailMean(_OfScenarios):
    """The mean of the worst share `alpha` of the rows' losses; for 0, the worst one.

    The loss at a row is minus the sum of the returns from some earlier row, its start, to it.
    """

    alpha: float

    # Whether a row's start depends on the weights.
    has_peaks = False

    @abstractmethod
    def losses(self, outcomes: Array) -> tuple[Array, Array]:
        """Each row's loss, and its start."""

    @abstractmethod
    def stretches(self, starts: Array, rows: Array) -> Array:
        """The assets' summed returns from each start to its row."""

    @abstractmethod
    def _symbolic_losses(self, x: Expressions) -> Any: ...

    def _shares(self, outcomes: Array) -> Array:
        losses, starts = self.losses(outcomes)
        shares = tail_shares(losses, self.market.probabilities, self.alpha)[1]
        if not self.has_peaks:
            return shares
        return np.cumsum(np.bincount(starts, shares, len(shares) + 1) - np.append(0, shares))[:-1]

    def _symbolic(self, x: Expressions) -> Any:
        losses = self._symbolic_losses(x)
        if not self.alpha:
            return x.cp.max(losses)
        border = x.cp.Variable()
        return border + self.market.probabilities / self.alpha @ x.cp.pos(losses - border)


class _HistoricalES(TailMean):
    def __str__(self) -> str:
        return f"{percent(self.alpha)} ES"

    def losses(self, outcomes: Array) -> tuple[Array, Array]:
        return -outcomes, np.arange(len(outcomes))

    def stretches(self, starts: Array, rows: Array) -> Array:
        return self.market.rows(rows)

    def _symbolic_losses(self, x: Expressions) -> Any:
        return -self.market.rows() @ x.weights


class _HistoricalDrawdown(TailMean):
    has_peaks = True

    def __str__(self) -> str:
        return "drawdown"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.market.costs.tariff.has_holding_costs:
            raise DataError("A drawdown cannot bear the costs of holding, only those of trading.")

    @property
    def payments(self) -> float:
        """The whole cost, once, as if the fall began on the day of the trade."""
        return self.market.costs.periods

    def losses(self, outcomes: Array) -> tuple[Array, Array]:
        return falls(outcomes)

    def stretches(self, starts: Array, rows: Array) -> Array:
        return self._paths[rows + 1] - self._paths[starts]

    @cached_property
    def _paths(self) -> Array:
        return np.pad(self.market.rows().cumsum(axis=0), ((1, 0), (0, 0)))

    def _symbolic_losses(self, x: Expressions) -> Any:
        depths = x.cp.Variable(len(self.market.probabilities) + 1, nonneg=True)
        x.cones.append(depths[1:] >= depths[:-1] - self.market.rows() @ x.weights)
        return depths[1:]


@dataclass(frozen=True)
class _HistoricalDisutility(_OfScenarios):
    aversion: float

    def _exponents(self, outcomes: Array) -> Array:
        return np.log(self.market.probabilities) - self.aversion * outcomes

    def _shares(self, outcomes: Array) -> Array:
        return scipy.special.softmax(self._exponents(outcomes))

    def _of(self, outcomes: Array) -> float:
        return float(scipy.special.logsumexp(self._exponents(outcomes))) / self.aversion

    def local(self, weights: Array) -> Local:
        """Its Hessian is the aversion times a covariance in which the bad rows count for more."""
        market = self.market
        outcomes = market.outcomes(weights)
        smooth = Local(self._of(outcomes), -market.slope(self._shares(outcomes)), self.aversion)
        return smooth.plus(market.costs.local(weights)) if market.has_costs else smooth

    def _symbolic(self, x: Expressions) -> Any:
        if x.tangents:
            raise SolverError("Under a Historical model, MaxUtility cannot be used with MaxAssets.")
        exponents = self._exponents(self.market.rows() @ x.weights)
        return x.cp.log_sum_exp(exponents) / self.aversion
