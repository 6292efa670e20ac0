"""How a strategy's result falls as its account grows."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import AboutInput, prefixed
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Panel
from alportfolio.allocation.mandate.trading.real_costs import Costs
from alportfolio.allocation.mandate.trading.trade_limits import VolumeLimit
from alportfolio.backtest.ledger import COST_PARTS, LostEverything
from alportfolio.backtest.schedule import Rebalance
from alportfolio.backtest.walk import Trader, WindowStep, walk_of
from alportfolio.decision.adapters import as_function
from alportfolio.decision.status import Status
from alportfolio.decision.strategy import Strategy, policy_of
from alportfolio.errors import DataError, InfeasibleError

_FIGURES = [
    "annual_return",
    "annual_volatility",
    "annual_sharpe",
    "annual_turnover",
    *(f"annual_{part}_cost" for part in COST_PARTS),
    "failed_windows",
]
_ACTIVE = ["annual_active_return", "annual_tracking_error", "annual_information_ratio"]


@hints_in_errors()
def capacity(
    returns: Panel,
    strategy: Any,
    values: Iterable[float],
    *,
    window: int,
    rebalance: Rebalance,
    cost: Costs | None = None,
    benchmark: Any = None,
    risk_free: Any = None,
    n_jobs: int = 1,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """A row for each size of account: its result after costs, each cost, and its largest trade.

    Each row is what `walk_forward` gives at that size, but the models are fitted only once.
    `greatest_volume_share` is the most that any trade took of its asset's volume. A size at which
    the mandate cannot be met, or the costs take everything, has an empty row and gives a warning.

    Parameters
    ----------
    values
        The account's first values, in the money of the volumes. Each replaces the `value` of
        `cost`, and of a `Strategy`'s own `Costs` and `VolumeLimit`.
    cost
        The `Costs` that the account pays, with volumes; by default those of the `Strategy`.
    benchmark, risk_free
        As for `WalkForward.summary`. A benchmark adds the figures against it.
    returns, strategy, window, rebalance, n_jobs, progress, options
        As for `walk_forward`.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["KO", "XOM"]].iloc[-600:]
    >>> costs = alp.Costs(impact=1, volumes={"KO": 8e8, "XOM": 2e9})
    >>> half = {"KO": 0.5, "XOM": 0.5}
    >>> table = alp.capacity(returns, half, [1e7, 1e9], window=100, rebalance=21, cost=costs)
    >>> table["greatest_volume_share"].round(3).tolist()
    [0.006, 0.625]
    """
    strategy = as_function(strategy)
    if cost is None and isinstance(strategy, Strategy) and isinstance(strategy.cost, Costs):
        cost = strategy.cost
    if not isinstance(cost, Costs) or cost.volumes is None:
        raise DataError("capacity needs costs that depend on size: cost=Costs(impact=, volumes=).")
    given = list(values) if isinstance(values, Iterable) else [values]
    sizes = list(dict.fromkeys(arguments.positive("Each value", value) for value in given))
    arguments.whole("The number of values", len(sizes))
    walk = walk_of(returns, strategy, cost, window=window, rebalance=rebalance, **options)
    accounts = {
        size: _Sized(walk, policy_of(_resized(strategy, size)), _resized(cost, size))
        for size in sizes
    }
    walk.run(list(accounts.values()), n_jobs=n_jobs, progress=progress)
    rows = {}
    told: set[str] = set()
    for size, account in accounts.items():
        with collected_warnings() as notes:
            rows[size] = account.figures(benchmark, risk_free)
        for note in (note for note in notes if str(note) not in told):
            told.add(str(note))
            is_of_size = not isinstance(note, AboutInput)
            warn(prefixed(note, f"At a value of {size:,.0f}: ") if is_of_size else note)
    active = [] if benchmark is None else _ACTIVE
    columns = [*_FIGURES, *active, "greatest_volume_share"]
    table = pd.DataFrame([row.reindex(columns) for row in rows.values()])
    return table.set_axis(pd.Index(sizes, name="value"))


def _resized(part: Any, value: float) -> Any:
    if isinstance(part, Costs | VolumeLimit):
        return replace(part, value=value)
    if not isinstance(part, Strategy):
        return part
    constraints = [_resized(constraint, value) for constraint in part.constraints]
    return replace(part, cost=_resized(part.cost, value), constraints=constraints)


class _Sized(Trader):
    """An account that is too large stops, and the others go on."""

    _stopped_by: Exception | None = None

    def step(self, start: int, end: int, status: Status, prepared: WindowStep) -> None:
        if self._stopped_by is None:
            try:
                super().step(start, end, status, prepared)
            except (InfeasibleError, LostEverything) as error:
                self._stopped_by = error

    def figures(self, benchmark: Any, risk_free: Any) -> pd.Series:
        if self._stopped_by is not None:
            warn(f"The test stopped, so its row is empty. {self._stopped_by}")
            return pd.Series(dtype=float)
        figures = self.result().summary(benchmark=benchmark, risk_free=risk_free)
        figures["greatest_volume_share"] = np.max(self.ledger.volume_shares, initial=0)
        return figures
