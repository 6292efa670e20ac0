"""The look that all plots share. Matplotlib loads on the first plot."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from alportfolio._base import arguments
from alportfolio.plot.fonts import drawable, use_fallback_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
GREY = "#777777"
LIGHT_GREY = "#BBBBBB"
ASSET_COLOURS = (
    *("#1F77B4", "#FF7F0E", "#2CA02C", "#D62728", "#9467BD", "#8C564B", "#E377C2", "#BCBD22"),
    *("#17BECF", "#393B79", "#AEC7E8", "#FFBB78", "#98DF8A", "#FF9896", "#C5B0D5", "#637939"),
    *("#C49C94", "#F7B6D2", "#DBDB8D", "#9EDAE5", "#843C39", "#7B4173"),
)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def text(label: Any) -> str:
    """A label that Matplotlib will not read as mathematics, or hide from a legend."""
    shown = str(label) if len(str(label)) <= 60 else f"{str(label)[:59]}…"
    shown = drawable(shown)
    return ("\u200b" if shown.startswith("_") else "") + shown.replace("$", r"\$")


def new_axes(count: int = 1, size: tuple[float, float] = (7.5, 4.5)) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(1, count, figsize=size, layout="constrained")[1]


def finish(ax: Axes, title: str, xlabel: str, ylabel: str, *, legend: bool = True) -> Axes:
    """Give the axes their titles and the common style, once everything is drawn."""
    heading = ax.set_title(title, loc="left", fontsize="medium", fontweight="bold", wrap=True)
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E5E5E5", linewidth=0.7)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", edgecolor="none", framealpha=0.85)
    use_fallback_fonts(ax, heading)
    return ax


def as_percent(axis: Any) -> None:
    """Label an axis of fractions in percent."""
    from matplotlib.ticker import PercentFormatter

    axis.set_major_formatter(PercentFormatter(1))
    if axis.get_scale() == "linear":
        axis.get_major_locator().set_params(steps=[1, 2, 5, 10])


def named(results: Any, kind: type, name: Callable[[Any], str]) -> dict[str, Any]:
    """One result, a list of them or a mapping, as a mapping by label."""
    if isinstance(results, kind) or not isinstance(results, Mapping | Sequence):
        results = [results]
    for result in results.values() if isinstance(results, Mapping) else results or [None]:
        arguments.instance("What is plotted", result, kind, f"a {kind.__name__}, or several")
    if isinstance(results, Mapping):
        return {text(label): result for label, result in results.items()}
    labels = [name(result) for result in results]
    if len(set(labels)) < len(labels):
        labels = [f"{label} {number}" for number, label in enumerate(labels, 1)]
    return dict(zip(labels, results, strict=True))


def flagged(label: str, is_local: bool) -> str:
    """The label of an answer, which says so if that is only the best of several local searches."""
    return f"{label} (not proven optimal)" if is_local else label
