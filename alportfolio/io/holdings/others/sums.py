"""Rows of an unknown table that may only repeat others: sums, and a position beside its lots."""

from collections.abc import Iterator
from enum import IntEnum
from itertools import groupby

import numpy as np

from alportfolio._base.types import Array
from alportfolio.io.holdings.lines import AMOUNTS, Line, Role
from alportfolio.io.holdings.others.rows import TableRows

# A sum may open this many sections.
_MOST_SECTIONS = 20
# Weights are coarsely rounded.
_TOLERANCES = np.array([1e-4, 1e-3, 5e-3])


class Odds(IntEnum):
    """That a row which adds up is a repeat, and not a position whose amount fits by chance."""

    SURE = 0
    EVEN = 1
    LOW = 2


def _amounts(lines: list[Line]) -> Array:
    return np.array([[getattr(line, name) for name in AMOUNTS] for line in lines]).reshape(-1, 3)


def _adds_up(sums: Array, own: Array) -> Array:
    """Whether each of the `sums` is `own`, in all the amounts that it gives."""
    given = np.isfinite(own) & (own != 0)
    if given[:2].any():
        given[2] = False
    apart = np.abs(sums - own) > _TOLERANCES * np.abs(own)
    return given.any() & ~apart[..., given].any(axis=-1)


def lots(rows: TableRows, lines: list[Line]) -> dict[int, Odds]:
    """Where a position stands both whole and in lots, the line numbers of one of the two."""
    found = dict.fromkeys(_nameless_lots(lines), Odds.SURE)
    runs = [
        list(run) for _, run in groupby(lines, lambda line: (line.role, line.name, line.account))
    ]
    runs = [run for run in runs if run[0].role == Role.POSITION and run[0].name and run[1:]]
    wholes = dict(filter(None, (_whole_of(rows, run) for run in runs)))
    # Round lots often add up by chance, but hardly those of every ticker.
    is_habit = 1 < len(wholes) == len(runs)
    return found | {n: Odds.LOW if odds and not is_habit else odds for n, odds in wholes.items()}


def _whole_of(rows: TableRows, run: list[Line]) -> tuple[int, Odds] | None:
    """The end of a ticker's run of lines that sums the rest."""
    amounts = _amounts(run)
    found = []
    for end in (0, -1):
        if _adds_up(np.nansum(amounts, axis=0) - amounts[end], amounts[end]):
            own = rows.looks[run[end].number]
            others = [rows.looks[line.number] for line in run if line is not run[end]]
            if own.blanks.difference(*(look.blanks for look in others)):
                return run[end].number, Odds.SURE
            if len(others) > 1:
                is_like_them = all(look.words == own.words for look in others)
                found.append((run[end].number, Odds.EVEN if is_like_them else Odds.LOW))
    return found[0] if found else None


def _nameless_lots(lines: list[Line]) -> Iterator[int]:
    places = groupby(
        range(len(lines)), lambda p: lines[p].role == Role.POSITION and not lines[p].name
    )
    for is_nameless, group in places:
        run = list(group)
        if is_nameless and run[0] and lines[run[0] - 1].role == Role.POSITION:
            amounts = _amounts(lines[run[0] - 1 : run[-1] + 1])
            fits = _adds_up(np.nancumsum(amounts[1:], axis=0), amounts[0])
            yield from (lines[place].number for place in run[: fits.argmax() + 1] if fits.any())


def sums(rows: TableRows, lines: list[Line]) -> dict[int, Odds]:
    """The lines that sum those before them or after them, though they are not plainly totals."""
    amounts = _amounts(lines)
    looks = [rows.looks[line.number] for line in lines]
    held = np.array([line.is_held for line in lines], dtype=bool)
    sure = [
        look.is_ticker or line.role == Role.CASH for line, look in zip(lines, looks, strict=True)
    ]
    sure = held & sure & [not look.says_total for look in looks]
    ahead = np.nancumsum(amounts * sure[:, None], axis=0)
    breaks = np.append(np.flatnonzero(~sure | [x.role == Role.CASH for x in lines]), len(lines))
    found = {}
    # The sums of the first so many holdings, and where runs of them start.
    running = [np.zeros(3)]
    starts = {"table": 0, "title": 0, "sum": 0, "name": 0}
    previous = ""
    for place, (line, look) in enumerate(zip(lines, looks, strict=True)):
        count = len(running) - 1
        odds = None
        if held[place] and not sure[place]:
            is_marked = look.says_total or look.is_thin or not line.name
            kinds = ["table", "title", "sum", *["name"] * look.says_total]
            earlier = [running[starts[k]] for k in kinds if count - starts[k] > (not is_marked)]
            closes = _adds_up(running[-1] - np.reshape(earlier, (-1, 3)), amounts[place]).any()
            ends = breaks[np.searchsorted(breaks, place) + 1 :][:_MOST_SECTIONS] - 1
            opens = look.is_thin and _adds_up(ahead[ends] - ahead[place], amounts[place]).any()
            if is_marked and (closes or opens):
                odds = Odds.SURE
            elif closes and np.isfinite(amounts[place, 1:]).any():
                odds = Odds.EVEN if rows.are_mostly_tickers else Odds.LOW
        if odds is not None:
            found[line.number] = odds
        if not held[place] or odds == Odds.SURE:
            starts["title" if line.role == Role.SKIP else "sum"] = count
        else:
            if line.name != previous:
                starts["name"] = count
            running.append(running[-1] + np.nan_to_num(amounts[place]))
        previous = line.name
    return found
