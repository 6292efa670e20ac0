"""Reading a mandate's TOML file, whose keys are the flags."""

import math
import re
import tomllib
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from alportfolio._base import arguments
from alportfolio._base.files import read_at_most
from alportfolio._base.labels import suggestion
from alportfolio._base.notices import warn
from alportfolio.errors import DataError

_MOST_BYTES = 16 * 2**20
_MOST_LEVELS = 8
# What a file may hold for a flag of text, if that is not text or a table.
_OTHER_KINDS: dict[str, Any] = {
    "views": list | dict | str,
    "universe": list | str,
    **dict.fromkeys(("assumptions", "load_model", "loadings", "volumes"), str),
}
# Strings and comments, in which brackets and dots mean nothing.
_TEXT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*""")


def read_mandate(path: Path, kinds: Mapping[str, Any]) -> dict[str, Any]:
    """Its values by flag. `kinds` has each flag's type."""
    content = read_at_most(path, _MOST_BYTES, "a mandate file")
    try:
        text = content.decode("utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
        if _is_too_deep(text):
            raise RecursionError
        document = tomllib.loads(text)
    except RecursionError:
        raise DataError(f"{path} nests deeper than a mandate's {_MOST_LEVELS} levels.") from None
    except ValueError as error:
        raise DataError(f"{path} is not valid TOML: {error}.") from None
    if not document:
        warn(f"{path} is empty, so the mandate has only the flags and the defaults.")
    values = {}
    for key, value in document.items():
        name = key.replace("-", "_")
        if name == "model":
            raise DataError(f"{path}: the model is no part of a mandate. Give it as --model.")
        if name not in kinds:
            raise DataError(f"{path}: unknown key {key!r}. {suggestion(name, kinds)}")
        if name in values:
            warn(f"{path} gives {name} twice, in two spellings. The later one, {value!r}, is used.")
        values[name] = _checked(name, value, kinds[name], path)
    return values


def _is_too_deep(text: str) -> bool:
    """Judged before parsing, whose time grows with the square of a dotted key's length."""
    bare = _TEXT.sub("", text)
    if re.search(rf"(?:\.[^.,=\n]*+){{{_MOST_LEVELS}}}", bare):
        return True
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", bare))
    return any(depth > _MOST_LEVELS for depth in accumulate(steps))


def _checked(name: str, value: Any, kind: Any, path: Path) -> Any:
    """Hold a TOML value to its flag's type."""
    what = f"{path}: {name}"
    if kind is Any:  # A number, or a file beside the mandate.
        return str(path.parent / value) if isinstance(value, str) else arguments.number(what, value)
    kind = get_args(kind)[0]
    if get_origin(kind) is Literal:
        return arguments.choice(what, value, get_args(kind))
    if kind is float:
        return value if value in (math.inf, -math.inf) else arguments.number(what, value)
    if kind is str and name in (
        "shrinkage",
        "sector_column",
        "assumptions_table",
        "assumptions_column",
    ):
        return str(value)
    if kind is str:  # Weights: a table, or a file beside the mandate.
        beside = isinstance(value, str) and "=" not in value
        kind = _OTHER_KINDS.get(name, dict | str)
        value = str(path.parent / value) if beside else value
    if not isinstance(value, get_origin(kind) if get_origin(kind) in (dict, list) else kind):
        raise DataError(f"{what} cannot be {value!r}. See docs/command-line.md for an example.")
    return value
