"""Prices marked with currencies, funds' files, and sectors typed in several ways."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.io.prices.currency_marks import MixedCurrencies

pytestmark = pytest.mark.filterwarnings("error::alportfolio.DataWarning")


def file(text, name="fund.csv"):
    stream = io.StringIO(
        text.replace("|", "\n").replace("@1", "2024-03-01").replace("@2", "2024-03-04")
    )
    stream.name = name
    return stream


@pytest.mark.parametrize(
    ("texts", "marks"),
    [
        (["Date,A,B|@1,$60.10,¥2800|@2,$61.20,¥2810"], ["$", "¥"]),
        (["Date,A,B|@1,$60.10,C$28|@2,$61.20,C$29"], ["$", "CAD"]),
        (["Date,A (USD),B (EUR)|@1,60,28|@2,61,29"], ["USD", "EUR"]),
        (["Date,A GBP,B GBp|@1,60,28|@2,61,29"], ["GBP", "GBp"]),
        (["Date,BTC-USD,ETH-EUR|@1,60,28|@2,61,29"], ["USD", "EUR"]),
        (["Date,A,B|Currency,USD,EUR|@1,60,28|@2,61,29"], ["USD", "EUR"]),
        (["Date,A,B|,USD,EUR|@1,60,28|@2,61,29"], ["USD", "EUR"]),
        (["Date,Ticker,Close,Ccy|@1,A,6,usd|@1,B,2,GBX|@2,A,7,USD|@2,B,3,GBp"], ["USD", "GBp"]),
        (["Date,Ticker,Close|@1,A,$6|@1,B,€2|@2,A,$7|@2,B,€3"], ["$", "EUR"]),
        (["Date,Close (USD)|@1,6|@2,7", "Date,Close,Währung|@1,2,EUR|@2,3,EUR"], ["USD", "EUR"]),
    ],
)
def test_two_currencies_are_named(texts, marks):
    with pytest.warns(MixedCurrencies, match="to_currency") as seen:
        alp.read_prices([file(text, f"{n}.csv") for n, text in enumerate(texts)])
    warning = pickle.loads(pickle.dumps(seen[0].message))
    assert list(warning.marks.values()) == marks
    assert all(f"in {mark}" in str(warning) for mark in marks)


@pytest.mark.parametrize(
    "text",
    [
        "Date,A,B (USD),C|@1,$60.10,28,3|@2,$61.20,29,4",
        "Date,NOK,USD,PHP,BAC-P|@1,6,2,3,4|@2,7,3,4,5",
        "Date,Nokia (NOK),Apple (AAPL),Ultra (USD),Ford (F)|@1,6,2,3,4|@2,7,3,4,5",
        "Date,Close_NOK,Close_USD,Close_KO|@1,6,2,3|@2,7,3,4",
        "Date,EUR/USD,USD/JPY|@1,1.1,150|@2,1.2,151",
        "Date,Currency,Rate|@1,USD,6|@1,JPY,2|@2,USD,7|@2,JPY,3",
        "Price,Close,Close|Ticker,NOK,USD|Date,,|@1,6,2|@2,7,3",
    ],
)
def test_tickers_and_single_currencies_give_no_warning(text):
    assert alp.read_prices(file(text)).shape[1] > 1


@pytest.mark.parametrize(
    "texts",
    [
        ["Date,A|@1,$60|@2,€55"],
        ["Date,Close,Currency|@1,6,GBP|@2,600,GBp"],
        ["Date,Ticker,Close,Currency|@1,A,6,USD|@1,B,2,USD|@2,A,7,EUR|@2,B,3,USD"],
        ["Date,A|@1,$60|@2,$61", "Date,A|2024-03-05,€55|2024-03-06,€56"],
    ],
)
def test_one_asset_cannot_change_its_currency(texts):
    with pytest.raises(alp.DataError, match="are marked with"):
        alp.read_prices([file(text) for text in texts])


def fund(headings):
    random = np.random.default_rng(0)
    table = pd.DataFrame(index=pd.bdate_range("2024", periods=30, name="Date"))
    for number, heading in enumerate(headings.split("|")):
        table[heading] = (100 * (number + 1) * np.exp(random.normal(0, 0.01, 30).cumsum())).round(2)
    return table


@pytest.mark.parametrize(
    "headings",
    [
        "基準価額(円)|純資産総額（百万円）|決算期",
        "单位净值|基金规模(亿元)",
        "기준가|순자산(억원)",
        "NAV|AUM",
        "NAV per share|Fund net assets, $m|Units in issue",
        "NAV|Distribution per unit",
        "Price|Shares Outstanding|Other",
        "Rücknahmepreis|Fondsvolumen in Mio.|Ausschüttung",
        "Valeur liquidative|Actif net|Nombre de parts",
        "Valor liquidativo|Patrimonio",
        "Стоимость пая|СЧА",
    ],
)
def test_a_funds_price_and_size_are_one_asset(headings):
    table = fund(headings)
    prices = alp.read_prices(file(table.to_csv()))
    assert prices.to_dict("list") == {"fund": table.iloc[:, 0].tolist()}


def test_funds_under_other_headings():
    with pytest.warns(alp.DataWarning, match="Left out Net assets"):
        assert list(alp.read_prices(file(fund("World Fund|Net assets").to_csv()))) == ["World Fund"]
    with pytest.warns(alp.DataWarning, match="Anteilswert is a fund's price"):
        alp.read_prices(file(fund("Anteilswert|Bestand").to_csv()))
    for assets in ("Value|Growth|Dividend", "NAV|TNA|DIV", "Patrimonio Global|Renta Fija"):
        assert list(alp.read_prices(file(fund(assets).to_csv()))) == assets.split("|")


@pytest.mark.parametrize(
    "typed",
    [
        "Oil & Gas.",
        "Ｏｉｌ & Ｇａｓ",
        "OIL AND GAS",
        "<b>Oil &amp; Gas</b>",
        "Oil & Gas\tsee note",
        "Oil &\u200b Gas",
    ],
)
def test_a_sector_has_one_spelling(typed):
    text = f"Ticker,Sector,Rating,Currency|A,{typed},A,GBp|B,Oil & Gas,A-,GBP|C,Oil & Gas,A+,GBP"
    with pytest.warns(alp.DataWarning, match="Sector: took .* as 'Oil & Gas'"):
        table = alp.read_sectors(file(text))
    assert table.nunique().tolist() == [1, 3, 2]
