"""A table of exchange rates, in any form, and the price of one currency in another by date."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from alportfolio._base.currencies import CODES, major_unit
from alportfolio._base.labels import first_cell, listing, suggestion
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.io.money import levels
from alportfolio.io.money.names import code_in, pair_in
from alportfolio.panel.frames import as_frame
from alportfolio.panel.time.dates import dates_of

# A rate stands for this many days more. The ECB's longest breaks are Easter and Christmas.
DAYS_CARRIED = 5
# The currency that a table is quoted in, while nothing says which it is.
UNNAMED = ""


class Quotation(NamedTuple):
    """The price of one unit of `priced` in `unit`, on the dates that have one."""

    priced: str
    unit: str
    rate: pd.Series

    def inverse(self) -> "Quotation":
        return Quotation(self.unit, self.priced, 1 / self.rate)


@dataclass(frozen=True)
class Rates:
    """Each column links two currencies, and a cross follows a chain of links."""

    quotations: tuple[Quotation, ...] = ()
    # Headings that name no currency and no pair.
    unread: tuple[str, ...] = ()
    # If the table held units of each currency for one of another, and was inverted: that other.
    inverted_from: str | None = None
    zone: tzinfo | None = None

    @classmethod
    def of(cls, table: Panel) -> Self:
        frame = as_frame(table, "rates", [])
        if (bad := frame.to_numpy() <= 0).any():
            raise DataError(f"Rates must be positive, but {first_cell(frame, bad)} is not.")
        zone = getattr(frame.index, "tz", None)
        frame = frame.set_axis(closing_dates(frame.index, "rates"))
        pairs = []
        columns: dict[str, pd.Series] = {}
        unread = []
        for heading, column in frame.dropna(axis=1, how="all").items():
            code, size = major_unit(code_in(heading))
            if code in columns:
                raise DataError(f"The rates have two columns for {code}. Keep one.")
            if code:
                columns[code] = column.dropna() / size
            elif pair := pair_in(heading):
                pairs.append(Quotation(*pair, column.dropna()))
            else:
                unread.append(str(heading))
        if not pairs and not columns:
            raise DataError(
                "The rates' columns must be currencies, such as EUR, or pairs, such as EURUSD; "
                f"got {listing(frame.columns)}."
            )
        # A currency that has a column, even an empty one, is not the one that was left out.
        unread += [str(heading) for heading in frame.columns[frame.isna().all()]]
        unit, inverted = _unit_of(columns)
        singles = [
            Quotation(code, unit, 1 / rate if inverted else rate)
            for code, rate in columns.items()
            if code != unit
        ]
        return cls((*pairs, *singles), tuple(unread), unit if inverted else None, zone)

    @property
    def currencies(self) -> list[str]:
        """Those with the most links first."""
        names = [name for quotation in self.quotations for name in quotation[:2] if name]
        return sorted(dict.fromkeys(names), key=lambda name: -names.count(name))

    def covering(self, needed: Collection[str], base: str) -> Self:
        """With a rate for each of these major codes. One may be the table's own currency."""
        missing = sorted({*needed, base} - {*self.currencies})
        own = {q.priced: levels.level_of(q.rate) for q in self.quotations if q.unit == UNNAMED}
        if not missing:
            return self
        code = missing[0]
        problem = f"The rates have no {listing(missing)}. They have {listing(self.currencies, 12)}."
        if self.unread:
            problem += f" Nothing was read from {listing(self.unread)}."
        if code not in CODES and "Did you mean" in (hint := suggestion(code, self.currencies)):
            problem += f" {hint}"
        if not own:
            raise DataError(problem)
        remedy = "Add what is missing, and a column of ones for the currency that they are in."
        # The dollar is the likeliest currency for a table that lacks it.
        in_dollars = code not in (base, "USD") and "USD" not in own
        in_dollars &= not levels.misfit({**own, "USD": 1.0})
        impossible = levels.misfit({**own, code: 1.0}) > levels.misfit(own) + np.log(3)
        if levels.is_upside_down({**own, code: 1.0}) and len(missing) == 1:
            raise DataError(f"{problem} If they are quoted in {code}, {_UPSIDE_DOWN}")
        if len(missing) > 1 or code not in CODES or self.unread or in_dollars or impossible:
            raise DataError(f"{problem} {remedy}")
        if not (code in ("USD", "EUR") and {"USD", "EUR"} & {*own} and {*own} <= CODES):
            warn(
                f"The rates have no column for {code}, so they were taken to be prices in {code}. "
                f"If they are, add a column {code} of ones. If not, add its rate."
            )
        named = (q._replace(unit=q.unit or code) for q in self.quotations)
        return replace(self, quotations=tuple(named))

    def price(self, priced: str, unit: str, dates: pd.DatetimeIndex) -> Array:
        """On each date, from that date's rates or those just before. NaN where there are none."""
        chain = self.chain(priced, unit)
        product = np.ones(len(dates))
        for link in chain:
            product *= _as_of(link.rate, dates)
        return product

    def check(self, priced: str, unit: str) -> None:
        """Refuse the rates between two currencies if one is upside down, and warn of odd ones."""
        chain = self.chain(priced, unit)
        for link, following in zip(chain, [*chain[1:], None], strict=False):
            if link.priced and link.unit:
                levels.check_rate(link.rate, link.priced, link.unit)
            elif link.priced and following:
                dates = pd.DatetimeIndex(link.rate.index)
                cross = (link.rate * _as_of(following.rate, dates)).dropna()
                if len(cross):
                    levels.check_rate(cross, link.priced, following.unit)

    def latest(self, base: str, date: pd.Timestamp) -> dict[str, float]:
        """Each currency's price in the base, but for those whose rate is stale or in doubt."""
        found = {base: 1.0}
        for code in self.currencies:
            with suppress(DataError), collected_warnings():
                self.check(code, base)
                found[code] = float(self.price(code, base, pd.DatetimeIndex([date]))[0])
        return {code: price for code, price in found.items() if not np.isnan(price)}

    def chain(self, priced: str, unit: str) -> list[Quotation]:
        """The fewest links from one currency to the other."""
        chains: dict[str, list[Quotation]] = {priced: []}
        reached = [priced]
        for here in reached:
            if here == unit:
                return chains[here]
            for link in self.quotations:
                there = link.unit if link.priced == here else link.priced
                if here in link[:2] and there not in chains:
                    chains[there] = [*chains[here], link if link.priced == here else link.inverse()]
                    reached.append(there)
        raise DataError(f"No chain of pairs leads from {priced} to {unit}. Add {priced}{unit}.")


_UPSIDE_DOWN = (
    "they are upside down. Each must be the price of one unit of its currency, so give 1 / rates, "
    "or head the columns as pairs, such as USDJPY for yen per dollar."
)


def _unit_of(columns: dict[str, pd.Series]) -> tuple[str, bool]:
    """The currency that columns by code are quoted in, and whether they must be inverted."""
    ones = [code for code, rate in columns.items() if (np.abs(rate - 1) < 1e-12).all()]
    moving = {code: rate for code, rate in columns.items() if code not in ones}
    known = levels.recognised(moving, ones)
    if known and known[0] not in (ones or known[:1]):
        raise DataError(
            f"The rates have {ones[0]} at 1, but by the ECB's figures they are quoted against "
            f"{known[0]}. Add a column {known[0]} of ones, and give the true rate of {ones[0]}."
        )
    if known:
        return known
    prices = {code: levels.level_of(rate) for code, rate in columns.items()}
    # The ECB's file, on dates that the bundled rates do not reach.
    like_ecb = {"USD", "JPY", "GBP", "CHF"} <= {*moving} and "EUR" not in moving
    majors = {code: prices.get(code, 1.0) for code in ("USD", "JPY", "GBP", "CHF", "EUR")}
    if like_ecb and ones in ([], ["EUR"]) and levels.is_upside_down(majors):
        return "EUR", True
    if levels.is_upside_down(prices):
        shown = listing((f"{code} {price:.4g}" for code, price in prices.items()), 4)
        raise DataError(f"The rates are about {shown}, so {_UPSIDE_DOWN}")
    return (ones[0] if ones else UNNAMED), False


def closing_dates(index: pd.Index, what: str) -> pd.DatetimeIndex:
    """Each row's local time. A period's price is that of its last day."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end").normalize()
    dates = dates_of(index)
    if dates is None:
        raise DataError(f"The {what} have no dates, so prices and rates cannot be matched.")
    return dates


def _as_of(rate: pd.Series, dates: pd.DatetimeIndex) -> Array:
    own = pd.DatetimeIndex(rate.index).as_unit("us")
    wanted = dates.as_unit("us")
    # A price with a date and no time is a close, so it takes that day's last rate.
    rows = (own.normalize() if wanted.is_normalized else own).searchsorted(wanted, "right") - 1
    age = np.asarray((wanted.normalize() - own.normalize()[rows]).days)
    return np.where((rows >= 0) & (age <= DAYS_CARRIED), rate.to_numpy()[rows], np.nan)
