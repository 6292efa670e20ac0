"""A history's ES, drawdown or mean, under limits on those and on turnover and leverage."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from alportfolio._base.types import Array
from alportfolio.solver.checks.finish import snap
from alportfolio.solver.constraints import BoxConstraint, CanonicalConstraint, box
from alportfolio.solver.functions import Function
from alportfolio.solver.markets.moments import require_moments
from alportfolio.solver.markets.scenarios import ScenarioMarket
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.backends import LARGEST
from alportfolio.solver.programs.pieces import Polyhedral, pieces_of, pieces_of_limit, sign_of
from alportfolio.solver.programs.polytope import shared_out
from alportfolio.solver.programs.segments import Piecewise, SegmentProgram
from alportfolio.solver.programs.tail_program import FAR, Optimum, TailProgram
from alportfolio.solver.search import Route
from alportfolio.solver.solution import Solution

# Near a typical optimum, an ES has about this multiple of the slope of half the variance.
_STEEPNESS = 4.0
_ON_CORNER = 1e-9


def _limits(problem: Problem) -> list[CanonicalConstraint]:
    return [c for c in problem.constraints if not isinstance(c, BoxConstraint)]


def _functions(problem: Problem, objective: Function) -> list[Polyhedral] | None:
    """The objective, then each limit other than bounds."""
    n = len(problem.market.mean)
    found = [pieces_of(objective, n), *(pieces_of_limit(limit, n) for limit in _limits(problem))]
    return None if any(part is None for part in found) else [*filter(None, found)]


class PiecewiseRoute(Route):
    rank = 16

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        return (
            problem.solver == "auto"
            and isinstance(problem.market, ScenarioMarket)
            and _functions(problem, objective) is not None
        )

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        super().__init__(problem, objective, vary=vary)
        self.functions = _functions(problem, objective) or []
        self.distances = [d for function in self.functions for d in function.distances]
        self.program: TailProgram | None = None

    def solve(self, problem: Problem) -> Solution | None:
        """Starts from the previous solution, which makes a frontier cheap."""
        limits = _limits(problem)
        bounds = box(problem.constraints, len(problem.market.mean))
        ceilings = np.array([sign_of(limit) * limit.limits[0] for limit in limits])
        numbers = [ceilings, *(b[np.isfinite(b)] for b in bounds)]
        numbers += [part for d in self.distances for part in (d.rates, d.origin)]
        # Absurd numbers are left to the general route, which names them.
        if (bounds[0] > bounds[1]).any() or np.abs(np.hstack(numbers)).max(initial=0) > LARGEST:
            return None
        if self.program is None:
            equal = np.array([limit.sense == "==" for limit in limits], dtype=bool)
            guess = self._guess(bounds, ceilings, equal)
            self.program = TailProgram(self.functions, equal, bounds, guess)
        found = self.program.solve(ceilings)
        return None if found is None else self._certified(problem, found, bounds)

    def _guess(self, bounds: tuple[Array, Array], ceilings: Array, equal: Array) -> Array:
        """The optimum with the variance for a risk, and without the limits on tails."""
        market = require_moments(self.problem.market, "This route")
        n = len(market.mean)
        start = next((d.origin for d in self.distances if d.origin.any()), np.zeros(n))
        tails = [tail for function in self.functions for tail in function.tails]
        kept = np.array([not function.tails for function in self.functions[1:]], dtype=bool)
        if not tails or not kept.any():
            return start.clip(*bounds)
        own = self.functions[0].tails
        rows = np.array([function.row for function in self.functions])
        rates = np.zeros((len(rows), len(self.distances), n))
        owners = [j for j, function in enumerate(self.functions) for _ in function.distances]
        for place, (owner, distance) in enumerate(zip(owners, self.distances, strict=True)):
            rates[owner, place] = distance.rates
        # With no risk of its own, the objective is taken to be at a usual ratio to the limit's.
        price = _STEEPNESS * max(own[0].price if own else np.ptp(rows[0]) / 2, 1e-6)
        rows[0] = rows[0] / price + market.scale.times(tails[0].positions(np.zeros(n))[:n])
        rates[0] /= price
        room = ceilings - [function.constant for function in self.functions[1:]]
        chosen = np.append(True, kept)
        pieces = Piecewise(
            rows[chosen], rates[chosen], np.where(equal, room, -np.inf)[kept], room[kept]
        )
        origins = np.array([d.origin for d in self.distances]).reshape(-1, n)
        hessian = market.scale.plus_diagonal(np.full(n, 1e-3))
        program = SegmentProgram(hessian, bounds, origins, start)
        with suppress(np.linalg.LinAlgError):
            program.solve(pieces)
        return program.weights if np.abs(program.weights).max() < FAR / 4 else start.clip(*bounds)

    def _certified(
        self, problem: Problem, found: Optimum, bounds: tuple[Array, Array]
    ) -> Solution | None:
        """No portfolio is below the dual's value, so weights that reach it are optimal."""
        if np.abs(found.weights).max() > FAR / 2:
            return None
        kinks = [kink for distance in self.distances for kink in distance.kinks()]
        anchors = np.vstack([*bounds, np.zeros(len(found.weights)), *kinks])
        weights = snap(found.weights, problem.constraints, anchors)
        if weights is None:
            return None
        if abs(self.objective.value(weights) - found.floor) > 1e-8 * (1 + abs(found.floor)):
            return None
        by_row = -found.prices[1:] * [sign_of(limit) for limit in _limits(problem)]
        shares = shared_out(problem.constraints, *bounds, self._by_bound(found), by_row)
        solution = Solution.of(weights, problem.constraints, shares, "HiGHS", bounds=bounds)
        return replace(solution, _floor=found.floor)

    def _by_bound(self, found: Optimum) -> Array:
        """What is left of the gradient for the bounds to hold, once the corners have had a say."""
        gradient = found.tail_gradient
        room = np.zeros(len(gradient))
        for price, function in zip(found.prices, self.functions, strict=True):
            gradient = gradient + price * function.row
            for distance in function.distances:
                unmoved = np.abs(found.weights - distance.origin) <= _ON_CORNER
                gradient = gradient + price * distance.gradient(found.weights) * ~unmoved
                room += price * distance.rates * unmoved
        return gradient - gradient.clip(-room, room)
