"""Plots of efficient frontiers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from alportfolio._base import arguments, units
from alportfolio._base.notices import each_warning_once
from alportfolio._base.types import Panel
from alportfolio.allocation.frontier import Frontier, is_searched, sought_by
from alportfolio.allocation.mandate.risks import (
    ES,
    Active,
    RiskMeasure,
    VaR,
    Volatility,
    is_per_period,
    plain_risk,
)
from alportfolio.allocation.mandate.shape_objectives import sought_shape
from alportfolio.allocation.portfolio import risks_alone
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.interface import fitted_year
from alportfolio.panel.time.calendar import period_words
from alportfolio.plot.style import (
    ASSET_COLOURS,
    GREY,
    LIGHT_GREY,
    Axes,
    as_percent,
    colour,
    finish,
    flagged,
    named,
    new_axes,
    text,
)

_DASHES = ("-", "--", ":", "-.")
_MOST_NAMED = 40
_MOST_BANDS = 12


def frontier(
    frontiers: Frontier | Sequence[Frontier] | Mapping[str, Frontier],
    ax: Axes | None = None,
    *,
    alpha: float | Iterable[float] | None = None,
    assets: bool = True,
    periods_per_year: float | None = None,
) -> Axes:
    """Mean against risk, for one frontier or several, with the assets under the first.

    `alpha` shows the same portfolios at other tail levels. With `periods_per_year`, means and
    volatilities are annual.
    """
    curves = named(frontiers, Frontier, lambda curve: f"{curve.model.name}, {sought_by(curve)}")
    ax = ax or new_axes()
    shown: list[RiskMeasure] = []
    model = next(iter(curves.values())).model
    year = _year(periods_per_year, model)
    for number, (label, curve) in enumerate(curves.items()):
        risks = [curve.risk] if alpha is None else _at_levels(curve.risk, alpha)
        for level, risk in enumerate(risks):
            name = label if alpha is None else f"{label.removesuffix(f', {curve.risk}')}, {risk}"
            x = [p.risk(risk) * _risk_factor(risk, year) for p in curve]
            y = [p.mean() * (year or 1) for p in curve]
            ax.plot(
                x,
                y,
                _DASHES[level % 4],
                color=colour(number),
                label=flagged(name, is_searched(curve)),
                marker="o",
                markevery=[int(np.argmin(x))],
                markersize=4,
            )
        shown += risks
    measure = str(shown[0]) if len(set(shown)) == 1 else "risk"
    names = (
        _mark_assets(ax, model, risk=shown[0], year=year, several=len(shown) > 1) if assets else []
    )
    if _risk_factor(shown[0], year) > 1:
        measure = f"annual {measure}"
    elif is_per_period(shown[0]):
        measure += f" per {period_words(year)[0] if year else 'period'}"
    _percent_axes(model, ax.xaxis, ax.yaxis)
    finish(ax, "Efficient frontier", measure[0].upper() + measure[1:], _mean_label(year))
    _spread_names(ax, names)
    return ax


def _at_levels(risk: RiskMeasure, alpha: float | Iterable[float]) -> list[RiskMeasure]:
    kind = VaR if isinstance(plain_risk(risk), VaR) else ES
    tails: list[RiskMeasure] = list(map(kind, arguments.tail_probabilities(alpha)))
    return [Active(risk.benchmark, tail) for tail in tails] if isinstance(risk, Active) else tails


def _year(periods_per_year: float | None, model: Model) -> float | None:
    if not periods_per_year:
        return None
    year = arguments.positive("periods_per_year", periods_per_year)
    units.check_year(periods_per_year, fitted_year(model))
    return year


def _mean_label(year: float | None) -> str:
    return "Annual mean return" if year else "Mean return per period"


def _risk_factor(risk: RiskMeasure, year: float | None) -> float:
    return year**0.5 if year and isinstance(plain_risk(risk), Volatility) else 1


def _percent_axes(model: Model, *axes: Any) -> None:
    """Unless the returns were in percent already."""
    if np.median(np.diag(model.cov())) < 0.4**2:
        for axis in axes:
            as_percent(axis)


def _mark_assets(
    ax: Axes, model: Model, risk: RiskMeasure, year: float | None, several: bool
) -> list[Any]:
    x = risks_alone(model, risk) * _risk_factor(risk, year)
    y = model.mean() * (year or 1)
    few = len(x) <= _MOST_NAMED
    ax.scatter(
        x,
        y,
        s=14 if few else 6,
        color=GREY,
        label=f"Assets ({model.name}, {risk})" if several else "Assets",
    )
    style: dict[str, Any] = {
        "textcoords": "offset points",
        "fontsize": "x-small",
        "color": "#444444",
    }
    points = list(zip(model.assets, x, y, strict=True))
    if not few:  # Those at the edges of the cloud.
        orders = np.argsort(np.asarray(x)), np.argsort(np.asarray(y))
        points = [points[i] for i in np.unique([[*order[:3], *order[-4:]] for order in orders])]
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


def frontier_weights(
    frontier: Frontier,
    ax: Axes | None = None,
    *,
    periods_per_year: float | None = None,
    colours: Mapping[Any, str] | None = None,
) -> Axes:
    """Stacked weights along a frontier, with shorts below zero and small holdings merged.

    With `periods_per_year`, means are annual. `colours` gives some assets their own.
    """
    arguments.instance("frontier", frontier, Frontier, "a Frontier")
    ax = ax or new_axes()
    year = _year(periods_per_year, frontier.model)
    own = dict(colours or {})
    means = np.array([portfolio.mean() * (year or 1) for portfolio in frontier])
    weights = frontier.weights.iloc[means.argsort()]
    means = np.sort(means)
    sizes = weights.abs().max().sort_values(ascending=False)
    held = sizes.index[sizes > 0]
    spare = iter(sorted(ASSET_COLOURS, key=[*own.values()].count))
    bands = [(text(a), weights[[a]], own.get(a) or next(spare)) for a in held[:_MOST_BANDS]]
    if len(held) > _MOST_BANDS:
        bands.append((f"{len(held) - _MOST_BANDS} others", weights[held[_MOST_BANDS:]], LIGHT_GREY))
    for sign in (1, -1):
        edge = np.zeros(len(means))
        for label, part, shade in bands:
            top = edge + sign * (sign * part).clip(lower=0).sum(axis=1).to_numpy()
            ax.fill_between(
                means, edge, top, color=shade, linewidth=0, label=label if sign > 0 else None
            )
            edge = top
    ax.margins(0)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.locator_params(axis="x", nbins=5)
    _percent_axes(frontier.model, ax.xaxis)
    as_percent(ax.yaxis)
    ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", reverse=True
    )
    return finish(
        ax,
        flagged(f"Weights along the {sought_by(frontier)} frontier", is_searched(frontier)),
        _mean_label(year),
        "Weight, with shorts below zero" if (weights < 0).any(axis=None) else "Weight",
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
    tables = {flagged(label, is_searched(curve)): curve.table for label, curve in curves.items()}
    for panel, (column, title) in zip(axes, titles.items(), strict=True):
        for number, (label, table) in enumerate(tables.items()):
            panel.plot(table["mean"], table[column], color=colour(number), label=label)
        panel.ticklabel_format(useOffset=False)
        panel.locator_params(axis="x", nbins=4)
        finish(panel, title, "Mean return per period", "", legend=column == "sharpe")
    return axes


def shape_frontier(
    frontiers: Frontier | Sequence[Frontier] | Mapping[str, Frontier],
    ax: Axes | None = None,
    *,
    returns: Panel | None = None,
    periods_per_year: float | None = None,
) -> Axes:
    """Skewness or kurtosis against volatility, for one result of `shape_frontier` or several.

    `returns` adds what the same weights had in that history. With `periods_per_year`, the
    volatility is annual.
    """
    curves = named(frontiers, Frontier, lambda curve: f"{curve.model.name}, {sought_by(curve)}")
    figures = {c.objective and sought_shape(c.objective)[0] for c in curves.values()}
    figure = figures.pop()
    if figures or figure is None:
        raise DataError("Give results of shape_frontier, all of skewness or all of kurtosis.")
    ax = ax or new_axes()
    year = _year(periods_per_year, next(iter(curves.values())).model)
    for number, (label, curve) in enumerate(curves.items()):
        table = curve.table
        x = table["std"] * _risk_factor(Volatility(), year)
        name = flagged(label, is_searched(curve))
        ax.plot(x, table[figure], "o-", color=colour(number), label=name, markersize=4)
        if returns is not None:
            with each_warning_once():
                past = [portfolio.check(returns)[figure]["history"] for portfolio in curve]
            ax.plot(x, past, "x:", color=colour(number), label="The same weights in the history")
    _percent_axes(next(iter(curves.values())).model, ax.xaxis)
    across = "Annual volatility" if year else "Volatility per period"
    return finish(ax, f"{figure.capitalize()} against volatility", across, figure.capitalize())
