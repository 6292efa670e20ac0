"""The plots that only the report has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from alportfolio.allocation.frontier import Frontier
from alportfolio.allocation.mandate.risks import Volatility
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.backtest.result import WalkForward
from alportfolio.plot.backtests import lines
from alportfolio.plot.frontiers import frontier
from alportfolio.plot.style import LIGHT_GREY, Axes, as_percent, colour, finish, text


def rolling_volatility(results: Mapping[str, WalkForward], ax: Axes, *, year: float) -> Axes:
    rows = max(round(year / 2), 12)
    rows = max(min(rows, min(len(result.returns) for result in results.values()) // 3), 2)
    paths = {name: r.returns.rolling(rows).std() * year**0.5 for name, r in results.items()}
    as_percent(lines(paths, ax).yaxis)
    ax.set_ylim(bottom=0)
    return finish(ax, f"Rolling volatility, of {rows} returns", "", "Annual volatility")


def risk_shares(shares: pd.Series, ax: Axes, *, colours: Mapping[Any, str], title: str) -> Axes:
    shades = [colours.get(asset, LIGHT_GREY) for asset in shares.index]
    ax.barh(range(len(shares)), shares, color=shades)
    ax.set_yticks(range(len(shares)), list(map(text, shares.index)))
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=5)
    as_percent(ax.xaxis)
    finish(ax, title, "Share of the total", "").grid(axis="y", visible=False)
    return ax


def correlations(
    cov: pd.DataFrame, ax: Axes, title: str = "Correlations of the largest holdings"
) -> Axes:
    sizes = np.sqrt(np.diag(cov))
    names = [text(str(name)[:16]) for name in cov.index]
    values = cov.to_numpy() / np.outer(sizes, sizes)
    places = range(len(cov))
    ax.pcolormesh(places, places, values, cmap="RdBu_r", vmin=-1, vmax=1)
    for (row, column), value in np.ndenumerate(values):
        shade = "white" if abs(value) > 0.6 else "black"
        label = f"{value:z.1f}"
        ax.text(column, row, label, ha="center", va="center", color=shade, fontsize="x-small")
    ax.set_xticks(places, names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(places, names)
    ax.invert_yaxis()
    finish(ax, title, "", "").grid(visible=False)
    return ax


def beside_frontier(
    curve: Frontier, books: Mapping[str, Portfolio], ax: Axes, *, year: float
) -> Axes:
    """The frontier, with each of these portfolios marked."""
    frontier({"Frontier": curve}, ax, assets=False, periods_per_year=year)
    scale = year**0.5 if isinstance(curve.risk, Volatility) else 1
    for number, (name, book) in enumerate(books.items()):
        point = scale * book.risk(curve.risk), year * book.mean()
        ax.plot(*point, "Ds"[number], color=colour(number), markersize=8, label=name)
    ax.locator_params(axis="x", nbins=5)
    return finish(ax, "On the efficient frontier", ax.get_xlabel(), ax.get_ylabel())
