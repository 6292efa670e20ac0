"""Plots as image files, with no window."""

import io
from collections.abc import Callable
from typing import Any


def render(
    draw: Callable[[Any], Any],
    *,
    kind: str = "png",
    size: tuple[float, float] = (8, 5),
    dpi: int = 150,
) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
    FigureCanvasAgg(figure)
    draw(figure.subplots())
    figure.savefig(image, format=kind, dpi=dpi)
    return image.getvalue()
