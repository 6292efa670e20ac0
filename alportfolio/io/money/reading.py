"""Files of exchange rates, and of each ticker's currency."""

from typing import Any

import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.files import vocabulary
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.money.rates import UNNAMED, Rates
from alportfolio.io.prices.reading import read_marked, undated_grids
from alportfolio.io.sectors import table_by_ticker
from alportfolio.panel import marks
from alportfolio.panel.marks import ReturnMarks


def read_rates(source: Any, **options: Any) -> pd.DataFrame:
    """By date and currency, the price of one unit of each in one currency, for `to_currency`.

    That currency has a column of ones, if the source shows which it is. ``attrs["notes"]`` says
    how the rates were read.

    Parameters
    ----------
    source
        The ECB's file of units per euro, or pairs as Yahoo, FRED or Bloomberg name them, or
        prices by currency. It is a file, a folder or a list of files, or else a DataFrame, such as
        ``load_sample("currencies")``.
    options
        Those of `read_prices`.

    Examples
    --------
    >>> import io
    >>> text = "Date,EURUSD=X,JPY=X\\n2024-03-01,1.08,160\\n2024-03-04,1.09,125"
    >>> read_rates(io.StringIO(text)).iloc[-1].to_dict()
    {'USD': 1.0, 'EUR': 1.09, 'JPY': 0.008}
    """
    rates, notes = rates_in(source, ReadOptions(**options))
    unit = UNNAMED if any(not q.unit for q in rates.quotations) else rates.quotations[0].unit
    if unit and len(rates.currencies) > 2:
        unit = rates.currencies[0]
    dates = pd.DatetimeIndex(pd.concat([q.rate for q in rates.quotations]).index.unique())
    dates = dates.sort_values().rename("date")
    columns = {}
    for code in rates.currencies:
        rates.check(code, unit)
        # Only a date on which the currency was quoted has a rate, so that none is carried twice.
        own = [dates.isin(link.rate.index) for link in rates.chain(code, unit)]
        columns[code] = pd.Series(rates.price(code, unit, dates), dates)
        if own:
            columns[code] = columns[code].where(own[0])
    if rates.unread:
        warn(f"Left out {listing(rates.unread)}: no currency or pair, or no rates.")
    notes.append(f"Each rate is the price of one unit in {unit or 'the currency left out'}.")
    table = pd.DataFrame(columns)
    if rates.zone:
        table = table.tz_localize(rates.zone)
    return marks.with_returns(table, ReturnMarks(notes=tuple(notes)))


def rates_in(source: Any, options: ReadOptions) -> tuple[Rates, list[str]]:
    """The rates, and notes on how they were read."""
    is_table = isinstance(source, pd.DataFrame | pd.Series)
    table = source if is_table else read_marked(source, options, rates=True)[0]
    rates = Rates.of(table)
    if not rates.quotations:
        raise DataError("The rates have only a column of ones. Add the other currencies.")
    notes = list(marks.label(table, "notes", ()))
    if rates.inverted_from:
        notes.append(f"The rates were units for one {rates.inverted_from}, and were inverted.")
    return rates, notes


def read_currencies(source: Any) -> pd.Series:
    """Each ticker's currency as it is written, from a table that may have other columns too."""
    with undated_grids(source, ReadOptions(), "tickers and currencies") as grids:
        table = table_by_ticker(grids, None, None, classes=False)
    named = [name for name in table.columns if vocabulary.names_currency(name)]
    if len(named or table.columns) != 1:
        raise DataError(
            f"One column must be headed Currency; the headings are {listing(table.columns)}."
        )
    return table[(named or table.columns)[0]].dropna()
