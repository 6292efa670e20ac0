import io

import numpy as np
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.sources import Source
from alportfolio.io.prices import bulk

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
PRICES = alp.load_sample("stocks").iloc[-200:, :4].set_axis(["NA", "0005", "Café", "LOW"], axis=1)
PRICES.iloc[:150, 1] = np.nan
LONG = PRICES.rename_axis(index="Date", columns="Ticker").stack().dropna().rename("Close")
MANY = pd.DataFrame({f"A{n}": PRICES.iloc[:, n % 4] + n for n in range(70)})
PLAIN = {
    "wide": PRICES.to_csv(),
    "70 assets, one in whole numbers": MANY.assign(A9=range(1, 201)).to_csv(date_format="%Y%m%d"),
    "every digit": (PRICES / 7).to_csv(),
    "titled, newest first": "Closes\n\n" + PRICES[::-1].to_csv(sep="\t", na_rep="N/A"),
    "windows": "\ufeff" + PRICES.to_csv(lineterminator="\r\n", date_format="%d/%m/%Y"),
    "long": LONG.to_frame().assign(Volume=7).to_csv(),
    "compact dates, numbered rows": PRICES.reset_index().to_csv(date_format="%Y%m%d"),
    "numeric tickers": LONG.rename({"NA": "07", "Café": "7", "LOW": "1"}, level=1).to_csv(),
    "tickers like truth values": LONG.rename({"NA": "TRUE", "Café": "inf"}, level=1).to_csv(),
    "quoted": LONG.swaplevel().to_csv(quoting=2),
    "one asset": PRICES["NA"].rename("Close").to_frame().assign(Time="16:00").to_csv(),
}
FAULTS = [
    "",
    "Total,1,2,3,4",
    "2022-02-30,1.5,2.5,3.5,4.5",
    "2021-01-04,1.5",
    "2021-01-04,1.5,2.5,3.5,4.5,5.5",
    "2021-01-04,1.5,$2.5,#N/A,-99.99",
    '2021-01-04,"1.5,2.5,3.5,4.5',
    "2021-01-04,True,2.5,3.5,1_0",
]


@pytest.fixture(params=[60, 2], ids=["few columns", "many columns"])
def width(request, monkeypatch):
    monkeypatch.setattr(bulk, "_WIDE", request.param)


def outcome(text):
    try:
        prices = alp.read_prices(io.StringIO(text))
    except alp.DataError as error:
        return str(error)
    return prices.to_csv(), prices.attrs["notes"], prices.index.dtype, prices.columns.dtype


@pytest.mark.parametrize("form", PLAIN)
def test_a_plain_file_is_read_in_bulk_to_the_same_bits(form, monkeypatch):
    general = outcome(PLAIN[form])
    monkeypatch.setattr(bulk, "LEAST_BYTES", 0)
    source = Source("data", lambda: io.BytesIO(PLAIN[form].encode()))
    assert isinstance(general, tuple)
    assert bulk.bulk_table(source, ReadOptions()) is not None
    assert outcome(PLAIN[form]) == general


@pytest.mark.slow
@pytest.mark.usefixtures("width")
@pytest.mark.parametrize("line", FAULTS)
@pytest.mark.parametrize("place", [77, 201])
def test_an_irregular_line_gets_the_general_readers_answer(line, place, monkeypatch):
    lines = PLAIN["wide"].splitlines()
    text = "\n".join([*lines[:place], line, *lines[place:]])
    general = outcome(text)
    monkeypatch.setattr(bulk, "LEAST_BYTES", 0)
    assert outcome(text) == general


@pytest.mark.parametrize("line", ["2023-01-03;1.5;2.5;3.5;4.5", '"2023-01-03,1.5,2.5,3.5,4.5"'])
def test_a_record_in_another_form_is_no_footer(line):
    assert "Line 202 looks like a record" in outcome(PLAIN["wide"] + line)


@pytest.mark.parametrize("names", [["TRUE", "FALSE"], ["inf", "007"], ["1e-2", "1E-3"]])
def test_tickers_that_pandas_would_convert_stay_text(names, monkeypatch):
    monkeypatch.setattr(bulk, "LEAST_BYTES", 0)
    long = PRICES[["NA", "LOW"]].set_axis(names, axis=1).rename_axis(columns="Ticker").stack()
    assert list(alp.read_prices(io.StringIO(long.rename("Close").to_csv()))) == names
