"""Groups of flags that several commands share."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import typer


def flag(help_text: str, default: Any = None, *names: str) -> Any:
    """A dataclass field that becomes a command-line option."""
    return dataclasses.field(default=default, metadata={"help": help_text, "names": names})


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
        for field in _flags(group):
            option = typer.Option(
                field.default,
                *field.metadata["names"],
                help=field.metadata["help"],
                show_default=bool(field.default),
            )
            parameters.append(
                inspect.Parameter(
                    field.name, parameter.KEYWORD_ONLY, default=option, annotation=field.type
                )
            )

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in _flags(group)})
        command(**values)

    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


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
