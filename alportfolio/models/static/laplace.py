"""The multivariate asymmetric Laplace model."""

from __future__ import annotations

from typing import Self

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Panel, PerAsset
from alportfolio.errors import DataError
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.covariance.forms import AnyParameters, Covariance
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.estimation.em import Settings
from alportfolio.models.estimation.fitting import estimate
from alportfolio.models.estimation.low_rank import estimate_low_rank
from alportfolio.models.estimation.preparation import prepare
from alportfolio.models.static.normal_mixture import NormalMixture
from alportfolio.models.static.shapes import LaplaceShape


class AsymmetricLaplace(NormalMixture):
    """``location + asymmetry * Z + sqrt(Z) * Y``, with Z exponential and Y normal.

    The mean is ``location + asymmetry`` and the covariance ``scale + asymmetry asymmetry'``.

    >>> model = AsymmetricLaplace({"A": 0.1, "B": 0.0}, [[1.0, 0.2], [0.2, 2.0]])
    >>> round(model.law({"A": 0.5, "B": 0.5}).expected_shortfall(0.05), 4)
    2.0475
    """

    name = "Asymmetric Laplace"
    _kind = "AsymmetricLaplace"
    _shape = LaplaceShape()

    def __init__(
        self, asymmetry: PerAsset, scale: Panel | Covariance, location: PerAsset = 0
    ) -> None:
        self._set_checked(location, asymmetry, scale)

    @property
    def asymmetry(self) -> pd.Series:
        """By asset, the part of the mean that comes with skew; negative for a heavier left tail."""
        return self._series(self._asymmetry, "asymmetry")

    @classmethod
    def from_moments(cls, mean: PerAsset, cov: Panel | Covariance) -> Self:
        """The model with exactly this arithmetic mean and covariance, and no skew.

        They are matched by label, and are for one and the same period. The mean goes into the
        location, so a higher forecast moves the law and does not thin its loss tail. With a zero
        location, a high mean would be read as positive skew, which lowers the estimated losses.

        >>> model = AsymmetricLaplace.from_moments({"A": 0.06}, [[0.0256]])
        >>> model.mean().to_dict(), model.asymmetry.to_dict()
        ({'A': 0.06}, {'A': 0.0})
        """
        return cls(0.0, cov, mean)

    @classmethod
    @hints_in_errors()
    def from_factors(
        cls, loadings: Panel, factor_cov: Panel, specific_variance: PerAsset, *, mean: PerAsset = 0
    ) -> Self:
        """The model of a factor risk model, which is kept in that form for thousands of assets.

        The covariance is ``loadings @ factor_cov @ loadings.T + diag(specific_variance)``. As in
        `from_moments`, there is no skew. All are matched by label, and are for one period.

        Parameters
        ----------
        loadings
            A row for each asset, and a column for each factor.
        factor_cov
            The covariance of the factors' returns. It may be singular.
        specific_variance
            The variance, not the volatility, that the factors leave: by asset, or one number.
        mean
            The expected returns: by asset, or one number.

        Examples
        --------
        >>> loadings = pd.DataFrame({"market": {"A": 1.0, "B": 0.5}})
        >>> model = AsymmetricLaplace.from_factors(loadings, [[0.04]], {"A": 0.05, "B": 0.03})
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
        method: str = "em",
        free_location: bool = False,
        shrinkage: Intensity = None,
        mean_shrinkage: Intensity = None,
        weights: PerAsset | None = None,
        half_life: float | None = None,
        tolerance: float = 1e-9,
        max_iterations: int = 1000,
        rank: int | None = None,
    ) -> Self:
        """Fit to returns, which may have gaps. Rows of zeros are left out, with a warning.

        Parameters
        ----------
        method
            ``"em"`` for maximum likelihood, or ``"moments"``.
        free_location
            Estimate the location too, so that mean and skew are separate. Otherwise it is zero.
            The density is infinite at the location, so the few rows nearest to it have a capped
            say in it, and in the likelihood that is reported.
        shrinkage
            ``"auto"``, or from 0 to 1: how far correlations are pulled towards their average.
            Needed when there are more assets than rows.
        mean_shrinkage
            ``"auto"``, or from 0 to 1: how far means are pulled towards a common value.
        weights, half_life
            The relative weight of each row, and the number of rows over which it halves.
        tolerance
            EM stops when a step changes the log-likelihood per row by less than this.
        rank
            A number of factors to estimate in place of the full scale matrix, for thousands of
            assets. It takes no `shrinkage`, and each asset needs ``2 * rank + 10`` returns.

        Examples
        --------
        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
        >>> (252 * alp.AsymmetricLaplace.fit(returns).mean()).round(2).to_dict()
        {'JPM': 0.09, 'KO': 0.14, 'XOM': 0.59}
        """
        moments = arguments.choice("method", method, ("em", "moments")) == "moments"
        if moments and free_location:
            raise DataError("The moment estimate needs a zero location. Use method='em'.")
        if rank is not None and (moments or free_location):
            raise DataError("A fit with a rank needs method='em' and a zero location.")
        settings = Settings(free_location, tolerance=tolerance, max_iterations=max_iterations)
        prepared = prepare(returns, weights, half_life, laplace=True)
        fitted: tuple[AnyParameters, Estimation] = (
            estimate(prepared, settings, shrinkage, laplace=True, moments=moments)
            if rank is None
            else estimate_low_rank(prepared, settings, rank, shrinkage, laplace=True)
        )
        return cls._of_fit(prepared, *fitted, mean_shrinkage)._fitted_with(
            method=method,
            free_location=free_location,
            shrinkage=shrinkage,
            mean_shrinkage=mean_shrinkage,
            weights=weights,
            half_life=half_life,
            tolerance=tolerance,
            max_iterations=max_iterations,
            rank=rank,
        )

    def _estimates(self) -> dict[str, pd.Series | pd.DataFrame | float]:
        estimates = super()._estimates() | {"asymmetry": self.asymmetry}
        if not self._location.any():  # Held at zero, it is no estimate.
            del estimates["location"]
        return estimates
