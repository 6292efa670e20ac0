"""Faulty prices are named in the rows in use, and the remedy works."""

import warnings

import numpy as np
import pytest

import alportfolio as alp

PRICES = alp.load_sample("stocks").iloc[-751:]
DAY = str(PRICES.index[300].date())


def said(work):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        work()
    return [str(warning.message) for warning in seen]


def spoilt(rows, factor, asset="AAPL", prices=PRICES):
    prices = prices.copy()
    prices.loc[prices.index[rows], asset] *= factor
    return prices


FAULTS = {
    "spike": (spoilt(300, 10), "spikes", f"AAPL on {DAY}"),
    "low for two days": (spoilt(slice(300, 302), 0.5), "spikes", f"AAPL on {DAY}"),
    "pence for a month": (spoilt(slice(300, 321), 100), "spikes", f"AAPL on {DAY}"),
    "pence from then on": (spoilt(slice(300, None), 100), "spikes", f"AAPL on {DAY}"),
    "split": (spoilt(slice(300), 4), "splits", f"AAPL on {DAY}"),
    "back-fill": (spoilt(slice(600), np.nan).bfill(), "stale", "AAPL for 601 rows"),
    "stale": (spoilt(slice(301, 400), np.nan).ffill(), "stale", f"AAPL for 100 rows from {DAY}"),
}
USERS = {
    "Gaussian": alp.Gaussian.fit,
    "filtered": alp.FilteredLaplace.fit,
    "compare": alp.compare,
    "describe": alp.describe,
    "one series": lambda x: alp.tail_risk(x["AAPL"], laws=[alp.laws.Normal]),
    "backtest": lambda x: alp.walk_forward(
        x.iloc[:, :3],
        lambda past: alp.describe(past.iloc[:, 1:])["std"] * 0,
        window=200,
        rebalance=200,
    ),
    "bootstrap": lambda x: alp.bootstrap(x, lambda rows: alp.Gaussian.fit(rows).mean(), samples=2),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_its_remedy_restores_the_fit(fault):
    prices, kind, name = FAULTS[fault]
    returns = alp.to_returns(prices)
    first = said(lambda: alp.AsymmetricLaplace.fit(returns))[0]
    assert name in first
    assert f"set_aside(returns, '{kind}') (--set-aside {kind})" in first
    cleaned = alp.set_aside(returns, kind)
    assert not said(lambda: alp.AsymmetricLaplace.fit(cleaned))
    ours, right = (
        np.diag(alp.AsymmetricLaplace.fit(x).cov()) ** 0.5
        for x in (cleaned, alp.to_returns(PRICES))
    )
    assert ours[1:] == pytest.approx(right[1:], rel=0.02)
    assert ours[0] == pytest.approx(right[0], rel=0.15)
    assert returns.equals(alp.to_returns(prices))


@pytest.mark.parametrize("form", ["simple", "log", "percent"])
@pytest.mark.parametrize("user", USERS)
def test_whatever_takes_returns_warns_once(user, form):
    returns = alp.to_returns(FAULTS["spike"][0], log=form == "log") * (
        100 if form == "percent" else 1
    )
    if (user, form) == ("backtest", "percent"):
        with pytest.raises(alp.DataError, match="fractions"), pytest.warns(alp.DataWarning):
            USERS[user](returns)
    else:
        assert sum(f"AAPL on {DAY}" in text for text in said(lambda: USERS[user](returns))) == 1


@pytest.mark.parametrize("user", USERS)
def test_clean_rows_get_no_warning(user):
    assert not said(lambda: USERS[user](alp.to_returns(FAULTS["spike"][0]).iloc[310:]))
    assert not said(lambda: USERS[user](alp.to_returns(alp.load_sample("stocks")).iloc[-2520:]))


def test_an_update_names_a_wrong_price():
    returns = alp.to_returns(FAULTS["spike"][0])
    model = alp.FilteredLaplace.fit(returns.iloc[:299])
    with pytest.warns(alp.DataWarning, match=f"AAPL on {DAY}"):
        model.update(returns.iloc[299])


@pytest.mark.parametrize("fault", ["spike", "low for two days", "stale"])
def test_a_backtest_keeps_the_true_move_across_what_is_set_aside(fault):
    growth = (1 + alp.set_aside(alp.to_returns(FAULTS[fault][0]))["AAPL"]).prod()
    assert growth == pytest.approx(PRICES["AAPL"].iloc[-1] / PRICES["AAPL"].iloc[0])


def test_the_worst_are_named_first_and_then_those_held():
    prices = spoilt(
        slice(200), 2, "KO", spoilt(slice(400), 5, "PG", spoilt(300, 3, "XOM", spoilt(500, 10)))
    )
    returns = alp.to_returns(prices)
    spikes, splits = said(lambda: alp.Gaussian.fit(returns))
    assert spikes.index("AAPL") < spikes.index("XOM")
    assert splits.index("PG") < splits.index("KO")
    held = alp.Portfolio(alp.Gaussian.fit(alp.to_returns(PRICES)), {"KO": 1})
    splits = said(lambda: held.check(returns))[1]
    assert splits.index("KO") < splits.index("PG")
    assert alp.set_aside(returns, "splits", assets="KO").isna().sum().loc[
        lambda n: n > 0
    ].to_dict() == {"KO": 1}


@pytest.mark.parametrize("rows", [300, slice(300, None)])
def test_a_fault_in_every_asset_at_once_is_no_market_move(rows):
    returns = alp.to_returns(spoilt(rows, 0.01, list(PRICES)))
    assert DAY in said(lambda: alp.Gaussian.fit(returns))[0]
    assert alp.set_aside(returns).abs().max(axis=None) < 0.5


def test_orders_doubt_a_wrong_last_price_and_take_any_table():
    portfolio = alp.Portfolio(alp.Gaussian.fit(alp.to_returns(PRICES)), {"AAPL": 0.5, "KO": 0.5})
    with pytest.warns(alp.DataWarning, match="look wrong: AAPL"):
        portfolio.orders(spoilt(-1, 0.01), 1e5)
    expected = portfolio.orders(PRICES.iloc[-1], 1e5).table
    for table in (PRICES.stack(), PRICES.reset_index()[::-1], spoilt(-5, 10)):
        assert portfolio.orders(table, 1e5).table.equals(expected)
    assert portfolio.orders(spoilt(-1, 0, "GE"), 1e5, holdings={"GE": 9}).table.equals(expected)
    with pytest.raises(alp.DataError, match=r"AAPL has no price.*ffill"):
        portfolio.orders(spoilt(-1, np.nan), 1e5)


def test_wild_draws_and_small_percentages_are_no_faults():
    truth = alp.AsymmetricLaplace([0.03, 0.06, 0.09], np.diag([0.003, 0.006, 0.009]))
    assert not said(lambda: [alp.Gaussian.fit(truth.sample(200, seed)) for seed in range(50)])
    assert not said(lambda: alp.describe(15 * alp.to_returns(PRICES)["KO"].iloc[:400]))


@pytest.mark.parametrize("rows", [slice(None, 200), slice(-200, None)])
def test_gaps_filled_with_a_mean_are_named_and_set_aside(returns, rows):
    gappy = returns.iloc[-750:, :4].copy()
    gappy.iloc[rows, 1] = np.nan
    filled = gappy.fillna(gappy.mean())
    assert "AMD has nearly one return for 200 rows" in said(lambda: alp.Gaussian.fit(filled))[0]
    assert alp.set_aside(filled).equals(gappy)


def test_a_steady_bill_rate_is_no_fault(returns):
    x = returns.iloc[-750:, :4].assign(BILLS=np.repeat([1e-4, 1.5e-4, 2e-4], 250))
    assert not said(lambda: alp.Historical.fit(x))


@pytest.mark.parametrize("family", [alp.Gaussian, alp.Historical])
def test_weekends_filled_with_zeros_are_named(returns, family):
    x = returns.iloc[-500:, :4].asfreq("D", fill_value=0)
    assert any(f"{len(x) - 500} of the {len(x)} rows" in s for s in said(lambda: family.fit(x)))
