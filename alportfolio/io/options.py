"""The choices that settle an ambiguous file, and the record of how one was read."""

import codecs
from dataclasses import dataclass, field

import pandas as pd

from alportfolio._base import arguments
from alportfolio.errors import DataError


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """See `read_prices`."""

    table: int | str | None = None
    column: str | None = None
    date_column: str | None = None
    ticker_column: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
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


def option(name: str, value: object) -> str:
    """An option as Python and the command line spell it.

    >>> option("dayfirst", False)
    'dayfirst=False (--no-dayfirst)'
    """
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}={value!r} (--{flag} {value!r})"


@dataclass
class Log:
    """`notes` say how the data was read; `warnings` say what was left out or looks wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
