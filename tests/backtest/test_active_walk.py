"""Strategies and their tests against a benchmark."""

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")

EVERY = alp.to_returns(alp.load_sample("stocks")).iloc[-500:]
RETURNS = EVERY.iloc[:, :6]
ASSETS = RETURNS.columns
EQUAL = pd.Series(1 / 6, ASSETS)
SECTORS = dict(zip(ASSETS, "aabbcc", strict=True))
DATED = pd.DataFrame(
    np.random.default_rng(0).dirichlet(np.full(6, 5), 5), RETURNS.index[240::55], ASSETS
)


def walk(strategy, returns=RETURNS, rebalance=50, **options):
    return alp.walk_forward(
        returns, strategy, window=250, rebalance=rebalance, progress=False, **options
    )


def ragged():
    """With a late listing, a long halt and a delisting."""
    returns = RETURNS.copy()
    returns.iloc[:270, 0] = np.nan
    returns.iloc[335:360, 1] = np.nan
    returns.iloc[420:, 2] = np.nan
    return returns


def index_in_money(table, rate=0.0):
    """Daily returns of an account that trades to each row at the close of its date."""
    money = pd.Series(0.0, ASSETS)
    cash = 1.0
    values = {}
    for date, moves in RETURNS.iterrows():
        money = money * (1 + moves)
        cash *= 1 + rate
        values[date] = money.sum() + cash
        if date in table.index:
            money = values[date] * table.loc[date]
            cash = values[date] - money.sum()
    return pd.Series(values).pct_change().iloc[250:]


def test_weights_by_date_drift_as_an_account_in_money_does():
    run = walk(lambda past: EQUAL, cash=1e-4)
    for table in (DATED, 0.9 * DATED):
        expected = run.summary(benchmark=index_in_money(table, 1e-4))
        pd.testing.assert_series_equal(run.summary(benchmark=table), expected, rtol=1e-9)
    with pytest.raises(alp.DataError, match="starts on"):
        run.summary(benchmark=DATED.iloc[1:])
    with pytest.raises(alp.DataError, match="one series of returns"):
        run.summary(benchmark=RETURNS)


def test_the_split_sums_to_the_active_return_with_cash_shorts_and_costs():
    held = dict(zip(ASSETS, [0.5, -0.2, 0.3, 0.2, 0, 0], strict=True))
    run = walk(lambda past: held, cost=0.002, cash=1e-4)
    table = run.brinson(DATED, SECTORS)
    active = run.wealth().iloc[-1] - (1 + index_in_money(DATED)).prod()
    assert table["total"].sum() == pytest.approx(active, abs=1e-12)
    assert table["total"]["costs"] == pytest.approx(-0.002 * run.turnover.sum(), rel=0.3)
    assert table["selection"][["c", "cash"]].tolist() == [0, 0]


def test_one_days_split_is_brinson_and_fachlers():
    returns = RETURNS.iloc[:251]
    held = pd.Series([0.4, 0.1, 0.1, 0.2, 0.15, 0.05], ASSETS)
    table = walk(lambda past: held, returns).brinson(EQUAL, SECTORS).loc[list("abc")]
    moves = returns.iloc[-1]
    weights = held.groupby(SECTORS).sum()
    ours = (held * moves).groupby(SECTORS).sum() / weights
    theirs = moves.groupby(SECTORS).mean()
    allocation = (weights - 1 / 3) * (theirs - moves.mean())
    assert table["allocation"].tolist() == pytest.approx(allocation.tolist())
    assert table["selection"].tolist() == pytest.approx((weights * (ours - theirs)).tolist())


def test_a_tracker_has_no_active_share_and_an_asset_needs_a_sector():
    run = walk(alp.Strategy(alp.MinRisk(alp.Active(EQUAL)), fit=alp.Gaussian.fit, inertia=None))
    shares = run.active_share(EQUAL)
    assert shares[run.weights.index].max() < 1e-12 < shares.max()
    with pytest.raises(alp.DataError, match="AMD has no group"):
        run.brinson(EQUAL, {asset: "x" for asset in ASSETS if asset != "AMD"})


@pytest.mark.parametrize("benchmark", [EQUAL, DATED], ids=["constant", "dated"])
def test_a_mandate_survives_listings_halts_and_a_universe(benchmark):
    mandate = [
        alp.RiskLimit(alp.Active(benchmark), 0.008),
        alp.ActiveBounds(benchmark, -0.3, 0.3),
        *alp.ActiveGroup.each(benchmark, SECTORS, -0.3, 0.3),
        alp.Exposure(pd.Series(np.arange(6.0), ASSETS), -1, 1, benchmark=benchmark),
        alp.MinPosition(0.1),
    ]
    strategy = alp.Strategy(alp.MaxReturn(), mandate, fit=alp.Gaussian.fit, universe=ASSETS[:-1])
    run = walk(strategy, ragged())
    assert not run.weights[ASSETS[-1]].any()
    free = run.weights.drop(columns=ASSETS[1])
    assert free[free != 0].min(axis=None) > 0.1 - 1e-8
    assert np.isfinite(run.brinson(benchmark, SECTORS)).all(axis=None)


@pytest.mark.parametrize("fit", [alp.FilteredLaplace.fit, alp.Historical.fit])
def test_an_indexs_later_returns_move_no_weight(fit):
    index = EVERY.mean(axis=1)
    changed = index.mask(index.index >= index.index[350], EVERY["XOM"])
    runs = [
        walk(alp.Strategy(alp.MinRisk(alp.Active(own, alp.ES())), fit=fit), rebalance=100).weights
        for own in (index, changed)
    ]
    pd.testing.assert_frame_equal(runs[0].iloc[:2], runs[1].iloc[:2], check_exact=True)
    assert not np.allclose(runs[0].iloc[2], runs[1].iloc[2])


def test_calibration_tightens_an_active_limit_and_leaves_the_model_alone():
    tracking = alp.Active(EQUAL)
    plain = alp.Strategy(alp.MaxReturn(), [alp.RiskLimit(tracking, 0.002)], calibrate=False)(
        RETURNS
    )
    assert plain.risk(tracking) == pytest.approx(0.002)
    books = [
        alp.Strategy(alp.MaxReturn(), [limit])(RETURNS)
        for limit in (alp.RiskLimit(tracking, 0.002), alp.TrackingError(EQUAL, 0.002))
    ]
    assert 0.0014 < books[0].risk(tracking) < 0.0019
    assert books[1].risk(tracking) == pytest.approx(books[0].risk(tracking), rel=1e-4)
    assert books[0].model == plain.model


def test_a_limit_that_cannot_be_tightened_is_used_as_given():
    cap = alp.Bounds(upper={"AMD": 0.05})
    least = alp.Strategy(alp.MinRisk(alp.Active(EQUAL)), [cap])(RETURNS).risk(alp.Active(EQUAL))
    with pytest.warns(alp.DataWarning, match="no room"):
        best = alp.Strategy(alp.MaxReturn(), [cap, alp.TrackingError(EQUAL, 1.01 * least)])(RETURNS)
    assert best.risk(alp.Active(EQUAL)) == pytest.approx(1.01 * least)


def test_an_overrun_is_told():
    returns = RETURNS * np.where(np.arange(500) < 250, 0.5, 1)[:, None]
    limit = alp.TrackingError(EQUAL, 0.001)
    with pytest.warns(alp.DataWarning, match="tracking error ran over"):
        walk(alp.Strategy(alp.MaxReturn(), [limit], fit=alp.Gaussian.fit), returns)


def test_the_split_has_no_costs_where_only_the_cash_rate_changes():
    rates = pd.Series(np.linspace(0, 2e-4, 500), RETURNS.index)
    table = walk(lambda past: EQUAL / 2, cash=rates).brinson(0.9 * DATED, SECTORS)
    assert table["total"]["costs"] == pytest.approx(0, abs=1e-12)


def test_a_hierarchy_takes_an_active_risk_through_listings():
    rule = alp.HierarchicalRiskParity(alp.Active(EQUAL))
    first = walk(alp.Strategy(rule, fit=alp.Gaussian.fit), ragged()).weights.iloc[0]
    assert first.iloc[0] == 0
    assert first.sum() == pytest.approx(1)
