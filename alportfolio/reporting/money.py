"""Shares of an account as amounts of money, in tables and sentences."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Money:
    """Without the account's `value`, tables and sentences stay in fractions alone.

    >>> Money(200_000, "EUR").share(-0.0125, "+.2%"), Money().share(0.0125)
    ('-1.25% (-2,500.00 EUR)', '1.25%')
    """

    value: float | None = None
    currency: str | None = None

    def names(self, *columns: str) -> list[str]:
        """Of the columns that `beside` adds for these."""
        return [] if self.value is None else [f"{column}_money" for column in columns]

    def beside(self, table: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
        """The new columns come last, so that the others keep their places in a CSV file."""
        if self.value is None:
            return table
        return table.assign(**{f"{column}_money": self.value * table[column] for column in columns})

    def amount(self, share: float, sign: str = "") -> str:
        assert self.value is not None
        return f"{share * self.value:{sign}z,.2f} {self.currency or ''}".rstrip()

    def share(self, share: float, form: str = ".2%") -> str:
        """A percentage, with its amount in brackets."""
        if self.value is None:
            return format(share, form)
        return f"{share:{form}} ({self.amount(share, '+' if form[0] == '+' else '')})"
