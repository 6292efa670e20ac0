"""A problem compiled for cvxpy."""

from collections.abc import Callable, Sequence
from typing import Any

from alportfolio._base.types import Array
from alportfolio.solver.constraints import CanonicalConstraint, CurvedConstraint
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.markets.base import Market


class ConicProgram:
    """Compiled once; the last constraint's limit is a parameter if it is to `vary`.

    With a `penalty`, curved limits may be exceeded at that price. A solution that then meets
    them is still the optimum, and solvers find it even where the limits leave no interior.
    """

    def __init__(
        self,
        market: Market,
        objective: Callable[[Expressions], Any],
        constraints: Sequence[CanonicalConstraint],
        *,
        vary: bool = False,
        penalty: float | None = None,
    ) -> None:
        x = Expressions(len(market.assets))
        self.weights = x.weights
        self._divisor = penalty or 1
        self.limit = x.cp.Parameter() if vary else None
        slack = x.cp.Variable(nonneg=True) if penalty else None
        self._groups = [
            constraint.to_cvxpy(
                x,
                self.limit if constraint is constraints[-1] else None,
                slack if isinstance(constraint, CurvedConstraint) else None,
            )
            for constraint in constraints
        ]
        total = objective(x) / penalty + slack if penalty else objective(x)
        flat = [constraint for group in self._groups for constraint in group]
        self.compiled = x.cp.Problem(x.cp.Minimize(total), flat + x.cones)

    def sensitivities(
        self, constraints: Sequence[CanonicalConstraint], weights: Array
    ) -> list[Array]:
        pairs = zip(constraints, self._groups, strict=True)
        return [
            self._divisor * constraint.sensitivities(group, weights) for constraint, group in pairs
        ]
