"""Arrays in, certified solution out: the problem, its routes, and the diagnosis of conflicts."""

from alportfolio.solver.routes import (
    benchmark,
    conic,
    idle,
    impact,
    integer,
    interior,
    linear,
    multistart,
    piecewise,
    quadratic,
    quasi_newton,
    scenario,
    sequential,
)

# A route takes part once its module is imported.
__all__ = [
    "benchmark",
    "conic",
    "idle",
    "impact",
    "integer",
    "interior",
    "linear",
    "multistart",
    "piecewise",
    "quadratic",
    "quasi_newton",
    "scenario",
    "sequential",
]
