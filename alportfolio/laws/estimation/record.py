"""The record that every fitted object keeps of its fit."""

import math
from dataclasses import InitVar, dataclass
from typing import Any, NamedTuple, Self

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import Printable
from alportfolio._base.types import Array


class Origin(NamedTuple):
    """What a test between two fits must know of each, beyond its likelihood."""

    # Summed over the assets: the root mean square, the mean over that, and the share of the rows
    # that are observed. All are weighted, so they differ if the data or the weights do.
    fingerprint: tuple[float, ...]
    # The fit's family of laws, and then any others that are special cases or limits of it.
    families: tuple[str, ...] = ()
    # Why its likelihood ratios are not chi-squared, if they are not.
    obstacle: str = ""
    # The statistic against its restricted form, if twice the gain in likelihood will not do.
    ratio: float | None = None

    @classmethod
    def of_series(cls, values: Array) -> Self:
        size = math.hypot(*values.tolist()) / math.sqrt(len(values))
        return cls((size, float(values.mean()) / size, 1.0))

    @classmethod
    def from_document(cls, record: dict[str, Any] | None) -> Self | None:
        if record is None:
            return None
        ratio = record["ratio"]
        return cls(
            fingerprint=tuple(arguments.number("fingerprint", x) for x in record["fingerprint"]),
            families=tuple(map(str, record["families"])),
            obstacle=str(record["obstacle"]),
            ratio=None if ratio is None else arguments.number("ratio", ratio),
        )

    def has_data_of(self, other: Self) -> bool:
        pairs = zip(self.fingerprint, other.fingerprint, strict=False)
        return all(
            math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=1e-13) for ours, theirs in pairs
        )


@dataclass(frozen=True, repr=False, kw_only=True)
class Estimation(Printable):
    """How a fit went.

    Attributes
    ----------
    loglik
        Log-likelihood of the data, in the caller's units.
    n_parameters, observations
        The counts behind `aic` and `bic`.
    trace
        For EM, the log-likelihood at the start and after each iteration.
    shrinkage
        The intensity that was applied to the scale matrix.
    notes
        What was left out, and why the estimate may need care.
    origin
        For `likelihood_ratio_test`: which data and which kind of fit this is, if known.
    """

    loglik: float
    n_parameters: int
    observations: int
    iterations: int = 0
    converged: bool = True
    trace: tuple[float, ...] = ()
    shrinkage: float = 0.0
    notes: tuple[str, ...] = ()
    # Not a field, because earlier releases refuse a saved record that has an unknown one.
    origin: InitVar[Origin | None] = None

    def __post_init__(self, origin: Origin | None) -> None:
        vars(self)["origin"] = origin

    @property
    def aic(self) -> float:
        """Akaike's criterion. Of fits to the same data, the one with the lowest is best."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion: like `aic`, but harder on parameters in a long sample."""
        return self.n_parameters * math.log(self.observations) - 2 * self.loglik

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        outcome = "converged" if self.converged else "DID NOT CONVERGE"
        headline = (
            f"{self.observations} observations, {self.n_parameters} parameters; log-likelihood "
            f"{self.loglik:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}; {outcome} in "
            f"{self.iterations} iterations"
        )
        return [(line, None) for line in (headline, *self.notes)]
