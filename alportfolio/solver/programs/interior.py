"""An interior-point method for programs with hinges and a few quadratic limits.

A general solver gives each hinge its own variable, in one large sparse system. Here they are
eliminated by hand, which leaves a dense system of about the number of assets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from alportfolio._base.types import Array

_MOST_STEPS = 70
_TO_BOUNDARY = 0.99


class Hinges(NamedTuple):
    """Levels that are linear in y: first ``dense @ y``, then ``signs * y[places]``, plus `offsets`.

    Each function pays its row of `rates` on their positive parts. The `hard` ones must have none.
    """

    dense: Array
    places: Array
    signs: Array
    offsets: Array
    rates: Array
    hard: Array

    def times(self, y: Array) -> Array:
        return np.concatenate([self.dense @ y, self.signs * y[self.places]])

    def pull(self, shares: Array) -> Array:
        """The gradient of ``shares @ levels``."""
        count, size = self.dense.shape
        single = np.bincount(self.places, self.signs * shares[count:], size)
        return shares[:count] @ self.dense + single

    def square(self, shares: Array) -> Array:
        """The Hessian of ``shares @ levels**2 / 2``."""
        count, size = self.dense.shape
        scaled = self.dense * np.sqrt(shares[:count, None])
        matrix = scaled.T @ scaled
        matrix[np.diag_indices(size)] += np.bincount(self.places, shares[count:], size)
        return matrix


class HingeProgram(NamedTuple):
    """Function j is ``constants[j] + rows[j] @ y + y'hessians[j]y / 2``, plus its hinges.

    The first is minimised. The others are at most zero, or `equal` to it. Only `free` places move.
    """

    constants: Array
    rows: Array
    hessians: dict[int, Array]
    hinges: Hinges
    equal: Array
    free: Array

    def smooth(self, y: Array) -> tuple[Array, Array]:
        """Each function's value and gradient, without its hinges."""
        values = self.constants + self.rows @ y
        gradients = self.rows.copy()
        for owner, hessian in self.hessians.items():
            pull = hessian @ y
            values[owner] += pull @ y / 2
            gradients[owner] += pull
        return values, gradients


class Iterate(NamedTuple):
    """Three pairs whose products go to zero, of which each slack is followed by its price."""

    y: Array
    # How far each hinge's level is below its positive part.
    below: Array
    shares: Array
    # Those positive parts, and what is left of their rates. For a hard hinge, 0 and 1.
    parts: Array
    spare: Array
    # For each limit. An equality has no room.
    room: Array
    prices: Array

    @property
    def gap(self) -> float:
        return float(self.below @ self.shares + self.parts @ self.spare + self.room @ self.prices)

    def plus(self, step: "Iterate", length: float) -> "Iterate":
        return Iterate(*(own + length * change for own, change in zip(self, step, strict=True)))


def lower_bound(program: HingeProgram, at: Iterate) -> tuple[float, Array]:
    """From the Lagrangian's tangent, over moves of up to twice the size of y.

    Also the slope of the optimal value by each place's bound.
    """
    hinges = program.hinges
    prices = np.append(1, at.prices)
    shares = np.where(hinges.hard, at.shares, np.minimum(at.shares, prices @ hinges.rates))
    values, gradients = program.smooth(at.y)
    height = prices @ values + shares @ (hinges.times(at.y) + hinges.offsets)
    slopes = prices @ gradients + hinges.pull(shares)
    doubt = np.abs(slopes[program.free]).max() * 2 * max(np.abs(at.y).sum(), 1)
    return float(height - doubt), slopes - hinges.pull(shares * hinges.hard)


def iterates(program: HingeProgram, start: Array) -> Iterator[Iterate]:
    """Mehrotra's steps, until they stall. The caller judges when one is good enough."""
    at = _first(program, start)
    hinges = program.hinges
    soft = ~hinges.hard
    sided = ~program.equal
    pairs = len(soft) + soft.sum() + sided.sum()
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            newton = _Newton(program, at)
            products = at.below * at.shares, at.parts * at.spare, at.room * at.prices
            trial = newton.step(*(-product for product in products))
            reach = _reach(at, trial, sided)
            aim = max((at.plus(trial, reach).gap / at.gap) ** 3, 1e-3) * at.gap / pairs
            step = newton.step(
                aim - products[0] - reach * trial.below * trial.shares,
                soft * (aim - products[1] - reach * trial.parts * trial.spare),
                sided * (aim - products[2] - reach * trial.room * trial.prices),
                bend=reach * trial.y,
            )
            length = _TO_BOUNDARY * _reach(at, step, sided)
            at = at.plus(step, length)
        if not (length > 1e-6 and 1e-15 < at.gap < 1e9 and np.abs(at.y).max() < 1e3):
            return
        yield at


def _first(program: HingeProgram, y: Array) -> Iterate:
    hinges = program.hinges
    levels = hinges.times(y) + hinges.offsets
    prices = 1.0 * ~program.equal
    rates = np.append(1, prices) @ hinges.rates
    # A loss is of about one volatility, and a weight of about an equal share.
    margin = np.where(np.arange(len(levels)) < len(hinges.dense), 1.0, 2 / len(y))
    parts = ~hinges.hard * (levels.clip(0) + margin)
    below = np.maximum(parts - levels, margin)
    shares = np.where(hinges.hard, 2 / len(y) / below, rates / 2)
    return Iterate(y, below, shares, parts, np.where(hinges.hard, 1, shares), prices / 2, prices)


def _reach(at: Iterate, step: Iterate, sided: Array) -> float:
    """The share of the step, up to all, after which no slack or price is negative."""
    now = np.concatenate([*at[1:-1], at.prices[sided]])
    change = np.concatenate([*step[1:-1], step.prices[sided]])
    falling = change < 0
    return float((now[falling] / -change[falling]).min(initial=1.0))


class _Newton:
    """The optimality conditions near one iterate, reduced to y and the prices, and factorised."""

    def __init__(self, program: HingeProgram, at: Iterate) -> None:
        self.program = program
        self.at = at
        hinges = program.hinges
        prices = np.append(1, at.prices)
        values, gradients = program.smooth(at.y)
        self.rates = hinges.rates[1:]
        self.by_y = prices @ gradients + hinges.pull(at.shares)
        self.by_parts = ~hinges.hard * (prices @ hinges.rates - at.shares - at.spare)
        self.by_hinge = hinges.times(at.y) + hinges.offsets - at.parts + at.below
        self.by_limit = values[1:] + self.rates @ at.parts + at.room
        self.give = at.parts / at.spare
        self.stiffness = 1 / (self.give + at.below / at.shares)
        self.divisors = np.where(program.equal, 1, at.prices)
        self.passed = self.rates * self.give * self.stiffness
        matrix = hinges.square(self.stiffness)
        for owner, hessian in program.hessians.items():
            matrix += prices[owner] * hessian
        border = gradients[1:] + [hinges.pull(row) for row in self.passed]
        corner = (self.passed * at.below / at.shares) @ self.rates.T
        corner += np.diag(at.room / self.divisors + 1e-14)
        system = np.block([[matrix, border.T], [border, -corner]])
        # A place that cannot move gets an equation that says so.
        fixed = np.flatnonzero(~program.free)
        system[fixed] = 0
        system[:, fixed] = 0
        system[fixed, fixed] = 1
        # LAPACK itself, since a singular system should end the search without a warning.
        self.factors = scipy.linalg.lapack.dgetrf(system.T, overwrite_a=True)[:2]

    def step(
        self, for_hinges: Array, for_parts: Array, for_limits: Array, bend: Array | None = None
    ) -> Iterate:
        """That changes the pairs' products by so much. The limits curve as they do along `bend`."""
        program = self.program
        hinges = program.hinges
        at = self.at
        own = for_parts / at.spare - self.give * self.by_parts
        push = self.by_hinge - own + for_hinges / at.shares
        upper = program.free * (self.by_y + hinges.pull(self.stiffness * push))
        lower = self.by_limit + self.rates @ own + self.passed @ push + for_limits / self.divisors
        for owner, hessian in program.hessians.items():
            if owner and bend is not None:
                lower[owner - 1] += bend @ hessian @ bend / 2
        solved = scipy.linalg.lapack.dgetrs(*self.factors, -np.append(upper, lower))[0]
        y, prices = np.split(solved, [len(upper)])
        dearer = prices @ self.rates
        shares = self.stiffness * (hinges.times(y) + self.give * dearer + push)
        below = (for_hinges - at.below * shares) / at.shares
        spare = ~hinges.hard * (dearer - shares + self.by_parts)
        # Of two equal formulas, each part takes the one that does not divide by nearly nothing.
        parts = np.where(
            self.give > at.below / at.shares,
            hinges.times(y) + below + self.by_hinge,
            (for_parts - at.parts * spare) / at.spare,
        )
        room = (for_limits - at.room * prices) / self.divisors
        return Iterate(y, below, shares, parts, spare, room, prices)
