"""What skewness or kurtosis can be had for each amount of volatility."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.notices import each_warning_once
from alportfolio._base.parallel import with_progress
from alportfolio._base.slips import hints_in_errors
from alportfolio.allocation.analysis.shape_check import warn_if_contradicted
from alportfolio.allocation.frontier import MOST_POINTS, Frontier
from alportfolio.allocation.mandate.constraints import Constraint, as_mandate
from alportfolio.allocation.mandate.objectives import MinRisk
from alportfolio.allocation.mandate.plausibility import check_mandate
from alportfolio.allocation.mandate.risks import Volatility
from alportfolio.allocation.mandate.shape_objectives import ShapeObjective
from alportfolio.allocation.solve import problem_of, to_portfolio
from alportfolio.models.base import Model
from alportfolio.solver.constraints import CurvedConstraint, single


@each_warning_once()
@hints_in_errors()
def shape_frontier(
    model: Model,
    objective: ShapeObjective,
    constraints: Iterable[Constraint] = (),
    *,
    points: int = 12,
    progress: bool = False,
) -> Frontier:
    """The best skewness or kurtosis that can be had within each of some volatilities.

    The ceilings are evenly spaced, from the least volatility to that of the `objective`'s own
    optimum. A point stays below its ceiling if more risk buys nothing there. Under a
    `LaplaceMixture` the points are not proven.

    Parameters
    ----------
    objective
        `MaxSkewness`, `MinKurtosis` or `MaxKurtosis`.
    constraints
        As for `optimize`.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks")).iloc[-2520:]
    >>> curve = alp.shape_frontier(alp.LaplaceMixture.fit(returns), alp.MinKurtosis(), points=3)
    >>> curve.table["kurtosis"].round().tolist()
    [17.0, 7.0, 6.0]
    """
    example = "MaxSkewness(), MinKurtosis() or MaxKurtosis()"
    arguments.instance("objective", objective, ShapeObjective, example)
    points = arguments.whole("points", points, 1, MOST_POINTS)
    mandate = as_mandate(constraints)
    check_mandate(model, objective, mandate)
    problem = problem_of(model=model, constraints=mandate, costs=None, ridge=0, solver="auto")
    volatility = problem.market.volatility()
    best = objective._solve(problem)
    solutions = [MinRisk(Volatility(), objective.target_return)._solve(problem)]
    lowest = volatility.value(solutions[0].weights)
    highest = volatility.value(best.weights)
    ceilings = np.linspace(lowest, highest, points)[1:-1]
    for ceiling in with_progress(ceilings, len(ceilings), "Frontier", progress):
        if highest - lowest < 1e-7:
            solutions.append(best)
            continue
        limit = CurvedConstraint(
            "Frontier volatility", "<=", single(ceiling), problem.market.unit, function=volatility
        )
        hints = solutions[-1].weights, best.weights
        solutions.append(objective._solve(replace(problem.adding(limit), hints=hints)))
    if points > 1:
        # A search under a ceiling may have found what the one without any had missed.
        hints = best.weights, solutions[-1].weights
        solutions.append(objective._solve(replace(problem, hints=hints)))
    portfolios = tuple(to_portfolio(model, problem, solution, mandate) for solution in solutions)
    warn_if_contradicted(portfolios[-1], objective, mandate)
    return Frontier(portfolios, model, Volatility(), objective=objective)
