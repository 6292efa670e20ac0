import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from benchmarks import mixture_mandates

pytestmark = pytest.mark.filterwarnings("ignore:Not proven")
SHAPES = [alp.MinKurtosis(), alp.MaxKurtosis(), alp.MaxSkewness()]


@pytest.fixture(scope="module")
def mixture(returns):
    return alp.LaplaceMixture.fit(returns)


@pytest.fixture(scope="module")
def three(mixture):
    return mixture.marginal(["KO", "WMT", "BAC"])


@pytest.fixture(scope="module")
def grid(three):
    """The figures of every long portfolio of the three, in steps of 4%."""
    steps = [(a, b, 25 - a - b) for a in range(26) for b in range(26 - a)]
    books = (alp.Portfolio(three, np.array(step) / 25) for step in steps)
    return pd.DataFrame([book.summary() for book in books]).reset_index(drop=True)


@pytest.mark.parametrize("seed", range(16))
def test_convex_mandates_match_an_independent_search(seed):
    assert mixture_mandates.check(seed, most=12)[0] == "the same"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_local_searches_do_as_well_as_an_independent_one(seed):
    outcome = mixture_mandates.check_local(seed, most=6, starts=4)[0]
    assert outcome in ("the same", "the referee is worse")


@pytest.mark.parametrize("alpha", [0.01, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_the_cones_are_exact_on_either_side_of_a_corner(seed, alpha):
    model = mixture_mandates.random_mixture(np.random.default_rng(seed), 6)
    for objective in (alp.MinRisk(alp.ES(alpha)), alp.MaxUtility(20)):
        quick, conic = (alp.optimize(model, objective, solver=s) for s in ("auto", "CLARABEL"))
        assert (quick.solution.solver, conic.solution.solver) == ("DAQP", "CLARABEL")
        assert conic.weights.to_numpy() == pytest.approx(quick.weights.to_numpy(), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("objective", [alp.MinRisk(), alp.MaxUtility(20), alp.MaxKurtosis()])
def test_max_assets_matches_trying_every_set(mixture, objective):
    six = mixture.marginal(mixture.assets[6:12])
    best = alp.optimize(six, objective, [alp.MaxAssets(2)])
    pairs = [alp.optimize(six.marginal(pair), objective) for pair in combinations(six.assets, 2)]

    def loss(book):
        if isinstance(objective, alp.MaxUtility):
            x = np.linspace(-2, 2, 400_001)
            return np.exp(book.law.logpdf(x) - 20 * x).sum()
        return book.expected_shortfall() if objective == alp.MinRisk() else -book.kurtosis()

    assert loss(best) == pytest.approx(min(map(loss, pairs)), rel=1e-7)
    assert np.isinf(best.solution.gap) == (objective == alp.MaxKurtosis())


def test_a_conflict_is_explained(mixture):
    least = alp.optimize(mixture).expected_shortfall()
    with pytest.raises(alp.InfeasibleError) as caught:
        alp.optimize(mixture, alp.MaxReturn(), [alp.RiskLimit(alp.ES(), 0.01)])
    assert caught.value.moves["RiskLimit(5% ES) <= 0.01"] == pytest.approx(least - 0.01, rel=1e-6)
    with pytest.raises(alp.InfeasibleError, match="Bounds upper"):
        alp.optimize(mixture, alp.MinKurtosis(), [alp.Bounds(upper=0.01)])


def test_risk_parity_frontiers_and_ridges(mixture):
    parts = alp.optimize(mixture, alp.RiskParity(alp.ES(0.01))).contributions(alp.ES(0.01))
    assert parts.to_numpy() == pytest.approx(parts.mean())
    frontier = alp.efficient_frontier(mixture, points=5)
    target = alp.MinRisk(alp.ES(), frontier[2].mean())
    alone = alp.optimize(mixture, target, solver="CLARABEL")
    assert frontier[2].expected_shortfall() == pytest.approx(alone.expected_shortfall(), rel=1e-7)
    assert "proven" not in frontier.table
    spread = alp.optimize(mixture, ridge=1).weights
    assert spread.to_numpy() == pytest.approx(0.05, abs=0.003)


def test_a_book_of_only_cash(mixture):
    model = mixture.with_cash(1e-4)
    for risk in (alp.ES(), alp.VaR()):
        best = alp.optimize(model, alp.MinRisk(risk), [alp.MinSkewness(0)])
        assert best.weights["cash"] == 1
        assert best.horizon_risk(3).loc[3].tolist() == pytest.approx([3e-4, 0, -3e-4, -3e-4])
    assert alp.optimize(model, alp.MaxKurtosis()).weights["cash"] == 0


@pytest.mark.parametrize(
    ("objective", "figure", "sign"),
    [
        (alp.MinRisk(alp.VaR()), "value_at_risk", 1),
        (alp.MinKurtosis(), "kurtosis", 1),
        (alp.MaxKurtosis(), "kurtosis", -1),
        (alp.MaxSkewness(), "skewness", -1),
    ],
)
def test_a_search_beats_a_grid_and_says_that_it_is_not_proven(three, grid, objective, figure, sign):
    with pytest.warns(alp.ConvergenceWarning, match="Not proven optimal"):
        best = alp.optimize(three, objective)
    assert sign * best.summary()[figure] <= (sign * grid[figure]).min() + 1e-10
    assert not best.solution.proven
    assert "Not proven" in repr(best)
    assert "not proven" in alp.plot.weights(best).get_legend().get_texts()[0].get_text()


def test_limits_that_are_not_convex(three, grid):
    for limit, allowed in (
        (alp.RiskLimit(alp.VaR(), 0.016), grid["value_at_risk"] <= 0.016),
        (
            alp.MinSkewness(grid["skewness"].max() - 0.05),
            grid["skewness"] >= grid["skewness"].max() - 0.05,
        ),
    ):
        best = alp.optimize(three, alp.MaxReturn(), [limit])
        assert grid["mean"].max() > best.mean() >= grid["mean"][allowed].max() - 1e-12
        assert not best.solution.proven
    assert alp.optimize(three, constraints=[alp.RiskLimit(alp.VaR(), 0.1)]).solution.proven
    with pytest.raises(alp.InfeasibleError, match="not proven that there is none") as caught:
        alp.optimize(three, alp.MaxReturn(), [alp.RiskLimit(alp.VaR(), 0.001)])
    assert [*caught.value.moves.values()] == pytest.approx(
        [grid["value_at_risk"].min() - 0.001], 0.01
    )


def test_a_shadow_price_of_a_search(three):
    def least(upper):
        return alp.optimize(three, alp.MinKurtosis(), [alp.Bounds(upper=upper)])

    prices = least(0.6).binding()["shadow_price"].filter(like="upper")
    assert prices.sum() == pytest.approx(
        (least(0.6001).kurtosis() - least(0.6).kurtosis()) / 1e-4, 0.01
    )


@pytest.mark.slow
def test_a_custom_constraint_in_a_search(three):
    own = alp.optimize(three, alp.MinKurtosis(), [alp.Custom(lambda w: w <= 0.6)])
    plain = alp.optimize(three, alp.MinKurtosis(), [alp.Bounds(upper=0.6)])
    assert own.weights.to_numpy() == pytest.approx(plain.weights.to_numpy(), abs=1e-5)


@pytest.mark.slow
def test_a_search_without_bounds_may_have_no_end(mixture):
    with pytest.raises(alp.UnboundedError, match="Add finite Bounds"):
        alp.optimize(mixture, alp.MaxSkewness(), [alp.Bounds(None)])


@pytest.mark.parametrize(
    ("objective", "figure", "sign"), [(SHAPES[0], "kurtosis", 1), (SHAPES[2], "skewness", -1)]
)
def test_the_shape_frontier_beats_the_grid_at_each_volatility(
    returns, three, grid, objective, figure, sign
):
    curve = alp.shape_frontier(three, objective, points=5)
    table = curve.table
    assert table["std"].iloc[0] == pytest.approx(grid["std"].min(), rel=1e-3)
    assert (np.diff(sign * table[figure]) <= 1e-9).all()
    for _, point in table.iloc[1:].iterrows():
        within = grid[grid["std"] <= point["std"] + 1e-12]
        assert sign * point[figure] <= (sign * within[figure]).min() + 1e-9
    assert not table["proven"].iloc[1:].any()
    assert "Not proven" in repr(curve)
    ax = alp.plot.shape_frontier(curve, returns=returns)
    assert ax.lines[0].get_ydata() == pytest.approx(table[figure].to_numpy())
    assert ax.lines[1].get_ydata()[0] == curve[0].check(returns)[figure]["history"]
    assert "not proven" in ax.lines[0].get_label()
    with pytest.raises(alp.DataError, match="results of shape_frontier"):
        alp.plot.shape_frontier(alp.efficient_frontier(three, points=2))
    with pytest.raises(alp.DataError, match="MinKurtosis"):
        alp.shape_frontier(three, alp.MinRisk())


def test_the_shape_frontier_of_one_law_is_proven(models):
    curve = alp.shape_frontier(models["laplace"], alp.MaxSkewness(), points=4)
    assert curve.table["skewness"].is_monotonic_increasing
    assert all(point.solution.proven for point in curve)


def test_check_has_the_historys_kurtosis(returns, mixture):
    best = alp.optimize(mixture)
    history = returns @ best.weights
    kurtosis = ((history - history.mean()) ** 4).mean() / history.var(ddof=0) ** 2
    assert best.check(returns)["kurtosis"].tolist() == pytest.approx([best.kurtosis(), kurtosis])


def test_a_shape_objective_warns_only_if_the_history_contradicts_it(returns, mixture):
    single = alp.AsymmetricLaplace.fit(returns.iloc[-1000:], free_location=True)
    for objective in (alp.MinKurtosis(), alp.MaxKurtosis()):
        with pytest.warns(alp.DataWarning, match=r"history contradicts M.*LaplaceMixture"):
            alp.optimize(single, objective)
    with warnings.catch_warnings():
        warnings.simplefilter("error", alp.DataWarning)
        assert alp.optimize(mixture, alp.MaxKurtosis()).kurtosis() > 20


def test_a_refusal_advises_only_what_is_still_open(returns):
    model = alp.AsymmetricLaplace({"A": 0.001, "B": 0.002}, np.eye(2) * 1e-4, location=0.001)
    with pytest.raises(alp.SolverError, match=r"LaplaceMixture.*for, or allow short sales\.$"):
        alp.optimize(model, alp.MinKurtosis())


def test_the_plot_of_regimes(returns):
    table = alp.LaplaceMixture.fit(returns, regimes=3).regime_probabilities(returns)
    ax = alp.plot.regimes(table)
    assert [entry.get_text() for entry in ax.get_legend().get_texts()] == ["calm", "middle", "wild"]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == table["wild"].max()
    with pytest.raises(alp.DataError, match="regime_probabilities"):
        alp.plot.regimes(returns)


def test_a_shape_has_the_largest_size_that_is_allowed(three):
    bounds = alp.Bounds(-0.3, 0.3)
    for model, budget in ((three.with_cash(1e-4), 1), (three, 0)):
        best = alp.optimize(model, alp.MinKurtosis(), [bounds, alp.Budget(budget)])
        assert best.weights[three.assets].abs().max() == pytest.approx(0.3)
    free = alp.optimize(three, alp.MaxKurtosis(), [alp.Bounds(None), alp.Budget(0)])
    assert free.weights.abs().sum() >= 1 - 1e-9


@pytest.mark.slow
def test_the_history_is_held_against_a_forecast_and_a_floor_too(returns):
    switching = alp.LaplaceMixture.fit(returns.iloc[:, :3], switching=True)
    with pytest.warns(alp.DataWarning, match="history contradicts MinKurtosis"):
        alp.optimize(switching.forecast(21), alp.MinKurtosis())
    with pytest.warns(alp.DataWarning, match="history contradicts MinSkewness"):
        alp.optimize(alp.AsymmetricLaplace.fit(returns[["KO"]]), constraints=[alp.MinSkewness(0)])


def test_a_risk_aversion_beyond_the_tails_is_named(returns):
    model = alp.LaplaceMixture.fit(returns.iloc[:, :10])
    with pytest.raises(alp.DataError, match="minus infinity"):
        alp.optimize(model, alp.MaxUtility(60), [alp.Bounds(upper=0.3)])


@pytest.mark.filterwarnings("ignore:Every portfolio of a Gaussian")
def test_compare_goes_on_without_the_law_that_refuses_a_shape(returns):
    with pytest.warns(alp.DataWarning, match="left out. Under the Asymmetric Laplace model"):
        found = alp.compare(returns[["KO", "PG", "JNJ"]], alp.MinKurtosis(), mixture=True)
    assert [*found.portfolios] == ["Gaussian", "Laplace mixture"]
    assert found.differences.index.tolist() == ["Laplace mixture"]
