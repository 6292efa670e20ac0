"""Prices in several currencies, as prices in one."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.currencies import major_unit
from alportfolio._base.labels import is_labelled, listing, require_unique, suggestion, when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio._base.venues import EUROPE, Venue, venue_of
from alportfolio.errors import DataError
from alportfolio.io.money.names import as_currency, major
from alportfolio.io.money.rates import DAYS_CARRIED, Rates, closing_dates
from alportfolio.panel import marks
from alportfolio.panel.checks import check_prices
from alportfolio.panel.frames import shaped_like
from alportfolio.panel.quality import find_faults
from alportfolio.panel.returns import over_last_price
from alportfolio.panel.time.calendar import require_one_pace

# Hardly a share or fund in London costs this many pounds, and most cost this many pence.
_MOST_POUNDS = 250


def to_currency(
    prices: Panel, currencies: Mapping[Any, str] | pd.Series, rates: Panel, *, to: str
) -> pd.DataFrame | pd.Series:
    """Each price in the currency `to`, at the rate of its own date. A Series gives a Series.

    A rate is carried forward for up to five days, and never back. Where the rates start late or
    have a longer gap, the prices become missing, with a warning. Rates that end early are an
    error. ``attrs["notes"]`` says what was converted.

    Parameters
    ----------
    prices
        By date and asset, each in its own currency.
    currencies
        Each asset's currency, by ticker. It may list other tickers too. Pence are "GBp" or "GBX".
    rates
        By date and currency: the price of one unit of each, in any one currency, whose own column
        is all ones or left out. The columns may instead be pairs, such as ``EURUSD=X``,
        ``USD/JPY`` or ``DEXUSUK``. `read_rates` reads a file of either kind, or the ECB's.
    to
        The code of the currency wanted.

    Examples
    --------
    >>> dates = pd.to_datetime(["2024-03-01", "2024-03-04"])
    >>> prices = pd.DataFrame({"KO": [60.0, 61.0], "BP.L": [470.0, 480.0]}, dates)
    >>> rates = pd.DataFrame({"GBPUSD": [1.25, 1.30]}, dates)
    >>> to_currency(prices, {"KO": "USD", "BP.L": "GBp"}, rates, to="USD")["BP.L"].round(3).tolist()
    [5.875, 6.24]
    """
    frame = check_prices(prices)
    base = as_currency(to, "to")
    quoted = currencies_of(frame.columns, currencies, "currencies")
    needed = {major(code) for code in quoted.values()} - {major(base)}
    table = Rates.of(rates).covering(needed, major(base)) if needed else Rates()
    if table.inverted_from:
        warn(
            f"The rates are units of each currency for one {table.inverted_from}, so they were "
            "inverted. read_rates(rates) gives them the right way up."
        )
    warn_of_stale(stale_prices(frame, quoted, base))
    warn_of_pace(frame, quoted, base)
    return shaped_like(prices, converted(frame, quoted, table, base))


def currencies_of(assets: pd.Index, given: Any, what: str) -> dict[Hashable, str]:
    """Each asset's code, from a mapping that may list more."""
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if not is_labelled(given):
        raise DataError(f"{what} must map each ticker to its currency, as in {{'SAP.DE': 'EUR'}}.")
    series = pd.Series(given, dtype=object).dropna()
    require_unique(series.index[series.index.isin(assets)], what)
    missing = assets[~assets.isin(series.index)]
    if len(missing):
        spare = series.index.difference(assets, sort=False)
        hint = f" {suggestion(missing[0], spare)}" if len(spare) else ""
        raise DataError(f"{what} has no currency for {listing(missing)}.{hint}")
    return {asset: as_currency(series.loc[asset], f"{what}: that of {asset}") for asset in assets}


def converted(
    prices: pd.DataFrame,
    quoted: Mapping[Hashable, str],
    rates: Rates,
    base: str,
    *,
    used: Array | None = None,
) -> pd.DataFrame:
    """With a note of what was done. Rates are missed only in the cells that are `used`."""
    dates = _on_clock_of(rates, prices.index)
    values = prices.to_numpy(copy=True)
    wanted = ~np.isnan(values) if used is None else used & ~np.isnan(values)
    target, target_size = major_unit(base)
    codes = np.array([quoted[asset] for asset in prices.columns])
    _warn_of_pence(prices.loc[:, codes == "GBP"])
    done = []
    for code in dict.fromkeys(codes[codes != base].tolist()):
        source, size = major_unit(code)
        own = codes == code
        rates.check(source, target)
        rate = rates.price(source, target, dates)
        names = listing(prices.columns[own], 4)
        _name_missing(rate, dates, wanted[:, own].any(axis=1), f"{source} in {target}", names)
        values[:, own] *= (rate * (size / target_size))[:, None]
        done.append(f"{names} from {code}")
    if {*map(major, codes.tolist())} != {target}:
        _warn_of_first_days(dates, rates)
    note = f"Converted to {base}: {'; '.join(done)}." if done else f"The prices are in {base}."
    known = marks.of_returns(prices, dates)
    table = marks.carried(prices, pd.DataFrame(values, prices.index, prices.columns))
    return marks.with_returns(table, replace(known, notes=(*known.notes, note)))


def _on_clock_of(rates: Rates, index: pd.Index) -> pd.DatetimeIndex:
    """Dates stay as they are written. Times of day in two zones are put on the rates' clock."""
    dates = closing_dates(index, "prices")
    timed = any(not pd.DatetimeIndex(q.rate.index).is_normalized for q in rates.quotations)
    if timed and rates.zone and isinstance(index, pd.DatetimeIndex) and index.tz:
        return dates if dates.is_normalized else index.tz_convert(rates.zone).tz_localize(None)
    return dates


def _name_missing(rate: Array, dates: pd.DatetimeIndex, wanted: Array, pair: str, who: str) -> None:
    missing = wanted & np.isnan(rate)
    if not missing.any():
        return
    known = np.flatnonzero(~np.isnan(rate))
    rows = np.flatnonzero(missing)
    if not (wanted & ~missing).any():
        raise DataError(
            f"The rates have no price of {pair} from {when(dates[rows[0]])} to "
            f"{when(dates[rows[-1]])}, when {who} has prices. Give rates for those dates."
        )
    # Left missing, these prices would look like a delisting, and a holding would be sold.
    if rows[-1] > known[-1]:
        raise DataError(
            f"The rates for {pair} end too early: they serve up to {when(dates[known[-1]])}, and "
            f"{who} has prices until {when(dates[rows[-1]])}. Give later rates, or end the prices "
            f"there (--end {when(dates[known[-1]].normalize())})."
        )
    early = rows[rows < known[0]]
    if len(early):
        warn(
            f"The rates for {pair} start too late, on {when(dates[known[0]])}, so the prices of "
            f"{who} in {len(early)} earlier row(s) count as missing. Give earlier rates, or start "
            "there."
        )
    gaps = rows[rows > known[0]]
    if len(gaps):
        warn(
            f"The rates for {pair} have a gap of over {DAYS_CARRIED} days, so the prices of {who} "
            f"in {len(gaps)} row(s) count as missing, from {when(dates[gaps[0]])} to "
            f"{when(dates[gaps[-1]])}. Give a rate for every date of the prices."
        )


def _warn_of_pence(prices: pd.DataFrame) -> None:
    last = prices.ffill().iloc[-1]
    london = [venue_of(asset) == Venue(EUROPE, "GBp") for asset in last.index]
    dear = last[np.array(london, dtype=bool) & (last > _MOST_POUNDS)]
    if len(dear):
        shown = listing(f"{asset} ({price:.6g})" for asset, price in dear.items())
        warn(
            f"{shown} is given as GBP, but its price looks like pence, as London quotes most "
            "shares. If so, give GBp, or its value is 100 times too high."
        )


def _warn_of_first_days(dates: pd.DatetimeIndex, rates: Rates) -> None:
    """Some vendors date a week's or a month's close by its first day."""
    if len(dates) < 4:
        return
    step = np.median((dates[1:] - dates[:-1]).days)
    first_days = (step > 20 and (dates.day == 1).mean() > 0.9) or (
        step == 7 and (dates.day_of_week == 0).mean() > 0.9
    )
    spacings = (
        pd.DatetimeIndex(q.rate.index).to_series().diff().median() for q in rates.quotations
    )
    if first_days and any(spacing < pd.Timedelta(days=step / 2) for spacing in spacings):
        warn(
            "The prices are dated by the first day of each period, and took that day's rates. If "
            "they are the periods' closes, date them by the last day."
        )


def stale_prices(prices: pd.DataFrame, quoted: Mapping[Hashable, str], base: str) -> pd.DataFrame:
    """True where a price that will take an exchange rate only repeats the one before."""
    stale = np.zeros(prices.shape, dtype=bool)
    foreign = [major(quoted[asset]) != major(base) for asset in prices.columns]
    if len(prices) > 2 and any(foreign):
        for fault in find_faults(over_last_price(prices.where(prices > 0)) - 1):
            if fault.kind == "stale" and foreign[fault.column]:
                stale[fault.rows + 1, fault.column] = True
    return pd.DataFrame(stale, prices.index, prices.columns)


def warn_of_pace(prices: pd.DataFrame, quoted: Mapping[Hashable, str], base: str) -> None:
    """Fits refuse a weekly price that is carried over days, but not once a rate moves it."""
    if len(prices) > 2 and any(major(quoted[asset]) != major(base) for asset in prices.columns):
        try:
            require_one_pace(over_last_price(prices.where(prices > 0)) - 1)
        except DataError as error:
            warn(f"{error} Once they are converted, a fit may not notice.")


def warn_of_stale(stale: pd.DataFrame) -> None:
    """No later search can find these, and an asset that has ended would pass for a calm one."""
    counts = stale.sum().sort_values(ascending=False, kind="stable")
    shown = [
        f"{asset} for {count} rows up to {when(stale.index[stale[asset]][-1])}"
        for asset, count in counts[counts > 0].items()
    ]
    if shown:
        warn(
            f"Stale prices, which understate risk: {listing(shown, 3)}. Once converted they move "
            "with the exchange rate, and seem to trade. Leave them empty before converting "
            "(--set-aside stale)."
        )
