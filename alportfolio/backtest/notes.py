"""The warnings of a backtest's windows, told once each and not once a window."""

from typing import Any

from alportfolio._base.findings import AboutInput
from alportfolio._base.labels import when
from alportfolio._base.notices import warn
from alportfolio._base.slips import argument_of, hint_for_errors

# By date, the warnings of a window.
WindowNotes = dict[Any, tuple[Warning, ...]]


def hint_of_slips(notes: tuple[Warning, ...]) -> None:
    """Weights in percent may ruin the account before the windows' warnings are told."""
    for note in notes:
        if what := argument_of(note):
            hint_for_errors(what, str(note))


def texts_of(notes: WindowNotes) -> dict[Any, str]:
    return {date: " ".join(dict.fromkeys(map(str, own))) for date, own in notes.items() if own}


def after_inputs(notes: WindowNotes) -> WindowNotes:
    """Warn once of each fault of an input by date, and give the other notes."""
    firsts: dict[tuple[type, str], Warning] = {}
    for own in notes.values():
        for note in own:
            if isinstance(note, AboutInput):
                firsts.setdefault((type(note), note.what), note)
    for note in firsts.values():
        warn(note)
    return {
        date: tuple(note for note in own if not isinstance(note, AboutInput))
        for date, own in notes.items()
    }


def after_lasting_slips(notes: WindowNotes, windows: int) -> WindowNotes:
    """Warn once of each slip of units that half of the windows found, and give the other notes.

    It is a fault of the strategy, and must not hide behind the first window's other warnings.
    """
    found: dict[str | None, dict[Any, Warning]] = {}
    for date, own in notes.items():
        for note in own:
            found.setdefault(argument_of(note), {}).setdefault(date, note)
    lasting = [what for what, dates in found.items() if what and 2 * len(dates) >= windows]
    for what in lasting:
        warn(next(iter(found[what].values())))
    return {
        date: tuple(note for note in own if argument_of(note) not in lasting)
        for date, own in notes.items()
    }


def warn_of_windows(kind: type[Warning], what: str, texts: dict[Any, str], total: int) -> None:
    if texts:
        date, text = next(iter(texts.items()))
        warn(kind(f"{len(texts)} of {total} windows {what}. The first, for {when(date)}: {text}"))
