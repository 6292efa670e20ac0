"""The objectives on skewness and kurtosis."""

from abc import abstractmethod
from dataclasses import dataclass

from alportfolio._base.notices import warn
from alportfolio.allocation.mandate.objectives import (
    NEGLIGIBLE_REWARD,
    Objective,
    aiming_at,
    check_target_return,
    require_on_target,
)
from alportfolio.errors import SolverError, UnboundedError
from alportfolio.solver.constraints import LinearConstraint, single
from alportfolio.solver.markets.moments import Sigma
from alportfolio.solver.markets.normal_mixture import (
    NormalMixtureMarket,
    require_gaussian_or_laplace,
)
from alportfolio.solver.problem import Problem
from alportfolio.solver.ratio import greatest_reward, maximise_ratio
from alportfolio.solver.search import minimise
from alportfolio.solver.solution import Solution, repriced


@dataclass(frozen=True)
class _ShapeObjective(Objective):
    """Skewness rises with mu / sigma, and kurtosis with its size. Ties go to the least variance."""

    _takes_inertia = False
    target_return: float | None = None

    def __post_init__(self) -> None:
        check_target_return(self.target_return)

    def _solve(self, problem: Problem) -> Solution:
        aimed = aiming_at(problem, self.target_return)
        market = require_gaussian_or_laplace(problem.ridged, type(self).__name__)
        if market.shape.skewed:
            solution = self._solve_skewed(aimed, market)
        else:
            warn(
                "Every portfolio of a Gaussian model has skewness 0 and kurtosis 3, so "
                f"{type(self).__name__} gives the one with the least variance."
            )
            solution = repriced(minimise(aimed, market.variance()), 0)
        require_on_target(problem, self.target_return, solution)
        return solution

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
                "for the best. Allow short sales, drop the target, or fit with free_location=True."
            )
        level = LinearConstraint(
            "Zero skewness", "==", single(0), unit=market.unit, row=market.asymmetry
        )
        return repriced(minimise(problem.adding(level), market.variance()), 0)

    def _most_skewed(
        self, problem: Problem, market: NormalMixtureMarket, sign: int
    ) -> tuple[Solution, float] | None:
        """The solution with the greatest ``sign * mu / sigma``, and that ratio, if positive."""
        if greatest_reward(problem, market.skew(sign)) <= NEGLIGIBLE_REWARD:
            return None
        solution = maximise_ratio(problem, market.skew(sign), Sigma(market))
        at = market.exposure(solution.weights)
        return solution, sign * at.mu / at.sigma


@dataclass(frozen=True)
class MaxSkewness(_ShapeObjective):
    """The greatest skewness. It is refused as not convex if every portfolio skews left."""

    def _solve_skewed(self, problem: Problem, market: NormalMixtureMarket) -> Solution:
        found = self._most_skewed(problem, market, 1)
        if found is None:
            return self._symmetric(problem, market, (1,))
        return repriced(found[0], -3 / (1 + found[1] ** 2) ** 2.5)


@dataclass(frozen=True)
class MinKurtosis(_ShapeObjective):
    """The least kurtosis, 6. It is refused as not convex if no portfolio is free of skew."""

    def _solve_skewed(self, problem: Problem, market: NormalMixtureMarket) -> Solution:
        return self._symmetric(problem, market, (1, -1))


@dataclass(frozen=True)
class MaxKurtosis(_ShapeObjective):
    """The greatest kurtosis. At a positive target and zero location, that is the least risk."""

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
