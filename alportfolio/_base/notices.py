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
# The categories that this thread is gathering, and the list that takes them.
_GATHERING: ContextVar[tuple[tuple[type[Warning], ...], list[Warning]] | None] = ContextVar(
    "gathering", default=None
)
_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)
_PACKAGE = str(Path(__file__).parents[1])


def warn(warning: str | Warning) -> None:
    """Warn, pointing at the first line outside this package. Plain text is a `DataWarning`."""
    said = _SAID.get()
    if said is not None and _GATHERING.get() is None:
        if str(warning) in said:
            return
        said.add(str(warning))
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(
        (_PACKAGE, contextlib.__file__)
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(DataWarning(warning) if isinstance(warning, str) else warning, stacklevel=level)


@dataclass
class Log:
    """`notes` say how the data was read; `warnings` say what was left out or looks wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Those of the warnings that may explain an error that follows.
    causes: list[str] = field(default_factory=list)


class _WhileGathering(type):
    def __subclasscheck__(cls, category: type) -> bool:
        gathering = _GATHERING.get()
        return gathering is not None and issubclass(category, gathering[0])


class _Gathered(Warning, metaclass=_WhileGathering):
    """Warning filters are process-wide; one for this category matches only a gathering thread."""


@shared
@contextmanager
def _diverted() -> Iterator[None]:
    """Add one filter and one hook, and take only those away again.

    `warnings.catch_warnings` would also undo whatever other threads have set in the meantime.
    """
    show_other = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        gathering = _GATHERING.get()
        if gathering is None or not issubclass(category, gathering[0]):
            show_other(message, category, *rest, **named)
        elif str(message) not in map(str, gathering[1]):
            gathering[1].append(message)

    warnings.simplefilter("always", _Gathered)
    filters: Any = warnings.filters
    warnings.showwarning = show
    try:
        yield
    finally:
        for own in [entry for entry in filters if entry[2] is _Gathered]:
            filters.remove(own)
        if warnings.showwarning is show:
            warnings.showwarning = show_other


@contextmanager
def collected_warnings(categories: tuple[type[Warning], ...] = _OURS) -> Iterator[list[Warning]]:
    """Gather this thread's warnings of these categories, each once. Others pass on."""
    gathered: list[Warning] = []
    token = _GATHERING.set((categories, gathered))
    try:
        with _diverted():
            yield gathered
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
