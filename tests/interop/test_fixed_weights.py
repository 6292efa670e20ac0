"""Plain weights as the strategy of a backtest."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp

walk = partial(alp.walk_forward, window=50, rebalance=50)
pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")


@pytest.fixture
def x(returns):
    return returns[["JPM", "KO", "XOM"]].iloc[-200:].copy()


@pytest.mark.parametrize(
    "weights",
    [
        {"KO": 0.3, "JPM": 0.5},
        {"KO": 0.3, "JPM": 0.5, "cash": 0.2},
        pd.Series({"KO": 0.3, "JPM": 0.5}),
        [0.5, 0.3, 0],
        np.array([0.5, 0.3, 0]),
    ],
)
def test_they_match_an_account_in_money(x, weights):
    wealth = 1.0
    for start in (50, 100, 150):
        growth = (1 + x.iloc[start : start + 50]).prod()
        wealth *= 0.5 * growth["JPM"] + 0.3 * growth["KO"] + 0.2 * 1.0001**50
    assert (1 + walk(x, weights, cash=1e-4).returns).prod() == pytest.approx(wealth, rel=1e-12)


def test_a_portfolios_weights_keep_the_rate_on_their_cash(x):
    model = alp.Gaussian.fit(x.iloc[:50]).with_cash(2e-4, name="Bills")
    best = alp.Portfolio(model, {"KO": 0.5, "Bills": 0.5})
    expected = walk(x, {"KO": 0.5}, cash=2e-4).returns.tolist()
    assert walk(x, best.weights).returns.tolist() == pytest.approx(expected)
    assert walk(x, best).returns.tolist() == pytest.approx(expected)


def test_cash_without_a_rate_and_a_portfolio_from_later_rows_warn(x):
    with pytest.warns(alp.DataWarning, match="earns nothing"):
        walk(x, {"KO": 0.5, "cash": 0.5})
    with pytest.warns(alp.DataWarning, match="looks ahead"):
        walk(x, alp.optimize(alp.Gaussian.fit(x)))


def test_a_table_is_followed_by_date(x):
    table = pd.DataFrame({"KO": [1, 0.25], "XOM": [np.nan, 0.75]}, x.index[[0, 100]])
    # The row of day 100 is not known before that day's close.
    assert walk(x, table).weights["KO"].tolist() == [1, 1, 0.25]
    with pytest.raises(alp.DataError, match="dates in its index"):
        walk(x, table.reset_index(drop=True))


def test_assets_that_are_not_on_offer_leave_their_weight_to_their_side(x):
    x.iloc[:60, 0] = np.nan
    with pytest.warns(alp.DataWarning, match="JPM is not on offer"):
        run = walk(x, [0.6, 0.6, -0.2])
    assert run.weights.to_numpy()[:2] == pytest.approx(np.array([[0, 1.2, -0.2], [0.6, 0.6, -0.2]]))
    with pytest.warns(alp.DataWarning, match="held in cash"):
        assert walk(x, {"JPM": 1}).weights["JPM"].tolist() == [0, 1, 1]


def test_a_wrong_name_is_an_error(x):
    with pytest.raises(alp.DataError, match="Did you mean 'JPM'"):
        walk(x, {"JMP": 1})
