"""Walking through a mandate: the parts that it is made of, and their inputs by date."""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

from alportfolio.panel.time.dated import Dated, require_undated


def parts_of(part: Any) -> Iterator[Any]:
    """It and all that is inside it, such as the risk measure of a limit, and that one's inputs."""
    yield part
    for inner in part if isinstance(part, list | tuple) else _fields(part).values():
        yield from parts_of(inner)


def dated_inputs(part: Any) -> list[Dated]:
    return [inner for inner in parts_of(part) if isinstance(inner, Dated)]


def require_one_date(*parts: Any) -> None:
    for dated in dated_inputs(parts):
        require_undated(dated)


def with_values(part: Any, value_of: Callable[[Dated], Any]) -> Any:
    """With a plain value in place of each input by date. A part that has none is not copied."""
    if isinstance(part, Dated):
        return value_of(part)
    is_list = isinstance(part, list | tuple)
    given = dict(enumerate(part)) if is_list else _fields(part)
    if not given:
        return part
    known: dict[Any, Any] = {key: with_values(inner, value_of) for key, inner in given.items()}
    if all(known[key] is inner for key, inner in given.items()):
        return part
    return type(part)(known.values()) if is_list else replace(part, **known)


def _fields(part: Any) -> dict[str, Any]:
    """Only classes that say so are opened: a model or a user's function is a dataclass too."""
    if isinstance(part, str) or not (getattr(part, "_takes_dates", False) and is_dataclass(part)):
        return {}
    return {field.name: getattr(part, field.name) for field in fields(part) if field.init}
