"""The calibrated forecast of the next period."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.models.dynamic.market import market_leverage
from alportfolio.models.dynamic.multi_scale import VOLATILITY
from alportfolio.models.dynamic.own_history import own_variances

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
HALVES = np.full((5, 2), 0.5)


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(0, 0.01, (204, 2))


def test_the_own_variance_is_the_documented_recursion(x):
    holdings = np.random.default_rng(1).normal(size=(5, 2))
    leverage = market_leverage(x[:200] @ holdings[0], VOLATILITY)
    rates = np.array([1 - 0.5 ** (1 / 1.5), 1 - 0.5 ** (1 / 42), 0])
    shares = np.array([0.7, 0.15, 0.15])
    expected = []
    for day, weights in enumerate(holdings):
        means = np.full(3, np.mean((x[:200] @ weights) ** 2))
        for r in x[: 200 + day] @ weights:
            means += rates * ((1 - leverage * np.sign(r)) * min(r**2, 16 * shares @ means) - means)
        expected.append(shares @ means)
    assert own_variances(x, holdings, 200) == pytest.approx(expected)


def test_rows_before_a_listing_do_not_count_as_calm(x):
    late = x.copy()
    late[:100, 0] = np.nan
    assert own_variances(late, HALVES, 200) == pytest.approx(own_variances(x[100:], HALVES, 100))
    late[:190, 0] = np.nan
    assert np.isnan(own_variances(late, HALVES, 200)).all()


def test_a_wrong_price_does_little_harm(x):
    wrong = x.copy()
    wrong[150:152, 0] = 9, -0.9
    assert (own_variances(wrong, HALVES, 200) < 3 * own_variances(x, HALVES, 200)).all()


def test_a_yield_is_not_taken_for_risk(x):
    bills = 2e-4 + x / 1000
    assert (own_variances(bills, HALVES, 200) < 2e-5**2).all()


def test_it_follows_a_storm_sooner_than_the_model(x):
    x[200:203] = -0.025
    fit = alp.Gaussian.fit
    result = alp.walk_forward(pd.DataFrame(x), lambda past: [0.5, 0.5], window=190, rebalance=50)
    risk = partial(result.risk_forecasts, fit=fit)
    ratios = risk(calibrate=True).volatility / risk().volatility
    assert ratios.iloc[-1] > 2 * ratios.loc[200]


def test_calibration_is_the_documented_blend_and_running_mean(returns):
    table = returns[["CVX", "KO", "MSFT"]].iloc[-240:]
    result = alp.walk_forward(table, alp.Strategy(), window=120, expanding=True, rebalance=40)
    symmetric = partial(alp.FilteredLaplace.fit, reaction=0.04)
    plain, corrected = (result.risk_forecasts(calibrate=c, fit=symmetric) for c in (False, True))
    holdings = result.holdings.to_numpy()
    own = [
        own_variances(table.to_numpy()[: start + 39], holdings[start - 120 : start - 80], start)
        for start in (120, 160, 200)
    ]
    blends = (plain.volatility**2 + np.concatenate(own)) / 2
    unit = alp.laws.Laplace().value_at_risk(0.01) / alp.laws.Laplace().std()
    means = unit * plain.volatility - plain.value_at_risk
    level = 1
    levels = []
    for surprise in (plain.realized - means) ** 2 / blends:
        levels.append(level)
        level += (1 - 0.5 ** (1 / 21)) * (min(surprise, 25 * level) - level)
    expected = unit * np.sqrt(blends * levels) - means
    assert corrected.value_at_risk.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("cut", [150, 161, 199])
def test_no_forecast_knows_its_own_day_or_a_later_one(returns, cut):
    table = returns[["CVX", "KO", "MSFT", "JPM"]].iloc[-240:].copy()
    table.iloc[:60, 0] = np.nan
    table.iloc[[130, 131, 155], 1] = np.nan
    changed = table.copy()
    changed.iloc[cut:] *= -3
    book = {"CVX": 0.6, "KO": 0.5, "MSFT": -0.4}
    first, second = (
        alp.walk_forward(rows, lambda past: book, window=120, rebalance=40, min_history=30)
        .risk_forecasts(calibrate=True)
        .loc[: table.index[cut], ["value_at_risk", "expected_shortfall"]]
        for rows in (table, changed)
    )
    pd.testing.assert_frame_equal(first, second)
