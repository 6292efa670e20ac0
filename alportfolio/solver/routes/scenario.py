"""A history's ES or drawdown under linear constraints, by the dual linear program in HiGHS.

The dual has a row for each asset and a column for each loss, and its multipliers are the weights.
Only the worst days and the assets held matter, so it starts with a guess at both. Those that break
optimality then join, and the simplex method goes on from where it was.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.panel.measures.tails import worst_first
from alportfolio.solver.functions import Distance, Function, Penalised, Tradeoff
from alportfolio.solver.markets.moments import require_moments
from alportfolio.solver.markets.scenarios import TailMean
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs.incremental_lp import GrowingProgram
from alportfolio.solver.programs.polytope import KKTPoint, Polytope, QuadraticProgram
from alportfolio.solver.relative import Relative
from alportfolio.solver.search import Route
from alportfolio.solver.solution import Solution

# Stands in for a missing bound, which keeps a program on too few days from being unbounded.
_FAR = 1e3
_SLACK = 1e-9
_MOST_ROUNDS = 500


class _Parts(NamedTuple):
    """The objective is ``price * risk(positions(w)) + linear @ w``, plus that of `trading`."""

    risk: TailMean
    price: float
    linear: Array
    trading: list[Distance]
    # From the weights to the positions that have the risk: for an active one, less the benchmark.
    positions: Callable[[Array], Array]


def _parts(problem: Problem, objective: Function) -> _Parts | None:
    price = 1.0
    linear = np.zeros(len(problem.market.mean))
    costs = problem.market.costs
    paid = 0.0
    trading = []
    if isinstance(objective, Tradeoff):
        price = objective.price
        linear = -objective.reward.row
        paid = 1.0
        objective = objective.risk
    if isinstance(objective, Penalised) and isinstance(objective.penalty, Distance):
        trading.append(Distance(price * objective.penalty.rates, objective.penalty.origin))
        objective = objective.smooth
    risk = objective.risk if isinstance(objective, Relative) else objective
    if not isinstance(risk, TailMean) or not costs.is_spread:
        return None
    share = price * objective.by_costs(linear) + paid
    trading += [Distance(share * spread.rates, spread.origin) for spread in costs.corners]
    positions = objective.active if isinstance(objective, Relative) else np.asarray
    return _Parts(risk, price, linear, trading, positions)


class ScenarioRoute(Route):
    rank = 15

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        return (
            problem.solver == "auto"
            and problem.has_linear_constraints()
            and _parts(problem, objective) is not None
        )

    def __init__(self, problem: Problem, objective: Function, *, vary: bool = False) -> None:
        super().__init__(problem, objective, vary=vary)
        parts = _parts(problem, objective)
        assert parts is not None
        self.parts = parts
        self.market = require_moments(problem.market, "The scenario route")
        n = len(parts.linear)
        polytope = Polytope(problem.constraints, n)
        self.polytope = polytope
        self.caps = parts.price * (
            parts.risk.market.probabilities / (parts.risk.alpha or 1e-300)
        ).clip(0, 1)
        self.program = GrowingProgram()
        self.total_row = self.program.add_rows([parts.price], [parts.price])
        # The columns that enter the assets' rows, and their entries for every asset.
        self.columns = np.zeros(0, dtype=int)
        self.entries = np.zeros((0, n))
        self.assets = np.zeros(0, dtype=int)
        self.asset_rows = np.zeros(0, dtype=int)
        self.known: set[tuple[int, int]] = set()
        self.day_rows = np.full(len(self.caps), -1)
        self._add_columns(
            polytope.rows,
            np.zeros(len(polytope.rows)),
            np.where(np.isinf(polytope.row_high), 0, -np.inf),
            np.where(np.isinf(polytope.row_low), 0, np.inf),
        )

    def solve(self, problem: Problem) -> Solution | None:
        """Starts from the previous solution, which makes a frontier cheap."""
        polytope = self.polytope
        program = self.program
        polytope.set_constraints(problem.constraints)
        if (polytope.low > polytope.high).any():
            return None
        if not self.known:
            self._start()
        limits = np.where(np.isinf(polytope.row_low), polytope.row_high, polytope.row_low)
        program.set_costs(self.columns[: len(limits)], -limits)
        for _ in range(_MOST_ROUNDS):
            resting = np.setdiff1d(np.flatnonzero(polytope.high > 0), self.assets)
            found = program.solve()
            if found is None:  # These assets cannot meet the constraints.
                if not len(resting):
                    return None
                richest = resting[np.argsort(-self.market.mean[resting])]
                self._add_assets(richest[: len(self.assets) + 8])
                continue
            weights = np.zeros(len(polytope.low))
            weights[self.assets] = -found.multipliers[self.asset_rows]
            gradient = self.parts.linear - found.values[self.columns] @ self.entries
            by_bound = self._after_trading(gradient, weights)
            eager = resting[by_bound[resting] < -_SLACK]
            border = -found.multipliers[self.total_row[0]]
            grown = self._add_days(weights, border)
            self._add_assets(eager[np.argsort(by_bound[eager])[: max(12, len(self.assets) // 2)]])
            if not grown and not len(eager):
                point = KKTPoint(weights, by_bound, found.values[self.columns[: len(limits)]])
                return self._certified(point, -found.objective)
        return None

    def _start(self) -> None:
        """From the portfolio of least variance, and its worst days."""
        polytope = self.polytope
        market = self.market
        point = None
        with suppress(np.linalg.LinAlgError):
            program = QuadraticProgram(market.scale, polytope, market.mean)
            # For an active risk, this makes it the least tracking error.
            pull = market.scale.times(self.parts.positions(0 * market.mean)[: len(market.mean)])
            point = program.solve(pull) if market.risky.all() else None
        weights = market.risky / market.risky.sum() if point is None else point.weights
        # An asset can stay outside the program only at a weight of zero.
        needed = (polytope.low != 0) | (np.abs(weights) > _SLACK)
        for distance in self.parts.trading:
            needed |= distance.origin != 0
        self._add_assets(np.flatnonzero(needed))
        self._add_days(weights, -np.inf)

    def _add_days(self, weights: Array, border: float) -> bool:
        """The worst losses beyond the `border` that the program does not have; False if none."""
        risk = self.parts.risk
        market = risk.market
        losses, starts = risk.losses(market.outcomes(self.parts.positions(weights)))
        order, tail = worst_first(losses, market.probabilities, risk.alpha)
        beyond = order[losses[order] > border + _SLACK]
        pairs = zip(starts[beyond].tolist(), beyond.tolist(), strict=True)
        new = list(islice((pair for pair in pairs if pair not in self.known), 2 * tail + 20))
        if not new:
            return False
        self.known.update(new)
        starts, days = np.array(new).T
        rows = [np.repeat(self.total_row, len(days))]
        if risk.has_peaks and risk.alpha:  # The losses from several peaks share one day's weight.
            first = days[self.day_rows[days] < 0]
            self.day_rows[first] = self.program.add_rows(np.zeros(len(first)), self.caps[first])
            rows.append(self.day_rows[days])
        stretches = risk.stretches(starts, days)
        # What each stretch gains at no weights at all: minus the benchmark's return.
        gains = stretches @ self.parts.positions(np.zeros(len(weights)))
        entries = stretches[:, : len(weights)]
        self._add_columns(entries, gains, np.zeros(len(days)), self.caps[days], *rows)
        return True

    def _add_columns(
        self, entries: Array, costs: Array, low: Array, high: Array, *ones_in: Array
    ) -> None:
        rows = np.column_stack([np.tile(self.asset_rows, (len(entries), 1)), *ones_in])
        values = np.column_stack([entries[:, self.assets], np.ones((len(entries), len(ones_in)))])
        added = self.program.add_columns(costs, low, high, rows, values)
        self.columns = np.append(self.columns, added)
        self.entries = np.vstack([self.entries, entries])

    def _add_assets(self, assets: Array) -> None:
        """A row for each, with a column for each of its bounds and its prices of trading."""
        if not len(assets):
            return
        program = self.program
        sides = self.parts.linear[assets]
        rows = program.add_rows(sides, sides, self.columns, self.entries[:, assets].T)
        self.assets = np.append(self.assets, assets)
        self.asset_rows = np.append(self.asset_rows, rows)
        zero = np.zeros_like(sides)
        low = self.polytope.low[assets]
        high = self.polytope.high[assets]
        # Where the weight is at least 0, a far ceiling would only slow the program.
        open_above = np.isinf(high) & (self.polytope.low > -np.inf).all()
        kinds = [
            (low.clip(-_FAR), zero, zero + np.inf),
            (np.minimum(high, _FAR), np.where(open_above, 0, -np.inf), zero),
        ]
        kinds += [(d.origin[assets], -d.rates[assets], d.rates[assets]) for d in self.parts.trading]
        for weight, least, most in kinds:
            program.add_columns(-weight, least, most, rows[:, None], np.ones((len(rows), 1)))

    def _after_trading(self, gradient: Array, weights: Array) -> Array:
        """What is left of the gradient for the bounds to hold, once trading has had its say."""
        room = np.zeros(len(weights))
        for distance in self.parts.trading:
            unmoved = np.abs(weights - distance.origin) <= _SLACK
            gradient = gradient + distance.gradient(weights) * ~unmoved
            room += distance.rates * unmoved
        return gradient - gradient.clip(-room, room)

    def _certified(self, point: KKTPoint, bound: float) -> Solution | None:
        """No portfolio is below the dual's value, so weights that reach it are optimal."""
        if np.abs(point.weights).max() > _FAR / 2:
            return None
        kinks = [kink for distance in self.parts.trading for kink in distance.kinks()]
        solution = self.polytope.solution(point, 1, "HiGHS", kinks)
        if solution is None:
            return None
        value = self.objective.value(solution.weights) - self._constant
        if abs(value - bound) > 1e-8 * (1 + abs(bound)):
            return None
        return replace(solution, _floor=bound + self._constant)

    @cached_property
    def _constant(self) -> float:
        """The part of the objective that the program leaves out."""
        nothing = np.zeros(len(self.parts.linear))
        risk = self.parts.risk
        own = risk.value(self.parts.positions(nothing)) - risk.value(0 * risk.market.mean)
        trading = sum(distance.value(nothing) for distance in self.parts.trading)
        return self.objective.value(nothing) - self.parts.price * own - trading
