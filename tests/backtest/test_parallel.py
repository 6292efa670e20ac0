"""Backtests in other processes give the serial answer, or an error. They never wait for ever."""

import os
import pickle
import threading

import joblib
import numpy as np
import pytest

import alportfolio as alp
from alportfolio.backtest import walk
from tests.decision.test_by_date import inputs, walked

distributed = pytest.importorskip("dask.distributed")
pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
WINDOWS = {"window": 120, "expanding": True, "rebalance": 40, "cost": 0.001}


@pytest.fixture(scope="module")
def panel(returns):
    x = returns.iloc[:400, :5].copy()
    x.iloc[:170, 0] = x.iloc[300:, 1] = np.nan
    return x


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        yield client
        client.wait_for_workers(len(cluster.workers))  # Lost ones are being restarted.


@pytest.mark.slow
def test_serial_parallel_and_dask_runs_agree(panel, client):
    def strategy(past):
        return alp.optimize(alp.FilteredLaplace.fit(past).forecast())

    def run(jobs):
        walks = [
            alp.walk_forward(panel, each, n_jobs=jobs, **WINDOWS)
            for each in (strategy, alp.Strategy())
        ]
        walks.append(walked(inputs(0), n_jobs=jobs))  # With every input by date, and every cost.
        risk = alp.rolling_risk(panel["CVX"], window=200, refit=70, n_jobs=jobs)
        parts = [np.ravel(part) for each in walks for part in (each.returns, each.weights)]
        return np.concatenate([*parts, risk.value_at_risk])

    serial = run(1)
    assert run(2) == pytest.approx(serial, abs=1e-12)
    with joblib.parallel_config(backend="dask"):
        assert run(2) == pytest.approx(serial, abs=1e-12)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


def test_what_the_jobs_are_sent_does_not_change_while_the_trades_are_made(panel, monkeypatch):
    sent = []

    def copied_for_each_job(function, items, n_jobs):
        for item in items:
            sent.append(pickle.dumps(function))
            yield pickle.loads(sent[-1])(item)

    monkeypatch.setattr(walk, "job_results", copied_for_each_job)
    alp.walk_forward(panel, alp.Strategy(), n_jobs=2, **WINDOWS)
    assert len(sent) == 7
    assert len(set(sent)) == 1


def test_a_strategy_that_cannot_be_sent_to_dask_is_an_error(panel, client):
    lock = threading.Lock()
    with joblib.parallel_config(backend="dask"), pytest.raises(TypeError, match="serialize"):
        alp.walk_forward(panel, lambda past: lock and past.mean(), n_jobs=2, **WINDOWS)


@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_an_error_that_cannot_be_pickled_keeps_its_text_and_date(panel, client, backend):
    def strategy(past):
        raise OSError("The feed is down.", threading.Lock())

    text = r"(?s)OSError.*The feed is down.*In the window before 20\d\d"
    with joblib.parallel_config(backend=backend), pytest.raises(RuntimeError, match=text):
        alp.walk_forward(panel, strategy, n_jobs=2, **WINDOWS)


def test_a_strategy_on_dask_survives_the_loss_of_a_worker(panel, client, tmp_path):
    home, mark = os.getpid(), tmp_path / "lost"

    def fit(past):
        if os.getpid() != home and len(past) > 250 and not mark.exists():
            mark.touch()
            os._exit(1)
        return alp.FilteredLaplace.fit(past)

    serial = alp.walk_forward(panel, alp.Strategy(), **WINDOWS)
    with joblib.parallel_config(backend="dask"):
        spread = alp.walk_forward(panel, alp.Strategy(fit=fit), n_jobs=-1, **WINDOWS)
    assert mark.exists()
    assert spread.returns.to_numpy() == pytest.approx(serial.returns.to_numpy(), abs=1e-12)


@pytest.mark.slow
def test_a_window_that_kills_every_worker_is_an_error(panel, client):
    client.cluster.scheduler.allowed_failures = 0
    with joblib.parallel_config(backend="dask"), pytest.raises(distributed.KilledWorker):
        alp.walk_forward(panel, lambda _: os._exit(1), window=390, rebalance=10, n_jobs=2)
