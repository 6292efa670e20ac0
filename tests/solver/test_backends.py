"""What we assume of cvxpy and its solvers."""

import signal
import subprocess
import sys
import time
from importlib import metadata

import cvxpy
import numpy as np
import pytest

import alportfolio as alp

EQUAL = np.full(6, 1 / 6)


@pytest.fixture(scope="module")
def small(models):
    return models["laplace"].marginal(["AAPL", "JNJ", "KO", "PG", "WMT", "XOM"])


def test_the_cvxpy_under_test_is_the_one_that_users_get():
    assert cvxpy.__version__ == metadata.version("cvxpy"), "See 'Adapters' in docs/api.md."


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS", "SCIPY", "SCS", "OSQP"])
def test_shadow_prices_are_right_or_missing(models, solver):
    right, other = (
        alp.optimize(
            models["laplace"], alp.MaxReturn(), [alp.Bounds(upper=0.15)], solver=name
        ).binding()["shadow_price"]
        for name in ("auto", solver)
    )
    assert not ((other - right).abs() > 1e-8).any()
    assert solver in ("SCIP", "OSQP") or other.notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": [alp.MaxAssets(2, time_limit=1e25)]}, "time_limit"),
        ({"constraints": [alp.Bounds(-1e25, 1e25), alp.MaxAssets(2)]}, "Bounds lower"),
        ({"constraints": [alp.Leverage(1e15)]}, "Leverage"),
        ({"constraints": [alp.Turnover(EQUAL, 1e12)]}, "Turnover"),
        ({"constraints": [alp.Group("KO", 1e18)]}, "Group"),
        ({"constraints": [alp.Custom(lambda w: 1e30 * w[0] <= 1)]}, "Custom"),
        ({"objective": alp.MaxUtility(1e300)}, "risk aversion"),
        ({"costs": alp.TradingCosts(EQUAL, 1e12)}, "costs"),
        ({"ridge": 1e25}, "ridge"),
    ],
)
def test_a_number_beyond_a_solvers_range_is_named(small, options, message):
    with pytest.raises(alp.DataError, match=message):
        alp.optimize(small, **options)


def test_a_limit_that_solvers_read_as_infinite_is_no_limit(small):
    best = alp.optimize(small, constraints=[alp.Bounds(upper=1e30), alp.Leverage(1e30)])
    assert (best.weights - alp.optimize(small).weights).abs().max() < 1e-5


LONG_SEARCHES = {
    "SCIP": "alp.optimize(model, constraints=[alp.MaxAssets(12, time_limit=100)])",
    "SCIP in threads": """
import joblib
def strategy(past):
    return alp.optimize(model, constraints=[alp.MaxAssets(12, time_limit=100)])
with joblib.parallel_config(backend="threading"):
    alp.walk_forward(model.sample(9, 0), strategy, window=3, rebalance=1, n_jobs=2)""",
    "SCS": """
from alportfolio.solver.programs import backends
backends.LADDER = (("SCS", {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**8}), *backends.LADDER)
alp.optimize(model, constraints=[alp.Leverage(2)], solver="SCS")""",
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process.")
@pytest.mark.parametrize("solver", LONG_SEARCHES)
def test_ctrl_c_stops_the_program(solver):
    script = f"""
import signal, cvxpy, numpy as np, alportfolio as alp
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
model = alp.Gaussian.fit(0.01 * (rng.normal(size=(600, 80)) + 0.3 * rng.normal(size=(600, 1))))
print(flush=True)
{LONG_SEARCHES[solver]}
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(2)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()
