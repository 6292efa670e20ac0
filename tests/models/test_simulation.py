"""The filtered model's paths, from tomorrow to thirty years ahead."""

import json
import tracemalloc
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy

import alportfolio as alp
from alportfolio.models.dynamic.market import market_leverage
from alportfolio.models.dynamic.multi_scale import VOLATILITY
from alportfolio.models.dynamic.simulation import Response

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
KINDS = pytest.mark.parametrize("options", [{}, {"reaction": 0.08}], ids=["multi", "single"])
ASSETS = ["JPM", "KO", "XOM"]


@pytest.fixture(scope="module")
def stocks():
    return alp.to_returns(alp.load_sample("stocks"))


def fitted(returns, **options):
    return alp.FilteredLaplace.fit(returns, **options)._dynamics


def paths(state, steps, count, assets=None):
    """Steps by paths by assets."""
    assets = np.arange(len(state.long_run())) if assets is None else np.array(assets)
    return np.array([*islice(state.simulate(assets, count, np.random.default_rng(0)), steps)])


def moments(law):
    return law.location + law.asymmetry, law.scale + np.outer(law.asymmetry, law.asymmetry)


@pytest.mark.parametrize(
    "options", [{}, {"reaction": 0.08}, {"shrinkage": 0.3}, {"free_location": True}]
)
def test_the_first_step_has_the_law_of_the_forecast(stocks, options):
    x = stocks[ASSETS].iloc[-600:]
    x = x.assign(KO_B=x["KO"] + np.random.default_rng(0).normal(0, 5e-4, len(x)))
    model = alp.FilteredLaplace.fit(x, **options)
    first = paths(model._dynamics, 1, 200_000, [3, 1, 0])[0]
    for weights in ([1, 0, 0], [1, -1, 0], [0, 0.5, 0.5]):
        law = model.forecast().law(dict(zip(["KO_B", "KO", "JPM"], weights, strict=True)))
        assert (first @ weights).var() == pytest.approx(law.var(), rel=0.02)
        assert scipy.stats.kstest(first @ weights, law.cdf).pvalue > 0.001


@KINDS
def test_a_months_covariance_is_that_of_its_forecast(stocks, options):
    state = fitted(stocks[ASSETS].loc["2016":"2020-03-20"], **options)
    x = paths(state, 21, 30_000)
    assert np.cov(x.sum(axis=0).T) / 21 == pytest.approx(moments(state.forecast(21))[1], rel=0.06)


@KINDS
@pytest.mark.parametrize(
    ("frequency", "steps", "count"),
    [pytest.param("daily", 7560, 200, marks=pytest.mark.slow), ("monthly", 360, 4000)],
)
def test_thirty_years_from_a_crash_stay_sensible(stocks, options, frequency, steps, count):
    past = stocks[ASSETS].loc[:"2020-03-31"]
    past = past.iloc[-2000:] if frequency == "daily" else (1 + past).resample("ME").prod() - 1
    state = fitted(past, **options)
    late = paths(state, steps, count)[steps // 2 :]
    mean, cov = moments(state.forecast(10**6))
    # One recursion's residuals need not have a variance of 1, and its forecasts allow for that.
    usual = np.sqrt(cov.diagonal() if options else state.long_run())
    assert usual == pytest.approx(np.sqrt(state.long_run()), rel=0.25)
    errors = late.mean(axis=(0, 1)) - mean
    assert (np.abs(errors) < 4 * usual / np.sqrt(late[..., 0].size)).all()
    assert late.std(axis=(0, 1)) == pytest.approx(usual, rel=0.06)
    # The average would hide most paths dying away while a few explode.
    low, middle, high = np.quantile(late.std(axis=0) / usual, [0.01, 0.5, 0.99])
    assert 0.55 < low < 0.9 < middle < 1.05 < high < 1.8
    assert np.abs(late / usual).max() < 50


def test_no_month_costs_a_diversified_book_everything(stocks, tmp_path):
    model = alp.FilteredLaplace.fit((1 + stocks.iloc[:, :10]).resample("ME").prod() - 1)
    loaded = alp.load_model(model.save(tmp_path / "model.json"))
    assert loaded._dynamics.ceiling == model._dynamics.ceiling
    worst = paths(model._dynamics, 360, 1000).mean(axis=2).min(axis=0)
    assert np.quantile(worst, 0.01) > -0.75


@KINDS
def test_each_step_has_the_models_mean(stocks, options):
    state = fitted(stocks[ASSETS].loc["2016":"2020-03-20"] + 0.004, **options)
    x = paths(state, 10, 100_000)
    errors = x.mean(axis=1) - [moments(state.forecast(2 * step + 1))[0] for step in range(10)]
    assert (np.abs(errors) < 4 * x.std(axis=1) / 100_000**0.5).all()


def test_a_recursion_that_barely_reverts_does_not_explode(stocks):
    state = fitted(stocks[ASSETS].iloc[-600:], reaction=0.3, persistence=0.999, leverage=1)
    x = paths(state, 1000, 200) / np.sqrt(state.long_run())
    assert np.abs(x).max() < 150


@KINDS
def test_memory_is_a_few_steps_worth(stocks, options):
    state = fitted(stocks.iloc[-300:], **options)
    paths(state, 1, 10)
    tracemalloc.start()
    for _ in islice(state.simulate(np.arange(20), 5000, np.random.default_rng(0)), 30):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 9 * (5000 * 20 * 8)


@KINDS
def test_a_step_draws_about_one_number_for_each_asset(stocks, options):
    class Counting(np.random.Generator):
        normals = 0

        def standard_normal(self, *args, **kwargs):
            drawn = super().standard_normal(*args, **kwargs)
            self.normals += drawn.size
            return drawn

    rng = Counting(np.random.PCG64(0))
    state = fitted(stocks.iloc[-300:], **options)
    assert len([*islice(state.simulate(np.arange(5), 100, rng), 10)]) == 10
    assert rng.normals == 10 * 100 * 6


def test_a_fall_raises_volatilities_and_correlations(stocks):
    x = paths(fitted(stocks.iloc[-1500:, :8]), 6, 50_000)
    market = x[:5].sum(axis=(0, 2))
    fallen = x[5, market < np.quantile(market, 0.05)]
    risen = x[5, market > np.quantile(market, 0.5)]
    assert (fallen.std(axis=0) > 1.4 * risen.std(axis=0)).all()
    assert np.corrcoef(fallen.T).mean() > np.corrcoef(risen.T).mean() + 0.05


def test_an_assets_paths_do_not_depend_on_which_others_are_drawn(stocks):
    state = fitted(stocks.iloc[-1500:, :6])
    alone = paths(state, 10, 60_000, [2]).sum(axis=0)[:, 0]
    among = paths(state, 10, 60_000).sum(axis=0)[:, 2]
    levels = [0.01, 0.1, 0.9, 0.99]
    assert np.quantile(alone, levels) == pytest.approx(np.quantile(among, levels), rel=0.05)


def test_a_hedge_stays_a_hedge(stocks):
    x = stocks[ASSETS].iloc[-600:]
    x = x.assign(INVERSE=np.random.default_rng(0).normal(0, 2e-4, len(x)) - x["KO"])
    late = paths(fitted(x), 200, 500)[100:]
    assert (late[..., 1] + late[..., 3]).std() == pytest.approx(2e-4, rel=0.15)


@pytest.mark.parametrize("skew", [-0.3, 0.0, 0.6])
def test_the_mean_shock_is_that_of_the_law(skew):
    response = Response.of(VOLATILITY, 0.9, 4, 4)
    model = alp.AsymmetricLaplace([skew], [[1 - skew**2]], location=[-skew])
    z = model.law([1]).ppf(np.arange(0.5, 200_000) / 200_000)
    expected = np.mean((1 - 0.9 * np.sign(z)) * np.minimum(z**2, 16))
    assert response.mean_shocks(np.array([skew]))[0] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("leverage", [-0.6, 0.0, 0.8])
def test_the_markets_leverage_is_recovered(leverage):
    means = np.ones(3)
    returns = []
    for z in np.random.default_rng(0).laplace(0, 0.5**0.5, 20_000):
        returns.append(z * np.sqrt(VOLATILITY.blend() @ means))
        shock = (1 - leverage * np.sign(z)) * returns[-1] ** 2
        means[:2] += (1 - VOLATILITY.decays[:2]) * (shock - means[:2])
    assert market_leverage(np.array(returns), VOLATILITY) == pytest.approx(leverage, abs=0.2)


def test_stocks_have_leverage_and_a_short_history_has_the_prior(stocks):
    assert fitted(stocks.iloc[-2000:, :5]).market_leverage > 0.8
    assert market_leverage(np.array([0.01, np.nan]), VOLATILITY) == pytest.approx(0.5, abs=0.01)


def test_the_markets_leverage_is_saved_and_older_files_do_without(stocks, tmp_path):
    model = alp.FilteredLaplace.fit(stocks[ASSETS].iloc[-600:])
    path = model.save(tmp_path / "model.json")
    assert json.loads(path.read_text())["version"] == 2
    pd.testing.assert_frame_equal(
        *(m.horizon_risk({"KO": 1}, 5, paths=500, seed=0) for m in (model, alp.load_model(path)))
    )
    older = alp.load_model(Path(__file__).parent / "saved" / "multi-scale-v2.json")._dynamics
    assert older.market_leverage == 0.5
    assert np.isfinite(paths(older, 5, 100)).all()


@KINDS
@pytest.mark.parametrize("given_to", ["filter", "forecast"])
def test_own_means_hold_while_a_crash_fades(stocks, options, given_to):
    model = alp.FilteredLaplace.fit(stocks[ASSETS].loc["2012":"2020-03-20"], **options)
    means = {"JPM": 0.0003}
    law = model.with_mean(means).forecast()
    if given_to == "forecast":
        law = model.forecast().with_cash(0).with_mean(means | {"cash": 0.0001})
    wealth = alp.Portfolio(law, {"JPM": 1}).project(252, paths=10_000, seed=0).wealth()
    assert wealth.mean() == pytest.approx(1.0003**252, abs=0.025)
