"""A table of returns, volatilities and correlations, as asset managers publish it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import listing
from alportfolio._base.notices import Log, warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.assumptions import columns, definite, lognormal, scales
from alportfolio.io.assumptions.columns import FigureColumn
from alportfolio.io.assumptions.headings import Quantity
from alportfolio.io.assumptions.matrix import read_matrix
from alportfolio.io.assumptions.names import is_cash_like
from alportfolio.io.assumptions.result import Assumptions
from alportfolio.io.assumptions.scales import Figures
from alportfolio.io.assumptions.tables import Exhibit, chosen_table, exhibits_of, matrix_for
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.prices.reading import undated_grids

_KINDS = "compound=True (--compound) or compound=False (--arithmetic)"


def read_assumptions(
    source: Any,
    *,
    compound: bool | None = None,
    repair: bool = False,
    percent: bool | None = None,
    table: int | str | None = None,
    column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Assumptions:
    """Expected returns, volatilities and correlations, from a CSV or Excel file.

    The file has a line for each asset. The matrix may be full or triangular, and beside the
    returns, below them or on another sheet. A line with no volatility is cash.

    Parameters
    ----------
    compound
        Whether the returns are compound (geometric) or arithmetic. By default the headings say,
        or else they are arithmetic, with a warning. A compound return g with volatility s has the
        lognormal law's mean m: ``(1 + m)^2 = (1 + g)^2 (1 + sqrt(1 + 4 s^2 / (1 + g)^2)) / 2``.
    repair
        Replace a matrix that is not positive definite with the nearest that is, with a warning.
    percent
        Whether returns and volatilities without a % sign are percentages. By default their
        sizes say.
    table
        Which table of returns: its number from 1, or part of its title or its sheet's name.
    column
        Which column of returns: its heading, or some words of it.
    decimal, encoding
        As for `read_prices`.

    Examples
    --------
    >>> import io
    >>> text = "Asset,Compound return,Risk,1,2\\nShares,6.7%,16.5%,1\\nBonds,4%,5%,0.2,1"
    >>> read_assumptions(io.StringIO(text)).mean.round(4).to_dict()
    {'Shares': 0.0794, 'Bonds': 0.0412}
    """
    arguments.choice("compound", compound, (None, True, False))
    arguments.choice("repair", repair, (True, False))
    if column is not None:
        arguments.instance("column", column, str, "a heading")
    options = ReadOptions(decimal=decimal, encoding=encoding, percent=percent)
    log = Log()
    with undated_grids(source, options, "assumptions") as grids:
        exhibits = exhibits_of(grids)
        tables = _tables(exhibits, column, log)
        chosen = chosen_table(tables, table, log)
        names, mean, std = _figures(chosen, column, compound, options, log)
        risky = std > 0
        assets = pd.Index(names, name="asset")[risky]
        cash_name = _cash_name(chosen, names, risky, log)
        given = np.ones((1, 1))
        if len(assets) > 1:
            holder = matrix_for(chosen, tables, exhibits, log)
            assert holder.matrix is not None
            listed = chosen.block.assets()
            given = read_matrix(holder.matrix, list(assets), listed, holder.mark(decimal), log)
        correlation = _valid(given, assets, repair, log)
        for sentence in log.warnings:
            warn(sentence)
    return Assumptions(
        _assets=assets,
        _mean=mean[risky],
        _std=std[risky],
        _correlation=correlation,
        _cash_name=cash_name,
        _cash_rate=None if cash_name is None else float(mean[~risky][0]),
        _notes=(*log.notes, *log.warnings),
        _given=given,
        _repair=repair,
    )


def _tables(exhibits: list[Exhibit], column: str | None, log: Log) -> list[Exhibit]:
    """Those with returns and volatilities."""
    risks = [exhibit for exhibit in exhibits if exhibit.has(Quantity.VOLATILITY)]
    tables = [exhibit for exhibit in risks if exhibit.has(Quantity.RETURN)]
    if tables or (risks and column is not None):
        return tables or risks
    headless = [exhibit for exhibit in exhibits if exhibit.is_headless(2)]
    if len(headless) == 1:
        log.warnings.append(
            "The columns have no headings, and were read as the return and then the volatility."
        )
        headless[0].columns[:] = [
            replace(found, parts=(heading,))
            for found, heading in zip(headless[0].columns, ("Return", "Volatility"), strict=True)
        ]
        return headless
    seen = [repr(c.heading) for exhibit in risks or exhibits for c in exhibit.columns if c.parts]
    raise DataError(
        "No table has a line for each asset, with its name first and then columns headed "
        "Return and Volatility"
        f"{f'; the numbers are headed {listing(seen)}' if seen else ''}. Add such headings"
        f"{', or name the returns with column= (--assumptions-column)' if risks else ''}."
    )


def _figures(
    table: Exhibit, wish: str | None, compound: bool | None, options: ReadOptions, log: Log
) -> tuple[list[str], Array, Array]:
    """The names, the arithmetic means and the volatilities, with cash among them."""
    block = table.block
    names = table.investments(log)
    rows = [block.rows[n] for n in names]
    mark = table.mark(options.decimal)

    def read(column: FigureColumn, what: str) -> Figures:
        whats = [f"the {what} of {name}" for name in names.values()]
        return Figures.read(rows, column.position, column.heading, mark, whats)

    chosen = columns.return_column(block, table.columns, log, wish=wish, compound=compound)
    returns = read(chosen, "return")
    risks = read(columns.volatility_column(block, table.columns, chosen), "volatility")
    columns.require_headed(block, table.columns)
    mean, std = scales.as_fractions(returns, risks, options.percent, log)
    scales.require_between(returns, mean, -0.99, 2)
    scales.require_between(risks, std, 0, 3)
    risky = [row for row, size in zip(rows, std, strict=True) if size]
    log.warnings += columns.gaps(risky, table.columns)
    if chosen.stacked:
        columns.require_borne_out(table.block, table.columns, mark)
    if std.any() and np.median(mean[std > 0] / std[std > 0]) > 1.5:
        log.warnings.append("Most returns are far above their volatilities. Check the columns.")
    if 0 < std.max() < 0.005:
        log.warnings.append(f"The highest volatility was read as {std.max():.3%}. Check the unit.")
    if _is_compound(table, chosen, compound, log):
        mean = np.where(std > 0, lognormal.arithmetic_mean(mean, std), mean)
    return list(names.values()), mean, std


def _is_compound(table: Exhibit, column: FigureColumn, compound: bool | None, log: Log) -> bool:
    if compound is None:
        compound = columns.stated_kind(table.block, column, log)
    elif column.compound not in (None, compound):
        raise DataError(
            f"The returns are headed {column.heading!r}, which contradicts compound={compound} "
            f"(--{'compound' if compound else 'arithmetic'}). Leave the option out, or correct "
            "the heading."
        )
    if compound is None:
        log.warnings.append(
            "The file does not say whether its returns are compound or arithmetic, and they were "
            f"taken as arithmetic. Most published ones are compound. Give {_KINDS}."
        )
    elif compound:
        log.notes.append(
            "The returns are compound, and were turned into arithmetic means under the lognormal "
            "law."
        )
    else:
        log.notes.append("The returns are arithmetic means.")
    return bool(compound)


def _cash_name(table: Exhibit, names: list[str], risky: Array, log: Log) -> str | None:
    riskless = [name for name, has_risk in zip(names, risky, strict=True) if not has_risk]
    if not risky.any():
        raise DataError(f"No asset {table.block.place} has a volatility. Give each its own.")
    if len(riskless) > 1:
        lines = [table.block.rows[table.block.assets().index(name)].number for name in riskless]
        raise DataError(
            f"{listing(riskless)} (lines {listing(lines)}) have no volatility, but only one line "
            "can be cash. Give the others a volatility, or remove them."
        )
    if not riskless:
        return None
    sentences = log.notes if is_cash_like(riskless[0]) else log.warnings
    sentences.append(f"{riskless[0]} has no volatility, so it is cash and not one of the assets.")
    return riskless[0]


def _valid(given: Array, assets: pd.Index, repair: bool, log: Log) -> Array:
    if definite.is_definite(given):
        return given
    problem = f"The correlation matrix is not positive definite. {definite.cause(given, assets)}"
    if not repair:
        raise DataError(f"{problem} To use the nearest valid matrix, give {definite.REPAIR}.")
    nearest = definite.nearest_correlation(given)
    moved = definite.moves(given, nearest, assets)
    log.warnings.append(f"{problem} {definite.repair_notice(moved)}")
    return nearest
