"""The asymmetric Laplace model on volatility-filtered returns."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import Printable
from alportfolio._base.labels import when
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.io.checks import (
    as_frame,
    check_returns,
    require_distinct_assets,
    require_time_order,
)
from alportfolio.laws.estimation import Estimation
from alportfolio.models.expectation import Parameters
from alportfolio.models.fitting import holiday_rows
from alportfolio.models.laplace import AsymmetricLaplace


@dataclass(frozen=True, repr=False, eq=False)
class FilteredLaplace(Printable):
    """Each return is its asset's volatility times an asymmetric Laplace residual.

    The variance follows ``h' = (1 - persistence) * long_run + reaction * r^2 +
    (persistence - reaction) * h``. Build one with `fit`.

    Attributes
    ----------
    residual_model
        The law of the returns divided by their volatilities.
    """

    residual_model: AsymmetricLaplace
    reaction: float
    persistence: float
    estimation: Estimation
    _long_run: Array
    _variance: Array
    _last_date: pd.Timestamp | None

    @classmethod
    def fit(
        cls, returns: Panel, *, reaction: float = 0.06, persistence: float = 0.99, **options: Any
    ) -> Self:
        """Filter each asset, then fit the residuals. The defaults are for daily returns.

        `options`, such as `shrinkage`, `half_life` and `free_location`, go to
        `AsymmetricLaplace.fit`.
        """
        persistence = arguments.number("persistence", persistence, 0, 1, closed=False)
        reaction = arguments.number("reaction", reaction, 0, persistence)
        frame = check_returns(returns)
        require_time_order(frame.index, "returns")
        require_distinct_assets(frame)
        values = frame.to_numpy()
        long_run = np.nanmean(values**2, axis=0)
        path = _variance_path(values, long_run, long_run, reaction, persistence)
        residuals = pd.DataFrame(values / np.sqrt(path[:-1]), frame.index, frame.columns)
        model = AsymmetricLaplace.fit(residuals, **options)
        assert model.estimation is not None
        used = ~np.isnan(values) & ~holiday_rows(values)[:, None]
        jacobian = float(np.log(path[:-1][used]).sum() / 2)
        estimation = replace(
            model.estimation,
            loglik=model.estimation.loglik - jacobian,
            trace=tuple(value - jacobian for value in model.estimation.trace),
            n_parameters=model.estimation.n_parameters + len(long_run),
        )
        state = arguments.frozen(long_run), arguments.frozen(path[-1]), _last_date(frame)
        return cls(model, reaction, persistence, estimation, *state)

    @property
    def assets(self) -> pd.Index:
        return self.residual_model.assets

    def volatility(self) -> pd.Series:
        """Each asset's filtered volatility for the next period."""
        return pd.Series(np.sqrt(self._variance), self.assets, name="volatility")

    def forecast(self) -> AsymmetricLaplace:
        """The law of the next period's returns."""
        sizes = np.sqrt(self._variance)
        location, asymmetry, scale = self.residual_model._parameters
        scaled = Parameters(location * sizes, asymmetry * sizes, scale * np.outer(sizes, sizes))
        return AsymmetricLaplace._build(self.assets, scaled)

    def update(self, returns: Panel) -> Self:
        """Move the volatilities on by one new row or several, without refitting."""
        if isinstance(returns, pd.Series | dict):
            returns = pd.Series(returns).to_frame().T
        elif np.ndim(returns) == 1:
            returns = np.reshape(returns, (1, -1))
        frame = as_frame(returns, "returns")
        require_time_order(frame.index, "returns")
        first = _last_date(frame.iloc[:1])
        if first and self._last_date and first.value <= self._last_date.value:
            raise DataError(
                f"The model has seen returns up to {when(self._last_date)}; got {when(first)}. "
                "Pass only the new rows."
            )
        values = self.residual_model._columns(frame)
        path = _variance_path(
            values, self._variance, self._long_run, self.reaction, self.persistence
        )
        return replace(self, _variance=arguments.frozen(path[-1]), _last_date=_last_date(frame))

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write versioned JSON that `load_model` reads back exactly."""
        from alportfolio.models.storage import save_model

        return save_model(self, path)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        table = pd.DataFrame({"next": self.volatility(), "long_run": np.sqrt(self._long_run)})
        title = f"Filtered Laplace model of {len(self.assets)} assets: volatility per period"
        return [(title, table), *self.estimation._sections()]


def _last_date(frame: pd.DataFrame) -> pd.Timestamp | None:
    return frame.index[-1] if isinstance(frame.index, pd.DatetimeIndex) else None


def _variance_path(
    values: Array, start: Array, long_run: Array, reaction: float, persistence: float
) -> Array:
    """The variance before each row, and after the last. A gap leaves it as it was."""
    missing = np.isnan(values)
    inflow = np.where(missing, 0, (1 - persistence) * long_run + reaction * values**2)
    decay = np.where(missing, 1, persistence - reaction)
    path = np.empty((len(values) + 1, len(start)))
    path[0] = start
    for row in range(len(values)):
        path[row + 1] = inflow[row] + decay[row] * path[row]
    return path
