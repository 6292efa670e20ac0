"""Parameter-expanded EM, for the asymmetric Laplace and Gaussian laws."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio.models.expectation import (
    Expectations,
    Observations,
    Parameters,
    RaggedObservations,
    cholesky,
)
from alportfolio.models.shrinkage import shrink

# Single precision pays from this many multiplications a step, until gains get this small.
_ROUGH_FROM = 1e7
_ROUGH_UNTIL = 1e-2
_PLAIN_STEPS = 12


@dataclass(frozen=True)
class Settings:
    free_location: bool
    shrinkage: float = 0.0
    tolerance: float = 1e-9
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        arguments.positive("tolerance", self.tolerance)
        arguments.whole("max_iterations", self.max_iterations)


@dataclass(frozen=True)
class Run:
    """`trace` and `expectations` are per observation."""

    parameters: Parameters
    expectations: Expectations
    trace: list[float]
    converged: bool


def run_em(observations: Observations, start: Parameters, settings: Settings) -> Run:
    """Iterate until a step changes the log-likelihood per observation by under the tolerance."""
    rows, n = observations.values.shape
    ragged = isinstance(observations, RaggedObservations)
    rough = not ragged and rows * n * n > _ROUGH_FROM and _well_conditioned(start.scale)
    current, expectations = start, observations.expect(start, rough=rough)
    trace = [expectations.objective]
    history = _Anderson(n)
    for iteration in range(settings.max_iterations):
        following = maximise(current, expectations, settings, laplace=observations.laplace)
        was_rough = rough
        rough = rough and (len(trace) < 2 or trace[-1] - trace[-2] > _ROUGH_UNTIL)
        leapt = None
        if not was_rough and (ragged or iteration >= _PLAIN_STEPS):
            leapt = _try_leap(observations, history, current, following, trace[-1], settings)
        current, expectations = leapt or (following, observations.expect(following, rough=rough))
        trace.append(expectations.objective)
        if abs(trace[-1] - trace[-2]) < settings.tolerance and not was_rough:
            if leapt is None:
                return Run(current, expectations, trace, True)
            history.clear()  # Only a plain step shows that the top is reached.
    return Run(current, expectations, trace, False)


def maximise(
    current: Parameters, expected: Expectations, settings: Settings, *, laplace: bool
) -> Parameters:
    """The M-step, then the expansion that folds the mean of Z back to one."""
    asymmetry = expected.d / expected.z
    shift = np.zeros_like(asymmetry)
    if not laplace:
        asymmetry, shift = shift, expected.d
    elif settings.free_location:
        spread = expected.z * expected.inverse_z - 1
        asymmetry = (expected.inverse_z * expected.d - expected.d_over_z) / spread
        shift = expected.d - expected.z * asymmetry
    scale = np.outer(asymmetry, asymmetry)
    scale *= -expected.z
    scale += expected.dd_over_z
    if shift.any():
        cross = np.outer(shift, expected.inverse_z * shift / 2 - expected.d_over_z)
        cross += cross.T.copy()
        scale += cross
    scale *= expected.z
    return Parameters(
        current.location + shift, expected.z * asymmetry, shrink(scale, settings.shrinkage)
    )


def _well_conditioned(scale: Array) -> bool:
    """Whether no asset is so nearly a mix of the others that single precision would blur it."""
    return bool((cholesky(scale).diagonal() ** 2 > 1e-3 * scale.diagonal()).all())


class _Anderson:
    """Anderson acceleration: the mix of recent steps whose residual is least."""

    def __init__(self, n: int) -> None:
        depth = int(np.clip(2e7 // n**2, 2, 12))
        self.n = n
        self.results: deque[Array] = deque(maxlen=depth)
        self.residuals: deque[Array] = deque(maxlen=depth)

    def clear(self) -> None:
        self.results.clear()
        self.residuals.clear()

    def propose(self, current: Parameters, following: Parameters) -> Parameters | None:
        before, after = (
            np.concatenate([np.ravel(part) for part in p]) for p in (current, following)
        )
        self.results.append(after)
        self.residuals.append(after - before)
        if len(self.results) < 2:
            return None
        changes = np.diff(self.residuals, axis=0)
        mix = np.linalg.lstsq(changes @ changes.T, changes @ self.residuals[-1], rcond=1e-12)[0]
        leap, n = after - mix @ np.diff(self.results, axis=0), self.n
        return Parameters(leap[:n], leap[n : 2 * n], leap[2 * n :].reshape(n, n))

    def is_closing_in(self) -> bool:
        return bool(np.linalg.norm(self.residuals[-1]) < 2 * np.linalg.norm(self.residuals[-2]))


def _try_leap(
    observations: Observations,
    history: _Anderson,
    current: Parameters,
    following: Parameters,
    objective: float,
    settings: Settings,
) -> tuple[Parameters, Expectations] | None:
    """An accelerated step, if it is safe. With gaps, plain EM can need thousands of steps."""
    leap = history.propose(current, following)
    if leap is None:
        return None
    try:
        expectations = observations.expect(leap)
    except np.linalg.LinAlgError:
        return None
    # A shrunk fit is a fixed point, not a maximum, so the likelihood cannot judge it.
    safe = history.is_closing_in() if settings.shrinkage else expectations.objective >= objective
    return (leap, expectations) if safe and np.isfinite(expectations.objective) else None
