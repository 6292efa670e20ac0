"""The errors and warnings that the library raises."""

from collections.abc import Mapping, Sequence


class AlportfolioError(Exception):
    """Base class of every error that the library raises on purpose."""


class DataError(AlportfolioError, ValueError):
    """The data or an argument cannot be used. The message says where, and what to do."""


class InfeasibleError(AlportfolioError):
    """No portfolio meets the constraints.

    Attributes
    ----------
    conflict
        Names of constraints that cannot hold together, none of which can be spared.
    moves
        For each of them, the signed change in its limit that would end the conflict.
    attainable
        The least and greatest mean return, when a target return is part of the conflict.
    """

    def __init__(
        self,
        message: str,
        *,
        conflict: Sequence[str] = (),
        moves: Mapping[str, float] | None = None,
        attainable: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.moves = dict(moves or {})
        self.attainable = attainable


class UnboundedError(AlportfolioError):
    """The objective keeps improving as positions grow, so there is no optimum."""


class SolverError(AlportfolioError):
    """An optimum may exist, but none could be certified: not convex, or numerical failure."""


class DataWarning(UserWarning):
    """Something in the data was left out, reinterpreted or looks wrong."""


class ConvergenceWarning(UserWarning):
    """A fit or search stopped before it was done."""
