"""Plots of efficient frontiers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from alportfolio._base import arguments
from alportfolio.allocation.frontier import Frontier
from alportfolio.allocation.portfolio import risks_alone
from alportfolio.allocation.risks import ES, RiskMeasure, VaR, is_per_period
from alportfolio.models.base import Model
from alportfolio.plot.style import GREY, Axes, as_percent, colour, finish, named, new_axes, text

_DASHES = ("-", "--", ":", "-.")
_MOST_NAMED = 40
_MOST_BANDS = 12


def frontier(
    frontiers: Frontier | Sequence[Frontier] | Mapping[str, Frontier],
    ax: Axes | None = None,
    *,
    alpha: float | Iterable[float] | None = None,
    assets: bool = True,
) -> Axes:
    """Mean against risk, for one frontier or several, with the assets under the first.

    `alpha` shows the same portfolios at other tail levels.
    """
    curves = named(frontiers, Frontier, lambda curve: f"{curve.model.name}, {curve.risk}")
    ax = ax or new_axes()
    shown: list[RiskMeasure] = []
    for number, (label, curve) in enumerate(curves.items()):
        kind = VaR if isinstance(curve.risk, VaR) else ES
        risks = (
            [curve.risk] if alpha is None else list(map(kind, arguments.tail_probabilities(alpha)))
        )
        for level, risk in enumerate(risks):
            name = label if alpha is None else f"{label.removesuffix(f', {curve.risk}')}, {risk}"
            x, y = [p.risk(risk) for p in curve], [p.mean() for p in curve]
            ax.plot(
                x,
                y,
                _DASHES[level % 4],
                color=colour(number),
                label=name,
                marker="o",
                markevery=[int(np.argmin(x))],
                markersize=4,
            )
        shown += risks
    measure = str(shown[0]) if len(set(shown)) == 1 else "risk"
    names = _mark_assets(ax, next(iter(curves.values())).model, shown[0]) if assets else []
    finish(
        ax,
        "Efficient frontier",
        f"{measure[0].upper()}{measure[1:]}{' per period' * is_per_period(shown[0])}",
        "Mean return per period",
    )
    _spread_names(ax, names)
    return ax


def _mark_assets(ax: Axes, model: Model, risk: RiskMeasure) -> list[Any]:
    x, y = risks_alone(model, risk), model.mean()
    few = len(x) <= _MOST_NAMED
    ax.scatter(x, y, s=14 if few else 6, color=GREY, label=f"Assets ({model.name}, {risk})")
    style: dict[str, Any] = {
        "textcoords": "offset points",
        "fontsize": "x-small",
        "color": "#444444",
    }
    points = zip(model.assets, x, y, strict=True) if few else ()
    return [ax.annotate(text(name), (a, b), (3, 2), **style) for name, a, b in points]


def _spread_names(ax: Axes, names: list[Any]) -> None:
    """Put each name on the side of its point that is least crowded."""
    if not names:
        return
    ax.margins(x=0.08)
    figure: Any = ax.figure
    figure.draw_without_rendering()
    from matplotlib.transforms import Bbox

    taken = [
        Bbox.from_bounds(x - 3, y - 3, 6, 6)
        for x, y in ax.transData.transform([n.xy for n in names])
    ]
    for name in names:
        boxes = {}
        for side in (
            (3, 2, "left"),
            (3, -7, "left"),
            (-3, 2, "right"),
            (-3, -7, "right"),
            (0, 5, "center"),
            (0, -10, "center"),
        ):
            name.set(position=side[:2], ha=side[2])
            boxes[side] = name.get_window_extent()
        best = min(boxes, key=lambda side: boxes[side].count_overlaps(taken))
        name.set(position=best[:2], ha=best[2])
        taken.append(boxes[best])


def frontier_weights(frontier: Frontier, ax: Axes | None = None) -> Axes:
    """Stacked weights along a frontier, with shorts below zero and small holdings merged."""
    arguments.instance("frontier", frontier, Frontier, "a Frontier")
    from matplotlib import colormaps

    ax = ax or new_axes()
    means = np.array([portfolio.mean() for portfolio in frontier])
    weights, means = frontier.weights.iloc[means.argsort()], np.sort(means)
    sizes = weights.abs().max().sort_values(ascending=False)
    held = sizes.index[sizes > 0]
    shades = colormaps["tab20"]([*range(0, 14, 2), 16, 18, 1, 3, 5])
    bands = [
        (text(a), weights[[a]], shade) for a, shade in zip(held[:_MOST_BANDS], shades, strict=False)
    ]
    if len(held) > _MOST_BANDS:
        bands.append((f"{len(held) - _MOST_BANDS} others", weights[held[_MOST_BANDS:]], "#CCCCCC"))
    for sign in (1, -1):
        edge = np.zeros(len(means))
        for label, part, shade in bands:
            top = edge + sign * (sign * part).clip(lower=0).sum(axis=1).to_numpy()
            ax.fill_between(
                means, edge, top, color=shade, linewidth=0, label=label if sign > 0 else None
            )
            edge = top
    ax.margins(0)
    ax.locator_params(axis="x", nbins=5)
    as_percent(ax.yaxis)
    ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", reverse=True
    )
    return finish(
        ax,
        f"Weights along the {frontier.risk} frontier",
        "Mean return per period",
        "Weight",
        legend=False,
    )


def frontier_shape(
    frontiers: Frontier | Sequence[Frontier] | Mapping[str, Frontier],
    ax: Sequence[Axes] | None = None,
) -> Any:
    """Skewness, kurtosis and Sharpe ratio along frontiers, on three axes."""
    curves = named(frontiers, Frontier, lambda curve: curve.model.name)
    axes = new_axes(3, (10, 3.3)) if ax is None else ax
    titles = {"skewness": "Skewness", "kurtosis": "Kurtosis", "sharpe": "Sharpe ratio per period"}
    tables = {label: curve.table for label, curve in curves.items()}
    for panel, (column, title) in zip(axes, titles.items(), strict=True):
        for number, (label, table) in enumerate(tables.items()):
            panel.plot(table["mean"], table[column], color=colour(number), label=label)
        panel.ticklabel_format(useOffset=False)
        panel.locator_params(axis="x", nbins=4)
        finish(panel, title, "Mean return per period", "", legend=column == "sharpe")
    return axes
