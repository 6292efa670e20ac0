import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("error::alportfolio.DataWarning")

# Later than the bundled rates, so that only the rates' sizes can be judged.
DATES = pd.bdate_range("2031-01-06", periods=40)
DOLLARS = {"USD": 1.0, "EUR": 1.15, "GBP": 1.3, "JPY": 0.007, "CHF": 1.2}
CURRENCIES = {"KO": "USD", "SAP.DE": "EUR", "BP.L": "GBp", "7203.T": "JPY", "OTHER": "BRL"}


def walk(levels, seed, step=0.004):
    steps = np.random.default_rng(seed).normal(0, step, (len(DATES), len(levels)))
    return pd.DataFrame(np.exp(steps.cumsum(axis=0)), DATES, list(levels)) * pd.Series(levels)


PRICES = walk({"KO": 60, "SAP.DE": 170, "BP.L": 470, "7203.T": 2800}, 0, 0.01)
RATES = walk(DOLLARS, 1).assign(USD=1.0)


def in_euros(prices=PRICES, rates=RATES):
    factors = [rates["USD"], rates["EUR"], rates["GBP"] / 100, rates["JPY"]]
    return prices.to_numpy() * np.column_stack(factors) / rates[["EUR"]].to_numpy()


def convert(rates, prices=PRICES, to="EUR", **more):
    return alp.to_currency(prices, CURRENCIES | more, rates, to=to)


def file(table, name="rates.csv"):
    stream = io.StringIO(table.to_csv(index_label="Date", na_rep="N/A"))
    stream.name = name
    return stream


def test_each_price_is_multiplied_by_its_rate():
    before = PRICES.copy()
    got = convert(RATES)
    np.testing.assert_allclose(got, in_euros(), rtol=1e-13)
    assert (
        got.attrs["notes"][-1] == "Converted to EUR: KO from USD; BP.L from GBp; 7203.T from JPY."
    )
    pd.testing.assert_frame_equal(PRICES, before)
    pd.testing.assert_series_equal(convert(RATES, PRICES["KO"]), got["KO"])
    np.testing.assert_allclose(convert(RATES.drop(columns="USD")), got)


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from(list(DOLLARS)), st.sampled_from([*DOLLARS, "GBp"]))
def test_the_currency_and_direction_of_the_quotes_do_not_matter(seed, unit, to):
    rates = walk(DOLLARS, seed).assign(USD=1.0)
    expected = convert(rates, to=to)
    np.testing.assert_allclose(convert(rates.div(rates[unit], axis=0), to=to), expected)
    random = np.random.default_rng(seed)
    codes = random.permutation(list(DOLLARS))
    links = [
        random.permutation([code, random.choice(codes[:n])]) for n, code in enumerate(codes) if n
    ]
    pairs = pd.DataFrame({f"{a}{b}": rates[a] / rates[b] for a, b in links})
    np.testing.assert_allclose(convert(pairs, to=to), expected)
    np.testing.assert_allclose(convert(alp.read_rates(pairs), to=to), expected)


@pytest.mark.parametrize(
    "names",
    [
        ("EURUSD=X", "GBPUSD=X", "JPY=X"),
        ("EUR/USD", "GBP-USD", "usdjpy"),
        ("EURUSD Curncy", "GBP Curncy", "USDJPY BGN Curncy"),
        ("DEXUSEU", "DEXUSUK", "DEXJPUS"),
    ],
)
def test_pairs_as_vendors_name_them(names):
    pairs = RATES[["EUR", "GBP"]].assign(JPY=1 / RATES["JPY"]).set_axis(names, axis=1)
    np.testing.assert_allclose(convert(alp.read_rates(file(pairs))), in_euros())


def test_a_folder_of_pairs(tmp_path):
    pairs = {"EURUSD=X": RATES["EUR"], "GBPEUR=X": RATES["GBP"] / RATES["EUR"]}
    for name, rate in (pairs | {"JPY=X": 1 / RATES["JPY"]}).items():
        pd.DataFrame({"Open": rate * 1.01, "Close": rate}).to_csv(tmp_path / f"{name}.csv")
    np.testing.assert_allclose(convert(alp.read_rates(tmp_path)), in_euros())


def test_units_per_euro_are_never_taken_for_prices():
    ecb = RATES.rdiv(RATES["EUR"], axis=0).drop(columns="EUR")
    rates = alp.read_rates(file(ecb.assign(CYP=np.nan).iloc[::-1]))
    assert (rates["EUR"] == 1).all()
    np.testing.assert_allclose(convert(rates), in_euros())
    with pytest.warns(alp.DataWarning, match="for one EUR, so they were inverted"):
        np.testing.assert_allclose(convert(ecb), in_euros())
    with pytest.raises(alp.DataError, match="upside down"):
        convert(ecb.drop(columns="CHF"))
    with pytest.raises(alp.DataError, match="upside down"):
        convert(RATES.assign(JPY=1 / RATES["JPY"]))
    with pytest.raises(alp.DataError, match="upside down"):
        convert(RATES[["JPY"]].set_axis(["USDJPY"], axis=1), PRICES["7203.T"], to="USD")
    with pytest.warns(alp.DataWarning) as seen:
        convert(ecb[["USD"]], PRICES["KO"])
    assert "may be upside down" in str(seen[-1].message)


@pytest.mark.parametrize("year", ["2001", "2022"])
def test_real_rates_are_recognised_even_near_parity(year):
    sample = alp.load_sample("currencies").loc[year]
    prices = alp.load_sample("stocks").loc[year, "KO"]
    expected = prices / sample["USD"].reindex(prices.index, method="ffill")
    np.testing.assert_allclose(convert(alp.read_rates(sample), prices), expected)
    np.testing.assert_allclose(convert(1 / sample[["USD"]], prices), expected)
    with pytest.warns(alp.DataWarning, match="inverted"):
        np.testing.assert_allclose(convert(sample[["USD"]], prices), expected)
    with pytest.raises(alp.DataError, match="no CHF"):
        convert(1 / sample[["USD"]], prices, to="CHF")
    with pytest.raises(alp.DataError, match="upside down"):
        convert(sample[["USD"]].set_axis(["USDEUR"], axis=1), prices)


@pytest.mark.parametrize(
    ("dropped", "more", "message"),
    [
        (["USD", "GBP"], {}, "no GBP, USD"),
        (["JPY"], {}, "no JPY"),
        (["USD"], {"KO": "UDS"}, "no UDS"),
        (["USD", "CHF"], {"KO": "CHF"}, "no CHF"),
        ([], {"KO": "$"}, "may be any of"),
        ([], {"KO": None}, "no currency for KO"),
    ],
)
def test_a_missing_currency_is_not_taken_for_the_tables_own(dropped, more, message):
    with pytest.raises(alp.DataError, match=message):
        convert(RATES.drop(columns=dropped), **more)


def test_a_guess_at_the_tables_own_currency_is_said():
    in_pounds = RATES.div(RATES["GBP"], axis=0).drop(columns="GBP")
    with pytest.warns(alp.DataWarning, match="taken to be prices in GBP"):
        np.testing.assert_allclose(convert(in_pounds), in_euros())
    with pytest.raises(alp.DataError, match="Nothing was read from Euro"):
        convert(RATES.drop(columns="USD").rename(columns={"EUR": "Euro"}), PRICES["BP.L"])


def test_a_rate_is_carried_forward_over_holidays_and_never_back():
    holidays = RATES.drop(DATES[9:11])
    np.testing.assert_allclose(convert(holidays), in_euros(rates=holidays.reindex(DATES).ffill()))
    with pytest.warns(alp.DataWarning, match="start too late, on 2031-01-09"):
        late = convert(RATES.iloc[3:])
    assert late.isna().sum().tolist() == [3, 0, 3, 3]
    with pytest.warns(alp.DataWarning, match="gap of over 5 days.* from 2031-01-23 to 2031-01-31"):
        assert convert(RATES.drop(DATES[10:20]))["KO"].isna().sum() == 7
    with pytest.raises(alp.DataError, match="end too early"):
        convert(RATES.iloc[:-8])
    with pytest.raises(alp.DataError, match="no price of USD in EUR"):
        convert(RATES.shift(100, freq="D"))


def test_periods_zones_and_first_days():
    months = PRICES["KO"].iloc[[19]].to_period("M")
    assert convert(RATES, months).iloc[0] == pytest.approx(in_euros()[19, 0])
    np.testing.assert_allclose(convert(RATES, PRICES.tz_localize("Asia/Tokyo")), in_euros())
    timed = RATES.shift(16, freq="h").tz_localize("UTC")
    np.testing.assert_allclose(convert(timed), in_euros())
    # 17:00 in Tokyo comes before 16:00 in UTC.
    tokyo = PRICES.shift(17, freq="h").tz_localize("Asia/Tokyo").iloc[1:]
    np.testing.assert_allclose(convert(timed, tokyo), in_euros(tokyo, RATES.iloc[:-1]))
    with pytest.warns(alp.DataWarning, match="first day of each period"):
        convert(RATES, PRICES.iloc[::5])
    with pytest.raises(alp.DataError, match="prices have no dates"):
        convert(RATES, PRICES.reset_index(drop=True))


def test_pence_are_not_pounds():
    london = PRICES["BP.L"]
    np.testing.assert_allclose(convert(RATES, london, to="GBP", **{"BP.L": "GBX"}), london / 100)
    convert(RATES, london / 100, **{"BP.L": "GBP"})
    for to in ("EUR", "GBP"):
        with pytest.warns(alp.DataWarning, match="looks like pence"):
            convert(RATES, london, to=to, **{"BP.L": "GBP"})


def test_a_price_that_has_stopped_is_named_before_the_rate_hides_it():
    prices = PRICES.copy()
    prices.iloc[25:, 0] = prices.iloc[24, 0]
    with pytest.warns(alp.DataWarning, match="Stale prices.*KO for 15 rows"):
        convert(RATES, prices)
    with pytest.warns(alp.DataWarning, match="priced less often than the others: KO"):
        convert(RATES, PRICES.assign(KO=PRICES["KO"].iloc[::5]).ffill())
    convert(RATES, PRICES.assign(KO=1.0))  # A deposit in dollars.
