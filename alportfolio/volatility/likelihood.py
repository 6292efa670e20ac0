"""The GARCH likelihood, its maximisation, and the covariance of the estimates."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.coordinates import Coordinates
from alportfolio.laws.estimation.fitting import Sample
from alportfolio.laws.estimation.likelihood import Likelihood
from alportfolio.laws.families.normal import Normal
from alportfolio.laws.numerics import Region, Summit, ascend
from alportfolio.volatility.recursion import Lags, Path, is_stable

_ROUGHLY = 0.3
# Starting points: the reaction to a shock, and the persistence.
_STARTS = ((0.02, 0.995), (0.07, 0.98), (0.13, 0.92), (0.15, 0.55))


class GarchLikelihood:
    """Over the coefficients, followed by the search coordinates of the law's shapes."""

    def __init__(
        self, series: Array, orders: Lags, presample: float | str, shapes: Coordinates
    ) -> None:
        self.series = series
        self.orders = orders
        self.presample = presample
        self.shapes = shapes
        self.size = sum(orders)
        self._last: tuple[Array, Path, Array, Likelihood, Array] | None = None

    @cached_property
    def region(self) -> Region:
        first = self.orders.region()
        second = self.shapes.region
        k = self.size
        m = len(self.shapes.names)
        # The bounds on the parameters come first, then those on the rows.
        low = np.concatenate([first.low[:k], second.low[:m], first.low[k:], second.low[m:]])
        high = np.concatenate([first.high[:k], second.high[:m], first.high[k:], second.high[m:]])
        rows = np.zeros((len(low) - k - m, k + m))
        rows[: len(first.rows), :k] = first.rows
        rows[len(first.rows) :, k:] = second.rows
        return Region(low, high, rows)

    def gaussian(self) -> "GarchLikelihood":
        shapes = Coordinates(Normal, {}, standardize=True)
        return GarchLikelihood(self.series, self.orders, self.presample, shapes)

    def path(self, x: Array) -> Path:
        return Path(self.series, self.orders.split(x), self.presample)

    def law(self, x: Array) -> Law:
        return self.shapes.law(x[self.size :])

    def innovations(self, x: Array) -> Likelihood:
        path = self.path(x)
        return Likelihood(path.shocks / np.sqrt(path.variances), self.shapes)

    def value(self, x: Array) -> float:
        c = self.orders.split(x)
        if not (is_stable(c.ar) and is_stable(-c.ma)):
            return -math.inf
        path = Path(self.series, c, self.presample)
        volatility = np.sqrt(path.variances)
        innovations = Likelihood(path.shocks / volatility, self.shapes)
        shapes = x[self.size :]
        self._last = x, path, volatility, innovations, shapes
        total = innovations.value(shapes) - float(np.log(volatility).sum())
        return total if total < math.inf else -math.inf

    def scores(self, x: Array) -> Array:
        if (self._last is None or self._last[0] is not x) and self.value(x) == -math.inf:
            return np.full((len(x), len(self.series)), np.nan)
        assert self._last is not None
        _, path, volatility, innovations, shapes = self._last
        by_shock, by_variance = path.derivatives()
        by_shock /= volatility
        by_variance /= -2 * path.variances
        slope = innovations.slope(shapes)
        self._parts = by_shock, by_variance
        scores = by_variance * (1 + slope * innovations.z)
        scores[: len(by_shock)] += by_shock * slope
        return np.vstack([scores, innovations.scores(shapes)]) if len(shapes) else scores

    def _information(self, scores: Array) -> Array:
        """Fisher's for the normal law, whose scores' outer product outliers would dominate."""
        if self.shapes.family is not Normal:
            return scores @ scores.T
        by_shock, by_variance = self._parts
        information = 2 * by_variance @ by_variance.T
        information[: len(by_shock), : len(by_shock)] += by_shock @ by_shock.T
        return information

    def climb(self, start: Array, tolerance: float = 1e-9) -> Summit:
        summit = ascend(
            self.value,
            self.scores,
            start,
            self.region,
            tolerance=tolerance,
            information=self._information,
        )
        if (
            summit.converged
            or not np.isfinite(summit.value)
            or not self.law(summit.x)._has_corner()
        ):
            return summit
        # The mean has come to rest on a corner, where its gradient blocks the others: hold it.
        low = self.region.low.copy()
        high = self.region.high.copy()
        held = slice(self.orders.mu + self.orders.ar + self.orders.ma)
        low[held] = summit.x[held]
        high[held] = summit.x[held]
        region = replace(self.region, low=low, high=high)
        rest = ascend(self.value, self.scores, summit.x, region, tolerance=tolerance)
        return replace(rest, iterations=summit.iterations + rest.iterations)

    def starts(self) -> list[Array]:
        """Coefficients to start from, the likeliest first."""
        o = self.orders
        mean = self.series.mean() * self.orders.mu
        starts = []
        for reaction, persistence in _STARTS if o.alpha else ((0, 0),):
            carry = persistence - reaction if o.beta else 0.0
            omega = np.mean((self.series - mean) ** 2) * (1 - reaction - carry)
            values = [mean, 0, 0, omega, reaction / max(o.alpha, 1), 0, carry / max(o.beta, 1)]
            starts.append(np.repeat(values, o))
        starts.sort(key=self.value, reverse=True)
        if max(o.alpha, o.beta) > 1:  # Rival modes put a term's whole weight on one lag.
            for alpha_lag, beta_lag in product((0, -1), repeat=2):
                c = o.split(starts[0].copy())
                for weights, lag in ((c.alpha, alpha_lag), (c.beta, beta_lag)):
                    weights[:] = weights.sum() * (
                        np.arange(len(weights)) == lag % max(len(weights), 1)
                    )
                starts.append(np.concatenate(c))
        return starts


def maximise(likelihood: GarchLikelihood, *, joint: bool) -> Summit:
    """Gaussian quasi-likelihood, then the shapes on its residuals, then both if `joint`."""
    gaussian = likelihood.gaussian() if likelihood.shapes.family is not Normal else likelihood
    with np.errstate(all="ignore"):
        starts = gaussian.starts()
        if joint and gaussian is not likelihood:
            first = gaussian.climb(starts[0], _ROUGHLY)
            shapes = _fit_shapes(likelihood.innovations(first.x), _ROUGHLY).x
            # Outliers can lead the Gaussian step to a poor mode, so its starts stay in the race.
            best = _highest(likelihood, [np.concatenate([x, shapes]) for x in (first.x, *starts)])
        else:
            first = _highest(gaussian, starts)
            second = _fit_shapes(likelihood.innovations(first.x), 1e-9)
            x = np.concatenate([first.x, second.x])
            steps = first.iterations + second.iterations
            best = Summit(
                x,
                likelihood.value(x),
                iterations=steps,
                converged=first.converged and second.converged,
            )
    if not np.isfinite(best.value):
        raise DataError("No parameters give every observation a positive density under this law.")
    return best


def _highest(likelihood: GarchLikelihood, starts: list[Array]) -> Summit:
    """Climb from the first start, and from the others if there may be a higher mode."""
    best = likelihood.climb(starts[0])
    if _is_clear_peak(likelihood, best):
        return best
    for start in starts[1:]:
        rival = likelihood.climb(start, _ROUGHLY)
        apart = np.abs(rival.x - best.x)[: likelihood.size].max() > 0.04
        if apart or rival.value > best.value:
            best = max(best, likelihood.climb(rival.x), key=lambda summit: summit.value)
    return best


def _is_clear_peak(likelihood: GarchLikelihood, summit: Summit) -> bool:
    """Rival modes come with outliers or weak clustering; otherwise one start is enough."""
    if not summit.converged or max(likelihood.orders.alpha, likelihood.orders.beta) > 1:
        return False
    c = likelihood.orders.split(summit.x)
    weak = c.alpha.sum() + c.gamma.sum() / 2 < 0.025 or c.persistence < 0.8
    if weak or len(likelihood.series) < 2000:
        return False
    # Measure outliers by their pull on the variance, which a heavy-tailed law keeps small.
    innovations = likelihood.innovations(summit.x)
    return bool(np.abs(innovations.z * innovations.slope(summit.x[likelihood.size :])).max() < 80)


def _fit_shapes(innovations: Likelihood, tolerance: float) -> Summit:
    shapes = innovations.coordinates
    family = shapes.family
    fixed = shapes.fixed
    if not shapes.names:
        return Summit(np.zeros(0), 0, iterations=0, converged=True)
    laws = [family(**{s.name: s.start for s in family._shapes})]
    if len(shapes.names) > 2:  # Several modes are likely, which the law's own search knows of.
        laws.append(Sample(innovations.z).best(family, **fixed))
    climbs = [
        ascend(
            innovations.value,
            innovations.scores,
            shapes.of(law),
            shapes.region,
            tolerance=tolerance,
        )
        for law in laws
    ]
    return max(climbs, key=lambda summit: summit.value)


def covariance(
    scores: Callable[[Array], Array], x: Array, inside: Array, kind: str, *, rough: bool
) -> Array:
    """Of the coordinates that are `inside` their limits; the others are held, with zeros.

    For a `rough` likelihood, the Hessian is averaged over about a standard error.
    """
    result = np.zeros((len(x), len(x)))
    if not inside.any():
        return result
    with np.errstate(all="ignore"):
        terms = scores(x)[inside]
        outer = terms @ terms.T
        steps = (1 if rough else 1e-3) / np.sqrt(outer.diagonal().clip(100))
        shifts = np.eye(len(x))[inside] * steps[:, None]
        changes = [(scores(x - shift) - scores(x + shift))[inside].sum(axis=1) for shift in shifts]
    hessian = np.array(changes) / (2 * steps[:, None])
    if not np.isfinite(hessian).all():
        raise DataError("The estimate lies too near the edge of its range for standard errors.")
    inverse = scipy.linalg.pinvh(outer if kind == "outer" else (hessian + hessian.T) / 2)
    result[np.ix_(inside, inside)] = inverse @ outer @ inverse if kind == "robust" else inverse
    return result
