"""The objectives on skewness and kurtosis."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio._base.units import ReturnYardstick
from alportfolio.allocation.mandate.objectives import (
    NEGLIGIBLE_REWARD,
    Objective,
    aiming_at,
    check_target,
    check_target_return,
    require_on_target,
)
from alportfolio.errors import SolverError, UnboundedError
from alportfolio.solver.checks.finish import ActiveSet
from alportfolio.solver.constraints import TOLERANCE, LinearConstraint, box, broken, single
from alportfolio.solver.functions import Opposite
from alportfolio.solver.markets.moments import Sigma
from alportfolio.solver.markets.normal_mixture import (
    NormalMixtureMarket,
    require_gaussian_or_laplace,
)
from alportfolio.solver.markets.regimes import RegimeMarket
from alportfolio.solver.problem import Problem
from alportfolio.solver.ratio import greatest_reward, maximise_ratio
from alportfolio.solver.search import minimise
from alportfolio.solver.solution import Solution, repriced, unproven

# A gross weight that shows that nothing limits the size of a book.
_UNLIMITED = 1e3


@dataclass(frozen=True)
class ShapeObjective(Objective):
    """Under a mixture it is not convex, and is sought by local searches.

    Under one law, skewness rises with mu / sigma, and kurtosis with its size. Ties go to the least
    variance.
    """

    _takes_inertia = False
    # The figure that it seeks, and 1 if more of it is better, or else -1.
    _figure: ClassVar[str]
    _sign: ClassVar[int]
    target_return: float | None = None

    def __post_init__(self) -> None:
        check_target_return(self.target_return)

    def _check_units(self, stick: ReturnYardstick) -> None:
        check_target("target_return", self.target_return, stick)

    def _solve(self, problem: Problem) -> Solution:
        aimed = aiming_at(problem, self.target_return)
        if isinstance(problem.ridged, RegimeMarket):
            solution = self._search(aimed, problem.ridged)
        else:
            solution = self._solve_exactly(aimed)
        require_on_target(problem, self.target_return, solution)
        return solution

    def _search(self, problem: Problem, market: RegimeMarket) -> Solution:
        moment = market.standardised_moment(3 if self._figure == "skewness" else 4)
        solution = minimise(problem, Opposite(moment) if self._sign > 0 else moment)
        return repriced(_enlarged(problem, solution), -self._sign)

    def _solve_exactly(self, problem: Problem) -> Solution:
        market = require_gaussian_or_laplace(problem.ridged, type(self).__name__)
        if market.shape.skewed:
            return self._solve_skewed(problem, market)
        warn(
            "Every portfolio of a Gaussian model has skewness 0 and kurtosis 3, so "
            f"{type(self).__name__} gives the one with the least variance."
        )
        return repriced(minimise(problem, market.variance()), 0)

    @abstractmethod
    def _solve_skewed(self, problem: Problem, market: NormalMixtureMarket) -> Solution: ...

    def _symmetric(
        self, problem: Problem, market: NormalMixtureMarket, signs: tuple[int, ...]
    ) -> Solution:
        """The least variance without skew, if each of `signs` leaves room for that."""
        if any(greatest_reward(problem, market.skew(sign)) < -NEGLIGIBLE_REWARD for sign in signs):
            raise SolverError(
                f"{type(self).__name__} is not a convex problem here: every allowed portfolio is "
                "skewed the same way, so it would maximise risk, and a local optimum could pass "
                f"for the best. {self._remedies(problem, market)}"
            )
        level = LinearConstraint(
            "Zero skewness", "==", single(0), unit=market.unit, row=market.asymmetry
        )
        return repriced(minimise(problem.adding(level), market.variance()), 0)

    def _remedies(self, problem: Problem, market: NormalMixtureMarket) -> str:
        """Only those that have not been tried."""
        lows = box(problem.constraints, len(market.assets))[0]
        applies = {
            "allow short sales": (lows >= 0).all(),
            "drop the target": self.target_return is not None,
            "fit with free_location=True": not market.location[market.risky].any(),
        }
        others = "".join(f", or {remedy}" for remedy, is_open in applies.items() if is_open)
        return f"Use a LaplaceMixture, under which it is searched for{others}."

    def _most_skewed(
        self, problem: Problem, market: NormalMixtureMarket, sign: int
    ) -> tuple[Solution, float] | None:
        """The solution with the greatest ``sign * mu / sigma``, and that ratio, if positive."""
        if greatest_reward(problem, market.skew(sign)) <= NEGLIGIBLE_REWARD:
            return None
        solution = maximise_ratio(problem, market.skew(sign), Sigma(market))
        at = market.exposure(solution.weights)
        return solution, sign * at.mu / at.sigma


def sought_shape(objective: ShapeObjective) -> tuple[str, int]:
    """The figure, and 1 if more of it is better, or else -1."""
    return objective._figure, objective._sign


def _enlarged(problem: Problem, solution: Solution) -> Solution:
    """Size changes no shape, so with cash or a neutral budget a search ends at any size.

    This takes the largest that is allowed, or a gross weight of one if nothing limits it.
    """
    risky = problem.market.risky
    positions = solution.weights * risky
    budget = solution.weights.sum()
    if risky.all() and abs(budget) > TOLERANCE:
        return solution

    def scaled(factor: float) -> Array:
        return np.where(risky, factor * positions, budget - factor * positions.sum())

    def is_allowed(factor: float) -> bool:
        return all(limit.excess(scaled(factor)).max() <= 1e-10 for limit in problem.constraints)

    gross_of_one = 1 / np.abs(positions).sum()
    low = 1.0
    high = _UNLIMITED * gross_of_one
    if is_allowed(high):
        low = max(gross_of_one, 1)
    else:
        while high > low * (1 + 1e-13):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if is_allowed(middle) else (low, middle)
    if low < 1 + 1e-6:
        return solution
    weights = ActiveSet(problem, problem.market.variance()).finish(scaled(low), lambda *_: None)
    if weights is None or broken(problem.constraints, weights):
        weights = scaled(low)
    slopes = [np.full(len(limit.limits), np.nan) for limit in problem.constraints]
    return unproven(Solution.of(weights, problem.constraints, slopes, solution.solver))


@dataclass(frozen=True)
class MaxSkewness(ShapeObjective):
    """The greatest skewness. Under a `LaplaceMixture`, the answer is not proven.

    Under one Laplace law it is refused as not convex if every portfolio skews left.
    """

    _figure = "skewness"
    _sign = 1

    def _solve_skewed(self, problem: Problem, market: NormalMixtureMarket) -> Solution:
        found = self._most_skewed(problem, market, 1)
        if found is None:
            return self._symmetric(problem, market, (1,))
        return repriced(found[0], -3 / (1 + found[1] ** 2) ** 2.5)


@dataclass(frozen=True)
class MinKurtosis(ShapeObjective):
    """The least kurtosis. Under a `LaplaceMixture`, the answer is not proven.

    Under one Laplace law it is 6, and is refused as not convex if no portfolio is free of skew.
    """

    _figure = "kurtosis"
    _sign = -1

    def _solve_skewed(self, problem: Problem, market: NormalMixtureMarket) -> Solution:
        return self._symmetric(problem, market, (1, -1))


@dataclass(frozen=True)
class MaxKurtosis(ShapeObjective):
    """The greatest kurtosis. Under a `LaplaceMixture`, the answer is not proven.

    Under one Laplace law, at a positive target and zero location, it is the least risk.
    """

    _figure = "kurtosis"
    _sign = 1

    def _solve_skewed(self, problem: Problem, market: NormalMixtureMarket) -> Solution:
        found = []
        unbounded = None
        for sign in (1, -1):
            try:
                found.append(self._most_skewed(problem, market, sign))
            except UnboundedError as error:
                unbounded = error
        best = max(filter(None, found), key=lambda pair: pair[1], default=None)
        # A side with no maximum matters unless the other reaches the ratio that no weights exceed.
        if unbounded and (best is None or best[1] < market.steepest * (1 - 1e-7)):
            raise unbounded
        if best is None:
            return self._symmetric(problem, market, ())
        return repriced(best[0], -12 * best[1] / (1 + best[1] ** 2) ** 3)
