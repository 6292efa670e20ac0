"""Programs compiled for cvxpy."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from alportfolio._base.types import Array
from alportfolio.solver.constraints import CanonicalConstraint, CurvedConstraint
from alportfolio.solver.expressions import Expressions
from alportfolio.solver.markets.base import Market
from alportfolio.solver.programs import backends

# A function without an expression is held by more and more tangents, until they are this close.
_TOUCHING = 1e-8
_MOST_ROUNDS = 400
# A few tangents would let the weights run away, so they are kept within this.
_FAR = 1e3


class Attempt(NamedTuple):
    """One solver's try at a program."""

    solver: str
    # "optimal", "infeasible", "unbounded", or what went wrong.
    status: str
    # No point has a lower objective; minus infinity if the solver does not prove that.
    floor: float = -np.inf
    # False if tangents still understate a function at the weights found.
    exact: bool = True


class Program:
    """Minimise an objective in the variables of `x`."""

    def __init__(self, x: Expressions, objective: Any, constraints: list[Any]) -> None:
        self._x = x
        self._objective = x.cp.Minimize(objective)
        self._constraints = constraints + x.cones
        self.weights = x.weights
        if x.stand_ins:
            self._constraints.append(x.cp.abs(x.weights) <= _FAR)
            self._centre = np.full(x.weights.size, 1 / x.weights.size)
            self._add_tangents(self._centre)
        self._compile()

    def attempts(self, solver: str = "auto") -> Iterator[Attempt]:
        """Each solver's try in turn, for as long as the caller asks for another."""
        for name, settings in backends.ladder(solver):
            for rounds_left in reversed(range(_MOST_ROUNDS)):
                status, result = backends.run(self.compiled, name, settings)
                exact = status != "optimal" or self._is_touching()
                if exact or not rounds_left:
                    break
                self._refine()
            if status == "optimal":
                floor = self.compiled.value - backends.duality_gap(name, result)
                yield Attempt(name, status, floor, exact)
            else:
                yield Attempt(name, status)
            if not exact:  # Another solver would fare no better.
                return

    def has_run_away(self) -> bool:
        """Whether the weights found are so large that there is really no optimum."""
        return bool(np.abs(self.weights.value).max() > (_FAR / 2 if self._x.stand_ins else 1e6))

    def _is_touching(self) -> bool:
        return all(
            function.value(self.weights.value) - level.value <= _TOUCHING * (1 + abs(level.value))
            for function, level in self._x.stand_ins.values()
        )

    def _refine(self) -> None:
        """The solutions jump about, so their running mean is usually nearer the optimum."""
        found = self.weights.value
        self._centre = 0.7 * self._centre + 0.3 * found
        self._add_tangents(found)
        self._add_tangents(self._centre)
        self._compile()

    def _add_tangents(self, weights: Array) -> None:
        for function, _ in self._x.stand_ins.values():
            slope = function.gradient(weights)
            function.tangents.append((slope, function.value(weights) - slope @ weights))

    def _compile(self) -> None:
        cuts = []
        for function, level in self._x.stand_ins.values():
            slopes, heights = zip(*function.tangents, strict=True)
            cuts.append(level >= np.array(slopes) @ self.weights + np.array(heights))
        self.compiled = self._x.cp.Problem(self._objective, self._constraints + cuts)


class ConicProgram(Program):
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
        self.divisor = penalty or 1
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
        super().__init__(x, total, flat)

    def sensitivities(
        self, constraints: Sequence[CanonicalConstraint], weights: Array
    ) -> list[Array]:
        pairs = zip(constraints, self._groups, strict=True)
        return [
            self.divisor * constraint.sensitivities(group, weights) for constraint, group in pairs
        ]
