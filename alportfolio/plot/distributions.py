"""Fitted laws against the returns themselves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.types import Array, Panel
from alportfolio.laws import APD, GTL, Law, Normal
from alportfolio.laws.tail_risk import laws_of
from alportfolio.panel import marks
from alportfolio.panel.series import check_return_series
from alportfolio.panel.units import percent_factor
from alportfolio.plot.style import GREY, Axes, as_percent, colour, finish, named, new_axes

Laws: TypeAlias = Law | Sequence[Law] | Mapping[str, Law] | pd.DataFrame | None


def density(series: Panel, laws: Laws = None, ax: Axes | None = None) -> Axes:
    """A histogram and densities on a log scale, where tails show.

    `laws` is one law, several, or a `tail_risk` table; by default APD, GTL and the normal.
    """
    values, curves = _prepare(series, laws)
    ax = ax or new_axes()
    heights, edges = np.histogram(
        values, bins=int(np.clip(1.5 * np.sqrt(len(values)), 10, 100)), density=True
    )
    ax.stairs(heights, edges, fill=True, color="#D0D0D0", label="History")
    x = np.linspace(edges[0], edges[-1], 801)
    for number, (label, law) in enumerate(curves.items()):
        ax.plot(x, law.pdf(x), color=colour(number), label=label)
    ax.set(yscale="log", ylim=(heights[heights > 0].min() / 10, heights.max() * 2.5))
    _in_percent(values, ax.xaxis)
    return finish(ax, "Fitted density", "Return per period", "Density, log scale")


def qq(series: Panel, laws: Laws = None, ax: Axes | None = None) -> Axes:
    """Observed quantiles against each law's. A good law follows the diagonal."""
    values, curves = _prepare(series, laws)
    ax = ax or new_axes()
    levels = (np.arange(len(values)) + 0.5) / len(values)
    for number, (label, law) in enumerate(curves.items()):
        ax.plot(law.ppf(levels), values, ".", markersize=4, color=colour(number), label=label)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1)
    _in_percent(values, ax.xaxis, ax.yaxis)
    return finish(ax, "Quantile-quantile plot", "Quantile of the law", "Observed return")


def tail(series: Panel, laws: Laws = None, ax: Axes | None = None, *, side: str = "long") -> Axes:
    """The chance of a loss beyond each size, in the worst tenth of outcomes."""
    values, curves = _prepare(series, laws)
    sign = arguments.side_sign(side)
    ax = ax or new_axes()
    losses = -values[::sign][: max(len(values) // 10, 5)] * sign
    shares = (np.arange(len(losses)) + 0.5) / len(values)
    ax.plot(losses, shares, ".", color=GREY, label="History")
    x = np.linspace(losses[-1], losses[0] + 0.1 * np.ptp(losses), 300)
    for number, (label, law) in enumerate(curves.items()):
        ax.plot(x, law.cdf(-x) if sign > 0 else law.sf(x), color=colour(number), label=label)
    ax.set(yscale="log", ylim=(shares[0] / 4, shares[-1] * 2))
    _in_percent(values, ax.xaxis)
    return finish(ax, f"Tail of a {side} position", "Loss per period", "Chance of a greater loss")


def _prepare(series: Panel, laws: Laws) -> tuple[Array, dict[str, Law]]:
    values = np.sort(check_return_series(series, minimum=10).to_numpy())
    if laws is None:
        laws = [family.fit(values) for family in (APD, GTL, Normal)]
    elif isinstance(laws, pd.DataFrame) and marks.label(laws, "laws") is not None:
        fitted = laws_of(laws)
        wanted = {*list(fitted)[: 4 if len(fitted) <= 4 else 1], "APD", "GTL", "Normal"}
        laws = {name: law for name, law in fitted.items() if name in wanted}
    return values, named(laws, Law, lambda law: type(law).__name__)


def _in_percent(values: Array, *axes: Any) -> None:
    if percent_factor(values) == 1:
        for axis in axes:
            as_percent(axis)
