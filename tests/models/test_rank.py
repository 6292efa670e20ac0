"""A fit with a rank, against the density of the full matrix and against scikit-learn."""

import json
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio._base.findings import UnderstatedRisk

KINDS = [alp.Gaussian, alp.AsymmetricLaplace]


def drawn(kind, rows=400, assets=10, *, gaps=True):
    rng = np.random.default_rng(1)
    loadings = np.column_stack([rng.normal(1, 0.3, assets), rng.normal(size=assets)])
    specific = rng.uniform(1e-4, 3e-4, assets)
    truth = kind.from_factors(loadings, np.diag([1e-4, 5e-5]), specific, mean=3e-4)
    returns = truth.sample(rows, seed=2).add_prefix("S")
    returns.index = pd.bdate_range("2000-01-03", periods=rows)
    if gaps:
        returns.iloc[: rows // 2, :2] = np.nan
        returns.iloc[: rows // 4, 2] = np.nan
        returns.iloc[-3:, 3] = np.nan
    return truth, returns


@pytest.mark.parametrize("half_life", [None, 200])
@pytest.mark.parametrize("kind", KINDS)
def test_the_fit_is_the_top_of_the_full_likelihood(kind, half_life, tmp_path):
    returns = drawn(kind)[1]
    model = kind.fit(returns, rank=2, half_life=half_life, tolerance=1e-13)
    saved = json.loads(model.save(tmp_path / "model.json").read_text())["factors"]
    shares = 0.5 ** (np.arange(400)[::-1] / (half_life or np.inf))
    seen = returns.notna().to_numpy()
    rows = (shares @ seen) ** 2 / (shares**2 @ seen)
    own = np.sqrt(saved["specific_variance"] * (rows - 3) / rows)
    top = np.column_stack([model.mean(), own, saved["loadings"] @ np.sqrt(saved["factor_cov"])])

    def loglik(x):
        full = kind(x[:, 0], x[:, 2:] @ x[:, 2:].T + np.diag(x[:, 1] ** 2))
        return 400 * np.average(full.logpdf(returns.to_numpy()), weights=shares)

    peak = loglik(top)
    assert model.estimation.loglik == pytest.approx(peak, rel=1e-10)
    assert (np.diff(model.estimation.trace) > -1e-8).all()
    for move in 1e-6 * np.random.default_rng(0).normal(size=(4, *top.shape)):
        assert max(loglik(top + move), loglik(top - move)) < peak


def test_the_gaussian_fit_is_scikit_learns():
    peer = pytest.importorskip("sklearn.decomposition").FactorAnalysis(
        2, tol=1e-7, svd_method="lapack"
    )
    returns = drawn(alp.Gaussian, assets=20, gaps=False)[1]
    peer.fit(100 * returns)
    expected = (peer.get_covariance() + np.diag(peer.noise_variance_ * 3 / 397)) / 1e4
    np.testing.assert_allclose(alp.Gaussian.fit(returns, rank=2).cov(), expected, atol=2e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_the_truth(kind):
    truth, returns = drawn(kind, rows=8000)
    np.testing.assert_allclose(kind.fit(returns, rank=2).cov(), truth.cov(), rtol=0.1, atol=1.2e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fitted_model_works_as_its_full_matrix_does(kind, tmp_path):
    returns = drawn(kind)[1]
    model = kind.fit(returns, rank=2)
    full = kind(model.mean(), model.scale)
    book, same = (alp.Portfolio(m, np.linspace(0, 0.2, 10)) for m in (model, full))
    pd.testing.assert_frame_equal(book.stress({"S1": -0.1}), same.stress({"S1": -0.1}), rtol=1e-9)
    for risk in (alp.ES(), alp.Volatility(), alp.Active({"S4": 1}, alp.VaR())):
        total = book.factor_contributions(risk)["contribution"].sum()
        assert total == pytest.approx(same.risk(risk), rel=1e-9)
    for original in (model, model.gaussian(), model.with_cash(1e-4)):
        loaded = alp.load_model(original.save(tmp_path / "model.json"))
        assert (loaded, loaded.estimation) == (original, original.estimation)
        np.testing.assert_allclose(loaded.cov(), original.cov(), rtol=1e-12)
    least = np.linalg.solve(model.cov(), np.ones(10))
    pooled = kind.fit(returns, rank=2, mean_shrinkage=1).mean()
    np.testing.assert_allclose(pooled, least @ model.mean() / least.sum())


def test_thousands_of_assets_need_no_full_matrix():
    returns = drawn(alp.AsymmetricLaplace, rows=60, assets=3000)[1]
    tracemalloc.start()
    try:
        alp.optimize(alp.AsymmetricLaplace.fit(returns, rank=2, mean_shrinkage="auto"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 3000**2 / 3


def test_a_strategy_takes_it():
    returns = drawn(alp.Gaussian)[1].iloc[:-3]
    strategy = alp.Strategy(fit=partial(alp.Gaussian.fit, rank=2))
    run = alp.walk_forward(returns, strategy, window=150, rebalance=100)
    assert run.last_holdings()["S0"] > 0


def test_hedged_factors_bring_a_warning():
    model = alp.Gaussian.fit(drawn(alp.Gaussian, assets=60, gaps=False)[1], rank=2)
    with pytest.warns(UnderstatedRisk, match="hedge the fitted factors"):
        alp.optimize(model, constraints=[alp.Bounds(None)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 0}, "whole number"),
        ({"rank": 1.5}, "whole number"),
        ({"rank": 7}, "at most 6"),
        ({"rank": 2, "half_life": 4}, "needs 14 rows' worth"),
        ({"rank": 2, "shrinkage": "auto"}, "only one of them"),
        ({"rank": 2, "free_location": True}, "zero location"),
        ({"rank": 2, "method": "moments"}, "method='em'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(alp.DataError, match=message):
        alp.AsymmetricLaplace.fit(drawn(alp.Gaussian)[1], **options)


def test_a_young_asset_is_named():
    returns = drawn(alp.Gaussian)[1]
    returns.iloc[:-12, 5] = np.nan
    with pytest.raises(alp.DataError, match="Too few rows for S5"):
        alp.Gaussian.fit(returns, rank=2)
