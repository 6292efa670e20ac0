"""The objectives that compute their weights, without a search."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.labels import align
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.mandate.objectives import Objective
from alportfolio.allocation.mandate.risks import ES, RiskMeasure, Volatility, require_risk
from alportfolio.errors import DataError, SolverError
from alportfolio.panel.time.dated import by_date
from alportfolio.solver.constraints import is_budget
from alportfolio.solver.markets.moments import MomentMarket, require_moments
from alportfolio.solver.markets.scenarios import ScenarioMarket
from alportfolio.solver.parity import budget_weights
from alportfolio.solver.problem import Problem
from alportfolio.solver.solution import Solution


@dataclass(frozen=True)
class Rule(Objective):
    """An objective that computes its weights, without a search.

    They are scaled to the budget, and checked against the other constraints, not traded against
    them. Cash and assets whose prices have ended get no weight.
    """

    _takes_inertia = False
    # What `solution.solver` says.
    _method: ClassVar[str] = "rule"

    @abstractmethod
    def _proportions(self, market: MomentMarket) -> PerAsset:
        """By label, or in the order of the market's assets. Their sum must be positive."""

    def _solve(self, problem: Problem) -> Solution:
        name = type(self).__name__
        market = require_moments(problem.ridged, name)
        if market.has_costs:
            raise DataError(f"{name} fixes the weights, so it cannot weigh trading costs.")
        budget = next(limit.limits[0] for limit in problem.constraints if is_budget(limit))
        total = arguments.positive(f"{name}'s Budget", budget)
        with np.errstate(divide="ignore"):  # Cash has no variance to divide by.
            given = self._proportions(market)
        shares = align(given, market.assets, f"{name}'s weights", default=0.0, infinite=True)
        shares[~(market.risky & market.trading)] = 0
        weights = total * shares / arguments.positive(f"The sum of {name}'s weights", shares.sum())
        slopes = [np.zeros(len(constraint.limits)) for constraint in problem.constraints]
        return Solution.of(weights, problem.constraints, slopes, self._method)


@dataclass(frozen=True)
class RiskParity(Rule):
    """Long weights whose risk contributions are equal, or in proportion to `budgets`.

    There is only one such portfolio, so other constraints are checked, not traded against it.
    A cash asset gets no weight, nor does one whose prices have ended.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, alp.RiskParity(alp.Volatility())).rounded(2).to_dict()
    {'A': 0.63, 'B': 0.37}
    """

    _method = "Newton"
    risk: RiskMeasure = ES()
    budgets: PerAsset | None = None

    def __post_init__(self) -> None:
        require_risk(self.risk)
        vars(self)["budgets"] = by_date(self.budgets, "The table of risk budgets")

    def _proportions(self, market: MomentMarket) -> Array:
        if isinstance(market, ScenarioMarket) and not isinstance(self.risk, Volatility):
            raise SolverError(
                f"The contributions to a history's {self.risk} jump as days enter and leave the "
                "tail, so no weights need make them equal. Use RiskParity(Volatility())."
            )
        budgets = market.risky.astype(float)
        if self.budgets is not None:
            budgets[market.risky] = align(self.budgets, market.assets[market.risky], "budgets")
        budgets[~market.trading] = 0
        if (budgets < 0).any() or not budgets.any():
            raise DataError("budgets must not be negative, and at least one must be positive.")
        return budget_weights(market, self.risk._on(market), budgets)
