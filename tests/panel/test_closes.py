import re

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio._base.notices import collected_warnings
from alportfolio.panel.history import History


def markets(late_share, east, west, rows=1000, seed=0):
    """`late_share` of each day's news comes after the eastern close."""
    random = np.random.default_rng(seed)
    before = random.normal(0, np.sqrt(1 - late_share), rows + 1)
    after = random.normal(0, np.sqrt(late_share), rows + 1)
    common = [before[1:] + after[:-1]] * east + [before[1:] + after[1:]] * west
    values = np.column_stack(common) + random.standard_t(5, (rows, east + west)) * 0.6
    names = [f"E{n}" for n in range(east)] + [f"W{n}" for n in range(west)]
    return pd.DataFrame(values / 100, pd.bdate_range("2015", periods=rows), names)


def said(returns):
    return History.of(returns).timing_warnings()


@pytest.mark.parametrize(("east", "west"), [(1, 1), (3, 3), (1, 30), (30, 1)])
@pytest.mark.parametrize("late_share", [0.4, 0.9])
def test_the_early_side_is_named(late_share, east, west):
    (text,) = said(markets(late_share, east, west))
    early, late = text.partition(" (")[0].split(" go with the previous day's of ")
    assert "W" not in early
    assert "E" not in late


def test_the_size_is_that_of_the_true_risk_and_the_remedy_works():
    returns = markets(0.8, 20, 20, rows=1260)
    (text,) = said(returns)
    # By day the sides share 0.2 of the news, and by week all but a fifth of the other 0.8.
    expected = 1 - np.sqrt(1.2 / 1.84)
    assert int(re.search(r"about (\d+)%", text)[1]) / 100 == pytest.approx(expected, abs=0.03)
    weekly = alp.to_returns((1 + returns).cumprod().resample("W").last())
    assert not said(weekly)
    assert weekly.mean(axis=1).std() / np.sqrt(5) > 1.15 * returns.mean(axis=1).std()


def test_tickers_endings_name_the_sides_of_a_slight_lag():
    returns = markets(0.1, 1, 20)
    assert not said(returns)
    (text,) = said(returns.rename(columns={"E0": "BP.L"}))
    assert text.startswith("The returns of BP.L go with")
    assert not said(markets(0, 1, 20).rename(columns={"E0": "BP.L"}))


def test_one_market_and_independent_rows_are_quiet(returns):
    assert not said(returns)
    for seed in range(30):
        table = markets(0, 1, [1, 9, 199][seed % 3], rows=150, seed=seed)
        assert not said(table)
        assert not said(table.sub(table.mean(axis=1), axis=0))


def test_a_backtest_says_it_once():
    with collected_warnings() as seen:
        run = alp.walk_forward(
            markets(0.9, 2, 2, rows=400),
            alp.Strategy(fit=alp.Gaussian.fit),
            window=250,
            rebalance=50,
        )
    assert ["previous day" in str(warning) for warning in seen] == [True]
    assert "previous day" not in str(run.notes)
