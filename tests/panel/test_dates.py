"""One panel means the same in every spelling of its dates, and on every calendar."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp
from alportfolio.panel.time.calendar import periods_per_year

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
PRICES = alp.load_sample("stocks")[["JPM", "KO", "MSFT"]]
SPELLINGS = {
    **{
        form: lambda d, form=form: d.strftime(form) for form in ("%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y")
    },
    **{form: lambda d, form=form: d.strftime(form) for form in ("%b %d, %Y", "%d-%b-%y", "%Y%m%d")},
    "numbers": lambda d: d.strftime("%Y%m%d").astype(int),
    "serials": lambda d: (d - pd.Timestamp("1899-12-30")).days,
    "periods": lambda d: d.to_period("D"),
    "date objects": lambda d: pd.Index(d.date),
    "Tokyo": lambda d: d.tz_localize("Asia/Tokyo"),
    "Tokyo as text": lambda d: d.tz_localize("Asia/Tokyo").astype(str),
    "Los Angeles evenings as text": lambda d: (
        (d + pd.Timedelta(hours=20)).tz_localize("America/Los_Angeles").astype(str)
    ),
}
LAYOUTS = {
    "index": lambda table: table,
    "column": lambda table: table.reset_index(),
    "stacked": lambda table: table.stack().rename("Close"),
    "long": lambda table: table.stack().rename("Close").reset_index(),
    "file": lambda table: alp.read_prices(io.StringIO(table.to_csv())),
}


def spelt(table, spelling, layout, newest_first):
    table = table.set_axis(SPELLINGS[spelling](table.index).rename("date"))
    return LAYOUTS[layout](table.rename_axis(columns="ticker").iloc[:: -1 if newest_first else 1])


def figures(returns):
    def strategy(past):
        return alp.optimize(alp.Gaussian.fit(past, half_life=30))

    run = alp.walk_forward(returns, strategy, window=60, rebalance="monthly", cost=0.001)
    best = alp.optimize(alp.FilteredLaplace.fit(returns).forecast())
    return np.concatenate([best.weights, best.check(returns).std(), run.summary(), run.returns])


@cache
def plain_figures(start):
    return figures(alp.to_returns(PRICES.iloc[start : start + 130]))


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=3)
@given(start=st.integers(0, 8000), newest_first=st.booleans())
def test_a_panel_gives_the_same_figures_however_it_is_written(
    spelling, layout, start, newest_first
):
    prices = PRICES.iloc[start : start + 130]
    returns = alp.to_returns(prices)
    expected = pytest.approx(plain_figures(start), rel=1e-9)
    assert figures(alp.to_returns(spelt(prices, spelling, layout, newest_first))) == expected
    if layout != "file":
        assert figures(spelt(returns, spelling, layout, newest_first)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_update_and_filter_know_the_dates(returns, spelling):
    past, later = returns.iloc[:300, :3], returns.iloc[300:330, :3]
    model = alp.FilteredLaplace.fit(spelt(past, spelling, "index", False))
    expected = alp.FilteredLaplace.fit(past).update(later).forecast().cov().to_numpy()
    updated = model.update(spelt(later, spelling, "column", True))
    assert updated.forecast().cov().to_numpy() == pytest.approx(expected)
    with pytest.raises(alp.DataError, match="only the new rows"):
        updated.update(spelt(later, spelling, "index", False))
    garch = alp.Garch().fit(spelt(past, spelling, "index", False)["AMD"])
    assert garch.filter(spelt(later, spelling, "index", True)["AMD"]).to_numpy() == pytest.approx(
        garch.filter(later["AMD"]).to_numpy()
    )
    with pytest.raises(alp.DataError, match="after that"):
        garch.filter(spelt(past, spelling, "index", False)["AMD"])


def test_row_weights_stay_with_their_rows(returns):
    x, weights = returns.iloc[:100, :3], np.arange(1.0, 101)
    expected = alp.Gaussian.fit(x, weights=weights).mean().to_numpy()
    text = spelt(x, "%d.%m.%Y", "index", True)
    for given_weights in (weights[::-1], pd.Series(weights[::-1], text.index)):
        assert alp.Gaussian.fit(text, weights=given_weights).mean().to_numpy() == pytest.approx(
            expected
        )


def test_doubtful_dates_are_never_run_backwards():
    months = PRICES.resample("MS").first().iloc[:30]
    text = months.set_axis(months.index.strftime("%d/%m/%Y"))
    assert alp.to_returns(text[::-1]).equals(alp.to_returns(months))
    with pytest.raises(alp.DataError, match="ambiguous"):
        alp.to_returns(text[:5][::-1])
    with pytest.raises(alp.DataError, match="'Total' is not one"):
        alp.to_returns(text.rename({"01/06/1992": "Total"}))


def test_row_numbers_and_large_prices_are_not_dates():
    table = pd.DataFrame(
        {"DAY": [45000.0, 45100, 44900, 45050.5], "B": [20240101.5, 2e7, 2.1e7, 2e7]},
        [1999, 2001, 2000, 2002],
    )
    assert alp.to_returns(table).index.tolist() == [2001, 2000, 2002]
    assert alp.to_returns(table).columns.tolist() == ["DAY", "B"]


ZONES = {"JPM": "Asia/Tokyo", "KO": "Europe/London", "MSFT": "America/New_York"}


@pytest.mark.parametrize("hour", [0, 16])
@pytest.mark.parametrize(
    "form", ["joined by pandas", "joined file", "long text", "long file", "wide file"]
)
def test_closes_from_several_zones_are_one_row(hour, form):
    prices = PRICES.iloc[-200:]
    zoned = {
        asset: prices[asset].set_axis((prices.index + pd.Timedelta(hours=hour)).tz_localize(zone))
        for asset, zone in ZONES.items()
    }
    long = pd.concat(
        pd.DataFrame({"date": s.index.astype(str), "ticker": a, "close": s.to_numpy()})
        for a, s in zoned.items()
    ).reset_index(drop=True)
    wide = long.pivot(index="date", columns="ticker", values="close")
    joined = pd.concat([s.tz_convert("UTC") for s in zoned.values()], axis=1, sort=True)
    table = {
        "joined by pandas": lambda: joined,
        "joined file": lambda: alp.read_prices(io.StringIO(joined.to_csv())),
        "long text": lambda: long,
        "long file": lambda: alp.read_prices(io.StringIO(long.to_csv(index=False))),
        "wide file": lambda: alp.read_prices(io.StringIO(wide.to_csv())),
    }[form]()
    returns, expected = alp.to_returns(table), alp.to_returns(prices)
    assert returns.index.equals(expected.index)
    assert returns[list(ZONES)].to_numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("rules", [("ME", "BME"), ("ME", "MS"), ("QE", "BQE"), ("W-FRI", "W")])
def test_labels_of_one_period_are_one_row(rules, tmp_path):
    daily = PRICES.loc["2008":"2021", ["JPM", "KO"]]
    columns = [daily[asset].resample(rule).last() for asset, rule in zip(daily, rules, strict=True)]
    expected = alp.to_returns(daily.resample(rules[0]).last())
    for column in columns:
        column.rename("Close").to_csv(tmp_path / f"{column.name}.csv")
    for table in (pd.concat(columns, axis=1, sort=True), alp.read_prices(tmp_path)):
        returns = alp.to_returns(table)
        assert returns.to_numpy() == pytest.approx(expected.to_numpy())
        assert periods_per_year(returns.index) == periods_per_year(expected.index)


DAYS = pd.date_range("2019-01-01", "2022-12-31")
HOURS = pd.date_range("2021-01-01", "2021-12-31", freq="h")
OPEN = (HOURS.day_of_week < 4) | (HOURS.day_of_week == np.where(HOURS.hour >= 22, 6, 4))


@pytest.mark.parametrize(
    ("index", "year"),
    [
        (DAYS[DAYS.day_of_week != 5], 313),
        (DAYS[~DAYS.day_of_week.isin([3, 4])], 252),
        (HOURS[OPEN], 6270),
        (pd.bdate_range("2019", "2023")[::2], 130),
        (DAYS[DAYS.day_of_week.isin([0, 2, 4])], 157),
        (DAYS[::28], 13),
        (pd.date_range("2019", "2023", freq="SME"), 24),
        (DAYS[(DAYS.day_of_week < 5) & (DAYS.year != 2020)], 252),
        (pd.bdate_range("2024-01-01", periods=4), 252),
    ],
)
def test_the_year_is_the_calendars_own(index, year):
    assert periods_per_year(index) == pytest.approx(year, rel=0.005)


@pytest.mark.parametrize("filled", [False, True])
@pytest.mark.parametrize("family", [alp.Gaussian, alp.AsymmetricLaplace, alp.FilteredLaplace])
def test_a_weekly_column_is_not_fitted_as_daily(family, filled):
    prices = PRICES.iloc[-500:].copy()
    prices.loc[prices.index.day_of_week != 4, "KO"] = np.nan
    with pytest.raises(alp.DataError, match=r"KO \(every 5 rows\)"):
        family.fit(alp.to_returns(prices.ffill() if filled else prices))


@pytest.mark.parametrize("unit", [1, 100])
def test_a_return_across_a_gap_is_not_one_periods(unit):
    prices = PRICES.loc["2019":"2020"].copy()
    prices.loc["2020-02-20":"2020-03-30", "JPM"] = np.nan
    returns = alp.to_returns(prices)
    single = (prices / prices.shift() - 1).iloc[1:]
    for rows in (slice(None), slice("2020-03-01", None)):
        fitted, right = (alp.Gaussian.fit(unit * x.loc[rows]) for x in (returns, single))
        assert fitted.cov().to_numpy() == pytest.approx(right.cov().to_numpy())
    assert alp.describe(returns)["min"].equals(single.min())
    returns.attrs = {}
    with pytest.warns(alp.DataWarning, match="JPM on 2020-03-31, which ends a gap"):
        assert alp.Gaussian.fit(returns) == alp.Gaussian.fit(single)


def test_a_hole_in_the_calendar_is_a_gap():
    prices = PRICES.loc["2019":"2020"].drop(PRICES.loc["2020-02-20":"2020-03-20"].index)
    with pytest.warns(alp.DataWarning, match="3 return.s. span"):
        returns = alp.to_returns(prices)
    assert alp.Gaussian.fit(returns) == alp.Gaussian.fit(returns.drop("2020-03-23"))


def test_different_trading_weeks_share_their_common_days():
    prices = PRICES.iloc[-500:]
    gulf = prices["KO"].set_axis(prices.index - pd.Timedelta(days=1))
    with pytest.warns(alp.DataWarning, match="different trading weeks"):
        returns = alp.to_returns(pd.concat([prices[["JPM"]], gulf], axis=1, sort=True))
    assert set(returns.index.day_of_week) == {0, 1, 2, 3}
    assert (1 + returns["JPM"]).prod() == pytest.approx(
        prices["JPM"].iloc[-1] / prices["JPM"].iloc[0], rel=0.02
    )


def test_a_change_of_frequency_is_named():
    prices = pd.concat(
        [PRICES.loc["2015":"2019"].resample("W-FRI").last()[:-1], PRICES.loc["2020":]]
    )
    with pytest.warns(alp.DataWarning, match="every 7 days around 2015"):
        alp.Gaussian.fit(alp.to_returns(prices))


def test_later_rows_must_follow_on_at_the_same_pace():
    returns = alp.to_returns(PRICES.loc["2018":"2020-03"])
    model = alp.FilteredLaplace.fit(returns[:"2020-02-14"])
    for work in (
        model.update,
        lambda x: alp.Garch().fit(returns["KO"][:"2020-02-14"]).filter(x["KO"]),
    ):
        with pytest.warns(alp.DataWarning, match="between 2020-02-14 and 2020-03-31 are missing"):
            work(returns.iloc[-1:])
    with pytest.warns(alp.DataWarning, match="252 rows a year, and these returns have 12"):
        alp.optimize(model.forecast()).check(alp.to_returns(PRICES.resample("ME").last()))


def test_a_fund_quoted_to_the_cent_is_not_a_weekly_one():
    prices = PRICES.iloc[-500:].assign(FUND=(10 * 1.0002 ** np.arange(500)).round(2))
    assert alp.Gaussian.fit(alp.to_returns(prices)).mean()["FUND"] == pytest.approx(2e-4, rel=0.02)


@pytest.mark.parametrize("filler", [np.nan, 0])
def test_returns_joined_across_different_weeks_are_named(returns, filler):
    stocks = returns.iloc[-300:, :3]
    days = pd.date_range(stocks.index[0], stocks.index[-1])
    coin = pd.Series(np.random.default_rng(0).normal(0, 0.03, len(days)), days, name="COIN")
    with pytest.warns(alp.DataWarning, match="COIN has returns on weekdays when other assets"):
        alp.Gaussian.fit(stocks.reindex(days, fill_value=filler).join(coin))


def test_a_day_under_two_kinds_of_label_is_a_repeat(returns):
    x = returns.iloc[-100:, :3]
    labels = pd.Index([*x.index[:-1], x.index[-2].date()], dtype=object)
    with pytest.raises(alp.DataError, match="is repeated"):
        alp.Gaussian.fit(x.set_axis(labels))


def test_downloads_stacked_with_their_own_row_numbers_are_unstacked_by_ticker():
    prices = PRICES.iloc[-60:]
    stacked = pd.concat(
        pd.DataFrame({"date": prices.index, "ticker": name, "close": column.to_numpy()})
        for name, column in prices.items()
    )
    found = alp.to_returns(stacked)
    assert list(found) == list(prices)
    assert found.to_numpy() == pytest.approx(prices.pct_change().to_numpy()[1:])
