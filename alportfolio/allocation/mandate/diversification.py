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
        if sizing.scales and sizing.full > cash:
            others = [c for c in problem.constraints if c not in sizing.risk_limits]
            # From the holdings, a fully invested book may be out of reach, and is no trade to make.
            standing = [c for c in others if not np.nan_to_num(c.kinks()).any()]
            invested = _with_cash(replace(problem, constraints=standing, inertia=None), cash)
            shares = _most_diversified(invested).weights * sizing.free / (sizing.full - cash)
            cash = min(sizing.full - sizing.size(lambda size: size * shares), high)
        return _most_diversified(_with_cash(problem, cash))


def _with_cash(problem: Problem, weight: float) -> Problem:
    """Otherwise the search would shrink into cash, to get round the caps on the weights."""
    market = problem.market
    pin = BoxConstraint(
        "MaxDiversification's cash",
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
