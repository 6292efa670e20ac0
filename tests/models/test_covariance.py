"""A covariance in low rank gives what its dense matrix gives, without ever being expanded."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import alportfolio as alp
from alportfolio.models.covariance.forms import Dense, LowRank
from alportfolio.models.static.normal_mixture import NormalMixture
from alportfolio.models.static.shapes import NormalShape, PortfolioShape


def factor_model(assets, seed=0):
    rng = np.random.default_rng(seed)
    loadings = rng.normal([1, 0, 0], 0.4, (assets, 3)) / 100
    specific = rng.uniform(0.01, 0.03, assets) ** 2
    return LowRank(loadings, specific), loadings @ loadings.T + np.diag(specific)


@given(seed=st.integers(0, 1000), dense=st.booleans())
def test_each_operation_is_that_of_the_matrix(seed, dense):
    form, matrix = factor_model(7, seed)
    form = Dense(3 * matrix, 3) if dense else form
    vector = np.random.default_rng(seed).random(7)
    some = np.array([4, 1, 6])
    root = form.root()
    pairs = [
        (form.diagonal(), matrix.diagonal()),
        (form.times(vector), matrix @ vector),
        (form.rows(some), matrix[some]),
        (form.solve(matrix), np.eye(7)),
        (root.T @ (root @ vector), matrix @ vector),
        (form.divided_by(0.5).block(some), 2 * matrix[some][:, some]),
        (form.of(np.append(some, -1)).dense(), np.pad(matrix[some][:, some], (0, 1))),
        (form.plus_diagonal(vector).dense(), matrix + np.diag(vector)),
        (form.plus_outer(vector).dense(), matrix + np.outer(vector, vector)),
    ]
    for found, right in pairs:
        assert found == pytest.approx(right, abs=1e-12)


EVEN = np.full(40, 1 / 40)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ridge": 1e-4, "constraints": [alp.Bounds(None)]},
        {"costs": alp.TradingCosts(EVEN, 1e-3), "constraints": [alp.TrackingError(EVEN, 0.003)]},
        {"objective": alp.MinRisk(alp.Volatility()), "solver": "CLARABEL"},
        {"solver": "CLARABEL"},
    ],
)
def test_the_optimiser_never_expands_a_low_rank(options, monkeypatch):
    form, matrix = factor_model(40)
    means = np.linspace(0, 1e-3, 40)
    monkeypatch.delattr(LowRank, "dense")
    ours, right = (alp.optimize(alp.AsymmetricLaplace(means, s), **options) for s in (form, matrix))
    assert ours.weights.to_numpy() == pytest.approx(right.weights.to_numpy(), abs=1e-5)
    assert ours.summary().to_numpy() == pytest.approx(right.summary().to_numpy(), rel=1e-4)


def test_a_history_of_few_rows_has_the_rows_covariance(returns):
    few = returns.iloc[-12:]
    model = alp.Historical.fit(few).with_cash()
    assert model.cov().iloc[:-1, :-1].to_numpy() == pytest.approx(few.cov(ddof=0).to_numpy())


def test_a_new_shape_borrows_nothing_from_the_gaussian():
    standard = alp.laws.StudentT(5, scale=math.sqrt(3 / 5))

    class StudentShape(PortfolioShape):
        skewed = False
        skewness = NormalShape.skewness
        summed_risk = None

        def law(self, t, mu, sigma):
            return alp.laws.StudentT(5, loc=t, scale=sigma * standard.scale)

        def var_slopes(self, mu, sigma, alpha):
            return 0, standard.value_at_risk(alpha)

        def es_slopes(self, mu, sigma, alpha):
            return 0, standard.expected_shortfall(alpha)

        def kurtosis(self, mu, sigma):
            return 9

    class Student(NormalMixture):
        name = "Student t"
        _shape = StudentShape()

        def __init__(self, mean, cov):
            self._set_checked(mean, 0, cov)

    model = Student([0, 0], np.diag([1.0, 3.0]))
    for solver in ("auto", "CLARABEL"):
        least = alp.optimize(model, solver=solver).expected_shortfall()
        assert least == pytest.approx(0.75**0.5 * standard.expected_shortfall(0.05))
    book = alp.Portfolio(model, [0.5, 0.5])
    for call in (
        lambda: alp.optimize(model, alp.MaxUtility(2)),
        lambda: model.sample(2),
        lambda: model.logpdf([0, 0]),
        lambda: book.stress({0: -1}),
    ):
        with pytest.raises(alp.DataError, match="StudentShape has no"):
            call()


def test_a_simulation_has_a_limit(returns):
    model = alp.FilteredLaplace.fit(returns.iloc[-300:, :3])
    with pytest.raises(alp.DataError, match="paths times steps must be at most 500,000,000"):
        model.horizon_risk({"AAPL": 1}, 10, paths=10**13)
    for static in (model.forecast(), alp.Historical.fit(returns.iloc[-300:, :3])):
        with pytest.raises(alp.DataError, match="size times assets must be at most"):
            static.sample(10**12)
