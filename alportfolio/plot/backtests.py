"""Plots of walk-forward tests and risk forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import percent
from alportfolio.backtest.result import WalkForward, beside, yearly_table
from alportfolio.panel import marks
from alportfolio.panel.time.dates import dates_of
from alportfolio.panel.units import percent_factor
from alportfolio.plot.style import GREY, Axes, as_percent, colour, finish, named, new_axes

Results = WalkForward | Sequence[WalkForward] | Mapping[str, WalkForward]


def wealth(results: Results, ax: Axes | None = None, *, benchmark: Any = None) -> Axes:
    """The growth of one unit, after costs, on a log scale. `benchmark` is as for `summary`."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    paths = {label: result.wealth() for label, result in _named(results).items()}
    ax = lines(paths, ax)
    if benchmark is not None:
        first = next(iter(_named(results).values()))
        path = (1 + beside(first, benchmark)["benchmark"]).cumprod()
        path *= first.wealth().shift(fill_value=1)[path.index[0]]
        ax.plot(_x(path), path, color=GREY, linewidth=1, label="Benchmark")
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 4 * low else MaxNLocator(6))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    return finish(ax, "Wealth out of sample", "", "Value of 1 invested, log scale")


def drawdown(results: Results, ax: Axes | None = None) -> Axes:
    """The fall from the highest wealth so far."""
    ax = lines({label: -result.drawdown() for label, result in _named(results).items()}, ax)
    as_percent(ax.yaxis)
    return finish(ax, "Drawdown", "", "Change from the peak")


def yearly_returns(results: Results, ax: Axes | None = None, *, benchmark: Any = None) -> Axes:
    """Each calendar year's return, side by side. `benchmark` is as for `summary`."""
    table = yearly_table(_named(results), benchmark)
    ax = ax or new_axes()
    width = 0.8 / table.shape[1]
    for number, (label, values) in enumerate(table.items()):
        shade = GREY if benchmark is not None and label == "Benchmark" else colour(number)
        ax.bar(table.index - 0.4 + (number + 0.5) * width, values, width, color=shade, label=label)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    as_percent(ax.yaxis)
    return finish(ax, "Returns by calendar year", "", "Return")


def exceedances(forecasts: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Returns against the VaR forecast for them, with the days beyond it marked."""
    arguments.instance("forecasts", forecasts, pd.DataFrame, "a table from rolling_risk")
    alpha = marks.label(forecasts, "alpha")
    level = f"{percent(alpha)} " if alpha else ""
    realized = forecasts["realized"]
    var = forecasts["value_at_risk"]
    hits = realized[realized < -var]
    ax = lines({f"{level}VaR": -var}, ax)
    ax.plot(
        _x(realized),
        realized,
        ".",
        markersize=1.5,
        color="#AAAAAA",
        label="Return",
        zorder=1.5,
        rasterized=True,
    )
    label = f"Beyond VaR: {len(hits)}, or {len(hits) / len(realized):.2%}"
    ax.plot(_x(hits), hits, "o", markersize=3, color=colour(1), label=label)
    if percent_factor(realized.to_numpy()) == 1:
        as_percent(ax.yaxis)
    return finish(ax, "VaR forecasts and outcomes", "", "Return per period")


def _named(results: Results) -> dict[str, WalkForward]:
    return named(results, WalkForward, lambda _: "Strategy")


def _x(series: pd.Series) -> pd.Index:
    dates = None if isinstance(series.index, pd.DatetimeIndex) else dates_of(series.index)
    return series.index if dates is None else dates


def lines(paths: dict[str, pd.Series], ax: Axes | None) -> Axes:
    from matplotlib import dates

    ax = ax or new_axes()
    for number, (label, path) in enumerate(paths.items()):
        ax.plot(
            _x(path), path, color=colour(number), linewidth=1, label=label, zorder=3 - number / 100
        )
    if isinstance(ax.xaxis.get_major_locator(), dates.AutoDateLocator):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    return ax
