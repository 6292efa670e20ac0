"""Process-wide state survives threads, and logs stay clean."""

import contextlib
import io
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
import threadpoolctl

import alportfolio as alp


@contextlib.contextmanager
def dask_threads():
    distributed = pytest.importorskip("dask.distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=3, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        yield


@pytest.mark.slow
@pytest.mark.parametrize(
    "backend", [lambda: joblib.parallel_config(backend="threading"), dask_threads]
)
def test_each_window_keeps_its_own_warnings(returns, backend):
    def strategy(past):
        warnings.warn("Every window says this.", alp.DataWarning, stacklevel=1)
        best = alp.optimize(alp.Gaussian.fit(past), constraints=[alp.Leverage(1.5)])
        warnings.warn(f"Up to {past.index[-1].date()}.", alp.DataWarning, stacklevel=1)
        return best

    x = returns.iloc[:400, :6]
    with backend(), pytest.warns(alp.DataWarning, match="20 of 20 windows"):  # noqa: PT031
        before = warnings.showwarning, list(warnings.filters)
        run = alp.walk_forward(x, strategy, window=100, rebalance=15, n_jobs=3)
        assert (warnings.showwarning, warnings.filters) == before
    assert run.notes.to_list() == [
        f"Every window says this. Up to {day.date()}." for day in x.index[99:-1:15]
    ]


def test_another_threads_warning_is_not_taken(returns):
    def strategy(past):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warnings.warn, "From elsewhere.", alp.DataWarning).result()
        return [1.0]

    with pytest.warns(alp.DataWarning, match="^From elsewhere"):
        run = alp.walk_forward(returns.iloc[:30, :1], strategy, window=20, rebalance=10)
    assert run.notes.empty


@pytest.mark.slow
def test_fits_in_threads_leave_the_blas_limit_alone(returns):
    def counts():
        return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]

    x = returns.iloc[:300, :5]
    alp.AsymmetricLaplace.fit(x)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = counts()
        for _ in range(10):
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(alp.AsymmetricLaplace.fit, [x] * 10))
            assert counts() == before


@pytest.mark.slow
@pytest.mark.parametrize("terminal", [False, True])
def test_a_progress_bar_goes_only_to_a_terminal(returns, terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    with contextlib.redirect_stderr(Stream()) as stream:
        alp.walk_forward(
            returns.iloc[:30, :1], lambda _: time.sleep(0.6) or [1.0], window=20, rebalance=5
        )
    assert ("Walk-forward" in stream.getvalue()) == terminal


def test_a_backtest_undoes_nothing_that_another_thread_sets(returns):
    def hook(*_):
        pass

    def set_up_logging():
        warnings.filterwarnings("error", category=BytesWarning)
        warnings.showwarning = hook

    def strategy(past):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(set_up_logging).result()
        return [1.0]

    with warnings.catch_warnings():
        warnings.resetwarnings()
        alp.walk_forward(returns.iloc[:30, :1], strategy, window=20, rebalance=10)
        assert warnings.showwarning is hook
        assert warnings.filters == [("error", None, BytesWarning, None, 0)]
