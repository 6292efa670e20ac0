"""What to optimise."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.labels import align, listing, snapshot
from alportfolio._base.notices import warn
from alportfolio._base.types import PerAsset
from alportfolio.allocation.answer import Answer, is_budget
from alportfolio.allocation.goals import Disutility, Goal, Reward, Risk, Variance
from alportfolio.allocation.parity import budget_weights
from alportfolio.allocation.ratio import greatest_reward, maximise_ratio
from alportfolio.allocation.risks import ES, RiskMeasure, Sigma, Volatility, require_risk
from alportfolio.allocation.rules import TOLERANCE, RowRule, broken, mean_rule, single
from alportfolio.allocation.search import Task
from alportfolio.errors import DataError, InfeasibleError, SolverError, UnboundedError

# An answer, and the change in the user's objective per unit of the goal that was minimised.
Outcome = tuple[Answer, float]
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Objective(ABC):
    @abstractmethod
    def _solve(self, task: Task) -> Outcome: ...


def risk_goal(risk: RiskMeasure) -> Goal:
    return Variance() if isinstance(risk, Volatility) else Risk(risk)


def risk_outcome(task: Task, risk: RiskMeasure, answer: Answer) -> Outcome:
    """Restate an answer for `risk_goal` in terms of the risk itself."""
    if not isinstance(risk, Volatility):
        return answer, task.market.unit
    std = risk._value(task.market.shape, task.ridged.exposure(answer.weights))
    gap = 1 - math.sqrt(max(1 - answer.gap, 0))
    return replace(answer, gap=gap), task.market.unit / (2 * std) if std else 0.0


def aiming_at(task: Task, target: float | None) -> Task:
    if target is None:
        return task
    return task.adding(mean_rule(task.market, "target_return", "==", target))


def require_on_target(task: Task, target: float | None, answer: Answer) -> None:
    """With costs a target is solved as a floor, which is the same only if it binds."""
    if target is None or not task.market.has_costs:
        return
    reached = task.market.net_mean(answer.weights)
    if abs(reached - target / task.market.unit) > 10 * TOLERANCE:
        raise SolverError(
            f"With trading costs, a target_return below the optimum's own "
            f"{reached * task.market.unit:.6g} is not a convex problem. Use MinReturn instead."
        )


def _check_target(target: float | None) -> None:
    arguments.number("target_return", 0 if target is None else target)


@dataclass(frozen=True)
class MinRisk(Objective):
    """The least risk, at exactly `target_return` per period if one is given."""

    risk: RiskMeasure = ES()
    target_return: float | None = None

    def __post_init__(self) -> None:
        require_risk(self.risk)
        _check_target(self.target_return)

    def _solve(self, task: Task) -> Outcome:
        answer = aiming_at(task, self.target_return).minimise(risk_goal(self.risk))
        require_on_target(task, self.target_return, answer)
        return risk_outcome(task, self.risk, answer)


@dataclass(frozen=True)
class MaxReturn(Objective):
    """The greatest mean return, usually under a `RiskLimit`."""

    def _solve(self, task: Task) -> Outcome:
        if task.ridged is not task.market:
            raise DataError("A ridge acts on the risk in the objective, and MaxReturn has none.")
        return task.minimise(Reward()), -task.market.unit


@dataclass(frozen=True)
class MaxRatio(Objective):
    """The greatest ``(mean - risk_free) / risk``: with `Volatility`, the Sharpe ratio."""

    risk: RiskMeasure = Volatility()
    risk_free: float = 0

    def __post_init__(self) -> None:
        require_risk(self.risk)
        arguments.number("risk_free", self.risk_free)

    def _solve(self, task: Task) -> Outcome:
        market = task.market
        excess = Reward(hurdle=self.risk_free / market.unit)
        best = greatest_reward(task, excess)
        if best > _NEGLIGIBLE:
            return maximise_ratio(task, excess, self.risk), -1
        if market.mean.max() <= excess.hurdle:
            subject, highest = "Every asset's mean return", market.mean.max() * market.unit
        else:
            subject, highest = "Every allowed portfolio's mean", best * market.unit + self.risk_free
        raise InfeasibleError(
            f"{subject} is at or below the risk-free rate of {self.risk_free:.6g} (the highest "
            f"is {highest:.6g}), so no ratio is positive. Both are per period: is yours annual?"
        )


@dataclass(frozen=True)
class MaxUtility(Objective):
    """The greatest expected utility ``-exp(-risk_aversion * return)``.

    For a Gaussian model this is ``mean - risk_aversion * variance / 2``.
    """

    risk_aversion: float

    def __post_init__(self) -> None:
        arguments.positive("risk_aversion", self.risk_aversion)

    def _solve(self, task: Task) -> Outcome:
        return task.minimise(Disutility(self.risk_aversion * task.market.unit)), -task.market.unit


@dataclass(frozen=True)
class _ShapeObjective(Objective):
    """Skewness rises with mu / sigma, and kurtosis with its size. Ties go to the least variance."""

    target_return: float | None = None

    def __post_init__(self) -> None:
        _check_target(self.target_return)

    def _solve(self, task: Task) -> Outcome:
        aimed = aiming_at(task, self.target_return)
        if task.market.shape.skewed:
            outcome = self._solve_skewed(aimed)
        else:
            warn(
                "Every portfolio of a Gaussian model has skewness 0 and kurtosis 3, so "
                f"{type(self).__name__} gives the one with the least variance."
            )
            outcome = aimed.minimise(Variance()), 0.0
        require_on_target(task, self.target_return, outcome[0])
        return outcome

    @abstractmethod
    def _solve_skewed(self, task: Task) -> Outcome: ...

    def _symmetric(self, task: Task, signs: tuple[int, ...]) -> Outcome:
        """The least variance without skew, if each of `signs` leaves room for that."""
        if any(greatest_reward(task, Reward(0, sign)) < -_NEGLIGIBLE for sign in signs):
            raise SolverError(
                f"{type(self).__name__} is not a convex problem here: every allowed portfolio is "
                "skewed the same way, so it would maximise risk, and a local answer could pass for "
                "the optimum. Allow short sales, drop the target, or fit with free_location=True."
            )
        level = RowRule("Zero skewness", "==", single(0), task.market.unit, task.market.asymmetry)
        return task.adding(level).minimise(Variance()), 0.0

    def _most_skewed(self, task: Task, sign: int) -> tuple[Answer, float] | None:
        """The answer with the greatest ``sign * mu / sigma``, and that ratio, if it is positive."""
        if greatest_reward(task, Reward(0, sign)) <= _NEGLIGIBLE:
            return None
        answer = maximise_ratio(task, Reward(0, sign), Sigma())
        at = task.ridged.exposure(answer.weights)
        return answer, sign * at.mu / at.sigma


@dataclass(frozen=True)
class MaxSkewness(_ShapeObjective):
    """The greatest skewness. It is refused as not convex if every portfolio skews left."""

    def _solve_skewed(self, task: Task) -> Outcome:
        found = self._most_skewed(task, 1)
        if found is None:
            return self._symmetric(task, (1,))
        return found[0], -3 / (1 + found[1] ** 2) ** 2.5


@dataclass(frozen=True)
class MinKurtosis(_ShapeObjective):
    """The least kurtosis, 6. It is refused as not convex if no portfolio is free of skew."""

    def _solve_skewed(self, task: Task) -> Outcome:
        return self._symmetric(task, (1, -1))


@dataclass(frozen=True)
class MaxKurtosis(_ShapeObjective):
    """The greatest kurtosis. At a positive target and zero location, that is the least risk."""

    def _solve_skewed(self, task: Task) -> Outcome:
        found, unbounded = [], None
        for sign in (1, -1):
            try:
                found.append(self._most_skewed(task, sign))
            except UnboundedError as error:
                unbounded = error
        best = max(filter(None, found), key=lambda pair: pair[1], default=None)
        # A side with no maximum matters unless the other reaches the ratio that no weights exceed.
        if unbounded and (best is None or best[1] < task.ridged.steepest * (1 - 1e-7)):
            raise unbounded
        if best is None:
            return self._symmetric(task, ())
        return best[0], -12 * best[1] / (1 + best[1] ** 2) ** 3


@dataclass(frozen=True)
class RiskParity(Objective):
    """Long weights whose risk contributions are equal, or in proportion to `budgets`.

    There is only one such portfolio, so other constraints are checked, not traded against it.
    A cash asset gets no weight.
    """

    risk: RiskMeasure = ES()
    budgets: PerAsset | None = None

    def __post_init__(self) -> None:
        require_risk(self.risk)
        vars(self)["budgets"] = snapshot(self.budgets)

    def _solve(self, task: Task) -> Outcome:
        market = task.ridged
        if market.has_costs:
            raise DataError("RiskParity fixes the weights, so it cannot weigh trading costs.")
        budgets = market.risky.astype(float)
        if self.budgets is not None:
            budgets[market.risky] = align(self.budgets, market.assets[market.risky], "budgets")
        if (budgets < 0).any() or not budgets.any():
            raise DataError("budgets must not be negative, and at least one must be positive.")
        total = next(rule.limits[0] for rule in task.rules if is_budget(rule))
        weights = arguments.positive("RiskParity's Budget", total) * budget_weights(
            market, self.risk, budgets
        )
        missed = broken(task.rules, weights)
        if missed:
            misses = {str(rule): rule.excess(weights).max() * rule.unit for rule in missed}
            raise InfeasibleError(
                "Only one portfolio has these risk budgets, and it breaks "
                + listing(f"{name} (by {miss:.6g})" for name, miss in misses.items())
                + ". Loosen that, or change the budgets.",
                conflict=["RiskParity", str(missed[0])],
                moves={
                    str(r): misses[str(r)] * (-1 if r.sense == ">=" else 1)
                    for r in missed
                    if r.sense != "=="
                },
            )
        slopes = [np.zeros(len(rule.limits)) for rule in task.rules]
        return Answer(weights, task.rules, slopes, "Newton"), 0.0
