import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import alportfolio as alp


@pytest.fixture(scope="module")
def x(returns):
    return returns.iloc[-600:, :8]


@pytest.fixture(scope="module")
def factors(returns):
    return pd.DataFrame({"market": returns.mean(axis=1), "oil": returns["XOM"] - returns["WMT"]})


def test_exposures_are_least_squares_on_the_shared_dates(x, factors):
    ragged, theirs = x.copy(), factors.drop(x.index[::50])
    ragged.iloc[:200, 0] = np.nan
    with pytest.warns(alp.DataWarning, match="Sorted"):
        table = alp.exposures(ragged, theirs.tz_localize("Asia/Tokyo").iloc[::-1])
    for asset in ragged:
        both = ragged[[asset]].join(theirs).drop(x.index[51::50]).dropna()
        fit = sm.OLS(both[asset], sm.add_constant(both[["market", "oil"]])).fit()
        assert table.loc[asset].tolist() == pytest.approx(fit.params.iloc[1:].tolist())


def test_months_match_however_they_are_dated(x, factors):
    ends = x.resample("BME").sum()
    plain = alp.exposures(ends, factors.resample("BME").sum())
    assert alp.exposures(ends, factors.resample("MS").sum()).to_numpy() == pytest.approx(plain)


def test_the_attribution_sums_to_the_history(x, factors):
    book = alp.Portfolio(alp.Gaussian.fit(x), np.linspace(-0.1, 0.35, 8))
    table, figures = book.attribution(x, factors), ["mean", "std", "expected_shortfall"]
    assert table[figures].sum().tolist() == pytest.approx(
        book.check(x).loc["history", figures].tolist()
    )
    fit = sm.OLS(x @ book.weights, sm.add_constant(factors.loc[x.index])).fit()
    assert table["exposure"].iloc[:2].tolist() == pytest.approx(
        book.weights @ alp.exposures(x, factors)
    )
    assert table.loc["specific", "variance_share"] == pytest.approx(1 - fit.rsquared)
    assert table.loc["specific", "mean"] == pytest.approx(fit.params["const"])


def test_a_neutral_book_is_neutral_in_every_window(x, factors):
    ragged = x.copy()
    ragged.iloc[:200, 0] = np.nan
    neutral = alp.Exposure(alp.exposures(ragged, factors)["market"], 0, 0, factors=factors)
    strategy = alp.Strategy(constraints=[neutral, alp.Bounds(-1, 1)])
    run = alp.walk_forward(ragged, strategy, window=250, rebalance=120)
    for date, weights in run.weights.iterrows():
        past = ragged.loc[:date, weights != 0].iloc[-251:-1]
        assert weights[weights != 0] @ alp.exposures(past, factors)["market"] == pytest.approx(
            0, abs=1e-8
        )


def test_groups_and_loadings_come_from_a_file(x):
    text = "A fund\n\nName;Symbol;Sector;Score\nA;AAPL;Tech;1,5\nB;AMD;Tech;2\nC;CVX;NA;-50%\n"
    table = alp.read_sectors(io.BytesIO(text.encode("utf-16")))
    assert table["Score"].to_dict() == {"AAPL": 1.5, "AMD": 2, "CVX": -0.5}
    model = alp.Gaussian.fit(x[table.index])
    assert alp.optimize(model, constraints=alp.Group.each(table["Sector"], upper=0.5)).weights[
        "CVX"
    ] == pytest.approx(0.5)
    best = alp.optimize(model, constraints=[alp.Exposure(table["Score"], lower=1.2)])
    assert best.weights @ table["Score"] == pytest.approx(1.2)
    assert "Exposure(Score)" in best.binding().index


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("AAPL,Tech\nKO,Staples", "No column is headed Ticker"),
        ("Ticker,Sector\nKO,A\nKO,B", "KO is repeated"),
        ("Ticker,Beta\nA,1\nB,2\nC,high", "'high' for C"),
        ("Ticker,Sector", "rows beneath"),
    ],
)
def test_bad_sector_files_are_named(text, message):
    with pytest.raises(alp.DataError, match=message):
        alp.read_sectors(io.StringIO(text))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x, f: alp.exposures(x, f.iloc[:100]), "no dates in common"),
        (
            lambda x, f: alp.exposures(x, f.assign(both=f.market - f.oil)),
            "collinear: both .* market, oil",
        ),
        (lambda x, f: alp.exposures(x, f.assign(one=0.0)), "one is constant"),
        (lambda x, f: alp.exposures(x, f.resample("ME").sum()), "12 rows a year"),
        (lambda x, f: alp.exposures(x, f.reset_index(drop=True)), "only one of them has dates"),
        (lambda x, f: alp.exposures(x, (1 + f).cumprod()), "factors: These look like prices"),
        (lambda x, f: alp.Exposure(alp.exposures(x, f), 0), "one column"),
        (
            lambda x, f: alp.optimize(
                alp.Gaussian.fit(x), constraints=alp.Exposure({"APPL": 1}, 0)
            ),
            "Did you mean",
        ),
        (
            lambda x, f: alp.optimize(
                alp.Gaussian.fit(x), constraints=alp.Exposure({"AAPL": 1}, 0)
            ),
            "no loading for AMD",
        ),
        (lambda x, f: alp.Group.each({"A": "Oil", "B": None}, 0), "B has no group"),
    ],
)
def test_mistakes_are_named(x, factors, call, message):
    with pytest.raises(alp.DataError, match=message):
        call(x, factors)


def test_another_calendar_does_not_bias_the_slope():
    prices = alp.load_sample("stocks")["KO"].iloc[-600:]
    whole, fewer = (
        alp.to_returns(p.to_frame()) for p in (prices, prices.drop(prices.index[9::25]))
    )
    with warnings.catch_warnings(action="ignore"):
        assert alp.exposures(whole, fewer).iloc[0, 0] == pytest.approx(1)
        assert alp.exposures(fewer, whole).iloc[0, 0] == pytest.approx(1)
    weeks = [
        alp.to_returns(prices.resample(f"W-{day}").last().to_frame()) for day in ("FRI", "WED")
    ]
    with pytest.warns(alp.DataWarning, match="different days"):
        alp.exposures(*weeks)


def test_a_factors_wrong_price_is_named(returns):
    index = (1 + returns.mean(axis=1)).cumprod().rename("index")
    index.iloc[100] *= 10
    with pytest.warns(alp.DataWarning, match="Wrong prices.*index"):
        alp.exposures(returns, index.pct_change().dropna())


def test_untidy_sectors_cannot_split_a_limit():
    with pytest.raises(alp.DataError, match="look the same"):
        alp.Group.each({"A": "Staples", "B": "staples"}, upper=0.3)
    with pytest.raises(alp.DataError, match="Line 2 has more cells"):
        alp.read_sectors(io.StringIO("Ticker,Name,Sector\nA,Apple, Inc.,Tech\nB,Bank,Banks"))
    assert alp.Group.each({"A": 30.0}, upper=0.3)[0].name == "30"
