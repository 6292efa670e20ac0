"""A backtest's costs and interest, against an account that is kept in money."""

import pickle
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.allocation.mandate.costs import Cost
from alportfolio.panel.time.dated import rate_by_date
from alportfolio.solver.costs import OnShorts

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")

RETURNS = alp.to_returns(alp.load_sample("stocks")).iloc[-400:, :5]
DATES = RETURNS.index
ASSETS = RETURNS.columns
VALUE = 2e8
WINDOW = 300
_rng = np.random.default_rng(0)
VOLUMES = pd.DataFrame(np.exp(_rng.normal(19, 0.7, RETURNS.shape)), DATES, ASSETS)
SPREAD = pd.DataFrame(_rng.uniform(0, 1e-3, RETURNS.shape), DATES, ASSETS).iloc[::5]
BORROW = pd.DataFrame(_rng.uniform(0, 3e-4, RETURNS.shape), DATES, ASSETS).iloc[::3]
FINANCING = pd.Series(_rng.uniform(0, 1e-4, len(DATES)), DATES)
CASH = pd.Series(_rng.uniform(0, 3e-4, len(DATES)), DATES)
TARGETS = pd.DataFrame(_rng.normal(0.25, 0.4, RETURNS.shape), DATES, ASSETS)
COSTS = alp.Costs(
    SPREAD, impact=0.8, volumes=VOLUMES, value=VALUE, borrow=BORROW, financing=FINANCING
)
# Least risk would hold nothing but the cash.
OBJECTIVE = alp.MaxUtility(3)
LIQUID = alp.Costs(5e-4, impact=1, volumes=VOLUMES, value=VALUE)


def walk(strategy, returns=RETURNS, **options):
    options = {"window": WINDOW, "rebalance": 20, "progress": False} | options
    return alp.walk_forward(returns, strategy, **options)


def strategy(*constraints, **options):
    return alp.Strategy(OBJECTIVE, constraints, fit=alp.Gaussian.fit, **options)


def in_money(targets, returns=RETURNS, volumes=VOLUMES, window=WINDOW):
    """By day: the closing value, what the positions and the cash earned, and the four costs."""
    positions = np.zeros(len(ASSETS))
    cash = VALUE
    rows = []
    for row in range(window, len(DATES)):
        close = DATES[row - 1]
        spread = impact = 0.0
        if DATES[row] in targets.index:
            weights = targets.loc[DATES[row]].to_numpy()
            value = cash + positions.sum()
            traded = np.abs(weights * value - positions)
            volatility = returns.iloc[row - window : row].tail(252).std().to_numpy()
            volume = volumes.replace(0, np.nan).ffill().loc[close].to_numpy()
            spread = SPREAD.loc[:close].iloc[-1].to_numpy() @ traded
            impact = np.nansum(0.8 * volatility * traded * np.sqrt(traded / volume))
            value -= spread + impact
            positions = weights * value
            cash = value - positions.sum()
        borrow = BORROW.loc[:close].iloc[-1].to_numpy() @ np.maximum(-positions, 0)
        financing = FINANCING[close] * max(-cash, 0)
        gains = positions * returns.iloc[row].fillna(0).to_numpy()
        interest = cash * CASH[close]
        positions = positions + gains
        cash += interest - borrow - financing
        earned = gains.sum() + interest
        rows.append((cash + positions.sum(), earned, spread, impact, borrow, financing))
    columns = ["value", "earned", "spread", "impact", "borrow", "financing"]
    return pd.DataFrame(rows, DATES[window:], columns)


def assert_same_account(run, account):
    opening = account["value"].shift(fill_value=VALUE)
    assert np.allclose(VALUE * run.wealth().loc[account.index], account["value"], 1e-12, 0)
    assert np.allclose(run.costs.mul(opening, axis=0), account.iloc[:, 2:], 1e-10, 1e-6)
    assert np.allclose(run.returns + run.costs.sum(axis=1), account["earned"] / opening, 0, 1e-14)


@pytest.mark.parametrize("window", [WINDOW, 100])
def test_every_cost_matches_an_account_in_money(window):
    run = walk(TARGETS, cost=COSTS, cash=CASH, window=window)
    assert (run.costs.sum() > 1e-4).all()
    assert_same_account(run, in_money(TARGETS.shift().iloc[window::20], window=window))


def test_so_it_does_with_a_late_listing_a_delisting_and_gaps_in_the_volumes():
    returns = RETURNS.copy()
    returns.iloc[:190, 0] = np.nan
    returns.iloc[325:, 1] = np.nan
    volumes = VOLUMES.where(returns.notna())
    volumes.iloc[319, 2] = 0
    with pytest.warns(alp.DataWarning, match=f"no volume for {ASSETS[2]} .*last volume"):
        run = walk(TARGETS, returns, cost=replace(COSTS, volumes=volumes), cash=CASH)
    assert run.weights.iloc[0, 0] == 0 != run.weights.iloc[-1, 0]
    assert_same_account(run, in_money(run.weights, returns, volumes))


def test_a_strategy_weighs_the_costs_that_the_account_then_pays():
    mandate = [alp.Bounds(dict.fromkeys([*ASSETS, "cash"], -0.5))]
    costly = strategy(*mandate, cost=COSTS, cash=CASH, periods=20, inertia=None)
    run = walk(costly, cost=COSTS, rebalance=50)
    assert_same_account(run, in_money(run.weights))
    assert (run.turnover > 0.01).all()
    # The second decision, by hand: at the grown value, and with the last 252 rows' volatilities.
    past = RETURNS.iloc[50:350]
    close = past.index[-1]
    grown = run.holdings.loc[close] * (1 + RETURNS.loc[close]) / (1 + run.returns[close])
    costs = alp.Costs(
        SPREAD.loc[:close].iloc[-1],
        impact=0.8,
        volumes=VOLUMES.loc[close],
        value=VALUE * run.wealth()[close],
        borrow=BORROW.loc[:close].iloc[-1],
        financing=FINANCING[close],
        volatilities=past.tail(252).std(),
    )
    model = alp.Gaussian.fit(past).with_cash(CASH[close])
    best = alp.optimize(model, OBJECTIVE, mandate, costs=alp.TradingCosts(grown, costs, periods=20))
    assert run.weights.iloc[1].to_numpy() == pytest.approx(best.weights[ASSETS], abs=1e-7)


@pytest.mark.parametrize("held", [None, {ASSETS[0]: 1.0}])
def test_impact_bears_on_a_first_purchase_as_on_a_later_one(held):
    def choose(value):
        return strategy(cost=replace(LIQUID, value=value))(RETURNS, held).weights

    assert (choose(1e6) - choose(1e11)).abs().sum() > 0.05


def test_a_plain_spread_is_the_same_either_way():
    plain = walk(strategy(cost=0.001), cost=0.001)
    itemised = walk(strategy(cost=alp.Costs(0.001)), cost=alp.Costs(0.001))
    assert np.allclose(plain.returns, itemised.returns, 0, 1e-12)
    assert plain.costs["spread"].sum() == pytest.approx(0.001 * plain.turnover.sum())
    assert "annual_spread_cost" not in plain.summary()
    table = alp.compare_strategies({"plain": plain, "itemised": itemised})
    assert list(table) == list(itemised.summary().index)
    assert np.allclose(table["annual_spread_cost"], 0.001 * table["annual_turnover"])


@pytest.mark.parametrize("rates", [SPREAD, FINANCING])
def test_so_is_a_plain_spread_by_date(rates):
    plain, itemised = (walk(strategy(cost=x), cost=x) for x in (rates, alp.Costs(rates)))
    assert np.allclose(plain.returns, itemised.returns, 0, 1e-12)


def test_later_inputs_move_nothing_earlier():
    def run(factor):
        def changed(table):
            return table.mul(np.where(table.index >= DATES[340], factor, 1), axis=0)

        costs = alp.Costs(
            changed(SPREAD),
            impact=1,
            volumes=changed(VOLUMES),
            value=VALUE,
            borrow=changed(BORROW),
            financing=changed(FINANCING),
        )
        limit = alp.VolumeLimit(0.1, changed(VOLUMES), VALUE, exempt_first=True)
        return walk(strategy(alp.Bounds(-1, 1), limit, cost=costs), cost=costs, cash=changed(CASH))

    first, second = run(1), run(3)
    assert first.returns[: DATES[340]].equals(second.returns[: DATES[340]])
    assert not first.weights.equals(second.weights)


def test_your_own_cost_may_change_by_date():
    @dataclass(frozen=True)
    class Fee(Cost):
        rate: object

        def charges(self, assets):
            return [OnShorts(self.rate)]

    own = walk(TARGETS, cost=Fee(rate_by_date(FINANCING, "The fee")), cash=0)
    assert np.allclose(own.costs, walk(TARGETS, cost=alp.Costs(borrow=FINANCING), cash=0).costs)
    assert own.costs["borrow"].any()


@pytest.mark.slow
def test_workers_and_pickles_give_the_same():
    costly = strategy(alp.VolumeLimit(2 / 3, VOLUMES, VALUE), cost=COSTS, cash=CASH)
    run = walk(costly, cost=COSTS)
    again = walk(pickle.loads(pickle.dumps(costly)), cost=COSTS, n_jobs=2)
    assert run.costs["impact"].any()
    assert np.allclose(pickle.loads(pickle.dumps(again)).summary(), run.summary())


@pytest.mark.parametrize("late", ["cash", "cost"])
def test_an_input_that_starts_late_is_named(late):
    given = {"cash": CASH[350:], "cost": replace(LIQUID, volumes=VOLUMES[350:])}
    with pytest.raises(alp.DataError, match=r"(cash|volumes) starts on"):
        walk(TARGETS, **{late: given[late]})


def test_a_stale_rate_is_told_once():
    with pytest.warns(alp.DataWarning) as told:
        walk(strategy(cash=CASH[:320]), cost=alp.Costs(borrow=BORROW[:105]))
    assert sorted(str(w.message).split()[0] for w in told if "stale" in str(w.message)) == [
        "borrow",
        "cash",
    ]


def test_ratios_are_in_excess_of_each_days_rate():
    run = walk(TARGETS, cash=CASH)
    excess = run.returns - CASH.shift()[WINDOW:]
    sharpe = excess.mean() / excess.std() * 252**0.5
    assert run.summary()["annual_sharpe"] == pytest.approx(sharpe, rel=1e-12)
    assert run.summary(risk_free=CASH).equals(run.summary())
    assert run.summary(risk_free=CASH[WINDOW:])["annual_sharpe"] == pytest.approx(sharpe, rel=1e-2)
    idle = walk({ASSETS[0]: 0.0}, cash=CASH)
    assert idle.returns.to_list() == CASH.shift()[WINDOW:].to_list()
    assert idle.summary(benchmark={"cash": 1})["annual_tracking_error"] == pytest.approx(0)


@pytest.mark.parametrize("options", [{}, {"risk_free": 2 * CASH}])
def test_a_comparison_takes_rates_by_date(options):
    runs = {"mixed": walk(TARGETS, cash=CASH), "one": walk({ASSETS[0]: 0.5}, cash=CASH)}
    table = alp.compare_strategies(runs, baseline="one", **options)
    sharpes = [run.summary(**options)["annual_sharpe"] for run in runs.values()]
    assert table["annual_sharpe"].to_list() == sharpes
    assert table["sharpe_difference"]["mixed"] == pytest.approx(sharpes[0] - sharpes[1], rel=1e-2)


def test_a_free_loan_is_told_unless_it_was_asked_for():
    doubled = dict.fromkeys(ASSETS, 0.4)
    with pytest.warns(alp.DataWarning, match="borrow 100% .* costs nothing"):
        walk(doubled)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        walk(doubled, cash=0)
        walk(doubled, cost=alp.Costs(financing=1e-4))


def test_a_neutral_book_does_not_short_against_its_cash():
    returns = -RETURNS.abs() / 10 + RETURNS
    returns.iloc[310:370, 0] = np.nan
    limits = [alp.Budget(0), alp.RiskLimit(alp.Volatility(), 0.01)]

    def nets(bounds):
        neutral = alp.Strategy(alp.MaxReturn(), [*limits, bounds], fit=alp.Gaussian.fit, cash=1e-4)
        return walk(neutral, returns).weights.sum(axis=1)

    assert nets(alp.Bounds(-0.3, 0.3)).abs().max() < 1e-8
    assert nets(alp.Bounds(dict.fromkeys([*ASSETS, "cash"], -0.3))).min() < -0.1


def traded_shares(run):
    """Of each asset's volume, at each rebalancing."""
    drifted = (run.holdings * (1 + RETURNS[WINDOW:])).div(1 + run.returns, axis=0)
    trades = run.weights - drifted.shift(fill_value=0.0).loc[run.weights.index]
    values = VALUE * run.wealth().shift(fill_value=1.0).loc[trades.index]
    return trades.abs().mul(values, axis=0) / VOLUMES.shift().loc[trades.index]


def test_a_volume_limit_holds_in_money_as_the_account_grows():
    limit = alp.VolumeLimit(0.02, VOLUMES, VALUE)
    shares = traded_shares(walk(alp.Strategy(alp.MaxReturn(), [limit], cash=-1e-3, inertia=None)))
    assert shares.max(axis=1).to_numpy() == pytest.approx(0.02, rel=1e-6)
    with pytest.raises(alp.InfeasibleError, match="VolumeLimit on purchases"):
        walk(strategy(limit))
    shares = traded_shares(walk(strategy(replace(limit, exempt_first=True), inertia=None)))
    assert shares.iloc[0].max() > 0.02 == pytest.approx(shares.iloc[1:].max(axis=None), rel=1e-6)


@pytest.mark.parametrize("limit", [alp.NoSales(), alp.VolumeLimit(1e-3, VOLUMES, VALUE)])
def test_a_forced_sale_is_not_limited(limit):
    held = dict.fromkeys(ASSETS, 0.2)
    weights = strategy(limit, universe=ASSETS[1:], cash=0)(RETURNS, held).weights
    assert ASSETS[0] not in weights
    assert weights[ASSETS[1:]].min() > 0.19


def test_capacity_is_a_backtest_at_each_size_with_one_fit():
    fits = []

    def fit(past):
        fits.append(past.index[-1])
        return alp.FilteredLaplace.fit(past)

    def sized(value):
        limits = [alp.RiskLimit(alp.Volatility(), 0.012), alp.VolumeLimit(0.9, VOLUMES, value)]
        costs = replace(LIQUID, value=value)
        return alp.Strategy(alp.MaxReturn(), limits, fit=fit, cost=costs, cash=0)

    options = {"window": WINDOW, "rebalance": 50, "progress": False}
    table = alp.capacity(RETURNS, sized(1e5), [1e6, VALUE], **options)
    assert len(fits) == 2
    run = walk(sized(VALUE), cost=LIQUID, rebalance=50)
    row = table.loc[VALUE]
    assert row.iloc[:-1].to_numpy() == pytest.approx(run.summary()[row.index[:-1]], rel=1e-12)
    assert row["greatest_volume_share"] == pytest.approx(traded_shares(run).max(axis=None))
    assert table["annual_impact_cost"].is_monotonic_increasing


def test_a_size_that_cannot_be_run_has_an_empty_row():
    limited = strategy(alp.VolumeLimit(0.1, VOLUMES, VALUE), cost=LIQUID)
    with pytest.warns(alp.DataWarning, match=r"At a value of 10,000,000,000: The test stopped"):
        table = alp.capacity(
            RETURNS, limited, [1e6, 1e10], window=WINDOW, rebalance=50, benchmark=TARGETS.iloc[0]
        )
    assert table.isna().sum(axis=1).to_list() == [0, table.shape[1]]
    with pytest.raises(alp.DataError, match="depend on size"):
        alp.capacity(RETURNS, strategy(), [1e6], window=WINDOW, rebalance=50, cost=0.001)
