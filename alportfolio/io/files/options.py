"""The choices that settle an ambiguous file."""

import codecs
from dataclasses import dataclass

import pandas as pd

from alportfolio._base import arguments
from alportfolio.errors import DataError
from alportfolio.panel.time.spelling import DateOptions


@dataclass(frozen=True, kw_only=True)
class ReadOptions(DateOptions):
    """See `read_prices`."""

    table: int | str | None = None
    column: str | None = None
    date_column: str | None = None
    ticker_column: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    percent: bool | None = None

    def __post_init__(self) -> None:
        arguments.choice("decimal", self.decimal, (None, ".", ","))
        arguments.choice("dayfirst", self.dayfirst, (None, True, False))
        arguments.choice("percent", self.percent, (None, True, False))
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
            pd.Timestamp(0, tz=self.timezone)
        except (LookupError, ValueError, TypeError, OSError) as error:
            raise DataError(f"Unknown encoding or timezone: {error}.") from None
