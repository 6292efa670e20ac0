"""Names in scripts that Matplotlib's own font lacks, such as Chinese and Japanese."""

from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

from alportfolio._base.notices import warn

# Set while drawing for a browser, which brings its own fonts.
FOR_BROWSER = ContextVar("for_browser", default=False)


@cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    with suppress(OSError, RuntimeError):
        return frozenset(FT2Font(path).get_charmap())
    return frozenset()


def _lacking(label: str) -> str:
    if label.isascii():
        return ""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties, findfont

    fonts = [
        _characters(str(findfont(FontProperties(family=[f])))) for f in rcParams["font.family"]
    ]
    return "".join(c for c in label if not c.isascii() and all(ord(c) not in f for f in fonts))


@cache
def _font_with(character: str) -> str | None:
    from matplotlib.font_manager import fontManager

    # That font has a box for every character.
    fonts = (f for f in fontManager.ttflist if "Last Resort" not in f.name and f.style == "normal")
    likely = sorted(fonts, key=lambda font: ("Sans" not in font.name, font.weight != 400))
    return next((font.name for font in likely if ord(character) in _characters(font.fname)), None)


def drawable(label: str) -> str:
    """With a box, and one warning, for what no installed font can draw."""
    missing = {c for c in _lacking(label) if _font_with(c) is None}
    if not missing or FOR_BROWSER.get():
        return label
    warn(
        "No installed font has the characters of some names, so the plot shows boxes. Install "
        "one, such as Noto Sans CJK, and delete Matplotlib's font cache."
    )
    return "".join("□" if c in missing else c for c in label)


def use_fallback_fonts(ax: Any, title: Any) -> None:
    legend = ax.get_legend()
    labels = [*ax.texts, *(legend.get_texts() if legend else ()), title]
    for axis in (ax.xaxis, ax.yaxis):
        named = type(axis.get_major_locator()).__name__ == "FixedLocator"
        labels += axis.get_ticklabels() if named else []
    for label in labels:
        fonts = dict.fromkeys(filter(None, map(_font_with, _lacking(label.get_text()))))
        if fonts:
            label.set_fontfamily([*label.get_fontfamily(), *fonts])
