"""From prepared returns to fitted parameters: the start, the run, and the record."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from alportfolio._base.linalg import cholesky
from alportfolio._base.notices import warn
from alportfolio._base.parallel import one_blas_thread
from alportfolio._base.types import Array
from alportfolio.errors import ConvergenceWarning, DataError
from alportfolio.laws.estimation.record import Estimation, Origin
from alportfolio.laws.families.laplace import Laplace
from alportfolio.models.covariance.shrinkage import (
    Intensity,
    automatic_intensity,
    check_intensity,
    shrink,
)
from alportfolio.models.estimation.em import (
    Run,
    Settings,
    is_well_conditioned,
    maximise,
    run_em,
    worth_rough_steps,
)
from alportfolio.models.estimation.expectation import (
    LOG_TWO_PI,
    NO_CAP,
    Observations,
    Parameters,
    RaggedObservations,
)
from alportfolio.models.estimation.free_location import fit_free_location
from alportfolio.models.estimation.identification import (
    REMEDY,
    require_enough_rows,
    require_independent,
)
from alportfolio.models.estimation.late_listings import NestedObservations, is_nested
from alportfolio.models.estimation.plausibility import unsuited_assets
from alportfolio.models.estimation.preparation import PreparedReturns
from alportfolio.models.estimation.student import StudentMixing


class Outcome(NamedTuple):
    """A run, with what its record needs. `other_parameters` are those beside the scale matrix."""

    run: Run
    families: tuple[str, ...]
    other_parameters: int
    # What is to be said aloud, and in the record only.
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    obstacle: str = ""
    ratio: float | None = None


def estimate(
    prepared: PreparedReturns,
    settings: Settings,
    shrinkage: Intensity,
    *,
    laplace: bool,
    moments: bool = False,
) -> tuple[Parameters, Estimation]:
    """Parameters in the caller's units, and the record of the fit."""
    fit = _moment_fit if moments else _laplace_fit if laplace else _gaussian_fit
    return estimate_by(fit, prepared, settings, shrinkage, heavy_tails=laplace)


def estimate_by(
    fit: Callable[[PreparedReturns, Settings], Outcome],
    prepared: PreparedReturns,
    settings: Settings,
    shrinkage: Intensity,
    *,
    heavy_tails: bool,
) -> tuple[Parameters, Estimation]:
    """What every law's `fit` shares: the checks before it, and the warnings and record after."""
    intensity = check_intensity("shrinkage", shrinkage)
    if intensity is None:
        deviations = prepared.values - prepared.means
        intensity = automatic_intensity(deviations, prepared.weights, laplace=heavy_tails)
    notes = [*prepared.notes, *require_enough_rows(prepared, intensity)]
    rows, n = prepared.values.shape
    with threads_for(prepared):
        try:
            outcome = fit(prepared, replace(settings, shrinkage=intensity))
        except np.linalg.LinAlgError as error:
            culprit = prepared.assets[error.args[0] if isinstance(error.args[0], int) else 0]
            raise DataError(
                f"The scale matrix stopped being positive definite at {culprit}: {rows} rows are "
                f"too few for {n} assets, or it is almost a mix of the others. {REMEDY}"
            ) from None
    run = outcome.run
    notes += outcome.notes
    for note in notes:
        warn(note)
    if not run.converged:
        warn(
            ConvergenceWarning(
                f"EM did not converge in {settings.max_iterations} iterations. Raise "
                "max_iterations, or use shrinkage if some assets have short histories."
            )
        )
    jacobian = float(prepared.coverage @ np.log(prepared.sizes))
    location, asymmetry, scale = run.parameters
    scale *= np.outer(prepared.sizes, prepared.sizes)
    return Parameters(location * prepared.sizes, asymmetry * prepared.sizes, scale), Estimation(
        loglik=rows * (run.loglik - jacobian),
        n_parameters=n * (n + 1) // 2 + outcome.other_parameters,
        observations=rows,
        iterations=len(run.trace) - 1,
        converged=run.converged,
        trace=tuple(rows * (value - jacobian) for value in run.trace),
        shrinkage=intensity,
        notes=(*prepared.record, *notes, *outcome.remarks),
        origin=_origin(prepared, outcome, intensity),
    )


def threads_for(prepared: PreparedReturns) -> AbstractContextManager[Any]:
    """More than one pays only for the large products of a complete table."""
    rows, n = prepared.values.shape
    return one_blas_thread() if prepared.ragged or rows * n * n < 4e7 else nullcontext()


def _origin(prepared: PreparedReturns, outcome: Outcome, shrinkage: float) -> Origin:
    obstacle = outcome.obstacle
    if shrinkage:
        obstacle = "shrinkage"
    elif np.ptp(prepared.weights) > 1e-9 * prepared.weights[0]:
        obstacle = "unequal weights"
    return Origin(fingerprint_of(prepared), outcome.families, obstacle, outcome.ratio)


def fingerprint_of(prepared: PreparedReturns) -> tuple[float, ...]:
    return tuple(float(x.sum()) for x in (prepared.sizes, prepared.means, prepared.coverage))


def observations_of(
    prepared: PreparedReturns,
    settings: Settings,
    *,
    laplace: bool,
    pole: float = NO_CAP,
    student: StudentMixing | None = None,
) -> Observations:
    values = prepared.values
    law: dict[str, Any] = {"laplace": laplace, "pole": pole, "student": student}
    # Shrinkage has no form as a regression, and lets an asset have fewer rows than regressors.
    if prepared.ragged and not settings.shrinkage and is_nested(values):
        free = settings.free_location
        return NestedObservations(values, prepared.weights, free_location=free, **law)
    kind = RaggedObservations if prepared.ragged else Observations
    return kind(values, prepared.weights, **law)


def starting_point(
    prepared: PreparedReturns, observations: Observations, shrinkage: float
) -> Parameters:
    zero = np.zeros(len(prepared.assets))
    scale = _starting_scale(prepared, observations, shrinkage)
    if observations.laplace:
        return Parameters(zero, prepared.means, scale)
    return Parameters(prepared.means, zero, scale)


def climb(
    prepared: PreparedReturns, observations: Observations, start: Parameters, settings: Settings
) -> Run:
    """EM to the top, or to the fixed point of a shrunk fit."""
    if settings.shrinkage:
        return _shrunk_fit(observations, start, settings, prepared.effective_rows)
    run = run_em(observations, start, settings)
    require_independent(run.parameters.scale, prepared.assets)
    return run


def _gaussian_fit(prepared: PreparedReturns, settings: Settings) -> Outcome:
    observations = observations_of(prepared, settings, laplace=False)
    start = starting_point(prepared, observations, settings.shrinkage)
    n = len(prepared.assets)
    if prepared.ragged:
        run = climb(prepared, observations, start, settings)
    elif settings.shrinkage:
        run = without_iterating(observations, start)
    else:
        # At the sample covariance, the squared distances average to the dimension.
        loglik = -np.log(cholesky(start.scale).diagonal()).sum() - n * (1 + LOG_TWO_PI) / 2
        run = Run(start, expectations=None, trace=[float(loglik)], converged=True)
    return Outcome(run, ("Gaussian",), n)


def _laplace_fit(prepared: PreparedReturns, settings: Settings) -> Outcome:
    observations = observations_of(prepared, settings, laplace=True)
    start = starting_point(prepared, observations, settings.shrinkage)
    n = len(prepared.assets)
    notes = []
    ratio = None
    if settings.free_location and n > 1:
        stage = partial(_capped_climb, prepared, settings)
        run, ratio = fit_free_location(stage, start, prepared.values, prepared.weights)
        if ratio < -1e-3:
            notes.append(
                "The free location has a lower likelihood than a zero one, as it can under "
                "shrinkage. Prefer free_location=False."
            )
    elif settings.free_location and np.ptp(prepared.weights) == 0:
        # EM only creeps towards the corner at which this likelihood peaks.
        law = Laplace.fit(prepared.values)
        asymmetry = np.array([law.mean() - law.loc])
        peak = Parameters(np.array([law.loc]), asymmetry, np.array([[2 * law.scale**2]]))
        run = without_iterating(observations, peak)
    else:
        run = climb(prepared, observations, start, settings)
    return Outcome(
        run=run,
        families=("asymmetric Laplace",),
        other_parameters=2 * n if settings.free_location else n,
        notes=(*notes, *unsuited_assets(prepared, run.parameters)),
        ratio=ratio,
    )


def _capped_climb(
    prepared: PreparedReturns, settings: Settings, start: Parameters, *, free: bool, cap: float
) -> Run:
    settings = replace(settings, free_location=free)
    observations = observations_of(prepared, settings, laplace=True, pole=cap)
    return climb(prepared, observations, start, settings)


def _starting_scale(
    prepared: PreparedReturns, observations: Observations, shrinkage: float
) -> Array:
    if prepared.ragged:
        return np.diag(1 - prepared.means**2)
    if observations.laplace and worth_rough_steps(observations) and len(prepared.assets) >= 20:
        scale = shrink(observations.damped_scale(), shrinkage)
        if is_well_conditioned(scale):
            return scale
    scale = shrink(observations.covariance(), shrinkage)
    require_independent(scale, prepared.assets)
    return scale


def _shrunk_fit(
    observations: Observations, start: Parameters, settings: Settings, rows: float
) -> Run:
    """EM under at least n / (n + T) shrinkage, then one step at the intensity asked for.

    A lightly shrunk matrix of many assets fits every row alike, and so cannot tell wild days
    from calm ones or fill gaps.
    """
    n = len(start.location)
    steady = replace(settings, shrinkage=max(settings.shrinkage, n / (n + rows)))
    run = run_em(observations, start, steady)
    if steady == settings or run.expectations is None:
        return run
    if observations.student:
        observations.student.hold()
    final = maximise(run.parameters, run.expectations, settings, laplace=observations.laplace)
    expectations = observations.expect(final)
    return Run(
        final,
        expectations=expectations,
        trace=[*run.trace, expectations.objective],
        converged=run.converged,
    )


def _moment_fit(prepared: PreparedReturns, settings: Settings) -> Outcome:
    gaussian = _gaussian_fit(prepared, settings).run
    mean, zero, cov = gaussian.parameters
    scale = cov - np.outer(mean, mean)
    try:
        cholesky(scale)
    except np.linalg.LinAlgError:
        raise DataError(
            "The moment estimate of the scale matrix is not positive definite, because the "
            "means are large beside the covariance. Use method='em' or, with many assets for "
            "the rows, shrinkage='auto' (--shrinkage auto)."
        ) from None
    run = without_iterating(
        observations_of(prepared, settings, laplace=True), Parameters(zero, mean, scale)
    )
    return Outcome(
        run=replace(run, converged=gaussian.converged),
        families=("asymmetric Laplace",),
        other_parameters=len(mean),
        notes=tuple(unsuited_assets(prepared, run.parameters)),
        obstacle="method='moments'",
    )


def without_iterating(observations: Observations, parameters: Parameters) -> Run:
    expectations = observations.expect(parameters)
    return Run(
        parameters, expectations=expectations, trace=[expectations.objective], converged=True
    )
