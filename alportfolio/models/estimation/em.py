"""Parameter-expanded EM, for the asymmetric Laplace, Student t and Gaussian laws."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.linalg import first_dependent
from alportfolio._base.types import Array
from alportfolio.models.covariance.shrinkage import shrink
from alportfolio.models.estimation.expectation import (
    Expectations,
    Observations,
    Parameters,
    RaggedObservations,
)

# Single precision pays from this many multiplications a step, until gains get this small.
_ROUGH_FROM = 1e7
_ROUGH_UNTIL = 1e-2
_ROUGH_MOMENTS_UNTIL = 1e-5
_PLAIN_STEPS = 12


@dataclass(frozen=True)
class Settings:
    """The options of one EM fit. Without `free_location`, the location is held at zero."""

    free_location: bool
    shrinkage: float = 0.0
    tolerance: float = 1e-9
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        arguments.positive("tolerance", self.tolerance)
        arguments.whole("max_iterations", self.max_iterations)


@dataclass(frozen=True)
class Run:
    """`trace` and `expectations` are per observation. A closed form has no expectations."""

    parameters: Parameters
    expectations: Expectations | None
    trace: list[float]
    converged: bool

    @property
    def loglik(self) -> float:
        return self.expectations.loglik if self.expectations else self.trace[-1]


def worth_rough_steps(observations: Observations) -> bool:
    rows, n = observations.values.shape
    return type(observations) is Observations and rows * n * n > _ROUGH_FROM


def run_em(observations: Observations, start: Parameters, settings: Settings) -> Run:
    """Iterate until a step changes the log-likelihood per observation by under the tolerance."""
    ragged = isinstance(observations, RaggedObservations)
    rough = worth_rough_steps(observations) and is_well_conditioned(start.scale)
    may_round = rough
    current = start
    expectations = observations.expect(start, rough=rough)
    trace = [expectations.objective]
    anderson = _Anderson(len(start.location))
    for iteration in range(settings.max_iterations):
        gains = np.diff(trace[-3:])
        gain = gains[-1] if len(gains) else np.inf
        # Rounding in an M-step hardly shows in the likelihood, so it can stay rough for longer.
        was_rough = rough or (may_round and gain > _ROUGH_MOMENTS_UNTIL)
        rough = rough and gain > _ROUGH_UNTIL
        following = maximise(
            current, expectations, settings, laplace=observations.laplace, rough=was_rough
        )
        slow = not was_rough and (ragged or iteration >= _PLAIN_STEPS)
        leap = (
            anderson.propose(current, following) if slow else _overshoot(current, following, gains)
        )
        reached = _expect_if_valid(observations, leap, rough) if leap else None
        # A shrunk fit is a fixed point, not a maximum, so the likelihood cannot judge a leap.
        by_residual = settings.shrinkage and slow
        if (
            leap
            and reached
            and (anderson.is_closing_in() if by_residual else reached.objective >= trace[-1])
        ):
            following = leap
        else:
            reached = observations.expect(following, rough=rough)
        # At the top, rounding or the floor at the pole can cost a step a hair: do not take it.
        if -1e-6 < reached.objective - trace[-1] < 0 and not (was_rough or settings.shrinkage):
            return Run(current, expectations, trace, converged=True)
        current = following
        expectations = reached
        trace.append(expectations.objective)
        if abs(trace[-1] - trace[-2]) < settings.tolerance and not was_rough:
            if not (slow and current is leap):
                return Run(current, expectations, trace, converged=True)
            anderson.clear()  # A leap can stall short of the top; a plain step cannot.
    return Run(current, expectations, trace, converged=False)


def _overshoot(current: Parameters, following: Parameters, gains: Array) -> Parameters | None:
    """EM leaves up to a share `rate` of each error. A slightly longer step halves that."""
    if len(gains) < 2 or not 0 < gains[1] < gains[0]:
        return None
    rate = min(1.4 * float(np.sqrt(gains[1] / gains[0])), 0.6)
    extra = rate / (2 - rate)
    return Parameters(
        *(new + extra * (new - old) for old, new in zip(current, following, strict=True))
    )


def _expect_if_valid(
    observations: Observations, leap: Parameters, rough: bool
) -> Expectations | None:
    try:
        expectations = observations.expect(leap, rough=rough)
    except np.linalg.LinAlgError:
        return None
    return expectations if np.isfinite(expectations.objective) else None


def maximise(
    current: Parameters,
    expected: Expectations,
    settings: Settings,
    *,
    laplace: bool,
    rough: bool = False,
) -> Parameters:
    """The M-step, then the expansion that folds the mean of Z, or else of 1 / Z, back to one."""
    d, d_over_z, dd_over_z = expected.moments(rough)
    asymmetry = d / expected.z
    shift = np.zeros_like(asymmetry)
    if not laplace:
        asymmetry = shift
        shift = d_over_z / expected.inverse_z
    elif settings.free_location:
        spread = expected.z * expected.inverse_z - 1
        asymmetry = (expected.inverse_z * d - d_over_z) / spread
        shift = d - expected.z * asymmetry
    scale = np.outer(asymmetry, asymmetry)
    scale *= -expected.z
    scale += dd_over_z
    if shift.any():
        cross = np.outer(shift, expected.inverse_z * shift / 2 - d_over_z)
        cross += cross.T.copy()
        scale += cross
    scale *= expected.z if laplace else 1 / expected.inverse_z
    return Parameters(
        current.location + shift, expected.z * asymmetry, shrink(scale, settings.shrinkage)
    )


def is_well_conditioned(scale: Array) -> bool:
    """Whether no asset is so nearly a mix of the others that single precision would blur it."""
    return first_dependent(scale, 1e-3) is None


class _Anderson:
    """Anderson acceleration: the mix of recent steps whose residual is least.

    With gaps, plain EM can need thousands of steps.
    """

    def __init__(self, n: int) -> None:
        depth = int(np.clip(2e7 // n**2, 2, 12))
        self.n = n
        self.results: deque[Array] = deque(maxlen=depth)
        self.residuals: deque[Array] = deque(maxlen=depth)

    def clear(self) -> None:
        self.results.clear()
        self.residuals.clear()

    def propose(self, current: Parameters, following: Parameters) -> Parameters | None:
        before = np.concatenate([np.ravel(part) for part in current])
        after = np.concatenate([np.ravel(part) for part in following])
        self.results.append(after)
        self.residuals.append(after - before)
        if len(self.results) < 2:
            return None
        changes = np.diff(self.residuals, axis=0)
        mix = np.linalg.lstsq(changes @ changes.T, changes @ self.residuals[-1], rcond=1e-12)[0]
        leap = after - mix @ np.diff(self.results, axis=0)
        n = self.n
        return Parameters(leap[:n], leap[n : 2 * n], leap[2 * n :].reshape(n, n))

    def is_closing_in(self) -> bool:
        return bool(np.linalg.norm(self.residuals[-1]) < 2 * np.linalg.norm(self.residuals[-2]))
