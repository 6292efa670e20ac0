"""The flags that say what data to read."""

import re
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Literal, cast

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import listing, positions
from alportfolio._base.notices import warn
from alportfolio.cli.flags import flag
from alportfolio.errors import DataError
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.prices.reading import read_table
from alportfolio.io.samples import load_sample
from alportfolio.panel.quality import KINDS
from alportfolio.panel.repairs import set_aside
from alportfolio.panel.returns import returns_of
from alportfolio.workflow.dataset import Dataset


@dataclass(frozen=True)
class Data:
    sample: Literal["stocks", "currencies"] | None = flag("Use a bundled sample in place of files.")
    returns: bool = flag("The files hold returns, not prices.", False, "--returns")
    assets: str | None = flag("Only these assets, separated by commas.")
    start: str | None = flag("The first date to use, as YYYY-MM-DD, YYYY-MM or YYYY.")
    end: str | None = flag("The last date to use.")
    last: int | None = flag("Only this many of the latest returns.")
    periods_per_year: float | None = flag("Rows in a year, if the dates do not say.")
    set_aside: str | None = flag(
        "Faults to count as missing: any of spikes, splits and stale, separated by commas. Add "
        "tickers to the list to touch only those."
    )
    table: str | None = flag("Which table or sheet: a number, or part of its title.")
    column: str | None = flag("The heading of the prices; the adjusted close by default.")
    date_column: str | None = flag("The heading of the dates.")
    ticker_column: str | None = flag("The heading of the tickers, in a long table.")
    dayfirst: bool | None = flag("Whether 01/02/2024 is in February.")
    date_format: str | None = flag("The dates' form, such as %d.%m.%Y.")
    timezone: str | None = flag("The zone for times with an offset, such as Asia/Tokyo.")
    decimal: str | None = flag("The decimal mark: '.' or ','.")
    encoding: str | None = flag("The code page of a file that is not Unicode.")
    percent: bool | None = flag("With --returns: whether 1.5 means 1.5%.")

    def load(self, files: list[Path] | None) -> Dataset:
        if bool(files) == bool(self.sample):
            raise DataError("Give price files or a folder, or else --sample stocks.")
        if self.returns and self.sample:
            raise DataError("The samples hold prices, so leave out --returns.")
        if self.percent is not None and not self.returns:
            raise DataError("--percent describes a file of returns, so it needs --returns.")
        options = ReadOptions(
            **{field.name: getattr(self, field.name) for field in fields(ReadOptions)}
        )
        frame = (
            load_sample(self.sample)
            if self.sample
            else read_table(files, options, returns=self.returns)
        )
        prices = None if self.returns else frame
        if self.assets:
            frame = frame.iloc[:, positions(names_in(self.assets), frame.columns, "--assets")]
        returns, notes = (
            (self._in_use(frame), []) if self.returns else returns_of(frame, window=self._in_use)
        )
        for note in notes:
            warn(note)
        everywhere: list[str] = []
        if self.set_aside:
            words = names_in(self.set_aside)
            kinds = [word for word in words if word in KINDS]
            assets = [word for word in words if word not in KINDS]
            returns = cast(pd.DataFrame, set_aside(returns, kinds or words, assets=assets or None))
            everywhere = [] if assets else kinds
        left_out = tuple(frame.columns.difference(returns.columns))
        prices = None if prices is None else prices.loc[: returns.index[-1]]
        dataset = Dataset.of(returns, self.periods_per_year)
        return replace(dataset, left_out=left_out, set_aside=tuple(everywhere), prices=prices)

    def _in_use(self, returns: pd.DataFrame) -> pd.DataFrame:
        """The chosen rows, without the assets that do not move in them, unless they were named."""
        rows = self.cut(returns)
        idle = ~((rows != 0) & rows.notna()).any()
        if self.assets or idle.all() or not idle.any():
            return rows
        warn(f"Left out {listing(rows.columns[idle])}: no price, or no move, in the rows used.")
        return rows.loc[:, ~idle]

    def cut(self, returns: pd.DataFrame) -> pd.DataFrame:
        for name, date in (("--start", self.start), ("--end", self.end)):
            if date is not None and not _is_iso(date):
                raise DataError(f"{name} must be YYYY-MM-DD, YYYY-MM or YYYY; got {date!r}.")
            if date is not None and not isinstance(returns.index, pd.DatetimeIndex):
                raise DataError(f"{name} needs dates, and the rows have none. Use --last.")
        returns = returns.loc[self.start : self.end]
        if returns.empty:
            raise DataError("No returns lie between --start and --end.")
        return (
            returns if self.last is None else returns.iloc[-arguments.whole("--last", self.last) :]
        )


def _is_iso(text: str) -> bool:
    shaped = re.fullmatch(r"\d{4}(-\d\d){0,2}", text)
    return bool(shaped) and pd.to_datetime(text, format="ISO8601", errors="coerce") is not pd.NaT


def names_in(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
