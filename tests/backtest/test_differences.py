"""Forecasts and strategies, held against a baseline."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alportfolio as alp
from alportfolio.backtest.scores import compare_forecasts
from alportfolio.panel.marks import labelled

DATES = pd.bdate_range("2010-01-01", periods=2000)


def forecasts(factor=1.0):
    """Of normal returns, right if the factor is 1."""
    columns = {
        "realized": np.random.default_rng(0).normal(0, 0.01, len(DATES)),
        "value_at_risk": 0.01645 * factor,
        "expected_shortfall": 0.02063 * factor,
    }
    return labelled(pd.DataFrame(columns, DATES), alpha=0.05)


def against_truth(frame, **options):
    return compare_forecasts({"true": forecasts(), "other": frame}, baseline="true", **options)


def test_scores_and_p_values_are_those_of_independent_rows():
    def scores(frame):
        x, var, es = frame.to_numpy().T
        return (x <= -var) * (-var - x) / (0.05 * es) + var / es + np.log(es) - 1

    gaps = scores(forecasts(1.1)) - scores(forecasts())
    table = against_truth(forecasts(1.1))
    assert table.columns.tolist() == ["score", "difference", "p_value"]
    assert table["score"]["true"] == pytest.approx(scores(forecasts()).mean())
    assert table["difference"].tolist() == pytest.approx([0, gaps.mean()])
    z = stats.norm.isf(table["p_value"]["other"] / 2)
    assert z == pytest.approx(abs(stats.ttest_1samp(gaps, 0).statistic), rel=0.25)
    assert np.isnan(table["p_value"]["true"])
    assert against_truth(forecasts(0.6))["p_value"]["other"] < 0.01
    assert against_truth(forecasts()).loc["other"].tolist()[1:] == [0, 1]


def test_forecasts_are_matched_by_date():
    later = forecasts(1.1).iloc[100:]
    with pytest.warns(alp.DataWarning, match=r"1900 rows .* 100 of true \(2010-01-01"):
        table = against_truth(later)
    cut = compare_forecasts({"true": forecasts().iloc[100:], "other": later}, baseline="true")
    pd.testing.assert_frame_equal(table, cut)


def test_few_rows_give_scores_and_no_p_value():
    frames = {"a": forecasts().iloc[:99], "b": forecasts(2).iloc[:99]}
    with pytest.warns(alp.DataWarning, match="needs 100 rows, and there are 99"):
        table = compare_forecasts(frames, baseline="a")
    assert table["score"].notna().all()
    assert table["p_value"].isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(realized=-f.realized), "different returns"),
        (lambda f: f * 100, "different returns"),
        (lambda f: labelled(f, alpha=0.01), "true for 0.05, other for 0.01"),
        (lambda f: f.assign(expected_shortfall=0.0), "other: the ES is not positive on 2010-01-01"),
        (lambda f: f.assign(value_at_risk=0.03), "other: the ES is below the VaR"),
        (lambda f: f.drop(columns="expected_shortfall"), "other: .* lack the column"),
        (lambda f: f.shift(1), "other: .* is missing"),
        (lambda f: f.reset_index(drop=True), "no date in common"),
        (lambda f: f.tz_localize("Asia/Tokyo"), "no date in common"),
        (lambda f: f.realized, "other: frame must be a table"),
    ],
)
def test_forecasts_that_do_not_compare_are_refused(change, message):
    with pytest.raises(alp.DataError, match=message):
        against_truth(change(forecasts()))


def test_bad_arguments_are_refused(tests):
    with pytest.raises(alp.DataError, match=r"made for alpha=0\.05"):
        against_truth(forecasts(), alpha=0.01)
    with pytest.raises(alp.DataError, match="baseline must be one of 'a', 'b'"):
        compare_forecasts({"a": forecasts(), "b": forecasts()}, baseline="c")
    with pytest.raises(alp.DataError, match="baseline must be one of 'KO', 'AMD'"):
        alp.compare_strategies(tests, baseline="XOM")
    with pytest.raises(alp.DataError, match="level must be between"):
        alp.compare_strategies(tests, baseline="KO", level=90)


def holding(returns, weights, window=100):
    table = returns[["KO", "AMD"]].loc[:"2019"]
    return alp.walk_forward(table, lambda past: weights, window=window, rebalance=500)


@pytest.fixture(scope="module")
def tests(returns):
    return {name: holding(returns, {name: 1}) for name in ("KO", "AMD")}


def test_the_new_columns_follow_from_the_released_ones(tests):
    options = {"alpha": 0.025, "risk_free": 1e-4, "periods_per_year": 250}
    plain = alp.compare_strategies(tests, **options)
    table = alp.compare_strategies(tests, baseline="AMD", **options)
    pd.testing.assert_frame_equal(table.iloc[:, :-8], plain)
    es = plain["expected_shortfall"]
    sharpe = plain["annual_sharpe"]
    np.testing.assert_allclose(table["es_ratio"], es / es["AMD"], rtol=1e-10)
    np.testing.assert_allclose(table["sharpe_difference"], sharpe - sharpe["AMD"], rtol=1e-10)
    row = table.loc["KO"]
    assert row.es_ratio_low < row.es_ratio < row.es_ratio_high < 1
    assert row.sharpe_difference_low < row.sharpe_difference < row.sharpe_difference_high
    assert row.es_p_value < 0.05 < row.sharpe_p_value
    assert table.loc["AMD"].isna().sum() == 6
    assert table.equals(alp.compare_strategies(tests, baseline="AMD", **options))
    assert not table.equals(alp.compare_strategies(tests, baseline="AMD", seed=1, **options))


def test_cash_gets_a_warning_and_no_figures(tests, returns):
    with pytest.warns(alp.DataWarning) as caught:
        table = alp.compare_strategies(tests | {"cash": holding(returns, {"KO": 0})}, baseline="KO")
    said = " ".join(str(warning.message) for warning in caught)
    assert "ES is not positive" in said
    assert "never vary" in said
    assert table.loc["cash"].iloc[-8:].isna().all()
    assert table.loc["AMD"].notna().all()


def test_other_periods_are_cut_and_other_calendars_refused(tests, returns):
    later = holding(returns, {"KO": 1}, window=600)
    with pytest.warns(alp.DataWarning) as caught:
        table = alp.compare_strategies(tests | {"later": later}, baseline="KO")
    assert "held against KO only from" in str(caught[-1].message)
    assert table["es_ratio"]["later"] == pytest.approx(1)
    weekly = holding((1 + returns).resample("W-FRI").prod() - 1, {"KO": 1})
    with pytest.warns(alp.DataWarning), pytest.raises(alp.DataError, match="not the same periods"):
        alp.compare_strategies(tests | {"weekly": weekly}, baseline="KO")
