import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import alportfolio as alp
from alportfolio.panel.time.calendar import periods_per_year


def walk(index, columns, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.01, (len(index), len(columns)))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), index, list(columns))


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
@given(seed=st.integers(0, 1000), log=st.booleans())
def test_gaps_give_no_zeros_and_lose_no_move(seed, log):
    prices = walk(pd.bdate_range("2024-01-01", periods=60), "ABC", seed)
    prices = prices.mask(np.random.default_rng(seed).random(prices.shape) < 0.3)
    returns = alp.to_returns(prices, log=log)
    growth = np.exp(returns.sum()) if log else (1 + returns).prod()
    assert growth.to_numpy() == pytest.approx(
        (prices.ffill().iloc[-1] / prices.bfill().iloc[0]).to_numpy()
    )
    assert returns.count().equals(prices.count() - 1)


@pytest.mark.parametrize("filled", [False, True])
def test_crypto_beside_stocks_shares_their_calendar(filled):
    days = pd.date_range("2024-01-02", "2024-03-01")
    trading = days[(days.day_of_week < 5) & (days != "2024-01-15")]
    prices = walk(days, ["BTC"], 1).join(walk(trading, "AB"))
    with pytest.warns(alp.DataWarning, match="BTC trades seven days.*17 weekend days and holidays"):
        returns = alp.to_returns(prices.ffill() if filled else prices)
    assert returns.equals(alp.to_returns(prices.loc[trading]))
    assert periods_per_year(returns.index) == 252


def test_crypto_alone_keeps_its_weekends():
    returns = alp.to_returns(walk(pd.date_range("2024-01-01", periods=50), "AB"))
    assert (len(returns), periods_per_year(returns.index)) == (49, 365)


@pytest.mark.parametrize("as_text", [False, True])
def test_newest_first_is_sorted_aloud(as_text):
    prices = walk(pd.bdate_range("2024-01-01", periods=5), "A")
    prices = prices.set_axis(prices.index.astype(str)) if as_text else prices
    with pytest.warns(alp.DataWarning, match="Sorted"):
        assert alp.to_returns(prices[::-1]).equals(alp.to_returns(prices))


@pytest.mark.parametrize(("frequency", "periods"), [("W", 52), ("ME", 12), ("QE", 4), ("YE", 1)])
def test_periods_per_year(frequency, periods):
    assert periods_per_year(pd.date_range("2000", periods=20, freq=frequency)) == periods


def test_bad_prices_are_named(returns):
    with pytest.raises(alp.DataError, match="look like returns"):
        alp.to_returns(returns)
    prices = walk(pd.bdate_range("2024-01-01", periods=9), "AB")
    prices.iloc[2, 1] = 0
    with pytest.raises(alp.DataError, match="B on 2024-01-03 is 0"):
        alp.to_returns(prices)


def test_a_bill_rate_is_not_taken_for_prices(returns):
    assert alp.Gaussian.fit(returns.assign(Bill=np.linspace(1e-4, 2e-4, 2520))).mean()[
        "Bill"
    ] == pytest.approx(1.5e-4)


def test_describe_matches_scipy(returns):
    x = returns["KO"].iloc[:60]
    row, test = alp.describe(x).loc["KO"], stats.jarque_bera(x)
    expected = [stats.skew(x), stats.kurtosis(x, fisher=False), test.statistic, test.pvalue]
    assert row[["skewness", "kurtosis", "jarque_bera", "p_value"]].to_list() == pytest.approx(
        expected
    )


def test_samples():
    rates = alp.load_sample("currencies")
    assert rates.loc["1999-01-04", "USD"] == 1.1789  # The euro's first reference rate.
    assert rates.index.is_monotonic_increasing
    with pytest.raises(alp.DataError, match="'stocks', 'currencies'"):
        alp.load_sample("bonds")
