import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import alportfolio as alp

MANDATES = [
    [],
    [alp.Bounds(None)],
    [alp.Bounds(0.01, 0.12)],
    [alp.Bounds(-0.1, 0.3), alp.Group(["AAPL", "MSFT"], 0.3, 0.4)],
    [alp.MinReturn(0.0009)],
]


@given(
    st.integers(0, 2**32),
    st.sampled_from(MANDATES),
    st.sampled_from([alp.ES(), alp.VaR(0.01), alp.Volatility()]),
    st.sampled_from([0.01, 0.1, 1]),
)
def test_the_quick_route_agrees_with_cvxpy(models, seed, mandate, risk, rate):
    rng, model = np.random.default_rng(seed), models["free"]
    current = rng.dirichlet(np.ones(20)) * (rng.random(20) < 0.7)
    current /= current.sum() * rng.choice([1, 1, 1.1])
    quick, general = (
        alp.optimize(
            model, alp.MinRisk(risk), mandate, inertia=alp.Inertia(current, rate), solver=s
        )
        for s in ("auto", "CLARABEL")
    )
    price = rate * alp.Portfolio(model, current).risk(risk)
    values = [p.risk(risk) + price * np.abs(p.weights - current).sum() for p in (quick, general)]
    assert quick.solution.solver == "DAQP"
    assert values[0] == pytest.approx(values[1], rel=1e-7)
    for best in (quick, general):
        moves = np.abs(best.weights - current)
        assert not ((moves > 0) & (moves < 1e-9)).any()


def test_it_minimises_the_stated_objective_and_is_left_out_of_the_risks(models):
    model, current = models["gaussian"], np.full(20, 0.05)
    root, w = 100 * np.linalg.cholesky(model.cov()).T, cp.Variable(20, nonneg=True)
    penalty = 0.05 * np.linalg.norm(root @ current) * cp.norm1(w - current)
    cp.Problem(cp.Minimize(cp.norm(root @ w) + penalty), [cp.sum(w) == 1]).solve("CLARABEL")
    best = alp.optimize(model, alp.MinRisk(alp.Volatility()), inertia=alp.Inertia(current))
    assert best.weights.to_numpy() == pytest.approx(w.value, abs=1e-4)
    assert (best.weights == 0.05).sum() >= 3
    assert best.summary().equals(alp.Portfolio(model, best.weights).summary())


@pytest.mark.parametrize(
    ("objective", "mandate"),
    [
        (alp.MinRisk(), []),
        (alp.MinRisk(), [alp.MaxAssets(4)]),
        (alp.MaxRatio(), []),
        (alp.MaxUtility(5), []),
        (alp.MaxReturn(), [alp.RiskLimit(alp.ES(), 0.03)]),
    ],
)
def test_an_optimum_of_a_like_model_is_left_alone(returns, objective, mandate):
    x = returns.iloc[:, :8]
    current = alp.optimize(alp.Gaussian.fit(x.iloc[:-5]), objective, mandate).weights
    current = alp.optimize(
        alp.Gaussian.fit(x), objective, mandate, inertia=alp.Inertia(current)
    ).weights
    model = alp.Gaussian.fit(x)
    assert alp.optimize(
        model, objective, mandate, inertia=alp.Inertia(current)
    ).weights.to_numpy() == pytest.approx(current, abs=1e-6)
    assert (alp.optimize(model, objective, mandate).weights - current).abs().max() > 1e-4


def test_shadow_prices_match_a_moved_bound(models):
    def value(cap):
        inertia = alp.Inertia({"JNJ": 0.5, "AMD": 0.5}, 0.02)
        best = alp.optimize(model, constraints=[alp.Bounds(upper={"JNJ": cap})], inertia=inertia)
        price = 0.02 * alp.Portfolio(model, inertia.current).expected_shortfall()
        traded = best.weights.sub(pd.Series(inertia.current), fill_value=0).abs().sum()
        return best, best.expected_shortfall() + price * traded

    model = models["laplace"]
    price = value(0.1)[0].binding().loc["Bounds upper on JNJ", "shadow_price"]
    assert price == pytest.approx((value(0.1001)[1] - value(0.0999)[1]) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: alp.Inertia({}, 5), "fraction"),
        (lambda m: alp.optimize(m, inertia=0.05), "Inertia"),
        (lambda m: alp.optimize(m, inertia=alp.Inertia({"KOO": 1})), "KO"),
        (lambda m: alp.optimize(m, inertia=alp.Inertia({"KO": 60, "PG": 40})), "sum to 100"),
        (lambda m: alp.optimize(m, alp.RiskParity(), inertia=alp.Inertia({"KO": 1})), "RiskParity"),
    ],
)
def test_mistakes_are_named(models, call, message):
    with pytest.raises(alp.DataError, match=message):
        call(models["laplace"])


@pytest.mark.parametrize(
    "fit",
    [
        alp.Gaussian.fit,
        lambda x: alp.Gaussian.fit(x, half_life=150).with_cash().marginal(range(100)),
    ],
)
def test_many_free_positions_say_how_far_the_risk_is_understated(fit):
    rng, said, found = np.random.default_rng(0), [], []
    for _ in range(8):
        model = fit(rng.normal(0, 0.01, (300, 100)))
        with pytest.warns(alp.DataWarning, match="100 weights freely") as seen:
            best = alp.optimize(model, alp.MinRisk(alp.Volatility()), [alp.Bounds(None)])
        said.append(float(str(seen[0].message).split("about ")[1].split()[0]))
        found.append(0.01 * np.linalg.norm(best.weights) / best.std())
    assert np.mean(said) == pytest.approx(np.mean(found), rel=0.07)


def test_few_free_positions_say_nothing(returns):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        best = alp.optimize(
            alp.FilteredLaplace.fit(returns).forecast(), constraints=[alp.Bounds(None)]
        )
    assert best.weights.min() < 0
