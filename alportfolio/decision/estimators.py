"""A skfolio estimator as a function for `walk_forward`. scikit-learn loads only if one is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import AlportfolioError, DataError, SolverError


def is_estimator(strategy: Any) -> bool:
    return hasattr(strategy, "fit") and hasattr(strategy, "get_params")


def estimator_function(estimator: Any) -> "Refitted":
    if isinstance(estimator, type):
        raise DataError(f"strategy must be an estimator, not its class: {estimator.__name__}().")
    optimiser = _optimiser(estimator)
    if not hasattr(optimiser, "needs_previous_weights"):
        raise DataError(
            f"{type(optimiser).__name__} gives no portfolio weights. Use one of skfolio's "
            "optimisers, or a pipeline or a search that ends in one."
        )
    return (RefittedFromHoldings if optimiser.needs_previous_weights else Refitted)(estimator)


def _optimiser(estimator: Any) -> Any:
    """The last step of a pipeline, or what a search tunes; once that is fitted, its best."""
    if hasattr(estimator, "steps"):
        return _optimiser(estimator.steps[-1][1])
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        return _optimiser(getattr(estimator, "best_estimator_", estimator.estimator))
    return estimator


@dataclass(frozen=True)
class Refitted:
    """A fresh clone is fitted on each window, so the user's estimator never changes."""

    estimator: Any

    def __call__(self, past: pd.DataFrame) -> pd.Series:
        return self._weights(past, None)

    def _weights(self, past: pd.DataFrame, holdings: pd.Series | None) -> pd.Series:
        # Through a pipeline, scikit-learn keeps only names that are text.
        is_wrapped = _optimiser(self.estimator) is not self.estimator
        table = past.rename(columns=str) if is_wrapped else past
        optimiser = self._despite_gaps(table, holdings) if table.isna().any(axis=None) else None
        if optimiser is None:
            table = _without_gaps(table)
            optimiser = self._fitted(table, holdings)
        weights = _weights_of(optimiser, table.columns)
        labels = dict(zip(map(str, past.columns), past.columns, strict=True))
        return weights.rename(labels) if is_wrapped else weights

    def _despite_gaps(self, table: pd.DataFrame, holdings: pd.Series | None) -> Any:
        """None if it takes no gaps. Only trying tells, since that depends on all of its parts."""
        try:
            with collected_warnings((Warning,)) as notes:
                optimiser = self._fitted(table, holdings)
        except AlportfolioError:
            raise
        except ValueError:
            return None
        weights = getattr(optimiser, "weights_", None)
        has_failed = weights is None or getattr(optimiser, "fallback_", None) is not None
        if has_failed or not np.isfinite(np.asarray(weights)).all():
            return None
        for note in notes:
            warn(note)
        return optimiser

    def _fitted(self, table: pd.DataFrame, holdings: pd.Series | None) -> Any:
        import sklearn

        estimator = sklearn.clone(self.estimator)
        optimiser = _optimiser(estimator)
        if holdings is not None and holdings.any():
            optimiser.set_params(previous_weights=_previous(holdings, table.columns))
        elif optimiser.previous_weights is None and "max_turnover" in optimiser.get_params():
            optimiser.set_params(max_turnover=None)  # A first purchase has to be made anyway.
        with sklearn.config_context(transform_output="pandas"):
            return _optimiser(estimator.fit(table))


class RefittedFromHoldings(Refitted):
    """For one that weighs or limits its trades. Its windows run in turn."""

    def __call__(self, past: pd.DataFrame, holdings: pd.Series | None = None) -> pd.Series:
        return self._weights(past, holdings)


def _previous(holdings: pd.Series, assets: pd.Index) -> Any:
    """By name where there are names, since a pipeline may drop some of the assets."""
    if assets.inferred_type == "string":
        return holdings.rename(str).to_dict()
    return holdings[assets].to_numpy()


def _without_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """The complete rows. The assets with most gaps are left out until those are half of all."""
    gaps: Any = table.isna().to_numpy()
    if not gaps.any():
        return table
    # Rows that no asset has are holidays, and no asset's fault.
    needed = (~gaps.all(axis=1)).sum() / 2
    kept = np.ones(table.shape[1], dtype=bool)
    for column in np.argsort(-gaps.sum(axis=0), kind="stable")[:-1]:
        if (~gaps[:, kept].any(axis=1)).sum() >= needed:
            break
        kept[column] = False
    complete: pd.DataFrame = table.loc[~gaps[:, kept].any(axis=1), kept]
    without = "" if kept.all() else f", and without {listing(table.columns[~kept])}"
    warn(
        f"The estimator could not be fitted with the gaps in "
        f"{listing(table.columns[gaps.any(axis=0)])}, so it was fitted on the {len(complete)} "
        f"complete rows of {len(table)}{without}."
    )
    return complete


def _weights_of(optimiser: Any, assets: pd.Index) -> pd.Series:
    name = type(optimiser).__name__
    if not hasattr(optimiser, "weights_"):
        raise DataError(f"{name} has no weights_ after the fit. A search needs refit=True.")
    if optimiser.weights_ is None:
        raise SolverError(f"{name} found no weights: {optimiser.error_}")
    if getattr(optimiser, "fallback_", None) is not None:
        warn(f"{name} failed, and its fallback was used: {optimiser.fallback_chain_[0][1]}")
    elif isinstance(own := getattr(optimiser, "portfolio_", None), Portfolio):
        return own.weights  # These say what their cash earns.
    if np.ndim(optimiser.weights_) != 1:
        raise DataError(f"{name} gives {len(optimiser.weights_)} portfolios, and a test needs one.")
    return pd.Series(optimiser.weights_, getattr(optimiser, "feature_names_in_", assets))
