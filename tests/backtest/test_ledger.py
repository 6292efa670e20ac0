"""Backtests of assets that list, halt and die, against an account kept in shares and cash."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
WINDOW, COST = 20, 0.002


def random_prices(seed, frequency):
    rng = np.random.default_rng(seed)
    prices = 50 * np.exp(rng.normal(0, 0.03, (120, 9)).cumsum(axis=0))
    for column in range(2, 9):
        start, length = rng.integers(5, 100), rng.integers(1, 30)
        for event in rng.choice(["lists", "halts", "delists", "fails"], 2, replace=False):
            if event == "lists":
                prices[: start // 2, column] = np.nan
            elif event == "halts":
                prices[start : start + length, column] = np.nan
                prices[start + length :, column] *= 0.6
            else:
                end = start + length + 3
                prices[end:, column] = np.nan
                prices[end : end + 1, column] = 0 if event == "fails" else np.nan
    return pd.DataFrame(
        prices, pd.date_range("2015", periods=120, freq=frequency), list("ABCDEFGHI")
    )


def account(prices, every, week, invested):
    """The value after each day, holding `invested` of the free money equally in what trades."""
    marks, shares, cash, values = prices.ffill().fillna(0), pd.Series(0.0, prices.columns), 1.0, []
    for day in range(WINDOW, len(prices) - 1):
        if (day - WINDOW) % every == 0:
            price, has_return = marks.iloc[day], prices.notna() & prices.ffill().shift().notna()
            delisted = ~has_return.iloc[day - week + 1 :].any() | (price == 0)
            frozen = ~has_return.iloc[day] & ~delisted
            offered = has_return.iloc[day - week + 1 : day + 1].any() & ~delisted
            offered &= has_return.iloc[day - WINDOW + 1 : day + 1].sum() >= WINDOW / 2
            wanted = invested * offered / offered.sum()
            wanted = (wanted / (1 - wanted[frozen].sum()))[~frozen]
            value = (shares * price)[~frozen]
            free = cash + value.sum()
            free -= COST * (wanted * free - value).abs().sum()
            shares[~frozen] = (wanted * free / price[~frozen]).fillna(0)
            cash = free * (1 - wanted.sum())
        values.append(cash + shares @ marks.iloc[day + 1])
    return values


@pytest.mark.slow
@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    every=st.integers(2, 15),
    calendar=st.sampled_from([("B", 5), ("W", 1), ("ME", 1)]),
    invested=st.sampled_from([1, 0.7]),
)
def test_wealth_matches_a_ledger_of_shares_and_cash(seed, every, calendar, invested):
    prices = random_prices(seed, calendar[0])

    def equal(past):
        return dict.fromkeys(past, invested / past.shape[1]) | {"cash": 1 - invested}

    run = alp.walk_forward(alp.to_returns(prices), equal, window=WINDOW, rebalance=every, cost=COST)
    assert run.wealth().to_list() == pytest.approx(account(prices, every, calendar[1], invested))


def test_a_halted_holding_takes_its_loss():
    returns = pd.DataFrame(0.0, pd.bdate_range("2021-01-04", periods=120), ["A", "B"])
    returns.iloc[45:80, 0], returns.iloc[80, 0] = np.nan, -0.8
    for strategy in (
        lambda past: dict.fromkeys(past, 1 / past.shape[1]),
        lambda _: {"A": 0.5, "B": 0.5},
    ):
        assert alp.walk_forward(returns, strategy, window=40, rebalance=20).wealth().iloc[
            -1
        ] == pytest.approx(0.6)


def test_proceeds_are_reinvested_beyond_the_turnover_limit(returns):
    x = returns[["KO", "JPM", "MSFT", "PEP"]].iloc[:500].copy()
    x.iloc[300:, 0] = x.iloc[330:420, 1] = np.nan

    def patient(past, holdings):
        limit = [alp.Turnover(holdings, 0.02)] if holdings.any() else []
        return alp.optimize(alp.Gaussian.fit(past), constraints=limit)

    run = alp.walk_forward(x, patient, window=60, rebalance=50)
    assert run.weights.sum(axis=1).to_numpy() == pytest.approx(1)
    proceeds = run.holdings["KO"].iloc[310 - 60 - 1]
    assert proceeds > 0.1
    assert run.turnover.iloc[1:].drop(x.index[310]).max() < 0.02 + 1e-8
    assert run.turnover[x.index[310]] == pytest.approx(2 * proceeds + 0.01, abs=0.015)
    assert run.risk_forecasts().realized.to_numpy() == pytest.approx(run.returns.to_numpy())


@pytest.mark.parametrize("form", [lambda p: p, lambda p: p.weights, lambda p: p.rounded(12)])
def test_cash_earns_its_rate_and_is_no_reward(returns, form):
    def mostly_cash(past):
        return form(
            alp.Portfolio(
                alp.Gaussian.fit(past).with_cash(1e-4, name="USD"), {"USD": 0.99, "AMD": 0.01}
            )
        )

    run = alp.walk_forward(returns.iloc[:160, :3], mostly_cash, window=100, rebalance=1)
    excess = returns["AMD"].iloc[100:160] - 1e-4
    assert run.summary().annual_sharpe == pytest.approx(excess.mean() / excess.std() * 252**0.5)


def test_log_returns_are_compounded_as_such():
    prices = alp.load_sample("stocks").iloc[-400:, :4]

    def wealth(returns):
        return (
            alp.walk_forward(returns, lambda _: [0.25] * 4, window=50, rebalance=21)
            .wealth()
            .to_numpy()
        )

    logs, expected = alp.to_returns(prices, log=True), wealth(alp.to_returns(prices))
    rebuilt = pd.DataFrame(logs.to_numpy(), logs.index, logs.columns)
    for returns in (logs, rebuilt, np.expm1(logs)):
        assert wealth(returns) == pytest.approx(expected)
    with pytest.warns(alp.DataWarning, match="changed since"):
        wealth(logs.round(6))


@pytest.mark.parametrize(
    ("rebalance", "days"),
    [
        (["2021-01-16", pd.Timestamp("2021-07-15")], ["2021-01-19", "2021-07-15"]),
        ("6MS", ["2021-06-01", "2021-12-01"]),
        (pd.offsets.QuarterEnd(2), ["2021-01-04", "2021-07-01"]),
        ("yearly", ["2021-01-04"]),
    ],
)
def test_rebalancing_on_dates_and_frequencies(returns, rebalance, days):
    run = alp.walk_forward(
        returns.loc["2020":"2021", ["KO"]], lambda _: [1], window=250, rebalance=rebalance
    )
    assert run.weights.index.astype(str).tolist() == ["2020-12-29", *days]


def test_days_and_weeks_are_the_calendars_own():
    hours = pd.date_range("2024-01-07", "2024-01-25 23:00", freq="8h")
    hours = hours[~hours.day_of_week.isin([4, 5])]
    returns = pd.DataFrame({"A": 0.001 * np.cos(np.arange(len(hours)))}, hours)
    daily, weekly = (
        alp.walk_forward(returns, lambda _: [1], window=3, rebalance=r).weights.index
        for r in ("daily", "weekly")
    )
    assert daily.equals(hours[3::3])
    assert weekly.day_name().tolist() == ["Monday", "Sunday", "Sunday"]
    with pytest.raises(alp.DataError, match="pandas frequency"):
        alp.walk_forward(returns, lambda _: [1], window=3, rebalance="fortnightly")


@pytest.mark.parametrize("reopens", [True, False])
def test_a_price_carried_along_is_a_halt_or_a_delisting(reopens):
    prices = alp.load_sample("stocks").iloc[-500:][["KO", "JPM", "MSFT", "PEP"]].copy()
    prices.iloc[205 : 300 if reopens else None, 0] = np.nan
    prices.iloc[300:, 0] *= 0.6
    blank, carried = (
        alp.walk_forward(
            alp.to_returns(table),
            lambda past: alp.describe(past)["std"] * 0 + 1 / past.shape[1],
            window=60,
            rebalance=45,
        )
        for table in (prices, prices.ffill())
    )
    assert carried.wealth().to_numpy() == pytest.approx(blank.wealth().to_numpy())
    assert len(carried.risk_forecasts()) == len(carried.returns)


def test_a_turnover_limit_holds_through_a_halt_in_monthly_data():
    prices = (
        alp.load_sample("stocks")[["KO", "JPM", "MSFT", "PEP"]].resample("ME").last()[-90:].copy()
    )
    prices.iloc[62:66, 0] = np.nan

    def patient(past, holdings):
        limit = [alp.Turnover(holdings, 0.05)] if holdings.any() else []
        return alp.optimize(alp.Gaussian.fit(past), constraints=limit)

    run = alp.walk_forward(alp.to_returns(prices), patient, window=48, rebalance=1)
    assert run.turnover.iloc[1:].max() < 0.05 + 1e-8
    fixed = alp.walk_forward(alp.to_returns(prices), lambda _: [0.25] * 4, window=48, rebalance=1)
    assert fixed.weights.sum(axis=1).to_numpy() == pytest.approx(1)


def test_the_time_in_a_hole_counts_when_its_move_does():
    prices = alp.load_sample("stocks").loc["2014":, ["KO"]]
    annual = [
        alp.walk_forward(alp.to_returns(table), lambda _: [1], window=50, rebalance=21)
        .summary()
        .annual_return
        for table in (prices, prices.drop(prices.loc["2017":"2018"].index))
    ]
    assert annual[1] == pytest.approx(annual[0], rel=0.01)
