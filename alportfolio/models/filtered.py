"""The asymmetric Laplace model on volatility-filtered returns."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align, is_labelled, when
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.laws.estimation import Estimation
from alportfolio.models.documents import Document, Saveable, decode, encode
from alportfolio.models.expectation import Parameters
from alportfolio.models.laplace import AsymmetricLaplace
from alportfolio.models.preparation import row_weights
from alportfolio.models.shrinkage import Intensity
from alportfolio.panel.checks import (
    as_frame,
    check_returns,
    require_distinct_assets,
    require_time_order,
)
from alportfolio.panel.holidays import set_holidays_aside


@dataclass(frozen=True)
class VolatilityFilter:
    """A GJR-GARCH recursion around each asset's long-run variance, the same for every asset."""

    reaction: float
    persistence: float
    leverage: float
    shock_limit: float

    def __post_init__(self) -> None:
        arguments.number("persistence", self.persistence, 0, 1, closed=False)
        arguments.number("reaction", self.reaction, 0, self.persistence)
        arguments.number("leverage", self.leverage, -1, 1)
        arguments.number("shock_limit", self.shock_limit, 1)

    def path(self, values: Array, start: Array, long_run: Array) -> Array:
        """The variance before each row, and after the last. A gap leaves it as it was."""
        missing = np.isnan(values)
        returns = np.where(missing, 0, values)
        squares, weights = returns**2, self.reaction * (1 - self.leverage * np.sign(returns))
        inflow = np.where(missing, 0, (1 - self.persistence) * long_run)
        decay = np.where(missing, 1, self.persistence - self.reaction)
        path = np.empty((len(values) + 1, len(start)))
        path[0] = variance = start
        for row in range(len(values)):
            shock = np.minimum(squares[row], self.shock_limit**2 * variance)
            path[row + 1] = variance = inflow[row] + weights[row] * shock + decay[row] * variance
        return path


@dataclass(frozen=True, repr=False, eq=False)
class FilteredLaplace(Saveable):
    """Each return is its asset's current volatility times a Laplace residual. Build one with `fit`.

    Attributes
    ----------
    residual_model
        The law of the returns divided by their volatilities.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> model = alp.FilteredLaplace.fit(returns.iloc[:-1]).update(returns.iloc[-1])
    >>> round(alp.optimize(model.forecast()).value_at_risk(0.01), 3)
    0.027
    """

    _kind = "FilteredLaplace"

    residual_model: AsymmetricLaplace
    estimation: Estimation
    _filter: VolatilityFilter
    _long_run: Array
    _variance: Array
    _last_date: pd.Timestamp | None

    @classmethod
    def fit(
        cls,
        returns: Panel,
        *,
        reaction: float = 0.04,
        persistence: float = 0.97,
        leverage: float = 0.5,
        shock_limit: float = 4.0,
        free_location: bool = False,
        shrinkage: Intensity = "auto",
        mean_shrinkage: Intensity = "auto",
        half_life: float | None = 252,
        **options: Any,
    ) -> Self:
        """Filter each asset's volatility, then fit the residuals. The defaults suit daily returns.

        Parameters
        ----------
        reaction, persistence
            The weight of the last squared return in the variance, and the share of a gap from
            the long-run variance that lasts to the next period.
        leverage
            Losses weigh ``1 + leverage`` and gains ``1 - leverage``.
        shock_limit
            A return counts for at most this many current volatilities.
        free_location
            Estimate skew. Otherwise the residuals' mean becomes their location: left as
            asymmetry, a lucky mean would also thin the loss tail, and VaR would be too low.

        The other options are those of `AsymmetricLaplace.fit`, applied to the residuals.
        """
        recursion = VolatilityFilter(reaction, persistence, leverage, shock_limit)
        frame = check_returns(returns)
        require_time_order(frame.index, "returns")
        require_distinct_assets(frame)
        values = frame.to_numpy()
        long_run = np.nanmean(values**2, axis=0)
        path = recursion.path(values, long_run, long_run)
        model = AsymmetricLaplace.fit(
            pd.DataFrame(values / np.sqrt(path[:-1]), frame.index, frame.columns),
            free_location=free_location,
            shrinkage=shrinkage,
            mean_shrinkage=mean_shrinkage,
            half_life=half_life,
            **options,
        )
        assert model.estimation is not None
        used = set_holidays_aside(frame)[0].reindex(frame.index).notna().to_numpy()
        weights = row_weights(frame.index, options.get("weights"), half_life) * used.any(axis=1)
        log_sizes = np.log(path[:-1], where=used, out=np.zeros_like(values)).sum(axis=1) / 2
        jacobian = model.estimation.observations * float(weights @ log_sizes / weights.sum())
        estimation = replace(
            model.estimation,
            loglik=model.estimation.loglik - jacobian,
            trace=tuple(value - jacobian for value in model.estimation.trace),
            n_parameters=model.estimation.n_parameters + len(long_run),
        )
        if not free_location:
            centred = Parameters(model._location + model._asymmetry, 0 * long_run, model._cov())
            model = AsymmetricLaplace._build(model.assets, centred)
        state = arguments.frozen(long_run), arguments.frozen(path[-1]), _last_date(frame)
        return cls(model, estimation, recursion, *state)

    @property
    def assets(self) -> pd.Index:
        """The assets' labels."""
        return self.residual_model.assets

    def forecast(self) -> AsymmetricLaplace:
        """The law of the next period's returns."""
        sizes = np.sqrt(self._variance)
        location, asymmetry, scale = self.residual_model._parameters
        scaled = Parameters(location * sizes, asymmetry * sizes, scale * np.outer(sizes, sizes))
        return AsymmetricLaplace._build(self.assets, scaled)

    def update(self, returns: Panel) -> Self:
        """Move the volatilities on by one new row or several, without refitting."""
        by_label = is_labelled(returns) or hasattr(returns, "columns")
        if is_labelled(returns):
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
        values = self.residual_model._columns(frame, by_label=by_label)
        if (values > 50 * np.sqrt(self._long_run)).all():
            raise DataError("These look like prices, not returns: each is over 50 volatilities.")
        variance = arguments.frozen(self._variances(values)[-1])
        return replace(self, _variance=variance, _last_date=_last_date(frame))

    def _document(self) -> Document:
        return {
            "residual_model": encode(self.residual_model),
            "filter": asdict(self._filter),
            "long_run_variance": self._long_run.tolist(),
            "next_variance": self._variance.tolist(),
            "last_date": self._last_date.isoformat() if self._last_date else None,
        }

    @classmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self:
        residual_model = decode(document["residual_model"])
        if not isinstance(residual_model, AsymmetricLaplace) or estimation is None:
            raise DataError("its residual model or estimation record is missing.")
        long_run, variance = (
            arguments.frozen(align(document[name], residual_model.assets, name))
            for name in ("long_run_variance", "next_variance")
        )
        arguments.positive("Each variance", min(long_run.min(), variance.min()))
        recursion = VolatilityFilter(**document["filter"])
        last = pd.Timestamp(document["last_date"]) if document["last_date"] else None
        return cls(residual_model, estimation, recursion, long_run, variance, last)

    def _variances(self, later: Array) -> Array:
        return self._filter.path(later, self._variance, self._long_run)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        table = pd.DataFrame(
            {"next": np.diag(self.forecast()._cov()) ** 0.5, "long_run": self._long_run**0.5},
            self.assets,
        )
        title = f"Filtered Laplace model of {len(self.assets)} assets: volatility per period"
        return [(title, table), *self.estimation._sections()]


def _last_date(frame: pd.DataFrame) -> pd.Timestamp | None:
    return frame.index[-1] if isinstance(frame.index, pd.DatetimeIndex) else None
