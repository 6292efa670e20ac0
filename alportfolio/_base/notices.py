"""How warnings reach the user, and how they are gathered, in any thread."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from alportfolio._base.sharing import shared
from alportfolio.errors import ConvergenceWarning, DataWarning

_OURS = (DataWarning, ConvergenceWarning)
# The categories that this thread is gathering, and the list that takes their text.
_GATHERING: ContextVar[tuple[tuple[type[Warning], ...], list[str]] | None] = ContextVar(
    "gathering", default=None
)
_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)
_PACKAGE = str(Path(__file__).parents[1])


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    said = _SAID.get()
    if said is not None and _GATHERING.get() is None:
        if message in said:
            return
        said.add(message)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(
        (_PACKAGE, contextlib.__file__)
    ):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


@dataclass
class Log:
    """`notes` say how the data was read; `warnings` say what was left out or looks wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _WhileGathering(type):
    def __subclasscheck__(cls, category: type) -> bool:
        gathering = _GATHERING.get()
        return gathering is not None and issubclass(category, gathering[0])


class _Gathered(Warning, metaclass=_WhileGathering):
    """Warning filters are process-wide; one for this category matches only a gathering thread."""


@shared
@contextmanager
def _diverted() -> Iterator[None]:
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            gathering = _GATHERING.get()
            if gathering is None or not issubclass(category, gathering[0]):
                show_other(message, category, *rest, **named)
            elif str(message) not in gathering[1]:
                gathering[1].append(str(message))

        warnings.simplefilter("always", _Gathered)
        warnings.showwarning = show
        yield


@contextmanager
def collected_warnings(categories: tuple[type[Warning], ...] = _OURS) -> Iterator[list[str]]:
    """Gather this thread's warnings as text, so that they survive a worker. Others pass on."""
    messages: list[str] = []
    token = _GATHERING.set((categories, messages))
    try:
        with _diverted():
            yield messages
    finally:
        _GATHERING.reset(token)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For work that fits or optimises several models on the same table."""
    token = _SAID.set(set())
    try:
        yield
    finally:
        _SAID.reset(token)
