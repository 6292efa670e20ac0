"""An account's shares, prices and cash, from a table of holdings and the data's last prices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import PricesDisagree
from alportfolio._base.labels import CASH, listing, suggestion, when
from alportfolio._base.notices import warn
from alportfolio.allocation.execution.orders import Orders
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import DataError
from alportfolio.io.files.vocabulary import ticker_key
from alportfolio.workflow.dataset import Dataset


@dataclass(frozen=True)
class Account:
    """`prices` end on the data's last row, which has a price for every holding."""

    shares: pd.Series
    prices: pd.DataFrame
    cash: float
    min_trade: float = 0
    lot: float = 1

    @classmethod
    def of(
        cls,
        holdings: pd.DataFrame | None,
        dataset: Dataset,
        cash: float | None = None,
        value: float | None = None,
        min_trade: float = 0,
        lot: float = 1,
    ) -> Self:
        """`cash` replaces the table's own. `value` is the whole account's, for bare weights."""
        if dataset.prices is None:
            raise DataError("Shares and orders need prices, and the data holds returns.")
        given = pd.DataFrame() if holdings is None else holdings
        table = given.reindex(columns=["weight", "shares", "price", "value"]).astype(float)
        if len(table) and table[["shares", "value"]].isna().all(axis=None):
            if value is None:
                raise DataError("The holdings are only weights, so orders need --account-value.")
            table["value"] = table["weight"] * arguments.positive("--account-value", value)
            table.loc[CASH, "value"] = value - table["value"].drop(CASH, errors="ignore").sum()
        elif value is not None:
            raise DataError("--account-value is only for holdings that are weights.")
        own, share = table.reindex([CASH]).iloc[0][["value", "weight"]]
        listed = table["weight"].sum()
        table = table.drop(CASH, errors="ignore")
        table = table[(table["shares"] != 0) & (table["shares"].notna() | (table["value"] != 0))]
        prices = _priced(table, dataset)
        counted = table["value"] / prices.iloc[-1].loc[table.index]
        if table["shares"].isna().any():
            unknown = listing(table.index[table["shares"].isna()])
            warn(f"The shares held of {unknown} were worked out from values and the last prices.")
        shares = table["shares"].fillna(counted)
        if (
            np.isnan(own) and not np.isnan(share) and table["weight"].sum()
        ):  # Only its weight is given.
            own = share / table["weight"].sum() * (shares @ prices.iloc[-1].loc[shares.index])
            warn(f"The cash, {own:,.2f}, was worked out from its weight. Give --cash to be exact.")
        elif cash is None and value is None and 0 < listed < 0.995:
            warn(
                f"The holdings' weights sum to {listed:.1%}, and the rest of the account is in no "
                "line, so it was not counted. If it is cash, give the whole cash with --cash."
            )
        own = float(np.nan_to_num(own))
        if cash is not None and abs(own) > 0.005 and own != cash:
            warn(f"The cash is taken as {cash:,.2f}, in place of the holdings' {own:,.2f}.")
        account = cls(
            shares=shares,
            prices=prices,
            cash=own if cash is None else cash,
            min_trade=min_trade,
            lot=lot,
        )
        if not account.value() > 0:
            raise DataError(f"The account is worth {account.value():,.2f}. Check its cash.")
        return account

    def values(self) -> pd.Series:
        return self.shares * self.prices.iloc[-1].loc[self.shares.index]

    def value(self) -> float:
        return self.cash + float(self.values().sum())

    def weights(self) -> pd.Series:
        return self.values() / self.value()

    def orders(self, target: Portfolio, fee: float) -> Orders:
        options = {"fee": fee, "min_trade": self.min_trade, "lot": self.lot}
        return target.orders(self.prices, self.cash, holdings=self.shares, **options)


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


def with_outsiders(dataset: Dataset, account: Account) -> Dataset:
    """The dataset, told which holdings it has no returns for. They will be sold."""
    assets = dataset.returns.columns
    outside = account.shares.index.difference(assets)
    if len(outside):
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
