from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp


@pytest.mark.parametrize("decimals", [2, 3, 6])
def test_rounding_keeps_the_budget_and_the_bounds(model, decimals):
    best = alp.optimize(model, constraints=[alp.Bounds(-0.015, 0.125)])
    rounded = best.rounded(decimals)
    assert sum(Fraction(str(weight)) for weight in rounded) == 1
    assert rounded.between(-0.015, 0.125).all()
    assert (rounded - best.weights).abs().max() < 1.5 * 10**-decimals


def test_rounding_that_cannot_keep_them_is_refused(models):
    with pytest.raises(alp.DataError, match="Use more"):
        alp.optimize(models["gaussian"], constraints=[alp.Bounds(upper=0.08)]).rounded(1)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    cash=st.floats(1, 1e7),
    fee=st.sampled_from([0, 0.002]),
    short=st.booleans(),
)
def test_orders_never_overspend(seed, cash, fee, short):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(6)) + short * np.array([0.5, -0.5, 0, 0, 0, 0])
    prices = np.round(10 ** rng.uniform(-1, 3.5, 6), 2)
    holdings = rng.integers(0, 20, 6) * (seed % 2)
    orders = alp.Portfolio(alp.Gaussian(0, np.eye(6)), weights).orders(
        prices, cash, holdings=holdings, fee=fee
    )
    table = orders.table
    spent = sum(
        Fraction(str(p)) * (q + Fraction(str(fee)) * abs(q))
        for p, q in zip(table.price, table.order, strict=True)
    )
    assert spent <= Fraction(str(cash))
    assert orders.cash == pytest.approx(cash - float(spent), abs=1e-6)
    assert (table.shares - table.order == holdings).all()
    wealth = cash + holdings @ prices
    assert (table.weight - weights).abs().max() <= 3 * fee + 2 * prices.max() / wealth


def test_orders_use_the_last_prices_and_keep_caps(models):
    prices = alp.load_sample("stocks")
    best = alp.optimize(models["laplace"], constraints=[alp.Bounds(upper=0.1)])
    table = best.orders(prices, 25_000).table
    assert table.price.equals(prices.iloc[-1][table.index])
    assert table.weight.max() <= 0.1
    with pytest.raises(alp.DataError, match="no value for KO"):
        best.orders(prices.iloc[-1].drop("KO"), 1000)


def test_an_absurd_account_is_refused(models):
    with pytest.raises(alp.DataError, match="too many shares"):
        alp.optimize(models["gaussian"]).orders([10.0] * 20, 1e25)
    with pytest.raises(alp.DataError, match="finite"):
        alp.Leverage(10**400)
