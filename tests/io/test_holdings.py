import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
WEIGHTS = {"OAK": 0.2, "ELM": 0.3, "FIR": 0.5}
FORMS = {
    "plain": "Ticker,Weight|OAK,0.2|ELM,0.3|FIR,0.5",
    "no headings": "OAK,0.2,core|ELM,0.3,core|FIR,0.5,other",
    "one row": "OAK,ELM,FIR|0.2,0.3,0.5",
    "pandas": ",0|OAK,0.2|ELM,0.3|FIR,0.5",
    "numbered": ",asset,w|0,OAK,0.2|1,ELM,0.3|2,FIR,0.5",
    "our own": "asset,weight,risk_share|OAK,0.2,0.5|ELM,0.3,0.4|FIR,0.5,0.1",
    "percent heading": "Ticker,Weight (%)|OAK,20|ELM,30|FIR,50",
    "percent signs": "Name;Anteil|OAK;20,0 %|ELM;30,0 %|FIR;50,0 %|Summe;100,0 %",
    "bare percentages": "Weight\tTicker|20\tOAK|30\tELM|50\tFIR|100\tKaikki",
    "spaces": "OAK 0.2|ELM 0.3|FIR 0.5",
    "declared separator": "sep=;|Ticker;Weight|OAK;0,2|ELM;0,3|FIR;0,5",
    "shares first": "Ticker,Shares,Weight|OAK,7,0.2|ELM,90,0.3|FIR,1,0.5|   ",
    "name first": "Company,Symbol,Country,Weight|Oak,OAK,X,0.2|Elm,ELM,X,0.3|Fir,FIR,X,0.5",
    "the last equals the rest": "Symbol,Value|OAK,2000|ELM,3000|FIR,5000",
    "quantity and price": "Instrument,Qty.,Avg. cost,LTP|OAK,10,99,20|ELM,3,1,100|FIR,50,7,10",
    "a fund": 'A Fund|As of,"Jan 5, 2024"|Shares Outstanding,"1,000.00"| |'
    "Ticker,Name,Market Value,Weight (%),Notional Value,Shares|"
    'OAK,Oak,"2,000.00",20.00,1,5|ELM,Elm,"3,000.00",30.00,1,5|FIR,Fir,"5,000.00",50.00,1,5| |'
    '"Holdings may change, and this is no advice."',
    "subtotals": "Symbol,Quantity,Cost Basis,Market Value|Stocks|OAK,1,9,$200|ELM,1,9,$300|"
    "Total Stocks,,18,$500|Funds|FIR,2,9,$500|Total Funds,,9,$500|Account Total,,27,$1000",
    "a total without a name": "Symbol,Value|OAK,20|ELM,30|FIR,50|,100",
    "lots": "Symbol,Term,Shares,Value|OAK,Short,1,20|ELM,Long,1,30|FIR,Long,1,10|FIR,Short,4,40",
    "two accounts": "Symbol,Value,% of Account|OAK,20,40%|ELM,30,60%||"
    "Symbol,Value,% of Account|FIR,50,100%",
    "unknown language": "Tunnus;Kpl;Hinta;Arvo|OAK;8;2,5;20|ELM;4;7,5;30|"
    "FIR;4;12,5;50|Kaikki;;;100",
    "a gain called value": "Ticker;Valorisation;+/- value|OAK;20;5|ELM;30;-2|FIR;50;1",
    "lots under a summary": "Kind,Symbol,Value|Summary,OAK,20|Lot,OAK,5|Lot,OAK,15|Summary,ELM,30|"
    "Summary,FIR,50",
    "capitals": "Symbol,Value,Level|OAK,20,SUMMARY|OAK,20,LOT|ELM,30,SUMMARY|FIR,50,SUMMARY",
    "nameless lots": "Symbol,Bought,Value|OAK,,20|,2019-01-02,5|,2020-01-02,15|ELM,,30|FIR,,50",
    "unmarked summaries": "Symbol,Value|OAK,20|OAK,5|OAK,15|ELM,30|ELM,9|ELM,21|FIR,50|"
    "Total Portfolio,100",
    "a ticker's total": "Symbol,Qty,Price,Value|OAK,4,5,20|ELM,1,10,10|ELM,2,10,20|"
    "ELM Total,3,10,30|FIR,1,25,25|FIR,1,25,25|FIR TOTAL,2,25,50|Net Assets,,,100",
    "a cost beside the mark": "Symbol,Qty,Trade Price,Mark|OAK,1,9,20|ELM,1,9,30|FIR,1,9,50",
    "titles with sums": "Symbol,Name,Value|Trees,,50|OAK,Oak,20|ELM,Elm,30|Others,,50|FIR,Fir,50",
    "summaries in two accounts": "Symbol,Bought,Value|Own|OAK,,8|OAK,May,3|OAK,June,5|ELM,May,30|"
    "Joint|OAK,,12|OAK,May,5|OAK,June,7|FIR,May,50",
    "targets": "Ticker,Value,Target Weight|OAK,20,0.4|ELM,30,0.4|FIR,50,0.2",
    "two currencies": "Product,Lokale waarde,Waarde in EUR|OAK,1,20|ELM,2,30|FIR,3,50",
    "account figures": "Symbol,Value|OAK,20|ELM,30|FIR,50|Buying Power,7|Net Liquidation Value,99",
    "sums above": "Symbol,Shares,Value|Trees,,50|OAK,1,20|ELM,1,30|Others,,50|FIR,1,50",
    "how each was paid for": "Symbol,Value,Type|OAK,20,Cash|ELM,30,Cash|FIR,50,Margin",
    "footnotes": "Asset Class,Ticker,Value|Trees,OAK,20|Trees,ELM,30|Trees,FIR,50||NOTES"
    + "".join(f"|{mark},Means something" for mark in "ABCDEFGHIJ"),
    "a disclaimer": 'Ticker,Value|OAK,20|ELM,30|FIR,50||"'
    + "This is no advice, and may be out of date.|" * 6
    + '2024 is the year of it."',
    "the fund's own ticker": "Fund Ticker,Name,Value|ZZZ,OAK,20|ZZZ,ELM,30|ZZZ,FIR,50",
    "a weight that is something else": "Ticker,Qty,Price,Value,Weight|OAK,1,20,20,0|ELM,1,30,30,0|"
    "FIR,1,50,50,0",
    "the value that reconciles": "Ticker,Qty,Price,Lending value,Holding value|OAK,2,10,10,20|"
    "ELM,3,10,27,30|FIR,5,10,35,50",
    "lots by their dates": "Symbol,Qty,Value|OAK,4,20|03/02/2020,1,5|06/15/2021,3,15|"
    "ELM,1,30|FIR,1,50",
    "german": "Bestand;ISIN / WKN;Kurs;Einstandswert;Kurswert in Euro|2,5;OAK;8,00;9,00;20,00|"
    "3,0;ELM;10,00;9,00;30,00|1,0;FIR;50,00;9,00;50,00",
    "chinese": "证券代码,证券名称,持仓数量,成本价,最新市值|"
    "OAK,橡,100,3,20|ELM,榆,100,3,30|FIR,杉,200,3,50",
}


def read(text, encoding="utf-8", **options):
    return alp.read_holdings(io.BytesIO(text.replace("|", "\r\n").encode(encoding)), **options)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_weights(form, encoding):
    assert read(FORMS[form], encoding)["weight"].to_dict() == pytest.approx(WEIGHTS)


def test_a_workbook_with_a_cover_and_cells_shown_as_percent():
    book = openpyxl.Workbook()
    book.active.append(["Statement for the year"])
    sheet = book.create_sheet("Positions")
    for row in [["Ticker", "Weight %"], *WEIGHTS.items(), ["Total", "=SUM(B2:B4)"]]:
        sheet.append(row)
    book.save(file := io.BytesIO())
    assert alp.read_holdings(io.BytesIO(file.getvalue()))["weight"].to_dict() == WEIGHTS


def test_cash_shorts_and_tickers_that_look_like_something_else():
    table = read(
        "Symbol,Side,Quantity,Price,Market Value|0005,Long,10,6,60|NA,Short,2,10,20|"
        "SUM,Long,1,20,20|"
        "CASH,Long,1,30,30|Cash & Cash Investments,--,--,--,10|Account Total,--,--,--,140"
    )
    assert table["shares"].dropna().to_dict() == {"0005": 10, "NA": -2, "SUM": 1, "CASH": 1}
    assert table["weight"].tolist() == pytest.approx([0.6, -0.2, 0.2, 0.3, 0.1])
    assert table.index[-1] == "cash"


def test_share_counts_are_never_weights():
    with pytest.warns(alp.DataWarning, match="weights need prices"):
        table = read("Ticker,Quantity|OAK,20|ELM,80")
    assert table["weight"].isna().all()
    assert table["shares"].tolist() == [20, 80]


@pytest.mark.parametrize(
    ("text", "message", "answer"),
    [
        ("OAK,4|ELM,6|FIR,10", "weights, percentages, values or share", {"kind": "value"}),
        ("Ticker,A,B|OAK,.2,.5|ELM,.3,.4|FIR,.5,.1", "which of A, B", {"column": "A"}),
        (
            "Ticker,Old weight,New weight|OAK,.5,.2|ELM,.4,.3|FIR,.1,.5",
            "could be the weight",
            {"column": "New weight"},
        ),
        ("Ticker;Value|OAK;2.000|ELM;3.000|FIR;5.000", "ambiguous", {"decimal": ","}),
        (f"Symbol,Value|X,1|Y,2|{FORMS['plain']}", "2 tables", {"table": 2}),
        (f"Symbol,Value|X,1|Y,2|{FORMS['plain']}", "2 tables", {"assets": ["OAK"]}),
    ],
)
def test_doubt_gets_a_question_that_can_be_answered(text, message, answer):
    with pytest.raises(alp.DataError, match=message):
        read(text)
    assert read(text, **answer)["weight"].to_dict() == pytest.approx(WEIGHTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ticker,Weight|OAK,0.2|ELM,|FIR,0.5", r"ELM \(line 3\) has nothing"),
        ("Ticker,Weight|OAK,0.2|FIR,0.5|ELM,lots", "ELM .* has 'lots'"),
        ("Ticker,Weight|OAK,0.2|OAK,0.8", "listed twice"),
        ("Ticker,Value|OAK,2,000|ELM,300", "more cells than the heading"),
        ("Date,Ticker,Shares|2024-01-31,OAK,2|2024-02-29,OAK,3", "several dates"),
        ("Ticker;Price;Value|OAK;2,5;10|Cash;;1,000.50", "as their decimal mark"),
        ("Ticker,Value|OAK,10|ELM,5|Cash,about 50", "has 'about 50'"),
        ("Ticker,Shares,Value|OAK,ten,10|ELM,1,5|FIR,2,5", "has 'ten'"),
        ("Ticker,Weight", "No holdings"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(alp.DataError, match=message):
        read(text)


def test_a_wrong_total_and_mixed_currencies_are_told():
    with pytest.warns(alp.DataWarning, match="not the sum"):
        assert len(read("Ticker,Value|OAK,20|ELM,30|Total,100")) == 2
    with pytest.raises(alp.DataError, match="EUR, USD"):
        read("Ticker,Currency,Value|OAK,USD,20|ELM,EUR,30")


def test_sides_and_cash_in_other_places():
    table = read(
        "Ticker,Name,Shares,Price|Long positions|TOTAL,Oil,10,8|BIL,Cash ETF,1,20|Cash,,,30|"
        "Pending Activity,,,-10|Short positions|ELM,Elm,4,5"
    )
    assert table["value"].to_dict() == {"TOTAL": 80, "BIL": 20, "cash": 20, "ELM": -20}
    assert read("Ticker,Type,Value|A,Margin,9|B,Margin,9|C,Short,2")["value"].tolist() == [9, 9, -2]
    with pytest.warns(alp.DataWarning, match="no position mentions cash"):
        read(f"Total cash:,500|{FORMS['plain']}")


@pytest.mark.parametrize("assets", [(), ("OAK", "CASH")])
@pytest.mark.parametrize(("line", "label"), [("CASH,200,6950", "CASH"), ("CASH,6950,6950", "cash")])
def test_a_units_worth_tells_the_ticker_cash_from_money(assets, line, label):
    held = read(f"Symbol,Quantity,Value|OAK,100,3050|{line}", assets=assets)
    assert held["weight"].to_dict() == pytest.approx({"OAK": 0.305, label: 0.695})


def test_a_ticker_takes_the_callers_spelling_only_where_that_is_certain():
    text = "Symbol,Value\nBRK/B,1\nko,2\nRIO.L,3\nBA.L,4\ntpc,5\nelm,6\nELM,7"
    assets = ["BRK-B", "KO", "RIO", "BAL", "TPC", "TpC", "ELM"]
    with pytest.warns(alp.DataWarning, match="Took BRK/B for BRK-B, ko for KO[.]"):
        held = alp.read_holdings(io.StringIO(text), assets=assets)
    names = ["BRK-B", "KO", "RIO.L", "BA.L", "tpc", "elm", "ELM"]
    assert held["value"].to_dict() == dict(zip(names, range(1, 8), strict=True))


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("Ticker,Shares,Price|OAK,100,7|elm,100,5", "shares", {"OAK": 100, "ELM": 100}),
        ("Ticker,Shares|OAK,1|ELM,2|Fir Co,3|ASH,5", "shares", {"Fir Co": 3, "ASH": 5}),
        ("Ticker,Weight|OAK,25%|ASH,25%|elm,50%", "weight", {"ELM": 0.5}),
        ("Ticker,Value|OAK,25|ELM,25|Total,50", "weight", {"OAK": 0.5}),
    ],
)
def test_a_position_that_equals_the_lines_above_is_no_total(text, column, expected):
    found = read(text, assets=["OAK", "ELM", "TOTAL"])[column]
    assert found[list(expected)].to_dict() == expected


def test_a_line_that_is_left_out_as_a_sum_is_named():
    text = "Ticker,Bought,Value|OAK,,30|OAK,2018-01-05,10|OAK,2019-03-05,20|ELM,,10"
    with pytest.warns(alp.DataWarning, match=r"Left out line 2 \(OAK"):
        assert read(text)["value"].to_dict() == {"OAK": 30, "ELM": 10}


@pytest.mark.parametrize(
    ("text", "shown", "totals"),
    [
        (
            "OAK,30|ELM,10|Gold fund,40",
            r"80 in all(.|\n)*line 4 \(Gold fund\).* 40 in all",
            (40, 80),
        ),
        ("OAK,20|OAK,5|OAK,15|ELM,30|ELM,9|ELM,21", r"100 in all(.|\n)* 50 in all", (50, 100)),
    ],
)
def test_two_readings_are_both_shown_unless_a_total_decides(text, shown, totals):
    with pytest.raises(alp.DataError, match=shown):
        read(f"Ticker,Value|{text}")
    for total in totals:
        assert read(f"Ticker,Value|{text}|Total,{total}")["value"].sum() == total
    with pytest.raises(alp.DataError, match="None of them reconciles"):
        read(f"Ticker,Value|{text}|Total,7")


def test_lots_that_add_up_by_chance_are_all_counted():
    text = "Ticker,Bought,Value|OAK,2017-01-03,30|OAK,2018-01-05,10|OAK,2019-03-05,20"
    assert read(text)["value"].to_dict() == {"OAK": 60}


@pytest.mark.parametrize("text", ["Account|OAK,5,Own|,7,Joint", "Name|OAK,5,Oak Co|,7,Oak Co"])
def test_a_lot_without_its_ticker_is_not_another_asset(text):
    with pytest.raises(alp.DataError, match="Line 3 has an amount but no ticker"):
        read(f"Symbol,Shares,{text}")


def test_a_section_of_shorts_takes_in_neither_cash_nor_the_next_account():
    text = "Symbol,Value|Long positions|OAK,80|Short positions|ELM,{}|Total short,{}|{}|Cash,10"
    assert read(text.format(20, 20, ""))["value"].tolist() == [80, -20, 10]
    assert read(text.format(-20, -20, "Account 2|FIR,5"))["value"].tolist() == [80, -20, 5, 10]
    with pytest.raises(alp.DataError, match=r"whether FIR .* is still among the short"):
        read(text.format(20, 20, "Account 2|FIR,5"))


@pytest.mark.parametrize("name", ["USD", "Verrechnungskonto"])
def test_other_names_of_cash(name):
    held = read(f"Symbol,Shares,Value|OAK,2,30|{name},,70", assets=["OAK"])
    assert held["weight"].to_dict() == {"OAK": 0.3, "cash": 0.7}


def test_cash_in_several_currencies_or_on_another_sheet_is_told():
    for lines in ("Cash,USD,10|Cash,JPY,500", "Cash (USD),,10|Cash (JPY),,500"):
        with pytest.raises(alp.DataError, match="JPY, USD"):
            read(f"Ticker,Currency,Value|OAK,USD,20|{lines}")
    with pytest.raises(alp.DataError, match="Convert them to one currency"):
        read("Ticker,Value|OAK,$20|Cash,¥500")
    book = openpyxl.Workbook()
    for row in [["Ticker", "Value"], *WEIGHTS.items()]:
        book.active.append(row)
    book.create_sheet("Cash").append(["Balance", 5000])
    book.save(file := io.BytesIO())
    with pytest.warns(alp.DataWarning, match="no position mentions cash"):
        alp.read_holdings(io.BytesIO(file.getvalue()), assets=WEIGHTS)


def test_cash_that_may_be_stated_twice_is_told():
    with pytest.warns(alp.DataWarning, match="Two lines of cash have the same amount"):
        assert read("Ticker,Value|OAK,20|Cash,5|Cash balance,5")["value"]["cash"] == 10


@pytest.mark.parametrize(
    ("title", "sign"),
    [("Equities - Short", -1), ("Securities Sold Short", -1), ("Short-Term Funds", 1)],
)
def test_titles_of_short_sections(title, sign):
    assert read(f"Symbol,Value|OAK,80|{title}|ELM,20")["value"].tolist() == [80, 20 * sign]


def test_options_and_nameless_funds_are_holdings_of_their_own():
    held = read(
        "Symbol,Description,Type,Quantity,Price,Value|OAK,Oak,Stock,100,5,500|"
        "OAK,Oak,Call,-1,2,-200|,Elm Total Return,Fund,10,7,70|,USD,,,,30"
    )
    expected = {"OAK": 500, "OAK call": -200, "Elm Total Return": 70, "cash": 30}
    assert held["value"].to_dict() == expected


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("Symbol,Name,Shares,Value|FUND,A fund,1,9", "not: the one from line 4"),
        ("Cash|Description,Balance|Bank Sweep,3000", "no position mentions cash"),
        ("912828YK0,A note,10000,98.5", "912828YK0 is a bond"),
    ],
)
def test_money_that_may_be_missed_or_misread_is_told(rest, message):
    with pytest.warns(alp.DataWarning, match=message):
        read(f"Symbol,Name,Quantity,Price|OAK,Oak,1,5|{rest}", assets=["OAK"])


def test_a_total_shows_up_a_position_that_was_counted_twice():
    text = "Symbol,Bought,Value|OAK,{},30|OAK,2018-01-05,10|OAK,2019-03-05,20|ELM,,5|Total,,35"
    assert read(text.format("Multiple"))["value"].tolist() == [30, 5]
    assert read(text.format("2017-01-03"))["value"].tolist() == [30, 5]


def test_a_short_sections_subtotal_opens_no_new_section():
    text = "Symbol,Qty,Value|OAK,1,80|Short positions|ELM,1,{0}|Short positions,,{0}|FIR,1,5"
    assert read(text.format(-20))["value"].tolist() == [80, -20, 5]
    with pytest.raises(alp.DataError, match="still among the short"):
        read(text.format(20))


LOTS = st.lists(st.sampled_from([50, 100, 200]), min_size=1, max_size=3)
SECTION = st.dictionaries(st.sampled_from(["OAK", "ELM", "FIR", "ASH"]), LOTS, min_size=1)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(SECTION, min_size=1, max_size=3),
    st.sampled_from(["none", "above", "below"]),
    st.sampled_from([None, "Total {}", "{}", ""]),
)
def test_round_lots_are_counted_once_under_any_sums(sections, summary, subtotal):
    lines, expected = ["Symbol,Bought,Quantity,Price,Value"], {}
    for title, section in zip(("Own account", "Joint account", "Trust"), sections, strict=False):
        lines.append(title)
        for name, lots in section.items():
            whole = f",,{sum(lots)},10,{10 * sum(lots)}"
            lines += [name + whole] * (summary == "above")
            lines += [f"{name},201{n}-01-05,{lot},10,{10 * lot}" for n, lot in enumerate(lots)]
            lines += [f"{name} Total{whole}"] * (summary == "below")
            expected[name] = expected.get(name, 0) + sum(lots)
        if subtotal is not None:
            lines.append(f"{subtotal.format(title)},,,,{10 * sum(map(sum, section.values()))}")
    assert read("|".join(lines))["shares"].to_dict() == expected


@pytest.mark.parametrize("sign", "€£￥₹₩₽₺₪")
def test_every_currency_sign_that_is_read_is_told_from_the_dollar(sign):
    with pytest.raises(alp.DataError, match="Convert them to one currency"):
        read(f"Ticker,Value|OAK,$20|ELM,{sign}500")


def test_long_names_have_their_sum_left_out_and_their_tickers_matched():
    text = "Investment,Value,Price,Quantity|Oak Fund (OAK),21,7,3|Elm Fund (ELM),30,6,5|All,51,,"
    assert read(text, assets=["OAK", "ELM"])["value"].to_dict() == {"OAK": 21, "ELM": 30}


@pytest.mark.parametrize(
    ("lines", "fault"),
    [
        ("OAK,100,62,6200|ELM,1000,5,500", r"ELM \(line 3\) is valued at 500, which is not"),
        ("OAK,100,62,6200000|ELM,100,5,500000", "OAK .* Nor is it for ELM"),
        ("OAK,100,62,6200|ELM,100,5,500|Total,,,6750", "The total on line 4, 6,750"),
        ("OAK,100,62,6200|Total Stocks,,,9000|ELM,100,5,500", "The total on line 3"),
        ("OAK,100,62,6200|ELM,100,5,500|Account value,,,9000", "the account's value as 9,000"),
    ],
)
def test_a_reading_that_contradicts_its_file_says_so(lines, fault):
    with pytest.warns(alp.DataWarning, match=fault):
        held = read(f"Symbol,Quantity,Price,Value|{lines}")
    assert list(held.index) == ["OAK", "ELM"]
    assert "contradicts the file" in held.attrs["notes"][0]


@pytest.mark.filterwarnings("error")
def test_the_note_says_what_was_read_and_checked():
    held = read(
        "Symbol,Qty,Price,Value|OAK,3,33.33,100.00|T 2% 2030,5000,98.5,4925|Cash,,,75|Total,,,5100"
    )
    assert held.attrs["notes"] == (
        "Read a table with Price as the price, Value as the value, Qty as the shares: 2 positions "
        "and cash of 75.00, 5,100.00 in all. It agrees with count times price and its totals.",
    )


def test_a_history_of_trades_is_no_list_of_holdings():
    text = "Action,Time,Ticker,No. of shares,Price / share|Market buy,2024-01-05,OAK,5,9"
    with pytest.raises(alp.DataError, match="list of trades"):
        read(f"{text}|Market sell,2024-02-05,OAK,5,9")


def test_sections_have_names_whatever_their_widths():
    text = "Trades|Symbol,Quantity,Price,Fee,Venue|ASH,9,1,0,X||"
    text += "Open Positions|Symbol,Value|OAK,20|ELM,80"
    with pytest.raises(alp.DataError, match=r"1: Trades \(line 3\)\n  2: Open Positions"):
        read(text)
    assert read(text, table="open positions")["weight"].to_dict() == {"OAK": 0.2, "ELM": 0.8}


def test_accounts_are_pooled_or_picked():
    text = "Account,Symbol,Value,Weight|Own 1,OAK,30,75%|Own 1,Cash,10,25%|Own 12,ELM,60,100%"
    with pytest.warns(alp.DataWarning, match="2 accounts were pooled: Own 1, Own 12"):
        assert read(text)["weight"].tolist() == [0.3, 0.1, 0.6]
    assert read(text, account="1")["weight"].to_dict() == {"OAK": 0.75, "cash": 0.25}
    with pytest.raises(alp.DataError, match="The accounts are Own 1, Own 12"):
        read(text, account="Own")


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Qty,Price|OAK,10,$5.00|ELM,100,¥280|FIR,10,250 GBp|Cash,,£8",
        "Ticker,Currency,Qty,Price,Value|OAK,USD,10,5,50|ELM,JPY,100,280,28000|FIR,GBX,10,250,2500|"
        "Cash,GBP,,,8",
    ],
)
def test_values_in_several_currencies_are_converted_or_not_added(text):
    with pytest.warns(alp.DataWarning, match="so the weights are NaN"):
        assert read(text)["weight"].isna().all()
    held = read(text, rates={"USD": 0.9, "JPY": 0.006, "GBP": 1.2}, base="EUR")
    assert held["value"].tolist() == pytest.approx([45, 168, 30, 9.6])
    assert held["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize("currency", ["Currency", "Region"])
def test_values_that_the_file_has_converted_are_left_alone(currency):
    text = f"Ticker,{currency},Qty,Price,Value|OAK,USD,10,5,45|ELM,USD,10,7,63|FIR,EUR,10,9.2,92"
    held = read(text)
    assert held["weight"].tolist() == pytest.approx([0.225, 0.315, 0.46])
    assert "contradicts" not in held.attrs["notes"][0]


def test_a_neutral_book_has_weights_only_with_its_cash():
    text = "Symbol,Value|OAK,2000|ELM,-1990"
    with pytest.warns(alp.DataWarning, match="nearly cancel"):
        assert read(text)["weight"].isna().all()
    assert read(f"{text}|Cash,990")["weight"].tolist() == [2, -1.99, 0.99]
    with pytest.warns(alp.DataWarning, match="199.5 times the account's value"):
        read(f"{text}|Cash,10")


def test_rates_may_be_a_table_or_its_last_row_but_not_upside_down():
    text = "Ticker,Value|OAK,$100|ELM,¥10000"
    per_euro = alp.load_sample("currencies")
    rates = alp.read_rates(per_euro)
    expected = [100, 10000 * per_euro["USD"].iloc[-1] / per_euro["JPY"].iloc[-1]]
    for given_rates in (rates, rates.iloc[-1], per_euro):
        assert read(text, rates=given_rates, base="USD")["value"].tolist() == pytest.approx(
            expected
        )
    with pytest.raises(alp.DataError, match="upside down"):
        read(text, rates={"JPY": 150}, base="USD")


@pytest.mark.parametrize("mark", ["GBP", "GBp", "GBX"])
@pytest.mark.parametrize("line", ["ELM,5000,354,{},17700", "ELM 400 call,177,0.10,GBP,17700"])
def test_one_odd_line_does_not_put_every_value_in_one_currency(line, mark):
    text = f"Ticker,Qty,Price,Currency,Value|OAK,10,3,USD,30|{line.format(mark)}|Cash,,,JPY,9000"
    held = read(text, rates={"GBP": 1.25, "JPY": 0.007}, base="USD")
    assert held["value"].tolist() == pytest.approx([30, 22125, 63])
    assert "contradicts" not in held.attrs["notes"][0]


@pytest.mark.parametrize(
    ("heading", "long", "short"),
    [("Side", "Long", "Sell Short"), ("Side", "", "SS"), ("B/S", "B", "S"), ("Short?", "N", "Y")],
)
def test_words_for_a_side_are_understood_or_refused(heading, long, short):
    text = f"Symbol,{heading},Value|OAK,{long},90|ELM,{{}},10"
    assert read(text.format(short))["value"].tolist() == [90, -10]
    with pytest.raises(alp.DataError, match="Write Long or Short"):
        read(text.format("Lent"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Account value:,900|Symbol,Value|OAK,90|ELM,10", {}),
        ("Symbol,Currency,Value|OAK,USD,90|Total,USD,900|ELM,GBP,10|Total,GBP,10", {}),
        (
            "Symbol,Currency,Value|OAK,USD,90|Cash,GBP,8|Total,USD,900",
            {"rates": {"GBP": 1.25}, "base": "USD"},
        ),
    ],
)
def test_totals_are_checked_above_the_table_and_across_currencies(text, options):
    text = text.replace("Value|", "Value,Qty|")
    counted = "|".join(line + ",1" * line.startswith(("OAK", "ELM")) for line in text.split("|"))
    assert "contradicts" in read(counted, **options).attrs["notes"][0]
    right = counted.replace("900", "90" if "ELM,GBP" in text else "100")
    assert "contradicts" not in read(right, **options).attrs["notes"][0]


@pytest.mark.parametrize(
    ("words", "kind"),
    [("Oak 3.45% 2051", "bond"), ("Bond", "bond"), ("OAK 19JAN24 100 C", "option")],
)
def test_a_contract_under_its_shares_ticker_is_not_more_shares(words, kind):
    held = read(f"Symbol,Description,Qty|OAK,Oak,200|OAK,{words},10|ELM,Elm 500 Covered Call,5")
    assert held["shares"].to_dict() == {"OAK": 200, f"OAK {kind}": 10, "ELM": 5}


def test_more_names_of_cash_and_titles_of_sections():
    text = "Symbol,Qty,Value|Energy,,90|OAK,1,90|Settled cash,,30|Margin loan,,20|Cash total,,5"
    assert read(text)["value"].to_dict() == {"OAK": 90, "cash": 15}
    text = "Individual 1|Symbol,Value|OAK,90||Roth IRA 2|Symbol,Value|ELM,10"
    assert list(read(text, account="Roth").index) == ["ELM"]
    assert read("Short positions|Symbol,Shares|ELM,10")["shares"].tolist() == [-10]
