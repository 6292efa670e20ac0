import itertools
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.solver.programs import backends
from benchmarks import mandates

TECH = ["AAPL", "AMD", "MSFT"]
EQUAL = np.full(20, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 80, 10))
def test_random_mandates(first):
    faults = {seed: mandates.check(seed)[1] for seed in range(first, first + 10)}
    assert not any(faults.values())


def test_bounds_bind_by_label(model):
    upper = pd.Series(1.0, model.assets[::-1])
    upper[["KO", "JNJ"]] = 0.01, 0.02
    weights = alp.optimize(model, constraints=[alp.Bounds({"GE": 0.1}, upper)]).weights
    assert weights[["KO", "JNJ", "GE"]].to_list() == [0.01, 0.02, 0.1]
    assert weights.min() == 0


@pytest.mark.parametrize(
    "constraint",
    [
        alp.Bounds(upper={"APPL": 0.1}),
        alp.Group(["KO", "APPL"], upper=0.1),
        alp.Turnover({"aapl": 1}, 0.1),
        alp.TrackingError({"APPL": 1}, 0.1),
        alp.Custom(lambda w: w["APPL"] <= 0.1),
    ],
)
def test_a_misspelt_ticker_gets_a_suggestion(models, constraint):
    with pytest.raises(alp.DataError, match="Did you mean 'AAPL'"):
        alp.optimize(models["laplace"], constraints=[constraint])


def test_custom_constraints_by_label_position_and_series(model):
    expected = alp.optimize(model, constraints=[alp.Group(TECH, lower=0.3)]).weights
    marks = pd.Series(1.0, TECH[::-1])

    def with_helper(w):
        helper = cp.Variable()
        return [helper >= 0.3, cp.sum(w[TECH]) >= helper]

    for function in (
        lambda w: w @ marks >= 0.3,
        lambda w: w[0] + w["AMD"] + w["MSFT"] >= 0.3,
        with_helper,
    ):
        weights = alp.optimize(model, constraints=[alp.Custom(function)]).weights
        assert (weights - expected).abs().max() < 1e-5
    with pytest.raises(alp.DataError, match="not convex"):
        alp.optimize(model, constraints=[alp.Custom(lambda w: cp.norm(w) >= 0.5)])


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "CLARABEL"])
def test_unheld_assets_are_exactly_zero_on_the_general_route(model, solver):
    mandate = [
        alp.Bounds(upper=0.12),
        alp.Group(TECH, 0.3),
        alp.TrackingError(EQUAL, 0.005),
        alp.Turnover(EQUAL, 0.7),
    ]
    for objective in (alp.MinRisk(), alp.MaxRatio(alp.ES()), alp.MaxReturn(), alp.MaxUtility(3)):
        weights = alp.optimize(model, objective, mandate, solver=solver).weights
        assert weights.min() == 0
        assert not weights.between(0, 1e-6, inclusive="neither").any()


def test_a_limit_at_the_least_risk_itself_is_met(model):
    safest = alp.optimize(model)
    best = alp.optimize(
        model, alp.MaxReturn(), [alp.RiskLimit(alp.ES(), safest.expected_shortfall())]
    )
    assert (best.weights - safest.weights).abs().max() < 1e-3


def test_a_budget_is_not_an_amount_of_money():
    with pytest.raises(alp.DataError, match="orders"):
        alp.Budget(1_000_000)


def test_a_market_neutral_book(model):
    mandate = [alp.Bounds(None), alp.Budget(0), alp.Leverage(2)]
    best = alp.optimize(model, alp.MaxRatio(), mandate)
    basis = np.linalg.solve(model.cov(), np.column_stack([model.mean(), np.ones(20)]))
    direction = basis[:, 0] - basis[:, 1] * basis[:, 0].sum() / basis[:, 1].sum()
    assert best.mean() / best.std() == pytest.approx(np.sqrt(direction @ model.mean()), rel=1e-6)
    assert best.weights.abs().sum() == pytest.approx(2, rel=0.01)


def test_cash_scales_the_tangent_portfolio(model):
    with_cash = model.with_cash(1e-4)
    tangent = alp.optimize(model, alp.MaxRatio(alp.ES(), 1e-4)).weights
    best = alp.optimize(
        with_cash, alp.MaxReturn(), [alp.RiskLimit(alp.ES(), 0.01), alp.Bounds(upper=0.3)]
    )
    risky = best.weights.drop("cash")
    assert best.weights["cash"] > 0.3
    assert (risky / risky.sum() - tangent).abs().max() < 5e-3
    safest = alp.optimize(with_cash)
    assert safest.weights["cash"] == 1
    assert safest.expected_shortfall() == pytest.approx(-1e-4)


def test_costs_open_a_band_of_no_trade(model):
    free = alp.optimize(model)
    trades = []
    for rate in (0, 0.0005, 0.05):
        best = alp.optimize(model, costs=alp.TradingCosts(EQUAL, rate))
        trades.append((best.weights - EQUAL).abs().sum())
        gross = alp.Portfolio(model, best.weights)
        assert best.expected_shortfall() == pytest.approx(
            gross.expected_shortfall() + rate * trades[-1]
        )
        assert best.contributions().sum() == pytest.approx(best.expected_shortfall())
    assert trades[0] == pytest.approx((free.weights - EQUAL).abs().sum())
    assert trades[0] > trades[1] > 0.1 > 1e-6 > trades[2]


def test_a_target_is_met_after_costs(model):
    costs = alp.TradingCosts(EQUAL, 0.001, periods=21)
    assert alp.optimize(
        model, alp.MinRisk(target_return=0.001), costs=costs
    ).mean() == pytest.approx(0.001)
    with pytest.raises(alp.SolverError, match="MinReturn"):
        alp.optimize(model, alp.MinRisk(target_return=0.0002), costs=costs)


def test_a_skewness_floor(models):
    assert alp.optimize(
        models["free"], constraints=[alp.MinSkewness(0.2)]
    ).skewness() == pytest.approx(0.2)
    assert alp.optimize(models["free"], constraints=[alp.MinSkewness(-0.5)]).skewness() > -0.5
    with pytest.raises(alp.SolverError, match="not convex"):
        alp.optimize(models["free"], alp.MaxRatio(), [alp.MinSkewness(-1e-3)])
    # The richest asset breaks this floor, but only the answer needs to meet it.
    tilted = alp.AsymmetricLaplace([0.1, -0.5], [[1, 0], [0, 9]], [0, 0.62])
    assert alp.optimize(tilted, alp.MaxRatio(), [alp.MinSkewness(-0.2)]).skewness() > -0.2
    with pytest.raises(alp.InfeasibleError, match="Gaussian"):
        alp.optimize(models["gaussian"], constraints=[alp.MinSkewness(0.1)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "merit"),
    [
        (alp.MinRisk(), lambda p: -p.expected_shortfall()),
        (alp.MinRisk(alp.Volatility()), lambda p: -p.std()),
        (alp.MaxRatio(), lambda p: p.mean() / p.std()),
    ],
)
def test_max_assets_agrees_with_enumeration(model, objective, merit):
    model, bounds = model.marginal(model.assets[:12]), alp.Bounds(upper=0.45)
    subsets = map(model.marginal, itertools.combinations(model.assets, 3))
    expected = max((alp.optimize(subset, objective, [bounds]) for subset in subsets), key=merit)
    best = alp.optimize(model, objective, [bounds, alp.MaxAssets(3)])
    assert best.weights[best.weights != 0].to_dict() == pytest.approx(
        expected.weights.to_dict(), abs=1e-5
    )
    assert best.solution.gap < 1e-4


def test_max_assets_reports_its_gap_at_the_time_limit():
    rng = np.random.default_rng(0)
    model = alp.Gaussian.fit(rng.normal(size=(400, 80)))
    with pytest.warns(alp.ConvergenceWarning, match="time limit"):
        best = alp.optimize(model, constraints=[alp.MaxAssets(10, time_limit=0.1)])
    assert np.count_nonzero(best.weights) == 10
    assert 0.01 < best.solution.gap < 1


def test_a_conflict_names_only_its_members_and_the_moves_work(model):
    def mandate(floor=0.5, cap=0.15):
        return [
            alp.Leverage(2),
            alp.Group(TECH, lower=floor, name="Tech"),
            alp.Bounds(upper=cap),
            alp.MinReturn(0),
        ]

    with pytest.raises(alp.InfeasibleError) as caught:
        alp.optimize(model, constraints=mandate())
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.conflict == ("Group(Tech) >= 0.5", "Bounds upper: AAPL, AMD, MSFT <= 0.15")
    assert list(error.moves.values()) == pytest.approx([-0.05, 0.5 / 3 - 0.15])
    assert alp.optimize(model, constraints=mandate(floor=0.45)).weights[
        TECH
    ].sum() == pytest.approx(0.45)


def test_the_smaller_of_two_conflicts_is_named(models):
    pair = [alp.Group("KO", lower=0.3, name="a"), alp.Group("KO", upper=0.2, name="b")]
    triple = [alp.Group("PG", 0.3), alp.Group("GE", 0.3), alp.Group(["PG", "GE"], upper=0.5)]
    for mandate in (pair + triple, triple + pair):
        with pytest.raises(alp.InfeasibleError, match="another conflict") as caught:
            alp.optimize(models["gaussian"], constraints=mandate)
        assert caught.value.conflict == ("Group(a) >= 0.3", "Group(b) <= 0.2")


@pytest.mark.slow
def test_impossible_targets_and_bounds_give_the_attainable_range(model):
    with pytest.raises(alp.InfeasibleError, match="attainable range") as caught:
        alp.optimize(model, alp.MinRisk(target_return=0.01))
    assert caught.value.attainable == pytest.approx((model.mean().min(), model.mean().max()))
    with pytest.raises(alp.InfeasibleError, match=r"range is 0 to 0\.8"):
        alp.optimize(model, constraints=[alp.Bounds(upper=0.04)])
    with pytest.raises(alp.InfeasibleError, match="MaxAssets <= 3: raise it by 2"):
        alp.optimize(model, constraints=[alp.Bounds(upper=0.2), alp.MaxAssets(3)])


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "CLARABEL"])
@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (alp.MinRisk(), lambda p: p.expected_shortfall()),
        (alp.MinRisk(alp.Volatility()), lambda p: p.std()),
        (alp.MaxRatio(), lambda p: p.mean() / p.std()),
        (alp.MaxReturn(), lambda p: p.mean()),
        (alp.MaxSkewness(), lambda p: p.skewness()),
    ],
)
def test_shadow_prices_are_the_objectives_slopes(models, objective, value, solver):
    def solve(floor=0.11, cap=0.03):
        mandate = [
            alp.Group(["GE", "BAC"], floor, name="Floor"),
            alp.Bounds(upper={"KO": 0.4, "AMD": cap, "WMT": cap}),
        ]
        return alp.optimize(models["free"], objective, mandate, solver=solver)

    prices = solve().binding().shadow_price
    assert prices["Group(Floor)"] == pytest.approx(
        (value(solve(0.1101)) - value(solve(0.1099))) / 2e-4, rel=1e-3
    )
    slope = (value(solve(cap=0.0301)) - value(solve(cap=0.0299))) / 2e-4
    assert prices.filter(regex="upper on (AMD|WMT)").sum() == pytest.approx(
        slope, rel=1e-3, abs=1e-6
    )


def test_an_inaccurate_solve_is_retried_and_recorded(models, monkeypatch):
    mandate = [alp.Turnover(EQUAL, 0.3), alp.Custom(lambda w: w[0] <= 1)]
    expected = alp.optimize(models["free"], constraints=mandate)
    hobbled = ("SCS", {"max_iters": 5})
    monkeypatch.setattr(backends, "LADDER", (hobbled, *backends.LADDER))
    monkeypatch.setattr("alportfolio.solver.checks.diagnosis.Diagnosis.feasible", lambda *_: True)
    best = alp.optimize(models["free"], constraints=mandate)
    assert best.solution.solver == "CLARABEL"
    assert best.solution.attempts[0].startswith("SCS: ")
    assert best.weights.equals(expected.weights)
    monkeypatch.setattr(backends, "LADDER", (hobbled,))
    with pytest.raises(alp.SolverError, match="can be met"):
        alp.optimize(models["free"], constraints=mandate)


def test_results_pickle_and_print(models):
    mandate = [alp.Custom(lambda w: w["KO"] <= 0.1), alp.RiskLimit(alp.ES(), 0.03)]
    best = pickle.loads(
        pickle.dumps(alp.optimize(models["free"].with_cash(name="<b>"), alp.MaxReturn(), mandate))
    )
    assert "RiskLimit(5% ES)" in best.binding().index
    assert "expected_shortfall" in repr(best)
    assert "<b>" not in alp.Portfolio(best.model, {"<b>": 1})._repr_html_()


@pytest.mark.parametrize(
    "options",
    [
        lambda held: {"constraints": [alp.Turnover(held, 0.6)]},
        lambda held: {"constraints": [alp.TrackingError(held, 0.004)]},
        lambda held: {"inertia": alp.Inertia(held)},
        lambda held: {"costs": alp.TradingCosts(held, 0.001)},
    ],
)
def test_holdings_may_list_their_cash(models, options):
    held = {"KO": 0.4, "XOM": 0.4}
    plain, listed = (
        alp.optimize(models["laplace"], **options(held | cash)) for cash in ({}, {"Cash": 0.2})
    )
    assert listed.weights.equals(plain.weights)
