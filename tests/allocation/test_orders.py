import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
MODEL = alp.Gaussian(0, np.eye(8))


def exact(value):
    return Fraction(str(float(value)))


@pytest.mark.slow
@settings(max_examples=400)
@given(
    seed=st.integers(0, 10**6),
    lot=st.sampled_from([1, 10, 100, 0.001]),
    min_trade=st.sampled_from([0, 500, 5000]),
    fee=st.sampled_from([0, 0.002]),
    cash=st.sampled_from([0, 0.01, 3000, 1e6]),
    short=st.booleans(),
    fractional=st.booleans(),
)
def test_orders_keep_cash_lots_the_minimum_and_untouched_positions(
    seed, lot, min_trade, fee, cash, short, fractional
):
    rng = np.random.default_rng(seed)
    prices = np.round(10 ** rng.uniform(0, 2.7, 8), 2)
    held = np.round(10 ** rng.uniform(2, 5, 8) / prices, 3 * fractional) * (rng.random(8) < 0.8)
    held[0] += 1000
    wealth = cash + held @ prices
    current, untouched = held * prices / wealth, np.append([False] * 3, rng.random(5) < 0.5)
    shares = rng.dirichlet(np.ones(8)) * ~untouched * np.append([1, 1], rng.random(6) < 0.7)
    shares = shares / shares.sum() + short * np.array([0, 1, -1, 0, 0, 0, 0, 0])
    weights = np.where(untouched, current, shares * (1 - current[untouched].sum()))
    options = {"holdings": held, "fee": fee, "lot": lot, "min_trade": min_trade}
    result = alp.Portfolio(MODEL, weights).orders(prices, cash, **options)
    orders = result.table["order"].reindex(range(8), fill_value=0).to_numpy()
    after, traded = held + orders, np.abs(orders) * prices
    spent = sum(
        exact(p) * (exact(q) + exact(fee) * abs(exact(q)))
        for p, q in zip(prices, orders, strict=True)
    )
    assert 0 <= result.cash == pytest.approx(float(exact(cash) - spent), abs=1e-9)
    assert spent <= exact(cash)
    assert not orders[untouched].any()
    assert (traded[orders != 0] >= min_trade - 1e-6).all()
    assert all(exact(q) % exact(lot) == 0 for q in orders[after != 0])
    assert (after[weights >= 0] >= 0).all()
    assert not after[(weights == 0) & (held * prices >= min_trade)].any()
    assert (result.turnover, result.fees) == pytest.approx(
        (traded.sum() / wealth, fee * traded.sum())
    )
    # Each position's rounding can fall on one other, through the cash.
    slack = (prices * lot + min_trade).sum() + result.fees
    assert np.abs(after * prices - weights * wealth).max() <= slack


def test_what_the_optimiser_left_alone_gets_no_order(models):
    prices = alp.load_sample("stocks").iloc[-1]
    shares = (200_000 / prices).round()
    current = shares * prices / (shares @ prices)
    best = alp.optimize(models["laplace"], constraints=[alp.Turnover(current, 0.15)])
    orders = best.orders(prices, 0, holdings=shares, fee=0.002).table["order"]
    assert set(orders.index[orders != 0]) == set(current.index[best.weights != current])
    assert 2 < (orders != 0).sum() < 12


def test_fractions_and_outsiders_are_sold():
    target = alp.Portfolio(alp.Gaussian({"A": 0, "B": 0}, np.eye(2)), [1, 0])
    prices, held = {"A": 20, "B": 8, "OLD": 5}, pd.Series({"B": 2.5, "OLD": 36})
    for holdings in (held, held.to_frame("shares")):
        result = target.orders(prices, 200, holdings=holdings, lot={"A": 10})
        assert (result.table["order"].to_dict(), result.cash) == (
            {"A": 20, "B": -2.5, "OLD": -36},
            0,
        )
    with pytest.raises(alp.DataError, match="'OLF' is not in the model, and has no price"):
        target.orders(prices, 200, holdings={"OLF": 1})


def test_a_withdrawal_is_raised_by_selling():
    target = alp.Portfolio(alp.Gaussian({"A": 0, "B": 0}, np.eye(2)), [0.5, 0.5])
    result = target.orders({"A": 10, "B": 10}, -400, holdings={"A": 60, "B": 40}, fee=0.01)
    assert sorted(result.table["order"]) in ([-31, -10], [-30, -11])
    assert result.cash == pytest.approx(5.9)


def test_a_limit_that_rounding_breaks_is_reported():
    model = alp.Gaussian({"A": 0, "B": 0}, np.diag([1, 9]))
    limits = [alp.Group("B", lower=0.25, name="Oil"), alp.Custom(lambda w: w["A"] <= 1)]
    best = pickle.loads(pickle.dumps(alp.optimize(model, constraints=limits)))
    with pytest.warns(alp.DataWarning, match=r"Group\(Oil\) is 0.2, against 0.25"):
        broken = best.orders({"A": 1, "B": 2}, 1000, lot={"B": 100}).broken
    assert broken.to_dict("index") == {"Group(Oil)": {"level": 0.2, "sense": ">=", "limit": 0.25}}
    assert best.orders({"A": 1, "B": 2}, 1000).broken.empty
