"""The greatest ratio of a reward to a risk."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import SolverError, UnboundedError
from alportfolio.solver.checks.answer import Judge
from alportfolio.solver.checks.finish import snap
from alportfolio.solver.functions import Function, MixtureTerms, Negated, Reward, Tradeoff
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.selection import split_count
from alportfolio.solver.routes.quadratic import QuadraticRoute
from alportfolio.solver.search import minimise
from alportfolio.solver.solution import Solution, moved_to, repriced

_LEAST_RATIO = 1e-3


def greatest_reward(problem: Problem, reward: Reward) -> float:
    try:
        return reward.value(minimise(problem, Negated(reward)).weights)
    except UnboundedError:
        return math.inf


def maximise_ratio(
    problem: Problem, reward: Reward, risk: Function, *, riskless: float = 0
) -> Solution:
    """For a reward that can be positive. The shadow prices are those of minus the ratio.

    The risk is measured from `riskless`, which for a tangency portfolio is that of cash alone.
    """
    quick = None if riskless else _by_quadratic_route(problem, reward, risk)
    return quick or _by_dinkelbach(problem, reward, risk, riskless)


@dataclass(frozen=True)
class _RepricedTradeoff(Tradeoff):
    """Its slopes are those of minus the ratio: at each point, the price is the ratio there."""

    def slopes(self, at: MixtureTerms) -> MixtureTerms | None:
        by_risk = self.risk.slopes(at)
        by_reward = self.reward.slopes(at)
        if by_risk is None or by_reward is None:
            return None
        size = float(np.dot(by_risk, at))
        if size <= 0:
            return None
        # The terms of an active return are already net of the benchmark's mean.
        hurdle = self.reward.hurdle if self.benchmark is None else 0
        ratio = max((float(np.dot(by_reward, at)) - hurdle) / size, self.price)
        return MixtureTerms(
            *((ratio * a - b) / size for a, b in zip(by_risk, by_reward, strict=True))
        )


def _by_quadratic_route(problem: Problem, reward: Reward, risk: Function) -> Solution | None:
    """Where reward and risk are positive, a stationary point of their ratio is its maximum."""
    objective = _RepricedTradeoff(risk, _LEAST_RATIO, reward)
    if not QuadraticRoute.accepts(problem, objective):
        return None
    solution = QuadraticRoute(problem, objective).solve(problem)
    if solution is None:
        return None
    risk.certify(solution.weights)
    if objective.value(solution.weights) >= 0:
        return None
    # The ratio is the greatest if, at that price of risk, no other weights gain anything.
    size = risk.value(solution.weights)
    judge = Judge(problem, Tradeoff(risk, reward.value(solution.weights) / size, reward))
    if not judge.consider(repriced(solution, size)):
        return None
    benchmark = risk.benchmark
    if benchmark is None or not benchmark.is_spanned:
        return solution
    return _enlarged(problem, solution, benchmark.weights)


def _enlarged(problem: Problem, solution: Solution, centre: Array) -> Solution | None:
    """Every multiple of some active weights has their ratio. Take the largest that is allowed.

    None if there is no largest. The constraints must be linear.
    """
    step = solution.weights - centre
    reach = math.inf
    for constraint in problem.constraints:
        start = constraint.levels(centre)
        rise = constraint.levels(solution.weights) - start
        outward = {"<=": rise, ">=": -rise, "==": np.abs(rise)}[constraint.sense]
        nears = outward > 1e-9 * np.abs(step).max()
        reach = ((constraint.limits - start)[nears] / rise[nears]).min(initial=reach)
    if reach < 1 + 1e-9:
        return solution
    if math.isinf(reach):
        return None
    anchors = np.array([*solution.bounds, 0 * step])
    weights = snap(centre + reach * step, problem.constraints, anchors)
    if weights is None:
        return None
    return repriced(moved_to(solution, weights, problem.constraints), 1 / reach)


def _within(problem: Problem, seconds: float) -> Problem:
    """The problem with this time for its search of holdings."""
    choice, convex = split_count(problem.constraints)
    if choice is None or choice.count is None:
        return problem
    hurried = replace(choice, count=replace(choice.count, time_limit=seconds))
    return replace(problem, constraints=[*convex, *hurried.limits])


def _by_dinkelbach(problem: Problem, reward: Reward, risk: Function, riskless: float) -> Solution:
    """Maximise reward - price * risk, set the price to the ratio found, and repeat.

    Unlike a change of variables, this works under any constraints, the user's own included.
    """
    count = split_count(problem.constraints)[0]
    deadline = time.monotonic() + (count.time_limit if count and count.count else math.inf)
    best = None
    best_ratio = 0.0
    best_size = 0.0
    # Prices up to `floor` leave the problem unbounded, and `ceiling` is above every ratio.
    price = 0.01
    floor = 0.0
    ceiling = math.inf
    for _ in range(80):
        try:
            seconds = max((deadline - time.monotonic()) / 2, 0.05)
            solution = minimise(_within(problem, seconds), Tradeoff(risk, price, reward))
        except UnboundedError:
            floor = price
        except SolverError:
            if not price < 1.01 * floor:
                raise
            floor = price  # On the verge of unbounded, positions are too large to solve for.
        else:
            gain = reward.value(solution.weights)
            size = risk.value(solution.weights) - riskless
            # Cash has a negative VaR and ES. A mix of it with better weights can then have none.
            mixes_to_none = size < -1e-7 and gain > (price * size if price <= best_ratio else -1e-9)
            if mixes_to_none or (gain > 1e-7 and size <= 1e-7):
                raise UnboundedError(
                    f"The ratio has no maximum: an allowed portfolio has a positive reward and "
                    f"no positive {risk}. With a cash asset, set risk_free to its rate."
                )
            progress = (gain - price * size) / (best_size or 1)
            shrinking = size < 0.99 * best_size and progress < 1e-6
            settled = price == best_ratio and (
                progress < 1e-9 or shrinking or time.monotonic() > deadline
            )
            # At the best price, a book that can shrink to nothing may do so; keep its size.
            if size > max(1e-6, settled * 0.9998 * best_size) and gain / size > best_ratio - 1e-9:
                best = solution
                best_ratio = gain / size
                best_size = size
            if settled and best:
                doubt = solution.doubt + (max(gain - price * size, 0) if count else 0.0)
                return replace(
                    repriced(best, 1 / best_size),
                    attempts=tuple(dict.fromkeys(best.attempts + solution.attempts)),
                    gap=doubt / (price * best_size),
                    _timed_out=best._timed_out or solution._timed_out,
                    _is_local=solution._is_local,
                )
            if gain < price * size or size <= 1e-6:
                ceiling = price
        if best_ratio > floor:
            price = best_ratio
        elif ceiling - floor < 1e-5 * floor or floor > 1e6:
            raise UnboundedError(
                "The ratio keeps rising, or stays level, as positions grow, so no size is best. "
                "Add finite Bounds or a Leverage limit, or lower risk_free."
            )
        else:
            price = min(4 * price, (floor + ceiling) / 2)
    raise SolverError("The search for the greatest ratio did not settle.")
