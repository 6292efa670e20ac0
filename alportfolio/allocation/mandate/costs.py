"""What holds trading back: its costs, and inertia."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.labels import align, align_holdings, snapshot
from alportfolio._base.types import Array, PerAsset
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.interface import riskless
from alportfolio.solver.functions import Distance
from alportfolio.solver.markets.base import Market


@dataclass(frozen=True)
class TradingCosts:
    """Moving away from the `current` weights costs `rate` per unit traded; cash trades free.

    `rate` is in the units of the returns (0.001 is 10 basis points), as one number or by asset.
    A trade is paid once, but returns are per period: give the number of `periods` for which you
    expect to hold, and each bears its share. The cost lowers the mean and raises VaR and ES.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> costs = alp.TradingCosts({"B": 1}, 0.001, periods=20)
    >>> round(alp.Portfolio(model, {"A": 1}, costs=costs).trading_cost(), 6)
    0.0001
    """

    current: PerAsset
    rate: PerAsset
    _: KW_ONLY
    periods: float = 1

    def __post_init__(self) -> None:
        arguments.positive("periods", self.periods)
        vars(self).update(current=snapshot(self.current), rate=snapshot(self.rate))

    def _aligned(self, model: Model) -> tuple[Array, Array]:
        """Current weights, and rates per period."""
        current = align_holdings(self.current, model.assets, "TradingCosts: current")
        rate = align(self.rate, model.assets, "TradingCosts: rate", default=0.0, scalar=True)
        if (rate < 0).any():
            raise DataError(f"TradingCosts: the rate for {model.assets[rate < 0][0]} is negative.")
        return current, np.where(riskless(model), 0, rate) / self.periods


@dataclass(frozen=True)
class Inertia:
    """Trade only where each unit of turnover removes more than `rate` of the present risk.

    `optimize` then minimises ``risk(w) + rate * risk(current) * sum(|w - current|)``, cash aside.
    Most positions stay exactly as they are. This is a preference and not a cost, so the risks
    and means that are reported leave it out. docs/mandates.md covers the other objectives.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.0, "B": 0.0}, [[0.01, 0], [0, 0.03]])
    >>> alp.optimize(model, inertia=alp.Inertia({"A": 0.73, "B": 0.27})).rounded(2).to_dict()
    {'A': 0.73, 'B': 0.27}
    >>> alp.optimize(model, inertia=alp.Inertia({"B": 1})).rounded(2).to_dict()
    {'A': 0.71, 'B': 0.29}
    """

    current: PerAsset
    rate: float = 0.05

    def __post_init__(self) -> None:
        arguments.number("Inertia's rate, as a fraction,", self.rate, 0, 1)
        vars(self)["current"] = snapshot(self.current)

    def _on(self, market: Market) -> Distance | None:
        current = align_holdings(self.current, market.assets, "Inertia: current")
        require_fractions(current, "Inertia: current")
        return Distance(self.rate * market.risky, current) if self.rate and current.any() else None


def require_fractions(weights: Array, what: str) -> None:
    """Holdings in percent or shares would make the present risk, and so inertia, too large."""
    if abs(weights.sum()) > 10:
        raise DataError(
            f"{what} must be fractions of the portfolio's value, but they sum to "
            f"{weights.sum():.6g}. Divide each position's value by the total."
        )
