"""Whether a reading agrees with the file's own figures."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from alportfolio._base.currencies import distinct
from alportfolio._base.labels import listing
from alportfolio.io.holdings.lines import Line, Role
from alportfolio.io.holdings.money import at_own_rates, in_base
from alportfolio.io.holdings.products import Products

_TOTAL_TOLERANCE = 0.001
# The caller's rates may be of another day than the file's.
_RATE_TOLERANCE = 0.05
_WEIGHT_TOLERANCE = 0.021
# A total is tried against the runs of lines that reach this many breaks away.
_MOST_BREAKS = 40
# A check's name, and what is wrong if it failed.
_Finding = tuple[str, str | None]


@dataclass(frozen=True)
class Audit:
    """`passed` names the checks that were met, and `faults` has a sentence for each other."""

    passed: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    # The positions whose prices seem to be in another currency than their values, unmarked.
    foreign: tuple[str, ...] = ()

    @property
    def bears_out(self) -> bool:
        return bool(self.passed) and not self.faults


def audit(
    lines: list[Line], rates: Mapping[str, float] | None = None, base: str | None = None
) -> Audit:
    """The caller's `rates` serve to check totals across currencies, but only roughly."""
    alike = at_own_rates(lines)
    products = Products(lines)
    findings = list(_listing(lines))
    if products.fault or products.checked:
        findings.insert(0, ("count times price", products.fault))
    if _is_in_one_currency(alike):
        findings += [*_totals(alike), *_wholes(alike), *_weights(alike)]
    elif base and _is_in_one_currency(converted := in_base(alike, rates or {}, base)):
        findings += [*_totals(converted, _RATE_TOLERANCE), *_wholes(converted, _RATE_TOLERANCE)]
    else:
        ends = [place + 1 for place, line in enumerate(alike) if line.role == Role.TOTAL]
        for run in (alike[start:end] for start, end in pairwise([0, *ends])):
            if any(line.is_held for line in run) and _is_in_one_currency(run):
                findings += _totals(run)
    failed = {name for name, fault in findings if fault}
    return Audit(
        passed=tuple(dict.fromkeys(name for name, _ in findings if name not in failed)),
        faults=tuple(fault for _, fault in findings if fault)[:5],
        foreign=tuple(line.name for line in products.foreign),
    )


def _is_in_one_currency(lines: list[Line]) -> bool:
    amounts = (line for line in lines if line.is_held or line.role in (Role.TOTAL, Role.WHOLE))
    return len(distinct(line.currency for line in amounts if abs(line.value) > 0)) <= 1


def _listing(lines: list[Line]) -> Iterator[_Finding]:
    name = "its count of lines"
    listed = sum(line.role in (Role.POSITION, Role.UNREAD) for line in lines)
    for line in lines:
        if line.role == Role.COUNT:
            fault = f"The file has {listed} of its {line.shares:.0f} lines. Export every page."
            yield name, None if listed >= line.shares else fault
    if unread := [line.name for line in lines if line.role == Role.UNREAD]:
        yield name, f"{listing(unread)} is held on margin, and could not be valued."
    if unsure := [line.name for line in lines if line.is_held and line.lacks_unit]:
        yield (
            name,
            f"If {listing(unsure)} is a bond or an option, the file must give its value too.",
        )


def _is_near(sums: np.ndarray, total: float, amount: str, lines: int, share: float) -> bool:
    """A short section's total may lack its sign."""
    rounding = min((lines + 1) * (0.5 if amount == "value" else 0.001), 0.005 * abs(total))
    tolerance = max(share * abs(total), rounding, 1e-9)
    return bool((np.abs(np.abs(sums) - abs(total)) <= tolerance).any())


def _totals(lines: list[Line], share: float = _TOTAL_TOLERANCE) -> Iterator[_Finding]:
    """A total sums a run of lines, with or without their cash, from one break to another."""
    counted = np.array([line.is_held or line.role == Role.FUTURE for line in lines], dtype=bool)
    is_cash = np.array([line.role == Role.CASH for line in lines], dtype=bool)
    accounts = [line.account for line in lines]
    breaks = [
        place
        for place, line in enumerate(lines)
        if line.role in (Role.SKIP, Role.TOTAL) or accounts[place] != accounts[place - 1]
    ]
    running = {}
    for amount in ("value", "weight", "shares"):
        amounts = np.where(counted, [getattr(line, amount) for line in lines], 0)
        if np.isfinite(amounts[~is_cash]).all():
            both = np.nan_to_num([amounts, amounts * ~is_cash])
            running[amount] = np.pad(both.cumsum(axis=1), [(0, 0), (1, 0)])
    for rank, place in enumerate(breaks):
        line = lines[place]
        stated = next((name for name in running if math.isfinite(getattr(line, name))), None)
        if line.role != Role.TOTAL or stated is None:
            continue
        total = getattr(line, stated)
        ends = [0, *breaks[max(rank - _MOST_BREAKS, 0) : rank + _MOST_BREAKS], len(lines)]
        ends.append(_start_of_its_ticker(lines, place))
        sums = running[stated][:, ends] - running[stated][:, [place]]
        is_whole = _is_near(running[stated][:, -1], total, stated, len(lines), share)
        if is_whole or _is_near(sums, total, stated, len(lines), share):
            yield "its totals", None
        else:
            fault = (
                f"The total on line {line.number}, {total:,.10g}, is not the sum of the "
                f"positions: those above it come to {running[stated][0, place]:,.10g}."
            )
            yield "its totals", fault


def _start_of_its_ticker(lines: list[Line], place: int) -> int:
    """For a total such as KO Total, or Total Cash."""
    words = lines[place].name.casefold().split()
    while (
        place and lines[place - 1].name.casefold() in words and lines[place - 1].role != Role.TOTAL
    ):
        place -= 1
    return place


def _wholes(lines: list[Line], share: float = _TOTAL_TOLERANCE) -> Iterator[_Finding]:
    """The value of one of the accounts, or of all."""
    wholes = [line for line in lines if line.role == Role.WHOLE and math.isfinite(line.value)]
    values: dict[str, float] = defaultdict(float)
    for line in lines:
        if line.is_held or line.role == Role.ACCRUAL:
            values[line.account] += line.value
    whole = sum(values.values())
    if not wholes or math.isnan(whole):
        return
    sums = np.array([whole, *values.values()])
    stated = sum(line.value for line in wholes)
    for line in wholes:
        is_met = any(
            _is_near(sums, total, "value", len(lines), share) for total in (line.value, stated)
        )
        fault = (
            f"Line {line.number} gives the account's value as {line.value:,.2f}, but its "
            f"positions and cash come to {whole:,.2f}."
        )
        yield "the account's value", None if is_met else fault


def _weights(lines: list[Line]) -> Iterator[_Finding]:
    """Weights need not sum to one, as cash may be left out, but they must go with the values."""
    held = [line for line in lines if line.is_held and math.isfinite(line.weight)]
    weights = np.array([line.weight for line in held])
    values = np.array([line.value for line in held])
    if abs(weights.sum() - 1) < _WEIGHT_TOLERANCE:
        yield "the sum of its weights", None
    are_pooled = sum_to_several(weights.sum()) or len({line.account for line in held}) > 1
    if are_pooled or len(held) < 2 or not np.isfinite(values).all() or not values.any():
        return
    implied = values * (np.abs(weights).sum() or 1) / np.abs(values).sum()
    worst = int(np.abs(implied - weights).argmax())
    fault = (
        f"{held[worst].name} (line {held[worst].number}) has a weight of {weights[worst]:.2%}, but "
        f"by the values it would have {implied[worst]:.2%}."
    )
    yield "its weights beside its values", fault if abs(implied - weights)[worst] > 0.01 else None


def sum_to_several(net: float) -> bool:
    """As weights do if each of several accounts has its own."""
    return net > 1.9 and abs(net - round(net)) < _WEIGHT_TOLERANCE
