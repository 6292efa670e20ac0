"""Weights whose Euler risk contributions are in given proportions."""

import numpy as np

from alportfolio._base.types import Array
from alportfolio.allocation.market import Exposure, Market
from alportfolio.allocation.risks import RiskMeasure
from alportfolio.errors import InfeasibleError, SolverError


def risk_gradient(market: Market, risk: RiskMeasure, weights: Array) -> Array:
    """The derivative of the risk by each weight, trading costs aside."""
    at = market.exposure(weights)
    slopes = risk._slopes(market.shape, at if at.sigma else Exposure(at.t, 0, 1))
    by_sigma = market.scale @ weights / (at.sigma or 1)
    return slopes.t * market.location + slopes.mu * market.asymmetry + slopes.sigma * by_sigma


def budget_weights(market: Market, risk: RiskMeasure, budgets: Array) -> Array:
    """Newton's method on ``risk(y) - sum(budgets * ln y)``, then scaled to sum to one."""
    held = np.flatnonzero(budgets)
    shares, y = budgets[held] / budgets.sum(), np.zeros(len(budgets))
    y[held] = np.sqrt(shares / market.scale.diagonal()[held])

    def size(y: Array) -> float:
        return risk._value(market.shape, market.exposure(y))

    def merit(y: Array) -> float:
        return size(y) - shares @ np.log(y[held])

    for _ in range(200):
        if size(y) <= 1e-9 * market.exposure(y).sigma:
            raise InfeasibleError(
                f"Some long portfolios have no positive {risk}, so it cannot be shared out. "
                "Use Volatility(), or a smaller alpha."
            )
        y /= size(y)
        gradient = risk_gradient(market, risk, y)[held] - shares / y[held]
        if np.abs(gradient * y[held] / shares).max() < 1e-10:
            risk._certify(market.shape, market.exposure(y))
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


def _risk_hessian(market: Market, risk: RiskMeasure, y: Array) -> Array:
    at = market.exposure(y)
    by_sigma = market.scale @ y / at.sigma
    # A homogeneous function of mu and sigma bends only with their ratio.
    nudge = 1e-5 * at.sigma
    up, down = (risk._slopes(market.shape, at._replace(mu=at.mu + d)).mu for d in (nudge, -nudge))
    turn = market.asymmetry - at.mu / at.sigma * by_sigma
    spherical = (market.scale - np.outer(by_sigma, by_sigma)) / at.sigma
    bend = max((up - down) / (2 * nudge), 0)
    return risk._slopes(market.shape, at).sigma * spherical + bend * np.outer(turn, turn)
