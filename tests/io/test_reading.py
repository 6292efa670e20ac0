import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.io.files import limits

DATES = pd.bdate_range("2024-01-25", periods=40, name="date")
STEPS = np.random.default_rng(0).normal(0, 0.02, (40, 4))
CLEAN = pd.DataFrame(
    ([1500, 20, 990, 3] * np.exp(STEPS.cumsum(axis=0))).round(2),
    DATES,
    ["NA", "0005", "Société", "LOW"],
)
LONG = CLEAN.rename_axis(columns="Ticker").stack().rename("Close").reset_index()


def read(text, reader=alp.read_prices, **options):
    return reader(io.StringIO(text), **options)


def text(number="{}".format, date="{:%Y-%m-%d}".format, sep=",", frame=CLEAN):
    return frame.map(number).set_axis(frame.index.map(date)).to_csv(sep=sep, index_label="Date")


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def bars(close):
    columns = {
        "Open": close * 1.01,
        "High": close * 1.03,
        "Low": close * 0.98,
        "Close": close * 1.02,
    }
    return pd.DataFrame(columns | {"Adj Close": close, "Volume": 20240101})


BY_TICKER = pd.concat(
    {name: bars(close) for name, close in CLEAN.items()}, axis=1, names=["Ticker", "Price"]
)
TEXT_FORMS = {
    "plain": text(),
    "tabs": text(sep="\t"),
    "pipes": text(sep="|"),
    "spaces": text(sep=" "),
    "decimal commas": text(european, "{:%d.%m.%Y}".format, ";"),
    "quoted decimal commas": text(european),
    "dollars": text("${:,.2f}".format, "{:%m/%d/%Y}".format),
    "euros": text(lambda v: european(v).replace(".", "\u202f") + " €", sep=";"),
    "francs": text(lambda v: f"CHF {v:,.2f}".replace(",", "'")),
    "newest first": text(frame=CLEAN[::-1]),
    "title and footer": "Prices, in dollars\nExported on,2024-05-01\n\n"
    + text()
    + "\nSource: us, as of 2024\n",
    "blank rows and padding": text().replace("\n", "\n,,,,\n\n").replace(",", " , "),
    "trailing commas": text().replace("\n", ",\r\n"),
    "old line ends": text().replace("\n", "\r"),
    "units row": text().replace("\n", "\n-,USD,USD,USD,USD\n", 1),
    "full-width digits": text(
        lambda v: str(v).translate(str.maketrans("0123456789.", "０１２３４５６７８９．"))
    ),
    "dates across": CLEAN.T.to_csv(),
    "separator hint": "sep=;\n" + text(sep=";"),
    "repeated heading": text(frame=CLEAN[:20]) + text(frame=CLEAN[20:]),
    "row numbers": CLEAN.reset_index().to_csv(),
    "no corner": text().removeprefix("Date,"),
    "date last": CLEAN.assign(when=DATES).to_csv(index=False),
    "short years": text(date="{:%d/%m/%y}".format),
    "compact": text(date="{:%Y%m%d}".format),
    "month names": text(date="{:%a, %B %d, %Y}".format),
    "dashed month names": text(date=lambda d: f"{d:%d-%b-%y}".upper()),
    "german months": text(
        date=lambda d: f"{d.day}. {['Januar', 'Februar', 'März'][d.month - 1]} {d.year}"
    ),
    "serials": text(date=lambda d: (d - pd.Timestamp("1899-12-30")).days),
    "epoch seconds": text(date=lambda d: int(d.timestamp())),
    "epoch milliseconds": text(date=lambda d: int(d.timestamp()) * 1000),
    "zones": text(date=lambda d: d.tz_localize("America/New_York")),
    "eastern zones": text(date=lambda d: d.tz_localize("Asia/Tokyo").isoformat()),
    "closing times": text(date="{:%m/%d/%Y} 4:00 PM".format),
    "long": LONG.to_csv(index=False),
    "long, ticker first": LONG[["Ticker", "date", "Close"]]
    .set_axis([" SYMBOL", "DATE ", "px"], axis=1)
    .to_csv(index=False),
    "long with fields": BY_TICKER.stack(0, future_stack=True).assign(Currency="USD").to_csv(),
    "fields by ticker": BY_TICKER.swaplevel(axis=1).to_csv(),
    "tickers by field": BY_TICKER.to_csv(),
    "joined headings": BY_TICKER.set_axis([".".join(pair) for pair in BY_TICKER], axis=1).to_csv(),
}


def assert_clean(frame):
    assert frame.index.equals(DATES)
    assert sorted(frame) == sorted(CLEAN)
    assert (frame[CLEAN.columns].to_numpy() == CLEAN.to_numpy()).all()
    weights = [
        alp.optimize(alp.AsymmetricLaplace.fit(alp.to_returns(x))).weights for x in (frame, CLEAN)
    ]
    assert (weights[0] - weights[1]).abs().max() < 1e-9


@pytest.mark.slow
@pytest.mark.filterwarnings("error::alportfolio.DataWarning")
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_each_text_form_gives_the_same_prices_and_weights(form):
    assert_clean(read(TEXT_FORMS[form]))


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    assert_clean(alp.read_prices(io.BytesIO(text().encode(encoding))))


def test_a_stray_byte_does_not_garble_every_name():
    with pytest.raises(alp.DataError, match="this line is not"):
        alp.read_prices(io.BytesIO(LONG.to_csv().encode().replace(b"LOW", b"L\xe9W", 1)))


def test_spaces_within_a_ticker_are_one_spelling():
    assert list(read("Date,Ticker,Close\n2024-01-02,A B,1\n2024-01-03,A\u00a0B,2\n")) == ["A B"]


@pytest.mark.parametrize(
    ("headings", "assets"),
    [
        ("LOW,OPEN,NAV,KO", 4),
        ("LOW,OPEN,NAV,RET", 4),
        ("Value,Growth,Size,Low", 4),
        ("Close,Volume,Trades,Beta", 1),
    ],
)
def test_tickers_that_look_like_fields(headings, assets):
    assert read(f"Date,{headings}\n2024-01-02,1,2,3,4\n2024-01-03,2,3,4,5\n").shape[1] == assets


def test_other_scripts_in_code_pages():
    names = {"NA": "Газпром", "0005": "Сбербанк", "Société": "Лукойл", "LOW": "Норильский никель"}
    content = text(frame=CLEAN.rename(columns=names)).encode("cp1251")
    with pytest.warns(alp.DataWarning, match="read as cp1251"):
        assert list(alp.read_prices(io.BytesIO(content))) == list(names.values())


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def write_folder(path):
    path.mkdir()
    (path / "README.md").write_text("Notes")
    for name, close in CLEAN.items():
        bars(close).to_csv(path / f"{name}.csv")


def write_legacy_workbook(path):
    xlwt = pytest.importorskip("xlwt")
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("Prices")
    for row, cells in enumerate([["Date", *CLEAN], *CLEAN.reset_index().to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[style] * (column == 0))
    book.save(path)


WRITERS = {
    "a.csv.gz": lambda path: CLEAN.to_csv(path),
    "misnamed.csv": lambda path: path.write_bytes(gzip.compress(text().encode())),
    "a.zip": lambda path: write_zip(
        path, {f"x/{n}.csv": bars(c).to_csv() for n, c in CLEAN.items()} | {"__MACOSX/._a.csv": "?"}
    ),
    "by year.zip": lambda path: write_zip(
        path, {"1.csv": text(frame=CLEAN[:25]), "2.csv": text(frame=CLEAN[20:])}
    ),
    "a.xlsx": lambda path: CLEAN.to_excel(path, startrow=2, startcol=1),
    "merged.xlsx": lambda path: BY_TICKER.swaplevel(axis=1).sort_index(axis=1).to_excel(path),
    "a.xls": write_legacy_workbook,
    "a.parquet": lambda path: CLEAN.to_parquet(path),
    "long.parquet": lambda path: LONG.to_parquet(path),
    "fields.parquet": lambda path: (
        BY_TICKER.swaplevel(axis=1).tz_localize("Asia/Tokyo").to_parquet(path)
    ),
    "folder": write_folder,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_container_gives_the_same_prices_and_weights(name, tmp_path):
    if name.endswith("parquet"):
        pytest.importorskip("pyarrow")
    WRITERS[name](tmp_path / name)
    assert_clean(alp.read_prices(tmp_path / name))
    if name == "folder":
        assert_clean(alp.read_prices(sorted((tmp_path / name).glob("*.csv"))))


@pytest.mark.parametrize("mark", ["", ".", "-", "N/A", "#N/A N/A", "null", "NaN", "-99.99", "n.a."])
def test_missing_marks(mark):
    prices = read(f"Date,A,B\n2024-01-02,1.5,2\n2024-01-03,{mark},3\n2024-01-04,1.6,4\n")
    assert prices["A"].isna().to_list() == [False, True, False]


@pytest.mark.parametrize(
    ("content", "dates", "values"),
    [
        (
            '"Date","Dernier","Ouv.","Plus Haut","Vol.","Variation %"\n'
            '"Août 2021","1.200,5","1,0","2,0","6,2M","4,8%"\n'
            '"Juill 2021","999,25","1,0","2,0","-","-0,1%"\n',
            ["2021-07-31", "2021-08-31"],
            [999.25, 1200.5],
        ),
        (
            '"Date ","series ","OPEN ","HIGH ","PREV. CLOSE ","ltp ","close ","VOLUME "\n'
            '"03-Jun-2024","EQ","1","2","3","4","1,05,000.50","12,34,567"\n"31-May-2024","EQ","1","2","3","4","99,000.00","1"\n',
            ["2024-05-31", "2024-06-03"],
            [99_000, 105_000.5],
        ),
        (
            "Date,Close/Last,Volume,Open\n01/16/2024,$7.5,10,$1\n01/12/2024,$7.25,10,$1\n",
            ["2024-01-12", "2024-01-16"],
            [7.25, 7.5],
        ),
        (
            "Datum;Erster;Hoch;Schlusskurs\n2024-01-03;1,5;2;10.208\n2024-01-02;1;2;9.950\n",
            ["2024-01-02", "2024-01-03"],
            [9950, 10_208],
        ),
        (
            "<TICKER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\nX,20240102,09:30,1,5\nX,20240102,09:35,1,6\n",
            ["2024-01-02 09:30", "2024-01-02 09:35"],
            [5, 6],
        ),
    ],
)
def test_vendor_like_layouts(content, dates, values):
    assert read(content).iloc[:, 0].to_dict() == dict(
        zip(pd.to_datetime(dates), values, strict=True)
    )


TWO_TABLES = (
    "Made up for tests.\nMissing data are -99.99.\n\n  Monthly returns\n,Food,Toys \n202401,  "
    "1.50, -2.25\n202402, -3.00,-99.99\n"
    "202403, 0.5, 4\n\n\n  Annual returns\n,Food,Toys \n  2022, -11.0, 5.0\n  2023, 7.0, -8.0\n\n"
    "Copyright 2024\n"
)


@pytest.mark.parametrize(
    ("content", "question", "answer", "first"),
    [
        (
            "Date,A\n01/02/2024,1\n01/03/2024,2\n",
            "dayfirst=True",
            {"dayfirst": True},
            ("2024-02-01", 1),
        ),
        (
            "Date,A\n24/01/02,1\n24/01/03,2\n",
            "date_format",
            {"date_format": "%y/%m/%d"},
            ("2024-01-02", 1),
        ),
        (
            'Date,A\n2024-01-02,"1,234"\n2024-01-03,"1,250"\n',
            "decimal=','",
            {"decimal": "."},
            ("2024-01-02", 1234),
        ),
        (
            "Date;A\n2024-01-02;1.234\n2024-01-03;1.250\n",
            "decimal='.'",
            {"decimal": ","},
            ("2024-01-02", 1234),
        ),
        (
            "Date,Open,High,Low,Fin\n2024-01-02,1,3,1,2\n",
            "column='Fin'",
            {"column": "fin"},
            ("2024-01-02", 2),
        ),
        (
            "Date,X,Y,P\n2024-01-02,a,c,5\n2024-01-02,b,d,6\n",
            "ticker_column",
            {"ticker_column": "Y"},
            ("2024-01-02", 5),
        ),
        (
            "One\nDate,A\n2024-01-02,1\n2024-01-03,1\nTwo\nDate,B\n2024-01-02,7\n2024-01-03,8\n",
            "table=1",
            {"table": "two"},
            ("2024-01-02", 7),
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, question, answer, first):
    with pytest.raises(alp.DataError, match=question):
        read(content)
    prices = read(content, **answer)
    assert (prices.index[0], prices.iloc[0, 0]) == (pd.Timestamp(first[0]), first[1])


def test_bars_under_unknown_headings_are_not_four_assets():
    opening = CLEAN["NA"].shift().bfill()
    frame = pd.DataFrame(
        {
            "Avaus": opening,
            "Ylin": np.maximum(opening, CLEAN["NA"]) + 1,
            "Alin": np.minimum(opening, CLEAN["NA"]) - 1,
            "Loppu": CLEAN["NA"],
        }
    )
    with pytest.warns(alp.DataWarning, match="Loppu is its price"):
        assert read(frame.to_csv())["data"].tolist() == CLEAN["NA"].tolist()


def test_returns_come_as_fractions():
    expected = alp.to_returns(CLEAN).round(5)
    forms = [
        text(frame=expected),
        text("{:.3%}".format, frame=expected),
        text(lambda v: f"{100 * v:.3f}", frame=expected),
    ]
    forms.append(text(lambda v: f"({-v:.3%})" if v < 0 else f"{v:.3%}", frame=expected))
    for form in forms:
        assert read(form, alp.read_returns).to_numpy() == pytest.approx(expected.to_numpy())
    calm = text(frame=10 * expected)
    with pytest.raises(alp.DataError, match="percent=True"):
        read(calm, alp.read_returns)
    assert read(calm, alp.read_returns, percent=True).to_numpy() == pytest.approx(
        expected.to_numpy() / 10
    )
    monthly = read(TWO_TABLES, alp.read_returns, table="Monthly")
    assert monthly.loc["2024-02-29"].to_dict() == pytest.approx(
        {"Food": -0.03, "Toys": np.nan}, nan_ok=True
    )
    with pytest.raises(alp.DataError, match="look like prices"):
        read(text(), alp.read_returns)
    for form in forms:
        with pytest.raises(alp.DataError, match="look like returns"):
            read(form)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-01-03,oops,2", r"A on 2024-01-03 \(line 3\) holds 'oops'"),
        ("2024-01-03,1_0,2", "holds '1_0'"),
        ("2024-01-03,inf,2", "A on 2024-01-03 is infinite"),
        ("2024-01-03,1,0", "B on 2024-01-03 is 0"),
        ("2024-01-02,1,2", "2024-01-02 is repeated, on lines 2 and 3"),
        ("2024-02-30,1,2", "Line 3 has numbers, but '2024-02-30' is not a date"),
        (",1,2", "Line 3 has numbers"),
        ("2024-01-03,1,234.5,2", "Line 3 has more cells"),
        ('2024-01-03,"1,2', "quotation mark"),
        ('2024-01-03,"1,5",2', "holds '1,5'"),
    ],
)
def test_a_bad_row_is_named(row, message):
    with pytest.raises(alp.DataError, match=message):
        read(f"Date,A,B\n2024-01-02,1.5,2\n{row}\n2024-01-04,1,2\n2024-01-05,1,2\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Date,A,A\n2024-01-02,1,2\n", "A is repeated"),
        ("2024-01-02,1,2\n2024-01-03,1,2\n", "no heading row"),
        ("A,B\n45000.5,2\n44000.1,3\n46000.7,4\n43000.2,4\n", "No table with a column of dates"),
        ("Date,A\n13/01/2024,1\n01/14/2024,2\n", "one order of day and month"),
        ("Date,A\n2024-13-45,1.5\n2024-01-03,2\n2024-01-04,2\n", "Line 2 has numbers"),
        ("Date,A\n2024-01-02,1\n2024-01-03,2\n2024-13-45,2\n", "Line 4 has numbers"),
        ("<!DOCTYPE html><html>", "not a table"),
    ],
)
def test_a_bad_file_is_named(content, message):
    with pytest.raises(alp.DataError, match=message):
        read(content)


def test_files_that_do_not_belong_together(tmp_path):
    CLEAN.to_csv(tmp_path / "a.csv")
    (2 * CLEAN).to_csv(tmp_path / "b.csv")
    with pytest.raises(alp.DataError, match="both hold NA"):
        alp.read_prices(tmp_path)
    CLEAN[::5].add_suffix("x").to_csv(tmp_path / "b.csv")
    with pytest.raises(alp.DataError, match="one frequency"):
        alp.read_prices(tmp_path)
    with pytest.raises(alp.DataError, match=r"Did you mean 'a\.csv'"):
        alp.read_prices(tmp_path / "a.cvs")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            text(frame=CLEAN.assign(LOW=CLEAN["LOW"] / np.where(DATES < "2024-02-15", 1, 2))),
            "split: LOW on 2024-02-15",
        ),
        (
            text(frame=CLEAN.assign(LOW=CLEAN["LOW"].mask(DATES > "2024-03-01").ffill())),
            "Stale.*LOW for 14 rows from 2024-03-01",
        ),
        (text(frame=CLEAN.assign(Gone="N/A")), "Left out Gone"),
        (text(frame=CLEAN.assign(Remarks="checked")), "Left out Remarks"),
        (text() + "Average,1,2,3,4\n", r"Left out line 42 \(Average\)"),
        (text() + "2024-03-21,1500\n", "line 42, end early"),
    ],
)
def test_suspect_data_warns(content, message):
    with pytest.warns(alp.DataWarning, match=message):
        assert len(read(content)) >= 40


@pytest.mark.parametrize(
    "name", ["a.csv.gz", "a.zip", "a.xlsx", "a.parquet", "long.parquet", "folder"]
)
@pytest.mark.parametrize("limit", ["MOST_ASSETS", "MOST_CELLS", "MOST_BYTES"])
def test_limits_hold_for_every_container(name, limit, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(
        limits, limit, {"MOST_ASSETS": 3, "MOST_CELLS": 100, "MOST_BYTES": 1000}[limit]
    )
    with pytest.raises(alp.DataError, match="too large"):
        alp.read_prices(tmp_path / name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
def test_fuzzed_files_raise_only_data_errors(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    seeds = [form.encode()[:900] for form in (*TEXT_FORMS.values(), TWO_TABLES)]
    WRITERS["a.xlsx"](tmp_path / "a.xlsx")
    packed = [gzip.compress(seeds[0]), (tmp_path / "a.xlsx").read_bytes()]
    pieces = [
        b",",
        b";",
        b"\n",
        b'"',
        b"\0",
        b"-",
        b"%",
        b" ",
        b"e999",
        b"\xff",
        b"/",
        b".",
        b"9" * 30,
        b"\t",
        b"",
        b"\xc2\xb2",
    ]
    for _ in range(1200):
        original = (seeds + packed)[rng.integers(len(seeds) + 2)]
        content = bytearray(
            original[: rng.integers(len(original))] if rng.random() < 0.2 else original
        )
        for _ in range(rng.integers(1, 6)):
            at = rng.integers(min(len(content), rng.choice([60, 10_000])) + 1)
            content[at : at + rng.choice([0, 1, 12])] = pieces[rng.integers(len(pieces))]
        try:
            (alp.read_prices if rng.random() < 0.8 else alp.read_returns)(io.BytesIO(content))
            outcomes.add("read")
        except alp.DataError as error:
            outcomes.add("refused")
            # The catch-all is for damaged containers; text must get a reason of its own.
            assert original in packed or "may be damaged" not in str(error), bytes(content)  # noqa: PT017
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("cells", "message"),
    [("1.5 2.5% 3.5 4.5", "line 3.*has a percent sign"), ("1% 2% 3 4%", "line 4.*lacks")],
)
def test_the_odd_cell_among_percentages_is_the_one_named(cells, message):
    rows = [f"2024-01-0{day},{cell}" for day, cell in enumerate(cells.split(), 2)]
    with pytest.raises(alp.DataError, match=message):
        alp.read_returns(io.StringIO("\n".join(["Date,A", *rows])))
