"""The asymmetric Laplace fit as a skfolio prior estimator."""

from typing import Any, Self

import numpy as np

from alportfolio._base.notices import warn
from alportfolio._base.types import Panel
from alportfolio.errors import DataError
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.panel.history import History

try:
    from skfolio.prior import BasePrior, ReturnDistribution
except ImportError as error:
    raise ImportError("This adapter needs skfolio: install the 'skfolio' extra.") from error


class AsymmetricLaplacePrior(BasePrior):
    """Gives skfolio the fitted mean and covariance, and `scenarios` draws from the fitted law.

    skfolio computes CVaR and its like from the scenarios. With ``scenarios=None`` it gets the
    history's complete rows instead, as its drawdown measures and tracking error need.
    The other options are those
    of `AsymmetricLaplace.fit`; the fit itself is `model_`.
    """

    def __init__(
        self,
        *,
        free_location: bool = False,
        shrinkage: Intensity = None,
        half_life: float | None = None,
        scenarios: int | None = 10_000,
        seed: int | None = 0,
    ) -> None:
        self.free_location = free_location
        self.shrinkage = shrinkage
        self.half_life = half_life
        self.scenarios = scenarios
        self.seed = seed

    def fit(self, X: Panel, y: Any = None, **fit_params: Any) -> Self:
        """Fit to the returns X. A target `y` needs the history's rows, in place of draws."""
        # skfolio pairs these rows with its own.
        returns = History.of(X, sort=False).table()
        if y is not None and returns.isna().any(axis=None):
            raise DataError(
                "skfolio pairs y with the history row by row, as with scenarios=None, so the "
                "returns must have no gaps. Drop those rows from both."
            )
        if y is not None and self.scenarios is not None:
            warn(
                "skfolio pairs y with the prior's returns row by row, so it gets the history in "
                "place of draws from the fitted law. Give scenarios=None to accept that."
            )
        model = AsymmetricLaplace.fit(
            returns,
            free_location=self.free_location,
            shrinkage=self.shrinkage,
            half_life=self.half_life,
        )
        self.model_ = model
        self.n_features_in_ = returns.shape[1]
        if returns.columns.inferred_type == "string":
            self.feature_names_in_ = returns.columns.to_numpy(dtype=object)
        if self.scenarios is None or y is not None:
            outcomes = returns.dropna()
        else:
            outcomes = model.sample(self.scenarios, seed=self.seed)
            outcomes += model.mean() - outcomes.mean()  # Sampling noise would swamp daily means.
        self.return_distribution_ = ReturnDistribution(
            mu=np.array(model.mean()), covariance=np.array(model.cov()), returns=np.array(outcomes)
        )
        return self
