"""Plots of a held portfolio's horizon risk, stress, replays and factors."""

from collections.abc import Iterable

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import percent
from alportfolio._base.labels import listing
from alportfolio.allocation.analysis.replay import Replay
from alportfolio.errors import DataError
from alportfolio.panel import marks
from alportfolio.plot.allocations import bars
from alportfolio.plot.backtests import lines
from alportfolio.plot.style import GREY, Axes, as_percent, colour, finish, new_axes, text


def horizon(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A `horizon_risk` table: VaR and ES by step, or the assets' contributions to them."""
    _require(table, ["value_at_risk", "expected_shortfall"], "horizon_risk")
    alpha = marks.label(table, "alpha")
    tail = f"{percent(alpha)} " if alpha else ""
    risks = table[["expected_shortfall", "value_at_risk"]].set_axis(
        [f"{tail}ES", f"{tail}VaR"], axis=1
    )
    if table.index.name != "step":
        return bars(risks, ax, "Contributions over the horizon", "Loss")
    ax = ax or new_axes()
    for number, (label, values) in enumerate(risks.items()):
        ax.plot(
            values,
            color=colour(number),
            marker="o",
            markersize=3 if len(table) < 40 else 0,
            label=label,
        )
    by_root = risks.to_numpy()[0, 0] * table.index.to_series() ** 0.5
    ax.plot(by_root, ":", color=GREY, label="One period's ES times the root of time")
    ax.locator_params(axis="x", integer=True)
    ax.set_ylim(bottom=min(risks.min().min(), 0))
    as_percent(ax.yaxis)
    return finish(ax, "Risk by horizon", "Periods ahead", "Loss")


def stress(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A `stress` table: the expected moves of the portfolio and its largest parts, with one
    standard deviation on either side, under the model and under its Gaussian.
    """
    _require(table, ["contribution", "gaussian_std"], "Portfolio.stress")
    shown = table.iloc[(-table["contribution"].abs()).argsort()[:20]]
    shown = shown[shown["weight"] != 0]
    total = table.sum()
    ax = ax or new_axes(size=(7.5, max(2.5, 1.5 + 0.3 * len(shown))))
    for number, (prefix, label) in enumerate({"": "Model", "gaussian_": "Gaussian"}.items()):
        means = [total[f"{prefix}contribution"], *shown[f"{prefix}expected_return"]]
        spreads = [total[f"{prefix}std_contribution"], *shown[f"{prefix}std"]]
        rows = [row - 0.15 + 0.3 * number for row in range(len(means))]
        ax.errorbar(
            means, rows, xerr=spreads, fmt="o", markersize=4, color=colour(number), label=label
        )
    ax.set_yticks(range(len(shown) + 1), ["Portfolio", *map(text, shown.index)])
    ax.get_yticklabels()[0].set_fontweight("bold")
    ax.set_ylim(len(shown) + 0.6, -0.6)
    ax.axvline(0, color=GREY, linewidth=0.8)
    as_percent(ax.xaxis)
    shocks = marks.label(table, "shocks", {})
    moves = listing((f"{text(asset)} {move:+.1%}" for asset, move in shocks.items()), 3)
    finish(
        ax, f"Stress: {moves}" if moves else "Stress", "Expected return and standard deviation", ""
    )
    ax.grid(axis="y", visible=False)
    return ax


def replay(result: Replay, ax: Axes | None = None) -> Axes:
    """The compounded return of a replay, above its drawdown."""
    arguments.instance("result", result, Replay, "what Portfolio.replay gives")
    gain = result.wealth() - 1
    # Over many years the gain would flatten every drawdown.
    paths = {"Return so far": gain} if gain.max() < 1 else {}
    ax = lines(paths | {"Fall from the peak": -result.drawdown()}, ax)
    as_percent(ax.yaxis)
    return finish(ax, "Replay at constant weights", "", "Change in value")


def exposures(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """An `exposures` table: the slopes of the 25 most exposed assets."""
    _require(table, [], "exposures")
    return bars(table.rename(columns=text), ax, "Exposures to the factors", "Slope", shares=False)


def attribution(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """An `attribution` table: each factor's share of the variance and of the ES."""
    _require(table, ["variance_share", "expected_shortfall"], "Portfolio.attribution")
    tail = table["expected_shortfall"] / table["expected_shortfall"].sum()
    shares = pd.DataFrame({"Variance": table["variance_share"], "ES": tail})
    return bars(shares, ax, "Risk by factor", "Share of the total")


def _require(table: pd.DataFrame, columns: Iterable[str], source: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table):
        raise DataError(f"This plot takes the table that {source} gives.")
