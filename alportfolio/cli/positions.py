"""Weights and holdings, as flags give them."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from alportfolio._base.findings import ValuesCancel, WeightsNeedPrices
from alportfolio._base.labels import align, without_cash
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.cli.flags import flag
from alportfolio.cli.inputs import names_in
from alportfolio.errors import DataError
from alportfolio.io.files.numbers import readings
from alportfolio.io.holdings.reading import read_holdings
from alportfolio.workflow.account import Account
from alportfolio.workflow.dataset import Dataset


@dataclass(frozen=True)
class Trading:
    holdings: Path | None = flag("Your positions: a broker's CSV or Excel file.")
    cash: float | None = flag(
        "The account's cash, in place of any in the file. A negative amount is raised by selling."
    )
    account_value: float | None = flag("The account's value, if the file has only weights.")
    min_trade: float = flag("The least value of an order.", 0.0)
    lot: float = flag(
        "Orders are multiples of this many shares, unless they close a position.", 1.0
    )
    holdings_table: str | None = flag("Which table or sheet of the holdings: a number or name.")
    holdings_column: str | None = flag("The heading of the amounts, if that is not clear.")
    holdings_kind: Literal["weight", "percent", "value", "shares"] | None = flag(
        "What those amounts are, if that is not clear."
    )

    def account(self, dataset: Dataset) -> Account | None:
        """None if there are neither holdings nor cash."""
        if self.holdings is None and self.cash is None:
            if self != Trading():
                raise DataError(
                    "The flags for orders need --holdings, or --cash for a new account."
                )
            return None
        options = {"table": self.holdings_table, "column": self.holdings_column}
        table = None
        if self.holdings is not None:
            table = _holdings(
                self.holdings,
                dataset,
                has_cash=self.cash is not None,
                kind=self.holdings_kind,
                **options,
            )
        return Account.of(
            holdings=table,
            dataset=dataset,
            cash=self.cash,
            value=self.account_value,
            min_trade=self.min_trade,
            lot=self.lot,
        )


def _holdings(
    path: str | Path, dataset: Dataset, *, has_cash: bool = False, **options: str | None
) -> pd.DataFrame:
    """Without the warnings that the data's prices, or cash given by a flag, settle."""
    known = (dataset.returns if dataset.prices is None else dataset.prices).columns
    with collected_warnings() as notes:
        table = read_holdings(path, assets=known, **options)
    for note in notes:
        if not (
            isinstance(note, WeightsNeedPrices) or (has_cash and isinstance(note, ValuesCancel))
        ):
            warn(note)
    return table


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


def weights_in(text: str, what: str, dataset: Dataset, kind: str | None = None) -> dict[Any, float]:
    """From ``AAPL=0.6,MSFT=40%``, or from a file of holdings. Cash is what they leave."""
    if "=" in text and not os.path.isfile(text):
        return pairs_in(text, what)
    try:
        table = _holdings(text, dataset, kind=kind)
        if table["weight"].isna().any():
            return Account.of(table, dataset).weights().to_dict()
    except DataError as error:
        form = "" if os.path.exists(text) else " must be like AAPL=0.6,MSFT=0.4, or a file"
        raise DataError(f"{what}{form}: {error}") from None
    if "shares" in table and dataset.prices is not None:
        _warn_of_drift(table, dataset.prices, what)
    return table["weight"].to_dict()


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


def held_weights(text: str | None, dataset: Dataset) -> pd.Series:
    assets = dataset.returns.columns
    if text is None:
        held = pd.Series(1.0 * ~assets.isin(list(dataset.history.listings.ended())), assets)
        if len(assets) > 1:
            warn(
                f"No --weights were given, so the {np.count_nonzero(held)} assets that still trade "
                "are equally weighted."
            )
        return held / (held.sum() or 1)
    given = weights_in(text, "--weights", dataset)
    risky = without_cash(given, assets)
    if len(risky) == len(given) and abs(risky.sum() - 1) > 1e-3:
        warn(f"The weights sum to {risky.sum():.6g}, not 1, and are used as given.")
    return pd.Series(align(risky, assets, "--weights", default=0.0), assets)
