"""A model as the solvers see it, whatever describes it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.models.base import Past
from alportfolio.solver.costs import PeriodCosts
from alportfolio.solver.functions import Benchmark, Function, Reward


@dataclass(frozen=True, eq=False)
class Market(ABC):
    """Returns, risks and costs are in multiples of `unit`, a typical asset's volatility.

    A new kind of model supplies these methods; objectives and constraints ask for nothing else.
    """

    assets: pd.Index
    unit: float
    mean: Array
    risky: Array
    costs: PeriodCosts
    # The assets that can no longer be traded, each with the reason.
    ended: Mapping[Hashable, str] = field(default_factory=dict, kw_only=True)
    # The returns behind the model, and the indices that have been regressed on them so far.
    past: Past = field(default=Past(), kw_only=True)
    replicas: dict[Hashable, Benchmark] = field(default_factory=dict, kw_only=True)

    # Whether its smooth risks all bend about as the covariance does.
    bends_alike: ClassVar[bool] = True

    @property
    def has_costs(self) -> bool:
        return not self.costs.is_zero

    @property
    def trading(self) -> Array:
        return ~self.assets.isin(list(self.ended)) if self.ended else np.ones(len(self.mean), bool)

    def reward(self, hurdle: float = 0) -> Reward:
        """The mean return after costs, less the hurdle."""
        return Reward(self.mean, hurdle, self.costs if self.has_costs else None)

    @abstractmethod
    def with_ridge(self, ridge: float) -> Self:
        """With this much more variance, in the caller's units, on each risky asset."""

    @abstractmethod
    def volatility(self) -> Function: ...

    @abstractmethod
    def variance(self) -> Function:
        """Solvers find the least variance more exactly than the least of its square root."""

    @abstractmethod
    def value_at_risk(self, alpha: float) -> Function: ...

    @abstractmethod
    def expected_shortfall(self, alpha: float) -> Function: ...

    def drawdown(self, alpha: float) -> Function:
        """The mean of the worst share `alpha` of the drawdowns; for 0, the worst one."""
        raise DataError(
            "A drawdown needs a path of returns, and this model describes only one period. Use "
            "Historical.fit(returns) (--model historical), or the portfolio's replay(returns)."
        )

    @abstractmethod
    def tracking_error(self, benchmark: Array) -> Function: ...

    @abstractmethod
    def disutility(self, aversion: float) -> Function:
        """Minus the certainty equivalent under exponential utility."""

    @abstractmethod
    def skewness(self, weights: Array) -> float: ...

    @abstractmethod
    def kurtosis(self, weights: Array) -> float: ...

    @abstractmethod
    def law(self, weights: Array) -> Law:
        """The law of the return, in the caller's units."""
