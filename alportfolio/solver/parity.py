"""Weights whose Euler risk contributions are in given proportions."""

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import InfeasibleError, SolverError
from alportfolio.solver.functions import Function
from alportfolio.solver.markets.moments import MomentMarket


def budget_weights(market: MomentMarket, risk: Function, budgets: Array) -> Array:
    """Newton's method on ``risk(y) - sum(budgets * ln y)``, then scaled to sum to one."""
    held = np.flatnonzero(budgets)
    shares = budgets[held] / budgets.sum()
    y = np.zeros(len(budgets))
    y[held] = np.sqrt(shares / market.scale.diagonal()[held])

    def merit(y: Array) -> float:
        return risk.value(y) - shares @ np.log(y[held])

    for _ in range(200):
        if risk.value(y) <= 1e-9 * market.exposure(y).sigma:
            raise InfeasibleError(
                f"Some long portfolios have no positive {risk}, so it cannot be shared out. "
                "Use Volatility(), or a smaller alpha."
            )
        y /= risk.value(y)
        gradient = risk.gradient(y)[held] - shares / y[held]
        if np.abs(gradient * y[held] / shares).max() < (1e-10 if risk.has_expression else 1e-7):
            risk.certify(y)
            return y / y.sum()
        hessian = _risk_hessian(market, risk, y)[np.ix_(held, held)] + np.diag(
            shares / y[held] ** 2
        )
        step = np.zeros(len(y))
        step[held] = -np.linalg.solve(hessian, gradient)
        step /= max(1, 1.1 * (-step[held] / y[held]).max())
        before = merit(y)
        while merit(y + step) > before + 1e-13 and np.abs(step).max() > 1e-15:
            step /= 2
        y += step
    raise SolverError("The search for risk budgets did not converge.")


def _risk_hessian(market: MomentMarket, risk: Function, y: Array) -> Array:
    at = market.exposure(y)
    by_sigma = market.scale.times(y) / at.sigma
    spherical = (market.scale.dense() - np.outer(by_sigma, by_sigma)) / at.sigma
    # A homogeneous function of mu and sigma bends only with their ratio.
    nudge = 1e-5 * at.sigma
    up = risk.slopes(at._replace(mu=at.mu + nudge))
    here = risk.slopes(at)
    down = risk.slopes(at._replace(mu=at.mu - nudge))
    if up is None or here is None or down is None:
        # Any smooth risk bends about as the volatility does, and the steps are checked.
        return risk.value(y) / at.sigma * spherical
    turn = market.asymmetry - at.mu / at.sigma * by_sigma
    bend = max((up.mu - down.mu) / (2 * nudge), 0)
    return here.sigma * spherical + bend * np.outer(turn, turn)
