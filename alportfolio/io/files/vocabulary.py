"""What column headings mean, in the languages of common exports."""

import re
from functools import lru_cache

from alportfolio.io.files.numbers import CURRENCY
from alportfolio.panel.time.spelling import DATE_HEADINGS, plain


@lru_cache(maxsize=2**14)
def key(heading: str) -> str:
    """A heading without case, accents, punctuation, or a unit in brackets.

    >>> key(" Adj. Close** (USD)"), key("5. adjusted close"), key("(R2) Close")
    ('adjclose', 'adjustedclose', 'close')
    """
    clutter = r"^\d+\.\s|^\([rl]\d\)|(?<=\w)\W*[(\[].*|[\W_]"
    return re.sub(clutter, "", plain(heading.strip()))


def words(text: str) -> list[str]:
    return [key(word) for word in text.split()]


# The price of one unit of a fund.
FUND_PRICES = words(
    """
    nav navpershare navperunit navprice netassetvalue netassetvaluepershare netassetvalueperunit
    unitprice unitvalue 单位净值 單位淨值 淨值 净值 基準価額 基準価格 기준가 기준가격 anteilswert
    anteilwert anteilspreis rücknahmepreis nettoinventarwert inventarwert valeurliquidative
    valorliquidativo valorcuota valordacota valorcota vlquota valorequota valoredellaquota
    intrinsiekewaarde navkurs andelskurs andelsvärde indreværdi wartośćjednostki стоимостьпая
    """
)
# A fund's size, in money or in units.
_SIZES = words(
    """
    netassets totalnetassets totalassets fundassets fundsize assetsundermanagement totalnav
    totalnetassetvalue sharesoutstanding outstandingshares unitsoutstanding outstandingunits
    sharesinissue unitsinissue numberofshares numberofunits 純資産 純資産総額 総口数 受益権口数
    资产净值 净资产 基金规模 基金份额 总份额 資產淨值 淨資產 基金規模 순자산 순자산총액 설정액
    fondsvolumen fondsvermögen nettovermögen umlaufendeanteile anteileimumlauf actifnet encours
    nombredeparts patrimonio patrimonioneto patrimonioliquido patrimonionetto vlpatrimliq
    participaciones fondsomvang fondsvermogen fondförmögenhet aktywanetto сча чистыеактивы
    """
)
_DISTRIBUTIONS = words(
    """
    distribution dividend exdividend capitalgain 分配金 分红 分紅 配息 분배금 ausschüttung
    distribución distribuzione distribuição uitkering utdelning
    """
)
# In order of preference: a total return or adjusted close, a close, then a bare price.
PRICES = words(
    """
    totreturnindexgrossdvds totreturnindexnetdvds adjclose adjustedclose closeadj closeadjusted
    adjustedclosingprice adjprice adjustedprice adjusted 調整後終値 复权单位净值 수정종가
    分配金再投資基準価額 税引前分配金再投資基準価額 수정기준가
    close closelast closeprice closingprice pxlast schlusskurs schluss dernier cloture ultimo cierre
    chiusura fechamento slot zamkniecie закрытие 收盘 收盘价 收盤價 終値 종가
    last lastprice settle
    """
)
PRICES += [*FUND_PRICES, *words("price prc dlyprc mthprc kurs cours precio цена value")]
RETURNS = words("return returns ret dlyret mthret totalreturn dailyreturn rendite rendement")
RANGES = words(
    """
    open high low openprice highprice lowprice pxopen pxhigh pxlow erster eroffnung hoch tief ouv
    ouverture plushaut plusbas apertura abertura maximo minimo massimo otwarcie najwyzszy najnizszy
    откр макс мин 开盘 最高 最低 始値 高値 安値 시가 고가 저가
    """
)
OTHER_FIELDS = words(
    """
    volume vol volumen pxvolume change dividends stocksplits openint vwap totalvolume marketcap
    объём 成交量 出来高 거래량 累计净值
    """
)
FIELDS = frozenset(PRICES + RETURNS + RANGES + OTHER_FIELDS + _SIZES)
ALSO_TICKERS = frozenset({"LOW", "OPEN", "NAV", "PRC", "LAST", "VOL", "RET", "SLOT", "VALUE"})
DATES = DATE_HEADINGS
TICKERS = words(
    "ticker tickers symbol symbols tscode asset tic ric permno isin instrument security stock code "
    "id currency name"
)
# A currency may name the assets of a table of prices, but elsewhere it only describes them.
IDENTIFIERS = [word for word in TICKERS if word != "currency"]
_CURRENCIES = words(
    "currency ccy cur curr crncy curcd curcdd currencycode pricecurrency quotecurrency "
    "tradingcurrency localcurrency wahrung waehrung devise divisa moneda moeda valuta waluta "
    "валюта 通貨 币种 货币 幣別 통화"
)


def names_currency(heading: str) -> bool:
    return key(heading) in _CURRENCIES


def names_dates(heading: object) -> bool:
    return key(str(heading)) in DATES


def is_field(heading: str) -> bool:
    """Whether it surely names a field. LOW, OPEN and NAV are tickers too."""
    return key(heading) in FIELDS and heading not in ALSO_TICKERS


def names_size(heading: str) -> bool:
    """Whether it surely heads a fund's net assets or units, whatever else it says.

    >>> [names_size(text) for text in ("Fund net assets, $m", "Net asset value", "AuM", "AUM")]
    [True, False, True, False]
    """
    word = key(heading)
    if word in ("aum", "tna"):
        return not looks_like_ticker(heading)
    # A name such as "Patrimonio Global" may be a fund's own.
    telling = (size for size in _SIZES if size != "patrimonio" and len(size) > 6 * size.isascii())
    return word in _SIZES or (word not in FIELDS and any(size in word for size in telling))


def is_one_fund(headings: list[str]) -> bool:
    """Whether a price stands beside a fund's size or distributions.

    >>> is_one_fund(["NAV", "AUM"]), is_one_fund(["NAV", "TNA", "KO"])
    (True, False)
    """
    keys = [key(heading) for heading in headings]
    if not all(map(looks_like_ticker, headings)) or len(keys) == 2:
        short = {"aum", "tna", "shares", "units", "assets"}
        beside = any(k in short or k.startswith(tuple(_DISTRIBUTIONS)) for k in keys)
        if beside and {*keys} & {*FUND_PRICES}:
            return True
    return any(map(names_size, headings)) and bool({*keys} & {*PRICES})


def looks_like_ticker(text: str) -> bool:
    """
    >>> [looks_like_ticker(t) for t in ("BRK.B", "^GSPC", "7203 JT Equity", "Total", "收盘")]
    [True, True, True, False, False]
    """
    return bool(re.fullmatch(r"[A-Z\d^$][A-Z\d.:/=&^ -]{0,14}( (Equity|Index|Curncy))?", text))


def ticker_key(ticker: str) -> str:
    """
    >>> ticker_key("brk/b"), ticker_key("BRK-B"), ticker_key("JNJ US Equity")
    ('BRK B', 'BRK B', 'JNJ US EQUITY')
    """
    return re.sub(r"[\s._/:-]+", " ", ticker.upper()).strip()


def split_heading(heading: str) -> tuple[str, str] | None:
    """The field and the ticker of a heading that joins them.

    >>> split_heading("BRK.B.Adjusted"), split_heading("Adj Close_AAPL")
    (('Adjusted', 'BRK.B'), ('Adj Close', 'AAPL'))
    """
    if key(heading) in FIELDS:
        return None
    cuts = [match.span() for match in re.finditer(r"[\s._:-]+", heading[:80])]
    pairs = [(heading[end:], heading[:start]) for start, end in cuts]
    pairs += [(heading[:start], heading[end:]) for start, end in reversed(cuts)]
    return next(
        ((field, ticker) for field, ticker in pairs if ticker and key(field) in FIELDS), None
    )


def bracketed(heading: str) -> tuple[str, str] | None:
    """The field and the ticker of a heading with a bracket that is no currency.

    >>> bracketed("Close (AAPL)"), bracketed("Close (USD)")
    (('Close', 'AAPL'), None)
    """
    parts = re.fullmatch(r"(.*?)\s*[(\[](.+)[)\]]", heading)
    known = parts and key(parts[1]) in FIELDS and not re.fullmatch(CURRENCY, parts[2])
    return (parts[1], parts[2]) if parts and known else None
