"""Files of inputs by date."""

import io

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp

WANTED = pd.DataFrame(
    {"KO": [0.6, 1.0], "NA": [0.4, np.nan]}, pd.to_datetime(["2024-01-31", "2024-02-29"])
)


def read(text, **options):
    return alp.read_dated(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "text",
    [
        "Date,KO,NA\n2024-01-31,0.6,0.4\n2024-02-29,1,",
        ",KO,NA\n2024-02-29,100%,n/a\n2024-01-31,60%,40%",
        "Index weights\n\nDatum;KO;NA\n31.01.2024;0,6;0,4\n29.02.2024;1;\nSource: a made up index",
        "month,KO,NA\n2024-01,0.6,0.4\n2024-02,1,",
        "ticker,date,weight\nKO,20240131,.6\nNA,20240131,.4\nKO,20240229,1",
        "Date,Symbol,Sector,Weight (%)\n1/31/2024,KO,Food,60\n1/31/2024,NA,Banks,40\n"
        "2/29/2024,KO,Food,100",
    ],
)
def test_wide_and_long_tables_give_the_same_frame(text):
    found = read(text)
    assert found.index.tolist() == WANTED.index.tolist()
    np.testing.assert_array_equal(found[["KO", "NA"]], WANTED)


def test_members_are_flags_or_bare_lines():
    flags = read("Date,KO,PG\n2024-01-31,TRUE,yes\n2024-02-29,False,x")
    lines = read("Date,Ticker\n2024-01-31,KO\n2024-01-31,PG\n2024-02-29,PG")
    assert flags.to_numpy().tolist() == lines.fillna(0).to_numpy().tolist() == [[1, 1], [0, 1]]


def test_tickers_that_are_numbers_and_a_ticker_that_is_a_heading():
    assert read("date,code,w\n2024-01-31,7203,1\n2024-01-31,6758,2").iloc[0]["7203"] == 1
    assert read("date,ID,KO\n2024-01-31,1,2\n2024-02-29,3,4").columns.tolist() == ["ID", "KO"]


def test_spells_may_be_open_at_either_end():
    spells = read("Symbol,From,To\nKO,,31/03/2020\nKO,01/06/2021,9999-12-31\nPG,02/01/2019,")
    assert spells["start"].tolist()[1:] == [pd.Timestamp("2021-06-01"), pd.Timestamp("2019-01-02")]
    assert spells.isna().to_numpy().tolist() == [[0, 1, 0], [0, 0, 1], [0, 0, 1]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Ticker,Weight\nKO,1", "No table has dates"),
        ("Date,KO\n2024-01-31,1\n2024-01-31,2", "Line 3 repeats the date"),
        ("Date,Ticker,w\n2024-01-31,KO,1\n2024-01-31,KO,2", "Line 3 gives KO"),
        ("Date,Ticker,a,b\n2024-01-31,KO,1,2", "several columns of values: a, b"),
        ("Date,KO\n2024-01-31,1\nTotal,2", "Line 3 has 'Total'"),
        ("Date,KO\n2024-01-31,high", "Line 2 has 'high' under KO"),
        ("Date,KO\n01/02/2024,1\n01/03/2024,1", "dayfirst"),
        ("Date,Ticker,w\n2024-01-31,,1\n2024-01-31,KO,1", "Line 2 has no ticker"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(text, words):
    with pytest.raises(alp.DataError, match=words):
        read(text)
