"""The last stage: a reading as a table by ticker, with what was read in words."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from alportfolio._base.currencies import CODES, distinct
from alportfolio._base.findings import NeedsRates, ValuesCancel, WeightsNeedPrices
from alportfolio._base.labels import CASH, listing
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.holdings.checks import audit, sum_to_several
from alportfolio.io.holdings.lines import Line, Reading, Role
from alportfolio.io.holdings.money import at_own_rates, in_base
from alportfolio.io.holdings.names import Assets

# Below this share of the gross value, the net value of a book without cash is no measure of it.
_LEAST_NET = 0.2


@dataclass(frozen=True)
class Statement:
    """What `read_holdings` gives, with what a command must know before it acts on it."""

    table: pd.DataFrame
    summary: str
    # The sentences that say where the reading contradicts its file.
    faults: tuple[str, ...]
    # Every currency that a price or a value is marked with in the file.
    currencies: list[str]
    # The holdings whose values are not in the base currency, and their currencies.
    unconverted: dict[str, str]
    # The positions that have no mark of a currency, and so may be in any.
    unmarked: list[str]


def values_cancel(values: pd.Series) -> bool:
    return bool(values.sum() <= _LEAST_NET * values.abs().sum())


def warn_of_leverage(values: pd.Series, account_value: float) -> None:
    times = values.abs().sum() / account_value
    if times > 1 / _LEAST_NET:
        warn(
            ValuesCancel(
                f"The positions come to {times:,.1f} times the account's value, so some of its "
                "cash may be missing. It must include the proceeds of short sales."
            )
        )


def statement_of(
    reading: Reading,
    assets: Assets,
    *,
    account: str | None,
    rates: Mapping[str, float],
    base: str | None,
) -> Statement:
    found = audit(reading.lines, rates, base)
    lines = at_own_rates(reading.lines)
    lines = _of_account(
        [line for line in lines if line.is_held or line.role == Role.FUTURE], account
    )
    if futures := [line.name for line in lines if line.role == Role.FUTURE]:
        warn(
            f"Left out {listing(futures)}: a future is no part of the account's value, and its "
            "risk is not counted."
        )
    lines = [line for line in lines if line.is_held]
    if not lines:
        raise DataError("No holdings were found. They need a column of tickers and one of numbers.")
    # An empty balance is in any currency.
    lines = [line if line.value else line._replace(currency="") for line in lines]
    marked = distinct(mark for line in lines for mark in (line.currency, line.quoted_in))
    if found.foreign:
        warn(
            f"The values of {listing(found.foreign)} are not their counts times their prices, but "
            "a steady multiple, so those prices were taken to be in another currency."
        )
    lines = _respelt(_told_apart(lines), assets)
    unmarked = [x.name for x in lines if x.role == Role.POSITION and not x.currency + x.quoted_in]
    if base is not None:
        lines = in_base(lines, rates, base)
    currencies = distinct([base or "", *(line.currency for line in lines)])
    _check_repeats(lines, is_known=reading.is_known)
    table = _by_ticker(lines, currencies, with_currency=len(distinct([base or "", *marked])) > 1)
    for doubt in (*reading.doubts, *found.faults):
        warn(doubt)
    checked = f"It agrees with {_and(found.passed)}." if found.passed else ""
    if found.faults or not checked:
        checked = (
            "It contradicts the file." if found.faults else "The file has nothing to check it by."
        )
    amounts = _in_words(table, currencies if marked else [])
    return Statement(
        table=table,
        summary=f"Read {reading.layout}: {amounts}. {checked}",
        faults=found.faults,
        currencies=[*(marked or ["one currency"]), "another"] if found.foreign else marked,
        unmarked=list(dict.fromkeys(unmarked)),
        unconverted={x.name: x.currency for x in lines if base and x.currency != base},
    )


def _and(words: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _in_words(table: pd.DataFrame, currencies: list[str]) -> str:
    count = len(table.drop(CASH, errors="ignore"))
    positions = f"{count:,} position{'s' * (count != 1)}"
    if len(currencies) > 1:
        return f"{positions}, in {listing(currencies)}"
    for name, form, unit in (
        ("value", ",.2f", "".join(f" {c}" for c in currencies if c in CODES)),
        ("weight", ".2%", ""),
    ):
        if name in table and table[name].notna().all():
            cash = f"cash of {table[name][CASH]:{form}}" if CASH in table.index else "no cash"
            return f"{positions} and {cash}, {table[name].sum():{form}}{unit} in all"
    return f"{positions}, not all with a value"


def _of_account(lines: list[Line], wish: str | None) -> list[Line]:
    accounts = list(dict.fromkeys(line.account for line in lines if line.account))
    if wish is None:
        if len(accounts) > 1:
            warn(
                f"The {len(accounts)} accounts were pooled: {listing(accounts)}. To read one, give "
                "account (--account)."
            )
            return [
                line._replace(weight=math.nan) if math.isfinite(line.value) else line
                for line in lines
            ]
        return lines
    text = str(wish).casefold()
    fitting = [name for name in accounts if text == name.casefold()]
    fitting = fitting or [name for name in accounts if f" {text} " in f" {name.casefold()} "]
    fitting = fitting or [name for name in accounts if text in name.casefold()]
    if len(fitting) != 1:
        named = f"The accounts are {listing(accounts, 12)}." if accounts else "The file names none."
        raise DataError(f"{wish!r} does not name one account. {named}")
    if len(accounts) == 1:
        return lines
    if loose := [line.name for line in lines if not line.account]:
        warn(f"Left out {listing(loose)}, which the file puts in no account.")
    return [
        line._replace(weight=math.nan) if math.isfinite(line.value) else line
        for line in lines
        if line.account == fitting[0]
    ]


def _told_apart(lines: list[Line]) -> list[Line]:
    """Companies of two countries may share a ticker, and options their underlying."""
    details = defaultdict(set)
    for line in lines:
        details[line.name].add(line.detail)
    shared = {name for name, found in details.items() if len(found) > 1} - {CASH}
    if tickers := sorted(name for name in shared if " " not in name):
        warn(f"{listing(tickers)} stands for several securities, so their names were added to it.")
    return [
        line._replace(name=f"{line.name} {line.detail}") if line.name in shared else line
        for line in lines
    ]


def _respelt(lines: list[Line], assets: Assets) -> list[Line]:
    """Vendors write one share as BRK.B, BRK-B or brk/b. A suffix may mean another listing."""
    names = dict.fromkeys(line.name for line in lines)
    matches = {
        name: found[0]
        for name in names
        if name != CASH and len(found := assets.spelt_like(name)) == 1 and found[0] not in names
    }
    if matches:
        warn(f"Took {listing(f'{name} for {asset}' for name, asset in matches.items())}.")
    return [line._replace(name=matches.get(line.name, line.name)) for line in lines]


def _check_repeats(lines: list[Line], *, is_known: bool) -> None:
    """A known export's rules have dealt with its lots and its cash."""
    positions = defaultdict(list)
    for line in lines:
        positions[line.name].append(line)
    cash = [(x.account, x.currency, x.value) for x in positions.pop(CASH, []) if abs(x.value) > 0]
    repeated = [name for name, found in positions.items() if len(found) > 1]
    if repeated and len({line.date for line in lines if line.date}) > 1:
        raise DataError(f"{listing(repeated)} is listed on several dates. Keep one date's rows.")
    if is_known:
        return
    if repeated and all(math.isnan(line.shares) and math.isnan(line.value) for line in lines):
        raise DataError(f"{listing(repeated)} needs exactly one weight, and is listed twice.")
    if repeated:
        warn(f"{listing(repeated)} has several lines, which were added up.")
    if len(set(cash)) < len(cash):
        warn("Two lines of cash have the same amount, and both were counted. Remove any repeat.")


def _by_ticker(lines: list[Line], currencies: list[str], *, with_currency: bool) -> pd.DataFrame:
    frame = pd.DataFrame(lines)
    groups = frame.groupby("name", sort=False)
    amounts = groups[["weight", "shares", "value"]]
    table = amounts.sum().where(amounts.count().eq(groups.size(), axis=0)) + 0.0
    table.insert(2, "price", groups["price"].last())
    if len(currencies) > 1:  # Values in different currencies are not added.
        table["value"] = table["value"].mask(groups["currency"].nunique() > 1)
    net = table["weight"].sum(skipna=False)
    if math.isnan(net) or (sum_to_several(net) and table["value"].notna().all()):
        table["weight"] = _from_values(table, currencies)
    table = table.drop(
        columns=[name for name in ("shares", "price", "value") if table[name].isna().all()]
    )
    if "shares" in table and len(
        lacking := table.index[table["shares"].isna()].drop(CASH, errors="ignore")
    ):
        warn(f"{listing(lacking)} has no share count.")
    if with_currency:
        quoted = frame["quoted_in"].mask(frame["quoted_in"] == "", frame["currency"])
        table["currency"] = quoted.groupby(frame["name"]).last()
    return table.set_axis(pd.Index(table.index.tolist(), name="asset"))


def _from_values(table: pd.DataFrame, currencies: list[str]) -> pd.Series | float:
    values = table["value"]
    if len(currencies) > 1:
        remedy = "Convert them to one currency, or give rates and base (--rates and --base)."
        if table["shares"].isna().all():
            raise DataError(f"The values are in {listing(currencies)}. {remedy}")
        warn(
            NeedsRates(f"The values are in {listing(currencies)}, so the weights are NaN. {remedy}")
        )
    elif values.isna().any():
        warn(
            WeightsNeedPrices(
                "There are share counts but not every value, so the weights need prices, and "
                "are NaN."
            )
        )
    elif values_cancel(values) and (CASH not in values or values.sum() <= 0):
        warn(
            ValuesCancel(
                "The values nearly cancel, so they give no weights, and the account's cash "
                "may be missing. Add a line for the cash."
            )
        )
    else:
        warn_of_leverage(values.drop(CASH, errors="ignore"), values.sum())
        return values / values.sum()
    return np.nan
