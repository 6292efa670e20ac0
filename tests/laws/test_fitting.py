import json
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import alportfolio as alp
from alportfolio import laws
from benchmarks import likelihoods, monte_carlo

every_law = pytest.mark.parametrize("family", likelihoods.NESTED, ids=lambda f: f.__name__)


@pytest.mark.slow
@every_law
def test_fit_beats_the_truth_and_the_nested_laws(family, returns):
    for gaps in (
        likelihoods.simulated(family, 0),
        likelihoods.simulated(family, 1),
        likelihoods.shortfalls(family, returns["AMD"]),
    ):
        assert max(gaps.values()) < likelihoods.TOLERANCE


@pytest.mark.slow
@every_law
def test_fit_is_the_same_in_any_units(family, returns):
    x = returns["KO"].iloc[-600:]
    plain, percent = family.fit(x), family.fit(100 * x)
    assert percent.expected_shortfall(0.01) == pytest.approx(
        100 * plain.expected_shortfall(0.01), rel=2e-3
    )
    assert plain.estimation.loglik == pytest.approx(plain.logpdf(x).sum(), abs=1e-4)
    assert pickle.loads(pickle.dumps(plain)).estimation.aic == plain.estimation.aic


@pytest.mark.slow
@every_law
def test_each_parameter_can_be_held(family):
    truth = family(*(np.mean(limits) for limits in likelihoods.RANGES[family]), loc=0.3, scale=2)
    x = truth.sample(300, seed=3)
    for name, value in truth.params.items():
        fitted = family.fit(x, fixed={name: value})
        assert getattr(fitted, name) == value
        assert fitted.estimation.n_parameters == len(truth.params) - 1
        assert fitted.estimation.loglik > truth.logpdf(x).sum() - 1e-3
    assert family.fit(x, fixed=truth.params) == truth


@pytest.mark.parametrize(
    ("family", "peer"),
    [(laws.GED, stats.gennorm), (laws.StudentT, stats.t), (laws.NIG, stats.norminvgauss)],
)
def test_fit_is_no_worse_than_scipy(family, peer, returns):
    x = 100 * returns["JPM"].iloc[-500:]
    assert family.fit(x).estimation.loglik > peer.logpdf(x, *peer.fit(x)).sum() - 1e-6


@pytest.mark.slow
def test_a_cusp_fit_is_the_best_of_all_observations():
    x = laws.APD(0.3, 0.7).sample(150, seed=5)
    best = max(laws.APD.fit(x, fixed={"loc": loc}).estimation.loglik for loc in np.sort(x)[5:-5])
    fitted = laws.APD.fit(x)
    assert fitted.estimation.loglik > best - 1e-6
    assert "cusp" in fitted.estimation.flags["loc"]


def test_gtl_gradients_lead_to_a_true_maximum():
    x = laws.GTL(0.25, -0.15).sample(500, seed=1)
    fitted = laws.GTL.fit(x)
    polished = optimize.minimize(
        lambda p: -laws.GTL(p[0], p[1], loc=p[2], scale=p[3]).logpdf(x).clip(-1e6).sum(),
        list(fitted.params.values()),
        method="Nelder-Mead",
    )
    assert fitted.estimation.loglik > -polished.fun - 1e-6


def test_standard_errors_match_the_normal_theory():
    estimation = laws.Normal.fit(laws.Normal(scale=3).sample(20_000, seed=0)).estimation
    expected = [3 / np.sqrt(20_000), 3 / np.sqrt(40_000)]
    assert estimation.standard_errors.to_list() == pytest.approx(expected, rel=0.03)


def test_intervals_widen_when_the_family_is_wrong():
    x = laws.Laplace().sample(20_000, seed=0)
    low, high = laws.Normal.fit(x).estimation.interval(lambda law: law.std())
    exact = x.std() * np.sqrt((stats.kurtosis(x, fisher=False) - 1) / (4 * len(x)))
    assert (high - low) / (2 * 1.96) == pytest.approx(exact, rel=0.02)


def test_a_boundary_is_flagged():
    estimation = laws.StudentT.fit(np.random.default_rng(0).uniform(size=500)).estimation
    assert "boundary" in estimation.flags["df"]
    assert np.isnan(estimation.standard_errors["df"])
    assert estimation.standard_errors["loc"] > 0


@pytest.mark.slow
def test_short_monte_carlo_studies():
    apd = monte_carlo.apd_study(0.25, 2, 60)
    assert apd.filter(like="mean").to_list() == pytest.approx([0.25, 2, 0, 1], abs=0.06)
    assert apd.filter(like="cover").min() > 0.85
    # One estimate of the 1% short ES errs by about 12%, so this is three standard errors.
    assert monte_carlo.gtl_study(0.1, -0.3, 150).abs().max() < 0.03


@pytest.mark.slow
def test_tests_of_nested_laws_have_their_size_and_power():
    def p_values(truth, seed):
        x = truth.sample(400, seed=seed)
        general = laws.APD.fit(x)
        ratio = laws.likelihood_ratio_test(laws.GED.fit(x), general)
        return ratio.p_value, laws.wald_test(general, {"alpha": 0.5}).p_value

    null = np.array([p_values(laws.APD(0.5, 1.5), seed) for seed in range(60)])
    assert all(stats.kstest(column, "uniform").pvalue > 0.01 for column in null.T)
    assert max(p_values(laws.APD(0.75, 1.5), 0)) < 1e-3


def test_likelihood_ratio_refuses_unlike_fits(returns):
    with pytest.raises(alp.DataError, match="same data"):
        laws.likelihood_ratio_test(laws.Normal.fit(returns["KO"]), laws.GED.fit(returns["PG"]))
    with pytest.raises(alp.DataError, match="restricted fit first"):
        laws.likelihood_ratio_test(laws.GED.fit(returns["KO"]), laws.Normal.fit(returns["KO"]))


@pytest.mark.slow
def test_tail_risk_table(returns):
    x = returns["PG"].iloc[-1000:]
    table = alp.tail_risk(x, alpha=0.025)
    assert json.loads(json.dumps(table.attrs))["alpha"] == 0.025  # Parquet stores them so.
    fitted = table.drop("Historical")
    assert len(fitted) == 15
    assert fitted.aic.round(4).is_monotonic_increasing
    assert (table.var_lower < table.value_at_risk).all()
    assert (table.expected_shortfall < table.es_upper).all()
    assert table.expected_shortfall["Historical"] == pytest.approx(-x.nsmallest(25).mean())
    assert table.value_at_risk["APD"] == pytest.approx(laws.APD.fit(x).value_at_risk(0.025))
    short = alp.tail_risk(-x, alpha=0.025, laws=[laws.GTL], side="short")
    assert short.expected_shortfall.to_dict() == pytest.approx(
        table.expected_shortfall[short.index].to_dict(), rel=1e-4
    )


def test_tail_risk_keeps_the_row_of_a_failed_law(returns):
    narrow = (laws.GTL, {"alpha": 0.4, "delta": 0, "scale": 1e-4})
    table = alp.tail_risk(returns["KO"], laws=[narrow, laws.Normal])
    assert table.index[0] == "Normal"
    assert "positive density" in table.note.iloc[1]


@pytest.mark.slow
def test_ties_and_outliers_fit_and_are_flagged():
    x = laws.StudentT(4).sample(600, seed=0)
    x[::5], x[1] = 0, -500
    table = alp.tail_risk(x)
    assert np.isfinite(table.value_at_risk).all()
    assert "tied observations" in table.note["APD"]


def test_tail_risk_refuses_prices_and_constants():
    with pytest.raises(alp.DataError, match="look like prices"):
        alp.tail_risk(alp.load_sample("stocks")["KO"])
    with pytest.raises(alp.DataError, match="constant"):
        alp.tail_risk(np.zeros(100))
