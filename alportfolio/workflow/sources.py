"""Where a command's model comes from. A new `--model` is one class here."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import fitted_until, with_listings
from alportfolio.models.regimes.mixture import LaplaceMixture
from alportfolio.models.static.gaussian import Gaussian
from alportfolio.models.static.historical import Historical
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.static.student import MultivariateT
from alportfolio.panel.history import History
from alportfolio.panel.time.dates import dates_of


@dataclass(frozen=True)
class FitOptions:
    """`shared` are the options that every fit takes, such as `half_life`."""

    free_location: bool = False
    method: str = "em"
    shared: Mapping[str, Any] = field(default_factory=dict)
    # Those of a mixture alone: `regimes` and `switching`.
    mixture: Mapping[str, Any] = field(default_factory=dict)

    def for_laplace(self) -> dict[str, Any]:
        return {"free_location": self.free_location, "method": self.method, **self.shared}


@dataclass(frozen=True)
class ModelSource(ABC):
    options: FitOptions = FitOptions()
    # A model that was saved or assumed, and takes the place of every fit.
    given: Model | FilteredLaplace | None = None

    # Its name in tables, and in a sentence.
    title: ClassVar[str]
    in_words: ClassVar[str]
    # Whether it forecasts from recent volatility. If not, it describes every asset, however young.
    is_filtered: ClassVar[bool] = False
    # Whether its risks are the history's own.
    is_history: ClassVar[bool] = False

    @property
    def looks_ahead(self) -> bool:
        """Whether its risks are those of the next periods, and not of the long run."""
        return self.is_filtered

    def fit(self, returns: pd.DataFrame) -> Model | FilteredLaplace:
        return self._fit(returns) if self.given is None else _brought_up_to(self.given, returns)

    @abstractmethod
    def _fit(self, returns: pd.DataFrame) -> Model | FilteredLaplace: ...


def _brought_up_to(
    model: Model | FilteredLaplace, returns: pd.DataFrame
) -> Model | FilteredLaplace:
    """Of those assets. A model that moves is shown the rows that it has not seen."""
    if isinstance(model, FilteredLaplace) or getattr(model, "transition", None) is not None:
        moving: Any = model
        seen = fitted_until(moving.forecast())
        dates = dates_of(returns.index)
        if seen is not None and dates is not None and (dates > seen).any():
            later = returns.loc[dates > seen].reindex(columns=model.assets)
            model = moving.update(later)
    if isinstance(model, FilteredLaplace):
        return model
    if len(returns):
        model = with_listings(model, History.as_given(returns))
    return model if model.assets.equals(returns.columns) else model.marginal(returns.columns)


class GaussianSource(ModelSource):
    title = Gaussian.name
    in_words = "a Gaussian law"

    def _fit(self, returns: pd.DataFrame) -> Model:
        return Gaussian.fit(returns, **self.options.shared)


class LaplaceSource(ModelSource):
    title = AsymmetricLaplace.name
    in_words = "an asymmetric Laplace law"

    def _fit(self, returns: pd.DataFrame) -> Model:
        return AsymmetricLaplace.fit(returns, **self.options.for_laplace())


class MixtureSource(ModelSource):
    title = LaplaceMixture.name
    in_words = "a mixture of asymmetric Laplace laws, one for each regime of the market"

    @property
    def looks_ahead(self) -> bool:
        return getattr(self.given, "transition", None) is not None or bool(
            self.options.mixture.get("switching")
        )

    def _fit(self, returns: pd.DataFrame) -> Model:
        if self.options.free_location or self.options.method != "em":
            raise DataError("--free-location and --method have no meaning for the mixture.")
        return LaplaceMixture.fit(returns, **self.options.mixture, **self.options.shared)


class FilteredSource(ModelSource):
    title = "Filtered Laplace"
    in_words = "the filtered Laplace model, which follows recent volatility"
    is_filtered = True

    def _fit(self, returns: pd.DataFrame) -> FilteredLaplace:
        return FilteredLaplace.fit(returns, **self.options.for_laplace())


class HistoricalSource(ModelSource):
    title = Historical.name
    in_words = "the history itself"
    is_history = True

    def _fit(self, returns: pd.DataFrame) -> Model:
        if "shrinkage" in self.options.shared:
            raise DataError("--shrinkage has no meaning for the historical model.")
        return Historical.fit(returns, **self.options.shared)


class StudentSource(ModelSource):
    """It is no choice of `--model`, but one may be loaded."""

    title = MultivariateT.name
    in_words = "a Student t law"

    def _fit(self, returns: pd.DataFrame) -> Model:
        return MultivariateT.fit(returns, **self.options.shared)


def source_of(model: Model | FilteredLaplace) -> ModelSource:
    title = FilteredSource.title if isinstance(model, FilteredLaplace) else model.name
    kinds = {kind.title: kind for kind in ModelSource.__subclasses__()}
    return kinds[title](given=model)


SOURCES: dict[str, type[ModelSource]] = {
    "gaussian": GaussianSource,
    "laplace": LaplaceSource,
    "mixture": MixtureSource,
    "filtered": FilteredSource,
    "historical": HistoricalSource,
}
