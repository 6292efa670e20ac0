"""Marginal risk, trades, hedges and the causes of a change, against independent figures."""

import math
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import alportfolio as alp
from alportfolio.models.base import Model
from alportfolio.models.interface import stretched

NAMES = ["JPM", "KO", "PG", "XOM", "CVX"]
DAILY = alp.to_returns(alp.load_sample("stocks")[NAMES]).iloc[-800:]
HELD = {"JPM": 0.5, "KO": -0.2, "XOM": 0.4}
RATE = 0.04 / 252


class OwnLaw(Model):
    name = "logistic-like"

    def __init__(self, returns):
        mean = returns.mean()
        cov = returns.cov()
        self._set_moments(mean, cov, centre=mean.to_numpy(), matrix=cov.to_numpy())

    def _law(self, weights):
        scale = math.sqrt(weights @ self.matrix @ weights / 2)
        return alp.laws.StudentT(4, loc=weights @ self.centre, scale=scale)


FITS = {
    "gaussian": alp.Gaussian.fit,
    "laplace": lambda rows: alp.AsymmetricLaplace.fit(rows, free_location=True),
    "student": alp.MultivariateT.fit,
    "mixture": alp.LaplaceMixture.fit,
    "history": alp.Historical.fit,
    "filtered": lambda rows: alp.FilteredLaplace.fit(rows).forecast(),
    "own": OwnLaw,
}


@cache
def fitted(kind, rows=None):
    return FITS[kind](DAILY.iloc[:rows])


@pytest.fixture(params=[(kind, cash) for kind in FITS for cash in (False, True)], ids=str)
def book(request):
    kind, cash = request.param
    if cash:
        return alp.Portfolio(fitted(kind).with_cash(RATE), HELD | {"cash": 0.3})
    return alp.Portfolio(fitted(kind), HELD)


def by_hand(book, changes):
    weights = book.weights.add(pd.Series(changes), fill_value=0)
    if "cash" in weights:
        weights["cash"] -= sum(changes.values())
    return alp.Portfolio(book.model, weights)


def ended():
    rows = DAILY.copy()
    rows.iloc[-60:, 4] = np.nan
    return alp.Portfolio(alp.Gaussian.fit(rows), HELD)


@pytest.mark.parametrize("risk", [alp.ES(0.025), alp.VaR(), alp.Volatility()], ids=str)
def test_marginal_risk_is_the_slope_of_a_purchase(book, risk):
    slopes = book.marginal_risk(risk)
    for asset in NAMES:
        up, down = (by_hand(book, {asset: step}).risk(risk) for step in (1e-6, -1e-6))
        assert slopes[asset] == pytest.approx((up - down) / 2e-6, abs=1e-6)
    assert slopes.get("cash", 0) == 0


@pytest.mark.parametrize("kind", FITS)
def test_from_cash_alone_the_marginal_risk_is_the_assets_own(kind):
    slopes = alp.Portfolio(fitted(kind).with_cash(RATE), {"cash": 1}).marginal_risk()
    alone = alp.Portfolio(fitted(kind), {"KO": 1}).expected_shortfall()
    assert slopes["KO"] == pytest.approx(alone + RATE, rel=1e-5)


def test_a_purchase_bears_its_spread():
    book = alp.Portfolio(fitted("laplace"), HELD, costs=alp.TradingCosts(HELD, 0.002))
    for asset in NAMES:
        slope = (book.traded({asset: 1e-7}).risk(alp.ES()) - book.risk(alp.ES())) / 1e-7
        assert book.marginal_risk()[asset] == pytest.approx(slope, abs=1e-6)
    assert book.traded({"PG": 0.1}).trading_cost() > 0


def test_a_trade_is_paid_from_cash(book):
    changes = {"PG": 0.05, "XOM": -0.02}
    after = book.traded(changes)
    assert after.weights.to_dict() == pytest.approx(by_hand(book, changes).weights.to_dict())
    assert after.risk(alp.ES()) == pytest.approx(by_hand(book, changes).risk(alp.ES()))
    again = book.traded(after.weights - book.weights)
    assert again.weights.to_dict() == pytest.approx(after.weights.to_dict())
    with pytest.raises(alp.DataError, match="cash pays for the trades"):
        book.traded({"PG": 0.05, "cash": 0.05})


def test_a_traded_optimum_is_no_longer_one():
    after = alp.optimize(fitted("gaussian")).traded({"JPM": -0.9})
    assert after.solution is None
    assert after.rounded(2)["JPM"] < 0
    with pytest.raises(alp.DataError, match="Did you mean 'KO'"):
        after.traded({"ko": 0.1})


@pytest.mark.slow
@pytest.mark.parametrize("risk", [alp.ES(0.025), alp.Volatility()], ids=str)
def test_a_hedge_is_as_good_as_scipys(book, risk):
    hedged = book.hedge(["CVX", "KO"], risk)
    found = optimize.minimize(
        lambda x: by_hand(book, {"CVX": x[0], "KO": x[1]}).risk(risk),
        [-0.3, 0.1],
        method="Nelder-Mead",
        options={"xatol": 1e-5, "fatol": 1e-10},
    )
    assert hedged.risk(risk) == pytest.approx(found.fun, rel=2e-5)
    assert hedged.weights["CVX"] == pytest.approx(found.x[0], abs=0.01)
    others = ["JPM", "PG", "XOM"]
    assert hedged.weights[others].equals(book.weights[others])
    if "cash" in book.weights:
        assert hedged.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("size", [1e-4, 1, 5e7])
def test_the_least_volatile_hedge_is_the_regression(size):
    weights = size * pd.Series(HELD)
    cov = fitted("laplace").cov()
    tools = ["PG", "CVX"]
    slopes = np.linalg.solve(cov.loc[tools, tools], cov.loc[tools, weights.index] @ weights)
    hedged = alp.Portfolio(fitted("laplace"), weights).hedge(tools, alp.Volatility())
    assert hedged.weights[tools].to_numpy() == pytest.approx(-slopes, rel=1e-5)


@pytest.mark.slow
def test_hedging_with_everything_sells_everything(book):
    assert book.hedge(NAMES).weights[NAMES].abs().max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("kind", FITS)
def test_a_hedge_that_always_gains_has_no_best_size(kind):
    with pytest.warns(alp.DataWarning):
        model = fitted(kind).with_mean({"PG": 0.2})
    with pytest.raises(alp.UnboundedError, match="no best hedge with PG"):
        alp.Portfolio(model, HELD).hedge("PG")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No solver proved")  # A mixture's VaR is searched for.
def test_var_and_drawdown_are_hedged_only_where_that_can_be_proven():
    cases = [("laplace", alp.VaR()), ("mixture", alp.VaR()), ("history", alp.Drawdown())]
    for kind, risk in cases:
        book = alp.Portfolio(fitted(kind), HELD)
        found = optimize.minimize_scalar(
            lambda x, book=book, risk=risk: by_hand(book, {"CVX": x}).risk(risk), bounds=(-2, 2)
        )
        assert book.hedge("CVX", risk).risk(risk) == pytest.approx(found.fun, rel=1e-4)
    for kind in ("history", "own"):
        with pytest.raises(alp.SolverError, match="convex"):
            alp.Portfolio(fitted(kind), HELD).hedge("CVX", alp.VaR())


@pytest.mark.slow
def test_a_hedge_weighs_its_costs():
    dear = alp.Portfolio(fitted("laplace"), HELD, costs=alp.TradingCosts(HELD, 0.01, periods=1))
    found = optimize.minimize_scalar(
        lambda x: dear.traded({"CVX": x}).risk(alp.ES()), bounds=(-1, 1)
    )
    assert dear.hedge("CVX").weights["CVX"] == pytest.approx(found.x, abs=1e-3)


def test_a_huge_hedge_is_pointed_out():
    model = alp.Gaussian({"A": 0.0, "B": 0.0}, [[1e-4, 5e-6], [5e-6, 1e-6]])
    with pytest.warns(alp.DataWarning, match="5.0 times the size"):
        alp.Portfolio(model, {"A": 1}).hedge("B")


@pytest.mark.parametrize(
    ("assets", "words"),
    [([], "at least one"), ("cash", "pays for"), ("CVZ", "Did you mean"), (["PG"] * 2, "repeated")],
)
def test_what_cannot_hedge_is_refused(assets, words):
    with pytest.raises(alp.DataError, match=words):
        alp.Portfolio(fitted("gaussian").with_cash(), HELD).hedge(assets)


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_an_ended_asset_is_never_passed_over():
    book = ended()
    with pytest.raises(alp.DataError, match="ended for CVX"):
        book.hedge("CVX")
    with pytest.warns(alp.DataWarning, match="ended for CVX"):
        book.marginal_risk()
    with pytest.warns(alp.DataWarning, match="ended for CVX"):
        holder = book.traded({"CVX": 0.1})
    with pytest.warns(alp.DataWarning, match="ended for CVX"):
        assert holder.hedge("PG").weights["CVX"] == 0.1


def test_the_causes_are_the_shapley_values_of_a_gaussians_es():
    then = alp.Portfolio(fitted("gaussian", 400), {"JPM": 0.3, "PG": 0.7})
    now = alp.Portfolio(fitted("gaussian"), HELD)

    def shortfall(changed):
        w, v, c, m = (now if cause in changed else then for cause in range(4))
        sizes = w.weights * np.sqrt(np.diag(v.model.cov()))
        own = np.sqrt(np.diag(c.model.cov()))
        std = np.sqrt(sizes @ (c.model.cov() / np.outer(own, own)) @ sizes)
        return std * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05 - w.weights @ m.model.mean()

    expected = [
        sum(
            (shortfall({*group, cause}) - shortfall(group)) / (4 * math.comb(3, size))
            for size in range(4)
            for group in combinations({0, 1, 2, 3} - {cause}, size)
        )
        for cause in range(4)
    ]
    assert now.risk_change(then).to_list() == pytest.approx(expected, rel=1e-9)


def test_one_cause_alone_takes_the_whole_change(book):
    wilder = alp.Portfolio(stretched(book.model, 1.5), book.weights)
    for now, cause in ((book.traded({"PG": 0.3}), "positions"), (wilder, "volatilities")):
        parts = now.risk_change(book)
        assert parts[cause] == pytest.approx(now.risk(alp.ES()) - book.risk(alp.ES()))
        assert parts.drop(cause).abs().max() < 1e-9


@pytest.mark.filterwarnings("ignore:The earlier model has seen")
@pytest.mark.parametrize("risk", [alp.ES(), alp.VaR(), alp.Volatility()], ids=str)
def test_the_parts_sum_to_the_change_although_the_assets_differ(book, risk):
    model = fitted("laplace", 400).marginal(["PG", "KO", "JPM"])
    weights = {"PG": 0.5, "KO": 0.3, "JPM": -0.1}
    then = alp.Portfolio(model, weights, costs=alp.TradingCosts({"PG": 1}, 0.001))
    parts = book.risk_change(then, risk)
    assert parts.sum() == pytest.approx(book.risk(risk) - then.risk(risk), abs=1e-15)
    assert then.risk_change(book, risk).to_list() == pytest.approx(list(-parts), abs=1e-15)


def test_an_asset_of_one_model_counts_under_positions():
    model = fitted("laplace")
    now = alp.Portfolio(model, HELD)
    for assets in (["JPM", "KO"], ["PG"]):
        for weight in (0.5, 0):
            then = alp.Portfolio(model.marginal(assets), dict.fromkeys(assets, weight))
            assert now.risk_change(then).drop("positions").abs().max() < 1e-12


def test_other_tails_alone_are_neither_volatility_nor_correlation():
    laplace = fitted("laplace")
    parts = alp.Portfolio(laplace, HELD).risk_change(alp.Portfolio(laplace.gaussian(), HELD))
    assert parts["means_and_tails"] > 1e-3
    assert parts.drop("means_and_tails").abs().max() < 1e-12


def test_models_that_cannot_be_compared_are_pointed_out():
    now = alp.Portfolio(fitted("gaussian"), HELD)
    weekly = alp.Gaussian.fit(DAILY.resample("W").sum())
    with pytest.raises(alp.DataError, match="one frequency"):
        now.risk_change(alp.Portfolio(weekly, HELD))
    with pytest.warns(alp.DataWarning, match="swapped"):
        alp.Portfolio(fitted("gaussian", 400), HELD).risk_change(now)
    with pytest.raises(alp.DataError, match="a Portfolio"):
        now.risk_change(HELD)
