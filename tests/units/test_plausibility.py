"""Right input of every kind is quiet, and a slip is told once, wherever it is found."""

import pickle
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio._base.findings import UnitSlip, WindowsWarned
from alportfolio._base.slips import argument_of
from alportfolio.allocation.mandate.costs import Cost
from alportfolio.solver.costs import OnShorts
from tests.units.cases import DAILY, EQUAL, MODEL, PERCENT


@contextmanager
def slips():
    """Every one that is raised, repeats included."""
    found = []
    with warnings.catch_warnings(record=True, action="always") as seen:
        yield found
    found += [w.message for w in seen if w.category is UnitSlip]


def market(year, volatilities, means, rows=400):
    """Returns with these annual figures, at a pace of `year` rows a year."""
    rng = np.random.default_rng(0)
    noise = 0.7 * rng.standard_normal((rows, len(means))) + 0.7 * rng.standard_normal((rows, 1))
    noise -= noise.mean(axis=0)
    rule = {1: "YE", 12: "ME", 52: "W", 252: "B", 365: "D", 365 * 24: "h"}[year]
    dates = pd.date_range("1800", periods=rows, freq=rule)
    values = noise * np.divide(volatilities, year**0.5) + np.divide(means, year)
    return pd.DataFrame(values, dates, list("ABCDE")[: len(means)])


SHARES = [0.2, 0.25, 0.3, 0.45], [0.06, 0.08, 0.1, 0.15]
# The periods in a year, the assets, and an annual volatility and mean that one might ask of them.
MARKETS = {
    "daily": (252, *SHARES, 0.25, 0.1),
    "weekly": (52, *SHARES, 0.25, 0.1),
    "monthly": (12, *SHARES, 0.25, 0.1),
    "yearly": (1, [0.1, 0.15, 0.2], [0.04, 0.06, 0.08], 0.15, 0.06),
    "hourly": (365 * 24, *SHARES, 0.25, 0.1),
    "coins": (365, [0.7, 0.9, 1.5], [0.6, 1, 2], 1, 1.2),
    "bitcoin among bonds": (365, [0.03, 0.06, 0.15, 0.8], [0.02, 0.03, 0.07, 0.9], 0.6, 0.5),
    "bills": (252, [0.002, 0.003, 0.005], [0.04, 0.042, 0.045], 0.01, 0.042),
    "bills among shares": (252, [0.002, 0.2, 0.3], [0.04, 0.08, 0.1], 0.02, 0.042),
}


@pytest.mark.parametrize(("whole", "dated"), [(1, True), (100, True), (1, False)])
@pytest.mark.parametrize("name", MARKETS)
def test_right_input_is_quiet(name, whole, dated):
    year, volatilities, means, risk, mean = MARKETS[name]
    returns = whole * market(year, volatilities, means)
    risk *= whole / year**0.5
    equal = pd.Series(1 / len(means), returns.columns)
    with slips() as found:
        model = alp.Gaussian.fit(returns if dated else returns.reset_index(drop=True))
        model.with_mean({"A": whole * mean / year})
        rate = whole * 0.03 / year
        for limits in (
            [alp.RiskLimit(alp.Volatility(), risk), alp.Bounds(upper=1)],
            [alp.RiskLimit(alp.ES(0.01), 2.7 * risk), alp.MinReturn(whole * mean / year / 2)],
            [alp.TrackingError(equal, risk / 5), alp.Turnover(equal, 2)],
        ):
            costs = alp.TradingCosts(equal, whole * 0.0005, periods=year)
            alp.optimize(model.with_cash(rate), alp.MaxUtility(4 / whole), limits, costs=costs)
    assert not found


@pytest.mark.parametrize(
    "mandate",
    [
        [alp.Bounds(-2, 3)],
        [alp.Bounds(-8, 8), alp.Leverage(10), alp.Turnover(EQUAL, 15)],
        [alp.Bounds(-1, 1), alp.Budget(0), alp.Group(["KO", "PG"], -1.5, 1.5)],
        [alp.Budget(3), alp.Bounds(upper=2), alp.RiskLimit(alp.Volatility(), 0.06)],
        [alp.Bounds(None), alp.Leverage(4), alp.MinReturn(1 / 252)],
        [alp.Bounds(upper=np.inf), alp.Exposure([2, 7, 18, 25], upper=12)],
    ],
)
def test_leveraged_and_long_short_mandates_are_quiet(mandate):
    with slips() as found:
        alp.optimize(MODEL, constraints=mandate)
    assert not found


def test_hand_built_models_and_positions_in_money_are_quiet():
    with slips() as found:
        annual = alp.Gaussian([0.04, 0.07], [[0.005**2, 0], [0, 0.16**2]]).with_cash(0.03)
        alp.optimize(annual, alp.MaxReturn(), [alp.RiskLimit(alp.Volatility(), 0.1)])
        alp.optimize(alp.Gaussian([0, 0], np.eye(2)), alp.MaxUtility(3))
        alp.Gaussian([4, 7], [[25, 0], [0, 256]])
        alp.Gaussian([0.04], [[0.004**2]])
        alp.Gaussian(PERCENT.mean(), PERCENT.cov())
        alp.Portfolio(MODEL, {"KO": 2e6, "PG": -1e6})
    assert not found


def test_either_side_of_a_mixed_table_is_named():
    with pytest.warns(UnitSlip, match="of KO seem to be fractions"):
        alp.Gaussian.fit(PERCENT.assign(KO=DAILY["KO"]))
    peg = 0.02 * np.random.default_rng(0).standard_normal(len(PERCENT))
    with slips() as found:
        alp.Gaussian.fit(PERCENT.assign(peg=peg, bill=0.016 + peg[::-1] / 2))
    assert not found


def test_a_target_that_passes_for_a_bold_one_is_doubted_when_it_fails():
    model = alp.Gaussian.fit(market(12, *SHARES))
    with slips() as found, pytest.raises(alp.InfeasibleError, match=r"annual.*by 12") as raised:
        alp.optimize(model, alp.MinRisk(target_return=0.06))
    assert not found
    assert raised.value.attainable
    with pytest.raises(alp.InfeasibleError, match="is yours annual"):
        alp.optimize(model, alp.MaxRatio(risk_free=0.02))


def test_a_bold_daily_target_is_not_taken_for_an_annual_one():
    model = alp.Gaussian.fit(market(252, [0.1, 0.15], [0.05, 0.08]))
    with slips() as found, pytest.raises(alp.InfeasibleError) as raised:
        alp.optimize(model, alp.MinRisk(target_return=0.003))
    assert not found
    assert "annual" not in str(raised.value)


def test_a_fit_that_fails_for_its_half_life_says_so(returns):
    with pytest.raises(alp.DataError, match="half_life=10 leaves about 29 rows"):
        alp.AsymmetricLaplace.fit(returns.iloc[-1000:], half_life=10)


def test_a_tail_is_judged_by_the_rows_that_carry_weight():
    with slips() as found:
        alp.Portfolio(alp.Historical.fit(DAILY.iloc[-100:]), EQUAL).expected_shortfall(0.01)
    assert not found
    with pytest.warns(UnitSlip, match="58 rows' worth"):
        alp.Portfolio(alp.Historical.fit(DAILY, half_life=20), EQUAL).expected_shortfall(0.01)


def test_an_annual_cost_of_borrowing_is_doubted():
    @dataclass(frozen=True)
    class Borrow(Cost):
        def charges(self, assets):
            return [OnShorts(0.02)]

    with pytest.warns(UnitSlip, match="OnShorts.*annual"):
        alp.optimize(MODEL, costs=alp.TradingCosts(EQUAL, Borrow()))
    with pytest.warns(UnitSlip, match="OnShorts.*annual"):
        alp.walk_forward(DAILY, lambda past: EQUAL, window=200, rebalance=100, cost=Borrow())


LOOSE = [alp.RiskLimit(alp.Volatility(), 0.15)]


@pytest.mark.parametrize(
    "strategy",
    [
        alp.Strategy(constraints=LOOSE, fit=alp.Gaussian.fit),
        lambda past: alp.optimize(alp.Gaussian.fit(past), constraints=LOOSE),
    ],
)
def test_a_backtest_tells_of_a_slip_once(strategy):
    with pytest.warns(UnitSlip) as seen:
        run = alp.walk_forward(DAILY, strategy, window=100, rebalance=40, progress=False)
    assert [w.category for w in seen] == [UnitSlip]
    assert run.notes.str.contains("is yours annual").sum() == len(run.weights)


def test_a_doubt_of_few_windows_stays_a_note():
    def strategy(past):
        return dict.fromkeys(EQUAL, 25 if past.index[-1] == DAILY.index[259] else 0.25)

    steady = DAILY / 100
    with pytest.warns(WindowsWarned, match="1 of 5 windows.*percent"):
        alp.walk_forward(steady, strategy, window=100, rebalance=40, progress=False)


@pytest.mark.parametrize(
    "work",
    [
        lambda: alp.compare(DAILY, constraints=LOOSE),
        lambda: alp.efficient_frontier(MODEL, constraints=LOOSE, points=3),
        lambda: alp.Strategy(constraints=LOOSE)(DAILY),
        lambda: alp.optimize(MODEL, constraints=[alp.Group(name, upper=30) for name in EQUAL]),
    ],
)
def test_one_call_tells_of_a_slip_once(work):
    with slips() as found:
        work()
    assert len(found) == 1
    # A backtest's workers send it back.
    assert argument_of(pickle.loads(pickle.dumps(found[0])))


def test_one_wild_asset_does_not_excuse_annual_means():
    variances = np.append(np.full(30, 0.015**2), 0.06**2)
    with pytest.warns(alp.DataWarning, match="annual"):
        alp.Gaussian.from_moments(np.full(31, 0.08), np.diag(variances))
