"""Black-Litterman views."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.labels import align, as_labels, is_labelled, listing, positions, snapshot
from alportfolio._base.types import Array, PerAsset
from alportfolio.errors import DataError
from alportfolio.models.base import Model

M = TypeVar("M", bound=Model)
Basket = Hashable | Iterable[Hashable] | Mapping[Hashable, float]


class _Unstated(float):
    """The released default of 0, which can still be told from a 0 that was given."""


_OF_CASH = _Unstated(0)


@dataclass(frozen=True)
class View:
    """`assets` will return `value` per period, or that much more than the assets in `over`.

    A list of assets is equally weighted; a mapping gives the weights. With one view, the mean
    moves the share `confidence` of the way from the prior to `value`.
    """

    assets: Basket
    value: float
    _: KW_ONLY
    over: Basket | None = None
    confidence: float = 0.5

    def __post_init__(self) -> None:
        arguments.number("A view's value", self.value)
        arguments.number("confidence", self.confidence, 1e-12, 1)
        vars(self).update(assets=snapshot(self.assets), over=snapshot(self.over))

    def _row(self, assets: pd.Index) -> Array:
        row = _basket(self.assets, assets)
        return row if self.over is None else row - _basket(self.over, assets)


def _basket(basket: Any, assets: pd.Index) -> Array:
    if is_labelled(basket):
        return align(basket, assets, "View", default=0.0)
    chosen = positions(as_labels(basket), assets, "View")
    return np.bincount(chosen, minlength=len(assets)) / max(len(chosen), 1)


def black_litterman(
    model: M,
    views: Iterable[View],
    *,
    market_weights: PerAsset | None = None,
    risk_aversion: float = 2.5,
    risk_free: float = _OF_CASH,
    tau: float = 0.05,
) -> M:
    """Blend views with a prior mean, giving an ordinary model of the same kind.

    The prior is the model's own mean or, given `market_weights` (capitalisations will do), the
    equilibrium ``risk_free + risk_aversion * cov @ weights``, for returns as fractions; for
    returns in percent, divide `risk_aversion` by 100. `risk_free` is by default the rate of the
    model's cash, or else 0.
    `tau` is the prior's uncertainty as a share of the covariance. What is left of it after the
    views is added to the scale matrix, or each regime's; it does not affect the mean.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> alp.black_litterman(model, [alp.View("A", 0.03)]).mean().round(3).to_dict()
    {'A': 0.02, 'B': 0.02}
    """
    arguments.instance("model", model, Model, "a model of one period, such as a forecast()")
    if risk_free is _OF_CASH:
        risk_free = float(model._location[model._riskless].sum())
    tau = arguments.number("tau", tau, 0)
    units.SHARE.check("tau", tau)
    stick = model._yardstick()
    cov = model._cov()
    mean = model._location + model._asymmetry
    if market_weights is not None:
        weights = align(market_weights, model.assets, "market_weights")
        weights /= arguments.positive("The sum of market_weights", weights.sum())
        premium = arguments.positive("risk_aversion", risk_aversion) * cov @ weights
        mean = np.where(model._riskless, mean, arguments.number("risk_free", risk_free) + premium)
        stick.rate().check("risk_free", risk_free)
        stick.aversion().check("risk_aversion", risk_aversion)
    views = [views] if isinstance(views, View) else list(views)
    for view in views:
        arguments.instance("Each view", view, View, "a View, such as View('AAPL', 0.001)")
    uncertainty = cov
    if views:
        picks = np.array([view._row(model.assets) for view in views])
        spread = picks @ cov @ picks.T
        for view, row, variance in zip(views, picks, spread.diagonal(), strict=True):
            units.check_weights("a view's weights", row)
            unit = stick.mean(max(variance, 0) ** 0.5, row @ stick.means)
            unit.check("A view", {listing(model.assets[row > 0], 2): view.value})
        np.fill_diagonal(spread, spread.diagonal() / [view.confidence for view in views])
        sizes = np.sqrt(spread.diagonal())
        if not sizes.all() or np.linalg.cond(spread / np.outer(sizes, sizes)) > 1e12:
            raise DataError("A view is empty, or views held with certainty repeat each other.")
        gain = np.linalg.solve(spread, picks @ cov).T
        mean = mean + gain @ ([view.value for view in views] - picks @ mean)
        uncertainty = cov - gain @ picks @ cov
    wider = model._widened(tau * (uncertainty + uncertainty.T) / 2) if tau else model
    own = model._location + model._asymmetry
    return wider._with_own_means(mean - own, mean != own)._changed(_evidence=None)


def with_views(model: M, views: Iterable[View]) -> M:
    """For a strategy, which still corrects for the noise in the fit. A history only moves."""
    options: dict[str, Any] = {} if type(model)._widened is not Model._widened else {"tau": 0}
    return black_litterman(model, views, **options)._changed(_evidence=model._evidence)


def assets_of(view: View) -> list[Hashable]:
    baskets = [view.assets] if view.over is None else [view.assets, view.over]
    return [
        asset
        for basket in baskets
        for asset in (pd.Series(basket).index if is_labelled(basket) else as_labels(basket))
    ]
