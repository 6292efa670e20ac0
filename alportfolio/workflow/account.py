"""An account's shares, prices and cash, from a table of holdings and the data's last prices."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.currencies import distinct, major_unit
from alportfolio._base.findings import PricesDisagree
from alportfolio._base.labels import CASH, listing, suggestion, when
from alportfolio._base.notices import warn
from alportfolio.allocation.execution.orders import Orders
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import DataError
from alportfolio.io.files.vocabulary import ticker_key
from alportfolio.io.holdings.statement import Statement, values_cancel, warn_of_leverage
from alportfolio.panel.exchange import Exchange
from alportfolio.workflow.dataset import Dataset

# Since a file of holdings was written, no price has moved by this factor.
_MOST_MOVE = 5


@dataclass(frozen=True)
class Account:
    """`prices` end on the data's last row, which has a price for every holding."""

    shares: pd.Series
    prices: pd.DataFrame
    cash: float
    min_trade: float = 0
    lot: float = 1
    exchange: Exchange | None = None

    @classmethod
    def of(
        cls,
        holdings: pd.DataFrame | None,
        dataset: Dataset,
        *,
        cash: float | None = None,
        value: float | None = None,
    ) -> Self:
        """`cash` replaces the table's own. So does what the positions leave of a `value`."""
        if dataset.prices is None:
            raise DataError("Shares and orders need prices, and the data holds returns.")
        require_one_currency(dataset)
        given = pd.DataFrame() if holdings is None else holdings
        table = given.reindex(columns=["weight", "shares", "price", "value"]).astype(float)
        if len(table) and table[["shares", "value"]].isna().all(axis=None):
            if value is None:
                raise DataError("The holdings are only weights, so orders need --account-value.")
            table["value"] = table["weight"] * arguments.positive("--account-value", value)
        elif value is not None and cash is not None:
            raise DataError("Give --cash or --account-value, as either follows from the other.")
        positions = _open_positions(table.drop(CASH, errors="ignore"), dataset.prices)
        prices = _priced(positions, dataset)
        last = prices.iloc[-1].loc[positions.index]
        if len(uncounted := positions.index[positions["shares"].isna()]):
            warn(
                f"The shares held of {listing(uncounted)} were worked out from values and the "
                "last prices."
            )
        shares = positions["shares"].fillna(positions["value"] / last)
        values = shares * last
        return cls(shares, prices, _cash(table, values, cash, value), exchange=dataset.exchange)

    def values(self) -> pd.Series:
        return self.shares * self.prices.iloc[-1].loc[self.shares.index]

    def value(self) -> float:
        return self.cash + float(self.values().sum())

    def weights(self) -> pd.Series:
        return self.values() / self.value()

    def quotes(self, prices: pd.Series) -> dict[str, pd.Series]:
        """Prices in the base as their own markets quote them; nothing if none was converted."""
        if self.exchange is None or not self.exchange.currencies:
            return {}
        worth = _worth_of_quotes(prices.index, self.exchange)
        return {"quoted_in": worth["currency"], "local_price": prices / worth["rate"]}

    def orders(self, target: Portfolio, fee: Any, *, sell: bool = True) -> Orders:
        return target.orders(
            self.prices,
            self.cash,
            holdings=self.shares,
            fee=fee,
            min_trade=self.min_trade,
            lot=self.lot,
            sell=sell,
        )


def require_one_currency(dataset: Dataset, others: Iterable[str] = ()) -> None:
    """Of the prices and of these marks, unless a base has been stated."""
    marked = distinct([*dataset.treatment.marked.values(), *others])
    if dataset.exchange is None and len(marked) > 1:
        raise DataError(
            f"The prices and holdings are in {listing(marked)}, and must be valued in one "
            "currency. Give --currencies, --rates and --base, or --base alone if the prices are "
            "all in the account's."
        )


def in_the_base(statement: Statement, dataset: Dataset, *, has_cash: bool) -> pd.DataFrame:
    """The holdings, less any price or value that is not in the currency of the data's prices."""
    table = statement.table
    exchange = dataset.exchange
    if exchange is None:
        require_one_currency(dataset, statement.currencies)
        return table
    table = table.reindex(columns=["weight", "shares", "price", "value"])
    for name, currency in statement.unconverted.items():
        is_settled = (
            has_cash
            if name == CASH
            else name in dataset.returns and pd.notna(table["shares"][name])
        )
        if not is_settled:
            raise DataError(
                f"The holdings value {name} in {currency}, and --rates has no recent rate from "
                f"that to {exchange.base}."
            )
        table.loc[name, ["price", "value"]] = np.nan
    return _with_unmarked_converted(table, statement.unmarked, dataset)


def misfits(holdings: pd.DataFrame, account: Account) -> pd.Series:
    """The last prices over the holdings' own, where they are too far apart for any market move."""
    table = holdings.reindex(columns=["shares", "price", "value"]).reindex(account.shares.index)
    stated = (table["value"] / table["shares"]).fillna(table["price"])
    ratios = account.prices.iloc[-1].loc[stated.index] / stated[stated > 0]
    return ratios[(ratios > _MOST_MOVE) | (ratios < 1 / _MOST_MOVE)]


def _open_positions(table: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    table = table[(table["shares"] != 0) & (table["shares"].notna() | (table["value"] != 0))]
    is_worthless = (table["value"] == 0) & ~table.index.isin(prices.columns)
    if is_worthless.any():
        warn(
            f"{listing(table.index[is_worthless])} has no value and no prices, so it gets no order."
        )
    return table[~is_worthless]


def weights_of(
    holdings: pd.DataFrame, dataset: Dataset, *, cash: float | None, value: float | None
) -> pd.Series:
    """At the last prices or, if the data has none, at the holdings' own values."""
    table = holdings.reindex(columns=["weight", "value"])
    values = table["value"].drop(CASH, errors="ignore")
    if dataset.prices is None and values.notna().all():
        return values / (values.sum() + _cash(table, values, cash, value))
    return Account.of(holdings, dataset, cash=cash, value=value).weights()


def _cash(table: pd.DataFrame, values: pd.Series, cash: float | None, value: float | None) -> float:
    """`values` are the positions'. With the cash, they must make an account that has a value."""
    if cash is None and value is not None:
        cash = arguments.positive("--account-value", value) - values.sum()
    cash = _given_or_own_cash(table, values, cash)
    worth = cash + values.sum()
    if not worth > 0:
        raise DataError(f"The account is worth {worth:,.2f}. Check its cash.")
    warn_of_leverage(values, worth)
    return cash


def _given_or_own_cash(table: pd.DataFrame, values: pd.Series, given: float | None) -> float:
    own, share = table.reindex([CASH]).iloc[0][["value", "weight"]]
    if given is not None:
        if abs(own) > 0.005 and abs(own - given) > 0.005:
            warn(f"The cash is taken as {given:,.2f}, in place of the holdings' {own:,.2f}.")
        return float(given)
    if not np.isnan(own):
        return float(own)
    invested = table["weight"].drop(CASH, errors="ignore").sum()
    if not np.isnan(share) and invested:
        own = share / invested * values.sum()
        warn(f"The cash, {own:,.2f}, was worked out from its weight. Give --cash to be exact.")
        return float(own)
    if len(values) and values_cancel(values):
        raise DataError(
            f"The longs of {values.clip(lower=0).sum():,.0f} and the shorts of "
            f"{-values.clip(upper=0).sum():,.0f} nearly cancel, and the account's cash may be "
            "missing, so there is no value to measure them against. Add a line for the cash or, "
            "for risk, rebalance and report, give --cash or --account-value."
        )
    if 0 < invested < 0.995:
        warn(
            f"The holdings' weights sum to {invested:.1%}, and the rest of the account is in no "
            "line, so it was not counted. If it is cash, give the whole cash with --cash."
        )
    return 0.0


def _priced(holdings: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """The data's prices. The holdings' own stand in where it has none of late."""
    assert dataset.prices is not None
    known = dataset.prices
    held = holdings.index
    if len(held) and not held.isin(known.columns).any():
        raise DataError(
            f"None of the holdings ({listing(held)}) is in the prices. "
            f"{suggestion(held[0], known.columns)}"
        )
    prices = known.reindex(columns=known.columns.union(held, sort=False))
    # A value is in the account's money, while a price may be in pence or percent, or per unit.
    stated = (holdings["value"] / holdings["shares"]).fillna(holdings["price"])
    last = prices.iloc[-1]
    carried = prices.ffill().iloc[-1]
    for name in held[carried.loc[held].isna() & stated.isna()]:
        raise DataError(
            f"{name} is held, but neither the prices nor the holdings have its price. Add it to "
            "one of them, call the line Cash if it is money, or remove it if it is no position. "
            f"{suggestion(name, known.columns)}"
        )
    quotes = last.fillna(stated).fillna(carried)
    late = last.index[last.isna() & carried.notna()]
    late = late[late.isin(held) | prices[late].iloc[-5:].notna().any().to_numpy()]
    if len(late):
        warn(
            f"{listing(late)} has no price on {when(prices.index[-1])}, so the holdings' price or "
            "the last known one is used."
        )
    ratios = (last.loc[held] / stated).dropna()
    if len(apart := ratios[(ratios > 1.25) | (ratios < 0.8)]):
        told = listing(f"{a} ({last[a]:.6g} against {stated[a]:.6g})" for a in apart.index)
        message = (
            f"The last price is far from the holdings' own for {told}. The orders use the first: "
            "check its date, its currency and any split."
        )
        warn(PricesDisagree(message))
    prices = prices.copy()
    prices.iloc[-1] = quotes
    return prices


def _worth_of_quotes(assets: pd.Index, exchange: Exchange) -> pd.DataFrame:
    """The currency that each asset is quoted in, and the price in the base of one unit of it."""
    currencies = [exchange.currencies.get(name, exchange.base) for name in assets]
    rates = [size * exchange.latest.get(code, np.nan) for code, size in map(major_unit, currencies)]
    return pd.DataFrame({"currency": currencies, "rate": rates}, assets)


def _with_unmarked_converted(
    table: pd.DataFrame, unmarked: list[str], dataset: Dataset
) -> pd.DataFrame:
    """A file that marks no currency may have each price in its own, or all in the base.

    The last prices tell which. A holding without one is taken to be like the others.
    """
    exchange = dataset.exchange
    if exchange is None or not exchange.currencies or dataset.prices is None:
        return table
    own = table.loc[unmarked]
    rates = _worth_of_quotes(own.index, exchange)["rate"]
    stated = (own["value"] / own["shares"]).fillna(own["price"])
    ratios = (stated / dataset.prices.iloc[-1].reindex(own.index))[rates != 1].dropna()
    is_local = (ratios * rates[ratios.index] - 1).abs() < (ratios - 1).abs()
    usually = is_local.mean() >= 0.5 if len(is_local) else stated.notna().any()
    unknown = [name for name in unmarked if name not in exchange.currencies]
    if usually and unknown and (rates != 1).any():
        raise DataError(
            f"The holdings are priced in each asset's own currency, and that of {listing(unknown)} "
            f"is not known. Name it in --currencies, as in {unknown[0]}={exchange.base}."
        )
    factors = rates.where(is_local.reindex(own.index, fill_value=bool(usually)), 1)
    table.loc[unmarked, ["price", "value"]] = own[["price", "value"]].mul(factors, axis=0)
    return table


def with_outsiders(dataset: Dataset, account: Account, *, sells: bool = True) -> Dataset:
    """The dataset, told which holdings it has no returns for. They are sold, if it `sells`."""
    assets = dataset.returns.columns
    outside = account.shares.index.difference(assets)
    if len(outside) and not sells:
        warn(f"{listing(outside)} is not among the assets used. It is kept, and its risk left out.")
    elif len(outside):
        hint = _spelling_hint(outside, assets.difference(account.shares.index))
        warn(
            f"{listing(outside)} is not among the assets used, so it is sold, outside any limit on "
            f"turnover.{hint}"
        )
    return replace(dataset, left_out=(*dataset.left_out, *outside))


def _spelling_hint(outside: pd.Index, unheld: pd.Index) -> str:
    def stem(name: object) -> str:
        return ticker_key(str(name)).partition(" ")[0]

    stems = {stem(asset): asset for asset in unheld}
    if alike := [f"{name} may be {stems[stem(name)]}" for name in outside if stem(name) in stems]:
        return f" But {listing(alike)}. If so, use one spelling, or it is sold and bought again."
    hint = suggestion(outside[0], unheld)
    return f" If that is a spelling, correct it. {hint}" if "Did you mean" in hint else ""
