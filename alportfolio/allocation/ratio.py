"""The greatest ratio of a reward to a risk."""

import math
import time
from dataclasses import replace

from alportfolio.allocation.answer import Answer
from alportfolio.allocation.cardinality import split_count
from alportfolio.allocation.fast import FastRoute
from alportfolio.allocation.goals import Reward, Risk
from alportfolio.allocation.market import Exposure, Market
from alportfolio.allocation.risks import RiskMeasure
from alportfolio.allocation.search import Task
from alportfolio.errors import SolverError, UnboundedError

_LEAST_RATIO = 1e-3


def greatest_reward(task: Task, reward: Reward) -> float:
    try:
        return reward.amount(task.market.exposure(task.minimise(reward).weights))
    except UnboundedError:
        return math.inf


def maximise_ratio(task: Task, reward: Reward, risk: RiskMeasure) -> Answer:
    """For a reward that can be positive. The sensitivities are those of minus the ratio."""
    return _by_fast_route(task, reward, risk) or _by_dinkelbach(task, reward, risk)


def _by_fast_route(task: Task, reward: Reward, risk: RiskMeasure) -> Answer | None:
    """Where reward and risk are positive, a stationary point of their ratio is its maximum."""

    def slopes(market: Market, at: Exposure) -> Exposure | None:
        size = risk._value(market.shape, at)
        if size <= 0:
            return None
        ratio = max(reward.amount(at) / size, _LEAST_RATIO)
        return Exposure(*(slope / size for slope in Risk(risk, ratio, reward).slopes(market, at)))

    market = task.ridged
    if not (task.is_linear() and market.risky.all()):
        return None
    answer = FastRoute(market, slopes, task.rules).solve(task.rules)
    if answer is None:
        return None
    at = market.exposure(answer.weights)
    risk._certify(market.shape, at)
    return answer if reward.amount(at) > _LEAST_RATIO * risk._value(market.shape, at) else None


def _by_dinkelbach(task: Task, reward: Reward, risk: RiskMeasure) -> Answer:
    """Maximise reward - price * risk, set the price to the ratio found, and repeat.

    Unlike a change of variables, this works under any rules, the user's own included.
    """
    market, count = task.ridged, split_count(task.rules)[0]
    deadline = time.monotonic() + (count.time_limit if count else math.inf)
    best, best_ratio, best_size = None, 0.0, 0.0
    # Prices up to `floor` leave the problem unbounded, and `ceiling` is above every ratio.
    price, floor, ceiling = 0.01, 0.0, math.inf
    for _ in range(80):
        try:
            seconds = max((deadline - time.monotonic()) / 2, 0.05)
            answer = task.minimise(Risk(risk, price, reward), seconds)
        except UnboundedError:
            floor = price
        except SolverError:
            if not price < 1.01 * floor:
                raise
            floor = price  # On the verge of unbounded, positions are too large to solve for.
        else:
            at = market.exposure(answer.weights)
            gain, size = reward.amount(at), risk._value(market.shape, at)
            if gain > 1e-7 and size <= 1e-7:
                raise UnboundedError(
                    f"The ratio has no maximum: an allowed portfolio has a positive reward and "
                    f"no positive {risk}. With a cash asset, set risk_free to its rate or more."
                )
            progress = (gain - price * size) / (best_size or 1)
            shrinking = size < 0.99 * best_size and progress < 1e-6
            settled = price == best_ratio and (
                progress < 1e-9 or shrinking or time.monotonic() > deadline
            )
            # At the best price, a book that can shrink to nothing may do so; keep its size.
            if size > max(1e-6, settled * 0.9998 * best_size) and gain / size > best_ratio - 1e-9:
                best, best_ratio, best_size = answer, gain / size, size
            if settled and best:
                doubt = answer.slack + max(gain - price * size, 0) if count else 0.0
                return replace(
                    best,
                    sensitivities=[slopes / best_size for slopes in best.sensitivities],
                    attempts=tuple(dict.fromkeys(best.attempts + answer.attempts)),
                    gap=doubt / (price * best_size),
                )
            if gain < price * size or size <= 1e-6:
                ceiling = price
        if best_ratio > floor:
            price = best_ratio
        elif ceiling - floor < 1e-5 * floor or floor > 1e6:
            raise UnboundedError(
                "The ratio keeps rising as positions grow, and has no maximum. Add finite Bounds "
                "or a Leverage limit, or lower risk_free."
            )
        else:
            price = min(4 * price, (floor + ceiling) / 2)
    raise SolverError("The search for the greatest ratio did not settle.")
