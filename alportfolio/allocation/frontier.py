"""Efficient frontiers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alportfolio._base import arguments
from alportfolio._base.display import Printable, percent
from alportfolio._base.parallel import with_progress
from alportfolio.allocation.answer import Answer
from alportfolio.allocation.constraints import Constraint
from alportfolio.allocation.costs import TradingCosts
from alportfolio.allocation.goals import Reward
from alportfolio.allocation.objectives import aiming_at, require_on_target, risk_goal, risk_outcome
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.allocation.risks import ES, RiskMeasure, require_risk, tail_level
from alportfolio.allocation.rules import mean_rule
from alportfolio.allocation.search import Search, Task
from alportfolio.allocation.solve import to_portfolio
from alportfolio.errors import DataError, InfeasibleError, SolverError, UnboundedError
from alportfolio.models.base import Model

MOST_POINTS = 10_000


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Printable, Sequence[Portfolio]):
    """A sequence of portfolios, each with the least `risk` for its mean."""

    _portfolios: tuple[Portfolio, ...]
    model: Model
    risk: RiskMeasure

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
        """Figures per period. VaR and ES are at the risk measure's alpha, or else at 5%."""
        rows = [portfolio._figures(tail_level(self.risk)) for portfolio in self._portfolios]
        return pd.DataFrame(rows).rename_axis("point")

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        tail = percent(tail_level(self.risk))
        return [(f"{self.model.name} frontier of {self.risk}; per period, {tail} tail", self.table)]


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
    """
    require_risk(risk)
    task = Task.of(model, constraints, costs, ridge, solver)
    if targets is None:
        answers = _sweep(task, risk, arguments.whole("points", points, 1, MOST_POINTS), progress)
    else:
        answers = _at_targets(task, risk, targets, progress)
    portfolios = (to_portfolio(task, risk_outcome(task, risk, answer)) for answer in answers)
    return Frontier(tuple(portfolios), model, risk)


def _at_targets(task: Task, risk: RiskMeasure, targets: ArrayLike, progress: bool) -> list[Answer]:
    means = arguments.floats("targets", targets).ravel()
    if not 1 <= len(means) <= MOST_POINTS or not np.isfinite(means).all():
        raise DataError(f"targets must be from 1 to {MOST_POINTS:,} finite numbers.")
    search = Search(aiming_at(task, means[0]), risk_goal(risk), vary=True)
    answers = []
    for mean in with_progress(means, len(means), "Frontier", progress):
        answers.append(search.run(mean / task.market.unit))
        require_on_target(task, mean, answers[-1])
    return answers


def _sweep(task: Task, risk: RiskMeasure, points: int, progress: bool) -> list[Answer]:
    market, goal = task.market, risk_goal(risk)
    first = task.minimise(goal)
    if points == 1:
        return [first]
    lowest, richest = market.net_mean(first.weights), None
    try:
        richest = task.minimise(Reward())
        highest = market.net_mean(richest.weights)
    except UnboundedError:
        highest = market.mean.max() if market.mean.max() > lowest else lowest + np.ptp(market.mean)
    if highest - lowest < 1e-9:
        return [first] * points
    # Floors, not equalities: the same points where the problem is convex, and always solvable
    # where `MaxAssets` leaves holes among the attainable means.
    floored = replace(task, explain=False).adding(mean_rule(market, "Frontier mean", ">=", 0))
    search = Search(floored, goal, vary=True)
    answers = [first]
    for mean in with_progress(
        np.linspace(lowest, highest, points)[1:], points - 1, "Frontier", progress
    ):
        try:
            answers.append(search.run(mean))
        except (InfeasibleError, SolverError):
            if mean < highest or richest is None:
                raise
            answers.append(richest)  # The top is a single point, with no interior to search.
    return answers
