import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import alportfolio as alp
from alportfolio import laws
from alportfolio.laws.tail_risk import FAMILIES

PARAMS = {
    "mu": 0.05,
    "ar": 0.3,
    "ma": -0.1,
    "omega": 0.05,
    "alpha": 0.05,
    "gamma": 0.1,
    "beta": 0.85,
}
FULL = alp.Garch(ar=1, ma=1, leverage=True)


@pytest.fixture(scope="module")
def series(returns):
    return 100 * returns["JPM"]


def plain_filter(p, x):
    """ARMA(1,1)-GJR(1,1) as a loop: the means and variances, one beyond the end."""
    means, deviation, shock = [], 0, 0
    for value in [*x, 0]:
        means.append(p["mu"] + p["ar"] * deviation + p["ma"] * shock)
        deviation, shock = value - p["mu"], value - means[-1]
    shocks = x - np.array(means[:-1])
    variances = [p["omega"] + (p["alpha"] + p["gamma"] / 2 + p["beta"]) * np.mean(shocks**2)]
    for e in shocks:
        variances.append(
            p["omega"] + (p["alpha"] + p["gamma"] * (e < 0)) * e * e + p["beta"] * variances[-1]
        )
    return np.array(means), np.array(variances)


def test_likelihood_and_forecast_match_a_plain_loop(series):
    fit = FULL.fit(series)
    means, variances = plain_filter(fit.params, series.to_numpy())
    assert fit.estimation.loglik == pytest.approx(
        stats.norm.logpdf(series, means[:-1], variances[:-1] ** 0.5).sum()
    )
    assert (fit.forecast().mean(), fit.forecast().var()) == pytest.approx(
        (means[-1], variances[-1])
    )


@pytest.mark.slow
@pytest.mark.parametrize("presample", ["sample", "unconditional", 2.0])
@pytest.mark.parametrize("law", [laws.SkewT, laws.GTL])
def test_gradients_match_finite_differences(series, presample, law):
    model = alp.Garch(law, arch=2, garch=2, ar=2, ma=1, leverage=True, presample=presample)
    fit = model.fit(series.iloc[:400], "two-step")
    x = np.array([0.05, 0.1, -0.05, 0.2, 0.1, 0.05, 0.04, 0.08, 0.4, 0.3, 0.05, 0.03]) * np.append(
        np.ones(10), [-1 if law is laws.GTL else 1, 1]
    )
    numeric = optimize.approx_fprime(x, fit._likelihood.value, 1e-7)
    assert fit._likelihood.scores(x).sum(axis=1) == pytest.approx(numeric, rel=1e-3, abs=1e-3)


def test_simulated_parameters_are_recovered():
    model, truth = (
        alp.Garch(laws.APD, ar=1, ma=1, leverage=True),
        PARAMS | {"law.alpha": 0.6, "law.lam": 1.4},
    )
    x = model.simulate(truth, 15_000, seed=0)
    for method in ("joint", "two-step"):
        fit = model.fit(x, method)
        assert ((fit.params - pd.Series(truth)).abs() < 3.5 * fit.standard_errors()).all()


@pytest.mark.slow
@pytest.mark.parametrize("asset", ["JPM", "AMD", "WMT", "BBY"])
@pytest.mark.parametrize(
    ("law", "dist"),
    [(laws.Normal, "normal"), (laws.GED, "ged"), (laws.StudentT, "t"), (laws.SkewT, "skewt")],
)
@pytest.mark.parametrize(("p", "o", "q"), [(1, 0, 1), (1, 1, 1), (2, 0, 2)])
def test_likelihood_is_no_lower_than_archs(returns, asset, law, dist, p, o, q):
    arch = pytest.importorskip("arch")
    x = 100 * returns[asset]
    theirs = arch.arch_model(x, p=p, o=o, q=q, dist=dist).fit(disp="off", backcast=float(x.var()))
    ours = alp.Garch(law, arch=p, garch=q, leverage=bool(o), presample=float(x.var())).fit(x)
    assert -1e-3 < ours.estimation.loglik - theirs.loglikelihood < 60


def test_robust_errors_match_archs(series):
    arch = pytest.importorskip("arch")
    theirs = arch.arch_model(series, dist="t").fit(disp="off", backcast=2.0)
    ours = alp.Garch(laws.StudentT, presample=2.0).fit(series)
    assert ours.standard_errors().to_numpy() == pytest.approx(theirs.std_err.to_numpy(), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("law", FAMILIES, ids=lambda law: law.__name__)
def test_every_law_is_an_innovation_in_any_units(series, law):
    x = series.iloc[-700:]
    fit, small = alp.Garch(law).fit(x), alp.Garch(law).fit(x / 1e4)
    assert (fit.law.mean(), fit.law.std()) == pytest.approx((0, 1), abs=1e-9)
    assert fit.estimation.loglik >= alp.Garch(law).fit(x, "two-step").estimation.loglik - 1e-3
    # Here MAEPD has a cusp among the residuals, and so a jagged likelihood; the fit says so.
    assert fit.estimation.converged or law is laws.MAEPD
    expected = pytest.approx(
        fit.forecast().value_at_risk(0.01), rel=5e-3 if fit.estimation.converged else 0.1
    )
    assert 1e4 * small.forecast().value_at_risk(0.01) == expected
    assert "omega" in repr(pickle.loads(pickle.dumps(fit)))


def test_simulated_forecasts_match_the_closed_forms(series):
    fit = alp.Garch(laws.GED).fit(series[:"2020-03-20"])
    p, table = fit.params, fit.horizon_risk(10, 0.05, paths=200_000, seed=0)
    assert table.expected_shortfall[1] == pytest.approx(
        fit.forecast().expected_shortfall(0.05), rel=0.01
    )
    long_run = p["omega"] / (1 - fit.persistence())
    variances = long_run + fit.persistence() ** np.arange(10) * (fit.forecast().var() - long_run)
    assert table["std"].to_numpy() == pytest.approx(np.sqrt(variances.cumsum()), rel=0.01)


def test_arma_order_by_bic():
    model = alp.Garch(arch=0, garch=0, ar=2, ma=1)
    x = model.simulate({"mu": 0, "ar": 0.5, "ar_2": -0.4, "ma": 0.5, "omega": 1}, 2000, seed=0)
    assert alp.select_arma(x, max_order=3) == (2, 1)
    assert alp.select_arma(np.random.default_rng(0).normal(size=1000), max_order=2) == (0, 0)


def test_arch_lm_has_its_size_and_power(series):
    rng = np.random.default_rng(0)
    rate = np.mean([alp.arch_lm_test(rng.normal(size=500)).p_value < 0.05 for _ in range(500)])
    assert 0.025 < rate < 0.075
    assert alp.arch_lm_test(series).p_value < 1e-10


def test_bad_series_are_refused(series):
    for bad, message in (
        (0 * series + 0.1, "constant"),
        (series[:20], "Too few"),
        (series[::-1], "oldest row first"),
    ):
        with pytest.raises(alp.DataError, match=message):
            alp.Garch().fit(bad)
    with pytest.raises(alp.DataError, match="stationary"):
        FULL.simulate(PARAMS | {"beta": 0.95}, 10)


@pytest.fixture(scope="module")
def market():
    """Simulated days and bars with a U-shaped day, a half day and missing bars."""
    days = pd.bdate_range("2020-01-01", periods=700)
    daily = (
        alp.Garch()
        .simulate({"mu": 0, "omega": 5e-6, "alpha": 0.1, "beta": 0.85}, 700, seed=0)
        .set_axis(days)
    )
    shape = 0.1 + 0.4 * np.linspace(-0.5, 0.5, 40) ** 2
    times = days[-80:].repeat(40) + np.tile(
        pd.timedelta_range("09:35:00", periods=40, freq="5min"), 80
    )
    z = alp.Garch(laws.StudentT, constant=False).simulate(
        {"omega": 0.1, "alpha": 0.1, "beta": 0.8, "law.df": 8}, 3200, seed=1
    )
    level = alp.Garch().fit(daily).volatility().to_numpy()[-80:].repeat(40)
    bars = pd.Series(z.to_numpy() * level * np.tile(shape, 80), times)
    return daily, bars.drop(times[[*range(420, 440), 700, 701, 1500]]), shape


def test_intraday_model_recovers_its_parts(market):
    daily, bars, shape = market
    fit = alp.IntradayGarch(daily).fit(bars)
    assert np.corrcoef(fit.diurnal, shape)[0, 1] > 0.85
    assert fit.params[["alpha", "beta"]].to_list() == pytest.approx([0.1, 0.8], abs=0.07)
    opening = bars.index[-1].normalize() + pd.offsets.BDay() + pd.Timedelta("09:35:00")
    assert fit.forecast() == fit.forecast(opening)
    assert fit.forecast().std() > 1.4 * fit.forecast(opening + pd.Timedelta("100min")).std()


def test_intraday_forecasts_are_calibrated_and_see_no_future(market):
    daily, bars, _ = market

    def run(daily, bars):
        return alp.rolling_risk(bars, alp.IntradayGarch(daily, ar=1), window=1600, refit=400)

    frame, noon = run(daily, bars), bars.index[2215]
    assert alp.backtest_risk(frame).p_value["Kupiec"] > 0.01
    changed = run(
        daily.mask(daily.index >= noon.normalize(), -3 * daily),
        bars.mask(bars.index >= noon, -3 * bars),
    )
    assert changed.value_at_risk[:noon].equals(frame.value_at_risk[:noon])
    with pytest.raises(alp.DataError, match="nothing in the week before"):
        alp.IntradayGarch(daily[:-30]).fit(bars)


def test_intraday_returns_skip_nights_and_missing_bars():
    times = pd.to_datetime(
        [
            "2024-01-02 09:30",
            "2024-01-02 09:35",
            "2024-01-02 09:50",
            "2024-01-03 09:30",
            "2024-01-03 09:35",
        ]
    )
    with pytest.warns(alp.DataWarning, match="09:50"):
        returns = alp.intraday_returns(pd.Series(np.exp([0, 1, 3, 6, 10.0]), times))
    assert returns.to_dict() == pytest.approx({times[1]: 1, times[4]: 4})
