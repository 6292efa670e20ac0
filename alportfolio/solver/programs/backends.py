"""Calls to cvxpy's solvers: which to try, with what settings, and what each one's status means."""

import signal
import threading
import time
from contextlib import nullcontext
from typing import Any

import numpy as np
import scipy

from alportfolio._base.notices import collected_warnings
from alportfolio.errors import DataError

# Beside numbers of about one, a solver cannot be trusted to fail for a true reason beyond this.
LARGEST = 1e9
# Solvers read a number of this size as infinite.
INFINITE = 1e20
# SCIP holds the interpreter while it runs, so threads lose nothing by taking turns.
_SCIP_TURN = threading.Lock()


class OutOfRange(DataError):
    """The program holds a number that the solver cannot work with."""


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


@collected_warnings((Warning,))  # cvxpy warns of what the status already says.
def run(program: Any, solver: str, settings: dict[str, Any]) -> tuple[str, Any]:
    """Gives "optimal", "infeasible", "unbounded" or what went wrong, and the solver's own result.

    These are the steps of cvxpy's `solve`, which would hide an interruption.
    """
    import cvxpy

    try:
        data, chain, inverse = program.get_problem_data(solver, solver_opts=dict(settings))
        size = _largest_number(data, unlimited=np.inf if solver == "SCIP" else INFINITE)
        if not size < INFINITE:
            raise OutOfRange(f"{size:.3g}")
        with _SCIP_TURN if solver == "SCIP" else nullcontext():
            _Interrupts.stop_workers()
            result = chain.solve_via_data(program, data, False, False, dict(settings))
            _Interrupts.pass_on(result)
        solution = chain.invert(result, inverse)
    except cvxpy.SolverError:
        return "failed", None
    status = "failed" if solution.status in cvxpy.settings.ERROR else str(solution.status)
    if size > LARGEST and not status.startswith("optimal"):
        raise OutOfRange(f"{size:.3g}")
    if status != "failed":
        program.unpack(solution)
    return status.removesuffix("_inaccurate") if solver == "CLARABEL" else status, result


def duality_gap(solver: str, result: Any) -> float:
    """Of an optimal result. It is infinite for a solver whose accuracy we have not set."""
    if solver == "CLARABEL":
        return float(abs(result.obj_val - result.obj_val_dual))
    return float(abs(result["info"]["gap"])) if solver == "SCS" else np.inf


def _largest_number(data: dict[str, Any], unlimited: float) -> float:
    """Among the coefficients, and the ceilings that the solver does not read as absent."""
    sizes = [0.0]
    for name in ("P", "q", "c", "A", "F", "b", "G"):
        part = data.get(name)
        if part is not None:
            values = part.data if scipy.sparse.issparse(part) else np.asarray(part)
            is_ceiling = name in "bG" and not scipy.sparse.issparse(part)
            sizes.append(
                np.abs(values[~(values >= unlimited)] if is_ceiling else values).max(initial=0)
            )
    return float(np.max(sizes))


class _Interrupts:
    """SCIP, SCS and OSQP catch Ctrl-C themselves, and report it only as a status."""

    latest = -np.inf

    @classmethod
    def pass_on(cls, result: Any) -> None:
        if isinstance(result, dict):
            status = result["model"].getStatus() if "scip_status" in result else result.get("info")
        else:
            status = getattr(getattr(result, "info", None), "status", "")
        if "interrupt" in str(status):
            cls.latest = time.monotonic()
            signal.raise_signal(signal.SIGINT)  # Reaches the main thread, and the user's handler.
            raise KeyboardInterrupt

    @classmethod
    def stop_workers(cls) -> None:
        """Another thread's search would keep the main thread from acting on Ctrl-C."""
        is_worker = threading.current_thread() is not threading.main_thread()
        if is_worker and time.monotonic() < cls.latest + 2:
            raise KeyboardInterrupt
