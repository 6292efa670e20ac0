"""What a table carries in `attrs` counts only while it still fits the table."""

import io

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
PRICES = alp.load_sample("stocks")[["JPM", "KO", "AMD"]].loc["2019":"2020"]


@pytest.fixture(scope="module")
def gappy():
    """KO has no price on two Thursdays, and on the last day but one of a month."""
    prices = PRICES.copy()
    prices.loc[["2020-02-27", "2020-03-19", "2020-03-30"], "KO"] = np.nan
    return prices


@pytest.mark.parametrize("rule", ["W-FRI", "2W-FRI", "ME", "BME"])
@pytest.mark.parametrize("family", [alp.Gaussian, alp.Historical])
def test_a_resampled_table_loses_no_period(gappy, rule, family):
    compounded = (1 + alp.to_returns(gappy)).resample(rule).prod() - 1
    assert compounded.attrs["spans"]
    fitted = family.fit(compounded)
    assert fitted.cov().to_numpy() == pytest.approx(compounded.cov(ddof=0).to_numpy())


@pytest.mark.parametrize(
    "change", [lambda x: x.dropna(), lambda x: x.fillna(0), lambda x: x.loc["2020-02-28":]]
)
def test_a_span_stays_out_of_a_table_with_the_same_frequency(gappy, change):
    returns = change(alp.to_returns(gappy))
    spans = pd.to_datetime(["2020-02-28", "2020-03-20", "2020-03-31"])
    assert alp.describe(returns)["mean"]["KO"] == pytest.approx(returns["KO"].drop(spans).mean())


def test_rows_that_were_numbered_afresh_lose_no_return(gappy):
    returns = alp.to_returns(gappy.reset_index(drop=True))
    later = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (400, 3)), columns=gappy.columns)
    later.attrs = returns.attrs
    assert alp.describe(later)["observations"].to_list() == [400] * 3
    assert alp.describe(returns)["observations"]["KO"] == len(returns) - 6


def test_small_prices_from_a_file_are_not_taken_for_returns_in_silence():
    prices = alp.read_prices(io.StringIO((0.01 * PRICES / PRICES.max()).to_csv()))
    with pytest.warns(alp.DataWarning, match="pass to_returns"):
        alp.Gaussian.fit(prices)


def test_marks_can_be_stored_with_a_table(gappy, tmp_path):
    pytest.importorskip("pyarrow")
    returns = alp.to_returns(gappy)
    returns.to_parquet(tmp_path / "returns.parquet")
    assert alp.Gaussian.fit(pd.read_parquet(tmp_path / "returns.parquet")) == alp.Gaussian.fit(
        returns
    )
