"""Made-up files in the layouts of brokers and funds. Each holds 100 OAK at 20 and 30 ELM at 100."""

import pytest

import alportfolio as alp
from alportfolio.io.holdings.exports.layouts import exports
from tests.io.test_holdings import read

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
ACTIVITY = (
    "Statement,Header,Field Name,Field Value|Statement,Data,Title,Activity Statement|"
    "Net Asset Value,Header,Asset Class,Prior Total,Current Total|Net Asset Value,Data,Cash ,1,500|"
    "Net Asset Value,Data,Stock,1,5000|Net Asset Value,Data,Interest Accruals,0,-40|"
    "Net Asset Value,Data,Total,2,5460|"
    "Cash Report,Header,Currency Summary,Currency,Total,Securities|"
    "Cash Report,Data,Starting Cash,Base Currency Summary,7,7|"
    "Cash Report,Data,Ending Cash,Base Currency Summary,500,500|"
    "Cash Report,Data,Ending Cash,EUR,100,100|Cash Report,Data,Ending Cash,USD,500,500|"
    "Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,"
    "Cost Price,Close Price,Value|"
    "Open Positions,Data,Summary,Stocks,EUR,OAK,100,1,9,20,2000|"
    "Open Positions,Data,Lot,Stocks,EUR,OAK,100,,9,20,2000|"
    "Open Positions,Total,,Stocks,EUR,,,,,,2000|"
    "Open Positions,Data,Summary,Stocks,USD,ELM,30,1,9,125,3750|"
    "Open Positions,Total,,Stocks,USD,,,,,,3750|Open Positions,Total,,Stocks,EUR,,,,,,3000|"
    "Open Positions,Data,Summary,Futures,EUR,FESX DEC24,1,10,4900,5000,50000|"
    "Open Positions,Total,,Futures,EUR,,,,,,50000|"
    "Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,"
    "C. Price,Proceeds,Comm/Fee|Trades,Data,Order,Stocks,EUR,OAK,2024-01-05,100,9,9,-900,-1"
)
FLEX = (
    "BOF,U1,Query,3,20240105|BOS,CRTT,Cash Report|ClientAccountID,CurrencyPrimary,EndingCash|"
    "U1,BASE_SUMMARY,500|U1,EUR,100|U1,USD,500|EOS,CRTT,3,1100|BOS,POST,Position|"
    "ClientAccountID,CurrencyPrimary,FXRateToBase,AssetClass,Symbol,UnderlyingSymbol,Multiplier,"
    "Quantity,MarkPrice,PositionValue,PercentOfNAV,LevelOfDetail,Weight|"
    "U1,EUR,1,STK,OAK,OAK,1,100,20,2000,40,SUMMARY,0|U1,EUR,1,STK,OAK,OAK,1,100,20,2000,,LOT,0|"
    "U1,USD,0.8,STK,ELM,ELM,1,30,125,3750,60,SUMMARY,0|"
    "U1,USD,0.8,OPT,ASH 240119P10,ASH,100,-1,0.5,-50,100,SUMMARY,0|EOS,POST,4,5700|EOF"
)
FIDELITY = (
    "Account Number,Account Name,Symbol,Description,Quantity,Last Price,Last Price Change,"
    "Current Value,Percent Of Account,Type|"
    "Z1,Own,CORE**,DEPOSIT SWEEP,,,,$600.00,23%,Cash,|"
    "Z1,Own,OAK,OAK,100,$20,+$1,$2000.00,80%,Cash,|"
    "Z1,Own, -OAK240119C25,OAK CALL,-1,$0.40,$0,-$40.00,-1%,Cash,|"
    "Z1,Own,Pending activity,,,,,-$100|"
    'Z2,Roth IRA,ELM,ELM,30,$100.00,$0,"$3,000.00",100%,Cash,||"Date downloaded Jan-05-2024"'
)
SCHWAB = (
    "Symbol,Description,Qty (Quantity),Price,Mkt Val (Market Value),Gain $ (Gain/Loss $),Asset Type"
)
SBI = "銘柄（コード）,買付日,数量,取得単価,現在値,損益,評価額"
# By layout: the file, the values of its other positions, and its cash.
FILES = {
    "Fidelity": (FIDELITY, {"OAK240119C25": -40}, 500),
    "Schwab": (
        f'"Positions for All-Accounts as of 9:00 PM ET, 01/05/2024"||Own ...1|{SCHWAB}|'
        'OAK,OAK INC,100,20.00,"$2,000.00",$5,Equity|Cash & Cash Investments,--,--,--,$500,--,Cash|'
        f'Positions Total,,--,--,"$2,500.00",$5,--|||Joint ...2|{SCHWAB}|'
        'ELM,ELM INC,30,100.00,"$3,000.00",$5,Equity|'
        '912797ZZ1,BILL,"1,000",99.5,$995,$0,Fixed Income|'
        'Positions Total,,--,--,"$3,995.00",$5,--',
        {"912797ZZ1": 995},
        500,
    ),
    "Vanguard": (
        "Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,|"
        "1,Oak,OAK,100,20,2000,|"
        "1,Settlement,VMFXX,500,1,500,||2,Elm,ELM,30,100,3000,|2,A NOTE 1.25,null,1000,99,1090,|||"
        "Account Number,Trade Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,Net|"
        "1,2024-01-05,Buy,Oak,OAK,100,9,-900",
        {"A NOTE 1.25": 1090},
        500,
    ),
    "Interactive Brokers, activity statement": (ACTIVITY, {}, 500),
    "Interactive Brokers, Flex query": (FLEX, {"ASH 240119P10": -40}, 500),
    "E*Trade": (
        "Account Summary|Account,Net Account Value,Total Gain $|Own -1,5450.00,9||Filters applied:|"
        "Symbol,Security type(s),Sort by|,All,Symbol||"
        "Symbol,Last Price $,Quantity,Price Paid $,Value $|OAK,20,100,9,2000|  --,20,60,9,1200|"
        "  01/05/2024,20,40,9,800|ELM,100,30,9,3000|OAK Jan 19 '24 $25 Call,0.4,-1,1,-50|"
        "CASH,,,,500,|TOTAL,,,999,5450,",
        {"OAK Jan 19 '24 $25 Call": -50},
        500,
    ),
    "thinkorswim, position statement": (
        "Position Statement for 1||Instrument,Qty,Days,Trade Price,Mark,BP Effect|"
        "/MES,+1,,4700,4701,($9)|Micro future Mar-24,+1,70,4700,4701,|"
        "ASH,,,,,$0|ASH INDEX,0,,.00,47,|100 19 JAN 24 45 PUT,+1,14,1,.50,|"
        "100 (Weeklys) 12 JAN 24 40 PUT,-1,7,1,.20,|"
        "OAK,,,,,$9|OAK INC COM,+100,,9,20,|10 19 JAN 24 25 CALL,-2,14,1,.50,|"
        "ELM,+30,,9,100,$9|ELMCORP,+30,,9,100,||Cash & Sweep Vehicle,$500.00|"
        "OVERALL P/L YTD,$80.00",
        {
            "ASH put 100 19 JAN 24 45 PUT": 50,
            "ASH put 100 (Weeklys) 12 JAN 24 40 PUT": -20,
            "OAK call": -10,
        },
        500,
    ),
    "thinkorswim, account statement": (
        "Cash Balance|DATE,TIME,TYPE,DESCRIPTION,AMOUNT,BALANCE|1/4/24,01:00,BAL,Start,,900|"
        "1/5/24,10:00,TRD,BOT,-400,500||Equities|"
        "Symbol,Description,Qty,Trade Price,Mark,Mark Value|"
        "OAK,Oak,+100,9,20,$2000|ELM,Elm,+30,9,100,$3000|,OVERALL TOTALS,,,,$5000||Options|"
        "Symbol,Option Code,Exp,Type,Qty,Trade Price,Mark,Mark Value|"
        "OAK,OAK240119C25,19 JAN 24,CALL,-1,1,.40,($40.00)||Profits and Losses|"
        "Symbol,Description,P/L Open,Mark Value|OAK,Oak,$9,$1960||Account Summary|"
        "Net Liquidating Value,$5460",
        {"OAK240119C25": -40},
        500,
    ),
    "DEGIRO": (
        "Product,Symbool/ISIN,Aantal,Slotkoers,Lokale waarde,,Waarde in EUR|"
        'CASH & CASH FUND & FTX CASH (USD),,,,USD,"625,00","500,00"|'
        'OAK PLC,OAK,100,"1700,00",GBX,"170000,00","2000,00"|ELM INC,ELM,30,"125,00",USD,3750,3000',
        {},
        500,
    ),
    "Trading 212": (
        "Slice,Name,Invested value,Value,Result,Owned quantity|OAK,Oak,900,2000,1100,100|"
        "ELM,Elm,900,3000,2100,30|Total,Trees,1800,5000,3200,-",
        {},
        0,
    ),
    "Yahoo Finance": (
        "Symbol,Current Price,Date,Trade Date,Purchase Price,Quantity,Transaction Type|"
        "$$CASH_TX,,,20240102,,700,DEPOSIT|$$CASH_TX,,,20240103,,200,WITHDRAWAL|"
        "OAK,20,2024/01/05,20240102,9,120,BUY|OAK,20,2024/01/05,20240103,9,20,SELL|"
        "ELM,100,2024/01/05,,9,30,|ASH,7,2024/01/05,,,,",
        {},
        500,
    ),
    "SBI Securities": (
        f"総件数：3件|株式（現物/特定預り）|{SBI}|OAK 樫,2024/01/05,100,9,20,+9,2000|"
        "ELM 楡,----/--/--,30,9,100,+9,3000|株式合計|評価額,含み損益|5000,+18|"
        "投資信託（金額/NISA預り）|"
        "ファンド名,買付日,数量,取得単価,現在値,損益,評価額|"
        "森 全世界,----/--/--,500,9,20000,+9,1000|"
        "総合計|評価額,含み損益|6000,+27",
        {"森 全世界": 1000},
        0,
    ),
    "Rakuten Securities": (
        "■資産合計欄|,時価評価額[円],前日比[円]|資産合計,6500,0|国内株式,2000,0|預り金合計,500,0|"
        "預り金,350,0||■ 保有商品詳細 (すべて）||"
        "種別,銘柄コード・ティッカー,銘柄,口座,保有数量,［単位］,"
        "平均取得価額,［単位］,現在値,［単位］,時価評価額[円],時価評価額[外貨]|"
        "国内株式,OAK,樫,特定,100,株,9,円,20.0,円,2000,-|"
        "米国株式,ELM,Elm,特定,30,株,1,USD,0.67,USD,3000,20|"
        "投資信託,,森 全世界,NISA,500,口,9,円,20000,円,1000,-|"
        "外貨預り金,,米ドル,-,1,USD,-,-,150,円/USD,150,-",
        {"森 全世界": 1000},
        500,
    ),
    "iShares": (
        'A Fund|Fund Holdings as of,"Jan 05, 2024"|Shares Outstanding,"1,000.00"|\u00a0|'
        "Ticker,Name,Asset Class,Market Value,Weight (%),Notional Value,Shares,Price,"
        "Market Currency|"
        "OAK,OAK,Equity,2000.00,33.33,2000,100,20,GBP|ELM,ELM,Equity,3000.00,50.00,3000,30,100,USD|"
        "MC,MAPLE CO,Equity,300,5.00,300,3,100,USD|MC,MAISON C,Equity,200,3.33,200,2,100,EUR|"
        "GBP,GBP CASH,Cash,500.00,8.33,500,400,125.00,GBP|"
        "ESH4,EMINI,Futures,0.00,0.00,9000,1,4500,USD",
        {"MC MAPLE CO": 300, "MC MAISON C": 200},
        500,
    ),
    "SPDR": (
        "Fund Name:,A Fund|Ticker Symbol:,ZZZ||"
        "Name,Ticker,Identifier,SEDOL,Weight,Sector,Shares Held,Local Currency|"
        "OAK,OAK,000000101,2000001,36.363636,-,100,USD|"
        "ELM,ELM,000000102,2000002,54.545455,-,30,USD|"
        "US DOLLAR,-,999USDZ92,-,9.090909,-,500.0,USD",
        {},
        500,
    ),
    "Invesco": (
        "Ticker,Company,Share/ Par,% TNA,Class of shares,Market value|"
        "OAK,Oak,100.00,36.36%,Common Stock,$2000|ELM,Elm,30.00,54.55%,Common Stock,$3000|"
        "NQH4,A Future,1.00,8.00%,Index Future,$440|USD,CASH & EQUIVALENTS,500,9.09%,Currency,$500|"
        "--,A Future,-1.00,-8.00%,Synthetic Cash,-$440||# as of 2024-01-05",
        {},
        500,
    ),
    "Vanguard fund": (
        "Holdings details||Equity,as of 01/05/2024||,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,"
        "MARKET VALUE*,SHARES|,2000001,Oak,OAK,36.36%,$2000,100|,2000002,Elm,ELM,54.54%,$3000,30|"
        ",B000003,Elm,---,<0.01%,$0.40,1|,B000004,Gone,GON,<0.01%,---,---|||"
        "Short-term reserves,as of 01/05/2024||,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,FACE AMOUNT|"
        ",---,LIQUIDITY,---,9.09%,$500",
        {"B000003": 0.4},
        500,
    ),
}


@pytest.mark.parametrize("assets", [(), ("OAK", "ASH")])
@pytest.mark.parametrize("layout", [export.name for export in exports()])
def test_each_export_is_known_and_reconciles(layout, assets):
    text, others, cash = FILES[layout]
    held = read(text, assets=assets)
    values = {"OAK": 2000, "ELM": 3000, **others} | ({"cash": cash} if cash else {})
    weights = {name: value / sum(values.values()) for name, value in values.items()}
    assert held["weight"].to_dict() == pytest.approx(weights, abs=1e-4)
    assert held["shares"][["OAK", "ELM"]].tolist() == [100, 30]
    assert held["value"].get("cash", 0) == cash
    assert f"an export of {layout}:" in held.attrs["notes"][0]
    assert "contradicts" not in held.attrs["notes"][0]


@pytest.mark.parametrize("text", [ACTIVITY, FLEX])
def test_open_positions_can_be_asked_for_by_name(text):
    held = read(text, table="Open Positions")
    assert held["value"][["OAK", "ELM", "cash"]].tolist() == [2000, 3000, 500]
    assert held["currency"][["OAK", "ELM", "cash"]].tolist() == ["EUR", "USD", "EUR"]
    dollars = read(text, rates={"EUR": 1.25}, base="USD")
    assert dollars["value"][["OAK", "ELM", "cash"]].tolist() == [2500, 3750, 625]


def test_one_account_is_picked_by_its_name_or_number():
    assert read(FIDELITY, account="roth")["weight"].to_dict() == {"ELM": 1}
    assert read(FIDELITY, account="Z1")["value"].sum() == 2460
    assert read(FILES["Schwab"][0], account="Own")["weight"].to_dict() == {"OAK": 0.8, "cash": 0.2}


@pytest.mark.parametrize(
    ("layout", "old", "new", "fault"),
    [
        ("Fidelity", "OAK,100,", "OAK,10000,", "OAK .* is not its count of 10,000"),
        ("E*Trade", "ELM,100,30,9,3000|", "", "The total on line"),
        (
            "Interactive Brokers, activity statement",
            "Total,2,5460",
            "Total,2,9000",
            "account's value",
        ),
        ("SBI Securities", "総件数：3件", "総件数：9件", "3 of its 9 lines"),
        (
            "SBI Securities",
            "総合計",
            "信用|銘柄（コード）,売/買建,数量|ASH 梣,売建,5|総合計",
            "on margin",
        ),
        ("iShares", "3000.00,50.00", "3000.00,5.00", "has a weight of"),
    ],
)
def test_an_export_that_contradicts_itself_is_told(layout, old, new, fault):
    with pytest.warns(alp.DataWarning, match=fault):
        read(FILES[layout][0].replace(old, new))


def test_yahoos_prices_are_in_their_exchanges_currencies():
    text = FILES["Yahoo Finance"][0].replace("ELM", "ELM.L")
    with pytest.warns(alp.DataWarning, match="values are in GBp, USD"):
        assert read(text)["weight"].isna().all()
    assert read(text, rates={"GBP": 1.25}, base="USD")["value"]["ELM.L"] == 37.5


def test_a_line_without_a_ticker_is_a_total_or_an_error():
    assert read(f"{FIDELITY}|Total,,,,,,,$5460")["value"].sum() == 5460
    with pytest.raises(alp.DataError, match="no ticker"):
        read(f"{FIDELITY}|Z2,Roth IRA,,,5,,,$60")
