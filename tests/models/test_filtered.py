import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp
from alportfolio.models.covariance.shrinkage import as_correlation, shrink_spectrum


def test_the_single_recursion_is_as_documented(returns):
    x = returns.iloc[:300, :3]
    fitted = alp.FilteredLaplace.fit(x, reaction=0.04)
    long_run = variance = (x["AMD"] ** 2).mean()
    for value in x["AMD"]:
        weight = 0.04 * (1.5 if value < 0 else 0.5 if value > 0 else 1)
        variance = 0.03 * long_run + weight * min(value**2, 16 * variance) + 0.93 * variance
    expected = variance * fitted.residual_model.cov().loc["AMD", "AMD"]
    assert fitted.forecast().cov().loc["AMD", "AMD"] == pytest.approx(expected)
    ahead = np.mean([long_run + 0.97**day * (variance - long_run) for day in range(10)])
    assert fitted.forecast(10).cov().loc["AMD", "AMD"] == pytest.approx(expected * ahead / variance)


def running_variances(values, half_lives, shares):
    """The documented recursion for one asset: the forecast before each row, and the last means."""
    level = np.mean(values**2)
    for _ in range(3):
        level = np.minimum(values**2, 36 * level).mean()
    means, rates, path = np.full(3, level), 1 - 0.5 ** (1 / np.array(half_lives)), []
    for value in values:
        path.append(means @ shares)
        means += rates * (min(value**2, 16 * path[-1]) * (1 - 0.5 * np.sign(value)) - means)
    return np.array(path), means, rates


def test_volatilities_follow_the_documented_scales(returns):
    x, shares = returns.iloc[:600, :3], np.array([0.35, 0.35, 0.3])
    fitted = alp.FilteredLaplace.fit(x)
    _, means, rates = running_variances(x["AMD"].to_numpy(), (10, 42, 500), shares)
    expected = []
    for _ in range(21):
        expected.append(means @ shares)
        means = means + rates * (expected[-1] - means)
    for periods in (1, 2, 21):
        variance = fitted.forecast(periods).cov().loc["AMD", "AMD"]
        assert variance == pytest.approx(np.mean(expected[:periods]))


def test_correlations_are_weighted_by_the_bessel_ratio(returns):
    x, shares = returns.iloc[:400, :3], np.array([0.35, 0.35, 0.3])
    options = {"half_life": 100, "shrinkage": None, "tolerance": 1e-12}
    fitted = alp.FilteredLaplace.fit(x.iloc[:380], **options)
    paths = [running_variances(x[a].to_numpy()[:380], (10, 42, 500), shares)[0] for a in x]
    z = (x.to_numpy()[:380] / np.sqrt(paths).T).clip(-6, 6)
    em = alp.AsymmetricLaplace.fit(z, **options)
    inverse, m = np.linalg.inv(em.scale), em.asymmetry.to_numpy()
    chi, psi = ((z @ inverse) * z).sum(axis=1), 2 + m @ inverse @ m
    root = np.sqrt(chi * psi)
    pull = np.sqrt(psi / chi) * scipy.special.kv(1.5, root) / scipy.special.kv(0.5, root)
    moments = (z.T * pull * 0.5 ** (np.arange(380)[::-1] / 100)) @ z
    expected = moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
    scale = fitted.residual_model.scale.to_numpy()
    sizes = np.sqrt(scale.diagonal())
    assert scale / np.outer(sizes, sizes) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("asymmetry", [-0.2, 0, 0.2])
def test_skew_is_shared_through_the_market(asymmetry):
    rng = np.random.default_rng(0)
    market = alp.AsymmetricLaplace([asymmetry], [[1]], -asymmetry).sample(2500, seed=0).to_numpy()
    x = 0.01 * (market * [1, 1, 1, 1, 0, -1] + rng.normal(0.1, 0.3, (2500, 6)))
    model = alp.FilteredLaplace.fit(x).forecast()
    skews = np.array([model.law({asset: 1}).skewness() for asset in (0, 4, 5)])
    # The market's own is three times its asymmetry, and the shock limit hides a part of that.
    assert 0.75 < skews[0] / asymmetry < 3 if asymmetry else abs(skews[0]) < 0.15
    assert skews[1:] / skews[0] == pytest.approx([0.3, -0.9], abs=0.15)


def test_an_update_moves_the_correlations_as_a_refit_would():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.01, (900, 4))
    x[800:, 1] = 0.8 * x[800:, 0] + 0.6 * x[800:, 1]
    before = alp.FilteredLaplace.fit(x[:800])
    updated, refitted = before.update(x[800:]), alp.FilteredLaplace.fit(x)
    assert abs(before.residual_model.cov().loc[0, 1]) < 0.1
    assert updated.residual_model.cov().loc[0, 1] > 0.3
    assert updated.forecast().cov().to_numpy() == pytest.approx(refitted.forecast().cov(), abs=5e-6)


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
@pytest.mark.parametrize("case", ["plain", "late", "gaps", "wide", "updated", "leader ends"])
def test_hedges_and_share_classes_keep_their_small_risk(returns, case):
    rng, x = np.random.default_rng(0), returns.iloc[-1000:].copy()
    x["INDEX"] = x.mean(axis=1) + rng.normal(0, 0.002, 1000)
    x["INVERSE"] = -2 * x["INDEX"] + rng.normal(0, 2e-4, 1000)
    x["KO_B"] = x["KO"] + rng.normal(0, 3e-4, 1000)
    if case == "late":
        x.loc[x.index[:850], ["INVERSE", "KO_B"]] = np.nan
    if case == "gaps":
        x = x.mask(rng.random(x.shape) < 0.03)
    if case == "wide":
        x = x.join(pd.DataFrame(rng.normal(0, 0.02, (1000, 200)), x.index)).iloc[-150:]
    if case == "leader ends":
        x.loc[x.index[-200:], "KO"] = np.nan
        x.loc[x.index[-200:], "KO_B"] *= 3
    split = -200 if case in ("updated", "leader ends") else len(x)
    fitted = alp.FilteredLaplace.fit(x.iloc[:split])
    model = (fitted.update(x.iloc[split:]) if split < 0 else fitted).forecast()
    assert model.law({"INDEX": 2, "INVERSE": 1}).std() == pytest.approx(2e-4, rel=0.25)
    assert model.law({"KO": 1, "KO_B": -1}).std() == pytest.approx(3e-4, rel=0.25)
    assert model.law({"KO_B": 1}).std() == pytest.approx(x["KO_B"].iloc[-60:].std(), rel=0.25)


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
@pytest.mark.parametrize("members", [3, 20])
@pytest.mark.parametrize("case", ["plain", "share class", "wrong price", "member ends", "updated"])
def test_an_index_hedged_by_its_members_keeps_its_small_risk(returns, members, case):
    rng, x = np.random.default_rng(0), returns.iloc[-1000:].copy()
    book = {"INDEX": -1} | dict.fromkeys(x.columns[:members], 1 / members)
    x["INDEX"] = x.iloc[:, :members].mean(axis=1) + rng.normal(0, 2e-4, 1000)
    usual = x["INDEX"].iloc[-120:].std()
    if case == "share class":
        x["INDEX_B"] = x["INDEX"] + rng.normal(0, 1e-4, 1000)
    if case == "wrong price":
        x.iloc[-300:-298, members % 20] = 9, -0.9
    if case == "member ends":
        x.iloc[-20:, 0] = np.nan
    split = -100 if case == "updated" else len(x)
    fitted = alp.FilteredLaplace.fit(x.iloc[:split])
    model = (fitted.update(x.iloc[split:]) if split < 0 else fitted).forecast()
    assert model.law(book).std() == pytest.approx(2e-4, rel=0.3)
    assert model.law({"INDEX": 1}).std() == pytest.approx(usual, rel=0.25)


@pytest.mark.parametrize(
    ("n", "rows", "half_life"),
    [(60, 200, 1e9), (100, 900, 40), (150, 100, 80), (200, 200, 200), (250, 700, 60)],
)
def test_the_shrunk_spectrum_is_near_the_best_possible(n, rows, half_life):
    rng = np.random.default_rng(1)
    loadings = np.column_stack([rng.normal(0.6, 0.2, n), rng.normal(0, 0.3, (n, 5))])
    true = as_correlation(loadings @ loadings.T + np.diag(rng.uniform(0.3, 1.5, n)))
    x, weights = (
        rng.multivariate_normal(np.zeros(n), true, rows),
        0.5 ** (np.arange(rows) / half_life),
    )
    sample = as_correlation((x.T * weights) @ x)
    vectors = np.linalg.eigh(sample)[1]
    oracle = as_correlation((vectors * (vectors.T @ true @ vectors).diagonal()) @ vectors.T)

    def loss(estimate):
        inverse = np.linalg.inv(estimate)
        return n * np.trace(inverse @ true @ inverse) / np.trace(inverse) ** 2

    assert loss(shrink_spectrum(sample, weights)) < 1.08 * loss(oracle)
    assert loss(sample + 1e-3 * np.eye(n)) > 1.25 * loss(oracle)


@given(st.integers(0, 2**32), st.sampled_from([0.01, 100]))
@settings(max_examples=5)
def test_units_and_column_order_do_not_matter(returns, seed, factor):
    rng, x = np.random.default_rng(seed), returns.iloc[-300:, :6]
    x = x.assign(twin=x["BAC"] + rng.normal(0, 1e-3, 300))
    plain = alp.FilteredLaplace.fit(x).forecast(5)
    other = alp.FilteredLaplace.fit(factor * x[rng.permutation(x.columns)]).forecast(5).marginal(x)
    assert other.cov().to_numpy() / factor**2 == pytest.approx(plain.cov(), rel=1e-6)
    assert other.mean().to_numpy() / factor == pytest.approx(plain.mean(), rel=1e-6)


@pytest.mark.parametrize(("pace", "year"), [("W-FRI", 52), ("ME", 12)])
def test_the_scales_follow_the_frequency(pace, year):
    x = alp.to_returns(alp.load_sample("stocks").resample(pace).last()).iloc[-300:]
    lives, shares = np.array([10, 42, 500]) * (year / 252) ** 0.15, np.array([0.35, 0.35, 0.3])
    means = running_variances(x["KO"].to_numpy(), lives, shares)[1]
    variance = alp.FilteredLaplace.fit(x).forecast().cov().loc["KO", "KO"]
    assert variance == pytest.approx(means @ shares, rel=1e-3)


def test_options_keep_their_meaning(returns):
    x = returns.iloc[:500, :5]
    level = alp.FilteredLaplace.fit(x, shrinkage=1).update(returns.iloc[500:520, :5])
    scale = level.residual_model.scale.to_numpy()
    pulled = scale / np.sqrt(np.outer(scale.diagonal(), scale.diagonal()))
    assert np.ptp(pulled[np.triu_indices(5, 1)]) < 1e-12
    own = alp.FilteredLaplace.fit(x, mean_shrinkage=None).forecast().mean()
    assert own.to_numpy() == pytest.approx(x.mean())
    assert np.ptp(alp.FilteredLaplace.fit(x, mean_shrinkage=1).forecast().mean()) < 1e-15
    free = alp.FilteredLaplace.fit(x, free_location=True, mean_shrinkage=None).forecast()
    assert free.asymmetry.all()
    assert free.mean().to_numpy() == pytest.approx(x.mean())


@pytest.mark.parametrize("periods", [0, 2.5, "month"])
def test_a_bad_horizon_is_refused(returns, periods):
    with pytest.raises(alp.DataError, match="periods"):
        alp.FilteredLaplace.fit(returns.iloc[:100, :2]).forecast(periods)


def test_updates_by_row_and_in_bulk_agree(returns):
    fitted = stepwise = alp.FilteredLaplace.fit(returns[:"2020-01"])
    crash = returns["2020-02":"2020-03"]
    for _, row in crash.iterrows():
        stepwise = stepwise.update(row[::-1])
    bulk = fitted.update(crash).forecast()
    assert stepwise.forecast().cov().to_numpy() == pytest.approx(bulk.cov(), rel=1e-12)
    calm, stressed = (alp.optimize(model.forecast()).std() for model in (fitted, stepwise))
    assert stressed > 2.5 * calm
    with pytest.raises(alp.DataError, match="only the new rows"):
        stepwise.update(crash.iloc[-1])


def test_gaps_and_wide_panels_fit(returns):
    x = returns.iloc[:15].copy()
    x.iloc[:5, 0] = np.nan
    assert alp.optimize(alp.FilteredLaplace.fit(x).forecast()).weights.sum() == pytest.approx(1)


def test_the_likelihood_is_that_of_the_returns(returns):
    x = returns.iloc[:400, :4]
    options = {"shrinkage": None, "mean_shrinkage": None, "half_life": None}
    unfiltered = alp.FilteredLaplace.fit(x, reaction=0, **options)
    assert unfiltered.estimation.loglik == pytest.approx(
        alp.AsymmetricLaplace.fit(x).estimation.loglik
    )


def test_the_optimiser_asks_for_the_forecast(returns):
    with pytest.raises(alp.DataError, match=r"forecast\(\)"):
        alp.optimize(alp.FilteredLaplace.fit(returns.iloc[:100, :2]))


@pytest.mark.parametrize("rows", [450, 260, 100, 65])
def test_an_index_that_listed_late_keeps_its_hedge(returns, rows):
    x = returns.iloc[-700:, :10].copy()
    book = {"INDEX": -1} | dict.fromkeys(x.columns, 0.1)
    x["INDEX"] = (x.mean(axis=1) + np.random.default_rng(0).normal(0, 2e-4, 700)).iloc[-rows:]
    assert alp.FilteredLaplace.fit(x).forecast().law(book).std() == pytest.approx(2e-4, rel=0.3)


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_weekends_filled_with_zeros_do_not_calm_the_forecast(returns):
    x = returns.iloc[-900:, :5]
    padded = x.asfreq("D", fill_value=0)
    expected = np.diag(alp.FilteredLaplace.fit(x).forecast().cov()) ** 0.5
    fitted = alp.FilteredLaplace.fit(padded)
    updated = alp.FilteredLaplace.fit(padded.iloc[:-200]).update(padded.iloc[-200:])
    for model in (fitted, updated):
        assert np.diag(model.forecast().cov()) ** 0.5 == pytest.approx(expected, rel=0.06)
