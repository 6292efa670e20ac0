"""What the headings of a table of holdings mean."""

import re
from functools import lru_cache

from alportfolio.io.files.vocabulary import key, words
from alportfolio.panel.time.spelling import plain

# Headings of the assets' names, in order of preference.
NAMES = words(
    """
    ticker tickers symbol symbols tickersymbol issuerticker stockticker holdingticker stocksymbol
    symbole simbolo kürzel тикер 证券代码 股票代码 代码 銘柄コード コード 종목코드 asset assets
    instrument financialinstrument code ric epic isin isinwkn wknisin wkn cusip sedol identifier id
    security stock name securityname holding holdings fund product produkt wertpapier bezeichnung
    libellé investment description company
    """
)
_ROLES = {
    "weight": "weight|^wt$|^wgt$|alloc|percent|^pct|gewicht|^anteil(?!e)|poids|ponderation|peso"
    "|权重|占比|比例|比率|비중|доля|^вес"
    "|^of(net|total)?(portfolio|account|acct|assets|fund|nav)$",
    "shares": "shares|quantit|^qty|units|^position$|^pos$|stuck|anzahl|anteile|aantal|antal"
    "|^bestand$|cantidad|titulos|volym|数量|股数|股票余额|株数|수량|количество",
    "price": "price|^last$|^mark$|^ltp$|^close$|^px|kurs$|^cours|precio|koers"
    "|现价|最新价|現在値|현재가|цена",
    "value": "value|^(cur|mkt|market)?val$|^mv$|wert(in...|(in)?euro?)?$|valeur|valor"
    "|waarde|varde|^efectivo$|市值|評価額|평가금액|стоимость",
}
_PATTERNS = {role: re.compile(plain(pattern)) for role, pattern in _ROLES.items()}
# Words that make a column something other than the present position.
_OTHER = re.compile(
    "cost|avg|average|purchase|book|gain|loss|pnl|profit|change|chg|return|yield|outstanding|date"
    "|^par|^face|prev|open|risk|einstand|kauf|achat|revient|pledged|成本|取得|可用"
    "|term$|discrepant|local|lokal|carico|latent|plusvalue|unreali|^tradeprice|entry|paid"
)


@lru_cache(maxsize=2**12)
def role(heading: str) -> str | None:
    """One of weight, shares, price and value, if the heading says so.

    >>> [role(h) for h in ("% of Net Assets", "Qty.", "Cost Value", "Share Price", "Cur. val")]
    ['weight', 'shares', None, 'price', 'value']
    """
    word = key(heading)
    if _OTHER.search(word) or re.search(r"\+ ?/ ?-|±", heading) or len(heading) > 50:
        return None
    if "%" in heading and re.fullmatch(
        "|holdings?|share|(market)?value|portfolio|(net)?assets", word
    ):
        return "weight"
    found = [name for name, pattern in _PATTERNS.items() if pattern.search(word)]
    return found[0] if found[:1] == ["weight"] else found[-1] if found else None


def is_other_figure(text: str) -> bool:
    """Whether it speaks of a cost, a gain or the like, and not of what is held."""
    return bool(_OTHER.search(key(text)))


def names_assets(headings: list[str]) -> bool:
    return any(key(heading) in NAMES for heading in headings)


def names_amounts(headings: list[str]) -> bool:
    return any(map(role, filter(None, headings)))
