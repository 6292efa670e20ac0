"""Plots as image files, with no window."""

import base64
import io
from collections.abc import Callable
from typing import Any

from alportfolio._base.notices import collected_warnings
from alportfolio.plot.fonts import FOR_BROWSER

Drawing = Callable[[Any], Any]


def render(
    draw: Drawing,
    *,
    kind: str = "png",
    size: tuple[float, float] = (8, 5),
    dpi: int = 150,
) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    image = io.BytesIO()
    FigureCanvasAgg(figure)
    draw(figure.subplots())
    figure.savefig(image, format=kind, dpi=dpi)
    return image.getvalue()


def for_page(draw: Drawing, width: float, height: float) -> str:
    """An image's address that holds it. Its text stays text, for the browser's own fonts."""
    from matplotlib import rc_context

    token = FOR_BROWSER.set(True)
    try:
        # Matplotlib warns of the glyphs that it lacks, although it only measures them here.
        with rc_context({"svg.fonttype": "none"}), collected_warnings((UserWarning,)):
            image = render(draw, kind="svg", size=(width, height))
    finally:
        FOR_BROWSER.reset(token)
    # Control characters in a name would make the image unreadable.
    legal = image.translate(None, bytes({*range(32)} - {9, 10, 13}))
    return "data:image/svg+xml;base64," + base64.b64encode(legal).decode()
