import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import alportfolio as alp

MEAN = np.array([1e-3, 0, -5e-4])
SHAPE = 1e-4 * np.array([[1.0, 0.5, 0.3], [0.5, 2.0, -0.2], [0.3, -0.2, 1.5]])
WEIGHTS = np.array([0.5, 0.3, 0.2])


def model_with(df):
    return alp.MultivariateT(MEAN, SHAPE * df / (df - 2), df)


def draws(df, rows, seed=0):
    return pd.DataFrame(stats.multivariate_t(MEAN, SHAPE, df).rvs(rows, random_state=seed))


def scipy_logpdf(x, mean, shape, df):
    seen = ~np.isnan(x)
    densities = np.zeros(len(x))
    for pattern in np.unique(seen, axis=0):
        rows = (seen == pattern).all(axis=1)
        law = stats.multivariate_t(mean[pattern], shape[np.ix_(pattern, pattern)], df)
        densities[rows] = law.logpdf(x[np.ix_(rows, pattern)])
    return densities


@pytest.mark.parametrize("df", [2.5, 7, 900])
def test_density_and_risk_are_scipys(df):
    model = model_with(df)
    x = draws(df, 20).to_numpy(copy=True)
    x[:5, 1] = np.nan
    assert model.logpdf(x) == pytest.approx(scipy_logpdf(x, MEAN, SHAPE, df), rel=1e-10)
    law = stats.t(df, WEIGHTS @ MEAN, (WEIGHTS @ SHAPE @ WEIGHTS) ** 0.5)
    summary = alp.Portfolio(model, WEIGHTS).summary()
    assert summary["std"] == pytest.approx(law.std())
    assert summary["kurtosis"] == pytest.approx(3 + law.stats("k"))
    assert summary["value_at_risk"] == pytest.approx(-law.ppf(0.05))
    assert summary["expected_shortfall"] == pytest.approx(-integrate.quad(law.ppf, 0, 0.05)[0] * 20)
    assert stats.kstest(model.sample(4000, seed=0) @ WEIGHTS, law.cdf).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "holes", "late", "late and holes", "weights", "held"])
def test_the_fit_is_the_maximum_that_a_general_optimiser_finds(case):
    x = draws(4, 300).to_numpy(copy=True)
    if "holes" in case:
        x[::9, 1] = np.nan
    if "late" in case:
        x[:150, 0] = np.nan
    shares = np.linspace(0.2, 1.8, 300) if case == "weights" else np.ones(300)
    model = alp.MultivariateT.fit(x, weights=shares, df=9 if case == "held" else None)
    lower = np.tril_indices(3)

    def unpacked(p):
        factor = np.zeros((3, 3))
        factor[lower] = p[:6] / 100
        return p[6:9] / 100, factor @ factor.T, 9 if case == "held" else 2 + np.exp(p[9])

    start = [*np.eye(3)[lower], 0, 0, 0, 1]
    best = optimize.minimize(lambda p: -shares @ scipy_logpdf(x, *unpacked(p)) / 300, start)
    mean, shape, df = unpacked(best.x)
    assert model.estimation.loglik == pytest.approx(-300 * best.fun, abs=1e-4)
    assert model.df == pytest.approx(df, rel=2e-3)
    assert model.mean().to_numpy() == pytest.approx(mean, abs=2e-6)
    assert model.cov().to_numpy() == pytest.approx(shape * df / (df - 2), rel=3e-3, abs=1e-7)
    assert model.estimation.n_parameters == 9 + (case != "held")


@pytest.mark.parametrize(("rows", "shrinkage"), [(1200, None), (150, "auto")])
def test_hundreds_of_assets_give_the_tails_and_volatilities(rows, shrinkage):
    x = alp.MultivariateT(np.zeros(200), 1e-4 * (np.eye(200) + 1) / 2, 6).sample(rows, seed=0)
    model = alp.MultivariateT.fit(x, shrinkage=shrinkage)
    assert model.df == pytest.approx(6, rel=0.25)
    assert np.diag(model.cov()).mean() == pytest.approx(1e-4, rel=0.2)
    assert model.estimation.loglik == pytest.approx(model.logpdf(x).sum())


def test_doubtful_degrees_of_freedom_are_said():
    with pytest.warns(alp.DataWarning, match="lower limit"):
        assert alp.MultivariateT.fit(draws(1.2, 400) / 100).df == 2.1
    with pytest.warns(alp.DataWarning, match="too few to tell the tails"):
        alp.MultivariateT.fit(draws(4, 15))
    thin = np.random.default_rng(0).uniform(-0.01, 0.01, (300, 2))
    model = alp.MultivariateT.fit(thin)
    assert "upper limit" in repr(model)
    assert alp.laws.likelihood_ratio_test(alp.Gaussian.fit(thin), model).p_value == 1


def test_holidays_are_left_out():
    x = draws(5, 200)
    with pytest.warns(alp.DataWarning, match="rows? ?.s. of zeros"):
        model = alp.MultivariateT.fit(np.vstack([x, np.zeros((9, 3))]))
    assert model == alp.MultivariateT.fit(x)


@pytest.mark.parametrize(("df", "alpha"), [(2.2, 0.01), (4, 0.05), (300, 0.3)])
def test_two_periods_are_the_convolution(df, alpha):
    risk = alp.Portfolio(alp.MultivariateT([0.0], [[df / (df - 2)]], df), [1]).horizon_risk(
        2, alpha
    )
    loss, shortfall = risk.iloc[-1][["value_at_risk", "expected_shortfall"]]
    law = stats.t(df)

    def mean_of(function):
        return integrate.tanhsinh(lambda x: function(x) * law.pdf(x), -np.inf, np.inf).integral

    assert mean_of(lambda x: law.cdf(-loss - x)) == pytest.approx(alpha, rel=1e-7)
    # By symmetry, each term bears half of the shortfall.
    assert mean_of(lambda x: -2 * x * law.cdf(-loss - x)) / alpha == pytest.approx(shortfall)


def test_many_periods_agree_with_simulation():
    risk = (
        alp.Portfolio(alp.MultivariateT([0.0], [[5 / 3]], 5), [1]).horizon_risk(21, 0.05).iloc[-1]
    )
    worst = np.sort(np.random.default_rng(0).standard_t(5, (100_000, 21)).sum(axis=1))[:5000]
    assert risk["value_at_risk"] == pytest.approx(-worst[-1], rel=0.012)
    assert risk["expected_shortfall"] == pytest.approx(-worst.mean(), rel=0.012)


@pytest.mark.parametrize("df", [3, 6])
def test_a_stress_is_the_conditional_law(df):
    table = alp.Portfolio(model_with(df).marginal([0, 1]), [0.5, 0.5]).stress({0: -0.05})
    grid = np.sinh(np.linspace(-12, 12, 4001)) / 100
    joint = stats.multivariate_t(MEAN[:2], SHAPE[:2, :2], df)
    chances = joint.pdf(np.column_stack([np.full(4001, -0.05), grid])) * np.gradient(grid)
    mean = np.average(grid, weights=chances)
    assert table.loc[1, "expected_return"] == pytest.approx(mean)
    assert table.loc[1, "std"] ** 2 == pytest.approx(
        np.average((grid - mean) ** 2, weights=chances)
    )


def test_least_shortfall_takes_a_quick_route_to_the_optimum():
    model = model_with(3.5)
    best = alp.optimize(model)
    direct = optimize.minimize(
        lambda w: 100 * model.law([*w, 1 - w.sum()]).expected_shortfall(0.05), [0.3, 0.3]
    )
    assert best.weights.to_numpy()[:2] == pytest.approx(direct.x, abs=1e-4)
    assert best.solution.solver == alp.optimize(alp.Gaussian(MEAN, SHAPE)).solution.solver
    assert "inf" in repr(best)
    with pytest.raises(alp.DataError, match="minus infinity"):
        alp.optimize(model, alp.MaxUtility(3))


def test_changes_and_files_keep_the_degrees_of_freedom(tmp_path):
    model = alp.MultivariateT.fit(draws(5, 200))
    changed = alp.black_litterman(model, [alp.View(0, 0.002)]).with_cash(1e-4).marginal([0, "cash"])
    assert changed.df == model.df
    for original in (model, changed):
        path = original.save(tmp_path / "model.json")
        assert alp.load_model(path) == original
    assert alp.MultivariateT(MEAN, SHAPE, 5) != alp.MultivariateT(MEAN, SHAPE, 6)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"df": 2}))
    with pytest.raises(alp.DataError, match="damaged: df must be above 2"):
        alp.load_model(path)


@pytest.mark.parametrize("df", [2, -1, np.inf, "five"])
def test_bad_degrees_of_freedom_are_refused(df):
    with pytest.raises(alp.DataError, match="df must"):
        alp.MultivariateT(MEAN, SHAPE, df)
    with pytest.raises(alp.DataError, match="df must"):
        alp.MultivariateT.fit(draws(5, 50), df=df)
