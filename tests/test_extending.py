"""The model, the cost and the rule that docs/architecture.md adds, against independent answers."""

import re
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import alportfolio as alp
from alportfolio.allocation.mandate.costs import Cost
from alportfolio.allocation.mandate.rules import Rule
from alportfolio.models.base import Model
from alportfolio.solver.costs import OnBorrowing, OnShorts, OnTrades

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
RETURNS = alp.to_returns(alp.load_sample("stocks")).iloc[-750:, :8]
HELD = pd.Series(1 / 8, RETURNS.columns)


@pytest.fixture(scope="module")
def page():
    """The classes alone; tests/test_project.py runs the whole page."""
    text = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?class .*?)\n\n\n(?=[a-z])", text, re.DOTALL)
    names = {"__name__": __name__}
    exec("\n".join(blocks), names)
    return SimpleNamespace(**names)


@pytest.fixture(scope="module")
def student(page):
    return page.Student(RETURNS, df=4)


def twin(alpha=0.05):
    """The Gaussian with the same mean, and the same ES for every portfolio, as that Student t."""
    theirs = -stats.t(4).expect(ub=stats.t(4).ppf(alpha), conditional=True) / 2**0.5
    ours = stats.norm.pdf(stats.norm.ppf(alpha)) / alpha
    return alp.Gaussian(RETURNS.mean(), (theirs / ours) ** 2 * RETURNS.cov())


SHORTS = [alp.Bounds(-0.3, 0.6), alp.Leverage(1.5)]
PROBLEMS = {
    "least ES": {},
    "shorts": {"constraints": SHORTS},
    "no bounds": {"constraints": [alp.Bounds(None)]},
    "group": {"constraints": [alp.Group(RETURNS.columns[:3], 0.5, 0.6), alp.MinReturn(8e-4)]},
    "turnover": {"constraints": [alp.Turnover(HELD, 0.3)]},
    "costs": {"costs": alp.TradingCosts(HELD, 0.002)},
    "inertia": {"inertia": alp.Inertia(HELD, 0.05)},
    "limit": {"objective": alp.MaxReturn(), "constraints": [alp.RiskLimit(alp.ES(), 0.04)]},
    "ratio": {"objective": alp.MaxRatio(alp.ES())},
    "parity": {"objective": alp.RiskParity()},
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_new_model_reaches_the_optimum(student, name):
    ours, right = (alp.optimize(model, **PROBLEMS[name]) for model in (student, twin()))
    assert ours.weights.to_numpy() == pytest.approx(right.weights.to_numpy(), abs=1e-5)
    assert ours.contributions().to_numpy() == pytest.approx(right.contributions(), abs=1e-6)
    assert ours.solution.gap == 0
    assert ours.solution.solver in ("DAQP", "Newton")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda model: model.with_cash(1e-4), {}),
        (lambda model: model.with_cash(1e-4), {"constraints": [alp.MinReturn(5e-4)]}),
        (lambda model: model.with_cash(1e-4), PROBLEMS["limit"]),
        (lambda model: model.marginal(["GE", "AAPL", "JNJ"]).with_mean({"GE": 0.002}), {}),
        (lambda model: model, {"constraints": [alp.Custom(lambda w: w["AMD"] >= w["JNJ"])]}),
        (lambda model: model, PROBLEMS["limit"] | {"solver": "CLARABEL"}),
    ],
)
def test_a_new_model_with_cash_other_means_and_tangents(student, change, options):
    ours, right = (alp.optimize(change(model), **options) for model in (student, twin()))
    assert ours.expected_shortfall() == pytest.approx(right.expected_shortfall(), rel=2e-5)
    assert ours.mean() == pytest.approx(right.mean(), rel=1e-3)
    assert ours.solution.gap == 0


@pytest.mark.slow
def test_a_conflict_under_a_new_model_is_explained(student):
    with pytest.raises(alp.InfeasibleError) as caught:
        alp.optimize(student, alp.MaxReturn(), [alp.RiskLimit(alp.ES(), 0.01)])
    least = alp.optimize(twin()).expected_shortfall()
    assert caught.value.moves["RiskLimit(5% ES) <= 0.01"] == pytest.approx(least - 0.01, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: alp.optimize(model, alp.MaxUtility(3)), "no expected utility"),
        (lambda model: alp.optimize(model, alp.MinRisk(alp.VaR())), "not known to be convex"),
        (lambda model: alp.optimize(model, constraints=[alp.MaxAssets(2)]), "MaxAssets cannot"),
        (lambda model: alp.optimize(model, alp.MinKurtosis()), "needs a Gaussian"),
        (lambda model: alp.Portfolio(model, HELD).stress({"GE": -0.1}), "says nothing"),
        (lambda model: alp.Portfolio(model, HELD).horizon_risk(5), "no exact law"),
        (lambda model: model.logpdf(RETURNS), "no density"),
        (lambda model: model.sample(3), "cannot draw"),
        (lambda model: model.save("model.json"), "cannot be saved"),
    ],
)
def test_what_a_new_model_does_not_supply_is_refused(student, call, message):
    with pytest.raises(alp.AlportfolioError, match=message):
        call(student)


class TwoRegimes(Model):
    """Normal in two equally likely regimes, so its ES does not bend as the variance does."""

    name = "Two regimes"

    def __init__(self, calm, wild):
        self._set_moments(0, (calm + wild) / 2, regimes=np.array([calm, wild]))

    def _law(self, weights):
        sizes = np.sqrt(self.regimes @ weights @ weights)

        def expected_shortfall(alpha):
            def excess(loss):
                return stats.norm.cdf(-loss / sizes).mean() - alpha

            loss = optimize.brentq(excess, 0, 10 * sizes.max(), xtol=1e-16)
            return (sizes * stats.norm.pdf(loss / sizes)).mean() / alpha

        law = SimpleNamespace(expected_shortfall=expected_shortfall)
        law._moved = lambda *_: law
        return law


@pytest.mark.slow
def test_the_quasi_newton_route_learns_another_curvature():
    wildest = RETURNS.abs().mean(axis=1).rank(pct=True) > 0.9
    model = TwoRegimes(RETURNS[~wildest].cov().to_numpy(), RETURNS[wildest].cov().to_numpy())
    right = optimize.minimize(
        lambda w: 100 * model._law(w).expected_shortfall(0.05),
        HELD,
        bounds=[(0, 1)] * 8,
        constraints=optimize.LinearConstraint(np.ones(8), 1, 1),
        method="SLSQP",
        tol=1e-13,
    )
    best = alp.optimize(model)
    assert best.solution.solver == "DAQP"
    assert best.weights.to_numpy() == pytest.approx(right.x, abs=1e-5)


class Everything(Cost):
    def charges(self, assets):
        return [OnTrades(5e-4), OnTrades(0.004, power=1.5), OnShorts(1e-4), OnBorrowing(2e-4)]


def paid(weights, before, periods=1):
    """`Everything`, as cvxpy states it."""
    trades = cp.abs(weights - before)
    trading = cp.sum(5e-4 * trades + 0.004 * trades**1.5) / periods
    return trading + 1e-4 * cp.sum(cp.neg(weights)) + 2e-4 * cp.pos(cp.sum(weights) - 1)


@pytest.mark.parametrize("aversion", [0.5, 1.5, 8])
def test_the_optimiser_weighs_a_new_cost(aversion):
    model = alp.Gaussian.fit(RETURNS)
    w = cp.Variable(8)
    risk = aversion / 2 * cp.quad_form(w, model.cov().to_numpy())
    gain = model.mean().to_numpy() @ w - risk - paid(w, HELD.to_numpy(), 21)
    cp.Problem(cp.Maximize(1e3 * gain)).solve("CLARABEL")
    costs = alp.TradingCosts(HELD, Everything(), periods=21)
    limits = [alp.Bounds(dict.fromkeys([*RETURNS, "cash"]))]
    best = alp.optimize(model.with_cash(0), alp.MaxUtility(aversion), limits, costs=costs)
    assert best.weights.iloc[:8].to_numpy() == pytest.approx(w.value, abs=2e-3)
    assert best.trading_cost() == pytest.approx(
        paid(best.weights.iloc[:8].to_numpy(), HELD.to_numpy(), 21).value
    )
    assert best.contributions().sum() == pytest.approx(best.expected_shortfall())


@pytest.mark.parametrize("family", [alp.AsymmetricLaplace, alp.Historical])
def test_every_route_agrees_on_a_new_cost(page, family):
    costs = alp.TradingCosts(HELD, page.ImpactAndBorrow(0.01, 1e-3), periods=5)
    quick, general = (
        alp.optimize(family.fit(RETURNS), constraints=SHORTS, costs=costs, solver=solver)
        for solver in ("auto", "CLARABEL")
    )
    assert quick.expected_shortfall() == pytest.approx(general.expected_shortfall(), rel=1e-6)


def test_the_ledger_and_the_orders_pay_the_same_new_cost():
    wanted = np.array([0.9, -0.3, 0.6, 0, 0, 0, 0, 0])
    run = alp.walk_forward(
        RETURNS[:60], lambda _: wanted, window=50, rebalance=99, cost=Everything()
    )
    positions = wanted * (1 - 5e-4 * 1.8 - 0.004 * (np.abs(wanted) ** 1.5).sum())
    cash = positions.sum() / 1.2 - positions.sum()
    for moves in RETURNS[50:60].to_numpy():
        cash -= 1e-4 * -positions[1] + 2e-4 * -cash
        positions *= 1 + moves
    assert run.wealth().iloc[-1] == pytest.approx(positions.sum() + cash, rel=1e-12)

    book = alp.Portfolio(alp.Gaussian.fit(RETURNS), HELD)
    orders = book.orders(alp.load_sample("stocks"), 1e5, fee=Everything())
    values = orders.table["value"]
    assert orders.fees == pytest.approx((5e-4 * values + 400 * (values / 1e5) ** 1.5).sum())
    assert 0 <= orders.cash == pytest.approx(1e5 - values.sum() - orders.fees)


def test_a_first_purchase_weighs_only_the_costs_of_holding(page):
    def first(cost):
        return alp.Strategy(constraints=SHORTS, fit=alp.Gaussian.fit, cost=cost)(RETURNS).weights

    assert first(page.ImpactAndBorrow(1, 0)).equals(first(None))
    assert first(None).min() < 0 <= first(page.ImpactAndBorrow(0, 0.01)).min()


def test_a_rule_is_scaled_and_checked(page):
    returns = RETURNS.copy()
    returns.iloc[-30:, 0] = np.nan
    model = alp.AsymmetricLaplace.fit(returns).with_cash()
    shares = 1 / np.diag(model.cov())[1:-1]
    best = alp.optimize(model, page.InverseVariance(), [alp.Budget(2)])
    assert best.weights.to_list() == pytest.approx([0, *(2 * shares / shares.sum()), 0])
    with pytest.raises(alp.InfeasibleError, match="follows from InverseVariance") as caught:
        alp.optimize(model, page.InverseVariance(), [alp.Bounds(upper=0.2)])
    assert list(caught.value.moves.values()) == pytest.approx([shares.max() / shares.sum() - 0.2])


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_a_rule_is_aligned_by_label_and_only_what_it_breaks_is_named(form):
    class Favourites(Rule):
        def _proportions(self, market):
            return form({"JNJ": 3, "AAPL": 1})

    model = alp.Gaussian.fit(RETURNS).with_cash()
    weights = alp.optimize(model, Favourites()).weights
    assert weights[weights != 0].to_dict() == {"AAPL": 0.25, "JNJ": 0.75}
    with pytest.raises(alp.InfeasibleError, match=r"breaks Bounds lower: cash >= 0.1 \(by 0.1\)"):
        alp.optimize(model, Favourites(), [alp.Bounds({"cash": 0.1})])


def test_a_new_model_knows_which_assets_have_ended(page):
    returns = RETURNS.copy()
    returns.loc[returns.index[-30:], "JNJ"] = np.nan
    with pytest.warns(alp.DataWarning, match="Prices have ended for JNJ"):
        assert alp.optimize(page.Student(returns, df=4)).weights["JNJ"] == 0
