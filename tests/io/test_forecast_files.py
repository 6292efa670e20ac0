"""Files of expected returns, and of views."""

import io
from pathlib import Path

import pytest

import alportfolio as alp
from alportfolio.io.assumptions.expected import read_expected_returns
from alportfolio.io.assumptions.views import read_views

pytestmark = pytest.mark.filterwarnings("error::alportfolio.DataWarning")


@pytest.mark.parametrize(
    ("text", "compound"),
    [
        ("KO,6.5%\nPG,-1%", None),
        ("Ticker,Expected\nKO,0.065\nPG,-0.01", None),
        (",0\nKO,0.065\nPG,-0.01", None),
        ("Our forecasts, 2031\n\nAsset,CAGR (%)\nKO*,6.5\nPG,-1\n* Made up.", True),
        ("Name;Ticker;Arithmetic return;Weight\nCola;KO;6,5;40\nSoap;PG;-1;60", False),
    ],
)
def test_expected_returns(text, compound):
    found = read_expected_returns(io.StringIO(text))
    assert found.returns.to_dict() == pytest.approx({"KO": 0.065, "PG": -0.01})
    assert found.compound is compound


def test_the_returns_of_a_whole_table():
    found = read_expected_returns(Path(__file__).parents[2] / "data" / "assumptions.csv")
    assert (len(found.returns), found.returns["Cash"], found.compound) == (9, 0.03, True)


def test_tickers_that_are_numbers():
    found = read_expected_returns(io.StringIO("Ticker,Return\n7203,5%\nKO,6%\n6758,7%"))
    assert found.returns.to_dict() == {"7203": 0.05, "KO": 0.06, "6758": 0.07}


def test_a_name_without_a_return_is_reported():
    with pytest.warns(alp.DataWarning, match=r"PG \(line 3\)"):
        read_expected_returns(io.StringIO("Asset,Return\nKO,6%\nPG,\nXOM,7%"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Asset,Return\nKO,6,5\nPG,4,5", "line 2.*no heading"),
        ("Asset,Return\nKO,6\nPG,0.05", "percentage or a fraction"),
        ("Asset,Return\nKO,6%\nPG,0.05", "line 3.*percentage or a fraction"),
        ("Asset,Return\nKO,0.5", "percentage or a fraction"),
        ("Asset,Return\nKO,6%\nPG,n/a", "line 3.*missing"),
        ("Asset,Return\nKO,6%\nPG,high\nXOM,5%", "line 3.*no number"),
        ("Asset,Return\nKO,6%\nKO,5%", "again on line 3"),
        ("Asset,Return (bps)\nKO,60", "basis points"),
        ("Asset,Weight\nKO,60%\nPG,40%", "headed Return"),
        ("Asset,5y return,10y return\nKO,6%,7%", "Keep one"),
    ],
)
def test_expected_returns_that_are_refused(text, words):
    with pytest.raises(alp.DataError, match=words):
        read_expected_returns(io.StringIO(text))


def test_views():
    text = """Our views, 2031

Asset,Versus,Expected return (%),Confidence,Notes
KO,,6,,Steady
KO + PG,"XOM, CVX",-1.5,75%,
KO=0.6 + PG=40%,AA+ bonds,2,0.3,
Source: nobody, 2031
"""
    assert read_views(io.StringIO(text)) == [
        ({"KO": 1}, 0.06, None),
        ({"KO": 0.5, "PG": 0.5, "XOM": -0.5, "CVX": -0.5}, -0.015, 0.75),
        ({"KO": 0.6, "PG": 0.4, "AA+ bonds": -1}, 0.02, 0.3),
    ]
    found = read_views(io.StringIO("Ticker;Return;Confidence\nKO;0,05;60"))
    assert found == [({"KO": 1}, 0.05, 0.6)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("KO,5%", "headings Asset and Return"),
        ("Asset,Direction,Versus,Return\nKO,underperforms,PG,2%", "'Direction'"),
        ("Asset,Return\nKO,5%\nPG,", "line 3.*missing"),
        ("Asset,Return\nKO,5%\nKO + PG + XOM + CVX,", "line 3.*missing"),
        ("Asset,Return\nKO,2,5", "more cells on line 2"),
        ("Asset,Return\n,5%", "line 2.*does not name"),
        ("Asset,Return\nKO=60 + PG=40,5%", "sum to 1"),
        ("Asset,Versus,Return\nKO,KO,5%", "itself"),
        ("Asset,Return,Confidence\nKO,5%,3", "confidence is '3'"),
        ("Asset,Return,Confidence\nKO,5%,high", "no number"),
        ("Asset,Return,Confidence\nKO,5%,#REF!", "line 2.*missing"),
        ("Asset,Versus,Return\nKO,#REF!,5%", "line 2.*does not name"),
        ("Asset,Compound return\nKO,5%", "arithmetic"),
    ],
)
def test_views_that_are_refused(text, words):
    with pytest.raises(alp.DataError, match=words):
        read_views(io.StringIO(text))
