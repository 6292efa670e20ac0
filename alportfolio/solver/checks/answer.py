"""The one check of every answer, whichever route or rule gave it: is it the best, and allowed?"""

from dataclasses import replace

import numpy as np

from alportfolio._base.labels import listing
from alportfolio._base.types import Array
from alportfolio.errors import InfeasibleError, SolverError
from alportfolio.solver.constraints import (
    TIGHT,
    TOLERANCE,
    BoxConstraint,
    CanonicalConstraint,
    CurvedConstraint,
    DiscreteConstraint,
    broken,
    is_budget,
)
from alportfolio.solver.functions import Function, Local, Norm
from alportfolio.solver.markets.moments import MomentMarket, Sigma
from alportfolio.solver.problem import Problem
from alportfolio.solver.relative import Relative
from alportfolio.solver.solution import Solution

# An objective is at its optimum if it is proven to be within this share of it.
_RELATIVE = 1e-5
# One that is below this, in typical volatilities, is zero, and need only be proven to within it.
_ZERO = 1e-8
_SIGNS = {"<=": -1, ">=": 1, "==": 0}


class Judge:
    """The best of the candidates so far, and the highest floor that any of them has proven."""

    def __init__(self, problem: Problem, objective: Function) -> None:
        self._problem = problem
        self._objective = objective
        self._best: Solution | None = None
        self._value = np.inf
        self._allowed = 0.0
        self._floor = -np.inf

    def consider(self, candidate: Solution) -> bool:
        """Whether the best is now proven. An earlier candidate wins a tie."""
        objective = self._objective
        weights = candidate.weights
        local = objective.local(weights)
        value = objective.value(weights) if local is None else local.total(weights)
        if self._best is None or value < self._value - self._allowed:
            self._best = candidate
            self._value = value
            size = objective.size(weights, value)
            self._allowed = _ZERO if size < _ZERO else _RELATIVE * size
        self._floor = max(self._floor, candidate._floor)
        if not self._is_proven():
            local = local or Local(value, objective.gradient(weights), 0.0)
            self._floor = max(self._floor, value - possible_gain(self._problem, local, candidate))
        return self._is_proven()

    def solution(self) -> Solution | None:
        """The best, with the most that it can be from the optimum."""
        best = self._best
        if best is None or (self._is_proven() and not best.gap):
            return best
        doubt = 0.0 if self._is_proven() else self._value - self._floor
        return replace(best, doubt=doubt, gap=doubt / max(abs(self._value), 1e-12))

    def _is_proven(self) -> bool:
        return self._value - self._floor <= self._allowed


def possible_gain(problem: Problem, objective: Local, solution: Solution) -> float:
    """The most that a convex objective can fall by trading up to twice the gross weight.

    That reaches every long-only portfolio; beyond it, the gain grows at most in proportion. The
    Lagrangian is nowhere above the objective within the limits, for any multipliers of the right
    signs, and it is nowhere below its own tangent. So poor shadow prices can only make this
    bound too large.
    """
    weights = solution.weights
    gradient = objective.gradient
    corners = list(objective.distances)
    slackness = 0.0
    for constraint, record in zip(problem.constraints, solution._prices, strict=False):
        is_bound = record.where is not None  # Bounds are dealt with below, exactly.
        if is_bound or not constraint.convex:
            continue
        price = float(record.slopes[0]) * solution._price_factor
        is_usable = abs(price) > 0 and price * _SIGNS[constraint.sense] >= 0
        level = constraint.local(weights) if is_usable else None
        if level is not None:
            gradient = gradient - price * level.gradient
            corners += [(-price * share, distance) for share, distance in level.distances]
            slackness += abs(price * (level.total(weights) - constraint.limits[0]))
    # At a corner, the slope may be anything within `room` of the middle one.
    room: Array | float = 0.0
    for share, distance in corners:
        gradient = gradient + share * distance.gradient(weights)
        room = room + share * distance.rates * (weights == distance.origin)
    low, high = solution.bounds
    can_move = np.where(gradient < 0, weights < high, weights > low)
    rates = np.abs(gradient) - room if corners else np.abs(gradient)
    gain = slackness + max((rates * can_move).max(), 0) * 2 * max(np.abs(weights).sum(), 1)
    return float(gain) if gain >= 0 else np.inf


def is_only_optimum(solution: Solution, problem: Problem) -> bool:
    """Whether a limit on volatility or tracking error has a price, and so leaves no tie.

    Between two optima that risk would be lower, which a limit with a price does not allow.
    """
    market = problem.market
    constraints = problem.constraints
    if not solution.proven or any(
        isinstance(c, DiscreteConstraint) or not c.convex for c in constraints
    ):
        return False
    # The budget settles the weight of one riskless asset.
    if (~market.risky).sum() > any(is_budget(c) for c in constraints):
        return False
    for limit, record in zip(constraints, solution._prices, strict=True):
        if isinstance(limit, CurvedConstraint) and record.excess[0] > -TIGHT:
            risk = limit.function.risk if isinstance(limit.function, Relative) else limit.function
            if isinstance(risk, Norm | Sigma) and record.slopes[0] < -1e-5:
                return isinstance(market, MomentMarket) and market.is_definite
    return False


def require_convex_there(problem: Problem, objective: Function, weights: Array) -> None:
    """Raise if a convex form that stood for a risk may have hidden better weights."""
    objective.certify(weights)
    for constraint in problem.constraints:
        constraint.certify(weights)


def require_within_limits(problem: Problem, weights: Array, rule: str | None) -> None:
    """`rule` names an objective that computes its weights without a search."""
    if not np.isfinite(weights).all():
        raise SolverError(f"{rule or 'The search'} gave weights that are not finite numbers.")
    missed = broken(problem.constraints, weights)
    if not missed:
        return
    if rule is not None:
        raise _broken_by_rule(rule, missed, weights)
    for constraint in missed:
        # Solvers leave out what is not convex. A solution that meets it anyway is still optimal.
        if not constraint.convex:
            raise SolverError(
                f"{constraint} binds, and it is not convex, so no optimum can be certified. "
                f"Without it the level is {constraint.levels(weights)[0]:.6g}. A floor of 0 or "
                "more works."
            )
    raise SolverError(f"The weights that were found break {listing(missed)}.")


def _broken_by_rule(
    rule: str, missed: list[CanonicalConstraint], weights: Array
) -> InfeasibleError:
    missed = [
        limit.only(limit.excess(weights) > TOLERANCE) if isinstance(limit, BoxConstraint) else limit
        for limit in missed
    ]
    misses = {limit: limit.excess(weights).max() * limit.unit for limit in missed}
    told = listing(f"{limit} (by {miss:.6g})" for limit, miss in misses.items())
    return InfeasibleError(
        f"Only one portfolio follows from {rule}, and it breaks {told}. Loosen that, or choose "
        "another objective.",
        conflict=[rule, str(missed[0])],
        moves={
            str(limit): -_SIGNS[limit.sense] * miss
            for limit, miss in misses.items()
            if limit.sense != "=="
        },
    )
