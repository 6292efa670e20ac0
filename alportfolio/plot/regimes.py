"""The plot of a mixture's regimes over time."""

import pandas as pd

from alportfolio._base import arguments
from alportfolio.errors import DataError
from alportfolio.panel.time.dates import dates_of
from alportfolio.plot.style import Axes, as_percent, finish, new_axes, text


def regimes(probabilities: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The table of `LaplaceMixture.regime_probabilities`, stacked with the wildest lowest."""
    from matplotlib import colormaps

    example = "the table of model.regime_probabilities(returns)"
    arguments.instance("probabilities", probabilities, pd.DataFrame, example)
    chances = arguments.floats("probabilities", probabilities)
    if not len(chances) or not (abs(chances.sum(axis=1) - 1) < 1e-2).all():
        raise DataError(f"Each row of probabilities must sum to 1. Give {example}.")
    ax = ax or new_axes(size=(7.5, 3.2))
    dates = dates_of(probabilities.index)
    count = chances.shape[1]
    ax.stackplot(
        range(len(chances)) if dates is None else dates,
        chances.T[::-1],
        labels=[text(name) for name in probabilities.columns[::-1]],
        colors=[colormaps["Oranges"](0.8 - 0.72 * k / max(count - 1, 1)) for k in range(count)],
        linewidth=0,
    )
    ax.margins(0)
    as_percent(ax.yaxis)
    ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", reverse=True
    )
    title = "Regimes, from the returns up to each date"
    return finish(ax, title, "Row" if dates is None else "", "Probability", legend=False)
