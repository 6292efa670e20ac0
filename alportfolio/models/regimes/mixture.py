"""A mixture of asymmetric Laplace models, whose regimes may follow a Markov chain."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alportfolio._base import arguments
from alportfolio._base.labels import listing
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.base import Past
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.estimation.em import Settings
from alportfolio.models.estimation.fitting import threads_for
from alportfolio.models.estimation.preparation import PreparedReturns, prepare
from alportfolio.models.regimes import chain
from alportfolio.models.regimes.base import Regimes, law_of
from alportfolio.models.regimes.chain import Switching
from alportfolio.models.regimes.components import (
    aligned_components,
    names_by_wildness,
    regime_names,
)
from alportfolio.models.regimes.fitting import fit_regimes
from alportfolio.models.regimes.gauge import Gauge
from alportfolio.models.saving.documents import Document, decode, encode
from alportfolio.models.static.laplace import AsymmetricLaplace
from alportfolio.models.updates import later_rows, require_like_units
from alportfolio.panel.history import History
from alportfolio.panel.listings import Listings
from alportfolio.panel.time.calendar import warn_unless_like
from alportfolio.panel.time.dates import last_date

_MOST_REGIMES = 10
_POLE_HEIGHT = 1e6


class LaplaceMixture(Regimes):
    """Each period's returns follow one of several asymmetric Laplace laws: its regime's.

    A calm and a wild regime give a portfolio the heavy tails that one law lacks.

    Parameters
    ----------
    components
        An `AsymmetricLaplace` model for each regime, all of the same assets.
    probabilities
        Each regime's share of the periods. With a `transition`, they are also today's.
    transition
        The chance of going from the regime of each row to that of each column, in one period.
        Without it, each period's regime is independent of the last.

    Examples
    --------
    >>> calm = AsymmetricLaplace({"A": 0.001}, [[0.008**2]])
    >>> wild = AsymmetricLaplace({"A": -0.002}, [[0.02**2]])
    >>> round(LaplaceMixture([calm, wild], [0.8, 0.2]).law({"A": 1}).kurtosis(), 2)
    12.56
    """

    name = "Laplace mixture"
    _kind = "LaplaceMixture"
    _version = 3
    _fits_the_market = True
    # In the order of the components.
    _names: tuple[str, ...]
    _switching: Switching | None = None
    # How a fitted model reads the regime from a row. One that was given uses the joint densities.
    _gauge: Gauge | None = None
    # The assets whose means the user gave. They do not move with the regime's chances.
    _own_means: frozenset[Hashable] = frozenset()

    def __init__(
        self,
        components: Iterable[AsymmetricLaplace],
        probabilities: ArrayLike,
        *,
        transition: ArrayLike | None = None,
    ) -> None:
        parts = aligned_components(components)
        self._mix(parts, chain.checked_shares("probabilities", probabilities, len(parts)))
        names = names_by_wildness(parts)
        # An asset has ended if any of the components knows that it has.
        known = max((part._listings for part in parts), key=lambda record: record.last_row)
        vars(self).update(_names=tuple(names), _listings=known)
        if transition is not None:
            matrix = arguments.frozen(chain.checked_transition(transition, names))
            vars(self)["_switching"] = Switching(matrix, self._probabilities)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, LaplaceMixture)
            and self.components == other.components
            and all(map(np.array_equal, self._chances(), other._chances()))
        )

    def __hash__(self) -> int:
        return hash(tuple(self.assets))

    @classmethod
    @hints_in_errors()
    def fit(
        cls,
        returns: Panel,
        *,
        regimes: int = 2,
        switching: bool = False,
        shrinkage: Intensity = None,
        mean_shrinkage: Intensity = None,
        weights: PerAsset | None = None,
        half_life: float | None = None,
        tolerance: float = 1e-9,
        max_iterations: int = 1000,
    ) -> Self:
        """Read the regimes from the market as a whole, and give each the moments of its rows.

        The model describes the long run. With switching, `forecast` gives the next periods.

        Parameters
        ----------
        regimes
            How many laws are mixed. The sample needs 25 rows for each.
        switching
            Let the regimes follow a Markov chain, so that they last.

        The other options are those of `AsymmetricLaplace.fit`.

        Examples
        --------
        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks")).iloc[-2520:]
        >>> alp.LaplaceMixture.fit(returns).probabilities.round(2).to_dict()
        {'calm': 0.94, 'wild': 0.06}
        """
        regimes = arguments.whole("regimes", regimes, 1, _MOST_REGIMES)
        arguments.instance("switching", switching, bool, "True or False")
        settings = Settings(True, tolerance=tolerance, max_iterations=max_iterations)
        prepared = prepare(returns, weights, half_life, laplace=True)
        fitted = fit_regimes(prepared, settings, shrinkage, regimes=regimes, switching=switching)
        history = prepared.history
        listings = history.listings
        model = object.__new__(cls)
        parts = (AsymmetricLaplace._build(prepared.assets, law, listings) for law in fitted.regimes)
        model._mix(parts, fitted.probabilities)
        vars(model).update(
            _names=tuple(regime_names(regimes)),
            _gauge=fitted.gauge,
            _listings=listings,
            _past=Past(history),
            _rows=Past(history),
            _evidence=Evidence(prepared.effective_rows, fitted.estimation.shrinkage),
        )
        if fitted.transition is not None:
            chained = Switching(arguments.frozen(fitted.transition), model._probabilities)
            vars(model)["_switching"] = chained
            vars(model)["_switching"] = model._after(history, model._probabilities)
        with threads_for(prepared):
            estimation = replace(fitted.estimation, loglik=model._loglik(prepared))
        model = model._changed(estimation=estimation)._with_shrunk_mean(mean_shrinkage)
        return model._fitted_with(
            regimes=regimes,
            switching=switching,
            shrinkage=shrinkage,
            mean_shrinkage=mean_shrinkage,
            weights=weights,
            half_life=half_life,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )

    @property
    def probabilities(self) -> pd.Series:
        """Each regime's chance in the period that the model describes: for a fit, the long run."""
        return pd.Series(self._probabilities, self._labels, name="probability", copy=True)

    @property
    def transition(self) -> pd.DataFrame | None:
        """The chance of going from each row's regime to each column's; None without switching."""
        if self._switching is None:
            return None
        labels = self._labels
        matrix = self._switching.transition
        return pd.DataFrame(matrix, labels.rename("from"), labels.rename("to"), copy=True)

    @property
    def today(self) -> pd.Series:
        """With switching, each regime's chance on the last row that the model has seen."""
        return pd.Series(self._chain("today").today, self._labels, name="today", copy=True)

    def regime_probabilities(self, returns: Panel) -> pd.DataFrame:
        """Dates by regimes, from calm to wild. Each row uses only the returns up to its date.

        Without switching, only that date's own returns count. A fitted model's parameters have
        still seen its whole sample.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks")).iloc[-2520:]
        >>> chances = alp.LaplaceMixture.fit(returns, switching=True).regime_probabilities(returns)
        >>> chances.loc[["2019-12-16", "2020-03-16"], "wild"].round(1).tolist()
        [0.0, 1.0]
        """
        history = History.of(returns).screen()
        warn_unless_like(history.returns.index, self._listings.periods_per_year)
        risky = self._without_cash()
        values = risky._values(history)
        require_like_units((values - risky._location) / np.sqrt(risky._variances()))
        chances = risky._filtered(values, self._probabilities, self._probabilities)
        table = pd.DataFrame(chances, history.returns.index, self._labels)
        return table[regime_names(len(self._names))]

    def update(self, returns: Panel) -> Self:
        """With switching, move `today` on by one new row or several, without refitting.

        One row is a Series or mapping by asset. The model's own risks are still those of the long
        run: take a `forecast` of it.
        """
        switching = self._chain("update")
        if switching.is_ahead:
            raise DataError("A forecast cannot be updated. Update its model, and forecast again.")
        risky = self._without_cash()
        later = later_rows(
            returns,
            risky,
            last=switching.last_date,
            means=risky._location,
            variances=risky._variances(),
        )
        return self._changed(
            estimation=self.estimation,
            _listings=self._listings.after(later.returns),
            _switching=risky._after(later, switching.today @ switching.transition),
        )

    def forecast(self, periods: int = 1) -> Self:
        """The law of one period's returns: of an average one among the next `periods`.

        Means that you gave, by `with_mean` or views, stay as they are. Without switching, every
        period has the model's own law.

        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks")).loc["2010":"2020-03-31"]
        >>> model = alp.LaplaceMixture.fit(returns, switching=True)
        >>> print(model.forecast().probabilities["wild"] > model.probabilities["wild"])
        True
        """
        periods = arguments.whole("periods", periods)
        switching = self._switching
        if switching is None:
            return self
        ahead = chain.average_ahead(switching.today, switching.transition, periods)
        return self._at(ahead)._changed(_switching=switching._replace(is_ahead=True))

    @property
    def _labels(self) -> pd.Index:
        return pd.Index(self._names, name="regime")

    @property
    def _transition(self) -> Array:
        """Independent regimes are a chain whose rows are all alike."""
        if self._switching is None:
            return np.tile(self._probabilities, (len(self._names), 1))
        return self._switching.transition

    def _chances(self) -> tuple[Array, Array, Array]:
        today = self._probabilities if self._switching is None else self._switching.today
        return self._probabilities, self._transition, today

    def _estimates(self) -> dict[str, pd.Series | pd.DataFrame | float]:
        """Without switching, the sample says too little of the regimes' shares for an error."""
        transition = self.transition
        if transition is None:
            return {}
        return {"probabilities": self.probabilities, "transition": transition}

    def _chain(self, what: str) -> Switching:
        if self._switching is None:
            raise DataError(
                f"This mixture's regimes are independent from one period to the next, so it has no "
                f"{what}. Fit it with switching=True, or give it a transition matrix."
            )
        return self._switching

    @property
    def _has_own_mean(self) -> Array:
        return self.assets.isin(self._own_means)

    def _with_own_means(self, shift: Array, given: Array) -> Self:
        return self._shifted(shift)._changed(_own_means=self._own_means.union(self.assets[given]))

    def _drifts(self, chances: Array) -> Array:
        """By how much these chances of the regimes would move the means that the user gave."""
        means = np.array([part._location + part._asymmetry for part in self.components])
        return (chances - self._probabilities) @ means * self._has_own_mean

    def _at(self, chances: Array) -> Self:
        model = self._changed()
        drift = self._drifts(chances)
        model._mix((part._shifted(-drift) for part in self.components), chances)
        return model

    def _long_run(self) -> Self:
        return self._at(chain.long_run(self._transition)) if self._switching else self

    def _without_cash(self) -> Self:
        return self.marginal(self.assets[~self._riskless]) if self._riskless.any() else self

    def _values(self, history: History) -> Array:
        return self._columns(history.one_period([]))

    def _filtered(self, values: Array, first: Array, before: Array) -> Array:
        """Rows by regimes. A row in which nothing moved repeats the last, or else `before`."""
        if self._gauge is None:
            densities = self._log_densities(values)
            densities[~(np.abs(values) > 0).any(axis=1)] = np.nan
        else:
            densities = self._gauge.log_densities(values)
        telling = ~np.isnan(densities[:, 0])
        likelihoods = chain.relative_likelihoods(densities[telling])
        known = chain.filtered(likelihoods, first, self._transition)
        return np.vstack([before, known])[telling.cumsum()]

    def _log_densities(self, values: Array) -> Array:
        """Rows by regimes. The pole, at a regime's location, is given a finite height."""
        is_complete = not np.isnan(values.sum())
        parts = (p._logpdf(values) if is_complete else p.logpdf(values) for p in self.components)
        return np.column_stack(list(parts)).clip(max=_POLE_HEIGHT)

    def _after(self, history: History, first: Array) -> Switching:
        switching = self._chain("update")
        today = self._filtered(self._values(history), first, switching.today)[-1]
        last = last_date(history.returns.index)
        return switching._replace(today=arguments.frozen(today), last_date=last)

    def _loglik(self, prepared: PreparedReturns) -> float:
        densities = self._log_densities(prepared.values * prepared.sizes)
        likelihoods = chain.relative_likelihoods(densities)
        before = self._probabilities
        if self._switching is not None:
            known = chain.filtered(likelihoods, before, self._transition)
            before = chain.predicted(known, before, self._transition)
        logs = densities.max(axis=1) + np.log((likelihoods * before).sum(axis=1))
        return float(len(logs) * prepared.weights @ logs)

    def _laws_ahead(self, holdings: pd.DataFrame, returns: History) -> list[Law]:
        if self._switching is None:
            return super()._laws_ahead(holdings, returns)
        transition, today, *_ = self._switching
        known = self._filtered(self._values(returns), today @ transition, today)
        ahead = np.vstack([today, known]) @ transition
        pairs = zip(ahead, self._columns(holdings), self._drifts(ahead), strict=False)
        return [law_of(p, self._terms(w))._moved(-w @ drift, 1) for p, w, drift in pairs]

    def _rearranged(self, assets: pd.Index, columns: Array) -> Self:
        gauge = self._gauge and replace(self._gauge, index=self._gauge.index.of(columns))
        return super()._rearranged(assets, columns)._changed(_gauge=gauge)

    def _paths(self, mixes: Array, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        """The first step has the model's own probabilities, and the chain goes on from there."""
        samplers = [part._sampler(mixes) for part in self.components]
        chances = self._probabilities
        bounds = self._transition.cumsum(axis=1)[:, :-1]
        regimes = rng.choice(len(chances), paths, p=chances)
        while True:
            returns = np.empty((paths, len(mixes)))
            for number, draw in enumerate(samplers):
                rows = regimes == number
                returns[rows] = draw(int(rows.sum()), rng)
            yield returns - mixes @ self._drifts(chances)
            regimes = (rng.uniform(size=(paths, 1)) > bounds[regimes]).sum(axis=1)
            chances = chances @ self._transition

    def _regime_draws(self, size: int, rng: np.random.Generator) -> Array:
        if self._switching is None or self._switching.is_ahead:
            return super()._regime_draws(size, rng)
        return chain.path(self._probabilities, self._switching.transition, size, rng)

    def _document(self) -> Document:
        switching = self._switching
        return super()._document() | {
            "components": [encode(part) for part in self.components],
            "names": self._names,
            "probabilities": self._probabilities.tolist(),
            "switching": switching and switching.document(),
            "own_means": self._has_own_mean.tolist(),
            "fit_options": self._saved_options(),
            "gauge": self._gauge and self._gauge.document(),
            "evidence": self._evidence and self._evidence._asdict(),
        }

    @classmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self:
        parts: list[Any] = [decode(part) for part in document["components"]]
        model = cls(parts, document["probabilities"])
        names = list(document["names"])
        if sorted(names) != sorted(model._names):
            raise DataError(f"its regimes must be named {listing(model._names)}.")
        switching = document["switching"]
        gauge = document["gauge"]
        return model._with_saved_options(document)._changed(
            estimation=estimation,
            _names=tuple(names),
            _own_means=frozenset(model.assets[np.array(document["own_means"], bool)]),
            _listings=Listings.from_document(document["listings"]),
            _evidence=Evidence.from_document(document["evidence"], estimation),
            _switching=switching and Switching.from_document(switching, names),
            _gauge=gauge and Gauge.from_document(gauge, model.assets, len(parts)),
        )

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        moments, *record = super()._sections()
        equal = (~self._riskless) / max((~self._riskless).sum(), 1)
        t, mu, sigma = self._terms(equal).T
        table = self.probabilities.to_frame().assign(mean=t + mu, std=np.hypot(mu, sigma))
        if self._switching is not None:
            with np.errstate(divide="ignore"):
                stays = 1 / (1 - self._switching.transition.diagonal())
            table = table.assign(today=self._switching.today, mean_stay=stays)
        return [moments, ("Regimes, with the mean and std of equal weights", table), *record]
