"""Weights and holdings, as flags give them."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import NeedsRates, Note, ValuesCancel, WeightsNeedPrices
from alportfolio._base.labels import CASH, align, listing, without_cash
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.cli.flags import flag
from alportfolio.cli.inputs import names_in
from alportfolio.errors import DataError
from alportfolio.io.files.numbers import readings
from alportfolio.io.files.vocabulary import looks_like_ticker
from alportfolio.io.holdings.reading import Wishes, read_statement
from alportfolio.io.holdings.statement import Statement, values_cancel
from alportfolio.workflow.account import Account, in_the_base, misfits, weights_of
from alportfolio.workflow.dataset import Dataset

# A smaller number in a trade, with no percent sign, may be a percentage all the same.
_LEAST_AMOUNT = 100


@dataclass(frozen=True)
class Book:
    """How a file of holdings is read, and what it leaves out."""

    cash: float | None = flag(
        "The account's cash, in place of any in the file. A negative amount is raised by selling."
    )
    account_value: float | None = flag(
        "The account's value, if the holdings are only weights, or lack their cash."
    )
    account_name: str | None = flag(
        "The name or number of one account in the holdings; by default all are pooled.",
        None,
        "--account",
    )
    holdings_table: str | None = flag("Which table or sheet of the holdings: a number or name.")
    holdings_column: str | None = flag("The heading of the amounts, if that is not clear.")
    holdings_kind: Literal["weight", "percent", "value", "shares"] | None = flag(
        "What those amounts are, if that is not clear."
    )
    holdings_decimal: str | None = flag("The holdings' decimal mark, if that is not clear.")

    @property
    def gives_cash(self) -> bool:
        return self.cash is not None or self.account_value is not None

    def read(self, path: str | Path, dataset: Dataset) -> Statement:
        """Without the warnings that the account settles, or turns into errors."""
        wishes = Wishes(
            table=self.holdings_table,
            account=self.account_name,
            column=self.holdings_column,
            kind=self.holdings_kind,
            decimal=self.holdings_decimal,
        )
        known = (dataset.returns if dataset.prices is None else dataset.prices).columns
        exchange = dataset.exchange
        with collected_warnings() as notes:
            statement = read_statement(
                path,
                wishes,
                known,
                rates=exchange.latest if exchange else {},
                base=exchange.base if exchange else None,
            )
        warn(Note(f"{Path(path).name}: {statement.summary}"))
        for note in notes:
            if not isinstance(note, WeightsNeedPrices | ValuesCancel | NeedsRates):
                warn(note)
        return statement


@dataclass(frozen=True)
class Trading(Book):
    holdings: Path | None = flag("Your positions: a broker's CSV or Excel file.")
    trust_holdings: bool = flag(
        "Make orders even if the holdings, as read, contradict their own file.",
        False,
        "--trust-holdings",
    )
    deposit: float = flag("New cash to invest, beside the account's own.", 0.0)
    min_trade: float = flag("The least value of an order.", 0.0)
    lot: float = flag(
        "Orders are multiples of this many shares, unless they close a position.", 1.0
    )

    def account(self, dataset: Dataset) -> Account | None:
        """None if there are neither holdings nor cash."""
        if self.holdings is None and self.cash is None:
            if self != Trading():
                raise DataError(
                    "The flags for orders need --holdings, or --cash for a new account."
                )
            return None
        table = None
        if self.holdings is not None:
            statement = self.read(self.holdings, dataset)
            self._require_trust(statement.faults)
            table = in_the_base(statement, dataset, has_cash=self.gives_cash)
        account = Account.of(table, dataset, cash=self.cash, value=self.account_value)
        if table is not None:
            self._require_trust(
                f"The last price of {name} is {ratio:.3g} times the file's own, as after a split "
                "or in another currency."
                for name, ratio in misfits(table, account).items()
            )
        cash = account.cash + arguments.number("--deposit", self.deposit, 0)
        return replace(account, cash=cash, min_trade=self.min_trade, lot=self.lot)

    def _require_trust(self, faults: Iterable[str]) -> None:
        for fault in () if self.trust_holdings else faults:
            raise DataError(
                f"No orders were made, because the holdings do not reconcile. {fault} Correct "
                "that or, if what was read is right, add --trust-holdings."
            )


def pairs_in(text: str, what: str) -> dict[str, float]:
    """
    >>> pairs_in("A=0.6, B=40%", "--weights")
    {'A': 0.6, 'B': 0.4}
    """
    numbers: dict[str, float] = {}
    for pair in names_in(text) or [""]:
        name, _, cell = map(str.strip, pair.rpartition("="))
        if not readings(cell) or not name or name in numbers:
            raise DataError(f"{what}: {name or cell!r} needs exactly one weight, as in AAPL=0.6.")
        numbers[name] = min(readings(cell).values(), key=abs) / (100 if "%" in cell else 1)
    return numbers


def weights_in(text: str, what: str, dataset: Dataset, kind: Any = None) -> dict[Any, float]:
    """From ``AAPL=0.6,MSFT=40%``, or from a file of holdings. Cash is what they leave."""
    return _weights_in(text, what, dataset, Book(holdings_kind=kind))


def _weights_in(text: str, what: str, dataset: Dataset, book: Book) -> dict[Any, float]:
    if "=" in text and not os.path.isfile(text):
        return pairs_in(text, what)
    try:
        statement = book.read(text, dataset)
        table = statement.table
        if _needs_the_account(statement, dataset, book):
            table = in_the_base(statement, dataset, has_cash=book.gives_cash)
            weights = weights_of(table, dataset, cash=book.cash, value=book.account_value)
            return _of_the_data(
                {**weights.to_dict(), CASH: 1 - weights.sum()}, table, what, dataset
            )
    except DataError as error:
        form = "" if os.path.exists(text) else " must be like AAPL=0.6,MSFT=0.4, or a file"
        raise DataError(f"{what}{form}: {error}") from None
    if len(statement.currencies) > 1 and dataset.exchange is None:
        warn(
            f"{what}: the holdings are in {listing(statement.currencies)}, but the prices were not "
            "converted, so the risk of exchange rates is left out. Give --currencies, --rates and "
            "--base, or --base alone if the prices are all in one currency."
        )
    if "shares" in table and dataset.prices is not None:
        _warn_of_drift(table, dataset.prices, what)
    return _of_the_data(table["weight"].to_dict(), table, what, dataset)


def _of_the_data(
    weights: dict[Any, float], table: pd.DataFrame, what: str, dataset: Dataset
) -> dict[Any, float]:
    """Options, bonds and money funds have no prices to be found. A share's must be in the data."""
    amounts = table.reindex(columns=["shares", "value"])
    units = (amounts["value"] / amounts["shares"]).dropna()
    known = [*dataset.returns.columns, *dataset.left_out]
    others = [
        name
        for name in units.index.difference(known).intersection(list(weights))
        if abs(units[name] - 1) < 1e-3 or len(name) > 8 or not looks_like_ticker(name)
    ]
    if not others or not table.index.isin(known).any():
        return weights
    share = sum(weights[name] for name in others)
    warn(
        f"{what}: the data has no prices of {listing(others)}, so that {share:.1%} of the account "
        "counts as cash, and its risk is left out."
    )
    kept = {name: weight for name, weight in weights.items() if name not in others}
    return kept | {CASH: weights.get(CASH, 0) + share}


def _needs_the_account(statement: Statement, dataset: Dataset, book: Book) -> bool:
    """Whether the weights must be worked out afresh, in place of the file's own."""
    table = statement.table
    if "shares" not in table and "value" not in table:
        return False
    exchange = dataset.exchange
    # The values of foreign shares may or may not have been converted, so their counts are safer.
    may_be_local = (
        exchange is not None
        and not statement.currencies
        and any(
            exchange.currencies.get(name, exchange.base) != exchange.base for name in table.index
        )
    )
    is_levered = "value" in table and values_cancel(table["value"])
    return may_be_local or is_levered or book.gives_cash or bool(table["weight"].isna().any())


def _warn_of_drift(table: pd.DataFrame, prices: pd.DataFrame, what: str) -> None:
    values = (table["shares"] * prices.iloc[-1]).dropna()
    stated = table["weight"][values.index]
    now = values / values.abs().sum() * stated.abs().sum()
    if (apart := (now - stated).abs()).max() > 0.01:
        name = apart.idxmax()
        warn(
            f"{what}: the file's own weights or values are used, but they are not those of its "
            f"share counts at the last prices, where {name} is about {now[name]:.1%} and not "
            f"{stated[name]:.1%}. To use the last prices, keep only the column of share counts."
        )


def held_weights(
    text: str | None, dataset: Dataset, book: Book, *, what: str = "--weights"
) -> pd.Series:
    assets = dataset.returns.columns
    if book != type(book)() and not (text and os.path.isfile(text)):
        raise DataError("The flags for an account or its holdings need a file as --weights.")
    if text is None:
        held = pd.Series(1.0 * ~assets.isin(list(dataset.history.listings.ended())), assets)
        if len(assets) > 1:
            warn(
                f"No --weights were given, so the {np.count_nonzero(held)} assets that still trade "
                "are equally weighted."
            )
        return held / (held.sum() or 1)
    given = _weights_in(text, what, dataset, book)
    risky = without_cash(given, assets)
    if len(risky) == len(given) and abs(risky.sum() - 1) > 1e-3:
        whose = "The weights" if what == "--weights" else f"The weights of {what}"
        warn(f"{whose} sum to {risky.sum():.6g}, not 1, and are used as given.")
    return pd.Series(align(risky, assets, what, default=0.0), assets)


def weights_and_value(
    text: str | None, dataset: Dataset, book: Book
) -> tuple[pd.Series, float | None]:
    """The held weights, and the amount of money that they are shares of, if that is known."""
    is_file = text is not None and os.path.isfile(text)
    weights = held_weights(text, dataset, book if is_file else replace(book, account_value=None))
    if book.account_value is not None:
        return weights, arguments.positive("--account-value", book.account_value)
    if text is None or not is_file:
        return weights, None
    try:
        with collected_warnings():  # Reading the weights gave them.
            return weights, _value_of(book.read(text, dataset), dataset, book, weights)
    except DataError as error:
        warn(f"The figures are not in money, which needs --account-value here. {error}")
        return weights, None


def _value_of(
    statement: Statement, dataset: Dataset, book: Book, weights: pd.Series
) -> float | None:
    """From the same values as the weights, so that each weight times it is that position."""
    table = statement.table.reindex(columns=["weight", "shares", "value"])
    if table[["shares", "value"]].isna().all(axis=None) or not weights.any():
        return None
    in_base = in_the_base(statement, dataset, has_cash=book.gives_cash)
    values = in_base.reindex(columns=["value"])["value"]
    is_revalued = dataset.prices is not None and _needs_the_account(statement, dataset, book)
    if is_revalued or values.drop(CASH, errors="ignore").isna().any():
        positions = Account.of(in_base, dataset, cash=book.cash).values()
    else:
        positions = values.drop(CASH, errors="ignore")
    implied = float(positions.abs().sum() / weights.abs().sum())
    # A file's own weights are rounded, so its total is more exact, if it is of the whole account.
    total = float(values.sum())
    is_own = not _needs_the_account(statement, dataset, book)
    return total if is_own and abs(total - implied) < 0.005 * implied else implied


def trades_in(text: str, value: float | None) -> dict[str, float]:
    """Changes of weight, from percentages, fractions, or money out of an account of that `value`.

    >>> trades_in("A=+2%,B=-0.03,C=5000", 100_000)
    {'A': 0.02, 'B': -0.03, 'C': 0.05}
    """
    changes = pairs_in(text, "--trade")
    for pair, (name, number) in zip(names_in(text), changes.items(), strict=True):
        cell = pair.rpartition("=")[2].strip()
        if not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)? *%?", cell):
            raise DataError(
                f"--trade: write {pair} as a percentage, as in {name}=+2%, or as a plain amount in "
                f"the account's currency, as in {name}=-5000."
            )
        if "%" in cell or abs(number) < 1:
            continue
        if abs(number) < _LEAST_AMOUNT:
            raise DataError(
                f"--trade: {pair} could be a percentage or money. Write {name}={number:+g}% for "
                f"the first. A number is taken as money only from {_LEAST_AMOUNT}."
            )
        if value is None:
            raise DataError(f"--trade: {pair} is an amount of money, so give --account-value.")
        changes[name] = number / value
    return changes
