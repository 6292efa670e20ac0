import gc

import numpy as np
import pytest

import alportfolio as alp
from alportfolio.allocation.markets import market_of
from alportfolio.solver.search import Route
from alportfolio.solver.solution import Solution


def test_a_new_route_is_one_class():
    class OneAssetRoute(Route):
        rank = 0

        @classmethod
        def accepts(cls, problem, objective):
            return list(problem.market.assets) == ["only"]

        def solve(self, problem):
            slopes = [0 * constraint.limits for constraint in problem.constraints]
            return Solution.of(np.ones(1), problem.constraints, slopes, "inspection")

    one, two = alp.Gaussian({"only": 0}, [[1]]), alp.Gaussian([0, 0], np.eye(2))
    assert [alp.optimize(model).solution.solver for model in (one, two)] == ["inspection", "DAQP"]
    del OneAssetRoute
    gc.collect()


@pytest.mark.parametrize(
    "build",
    [
        lambda market: market.volatility(),
        lambda market: market.variance(),
        lambda market: market.value_at_risk(0.05),
        lambda market: market.expected_shortfall(0.01),
        lambda market: market.tracking_error(np.full(20, 0.05)),
        lambda market: market.disutility(0.1),
        lambda market: market.reward(0.01),
    ],
)
def test_gradients_match_differences(model, build):
    rng = np.random.default_rng(0)
    weights, current, step = rng.dirichlet(np.ones(20), 3)
    function = build(market_of(model, alp.TradingCosts(current, 0.001)))
    rise = function.value(weights + 1e-6 * step) - function.value(weights - 1e-6 * step)
    assert function.gradient(weights) @ step == pytest.approx(rise / 2e-6, rel=1e-6)
