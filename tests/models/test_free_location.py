"""The free location, and the likelihood ratio between fits."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import alportfolio as alp
from alportfolio.laws import likelihood_ratio_test

zero_fit = alp.AsymmetricLaplace.fit
free_fit = partial(zero_fit, free_location=True)


def draws(seed, rows, n):
    rng = np.random.default_rng(seed)
    z = rng.exponential(size=(rows, 1))
    return pd.DataFrame(0.0005 * z + 0.01 * np.sqrt(z) * rng.standard_normal((rows, n)))


@pytest.mark.slow
def test_a_free_location_never_ends_below_a_zero_one():
    for seed in range(60):
        x = draws(seed, 250, 3)
        assert free_fit(x).estimation.loglik >= zero_fit(x).estimation.loglik


@pytest.mark.slow
def test_a_true_zero_location_is_seldom_rejected_and_aic_is_not_flattered():
    p_values, gains = [], []
    for seed in range(100):
        x = draws(seed, 500, 5)
        zero, free = zero_fit(x), free_fit(x)
        verdict = likelihood_ratio_test(zero, free)
        assert not verdict.note
        assert (x - free.location).abs().max(axis=1).min() > 2e-5
        p_values.append(verdict.p_value)
        gains.append(free.estimation.loglik - zero.estimation.loglik)
    assert 1 <= np.sum(np.array(p_values) < 0.05) <= 12
    # Five idle parameters gain 2.5 on average.
    assert 1.8 < np.mean(gains) < 2.9


@pytest.mark.slow
def test_other_tails_are_not_mistaken_for_a_location():
    truth = alp.MultivariateT(np.zeros(3), 1e-4 * np.eye(3), df=5)
    samples = (truth.sample(400, seed) for seed in range(50))
    statistics = [likelihood_ratio_test(zero_fit(x), free_fit(x)).statistic for x in samples]
    # Chi-squared has a mean of 3 here, and twice the plain gain one of about 5.5.
    assert 2 < np.mean(statistics) < 4


@pytest.mark.parametrize("case", ["holes", "late", "shrunk", "weights", "repeats", "many"])
def test_the_location_stays_off_the_rows(case):
    options = {"shrunk": {"shrinkage": 0.3}, "weights": {"half_life": 80}}.get(case, {})
    for seed in range(4):
        x = draws(seed, 400, 60 if case == "many" else 8).to_numpy(copy=True)
        if case == "holes":
            x[::5, 1] = x[::7, 3] = np.nan
        if case == "late":
            x[:200, :2] = np.nan
        if case == "repeats":
            x = np.vstack([x, np.tile(x[np.abs(x).sum(axis=1).argmin()], (12, 1))])
        location = free_fit(x, **options).location.to_numpy()
        nearest = np.sqrt(np.nanmean((x - location) ** 2, axis=1)).min()
        assert nearest > 1e-4
        assert np.abs(location).max() < 2e-3


def test_the_location_maximises_the_capped_likelihood():
    x = draws(0, 1000, 3).to_numpy() + 0.002
    model = free_fit(x)
    precision = np.linalg.inv(model.scale)
    cap = 3 * 5 / 1000

    def loss(p):
        # With three assets the Bessel function is elementary.
        d = x - p[:3] / 1000
        m = p[3:] / 1000
        chi = np.einsum("ij,jk,ik->i", d, precision, d)
        psi = 2 + m @ precision @ m
        raised = np.maximum(chi, cap)
        u = np.sqrt(raised * psi)
        tangent = (raised - chi) * (1 + u) / raised / 2
        return -(d @ precision @ m - u - special.xlogy(0.5, raised) + tangent).sum()

    best = optimize.minimize(loss, [2, 2, 2, 0, 0, 0]).x[:3] / 1000
    assert model.location.to_numpy() == pytest.approx(best, abs=3e-6)
    assert model.estimation.loglik < model.logpdf(x).sum()


def test_the_location_follows_a_shift():
    x = draws(1, 400, 4)
    shifted = free_fit(x + 0.02).location - 0.02
    assert shifted.to_numpy() == pytest.approx(free_fit(x).location.to_numpy(), abs=1e-5)


def test_a_filtered_fit_keeps_its_residuals_location_off_the_rows(monkeypatch):
    tables = []

    def recording(cls, residuals, **options):
        tables.append(residuals.returns)
        return zero_fit(residuals, **options)

    monkeypatch.setattr(alp.AsymmetricLaplace, "fit", classmethod(recording))
    for seed in range(4):
        fitted = alp.FilteredLaplace.fit(draws(seed, 400, 12), free_location=True)._fitted
        assert ((tables[-1] - fitted.location) ** 2).mean(axis=1).min() > 1e-4


def test_fits_of_other_data_are_refused(returns, tmp_path):
    x = returns.iloc[-500:, :3]
    zero = alp.load_model(zero_fit(x).save(tmp_path / "zero.json"))
    others = [returns.iloc[-500:, 3:6], returns.iloc[-1000:-500, :3], 100 * x, -x]
    others += [x.mask(x > 0.06), returns.iloc[-500:, :4]]
    for other in others:
        with pytest.raises(alp.DataError, match="same data"):
            likelihood_ratio_test(zero, free_fit(other))
    same = likelihood_ratio_test(zero, free_fit(x.to_numpy()[:, ::-1]))
    assert same.p_value == pytest.approx(likelihood_ratio_test(zero_fit(x), free_fit(x)).p_value)
    one = x.iloc[:, 0]
    assert (
        likelihood_ratio_test(alp.laws.Normal.fit(one), alp.MultivariateT.fit(one)).p_value < 0.05
    )


@pytest.mark.parametrize(
    ("restricted", "general", "message"),
    [
        (partial(zero_fit, method="moments"), free_fit, "moments"),
        (partial(zero_fit, shrinkage=0.2), partial(free_fit, shrinkage=0.2), "shrinkage"),
        (partial(zero_fit, half_life=50), partial(free_fit, half_life=50), "unequal weights"),
        (alp.Gaussian.fit, free_fit, "does not nest the Gaussian"),
        (alp.Gaussian.fit, alp.LaplaceMixture.fit, "With a mixture"),
    ],
)
def test_ratios_that_are_not_chi_squared_say_so(restricted, general, message):
    x = draws(0, 200, 3)
    with pytest.warns(alp.DataWarning, match=message):
        assert "not reliable" in likelihood_ratio_test(restricted(x), general(x)).note


def test_a_fit_from_an_earlier_file_gets_a_note(tmp_path):
    x = draws(0, 200, 3)
    path = free_fit(x).save(tmp_path / "free.json")
    path.write_text(path.read_text().replace('"origin"', '"unknown"'))
    assert "no record" in likelihood_ratio_test(zero_fit(x), alp.load_model(path)).note
