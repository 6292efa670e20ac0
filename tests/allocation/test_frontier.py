import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp
from alportfolio.solver.programs.conic import ConicProgram

RISKS = [alp.Volatility(), alp.VaR(0.05), alp.ES(0.01)]


@pytest.mark.slow
@pytest.mark.parametrize("risk", RISKS, ids=str)
def test_a_frontier_runs_from_its_own_minimum_and_matches_cvxpy(model, risk):
    mandate = [alp.Bounds(upper=0.3), alp.Group(["AAPL", "MSFT", "AMD"], 0.1, 0.5)]
    fast, general = (
        alp.efficient_frontier(model, risk, mandate, points=12, solver=s)
        for s in ("auto", "CLARABEL")
    )
    assert {p.solution.solver for p in fast} <= {"DAQP", "HiGHS"}
    assert fast[0].weights.equals(alp.optimize(model, alp.MinRisk(risk), mandate).weights)
    assert fast[-1].mean() == pytest.approx(alp.optimize(model, alp.MaxReturn(), mandate).mean())
    assert (np.diff([p.risk(risk) for p in fast]) > 0).all()
    assert [p.risk(risk) for p in fast] == pytest.approx([p.risk(risk) for p in general], rel=1e-6)
    assert (fast.weights - general.weights).abs().max(axis=None) < 2e-5


def test_a_conic_frontier_is_compiled_once(models, monkeypatch):
    built, original = [], ConicProgram.__init__
    monkeypatch.setattr(
        ConicProgram, "__init__", lambda *a, **k: built.append(a[0]) or original(*a, **k)
    )
    frontier = alp.efficient_frontier(
        models["free"],
        constraints=[alp.Leverage(1.5), alp.Bounds(None)],
        points=15,
        solver="CLARABEL",
    )
    assert len(frontier) == 15
    assert len(built) == 3  # The two ends, and the sweep between them.
    assert built[-1].compiled.is_dpp()


@pytest.mark.slow
@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    n=st.sampled_from([1, 2, 3, 8, 70]),
    means=st.sampled_from(["distinct", "equal", "tied", "zero"]),
    bounds=st.sampled_from(["long", "tied", "fixed", "tight", "short"]),
    risk=st.sampled_from(RISKS),
)
def test_the_fast_route_matches_cvxpy_on_degenerate_cases(seed, n, means, bounds, risk):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0.7, 0.5, (n, 2))
    drift = {
        "distinct": rng.normal(0.05, 0.05, n),
        "equal": 0.05,
        "tied": rng.integers(0, 3, n) / 20,
        "zero": 0,
    }
    model = alp.AsymmetricLaplace(
        drift[means], loadings @ loadings.T + np.diag(rng.uniform(0.5, 2, n))
    )
    limits = {
        "long": alp.Bounds(),
        "tied": alp.Bounds(upper=1 / max(n // 2, 1)),
        "fixed": alp.Bounds({0: 1 / n}, {0: 1 / n}),
        "tight": alp.Bounds(1 / n, 1 / n),
        "short": alp.Bounds(-0.2, 1),
    }
    fast, general = (
        alp.efficient_frontier(model, risk, [limits[bounds]], points=4, solver=s)
        for s in ("auto", "CLARABEL")
    )
    assert [p.risk(risk) for p in fast] == pytest.approx([p.risk(risk) for p in general], rel=2e-6)
    assert (fast.weights - general.weights).abs().max(axis=None) < 1e-4


def test_tables_slices_and_limits(models):
    frontier = alp.efficient_frontier(models["laplace"], alp.ES(0.01), [alp.Bounds(None)], points=5)
    assert list(frontier.table) == [
        "mean",
        "std",
        "skewness",
        "kurtosis",
        "sharpe",
        "value_at_risk",
        "expected_shortfall",
    ]
    assert frontier.table.expected_shortfall[2] == frontier[2].expected_shortfall(0.01)
    assert frontier[-1].mean() == pytest.approx(models["laplace"].mean().max())
    assert frontier[1:3].weights.shape == (2, 20)
    with pytest.raises(alp.DataError, match="10,000"):
        alp.efficient_frontier(models["laplace"], points=10**9)
    with pytest.raises(alp.InfeasibleError, match="attainable range"):
        alp.efficient_frontier(models["laplace"], targets=[0.001, 0.5])


def test_frontiers_with_cash_costs_and_few_holdings(models):
    model = models["free"].marginal(["AAPL", "KO", "JNJ", "UNH", "XOM"])
    with_cash = alp.efficient_frontier(model.with_cash(1e-4), points=4)
    assert with_cash[0].weights["cash"] == 1
    costly = alp.efficient_frontier(model, points=4, costs=alp.TradingCosts({"KO": 1}, 1e-4))
    assert np.diff(costly.table["mean"], 2) == pytest.approx(0, abs=1e-9)
    single = alp.efficient_frontier(model, constraints=[alp.MaxAssets(1)], points=4)
    assert ((single.weights != 0).sum(axis=1) == 1).all()


def test_compare_judges_each_allocation_three_ways(returns, models):
    comparison = alp.compare(returns, alp.MinRisk(alp.ES(0.025)), iter([alp.Bounds(upper=0.15)]))
    shortfall = comparison.risks.expected_shortfall.unstack()
    assert comparison.weights.max().to_list() == [0.15, 0.15]
    for name in ("Gaussian", "Asymmetric Laplace"):
        assert shortfall[name].idxmin() == name
        history = returns @ comparison.weights[name]
        assert shortfall.loc[name, "History"] == pytest.approx(-history.nsmallest(63).mean())


@pytest.mark.slow
def test_bootstrap_intervals(returns):
    x = returns.iloc[:400, :4]

    def statistic(sample):
        return alp.optimize(alp.Gaussian.fit(sample))

    serial, parallel = (
        alp.bootstrap(x, statistic, samples=20, seed=1, n_jobs=jobs) for jobs in (1, 2)
    )
    assert serial.draws.to_numpy() == pytest.approx(parallel.draws.to_numpy(), abs=1e-12)
    means = alp.bootstrap(x, lambda sample: sample.mean(), samples=400, seed=0).table
    assert (means.upper - means.lower).to_numpy() == pytest.approx(
        3.29 * x.sem().to_numpy(), rel=0.15
    )
    bands = alp.bootstrap(
        x,
        lambda s: alp.efficient_frontier(alp.Gaussian.fit(s), points=3),
        samples=10,
        block=20,
        seed=0,
    )
    assert (bands.table.loc["std"].lower < bands.table.loc["std"].upper).all()


def test_bootstrap_counts_its_failures(returns):
    x = returns.iloc[:400, :4]
    objective = alp.MinRisk(target_return=0.99 * x.mean().max())
    with pytest.warns(alp.DataWarning, match="of 20 resamples"):
        result = alp.bootstrap(
            x, lambda s: alp.optimize(alp.Gaussian.fit(s), objective), samples=20, seed=0
        )
    assert len(result.draws) + len(result.failures) == 20
