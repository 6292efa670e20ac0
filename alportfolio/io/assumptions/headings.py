"""What the headings of a table of assumptions mean."""

import re
from enum import Enum, auto

from alportfolio.panel.time.spelling import plain


class Quantity(Enum):
    RETURN = auto()
    VOLATILITY = auto()
    OTHER = auto()


# In order of preference, since Asset may stand beside a broader Asset class.
NAMES = (
    *("ticker", "symbol", "asset", "assets", "asset name", "sub asset class", "name"),
    *("asset class", "asset classes", "assetclass", "anlageklasse", "classe d actifs"),
)
_COMPOUND = r"compou?nd\w*|geo\w*metri\w+|geom?|cagr"
_ARITHMETIC = r"arith\w*"
_ANNUALISED = r"annuali[sz]ed"
_OTHER = (
    r"sharpe|ratio|yield|correl\w*|corr|covar\w*|variance|weights?|allocation|beta|skew\w*|"
    r"kurtosis|drawdown|tracking|downside|change|difference|duration|premium|risk free|adjusted|"
    r"uncertainty|\w*quartile|percentile|range|lower|upper|low|high|min|max|error|probability|"
    r"fees?|var|cvar|at risk|return (?:to |per )?(?:risk|vol\w*)(?<!return volatility)"
)
_VOLATILITY = (
    r"vol|vols|volatil\w+|risk|risiko|risque|sd|std|stdev|stddev|st dev|deviation|sigma|σ|"
    r"standardabweichung|ecart type"
)
_RETURN = (
    rf"returns?|ret|mean|mu|μ|er|e r|\w*rendite|rendement|rendimento|rentabilidad|{_COMPOUND}|"
    rf"{_ARITHMETIC}"
)
# Returns that are not the total, nominal forecast.
_QUALIFIED = r"real|excess|after tax|histor\w+|trailing|past|prior|previous|last year|reali[sz]ed"


def words(text: str) -> str:
    """Unlike `vocabulary.key`, this keeps what is in brackets, which may say "geometric".

    >>> words("10-Yr ExpectedReturn¹ (geometric, %)")
    '10 yr expected return geometric'
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|\d)|[¹²³⁴-⁹]", " ", text)
    return " ".join(re.findall(r"[^\W_]+", plain(spaced)))


def has(pattern: str, text: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", words(text)))


def quantity(heading: str) -> Quantity | None:
    """
    >>> [quantity(text).name for text in ("Std. dev. of returns", "Return/risk", "CAGR")]
    ['VOLATILITY', 'OTHER', 'RETURN']
    """
    if has(_OTHER, heading) or re.search(r"(?i)return\s*/\s*vol", heading):
        return Quantity.OTHER
    if has(_VOLATILITY, heading):
        return Quantity.VOLATILITY
    return Quantity.RETURN if has(_RETURN, heading) else None


def says_compound(text: str) -> bool | None:
    """True or False only if it names one kind of return and not the other."""
    compound = has(_COMPOUND, text)
    return None if compound == has(_ARITHMETIC, text) else compound


def says_annualised(text: str) -> bool:
    return has(_ANNUALISED, text) and not has(f"{_ARITHMETIC}|mean|average", text)


def is_qualified(heading: str) -> bool:
    return has(_QUALIFIED, heading)


def says_percent(heading: str) -> bool:
    return "%" in heading or has("percent|per cent|pct", heading)


def numbers_in(heading: str) -> frozenset[int]:
    """Its horizons and years."""
    return frozenset(map(int, re.findall(r"\d+", words(heading))))
