import numpy as np
import pytest

import alportfolio as alp
from alportfolio import laws
from alportfolio.laws.tail_risk import FAMILIES


def test_the_prior_works_in_skfolios_optimisers_and_validation(returns):
    pytest.importorskip("skfolio")
    from skfolio import RiskMeasure
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk
    from sklearn.model_selection import GridSearchCV

    from alportfolio.interop.skfolio import AsymmetricLaplacePrior

    x = returns.iloc[-800:, 5:12]
    model = alp.AsymmetricLaplace.fit(x)
    peer = MeanRisk(prior_estimator=AsymmetricLaplacePrior())
    assert peer.fit(x).weights_ == pytest.approx(
        alp.optimize(model, alp.MinRisk(alp.Volatility())).weights.to_numpy(), abs=2e-4
    )
    shortfall = MeanRisk(
        risk_measure=RiskMeasure.CVAR, prior_estimator=AsymmetricLaplacePrior()
    ).fit(x)
    assert (
        alp.Portfolio(model, shortfall.weights_).expected_shortfall()
        < 1.01 * alp.optimize(model).expected_shortfall()
    )
    folds = WalkForward(train_size=400, test_size=200)
    assert len(cross_val_predict(peer, x, cv=folds).returns) == 400
    search = GridSearchCV(peer, {"prior_estimator__shrinkage": [None, 0.9]}, cv=folds).fit(x)
    assert len(set(search.cv_results_["mean_test_score"])) == 2


def test_the_prior_keeps_a_tracking_error(returns):
    optimization = pytest.importorskip("skfolio.optimization")
    from alportfolio.interop.skfolio import AsymmetricLaplacePrior

    x = returns.iloc[-600:, :6]
    peer = optimization.MeanRisk(prior_estimator=AsymmetricLaplacePrior(), max_tracking_error=0.002)
    with pytest.warns(alp.DataWarning, match="scenarios=None"):
        active = x @ peer.fit(x, x.mean(axis=1)).weights_ - x.mean(axis=1)
    assert np.sqrt((active**2).sum() / 599) == pytest.approx(0.002, rel=1e-3)
    with pytest.raises(alp.DataError, match="no gaps"):
        AsymmetricLaplacePrior().fit(x.mask(x > 0.1), x.mean(axis=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("law", FAMILIES, ids=lambda law: law.__name__)
def test_every_law_fits_inside_arch(returns, law):
    univariate = pytest.importorskip("arch.univariate")
    from alportfolio.interop.arch import LawDistribution

    x = 100 * returns["JPM"].iloc[-1000:]
    distribution = LawDistribution(law, seed=0)
    model = univariate.ConstantMean(x, volatility=univariate.GARCH(), distribution=distribution)
    theirs = model.fit(disp="off", backcast=3.0, options={"maxiter": 300})
    ours = alp.Garch(law, presample=3.0).fit(x)
    assert theirs.loglikelihood == pytest.approx(
        ours.estimation.loglik, abs=5 if law is laws.MAEPD else 0.05
    )
    paths = theirs.forecast(horizon=2, method="simulation", simulations=20_000).simulations.values[
        0, :, 0
    ]
    assert paths.var() == pytest.approx(theirs.forecast().variance.iloc[0, 0], rel=0.15)


def test_moments_match_archs_own_t():
    univariate = pytest.importorskip("arch.univariate")
    from alportfolio.interop.arch import LawDistribution

    ours, theirs = LawDistribution(laws.StudentT), univariate.StudentsT()
    for n in range(5):
        assert ours.moment(n, [7]) == pytest.approx(theirs.moment(n, [7]), abs=1e-7)
        assert ours.partial_moment(n, -0.5, [7]) == pytest.approx(
            theirs.partial_moment(n, -0.5, [7])
        )
    assert ours.ppf(0.01, [7]) == pytest.approx(theirs.ppf(0.01, [7]))


def test_polars_frames_are_accepted():
    polars = pytest.importorskip("polars")
    prices = alp.load_sample("currencies").iloc[-300:]
    frame = polars.from_pandas(prices.reset_index()).with_columns(
        polars.col("date").cast(polars.Date)
    )
    returns = alp.to_returns(frame)
    assert returns.index.equals(prices.index[1:])
    assert np.array_equal(returns, alp.to_returns(prices))
    table = polars.from_pandas(returns)
    model = alp.AsymmetricLaplace.fit(table)
    assert model == alp.AsymmetricLaplace.fit(returns)
    assert np.array_equal(model.logpdf(table[:, ::-1]), model.logpdf(returns))
    assert laws.GED.fit(table["USD"]) == laws.GED.fit(returns["USD"])


@pytest.mark.slow
@pytest.mark.parametrize("scenarios", [1000, None])
@pytest.mark.parametrize("last_returns", [np.nan, 0.0])
@pytest.mark.parametrize("optimiser", ["MeanRisk", "RiskBudgeting", "HierarchicalRiskParity"])
@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_skfolio_gives_an_ended_asset_no_weight(returns, scenarios, last_returns, optimiser):
    optimization = pytest.importorskip("skfolio.optimization")
    from alportfolio.interop.skfolio import AsymmetricLaplacePrior

    if optimiser == "HierarchicalRiskParity":
        pytest.importorskip("skfolio", minversion="1.12")  # In 1.0 it refuses a missing asset.
    x = returns[["JPM", "KO", "XOM", "MSFT"]].iloc[-600:].copy()
    x.iloc[-100:, 1] = last_returns
    prior = AsymmetricLaplacePrior(scenarios=scenarios)
    peer = getattr(optimization, optimiser)(prior_estimator=prior)
    with pytest.warns(alp.DataWarning, match="ended for KO"):
        weights = peer.fit(x).weights_
    assert weights[1] == 0
    assert weights.sum() == pytest.approx(1)
    assert len(peer.prior_estimator_.return_distribution_.returns) == (scenarios or 600)


def test_an_ended_asset_is_no_gap_beside_a_target(returns):
    pytest.importorskip("skfolio")
    from alportfolio.interop.skfolio import AsymmetricLaplacePrior

    x = returns[["JPM", "KO", "XOM"]].iloc[-300:].copy()
    x.iloc[-50:, 1] = np.nan
    with pytest.warns(alp.DataWarning, match="ended for KO"):
        prior = AsymmetricLaplacePrior(scenarios=None).fit(x, x["JPM"])
    assert prior.return_distribution_.investable_subset().returns.shape == (300, 2)
    with pytest.raises(alp.DataError, match=r"scenarios .* 500,000,000"):
        AsymmetricLaplacePrior(scenarios=10**13).fit(x.iloc[:200])
