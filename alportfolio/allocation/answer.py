"""What a solve found, and how."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from alportfolio._base.types import Array
from alportfolio.allocation.rules import (
    TOLERANCE,
    BoxRule,
    CurvedRule,
    CustomRule,
    RowRule,
    Rule,
    SkewnessRule,
    box,
    broken,
)


@dataclass(frozen=True)
class Answer:
    """`sensitivities` holds, for each rule, the change in the goal per unit rise of its limits."""

    weights: Array
    rules: Sequence[Rule]
    sensitivities: Sequence[Array]
    solver: str
    attempts: tuple[str, ...] = ()
    # How much lower than at `weights` the goal might be; only `MaxAssets` leaves doubt.
    slack: float = 0.0
    gap: float = 0.0


class _Binding(NamedTuple):
    title: str
    sense: str
    # For bounds: all the assets, and the position of each limit's own.
    where: tuple[pd.Index, Array] | None
    tight: Array
    limits: Array
    prices: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """How a portfolio was found.

    Attributes
    ----------
    solver
        The method that gave the answer.
    attempts
        Earlier tries that were inaccurate or failed, and why.
    gap
        The relative optimality gap: zero unless `MaxAssets` needed a search.
    """

    solver: str
    attempts: tuple[str, ...]
    gap: float
    # Plain data, not the rules, so that results pickle.
    _binding: tuple[_Binding, ...] = field(repr=False)
    _bounds: tuple[Array, Array] = field(repr=False)

    @classmethod
    def of(cls, answer: Answer, worth: float) -> "Solution":
        """`worth` is the change in the user's objective per unit of the goal."""
        records = []
        for rule, slopes in zip(answer.rules, answer.sensitivities, strict=True):
            tight = rule.excess(answer.weights) > -1e-7
            if isinstance(rule, CustomRule):
                tight &= np.abs(slopes) > 1e-7
            where = (rule.assets, rule.columns) if isinstance(rule, BoxRule) else None
            limits, prices = rule.limits * rule.unit, slopes * (worth / rule.unit)
            records.append(_Binding(rule.title, rule.sense, where, tight, limits, prices))
        bounds = box(answer.rules, len(answer.weights))
        return cls(answer.solver, answer.attempts, answer.gap, tuple(records), bounds)

    def binding(self) -> pd.DataFrame:
        """The constraints that hold with equality.

        `shadow_price` is the change in the objective per unit rise of the limit, in the
        caller's units. It is NaN for `MaxAssets`, which has no derivative.
        """
        rows = []
        for title, sense, where, tight, limits, prices in self._binding:
            for item in np.flatnonzero(tight):
                name = title if where is None else f"{title} on {where[0][where[1][item]]}"
                rows.append((name, sense, limits[item], prices[item] + 0.0))
        table = pd.DataFrame(rows, columns=["constraint", "sense", "limit", "shadow_price"])
        return table.set_index("constraint")


def tidy(weights: Array, rules: Sequence[Rule], *, exact: bool = False) -> Array | None:
    """The weights, set exactly on the bounds that they touch; None if they break a rule.

    Interior-point solvers stop short of the bounds; `exact` methods miss them only by rounding.
    """
    low, high = box(rules, len(weights))
    for reach in (1e-11, 0) if exact else (1e-6, 1e-8, 1e-11, 0):
        snapped = np.where(np.abs(weights) <= reach, 0, weights)
        snapped = np.where(
            snapped <= low + reach, low, np.where(snapped >= high - reach, high, snapped)
        )
        room = np.minimum(snapped - low, high - snapped).clip(0, np.abs(snapped))
        total = next((r.limits[0] for r in rules if is_budget(r)), weights.sum())
        if room.max() > abs(total - snapped.sum()):
            snapped[room.argmax()] += total - snapped.sum()
        # Snapping must not cost accuracy: only the last resort may use the whole tolerance.
        allowed = TOLERANCE / 10 if reach else TOLERANCE
        if _worst(rules, snapped) <= allowed:
            return snapped + 0.0
        restored = _restore_levels(snapped, np.flatnonzero(room > 1e-4), rules)
        if _worst(rules, restored) <= allowed:
            return restored + 0.0
    return None if broken(rules, weights) else weights


def _worst(rules: Sequence[Rule], weights: Array) -> float:
    return max((rule.excess(weights).max() for rule in rules), default=0)


def _restore_levels(weights: Array, free: Array, rules: Sequence[Rule]) -> Array:
    """The least move of the free weights that puts the nearly tight rules back on their limits."""
    tight = [
        r
        for r in rules
        if isinstance(r, RowRule | CurvedRule | SkewnessRule) and r.excess(weights)[0] > -1e-7
    ]
    if not tight or not len(free):
        return weights

    def gaps(moves: Array) -> Array:
        moved = weights + np.bincount(free, moves, len(weights))
        return np.concatenate([rule.levels(moved) - rule.limits for rule in tight])

    still = np.zeros(len(free))
    slopes = scipy.optimize.approx_fprime(still, gaps, 1e-7).reshape(len(tight), -1)
    moves = np.linalg.lstsq(slopes, -gaps(still), rcond=1e-6)[0]
    return (
        weights + np.bincount(free, moves, len(weights)) if np.abs(moves).max() < 1e-5 else weights
    )


def is_budget(rule: Rule) -> bool:
    return isinstance(rule, RowRule) and rule.sense == "==" and bool((rule.row == 1).all())
