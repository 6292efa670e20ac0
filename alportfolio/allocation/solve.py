"""One optimal portfolio."""

from collections.abc import Iterable

from alportfolio._base import arguments
from alportfolio._base.notices import warn
from alportfolio.allocation.answer import Solution
from alportfolio.allocation.constraints import Constraint
from alportfolio.allocation.costs import TradingCosts
from alportfolio.allocation.objectives import MinRisk, Objective, Outcome
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.allocation.rules import broken
from alportfolio.allocation.search import TIMED_OUT, Task
from alportfolio.errors import ConvergenceWarning, SolverError
from alportfolio.models.base import Model


def optimize(
    model: Model,
    objective: Objective = MinRisk(),
    constraints: Iterable[Constraint] = (),
    *,
    costs: TradingCosts | None = None,
    ridge: float = 0.0,
    solver: str = "auto",
) -> Portfolio:
    """The best portfolio: long-only and fully invested unless `constraints` say otherwise.

    Parameters
    ----------
    ridge
        Spreads the weights: the objective sees ``ridge * sum(w**2)`` of extra variance.
        Constraints and reported risks do not.
    solver
        ``"auto"``, or the name of a cvxpy solver to try first, which also skips the fast route.

    Raises
    ------
    InfeasibleError, UnboundedError, SolverError
        No portfolio meets the constraints; there is no optimum; or none could be certified.

    Examples
    --------
    >>> from alportfolio import Gaussian, Volatility
    >>> model = Gaussian({"A": 0.0, "B": 0.0}, [[1.0, 0.0], [0.0, 3.0]])
    >>> optimize(model, MinRisk(Volatility())).rounded(2).to_dict()
    {'A': 0.75, 'B': 0.25}
    """
    task = Task.of(model, constraints, costs, ridge, solver)
    arguments.instance("objective", objective, Objective, "one such as MinRisk(ES(0.05))")
    return to_portfolio(task, objective._solve(task))


def to_portfolio(task: Task, outcome: Outcome) -> Portfolio:
    answer, worth = outcome
    # Solvers leave out what is not convex. An answer that meets it anyway is still the optimum.
    for rule in broken([rule for rule in task.rules if not rule.convex], answer.weights):
        raise SolverError(
            f"{rule} binds, and it is not convex, so no optimum can be certified. Without it "
            f"the level is {rule.levels(answer.weights)[0]:.6g}. A floor of 0 or more works."
        )
    if TIMED_OUT in answer.attempts:
        warn(
            f"MaxAssets reached its time limit: the answer may be {answer.gap:.2%} from the "
            "optimum. Raise time_limit to narrow that.",
            ConvergenceWarning,
        )
    return Portfolio._solved(task.market, answer.weights, Solution.of(answer, worth))
