"""Walking through a mandate: the parts that it is made of, and their inputs by date."""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

from alportfolio._base.arguments import altered
from alportfolio.panel.time.dated import Dated, require_undated


def parts_of(part: Any) -> Iterator[Any]:
    """It and all that is inside it, such as the risk measure of a limit, and that one's inputs."""
    yield part
    for inner in part if _is_list_of_parts(part) else _fields(part).values():
        yield from parts_of(inner)


def dated_inputs(part: Any) -> list[Dated]:
    return [inner for inner in parts_of(part) if isinstance(inner, Dated)]


def require_one_date(*parts: Any) -> None:
    for dated in dated_inputs(parts):
        require_undated(dated)


def with_values(part: Any, value_of: Callable[[Dated], Any]) -> Any:
    """With a plain value in place of each input by date. A part that has none is not copied."""
    return _with_values(part, cache(value_of))  # A limit on each sector has the same benchmark.


def _with_values(part: Any, value_of: Callable[[Dated], Any]) -> Any:
    if isinstance(part, Dated):
        return value_of(part)
    is_list = _is_list_of_parts(part)
    given = dict(enumerate(part)) if is_list else _fields(part)
    if not given:
        return part
    known: dict[Any, Any] = {key: _with_values(inner, value_of) for key, inner in given.items()}
    if all(known[key] is inner for key, inner in given.items()):
        return part
    return type(part)(known.values()) if is_list else altered(part, **known)


def _is_list_of_parts(part: Any) -> bool:
    """Not a list of tickers, which may be long."""
    return type(part) in (list, tuple) and bool(part) and not isinstance(part[0], str)


def _fields(part: Any) -> dict[str, Any]:
    """Only classes that say so are opened: a model or a user's function is a dataclass too."""
    kind: Any = type(part)
    return {name: getattr(part, name) for name in _names(kind)}


@cache
def _names(kind: type) -> tuple[str, ...]:
    is_opened = getattr(kind, "_takes_dates", False) and is_dataclass(kind)
    return tuple(field.name for field in fields(kind) if field.init) if is_opened else ()
