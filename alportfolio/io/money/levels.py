"""What currencies are known to be worth, which shows a rate that is upside down or misnamed."""

import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.samples import load_sample

# Units for a dollar: fewer than it has bought in recent decades, about what it buys now, and more.
_PER_DOLLAR = {
    code: np.log([float(number) for number in numbers])
    for code, *numbers in re.findall(
        r"([A-Z]{3}) (\S+) (\S+) (\S+)",
        """
        USD 1 1 1           EUR 0.6 0.89 1.25   GBP 0.38 0.77 1     JPY 70 150 370
        CHF 0.55 0.87 3     CAD 0.9 1.37 1.75   AUD 0.85 1.52 2.2   NZD 1.05 1.68 2.7
        CNY 3 7.1 10        CNH 5 7.1 10        HKD 6.5 7.8 9       TWD 22 31 42
        KRW 650 1380 2000   SGD 1 1.32 2.3      INR 12 86 150       IDR 1500 16000 26000
        MYR 2.3 4.4 6       PHP 20 57 85        THB 23 34 56        SEK 5 10.2 14
        NOK 4.7 10.4 14     DKK 4.5 6.6 11      ISK 50 130 190      PLN 1.9 3.9 5.5
        CZK 14 22 43        HUF 100 350 520     RON 1 4.5 6.5       TRY 0.3 40 400
        RUB 5 90 250        ILS 2 3.5 5.5       ZAR 2 18 30         AED 3.3 3.67 4.1
        SAR 3.3 3.75 4.2    BRL 0.8 5.5 9       MXN 3 19 32         CLP 300 940 1400
        """,
    )
}
# Rates are judged by this many of their last rows.
_ROWS = 250
# Rates from other hours of the day differ from the ECB's by less than this.
_NEAR = 0.01
_SAME = 1e-4


class Likeness(NamedTuple):
    """`sign` is 1 if a rate is the ECB's, -1 if it is its inverse, and 0 if that is not known."""

    sign: int = 0
    miss: float = np.inf


@cache
def _reference() -> pd.DataFrame:
    """The log of each currency's price in euros, from the bundled ECB rates."""
    return -load_sample("currencies").assign(EUR=1.0).apply(np.log)


def likeness(rate: pd.Series, priced: str, unit: str) -> Likeness:
    """Whether `rate` follows the ECB's price of one currency in another, on their shared dates."""
    reference = _reference()
    if priced == unit or priced not in reference or unit not in reference:
        return Likeness()
    rows = reference.index.get_indexer(pd.DatetimeIndex(rate.index).normalize())
    own = np.log(rate.to_numpy()[rows >= 0][-_ROWS:])
    known = (reference[priced].to_numpy() - reference[unit].to_numpy())[rows[rows >= 0][-_ROWS:]]
    for sign in (1, -1) if len(own) > 1 else ():
        gaps = sign * own - known
        miss = float(np.median(np.abs(gaps)))
        # A level alone can agree by chance, so the moves must agree too.
        follows = len(own) >= 10 and miss < _NEAR and gaps.std() < 0.6 * known.std()
        if follows or np.abs(gaps).max() < _SAME:
            return Likeness(sign, miss)
    return Likeness()


def recognised(columns: Mapping[str, pd.Series], stated: list[str]) -> tuple[str, bool] | None:
    """The currency that real rates are quoted in, and whether they are all upside down.

    Two currencies can be near parity for a time, so only the ECB's own figures overrule one that
    is `stated`.
    """
    found = []
    for unit in _reference().columns.difference(list(columns)):
        likes = [likeness(rate, code, unit) for code, rate in columns.items()]
        signs = [like.sign for like in likes if like.sign]
        miss = min((like.miss for like in likes), default=np.inf)
        if signs and (not stated or unit in stated or miss < _SAME):
            found.append((-len(signs), miss, unit, max(signs) < 0))
    return min(found)[2:] if found else None


def level_of(rate: pd.Series) -> float:
    return float(np.median(rate.to_numpy()[-_ROWS:]))


def misfit(prices: Mapping[str, float]) -> float:
    """In logs, how far these prices are from being possible in any one currency. 0 if they are."""
    ranges = [np.log(price) + _PER_DOLLAR[c] for c, price in prices.items() if c in _PER_DOLLAR]
    return max(0.0, max(r[0] for r in ranges) - min(r[2] for r in ranges)) if ranges else 0.0


def is_upside_down(prices: Mapping[str, float]) -> bool:
    return misfit(prices) > 0 and not misfit({code: 1 / price for code, price in prices.items()})


def check_rate(rate: pd.Series, priced: str, unit: str) -> None:
    """Refuse a price of one currency in another that is upside down, and warn of an odd one."""
    sign = likeness(rate, priced, unit).sign
    if sign > 0 or priced not in _PER_DOLLAR or unit not in _PER_DOLLAR:
        return
    level = level_of(rate)
    prices = {priced: level, unit: 1.0}
    says = f"The rates make one {priced} worth about {level:.4g} {unit}"
    remedy = f"If that is the price of one {unit} in {priced}, head its column {unit}{priced}."
    if sign < 0 or is_upside_down(prices):
        raise DataError(f"{says}, which is upside down. {remedy}")
    usual = _PER_DOLLAR[unit][1] - _PER_DOLLAR[priced][1]
    if misfit(prices):
        warn(f"{says}, far from its usual {np.exp(usual):.3g}. Each must be the price of one unit.")
    elif abs(np.log(level) + usual) < abs(np.log(level) - usual) - 0.05 and abs(usual) > 0.1:
        warn(f"{says}, which may be upside down: its usual price is {np.exp(usual):.3g}. {remedy}")
