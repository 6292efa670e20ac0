"""Groups of flags that several commands share."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import typer


def flag(
    help_text: str, default: Any = None, *names: str, parser: Callable[[str], Any] | None = None
) -> Any:
    """A dataclass field that becomes a command-line option. A `parser` makes its value of text."""
    metadata = {"help": help_text, "names": names, "parser": parser}
    return dataclasses.field(default=default, metadata=metadata)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass parameter into its flags, and gather them again for the call."""
    groups: dict[str, Any] = {}
    parameters = []
    for name, parameter in inspect.signature(command).parameters.items():
        if not dataclasses.is_dataclass(parameter.annotation):
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
            continue
        group = parameter.annotation
        groups[name] = group
        # Two groups may share a flag.
        known = {each.name for each in parameters}
        parameters += [_parameter(field) for field in _flags(group) if field.name not in known]

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        gathered = {
            name: group(**{field.name: values[field.name] for field in _flags(group)})
            for name, group in groups.items()
        }
        grouped = {field.name for group in groups.values() for field in _flags(group)}
        command(**{name: values[name] for name in values.keys() - grouped}, **gathered)

    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


def _parameter(field: dataclasses.Field[Any]) -> inspect.Parameter:
    parser = field.metadata["parser"]
    option = typer.Option(
        field.default,
        *field.metadata["names"],
        help=field.metadata["help"],
        show_default=bool(field.default),
        parser=parser,
        metavar="FLOAT|FILE" if parser else None,
    )
    kind = float | None if parser else field.type
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kind
    )


def files_in(values: Iterable[Any]) -> Iterator[Path]:
    """The files and folders that these flags, or groups of flags, name."""
    for value in values:
        if dataclasses.is_dataclass(value):
            yield from files_in(getattr(value, field.name) for field in _flags(value))
        elif isinstance(value, list):
            yield from files_in(value)
        elif isinstance(value, str | Path) and os.path.exists(os.path.expanduser(value)):
            yield Path(value)


def _flags(group: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(group) if "help" in field.metadata]
