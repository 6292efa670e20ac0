"""From prepared returns to fitted parameters: the start, the run, and the record."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from alportfolio._base.labels import listing, when
from alportfolio._base.linalg import cholesky, first_dependent
from alportfolio._base.notices import warn
from alportfolio._base.parallel import one_blas_thread
from alportfolio._base.types import Array
from alportfolio.errors import ConvergenceWarning, DataError
from alportfolio.laws.estimation.record import Estimation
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
    POLE,
    Observations,
    Parameters,
    RaggedObservations,
)
from alportfolio.models.estimation.late_listings import NestedObservations, is_nested
from alportfolio.models.estimation.plausibility import unsuited_assets
from alportfolio.models.estimation.preparation import PreparedReturns

_REMEDY = "Use shrinkage='auto' (--shrinkage auto), more rows or fewer assets."


def estimate(
    prepared: PreparedReturns,
    settings: Settings,
    shrinkage: Intensity,
    *,
    laplace: bool,
    moments: bool = False,
) -> tuple[Parameters, Estimation]:
    """Parameters in the caller's units, and the record of the fit."""
    intensity = check_intensity("shrinkage", shrinkage)
    if intensity is None:
        deviations = prepared.values - prepared.means
        intensity = automatic_intensity(deviations, prepared.weights, laplace=laplace)
    notes = [*prepared.notes, *_require_enough_rows(prepared, intensity)]
    settings = replace(settings, shrinkage=intensity)
    rows, n = prepared.values.shape
    with one_blas_thread() if prepared.ragged or rows * n * n < 4e7 else nullcontext():
        try:
            run = _moment_fit(prepared, settings) if moments else _fit(prepared, settings, laplace)
        except np.linalg.LinAlgError as error:
            culprit = prepared.assets[error.args[0] if isinstance(error.args[0], int) else 0]
            raise DataError(
                f"The scale matrix stopped being positive definite at {culprit}: {rows} rows are "
                f"too few for {n} assets, or it is almost a mix of the others. {_REMEDY}"
            ) from None
    pole = run.expectations.row_on_pole if run.expectations else None
    if (
        settings.free_location
        and pole is not None
        and np.isfinite(prepared.values[pole]).sum() >= 10
    ):
        notes.append(
            f"The free location fell onto the returns of {when(prepared.dates[pole])}, where the "
            "likelihood is unbounded. Its skew is not reliable; prefer free_location=False."
        )
    if laplace:
        notes += unsuited_assets(prepared, run.parameters)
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
        n_parameters=n * (n + 1) // 2 + n * (2 if laplace and settings.free_location else 1),
        observations=rows,
        iterations=len(run.trace) - 1,
        converged=run.converged,
        trace=tuple(rows * (value - jacobian) for value in run.trace),
        shrinkage=intensity,
        notes=(*prepared.record, *notes),
    )


def _observations(prepared: PreparedReturns, settings: Settings, laplace: bool) -> Observations:
    free = settings.free_location and len(prepared.assets) > 1
    values = prepared.values
    weights = prepared.weights
    pole = POLE if free else 1e-40
    # Shrinkage has no form as a regression, and lets an asset have fewer rows than regressors.
    if prepared.ragged and not settings.shrinkage and is_nested(values):
        return NestedObservations(values, weights, laplace=laplace, pole=pole, free_location=free)
    kind = RaggedObservations if prepared.ragged else Observations
    return kind(values, weights, laplace=laplace, pole=pole)


def _fit(prepared: PreparedReturns, settings: Settings, laplace: bool) -> Run:
    observations = _observations(prepared, settings, laplace=laplace)
    mean = prepared.means
    zero = np.zeros(len(prepared.assets))
    scale = _starting_scale(prepared, observations, settings.shrinkage)
    start = Parameters(zero, mean, scale) if laplace else Parameters(mean, zero, scale)
    exact = not laplace and not prepared.ragged
    if laplace and settings.free_location and len(mean) == 1 and np.ptp(prepared.weights) == 0:
        # EM only creeps towards the corner at which this likelihood peaks.
        law = Laplace.fit(prepared.values)
        exact = True
        asymmetry = np.array([law.mean() - law.loc])
        start = Parameters(np.array([law.loc]), asymmetry, np.array([[2 * law.scale**2]]))
    if exact and not laplace and not settings.shrinkage:
        # At the sample covariance, the squared distances average to the dimension.
        loglik = -np.log(cholesky(scale).diagonal()).sum() - len(mean) * (1 + LOG_TWO_PI) / 2
        return Run(start, expectations=None, trace=[float(loglik)], converged=True)
    if exact:
        return _without_iterating(observations, start)
    if settings.shrinkage:
        return _shrunk_fit(observations, start, settings, prepared.effective_rows)
    run = run_em(observations, start, settings)
    _require_independent(run.parameters.scale, prepared.assets)
    return run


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
    _require_independent(scale, prepared.assets)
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
    final = maximise(run.parameters, run.expectations, settings, laplace=observations.laplace)
    expectations = observations.expect(final)
    return Run(
        final,
        expectations=expectations,
        trace=[*run.trace, expectations.objective],
        converged=run.converged,
    )


def _moment_fit(prepared: PreparedReturns, settings: Settings) -> Run:
    gaussian = _fit(prepared, settings, laplace=False)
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
    run = _without_iterating(
        _observations(prepared, settings, laplace=True), Parameters(zero, mean, scale)
    )
    return replace(run, converged=gaussian.converged)


def _without_iterating(observations: Observations, parameters: Parameters) -> Run:
    expectations = observations.expect(parameters)
    return Run(
        parameters, expectations=expectations, trace=[expectations.objective], converged=True
    )


def _require_independent(scale: Array, assets: pd.Index) -> None:
    """Name the first asset that earlier ones explain, and the ones that explain it."""
    culprit = first_dependent(scale, 1e-11)
    if culprit is None:
        return
    loadings = scipy.linalg.lstsq(scale[:culprit, :culprit], scale[:culprit, culprit])[0]
    sources = assets[:culprit][np.abs(loadings) > 1e-3 * np.abs(loadings).max(initial=0)]
    raise DataError(
        f"The scale matrix is not positive definite: {assets[culprit]} duplicates "
        f"{'a mix of ' if len(sources) > 1 else ''}{listing(sources)}. Drop one of them."
    )


def _require_enough_rows(prepared: PreparedReturns, shrinkage: float) -> list[str]:
    """Refuse what the rows cannot identify; return notes on what they barely do."""
    rows, n = prepared.values.shape
    if not shrinkage and rows <= n:
        raise DataError(f"Too few rows: {rows} rows cannot fit {n} assets. {_REMEDY}")
    if not prepared.ragged:
        return []
    seen = ~np.isnan(prepared.values)
    overlap = seen.T.astype(float) @ seen
    counts = overlap.diagonal()
    # An asset's regression on those that cover all its rows must leave a residual.
    companions = (overlap == counts[:, None]).sum(axis=1)
    short = counts < 3 if shrinkage else counts <= companions
    if short.any():
        worst = int(np.where(short, counts, np.inf).argmin())
        raise DataError(
            f"Too few rows for {listing(prepared.assets[short])}: {prepared.assets[worst]} has "
            f"{counts[worst]:.0f} returns beside {companions[worst] - 1} other assets. "
            f"{'Drop it.' if counts[worst] < 3 else _REMEDY}"
        )
    first, second = np.nonzero(np.triu(overlap < 2))
    if not len(first):
        return []
    names = prepared.assets
    pairs = (f"{a} and {b}" for a, b in zip(names[first], names[second], strict=True))
    return [f"These assets never overlap, so their correlation is unknown: {listing(pairs, 3)}."]
