"""Standard errors of a fitted model, by refitting it with random weights on blocks of rows."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments, units
from alportfolio._base.display import Printable
from alportfolio._base.labels import suggestion
from alportfolio._base.notices import each_warning_once, warn
from alportfolio._base.types import Array, Panel, Seed
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.estimation.student import LEAST_DF, MOST_DF
from alportfolio.models.fittable import Fittable
from alportfolio.models.inference.refitting import (
    MOST_SAMPLES,
    Recipe,
    Rows,
    can_refit,
    history_for,
    recipe_of,
    repeated,
)
from alportfolio.models.interface import require_model

# Each block's weight goes up or down by this share. No row is lost, so a young asset stays fitted.
_NUDGE = 0.5
_WANTED_BLOCKS = 10
_LEAST_BLOCKS = 5


@dataclass(frozen=True, repr=False, eq=False)
class StandardErrors(Printable):
    """The result of `standard_errors`. ``errors["mean"]`` has the labels and units of the mean.

    Every model has ``"mean"``, ``"std"`` and ``"cov"``. A model's own parameters follow, such as
    ``"location"``, ``"asymmetry"``, ``"scale"`` and ``"df"``. Iterating gives the names.

    Attributes
    ----------
    samples, block
        The number of refits, and of consecutive rows that shared a weight.
    notes
        Why the errors may need care.
    """

    samples: int
    block: int
    notes: tuple[str, ...]
    _estimates: Mapping[str, Any]
    _errors: Mapping[str, Array]
    # Of the t law that allows for the noise in the errors themselves.
    _freedom: float

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __getitem__(self, name: str) -> Any:
        estimate = self._estimate(name)
        if np.ndim(estimate):
            return 0 * estimate + self._errors[name]
        return float(self._errors[name])

    def confidence_intervals(self, name: str = "mean", level: float = 0.95) -> pd.DataFrame:
        """The `estimate`, `standard_error`, `lower` and `upper` of each entry of one parameter.

        A matrix has a row for each pair of assets. Each interval holds on its own, not jointly.
        """
        level = units.confidence(level)
        estimate = self._estimate(name)
        centre = np.ravel(estimate)
        errors = self._errors[name].ravel()
        margin = scipy.special.stdtrit(self._freedom, (1 + level) / 2) * errors
        lower = centre - margin
        upper = centre + margin
        if name == "df":  # Its reciprocal is nearly normal, and may be zero.
            lower = np.maximum(centre / (1 + margin / centre), 2)
            with np.errstate(divide="ignore"):
                upper = centre / np.maximum(1 - margin / centre, 0)
        index = getattr(estimate, "index", [name])
        if isinstance(estimate, pd.DataFrame):
            index = pd.MultiIndex.from_product(estimate.axes)
        columns = {"estimate": centre, "standard_error": errors, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index)

    def _estimate(self, name: str) -> Any:
        if name not in self._estimates:
            names = pd.Index(list(self))
            raise DataError(f"{name!r} is not estimated in this fit. {suggestion(name, names)}")
        return self._estimates[name]

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        assets = self._estimates["mean"].index
        vectors = [name for name in self if np.ndim(self._estimates[name]) == 1]
        table = pd.DataFrame({n: self[n] for n in vectors if self[n].index.equals(assets)})
        numbers = [
            f"{name}: {estimate:.4g}, with a standard error of {self[name]:.2g}"
            for name, estimate in self._estimates.items()
            if not np.ndim(estimate)
        ]
        others = [repr(n) for n in self if np.ndim(self._estimates[n]) and n not in table]
        title = f"Standard errors per period, from {self.samples} refits in blocks of {self.block}"
        lines = [*numbers, f"Also by name: {', '.join(others)}.", *self.notes]
        return [(title, table), *((line, None) for line in lines)]


@each_warning_once()
def standard_errors(
    model: Model,
    returns: Panel,
    *,
    seed: Seed = None,
    samples: int = 200,
    block: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> StandardErrors:
    """The sampling errors of a fitted model's parameters, in their own units, per period.

    The model is fitted again with random weights on blocks of consecutive rows. That does not
    assume that its law is right, and it allows for volatility clusters as long as a block. Gaps,
    weights and the other options stay as they were.

    Parameters
    ----------
    model, returns
        The result of a `fit`, unaltered, and the returns that it was given.
    seed, samples
        What makes the errors repeatable, and the number of refits. With 200, each error is itself
        uncertain by 5% for that reason alone.
    block
        Rows in a block: 1 if they are independent. By default it is the root of the number of
        rows, or a tenth of the shortest history if that is less.
    n_jobs, progress
        The number of processes, which does not change the answer, and whether to show a bar.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> errors = alp.standard_errors(alp.Gaussian.fit(returns), returns, seed=0)
    >>> (252 * errors["mean"]).round(1).to_dict()
    {'JPM': 0.2, 'KO': 0.1, 'XOM': 0.2}
    """
    require_model(model)
    samples = arguments.whole("samples", samples, 10, MOST_SAMPLES)
    if not can_refit(model):
        raise DataError(
            f"This {model.name} model cannot be fitted again: it was given, altered, or saved "
            "without its options. Pass the result of fit(), or use bootstrap(returns, statistic)."
        )
    estimates = _estimates_of(model)
    arguments.require_drawable(samples=samples, figures=sum(map(np.size, estimates.values())))
    history = history_for(model, returns).screen()
    found = recipe_of(model, returns, history)
    if found is None:
        raise DataError(
            "These are not the returns that the model was fitted on: fitting them gives another "
            "model. Pass the same rows, in the same units."
        )
    recipe, weights = found
    rows = Rows.of(history, weights, holidays=True)
    block, blocks, notes = _blocks(rows, block)
    notes += _doubts(recipe, estimates)
    for note in notes:
        warn(note)
    draws = repeated(
        partial(_reweighted, recipe, rows, block),
        samples=samples,
        seed=seed,
        title="Standard errors",
        n_jobs=n_jobs,
        progress=progress,
    )
    # Deviations from an estimate are smaller than from the truth, as in a sample's variance.
    factor = np.sqrt(blocks / (blocks - 1)) / _NUDGE
    errors = {}
    for name, estimate in estimates.items():
        values = np.array([draw[name] for draw in draws])
        if name == "df":
            values = estimate**2 / values
        errors[name] = _by_asset(factor, estimate, model.assets) * values.std(axis=0, ddof=1)
    freedom = 1 / (1 / (len(draws) - 1) + 1 / (1.5 * blocks.min() - 1))
    return StandardErrors(len(draws), block, tuple(notes), estimates, errors, freedom)


def _estimates_of(model: Model) -> dict[str, Any]:
    std = model._series(np.sqrt(model._variances()), "std")
    own = model._estimates() if isinstance(model, Fittable) else {}
    return {"mean": model.mean(), "std": std, "cov": model.cov(), **own}


def _by_asset(factor: Array, estimate: Any, assets: pd.Index) -> Any:
    """The factor of each entry. A pair of assets has that of the one with fewer rows."""
    if not np.ndim(estimate) or not all(axis.equals(assets) for axis in estimate.axes):
        return factor.min()
    return factor if estimate.ndim == 1 else np.maximum.outer(factor, factor)


def _blocks(rows: Rows, block: int | None) -> tuple[int, Array, list[str]]:
    """The rows in a block, how many blocks each asset has in effect, and notes."""
    seen = ~np.isnan(rows.values)
    lengths = np.round((rows.weights @ seen) ** 2 / (rows.weights**2 @ seen), 6)
    shortest = f"{rows.history.assets[lengths.argmin()]} has in effect {lengths.min():.0f} rows"
    notes = []
    if block is None:
        wanted = round(math.sqrt(lengths.max()))
        block = max(min(wanted, int(lengths.min() / _WANTED_BLOCKS)), 1)
        if block < wanted / 2 and lengths.min() < lengths.max() / 2:
            notes.append(
                f"{shortest}, so blocks have {block} in place of {wanted}. If volatility clusters, "
                "the errors are too small. For the other assets' errors, fit without it."
            )
    block = arguments.whole("block", block)
    if lengths.min() < _LEAST_BLOCKS * block:
        raise DataError(
            f"Standard errors need {_LEAST_BLOCKS} blocks of each asset's rows, but {shortest} "
            f"for blocks of {block}. Use a shorter block or more rows, or drop it."
        )
    return block, lengths / block, notes


def _doubts(recipe: Recipe, estimates: Mapping[str, Any]) -> list[str]:
    notes = [
        f"With {option}, the errors of the {what} are the spread of a shrunk estimate. They leave "
        "out its bias, so intervals cover the truth less often than they say."
        for option, what in (("shrinkage", "correlations"), ("mean_shrinkage", "means"))
        if recipe.options.get(option)
    ]
    if "df" in estimates and not LEAST_DF < estimates["df"] < MOST_DF:
        notes.append("df rests on a limit of its range, so its standard error is not reliable.")
    return notes


def _reweighted(
    recipe: Recipe, rows: Rows, block: int, rng: np.random.Generator
) -> dict[str, Array]:
    count = len(rows.weights)
    block_of = (np.arange(count) + rng.integers(block)) // block
    nudges = _NUDGE * rng.choice([-1, 1], block_of[-1] + 1)
    fitted = recipe(rows.history, rows.weights * (1 + nudges[block_of]))
    return {name: np.asarray(value) for name, value in _estimates_of(fitted).items()}
