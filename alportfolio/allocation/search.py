"""Minimise a goal under rules, by the quickest route that can certify its answer."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.labels import listing
from alportfolio._base.types import Array
from alportfolio.allocation import conic
from alportfolio.allocation.answer import Answer, tidy
from alportfolio.allocation.book import Book
from alportfolio.allocation.cardinality import holding_only, select, split_count, weight_ranges
from alportfolio.allocation.constraints import Constraint, compile_rules
from alportfolio.allocation.costs import TradingCosts
from alportfolio.allocation.diagnosis import Diagnosis
from alportfolio.allocation.fast import FastRoute, best_vertex, is_linear
from alportfolio.allocation.goals import Goal, Reward
from alportfolio.allocation.market import Market
from alportfolio.allocation.rules import CountRule, CurvedRule, Rule, broken
from alportfolio.errors import DataError, InfeasibleError, SolverError, UnboundedError
from alportfolio.models.base import Model

TIMED_OUT = "SCIP: reached the time limit"
_UNBOUNDED = (
    "The objective improves without limit as positions grow, so there is no optimum. "
    "Add finite Bounds, a Leverage limit or a RiskLimit."
)


@dataclass(frozen=True)
class Task:
    """A market with its mandate. Goals see the `ridged` market, and rules the true one."""

    market: Market
    ridged: Market
    rules: Sequence[Rule]
    solver: str
    # Whether to explain an infeasible mandate; inner searches only need to know.
    explain: bool = True

    @classmethod
    def of(
        cls,
        model: Model,
        constraints: Iterable[Constraint],
        costs: TradingCosts | None,
        ridge: float,
        solver: str,
    ) -> "Task":
        market = Market.of(model, costs)
        conic.ladder(solver)
        ridged = market.with_ridge(arguments.number("ridge", ridge, 0))
        return cls(market, ridged, compile_rules(constraints, market), solver)

    def adding(self, *rules: Rule) -> "Task":
        return replace(self, rules=[*self.rules, *rules])

    def minimise(self, goal: Goal, seconds: float | None = None) -> Answer:
        return Search(self, goal).run(seconds=seconds)

    def is_linear(self) -> bool:
        return self.solver == "auto" and is_linear(self.market, self.rules)


class Search:
    """With `vary`, it can be run again and again with new limits for the last rule."""

    def __init__(self, task: Task, goal: Goal, *, vary: bool = False) -> None:
        self.goal, self.vary = goal, vary
        self.count, convex = split_count(task.rules)
        self.task = replace(task, rules=convex)

    def run(self, limit: float | None = None, seconds: float | None = None) -> Answer:
        rules = list(self.task.rules)
        if limit is not None:
            rules[-1] = rules[-1].at(limit)
        answer = self._fast(rules) or self._conic(rules)
        if self.count and broken([self.count], answer.weights):
            answer = self._choose_assets(answer, self.count, seconds or self.count.time_limit)
        self.goal.certify(self.task.ridged, self.task.ridged.exposure(answer.weights))
        for rule in rules:
            rule.certify(answer.weights)
        return answer

    def _value(self, weights: Array) -> float:
        return self.goal.value(self.task.ridged, self.task.ridged.exposure(weights))

    def _objective(self, book: Book) -> Any:
        return self.goal.expression(book.under(self.task.ridged))

    @cached_property
    def _fast_route(self) -> FastRoute:
        return FastRoute(self.task.ridged, self.goal.slopes, self.task.rules)

    def _fast(self, rules: list[Rule]) -> Answer | None:
        if not self.task.is_linear():
            return None
        if isinstance(self.goal, Reward):
            return best_vertex(-self.goal.row(self.task.market), rules)
        return self._fast_route.solve(rules) if self.task.market.risky.all() else None

    @cached_property
    def _program(self) -> conic.ConicProgram:
        return conic.ConicProgram(
            self.task.market, self._objective, self.task.rules, vary=self.vary
        )

    def _attempts(self, rules: list[Rule]) -> Iterator[tuple[conic.ConicProgram, str, str]]:
        program = self._program
        if program.limit is not None:
            program.limit.value = rules[-1].limits[0]
        for name, status in conic.attempts(program.problem, self.task.solver):
            yield program, name, status
        # A limit at the least risk itself leaves a single point, and no interior to search.
        for penalty in (1e3, 1e4, 1e5) if any(isinstance(r, CurvedRule) for r in rules) else ():
            program = conic.ConicProgram(self.task.market, self._objective, rules, penalty=penalty)
            yield program, *next(conic.attempts(program.problem, self.task.solver))

    def _conic(self, rules: list[Rule]) -> Answer:
        diagnosis = Diagnosis(self.task.market, rules)
        failures: list[str] = []
        for program, name, status in self._attempts(rules):
            if status == "optimal" and np.abs(program.weights.value).max() > 1e6:
                status = "unbounded"
            if status == "optimal":
                weights = tidy(program.weights.value, [rule for rule in rules if rule.convex])
                if weights is not None:
                    slopes = program.sensitivities(rules, weights)
                    return Answer(weights, rules, slopes, name, tuple(failures))
                status = "missed a constraint"
            if not diagnosis.feasible(rules):
                raise diagnosis.error() if self.task.explain else InfeasibleError("Infeasible.")
            if status == "unbounded":
                raise UnboundedError(_UNBOUNDED)
            failures.append(f"{name}: {status.replace('optimal_', '')}")
        if all(failure.endswith("infeasible") for failure in failures[:2]):
            raise self.goal.outside_domain()
        tried = "; ".join(dict.fromkeys(failures))
        raise SolverError(
            f"The constraints can be met, but no solver was accurate ({tried}). Loosen a limit "
            "that leaves almost no room, or fit with shrinkage."
        )

    def _choose_assets(self, relaxed: Answer, count: CountRule, seconds: float) -> Answer:
        """Let SCIP choose the holdings, then solve exactly for those."""
        market, rules = self.task.market, relaxed.rules
        ranges = weight_ranges(market, rules)
        loose = np.isinf(ranges).any(axis=0) & market.risky
        if loose.any():
            raise DataError(
                f"MaxAssets needs a limit on the size of each position, and "
                f"{listing(market.assets[loose])} has none. Add finite Bounds or Leverage."
            )

        def build(book: Book) -> tuple[Any, list[Any]]:
            return self._objective(book), [c for rule in rules for c in rule.constraints(book)]

        selection = select(market, build, count, ranges, seconds)
        # The largest relaxed weights are a fair choice if SCIP runs out of time.
        order = np.argsort(-np.abs(relaxed.weights[count.columns]))
        choices = [selection.held, count.columns[order[: int(count.limits[0])]]]
        answers = []
        for held in choices:
            if held is not None:
                only = [*rules, holding_only(held, count, market)]
                with suppress(InfeasibleError):
                    answers.append(
                        replace(self.task, rules=only, explain=False).minimise(self.goal)
                    )
        if not answers:
            diagnosis = Diagnosis(market, [*rules, count])
            if selection.finished and not diagnosis.feasible(diagnosis.rules):
                raise diagnosis.error() if self.task.explain else InfeasibleError("Infeasible.")
            raise SolverError(
                f"SCIP found no portfolio of {count.limits[0]:.0f} assets within the time limit, "
                "and did not prove that there is none. Raise MaxAssets' time_limit."
            )
        best = min(answers, key=lambda answer: self._value(answer.weights))
        value = self._value(best.weights)
        slack = max(value - max(selection.bound, self._value(relaxed.weights)), 0)
        return replace(
            best,
            rules=[*rules, count],
            sensitivities=[*best.sensitivities[:-1], np.array([np.nan])],
            solver=f"SCIP, then {best.solver}",
            attempts=best.attempts + (() if selection.finished else (TIMED_OUT,)),
            slack=slack,
            gap=slack / max(abs(value), 1e-12),
        )
