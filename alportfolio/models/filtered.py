"""The asymmetric Laplace model on volatility-filtered returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.arguments import frozen
from alportfolio._base.labels import align, is_labelled
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.laws.estimation import Estimation
from alportfolio.models.documents import Document, Saveable, decode, encode
from alportfolio.models.expectation import Parameters
from alportfolio.models.filters import VolatilityFilter, first_yields, yield_path
from alportfolio.models.laplace import AsymmetricLaplace
from alportfolio.models.preparation import fit_for_use, row_weights
from alportfolio.models.shrinkage import Intensity
from alportfolio.panel.calendar import warn_unless_like
from alportfolio.panel.checks import usable_returns
from alportfolio.panel.dates import last_date, require_after
from alportfolio.panel.frames import as_frame, marked
from alportfolio.panel.holidays import set_holidays_aside
from alportfolio.panel.quality import find_faults
from alportfolio.panel.screening import derived, listings_of, one_period, screen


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
    # The current yield of each cash-like asset, and NaN for the others.
    _yields: Array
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
        checked, record = usable_returns(returns), list[str]()
        frame, listings = fit_for_use(checked, record), listings_of(checked)
        given = row_weights(returns, frame.index, options.pop("weights", None), None)
        used = set_holidays_aside(frame)[0].reindex(frame.index).notna().to_numpy()
        first = first_yields(frame.to_numpy())
        yields = yield_path(frame.to_numpy(), first)
        # A holiday's zeros stay zeros, so that the fit still knows them.
        values = frame.to_numpy() - np.where(used, yields[:-1], 0)
        long_run = np.nanmean(values**2, axis=0)
        path = recursion.path(values, long_run, long_run)
        residuals = pd.DataFrame(values / np.sqrt(path[:-1]), frame.index, frame.columns)
        model = AsymmetricLaplace.fit(
            marked(derived(residuals, listings), faults=lambda: find_faults(checked)),
            free_location=free_location,
            shrinkage=shrinkage,
            mean_shrinkage=mean_shrinkage,
            weights=given,
            half_life=half_life,
            **options,
        )
        assert model.estimation is not None
        weights = row_weights(frame, frame.index, None, half_life) * given * used.any(axis=1)
        log_sizes = np.log(path[:-1], where=used, out=np.zeros_like(values)).sum(axis=1) / 2
        jacobian = model.estimation.observations * float(weights @ log_sizes / weights.sum())
        estimation = replace(
            model.estimation,
            loglik=model.estimation.loglik - jacobian,
            trace=tuple(value - jacobian for value in model.estimation.trace),
            n_parameters=model.estimation.n_parameters + len(long_run),
            notes=(*record, *model.estimation.notes),
        )
        if not free_location:
            centred = Parameters(model._location + model._asymmetry, 0 * long_run, model._cov())
            model = AsymmetricLaplace._build(model.assets, centred, listings)
        latest = np.where(np.isnan(first), np.nan, yields[-1])
        return cls(
            model,
            estimation,
            recursion,
            frozen(long_run),
            frozen(path[-1]),
            frozen(latest),
            last_date(frame.index),
        )

    @property
    def assets(self) -> pd.Index:
        """The assets' labels."""
        return self.residual_model.assets

    def forecast(self) -> AsymmetricLaplace:
        """The law of the next period's returns."""
        sizes = np.sqrt(self._variance)
        location, asymmetry, scale = self.residual_model._parameters
        location = location * sizes + np.nan_to_num(self._yields)
        scaled = Parameters(location, asymmetry * sizes, scale * np.outer(sizes, sizes))
        return AsymmetricLaplace._build(self.assets, scaled, self.residual_model._listings)

    def update(self, returns: Panel) -> Self:
        """Move the volatilities on by one new row or several, without refitting.

        One row is a Series or mapping by asset. An asset whose prices end gets no more weight.
        """
        by_label = is_labelled(returns) or hasattr(returns, "columns")
        stacked = isinstance(getattr(returns, "index", None), pd.MultiIndex)
        if is_labelled(returns) and not stacked:
            returns = pd.Series(returns).to_frame().T
        elif np.ndim(returns) == 1 and not stacked:
            returns = np.reshape(returns, (1, -1))
        frame, model = as_frame(returns, "returns"), self.residual_model
        message = "The model has seen returns up to {last}; got {first}. Pass only the new rows."
        require_after(frame.index, self._last_date, message)
        warn_unless_like(frame.index, model._listings.periods_per_year, self._last_date)
        values = model._columns(frame, by_label=by_label)
        if (values - np.nan_to_num(self._yields) > 50 * np.sqrt(self._long_run)).all():
            raise DataError("These look like prices, not returns: each is over 50 volatilities.")
        frame = screen(marked(pd.DataFrame(values, frame.index, self.assets), **frame.attrs))
        yields, variances = self._ahead(frame)
        listings = model._listings.after(frame)
        return replace(
            self,
            residual_model=model._build(self.assets, model._parameters, listings, model.estimation),
            _variance=frozen(variances[-1]),
            _yields=frozen(np.where(np.isnan(self._yields), np.nan, yields[-1])),
            _last_date=last_date(frame.index),
        )

    def _document(self) -> Document:
        return {
            "residual_model": encode(self.residual_model),
            "filter": asdict(self._filter),
            "long_run_variance": self._long_run.tolist(),
            "next_variance": self._variance.tolist(),
            "next_yield": [None if np.isnan(y) else y for y in self._yields.tolist()],
            "last_date": self._last_date.isoformat() if self._last_date else None,
        }

    @classmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self:
        residual_model = decode(document["residual_model"])
        if not isinstance(residual_model, AsymmetricLaplace) or estimation is None:
            raise DataError("its residual model or estimation record is missing.")
        long_run, variance = (
            frozen(align(document[name], residual_model.assets, name))
            for name in ("long_run_variance", "next_variance")
        )
        arguments.positive("Each variance", min(long_run.min(), variance.min()))
        given = arguments.floats("next_yield", document.get("next_yield", np.nan * variance))
        yields = frozen(given.reshape(variance.shape))
        recursion = VolatilityFilter(**document["filter"])
        last = pd.Timestamp(document["last_date"]) if document["last_date"] else None
        return cls(residual_model, estimation, recursion, long_run, variance, yields, last)

    def _ahead(self, later: pd.DataFrame) -> tuple[Array, Array]:
        """The yields and variances before each later row, and after the last."""
        values = self.residual_model._columns(one_period(later, []))
        yields = yield_path(values, self._yields)
        return yields, self._filter.path(values - yields[:-1], self._variance, self._long_run)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        table = pd.DataFrame(
            {"next": np.diag(self.forecast()._cov()) ** 0.5, "long_run": self._long_run**0.5},
            self.assets,
        )
        title = f"Filtered Laplace model of {len(self.assets)} assets: volatility per period"
        return [(title, table), *self.estimation._sections()]
