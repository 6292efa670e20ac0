"""The objectives by rule, and the greatest diversification."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

import alportfolio as alp
from alportfolio.allocation.mandate.constraints import Untradable

HRP = alp.HierarchicalRiskParity
VOL = alp.Volatility()
RULES = [alp.EqualWeight(), alp.InverseVolatility(), HRP(), alp.RiskParity(VOL)]
RIVALS = [*RULES, alp.MaxDiversification()]
FITS = {
    "gaussian": alp.Gaussian.fit,
    "laplace": alp.AsymmetricLaplace.fit,
    "student": alp.MultivariateT.fit,
    "mixture": alp.LaplaceMixture.fit,
    "filtered": lambda x: alp.FilteredLaplace.fit(x).forecast(21),
    "historical": alp.Historical.fit,
}
each_rival = pytest.mark.parametrize("rival", RIVALS, ids=lambda rival: type(rival).__name__)


@pytest.fixture(scope="module")
def x(returns):
    return returns[["AAPL", "JPM", "KO", "PEP", "XOM", "CVX", "PFE"]].iloc[-500:]


@pytest.fixture(scope="module")
def gaussian(x):
    return alp.Gaussian.fit(x)


def random_model(rng):
    n = rng.integers(2, 25)
    loadings = rng.normal(0.5, 0.7, (n, 3))
    sizes = rng.uniform(0.002, 0.02, n)
    cov = (loadings @ loadings.T + np.diag(rng.uniform(0.3, 2, n))) * np.outer(sizes, sizes)
    return alp.Gaussian(np.zeros(n), cov)


def diversification(model, weights):
    cov = model.cov().to_numpy()
    return np.sqrt(cov.diagonal()) @ weights / np.sqrt(weights @ cov @ weights)


def most_diversified(model, low, high):
    """By the change of variables y = w / (sizes @ w), which the library does not use."""
    cov = 1e4 * model.cov().to_numpy()
    y = cp.Variable(len(cov))
    limits = [np.sqrt(cov.diagonal()) @ y == 1, y >= low * cp.sum(y), y <= high * cp.sum(y)]
    cp.Problem(cp.Minimize(cp.quad_form(y, cp.psd_wrap(cov))), limits).solve("CLARABEL")
    return y.value / y.value.sum()


def by_recursion(model, risk):
    """Hierarchical weights from public figures alone."""
    cov = model.cov().to_numpy()
    corr = cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    tree = hierarchy.single(squareform(np.sqrt((1 - corr).clip(0) / 2), checks=False))

    def square(group):
        own = pd.Series({a: alp.Portfolio(model, {a: 1}).risk(risk) ** -2 for a in group})
        return alp.Portfolio(model, own / own.sum()).risk(risk) ** 2

    def split(group):
        if len(group) == 1:
            return pd.Series(1.0, group)
        left, right = group[: len(group) // 2], group[len(group) // 2 :]
        share = square(right) / (square(left) + square(right))
        return pd.concat([share * split(left), (1 - share) * split(right)])

    return split(model.assets[hierarchy.to_tree(tree).pre_order()])[model.assets].to_numpy()


@pytest.mark.parametrize("linkage", ["single", "complete", "average", "ward"])
def test_unbounded_hierarchical_risk_parity_is_pyportfolioopts(returns, linkage):
    peer = pytest.importorskip("pypfopt").HRPOpt(returns).optimize(linkage)
    ours = alp.optimize(alp.Gaussian.fit(returns), HRP(linkage=linkage)).weights
    assert ours.to_dict() == pytest.approx(dict(peer), abs=1e-12)


@pytest.mark.parametrize("name", FITS)
def test_every_model_gives_each_rival_and_scales_it_to_a_limit(x, name):
    model = FITS[name](x)
    inverse = 1 / np.sqrt(np.diag(model.cov()))
    risks = [VOL, alp.ES(), alp.VaR(), *[alp.WorstDrawdown()] * (name == "historical")]
    expected = {
        alp.EqualWeight(): np.full(7, 1 / 7),
        alp.InverseVolatility(): inverse / inverse.sum(),
        alp.MaxDiversification(): most_diversified(model, 0, 1),
        **{HRP(risk): by_recursion(model, risk) for risk in risks},
    }
    for rival, weights in expected.items():
        error = 2e-4 if rival == alp.MaxDiversification() else 1e-10
        assert alp.optimize(model, rival).weights.to_numpy() == pytest.approx(weights, abs=error)
        scaled = alp.optimize(model.with_cash(1e-4), rival, [alp.RiskLimit(alp.ES(), 0.01)])
        assert scaled.expected_shortfall() == pytest.approx(0.01, rel=1e-4)
        assert scaled.rounded(2).sum() == pytest.approx(1)
        risky = scaled.weights.drop("cash").to_numpy()
        assert risky / risky.sum() == pytest.approx(weights, abs=error)


@pytest.mark.parametrize("seed", range(12))
def test_the_greatest_diversification_matches_a_separate_program(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    low = rng.choice([0, -0.2, 0.5 / len(model.assets)])
    high = rng.uniform(1.1, 3) / len(model.assets)
    expected = diversification(model, most_diversified(model, low, high))
    # Cash must not be a way round the caps.
    for given in (model, model.with_cash()):
        best = alp.optimize(given, alp.MaxDiversification(), [alp.Bounds(low, high)])
        weights = best.weights.to_numpy()[: len(model.assets)]
        assert weights.sum() == pytest.approx(1)
        assert diversification(model, weights) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_hierarchical_weights_meet_any_bounds_that_can_be_met(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    n = len(model.assets)
    total = rng.choice([1, 0.6, 2])
    inside = total * rng.dirichlet(np.ones(n))
    low = inside * rng.choice([0, 0.7, 1, -1], n)
    high = inside * rng.choice([1, 1.2, 2], n)
    weights = alp.optimize(model, HRP(), [alp.Bounds(low, high), alp.Budget(total)]).weights
    assert weights.sum() == pytest.approx(total, abs=1e-12)
    assert (weights >= low.clip(0)).all()
    assert (weights <= high).all()
    free = alp.optimize(model, HRP()).weights
    slack = alp.optimize(model, HRP(), [alp.Bounds(0.999 * free, 1.001 * free)]).weights
    assert slack.to_numpy() == pytest.approx(free.to_numpy(), abs=1e-14)


def test_a_cap_gives_its_excess_to_the_nearest_cluster():
    cov = np.kron(np.eye(2), [[1, 0.8], [0.8, 1]]) * 1e-4
    model = alp.Gaussian(dict.fromkeys("ABCD", 0), cov)
    weights = alp.optimize(model, HRP(), [alp.Bounds(upper={"A": 0.1})]).weights
    assert weights.tolist() == pytest.approx([0.1, 0.4, 0.25, 0.25])


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (alp.Bounds(upper=0.1), "Bounds upper"),
        (alp.Bounds(lower=0.2), "Bounds lower"),
        (alp.Group(["KO", "PEP"], upper=0.05), "Group"),
        (alp.MaxAssets(3), "MaxAssets"),
        (alp.Turnover({"KO": 1}, 0.1), "Turnover"),
        (alp.TrackingError({"KO": 1}, 0.002), "TrackingError"),
        (alp.RiskLimit(VOL, 0.004), r"RiskLimit.*with_cash"),
    ],
)
def test_a_limit_that_a_rule_cannot_meet_is_an_error(gaussian, rule, limit, words):
    with pytest.raises(alp.InfeasibleError, match=words):
        alp.optimize(gaussian, rule, [limit])


@each_rival
def test_the_tightest_limit_sets_the_size_and_only_leave_to_borrow_raises_it(gaussian, rival):
    model = gaussian.with_cash(1e-4)
    plain = alp.optimize(model, rival)
    assert plain.weights["cash"] == pytest.approx(0, abs=1e-9)

    def size(*limits):
        weights = alp.optimize(model, rival, limits).weights.drop("cash")
        assert (weights / weights.sum()).tolist() == pytest.approx(plain.weights[:-1], abs=1e-3)
        return pytest.approx(weights.sum(), rel=1e-5)

    half, double = (alp.RiskLimit(VOL, k * plain.std()) for k in (0.5, 2))
    shortfall = alp.RiskLimit(alp.ES(), 0.3 * plain.expected_shortfall() - 0.7e-4)
    borrowing = alp.Bounds({"cash": None})
    assert size(half) == 0.5
    assert size(half, shortfall) == 0.3
    assert size(double) == 1
    assert size(double, alp.Bounds(lower=None)) == 1
    assert size(double, alp.Bounds({"cash": 0.1})) == 0.9
    assert size(borrowing) == 1
    assert size(double, borrowing) == 2
    assert size(double, alp.Bounds({"cash": -0.25})) == 1.25
    assert size(double, borrowing, alp.Leverage(1.5)) == 1.5
    with pytest.raises(alp.InfeasibleError):
        alp.optimize(model, rival, [alp.RiskLimit(VOL, 0.002), alp.Bounds(upper={"cash": 0.1})])


def test_scaling_keeps_the_bounds_or_fails(gaussian):
    model = gaussian.with_cash()
    limits = [alp.RiskLimit(VOL, 0.005), alp.Bounds(0.06, 0.16)]
    best = alp.optimize(model, HRP(), limits)
    assert best.std() == pytest.approx(0.005)
    assert best.weights[:-1].min() == pytest.approx(0.06)
    with pytest.raises(alp.InfeasibleError, match="Bounds lower"):
        alp.optimize(model, alp.InverseVolatility(), limits)
    # A slack limit on risk is no licence to meet a cap by holding cash.
    with pytest.raises(alp.InfeasibleError, match="Bounds upper"):
        alp.optimize(model, alp.EqualWeight(), [alp.RiskLimit(VOL, 0.02), alp.Bounds(upper=0.1)])
    levered = [alp.RiskLimit(VOL, 0.02), alp.Bounds({"cash": None}, 0.2)]
    assert alp.optimize(model, alp.EqualWeight(), levered).weights["KO"] == pytest.approx(0.2)


def test_the_search_meets_a_limit_on_risk_under_caps_that_rule_out_full_investment(gaussian):
    limits = [alp.RiskLimit(VOL, 0.004), alp.Bounds(upper=0.1)]
    best = alp.optimize(gaussian.with_cash(), alp.MaxDiversification(), limits)
    size = best.weights[:-1].sum()
    assert 0.0035 < best.std() < 0.004 + 1e-9
    expected = most_diversified(gaussian, 0, 0.1 / size)
    assert (best.weights[:-1] / size).tolist() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_pinned_assets_stay_and_the_rest_follow_the_rule(gaussian, rule):
    pins = pd.Series({"KO": 0.3, "XOM": 0.0})
    weights = alp.optimize(gaussian, rule, [Untradable(pins)]).weights
    rest = alp.optimize(gaussian.marginal(gaussian.assets.drop(pins.index)), rule).weights
    assert weights.to_dict() == pytest.approx({**pins, **(0.7 * rest)})
    limits = [Untradable(pins), alp.RiskLimit(VOL, 0.007)]
    scaled = alp.optimize(gaussian.with_cash(), rule, limits)
    assert (scaled.weights["KO"], scaled.std()) == pytest.approx((0.3, 0.007))


@each_rival
@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_a_backtest_with_costs_a_halt_a_listing_a_delisting_and_a_universe(x, rival):
    ragged = x.iloc[:400].copy()
    ragged.iloc[:150, 0] = np.nan
    ragged.iloc[248:252, 1] = np.nan
    ragged.iloc[320:, 2] = np.nan
    members = pd.DataFrame(True, ragged.index, ragged.columns)
    members.loc[ragged.index[290] :, "XOM"] = False
    limit = [alp.RiskLimit(VOL, 0.005)]
    strategy = alp.Strategy(
        rival, limit, fit=alp.Gaussian.fit, cost=0.001, cash=0.0, universe=members
    )
    strategy = pickle.loads(pickle.dumps(strategy))
    run = alp.walk_forward(ragged, strategy, window=200, rebalance=50, cost=0.001)
    assert (run.weights["AAPL"] > 0).tolist() == [False, True, True, True]
    assert run.weights["XOM"].iloc[2:].tolist() == [0, 0]
    assert run.weights["KO"].iloc[3] == 0
    assert run.weights["JPM"].iloc[1] == pytest.approx(run.holdings["JPM"].iloc[49], rel=0.03)
    assert run.weights.sum(axis=1).between(0.3, 0.95).all()
    assert not run.notes.str.contains("cannot be met").any()


def test_bad_input_is_named(gaussian):
    with pytest.raises(alp.DataError, match="linkage"):
        HRP(linkage="wards")
    with pytest.raises(alp.DataError, match="risk"):
        HRP("single")
    with pytest.raises(alp.DataError, match="needs a path"):
        alp.optimize(gaussian, HRP(alp.Drawdown()))
    earning = alp.Gaussian({"Bills": 1e-4, "B": 0}, np.diag([1e-10, 1e-4]))
    with pytest.raises(alp.InfeasibleError, match="Bills has no positive 5% ES"):
        alp.optimize(earning, HRP(alp.ES()))
    with pytest.raises(alp.InfeasibleError, match="diversification"):
        alp.optimize(gaussian, alp.MaxDiversification(), [alp.Budget(0)])


@each_rival
def test_one_asset_gets_everything(gaussian, rival):
    assert alp.optimize(gaussian.marginal(["KO"]), rival).weights["KO"] == pytest.approx(1)


def test_the_dendrogram_has_the_order_of_the_weights(x, gaussian):
    peer = pytest.importorskip("pypfopt").HRPOpt(x)
    weights = peer.optimize("ward")
    order = x.columns[hierarchy.leaves_list(peer.clusters)]
    best = alp.optimize(gaussian.with_cash(), HRP(linkage="ward"))
    labels = alp.plot.dendrogram(best, linkage="ward").get_yticklabels()
    assert [label.get_text() for label in labels] == [f"{a}  {weights[a]:.1%}" for a in order]
    with pytest.raises(alp.DataError, match="two risky assets"):
        alp.plot.dendrogram(gaussian.marginal(["KO"]))
