"""Finishing a solution on its active set.

An interior-point solver stops a little short of every bound and kink, by an amount that depends
on the processor. Here those weights are set exactly, and the others take up the difference.
"""

from collections.abc import Callable, Iterator, Sequence

import daqp
import numpy as np

from alportfolio._base.types import Array
from alportfolio.solver.constraints import (
    TIGHT,
    TOLERANCE,
    BoxConstraint,
    CanonicalConstraint,
    CustomConstraint,
    box,
    broken,
    is_budget,
)
from alportfolio.solver.functions import Function
from alportfolio.solver.problem import Problem

_ROUNDING = 1e-11
# A weight this near an anchor is on it, if the constraints allow.
_NEAR = 1e-6
# No weight moves further than this; a solver that is so far off has no active set to speak of.
_FURTHEST = 1e-3


def snap(
    weights: Array, constraints: Sequence[CanonicalConstraint], anchors: Array
) -> Array | None:
    """Undo rounding at the bounds and in the budget. None if the weights break a constraint.

    `anchors` has a row for each place at which a weight may rest, starting with the two bounds.
    """
    total = next((c.limits[0] for c in constraints if is_budget(c)), weights.sum())
    inside = np.minimum(np.maximum(weights, anchors[0]), anchors[1])
    nearest, distance = _nearest(inside, anchors)
    # Snapping must not cost accuracy: only the last resort may use the whole tolerance.
    for reach, allowed in ((_ROUNDING, TOLERANCE / 10), (0, TOLERANCE)):
        snapped = np.where(distance <= reach, nearest, inside)
        lacking = total - snapped.sum()
        freest = distance.argmax()
        if distance[freest] > _ROUNDING + abs(lacking):
            snapped[freest] += lacking
        if all(constraint.excess(snapped).max() <= allowed for constraint in constraints):
            return snapped + 0.0
    return None if broken(constraints, weights) else weights


def _nearest(weights: Array, anchors: Array) -> tuple[Array, Array]:
    """Each weight's nearest anchor, and how far it is."""
    distances = np.fmin(np.abs(anchors - weights), np.inf)
    cells = distances.argmin(axis=0) * len(weights) + np.arange(len(weights))
    return anchors.take(cells), distances.take(cells)


class ActiveSet:
    """A weight's anchors are its bounds, zero, and its current value if trading has a price."""

    def __init__(self, problem: Problem, objective: Function) -> None:
        self.problem = problem
        self.objective = objective
        self.constraints = [c for c in problem.constraints if c.convex]
        self.rows = [c for c in self.constraints if not isinstance(c, BoxConstraint)]
        self.low, self.high = box(self.constraints, len(problem.market.assets))
        self.kinks = problem.kinks() + objective.kinks()
        inner = np.array([*self.kinks, np.zeros(len(self.low))])
        allowed = (inner >= self.low) & (inner <= self.high)
        self.anchors = np.vstack([self.low, self.high, np.where(allowed, inner, np.nan)])

    def finish(
        self, rough: Array, solve_around: Callable[[Problem, Array], Array | None]
    ) -> Array | None:
        """The weights with as many on their anchors as can be; None if they break a constraint.

        `solve_around` solves again with some weights held, for when Newton's method cannot help.
        """
        weights = rough.clip(self.low, self.high)
        nearest, distance = _nearest(weights, self.anchors)
        value = self.objective.value(weights)
        for pinned, loss in self._guesses(weights, distance):
            pins = np.where(pinned, nearest, np.nan)
            moved = self._project(weights, pins)
            if moved is None and pinned.any() and not broken(self.constraints, weights):
                around = solve_around(self.problem, pins)
                moved = None if around is None else self._valid(np.where(pinned, pins, around))
            if moved is not None and self.objective.value(moved) <= value + loss * (1 + abs(value)):
                return moved
        return snap(rough, self.constraints, self.anchors)

    def confirms(self, weights: Array, sensitivities: Sequence[Array]) -> bool:
        """Whether these shadow prices meet the optimality conditions at the weights."""
        gradient = self.objective.gradient(weights)
        residual = gradient.copy()
        allowed = 1e-6 * np.abs(gradient).max()
        for constraint, slopes in zip(self.problem.constraints, sensitivities, strict=True):
            if not constraint.convex:
                continue
            sign = {"<=": 1, ">=": -1, "==": 0}[constraint.sense]
            idle = constraint.excess(weights) < -TIGHT
            if (np.where(idle, np.abs(slopes), sign * slopes) > allowed).any():
                return False
            if isinstance(constraint, BoxConstraint):
                residual[constraint.columns] -= slopes
            elif (row := constraint.gradient(weights)) is not None:
                residual -= slopes[0] * row
            else:
                return False
        smooth = np.all([weights != kink for kink in self.kinks] or [weights == weights], axis=0)
        return bool(smooth.any() and (np.abs(residual[smooth]) <= allowed).all())

    def _guesses(self, weights: Array, distance: Array) -> Iterator[tuple[Array, float]]:
        """Sets of weights to pin, largest first, with the relative loss that each may cost."""
        pressed = self._pressed(weights, distance)
        if (pressed & (distance > _NEAR)).any():
            yield pressed | (distance <= _NEAR), 1e-10
        tried = None
        for reach in (_NEAR, 1e-7, 1e-8, 1e-9, _ROUNDING):
            if tried is None or (tried != (distance <= reach)).any():
                tried = distance <= reach
                yield tried, 1e-7

    def _pressed(self, weights: Array, distance: Array) -> Array:
        """The weights that one projected gradient step brings to their nearest anchor.

        Those are the ones whose multiplier exceeds their distance, the mark of an active bound.
        """
        pressed = np.zeros(len(weights), dtype=bool)
        free = distance > _ROUNDING
        rows = [constraint.gradient(weights) for constraint in self.rows]
        doubtful = (distance > _NEAR) & (distance < _FURTHEST)
        if not doubtful.any() or any(row is None for row in rows):
            return pressed
        floor, ceiling = self._segments(weights)
        below = (floor - weights)[free]
        above = (ceiling - weights)[free]
        room = np.array([c.limits[0] - c.levels(weights)[0] for c in self.rows])
        senses = np.array([c.sense for c in self.rows])
        step, _, flag, _ = daqp.solve(
            np.eye(free.sum()),
            self.objective.gradient(weights)[free],
            np.ascontiguousarray(np.array(rows)[:, free]),
            np.concatenate([above, np.where(senses == ">=", np.inf, room + _ROUNDING)]),
            np.concatenate([below, np.where(senses == "<=", -np.inf, room - _ROUNDING)]),
            primal_tol=_ROUNDING,
        )
        if flag == 1:
            toward = _nearest(weights, self.anchors)[0] - weights
            pressed[free] = np.abs(step - toward[free]) <= 10 * _ROUNDING
        return pressed & doubtful

    def _segments(self, weights: Array) -> tuple[Array, Array]:
        """The anchors on either side of each weight, between which every function is smooth."""
        return (
            np.where(self.anchors <= weights, self.anchors, -np.inf).max(axis=0),
            np.where(self.anchors >= weights, self.anchors, np.inf).min(axis=0),
        )

    def _project(self, start: Array, pins: Array) -> Array | None:
        """Newton's least move of the free weights that keeps the tight constraints tight."""
        below, above = self._segments(start)
        free = np.isnan(pins)
        weights = np.where(free, start, pins)
        known = [c for c in self.rows if c.gradient(start) is not None]
        tight = [c for c in known if c.sense == "==" or c.excess(start)[0] > -TIGHT]
        for _ in range(6):
            tight += [c for c in known if c not in tight and c.excess(weights)[0] > 0]
            gaps = np.array([c.limits[0] - c.levels(weights)[0] for c in tight])
            if not free.any() or np.abs(gaps).max(initial=0) < 1e-14:
                break
            slopes = np.array([c.gradient(weights) for c in tight])[:, free]
            weights[free] += np.linalg.lstsq(slopes, gaps, rcond=1e-7)[0]
            weights = weights.clip(below, above)
            free &= (below < weights) & (weights < above)
        return self._valid(weights) if np.abs(weights - start).max() <= _FURTHEST else None

    def _valid(self, weights: Array) -> Array | None:
        for constraint in self.constraints:
            # Newton's method cannot hold a user's own constraint, so that gets the whole tolerance.
            share = 1 if isinstance(constraint, CustomConstraint) else 0.1
            if constraint.excess(weights).max() > share * TOLERANCE:
                return None
        return snap(weights, self.constraints, self.anchors)
