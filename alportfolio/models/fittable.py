"""What the models share that `fit` estimates from rows with weights."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import snapshot
from alportfolio.models.base import Model
from alportfolio.models.covariance.forms import LowRank
from alportfolio.models.covariance.shrinkage import Intensity, check_intensity, shrunk_mean
from alportfolio.models.saving.documents import Document

_SAVED_OPTIONS = (
    *("method", "free_location", "shrinkage", "mean_shrinkage", "half_life"),
    *("tolerance", "max_iterations", "df", "regimes", "switching", "rank"),
)


class Fittable(Model):
    """A model whose `fit` takes `weights` by row, and gives the same answer each time.

    Standard errors and the goodness of fit repeat that fit, as long as it has its `estimation`.
    """

    # The keywords with which `fit` made it.
    _fit_options: Mapping[str, Any] | None = None

    # Whether `fit` takes its tails from the market alone, and so is right only about those.
    _fits_the_market: ClassVar[bool] = False

    def _estimates(self) -> dict[str, pd.Series | pd.DataFrame | float]:
        """The parameters that have standard errors, beside the mean and covariance."""
        return {}

    def _with_shrunk_mean(self, intensity: Intensity) -> Self:
        """For a model that has just been fitted."""
        amount = check_intensity("mean_shrinkage", intensity)
        if amount == 0 or self.estimation is None or self._evidence is None:
            return self
        mean = self._location + self._asymmetry
        is_low_rank = isinstance(self._scale, LowRank)
        cov = self._scale.plus_outer(self._asymmetry) if is_low_rank else self._cov()
        shift = shrunk_mean(mean, cov, self._evidence.rows, amount) - mean
        note = "The mean was shrunk afterwards; the likelihood is that of the fit before."
        record = replace(self.estimation, notes=(*self.estimation.notes, note))
        return self._shifted(shift)._changed(estimation=record)

    def _fitted_with(self, **options: Any) -> Self:
        """The same fit, remembering the keywords that made it."""
        kept = {name: snapshot(value) for name, value in options.items() if value is not None}
        return self._changed(estimation=self.estimation, _fit_options=kept)

    def _saved_options(self) -> Document | None:
        """Weights by row are data, which a saved model does not hold."""
        options = self._fit_options
        if options is None or self.estimation is None or "weights" in options:
            return None
        return {name: np.asarray(value).item() for name, value in options.items()}

    def _with_saved_options(self, document: Document) -> Self:
        options = document.get("fit_options")
        if options is None:
            return self
        for name in options:
            arguments.choice("Each fit option", name, _SAVED_OPTIONS)
        return self._fitted_with(**options)
