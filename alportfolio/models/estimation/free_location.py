"""A free Laplace location that cannot gain from the pole.

With two or more assets the density is infinite at the location, so the likelihood has no maximum.
The location here maximises a capped one: within a small distance, each row's log-density follows
its tangent, so that the row pulls no harder for being nearer. The cap would bias the scale, so
the other parameters are then those of the exact likelihood at that location.
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from alportfolio._base.types import Array
from alportfolio.models.estimation.bessel import latent
from alportfolio.models.estimation.em import Run
from alportfolio.models.estimation.expectation import NO_CAP, Parameters

# With many assets, about this many rows of a Laplace sample lie within the cap. Fewer let single
# rows steer the location, and more waste the rows that say most about it.
_ROWS_IN_CAP = 5
_WIDEST_CAP = 0.25
# Far from the top, the curvature at a zero location can be negative, which must not hide the gain.
_LEAST_CORRECTION = 0.2


class Climb(Protocol):
    """EM from a start, with squared distances capped at `cap` times the dimension."""

    def __call__(self, start: Parameters, *, free: bool, cap: float) -> Run: ...


class FreeFit(NamedTuple):
    run: Run
    # Twice the gain over a zero location, corrected to be chi-squared if the location is zero.
    ratio: float


def fit_free_location(climb: Climb, start: Parameters, values: Array, weights: Array) -> FreeFit:
    """Its likelihood is the zero-location fit's, plus the gain in the capped likelihood.

    Starting from that fit keeps the gain from being negative. Where no row is within the cap,
    all this is plain maximum likelihood.
    """
    cap = cap_for(values, weights)
    zero = climb(start, free=False, cap=NO_CAP)
    held = zero
    if _distances(zero).min() < cap:
        held = climb(zero.parameters, free=False, cap=cap)
    free = climb(held.parameters, free=True, cap=cap)
    final = free
    if _distances(free).min() < cap:
        final = climb(free.parameters, free=False, cap=NO_CAP)
    offset = zero.loglik - held.trace[-1]
    run = replace(
        final,
        expectations=None,
        trace=[value + offset for value in free.trace],
        converged=free.converged and final.converged,
    )
    dimensions = np.isfinite(values).sum(axis=1)
    gain = len(values) * (free.trace[-1] - held.trace[-1])
    return FreeFit(run, 2 * gain * _correction(_distances(held), cap, dimensions))


def cap_for(values: Array, weights: Array) -> float:
    """Wider for fewer rows, or if one has much weight. Rows that repeat count as one."""
    rows = np.ascontiguousarray(values).view(f"V{values.itemsize * values.shape[1]}").ravel()
    shares = np.bincount(np.unique(rows, return_inverse=True)[1], weights)
    return min(_ROWS_IN_CAP * float(max(shares @ shares, shares.max() / 2)), _WIDEST_CAP)


def _distances(run: Run) -> Array:
    assert run.expectations is not None
    return run.expectations.distances


def _correction(distances: Array, cap: float, dimensions: Array) -> float:
    """The capped likelihood's curvature in the location over its score's variance.

    They would be equal without the cap, if the returns had the Laplace law. Both are taken from
    the rows, so other tails are allowed for too. Estimating the asymmetry takes 1 from each row's
    weight. The last factor is Bartlett's, for a mean of many assets beside their estimated scale.
    """
    step = 1e-4
    curvature = 0.0
    variance = 0.0
    for dimension in np.unique(dimensions).tolist():
        own = distances[dimensions == dimension]
        pulls, further = (
            latent(dimension * np.maximum(stretch * own, cap), 2.0, dimension).inverse_mean - 1
            for stretch in (1, 1 + step)
        )
        curvature += float(np.sum(dimension * pulls + 2 * (further - pulls) / step))
        variance += float(dimension * pulls**2 @ own)
    bartlett = 1 + (float(dimensions.mean()) / 2 + 2) / len(distances)
    return max(curvature / variance, _LEAST_CORRECTION) / bartlett
