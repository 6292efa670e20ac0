"""The general route: any convex problem, through cvxpy, with retries."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import InfeasibleError, SolverError, UnboundedError
from alportfolio.solver.checks.diagnosis import Diagnosis
from alportfolio.solver.checks.finish import ActiveSet
from alportfolio.solver.constraints import (
    BoxConstraint,
    CardinalityConstraint,
    CurvedConstraint,
)
from alportfolio.solver.functions import Function
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs import backends
from alportfolio.solver.programs.conic import ConicProgram
from alportfolio.solver.search import Route
from alportfolio.solver.solution import Solution

_UNBOUNDED = (
    "The objective improves without limit as positions grow, so there is no optimum. "
    "Add finite Bounds, a Leverage limit or a RiskLimit."
)


class ConicRoute(Route):
    rank = 100

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        return not any(isinstance(c, CardinalityConstraint) for c in problem.constraints)

    def solve(self, problem: Problem) -> Solution:
        diagnosis = Diagnosis(problem.market, problem.constraints)
        failures: list[str] = []
        for program, name, status in self._attempts(problem):
            if status == "optimal" and np.abs(program.weights.value).max() > 1e6:
                status = "unbounded"
            if status == "optimal":
                active = ActiveSet(problem, self.objective)
                weights = active.finish(program.weights.value, self._solve_around)
                if weights is not None:
                    slopes = program.sensitivities(problem.constraints, weights)
                    if name not in dict(backends.LADDER) and not active.confirms(weights, slopes):
                        slopes = [np.nan * part for part in slopes]
                    return Solution.of(weights, problem.constraints, slopes, name, failures)
                status = "missed a constraint"
            if not diagnosis.feasible(problem.constraints):
                raise diagnosis.error() if problem.explain else InfeasibleError("Infeasible.")
            if status == "unbounded":
                raise UnboundedError(_UNBOUNDED)
            failures.append(f"{name}: {status.replace('optimal_', '')}")
        if all(failure.endswith("infeasible") for failure in failures[:2]):
            raise self.objective.outside_domain()
        tried = "; ".join(dict.fromkeys(failures))
        raise SolverError(
            f"The constraints can be met, but no solver was accurate ({tried}). Loosen a limit "
            "that leaves almost no room, or fit with shrinkage."
        )

    @cached_property
    def _program(self) -> ConicProgram:
        problem = self.problem
        return ConicProgram(
            problem.market, self.objective.expression, problem.constraints, vary=self.vary
        )

    def _attempts(self, problem: Problem) -> Iterator[tuple[ConicProgram, str, str]]:
        program = self._program
        constraints = problem.constraints
        if program.limit is not None:
            program.limit.value = constraints[-1].limits[0]
        for name, status in backends.attempts(program.compiled, problem.solver):
            yield program, name, status
        # A limit at the least risk itself leaves a single point, and no interior to search.
        curved = any(isinstance(constraint, CurvedConstraint) for constraint in constraints)
        for penalty in (1e3, 1e4, 1e5) if curved else ():
            program = ConicProgram(
                problem.market, self.objective.expression, constraints, penalty=penalty
            )
            yield program, *next(backends.attempts(program.compiled, problem.solver))

    def _solve_around(self, problem: Problem, pins: Array) -> Array | None:
        """The optimum with the weights in `pins` held, and those that are NaN there left free."""
        held = np.flatnonzero(~np.isnan(pins))
        market = problem.market
        fixed = BoxConstraint("Held", "==", pins[held], 1, held, market.assets)
        program = ConicProgram(market, self.objective.expression, [*problem.constraints, fixed])
        statuses = (status for _, status in islice(backends.attempts(program.compiled), 2))
        return program.weights.value if "optimal" in statuses else None
