import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp

DAYS = pd.bdate_range("2024-01-29", periods=6)


def filtered(past):
    return alp.optimize(alp.FilteredLaplace.fit(past).forecast())


def equal(past):
    return pd.Series(1 / past.shape[1], past.columns)


@pytest.fixture(scope="module")
def panel(returns):
    x = returns.iloc[:400, :5].copy()
    x.iloc[:170, 0] = x.iloc[300:, 1] = np.nan
    return x


def test_drift_costs_and_cash_match_an_account_in_shares(returns):
    x, target = returns.iloc[:90, :3], np.array([0.6, -0.2, 0.4])
    result = alp.walk_forward(x, lambda past: target, window=20, rebalance=15, cost=0.002)
    prices = (1 + x).cumprod().to_numpy()
    shares, cash, values = np.zeros(3), 1.0, []
    for row in range(20, 90):
        if (row - 20) % 15 == 0:
            wealth = cash + shares @ prices[row - 1]
            wealth -= 0.002 * np.abs(target * wealth - shares * prices[row - 1]).sum()
            shares, cash = target * wealth / prices[row - 1], wealth * (1 - target.sum())
        values.append(cash + shares @ prices[row])
    assert result.wealth().to_numpy() == pytest.approx(values)
    summary = pickle.loads(pickle.dumps(result)).summary()
    assert summary.annual_return == pytest.approx(values[-1] ** (252 / 70) - 1)
    assert summary.max_drawdown == pytest.approx(
        max(1 - v / max(1, *values[: i + 1]) for i, v in enumerate(values))
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
@settings(max_examples=3)
@given(day=st.integers(121, 399), delist=st.booleans())
def test_no_look_ahead(panel, day, delist):
    changed, date = panel.copy(), panel.index[day]
    changed.iloc[day:] *= -2
    if delist:
        changed.iloc[day:, 2] = np.nan
    first, second = (
        alp.walk_forward(x, filtered, window=120, rebalance="monthly") for x in (panel, changed)
    )
    assert first.holdings[:date].equals(second.holdings[:date])
    assert not first.returns.equals(second.returns)
    risks = ["value_at_risk", "expected_shortfall"]
    pd.testing.assert_frame_equal(
        first.risk_forecasts()[risks][:date],
        second.risk_forecasts()[risks][:date],
        rtol=1e-13,
        atol=0,
    )
    model = alp.Garch(alp.laws.StudentT, ar=1, ma=1)
    first, second = (
        alp.rolling_risk(x["CVX"], model, window=120, refit=100)[risks] for x in (panel, changed)
    )
    assert first[:date].equals(second[:date])


def test_assets_join_and_leave(panel):
    with pytest.warns(alp.DataWarning, match="had no return and kept its value, first AMD"):
        result = alp.walk_forward(panel, equal, window=100, rebalance=20)
    held = result.weights != 0
    assert held["AAPL"].idxmax() == panel.index[220]
    assert held["AMD"][::-1].idxmax() == panel.index[300]
    assert result.weights.sum(axis=1).to_numpy() == pytest.approx(1)


def test_windows_and_calendars(returns):
    seen = []
    x = returns["2013":"2013"]
    result = alp.walk_forward(
        x,
        lambda past: seen.append(past.index) or equal(past),
        window=70,
        rebalance="quarterly",
        expanding=True,
    )
    assert [str(day.date()) for day in result.weights.index] == [
        "2013-04-15",
        "2013-07-01",
        "2013-10-01",
    ]
    assert [
        index.equals(x.index[x.index < day])
        for index, day in zip(seen, result.weights.index, strict=True)
    ] == [True] * 3


def test_a_strategy_sees_its_holdings(returns):
    def patient(past, holdings):
        limit = [alp.Turnover(holdings, 0.05)] if holdings.any() else []
        return alp.optimize(alp.Gaussian.fit(past), constraints=limit)

    result = alp.walk_forward(returns.iloc[:300, :6], patient, window=100, rebalance=50, n_jobs=2)
    assert result.turnover.to_list() == pytest.approx([1, 0.05, 0.05, 0.05], abs=1e-7)


def test_a_cash_asset_earns_its_rate(returns):
    result = alp.walk_forward(
        returns.iloc[:120, :3],
        lambda past: alp.optimize(alp.Gaussian.fit(past).with_cash(1e-4)),
        window=100,
        rebalance=10,
    )
    assert result.returns.to_numpy() == pytest.approx(1e-4)


def test_a_failed_window_raises_or_holds():
    x = pd.DataFrame(
        {"A": [0.01, -0.01, 0.1, 0.0, 0.0, -0.02], "B": [0.0, 0.02, -0.1, 0.0, 0.01, 0.0]}, DAYS
    )

    def flaky(past):
        return [0.5, np.nan if past.index[-1] == DAYS[3] else 0.5]

    with pytest.raises(alp.DataError, match=r"window before 2024-02-02.*B is not a finite"):
        alp.walk_forward(x, flaky, window=2, rebalance=2)
    with pytest.warns(alp.DataWarning, match="1 of 2 windows failed"):
        result = alp.walk_forward(x, flaky, window=2, rebalance=2, on_failure="hold")
    assert result.weights.iloc[1].to_list() == pytest.approx([0.55, 0.45])
    assert list(result.failures.index) == [DAYS[4]]
    with pytest.raises(alp.DataError, match="fractions"):
        alp.walk_forward(100 * x, equal, window=2, rebalance=2)


def test_portfolio_forecasts_are_the_updated_models(returns):
    x = returns.iloc[:230, :4]
    result = alp.walk_forward(x, filtered, window=200, rebalance=30)
    model = alp.FilteredLaplace.fit(x.iloc[:200]).update(x.iloc[200:217])
    expected = alp.Portfolio(model.forecast(), result.holdings.iloc[17])
    forecasts = result.risk_forecasts(0.01)
    assert forecasts.expected_shortfall.iloc[17] == pytest.approx(expected.expected_shortfall(0.01))
    assert forecasts.realized.to_numpy() == pytest.approx(result.returns.to_numpy())


@pytest.mark.parametrize("side", ["long", "short"])
def test_rolling_forecasts_are_indexed_by_their_target(returns, side):
    x, model = returns["KO"].iloc[:420], alp.Garch(alp.laws.APD)
    frame = alp.rolling_risk(x, model, window=300, refit=60, alpha=0.1, side=side)
    assert frame.index.equals(x.index[300:])
    law = model.fit(x.iloc[60:360]).forecast()
    assert frame.expected_shortfall.iloc[60] == pytest.approx(law.expected_shortfall(0.1, side))
    assert ((frame.pit < 0.1) == (frame.realized < -frame.value_at_risk)).all()


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_risk_forecasts_reuse_the_strategys_fits(panel):
    lengths = []

    def fit(past):
        lengths.append(len(past))
        return alp.FilteredLaplace.fit(past)

    options = {"window": 120, "expanding": True, "rebalance": 100}
    result = alp.walk_forward(panel.dropna(axis=1), alp.Strategy(fit=fit), **options)
    kept = result.risk_forecasts(fit=fit)
    assert lengths == [120, 220, 320]
    pd.testing.assert_frame_equal(kept, result.risk_forecasts())
