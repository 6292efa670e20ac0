import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alportfolio as alp
from alportfolio import backtest
from benchmarks import sizes


@pytest.mark.slow
def test_each_test_has_about_its_size():
    table = pd.DataFrame([sizes.p_values(1500, 0.1, seed) for seed in range(250)])
    assert table.shape[1] == 10
    # Three standard errors of a 5% rate in 250 trials.
    assert (table < 0.05).mean().between(0.008, 0.092).all()


def test_understated_risk_is_rejected_and_scores_worse():
    frame = sizes.correct_forecasts(3000, 0.05, 0, understated=1.4)
    table = alp.backtest_risk(frame, 0.05)
    assert table.verdict["Kupiec"] == "rejected: too many exceedances"
    assert table.verdict["Costanzino-Curran"] == "rejected: ES is too low"
    assert table.verdict["Basel traffic light"] == "red"
    assert (table.p_value.dropna().drop("Independence") < 0.01).all()
    frame[["value_at_risk", "expected_shortfall"]] *= 1.4
    scores = ["Quantile score", "Joint VaR-ES score"]
    assert (alp.backtest_risk(frame, 0.05).statistic[scores] < table.statistic[scores]).all()


@pytest.mark.parametrize(
    ("count", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_basels_zones_for_250_days(count, zone):
    assert backtest.traffic_light(np.arange(250) < count, 0.01).note == zone


def test_independence_is_the_g_test_of_transitions():
    hits = np.repeat(np.random.default_rng(0).random(300) < 0.1, 2)
    table = pd.crosstab(hits[:-1], hits[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert backtest.independence(hits).statistic == pytest.approx(expected.statistic)


def test_the_tail_test_is_a_censored_normal_fit():
    z, cut = np.random.default_rng(0).normal(0.1, 1.3, 500), stats.norm.ppf(0.1)
    censored = stats.CensoredData(z[z < cut], right=np.full((z >= cut).sum(), cut))

    def loglik(*parameters):
        return stats.norm.logpdf(z[z < cut], *parameters).sum() + (
            z >= cut
        ).sum() * stats.norm.logsf(cut, *parameters)

    expected = 2 * (loglik(*stats.norm.fit(censored)) - loglik(0, 1))
    assert backtest.berkowitz_tail(stats.norm.cdf(z), 0.1).statistic == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.slow
def test_no_exceedances_and_very_long_samples():
    table = alp.backtest_risk(sizes.correct_forecasts(400, 0.01, 0, understated=0.2), 0.01)
    assert table.statistic["Kupiec"] == pytest.approx(-800 * np.log(0.99))
    assert table.statistic["Berkowitz tail"] == pytest.approx(-800 * np.log(0.99))
    assert table.verdict["McNeil-Frey"].startswith("not tested")
    assert alp.backtest_risk(sizes.correct_forecasts(300_000, 0.05, 0), 0.05).p_value.count() == 9


def test_mistaken_input_is_named():
    frame = sizes.correct_forecasts(400, 0.01, 0)
    assert (
        "needs the column pit" in alp.backtest_risk(frame.drop(columns="pit"), 0.01).verdict["SEP"]
    )
    assert (
        "clipped"
        in alp.backtest_risk(frame.assign(pit=frame.pit.round(2)), 0.01).verdict["Berkowitz"]
    )
    with pytest.raises(alp.DataError, match="positive for losses"):
        alp.backtest_risk(frame.assign(value_at_risk=-frame.value_at_risk), 0.01)
    frame.attrs["alpha"] = 0.01
    with pytest.raises(alp.DataError, match=r"made for alpha=0\.01"):
        alp.backtest_risk(frame, 0.05)
