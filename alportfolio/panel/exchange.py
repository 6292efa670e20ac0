"""The currency that a table of prices is in, and what other currencies are worth in it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Exchange:
    """
    Attributes
    ----------
    base
        The major code of the currency that the prices are now in.
    currencies
        Each ticker's currency of quotation, such as "GBp". Empty if only the base was stated.
    latest
        By major code, the price in the base of one unit of each currency that has a fresh rate on
        the last row used. The base is always among them, at 1.0.
    """

    base: str
    currencies: Mapping[Hashable, str]
    latest: Mapping[str, float]
