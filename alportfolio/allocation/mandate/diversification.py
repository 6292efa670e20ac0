"""The most diversified portfolio."""

from dataclasses import dataclass, replace

import numpy as np

from alportfolio.allocation.mandate.objectives import NEGLIGIBLE_REWARD, Objective
from alportfolio.errors import InfeasibleError, UnboundedError
from alportfolio.solver.constraints import BoxConstraint, single
from alportfolio.solver.functions import Reward
from alportfolio.solver.markets.moments import require_moments
from alportfolio.solver.problem import Problem
from alportfolio.solver.ratio import greatest_reward, maximise_ratio
from alportfolio.solver.sizing import Sizing
from alportfolio.solver.solution import Solution, repriced

_LEAST_SIZE = 1e-6


@dataclass(frozen=True)
class MaxDiversification(Objective):
    """The greatest ratio of the assets' weighted volatilities to the portfolio's volatility.

    It is a search, so it takes any convex constraint, and inertia. The ratio does not depend on
    the size of the positions, so cash is held only where its bounds or a `RiskLimit` call for it:
    as much as brings the fully invested answer to that limit.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.09]])
    >>> alp.optimize(model, alp.MaxDiversification()).rounded(2).to_dict()
    {'A': 0.75, 'B': 0.25}
    """

    def _solve(self, problem: Problem) -> Solution:
        sizing = Sizing(problem)
        if not sizing.cash.any():
            return _most_diversified(problem)
        low, high = (float(bound[sizing.cash][0]) for bound in sizing.bounds)
        cash = min(max(0, low), high)
        if sizing.scales:
            cash = min(_cash_for_risk(sizing, cash), high)
        # The cash is no bound of the mandate, so rounding and orders may still move it.
        return replace(_most_diversified(_with_cash(problem, cash)), bounds=sizing.bounds)


def _cash_for_risk(sizing: Sizing, cash: float) -> float:
    """What is left once the most invested answer is scaled to the limits on risk."""
    others = [c for c in sizing.problem.constraints if c not in sizing.risk_limits]
    # From the holdings, an invested book may be out of reach, and it is no trade that is made.
    standing = [c for c in others if not np.nan_to_num(c.kinks()).any()]
    problem = replace(sizing.problem, constraints=standing, inertia=None)
    most = greatest_reward(problem, Reward(1.0 * sizing.free))
    size = min(sizing.full - cash, most)
    if size < _LEAST_SIZE:
        return cash
    invested = _most_diversified(_with_cash(problem, sizing.full - size))
    shares = invested.weights * sizing.free / size
    return sizing.full - min(sizing.size(lambda scaled: scaled * shares), most)


def _with_cash(problem: Problem, weight: float) -> Problem:
    """Otherwise the search would shrink into cash, to get round the caps on the weights."""
    market = problem.market
    pin = BoxConstraint(
        "Set by MaxDiversification",
        "==",
        single(weight),
        unit=1,
        columns=np.flatnonzero(~market.risky),
        assets=market.assets,
    )
    return problem.adding(pin)


def _most_diversified(problem: Problem) -> Solution:
    market = require_moments(problem.market, "MaxDiversification")
    volatilities = Reward(np.sqrt(market.variances()))
    if greatest_reward(problem, volatilities) <= NEGLIGIBLE_REWARD:
        raise InfeasibleError(
            "No allowed portfolio has a positive sum of weights times volatilities, so none has a "
            "positive diversification ratio. Let the mandate hold more long positions."
        )
    risk = problem.with_inertia(problem.ridged.volatility(), market.volatility().value)
    try:
        return repriced(maximise_ratio(problem, volatilities, risk), -1)
    except UnboundedError:
        raise UnboundedError(
            "The diversification ratio has no maximum: it keeps rising as positions grow, or some "
            "allowed portfolio has no volatility. Add finite Bounds, a Leverage limit or a ridge."
        ) from None
