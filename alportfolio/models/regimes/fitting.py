"""From prepared returns to a mixture: the market's regimes first, and then each one's moments."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alportfolio._base.labels import when
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import ConvergenceWarning, DataError
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.covariance.forms import Dense
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.estimation.em import Settings
from alportfolio.models.estimation.expectation import Parameters
from alportfolio.models.estimation.fitting import estimate, threads_for
from alportfolio.models.estimation.preparation import PreparedReturns
from alportfolio.models.regimes import chain
from alportfolio.models.regimes.components import regime_names
from alportfolio.models.regimes.gauge import Gauge, Index, MarketFit, MarketLaw, RegimeReading
from alportfolio.models.regimes.moments import as_laplace, regime_moments
from alportfolio.models.static.shapes import LaplaceShape
from alportfolio.panel.measures.tails import risk_parts

# For each regime: the rows that a sample must have, and those that the fit must give it.
_LEAST_ROWS = 25
_LEAST_OWN_ROWS = 5
# The expected number of times that a regime must end.
_LEAST_EXITS = 0.2
# A mean of over this many volatilities is an interest rate, and no sign of skew.
_STEADY = 0.5
# A sample of one Laplace law often has such a kurtosis. Within it, the 5% ES decides.
_KURTOSIS_RANGE = (5, 7)
_OVERSTATED = 1.04
# The least ratio of the market's volatilities at which regimes differ.
_DISTINCT = 1.15


class Fitted(NamedTuple):
    """In the caller's units, from calm to wild. The `estimation` has no likelihood yet."""

    regimes: list[Parameters]
    probabilities: Array
    transition: Array | None
    gauge: Gauge
    estimation: Estimation


def fit_regimes(
    prepared: PreparedReturns,
    settings: Settings,
    shrinkage: Intensity,
    *,
    regimes: int,
    switching: bool,
) -> Fitted:
    rows = prepared.effective_rows
    _require_enough_rows(prepared, regimes)
    pooled, record = estimate(prepared, settings, shrinkage, laplace=False)
    scaled = pooled.times(1 / prepared.sizes)
    is_steady = np.abs(scaled.location) > _STEADY * np.sqrt(scaled.scale.diagonal())
    steady = scaled.location * is_steady
    index = Index(pooled.location * is_steady, Dense(pooled.scale))
    mix = index.weights() * prepared.sizes
    market = index.series(prepared.values * prepared.sizes)
    search = MarketFit(market, rows * prepared.weights, regimes, switching=switching)
    with threads_for(prepared):
        reading = search.run(settings)
        weights = reading.chances * prepared.weights[:, None]
        probabilities = weights.sum(axis=0)
        _require_used_regimes(prepared, reading, rows * probabilities)
        moments = regime_moments(prepared.values, weights, scaled, mix, record.shrinkage)
        laws = [as_laplace(regime, steady, mix).times(prepared.sizes) for regime in moments]
    notes = _thin_tails(market, prepared.weights)
    if switching or not notes:
        notes += _alike_regimes(reading.law)
    for note in notes:
        warn(note)
    if not search.converged:
        warn(
            ConvergenceWarning(
                f"The regimes did not settle in {settings.max_iterations} iterations. Raise "
                "max_iterations, or use fewer regimes."
            )
        )
    law = reading.law
    origin = getattr(record, "origin", None)
    chain_parameters = (regimes - 1) * (regimes if switching else 1)
    return Fitted(
        regimes=laws,
        probabilities=probabilities,
        transition=None
        if law.transition is None
        else chain.balanced(law.transition, probabilities),
        gauge=Gauge(index, law.ups, law.downs),
        estimation=replace(
            record,
            n_parameters=regimes * record.n_parameters + chain_parameters,
            iterations=search.iterations,
            converged=record.converged and search.converged,
            trace=(),
            origin=origin and origin._replace(families=(), obstacle="a mixture"),
            notes=(*record.notes, *notes),
        ),
    )


def _require_enough_rows(prepared: PreparedReturns, regimes: int) -> None:
    rows = prepared.effective_rows
    if regimes > 1 and round(rows) < _LEAST_ROWS * regimes:
        counted = "" if round(rows) == len(prepared.weights) else "the weights leave "
        raise DataError(
            f"Too few rows for {regimes} regimes: each needs {_LEAST_ROWS}, and {counted}"
            f"{rows:.0f} {'in all' if counted else 'were given'}. Use more history, fewer regimes, "
            "or one law: AsymmetricLaplace.fit (--model laplace)."
        )


def _require_used_regimes(prepared: PreparedReturns, reading: RegimeReading, rows: Array) -> None:
    """Each regime must have rows of its own, and with switching must be seen to end."""
    if len(rows) == 1:
        return
    names = regime_names(len(rows))
    rarest = int(rows.argmin())
    if rows[rarest] < _LEAST_OWN_ROWS:
        date = when(prepared.dates[int(reading.chances[:, rarest].argmax())])
        raise DataError(
            f"Too few rows for the {names[rarest]} regime: it has about {rows[rarest]:.1f}, among "
            f"them {date}. If a price is wrong there, use set_aside(returns) (--set-aside). "
            "Otherwise use more history or fewer regimes."
        )
    if reading.moves is None:
        return
    exits = reading.moves.sum(axis=1) - reading.moves.diagonal()
    trap = int(exits.argmin())
    if exits[trap] < _LEAST_EXITS:
        entered = when(prepared.dates[int((reading.chances[:, trap] > 0.5).argmax())])
        raise DataError(
            f"The chain never leaves the {names[trap]} regime, which it enters about {entered}, so "
            "nothing says how long that regime lasts. Use a history in which it also ends, fit "
            "without switching, or follow the volatility with FilteredLaplace (--model filtered)."
        )


def _thin_tails(market: Array, weights: Array) -> list[str]:
    """A note if the market's tails are thinner than those of one Laplace law."""
    seen = ~np.isnan(market)
    chances = weights[seen] / weights[seen].sum()
    centred = market[seen] - chances @ market[seen]
    _, std, _, shortfall = risk_parts(centred[:, None], chances, 0.05)[0]
    kurtosis = chances @ centred**4 / std**4
    ratio = std * LaplaceShape().es_slopes(0, 1, 0.05)[1] / shortfall
    if kurtosis >= _KURTOSIS_RANGE[1] or (kurtosis >= _KURTOSIS_RANGE[0] and ratio < _OVERSTATED):
        return []
    excess = f", and that law overstates its 5% ES by {ratio - 1:.0%}" if ratio > 1.01 else ""
    return [
        "These returns have thinner tails than one Laplace law. A mixture's are never thinner, so "
        "it may overstate the worst losses. The assets' average has a kurtosis of "
        f"{kurtosis:.1f} where one law has 6{excess}. A Gaussian, MultivariateT or Historical "
        "model may suit them better."
    ]


def _alike_regimes(law: MarketLaw) -> list[str]:
    sizes = np.hypot(law.ups, law.downs)
    if len(sizes) == 1 or sizes[-1] > _DISTINCT * sizes[0]:
        return []
    return [
        "The fit found no regimes: the market is about as volatile in the wild one as in the calm "
        "one, so their probabilities mean nothing. Use a longer history, or one law."
    ]
