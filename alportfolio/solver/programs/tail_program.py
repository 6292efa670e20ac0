"""The dual linear program of an objective and limits that are all `Polyhedral`, on a working set.

Each weight leaves a base along segments between its bounds and corners, within which every distance
is linear. The dual has a row for each segment, whose multiplier is the way gone along it, and a
column for each limit and each loss. Only the segments and losses that break optimality join.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.panel.measures.tails import worst_first
from alportfolio.solver.programs.incremental_lp import GrowingProgram
from alportfolio.solver.programs.pieces import Polyhedral, Tail

# Stands in for a missing bound, which keeps a program on too few days from being unbounded.
FAR = 1e3
# A limit can be broken at this price, so that too few segments still show which ones should join.
_DEAREST = 1e4
_SLACK = 1e-9
_MOST_ROUNDS = 500


class Optimum(NamedTuple):
    weights: Array
    # What a unit more of each function is worth: 1 for the objective, and then the limits' prices.
    prices: Array
    # The gradient of the tails, at those prices.
    tail_gradient: Array
    # No weights within the limits have a lower objective.
    floor: float


class _Losses:
    """What the program knows of the tail in one of its functions."""

    def __init__(self, tail: Tail, owner: int, program: GrowingProgram) -> None:
        self.tail = tail
        self.owner = owner
        self.caps = tail.caps
        # The losses' weights add up to the tail's price, times that of its function.
        self.total_row = program.add_rows([0], [0], [owner], np.array([[-tail.price]]))
        self.day_rows = np.full(len(self.caps), -1)
        self.known: set[tuple[int, int]] = set()


class TailProgram:
    """Minimise the first function, with ceilings on the others, which some must `equal`."""

    def __init__(
        self,
        functions: Sequence[Polyhedral],
        equal: Array,
        bounds: tuple[Array, Array],
        guess: Array,
    ) -> None:
        self.functions = functions
        self._lay_out(bounds, guess)
        self.program = GrowingProgram()
        count = len(functions)
        # Functions of like size, since the solver's tolerances are absolute.
        self.sizes = np.abs(self.slopes).max(axis=1, initial=0)
        self.sizes[[0, *(j for j, f in enumerate(functions) if f.tails)]] = 1
        self.sizes[self.sizes == 0] = 1
        self.slopes /= self.sizes[:, None]
        none = np.zeros((count, 0))
        least = np.append(1, -_DEAREST * equal)
        most = np.append(1, np.full(count - 1, _DEAREST))
        self.columns = self.program.add_columns(np.zeros(count), least, most, none, none)
        self.losses = [
            _Losses(tail, owner, self.program)
            for owner, function in enumerate(functions)
            for tail in function.tails
        ]
        # For each column of a loss, its gradient by every asset.
        self.entries = np.zeros((0, len(guess)))
        self.working = np.zeros(0, dtype=int)
        self.rows = np.zeros(0, dtype=int)
        moved = (guess - self.base)[self.assets] * self.directions
        self._add_segments(np.flatnonzero(moved > _SLACK + self.distances))
        for losses in self.losses:
            self._add_days(losses, guess, -np.inf)

    def _lay_out(self, bounds: tuple[Array, Array], guess: Array) -> None:
        """The base is the corner or bound nearest to the guess, and segments lead away from it."""
        low, high = bounds
        ends = np.where(np.isinf(low), -FAR, low), np.where(np.isinf(high), FAR, high)
        corners = [d.origin * (d.rates > 0) for f in self.functions for d in f.distances]
        anchors = np.sort(np.vstack([*ends, np.zeros(len(low)), *corners]).clip(*ends), axis=0)
        self.base = anchors[np.abs(anchors - guess).argmin(axis=0), np.arange(len(low))]
        lengths = np.diff(anchors, axis=0)
        real = lengths > 0
        middles = anchors[:-1] + lengths / 2
        self.assets = np.nonzero(real)[1]
        self.lengths = lengths[real]
        self.directions = np.sign(middles - self.base)[real]
        self.distances = np.abs(middles - self.base)[real] - self.lengths / 2
        slopes = [np.broadcast_to(f.slopes(middles), real.shape)[real] for f in self.functions]
        self.slopes = np.array(slopes) * self.directions

    def solve(self, ceilings: Array) -> Optimum | None:
        """Starts from the last solution. If the limits cannot be met, its weights break them."""
        count = len(self.functions)
        levels = np.array([function.without_tails(self.base) for function in self.functions])
        self.program.set_costs(self.columns[:count], (np.append(0, ceilings) - levels) / self.sizes)
        for _ in range(_MOST_ROUNDS):
            found = self.program.solve()
            if found is None:
                return None
            steps = found.multipliers[self.rows] * self.directions[self.working]
            weights = self.base + np.bincount(self.assets[self.working], steps, len(self.base))
            prices = found.values[:count]
            gradient = found.values[self.columns[count:]] @ self.entries
            rates = prices @ self.slopes + self.directions * gradient[self.assets]
            rates[self.working] = 0
            eager = np.flatnonzero(rates < -_SLACK)
            grown = [
                self._add_days(losses, weights, -found.multipliers[losses.total_row[0]])
                for losses in self.losses
            ]
            if not any(grown) and not len(eager):
                return Optimum(weights, prices / self.sizes, gradient, -found.objective)
            self._add_segments(self._keenest(eager, rates))
        return None

    def _keenest(self, eager: Array, rates: Array) -> Array:
        """Some in each direction, since under a budget one weight rises only if another falls."""
        eager = eager[np.argsort(rates[eager])]
        batch = max(12, len(self.working) // 4)
        rising = self.directions[eager] > 0
        return np.append(eager[rising][:batch], eager[~rising][:batch])

    def _add_segments(self, segments: Array) -> None:
        if not len(segments):
            return
        by_losses = self.entries[:, self.assets[segments]] * self.directions[segments]
        values = np.vstack([self.slopes[:, segments], by_losses]).T
        zero = np.zeros(len(segments))
        rows = self.program.add_rows(zero, zero + np.inf, self.columns, values)
        ones = np.ones((len(rows), 1))
        self.program.add_columns(self.lengths[segments], zero, zero + np.inf, rows[:, None], ones)
        self.working = np.append(self.working, segments)
        self.rows = np.append(self.rows, rows)

    def _add_days(self, losses: _Losses, weights: Array, border: float) -> bool:
        """The worst losses beyond the `border` that the program does not have; False if none."""
        tail = losses.tail
        risk = tail.risk
        sizes, starts = tail.losses(weights)
        order, count = worst_first(sizes, risk.market.probabilities, risk.alpha)
        beyond = order[sizes[order] > border + _SLACK]
        pairs = zip(starts[beyond].tolist(), beyond.tolist(), strict=True)
        new = list(islice((pair for pair in pairs if pair not in losses.known), 2 * count + 20))
        if not new:
            return False
        losses.known.update(new)
        starts, days = np.array(new).T
        ones_in = [np.repeat(losses.total_row, len(days))]
        # A cap needs a row if it moves with a limit's price, or several peaks' losses share it.
        if risk.alpha and (losses.owner or risk.has_peaks):
            first = days[losses.day_rows[days] < 0]
            zero = np.zeros(len(first))
            losses.day_rows[first] = self.program.add_rows(
                zero - np.inf, zero, [losses.owner], -losses.caps[first, None]
            )
            ones_in.append(losses.day_rows[days])
        stretches = risk.stretches(starts, days)
        entries = -stretches[:, : len(weights)]
        by_segments = entries[:, self.assets[self.working]] * self.directions[self.working]
        added = self.program.add_columns(
            costs=stretches @ tail.positions(self.base),
            low=np.zeros(len(days)),
            high=losses.caps[days] * (_DEAREST if losses.owner else 1),
            rows=np.column_stack([np.tile(self.rows, (len(days), 1)), *ones_in]),
            values=np.column_stack([by_segments, np.ones((len(days), len(ones_in)))]),
        )
        self.columns = np.append(self.columns, added)
        self.entries = np.vstack([self.entries, entries])
        return True
