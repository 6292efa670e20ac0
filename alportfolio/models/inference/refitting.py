"""What the tests and standard errors share: the rows, and fitting a model to them again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.notices import collected_warnings, warn
from alportfolio._base.parallel import run_jobs
from alportfolio._base.types import Array, Panel, Seed
from alportfolio.errors import AlportfolioError, DataError
from alportfolio.models.base import Model
from alportfolio.models.estimation.preparation import fit_for_use, row_weights
from alportfolio.models.fittable import Fittable
from alportfolio.panel.history import History
from alportfolio.panel.holidays import set_holidays_aside

T = TypeVar("T")
MOST_SAMPLES = 1_000_000
# A refit is the same model if its moments differ by under this share of the volatilities.
_SAME = 1e-6


@dataclass(frozen=True, eq=False)
class Rows:
    """One-period returns, with NaN for gaps, and their positive `weights`, which sum to one."""

    history: History
    weights: Array

    @classmethod
    def of(cls, history: History, weights: Array, *, holidays: bool) -> Self:
        """Without rows that are empty or have no weight. `holidays` says whether to keep those."""
        frame = fit_for_use(history, [])
        notes: list[str] = []
        if not holidays:
            frame, notes = set_holidays_aside(frame)
        for note in notes:
            warn(note)
        weights = weights[history.returns.index.get_indexer(frame.index)]
        kept = frame.notna().to_numpy().any(axis=1) & (weights > 0)
        return cls(history.derived(frame[kept]), weights[kept] / weights[kept].sum())

    @property
    def values(self) -> Array:
        return self.history.returns.to_numpy()

    def drawn_from(self, model: Model, rng: np.random.Generator) -> Self:
        """As many random rows, with the same gaps and weights."""
        real = self.history.returns
        draws = model.sample(len(real), rng).to_numpy()
        draws = np.where(np.isnan(self.values), np.nan, draws)
        table = pd.DataFrame(draws, real.index, real.columns, copy=False)
        return type(self)(self.history.derived(table), self.weights)


@dataclass(frozen=True)
class Recipe:
    """A `fit` and its options, but for those that weigh the rows."""

    fit: Callable[..., Any]
    options: Mapping[str, Any]

    def __call__(self, history: History, weights: Array) -> Any:
        # Equal weights are left out, which spares the time to check them.
        return self.fit(history, **self.options, weights=weights if np.ptp(weights) else None)


def history_for(model: Model, returns: Panel) -> History:
    """The model's own columns of the returns, in its order."""
    history = History.of(returns)
    columns = history.assets
    if columns.equals(pd.RangeIndex(len(columns))) and model.assets.inferred_type != "integer":
        table = history.returns
        return History.as_given(pd.DataFrame(model._columns(table), table.index, model.assets))
    chosen = columns.get_indexer(model.assets)
    if (chosen < 0).any():
        raise DataError(
            f"returns has no column for {listing(model.assets[chosen < 0])}. Add it, or pass "
            "model.marginal(assets)."
        )
    return history.columns(chosen)


def can_refit(model: Model) -> bool:
    is_a_fit = model.estimation is not None
    return is_a_fit and isinstance(model, Fittable) and model._fit_options is not None


def recipe_of(model: Model, returns: Panel, history: History) -> tuple[Recipe, Array] | None:
    """How the model was fitted, and its rows' weights, if doing that to these returns gives it."""
    if not (isinstance(model, Fittable) and can_refit(model)):
        return None
    options = dict(model._fit_options or {})
    given = options.pop("weights", None)
    half_life = options.pop("half_life", None)
    kind: Any = type(model)
    recipe = Recipe(kind.fit, options)
    try:
        with collected_warnings():  # The fit itself has given them.
            weights = row_weights(returns, history.returns.index, given, half_life)
            again = recipe(history, weights)
    except DataError:
        return None
    sizes = np.sqrt(model._variances())
    mean_gaps = (again.mean() - model.mean()).to_numpy() / sizes
    cov_gaps = (again._cov() - model._cov()) / np.outer(sizes, sizes)
    is_same = max(np.abs(mean_gaps).max(), np.abs(cov_gaps).max()) < _SAME
    return (recipe, weights) if is_same else None


def repeated(
    job: Callable[[np.random.Generator], T],
    *,
    samples: int,
    seed: Seed,
    title: str,
    n_jobs: int,
    progress: bool,
) -> list[T]:
    """The results of `samples` random jobs, which are the same for any `n_jobs`."""
    seeds = np.random.default_rng(seed).integers(2**63, size=samples).tolist()
    attempt = partial(_attempt, job)
    results = run_jobs(attempt, seeds, n_jobs=n_jobs, title=title, progress=progress)
    failures = [result for result in results if isinstance(result, str)]
    # Those that fail are not a random share, so many of them would bias the rest.
    if len(failures) > samples / 10:
        raise DataError(f"{len(failures)} of {samples} refits failed. The first: {failures[0]}")
    if failures:
        warn(f"Left out {len(failures)} of {samples} refits, which failed. First: {failures[0]}")
    return [result for result in results if not isinstance(result, str)]


def _attempt(job: Callable[[np.random.Generator], T], seed: int) -> T | str:
    try:
        with collected_warnings():
            return job(np.random.default_rng(seed))
    except AlportfolioError as error:
        return str(error)
