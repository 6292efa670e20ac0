"""Horizons, stress and replays, against quadrature, simulation and plain sums."""

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp

WEIGHTS = pd.Series({"JPM": 0.5, "KO": 0.8, "XOM": -0.3})
SKEWED = alp.AsymmetricLaplace([-0.5, 0.3, 0.6], [[1, 0.4, 0.2], [0.4, 1, 0.1], [0.2, 0.1, 2]], 0.1)


@pytest.fixture(scope="module")
def x():
    return alp.to_returns(alp.load_sample("stocks"))[WEIGHTS.index].iloc[-2520:]


def tail_figures(sums, alpha):
    worst = np.sort(sums)[: round(alpha * len(sums))]
    return [sums.mean(), sums.std(), -worst[-1], -worst.mean()]


def test_the_worked_figures(x):
    """They are of the plain likelihood's location, which the cap on the pole moves a little."""
    book = alp.Portfolio(alp.AsymmetricLaplace.fit(x, free_location=True), np.full(3, 1 / 3))
    assert book.horizon_risk(10, 0.025).iloc[-1, 2:].tolist() == pytest.approx(
        [0.065188, 0.080213], abs=1e-5
    )
    table = book.stress({"JPM": -0.06})
    assert table["expected_return"].tolist() == pytest.approx(
        [-0.06, -0.015609, -0.02943], abs=1e-4
    )
    assert table["std"].tolist() == pytest.approx([0, 0.0177, 0.0245], abs=1e-4)


@given(st.floats(-3, 3), st.integers(1, 300), st.floats(1e-4, 0.5))
@settings(max_examples=25)
def test_horizon_risk_agrees_with_quadrature(mu, steps, alpha):
    book = alp.Portfolio(alp.AsymmetricLaplace([mu], [[1]]), [1])
    var, es = book.horizon_risk(steps, alpha, by_asset=True).iloc[0, 2:]
    mixing, normal = scipy.stats.gamma(steps), scipy.stats.norm
    g = np.geomspace(mixing.ppf(1e-13), mixing.isf(1e-13), 20_000)
    chance, z = mixing.pdf(g) * g * np.log(g[1] / g[0]), (-var - mu * g) / g**0.5
    assert chance @ normal.cdf(z) == pytest.approx(alpha, rel=1e-6)
    assert chance @ (g**0.5 * normal.pdf(z) - mu * g * normal.cdf(z)) / alpha == pytest.approx(
        es, rel=1e-6, abs=1e-6
    )


@pytest.mark.parametrize("model", [SKEWED, alp.Gaussian(SKEWED.mean(), SKEWED.cov())])
def test_horizon_risk_and_its_parts_agree_with_simulation(model):
    w = WEIGHTS.to_numpy()
    book = alp.Portfolio(model, w)
    parts = model.sample(1_600_000, seed=0).to_numpy().reshape(4, -1, 3).sum(axis=0) * w
    table, by_asset = book.horizon_risk(4), book.horizon_risk(4, by_asset=True)
    assert table.loc[4].tolist() == pytest.approx(tail_figures(parts.sum(axis=1), 0.05), abs=0.02)
    assert table.loc[1].tolist() == pytest.approx(book.summary()[table.columns].tolist())
    assert by_asset.sum().tolist() == pytest.approx(table.loc[4].tolist())
    tail = parts[parts.sum(axis=1) < -table.loc[4, "value_at_risk"]]
    assert by_asset["expected_shortfall"].tolist() == pytest.approx(-tail.mean(axis=0), abs=0.03)


def test_costs_are_paid_once_and_cash_earns_its_rate():
    model, costs = SKEWED.with_cash(0.01), alp.TradingCosts({0: 1}, 0.1, periods=2)
    free, paid = (alp.Portfolio(model, {1: 1}, costs=c).horizon_risk(3) for c in (None, costs))
    assert (paid - free)["expected_shortfall"].tolist() == pytest.approx([0.1, 0.2, 0.2])
    assert alp.Portfolio(model, {"cash": 1}).horizon_risk(3).loc[3].tolist() == pytest.approx(
        [0.03, 0, -0.03, -0.03]
    )


def test_a_historys_horizon_is_its_runs_of_rows(x):
    sums = (x.iloc[:1009] @ WEIGHTS).rolling(10).sum().dropna()
    table = alp.Portfolio(alp.Historical.fit(x.iloc[:1009]), WEIGHTS).horizon_risk(10)
    assert table.loc[10].tolist() == pytest.approx(tail_figures(sums.to_numpy(), 0.05))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"reaction": 0.1}, {"shrinkage": 0.3}])
def test_the_filtered_horizon_starts_at_the_forecast_and_follows_it(x, options):
    y = x.assign(KO_B=x["KO"] + np.random.default_rng(0).normal(0, 5e-4, len(x)))
    fitted, w = alp.FilteredLaplace.fit(y.iloc[-800:], **options), {"KO_B": 1, "XOM": 0.4}
    table = fitted.horizon_risk(w, 10, seed=0, paths=100_000)
    tomorrow = alp.Portfolio(fitted.forecast(), w).summary()[table.columns]
    assert table.loc[1].tolist() == pytest.approx(tomorrow.tolist(), rel=0.02, abs=2e-4)
    assert table.loc[10, "std"] == pytest.approx(
        fitted.forecast(10).law(w).std() * 10**0.5, rel=0.03
    )
    parts = fitted.horizon_risk(w, 10, seed=0, paths=100_000, by_asset=True)
    assert parts.sum().tolist() == pytest.approx(table.loc[10].tolist())


@pytest.mark.slow
def test_the_filtered_horizon_is_that_of_updating_the_model(x):
    fitted = alp.FilteredLaplace.fit(x[["KO"]], reaction=0.5, leverage=1)
    levels = (np.arange(600) + 0.5) / 600
    first = fitted.forecast().law([1]).ppf(levels)
    # These residuals have a variance of 3, which would make the recursion explode if it fed back.
    size = fitted.residual_model.law([1]).std()
    sums = [r + fitted.update([r / size]).forecast().law([1]).ppf(levels) for r in first]
    table = fitted.horizon_risk([1], 2, seed=1, paths=1_000_000)
    assert table.loc[2].tolist()[1:] == pytest.approx(
        tail_figures(np.ravel(sums), 0.05)[1:], rel=0.02
    )
    independent = alp.Portfolio(fitted.forecast(2), [1]).horizon_risk(2)
    assert table.loc[2, "expected_shortfall"] > 1.04 * independent.loc[2, "expected_shortfall"]


@pytest.mark.parametrize("shocks", [{0: -2.0}, {0: -1.5, 2: 0.5}])
def test_stress_agrees_with_the_density(shocks):
    free = [a for a in range(3) if a not in shocks]
    axes = np.meshgrid(*[np.linspace(-25, 25, 401)] * len(free))
    points = pd.DataFrame({a: axis.ravel() for a, axis in zip(free, axes, strict=True)} | shocks)[
        [0, 1, 2]
    ]
    w = np.array([0, 0.7, -0.4])
    table = alp.Portfolio(SKEWED, w).stress(shocks)
    for prefix, model in {
        "": SKEWED,
        "gaussian_": alp.Gaussian(SKEWED.mean(), SKEWED.cov()),
    }.items():
        density = model.pdf(points)
        mean, cov = np.average(points, 0, density), np.cov(points.T, aweights=density, ddof=0)
        assert table[f"{prefix}expected_return"].tolist() == pytest.approx(mean, abs=1e-6)
        assert table[f"{prefix}std"].tolist() == pytest.approx(cov.diagonal() ** 0.5, abs=1e-5)
        assert table[f"{prefix}contribution"].sum() == pytest.approx(w @ mean, abs=1e-6)
        assert table[f"{prefix}std_contribution"].sum() == pytest.approx(
            (w @ cov @ w) ** 0.5, abs=1e-5
        )


def test_a_shock_on_the_location_is_the_limit_of_small_ones():
    book = alp.Portfolio(SKEWED, [0.3, 0.3, 0.4])
    assert book.stress({0: 0.1}).to_numpy() == pytest.approx(book.stress({0: 0.1 + 1e-9}), abs=1e-6)


def test_a_replay_compounds_the_weighted_returns(x):
    book, series = alp.Portfolio(alp.Gaussian.fit(x), WEIGHTS), x @ WEIGHTS
    crash = book.replay(x.loc["2020-02":"2020-03"])
    total = (1 + series.loc["2020-02":"2020-03"]).prod() - 1
    assert crash.summary()["total_return"] == pytest.approx(total)
    assert crash.contributions().sum() == pytest.approx(total)
    worst, runs = book.replay(x).worst(10, 3), np.expm1(np.log1p(series).rolling(10).sum())
    assert (worst.loc[1, "last"], worst.loc[1, "return"]) == (
        runs.idxmin(),
        pytest.approx(runs.min()),
    )
    assert worst["return"].tolist() == pytest.approx(runs[worst["last"]].tolist())
    in_order = worst.sort_values("first")
    assert (in_order["first"].to_numpy()[1:] > in_order["last"].to_numpy()[:-1]).all()


def test_a_replay_says_what_it_lacks(x):
    book, late = alp.Portfolio(alp.Gaussian.fit(x), WEIGHTS), x.copy()
    late.iloc[:500, 1] = np.nan
    with pytest.warns(alp.DataWarning, match="first return of KO"):
        assert book.replay(late).returns.index[0] == x.index[500]
    with pytest.raises(alp.DataError, match="KO has no return from"):
        book.replay(late.iloc[:100])
    with pytest.raises(alp.DataError, match="not percentages"):
        book.replay(100 * x)


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"JMP": -0.1}, "Did you mean 'JPM'"),
        ({"KO": -10}, "give -0.1"),
        ({}, "at least one"),
        ({"cash": 0.1}, "no risk"),
    ],
)
def test_bad_shocks_are_named(x, shocks, message):
    with pytest.raises(alp.DataError, match=message):
        alp.Portfolio(alp.Gaussian.fit(x).with_cash(), WEIGHTS).stress(shocks)
