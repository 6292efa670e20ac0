"""The plot of a projection."""

from collections.abc import Mapping, Sequence

import numpy as np

from alportfolio._base import arguments
from alportfolio.models.wealth.projection import Projection, year_of
from alportfolio.plot.style import GREY, Axes, colour, finish, named, new_axes


def projection(
    projections: Projection | Sequence[Projection] | Mapping[str, Projection],
    ax: Axes | None = None,
    *,
    value: float = 1,
    goal: float | None = None,
) -> Axes:
    """The fan of wealth: its median, and the bands that hold half and nine tenths of the paths.

    Further projections are drawn as lines, at the median and at the edges of the wider band.
    `value` is the first wealth, and `goal` is in the same money.
    """
    fans = named(projections, Projection, lambda _: "Projection")
    value = arguments.positive("value", value)
    ax = ax or new_axes()
    year = year_of(next(iter(fans.values())))
    is_in_years = year is not None and max(fan.periods for fan in fans.values()) >= 2 * year
    for number, (label, fan) in enumerate(fans.items()):
        lowest, low, median, high, highest = value * np.pad(
            fan.quantiles().T, ((0, 0), (1, 0)), constant_values=1
        )
        time = np.arange(fan.periods + 1) / (year if year and is_in_years else 1)
        shade = colour(number)
        name = f"{label}: " if len(fans) > 1 else ""
        ax.plot(time, median, color=shade, label=f"{name}median" if name else "Median")
        if number:
            ax.plot(time, lowest, "--", color=shade, linewidth=1, label=f"{name}5% and 95%")
            ax.plot(time, highest, "--", color=shade, linewidth=1)
        else:
            ax.fill_between(
                time, low, high, color=shade, alpha=0.3, lw=0, label=f"{name}25% to 75%"
            )
            ax.fill_between(
                time, lowest, highest, color=shade, alpha=0.15, lw=0, label=f"{name}5% to 95%"
            )
    ax.axhline(value, color=GREY, linewidth=0.8)
    if goal is not None:
        ax.axhline(arguments.number("goal", goal), color="black", linestyle=":", label="Goal")
    ax.margins(x=0)
    ax.locator_params(axis="x", integer=True)
    if value >= 1000:
        ax.yaxis.set_major_formatter("{x:,.0f}")
    wealth = "Wealth" if value != 1 else "Wealth, from 1"
    return finish(ax, "Projected wealth", "Years ahead" if is_in_years else "Periods ahead", wealth)
