"""The units that arguments have: each one's plausible range, and its usual slips.

docs/units.md gives the ranges in words, and tests/test_units.py tries every argument.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.slips import (
    Instead,
    Rescaled,
    Unit,
    hint_for_errors,
    largest,
    numbers_in,
    warn_of_slip,
)
from alportfolio._base.types import Array

_PERCENT = Rescaled("in percent", 100)
_FRACTION = Rescaled("a fraction, beside returns in percent", 0.01)
_ASSETS = "beside these assets' returns"
_PER_PERIOD = "per period, in the units of the returns"
_ANNUAL = "annual, as a fraction"
# No market has a volatility of 300% a year, or of 60% a period, so such returns are in percent.
PERCENT_A_YEAR = 3.0
PERCENT_A_PERIOD = 0.6
# Unless a leverage limit allows it, a position of 500% is taken for one of 5%.
USUAL_REACH = 4.99

BUDGET = Unit("a fraction", "for a sum of weights", [_PERCENT], high=10)
LEVERAGE = Unit("a multiple of the wealth", "for leverage", [_PERCENT], high=40)
SHARE = Unit("a fraction", "for a share", [_PERCENT], high=1)
# For an account, where money compounds and so rates are fractions whatever the returns are.
FEE = Unit(
    "a fraction of each trade",
    "for a cost of trading",
    [_PERCENT, Rescaled("in basis points", 1e4)],
    high=0.03,
)


@dataclass(frozen=True, eq=False)
class ReturnYardstick:
    """The data that arguments are judged against, per period and in the caller's units."""

    # By asset; 0 for cash.
    volatilities: Array
    means: Array
    # The periods in a year, if there are dates.
    year: float | None = None
    # A hand-built model's numbers may be in no unit at all.
    is_fitted: bool = True
    # What the mandate allows: the sum of the weights, and the sum of their sizes.
    net: float = 1.0
    gross: float = 1.0

    @cached_property
    def _risky(self) -> Array:
        risky = np.sort(self.volatilities[self.volatilities > 0])
        return risky if len(risky) else np.ones(1)

    @property
    def typical(self) -> float:
        """The median asset's volatility."""
        risky = self._risky
        return float(risky[len(risky) // 2] + risky[(len(risky) - 1) // 2]) / 2

    @property
    def calmest(self) -> float:
        return float(self._risky[0])

    @cached_property
    def _steady(self) -> Array:
        """The means of the assets that earn more than they move, as bills do."""
        return self.means[(self.means > self.volatilities / 2) & (self.volatilities > 0)]

    @cached_property
    def whole(self) -> float:
        """A return of 100%, which is 100 if the returns seem to be in percent."""
        if self.year is None:
            return 100.0 if self.typical > PERCENT_A_PERIOD else 1.0
        # Bills in percent move like shares in fractions, but seem to double every year.
        are_bills = self.year > 4 and 2 * (self._steady * self.year > 1).sum() > len(self._risky)
        return 100.0 if are_bills or self.typical * math.sqrt(self.year) > PERCENT_A_YEAR else 1.0

    @property
    def in_percent(self) -> bool:
        """Whether that is sure enough to doubt an argument that suits fractions."""
        return self.whole > 1 and (self.is_fitted or self.typical > 5)

    @property
    def _lift(self) -> float:
        """How far leverage raises a portfolio's mean and risk. Shorts offset much of it."""
        return max(self.net, math.sqrt(min(self.gross, 4)))

    def mean(self, volatility: float = 0.0, fitted: float = 0.0) -> Unit:
        """For an asset that has this `volatility`, and this mean in the data.

        A calm one is judged by the typical asset, since its mean may well exceed its risk.
        """
        size = max(volatility, self.typical) * self._lift
        # Over a year: 50%, and a Sharpe ratio of 3.
        high = max(0.5 * self.whole / self.year, 3 * size / self.year**0.5) if self.year else size
        return self._per_period(1, high=max(high, 1.25 * abs(fitted) * self._lift))

    def target(self) -> Unit:
        """For a portfolio's mean. Whatever some asset has earned is plausible."""
        return self.mean(fitted=float(self.means.max()))

    def rate(self) -> Unit:
        # Over a year: 30%, and the volatility.
        size = self.typical
        high = max(0.3 * self.whole / self.year, size / self.year**0.5) if self.year else size
        return self._per_period(1, high=max(high, 2 * self._steady.max(initial=0)))

    def risk(self, multiple: float = 1.0) -> Unit:
        """For a limit on a risk that is about this `multiple` of the volatility."""
        wildest = float(self._risky[-1]) * self.gross
        if self.year is None:
            high = max(wildest, 2 * float(self._risky[-1]), 0.25 / math.sqrt(252))
        else:
            # Over a year, 25% is always plausible, and 75% if some portfolio can reach it.
            whole = self.whole / math.sqrt(self.year)
            high = max(0.25 * whole, min(wildest, 0.75 * whole), 1.5 * self.typical * self._lift)
        low = min(0.015 * self.typical, self.calmest) if self.in_percent else 0.0
        return self._per_period(0.5, low=multiple * low, high=multiple * high)

    def tracking_error(self) -> Unit:
        if self.year is None:
            high = self.risk().high
        else:
            high = max(0.15 * self.whole / math.sqrt(self.year), 0.45 * self.typical * self._lift)
        return self._per_period(0.5, low=0.003 * self.typical * self.in_percent, high=high)

    def drawdown(self) -> Unit:
        """It is of summed returns, and so may pass 100%."""
        stretch = 5 * math.sqrt(self.year) if self.year else 200
        high = max(3 * self.whole, stretch * self.typical * self._lift)
        low = min(0.3 * self.typical, self.calmest) if self.in_percent else 0.0
        return Unit("in the units of the returns", _ASSETS, self._rescalings(), low, high)

    def variance(self) -> Unit:
        readings = [Rescaled("annual", self.year)] if self.year else []
        words = "a variance per period, in the squared units of the returns"
        readings.append(Rescaled("in squared percent", 1e4))
        return Unit(words, _ASSETS, readings, high=20 * self.typical**2)

    def shock(self) -> Unit:
        high = max(0.99 * self.whole, 10 * self.typical)
        low = min(0.25 * self.typical, 1) * self.in_percent
        return Unit("in the units of the returns", _ASSETS, self._rescalings(), low, high)

    def cost(self) -> Unit:
        if self.whole == 1:
            return FEE
        readings = [Rescaled("in basis points", 100), _FRACTION]
        low = 0.005 * self.in_percent
        return Unit("in the units of the returns", FEE.beside, readings, low, 100 * FEE.high)

    def aversion(self) -> Unit:
        readings = [Rescaled("meant for returns as fractions", 100)]
        high = 0.5 if self.in_percent else math.inf
        return Unit("per unit of return", "for returns in percent", readings, high=high)

    def weight(self, reach: float = 1.0) -> Unit:
        """For a limit on weights, or on something that can `reach` so many times their sizes."""
        return Unit("a fraction", "for this mandate", [_PERCENT], high=reach * self.gross)

    def annual(self, unit: Unit, power: float, low: float) -> Unit:
        """A `unit` per period, for a flag that states it per year. It grows as time ** `power`."""
        factor = (self.year or 1) ** power
        readings = [_PERCENT, Rescaled("per period", 1 / factor)]
        return Unit(_ANNUAL, _ASSETS, readings, low if factor > 1 else 0, unit.high * factor)

    def _rescalings(self) -> list[Rescaled]:
        return [_FRACTION] if self.whole > 1 else [_PERCENT]

    def _per_period(self, power: float, *, low: float = 0.0, high: float) -> Unit:
        year = 252 if self.year is None else self.year
        annual = "annual, beside daily returns" if self.year is None else "annual"
        readings = self._rescalings()
        if year > 1:
            # Without dates the period is unknown, and may itself be a year.
            readings.insert(self.year is None, Rescaled(annual, year**power))
            readings.append(Rescaled("annual and in percent", 100 * year**power))
        return Unit(_PER_PERIOD, _ASSETS, readings, low, high)


def check_means(what: str, given: dict[Any, float], stick: ReturnYardstick, own: Array) -> None:
    """`own` has a row for each mean that is `given`: the asset's volatility and fitted mean."""
    least = stick.mean().high
    doubted = {}
    for (label, value), (volatility, fitted) in zip(given.items(), own, strict=True):
        if abs(value) > least and abs(value) > (unit := stick.mean(volatility, fitted)).high:
            doubted[abs(value)] = unit, {label: value}
    if doubted:
        unit, worst = doubted[max(doubted)]
        unit.check(what, worst)


def check_moments(means: Array, volatilities: Array) -> None:
    """A hand-built model has no dates, but its means and its covariance must share a period."""
    wildest = int(volatilities.argmax())
    size = float(volatilities[wildest])
    words = "for the period of the covariance, and in its units"
    readings = [Rescaled("annual, beside a daily covariance", 252), _PERCENT]
    # Among many assets, the wildest may be wild enough to excuse an annual mean.
    typical = int(np.argsort(volatilities)[len(volatilities) // 2])
    for asset in (wildest, typical):
        own = float(volatilities[asset])
        # Below that size are bills, whose mean is many times their risk.
        if own > 0.007 and abs(means[asset]) > 3 * own and (asset == wildest or len(means) > 20):
            order = readings if own < 0.08 else readings[::-1]
            Unit(words, "beside the volatility", order, high=3 * own).check("A mean", means[asset])
            break
    # Annual volatilities as fractions, with means that would be usual if they were 252 times more.
    if 0.08 < size < PERCENT_A_PERIOD and np.median(means / volatilities) > 0.1 / 252:
        daily = [Rescaled("daily, beside an annual covariance", 1 / 252)]
        Unit(words, "beside the volatility", daily, low=0.006 * size).check("A mean", means)


def check_like_model(volatility: float, expected: float) -> None:
    """No crisis or calm changes a portfolio's volatility by a factor of 30."""
    unit = Unit(
        "in the units of the model's returns",
        "beside the model's",
        [_PERCENT, _FRACTION],
        low=expected / 30,
        high=expected * 30,
    )
    unit.check("The history's volatility", volatility if expected else 0.0)


def check_weights(what: str, weights: Any, *, money: bool = False) -> None:
    """Where `money` will do, since the answer is then in money too, only percent is doubted."""
    values = numbers_in(weights)
    gross = float(np.abs(values).sum())
    if not gross > BUDGET.high or (money and gross > 1000):
        return
    net = float(values.sum())
    if abs(net) > BUDGET.high:
        BUDGET.check(f"The sum of {what}", net)
    else:
        LEVERAGE._replace(high=50).check(f"The summed size of {what}", gross)


def check_half_life(half_life: Any, year: float | None, shape: tuple[int, int]) -> None:
    """`shape` is the table's rows and assets."""
    value = largest(half_life)[1]
    if value <= 0:
        return
    readings: list[Rescaled | Instead] = []
    if value < 1:
        meaning = "a decay factor" if value > 0.5 else "the weight of the newest row"
        decay = math.log(value) if value > 0.5 else math.log1p(-value)
        readings.append(Instead(meaning, round(-math.log(2) / decay, 1)))
    if year and value >= 0.25:
        readings.insert(0 if value == 0.5 else len(readings), Rescaled("in years", 1 / year))
    low = 1 if year and year < 5 else 4
    Unit("a number of rows", "for a half-life", readings, low).check("half_life", value)
    rows, assets = shape
    worth = 1 / math.tanh(math.log(2) / 2 / value)
    if worth < min(5 * assets, rows / 2):
        hint = (
            f"The likely cause is that half_life={value:g} leaves about {worth:.0f} rows' worth of "
            f"data for {assets} asset(s). More rows cannot help then: give a longer half_life."
        )
        hint_for_errors("half_life", hint)


def check_periods(what: str, periods: float, year: float | None) -> None:
    readings = [Rescaled("in years", 1 / year)] if year else []
    Unit("a number of rows", "for a holding time", readings, low=1).check(what, periods)


def check_year(given: float, year: float | None) -> None:
    """Against the `year` that the dates give. 250 and 261 pass for 252, but 365 does not."""
    if year is not None:
        readings = [Instead("for another frequency", year)]
        unit = Unit("the rows in a year", "beside the dates", readings, year / 1.25, year * 1.25)
        unit.check("periods_per_year", given)


def check_tail(alpha: float, rows: float) -> None:
    """A sample of so many `rows` says nothing of what is rarer than its worst one."""
    if 0 < alpha * rows < 1 - 1e-9:
        warn_of_slip(
            "alpha",
            f"alpha ({alpha:g}) is a tail beyond the sample, which has {rows:.0f} rows' worth of "
            "data. Its VaR and ES rest on the worst outcome alone, and are likely too low. Give an "
            f"alpha of at least {math.ceil(1e6 / rows) / 1e6:g}, use {1 / alpha:,.0f} rows or "
            "more, or take the figure from a fitted law.",
        )


def check_complement(what: str, value: float, *, near: int, other: str) -> None:
    """For a fraction that is usually `near` 0 or 1, and is mistaken for its `other` side."""
    low, high = (0.5, 1) if near else (0, 0.5)
    unit = Unit(f"usually near {near}", "for what it sets", [Instead(other, 1 - value)], low, high)
    unit.check(what, value)


def confidence(level: Any) -> float:
    """The level of an interval, which is refused if it is no probability."""
    value = arguments.number("level", level, 0, 1, closed=False)
    check_complement("level", value, near=1, other="the chance of missing")
    return value


def check_amount(what: str, amount: float, wealth: float) -> None:
    """For money that may have been given as a share of the account."""
    if wealth > 1000:
        readings = [Rescaled("a share of the account", 1 / wealth)]
        Unit("an amount of money", "for this account", readings, low=0.5).check(what, amount)
