"""Risk measures. VaR and ES are positive for losses."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from alportfolio._base import arguments
from alportfolio._base.display import percent
from alportfolio._base.slips import Unit
from alportfolio._base.types import Array
from alportfolio._base.units import ReturnYardstick
from alportfolio.panel.measures.statistics import historical_risk
from alportfolio.panel.measures.tails import falls
from alportfolio.solver.functions import Function
from alportfolio.solver.markets.base import Market


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """A risk that grows in proportion to the positions."""

    _takes_dates: ClassVar[bool] = True

    @abstractmethod
    def _on(self, market: Market) -> Function: ...

    @abstractmethod
    def _of_sample(self, returns: Array) -> float: ...

    def _unit(self, stick: ReturnYardstick) -> Unit:
        """That of a limit on it. Of a user's own measure nothing is known."""
        return stick.risk()._replace(low=0, high=math.inf)


@dataclass(frozen=True)
class Volatility(RiskMeasure):
    """The standard deviation of the return."""

    def __str__(self) -> str:
        return "volatility"

    def _unit(self, stick: ReturnYardstick) -> Unit:
        return stick.risk()

    def _on(self, market: Market) -> Function:
        return market.volatility()

    def _of_sample(self, returns: Array) -> float:
        return float(returns.std())


@dataclass(frozen=True)
class _TailRisk(RiskMeasure):
    alpha: float = 0.05

    def __post_init__(self) -> None:
        vars(self)["alpha"] = arguments.tail_probability(self.alpha)

    def __str__(self) -> str:
        return f"{percent(self.alpha)} {type(self).__name__}"

    def _unit(self, stick: ReturnYardstick) -> Unit:
        # A Laplace law's ES in volatilities. Its VaR is less, and near the median is about 0.
        unit = stick.risk((1 - math.log(2 * self.alpha)) / math.sqrt(2))
        return unit if self.alpha < 0.2 else unit._replace(low=0)


@dataclass(frozen=True)
class VaR(_TailRisk):
    """Value at risk: the loss that is exceeded with probability `alpha`."""

    def _on(self, market: Market) -> Function:
        return market.value_at_risk(self.alpha)

    def _of_sample(self, returns: Array) -> float:
        return historical_risk(returns, self.alpha)[0]


@dataclass(frozen=True)
class ES(_TailRisk):
    """Expected shortfall: the mean loss in the worst share `alpha` of outcomes."""

    def _on(self, market: Market) -> Function:
        return market.expected_shortfall(self.alpha)

    def _of_sample(self, returns: Array) -> float:
        return historical_risk(returns, self.alpha)[1]


@dataclass(frozen=True)
class Drawdown(_TailRisk):
    """Conditional drawdown at risk: the mean of the worst share `alpha` of the drawdowns.

    A drawdown is the fall of the summed, uncompounded return from its highest value so far, which
    starts at 0. It needs a `Historical` model, and is over that whole history, not per period.
    """

    def __str__(self) -> str:
        return f"{percent(self.alpha)} drawdown"

    def _unit(self, stick: ReturnYardstick) -> Unit:
        return stick.drawdown()

    def _on(self, market: Market) -> Function:
        return market.drawdown(self.alpha)

    def _of_sample(self, returns: Array) -> float:
        return historical_risk(-falls(returns)[0], self.alpha)[1]


@dataclass(frozen=True)
class WorstDrawdown(RiskMeasure):
    """The greatest fall of the summed, uncompounded return. It needs a `Historical` model."""

    def __str__(self) -> str:
        return "worst drawdown"

    def _unit(self, stick: ReturnYardstick) -> Unit:
        return stick.drawdown()

    def _on(self, market: Market) -> Function:
        return market.drawdown(0)

    def _of_sample(self, returns: Array) -> float:
        return float(falls(returns)[0].max())


def is_per_period(risk: RiskMeasure) -> bool:
    return not isinstance(risk, Drawdown | WorstDrawdown)


def require_risk(risk: object) -> None:
    arguments.instance(
        "risk", risk, RiskMeasure, "one such as Volatility(), VaR(alpha) or ES(alpha)"
    )


def sample_risk(risk: RiskMeasure, returns: Array) -> float:
    return risk._of_sample(returns)


def tail_level(risk: object) -> float:
    """The tail probability at which to report beside this risk measure."""
    return getattr(risk, "alpha", 0.05)
