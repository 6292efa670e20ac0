"""Risk measures. VaR and ES are positive for losses."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from alportfolio._base import arguments
from alportfolio._base.display import percent
from alportfolio._base.slips import Unit
from alportfolio._base.types import Array
from alportfolio._base.units import ReturnYardstick
from alportfolio.allocation.mandate.benchmarks import (
    benchmark_in,
    check_benchmark_units,
    checked_benchmark,
    is_same_benchmark,
)
from alportfolio.errors import DataError
from alportfolio.panel.measures.statistics import historical_risk
from alportfolio.panel.measures.tails import falls
from alportfolio.solver.functions import Function
from alportfolio.solver.markets.base import Market
from alportfolio.solver.relative import relative


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """A risk that grows in proportion to the positions."""

    _takes_dates: ClassVar[bool] = True

    @abstractmethod
    def _on(self, market: Market) -> Function: ...

    @abstractmethod
    def _of_sample(self, returns: Array) -> float: ...

    def _check_units(self) -> None:
        """Warn of any of its own numbers that seems to be in another unit."""
        return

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


@dataclass(frozen=True, eq=False)
class Active(RiskMeasure):
    """A `risk` of the return less the benchmark's: by default the tracking error, per period.

    Parameters
    ----------
    benchmark
        Weights by asset, as fractions; what they leave is cash. In a `Strategy`, they may be a
        frame by date. Or an index's returns, as a Series by date. Those are regressed on the
        returns that the model was fitted on, and what the assets cannot explain stays in the risk.
    risk
        Such as `Volatility()`, `ES(alpha)` or, under a `Historical` model, `Drawdown(alpha)`.

    Examples
    --------
    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> tracking = alp.Active({"A": 0.5, "B": 0.5})
    >>> best = alp.optimize(model, alp.MinRisk(tracking), [alp.Bounds(upper={"B": 0.4})])
    >>> best.rounded(2).to_dict(), round(best.risk(tracking), 4)
    ({'A': 0.6, 'B': 0.4}, 0.02)
    """

    benchmark: Any
    risk: RiskMeasure = Volatility()

    def __post_init__(self) -> None:
        require_risk(self.risk)
        if isinstance(self.risk, Active):
            raise DataError("The risk inside Active must be a plain one, such as ES(0.05).")
        vars(self)["benchmark"] = checked_benchmark(self.benchmark)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Active)
            and self.risk == other.risk
            and is_same_benchmark(self.benchmark, other.benchmark)
        )

    def __hash__(self) -> int:
        return hash(self.risk)

    def __str__(self) -> str:
        return "tracking error" if isinstance(self.risk, Volatility) else f"active {self.risk}"

    def _check_units(self) -> None:
        check_benchmark_units(self.benchmark)

    def _unit(self, stick: ReturnYardstick) -> Unit:
        own = self.risk._unit(stick)
        if not is_per_period(self.risk):
            return own._replace(low=0)
        tracking = stick.tracking_error()
        multiple = own.high / stick.risk().high
        return own._replace(low=min(own.low, tracking.low), high=multiple * tracking.high)

    def _on(self, market: Market) -> Function:
        return relative(market, benchmark_in(market, self.benchmark), self.risk._on)

    def _of_sample(self, returns: Array) -> float:
        """Of active returns."""
        return self.risk._of_sample(returns)


def plain_risk(risk: Any) -> Any:
    """The measure itself, without any benchmark."""
    return risk.risk if isinstance(risk, Active) else risk


def variance_of(risk: RiskMeasure, market: Market) -> Function:
    """For a volatility or a tracking error: its square."""
    if isinstance(risk, Active):
        return relative(market, benchmark_in(market, risk.benchmark), lambda own: own.variance())
    return market.variance()


def benchmark_mean(risk: Active, market: Market) -> float:
    """In the market's units."""
    return benchmark_in(market, risk.benchmark).mean(market.mean)


def is_per_period(risk: RiskMeasure) -> bool:
    return not isinstance(plain_risk(risk), Drawdown | WorstDrawdown)


def require_risk(risk: object) -> None:
    arguments.instance(
        "risk", risk, RiskMeasure, "one such as Volatility(), VaR(alpha) or ES(alpha)"
    )


def sample_risk(risk: RiskMeasure, returns: Array) -> float:
    return risk._of_sample(returns)


def tail_level(risk: object) -> float:
    """The tail probability at which to report beside this risk measure."""
    return getattr(plain_risk(risk), "alpha", 0.05)
