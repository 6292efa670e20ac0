"""A joint model against the returns themselves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from alportfolio._base import arguments
from alportfolio.errors import DataError
from alportfolio.models.inference.goodness import GoodnessOfFit
from alportfolio.plot.style import GREY, Axes, colour, finish, new_axes

_PANELS = {
    "distance": ("Calm and wild periods", "distance from the mean"),
    "market": ("The market", "mean return, in volatilities"),
}


def goodness_of_fit(result: GoodnessOfFit, ax: Sequence[Axes] | None = None) -> Any:
    """Observed quantiles against the model's, of each row's distance and of the market's move.

    A right model follows the diagonal, and has about nine points in ten within the band.

    Parameters
    ----------
    result
        From `alportfolio.goodness_of_fit`.
    ax
        Two axes to draw on. They are returned.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> result = alp.goodness_of_fit(alp.Gaussian.fit(returns), returns, samples=19, seed=0)
    >>> distance, market = alp.plot.goodness_of_fit(result)
    """
    arguments.instance("result", result, GoodnessOfFit, "the result of goodness_of_fit")
    if ax is not None and len(ax if hasattr(ax, "__len__") else [ax]) != len(_PANELS):
        raise DataError("This plot has two panels, so ax must be two axes.")
    axes = new_axes(len(_PANELS), (10, 4.5)) if ax is None else ax
    for panel, (summary, (title, quantity)) in zip(axes, _PANELS.items(), strict=True):
        table = result.quantiles.loc[summary]
        model = table["model"]
        band = "90% band if the model is right"
        p_value = result.parts["p_value"][summary]
        if p_value > 0:
            panel.fill_between(model, table["lower"], table["upper"], color="#D0D0D0", label=band)
        panel.plot(model, model, color=GREY, linewidth=1)
        panel.plot(model, table["observed"], ".", markersize=4, color=colour(0), label="History")
        if summary == "distance":  # Calm periods say as much as wild ones.
            _on_log_scales(panel, min(model.min(), table["observed"].min()))
        heading = f"{title}: p-value {p_value:.2g}" if p_value > 0 else f"{title}: not tested"
        finish(panel, heading, f"Model's {quantity}", f"Observed {quantity}")
    return axes


def _on_log_scales(panel: Axes, least: float) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    panel.set(xscale="log", yscale="log")
    panel.set_ylim(bottom=max(least, 1e-6) / 1.3)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
