"""Efficient frontiers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alportfolio._base import arguments
from alportfolio._base.display import Printable, percent
from alportfolio._base.notices import each_warning_once
from alportfolio._base.parallel import with_progress
from alportfolio._base.slips import hints_in_errors, largest
from alportfolio.allocation.mandate.constraints import Constraint, as_mandate
from alportfolio.allocation.mandate.costs import TradingCosts
from alportfolio.allocation.mandate.objectives import (
    MinRisk,
    aiming_at,
    check_target,
    in_terms_of_risk,
    require_on_target,
    risk_objective,
)
from alportfolio.allocation.mandate.plausibility import check_mandate
from alportfolio.allocation.mandate.risks import (
    ES,
    Active,
    RiskMeasure,
    is_per_period,
    require_risk,
    tail_level,
)
from alportfolio.allocation.mandate.shape_objectives import ShapeObjective
from alportfolio.allocation.portfolio import NOT_PROVEN, Portfolio, active_mean
from alportfolio.allocation.solve import problem_of, to_portfolio
from alportfolio.errors import DataError, InfeasibleError, SolverError, UnboundedError
from alportfolio.models.base import Model
from alportfolio.solver.checks.answer import is_only_optimum
from alportfolio.solver.constraints import mean_constraint
from alportfolio.solver.functions import Negated
from alportfolio.solver.problem import Problem
from alportfolio.solver.search import Search, minimise
from alportfolio.solver.solution import Solution, is_local, repriced

MOST_POINTS = 10_000


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Printable, Sequence[Portfolio]):
    """A sequence of portfolios, each with the least `risk` for its mean.

    On a `shape_frontier`, each is instead the best by the `objective` for its volatility.
    """

    _portfolios: tuple[Portfolio, ...]
    model: Model
    risk: RiskMeasure
    objective: ShapeObjective | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self._portfolios)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._portfolios[index]
        return replace(self, _portfolios=chosen) if isinstance(index, slice) else chosen

    @property
    def weights(self) -> pd.DataFrame:
        """A row per point."""
        rows = np.array([portfolio._weights for portfolio in self._portfolios])
        return pd.DataFrame(rows, columns=self.model.assets).rename_axis("point")

    @property
    def table(self) -> pd.DataFrame:
        """Figures per period. VaR and ES are at the risk measure's alpha, or else at 5%.

        A frontier of a drawdown has that measure too, as `drawdown`. One that is not convex has a
        column `proven`. One of an `Active` risk has that as `active_risk`, and the mean less the
        benchmark's as `active_mean`.
        """
        rows = [portfolio._figures(tail_level(self.risk)) for portfolio in self._portfolios]
        table = pd.DataFrame(rows).rename_axis("point")
        if not is_per_period(self.risk):
            table["drawdown"] = [portfolio.risk(self.risk) for portfolio in self._portfolios]
        if isinstance(self.risk, Active):
            table["active_mean"] = [active_mean(each, self.risk) for each in self._portfolios]
            table["active_risk"] = [portfolio.risk(self.risk) for portfolio in self._portfolios]
        if is_searched(self):
            table["proven"] = [not is_local(portfolio.solution) for portfolio in self._portfolios]
        return table

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        tail = percent(tail_level(self.risk))
        title = f"{self.model.name} frontier of {sought_by(self)}; per period, {tail} tail"
        return [(title, self.table), *[(NOT_PROVEN, None)] * is_searched(self)]


def sought_by(frontier: Frontier) -> str:
    return str(frontier.risk) if frontier.objective is None else type(frontier.objective).__name__


def is_searched(frontier: Frontier) -> bool:
    """Whether some of its points are only the best of several local searches."""
    return any(is_local(portfolio.solution) for portfolio in frontier)


@each_warning_once()
@hints_in_errors()
def efficient_frontier(
    model: Model,
    risk: RiskMeasure = ES(),
    constraints: Iterable[Constraint] = (),
    *,
    points: int = 50,
    targets: ArrayLike | None = None,
    costs: TradingCosts | None = None,
    ridge: float = 0.0,
    solver: str = "auto",
    progress: bool = False,
) -> Frontier:
    """The least risk at evenly spaced means, from the measure's own minimum to the highest mean.

    If short sales leave the mean unlimited, the frontier ends at the best asset's. `targets`
    gives the means exactly instead, on either branch. The other options are `optimize`'s.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.efficient_frontier(model, alp.Volatility(), points=4).weights["B"].round(2).tolist()
    [0.25, 0.5, 0.75, 1.0]
    """
    require_risk(risk)
    mandate = as_mandate(constraints)
    stick = check_mandate(model, MinRisk(risk), mandate, ridge)
    check_target("A target", largest(targets)[1], stick)
    problem = problem_of(model=model, constraints=mandate, costs=costs, ridge=ridge, solver=solver)
    if targets is None:
        solutions = _sweep(
            problem, risk, arguments.whole("points", points, 1, MOST_POINTS), progress
        )
    else:
        solutions = _at_targets(problem, risk, targets, progress)
    portfolios = (
        to_portfolio(model, problem, in_terms_of_risk(problem, risk, solution), mandate)
        for solution in solutions
    )
    return Frontier(tuple(portfolios), model, risk)


def _at_targets(
    problem: Problem, risk: RiskMeasure, targets: ArrayLike, progress: bool
) -> list[Solution]:
    means = arguments.floats("targets", targets).ravel()
    if not 1 <= len(means) <= MOST_POINTS or not np.isfinite(means).all():
        raise DataError(f"targets must be from 1 to {MOST_POINTS:,} finite numbers.")
    search = Search(aiming_at(problem, means[0]), risk_objective(problem, risk), vary=True)
    solutions = []
    for mean in with_progress(means, len(means), "Frontier", progress):
        solutions.append(search.run(mean / problem.market.unit))
        require_on_target(problem, mean, solutions[-1])
    return solutions


def _sweep(problem: Problem, risk: RiskMeasure, points: int, progress: bool) -> list[Solution]:
    market = problem.market
    objective = risk_objective(problem, risk)
    first = minimise(problem, objective)
    if points == 1:
        return [first]
    lowest = market.reward().value(first.weights)
    richest = None
    try:
        richest = minimise(problem, Negated(market.reward()))
        highest = market.reward().value(richest.weights)
    except UnboundedError:
        means = market.mean[market.trading]
        highest = means.max() if means.max() > lowest else lowest + np.ptp(means)
    if highest - lowest < 1e-9:
        return [first] * points
    # Floors, not equalities: the same points where the problem is convex, and always solvable
    # where `MaxAssets` leaves holes among the attainable means.
    floored = replace(problem, explain=False).adding(
        mean_constraint(market, "Frontier mean", ">=", 0)
    )
    search = Search(floored, objective, vary=True)
    solutions = [first]
    for mean in with_progress(
        np.linspace(lowest, highest, points)[1:], points - 1, "Frontier", progress
    ):
        if mean == highest and richest is not None and is_only_optimum(richest, problem):
            # No other weights have this mean, so the least risk has no slope by any limit.
            solutions.append(repriced(richest, np.nan))
            continue
        try:
            solutions.append(search.run(mean))
        except (InfeasibleError, SolverError):
            if mean < highest or richest is None:
                raise
            solutions.append(richest)  # The top is a single point, with no interior to search.
    return solutions
