"""Vendors' layouts, with made-up numbers."""

import gzip
import io
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel

import alportfolio as alp
from alportfolio.io.files import limits

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
RNG = np.random.default_rng(3)
DAYS = pd.bdate_range("2021-02-15", periods=90, name="date")
A, B = (pd.Series(p * np.exp(RNG.normal(0, 0.015, 90).cumsum()), DAYS).round(2) for p in (52, 17))
OPEN = (A.shift(fill_value=52) * np.exp(RNG.normal(0, 0.003, 90))).round(2)
BAR = {
    "o": OPEN,
    "h": (np.maximum(A, OPEN) + RNG.uniform(0, 0.5, 90)).round(2),
    "l": (np.minimum(A, OPEN) - RNG.uniform(0, 0.5, 90)).round(2),
    "c": A,
    "v": pd.Series(RNG.lognormal(13, 0.4, 90), DAYS).round(),
    "n": pd.Series(2e6 + 5000 * RNG.integers(-1, 3, 90).cumsum(), DAYS),
    "a": (A * np.where(np.arange(90) < 40, 0.98, 1)).round(4),
    "b": B,
    "p": A.pct_change().fillna(0).map("{:.2%}".format),
    "k": pd.Series(RNG.integers(100, 900, 90), DAYS).map("{}K".format),
}
BAR["s"] = (BAR["n"] * A).round()


def read(text, reader=alp.read_prices, **options):
    return reader(io.StringIO(text), **options)


def fields(letters, headings=None):
    """Under headings in no language, unless they are given."""
    names = headings.split(",") if headings else [f"Zork{n}" for n in range(len(letters))]
    return pd.concat([BAR[letter] for letter in letters], axis=1, keys=names)


def same(found, **expected):
    table = pd.DataFrame(expected)
    assert list(found) == list(table)
    assert found.index.tolist() == table.index.tolist()
    np.testing.assert_allclose(found, table)


def saved(book):
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    ("letters", "headings", "price"),
    [
        *(
            (letters, None, "c")
            for letters in ["ohlc", "ohlcv", "cohlkp", "lhocv", "ochlv", "csv", "cns", "cv", "sc"]
        ),
        ("cv", "KAPANIS,HACIM", "c"),
        ("csv", "price,market_cap,total_volume", "c"),
        ("cns", "NAV,Shares Outstanding,Total Net Assets", "c"),
        ("ca", "单位净值,累计净值", "c"),
        ("ca", "PX_LAST,TOT_RETURN_INDEX_GROSS_DVDS", "a"),
        ("ohlcva", "始値,高値,安値,終値,出来高,調整後終値", "a"),
        ("cohlkp", "Цена,Откр.,Макс.,Мин.,Объём,Изм. %", "c"),
        ("cohlv", "종가,시가,고가,저가,거래량", "c"),
        ("ohlc", "(R1) Open,(R1) High,(R1) Low,(R1) Close", "c"),
    ],
)
def test_one_assets_fields_are_one_asset(letters, headings, price):
    same(read(fields(letters, headings).to_csv()), data=BAR[price])


@pytest.mark.parametrize("letters", ["ohlcva", "ca", "cbv", "hlc", "oc"])
def test_doubtful_fields_get_a_question_that_can_be_answered(letters):
    text = fields(letters).to_csv()
    with pytest.raises(alp.DataError, match="one asset's fields"):
        read(text)
    same(read(text, column=f"Zork{letters.index('c')}"), data=A)
    assert read(text, column="*").shape == (90, len(letters))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stocks", "currencies"])
def test_real_assets_under_any_names_stay_assets(name):
    prices, rng = alp.load_sample(name), np.random.default_rng(0)
    for _ in range(40):
        rows, step = rng.choice([12, 40, 250]), rng.choice([1, 5])
        first = rng.integers(len(prices) - rows * step)
        part = prices.iloc[first::step, rng.permutation(9)[: rng.integers(2, 9)]].iloc[:rows]
        assert read(part.rename(columns="The {}".format).to_csv()).shape == part.shape


@pytest.mark.parametrize("headings", ["Kurs,KGV,EPS,Rendita", "OAK,PE,EPS,DY", "Price,PE"])
def test_ratios_to_earnings_are_no_assets(headings):
    price, names = alp.load_sample("stocks")["KO"].iloc[-250:].round(2), headings.split(",")
    earnings = pd.Series(np.repeat([2.1, 2.3, 2.2, 2.45], 63)[:250], price.index)
    table = pd.concat([price, price / earnings, earnings, 80 * earnings / price], axis=1)
    text = table.iloc[:, : len(names)].set_axis(names, axis=1).round(2).to_csv()
    with pytest.raises(alp.DataError, match="keep in step between jumps"):
        read(text)
    assert read(text, column=names[0]).squeeze().tolist() == price.tolist()


def test_share_classes_and_inverse_quotes_stay_assets():
    price = alp.load_sample("stocks")["KO"].iloc[-250:]
    table = pd.DataFrame({"OAKAX": price, "OAKIX": 1.7 * price, "INV": 900 / price}).round(2)
    assert read(table.to_csv()).shape == (250, 3)


def test_a_wild_and_dear_asset_is_no_volume():
    coin = 60_000 * np.exp(RNG.normal(0, 0.1, 90).cumsum())
    assert read(fields("cb", "Shares fund,Bond fund").assign(Bitcoin=coin).to_csv()).shape == (
        90,
        3,
    )


def test_a_long_table_in_an_unknown_language():
    long = pd.concat([fields("ohlcv").assign(Tunnus=name) for name in ("X", "Y")])
    same(read(long.to_csv()), X=A, Y=A)


@pytest.mark.parametrize("form", ["captions", "named", "serials", "fields"])
def test_a_column_of_dates_for_each_security(form):
    b = B.drop(DAYS[[5, 6, 50]])
    left, right = A.reset_index().astype(str), b.reset_index().astype(str)
    top = {
        "captions": "X Equity,,,Y Equity,\nDate,PX_LAST,,Date,PX_LAST",
        "fields": "X Equity,,,Y Equity,,\nDate,Close,Volume,Date,Close,Volume",
    }.get(form, "Date,X Equity,Date2,Y Equity")
    if form == "serials":
        right["date"] = (b.index - pd.Timestamp("1899-12-30")).days.astype(str)
    if form in ("captions", "fields"):
        left["gap"] = "" if form == "captions" else "7"
    if form == "fields":
        right["volume"] = "9"
    body = pd.concat([left, right], axis=1).to_csv(header=False, index=False)
    same(read(f"{top}\n{body}"), **{"X Equity": A, "Y Equity": b})


def test_a_closing_time_is_no_second_security():
    table = fields("ohlcv", "open,high,low,close,volume")
    table = table.assign(close_time=DAYS + pd.Timedelta("23h"), trades=5, base=2.5)
    same(read(table.to_csv()), data=A)


@pytest.mark.parametrize(
    "top",
    [
        "Start,2021-02-15\nName,X PLC - TOT RETURN,Y AG - TOT RETURN\nCode,X,Y\nCURRENCY,£,E",
        "Ticker,X,Y\nField,PX_LAST,PX_LAST\nCurrency,USD,USD",
        ",X,Y\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST",
        "Nimi,X,Y\nValuutta,EUR,EUR",
    ],
)
def test_stacked_headings(top):
    same(read(f"{top}\n{fields('cb').to_csv(header=False)}"), X=A, Y=B)


def test_crsp_signs_codes_and_delistings():
    text = """DATE,PERMNO,TICKER,DLRET,PRC,CFACPR,RET
        20200131,10001,,,20,2,C
        20200228,10001,AA,,-22,2,0.1
        20200331,10001,AA,,0,1,-99
        20200430,10001,AA,-0.5,12,1,0.02
        20200131,10002,BB,,5,1,0.01
        20200228,10002,BB,,6,1,B
        20200331,10002,BB,S,7,1,0.03"""
    np.testing.assert_allclose(read(text)["10001"], [10, 11, np.nan, 12])
    expected = [[np.nan, 0.01], [0.1, np.nan], [np.nan, 0.03], [-0.49, np.nan]]
    np.testing.assert_allclose(read(text, alp.read_returns, percent=False), expected)
    with pytest.warns(alp.DataWarning, match="not adjusted for splits"):
        read(text.replace("CFACPR", "OTHER"))


def test_files_without_headings():
    bars = fields("ohlcv")
    bars.insert(0, "time", "00:00")
    same(read(bars.to_csv(header=False, date_format="%Y.%m.%d")), data=A)
    same(read(A.to_csv(header=False)), data=A)
    long = pd.concat([s.to_frame("price").assign(name=n) for n, s in (("X", A), ("Y", B))])
    same(read(long[["name", "price"]].to_csv(header=False)), X=A, Y=B)
    with pytest.raises(alp.DataError, match="no heading row"):
        read(fields("cb").to_csv(header=False))
    with pytest.raises(alp.DataError, match="headings, but no rows"):
        read("Date,X,Y\n")


@pytest.mark.parametrize(
    ("index", "form"),
    [
        (DAYS, "%y%m%d;000000"),
        (DAYS, "%d%m%y;0"),
        (pd.date_range("2020-10-01", periods=12), "%y%m%d;000000"),
        (pd.date_range("2021-03-01 09:00", periods=40, freq="h"), "%Y%m%d;%H%M%S"),
        (pd.date_range("2021-03-01 09:00", periods=40, freq="5min"), "%Y%m%d;%H%M"),
    ],
)
def test_compact_dates_and_times(index, form):
    prices = pd.Series(A.to_numpy()[: len(index)], index)
    lines = (f"X;{when:{form}};{price}" for when, price in prices.items())
    same(read("\n".join(["<TICKER>;<DATE>;<TIME>;<CLOSE>", *lines])), X=prices)


def test_other_spellings():
    hours = pd.Series(A.to_numpy(), pd.date_range("2021-03-01", periods=90, freq="h"))
    same(read(hours.to_csv(header=["X"], date_format="%Y%m%d %H%M%S")), X=hours)
    danish = read("Dato;X\napr 30, 2020;1.200,5\nmaj 31, 2020;1.210,5")
    assert danish["X"].to_dict() == {
        pd.Timestamp("2020-04-30"): 1200.5,
        pd.Timestamp("2020-05-31"): 1210.5,
    }
    codes = pd.concat([s.to_frame("nav").assign(scheme=n) for n, s in ((120503, A), (118834, B))])
    same(read(codes.to_csv()), **{"120503": A, "118834": B})
    names = ["Café"] * 40 + [unicodedata.normalize("NFD", "Café")] * 50
    same(read(A.to_frame("Close").assign(Ticker=names).to_csv()), Café=A)
    same(read(fields("oc", "open,close").assign(ts_code="1.SZ").to_csv()), **{"1.SZ": A})


def test_names_in_a_zip():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in ("folder\\X.csv", "Caf__.csv"):
            archive.writestr(name, A.rename("Close").to_csv())
    unflagged = file.getvalue().replace(b"Caf__", "Café".encode())
    assert set(alp.read_prices(io.BytesIO(unflagged))) == {"X", "Café"}


ERRORS = "#NULL! #NAME? #SPILL! #CALC! #GETTING_DATA #DIV/0! #WERT! #¡VALOR! #N/A"


def test_excels_own_rules():
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["Date", "X", "Y"])
    errors = ERRORS.split()
    for day, x, y in zip(DAYS, A, [*errors, *B[9:]], strict=True):
        book.active.append([to_excel(day.to_pydatetime(), book.epoch), x, y])
    same(alp.read_prices(saved(book)), X=A, Y=B[9:])
    book.active.append(["=A91+1", "=B91", "=C91"])
    with pytest.warns(alp.DataWarning, match="3 formula.s. have no saved value.*Sheet!A92"):
        alp.read_prices(saved(book))
    for row in range(2, 92):
        book.active[f"A{row}"] = "=TODAY()"
    with pytest.raises(alp.DataError, match="no saved value"):
        alp.read_prices(saved(book))


def test_spaces_and_folders_meet_the_limits_before_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "alportfolio.io.files.formats.rectangle", lambda _: pytest.fail("It was read.")
    )
    monkeypatch.setattr(limits, "MOST_CELLS", 200)
    monkeypatch.setattr(limits, "MOST_FILES", 3)
    packed = gzip.compress(fields("cb").to_csv(sep=" ").encode())
    with pytest.raises(alp.DataError, match="at least 273 cells"):
        alp.read_prices(io.BytesIO(packed))
    for number in range(4):
        (tmp_path / f"{number}.csv").write_text("Date,Close\n2021-01-04,1")
    with pytest.raises(alp.DataError, match="at least 4 files"):
        alp.read_prices(tmp_path)


def test_gross_returns_are_not_taken_for_prices_in_silence():
    with pytest.warns(alp.DataWarning, match="gross returns"):
        read((A / A.shift()).dropna().rename("X").to_csv())


def test_more_ways_to_name_the_assets():
    same(read(fields("cb", "Close (X),Close (Y)").to_csv()), X=A, Y=B)
    stacked = f",X,X,Y,Y\nPvm,Loppu,Vaihto,Loppu,Vaihto\n{fields('cvbv').to_csv(header=False)}"
    same(read(stacked, column="Loppu"), X=A, Y=B)
    same(read("\n".join(f"X,{day:%Y%m%d},{price}" for day, price in A.items())), X=A)


def test_one_heading_close_does_not_hide_the_other_assets_in_silence():
    prices = alp.load_sample("stocks").iloc[-30:, :6].rename(columns={"AMD": "CLOSE"})
    with pytest.warns(alp.DataWarning, match=r"left out AAPL, BAC.*column='\*'"):
        alp.read_prices(io.StringIO(prices.to_csv()))


def test_compact_dates_across_the_top():
    prices = alp.load_sample("stocks").iloc[-30:, :3]
    text = prices.set_axis(prices.index.strftime("%Y%m%d")).T.rename_axis("Ticker").to_csv()
    assert alp.read_prices(io.StringIO(text)).equals(prices)
