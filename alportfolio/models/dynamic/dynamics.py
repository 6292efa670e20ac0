"""What a `FilteredLaplace` needs of the recursions that move it from row to row."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base.types import Array
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.estimation.expectation import Parameters
from alportfolio.models.saving.documents import Document
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.panel.history import History


class Dynamics(ABC):
    """An immutable state. Its returns are in excess of any cash-like asset's yield."""

    @abstractmethod
    def forecast(self, periods: int) -> Parameters:
        """The law of an average period among the next `periods`."""

    @abstractmethod
    def residual_law(self) -> Parameters:
        """The law of the next returns, divided by their volatilities."""

    @abstractmethod
    def steps(self, values: Array) -> Iterator[Self]:
        """The state after each new row."""

    @abstractmethod
    def simulate(self, assets: Array, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        """Step after step without end, these assets' returns: a row for each path.

        The first step has the law of `forecast(1)`. The variances then return to `long_run`.
        """

    @abstractmethod
    def means(self, assets: Array) -> Iterator[Array]:
        """The expected value of each step of `simulate`."""

    @abstractmethod
    def long_run(self) -> Array:
        """Each asset's usual variance."""

    @abstractmethod
    def evidence(self, periods: int) -> Evidence | None:
        """How much data stands behind that forecast's covariance."""

    @abstractmethod
    def document(self) -> Document: ...


@dataclass(frozen=True)
class FilterInput:
    """Returns ready to be filtered. `used` marks the cells that are neither gaps nor holidays."""

    history: History
    values: Array
    used: Array
    weights: Array
    cash_like: Array

    def fit_residuals(
        self, residuals: Array, variances: Array, weights: Array, **options: Any
    ) -> tuple[AsymmetricLaplace, Estimation]:
        """EM on the residuals of the last rows, and its record with the returns' likelihood."""
        rows = slice(-len(residuals), None)
        table = pd.DataFrame(residuals, self.history.returns.index[rows], self.history.assets)
        # The gate lets a History through, although users never hold one.
        derived: Any = self.history.derived(table)
        model = AsymmetricLaplace.fit(derived, weights=weights, **options)
        record = model.estimation
        assert record is not None
        used = self.used[rows] & ~np.isnan(residuals)
        weights = weights * used.any(axis=1)
        log_sizes = np.log(variances, where=used, out=np.zeros_like(variances)).sum(axis=1) / 2
        jacobian = float(weights @ log_sizes / weights.sum())
        # The likelihood is a weighted mean times the number of rows, however old.
        count = record.observations + int(self.used[: rows.start].any(axis=1).sum())
        trace = [
            count * (v / record.observations - jacobian) for v in (*record.trace, record.loglik)
        ]
        return model, replace(
            record,
            loglik=trace.pop(),
            trace=tuple(trace),
            observations=count,
            n_parameters=record.n_parameters + residuals.shape[1],
        )
