"""A model as the solvers see it: arrays in units of a typical asset's volatility."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.linalg import scale_factor
from alportfolio._base.types import Array
from alportfolio.allocation.costs import TradingCosts
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.filtered import FilteredLaplace
from alportfolio.models.shapes import PortfolioShape


class Exposure(NamedTuple):
    """All that the law of a portfolio's return depends on. Also used for slopes by each."""

    t: float
    mu: float
    sigma: float


def require_model(model: object) -> None:
    if isinstance(model, FilteredLaplace):
        raise DataError("A FilteredLaplace changes every day: pass its forecast().")
    arguments.instance("model", model, Model, "a model, such as AsymmetricLaplace.fit(returns)")


@dataclass(frozen=True, eq=False)
class Market:
    model: Model
    unit: float
    location: Array
    asymmetry: Array
    scale: Array
    current: Array
    rates: Array

    @classmethod
    def of(cls, model: Model, costs: TradingCosts | None = None) -> "Market":
        require_model(model)
        current = rates = np.zeros(len(model.assets))
        if costs is not None:
            arguments.instance("costs", costs, TradingCosts, "a TradingCosts(current, rate)")
            current, rates = costs._aligned(model)
        if model._riskless.all():
            raise DataError("The model has no risky asset.")
        unit = float(np.sqrt(np.median(model._scale.diagonal()[~model._riskless])))
        location, asymmetry, scale = model._parameters
        return cls(
            model, unit, location / unit, asymmetry / unit, scale / unit**2, current, rates / unit
        )

    def with_ridge(self, ridge: float) -> "Market":
        if not ridge:
            return self
        return replace(self, scale=self.scale + np.diag(self.risky * ridge / self.unit**2))

    @property
    def assets(self) -> pd.Index:
        return self.model.assets

    @property
    def shape(self) -> PortfolioShape:
        return self.model._shape

    @cached_property
    def risky(self) -> Array:
        return ~self.model._riskless

    @cached_property
    def mean(self) -> Array:
        return self.location + self.asymmetry

    @cached_property
    def has_costs(self) -> bool:
        return bool(self.rates.any())

    @cached_property
    def factor(self) -> Array:
        return scale_factor(self.scale)

    @cached_property
    def steepest(self) -> float:
        """The greatest mu / sigma of any weights."""
        white = scipy.linalg.solve_triangular(
            self.factor[self.risky], self.asymmetry[self.risky], lower=True
        )
        return float(np.linalg.norm(white))

    def costs(self, weights: Array) -> Array:
        return self.rates * np.abs(weights - self.current) if self.has_costs else self.rates

    def exposure(self, weights: Array) -> Exposure:
        held = np.flatnonzero(weights) if len(weights) > 200 else weights
        sparse = 4 * len(held) < len(weights)
        pull = weights[held] @ self.scale[held] if sparse else weights @ self.scale
        t = self.location @ weights - (self.costs(weights).sum() if self.has_costs else 0)
        return Exposure(
            float(t), float(self.asymmetry @ weights), max(float(pull @ weights), 0) ** 0.5
        )

    def net_mean(self, weights: Array) -> float:
        return float(self.mean @ weights - self.costs(weights).sum())
