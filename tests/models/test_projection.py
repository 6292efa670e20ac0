"""Compounded wealth, against check values, closed forms and a simulation in money."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
PRICES = alp.load_sample("stocks")[["JPM", "KO", "XOM"]].iloc[-1001:]
RETURNS = alp.to_returns(PRICES)
WEIGHTS = {"JPM": 0.5, "KO": 0.3, "XOM": 0.2}
FUND = alp.Portfolio(alp.Gaussian({"FUND": 0.005}, [[0.03**2]]), {"FUND": 1})
FITS = {
    "Gaussian": alp.Gaussian.fit,
    "Laplace": alp.AsymmetricLaplace.fit,
    "Student": alp.MultivariateT.fit,
    "history": lambda rows: alp.Historical.fit(rows, half_life=200),
    "mixture": alp.LaplaceMixture.fit,
    "switching": lambda rows: alp.LaplaceMixture.fit(rows, switching=True).forecast(),
    "filtered": lambda rows: alp.FilteredLaplace.fit(rows).forecast(),
}


@pytest.mark.slow
def test_ten_years_of_laplace_months_match_the_check_values():
    fund = alp.Portfolio(alp.AsymmetricLaplace([0.006], [[0.04**2]]), [1])
    ahead = fund.project(120, paths=200_000, seed=0)
    fan = ahead.quantiles([0.05, 0.5, 0.95])
    assert fan.loc[120].tolist() == pytest.approx([0.905, 1.861, 3.836], rel=0.01)
    assert ahead.wealth().mean() == pytest.approx(1.006**120, rel=0.004)
    assert ahead.loss_probability() == pytest.approx(0.078, abs=0.003)
    assert ahead.value_at_risk() == pytest.approx(0.095, abs=0.007)
    assert ahead.expected_shortfall() == pytest.approx(1 - 0.765, abs=0.007)


def in_money(draws, weights, rebalance, flow):
    """One path at a time, in amounts of each asset and of cash."""
    ends = []
    falls = []
    for path in draws:
        wealth = 1.0
        amounts = weights.copy()
        cash = 1 - weights.sum()
        levels = [1.0]
        for period, returns in enumerate(path, 1):
            amounts = amounts * (1 + returns)
            grown = amounts.sum() + cash
            levels.append(max(levels[-1] * grown / wealth, 0))
            wealth = grown + flow
            if grown <= 0 or wealth <= 0:
                wealth = 0
                break
            shares = weights if rebalance and period % rebalance == 0 else amounts / grown
            amounts = wealth * shares
            cash = wealth - amounts.sum()
        ends.append(wealth)
        falls.append(max(1 - np.array(levels) / np.maximum.accumulate(levels)))
    return np.array(ends), np.array(falls)


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([-2.0, -0.3, 0.2, 0.5, 3.0]), min_size=2, max_size=2),
    st.sampled_from([1, 3, None]),
    st.sampled_from([0, 0.05, -0.09]),
)
def test_the_same_draws_give_the_wealth_of_an_account_in_money(weights, rebalance, flow):
    draws = np.random.default_rng(0).normal(0.01, 0.08, (40, 12, 2))

    class Scripted(alp.Gaussian):
        def _paths(self, mixes, paths, rng):
            return (step @ mixes.T for step in draws.swapaxes(0, 1))

    book = alp.Portfolio(Scripted([0.01, 0.01], 0.08**2 * np.eye(2)), weights)
    ahead = book.project(12, rebalance=rebalance, flows=flow, paths=40)
    ends, falls = in_money(draws, np.array(weights), rebalance, flow)
    assert ahead.wealth().tolist() == pytest.approx(ends, abs=1e-10)
    assert ahead.ruin_probability() == np.mean(ends == 0)
    assert ahead.loss_probability(1.2) == np.mean(ends < 1.2)
    assert ahead.quantiles([0.3]).iloc[-1, 0] == pytest.approx(np.quantile(ends, 0.3))
    if flow >= 0:
        assert ahead.drawdown(0.1) == pytest.approx(np.sort(falls)[-4])


@pytest.mark.slow
@pytest.mark.parametrize("rebalance", [1, None])
@pytest.mark.parametrize("name", FITS)
def test_each_models_paths_have_its_own_law_with_cash_and_own_means(name, rebalance):
    model = FITS[name](RETURNS).with_mean({"KO": 0.002}).with_cash(0.0001)
    book = alp.Portfolio(model, {"JPM": -0.2, "KO": 0.9, "cash": 0.3})
    first = book.project(1, rebalance=rebalance, paths=100_000, seed=0)
    assert first.wealth().std() == pytest.approx(book.std(), rel=0.04)
    assert first.expected_shortfall() == pytest.approx(book.expected_shortfall(), rel=0.08)
    later = alp.Portfolio(model, {"KO": 1}).project(30, rebalance=rebalance, paths=8000, seed=0)
    mean, error = later.summary().loc["mean_wealth"]
    assert abs(mean - 1.002**30) < 4 * error + 0.002


def test_regimes_and_runs_of_a_history_persist():
    calm, wild = (alp.AsymmetricLaplace([0], [[size**2]]) for size in (0.002, 0.02))
    lasting = [[0.99, 0.01], [0.04, 0.96]]
    book = alp.Portfolio(alp.LaplaceMixture([calm, wild], [0.8, 0.2], transition=lasting), [1])
    exact = book.horizon_risk(10)["expected_shortfall"][10]
    assert book.project(10, paths=50_000, seed=0).expected_shortfall() == pytest.approx(
        exact, rel=0.06
    )
    waves = pd.DataFrame({"A": 0.01 * np.sin(np.arange(2500) / 40)})
    history = alp.Portfolio(alp.Historical.fit(waves), [1])
    assert history.project(10, seed=0).wealth().std() > 8 * history.std()


def test_doubt_about_the_mean_widens_the_variance_by_the_horizon_over_the_rows():
    book = alp.Portfolio(alp.Gaussian.fit(RETURNS.iloc[:100]), WEIGHTS)
    sure, unsure, given_rows = (
        np.log(book.project(50, mean_uncertainty=doubt, seed=0).wealth()).var()
        for doubt in (False, True, 50)
    )
    assert [unsure / sure, given_rows / sure] == pytest.approx([1.5, 2], rel=0.05)
    with pytest.raises(alp.DataError, match="how much data"):
        FUND.project(5, mean_uncertainty=True)


@pytest.mark.slow
def test_the_errors_are_the_spread_between_seeds():
    runs = [FUND.project(24, flows=-0.04, paths=1000, seed=n).summary(goal=0.1) for n in range(150)]
    spread = pd.concat([run["estimate"] for run in runs], axis=1).std(axis=1)
    errors = pd.concat([run["error"] for run in runs], axis=1).mean(axis=1)
    names = spread.index.drop("low_wealth")  # That one is ruin on every seed.
    assert errors[names].tolist() == pytest.approx(spread[names].tolist(), rel=0.25)


def test_log_returns_compound_by_adding_and_percentages_are_refused(tmp_path):
    model = alp.Gaussian.fit(alp.to_returns(PRICES, log=True))
    book = alp.Portfolio(alp.load_model(model.save(tmp_path / "m.json")), {"XOM": 1})
    median = book.project(250, paths=10_000, seed=0).quantiles(0.5).iloc[-1, 0]
    assert median == pytest.approx(np.exp(250 * book.mean()), rel=0.015)
    with pytest.raises(alp.DataError, match="percentages"):
        alp.Portfolio(alp.Gaussian.fit(100 * RETURNS), WEIGHTS).project(5)


def test_memory_does_not_grow_with_paths_times_periods():
    book = alp.Portfolio(alp.Gaussian.fit(RETURNS), WEIGHTS)
    tracemalloc.start()
    book.project(200, rebalance=None, paths=10_000, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 200 * 10_000 / 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flows": [0.1, 0.2]}, "one for each of the 12 periods"),
        ({"rebalance": 0}, "None for never"),
        ({"paths": 5}, "paths must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(alp.DataError, match=message):
        FUND.project(12, **options)


def test_a_tail_beyond_the_paths_is_refused():
    with pytest.raises(alp.DataError, match="beyond these 100 paths"):
        FUND.project(2, paths=100).value_at_risk(0.001)


def test_a_compounded_horizon_is_lognormal_and_its_parts_add_up():
    table = FUND.horizon_risk(120, compound=True, paths=20_000, seed=0)
    logs = scipy.stats.norm(
        120 * (np.log(1.005) - (0.03 / 1.005) ** 2 / 2), 0.03 / 1.005 * 120**0.5
    )
    assert table["value_at_risk"][120] == pytest.approx(-np.expm1(logs.ppf(0.05)), abs=0.015)
    costs = alp.TradingCosts({"KO": 0.5, "XOM": 0.5}, 0.01)
    book = alp.Portfolio(alp.Gaussian.fit(RETURNS), {"JPM": 0.5, "KO": 0.5}, costs=costs)
    parts = book.horizon_risk(5, by_asset=True, compound=True, seed=0)
    whole = book.horizon_risk(5, compound=True, seed=1).loc[5]
    assert parts.sum().tolist() == pytest.approx(whole.tolist(), abs=0.002)
    assert parts["mean"]["XOM"] == pytest.approx(-0.005, rel=0.01)


@pytest.mark.filterwarnings("error")
def test_the_sum_warns_only_when_it_misleads_and_no_long_book_loses_more_than_all():
    FUND.horizon_risk(3)
    with pytest.warns(alp.DataWarning, match="compound=True"):
        FUND.horizon_risk(120)
    wild = alp.Portfolio(alp.AsymmetricLaplace([0], [[0.25]]), [1])
    table = wild.horizon_risk(5, 0.01, compound=True, paths=2000, seed=0)
    assert table["expected_shortfall"].max() == pytest.approx(1)
    model = alp.Gaussian({"INDEX": 0, "GEARED": 0}, [[4e-4, 1.1e-3], [1.1e-3, 3.6e-3]])
    with pytest.warns(alp.DataWarning, match="GEARED would lose more than everything"):
        table = alp.Portfolio(model, {"GEARED": 1}).stress({"INDEX": -0.5})
    assert table["contribution"].sum() == -1


def test_a_filtered_model_keeps_own_means_through_updates_and_files(tmp_path):
    model = alp.FilteredLaplace.fit(RETURNS.iloc[:-5]).with_mean({"KO": 0.001})
    later = alp.load_model(model.save(tmp_path / "m.json")).update(RETURNS.iloc[-5:])
    assert later.forecast(21).mean()["KO"] == pytest.approx(0.001)
    same = alp.Portfolio(later.forecast(), WEIGHTS).project(5, paths=100, seed=0)
    assert later.project(WEIGHTS, 5, paths=100, seed=0).wealth().equals(same.wealth())
    with pytest.raises(AttributeError, match="forecast"):
        later.with_cash(0)


def test_the_fan_is_drawn_in_years_and_money():
    ahead = alp.Portfolio(alp.Gaussian.fit(RETURNS), WEIGHTS).project(504, paths=200, seed=0)
    time, median = alp.plot.projection(ahead, value=1000, goal=1200).lines[0].get_data()
    assert (time[-1], median[0]) == (2, 1000)
    assert median[-1] == pytest.approx(1000 * ahead.wealth().median())


@pytest.mark.parametrize("unit", [1, 100])
def test_garch_compounds_in_its_own_units(unit):
    fit = alp.Garch().fit(unit * RETURNS["XOM"])
    with pytest.warns(alp.DataWarning, match="compound=True"):
        fit.horizon_risk(250, 0.01, paths=1000, seed=0)
    ends = (1 + fit.simulate(250, paths=1000, seed=0) / unit).clip(lower=0).prod()
    table = fit.horizon_risk(250, 0.01, compound=True, paths=1000, seed=0)
    assert table["expected_shortfall"][250] == pytest.approx(unit * (1 - ends.nsmallest(10).mean()))
