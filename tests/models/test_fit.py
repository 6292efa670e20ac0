import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import alportfolio as alp
from alportfolio.models.estimation import em
from alportfolio.models.estimation.bessel import latent


def random_model(n, seed=0, location=0.0):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(n, 2))
    scale = loadings @ loadings.T / 2 + np.diag(rng.uniform(0.5, 1.5, n))
    return alp.AsymmetricLaplace(rng.normal(0, 0.3, n) / n**0.5, scale, location)


@pytest.mark.parametrize(
    ("name", "loglik", "digits"), [("laplace", 153157.533, 3), ("free", 153188.63, 2)]
)
def test_the_likelihood_of_the_stock_sample(models, returns, name, loglik, digits):
    estimation = models[name].estimation
    assert round(estimation.loglik, digits) == loglik
    assert estimation.converged
    assert estimation.iterations <= 12
    assert (np.diff(estimation.trace) >= 0).all()
    assert models[name].logpdf(returns).sum() == pytest.approx(estimation.loglik, abs=1e-6)
    assert models[name].mean().to_numpy() == pytest.approx(returns.mean().to_numpy())


def bessel_k(order, u):
    """For a large argument mpmath's series takes minutes, so integrate around the peak."""
    if u < 30:
        return mpmath.besselk(order, u)
    peak, width = mpmath.asinh(abs(order) / u), mpmath.hypot(order, u) ** -0.5
    top = abs(order) * peak - u * mpmath.cosh(peak)
    cuts = [peak + k * width for k in (-14, -4, 0, 4, 14)]
    return (
        mpmath.exp(top)
        / 2
        * mpmath.quad(lambda t: mpmath.exp(abs(order) * t - u * mpmath.cosh(t) - top), cuts)
    )


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 3, 4, 20, 49, 50, 51, 52, 501, 2000])
def test_bessel_weights_match_mpmath(n, monkeypatch):
    monkeypatch.setattr(mpmath.mp, "dps", 25)
    chi, psi = np.array([1e-12, 1e-3, 0.7, n, 30.0 * n, 4e6]), 2.3
    order = mpmath.mpf(n) / 2 - 1
    for ours, c in zip(np.transpose(latent(chi, psi, n)), chi, strict=True):
        u, root = mpmath.sqrt(c * psi), mpmath.sqrt(c / psi)
        below, at, above = (bessel_k(order + k, u) for k in (-1, 0, 1))
        exact = [mpmath.log(2 * at / root**order), root * below / at, above / at / root]
        assert ours == pytest.approx([float(value) for value in exact], rel=1e-12, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 5, 60])
def test_density_is_the_mixture_integral(n):
    model = random_model(n, location=0.2)
    x = model.sample(1, seed=1).iloc[0]
    normal = stats.multivariate_normal(cov=model.scale)

    def mixture(z):
        centred = (x - model.location - z * model.asymmetry) / float(z) ** 0.5
        return mpmath.exp(normal.logpdf(centred) - z) / z ** (n / 2)

    exact = mpmath.quad(lambda z: mixture(float(z)), [1e-9, 0.01, 0.1, 0.3, 1, 2, 4, 10, 60])
    assert model.logpdf(x[::-1]) == pytest.approx(float(mpmath.log(exact)), abs=1e-7)


def test_marginals_and_gaps_integrate_the_density():
    model = random_model(2)
    integral = integrate.quad(lambda y: model.pdf([0.8, y]), -40, 40, points=[0])[0]
    assert model.marginal([0]).pdf([0.8]) == pytest.approx(integral)
    assert model.pdf([0.8, np.nan]) == pytest.approx(integral)
    assert model.law([1, 0]).pdf(0.8) == pytest.approx(integral)
    assert model.logpdf([0, 0]) == np.inf


def test_samples_have_the_models_moments():
    model = random_model(3, location=[0.1, -0.2, 0])
    draws = model.sample(400_000, seed=0)
    assert draws.mean().to_numpy() == pytest.approx(model.mean().to_numpy(), abs=0.01)
    assert draws.cov().to_numpy() == pytest.approx(model.cov().to_numpy(), abs=0.03)


def test_gaussian_and_moment_fits_equal_the_sample_moments(returns, models):
    gaussian, moments = models["gaussian"], alp.AsymmetricLaplace.fit(returns, method="moments")
    for model in (gaussian, moments):
        assert model.cov().to_numpy() == pytest.approx(returns.cov(ddof=0).to_numpy(), rel=1e-9)
    expected = stats.multivariate_normal(returns.mean(), returns.cov(ddof=0)).logpdf(returns)
    assert gaussian.logpdf(returns).to_numpy() == pytest.approx(expected)
    assert gaussian.estimation.bic == pytest.approx(230 * np.log(2520) - 2 * expected.sum())


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0, 0.25])
@pytest.mark.parametrize("kind", ["gaussian", "laplace", "free"])
def test_em_reaches_the_maximum_that_a_general_optimiser_finds(kind, gaps):
    x = random_model(3, location=0.3 * (kind == "free")).sample(300, seed=2)
    x.iloc[:, 2] = x.iloc[:, 2].mask(np.random.default_rng(0).random(300) < gaps)
    x.iloc[: int(300 * gaps), 0] = np.nan
    x = x[x.count(axis=1) > 1]
    fitted = (
        alp.Gaussian.fit(x)
        if kind == "gaussian"
        else alp.AsymmetricLaplace.fit(x, free_location=kind == "free")
    )
    lower = np.tril_indices(3)

    def loss(p):
        factor = np.linalg.cholesky(fitted.scale)
        factor[lower] += p[:6]
        if kind == "gaussian":
            return -alp.Gaussian(fitted.location + p[6:9], factor @ factor.T).logpdf(x).sum()
        # The location is held: moving it onto an observation raises the likelihood without end.
        return (
            -alp.AsymmetricLaplace(fitted.asymmetry + p[6:9], factor @ factor.T, fitted.location)
            .logpdf(x)
            .sum()
        )

    best = optimize.minimize(loss, np.zeros(9), options={"maxiter": 8})
    assert np.abs(best.x).max() < 1e-3
    assert (np.diff(fitted.estimation.trace) > -1e-9).all()


def test_a_free_location_is_recovered():
    truth = alp.AsymmetricLaplace([-0.5, 0.3, 0, 0.2], np.eye(4) + 0.3, [0.6, -0.1, 0.2, 0])
    x = truth.sample(20_000, seed=0)
    fitted = alp.AsymmetricLaplace.fit(
        x.mask(np.random.default_rng(1).random(x.shape) < 0.02), free_location=True
    )
    assert fitted.location.to_numpy() == pytest.approx(truth.location.to_numpy(), abs=0.03)
    assert fitted.scale.to_numpy() == pytest.approx(truth.scale.to_numpy(), abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "rows"), [(1, 50), (2, 50), (600, 1500), (2000, 4500)])
def test_fit_stays_finite_with_holidays_in_any_dimension(n, rows):
    x = random_model(n).sample(rows, seed=0)
    x.iloc[[3, 17]] = 0
    if n == 1:
        estimation = alp.AsymmetricLaplace.fit(x).estimation
        assert estimation.loglik == pytest.approx(
            alp.laws.Laplace.fit(x, fixed={"loc": 0}).estimation.loglik
        )
    else:
        with pytest.warns(alp.DataWarning, match="2 row.s. of zeros.*row 3, row 17"):
            estimation = alp.AsymmetricLaplace.fit(x, tolerance=1e-2).estimation
    assert np.isfinite(estimation.loglik)
    assert estimation.observations == rows - 2 * (n > 1)


def test_single_precision_steps_do_not_change_the_fit(monkeypatch):
    x = random_model(120).sample(1500, seed=0)
    quick = alp.AsymmetricLaplace.fit(x)
    monkeypatch.setattr(em, "_ROUGH_FROM", np.inf)
    exact = alp.AsymmetricLaplace.fit(x)
    assert quick.estimation.loglik == pytest.approx(exact.estimation.loglik, abs=1e-6)
    assert quick.scale.to_numpy() == pytest.approx(exact.scale.to_numpy(), rel=1e-6, abs=1e-6)
    assert (np.diff(quick.estimation.trace) >= 0).all()


@pytest.mark.parametrize("family", [alp.Gaussian, alp.AsymmetricLaplace])
def test_using_every_value_beats_complete_rows(family):
    truth, errors = random_model(6), []
    for seed in range(8):
        x = truth.sample(1500, seed=seed)
        x.iloc[:1350, 0] = x.iloc[:750, 1] = x.iloc[300:1050, 2] = np.nan
        fits = family.fit(x), family.fit(x.dropna())
        assert fits[0].estimation.converged
        errors.append([np.linalg.norm(fit.cov() - truth.cov()) for fit in fits])
    whole, complete_rows = np.mean(errors, axis=0)
    assert whole < 0.75 * complete_rows


@pytest.mark.parametrize("family", [alp.Gaussian, alp.AsymmetricLaplace])
def test_more_assets_than_rows_needs_shrinkage(family):
    truth = random_model(120)
    x = truth.sample(60, seed=0)
    with pytest.raises(alp.DataError, match=r"60 rows cannot fit 120 assets.*shrinkage='auto'"):
        family.fit(x)
    shrunk = family.fit(x, shrinkage="auto")
    assert 0 < shrunk.estimation.shrinkage < 1
    assert shrunk.estimation.converged
    sizes = np.sqrt(np.diag(truth.cov()))
    errors = []
    for x in (truth.sample(60, seed=seed) for seed in range(8)):
        for cov in (family.fit(x, shrinkage="auto").cov(), x.cov()):
            stds = np.sqrt(np.diag(cov))
            errors.append(
                np.linalg.norm(cov / np.outer(stds, stds) - truth.cov() / np.outer(sizes, sizes))
            )
    assert np.mean(errors[::2]) < 0.95 * np.mean(errors[1::2])
    assert alp.optimize(shrunk).weights.sum() == pytest.approx(1)


def test_shrinkage_blends_with_the_average_correlation(returns):
    sample, std = returns.corr().to_numpy(), returns.std(ddof=0).to_numpy()
    target = np.full((20, 20), sample[np.triu_indices(20, 1)].mean())
    np.fill_diagonal(target, 1)
    expected = (0.7 * sample + 0.3 * target) * np.outer(std, std)
    assert alp.Gaussian.fit(returns, shrinkage=0.3).cov().to_numpy() == pytest.approx(expected)


def test_mean_shrinkage_narrows_the_means_and_keeps_the_risk(returns, models):
    shrunk = alp.AsymmetricLaplace.fit(returns, mean_shrinkage=0.25)
    assert shrunk.mean().std() == pytest.approx(0.75 * returns.mean().std())
    assert shrunk.cov().equals(models["laplace"].cov())
    assert 0 < alp.Gaussian.fit(returns, mean_shrinkage="auto").mean().std() < returns.mean().std()


def test_weights_act_as_repeated_rows(returns):
    x = returns.iloc[:200, :4]
    counts = pd.Series(np.random.default_rng(0).integers(0, 4, 200), x.index)
    weighted = alp.AsymmetricLaplace.fit(x, weights=counts[::-1])
    repeated = alp.AsymmetricLaplace.fit(x.to_numpy().repeat(counts, axis=0))
    assert weighted.scale.to_numpy() == pytest.approx(repeated.scale.to_numpy(), rel=1e-6)
    recent = alp.Gaussian.fit(x, half_life=30).mean()
    assert recent.to_numpy() == pytest.approx(x.ewm(halflife=30).mean().iloc[-1].to_numpy())


@given(seed=st.integers(0, 1000), n=st.integers(1, 6), factor=st.sampled_from([1e-4, 0.01, 100]))
def test_the_fit_follows_units_and_column_order(seed, n, factor):
    x = random_model(n, seed).sample(120, seed=seed)
    plain, other = alp.AsymmetricLaplace.fit(x), alp.AsymmetricLaplace.fit(factor * x.iloc[:, ::-1])
    assert other.marginal(x.columns).scale.to_numpy() == pytest.approx(
        factor**2 * plain.scale.to_numpy(), rel=1e-6
    )


def test_models_are_immutable_and_leave_inputs_alone(returns):
    x = returns.iloc[:100, :3].copy()
    model = alp.AsymmetricLaplace.fit(x)
    assert x.equals(returns.iloc[:100, :3])
    scale = model.scale
    scale.iloc[0, 0] = 9
    assert model.scale.iloc[0, 0] != 9
    with pytest.raises(AttributeError):
        model.estimation = None
    assert pickle.loads(pickle.dumps(model)) == model


def test_numbered_assets_align_by_label_and_arrays_by_position():
    model = random_model(3).marginal([2, 0, 1])
    x = model.sample(4, seed=0)
    expected = model.logpdf(x).to_numpy()
    for same in (x.sort_index(axis=1), x.sort_index(axis=1).iloc[:, ::-1], x.to_numpy()):
        assert np.asarray(model.logpdf(same)) == pytest.approx(expected)


def test_parameters_align_by_label():
    scale = pd.DataFrame([[4.0, 1], [1, 9]], ["B", "A"], ["B", "A"])
    model = alp.AsymmetricLaplace({"A": 0.1, "B": 0.2}, scale, pd.Series({"B": 2, "A": 1}))
    assert model.mean().to_dict() == {"A": 1.1, "B": 2.2}
    assert model.scale.loc["A", "A"] == 9


def test_an_unfinished_fit_warns(returns):
    with pytest.warns(alp.ConvergenceWarning, match="2 iterations"):
        assert not alp.AsymmetricLaplace.fit(returns, max_iterations=2).estimation.converged


def test_prices_carried_over_closed_days_count_as_missing(returns):
    carried, gapped = returns.copy(), returns.copy()
    carried.iloc[::30, 1:], gapped.iloc[::30, 1:] = 0, np.nan
    with pytest.warns(alp.DataWarning, match="84 rows.*carried over"):
        assert alp.AsymmetricLaplace.fit(carried) == alp.AsymmetricLaplace.fit(gapped)


def test_models_are_compared_on_the_same_rows(returns):
    x = returns.copy()
    x.iloc[5] = 0
    with pytest.warns(alp.DataWarning, match="every fit"):
        table = alp.compare_models(x)
    assert table.index[-1] == "Gaussian"
    assert set(table.observations) == {2519}


def change(frame, column, row, value):
    frame = frame.astype(object if isinstance(value, str) else float)
    frame.loc[frame.index[row], column] = value
    return frame


@pytest.mark.parametrize("family", [alp.Gaussian, alp.AsymmetricLaplace, alp.FilteredLaplace])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: 100 * (1 + r).cumprod(), "look like prices.*AAPL.*2012-12-26"),
        (lambda r: r.assign(KO=50 * (1 + r.KO).cumprod()), "look like prices.*KO"),
        (lambda r: 1 + r, "gross returns"),
        (lambda r: change(r, "KO", 1, np.inf), "KO on 2012-12-27 is infinite"),
        (lambda r: change(r, "KO", 1, "oops"), "KO on 2012-12-27 holds 'oops'"),
        (lambda r: r.rename(columns={"KO": "PG"}), "PG is repeated"),
        (lambda r: pd.concat([r.iloc[:1], r]), "2012-12-26 is repeated"),
        (lambda r: r.assign(KO=0.001), "KO is constant"),
        (lambda r: r.assign(KO=np.nan), "KO has no return"),
        (lambda r: r.assign(Twin=r.KO), "Twin duplicates KO"),
        (lambda r: r.iloc[:2], "Too few rows"),
        (lambda r: r.iloc[:0], "empty"),
        (lambda r: "prices.csv", "read_prices"),
    ],
)
def test_bad_returns_are_named(family, spoil, message, returns):
    with pytest.raises(alp.DataError, match=message):
        family.fit(spoil(returns.iloc[:200]))


@pytest.mark.parametrize("gap", [0, 30])
@pytest.mark.parametrize("family", [alp.Gaussian, alp.AsymmetricLaplace])
def test_an_asset_that_mixes_others_is_named(family, gap, returns):
    x = returns.iloc[:300, :12].assign(Mix=returns.KO + 2 * returns.GE)
    x.iloc[:gap, 0] = np.nan
    with pytest.raises(alp.DataError, match=r"positive definite.*Mix"):
        family.fit(x)


def test_bad_parameters_are_named(returns):
    with pytest.raises(alp.DataError, match="not positive definite: B"):
        alp.Gaussian({"A": 0, "B": 0}, [[1, 2], [2, 1]])
    with pytest.raises(alp.DataError, match="not symmetric"):
        alp.Gaussian([0, 0], [[1, 0.5], [0.1, 1]])
    with pytest.raises(alp.DataError, match="method='em'"):
        alp.AsymmetricLaplace.fit(
            np.random.default_rng(0).normal(0.9, 1, (200, 3)), method="moments"
        )
    with pytest.raises(alp.DataError, match="KO has 5 returns beside 19"):
        alp.Gaussian.fit(returns.assign(KO=returns.KO.iloc[-5:]))
