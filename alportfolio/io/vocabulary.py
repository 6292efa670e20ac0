"""What column headings mean, in the languages of common exports."""

import re

from alportfolio.panel.spelling import DATE_HEADINGS, plain


def _words(text: str) -> list[str]:
    return text.split()


# In order of preference: an adjusted close, a close, then a bare price.
PRICES = _words(
    "adjclose adjustedclose closeadj closeadjusted adjustedclosingprice adjprice adjustedprice "
    "adjusted "
    "close closelast closeprice closingprice pxlast schlusskurs schluss dernier cloture ultimo "
    "cierre "
    "chiusura fechamento slot zamkniecie 收盘 收盘价 終値 종가 last lastprice settle nav price "
    "prc kurs cours precio value"
)
RETURNS = _words("return returns ret totalreturn dailyreturn rendite rendement")
RANGES = _words(
    "open high low openprice highprice lowprice pxopen pxhigh pxlow erster eroffnung hoch tief "
    "ouv ouverture "
    "plushaut plusbas apertura abertura maximo minimo massimo otwarcie najwyzszy najnizszy 开盘 "
    "最高 最低 始値 高値 安値"
)
OTHER_FIELDS = _words("volume vol volumen pxvolume change dividends stocksplits openint vwap")
FIELDS = frozenset(PRICES + RETURNS + RANGES + OTHER_FIELDS)
ALSO_TICKERS = frozenset(_words("LOW OPEN NAV PRC LAST VOL RET SLOT VALUE"))
DATES = DATE_HEADINGS
TICKERS = _words(
    "ticker tickers symbol symbols asset tic ric permno isin instrument security stock code id "
    "currency name"
)


def key(heading: str) -> str:
    """A heading without case, accents, punctuation, or a unit in brackets.

    >>> key(" Adj. Close** (USD)"), key("5. adjusted close")
    ('adjclose', 'adjustedclose')
    """
    return re.sub(r"^\d+\.\s|(?<=\w)\W*[(\[].*|[\W_]", "", plain(heading.strip()))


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
