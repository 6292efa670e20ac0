"""What may become of a wealth of 1."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.display import Printable, percent
from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio._base.slips import Rescaled, Unit
from alportfolio._base.types import Array, Seed
from alportfolio.errors import DataError
from alportfolio.models.wealth.simulation import Holding, Simulation
from alportfolio.panel import marks
from alportfolio.panel.measures.tails import sample_quantile

USUAL_PATHS = 20_000
USUAL_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
# A century of trading days.
_MOST_PERIODS = 26_000
# Each period's wealth is kept at so many ranks, which lie closer together in the tails.
_KEPT_RANKS = 600
_FLOW = Unit(
    "a share of the first wealth, each period",
    "for a payment",
    [Rescaled("in percent", 100)],
    high=1.5,
)
_GOAL = Unit("a multiple of the first wealth", "for a goal", [], high=1000)


@dataclass(frozen=True, repr=False, eq=False)
class Projection(Printable):
    """Simulated wealth, as a multiple of that at the start. Get one from `Portfolio.project`.

    A gain is the final wealth less the first, and less the net payments in. Losses are positive,
    and are shares of the first wealth. `summary` gives each figure's simulation error.

    Examples
    --------
    >>> import alportfolio as alp
    >>> fund = alp.Portfolio(alp.AsymmetricLaplace([0.006], [[0.04**2]]), [1])
    >>> ten_years = fund.project(120, seed=0)
    >>> round(ten_years.loss_probability(), 2), ten_years.quantiles([0.5]).round(1).iloc[-1].item()
    (0.08, 1.9)
    """

    # The order statistics at `_ranks` after each period.
    _fan: Array
    _ranks: Array
    # By path: the final wealth, the net payments in, and the deepest fall from a peak.
    _wealth: Array
    _paid: Array
    _falls: Array
    _periods_per_year: float | None = None

    @property
    def periods(self) -> int:
        """The number of periods projected."""
        return len(self._fan)

    def wealth(self) -> pd.Series:
        """The final wealth on each path."""
        return pd.Series(self._wealth, name="wealth", copy=True).rename_axis("path")

    def quantiles(self, levels: float | Iterable[float] = USUAL_LEVELS) -> pd.DataFrame:
        """The wealth after each period, from the first, with a column for each level."""
        given = list(levels) if isinstance(levels, Iterable) else [levels]
        checked = [arguments.number("Each level", level, 0, 1, closed=False) for level in given]
        for level in checked:
            self._require_paths(min(level, 1 - level))
        wanted = np.multiply(checked, len(self._wealth) - 1)
        rows = [np.interp(wanted, self._ranks, row) for row in self._fan]
        periods = pd.RangeIndex(1, self.periods + 1, name="period")
        return pd.DataFrame(rows, periods, pd.Index(checked, name="level"))

    def loss_probability(self, goal: float | None = None) -> float:
        """The chance of a loss or, given a `goal`, of ending with less wealth than that."""
        if goal is None:
            return float(np.mean(self._losses > 1e-12))
        _GOAL.check("goal", arguments.number("goal", goal, 0))
        return float(np.mean(self._wealth < goal))

    def ruin_probability(self) -> float:
        """The chance that nothing is left, through losses or payments out."""
        return float(np.mean(self._wealth <= 0))

    def value_at_risk(self, alpha: float = 0.05) -> float:
        """The loss over the whole time that is exceeded with probability `alpha`."""
        return self._exceeded(self._losses, alpha)[0]

    def expected_shortfall(self, alpha: float = 0.05) -> float:
        """The mean loss over the whole time in the worst share `alpha` of paths."""
        return _mean(self._shortfalls(alpha))[0]

    def drawdown(self, alpha: float = 0.05) -> float:
        """The deepest fall from a peak that is exceeded with probability `alpha`.

        It is a share of that peak. Payments do not count as rises or falls.
        """
        return self._exceeded(self._falls, alpha)[0]

    def summary(self, alpha: float = 0.05, *, goal: float | None = None) -> pd.DataFrame:
        """Each figure's `estimate`, and the standard `error` that the number of paths leaves."""
        low, low_error = self._exceeded(-self._wealth, alpha)
        rows = {
            "mean_wealth": _mean(self._wealth),
            "low_wealth": (-low, low_error),
            "median_wealth": self._exceeded(self._wealth, 0.5),
            "high_wealth": self._exceeded(self._wealth, alpha),
            "loss_probability": self._chance(self.loss_probability()),
            "ruin_probability": self._chance(self.ruin_probability()),
            "value_at_risk": self._exceeded(self._losses, alpha),
            "expected_shortfall": _mean(self._shortfalls(alpha)),
            "drawdown": self._exceeded(self._falls, alpha),
        }
        if goal is not None:
            rows["miss_probability"] = self._chance(self.loss_probability(goal))
        table = pd.DataFrame(rows, ["estimate", "error"]).T + 0.0
        return marks.labelled(table, alpha=alpha)

    @property
    def _losses(self) -> Array:
        return 1 + self._paid - self._wealth

    def _require_paths(self, tail: float) -> None:
        if tail * len(self._wealth) < 1 - 1e-9:
            raise DataError(
                f"A tail of {percent(tail)} lies beyond these {len(self._wealth):,} paths. "
                f"Project at least {math.ceil(100 / tail):,}."
            )

    def _exceeded(self, values: Array, alpha: float) -> tuple[float, float]:
        """With its error: half the span of the values whose ranks are within chance of it."""
        self._require_paths(arguments.tail_probability(alpha))
        spread = 2 * self._chance(alpha)[1]
        levels = np.clip([1 - alpha - spread, 1 - alpha + spread], 0, 1)
        return -sample_quantile(-values, alpha), float(np.ptp(np.quantile(values, levels))) / 4

    def _shortfalls(self, alpha: float) -> Array:
        """By path, a term whose mean is the ES."""
        var = self.value_at_risk(alpha)
        return var + (self._losses - var).clip(min=0) / alpha

    def _chance(self, share: float) -> tuple[float, float]:
        return share, math.sqrt(share * (1 - share) / len(self._wealth))

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        title = f"Wealth after {self.periods:,} periods, from 1, on {len(self._wealth):,} paths"
        return [(f"{title}; the tails are of 5%", self.summary())]


def _mean(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std() / math.sqrt(len(values)))


def year_of(projection: Projection) -> float | None:
    """The periods in a year, if its model knew."""
    return projection._periods_per_year


def projected(holding: Holding, periods: int, flows: Any, paths: int, seed: Seed) -> Projection:
    periods = arguments.whole("periods", periods, 1, _MOST_PERIODS)
    paths = arguments.whole("paths", paths, 20)
    if holding.rebalance is not None:
        arguments.whole("rebalance, or None for never,", holding.rebalance)
    _warn_of_ended(holding)
    simulation = Simulation(holding, paths, np.random.default_rng(seed))
    reach = scipy.special.ndtri(1 - 0.5 / paths)
    levels = scipy.special.ndtr(np.linspace(-reach, reach, _KEPT_RANKS))
    ranks = np.unique([0, *np.round(levels * (paths - 1)).astype(int), paths - 1])
    fan = np.empty((periods, len(ranks)))
    peaks = np.ones(paths)
    troughs = np.ones(paths)
    for period in simulation.periods(_checked_flows(flows, periods)):
        fan[period - 1] = np.sort(simulation.wealth)[ranks].clip(min=0)
        np.maximum(peaks, simulation.index, out=peaks)
        np.minimum(troughs, simulation.index / peaks, out=troughs)
    return Projection(
        _fan=fan,
        _ranks=ranks,
        _wealth=arguments.frozen(simulation.wealth.clip(min=0)),
        _paid=simulation.paid,
        _falls=1 - troughs.clip(min=0),
        _periods_per_year=holding.model._listings.periods_per_year,
    )


def _warn_of_ended(holding: Holding) -> None:
    ended = holding.model._listings.ended()
    held = holding.model.assets[holding.weights != 0]
    if names := listing(f"{asset} ({ended[asset]})" for asset in held if asset in ended):
        warn(f"Prices have ended for {names}, but the projection takes it as still trading.")


def _checked_flows(flows: Any, periods: int) -> Array:
    values = arguments.floats("flows", flows)
    if values.shape not in ((), (periods,)) or not np.isfinite(values).all():
        raise DataError(
            f"flows must be one finite number, or one for each of the {periods} periods."
        )
    _FLOW.check("A flow", float(np.median(values)))
    return np.broadcast_to(values, periods)
