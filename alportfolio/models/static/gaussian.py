"""The multivariate normal model."""

from __future__ import annotations

from typing import Self

from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Panel, PerAsset
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.covariance.forms import AnyParameters, Covariance
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.estimation.em import Settings
from alportfolio.models.estimation.fitting import estimate
from alportfolio.models.estimation.low_rank import estimate_low_rank
from alportfolio.models.estimation.preparation import prepare
from alportfolio.models.static.normal_mixture import NormalMixture
from alportfolio.models.static.shapes import NormalShape


class Gaussian(NormalMixture):
    """Normal returns with mean `location` and covariance `scale`.

    >>> import alportfolio as alp
    >>> model = alp.Gaussian({"A": 0.01, "B": 0.02}, [[0.01, 0], [0, 0.03]])
    >>> model.mean().to_dict()
    {'A': 0.01, 'B': 0.02}
    """

    name = "Gaussian"
    _kind = "Gaussian"
    _shape = NormalShape()

    def __init__(self, location: PerAsset, scale: Panel | Covariance) -> None:
        self._set_checked(location, 0.0, scale)

    @classmethod
    def from_moments(cls, mean: PerAsset, cov: Panel | Covariance) -> Self:
        """The model with exactly this arithmetic mean and covariance, for one and the same period.

        They are matched by label.
        """
        return cls(mean, cov)

    @classmethod
    @hints_in_errors()
    def from_factors(
        cls, loadings: Panel, factor_cov: Panel, specific_variance: PerAsset, *, mean: PerAsset = 0
    ) -> Self:
        """The model of a factor risk model, which is kept in that form for thousands of assets.

        The arguments are those of `AsymmetricLaplace.from_factors`.

        >>> model = Gaussian.from_factors([[1.0], [0.5]], [[0.04]], {"A": 0.05, "B": 0.03})
        >>> model.cov().round(2).to_numpy().tolist()
        [[0.09, 0.02], [0.02, 0.04]]
        """
        return cls._of_factors(loadings, factor_cov, specific_variance, mean)

    @classmethod
    @hints_in_errors()
    def fit(
        cls,
        returns: Panel,
        *,
        shrinkage: Intensity = None,
        mean_shrinkage: Intensity = None,
        weights: PerAsset | None = None,
        half_life: float | None = None,
        tolerance: float = 1e-9,
        max_iterations: int = 1000,
        rank: int | None = None,
    ) -> Self:
        """Maximum likelihood, so the covariance divides by T, not T - 1. Gaps go through EM.

        The options are those of `AsymmetricLaplace.fit`.
        """
        settings = Settings(True, tolerance=tolerance, max_iterations=max_iterations)
        prepared = prepare(returns, weights, half_life, laplace=False)
        fitted: tuple[AnyParameters, Estimation] = (
            estimate(prepared, settings, shrinkage, laplace=False)
            if rank is None
            else estimate_low_rank(prepared, settings, rank, shrinkage, laplace=False)
        )
        return cls._of_fit(prepared, *fitted, mean_shrinkage)._fitted_with(
            shrinkage=shrinkage,
            mean_shrinkage=mean_shrinkage,
            weights=weights,
            half_life=half_life,
            tolerance=tolerance,
            max_iterations=max_iterations,
            rank=rank,
        )
