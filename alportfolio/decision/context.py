"""All that a decision may know: the returns up to its date, the assets on offer, the holdings."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base.labels import CASH, align, is_labelled, without_cash
from alportfolio._base.types import Array
from alportfolio.allocation.mandate.parts import with_values
from alportfolio.decision.status import Status
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.interface import fitted_until, fitted_year
from alportfolio.panel import marks
from alportfolio.panel.history import History
from alportfolio.panel.time.dated import Dated, known_dates


@dataclass(frozen=True, eq=False)
class Holdings:
    """What is held before the decision.

    Attributes
    ----------
    weights
        Of the assets on offer, as shares of the `free` wealth.
    proceeds
        What selling the assets that have left the offer gives, in the same shares.
    halted
        The assets on offer that have no price at the close, and so keep their weights.
    frozen
        Holdings that have been halted for so long that they are no longer on offer, as shares of
        the whole wealth. They still count in the mandate.
    frozen_share
        Their sum, also when the mandate ignores them.
    """

    weights: pd.Series
    proceeds: float = 0.0
    halted: tuple[Hashable, ...] = ()
    frozen: Mapping[Hashable, float] = field(default_factory=dict)
    frozen_share: float = 0.0

    @classmethod
    def given(cls, weights: Any, universe: pd.Index, offered: Array, what: str) -> Self:
        """From a user's weights. Those of assets that are not `offered` are taken as sold."""
        proceeds = marks.proceeds_in(weights)
        if is_labelled(weights):
            cash = marks.cash_in(weights)
            weights = without_cash(weights, universe, cash.name if cash else CASH)
        every = align(weights, universe, what, default=0.0)
        proceeds += abs(float(every[~offered].sum()))
        return cls(pd.Series(every[offered], universe[offered]), proceeds)

    @classmethod
    def in_account(cls, weights: Array, universe: pd.Index, status: Status) -> Self:
        """From a backtest's weights, which are shares of the whole wealth."""
        stuck = status.halted & ~status.offered & (weights != 0)
        frozen_share = float(weights[stuck].sum())
        free = min(1 - frozen_share, 1)
        if free > 1e-9:
            shares = weights / free
            frozen = dict(zip(universe[stuck], weights[stuck].tolist(), strict=True))
        else:
            shares = np.zeros_like(weights)
            frozen = {}
        return cls(
            weights=pd.Series(shares[status.offered], universe[status.offered]),
            proceeds=abs(float(shares[~status.halted & ~status.offered].sum())),
            halted=tuple(universe[status.offered & status.halted]),
            frozen=frozen,
            frozen_share=frozen_share,
        )

    @property
    def free(self) -> float:
        """The share of the wealth that the decision's weights are fractions of."""
        free = 1 - self.frozen_share
        return min(free, 1) if free > 1e-9 else 1.0

    def series(self) -> pd.Series:
        """For the user's function: a copy of the weights, with the documented marks."""
        shown = self.weights.copy()
        if self.proceeds:
            shown = marks.with_proceeds(shown, self.proceeds)
        return marks.labelled(shown, frozen=self.frozen_share) if self.frozen_share else shown


@dataclass(frozen=True, eq=False)
class Context:
    """It holds no row later than `as_of`, so nothing that reads it can look ahead.

    Attributes
    ----------
    history
        Every asset's returns up to that date.
    past
        What a fit may see: the rows of the window, and the assets on offer.
    holdings
        None if nobody gave any, and while a backtest prepares its forecasts.
    cash_rate
        What the account's cash earns per period, if a backtest was told.
    barred
        Assets on offer that are outside the strategy's universe, and must not be bought.
    wealth
        The account's value, as a multiple of its first. It is 0 while a forecast is prepared,
        which therefore does not depend on the account's size.
    """

    history: History
    past: History
    status: Status
    holdings: Holdings | None = None
    in_backtest: bool = False
    cash_rate: float | None = None
    barred: tuple[Hashable, ...] = ()
    wealth: float = 1.0

    @classmethod
    def of(
        cls, history: History, status: Status, *, window: int | None = None, **more: Any
    ) -> Self:
        """For a decision after the last row of `history`. The window is all of it by default."""
        past = history if window is None else history.rows(slice(-window, None))
        offered = past if status.offered.all() else past.columns(status.offered)
        return cls(history, offered, status, **more)

    @property
    def as_of(self) -> Hashable:
        """The label of the last row that is known."""
        return self.history.returns.index[-1]

    @property
    def universe(self) -> pd.Index:
        """Every asset that the mandate may name."""
        return self.history.assets

    @cached_property
    def absent(self) -> pd.Index:
        return self.universe[~self.status.offered]

    @cached_property
    def restated_benchmarks(self) -> dict[int, tuple[Any, pd.Series]]:
        """By identity, each with its original, since a mandate names the same one many times."""
        return {}

    @property
    def invested(self) -> bool:
        return self.holdings is not None and bool(self.holdings.weights.to_numpy().any())

    @property
    def frozen(self) -> Mapping[Hashable, float]:
        return {} if self.holdings is None else self.holdings.frozen

    @property
    def free(self) -> float:
        return 1.0 if self.holdings is None else self.holdings.free

    def at(self, value: Any, *, among: pd.Series | None = None) -> Any:
        """With each input by date that is in it, or that it is, as it was known at `as_of`.

        An empty cell matters only for an asset that is on offer, and flagged in any `among`.
        """
        used = self.status.offered
        if among is not None:
            used = used & (align(among, self.universe, "The universe", default=0.0) == 1)
        return with_values(value, partial(self._value_of, used=used))

    def _value_of(self, dated: Dated, used: Array) -> Any:
        if not len(self.history):
            raise DataError(f"{dated.what} changes by date, so it needs a history with dates.")
        date = known_dates(self.history.returns.index[-1:], dated.what)[0]
        return dated.on(date, self.universe, used)

    def holding(self, weights: Any, what: str, proceeds: float = 0.0) -> Self:
        """With a user's weights as the holdings, and any `proceeds` of other sales."""
        holdings = Holdings.given(weights, self.universe, self.status.offered, what)
        return replace(self, holdings=replace(holdings, proceeds=holdings.proceeds + proceeds))

    def on_offer(self, values: Any) -> Any:
        """Values by asset, or by position in the universe, without the absent assets."""
        if not len(self.absent):
            return values
        if np.ndim(values) == 1 and not is_labelled(values) and len(values) == len(self.universe):
            values = dict(zip(self.universe, values, strict=True))
        if not is_labelled(values):
            return values
        if isinstance(values, pd.Series):
            return values.drop(self.absent, errors="ignore")
        return {asset: value for asset, value in values.items() if asset not in self.absent}

    def is_older_than(self, model: Model) -> bool:
        """Whether the model was fitted on rows after `as_of`."""
        seen = fitted_until(model)
        year = fitted_year(model)
        if seen is None or year is None or self.history.dates is None:
            return False
        # Rows that were resampled to longer periods may be labelled by the period's end.
        is_coarser = year < 0.6 * (self.past.periods_per_year or 0)
        slack = 365.25 / year + 3 if is_coarser else min(365.25 / year, 1) / 2
        return seen > self.history.dates[-1] + pd.Timedelta(days=slack)
