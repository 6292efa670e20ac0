"""The objectives that compute their weights, without a search."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.labels import align, is_labelled, listing
from alportfolio._base.types import Array, PerAsset
from alportfolio.allocation.mandate.objectives import Objective
from alportfolio.allocation.mandate.risks import ES, RiskMeasure, Volatility, require_risk
from alportfolio.errors import DataError, InfeasibleError, SolverError
from alportfolio.panel.time.dated import by_date
from alportfolio.solver import hierarchy
from alportfolio.solver.checks.answer import require_within_limits
from alportfolio.solver.constraints import TOLERANCE, broken
from alportfolio.solver.markets.moments import MomentMarket, require_moments
from alportfolio.solver.markets.scenarios import ScenarioMarket
from alportfolio.solver.parity import budget_weights
from alportfolio.solver.problem import Problem
from alportfolio.solver.sizing import Allocation, Sizing
from alportfolio.solver.solution import Solution


@dataclass(frozen=True)
class Rule(Objective):
    """An objective that computes its weights, without a search.

    Halted, ended and barred assets stay where they are pinned, and the others are scaled to the
    rest of the budget. Cash gets no weight, unless a `RiskLimit` sets their size. The other
    constraints are checked, not traded against the rule.
    """

    _takes_inertia = False
    # What `solution.solver` says.
    _method: ClassVar[str] = "rule"

    @abstractmethod
    def _proportions(self, market: MomentMarket) -> PerAsset:
        """By label, or in the order of the market's assets. Their sum must be positive.

        Only those of the assets that are `risky` and `trading` count. No pinned asset is trading.
        """

    def _allocation(self, market: MomentMarket, shares: Array, sizing: Sizing) -> Allocation:
        """From `shares` that sum to one. A rule that can follow bounds does so here."""
        return lambda size: size * shares

    def _solve(self, problem: Problem) -> Solution:
        name = type(self).__name__
        market = require_moments(problem.ridged, name)
        if market.has_costs:
            raise DataError(f"{name} fixes the weights, so it cannot weigh trading costs.")
        sizing = Sizing(problem)
        arguments.positive(f"{name}'s Budget", sizing.budget)
        pinned = market.assets[~np.isnan(sizing.pins)]
        if not sizing.free.any() or sizing.full < -TOLERANCE:
            raise InfeasibleError(
                f"{name} has nothing to share out, as the weights of {listing(pinned)} are fixed."
            )
        if len(pinned):
            market = replace(market, ended=dict.fromkeys(pinned, "pinned"))
        with np.errstate(divide="ignore"):  # Cash has no variance to divide by.
            given = self._proportions(market)
        shares = align(given, market.assets, f"{name}'s weights", default=0.0, infinite=True)
        shares[~sizing.free] = 0
        shares /= arguments.positive(f"The sum of {name}'s weights", shares.sum())
        allocation = self._allocation(market, shares, sizing)
        weights = sizing.weights(allocation, sizing.size(allocation))
        if not sizing.cash.any() and broken(sizing.risk_limits, weights):
            _refuse_without_cash(problem, weights, name)
        slopes = [np.zeros(len(constraint.limits)) for constraint in problem.constraints]
        return Solution.of(weights, problem.constraints, slopes, self._method)


def _refuse_without_cash(problem: Problem, weights: Array, name: str) -> None:
    try:
        require_within_limits(problem, weights, name)
    except InfeasibleError as error:
        error.args = (
            f"{error} With cash, the weights are scaled down to a limit on risk: use "
            "model.with_cash(rate), or Strategy(cash=rate) (--cash-rate).",
        )
        raise


@dataclass(frozen=True)
class EqualWeight(Rule):
    """The same weight in every asset but cash. A constraint that this breaks is an error.

    With a cash asset and a `RiskLimit`, the weights are scaled to that limit, as `RiskParity`'s.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.09]])
    >>> alp.optimize(model, alp.EqualWeight()).rounded(2).to_dict()
    {'A': 0.5, 'B': 0.5}
    """

    def _proportions(self, market: MomentMarket) -> Array:
        return np.ones(len(market.assets))


@dataclass(frozen=True)
class InverseVolatility(Rule):
    """Weights in inverse proportion to the model's volatilities, whatever the correlations.

    Constraints and cash are treated as by `RiskParity`.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.09]])
    >>> alp.optimize(model, alp.InverseVolatility()).rounded(2).to_dict()
    {'A': 0.75, 'B': 0.25}
    """

    def _proportions(self, market: MomentMarket) -> Array:
        return np.asarray(1 / np.sqrt(market.variances()))


@dataclass(frozen=True)
class HierarchicalRiskParity(Rule):
    """Long weights that are shared down a tree of the assets' correlations.

    The assets are put in the order of the tree, which `plot.dendrogram` draws, and halved again
    and again. Two halves share their weight in inverse proportion to their squared risks. With
    `Volatility`, this is López de Prado's method.

    Each split moves as little as `Bounds` need. Other constraints and cash are treated as by
    `RiskParity`.

    Parameters
    ----------
    risk
        Any risk measure that the model can give.
    linkage
        How SciPy measures the distance between clusters: "single", "complete", "average",
        "weighted", "centroid", "median" or "ward".

    Examples
    --------
    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.09]])
    >>> alp.optimize(model, alp.HierarchicalRiskParity()).rounded(2).to_dict()
    {'A': 0.9, 'B': 0.1}
    >>> capped = [alp.Bounds(upper=0.8)]
    >>> alp.optimize(model, alp.HierarchicalRiskParity(), capped).rounded(2).to_dict()
    {'A': 0.8, 'B': 0.2}
    """

    risk: RiskMeasure = Volatility()
    _: KW_ONLY
    linkage: str = "single"

    def __post_init__(self) -> None:
        require_risk(self.risk)
        arguments.choice("linkage", self.linkage, hierarchy.LINKAGES)

    def _proportions(self, market: MomentMarket) -> Array:
        order = hierarchy.leaf_order(market, self.linkage)
        return hierarchy.hierarchical_weights(market, self.risk._on(market), order)

    def _allocation(self, market: MomentMarket, shares: Array, sizing: Sizing) -> Allocation:
        order = hierarchy.leaf_order(market, self.linkage)
        return partial(hierarchy.within_bounds, shares, order, *sizing.bounds)


@dataclass(frozen=True)
class RiskParity(Rule):
    """Long weights whose risk contributions are equal, or in proportion to `budgets`.

    There is only one such portfolio, so other constraints are checked, not traded against it.
    An asset whose prices have ended gets no weight.

    A cash asset gets none either, unless there is a `RiskLimit`. The weights are then scaled down
    until every such limit holds. They are scaled up to it only if `Bounds` let cash be negative.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, alp.RiskParity(alp.Volatility())).rounded(2).to_dict()
    {'A': 0.63, 'B': 0.37}
    >>> limit = [alp.RiskLimit(alp.Volatility(), 0.05)]
    >>> alp.optimize(model.with_cash(), alp.RiskParity(alp.Volatility()), limit).rounded(2).tolist()
    [0.35, 0.21, 0.44]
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
            given: Any = self.budgets
            if is_labelled(given) and market.ended:  # A pinned asset needs none.
                given = dict.fromkeys(market.assets[market.risky & ~market.trading], 0) | {**given}
            budgets[market.risky] = align(given, market.assets[market.risky], "budgets")
        budgets[~market.trading] = 0
        if (budgets < 0).any() or not budgets.any():
            raise DataError("budgets must not be negative, and at least one must be positive.")
        return budget_weights(market, self.risk._on(market), budgets)
