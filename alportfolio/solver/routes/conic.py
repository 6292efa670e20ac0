"""The general route: any convex problem, through cvxpy, with retries."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from alportfolio._base.types import Array
from alportfolio.errors import InfeasibleError, SolverError, UnboundedError
from alportfolio.solver.checks.diagnosis import Diagnosis
from alportfolio.solver.checks.finish import ActiveSet
from alportfolio.solver.constraints import (
    BoxConstraint,
    CurvedConstraint,
    DiscreteConstraint,
)
from alportfolio.solver.functions import Function
from alportfolio.solver.problem import Problem
from alportfolio.solver.programs import backends
from alportfolio.solver.programs.conic import Attempt, ConicProgram
from alportfolio.solver.search import GENERAL_RANK, Route
from alportfolio.solver.solution import Solution

_UNBOUNDED = (
    "The objective improves without limit as positions grow, so there is no optimum. "
    "Add finite Bounds, a Leverage limit or a RiskLimit."
)


class ConicRoute(Route):
    rank = GENERAL_RANK

    @classmethod
    def accepts(cls, problem: Problem, objective: Function) -> bool:
        return not any(isinstance(c, DiscreteConstraint) for c in problem.constraints)

    def solve(self, problem: Problem) -> Solution:
        return next(self.candidates(problem))

    def candidates(self, problem: Problem) -> Iterator[Solution]:
        """One from each solver that finds weights within the limits, for as long as it is asked."""
        diagnosis = Diagnosis(problem.market, problem.constraints)
        if problem.solver == "auto" and diagnosis.extremes.feasible(problem.constraints) is False:
            raise diagnosis.error() if problem.explain else InfeasibleError("Infeasible.")
        statuses: list[str] = []
        failures: list[str] = []
        for program, attempt in self._attempts(problem):
            status = attempt.status
            if status == "optimal" and program.has_run_away():
                status = "unbounded"
            solution = None
            if status == "optimal":
                solution = self._finished(problem, program, attempt, failures)
                status = "missed a constraint" if solution is None else "not proven optimal"
            if solution is not None:
                yield solution
            elif not diagnosis.feasible(problem.constraints):
                raise diagnosis.error() if problem.explain else InfeasibleError("Infeasible.")
            elif status == "unbounded":
                raise UnboundedError(_UNBOUNDED)
            statuses.append(status)
            failures.append(f"{attempt.solver}: {status.replace('optimal_', '')}")
        if statuses[:3].count("infeasible") >= 2:
            raise self.objective.outside_domain()
        tried = "; ".join(dict.fromkeys(failures))
        raise SolverError(
            f"The constraints can be met, but no solver was accurate ({tried}). Loosen a limit "
            "that leaves almost no room, or fit with shrinkage."
        )

    def _finished(
        self, problem: Problem, program: ConicProgram, attempt: Attempt, failures: list[str]
    ) -> Solution | None:
        active = ActiveSet(problem, self.objective)
        weights = active.finish(program.weights.value, self._solve_around)
        if weights is None:
            return None
        slopes = program.sensitivities(problem.constraints, weights)
        if attempt.solver not in dict(backends.LADDER) and not active.confirms(weights, slopes):
            slopes = [np.full_like(part, np.nan) for part in slopes]
        solution = Solution.of(
            weights=weights,
            constraints=problem.constraints,
            sensitivities=slopes,
            solver=attempt.solver,
            attempts=failures,
        )
        return replace(solution, _floor=attempt.floor * program.divisor)

    @cached_property
    def _program(self) -> ConicProgram:
        problem = self.problem
        return ConicProgram(
            problem.market, self.objective.expression, problem.constraints, vary=self.vary
        )

    def _attempts(self, problem: Problem) -> Iterator[tuple[ConicProgram, Attempt]]:
        program = self._program
        constraints = problem.constraints
        if program.limit is not None:
            program.limit.value = constraints[-1].limits[0]
        for attempt in program.attempts(problem.solver):
            yield program, attempt
        # A limit at the least risk itself leaves a single point, and no interior to search.
        curved = any(isinstance(constraint, CurvedConstraint) for constraint in constraints)
        for penalty in (1e3, 1e4, 1e5) if curved else ():
            program = ConicProgram(
                problem.market, self.objective.expression, constraints, penalty=penalty
            )
            yield program, next(program.attempts(problem.solver))

    def _solve_around(self, problem: Problem, pins: Array) -> Array | None:
        """The optimum with the weights in `pins` held, and those that are NaN there left free."""
        held = np.flatnonzero(~np.isnan(pins))
        market = problem.market
        fixed = BoxConstraint("Held", "==", pins[held], unit=1, columns=held, assets=market.assets)
        program = ConicProgram(market, self.objective.expression, [*problem.constraints, fixed])
        statuses = (attempt.status for attempt in islice(program.attempts(), 2))
        return program.weights.value if "optimal" in statuses else None
