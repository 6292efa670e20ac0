"""Names that differ only in how they were typed, such as a sector's with a full stop."""

import html
import re
import unicodedata

import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.notices import warn

# A last sign tells ratings apart, as in A-, and a mark between digits tells codes apart.
_NOISE = re.compile(
    r"""[\s'"`‘’“”!?*()]|(?<!\d)[.,;:。、]|[.,;:。、](?!\d)|[-‐–—_/](?=\s*[^\W\d])"""
)
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[A-Za-z]+ ?/?>")


def spelling_key(name: str) -> str:
    """The same for every way of typing one name.

    >>> [spelling_key(name) for name in ("Health Care.", "Ｈｅａｌｔｈ-care", "A-", "1.1")]
    ['healthcare', 'healthcare', 'a-', '1.1']
    """
    letters = unicodedata.normalize("NFKD", html.unescape(_MARKUP.sub("", name))).casefold()
    # Latin accents are often left off. The marks of other scripts make other words.
    seen = "".join(c for c in letters if unicodedata.category(c) != "Cf")
    bare = re.sub("(?<=[a-z])[\u0300-\u036f]+", "", seen).replace("&", "and")
    return _NOISE.sub("", bare) or name


def one_spelling(names: pd.Series, what: str) -> pd.Series:
    """Each name in its commonest spelling, with a warning if any was changed."""
    counts = names.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    usual: dict[str, str] = {}
    changed = {}
    for name in counts.index:
        if isinstance(name, str) and usual.setdefault(spelling_key(name), name) != name:
            changed[name] = usual[spelling_key(name)]
    for name in usual.values():
        # A remark may follow the name in its cell, after a line break or a tab.
        first, *remarks = re.split(r"[\t\r\n]", name)
        if remarks and usual.get(spelling_key(first), name) != name:
            changed[name] = usual[spelling_key(first)]
    if not changed:
        return names
    shown = listing((f"{old!r} as {new!r}" for old, new in changed.items()), 4)
    warn(f"{what}: took {shown}. If they are different, give them different names.")
    return names.replace(changed)
