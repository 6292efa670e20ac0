import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import alportfolio as alp
from alportfolio._base.notices import collected_warnings
from alportfolio.cli.app import app
from alportfolio.cli.inputs import Data
from alportfolio.cli.references import benchmark_in, group_in, sectors_in
from alportfolio.io.prices.currency_marks import MixedCurrencies

STOCKS = alp.load_sample("stocks").loc["2022", ["KO", "JPM", "XOM", "PG"]]
PRICES = STOCKS.iloc[:, :3].set_axis(["KO", "SAP.DE", "BP.L"], axis=1)
ECB = alp.load_sample("currencies").loc["2021-12":"2022"]
PER_EURO = ECB.reindex(PRICES.index, method="ffill")
IN_EUROS = PRICES / np.column_stack([PER_EURO["USD"], np.ones(len(PRICES)), 100 * PER_EURO["GBP"]])
LIST = "SAP.DE=EUR,BP.L=GBp,*=USD"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    ECB.iloc[::-1].to_csv("ecb.csv")


def load(file="prices.csv", **flags):
    flags = {"currencies": LIST, "rates": ["ecb.csv"], "base": "EUR"} | flags
    with collected_warnings() as seen:
        return Data(**flags).load([file]), seen


def test_the_dataset_is_in_the_base():
    dataset, seen = load(end="2022-06-30")
    assert not seen
    np.testing.assert_allclose(dataset.prices, IN_EUROS.loc[:"2022-06-30"])
    assert dataset.exchange.base == "EUR"
    assert dataset.exchange.currencies == {"KO": "USD", "SAP.DE": "EUR", "BP.L": "GBp"}
    assert dataset.exchange.latest == pytest.approx({"EUR": 1, **(1 / ECB.loc["2022-06-30"])})
    assert load(currencies=None, rates=None, base=None)[0].exchange is None
    alone = load(currencies=None, rates=None, base="chf")[0].exchange
    assert (alone.base, alone.currencies, alone.latest) == ("CHF", {}, {"CHF": 1.0})


def test_a_command_gives_the_answer_for_converted_prices(tmp_path):
    IN_EUROS.to_csv("euros.csv")
    (tmp_path / "c.csv").write_text(
        "Symbol;Name;Currency\nKO;a;usd\nSAP.DE;b;€\nBP.L;c;GBX\n", "utf-8"
    )

    def run(line):
        result = CliRunner().invoke(app, ["optimize", "--json", *line.split()])
        return json.loads(result.stdout)

    expected = pd.DataFrame(run("euros.csv")["weights"])
    got = run("prices.csv --currencies c.csv --rates sample --base EUR")
    pd.testing.assert_frame_equal(pd.DataFrame(got["weights"]), expected, atol=1e-6)
    assert "Converted to EUR: KO from USD; BP.L from GBp." in got["notes"]


def test_rates_are_needed_only_for_the_rows_in_use():
    ECB.loc["2022-03":"2022-09"].assign(SEK=ECB["SEK"][:"2022-08"]).to_csv("ecb.csv")
    dataset, seen = load(start="2022-04", end="2022-09")
    assert not seen
    assert "SEK" not in dataset.exchange.latest
    assert "start too late" in str(load(end="2022-09")[1][0])
    with pytest.raises(alp.DataError, match="end too early"):
        load()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"base": None}, "need --base"),
        ({"base": "GBp"}, "give GBP"),
        ({"rates": None}, "GBP, USD to EUR needs --rates"),
        ({"currencies": None}, "needs --currencies"),
        ({"currencies": "KO=USD,SAP.DE=EUR"}, "no currency for BP.L"),
        ({"currencies": "KO=USD,KO=EUR"}, "exactly one currency"),
        ({"currencies": "USD"}, "must be like"),
        ({"currencies": "*=UDS"}, "no UDS"),
        ({"returns": True}, "hold returns"),
    ],
)
def test_mistakes_in_the_flags(flags, message):
    with pytest.raises(alp.DataError, match=message):
        load(**flags)


def test_the_rest_does_not_swallow_a_misspelt_or_foreign_ticker():
    (warning,) = load(currencies="SAP=EUR,*=USD")[1]
    assert "SAP.DE (the list has SAP), BP.L (its exchange quotes GBp)" in str(warning)


def test_marks_must_agree_with_the_flags():
    marked = PRICES.assign(KO=PRICES["KO"].map("${}".format))
    marked.assign(**{"SAP.DE": PRICES["SAP.DE"].map("€{}".format)}).to_csv("prices.csv")
    assert not load()[1]
    assert [type(w) for w in load(currencies=None, rates=None, base=None)[1]] == [MixedCurrencies]
    with pytest.raises(alp.DataError, match=r"SAP\.DE is marked EUR and given as USD"):
        load(currencies="*=USD")
    with pytest.raises(alp.DataError, match="contradict --base EUR"):
        load(currencies=None, rates=None)


def test_a_benchmark_is_converted_or_named():
    STOCKS["PG"].to_csv("index.csv")
    STOCKS["PG"].pct_change().dropna().to_csv("returns.csv")
    dataset = load(currencies=f"PG=USD,{LIST}")[0]
    expected = (STOCKS["PG"] / PER_EURO["USD"]).pct_change().dropna()
    np.testing.assert_allclose(benchmark_in("index.csv", dataset), expected)
    with pytest.warns(alp.DataWarning, match="PG was not converted to EUR"):
        benchmark_in("returns.csv", dataset)
    with pytest.warns(alp.DataWarning, match="PG was not converted to EUR"):
        benchmark_in("index.csv", load()[0])


def test_weekly_returns_from_prices_returns_and_a_benchmark():
    expected = IN_EUROS.resample("W").last().pct_change().dropna()
    dataset, seen = load(every="week")
    assert (dataset.periods_per_year, seen) == (52, [])
    np.testing.assert_allclose(dataset.returns, expected)
    np.testing.assert_allclose(dataset.prices, IN_EUROS)
    IN_EUROS.pct_change().dropna().to_csv("returns.csv")
    dataset = load("returns.csv", returns=True, every="week", currencies=None, rates=None)[0]
    np.testing.assert_allclose(dataset.returns, expected, atol=1e-12)
    IN_EUROS["KO"].to_csv("index.csv")
    np.testing.assert_allclose(benchmark_in("index.csv", dataset), expected["KO"])


def test_stale_prices_are_set_aside_before_they_are_converted():
    PRICES.assign(KO=PRICES["KO"].mask(PRICES.index > "2022-11").ffill()).to_csv("prices.csv")
    assert str(load()[1][0]).startswith("Stale prices")
    assert load(set_aside="stale")[0].returns.loc["2022-12", "KO"].isna().all()


def test_a_group_finds_its_sector_however_it_is_typed():
    with pytest.warns(alp.DataWarning, match="took 'Oil.' as 'Oil'"):
        sectors = sectors_in({"A": "Oil", "B": "Oil.", "C": "Banks"}, pd.Index([*"ABC"]))
    assert group_in("ｏｉｌ::0.3", sectors).assets == ("A", "B")
