"""The asymmetric Laplace fit as a skfolio prior estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.errors import DataError
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.interface import ended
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
    The other options are those of `AsymmetricLaplace.fit`; the fit itself is `model_`.

    An asset whose prices have ended is NaN in all three, with a warning. That is how skfolio marks
    an asset that cannot be bought. Its missing returns cost the history no rows.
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
        model = AsymmetricLaplace.fit(
            returns,
            free_location=self.free_location,
            shrinkage=self.shrinkage,
            half_life=self.half_life,
        )
        reasons = ended(model)
        trading = ~returns.columns.isin(list(reasons))
        outcomes = self._outcomes(model, returns, trading, paired=y is not None)
        if reasons:
            names = listing(f"{asset} ({why})" for asset, why in reasons.items())
            warn(f"Prices have ended for {names}. skfolio gives such an asset no weight.")
        self.model_ = model
        self.n_features_in_ = returns.shape[1]
        if returns.columns.inferred_type == "string":
            self.feature_names_in_ = returns.columns.to_numpy(dtype=object)
        self.return_distribution_ = ReturnDistribution(
            mu=np.where(trading, model.mean(), np.nan),
            covariance=np.where(np.outer(trading, trading), model.cov(), np.nan),
            returns=np.where(trading, outcomes, np.nan),
        )
        return self

    def _outcomes(
        self, model: AsymmetricLaplace, returns: pd.DataFrame, trading: Array, *, paired: bool
    ) -> pd.DataFrame:
        """Scenarios by assets, with no gap in the `trading` columns."""
        if self.scenarios is not None and not paired:
            size = arguments.whole("scenarios", self.scenarios, 1, arguments.MOST_DRAWS)
            arguments.require_drawable(scenarios=size, assets=len(trading))
            draws = model.sample(size, seed=self.seed)
            return draws + (model.mean() - draws.mean())  # Sampling noise would swamp daily means.
        complete = returns.loc[:, trading].notna().all(axis=1).to_numpy()
        if paired and not complete.all():
            raise DataError(
                "skfolio pairs y with the history row by row, as with scenarios=None, so the "
                "returns must have no gaps. Drop those rows from both."
            )
        if self.scenarios is not None:
            warn(
                "skfolio pairs y with the prior's returns row by row, so it gets the history in "
                "place of draws from the fitted law. Give scenarios=None to accept that."
            )
        return returns.loc[complete]
