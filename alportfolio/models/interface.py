"""All that other folders may know of a model, beyond its public methods."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio._base.units import ReturnYardstick
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.models.base import Model, Past
from alportfolio.models.covariance.factors import FactorForm
from alportfolio.models.covariance.forms import Covariance
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.dynamic.filtered import FilteredGaussian, FilteredLaplace
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.normal_mixture import NormalMixture
from alportfolio.models.static.shapes import PortfolioShape
from alportfolio.panel.history import History

M = TypeVar("M", bound=Model)
Filtered = FilteredLaplace | FilteredGaussian


class ModelMoments(NamedTuple):
    """Per period, in the assets' order. Do not write to them.

    The mean is ``location + asymmetry``, and the covariance ``scale + asymmetry asymmetry'``.
    """

    location: Array
    asymmetry: Array
    scale: Covariance


def require_model(model: object) -> None:
    if isinstance(model, Filtered):
        raise DataError(f"A {type(model).__name__} changes every day: pass its forecast().")
    arguments.instance("model", model, Model, "a model, such as AsymmetricLaplace.fit(returns)")


def next_law(model: Model | FilteredLaplace) -> Model:
    """A filtered model's forecast for the next period, or any other model as it is."""
    return model.forecast() if isinstance(model, FilteredLaplace) else model


def moments(model: Model) -> ModelMoments:
    return ModelMoments(model._location, model._asymmetry, model._scale)


def shape_of(model: Model) -> PortfolioShape | None:
    """The family of its portfolios' laws, if it is a normal mixture."""
    return model._shape if isinstance(model, NormalMixture) else None


def portfolio_law(model: Model, weights: Array) -> Law:
    """For weights in the assets' order, of which some are risky."""
    return model._portfolio_law(weights)


def tail_gradient(model: Model, weights: Array, alpha: float, *, shortfall: bool) -> Array:
    """Of that law's ES, or else its VaR, by the weights."""
    return model._tail_gradient(weights, alpha, shortfall=shortfall)


def scenarios(model: Historical) -> tuple[Array, Array]:
    """The rows less their mean, oldest first, and their probabilities."""
    return model._deviations, model._probabilities


def regime_transition(model: LaplaceMixture) -> Array:
    """Without switching, its rows are all alike."""
    return model._transition


def own_means(model: LaplaceMixture) -> Array:
    """Which of the assets have a mean that the user gave."""
    return model._has_own_mean


def long_run(model: M) -> M:
    """Of a mixture's forecast, the mixture for the long run; otherwise the model itself."""
    return model._long_run()


def riskless(model: Model) -> Array:
    """Which of the assets is cash."""
    return model._riskless


def cash_rate(model: Model) -> float:
    """What the cash asset earns each period, or 0 without one."""
    return float(model._location[model._riskless].sum())


def ended(model: Model) -> dict[Hashable, str]:
    """The assets whose prices have ended, each with the reason."""
    return {asset: why for asset, why in model._listings.ended().items() if asset in model.assets}


def fitted_year(model: Model) -> float | None:
    """The rows in a year of the table that it was fitted on, if that had dates."""
    return model._listings.periods_per_year


def with_year(model: M, periods_per_year: float) -> M:
    """For a model that was not fitted: it then knows, and saves, how long its period is."""
    return model._changed(
        _listings=replace(model._listings, periods_per_year=float(periods_per_year))
    )


def with_listings(model: M, history: History) -> M:
    """For a model that was not fitted on this history: it then knows whose prices have ended."""
    seen = fitted_until(model)
    is_older = seen is not None and history.dates is not None and history.dates[-1] < seen
    if is_older:
        return model
    now = history.listings
    listings = replace(model._listings, idle=now.idle, patience=now.patience)
    return model._changed(_listings=listings, estimation=model.estimation)


def usual_cov(model: Model) -> pd.DataFrame:
    """The covariance in the long run, when today's volatilities and regime are forgotten."""
    return model._usual_cov()


def is_of_logs(model: Model) -> bool:
    """Whether it was fitted on returns that `to_returns` made as logarithms."""
    return model._listings.are_logs


def yardstick(model: Model) -> ReturnYardstick:
    """What arguments in the units of its returns are judged against."""
    return model._yardstick()


def skew_follows_mean(model: Model) -> bool:
    """Whether the location is zero, so that the means alone set the skewness."""
    return bool(model._asymmetry.any() and not model._location[~model._riskless].any())


def laws_ahead(model: Model | Filtered, holdings: pd.DataFrame, returns: History) -> list[Law]:
    """The law of each row's holdings, given the rows of `returns` before it.

    `holdings` may have one row more, for the period after the last.
    """
    if not isinstance(model, Filtered):
        require_model(model)
    return model._laws_ahead(holdings, returns)


def stretched(model: Model, factor: float) -> Model:
    """The same means and correlations, with `factor` times the volatilities."""
    return model._stretched(factor)


def evidence(model: Model) -> Evidence | None:
    """How much data stands behind its covariance, if it was fitted."""
    return model._evidence


def has_fitted_factors(model: Model) -> bool:
    """Whether it comes from a fit with a `rank`."""
    return isinstance(model._scale, FactorForm) and model._evidence is not None


def fitted_history(model: Model) -> History | None:
    """The table whose long run it describes, if it still has that."""
    return model._past.history


def fitted_rows(model: Model) -> Past:
    """The returns of its fit, if it still has them. A forecast has its filtered model's."""
    return model._rows


def with_rows(fitted: Any, history: History | None) -> Any:
    """A model, filtered or not, that takes these for the returns of its fit."""
    if isinstance(fitted, FilteredGaussian):
        return FilteredGaussian(with_rows(fitted.laplace, history))
    if isinstance(fitted, FilteredLaplace):
        return replace(fitted, _fitted=with_rows(fitted._fitted, history))
    if isinstance(fitted, Model):
        return fitted._changed(_rows=Past(history), estimation=fitted.estimation)
    return fitted


def scenario_labels(model: Historical) -> pd.Index:
    return model._row_labels


def is_forecast(model: Model) -> bool:
    """Whether it comes from a filtered model's `forecast`, whatever was done to it since."""
    return model._is_forecast


def fitted_until(model: Model) -> pd.Timestamp | None:
    """The local time of the last row that it has seen, if it was fitted on dated rows."""
    last = pd.to_datetime(model._listings.last_row, format="ISO8601", errors="coerce")
    return None if pd.isna(last) or fitted_year(model) is None else last.tz_localize(None)
