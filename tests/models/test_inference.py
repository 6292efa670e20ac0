"""Standard errors, goodness of fit and the test of the location."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alportfolio as alp
from alportfolio.models.fittable import Fittable
from alportfolio.models.inference.discrepancy import Yardstick
from alportfolio.plot import goodness as plot
from benchmarks import inference
from benchmarks.inference import GAUSSIAN, LAPLACE, SKEWED, STUDENT


@pytest.mark.slow
def test_a_small_run_of_the_study_of_size():
    rejections = [6 * inference.rates(study, 6)["rejected"] for study in inference.SIZES.values()]
    # Tests of the right size would break a limit in about 1 run of 50.
    assert max(rejections) < 2.5
    assert sum(rejections) < 6.5


@pytest.mark.slow
def test_a_small_run_of_the_study_of_coverage():
    shares = pd.concat([inference.rates(study, 5) for study in inference.COVERAGES.values()])
    # The mean of so few samples has a standard error of about 0.05.
    assert 0.75 < shares.mean() < 0.99


@pytest.mark.slow
def test_gaussian_errors_are_the_textbooks_with_gaps_and_weights():
    x = alp.Gaussian([0, 0], [[1e-4, 0], [0, 4e-4]]).sample(1200, seed=0)
    x.iloc[:900, 1] = np.nan
    errors = alp.standard_errors(alp.Gaussian.fit(x), x, block=1, seed=0, samples=150)
    assert errors["mean"].to_numpy() == pytest.approx(x.sem().to_numpy(), rel=0.15)
    expected = x.var() * (2 / x.count()) ** 0.5
    assert np.diag(errors["cov"]) == pytest.approx(expected.to_numpy(), rel=0.2)
    x = x[[0]]
    shares = 0.5 ** (np.arange(1200) / 100)
    recent = alp.standard_errors(alp.Gaussian.fit(x, half_life=100), x, block=1, seed=0)
    assert recent["mean"][0] == pytest.approx(
        0.01 * np.linalg.norm(shares / shares.sum()), rel=0.15
    )


@pytest.mark.slow
def test_blocks_allow_for_rows_that_depend_on_each_other():
    x = GAUSSIAN.sample(600, seed=0).to_numpy().repeat(4, axis=0)
    errors = alp.standard_errors(alp.Gaussian.fit(x), x, seed=0)
    assert errors["mean"].to_numpy() == pytest.approx(x.std(axis=0) / 600**0.5, rel=0.25)


def test_errors_are_labelled_and_repeatable(returns):
    x = returns.iloc[-400:, :4]
    model = alp.MultivariateT.fit(x)
    errors = alp.standard_errors(model, x, seed=1, samples=10)
    again = alp.standard_errors(model, returns.iloc[-400:, ::-1], seed=1, samples=10)
    assert errors["cov"].equals(again["cov"])
    table = errors.confidence_intervals("cov", 0.9)
    assert table.loc[("AAPL", "BAC"), "estimate"] == model.cov().loc["AAPL", "BAC"]
    assert table.loc[("AAPL", "BAC"), "standard_error"] == errors["cov"].loc["AAPL", "BAC"]
    df = errors.confidence_intervals("df").loc["df"]
    assert 2 <= df["lower"] < model.df < df["upper"]
    assert "AAPL" in repr(errors)
    with pytest.raises(alp.DataError, match="'location' is not estimated"):
        alp.standard_errors(alp.AsymmetricLaplace.fit(x), x, samples=10)["location"]


def test_errors_refuse_or_warn_where_they_would_mislead(returns, tmp_path):
    x = returns.iloc[-400:, :3]
    model = alp.Gaussian.fit(x)
    weighted = alp.Gaussian.fit(x, weights=np.arange(400.0)).save(tmp_path / "weighted.json")
    for other in (model.with_mean({"AMD": 0}), alp.load_model(weighted), alp.Historical.fit(x)):
        with pytest.raises(alp.DataError, match="cannot be fitted again"):
            alp.standard_errors(other, x)
    for rows in (x.iloc[1:], 100 * x, returns.iloc[:400]):
        with pytest.raises(alp.DataError, match="not the returns"):
            alp.standard_errors(model, rows)
    with pytest.raises(alp.DataError, match="no column for AMD"):
        alp.standard_errors(model, x.drop(columns="AMD"))
    with pytest.raises(alp.DataError, match="shorter block"):
        alp.standard_errors(model, x, block=100)
    with pytest.warns(alp.DataWarning, match="leave out its bias"):
        alp.standard_errors(alp.Gaussian.fit(x, mean_shrinkage="auto"), x, samples=10)
    young = x.assign(AMD=x["AMD"].iloc[-40:])
    with pytest.warns(alp.DataWarning, match="AMD has in effect 40 rows, so blocks have 4"):
        alp.standard_errors(alp.Gaussian.fit(young), young, samples=10)


def test_the_statistic_is_anderson_and_darlings_on_the_observed_part():
    x = STUDENT.sample(60, seed=0).to_numpy(copy=True)
    x[:20, 0] = x[10:30, 2] = np.nan
    yardstick = Yardstick(np.isnan(x), np.full(60, 1 / 60))
    yardstick.repeats = 5000
    found = yardstick.measure(GAUSSIAN, x, np.random.default_rng(0))
    squares, counts = [], np.isfinite(x).sum(axis=1)
    for row in x - inference.MEAN:
        seen = np.isfinite(row)
        squares.append(row[seen] @ np.linalg.solve(inference.COV[np.ix_(seen, seen)], row[seen]))
    distances = np.sort(squares / counts)
    u = stats.chi2.cdf(distances[:, None] * counts, counts).mean(axis=1)
    expected = -60 - (2 * np.arange(60) + 1) @ (np.log(u) + np.log1p(-u[::-1])) / 60
    assert found.statistics[0] == pytest.approx(expected, rel=0.04)


@pytest.mark.slow
def test_wrong_laws_are_rejected(returns):
    real = alp.goodness_of_fit(alp.AsymmetricLaplace.fit(returns), returns, samples=19, seed=0)
    assert real.p_value == 0.05
    assert real.refitted
    assert "model is rejected" in repr(real)
    for truth, family in [
        (LAPLACE, alp.MultivariateT),
        (STUDENT, alp.Gaussian),
        (SKEWED, type(LAPLACE)),
    ]:
        x = truth.sample(2500, seed=0)
        assert alp.goodness_of_fit(family.fit(x), x, samples=19, seed=0).p_value == 0.05


class Independent(Fittable):
    """All that a new model needs, to be tested and to get standard errors."""

    name = "Independent"
    calls = []  # noqa: RUF012

    @classmethod
    def fit(cls, returns, *, floor=0.0, weights=None):
        table = getattr(returns, "returns", returns)
        cls.calls.append((floor, table.isna().to_numpy()))
        shares = table.notna().mul(1 if weights is None else weights, axis=0)
        mean = (shares * table).sum() / shares.sum()
        model = cls()
        model._set_moments(
            mean,
            np.diag(table.var() + floor),
            estimation=alp.Gaussian.fit(returns).estimation,
            _fit_options={"floor": floor},
        )
        return model

    def _draws(self, size, rng):
        return rng.normal(self._location, np.sqrt(self._variances()), (size, len(self.assets)))


def test_any_model_is_refitted_with_its_options_and_gaps():
    x = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (200, 2)))
    x.iloc[:60, 0] = np.nan
    model = Independent.fit(x, floor=1e-9)
    assert alp.goodness_of_fit(model, x, samples=19, seed=0).refitted
    assert len(Independent.calls) == 21
    assert all(floor == 1e-9 and (gaps == x.isna()).all(axis=None) for floor, gaps in model.calls)
    errors = alp.standard_errors(model, x, samples=60, block=1, seed=0)
    assert errors["mean"].to_numpy() == pytest.approx(x.sem().to_numpy(), rel=0.3)


def test_only_a_models_own_rows_are_refitted(returns, tmp_path):
    x = returns.iloc[-600:-300, :3]
    model = alp.Gaussian.fit(x, half_life=200, shrinkage=0.1)

    def run(model, rows):
        return alp.goodness_of_fit(model, rows, samples=19, seed=0)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run(alp.load_model(model.save(tmp_path / "model.json")), x) == run(model, x)
        assert run(model, x).refitted
        assert not run(model, returns.iloc[-300:]).refitted
        assert not run(alp.Gaussian(model.mean(), model.cov()).with_cash(), x).refitted
    for other, rows in [(model, x.iloc[50:]), (model.marginal(["AMD"]), x)]:
        with pytest.warns(alp.DataWarning, match="may have seen"):
            assert not run(other, rows).refitted


def test_a_given_law_is_judged_by_its_parameters():
    x = GAUSSIAN.sample(300, seed=0)
    assert alp.goodness_of_fit(GAUSSIAN, x, samples=39, seed=0).p_value > 0.05
    assert (
        alp.goodness_of_fit(GAUSSIAN, 1.2 * x, samples=39, seed=0).parts.p_value["distance"]
        == 0.025
    )
    assert (
        alp.goodness_of_fit(GAUSSIAN, x + 0.003, samples=39, seed=0).parts.p_value["market"]
        == 0.025
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("assets", "options"), [(1, {}), (3, {"shrinkage": 0.1, "half_life": 2000})]
)
def test_a_location_that_is_not_zero_is_found(assets, options):
    x = SKEWED.sample(800, seed=0).iloc[:, :assets] + 0.002
    x.iloc[:100, 1:] = np.nan
    verdict = alp.location_test(x, samples=19, seed=0, **options)
    assert verdict.p_value == 0.05
    assert "free_location=True" in repr(verdict)


def test_bad_arguments_are_named(returns):
    x = returns.iloc[:100, :2]
    with pytest.raises(alp.DataError, match="samples must be"):
        alp.location_test(x, samples=10)
    with pytest.raises(alp.DataError, match="Too few rows"):
        alp.goodness_of_fit(alp.Gaussian.fit(x), x.iloc[:5])
    with pytest.raises(alp.DataError, match="must be a model"):
        alp.goodness_of_fit(x, x)
    with pytest.raises(alp.DataError, match="result of goodness_of_fit"):
        plot.goodness_of_fit(alp.Gaussian.fit(x))


@pytest.mark.slow
def test_the_plot_shows_the_rows_against_the_models_law():
    x = GAUSSIAN.sample(1000, seed=0)
    result = alp.goodness_of_fit(GAUSSIAN, x, samples=39, seed=0)
    expected, observed = plot.goodness_of_fit(result)[0].lines[-1].get_data()
    table = result.quantiles.loc["distance"]
    levels = table.index.to_numpy()
    assert np.asarray(expected)[9:-9] == pytest.approx(
        stats.chi.ppf(levels, 3)[9:-9] / 3**0.5, 0.03
    )
    d = x.to_numpy() - inference.MEAN
    squares = np.einsum("ij,jk,ik->i", d, np.linalg.inv(inference.COV), d)
    assert np.max(observed) == pytest.approx((squares.max() / 3) ** 0.5)
    assert table["observed"].between(table["lower"], table["upper"]).mean() > 0.6


@pytest.mark.slow
def test_a_mixtures_fit_is_tested_by_the_market_alone(returns):
    rates = inference.rates(inference.SIZES["goodness_of_fit, mixture"], 12)
    assert rates["rejected"] <= 0.25
    normal = alp.Gaussian.fit(returns.iloc[:, :3]).sample(1000, seed=0)
    verdict = alp.goodness_of_fit(alp.LaplaceMixture.fit(normal), normal, samples=39, seed=0)
    assert verdict.p_value == verdict.parts["p_value"]["market"] < 0.05
    assert "distance is not tested" in verdict.note
    assert "not tested" in alp.plot.goodness_of_fit(verdict)[0].get_title("left")
