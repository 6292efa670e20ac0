import joblib
import pytest

import alportfolio as alp


def answers(returns, n_jobs):
    def strategy(past):
        return alp.optimize(alp.Gaussian.fit(past))

    options = {"window": 200, "n_jobs": n_jobs}
    fitted = alp.Strategy(fit=lambda past: alp.Gaussian.fit(past))
    return [
        alp.walk_forward(returns, strategy, rebalance=50, **options).returns,
        alp.walk_forward(returns, fitted, rebalance=50, **options).returns,
        alp.rolling_risk(returns["KO"], alp.Garch(), refit=50, **options),
        alp.bootstrap(returns, lambda rows: rows.mean(), samples=5, seed=0, n_jobs=n_jobs).draws,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["multiprocessing", "loky", "threading", "sequential"])
def test_every_backend_gives_the_serial_answer(returns, backend):
    x = returns[["JPM", "KO", "XOM"]].iloc[-350:]
    with joblib.parallel_config(backend=backend):
        parallel = answers(x, n_jobs=2)
    for found, serial in zip(parallel, answers(x, n_jobs=1), strict=True):
        assert found.equals(serial)


@pytest.mark.slow
def test_an_error_that_cannot_be_pickled_comes_back_from_a_pool(returns):
    class Local(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} {second}")

    x = returns.iloc[:50, :2]

    def statistic(rows):
        if not rows.equals(x):
            raise Local("no", "good")
        return rows.mean()

    with (
        joblib.parallel_config(backend="multiprocessing"),
        pytest.raises(RuntimeError, match="no good"),
    ):
        alp.bootstrap(x, statistic, samples=4, seed=0, n_jobs=2)
