"""Linear and quadratic programs over bounds and rows, solved on their active sets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import daqp
import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.models.covariance.forms import Covariance
from alportfolio.solver.checks.finish import snap
from alportfolio.solver.constraints import BoxConstraint, CanonicalConstraint, LinearConstraint, box
from alportfolio.solver.solution import Solution

_EQUALITY = 5
_FIRST_ASSETS = 24


class Polytope:
    """Linear constraints as ``low <= w <= high`` and ``row_low <= rows @ w <= row_high``."""

    def __init__(self, constraints: Sequence[CanonicalConstraint], n: int) -> None:
        self.low, self.high = box(constraints, n)
        self._anchors = np.array([self.low, self.high, np.zeros(n)])
        linear = {
            place: c.row for place, c in enumerate(constraints) if isinstance(c, LinearConstraint)
        }
        self._places = list(linear)
        rows = np.array(list(linear.values()))
        # Rows of like size, since the solvers' tolerances are absolute.
        self.sizes = np.abs(rows).max(axis=1)
        self.sizes[self.sizes == 0] = 1
        self.rows = rows / self.sizes[:, None]
        self.set_constraints(constraints)

    def set_constraints(self, constraints: Sequence[CanonicalConstraint]) -> None:
        """Take the row limits from constraints that differ from the first in nothing else."""
        self.constraints = constraints
        rows = [constraints[place] for place in self._places]
        self.row_low = [-np.inf if r.sense == "<=" else r.limits[0] for r in rows] / self.sizes
        self.row_high = [np.inf if r.sense == ">=" else r.limits[0] for r in rows] / self.sizes

    def solution(
        self, point: "KKTPoint", stretch: float, solver: str, kinks: Sequence[Array] = ()
    ) -> Solution | None:
        """`stretch` is the objective's gradient over that of the program that was solved."""
        anchors = np.vstack([self._anchors, *kinks]) if kinks else self._anchors
        weights = snap(point.weights, self.constraints, anchors)
        if weights is None:
            return None
        slopes = stretch * point.by_bound, stretch * point.by_row / self.sizes
        shares = shared_out(self.constraints, self.low, self.high, *slopes)
        return Solution.of(weights, self.constraints, shares, solver, bounds=(self.low, self.high))


def shared_out(
    constraints: Sequence[CanonicalConstraint],
    low: Array,
    high: Array,
    by_bound: Array,
    by_row: Array,
) -> list[Array]:
    """Share out the slopes of the optimal value among the constraints that cause them."""
    rows = iter(by_row)
    unclaimed = by_bound.copy()
    shares = []
    for constraint in constraints:
        if not isinstance(constraint, BoxConstraint):
            shares.append(np.array([next(rows)]))
            continue
        slopes = unclaimed[constraint.columns]
        # A positive slope presses on the tightest lower bound, and any other on the upper.
        if constraint.sense == ">=":
            own = (slopes > 0) & (constraint.limits == low[constraint.columns])
        elif constraint.sense == "<=":
            own = (slopes <= 0) & (constraint.limits == high[constraint.columns])
        else:
            own = constraint.limits == np.where(
                slopes > 0, low[constraint.columns], high[constraint.columns]
            )
        shares.append(np.where(own, slopes, 0))
        unclaimed[constraint.columns[own]] = 0
    return shares


class KKTPoint(NamedTuple):
    """With the slopes of the optimal value by each active bound and row limit."""

    weights: Array
    by_bound: Array
    by_row: Array


def solve_linear(polytope: Polytope, cost: Array) -> KKTPoint | None:
    """Minimise ``cost @ w`` by HiGHS's simplex method, which ends exactly on a vertex."""
    size = np.abs(cost).max() or 1
    equal = polytope.row_low == polytope.row_high
    sign = np.where(np.isinf(polytope.row_high), -1, 1)
    limits = np.where(sign > 0, polytope.row_high, -polytope.row_low)
    rows = polytope.rows * sign[:, None]
    result = scipy.optimize.linprog(
        cost / size,
        rows[~equal],
        limits[~equal],
        rows[equal],
        limits[equal],
        np.column_stack([polytope.low, polytope.high]),
        method="highs-ds",
        options={
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
            "presolve": False,
        },
    )
    if not result.success:
        return None
    by_row = np.empty(len(rows))
    by_row[~equal] = result.ineqlin.marginals
    by_row[equal] = result.eqlin.marginals
    return KKTPoint(
        result.x, size * (result.lower.marginals + result.upper.marginals), size * sign * by_row
    )


class QuadraticProgram:
    """Minimise ``w'Hw / 2 + f'w`` over a polytope, for one H and many f.

    Long-only solutions are sparse, so DAQP sees only a working set of assets. The others rest on
    a bound, and join when the optimality conditions say that they should move.
    """

    def __init__(self, hessian: Covariance, polytope: Polytope, mean: Array) -> None:
        self.hessian = hessian
        self.polytope = polytope
        self._on_low = np.isfinite(polytope.low)
        bounded = self._on_low | np.isfinite(polytope.high)
        self._rest = np.where(bounded, np.where(self._on_low, polytope.low, polytope.high), 0)
        self._movable = polytope.low < polytope.high
        self.closed_form = not bounded.any() and bool((polytope.row_low == polytope.row_high).all())
        # The calmest and the richest assets, in turn, make a likely first working set.
        ranks = np.column_stack([np.argsort(hessian.diagonal()), np.argsort(-mean)]).ravel()
        self._candidates = ranks[np.sort(np.unique(ranks, return_index=True)[1])]
        self._working = ~bounded | (self._rest < 0) & self._on_low & self._movable
        self._model: Any = None
        self._admit(self._candidates[:_FIRST_ASSETS])

    def solve(self, f: Array) -> KKTPoint | None:
        """The optimum, or None if there is no feasible point or DAQP fails."""
        if self.closed_form:
            return self._solve_equalities(f)
        while True:
            point = self._solve_working_set(f)
            resting = self._movable & ~self._working
            batch = max(12, len(self._columns) // 2)
            if point is None:
                if not resting.any():
                    return None
                self._admit(self._candidates[resting[self._candidates]][: 2 * batch])
                continue
            urge = np.where(self._on_low, -point.by_bound, point.by_bound) * resting
            eager = np.flatnonzero(urge > 1e-12)
            if not len(eager):
                return point
            self._admit(eager[np.argsort(-urge[eager])[:batch]])

    def _admit(self, assets: Array) -> None:
        self._working[assets] = True
        self._columns = np.flatnonzero(self._working)
        self._resting_weights = np.where(self._working, 0, self._rest)
        self._hessian_rows = self.hessian.rows(self._columns)
        any_held = self._resting_weights.any()
        self._resting_pull = self.hessian.times(self._resting_weights) if any_held else 0
        self._model = None

    def _solve_working_set(self, f: Array) -> KKTPoint | None:
        polytope = self.polytope
        columns = self._columns
        if not len(columns):
            return None
        f = f + self._resting_pull
        offset = polytope.rows @ self._resting_weights
        low = np.concatenate([polytope.low[columns], polytope.row_low - offset])
        high = np.concatenate([polytope.high[columns], polytope.row_high - offset])
        if self._model is None:
            self._model = daqp.Model()
            self._model.settings = {"primal_tol": 1e-11, "iter_limit": 1000 + 20 * len(columns)}
            sense = np.where(low == high, _EQUALITY, 0).astype(np.intc)
            matrices = [
                np.ascontiguousarray(m[:, columns]) for m in (self._hessian_rows, polytope.rows)
            ]
            flag = self._model.setup(matrices[0], f[columns], matrices[1], high, low, sense)[0]
        else:
            flag = self._model.update(f=f[columns], bupper=high, blower=low)
        if flag >= 0:
            x, _, flag, info = self._model.solve()
        if flag != 1:
            self._model = None
            return None
        weights = self._resting_weights.copy()
        weights[columns] = x
        by_row = -info["lam"][len(columns) :]
        return KKTPoint(weights, x @ self._hessian_rows + f - by_row @ polytope.rows, by_row)

    def _solve_equalities(self, f: Array) -> KKTPoint:
        """Shi, Ng and Yiu's equation 5.1: with no bounds, a mix of H^-1 applied to each row."""
        rows = self.polytope.rows
        solved = self.hessian.solve(np.vstack([rows, f]).T)
        basis = solved[:, :-1]
        free = -solved[:, -1]
        mix = np.linalg.lstsq(rows @ basis, self.polytope.row_low - rows @ free, rcond=1e-13)[0]
        return KKTPoint(free + basis @ mix, np.zeros(len(f)), mix)
