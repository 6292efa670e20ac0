"""Volatilities and correlations that each move on several time scales."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import repeat
from typing import Any, Self

import numpy as np
import scipy

from alportfolio._base import arguments
from alportfolio._base.linalg import cholesky
from alportfolio._base.types import Array
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.covariance.checks import check_scale
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.covariance.shrinkage import (
    Intensity,
    as_correlation,
    check_intensity,
    shrink,
    shrink_spectrum,
    shrunk_mean,
)
from alportfolio.models.dynamic.dynamics import Dynamics, FilterInput
from alportfolio.models.dynamic.hedges import Hedges
from alportfolio.models.dynamic.market import MARKET, market_column, market_leverage, market_skew
from alportfolio.models.dynamic.scales import TimeScales
from alportfolio.models.dynamic.simulation import (
    Residuals,
    Response,
    Step,
    deviations,
    reaction_ceiling,
    volatilities,
)
from alportfolio.models.estimation.bessel import latent
from alportfolio.models.estimation.expectation import (
    POLE,
    Observations,
    Parameters,
    RaggedObservations,
)
from alportfolio.models.saving.documents import Document
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.panel.holidays import without_closed_markets

# For daily rows. docs/benchmarks.md says how these were chosen.
VOLATILITY = TimeScales((10, 42, 500), (0.35, 0.35, 0.3))
CORRELATION = TimeScales((21, 125, 500), (0.3, 0.35, 0.35))
LEVERAGE = 0.5
SHOCK_LIMIT = 4.0
# Rows that weigh less than this on the slowest scale count for the means only.
_NEGLIGIBLE = 0.02
# But each asset's correlations rest on this many of its returns, if it has them.
_LEAST_ROWS = 250
# In a mean, a return counts for at most this many volatilities.
_MEAN_LIMIT = 15
# Along a path, the correlations are worked out anew once a scale's share has moved this far.
_STALE = 0.005
_ARRAYS = ("variances", "moments", "mean", "skew")
_SCALARS = ("weighted", "shrinkage", "rows", "market_leverage")


@dataclass(frozen=True)
class VarianceScales:
    """Running means of each asset's squared return, in which losses weigh more than gains."""

    scales: TimeScales
    leverage: float
    shock_limit: float

    def __post_init__(self) -> None:
        arguments.number("leverage", self.leverage, -1, 1)
        arguments.number("shock_limit", self.shock_limit, 1)

    def path(self, values: Array, start: Array) -> Array:
        """The means before each row, and after the last. A gap leaves them as they were."""
        gaps = np.isnan(values)
        decays = self.scales.decays
        squares = values**2
        tilts = 1 - self.leverage * np.sign(values)
        squares[gaps] = 0
        tilts[gaps] = 0
        # Under the means, a row's last layer holds its limit, and then its shock. One product then
        # gives the next row's means and limit, which matters in a loop this tight.
        limits = self.shock_limit**2 * self.scales.blend()
        forward = np.column_stack([np.diag(decays), 1 - decays])
        forward = np.vstack([forward, limits @ forward])
        path = np.empty((len(values) + 1, len(start) + 1, start.shape[1]))
        path[0] = *start, limits @ start
        ragged = {*np.flatnonzero(gaps.any(axis=1)).tolist()}
        shocks = path[:, -1]
        for row, (now, then, shock, square, tilt) in enumerate(
            zip(path, path[1:], shocks, squares, tilts, strict=False)
        ):
            np.minimum(square, shock, out=shock)
            shock *= tilt
            forward.dot(now, then)
            if row in ragged:
                np.copyto(then, now, where=gaps[row])
                limits.dot(then[:-1], then[-1])
        return path[:, :-1]

    def standardised(self, values: Array, path: Array) -> tuple[Array, Array]:
        """The residuals, and the variances that divide them."""
        # The E-step damps wild rows too, so residuals get more room than the variances' shocks.
        variances = self.scales.blend() @ path[:-1]
        limit = 1.5 * self.shock_limit
        return (values / np.sqrt(variances)).clip(-limit, limit), variances


@dataclass(frozen=True, eq=False)
class MultiScale(Dynamics):
    """`variances` and `moments` have a layer per scale. They and `reference` are of the spreads.

    `reference` is the EM fit of the residuals. Its E-step weighs each row, and fills its gaps.
    """

    hedges: Hedges
    volatility: VarianceScales
    correlation: TimeScales
    variances: Array
    moments: Array
    reference: Parameters
    mean: Array
    # The asymmetry of each residual, in its own standard deviations.
    skew: Array
    # False for the moment estimate, which weighs all rows alike.
    weighted: bool
    # None where the spectrum was shrunk in its place.
    shrinkage: float | None
    rows: int
    # Only simulated paths use these two.
    market_leverage: float
    ceiling: float

    @classmethod
    def fit(
        cls,
        data: FilterInput,
        correlation: TimeScales,
        volatility: VarianceScales,
        mean_weights: Array,
        *,
        shrinkage: Intensity,
        mean_shrinkage: Intensity,
        **options: Any,
    ) -> tuple[Self, AsymmetricLaplace, Estimation]:
        intensity = check_intensity("shrinkage", shrinkage)
        n = data.values.shape[1]
        weights = correlation.row_weights(len(data.values)) * data.weights
        first = _first_row(weights[-1], data.used)
        # A closed day says nothing of volatility.
        closed = ~data.used & (data.values == 0)
        values = np.where(closed, np.nan, data.values) if closed.any() else data.values
        weights = weights[:, first:]
        recent = values[first:]
        usual = usual_variance(recent)
        hedges = Hedges.find(recent, np.sqrt(usual))
        spreads = hedges.spreads(values)
        level = usual_variance(spreads[first:]) if hedges.links else usual
        # The market, for its skew and leverage, goes through the same recursion as one more column.
        market = market_column(spreads[first:] / np.sqrt(level))
        both = np.hstack([spreads[first:], market])
        level = np.append(level, usual_variance(market))
        path = volatility.path(
            both, np.tile(level + (level == 0), (len(volatility.scales.shares), 1))
        )
        standard, variances = volatility.standardised(both, path)
        residuals = standard[:, :-1]
        market_residuals = standard[:, -1].clip(-SHOCK_LIMIT, SHOCK_LIMIT)
        leverage = market_leverage(market_residuals * np.sqrt(variances[:, -1]), volatility.scales)
        variances = variances[:, :-1]
        path = path[..., :-1]
        # Lightly shrunk, a matrix of many assets would find its own rows calmer than new ones.
        steady = n / (n + _effective_rows(weights[-1]) / 4)
        model, record = data.fit_residuals(
            np.where(closed[first:], 0, residuals),  # As zeros, which the fit names as holidays.
            variances,
            weights[-1],
            shrinkage=steady if intensity is None else intensity,
            **{"tolerance": 1e-3} | options,
        )
        weights *= ~np.isnan(residuals).all(axis=1)
        weighted = options.get("method") != "moments"
        free = options["free_location"]
        reference = model._parameters
        moments = np.array([_moments(reference, residuals, w, weighted) for w in weights])
        if intensity is None:
            sizes = np.sqrt(moments[-1].diagonal())
            moments[-1] = shrink_spectrum(as_correlation(moments[-1]), weights[-1])
            moments[-1] *= np.outer(sizes, sizes)
        skew = reference.asymmetry / np.sqrt(model._cov().diagonal())
        if not free:
            skew = market_skew(market_residuals, moments[-1])
        state = cls(
            hedges=hedges,
            volatility=volatility,
            correlation=correlation,
            variances=path[-1].copy(),
            moments=moments,
            reference=reference,
            mean=np.zeros(n),
            skew=skew,
            weighted=weighted,
            shrinkage=intensity,
            rows=len(residuals),
            market_leverage=leverage,
            ceiling=reaction_ceiling(model._listings.periods_per_year),
        )
        mean = state._estimated_mean(spreads, mean_weights, data.cash_like, mean_shrinkage)
        return replace(state, mean=mean), model, record

    def forecast(self, periods: int) -> Parameters:
        variance = self.volatility.scales.blend(periods) @ self.variances
        return self._law(variance, self.correlation.blend(periods))

    def residual_law(self) -> Parameters:
        law = self.forecast(1)
        return law.times((law.scale.diagonal() + law.asymmetry**2) ** -0.5)

    def steps(self, values: Array) -> Iterator[Self]:
        spreads = self.hedges.spreads(without_closed_markets(values))
        path = self.volatility.path(spreads, self.variances)
        residuals = self.volatility.standardised(spreads, path)[0]
        state = self
        decays = self.correlation.decays[:, None, None]
        for variances, product in zip(path[1:], self._products(residuals), strict=True):
            moments = decays * state.moments + product
            state = replace(state, variances=variances, moments=moments, rows=state.rows + 1)
            yield state

    def simulate(self, assets: Array, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        loadings = self.hedges.loadings(len(self.mean))
        needed = np.flatnonzero(loadings[assets].any(axis=0))
        restoring = loadings[np.ix_(assets, needed)].T
        plain = np.array_equal(restoring, np.eye(len(needed)))
        limit = self.volatility.shock_limit
        own = Response.of(self.volatility.scales, self.volatility.leverage, limit, self.ceiling)
        market = Response.of(MARKET, self.market_leverage, limit, self.ceiling)
        for spreads in deviations(self._course(loadings, needed), own, market, paths, rng):
            returns = spreads if plain else spreads @ restoring
            returns += self.mean[assets]
            yield returns

    def means(self, assets: Array) -> Iterator[Array]:
        return repeat(self.mean[assets])

    def long_run(self) -> Array:
        law = self._slowest()
        return law.scale.diagonal() + law.asymmetry**2

    def evidence(self, periods: int) -> Evidence:
        weights = self.correlation.row_weights(self.rows)
        shares = self.correlation.blend(periods)
        weights /= weights.sum(axis=1, keepdims=True)
        if self.shrinkage is not None:
            return Evidence(_effective_rows(shares @ weights), self.shrinkage)
        # The slowest scale is shrunk, which takes out most of its noise.
        noisy = shares * np.append(np.ones(len(shares) - 1), 0.5)
        return Evidence(_effective_rows(noisy @ weights), 1 - float(noisy.sum()))

    def document(self) -> Document:
        own = {name: getattr(self, name).tolist() for name in _ARRAYS}
        own |= {name: getattr(self, name) for name in _SCALARS}
        own |= {name: asdict(getattr(self, name)) for name in ("volatility", "correlation")}
        return {"multi_scale": own | {"hedges": [list(link) for link in self.hedges.links]}}

    @classmethod
    def from_document(cls, document: Document, fitted: AsymmetricLaplace) -> Self:
        own = document["multi_scale"]
        n = len(fitted.assets)
        scales = TimeScales(**own["volatility"]["scales"])
        correlation = TimeScales(**own["correlation"])
        shapes = (len(scales.shares), n), (len(correlation.shares), n, n), (n,), (n,)
        variances, moments, mean, skew = (
            arguments.floats(name, own[name]).reshape(shape)
            for name, shape in zip(_ARRAYS, shapes, strict=True)
        )
        arguments.positive("Each variance", variances.min())
        arguments.number("Each mean", np.abs(mean).max())
        arguments.number("Each skew", np.abs(skew).max(), -1, 1, closed=False)
        position = partial(arguments.whole, "A hedge's asset")
        hedges = Hedges(
            tuple(
                (position(f, 0, n - 1), position(k, 0, n - 1), arguments.number("A slope", slope))
                for f, k, slope in own["hedges"]
            )
        )
        state = cls(
            hedges=hedges,
            volatility=VarianceScales(**own["volatility"] | {"scales": scales}),
            correlation=correlation,
            variances=variances,
            moments=moments,
            reference=fitted._parameters,
            mean=mean,
            skew=skew,
            weighted=bool(own["weighted"]),
            shrinkage=check_intensity(
                "shrinkage", "auto" if own["shrinkage"] is None else own["shrinkage"]
            ),
            rows=arguments.whole("rows", own["rows"]),
            # Earlier releases did not estimate it.
            market_leverage=arguments.number(
                "market_leverage", own.get("market_leverage", LEVERAGE), -1, 1
            ),
            ceiling=reaction_ceiling(fitted._listings.periods_per_year),
        )
        check_scale(state.forecast(1).scale, fitted.assets)
        return state

    def _law(self, variance: Array, shares: Array) -> Parameters:
        pairs = zip(shares, self.moments, strict=True)
        correlation = sum(share * as_correlation(moments) for share, moments in pairs if share)
        sizes = np.sqrt(variance * (1 - self.skew**2))
        asymmetry = self.hedges.restored(self.skew * np.sqrt(variance))
        scale = self.hedges.restored(correlation * np.outer(sizes, sizes))
        return Parameters(self.mean - asymmetry, asymmetry, shrink(scale, self.shrinkage or 0))

    def _course(self, loadings: Array, needed: Array) -> Iterator[Step]:
        """Of the `needed` spreads, as variances and correlations return to their slowest means."""
        undo = np.linalg.inv(loadings) if self.hedges.links else None
        present = self.volatility.scales.blend() @ self.variances
        used = np.full(len(self.moments), np.inf)
        courses = zip(self.volatility.scales.course(), self.correlation.course(), strict=True)
        for variance_shares, shares in courses:
            if np.abs(shares - used).max() > _STALE:
                used = shares
                law = self._law(present, shares)
                if undo is not None:
                    law = Parameters(
                        undo @ law.location, undo @ law.asymmetry, undo @ law.scale @ undo.T
                    )
                residuals = Residuals.of(law, needed)
                # A pull on the correlations widens a spread.
                widening = volatilities(law) / np.sqrt(present)
            variances = variance_shares @ self.variances
            heat = variances / self.variances[-1]
            sizes = widening * np.sqrt(variances)
            yield Step(residuals, sizes[needed], np.append(heat[needed], np.median(heat)))

    def _slowest(self) -> Parameters:
        return self._law(self.variances[-1], np.eye(len(self.moments))[-1])

    def _products(self, residuals: Array) -> Iterator[Array]:
        """Each row's term in the moments."""
        location, asymmetry, scale = self.reference
        deviations = np.nan_to_num(residuals - location)
        white = scipy.linalg.solve_triangular(
            cholesky(scale), np.vstack([deviations, asymmetry]).T, lower=True
        )
        distances = (white**2).sum(axis=0)
        n = len(location)
        pulls = latent(distances[:-1].clip(POLE * n), 2 + distances[-1], n).inverse_mean
        for row, d, pull in zip(residuals, deviations, pulls**self.weighted, strict=True):
            if np.isnan(row).any():
                yield _moments(self.reference, row[None], np.ones(1), self.weighted)
            else:
                yield pull * np.outer(d, d)

    def _estimated_mean(
        self, spreads: Array, weights: Array, cash_like: Array, intensity: Intensity
    ) -> Array:
        """Over all the rows. An asset is taken to have earned the average where it has a gap."""
        limit = _MEAN_LIMIT * np.sqrt(usual_variance(spreads))
        seen = ~np.isnan(spreads)
        weights = weights * seen.any(axis=1)
        sums = weights @ np.where(seen, spreads, 0).clip(-limit, limit)
        coverage = weights @ seen
        amount = check_intensity("mean_shrinkage", intensity)
        if amount == 0 or cash_like.all():
            return self.hedges.restored(sums / coverage * ~cash_like)
        plain = ~cash_like
        plain[self.hedges.followers] = False
        average = sums[plain].sum() / coverage[plain].sum() if plain.any() else 0
        filled = (sums + plain * average * (weights.sum() - coverage)) / weights.sum()
        mean = self.hedges.restored(filled * ~cash_like)
        risky = ~cash_like
        cov = self._slowest().scale[np.ix_(risky, risky)]
        mean[risky] = shrunk_mean(mean[risky], cov, _effective_rows(weights), amount)
        return mean


def held_residuals(returns: Array, periods: int, periods_per_year: float | None) -> Array:
    """One series' returns, over the volatility forecast on each of the `periods` rows before."""
    scales = VOLATILITY.at_pace(periods_per_year)
    column = returns[:, None]
    start = np.tile(usual_variance(column), (len(scales.shares), 1))
    path = VarianceScales(scales, LEVERAGE, SHOCK_LIMIT).path(column, start)
    sizes = np.sqrt(path[:-1, :, 0] @ scales.blend(periods))
    lags = range(min(periods, len(returns)))
    residuals = np.concatenate([returns[lag:] / sizes[: len(sizes) - lag] for lag in lags])
    return residuals.clip(-_MEAN_LIMIT, _MEAN_LIMIT)


def _effective_rows(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def usual_variance(values: Array) -> Array:
    """The mean square, with little room for a wrong price."""
    squares = np.fmax(values**2, 0)
    counts = (len(values) - np.isnan(values).sum(axis=0)).clip(1)
    level = squares.sum(axis=0) / counts
    for _ in range(3):
        last = level
        level = np.minimum(squares, 36 * level, out=squares).sum(axis=0) / counts
    # A price that is far out takes longer. An asset that seldom moves would be left with nothing.
    for column in np.flatnonzero(level < 0.8 * last):
        for _ in range(20 if 4 * np.count_nonzero(squares[:, column]) > counts[column] else 0):
            level[column] = squares[:, column].clip(max=36 * level[column]).sum() / counts[column]
    return level


def _first_row(weights: Array, used: Array) -> int:
    """Where the rows that matter start, also for an asset whose prices ended long ago."""
    first = (weights >= _NEGLIGIBLE * weights.max()).argmax()
    counted = used & (weights[:, None] > 0)
    for column in np.flatnonzero(counted[first:].sum(axis=0) < _LEAST_ROWS):
        first = np.flatnonzero(counted[:, column])[-_LEAST_ROWS:].min(initial=first)
    return int(first)


def _moments(reference: Parameters, residuals: Array, weights: Array, weighted: bool) -> Array:
    """The E-step's sum of products, each divided by its row's mixing variable."""
    rows = (weights > 1e-6 * weights.max()) & ~np.isnan(residuals).all(axis=1)
    if not rows.any():
        return np.zeros_like(reference.scale)
    kind = RaggedObservations if np.isnan(residuals[rows]).any() else Observations
    observations = kind(residuals[rows], weights[rows], laplace=weighted, pole=POLE)
    return observations.expect(reference).moments(False)[2]
