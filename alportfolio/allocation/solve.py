"""One optimal portfolio."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.findings import UnderstatedRisk
from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Array
from alportfolio.allocation.analysis.shape_check import warn_if_contradicted
from alportfolio.allocation.mandate.canonical import canonical_constraints
from alportfolio.allocation.mandate.constraints import Constraint, as_mandate
from alportfolio.allocation.mandate.costs import Inertia, TradingCosts
from alportfolio.allocation.mandate.objectives import MinRisk, Objective, takes_inertia
from alportfolio.allocation.mandate.plausibility import check_mandate
from alportfolio.allocation.mandate.risk_limits import RiskLimit, active_limit
from alportfolio.allocation.mandate.risks import Active
from alportfolio.allocation.mandate.rules import RiskParity, Rule
from alportfolio.allocation.markets import market_of
from alportfolio.allocation.portfolio import NOT_PROVEN, Portfolio
from alportfolio.errors import ConvergenceWarning, DataError
from alportfolio.models.base import Model
from alportfolio.models.interface import evidence, has_fitted_factors
from alportfolio.solver.checks.answer import require_within_limits
from alportfolio.solver.constraints import SizeConstraint, box
from alportfolio.solver.markets.base import Market
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.backends import ladder
from alportfolio.solver.solution import Solution, is_local, timed_out

_NOTABLE_OPTIMISM = 1.15
_NOTABLE_SHORTS = 0.2
_NOTABLE_GAP = 1e-3


@hints_in_errors()
def optimize(
    model: Model,
    objective: Objective = MinRisk(),
    constraints: Iterable[Constraint] = (),
    *,
    costs: TradingCosts | None = None,
    inertia: Inertia | None = None,
    ridge: float = 0.0,
    solver: str = "auto",
) -> Portfolio:
    """The best portfolio: long-only and fully invested unless `constraints` say otherwise.

    Parameters
    ----------
    model
        Such as an `AsymmetricLaplace` or `LaplaceMixture`, or a `FilteredLaplace`'s `forecast()`.
    objective
        Such as `MinRisk`, `MaxRatio` or `RiskParity`; by default the least 5% expected shortfall.
    constraints
        A list of limits, such as `Bounds`, `Group`, `Turnover` or `RiskLimit`.
    costs
        `TradingCosts` of moving from the current weights, which come off the return.
    inertia
        `Inertia` around the current weights, to trade only where that removes enough risk.
    ridge
        Spreads the weights: the objective sees ``ridge * sum(w**2)`` of extra variance.
        Constraints and reported risks do not.
    solver
        ``"auto"``, or the name of a cvxpy solver to try first, which also skips the faster routes.

    Raises
    ------
    InfeasibleError, UnboundedError, SolverError
        No portfolio meets the constraints; there is no optimum; or none could be certified.

    Examples
    --------
    >>> from alportfolio import Gaussian, Volatility
    >>> model = Gaussian({"A": 0.0, "B": 0.0}, [[1.0, 0.0], [0.0, 3.0]])
    >>> optimize(model, MinRisk(Volatility())).rounded(2).to_dict()
    {'A': 0.75, 'B': 0.25}
    """
    mandate = as_mandate(constraints)
    check_mandate(model, objective, mandate, ridge)
    best, problem = solved(model, objective, mandate, costs, inertia, ridge, solver)
    warn_of_optimism(best, problem, objective, ridge)
    return best


def solved(
    model: Model,
    objective: Objective,
    constraints: Iterable[Constraint],
    costs: TradingCosts | None,
    inertia: Inertia | None,
    ridge: float,
    solver: str = "auto",
) -> tuple[Portfolio, Problem]:
    mandate = as_mandate(constraints)
    problem = problem_of(model=model, constraints=mandate, costs=costs, ridge=ridge, solver=solver)
    arguments.instance("objective", objective, Objective, "one such as MinRisk(ES(0.05))")
    if isinstance(objective, RiskParity) and isinstance(objective.risk, Active):
        raise DataError(
            "RiskParity shares out a risk that grows with the weights, and an "
            "Active one does not. Use MinRisk(Active(...)), or a RiskLimit on it."
        )
    if inertia is not None:
        arguments.instance("inertia", inertia, Inertia, "an Inertia(current, rate)")
        problem = replace(problem, inertia=inertia._on(problem.market))
        if inertia.rate:
            require_inertia_allowed(objective)
    best = to_portfolio(
        model=model,
        problem=problem,
        solution=objective._solve(problem),
        mandate=mandate,
        objective=objective,
    )
    warn_if_contradicted(best, objective, mandate)
    return best, problem


def require_inertia_allowed(objective: Objective) -> None:
    if not takes_inertia(objective):
        raise DataError(
            f"{type(objective).__name__} cannot be weighed against trading, so it takes no "
            "inertia. Rebalance less often instead."
        )


def optimism_of(
    best: Portfolio, problem: Problem, objective: Objective, ridge: float
) -> tuple[float, int]:
    """Realised over reported volatility, and the number of free weights that cause it.

    An optimiser picks the directions whose risk happens to be underestimated.
    """
    basis = evidence(best.model)
    market = problem.market
    solution = best.solution
    if basis is None or solution is None or isinstance(objective, Rule):
        return 1.0, 0
    weights = solution.weights
    anchors = [*solution.bounds, *problem.kinks()]
    anchors += problem.inertia.kinks() if problem.inertia else []
    free = int((market.risky & (weights != 0) & (weights != np.array(anchors)).all(axis=0)).sum())
    noisy = (1 - basis.shrinkage) / (1 + ridge / market.unit**2)
    return basis._replace(shrinkage=1 - noisy).optimism(max(free - 1, 0)), free


def warn_of_optimism(best: Portfolio, problem: Problem, objective: Objective, ridge: float) -> None:
    (factor, free) = optimism_of(best, problem, objective, ridge)
    basis = evidence(best.model)
    if basis and factor > _NOTABLE_OPTIMISM:
        size = f"about {factor:.1f}" if factor < 5 else "over 5"
        subject = _flattered(best, objective)
        if subject is None:
            return
        headline = (
            f"The optimised {subject} is understated: out of sample, expect {size} times the "
            "figure reported."
        )
        remedy = "walk_forward(...).forecast() corrects the risk by the strategy's record"
        if subject != "risk":
            remedy = "a Strategy with the filtered model tightens an active limit to allow for it"
        cause = (
            f"The optimiser chose {free} weights freely on about {basis.rows:.0f} rows' worth of "
            "data, and favours what happens to look calm. Tighter Bounds or fewer assets help, and "
            f"{remedy}."
        )
        warn(UnderstatedRisk(f"{headline} {cause}", headline=headline))
    elif free and has_fitted_factors(best.model):
        _warn_of_hedges(best, objective)


def _warn_of_hedges(best: Portfolio, objective: Objective) -> None:
    """Once the fitted factors are hedged, the correlations that they miss are most of the risk."""
    subject = _flattered(best, objective)
    shorts = -best._weights[best._market.risky].clip(max=0).sum()
    if subject is None or (subject == "risk" and shorts < _NOTABLE_SHORTS):
        return
    headline = f"The optimised {subject} is likely understated."
    cause = (
        "These weights hedge the fitted factors, and a fit with a rank takes all that is left as "
        "uncorrelated. Try a higher rank, and measure the risk out of sample with walk_forward."
    )
    warn(UnderstatedRisk(f"{headline} {cause}", headline=headline))


def _flattered(best: Portfolio, objective: Objective) -> str | None:
    """The risk that the optimiser pressed on. Beside an active one, the rest is the benchmark's."""
    sought = getattr(objective, "risk", None)
    if isinstance(sought, Active):
        return str(sought) if best.risk(sought) else None
    limits = [active_limit(c) or c for c in best._mandate or ()]
    reached = [
        limit.risk
        for limit in limits
        if isinstance(limit, RiskLimit) and best.risk(limit.risk) > limit.limit * (1 - 1e-5)
    ]
    if not any(isinstance(risk, Active) for risk in reached):
        return "risk"
    return " or ".join(dict.fromkeys(map(str, reached)))


def problem_of(
    model: Model,
    constraints: Iterable[Constraint],
    costs: TradingCosts | None,
    ridge: float,
    solver: str,
) -> Problem:
    market = market_of(model, costs)
    ladder(solver)
    ridged = market.with_ridge(arguments.number("ridge", ridge, 0))
    canonical = canonical_constraints(constraints, market)
    if market.ended:
        _warn_of_ended(market, box(canonical, len(market.assets))[0])
    return Problem(market, ridged, canonical, solver)


def _warn_of_ended(market: Market, weights: Array) -> None:
    kept = {asset for asset in market.assets[weights != 0] if asset in market.ended}
    order = sorted(market.ended, key=lambda asset: asset not in kept)
    reasons = dict(market.ended)
    for asset in kept:
        reasons[asset] += "; held, as Bounds insists"
    names = (f"{asset} ({reasons[asset]})" for asset in order)
    warn(
        f"Prices have ended for {listing(names)}. Such an asset gets no weight, unless "
        "Bounds(lower={name: weight}) insists on it."
    )


def to_portfolio(
    model: Model,
    problem: Problem,
    solution: Solution,
    mandate: Iterable[Constraint],
    objective: Objective | None = None,
) -> Portfolio:
    """Every answer passes through here, and leaves only if it is within its limits."""
    rule = type(objective).__name__ if isinstance(objective, Rule) else None
    require_within_limits(problem, solution.weights, rule)
    if is_local(solution):
        warn(ConvergenceWarning(NOT_PROVEN))
    elif timed_out(solution) and solution.gap:
        message = (
            f"MaxAssets reached its time limit: the answer may be {100 * solution.gap:.3g}% from "
            "the optimum. Raise time_limit to narrow that."
        )
        warn(ConvergenceWarning(message))
    elif solution.gap > _NOTABLE_GAP:
        message = (
            f"These weights meet the constraints, but no solver proved them optimal: the answer "
            f"may be {solution.gap:.2%} from the optimum."
        )
        if any(isinstance(limit, SizeConstraint) for limit in problem.constraints):
            message += " Raise MinPosition's nodes to narrow that."
        warn(ConvergenceWarning(message))
    risk_free = getattr(objective, "risk_free", 0)
    return Portfolio._solved(
        model=model,
        market=problem.bare_market,
        solution=solution,
        mandate=mandate,
        risk_free=risk_free,
    )
