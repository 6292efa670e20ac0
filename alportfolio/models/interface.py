"""All that other folders may know of a model, beyond its public methods."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.models.base import Model
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.estimation.expectation import Parameters
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.shapes import PortfolioShape
from alportfolio.panel.history import History


class Mixture(NamedTuple):
    """A normal mean-variance mixture: read-only arrays in the assets' order, and its family."""

    location: Array
    asymmetry: Array
    scale: Array
    shape: PortfolioShape


def require_model(model: object) -> None:
    if isinstance(model, FilteredLaplace):
        raise DataError("A FilteredLaplace changes every day: pass its forecast().")
    arguments.instance("model", model, Model, "a model, such as AsymmetricLaplace.fit(returns)")


def mixture(model: Model) -> Mixture:
    return Mixture(*model._parameters, model._shape)


def scenarios(model: Historical) -> tuple[Array, Array]:
    """The rows less their mean, oldest first, and their probabilities."""
    return model._deviations, model._probabilities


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


def warn_if_annual_rate(model: Model, rate: float) -> None:
    model._warn_if_annual("The rate", pd.Series({"risk_free": rate}), np.zeros(1), rate=True)


def skew_follows_mean(model: Model) -> bool:
    """Whether the location is zero, so that the means alone set the skewness."""
    return bool(model._asymmetry.any() and not model._location[~model._riskless].any())


def laws_ahead(
    model: Model | FilteredLaplace, holdings: pd.DataFrame, returns: History
) -> list[Law]:
    """The law of each row's holdings, given the rows of `returns` before it.

    `holdings` may have one row more, for the period after the last.
    """
    if not isinstance(model, FilteredLaplace):
        require_model(model)
        return list(map(model.law, model._columns(holdings)))
    laws = []
    shape = model._fitted._shape
    for w, (state, yields) in zip(
        model._fitted._columns(holdings), model._ahead(returns), strict=False
    ):
        location, asymmetry, scale = state.forecast(1)
        laws.append(shape.law(w @ (location + yields), w @ asymmetry, (w @ scale @ w) ** 0.5))
    return laws


def stretched(model: Model, factor: float) -> Model:
    """The same means and correlations, with `factor` times the volatilities."""
    location, asymmetry, scale = model._parameters
    return model._with(
        Parameters(location + (1 - factor) * asymmetry, factor * asymmetry, factor**2 * scale)
    )


def evidence(model: Model) -> Evidence | None:
    """How much data stands behind its covariance, if it was fitted."""
    return model._evidence
