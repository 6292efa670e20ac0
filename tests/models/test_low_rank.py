"""A factor risk model gives the answers of the same model in full, and never builds that."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.solver.programs import factor_dual
from alportfolio.solver.programs.segments import SegmentProgram
from benchmarks import low_rank

KINDS = [alp.Gaussian, alp.AsymmetricLaplace]
SAVED = Path(__file__).parent / "saved" / "factors-v3.json"
GIVEN = low_rank.universe(220, factors=14)
SMALL = {
    "loadings": pd.DataFrame({"market": [1.2, 0.8, 1], "size": [0.5, -1, 0]}, ["A", "B", "C"]),
    "factor_cov": pd.DataFrame([[1e-4, 1e-5], [1e-5, 2e-5]], *[["market", "size"]] * 2),
    "specific_variance": pd.Series({"A": 2e-4, "B": 1e-4, "C": 3e-4}),
}


def in_low_rank(given, kind=alp.AsymmetricLaplace):
    return kind.from_factors(*given[:3], mean=given.mean)


def in_full(given, kind=alp.AsymmetricLaplace):
    cov = given.loadings @ given.factor_cov @ given.loadings.T + np.diag(given.specific)
    return kind.from_moments(given.mean, cov)


def mandates(given):
    """By name: whether there is cash, the objective, the constraints and the costs."""
    now = given.current
    cap = alp.Bounds(upper=given.cap)
    sectors = alp.Group.each(given.sectors, 0.05, 0.12)
    costs = alp.TradingCosts(now, 0.001, periods=21)
    least = alp.MinRisk()
    style = alp.Exposure(given.loadings["F12"], 0.1, 0.1)
    return {
        "long": (False, least, [], None),
        "unbounded": (False, least, [alp.Bounds(None), style], None),
        "sectors": (False, least, [cap, *sectors], costs),
        "turnover": (False, alp.MinRisk(alp.VaR()), [cap, alp.Turnover(now, 0.3)], costs),
        "shorts": (False, least, [alp.Bounds(-given.cap, given.cap), alp.Leverage(1.6)], costs),
        "cash": (True, alp.MinRisk(target_return=3e-4), [], costs),
        "utility": (True, alp.MaxUtility(20), [], None),
        "risk limit": (True, alp.MaxReturn(), [alp.RiskLimit(alp.ES(), 0.01)], None),
        "active": (False, alp.MinRisk(alp.Active(now)), [style], None),
        "tracking": (False, alp.MaxReturn(), [cap, alp.TrackingError(now, 0.001)], costs),
        "ratio": (False, alp.MaxRatio(), [cap], None),
    }


def solved(model, mandate):
    has_cash, objective, constraints, costs = mandate
    model = model.with_cash(1e-4) if has_cash else model
    return alp.optimize(model, objective, constraints, costs=costs)


@pytest.mark.parametrize("name", mandates(GIVEN))
def test_the_optimum_is_that_of_the_full_matrix(name):
    kind = KINDS[list(mandates(GIVEN)).index(name) % 2]
    ours, full = (solved(b(GIVEN, kind), mandates(GIVEN)[name]) for b in (in_low_rank, in_full))
    assert (ours.solution.solver, ours.solution.gap) == ("dual Newton", 0)
    np.testing.assert_allclose(ours.weights, full.weights, atol=1e-6)
    pd.testing.assert_frame_equal(ours.binding(), full.binding(), rtol=1e-4, atol=1e-8)


def test_the_optimum_is_that_of_a_separate_program():
    assert low_rank.ours(GIVEN) == pytest.approx(low_rank.with_cvxpy(GIVEN), rel=1e-6)


@pytest.mark.parametrize("name", ["sectors", "utility", "tracking"])
def test_funds_that_the_factors_almost_explain(name, monkeypatch):
    shares = np.where(np.arange(len(GIVEN.mean)) < 5, 1e-6, 0.01)
    given = GIVEN._replace(specific=GIVEN.specific * shares)
    full = solved(in_full(given), mandates(given)[name])
    monkeypatch.delattr(SegmentProgram, "_solve_by_rounds")
    ours = solved(in_low_rank(given), mandates(given)[name])
    np.testing.assert_allclose(ours.weights, full.weights, atol=1e-5)


def test_a_dual_that_does_not_settle_falls_back(monkeypatch):
    mandate = mandates(GIVEN)["sectors"]
    expected = solved(in_low_rank(GIVEN), mandate)
    monkeypatch.setattr(factor_dual, "_MOST_STEPS", 2)
    found = solved(in_low_rank(GIVEN), mandate)
    assert found.solution.solver == "DAQP"
    np.testing.assert_allclose(found.weights, expected.weights, atol=1e-7)


def test_an_impossible_mandate_is_explained():
    limits = [alp.Bounds(upper=0.01), alp.Group(GIVEN.mean.index[:10], lower=0.2, name="few")]
    with pytest.raises(alp.InfeasibleError, match="few"):
        alp.optimize(in_low_rank(GIVEN), constraints=limits)


@pytest.mark.parametrize("kind", KINDS)
def test_the_analyses_are_those_of_the_full_matrix(kind):
    def figures(model):
        model = model.with_mean({"S1": 1e-3}).with_cash(1e-4).marginal(["cash", *GIVEN.mean.index])
        book = alp.Portfolio(model, 0.9 * GIVEN.current)
        yield from (model.cov(), model.mean(), book.summary(), book.contributions())
        yield from (book.stress({"S3": -0.1, "S0": 0.02}), book.horizon_risk(3))
        yield book.contributions(alp.Active({"S2": 1}))
        yield alp.efficient_frontier(model.marginal(GIVEN.mean.index), points=3).weights

    pairs = zip(figures(in_low_rank(GIVEN, kind)), figures(in_full(GIVEN, kind)), strict=True)
    for ours, full in pairs:
        np.testing.assert_allclose(ours, full, rtol=1e-6, atol=1e-8 if len(ours) == 3 else 1e-12)


@pytest.mark.parametrize("options", [{}, {"rebalance": None}])
@pytest.mark.parametrize("rows", [False, 4])
def test_projections_are_those_of_the_full_matrix(options, rows):
    model = alp.AsymmetricLaplace.from_factors(**SMALL, mean=0.002)
    ours, full = (
        alp.Portfolio(m.with_cash(1e-3), {"A": 0.6, "C": 0.3, "cash": 0.1})
        .project(4, **options, mean_uncertainty=rows, paths=40_000, seed=0)
        .quantiles()
        for m in (model, alp.AsymmetricLaplace.from_moments(model.mean(), model.cov()))
    )
    np.testing.assert_allclose(ours, full, atol=0.002)


def test_draws_have_the_moments():
    model = alp.AsymmetricLaplace.from_factors(**SMALL, mean=0.002).with_cash(1e-4)
    draws = model.sample(200_000, seed=0)
    np.testing.assert_allclose(draws.cov(), model.cov(), atol=6e-6)
    np.testing.assert_allclose(draws.mean(), model.mean(), atol=2e-4)
    assert draws["A"].kurtosis() == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plain", [alp.Volatility(), alp.VaR(0.01), alp.ES()])
@pytest.mark.parametrize("is_active", [False, True])
def test_contributions_by_factor(kind, plain, is_active):
    """Each is the risk's slope as that factor's loadings grow, in a model given in full."""
    model = kind.from_factors(**SMALL, mean={"A": 1e-3, "B": 0, "C": 5e-4}).with_cash(1e-4)
    weights = {"A": 0.7, "B": -0.2, "C": 0.4, "cash": 0.1}
    costs = alp.TradingCosts({"B": 1}, 0.001, periods=5)
    risk = alp.Active({"C": 0.8}, plain) if is_active else plain
    book = alp.Portfolio(model, weights, costs=costs)
    table = book.factor_contributions(risk)

    def risk_with(growth):
        loadings = SMALL["loadings"] * growth[:2]
        own = np.diag(SMALL["specific_variance"] * growth[2] ** 2)
        full = kind.from_moments(
            model.mean()[:3], loadings @ SMALL["factor_cov"] @ loadings.T + own
        )
        return alp.Portfolio(full.with_cash(1e-4), weights, costs=costs).risk(risk)

    slopes = [(risk_with(1 + step) - risk_with(1 - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert table.index.tolist() == ["market", "size", "specific", "mean", "costs"]
    np.testing.assert_allclose(table["contribution"][:3], slopes, rtol=1e-6)
    assert table["contribution"].sum() == pytest.approx(book.risk(risk), rel=1e-12)
    assert table["contribution"]["costs"] == pytest.approx(
        book.risk(risk) - alp.Portfolio(model, weights).risk(risk)
    )
    assert table["exposure"][:2].tolist() == pytest.approx([1.08 - 0.8 * is_active, 0.55])


def test_contributions_by_factor_need_factors():
    with pytest.raises(alp.DataError, match="no factors"):
        alp.Portfolio(in_full(GIVEN), GIVEN.current).factor_contributions()
    model = alp.Gaussian.from_factors(SMALL["loadings"]["size"].rename("mean"), 1e-4, 1e-4)
    with pytest.raises(alp.DataError, match="Rename the factor mean"):
        alp.Portfolio(model, {"A": 1}).factor_contributions()


def test_the_full_matrix_is_never_built(tmp_path):
    given = low_rank.universe(3000, factors=14)
    tracemalloc.start()
    try:
        model = in_low_rank(given)
        for mandate in mandates(given).values():
            assert solved(model, mandate).solution.solver == "dual Newton"
        model = model.with_mean({"S1": 1e-3}).marginal(model.assets[::-1]).with_cash()
        book = alp.Portfolio(model, given.current)
        book.contributions()
        book.factor_contributions()
        book.horizon_risk(2)
        book.stress(pd.Series(-0.01, given.mean.index))
        book.project(2, mean_uncertainty=500, paths=1000, seed=0)
        book.project(2, mean_uncertainty=500, rebalance=None, paths=100, seed=0)
        model.gaussian().sample(10, seed=0)
        assert alp.load_model(model.save(tmp_path / "model.json")) == model
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 3000**2 / 3


def test_labels_are_matched():
    model = alp.Gaussian.from_factors(**SMALL, mean={"C": 3e-4, "A": 1e-4, "B": 2e-4})
    shuffled = SMALL["factor_cov"].iloc[::-1], SMALL["specific_variance"].iloc[::-1].to_dict()
    assert model == alp.Gaussian.from_factors(SMALL["loadings"], *shuffled, mean=[1e-4, 2e-4, 3e-4])
    arrays = SMALL | {"loadings": SMALL["loadings"].to_numpy()}
    assert model == alp.Gaussian.from_factors(**arrays, mean=model.mean())
    assert model != alp.Gaussian.from_factors(
        **SMALL | {"specific_variance": 1e-4}, mean=model.mean()
    )
    assert pickle.loads(pickle.dumps(model)) == model


def test_factors_may_be_collinear_or_idle():
    cov = np.array([[1, 2, 0], [2, 4, 0], [0, 0, 0]]) * 1e-4
    loadings = np.arange(6.0).reshape(2, 3) / 5
    model = alp.Gaussian.from_factors(loadings, cov, 1e-4)
    np.testing.assert_allclose(model.cov(), loadings @ cov @ loadings.T + 1e-4 * np.eye(2))


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("loadings", lambda x: x.T, "row for each asset"),
        ("loadings", lambda x: x.replace(0, np.nan), "C on size.*fillna"),
        ("loadings", lambda x: x.rename(index={"B": "A"}), "A is repeated"),
        ("loadings", lambda x: x.rename(columns={"size": "value"}), "for the factor value"),
        ("loadings", lambda x: x[["market"]], "no column for the factor size"),
        ("loadings", lambda x: x.assign(size="big"), "must be numbers"),
        ("loadings", lambda x: x.to_numpy().T, "3 assets by 2 factors"),
        ("loadings", lambda x: x.iloc[:0], "must be a table"),
        ("factor_cov", np.diag, "2 by 2 matrix"),
        ("factor_cov", np.tril, "not symmetric for market, size"),
        ("factor_cov", lambda x: x.replace(1e-5, 1e-4), "negative variance"),
        ("factor_cov", lambda x: x.replace(2e-5, -2e-5), "variance of size"),
        ("factor_cov", lambda x: x.replace(2e-5, np.inf), "not finite for size"),
        ("specific_variance", lambda x: x.drop("B"), "no value for B"),
        ("specific_variance", lambda x: x.rename({"B": "D"}), "unknown asset 'D'"),
        ("specific_variance", lambda x: x * [1, 0, -1], "positive.*not for B, C"),
        ("mean", lambda x: {"A": 0}, "mean: no value for B, C"),
    ],
)
def test_bad_tables_are_refused(name, spoil, message):
    with pytest.raises(alp.DataError, match=message):
        alp.Gaussian.from_factors(**SMALL | {name: spoil(SMALL.get(name))})


def test_a_saved_file_opens_and_is_written_alike(tmp_path):
    model = alp.AsymmetricLaplace.from_factors(**SMALL, mean=3e-4).with_cash(1e-4)
    loaded = alp.load_model(SAVED)
    assert loaded == model
    assert loaded.cov().loc["A", "B"] == pytest.approx(0.96e-4 - 0.8e-5 - 1e-5)
    written = json.loads(loaded.save(tmp_path / "model.json").read_text())
    assert written["version"] == 3
    assert written["factors"] == json.loads(SAVED.read_text())["factors"]


@pytest.mark.parametrize(
    "change",
    [
        {"names": ["market"]},
        {"names": ["size", "size"]},
        {"loadings": [[1, 0]]},
        {"factor_cov": [[1, 2], [2, 1]]},
        {"specific_variance": [1e-4, 0, 1e-4, 0]},
        {"specific_variance": [1e-4, 1e-4, 1e-4, -1]},
    ],
)
def test_damaged_files_are_refused(change, tmp_path):
    document = json.loads(SAVED.read_text())
    document["factors"] |= change
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(alp.DataError, match="damaged"):
        alp.load_model(tmp_path / "model.json")
