"""The record that every fitted object keeps of its fit."""

import math
from dataclasses import dataclass

import pandas as pd

from alportfolio._base.display import Printable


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
    """

    loglik: float
    n_parameters: int
    observations: int
    iterations: int = 0
    converged: bool = True
    trace: tuple[float, ...] = ()
    shrinkage: float = 0.0
    notes: tuple[str, ...] = ()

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
