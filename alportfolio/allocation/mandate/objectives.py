"""What to optimise."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

from alportfolio._base import arguments
from alportfolio._base.units import ReturnYardstick
from alportfolio.allocation.mandate.risks import (
    ES,
    Active,
    RiskMeasure,
    VaR,
    Volatility,
    benchmark_mean,
    plain_risk,
    require_risk,
    variance_of,
)
from alportfolio.errors import DataError, InfeasibleError, SolverError, UnboundedError
from alportfolio.panel.time.dated import checked_rate_by_date
from alportfolio.solver.constraints import (
    TOLERANCE,
    box,
    is_budget,
    mean_constraint,
)
from alportfolio.solver.functions import Function, Negated, Reward
from alportfolio.solver.problem import Problem
from alportfolio.solver.ratio import greatest_reward, maximise_ratio
from alportfolio.solver.search import minimise
from alportfolio.solver.solution import Solution, repriced

NEGLIGIBLE_REWARD = 1e-9


@dataclass(frozen=True)
class Objective(ABC):
    """What `optimize` seeks, such as `MinRisk` or `MaxRatio`."""

    _takes_dates: ClassVar[bool] = True
    # Whether it can be weighed against a price on trading.
    _takes_inertia: ClassVar[bool] = True

    @abstractmethod
    def _solve(self, problem: Problem) -> Solution:
        """With shadow prices in this objective's own terms, and in the caller's units."""

    def _check_units(self, stick: ReturnYardstick) -> None:
        """Warn of any of its numbers that seems to be in another unit."""
        return


def takes_inertia(objective: Objective) -> bool:
    return objective._takes_inertia


def risk_objective(problem: Problem, risk: RiskMeasure) -> Function:
    return (
        variance_of(risk, problem.ridged) if _as_variance(problem, risk) else _risk(problem, risk)
    )


def _as_variance(problem: Problem, risk: RiskMeasure) -> bool:
    return isinstance(plain_risk(risk), Volatility) and problem.inertia is None


def _risk(problem: Problem, risk: RiskMeasure) -> Function:
    return problem.with_inertia(risk._on(problem.ridged), risk._on(problem.market).value)


def in_terms_of_risk(problem: Problem, risk: RiskMeasure, solution: Solution) -> Solution:
    """Restate the gap and shadow prices of a solution for `risk_objective`."""
    if not _as_variance(problem, risk):
        return repriced(solution, problem.market.unit)
    std = math.sqrt(variance_of(risk, problem.ridged).value(solution.weights))
    if 0 < solution.gap < 1:
        solution = replace(solution, gap=1 - math.sqrt(1 - solution.gap))
    return repriced(solution, problem.market.unit / (2 * std) if std else 0.0)


def aiming_at(problem: Problem, target: float | None) -> Problem:
    if target is None:
        return problem
    return problem.adding(mean_constraint(problem.market, "target_return", "==", target))


def require_on_target(problem: Problem, target: float | None, solution: Solution) -> None:
    """With costs a target is solved as a floor, which is the same only if it binds."""
    if target is None or not problem.market.has_costs:
        return
    reached = problem.market.reward().value(solution.weights)
    if abs(reached - target / problem.market.unit) > 10 * TOLERANCE:
        raise SolverError(
            f"With trading costs, a target_return below the optimum's own "
            f"{reached * problem.market.unit:.6g} is not a convex problem. Use MinReturn instead."
        )


def check_target(what: str, target: float | None, stick: ReturnYardstick) -> None:
    # Nobody asks for under 0.5% a year, so such a target is per period, however bold.
    if target and abs(target) >= 0.005 * stick.whole:
        stick.target().check(what, target)
        # On monthly data an annual target may pass for a bold one, until it cannot be met.
        if target > max(stick.means.max(), 0.01 * stick.whole):
            stick.target().hint(what, target)


def check_target_return(target: float | None) -> None:
    arguments.number("target_return", 0 if target is None else target)


@dataclass(frozen=True)
class MinRisk(Objective):
    """The least risk, at exactly `target_return` per period if one is given.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, alp.MinRisk(alp.ES(0.01), target_return=0.016)).rounded(2).to_dict()
    {'A': 0.4, 'B': 0.6}
    """

    risk: RiskMeasure = ES()
    target_return: float | None = None

    def __post_init__(self) -> None:
        require_risk(self.risk)
        check_target_return(self.target_return)

    def _check_units(self, stick: ReturnYardstick) -> None:
        self.risk._check_units()
        check_target("target_return", self.target_return, stick)

    def _solve(self, problem: Problem) -> Solution:
        solution = minimise(
            aiming_at(problem, self.target_return), risk_objective(problem, self.risk)
        )
        require_on_target(problem, self.target_return, solution)
        return in_terms_of_risk(problem, self.risk, solution)


@dataclass(frozen=True)
class MaxReturn(Objective):
    """The greatest mean return, usually under a `RiskLimit`."""

    def _solve(self, problem: Problem) -> Solution:
        if problem.ridged is not problem.market:
            raise DataError("A ridge acts on the risk in the objective, and MaxReturn has none.")
        market = problem.market
        excess = market.mean - market.mean[~market.risky].sum()
        loss = problem.with_inertia(Negated(market.reward()), lambda w: abs(excess @ w))
        return repriced(minimise(problem, loss), -market.unit)


@dataclass(frozen=True)
class MaxRatio(Objective):
    """The greatest ``(mean - risk_free) / risk``: with `Volatility`, the Sharpe ratio.

    `risk_free` is per period, like the mean. If the model's cash earns that rate, a book of nearly
    all cash has no VaR or ES. The risk is then measured from that of cash, which gives the
    tangency portfolio.

    With an `Active` risk it is the information ratio. The reward is then the mean less the
    benchmark's, from which `risk_free` cancels. Every multiple of the best active weights has the
    same ratio, and the answer is the largest that the constraints allow.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, alp.MaxRatio()).rounded(2).to_dict()
    {'A': 0.6, 'B': 0.4}
    """

    risk: RiskMeasure = Volatility()
    risk_free: float = 0

    def __post_init__(self) -> None:
        require_risk(self.risk)
        vars(self)["risk_free"] = checked_rate_by_date(self.risk_free, "risk_free")

    def _check_units(self, stick: ReturnYardstick) -> None:
        self.risk._check_units()
        if self.risk_free:
            stick.rate().check("risk_free", self.risk_free)
        if self.risk_free > max(min(stick.means.max(), 0.005 * stick.whole), 0):
            stick.rate().hint("risk_free", self.risk_free)

    def _solve(self, problem: Problem) -> Solution:
        if isinstance(self.risk, Active):
            return self._solve_active(problem, self.risk)
        market = problem.market
        excess = market.reward(self.risk_free / market.unit)
        best = greatest_reward(problem, excess)
        if best > NEGLIGIBLE_REWARD:
            return repriced(self._greatest(problem, excess), -1)
        lows = box(problem.constraints, len(market.assets))[0]
        if (lows >= 0).all() and any(
            is_budget(c) and c.limits[0] == 0 for c in problem.constraints
        ):
            raise InfeasibleError(
                "With Budget(0) and no short sales every weight is 0, so there is no ratio. Allow "
                "shorts with Bounds(lower=None) and a Leverage limit, or a negative lower bound."
            )
        if (
            market.has_costs
            and greatest_reward(problem, replace(excess, costs=None)) > NEGLIGIBLE_REWARD
        ):
            raise InfeasibleError(
                f"After trading costs, no allowed portfolio's mean is above the risk-free rate of "
                f"{self.risk_free:.6g}, although some are before them. The costs are spread over "
                f"{market.costs.periods:g} period(s): give TradingCosts the `periods` for which "
                "you will hold the weights (--holding-periods)."
            )
        if market.mean.max() <= excess.hurdle:
            subject = "Every asset's mean return"
            highest = market.mean.max() * market.unit
        else:
            subject = "Every allowed portfolio's mean"
            highest = best * market.unit + self.risk_free
        raise InfeasibleError(
            f"{subject} is at or below the risk-free rate of {self.risk_free:.6g} (the highest "
            f"is {highest:.6g}), so no ratio is positive."
        )

    def _solve_active(self, problem: Problem, risk: Active) -> Solution:
        market = problem.market
        excess = market.reward(benchmark_mean(risk, market))
        best = greatest_reward(problem, excess)
        if best <= NEGLIGIBLE_REWARD:
            remedy = (
                "Give expected returns that differ by asset, or use MinRisk(Active(benchmark))."
            )
            after = " after trading costs" * market.has_costs
            if after and greatest_reward(problem, replace(excess, costs=None)) > NEGLIGIBLE_REWARD:
                remedy = (
                    f"Some are before the costs, which are spread over {market.costs.periods:g} "
                    "period(s). Give the current weights, or the `periods` for which you will hold "
                    "the new ones (--holding-periods)."
                )
            raise InfeasibleError(
                f"No allowed portfolio's mean{after} is above the benchmark's "
                f"{excess.hurdle * market.unit:.6g}, so no information ratio is positive. {remedy}"
            )
        return repriced(maximise_ratio(problem, excess, _risk(problem, risk)), -1)

    def _greatest(self, problem: Problem, excess: Reward) -> Solution:
        risk = _risk(problem, self.risk)
        try:
            return maximise_ratio(problem, excess, risk)
        except UnboundedError:
            market = problem.market
            cash = 1.0 * ~market.risky
            # Only the VaR and ES of cash are below zero.
            if not (cash.any() and isinstance(self.risk, VaR | ES)):
                raise
            if not math.isclose(market.mean @ cash, excess.hurdle, rel_tol=1e-6):
                raise
        # Interest offsets the losses of a book that is nearly all cash, until it has no risk.
        return maximise_ratio(problem, excess, risk, riskless=-excess.hurdle)


@dataclass(frozen=True)
class MaxUtility(Objective):
    """The greatest expected utility ``-exp(-risk_aversion * return)``.

    For a Gaussian model this is ``mean - risk_aversion * variance / 2``.
    """

    risk_aversion: float

    def __post_init__(self) -> None:
        arguments.positive("risk_aversion", self.risk_aversion)

    def _check_units(self, stick: ReturnYardstick) -> None:
        stick.aversion().check("risk_aversion", self.risk_aversion)

    def _solve(self, problem: Problem) -> Solution:
        aversion = self.risk_aversion * problem.market.unit
        variance = problem.market.variance()
        disutility = problem.with_inertia(
            problem.ridged.disutility(aversion), lambda w: aversion * variance.value(w)
        )
        return repriced(minimise(problem, disutility), -problem.market.unit)
