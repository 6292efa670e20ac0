"""One GARCH recursion for the volatilities, and correlations that stay as they were fitted."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.labels import align
from alportfolio._base.types import Array
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.dynamic.dynamics import Dynamics, FilterInput
from alportfolio.models.dynamic.simulation import (
    Residuals,
    Response,
    Step,
    deviations,
    reaction_ceiling,
    volatilities,
)
from alportfolio.models.estimation.expectation import Parameters
from alportfolio.models.saving.documents import Document
from alportfolio.models.static.laplace import AsymmetricLaplace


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
        squares = returns**2
        weights = self.reaction * (1 - self.leverage * np.sign(returns))
        inflow = np.where(missing, 0, (1 - self.persistence) * long_run)
        decay = np.where(missing, 1, self.persistence - self.reaction)
        path = np.empty((len(values) + 1, len(start)))
        path[0] = start
        variance = start
        for row in range(len(values)):
            shock = np.minimum(squares[row], self.shock_limit**2 * variance)
            variance = inflow[row] + weights[row] * shock + decay[row] * variance
            path[row + 1] = variance
        return path


@dataclass(frozen=True, eq=False)
class SingleScale(Dynamics):
    residuals: AsymmetricLaplace
    recursion: VolatilityFilter
    level: Array
    variance: Array

    @classmethod
    def fit(
        cls, data: FilterInput, recursion: VolatilityFilter, weights: Array, **options: Any
    ) -> tuple[Self, AsymmetricLaplace, Estimation]:
        level = np.nanmean(data.values**2, axis=0)
        path = recursion.path(data.values, level, level)
        model, record = data.fit_residuals(
            data.values / np.sqrt(path[:-1]), path[:-1], weights, **options
        )
        if not options["free_location"]:
            # Left as asymmetry, a lucky mean would also thin the loss tail.
            centred = Parameters(
                model._location + model._asymmetry, np.zeros_like(level), model._cov()
            )
            model = model._with(centred)
        return cls(model, recursion, level, path[-1]), model, record

    @classmethod
    def from_document(cls, document: Document, residuals: AsymmetricLaplace) -> Self:
        level = align(document["long_run_variance"], residuals.assets, "long_run_variance")
        variance = align(document["next_variance"], residuals.assets, "next_variance")
        arguments.positive("Each variance", min(level.min(), variance.min()))
        return cls(residuals, VolatilityFilter(**document["filter"]), level, variance)

    def document(self) -> Document:
        return {
            "filter": asdict(self.recursion),
            "long_run_variance": self.level.tolist(),
            "next_variance": self.variance.tolist(),
        }

    def forecast(self, periods: int) -> Parameters:
        persistence = self.recursion.persistence
        lasting = (1 - persistence**periods) / (1 - persistence) / periods
        sizes = np.sqrt(lasting * self.variance + (1 - lasting) * self.level)
        return self.residual_law().times(sizes)

    def residual_law(self) -> Parameters:
        return self.residuals._parameters

    def steps(self, values: Array) -> Iterator[Self]:
        for variance in self.recursion.path(values, self.variance, self.level)[1:]:
            yield replace(self, variance=variance)

    def simulate(self, assets: Array, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        recursion = self.recursion
        own = Response(
            decays=np.array([recursion.persistence - recursion.reaction]),
            reactions=np.array([recursion.reaction]),
            leverage=recursion.leverage,
            shock_limit=recursion.shock_limit,
            ceiling=reaction_ceiling(self.residuals._listings.periods_per_year),
        )
        steps = deviations(self._course(assets), own, None, paths, rng)
        for returns, means in zip(steps, self.means(assets), strict=True):
            returns += means
            yield returns

    def means(self, assets: Array) -> Iterator[Array]:
        """As in `forecast`, they scale with the expected volatilities."""
        law = self.residual_law()
        ratios = (law.location + law.asymmetry)[assets] / volatilities(law)[assets]
        return (ratios * step.volatilities for step in self._course(assets))

    def long_run(self) -> Array:
        return self.level

    def evidence(self, periods: int) -> Evidence | None:
        return self.residuals._evidence

    def _course(self, assets: Array) -> Iterator[Step]:
        residuals = Residuals.of(self.residual_law(), assets)
        sizes = volatilities(self.residual_law())[assets] * np.sqrt(self.level[assets])
        heat = self.variance[assets] / self.level[assets]
        while True:
            yield Step(residuals, sizes * np.sqrt(heat), np.append(heat, 1))
            heat = 1 + self.recursion.persistence * (heat - 1)
