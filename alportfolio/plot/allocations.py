"""Plots of weights and risk contributions."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio.allocation.analysis.comparison import Comparison
from alportfolio.allocation.mandate.risks import ES, RiskMeasure
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import DataError
from alportfolio.plot.style import Axes, as_percent, colour, finish, flagged, named, new_axes, text
from alportfolio.solver.solution import is_local

_MOST_BARS = 25


def weights(
    portfolios: Portfolio | Comparison | Sequence[Portfolio] | Mapping[str, Portfolio],
    ax: Axes | None = None,
) -> Axes:
    """Weights side by side, largest first."""
    given = portfolios
    if isinstance(given, Comparison):  # Laplace first, so that it keeps its colour across plots.
        given = dict(reversed(list(given.portfolios.items())))
    chosen = named(given, Portfolio, lambda portfolio: portfolio.model.name)
    table = pd.DataFrame(
        {flagged(label, is_local(own.solution)): own.weights for label, own in chosen.items()}
    )
    return bars(table.fillna(0), ax, "Weights", "Share of the portfolio")


def contributions(
    portfolio: Portfolio, ax: Axes | None = None, *, risk: RiskMeasure = ES()
) -> Axes:
    """Each asset's share of the risk, beside its weight."""
    arguments.instance("portfolio", portfolio, Portfolio, "a Portfolio")
    if not portfolio.risk(risk):
        raise DataError(f"This portfolio has no {risk} to share out.")
    shares = portfolio.contributions(risk) / portfolio.risk(risk)
    table = pd.DataFrame({f"Share of {risk}": shares, "Weight": portfolio.weights})
    title = flagged(f"Contributions to {risk}", is_local(portfolio.solution))
    return bars(table, ax, title, "Share of the total")


def bars(
    table: pd.DataFrame, ax: Axes | None, title: str, xlabel: str, *, shares: bool = True
) -> Axes:
    """Largest first. The smallest `shares` are summed, and other small values are left out."""
    sizes = table.abs().max(axis=1).sort_values(ascending=False)
    table = table.loc[sizes.index[sizes > 0]]
    labels = list(map(text, table.index[:_MOST_BARS]))
    values = table.to_numpy()[:_MOST_BARS]
    if len(table) > _MOST_BARS and shares:
        labels.append(f"{len(table) - _MOST_BARS} others")
        values = np.vstack([values, table.iloc[_MOST_BARS:].sum()])
    ax = ax or new_axes(size=(7.5, max(2.5, 1.2 + 0.25 * len(labels))))
    rows = np.arange(len(labels))
    height = 0.8 / table.shape[1]
    for number, name in enumerate(table.columns):
        ax.barh(
            rows - 0.4 + (number + 0.5) * height,
            values[:, number],
            height,
            color=colour(number),
            label=name,
        )
    ax.set_yticks(rows, labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    if shares:
        as_percent(ax.xaxis)
    finish(ax, title, xlabel, "").grid(axis="y", visible=False)
    return ax
