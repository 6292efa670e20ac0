"""What the ending of a ticker says of its exchange."""

import re
from typing import NamedTuple

# In the order in which they close.
ASIA = 0
EUROPE = 1
AMERICAS = 2


class Venue(NamedTuple):
    """`currency` is the one that most of its prices are in."""

    region: int
    currency: str


# Yahoo's endings, and then Bloomberg's, for each currency.
_ENDINGS = {
    ASIA: "JPY:T:JP,JT HKD:HK:HK AUD:AX:AU NZD:NZ:NZ INR:NS,BO:IN,IS KRW:KS,KQ:KS TWD:TW:TT "
    "CNY:SS,SZ:CH SGD:SI:SP",
    EUROPE: "GBp:L:LN EUR:DE,PA,AS,MI,MC,BR,HE,VI,LS,IR:GY,GR,FP,NA,IM,SM,BB,FH CHF:SW:SW "
    "SEK:ST:SS NOK:OL:NO DKK:CO:DC PLN:WA:PW ZAc:JO:SJ ILA:TA:IT",
    AMERICAS: "CAD:TO:CN,CT BRL:SA:BZ MXN:MX:MM USD:US:US,UN,UW",
}
_VENUES = {
    form.format(ending): Venue(region, currency)
    for region, text in _ENDINGS.items()
    for currency, *vendors in (entry.split(":") for entry in text.split())
    for form, endings in zip((".{}", " {} Equity"), vendors, strict=True)
    for ending in endings.split(",")
}
_ENDING = re.compile(r"(?<=.)(\.[A-Z]{1,2}| [A-Z]{2} Equity)$")


def venue_of(ticker: object) -> Venue | None:
    """
    >>> venue_of("BP.L"), venue_of("7203 JT Equity"), venue_of("BRK.B")
    (Venue(region=1, currency='GBp'), Venue(region=0, currency='JPY'), None)
    """
    ending = _ENDING.search(str(ticker))
    return _VENUES.get(ending[0]) if ending else None
