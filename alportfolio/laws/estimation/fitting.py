"""Maximum likelihood for any law."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.labels import suggestion
from alportfolio._base.notices import warn
from alportfolio._base.types import Array, Panel
from alportfolio.errors import ConvergenceWarning, DataError
from alportfolio.laws.distribution import Distribution
from alportfolio.laws.estimation.coordinates import Coordinates
from alportfolio.laws.estimation.inference import LawEstimation
from alportfolio.laws.estimation.likelihood import Likelihood
from alportfolio.laws.estimation.record import Origin
from alportfolio.laws.numerics import ascend
from alportfolio.panel.series import check_series

FEWEST_OBSERVATIONS = 10


class Searchable(Distribution):
    """What a law may tell the search about its own likelihood."""

    @classmethod
    def _starts(cls, sample: "Sample", fixed: Mapping[str, float]) -> Iterator[Distribution]:
        """Where searches begin."""
        yield sample.place(cls(**{shape.name: shape.start for shape in cls._shapes}))

    @classmethod
    def _special_cases(cls, sample: "Sample", fixed: Mapping[str, float]) -> Iterator[Distribution]:
        """Fits of the laws that this one nests, in its own terms. No fit may fall below them."""
        return iter(())

    @classmethod
    def _exact_fit(cls, sample: "Sample", fixed: Mapping[str, float]) -> Distribution | None:
        """The maximum-likelihood estimate in closed form, where there is one."""
        return None


L = TypeVar("L", bound=Searchable)


@dataclass(frozen=True)
class Fit:
    law: Distribution
    loglik: float
    iterations: int = 0
    converged: bool = True


class Sample:
    """Sorted observations near unit size, which remembers its fits so nested laws share them."""

    def __init__(self, values: Array) -> None:
        ordered = np.sort(values)
        self.centre = float(ordered[len(ordered) // 2])
        spread = ordered[-1 - len(ordered) // 10] - ordered[len(ordered) // 10]
        self.unit = float(spread / 2.5 or values.std())
        self.z = (ordered - self.centre) / self.unit
        self._fits: dict[Any, Fit] = {}

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """The distinct values and how often each occurs."""
        return np.unique(self.z, return_counts=True)

    def place(self, standard: L) -> L:
        """Move and stretch a law to cover the bulk of the sample."""
        scale = 1 / standard._width()
        return standard._with(loc=-scale * standard._mean(), scale=scale)

    def loglik(self, law: Distribution) -> float:
        total = law._logpdf((self.z - law.loc) / law.scale).sum()
        return float(total) - len(self.z) * math.log(law.scale) if total < np.inf else -math.inf

    def promising(self, trials: Iterable[L], keep: int) -> list[L]:
        """Climb a little way from each trial on a thinned sample, and keep the best ends."""
        stride = -(-len(self.z) // 500)
        thinned = self.z[stride // 2 :: stride]
        ends = []
        for trial in trials:
            coordinates = Coordinates(type(trial), {})
            likelihood = Likelihood(thinned, coordinates)
            start = coordinates.of(trial)
            region = coordinates.region
            summit = ascend(likelihood.value, likelihood.scores, start, region, max_iterations=6)
            ends.append(coordinates.law(summit.x))
        chosen: list[L] = []
        for law in sorted(ends, key=self.loglik, reverse=True):
            if all(abs(law.loc - other.loc) > 0.05 for other in chosen):
                chosen.append(law)
        return chosen[:keep]

    def best(self, family: type[L], **fixed: float) -> L:
        """The fitted law, in the sample's own units."""
        return self.search(family, fixed).law  # type: ignore[return-value]

    def search(self, family: type[Searchable], fixed: Mapping[str, float]) -> Fit:
        key = (family, tuple(sorted(fixed.items())))
        if key not in self._fits:
            with np.errstate(all="ignore"):
                self._fits[key] = _search(self, family, fixed)
        return self._fits[key]

    def fit(self, family: type[L], fixed: Mapping[str, float]) -> L:
        """The fitted law in the caller's units, with its estimation record."""
        inner = check_fixed(family, fixed)
        if "loc" in inner:
            inner["loc"] = (inner["loc"] - self.centre) / self.unit
        if "scale" in inner:
            inner["scale"] /= self.unit
        found = self.search(family, inner)
        if not np.isfinite(found.loglik):
            raise DataError(
                f"No {family.__name__} law with the fixed values {dict(fixed)} gives every "
                "observation a positive density. Free a parameter, or check for a wild value."
            )
        coordinates = Coordinates(family, inner)
        point = coordinates.of(found.law)
        law = found.law._moved(self.centre, self.unit)._with(**fixed)
        flags = _flags(self, coordinates, point, found.law)
        vars(law)["estimation"] = LawEstimation(
            loglik=found.loglik - len(self.z) * math.log(self.unit),
            n_parameters=len(point),
            observations=len(self.z),
            iterations=found.iterations,
            converged=found.converged,
            notes=tuple(f"{name}: {reason}" for name, reason in flags.items()),
            origin=Origin.of_series(self.centre + self.unit * self.z),
            _flags=tuple(flags.items()),
            _likelihood=Likelihood(self.z, coordinates),
            _point=point,
            _units=(self.centre, self.unit),
        )
        return law  # type: ignore[return-value]


def fit_law(family: type[L], x: Panel, fixed: Mapping[str, float]) -> L:
    """The maximum-likelihood law of one series, in the series' own units."""
    law = Sample(check_series(x, minimum=FEWEST_OBSERVATIONS).to_numpy()).fit(family, fixed)
    if not vars(law)["estimation"].converged:
        warn(ConvergenceWarning(f"The {family.__name__} fit stopped before it converged."))
    return law


def check_fixed(family: type[Distribution], fixed: Mapping[str, float]) -> dict[str, float]:
    """The parameters to hold in a fit, as floats. Each is the family's own, and is valid."""
    names = family._names()
    for name in fixed:
        if name not in names:
            raise DataError(
                f"{family.__name__} has no parameter {name!r}. {suggestion(name, names)}"
            )
    values = {name: arguments.number(name, value) for name, value in fixed.items()}
    for shape in family._shapes:
        if shape.name in values:
            arguments.number(shape.name, values[shape.name], *shape.valid, closed=shape.closed)
    arguments.positive("scale", values.get("scale", 1))
    return values


def _search(sample: Sample, family: type[Searchable], fixed: Mapping[str, float]) -> Fit:
    exact = family._exact_fit(sample, fixed)
    if exact is not None:
        return Fit(exact, sample.loglik(exact))
    coordinates = Coordinates(family, fixed)
    starts = list(family._starts(sample, fixed))
    best = Fit(starts[0], -math.inf)
    for start in starts:
        best = max(best, _climb(sample, coordinates, start), key=lambda fit: fit.loglik)
    for case in family._special_cases(sample, fixed):
        # Climbing from a special case that is only slightly worse often finds a higher mode.
        if sample.loglik(case) > best.loglik - 2:
            best = max(best, _climb(sample, coordinates, case), key=lambda fit: fit.loglik)
    return best


def _climb(sample: Sample, coordinates: Coordinates, start: Distribution) -> Fit:
    fit = _smooth_climb(sample, coordinates, start)
    if "loc" in coordinates.fixed or not np.isfinite(fit.loglik):
        return fit
    if fit.converged and not fit.law._has_corner():
        return fit
    # At a corner gradients say nothing about `loc`: try observations, then refit the rest.
    for attempt in range(20):
        loc = _best_nearby_location(sample, fit.law)
        if attempt and loc == fit.law.loc:
            break
        held = Coordinates(coordinates.family, {**coordinates.fixed, "loc": loc})
        refit = _smooth_climb(sample, held, fit.law._with(loc=loc))
        if refit.loglik < fit.loglik - 1e-9:
            break
        fit = replace(refit, iterations=fit.iterations + refit.iterations)
    return fit


def _smooth_climb(sample: Sample, coordinates: Coordinates, start: Distribution) -> Fit:
    likelihood = Likelihood(sample.z, coordinates)
    x = coordinates.of(start)
    for _ in range(40):
        summit = ascend(likelihood.value, likelihood.scores, x, coordinates.region, tolerance=1e-8)
        if np.isfinite(summit.value):
            return Fit(coordinates.law(summit.x), summit.value, summit.iterations, summit.converged)
        # The start leaves an observation outside the support, or clashes with a fixed value.
        x = x.copy()
        for index, shape in enumerate(coordinates.shapes):
            x[index] += 0.5 * any(s.relative_to == shape.name for s in start._shapes)
        if "scale" in coordinates.names:
            x[-1] += 0.3
    return Fit(start, loglik=-math.inf, converged=False)


def _best_nearby_location(sample: Sample, law: Distribution) -> float:
    values, counts = sample.levels
    middle = int(np.searchsorted(values, law.loc))
    candidates = [law.loc, *values[max(middle - 12, 0) : middle + 12], values[counts.argmax()]]
    return float(max(candidates, key=lambda loc: sample.loglik(law._with(loc=loc))))


def _flags(
    sample: Sample, coordinates: Coordinates, point: Array, law: Distribution
) -> dict[str, str]:
    flags = {name: why for name, why in law._cautions().items() if name in coordinates.names}
    ties = np.count_nonzero(sample.z == law.loc) if law._has_corner() else 0
    if "loc" in coordinates.names and ties > max(2, 0.01 * len(sample.z)):
        flags["loc"] = (
            f"sits on {ties} tied observations, which rewards a spike and can distort the tails"
        )
    for name, reached in zip(coordinates.names, coordinates.region.on_edge(point), strict=True):
        if reached:
            flags[name] = "on the boundary of its range, so it has no standard error"
    return flags
