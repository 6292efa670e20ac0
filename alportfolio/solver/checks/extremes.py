"""What the quick routes can prove about a part of a mandate. None leaves a question to cvxpy.

Limits conflict if the best level of one of them, under the others, is still beyond it.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.errors import AlportfolioError
from alportfolio.solver.checks.answer import Judge, require_convex_there
from alportfolio.solver.constraints import (
    BoxConstraint,
    CanonicalConstraint,
    CurvedConstraint,
    LinearConstraint,
    Sense,
    single,
)
from alportfolio.solver.functions import Distance, Function, Negated, Norm, Reward
from alportfolio.solver.markets.base import Market
from alportfolio.solver.markets.scenarios import ScenarioMarket
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.backends import LARGEST
from alportfolio.solver.programs.pieces import sign_of
from alportfolio.solver.programs.polytope import Polytope, solve_linear
from alportfolio.solver.search import quick_routes
from alportfolio.solver.solution import Solution

# Constraints that miss each other by less than this count as met.
TOUCHING = 2e-9
# A proven optimum may be off by a tenth of this share, so a smaller miss proves no conflict.
_CLEAR = 1e-4
# With fewer assets cvxpy is quick too, and with more curved limits there are too many subsets.
_FEWEST_ASSETS = 30
_MOST_CURVED = 4
_MOST_STEPS = 30

_SIDES: tuple[Sense, ...] = ("<=", ">=")
Limits = Sequence[CanonicalConstraint]


class Extremes:
    def __init__(self, market: Market) -> None:
        self.market = market
        # Weights that met some limits, and may well meet others.
        self._witnesses = [np.zeros(len(market.mean)), market.risky / market.risky.sum()]
        self._verdicts: dict[frozenset[CanonicalConstraint], bool | None] = {}

    def feasible(self, limits: Limits) -> bool | None:
        key = frozenset(limits)
        if key not in self._verdicts:
            self._verdicts[key] = self._verdict(limits) if self._suits(limits) else None
        return self._verdicts[key]

    def shortfall(self, limit: CanonicalConstraint, rest: Limits) -> float | None:
        """How far a limit that conflicts with the `rest` must give, if it has a single side."""
        if not self._suits([limit, *rest]) or limit.sense == "==":
            return None
        if isinstance(limit, CurvedConstraint):
            best = self._best_for(limit, rest)
            return None if best is None else max(float(limit.excess(best.weights)[0]), 0.0)
        found = self._loosened([limit], rest)
        return None if found is None else found[0]

    def prices(self, bounds: BoxConstraint, rest: Limits) -> Array | None:
        """Those of the bounds in a conflict, once every limit has given by the same amount."""
        is_suited = bounds.sense != "==" and self._suits([bounds, *rest])
        found = self._loosened([bounds, *rest], []) if is_suited else None
        return None if found is None else found[1]._prices[0].slopes

    def _loosened(self, soft: Limits, hard: Limits) -> tuple[float, Solution] | None:
        """The least amount by which all the `soft` limits must give, if some limit is curved.

        That one's best level is convex in the amount, so Newton's steps never pass the answer.
        """
        curved = next(iter(_curved([*soft, *hard])), None)
        if curved is None:
            return None
        kept = [limit for limit in hard if limit is not curved]
        sides = [
            replace(limit, sense=sense)
            for limit in soft
            for sense in _SIDES
            if limit is not curved and limit.sense in (sense, "==")
        ]
        own = float(curved in soft)
        amount = 0.0
        for _ in range(_MOST_STEPS):
            moved = [replace(c, limits=c.limits + sign_of(c) * amount) for c in sides]
            best = self._best_for(curved, [*moved, *kept])
            if best is None:
                return None
            excess = float(curved.excess(best.weights)[0]) - own * amount
            if abs(excess) <= 1e-10:
                return amount, best
            prices = zip(sides, best._prices, strict=False)
            gain = own - sum(sign_of(c) * float(price.slopes.sum()) for c, price in prices)
            if excess < 0 or not gain > 1e-9:
                return None
            amount += excess / gain
        return None

    def least(self, row: Array, limits: Limits) -> float | None:
        """The least ``row @ weights``."""
        if not self._suits(limits):
            return None
        weights = self._vertex(row, limits)
        if weights is not None:  # Nothing is lower, since the curved limits were left out.
            for tried in (weights, *self._witnesses):
                if row @ tried <= row @ weights + 1e-12 and _meets(limits, tried):
                    return float(row @ tried)
        best = self._minimum(Negated(Reward(-row)), limits)
        return None if best is None else float(row @ best.weights)

    def _suits(self, limits: Limits) -> bool:
        kinds = BoxConstraint | LinearConstraint | CurvedConstraint
        return (
            len(self.market.mean) >= _FEWEST_ASSETS
            and all(isinstance(c, kinds) and c.convex for c in limits)
            # Absurd numbers are left to the general route, which names them.
            and all(np.abs(c.limits).max() < LARGEST / 10 for c in limits)
            and len(_curved(limits)) <= _MOST_CURVED
        )

    def _verdict(self, limits: Limits) -> bool | None:
        curved = _curved(limits)
        centres = [f.origin for c in curved if isinstance(f := c.function, Norm | Distance)]
        centres += [b.weights for c in curved if (b := c.function.benchmark) is not None]
        if any(_meets(limits, weights) for weights in (*self._witnesses, *centres)):
            return True
        vertex = self._vertex(np.zeros(len(self.market.mean)), limits)
        if vertex is None:
            return False if self._rows_conflict(limits) else None
        if _meets(limits, vertex):
            return True
        if isinstance(self.market, ScenarioMarket):
            # The least variance is far quicker to find than the least ES, and often will do.
            calm = self._minimum(self.market.variance(), [c for c in limits if c not in curved])
            if calm is not None and _meets(limits, calm.weights):
                return True
        for limit in curved:
            rest = [other for other in limits if other is not limit]
            best = self._best_for(limit, rest)
            if best is None:
                if self.feasible(rest) is False:
                    return False
            elif _meets(limits, best.weights):
                return True
            elif limit.excess(best.weights)[0] > _CLEAR * (0.01 + abs(limit.limits[0])):
                return False
        return None

    def _rows_conflict(self, limits: Limits) -> bool:
        """Whether the rows and bounds clearly do, by the least total by which rows are missed."""
        polytope = Polytope(self._with_a_row(limits), len(self.market.mean))
        if (polytope.low > polytope.high).any():
            return bool((polytope.low - polytope.high).max() > _CLEAR)
        slack = np.eye(len(polytope.rows))
        extra = np.zeros(2 * len(slack))
        found = scipy.optimize.milp(
            np.append(0 * self.market.mean, extra + 1),
            bounds=(np.append(polytope.low, extra), np.append(polytope.high, extra + np.inf)),
            constraints=(
                np.hstack([polytope.rows, slack, -slack]),
                polytope.row_low,
                polytope.row_high,
            ),
        )
        return bool(found.success and found.fun > _CLEAR)

    def _best_for(self, limit: CurvedConstraint, rest: Limits) -> Solution | None:
        function = limit.function
        if limit.sense == "<=":
            return self._minimum(function, rest)
        return self._minimum(Negated(function), rest) if isinstance(function, Reward) else None

    def _minimum(self, objective: Function, limits: Limits) -> Solution | None:
        problem = Problem(self.market, self.market, self._with_a_row(limits), explain=False)
        judge = Judge(problem, objective)
        with suppress(AlportfolioError):
            for route in quick_routes(problem, objective):
                for candidate in route.candidates(problem):
                    if judge.consider(candidate) and (best := judge.solution()) is not None:
                        require_convex_there(problem, objective, best.weights)
                        self._witnesses.append(best.weights)
                        return best
        return None

    def _vertex(self, cost: Array, limits: Limits) -> Array | None:
        """An optimum under the bounds and rows alone."""
        point = solve_linear(Polytope(self._with_a_row(limits), len(cost)), cost)
        return None if point is None else point.weights

    def _with_a_row(self, limits: Limits) -> Limits:
        """The routes count on a row, which a whole mandate has in its budget."""
        if any(isinstance(limit, LinearConstraint) for limit in limits):
            return limits
        return [*limits, LinearConstraint("None", "<=", single(1), 1, 0 * self.market.mean)]


def _curved(limits: Limits) -> list[CurvedConstraint]:
    """Risks come first, since the routes are best at minimising those."""
    curved = [limit for limit in limits if isinstance(limit, CurvedConstraint)]
    return sorted(curved, key=lambda limit: isinstance(limit.function, Norm | Distance))


def _meets(limits: Limits, weights: Array) -> bool:
    if not all(limit.excess(weights).max() <= TOUCHING for limit in limits):
        return False
    try:
        for limit in limits:
            limit.certify(weights)
    except AlportfolioError:
        return False
    return True
