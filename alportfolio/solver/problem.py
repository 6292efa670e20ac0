"""What a route is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from alportfolio._base.types import Array
from alportfolio.solver.constraints import (
    BoxConstraint,
    CanonicalConstraint,
    CurvedConstraint,
    LinearConstraint,
)
from alportfolio.solver.functions import Distance, Function, Penalised
from alportfolio.solver.markets.base import Market


@dataclass(frozen=True)
class Problem:
    """A market with its mandate. Objectives see the `ridged` market; constraints, the true one."""

    market: Market
    ridged: Market
    constraints: Sequence[CanonicalConstraint]
    solver: str = "auto"
    # Whether to explain an infeasible mandate; inner searches only need to know.
    explain: bool = True
    # The price of trading, for each unit of the objective at the current weights.
    inertia: Distance | None = None
    # Weights that a local search should start from too, such as a neighbour's on a frontier.
    hints: Sequence[Array] = ()

    def with_inertia(self, objective: Function, size: Callable[[Array], float]) -> Function:
        """The objective plus the price of trading, which is in proportion to the present `size`."""
        present = 0 if self.inertia is None else size(self.inertia.origin)
        if self.inertia is None or not present > 0:
            return objective
        return Penalised(objective, replace(self.inertia, rates=present * self.inertia.rates))

    @cached_property
    def bare_market(self) -> Market:
        """A copy for the portfolios to keep, without the matrices that the solvers have cached."""
        return replace(self.market)

    def adding(self, *constraints: CanonicalConstraint) -> Self:
        return replace(self, constraints=[*self.constraints, *constraints])

    def kinks(self) -> list[Array]:
        """The weights at the corners of its costs and limits; NaN where there is none."""
        return self.market.costs.kinks() + [k for part in self.constraints for k in part.kinks()]

    def is_linear(self) -> bool:
        """Whether its constraints are only bounds and rows, and there are no costs."""
        return not self.market.has_costs and self.has_linear_constraints()

    def local_limits(self) -> list[CurvedConstraint]:
        """The limits that only a local search can hold."""
        curved = (c for c in self.constraints if isinstance(c, CurvedConstraint))
        return [constraint for constraint in curved if not constraint.convex]

    def has_linear_constraints(self) -> bool:
        return all(isinstance(c, BoxConstraint | LinearConstraint) for c in self.constraints)


def all_have_expressions(problem: Problem, objective: Function) -> bool:
    return objective.has_expression and all(c.has_expression for c in problem.constraints)


def is_convex(problem: Problem, objective: Function) -> bool:
    """But for any limit on the number of holdings."""
    return objective.convex_guide() is None and not problem.local_limits()
