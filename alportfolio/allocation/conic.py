"""The general route: cvxpy, with retries."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from alportfolio._base.types import Array
from alportfolio.allocation.book import Book
from alportfolio.allocation.market import Market
from alportfolio.allocation.rules import CurvedRule, Rule
from alportfolio.errors import DataError


def _clarabel(aim: float, accept: float, **settings: Any) -> dict[str, Any]:
    names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    return dict.fromkeys(names, aim) | {f"reduced_{name}": accept for name in names} | settings


# Clarabel's "inaccurate" means within `accept`, which is its own default accuracy or near it.
LADDER: tuple[tuple[str, dict[str, Any]], ...] = (
    ("CLARABEL", _clarabel(1e-12, 1e-8)),
    ("CLARABEL", _clarabel(1e-9, 1e-7, max_step_fraction=0.7, max_iter=500)),
    ("SCS", {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 50_000, "time_limit_secs": 60}),
)


def ladder(solver: str) -> list[tuple[str, dict[str, Any]]]:
    """The solvers to try, the chosen one first."""
    if solver == "auto":
        return list(LADDER)
    import cvxpy

    name = str(solver).upper()
    if name not in cvxpy.installed_solvers():
        known = ", ".join(cvxpy.installed_solvers())
        raise DataError(f"solver must be 'auto' or one that cvxpy has ({known}); got {solver!r}.")
    chosen = [step for step in LADDER if step[0] == name] or [(name, {})]
    return chosen + [step for step in LADDER if step[0] != name]


def run(problem: Any, solver: str, settings: dict[str, Any]) -> str:
    """Solve, and give "optimal", "infeasible", "unbounded" or what went wrong."""
    import cvxpy

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cvxpy warns of what the status already says.
        try:
            problem.solve(solver=solver, warm_start=False, **settings)
        except cvxpy.SolverError:
            return "failed"
    if solver == "CLARABEL":
        return str(problem.status).removesuffix("_inaccurate")
    return str(problem.status)


def attempts(problem: Any, solver: str = "auto") -> Iterator[tuple[str, str]]:
    """Each solver's name and outcome, for as long as the caller asks for another."""
    for name, settings in ladder(solver):
        yield name, run(problem, name, settings)


class ConicProgram:
    """Compiled once; the last rule's limit is a parameter if it is to `vary`.

    With a `penalty`, curved limits may be exceeded at that price. An answer that then meets
    them is still the optimum, and solvers find it even where the limits leave no interior.
    """

    def __init__(
        self,
        market: Market,
        objective: Callable[[Book], Any],
        rules: Sequence[Rule],
        *,
        vary: bool = False,
        penalty: float | None = None,
    ) -> None:
        book = Book(market)
        self.weights, self._divisor = book.weights, penalty or 1
        self.limit = book.cp.Parameter() if vary else None
        slack = book.cp.Variable(nonneg=True) if penalty else None
        self._groups = [
            rule.constraints(
                book,
                self.limit if rule is rules[-1] else None,
                slack if isinstance(rule, CurvedRule) else None,
            )
            for rule in rules
        ]
        goal = objective(book) / penalty + slack if penalty else objective(book)
        flat = [constraint for group in self._groups for constraint in group]
        self.problem = book.cp.Problem(book.cp.Minimize(goal), flat + book.cones)

    def sensitivities(self, rules: Sequence[Rule], weights: Array) -> list[Array]:
        pairs = zip(rules, self._groups, strict=True)
        return [self._divisor * rule.sensitivities(group, weights) for rule, group in pairs]
