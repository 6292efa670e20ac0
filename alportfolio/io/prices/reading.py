"""Price and return files, in whatever form they come."""

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.findings import LooksLikeReturns, prefixed
from alportfolio._base.labels import listing, option, when
from alportfolio._base.notices import Log, collected_warnings, warn
from alportfolio.errors import DataError, DataWarning
from alportfolio.io.files import limits, vocabulary
from alportfolio.io.files.formats import read_grids
from alportfolio.io.files.grids import Grid
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.sources import Source, gather, unpack
from alportfolio.io.prices.bulk import bulk_table
from alportfolio.io.prices.currency_marks import one_mark, warn_if_mixed
from alportfolio.io.prices.extraction import Values
from alportfolio.io.prices.layouts import Arrangement
from alportfolio.io.prices.parquet import parquet_table
from alportfolio.io.prices.tables import Table, find_tables, no_dates_error
from alportfolio.panel import marks
from alportfolio.panel.checks import check_prices, require_returns
from alportfolio.panel.frames import as_frame
from alportfolio.panel.history import History
from alportfolio.panel.marks import ReturnMarks
from alportfolio.panel.returns import returns_of
from alportfolio.panel.time.calendar import require_one_frequency


def read_prices(
    source: Any,
    *,
    table: int | str | None = None,
    column: str | None = None,
    date_column: str | None = None,
    ticker_column: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Prices with a column per asset, oldest row first. ``attrs["notes"]`` says how they were read.

    `source` is a path, a folder, an open file or a list of them: CSV, TSV, gzip, zip, Excel or
    Parquet. The options are needed only where a file is ambiguous, and the error then names one.

    Parameters
    ----------
    table
        Which table or sheet: its number from 1, or part of its title.
    column, date_column, ticker_column
        The headings of the prices (the adjusted close by default), the dates and the tickers.
        ``column="*"`` says that each column is an asset.
    dayfirst, date_format
        Whether 01/02/2024 is in February; or a `strptime` format.
    timezone
        The zone in which to read times that have an offset or are Unix times.
    decimal
        ``"."`` or ``","``.
    encoding
        Of a text file that is not Unicode.

    Examples
    --------
    >>> import io
    >>> text = "Datum;SAP\\n31.01.2024;160,80\\n01.02.2024;162,64"
    >>> read_prices(io.StringIO(text))["SAP"].tolist()
    [160.8, 162.64]
    """
    options = ReadOptions(
        table=table,
        column=column,
        date_column=date_column,
        ticker_column=ticker_column,
        dayfirst=dayfirst,
        date_format=date_format,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
    )
    prices = read_table(source, options)
    with suppress(DataError):  # Too few rows have no returns to judge.
        faults = History.as_given(returns_of(prices)[0]).untold_faults()
        for warning in faults:
            warn(warning)
        notes = (*marks.label(prices, "notes"), *map(str, faults))
        told = tuple(warning.fingerprint for warning in faults)
        prices = marks.with_returns(prices, ReturnMarks(notes=notes, told=told))
    return prices


def read_returns(source: Any, *, percent: bool | None = None, **options: Any) -> pd.DataFrame:
    """Returns as fractions, with a column per asset. The `options` are those of `read_prices`.

    `percent` says whether 1.5 means 1.5%. It is needed only if neither percent signs, the
    headings nor the sizes of the numbers settle that.
    """
    return read_table(source, ReadOptions(percent=percent, **options), returns=True)


def read_table(source: Any, options: ReadOptions, *, returns: bool = False) -> pd.DataFrame:
    """The prices or returns, with no word yet on their quality."""
    table, marked = read_marked(source, options, returns=returns)
    warn_if_mixed(marked)
    return table


def read_marked(
    source: Any, options: ReadOptions, *, returns: bool = False, rates: bool = False
) -> tuple[pd.DataFrame, dict[Hashable, str]]:
    """The table, and the currency that each asset's prices are marked with, if any.

    A file of exchange `rates` has no such marks, and may have empty columns for old currencies.
    """
    log = Log()
    marked: dict[Hashable, str] = {}
    frames = []
    cells = 0
    assets: set[str] = set()
    notes: dict[str, list[str]] = {}
    for packed in gather(source, log):
        with blaming(packed):
            members = unpack(packed, log)
        for member in members:
            own = Log()
            with blaming(member, own):
                frame = _read_file(member, options, own, marked, returns=returns, rates=rates)
            assets.update(frame.columns)
            limits.require_within(len(assets), limits.MOST_ASSETS, "assets")
            cells += frame.size
            limits.require_within(cells, limits.MOST_CELLS, "cells")
            frames.append((member.name, frame))
            for note in dict.fromkeys(own.notes):
                notes.setdefault(note, []).append(member.name)
            log.warnings += [f"{member.name}: {text}" for text in dict.fromkeys(own.warnings)]
    merged = _merge(frames)
    if len(frames) > 1:
        merged = as_frame(merged, "The files", log.warnings)
    for text in log.warnings:
        warn(text)
    summary = (
        f"Read {len(merged)} rows of {merged.shape[1]} asset(s), {when(merged.index[0])} to "
        f"{when(merged.index[-1])}, from {listing((name for name, _ in frames), 3)}."
    )
    details = [
        note if len(names) == len(frames) else f"{listing(names, 3)}: {note}"
        for note, names in notes.items()
    ]
    all_notes = (summary, *log.notes, *details, *log.warnings)
    return marks.with_returns(merged, ReturnMarks(notes=all_notes, returns=returns)), marked


def _read_file(
    source: Source,
    options: ReadOptions,
    log: Log,
    marked: dict[Hashable, str],
    *,
    returns: bool,
    rates: bool,
) -> pd.DataFrame:
    """Adds its assets' currencies to those already `marked`."""
    wanted = vocabulary.RETURNS if returns else vocabulary.PRICES
    finish = _as_returns if returns else _as_prices
    first = _choose_table(source, options, log)
    frames = []
    for number, table in enumerate((first, *first.beside), 1):
        log.warnings += table.warnings
        name = table.caption if first.beside else source.stem
        layout = Arrangement(table, stem=name, wanted=wanted, options=options, log=log)
        values = layout.values(in_money=not (returns or rates))
        values = values._replace(frame=_without_empty_assets(values.frame, Log() if rates else log))
        for asset, mark in values.currencies.items():
            if asset in values.frame:
                marked[asset] = one_mark(asset, [mark, marked.get(asset, "")])
        frames.append((f"block {number}", finish(values, options, log)))
    if not first.beside:
        return frames[0][1]
    log.notes.append("Each security has its own column of dates.")
    return as_frame(_merge(frames), "The blocks", log.warnings)


@contextmanager
def undated_grids(source: Any, options: ReadOptions, what: str) -> Iterator[list[Grid]]:
    """The sheets of one file that is not a time series. Errors and warnings name the file."""
    log = Log()
    files = [member for packed in gather(source, log) for member in unpack(packed, log)]
    if len(files) != 1:
        raise DataError(f"Give one file of {what}; got {len(files)}.")
    with blaming(files[0], log), collected_warnings() as notes:
        grids = [
            g for g in read_grids(files[0], options, log, dated=False) if (g.cells != "").any()
        ]
        if not grids:
            raise DataError("The file is empty.")
        yield grids
    for warning in [*map(DataWarning, log.warnings), *notes]:
        warn(prefixed(warning, f"{files[0].name}: "))


@contextmanager
def blaming(source: Source, log: Log | None = None) -> Iterator[None]:
    """Name the file in any error. Damaged archives and workbooks raise all sorts."""
    try:
        yield
    except DataError as error:
        error.args = (" ".join([f"{source.name}: {error}", *(log.causes if log else ())]),)
        raise error from None
    except MemoryError:
        raise
    except Exception as error:
        raise DataError(
            f"{source.name} cannot be read; it may be damaged ({type(error).__name__}: {error})."
        ) from error


def _choose_table(source: Source, options: ReadOptions, log: Log) -> Table:
    magic = source.head(4)
    if not magic:
        raise DataError("The file is empty.")
    if magic == b"PAR1":
        return parquet_table(source, options)
    if table := bulk_table(source, options):
        return table
    grids = read_grids(source, options, log)
    # A sheet chosen by name is read alone, whatever state the others are in.
    named = [
        grid
        for grid in grids
        if grid.sheet and grid.sheet.casefold() == str(options.table).casefold()
    ]
    tables = [table for grid in named or grids for table in find_tables(grid, options)]
    if not tables:
        raise no_dates_error(grids)
    wish = None if named else options.table
    numbered = dict(enumerate(tables, 1))
    matches = [
        n
        for n, table in numbered.items()
        if wish is None
        or (
            str(n) == str(wish)
            if str(wish).isdigit()
            else str(wish).casefold() in table.title.casefold()
        )
    ]
    if len(matches) != 1:
        menu = "".join(
            f"\n  {n}: {t.title or 'untitled'} (line {t.lines[0]})"
            for n, t in list(numbered.items())[:30]
        )
        problem = (
            f"There are {len(tables)} tables."
            if wish is None
            else f"{len(matches)} tables match {wish!r}."
        )
        raise DataError(f"{problem} Choose one, as in {option('table', 1)}:{menu}")
    if len(tables) > 1:
        log.notes.append(f"Used table {matches[0]}, {numbered[matches[0]].title}.")
    return numbered[matches[0]]


def _without_empty_assets(frame: pd.DataFrame, log: Log) -> pd.DataFrame:
    empty = frame.isna().all()
    if empty.all():
        raise DataError(
            f"The column read for {listing(frame.columns)} has no numbers. Choose another, as in "
            f"{option('column', 'Close')}."
        )
    if empty.any():
        log.warnings.append(f"Left out {listing(frame.columns[empty], 20)}: no values at all.")
    return frame.loc[:, ~empty] if empty.any() else frame


def _as_prices(values: Values, options: ReadOptions, log: Log) -> pd.DataFrame:
    if values.percent.any():
        raise LooksLikeReturns(
            f"{values.percent.idxmax()} is in percent, so these look like returns, not prices. "
            "Use read_returns (--returns on the command line)."
        )
    prices = check_prices(values.frame, log.warnings)
    if len(prices) > 30 and prices.iloc[:30].sub(1).abs().max().max() < 0.5:
        # A price wanders off, while one plus a return starts afresh each period.
        fresh = (prices.diff().std() > 1.2 * prices.std()) & (prices.std() > 0.003)
        if fresh.all():
            log.warnings.append(
                "These look like gross returns, such as 1.01, but were read as prices. If they "
                "are returns, subtract 1."
            )
    return prices


def _as_returns(values: Values, options: ReadOptions, log: Log) -> pd.DataFrame:
    frame = as_frame(values.frame, "returns", log.warnings)
    require_returns(frame, vouched=True)
    signed = values.percent[frame.columns].to_numpy()
    percent = options.percent
    if percent is None and not signed.all():
        percent = _is_percent(frame.loc[:, ~signed], values.captions)
    log.notes.append(
        f"Returns were read as {'percentages' if percent or signed.all() else 'fractions'}."
    )
    return frame.div(np.where(signed | bool(percent), 100, 1))


def _is_percent(frame: pd.DataFrame, captions: str) -> bool:
    hint = re.compile(r"%|percent|(?<![a-z])pct(?!.?change)", re.IGNORECASE)
    values = frame.to_numpy()
    # No simple return is below -1, and few assets move by 15% in a typical period.
    if (values < -1).sum() > max(1, 0.002 * frame.count().sum()):
        return True
    size = float(frame.std().max())
    labelled = hint.search(captions) or all(map(hint.search, frame.columns))
    if labelled and size > 0.15:
        return True
    if not labelled and size < 0.15:
        return False
    raise DataError(
        f"It is not clear whether the returns are percentages (their spread is {size:.3g}). Give "
        f"{option('percent', True)} if 1.5 means 1.5%, or {option('percent', False)}."
    )


def _merge(frames: list[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Side by side. An asset may be spread over several files, if they agree where they overlap."""
    if len(frames) == 1:
        return frames[0][1]
    require_one_frequency(frames)
    series: dict[Hashable, tuple[str, pd.Series]] = {}
    for name, frame in frames:
        for asset, values in frame.items():
            if asset in series:
                other, known = series[asset]
                clash = (known - values).abs() / known.abs() > 1e-9
                if clash.any():
                    raise DataError(
                        f"{other} and {name} both hold {asset}, and differ on "
                        f"{when(clash.idxmax())}. "
                        "If they are different assets, give them different names."
                    )
                values = known.combine_first(values)
            series[asset] = name, values
    dates = pd.DatetimeIndex(
        np.unique(np.concatenate([frame.index for _, frame in frames])), name="date"
    )
    limits.require_within(len(series), limits.MOST_ASSETS, "assets")
    limits.require_within(len(series) * len(dates), limits.MOST_CELLS, "cells, once aligned")
    return pd.DataFrame({asset: values for asset, (_, values) in series.items()}, dates)
