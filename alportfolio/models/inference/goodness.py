"""Whether a model could have given some returns."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.notices import each_warning_once, warn
from alportfolio._base.types import Panel, Seed
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.fittable import Fittable
from alportfolio.models.inference.discrepancy import SUMMARIES, Discrepancy, Yardstick
from alportfolio.models.inference.refitting import (
    MOST_SAMPLES,
    Recipe,
    Rows,
    history_for,
    recipe_of,
    repeated,
)
from alportfolio.models.inference.verdicts import (
    LEAST_SAMPLES,
    LEVEL,
    SimulatedVerdict,
    simulated_p_value,
)
from alportfolio.models.interface import fitted_until, require_model
from alportfolio.panel.history import History
from alportfolio.panel.measures.statistics import history_yardstick

_LEAST_ROWS = 10
_MARKET_ONLY = (
    "The distance is not tested: this fit reads its regimes from the market alone, and so misses "
    "the law of the distance even in a true mixture."
)
_IN_WORDS = {
    "distance": "how often calm and wild periods come",
    "market": "the law of the average asset's return",
}


@dataclass(frozen=True, repr=False, kw_only=True)
class GoodnessOfFit(SimulatedVerdict):
    """The result of `goodness_of_fit`: a `statistic`, its `p_value`, and a `reading` in words.

    Attributes
    ----------
    parts
        The `statistic` and `p_value` of each summary: ``"distance"`` and ``"market"``.
    quantiles
        By summary and probability: the `model`'s quantile, the `observed` one, and the `lower` and
        `upper` ends of a 90% band for the observed one if the model is right.
    refitted
        Whether the returns are those of the model's fit, so that each sample was fitted too.
    """

    parts: pd.DataFrame = field(compare=False)
    quantiles: pd.DataFrame = field(compare=False)
    refitted: bool

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        return [*super()._sections(), ("By summary of a row", self.parts)]


@each_warning_once()
def goodness_of_fit(
    model: Model,
    returns: Panel,
    *,
    seed: Seed = None,
    samples: int = 199,
    n_jobs: int = 1,
    progress: bool = True,
) -> GoodnessOfFit:
    """Test whether the returns could be independent draws from the model.

    Each row is summarised by its Mahalanobis distance from the mean, and by the market's move. The
    statistic adds Anderson and Darling's measures of how far those two are from the model's laws
    of them. The p-value comes from samples of the model that have the same gaps.

    Parameters
    ----------
    model
        Any model that has draws. If it was fitted on these returns, each sample is fitted with the
        same options, and the test is of its family of laws. Otherwise it is of this one law.
    returns
        Per period, in the model's units, with a column for each of its risky assets. They may have
        gaps. Rows of zeros are left out, with a warning.
    seed, samples
        What makes the statistic and the simulation repeatable, and how many samples it draws.
    n_jobs, progress
        The number of processes, which does not change the answer, and whether to show a bar.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-1000:]
    >>> alp.goodness_of_fit(alp.Gaussian.fit(returns), returns, samples=39, seed=0).p_value
    0.025
    """
    require_model(model)
    samples = arguments.whole("samples", samples, LEAST_SAMPLES, MOST_SAMPLES)
    if model._riskless.any():
        model = model.marginal(model.assets[~model._riskless])
    history = history_for(model, returns).screen()
    if len(history) < _LEAST_ROWS:
        raise DataError(f"Too few rows: the test needs {_LEAST_ROWS}, and got {len(history)}.")
    recipe, weights = recipe_of(model, returns, history) or (None, np.ones(len(history)))
    rows = Rows.of(history, weights, holidays=False)
    units.check_like_model(history_yardstick(history).typical, model._yardstick().typical)
    yardstick = Yardstick(np.isnan(rows.values), rows.weights)
    rng = np.random.default_rng(seed)
    try:
        found = yardstick.measure(model, rows.values, rng)
    except np.linalg.LinAlgError:
        raise DataError(
            "The model's covariance is singular, so rows have no distance from its mean. Test a "
            "marginal of fewer assets."
        ) from None
    note = "" if recipe else _note_on_a_given_law(model, history)
    draws = repeated(
        partial(_simulated, model, recipe, rows, yardstick),
        samples=samples,
        seed=rng,
        title="Goodness of fit",
        n_jobs=n_jobs,
        progress=progress,
    )
    simulated = Discrepancy(*map(np.array, zip(*draws, strict=True)))
    tested = np.ones(len(SUMMARIES), bool)
    if recipe and isinstance(model, Fittable) and model._fits_the_market:
        tested = np.array(SUMMARIES) == "market"
        note = _MARKET_ONLY
    statistic = float(found.statistics @ tested)
    p_value = simulated_p_value(statistic, simulated.statistics @ tested)
    own = list(map(simulated_p_value, found.statistics, simulated.statistics.T))
    p_values = np.where(tested, own, np.nan)
    parts = pd.DataFrame({"statistic": found.statistics, "p_value": p_values}, SUMMARIES)
    return GoodnessOfFit(
        statistic=statistic,
        p_value=p_value,
        note=note,
        samples=len(draws),
        reading=_reading(model, p_value, parts),
        parts=parts,
        quantiles=_quantiles(found, simulated, yardstick),
        refitted=recipe is not None,
    )


def _simulated(
    model: Model, recipe: Recipe | None, rows: Rows, yardstick: Yardstick, rng: np.random.Generator
) -> Discrepancy:
    drawn = rows.drawn_from(model, rng)
    fitted = recipe(drawn.history, drawn.weights) if recipe else model
    return yardstick.measure(fitted, drawn.values, rng)


def _note_on_a_given_law(model: Model, history: History) -> str:
    """A law that was tuned to the rows fits them too well, so that case is a warning."""
    note = (
        "The model was tested as it stands, without refitting, so errors in its parameters count."
    )
    if model._evidence is None and not model._listings.last_row:
        return note
    last = fitted_until(model)
    if last is not None and history.dates is not None and history.dates[0] > last:
        return note
    doubt = (
        "The model rests on a fit that may have seen some of these rows, but it cannot be fitted "
        "to them again: they are not all its rows, or it was altered, or saved without its "
        "options. If it saw them, the p-value is not reliable. Pass a fresh fit with its own "
        "returns, or only later rows."
    )
    warn(doubt)
    return f"{note} {doubt}"


def _reading(model: Model, p_value: float, parts: pd.DataFrame) -> str:
    if p_value > LEVEL:
        return (
            f"The {model.name} model is not rejected at the 5% level: its own samples often fit "
            "it as badly as these returns do."
        )
    wrong = parts.index[parts["p_value"] <= max(LEVEL, parts["p_value"].min())]
    return (
        f"The {model.name} model is rejected at the 5% level. It is wrong about "
        f"{', and about '.join(_IN_WORDS[name] for name in wrong)}."
    )


def _quantiles(found: Discrepancy, simulated: Discrepancy, yardstick: Yardstick) -> pd.DataFrame:
    expected = simulated.expected.mean(axis=0)
    # Each sample is set against its own fit, as the returns are against theirs.
    lower, upper = np.quantile(simulated.observed - simulated.expected, [0.05, 0.95], axis=0)
    columns = {
        "model": expected,
        "observed": found.observed,
        "lower": expected + lower,
        "upper": expected + upper,
    }
    index = pd.MultiIndex.from_product(
        [SUMMARIES, yardstick.levels.tolist()], names=["summary", "probability"]
    )
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
