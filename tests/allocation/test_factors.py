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
        alp.Group.each({"A": "Oil", "B": "Ｏil."}, upper=0.5)
    with pytest.raises(alp.DataError, match="look the same"):
        alp.Group.each({"A": "Staples", "B": "staples"}, upper=0.3)
    with pytest.raises(alp.DataError, match="Line 2 has more cells"):
        alp.read_sectors(io.StringIO("Ticker,Name,Sector\nA,Apple, Inc.,Tech\nB,Bank,Banks"))
    assert alp.Group.each({"A": 30.0}, upper=0.3)[0].name == "30"


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        (lambda p: p.resample("W-FRI").last(), lambda p: p.resample("W-MON").last(), "a row apart"),
        (lambda p: p.resample("ME").last(), lambda p: p.resample("MS").first(), "a row apart"),
        (lambda p: p.resample("ME").last(), lambda p: p[p.index.day == 15], "different days"),
    ],
)
def test_closes_on_other_days_are_named(ours, theirs, message):
    prices = alp.load_sample("stocks")[["KO", "PEP"]].loc["2010":].asfreq("D").ffill()
    own, index = alp.to_returns(ours(prices)), alp.to_returns(theirs(prices))["KO"]
    run = alp.walk_forward(own, lambda past: {"KO": 1}, window=24, rebalance=12)
    for ask in (lambda f: alp.exposures(own, f), lambda f: run.summary(benchmark=f)):
        with pytest.warns(alp.DataWarning) as told:
            ask(index)
        assert any(message in str(warning.message) for warning in told)
        with warnings.catch_warnings(action="error"):
            ask(own["PEP"])


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_a_renamed_factor_keeps_its_gaps(returns):
    prices = alp.load_sample("stocks")[["KO", "PEP"]].loc["2019":"2020"].copy()
    prices.loc["2020-03-11":"2020-03-13", "KO"] = np.nan
    market, own = alp.to_returns(prices)["KO"].rename("market"), returns[["KO"]].loc["2019":"2020"]
    assert alp.exposures(own, market).iloc[0, 0] == pytest.approx(1)
    with pytest.warns(alp.DataWarning, match="cover 500 of the 505 rows"):
        alp.Portfolio(alp.Gaussian.fit(own), [1]).attribution(own, market)


def test_loadings_that_are_not_the_factors_are_named(x, factors):
    betas = alp.exposures(x, factors)
    for loadings in (betas["oil"], 10 * betas["market"]):
        limit = alp.Exposure(loadings, upper=9, factors=factors["market"])
        with pytest.warns(alp.DataWarning, match="do not look like slopes on market"):
            alp.Strategy(constraints=[limit], fit=alp.Gaussian.fit)(x)


def test_cash_earns_by_the_rows_that_are_given(x, factors):
    model = alp.Gaussian.fit(x.resample("ME").sum()).with_cash(0.06 / 12)
    book, daily = alp.Portfolio(model, {"AAPL": 0.5, "cash": 0.5}), x["AAPL"] / 2 + 0.03 / 252
    assert book.replay(x).returns.tolist() == pytest.approx(daily.tolist())
    assert book.attribution(x, factors)["mean"].sum() == pytest.approx(daily.mean())
    idle = alp.Portfolio(model, {"cash": 1}).replay(x)
    assert idle.returns.tolist() == pytest.approx([0.06 / 252] * len(x))


def test_a_seven_day_benchmark_has_its_first_weekend():
    days = pd.date_range("2021-01-01", periods=60)
    coin = pd.Series(np.exp(np.random.default_rng(0).normal(0, 0.02, 60).cumsum()), days, name="C")
    own = alp.to_returns(coin[days.day_of_week < 5].to_frame())
    run = alp.walk_forward(own, lambda past: [1], window=10, rebalance=5)
    assert run.returns.index[0].day_name() == "Monday"
    assert run.summary(benchmark=alp.to_returns(coin))["annual_tracking_error"] < 1e-12


@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_a_replay_that_starts_inside_a_halt_says_what_it_includes(x):
    prices = alp.load_sample("stocks")[["AAPL", "AMD"]].loc["2020"].copy()
    prices.loc["2020-03-02":"2020-03-20", "AMD"] = np.nan
    book = alp.Portfolio(alp.Gaussian.fit(x), {"AAPL": 0.5, "AMD": 0.5})
    for start in ("2020-03-16", "2020-03-20", "2020-03-23"):
        with pytest.warns(alp.DataWarning, match="AMD ends a gap"):
            book.replay(alp.to_returns(prices).loc[start:"2020-03-31"])
