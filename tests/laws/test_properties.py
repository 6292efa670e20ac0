"""One suite that every law must pass."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from alportfolio import DataError, laws


def between(low, high):
    return st.floats(low, high, allow_subnormal=False)


SHAPES = {
    laws.APD: st.tuples(between(0.03, 0.97), between(0.5, 8)),
    laws.GTL: st.tuples(between(-0.3, 0.3), between(-0.15, 0.15)),
    laws.MAEPD: st.tuples(
        between(0.7, 4), between(0.7, 4), between(0.05, 0.95), between(0, 4), between(0.5, 5)
    ),
    laws.GaussLaplaceMixture: st.tuples(between(0, 1), between(-4, 4)),
    laws.GaussLaplaceSum: st.tuples(between(0, 1), between(0.3, 3)),
    laws.GED: st.tuples(between(0.5, 10)),
    laws.SEP: st.tuples(between(0.5, 6), between(0.3, 3)),
    laws.Hyperbolic: st.tuples(between(0.01, 0.999), between(-0.9, 0.9)).map(
        lambda pair: (pair[0], pair[0] * pair[1])
    ),
    laws.Laplace: st.tuples(between(0.2, 5)),
    laws.Normal: st.just(()),
    laws.StudentT: st.tuples(between(2.2, 200)),
    laws.SkewT: st.tuples(between(2.2, 200), between(0.4, 2.5)),
    laws.NIG: st.tuples(between(0.05, 100), between(-0.9, 0.9)).map(
        lambda pair: (pair[0], pair[0] * pair[1])
    ),
}
every_law = pytest.mark.parametrize("family", SHAPES, ids=lambda family: family.__name__)
pytestmark = pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")


def draw(data, family):
    placement = {"loc": data.draw(between(-1, 1)), "scale": data.draw(between(0.1, 10))}
    return family(*data.draw(SHAPES[family]), **placement)


def expectation(law, function, low=0.0, high=1.0):
    """Integrate against the density, in pieces cut at quantiles and at the corner."""
    levels = [
        p for p in (1e-9, 1e-5, 0.01, 0.2, 0.5, 0.8, 0.99, 1 - 1e-5, 1 - 1e-9) if low < p < high
    ]
    cuts = law.ppf([low, *levels, high])
    cuts = np.union1d(cuts, np.clip(law.loc, cuts[0], cuts[-1]))
    cuts = cuts[np.append(True, np.diff(cuts) > 1e-11)]

    def integrand(x):
        x = np.nan_to_num(x).clip(-1e40, 1e40)
        return np.where(np.abs(x) < 1e40, function(x) * law.pdf(x), 0)

    return sum(
        integrate.tanhsinh(integrand, a, b, rtol=1e-11, atol=1e-15, minlevel=4).integral
        for a, b in pairwise(cuts)
    )


@pytest.mark.slow
@every_law
@settings(max_examples=12)
@given(data=st.data())
def test_density_integrates_to_one_and_to_the_moments(family, data):
    law = draw(data, family)
    assert expectation(law, np.ones_like) == pytest.approx(1, abs=1e-8)
    standard = law.standardized()
    assert expectation(standard, lambda x: x) == pytest.approx(0, abs=1e-6)
    if law._tail_index() > 5 and law._mirror._tail_index() > 5:
        moments = [expectation(standard, lambda x, k=k: x**k) for k in (2, 3, 4)]
        assert moments == pytest.approx([1, law.skewness(), law.kurtosis()], rel=1e-6, abs=1e-6)


@pytest.mark.slow
@every_law
@given(data=st.data())
def test_quantile_inverts_the_cdf_in_both_tails(family, data):
    law = draw(data, family)
    p = np.array([1e-10, 1e-7, 1e-4, 0.01, 0.1, 0.3, 0.5])
    assert law.cdf(law.ppf(p)) == pytest.approx(p, rel=1e-7, abs=0)
    assert law.sf(law.ppf(1 - p)) == pytest.approx(1 - (1 - p), rel=1e-7, abs=0)
    assert law.cdf(law.ppf(1 - p)) == pytest.approx(1 - p, abs=1e-11)


@pytest.mark.slow
@every_law
@settings(max_examples=12)
@given(data=st.data(), alpha=between(0.001, 0.5))
def test_shortfall_matches_quadrature_on_both_sides(family, data, alpha):
    law = draw(data, family)
    close = {"rel": 1e-6, "abs": 1e-7 * law.std()}
    long = -expectation(law, lambda x: x, high=alpha) / alpha
    short = expectation(law, lambda x: x, low=1 - alpha) / alpha
    assert law.expected_shortfall(alpha) == pytest.approx(long, **close)
    assert law.expected_shortfall(alpha, side="short") == pytest.approx(short, **close)
    assert law.sf(law.value_at_risk(alpha, side="short")) == pytest.approx(alpha)
    var = law.value_at_risk(alpha)
    assert law.mean_excess(-var) == pytest.approx(long - var, **close)


@pytest.mark.slow
@every_law
@settings(max_examples=4)
@given(data=st.data(), order=st.sampled_from([0.5, 1, 1.5]), p=st.sampled_from([0.05, 0.9]))
def test_lower_partial_moments_match_quadrature(family, data, order, p):
    law = draw(data, family)
    threshold = law.ppf(p)
    expected = expectation(law, lambda x: (threshold - x).clip(0) ** order, high=p)
    assert law.lower_partial_moment(order, threshold) == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
@every_law
@settings(max_examples=10)
@given(data=st.data())
def test_samples_match_the_cdf(family, data):
    law = draw(data, family)
    assert laws.ks_test(law, law.sample(4000, seed=1)).p_value > 1e-4
    assert np.array_equal(law.sample(5, seed=2), law.sample(5, seed=2))


@every_law
@settings(max_examples=10)
@given(data=st.data())
def test_extreme_points_give_limits_and_labels_survive(family, data):
    law = draw(data, family)
    x = pd.Series([-np.inf, -1e200, 1e200, np.inf], index=list("abcd"))
    assert law.cdf(x).to_dict() == pytest.approx({"a": 0, "b": 0, "c": 1, "d": 1})
    assert law.pdf(x).to_list() == pytest.approx([0, 0, 0, 0])
    assert pickle.loads(pickle.dumps(law)) == law


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (laws.APD(0.5, 1.4), stats.gennorm(1.4)),
        (laws.APD(0.8, 1), stats.laplace_asymmetric(2, scale=1.25)),
        (laws.GED(1.3), stats.gennorm(1.3, scale=2 ** (1 / 1.3))),
        (laws.SEP(2, 1), stats.norm()),
        (laws.GTL(0, 0), stats.logistic()),
        (laws.GTL(-0.2, 0), stats.tukeylambda(-0.2)),
        (laws.GTL(1, 0), stats.uniform(-1, 2)),
        (laws.MAEPD(1.5, 1.5, 0.5, 1e9, 2).standardized(), stats.gennorm(1.5, scale=1.1636657)),
        (laws.GaussLaplaceMixture(0), stats.laplace()),
        (laws.GaussLaplaceMixture(1, 0.3), stats.norm(0.3)),
        (laws.GaussLaplaceSum(0, 1.5), stats.laplace_asymmetric(1.5)),
        (laws.GaussLaplaceSum(1), stats.norm()),
        (laws.Hyperbolic(0.5, 0.3), stats.genhyperbolic(1, 3.75, 2.25)),
        (laws.Laplace(0.7, loc=1, scale=2), stats.laplace_asymmetric(0.7, 1, 2)),
        (laws.StudentT(5), stats.t(5)),
        (laws.SkewT(5, 1), stats.t(5)),
        (laws.NIG(1.2, -0.5), stats.norminvgauss(1.2, -0.5)),
    ],
    ids=lambda law: str(law) if isinstance(law, laws.Law) else "",
)
def test_special_cases_equal_scipy(ours, theirs):
    x, p = np.array([-2.5, -0.7, 0, 0.4, 3]), np.array([0.01, 0.3, 0.9])
    assert ours.pdf(x) == pytest.approx(theirs.pdf(x), rel=1e-6)
    assert ours.cdf(x) == pytest.approx(theirs.cdf(x), rel=1e-6)
    assert ours.ppf(p) == pytest.approx(theirs.ppf(p), rel=1e-6)
    moments = [ours.mean(), ours.var(), ours.skewness(), ours.kurtosis() - 3]
    assert moments == pytest.approx([float(m) for m in theirs.stats("mvsk")], rel=1e-6, abs=1e-8)


def test_a_moment_that_does_not_exist_is_reported():
    assert laws.StudentT(3).kurtosis() == np.inf
    assert laws.StudentT(2).std() == np.inf
    assert laws.GTL(-0.1, 0.3).skewness() == -np.inf
    heavy_left = laws.GTL(-0.5, 0.6)
    assert (heavy_left.mean(), heavy_left.expected_shortfall(0.05)) == (-np.inf, np.inf)
    short = expectation(heavy_left, lambda x: x, low=0.95) / 0.05
    assert heavy_left.expected_shortfall(0.05, "short") == pytest.approx(short)
    for undefined in (laws.StudentT(1).mean, laws.StudentT(3).skewness, heavy_left.standardized):
        with pytest.raises(DataError, match="does not exist"):
            undefined()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: laws.APD(1.2, 1), "strictly between 0 and 1"),
        (lambda: laws.APD(0.5, np.nan), "finite"),
        (lambda: laws.Normal(scale=0), "above 0"),
        (lambda: laws.Hyperbolic(0.3, 0.4), "q"),
        (lambda: laws.NIG(1, -1), "b"),
        (lambda: laws.Normal().ppf(1.5), "between 0 and 1"),
        (lambda: laws.Normal().cdf([0, np.nan]), "missing"),
        (lambda: laws.Normal().value_at_risk(0.95), "Did you mean 0.05"),
        (lambda: laws.Normal().value_at_risk(0.05, side="buy"), "'long', 'short'"),
    ],
)
def test_bad_arguments_raise(call, message):
    with pytest.raises(DataError, match=message):
        call()
