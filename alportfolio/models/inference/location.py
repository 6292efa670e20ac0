"""Whether the asymmetric Laplace model's location is zero."""

from functools import partial

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.notices import each_warning_once
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Panel, PerAsset, Seed
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.estimation.preparation import check_half_life, row_weights
from alportfolio.models.inference.refitting import MOST_SAMPLES, Recipe, Rows, repeated
from alportfolio.models.inference.verdicts import (
    LEAST_SAMPLES,
    LEVEL,
    SimulatedVerdict,
    simulated_p_value,
)
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.panel.history import History

# Enough for the statistic's first three digits.
_TOLERANCE = 1e-7


@each_warning_once()
@hints_in_errors()
def location_test(
    returns: Panel,
    *,
    seed: Seed = None,
    samples: int = 199,
    shrinkage: Intensity = None,
    weights: PerAsset | None = None,
    half_life: float | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> SimulatedVerdict:
    """Test the zero location of `AsymmetricLaplace`, under which the means alone set the skew.

    The statistic is the likelihood ratio of the free-location fit. Its p-value comes from samples
    of the zero-location fit, with the same gaps, each fitted in the same way. A small one favours
    ``free_location=True``. It does not say that either model fits: see `goodness_of_fit`.

    Parameters
    ----------
    returns
        Per period, in any units. They may have gaps.
    seed, samples
        What makes the simulation repeatable, and how many samples it draws.
    shrinkage, weights, half_life
        As in `AsymmetricLaplace.fit`.
    n_jobs, progress
        The number of processes, which does not change the answer, and whether to show a bar.

    Examples
    --------
    >>> import alportfolio as alp
    >>> skewed = alp.AsymmetricLaplace([-0.004, 0], [[1e-4, 0], [0, 1e-4]], location=[0.004, 0])
    >>> alp.location_test(skewed.sample(1000, seed=0), samples=19, seed=0).p_value
    0.05
    """
    samples = arguments.whole("samples", samples, LEAST_SAMPLES, MOST_SAMPLES)
    history = History.of(returns).screen()
    shares = row_weights(returns, history.returns.index, weights, half_life)
    check_half_life(half_life, history)
    recipe = Recipe(AsymmetricLaplace.fit, {"shrinkage": shrinkage, "tolerance": _TOLERANCE})
    zero = recipe(history, shares)
    rows = Rows.of(history, shares, holidays=False)
    statistic = _ratio(recipe, rows)
    draws = repeated(
        partial(_simulated_ratio, recipe, rows, zero),
        samples=samples,
        seed=seed,
        title="Location test",
        n_jobs=n_jobs,
        progress=progress,
    )
    p_value = simulated_p_value(statistic, draws)
    reading = (
        "A zero location is rejected at the 5% level: the returns' skew is not the one that their "
        "means imply. Fit with free_location=True."
        if p_value <= LEVEL
        else "A zero location is not rejected at the 5% level: a free one gains no more than "
        "chance would give it."
    )
    return SimulatedVerdict(statistic, p_value, samples=len(draws), reading=reading)


def _ratio(recipe: Recipe, rows: Rows) -> float:
    freed = Recipe(recipe.fit, {**recipe.options, "free_location": True})
    free = freed(rows.history, rows.weights).estimation
    if free.origin.ratio is not None:
        return free.origin.ratio
    # One asset has no pole, and so a plain likelihood ratio.
    return 2 * (free.loglik - recipe(rows.history, rows.weights).estimation.loglik)


def _simulated_ratio(
    recipe: Recipe, rows: Rows, zero: AsymmetricLaplace, rng: np.random.Generator
) -> float:
    return _ratio(recipe, rows.drawn_from(zero, rng))
