"""Every count has a limit, and the error names both."""

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.backtest.statistics import mcneil_frey
from alportfolio.volatility.diagnostics import arch_lm_test, select_arma

HUGE = 10**30


@pytest.fixture(scope="module")
def series(returns):
    return returns["KO"].iloc[-300:]


@pytest.fixture(scope="module")
def fit(series):
    return alp.Garch().fit(series)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.horizon_risk(2521), "steps .* 2,520"),
        (lambda fit: fit.horizon_risk(10, paths=HUGE), "paths .* 500,000,000"),
        (lambda fit: fit.horizon_risk(1000, paths=10**6), "paths times steps .* 500,000,000"),
        (lambda fit: fit.simulate(HUGE), "steps .* 10,000,000"),
        (lambda fit: alp.Garch().simulate(fit.params, HUGE), "size .* 10,000,000"),
        (lambda fit: fit.law.sample(HUGE), "size .* 500,000,000"),
        (lambda fit: fit.law.sample((10**5, 10**5)), "size .* 500,000,000"),
        (lambda fit: fit.law.sample((0, 10**8, 10**8, 10**8)), "size .* 500,000,000"),
    ],
)
def test_simulations(fit, call, message):
    with pytest.raises(alp.DataError, match=message):
        call(fit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: arch_lm_test(x, lags=HUGE), "lags .* 10,000"),
        (lambda x: select_arma(x, max_order=HUGE), "max_order .* 20"),
        (lambda x: alp.IntradayGarch(x, ma=HUGE), "ma .* 20"),
        (lambda x: mcneil_frey(x, samples=HUGE), "samples .* 500,000,000"),
        (lambda x: mcneil_frey(x, samples=10**7), "samples times hits .* 500,000,000"),
        (lambda x: alp.bootstrap(x, pd.DataFrame.mean, samples=HUGE), "samples .* 1,000,000"),
        (lambda x: alp.bootstrap(x, pd.DataFrame.mean, n_jobs=HUGE), "n_jobs .* 4,096"),
        (
            lambda x: alp.bootstrap(x, lambda _: pd.Series(np.ones(1000)), samples=10**6),
            "samples times figures .* 500,000,000",
        ),
    ],
)
def test_statistics(series, call, message):
    with pytest.raises(alp.DataError, match=message):
        call(series)


def test_the_longest_horizon_is_allowed_and_a_path_may_be_longer(fit):
    assert len(fit.horizon_risk(2520, paths=20, seed=0)) == 2520
    assert len(fit.simulate(3000, seed=0)) == 3000
