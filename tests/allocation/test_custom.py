"""A pandas object that meets the weights in `Custom` is aligned by label, or refused."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import alportfolio as alp

NAMES = ["AAPL", "JNJ", "KO", "PG", "WMT", "XOM"]
CAPS = pd.Series([0.5, 0.01, 0.3, 0.2, 0.25, 0.4], NAMES)
LOADINGS = pd.DataFrame({"a": [0, 1, 1, 0, 0, 0], "b": [0, 0, 0, 1, 1, 0]}, NAMES, dtype=float)
LIMITS = pd.Series({"a": 0.1, "b": 0.3})
SQUARE = pd.DataFrame(np.diag([1.0, 90, 1, 1, 1, 1]), NAMES, NAMES)

# Each takes the weights, and a function that presents a pandas object.
FORMS = {
    "ceiling": lambda w, p: w <= p(CAPS),
    "on the left": lambda w, p: p(CAPS) >= w,
    "equality": lambda w, p: w == p(CAPS / CAPS.sum()),
    "left of an expression": lambda w, p: p(CAPS) >= cp.abs(w),
    "scaled": lambda w, p: 1.5 * w - 0.01 <= p(CAPS),
    "difference": lambda w, p: cp.norm1(p(CAPS) - w) <= 0.7,
    "quotient": lambda w, p: cp.max(w / p(CAPS)) <= 1,
    "product": lambda w, p: cp.sum(cp.multiply(p(1 / CAPS), w)) <= 4,
    "maximum": lambda w, p: cp.sum(cp.maximum(w, p(CAPS))) <= 1.67,
    "constant": lambda w, p: w <= 1.1 * cp.Constant(p(CAPS)),
    "dot": lambda w, p: cp.abs(w) @ p(1 / CAPS) <= 4,
    "dot on the left": lambda w, p: p(1 / CAPS) @ w <= 4,
    "dot method": lambda w, p: p(1 / CAPS).dot(w) <= 4 if p is shuffled else w @ p(1 / CAPS) <= 4,
    "loadings": lambda w, p: w @ p(LOADINGS) <= p(LIMITS),
    "loadings on the left": lambda w, p: p(LOADINGS).T @ w <= p(LIMITS),
    "quadratic form": lambda w, p: cp.quad_form(w - p(CAPS), p(SQUARE)) <= 0.2,
    "some assets": lambda w, p: w[["KO", "JNJ", "PG"]] <= p(CAPS[["KO", "JNJ", "PG"]]),
    "slice": lambda w, p: w[1:4] <= p(CAPS[1:4]),
    "mask": lambda w, p: cp.sum(w[p(CAPS < 0.22)]) <= 0.05,
    "helper": lambda w, p: [(h := cp.Variable(6)) <= p(CAPS), w <= h],
    "mask of an expression": lambda w, p: cp.sum(cp.abs(w)[p(CAPS < 0.22)]) <= 0.05,
    "helper for factors": lambda w, p: [(h := cp.Variable(2)) == w @ LOADINGS, h <= p(LIMITS)],
    "declared semidefinite": lambda w, p: cp.quad_form(w, p(SQUARE), assume_PSD=True) <= 0.3,
    "mask in a tuple": lambda w, p: cp.sum(w[p(CAPS < 0.22),]) <= 0.05,
    "bounds of a helper": lambda w, p: w <= cp.Variable(6, bounds=[0, p(CAPS)]),
    "stacked factors": lambda w, p: cp.hstack([w @ LOADINGS["a"], w @ LOADINGS["b"]]) <= p(LIMITS),
    "factors of an array": lambda w, p: w @ LOADINGS.to_numpy() <= p(LIMITS),
    "stacked": lambda w, p: cp.hstack([w[:3], w[3:]]) <= p(CAPS),
    "reshaped": lambda w, p: cp.diag(w) <= cp.diag(p(CAPS)),
    "through an array": lambda w, p: np.eye(6) @ w <= p(CAPS),
}
REFUSED = {
    "bounds of a helper",
    "stacked factors",
    "factors of an array",
    "stacked",
    "reshaped",
    "through an array",
}


def shuffled(table):
    return table.iloc[::-1] if table.ndim == 1 else table.iloc[::-1, ::-1]


@pytest.fixture(scope="module")
def solve(models):
    model = models["laplace"].marginal(NAMES)
    return lambda function: alp.optimize(model, constraints=[alp.Custom(function)]).weights


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_labels_decide_and_not_positions(solve, form):
    expected = solve(lambda w: FORMS[form](w, np.asarray))
    assert (expected - solve(lambda w: [])).abs().max() > 0.01
    if form in REFUSED:
        with pytest.raises(alp.DataError, match=r"w\.assets"):
            solve(lambda w: FORMS[form](w, shuffled))
    else:
        assert (solve(lambda w: FORMS[form](w, shuffled)) - expected).abs().max() < 1e-6


def test_the_models_own_order_needs_no_alignment(solve):
    assert solve(lambda w: cp.hstack([w[:3], w[3:]]) <= CAPS[w.assets])["JNJ"] == pytest.approx(
        0.01
    )


def test_an_expression_takes_labels_as_indices(solve):
    assert solve(lambda w: (w - shuffled(CAPS))["JNJ"] <= 0.02)["JNJ"] == pytest.approx(0.03)
    weights = solve(lambda w: (shuffled(LOADINGS).T @ w)["a"] <= 0.1)
    assert weights[["JNJ", "KO"]].sum() == pytest.approx(0.1)


def test_scenarios_need_no_labels_beside_a_helper(solve, returns):
    def worst_loss(w, days):
        losses = cp.Variable(51)
        return [losses[1:] >= -days @ w, losses <= 0.02]

    days = returns[NAMES].iloc[:50]
    expected = solve(lambda w: worst_loss(w, days.to_numpy()))
    assert (solve(lambda w: worst_loss(w, shuffled(days))) - expected).abs().max() < 1e-6


def test_a_cap_of_one_percent_holds(solve):
    assert solve(lambda w: w <= shuffled(CAPS))["JNJ"] == pytest.approx(0.01, abs=1e-9)


@pytest.mark.parametrize(
    ("caps", "message"),
    [
        (CAPS.rename({"AAPL": "APPL"}), "Did you mean 'AAPL'"),
        (CAPS.rename({"AAPL": "KO"}), "repeated"),
        (CAPS.reset_index(drop=True), "label 0 has no match"),
        (CAPS[["JNJ"]], "Custom"),
        (CAPS[:4], "exactly the labels"),
        (CAPS.where(CAPS > 0.1), "JNJ is missing"),
    ],
)
def test_other_labels_are_refused(solve, caps, message):
    with pytest.raises(alp.DataError, match=message):
        solve(lambda w: w <= caps)


def test_cvxpy_and_pandas_are_left_as_they_were(solve):
    before = cp.Constant.__init__, pd.Series.dot
    with pytest.raises(alp.DataError, match="ZeroDivision"):
        solve(lambda w: 1 / 0)
    assert (cp.Constant.__init__, pd.Series.dot) == before
    assert not hasattr(cp.Expression, "__pandas_priority__")
