"""What a route is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from alportfolio.solver.constraints import BoxConstraint, CanonicalConstraint, LinearConstraint
from alportfolio.solver.market import Market


@dataclass(frozen=True)
class Problem:
    """A market with its mandate. Objectives see the `ridged` market; constraints, the true one."""

    market: Market
    ridged: Market
    constraints: Sequence[CanonicalConstraint]
    solver: str = "auto"
    # Whether to explain an infeasible mandate; inner searches only need to know.
    explain: bool = True

    def adding(self, *constraints: CanonicalConstraint) -> Self:
        return replace(self, constraints=[*self.constraints, *constraints])

    def is_linear(self) -> bool:
        """Whether its constraints are only bounds and rows, and there are no costs."""
        return not self.market.has_costs and all(
            isinstance(constraint, BoxConstraint | LinearConstraint)
            for constraint in self.constraints
        )
