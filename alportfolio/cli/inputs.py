"""The flags that say what data to read."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Literal, cast

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import listing, positions
from alportfolio._base.notices import warn
from alportfolio.cli.currencies import currencies_in, rates_from
from alportfolio.cli.flags import flag
from alportfolio.errors import DataError
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.money.conversion import converted, stale_prices, warn_of_pace, warn_of_stale
from alportfolio.io.money.names import base_in, major
from alportfolio.io.money.rates import Rates
from alportfolio.io.prices.currency_marks import warn_if_mixed
from alportfolio.io.prices.reading import read_marked
from alportfolio.io.samples import load_sample
from alportfolio.panel import marks
from alportfolio.panel.quality import KINDS
from alportfolio.panel.repairs import set_aside
from alportfolio.panel.returns import returns_of
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.treatment import Treatment, require_agreement


@dataclass(frozen=True)
class Data:
    sample: Literal["stocks", "currencies"] | None = flag("Use a bundled sample in place of files.")
    returns: bool = flag("The files hold returns, not prices.", False, "--returns")
    assets: str | None = flag("Only these assets, separated by commas.")
    start: str | None = flag("The first date to use, as YYYY-MM-DD, YYYY-MM or YYYY.")
    end: str | None = flag("The last date to use.")
    last: int | None = flag("Only this many of the latest returns.")
    every: Literal["week", "month"] | None = flag(
        "Use weekly or monthly returns, as for markets that close at different hours."
    )
    currencies: str | None = flag(
        "Each ticker's currency, as 'SAP.DE=EUR,BP.L=GBp,*=USD' or a file. GBp is pence, and * is "
        "the rest."
    )
    rates: list[Path] | None = flag(
        "A file or folder of exchange rates: the ECB's, or pairs such as EURUSD=X. 'sample' is the "
        "bundled ECB rates. Repeatable."
    )
    base: str | None = flag("The currency to convert to. Alone, it says that the data is in it.")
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

    def load(self, files: list[Path] | None, within: pd.Index | None = None) -> Dataset:
        """Only assets `within` a given model are used."""
        if bool(files) == bool(self.sample):
            raise DataError("Give price files or a folder, or else --sample stocks.")
        if self.returns and self.sample:
            raise DataError("The samples hold prices, so leave out --returns.")
        if self.percent is not None and not self.returns:
            raise DataError("--percent describes a file of returns, so it needs --returns.")
        self._require_partners()
        options = ReadOptions(
            **{field.name: getattr(self, field.name) for field in fields(ReadOptions)}
        )
        frame, marked = (
            (load_sample(self.sample), {})
            if self.sample
            else read_marked(files, options, returns=self.returns)
        )
        chosen = frame.columns
        if self.assets:
            chosen = chosen[positions(names_in(self.assets), chosen, "--assets")]
        if within is not None:
            chosen = _within(chosen, within)
        treatment, remarks = self._treatment(frame.columns, chosen, marked, options)
        frame = marks.labelled(frame, notes=(*marks.label(frame, "notes", ()), *remarks))
        if self.every or self.currencies:
            # Neither a period's last price nor the need for a rate may lie beyond --end.
            frame = frame.loc[: Data(end=self.end).cut(frame).index[-1]]
        if self.currencies:
            frame = self._converted(frame, chosen, treatment)
        prices = None if self.returns else frame
        frame = frame[chosen] if self.assets or within is not None else frame
        returns, notes = (
            (self._in_use(treatment.compounded(frame)), [])
            if self.returns
            else returns_of(treatment.coarser(frame), window=self._in_use)
        )
        for note in notes:
            warn(note)
        kinds, assets = self._faults()
        if self.set_aside:
            returns = cast(pd.DataFrame, set_aside(returns, kinds or assets, assets=assets or None))
        return replace(
            Dataset.of(returns, self.periods_per_year),
            left_out=tuple(frame.columns.difference(returns.columns)),
            set_aside=() if assets else tuple(kinds),
            prices=None if prices is None else prices.loc[: returns.index[-1]],
            exchange=treatment.exchange(returns.index[-1]),
            treatment=treatment,
        )

    def _require_partners(self) -> None:
        if (self.currencies or self.rates) and not self.base:
            raise DataError("--currencies and --rates need --base, the currency to convert to.")
        if self.rates and not self.currencies:
            raise DataError(
                "--rates needs --currencies. If all the prices are in the base already, give "
                f"--currencies '*={self.base}'."
            )
        if self.returns and self.currencies:
            raise DataError(
                "--currencies converts prices, and the files hold returns. Give the prices, or "
                "returns that are in one currency already."
            )

    def _faults(self) -> tuple[list[str], list[str]]:
        """The kinds and the assets that --set-aside names."""
        words = names_in(self.set_aside or "")
        return [w for w in words if w in KINDS], [w for w in words if w not in KINDS]

    def _treatment(
        self, assets: pd.Index, chosen: pd.Index, marked: dict[Hashable, str], options: ReadOptions
    ) -> tuple[Treatment, list[str]]:
        """What the flags ask to be done to the prices, and notes that say so."""
        notes = [f"Took the last price of each {self.every}."] if self.every else []
        if self.every and self.returns:
            notes = [f"Compounded the returns of each {self.every}."]
        if self.base is None:
            warn_if_mixed(marked)
            return Treatment(self.every, marked=marked), notes
        base = base_in(self.base)
        if not self.currencies:
            require_agreement(marked, dict.fromkeys(assets, base), f"--base {base}")
            notes.append(f"The data is taken to be in {base}, and nothing was converted.")
            return Treatment(self.every, base), notes
        currencies = currencies_in(self.currencies, assets, chosen)
        require_agreement(marked, currencies, "--currencies")
        needed = {major(currencies[a]) for a in assets if a in currencies} - {base}
        if needed and not self.rates:
            raise DataError(f"Converting {listing(sorted(needed))} to {base} needs --rates.")
        rates, read = rates_from(self.rates, options) if self.rates else (Rates(), [])
        rates = rates.covering(needed, base) if self.rates else rates
        return Treatment(self.every, base, currencies, rates), [*read, *notes]

    def _converted(self, prices: pd.DataFrame, chosen: pd.Index, how: Treatment) -> pd.DataFrame:
        """In the base. An asset that is not chosen and has no currency is left out."""
        assert how.base is not None
        prices = prices.loc[:, prices.columns.isin(list(how.currencies))]
        rows = how.coarser(prices).index
        first = rows[max(rows.get_indexer(self.cut(prices.loc[rows]).index[:1])[0] - 1, 0)]
        used = np.outer(prices.index >= first, prices.columns.isin(chosen))
        # Any asset may be held, and so be valued at its last price.
        used[-1] = True
        stale = stale_prices(prices, how.currencies, how.base)
        kinds, assets = self._faults()
        aside = stale & ("stale" in kinds) & prices.columns.isin(assets or prices.columns)
        warn_of_stale(stale & ~aside & used & prices.columns.isin(chosen))
        if not self.every:
            warn_of_pace(prices.loc[first:, chosen], how.currencies, how.base)
        if count := int(aside.sum().sum()):
            note = f"Set aside {count} stale price(s) of {listing(prices.columns[aside.any()])}."
            prices = marks.labelled(prices.mask(aside), notes=(*marks.label(prices, "notes"), note))
        return converted(prices, how.currencies, how.rates, how.base, used=used)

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


def _within(assets: pd.Index, modelled: pd.Index) -> pd.Index:
    outside = assets.difference(modelled, sort=False)
    if len(outside) == len(assets):
        raise DataError(
            f"The data has none of the model's assets, which are {listing(modelled)}. Use the same "
            "names, or leave out the prices."
        )
    if len(outside):
        warn(f"Left out {listing(outside)}, as the model does not have it.")
    return assets.drop(outside)


def _is_iso(text: str) -> bool:
    shaped = re.fullmatch(r"\d{4}(-\d\d){0,2}", text)
    return bool(shaped) and pd.to_datetime(text, format="ISO8601", errors="coerce") is not pd.NaT


def names_in(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
