"""The tests of differences, against other code and against simulated truths."""

import math

import numpy as np
import pytest

from alportfolio.panel.measures import noise
from alportfolio.panel.measures.differences import StrategyGaps, clause_on
from benchmarks import noise as benchmark


@pytest.fixture(scope="module")
def pair(returns):
    return returns["KO"].to_numpy()[-1000:], returns["PEP"].to_numpy()[-1000:]


def newey_west(series, length):
    centred = series - series.mean()
    lags = np.arange(1 - length, length)
    products = np.correlate(centred, centred, "full")[len(series) - 1 + lags]
    return math.sqrt(products @ (1 - abs(lags) / length)) / len(series)


def test_the_standard_error_is_newey_and_wests(pair):
    series = np.abs(pair[0])
    assert noise.standard_error(series, 40) == pytest.approx(newey_west(series, 40))


def test_the_sharpe_interval_is_that_of_a_bootstrap_written_out(pair):
    """With its rows laid out, and with slopes from differences."""
    data = np.column_stack([*pair, pair[0] ** 2, pair[1] ** 2])
    length = noise.block_length(pair[0] / pair[0].std() - pair[1] / pair[1].std())
    count = round(1000 / length)

    def gap(m):
        return m[0] / math.sqrt(m[2] - m[0] ** 2) - m[1] / math.sqrt(m[3] - m[1] ** 2)

    def studentised(rows):
        m = rows.mean(axis=0)
        slopes = [(gap(m + step) - gap(m - step)) / 2e-9 for step in 1e-9 * np.eye(4)]
        return gap(m), (rows - m) @ slopes

    estimate, influence = studentised(data)
    error = newey_west(influence, length)
    distances = []
    for starts in np.random.default_rng(1).integers(1000, size=(2000, count)):
        value, own = studentised(data[(starts[:, None] + np.arange(length)).ravel() % 1000])
        spread = own.reshape(count, length).mean(axis=1).std() / math.sqrt(count)
        distances.append(abs(value - estimate) / spread)
    found = noise.sharpe_difference(*pair, 252, seed=0)
    reach = np.quantile(distances, 0.9) * error * math.sqrt(252)
    assert found.high - found.estimate == pytest.approx(reach, rel=0.07)
    beyond = np.mean(np.array(distances) >= abs(estimate) / error)
    assert found.p_value == pytest.approx(beyond, abs=0.04)


def test_the_shortfall_interval_is_as_wide_as_the_ratio_varies():
    draws = np.random.default_rng(0).normal(size=(2, 500, 4000))
    worst = -np.sort(draws, axis=2)[..., :200].mean(axis=2)
    found = [noise.shortfall_ratio(*draws[:, n], 0.05, seed=n) for n in range(20)]
    assert found[0].estimate == pytest.approx(worst[0, 0] / worst[1, 0])
    reach = np.mean([math.log(each.high / each.estimate) for each in found])
    assert reach == pytest.approx(1.645 * np.log(worst[0] / worst[1]).std(), rel=0.12)


def test_an_interval_leaves_out_no_difference_just_when_the_test_rejects(pair):
    p_value = noise.shortfall_ratio(*pair, 0.05, seed=0).p_value
    for level, holds in ((1 - p_value + 0.005, True), (1 - p_value - 0.005, False)):
        found = noise.shortfall_ratio(*pair, 0.05, level=level, seed=0)
        assert (found.low <= 1 <= found.high) == holds


def test_units_and_order_do_not_matter(pair):
    found = noise.shortfall_ratio(*pair, 0.05, seed=0)
    turned = noise.shortfall_ratio(100 * pair[1], 100 * pair[0], 0.05, seed=0)
    assert turned[:4] == pytest.approx(
        (1 / found.estimate, 1 / found.high, 1 / found.low, found.p_value)
    )


def clause(shortfall):
    return clause_on("A", 0.05, StrategyGaps(shortfall, noise.Difference(0, 0, 0, 1)))


def test_a_multiple_has_a_certain_ratio_and_the_same_sharpe_ratio(pair):
    half = noise.shortfall_ratio(pair[0] / 2, pair[0], 0.05, seed=0)
    assert half[:4] == pytest.approx((0.5, 0.5, 0.5, 0), abs=1e-3)
    assert noise.sharpe_difference(pair[0] / 2, pair[0], 252, seed=0).p_value == 1
    # What a solver's tolerance leaves is no finding, however steady.
    nearly = noise.shortfall_ratio(pair[0] * (1 + 1e-8), pair[0], 0.05, seed=0)
    assert "has the same 5% ES" in clause(nearly)


def test_a_sentence_never_rounds_across_the_level():
    assert "beyond noise (p = 0.049)" in clause(noise.Difference(2, 1, 3, 0.0499))
    assert "could be noise (p = 0.050)" in clause(noise.Difference(2, 1, 3, 0.05))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "case"),
    [
        (benchmark.shortfall_rates, ("clustered", 1000, 0.05)),
        (benchmark.sharpe_rates, ("clustered", 1000)),
        (benchmark.forecast_rates, ("clustered", 1000, 0.01, "biased")),
        (benchmark.held_out_rates, ("independent", 600, 5)),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_truth_is_seldom_rejected(measure, case, monkeypatch):
    monkeypatch.setattr(noise, "_RESAMPLES", 399)
    found = measure(*case, 250, np.random.default_rng(0))
    # The benchmark's bands, widened for a quarter of its samples.
    assert 0.015 <= found["size"] <= 0.1
    assert 0.83 <= found.get("coverage", 0.9) <= 0.96
    assert found.get("power", 1) > 0.15
