"""`Costs`, limits on trades, and orders that pay them or sell nothing."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.solver.routes.sequential import SequentialRoute
from benchmarks import cost_mandates

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")

PRICES = alp.load_sample("stocks").iloc[-501:, :6]
RETURNS = alp.to_returns(PRICES)
ASSETS = RETURNS.columns
MODEL = alp.AsymmetricLaplace.fit(RETURNS)
STD = pd.Series(np.sqrt(np.diag(MODEL.cov())), ASSETS)
VOLUMES = pd.Series(np.geomspace(2e7, 2e9, 6), ASSETS)
EQUAL = pd.Series(1 / 6, ASSETS)
COSTS = alp.Costs(5e-4, impact=1, volumes=VOLUMES, value=1e8, borrow=1e-4, financing=5e-5)


def purchase(costs, model=MODEL):
    return alp.Portfolio(model, EQUAL, costs=costs).trading_cost()


@pytest.mark.parametrize("seed", range(25))
def test_a_random_mandate_matches_cvxpy(seed):
    outcome = cost_mandates.trial(seed, most=15)
    assert np.abs(outcome[:3]).max() < cost_mandates.TOLERANCE


@pytest.mark.parametrize("objective", [alp.MinRisk(), alp.MaxReturn(), alp.MaxUtility(3)])
def test_impact_needs_no_slower_route(objective, monkeypatch):
    mandate = [alp.Bounds(-0.2, 0.5), alp.TrackingError(EQUAL, 0.004)]
    costs = alp.TradingCosts(EQUAL, COSTS, periods=21)
    general = alp.optimize(MODEL, objective, mandate, costs=costs, solver="CLARABEL")
    monkeypatch.setattr(SequentialRoute, "_iterate", None)
    quick = alp.optimize(MODEL, objective, mandate, costs=costs)
    assert quick.solution.solver == "DAQP"
    assert quick.weights.to_numpy() == pytest.approx(general.weights, abs=2e-4)


@pytest.mark.parametrize("fit", [alp.AsymmetricLaplace.fit, alp.LaplaceMixture.fit])
def test_a_frontier_bears_the_costs(fit):
    model = fit(RETURNS)
    costs = alp.TradingCosts(EQUAL, COSTS, periods=63)
    for point in list(alp.efficient_frontier(model, points=4, costs=costs))[1:-1]:
        floor = [alp.MinReturn(point.mean())]
        alone = alp.optimize(model, constraints=floor, costs=costs, solver="CLARABEL")
        assert point.trading_cost() > 0
        assert point.expected_shortfall() == pytest.approx(alone.expected_shortfall(), rel=1e-4)


def test_a_projection_pays_for_the_purchase_and_then_for_holding():
    model = alp.Gaussian({"A": 0.0, "B": 0.0}, 1e-16 * np.eye(2))
    costs = replace(COSTS, volumes={"A": 1e8, "B": 1e8}, volatilities=0.02)
    book = alp.Portfolio(model, {"A": 2.25, "B": -1}, costs=costs)
    right = (1 - 5e-4 * 3.25 - 0.02 * (3.375 + 1)) * (1 - 1e-4 - 5e-5 * 0.25) ** 10
    assert book.project(10, paths=100, seed=0).quantiles([0.5]).iloc[-1, 0] == pytest.approx(right)


def test_returns_in_percent_give_the_same_weights():
    def best(scale):
        costs = replace(COSTS, spread=5e-4 * scale, borrow=1e-4 * scale, financing=0)
        model = alp.Gaussian.fit(scale * RETURNS)
        return alp.optimize(model, costs=alp.TradingCosts(EQUAL, costs)).weights.to_numpy()

    assert best(100) == pytest.approx(best(1), abs=1e-6)


def test_volumes_by_date_are_taken_on_the_models_last_row():
    table = pd.DataFrame([VOLUMES] * 500, RETURNS.index)
    table.iloc[300:] *= 100
    early = alp.Gaussian.fit(RETURNS[:300])
    assert purchase(replace(COSTS, volumes=table), early) == purchase(COSTS, early)
    with pytest.raises(alp.DataError, match="changes by date"):
        purchase(replace(COSTS, volumes=table), alp.Gaussian(MODEL.mean(), MODEL.cov()))


@pytest.mark.parametrize("lacking", [VOLUMES[:-1], VOLUMES.mask(VOLUMES > 1e9, 0)])
def test_an_asset_without_a_volume_is_thin_and_is_not_traded_under_a_limit(lacking):
    with pytest.warns(alp.DataWarning, match=f"no volume above zero for {ASSETS[-1]}"):
        paid = purchase(replace(COSTS, volumes=lacking))
    assert paid == pytest.approx(purchase(replace(COSTS, volumes=VOLUMES.mask(VOLUMES > 1e9, 2e7))))
    limit = alp.VolumeLimit(0.5, lacking, 1e7, current=EQUAL)
    assert alp.optimize(MODEL, alp.MaxReturn(), [limit]).weights.iloc[-1] == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"volumes": None}, "needs volumes"),
        ({"value": None}, "account's value"),
        ({"value": 0}, "value must be"),
        ({"impact": -1}, "impact must be"),
        ({"spread": np.nan}, "spread must be"),
        ({"spread": {"APPL": 1e-3}}, "Did you mean 'AAPL'"),
        ({"volumes": {"APPL": 1e8}}, "Did you mean 'AAPL'"),
        ({"volumes": -VOLUMES}, "cannot be negative"),
        ({"volumes": 0 * VOLUMES}, "no asset has one"),
        ({"volumes": [1e8, 1e8]}, "one value for each"),
        ({"volumes": VOLUMES.to_frame()}, "dates in its index"),
        ({"borrow": pd.Series(-1e-4, RETURNS.index)}, "cannot be negative"),
        ({"financing": EQUAL}, "financing must be"),
    ],
)
def test_bad_costs_are_refused_everywhere(options, words):
    for use in (
        purchase,
        lambda costs: alp.Strategy(fit=alp.Gaussian.fit, cost=costs)(RETURNS),
        lambda costs: alp.walk_forward(RETURNS, EQUAL, window=490, rebalance=99, cost=costs),
    ):
        with pytest.raises(alp.DataError, match=words):
            use(replace(COSTS, **options))


def test_limits_on_trades_are_bounds_and_spare_an_ended_asset():
    most = 0.05 * VOLUMES / 1e8
    limit = alp.VolumeLimit(0.05, VOLUMES, 1e8, current=EQUAL)
    bounds = alp.Bounds((EQUAL - most).clip(lower=0), EQUAL + most)
    limited, bounded = (alp.optimize(MODEL, constraints=[c]) for c in (limit, bounds))
    assert limited.weights.to_numpy() == pytest.approx(bounded.weights)
    assert limited.solution.solver == bounded.solution.solver
    returns = RETURNS.copy()
    returns.iloc[-30:, 0] = np.nan
    for limits in ([limit], [alp.NoSales(EQUAL)]):
        assert alp.optimize(alp.Gaussian.fit(returns), constraints=limits).weights.iloc[0] == 0


def fees_of(orders, volatilities):
    traded = (orders.table["order"] * orders.table["price"]).abs()
    return (5e-4 * traded + volatilities * traded * np.sqrt(traded / VOLUMES)).sum()


def test_orders_pay_impact_at_their_own_size_by_the_best_volatilities_at_hand():
    recent = RETURNS.tail(252).std()
    dated = replace(COSTS, volumes=pd.DataFrame([VOLUMES] * 500, RETURNS.index), value=None)
    book = alp.Portfolio(MODEL, EQUAL)
    for portfolio, prices, volatilities in (
        (book, PRICES.iloc[-1], STD),
        (book, PRICES, recent),
        (alp.optimize(MODEL, costs=COSTS), PRICES, STD),
        (alp.Strategy(cost=COSTS)(RETURNS), PRICES.iloc[-1], recent),
    ):
        orders = portfolio.orders(prices, 3e7, holdings={ASSETS[0]: 1e5}, fee=dated)
        spent = orders.table["order"] @ orders.table["price"]
        assert orders.fees == pytest.approx(fees_of(orders, volatilities), rel=1e-12)
        assert 0 <= orders.cash == pytest.approx(3e7 - spent - orders.fees, abs=1e-5)


def test_orders_price_the_sale_of_an_asset_that_the_model_lacks():
    book = alp.Portfolio(MODEL.marginal(ASSETS[2:]), [0.25] * 4)
    fee = replace(COSTS, spread=pd.Series(5e-4, ASSETS))
    orders = book.orders(PRICES, 0, holdings={ASSETS[0]: 1e5}, fee=fee)
    assert orders.fees == pytest.approx(fees_of(orders, RETURNS.tail(252).std()))


@pytest.mark.parametrize("seed", range(12))
def test_new_cash_gets_as_near_as_purchases_can(seed):
    rng = np.random.default_rng(seed)
    prices = PRICES.iloc[-1]
    held = (rng.dirichlet(np.ones(6)) * 1e7 / prices).round() * rng.choice([0, 1, 1, 1, -0.2], 6)
    cash = 10 ** rng.uniform(6.4, 7.5)
    targets = rng.dirichlet(np.ones(6)) * (rng.random(6) < 0.8)
    targets *= rng.choice([1, 0.95]) / targets.sum()
    book = alp.Portfolio(MODEL, targets)
    current = (held * prices / (cash + held @ prices)).to_numpy()
    w = cp.Variable(6)
    limits = [w >= current, cp.sum(w) == max(targets.sum(), current.sum())]
    cp.Problem(cp.Minimize(1e3 * cp.sum_squares(w - targets)), limits).solve("CLARABEL")
    for fee, tolerance in ((0, 3e-4), (COSTS, 2e-2)):
        orders = book.orders(prices, cash, holdings=held, fee=fee, sell=False)
        weights = orders.table["weight"].reindex(ASSETS, fill_value=0).to_numpy()
        assert weights == pytest.approx(w.value, abs=tolerance)
        assert orders.table["order"].min() >= 0 <= orders.cash


def test_the_optimiser_invests_new_cash_without_selling():
    held = 0.8 * EQUAL
    w = cp.Variable(6)
    variance = cp.quad_form(w, 1e4 * MODEL.cov().to_numpy())
    cp.Problem(cp.Minimize(variance), [w >= held.to_numpy(), cp.sum(w) == 1]).solve("CLARABEL")
    least = alp.MinRisk(alp.Volatility())
    for best in (
        alp.optimize(MODEL, least, [alp.NoSales(held)]),
        alp.Strategy(least, [alp.NoSales()], fit=lambda _: MODEL, inertia=None)(RETURNS, held),
    ):
        assert best.weights.to_numpy() == pytest.approx(w.value, abs=1e-5)
    with pytest.raises(alp.DataError, match="needs the current weights"):
        alp.optimize(MODEL, constraints=[alp.NoSales()])
    with pytest.raises(alp.DataError, match="only sales could raise it"):
        best.orders(PRICES, -100, holdings={ASSETS[0]: 100}, sell=False)
