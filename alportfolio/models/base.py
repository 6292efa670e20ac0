"""What every model of one period's returns can do, and what it supplies to do it."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import FrozenInstanceError
from itertools import repeat
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.labels import align, align_holdings, as_labels, positions, require_unique
from alportfolio._base.types import Array, Panel, PerAsset, Seed
from alportfolio._base.units import ReturnYardstick
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.covariance.checks import checked_covariance, label_order
from alportfolio.models.covariance.forms import Covariance
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.saving.documents import Document, Saveable, kind_named, saved_labels
from alportfolio.panel.history import History
from alportfolio.panel.listings import Listings

# The step of a numerical gradient, as a share of the gross weight.
_NUDGE = 1e-5
# So far ahead, a filtered model has forgotten today.
_FAR_AHEAD = 100_000
# From a number of rows and a generator to that many rows of random returns.
Sampler = Callable[[int, np.random.Generator], Array]


class Past(NamedTuple):
    """The table of a fit. It is not saved, and is left behind when a model is pickled."""

    history: History | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Past, ()


class Filter(Protocol):
    """What a forecast needs of the filtered model that it came from."""

    @property
    def assets(self) -> pd.Index: ...

    @property
    def estimation(self) -> Estimation: ...

    def forecast(self, periods: int = 1) -> Model: ...

    def _with_own(self, means: pd.Series) -> Filter: ...

    def _deviations(self, assets: Array, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        """Step after step, these assets' returns less their means, with a row for each path."""


class Model(Saveable):
    """The joint law of some assets' returns over one period.

    A new model calls `_set_moments` and defines `_law`. Risks, cash, marginals, your own means and
    the optimiser follow from those. `_shortfall_gradient` and `_draws` are optional.

    Attributes
    ----------
    assets
        The labels; positions if the parameters had none.
    estimation
        The record of the fit, or None for a model that was given or altered.
    """

    name: ClassVar[str]

    assets: pd.Index
    estimation: Estimation | None = None
    # The mean is `_location + _asymmetry`, and the covariance is `_scale` plus the outer product
    # of `_asymmetry`, all per period. The asymmetry is zero except in a skewed normal mixture.
    _location: Array
    _asymmetry: Array
    _scale: Covariance
    # What it remembers of the table that it was fitted on.
    _listings: Listings = Listings()
    _evidence: Evidence | None = None
    _past: Past = Past()
    # The returns of the fit, whatever the model describes, for regressing an index on them.
    _rows: Past = Past()
    # Whether it is a forecast of volatilities that go on moving.
    _is_forecast: bool = False
    # Of a filtered model's forecast: that model, whose volatilities its paths follow.
    _filter: Filter | None = None
    # How its assets relate to those that `_law` and `_draws` know.
    _original: Original

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to {name!r}: models are immutable")

    @property
    def location(self) -> pd.Series:
        """By asset, the part of the mean that comes without skew."""
        return self._series(self._location, "location")

    @property
    def scale(self) -> pd.DataFrame:
        """The covariance of a normal mixture's normal part. For the returns' own, use `cov`."""
        return pd.DataFrame(self._scale.dense(), self.assets, self.assets, copy=True)

    def mean(self) -> pd.Series:
        """Each asset's expected return per period."""
        return self._series(self._location + self._asymmetry, "mean")

    def cov(self) -> pd.DataFrame:
        """The covariance of the returns per period, with a row and a column for each asset."""
        return pd.DataFrame(self._cov(), self.assets, self.assets)

    def logpdf(self, x: Panel) -> Any:
        """The log-density of one observation, or of each row. NaN cells are integrated out."""
        raise DataError(f"A {self.name} model has no density, and so no likelihood.")

    def pdf(self, x: Panel) -> Any:
        """The density of one observation, or of each row. NaN cells are integrated out."""
        return np.exp(self.logpdf(x))

    def sample(self, size: int, seed: Seed = None) -> pd.DataFrame:
        """`size` rows of random returns. A `seed` makes them repeatable.

        The rows are independent, except that those of a mixture with switching follow its chain.
        """
        arguments.require_drawable(size=arguments.whole("size", size, 0), assets=len(self.assets))
        draws = self._sample(size, np.random.default_rng(seed))
        return pd.DataFrame(draws, columns=self.assets, copy=False)

    def law(self, weights: PerAsset) -> Law:
        """The law of a portfolio's return. Assets that are not named have weight zero."""
        aligned = align_holdings(weights, self.assets, "weights")
        units.check_weights("the weights", aligned, money=True)
        if not aligned[~self._riskless].any():
            raise DataError("These weights hold no risky asset, so their return is a constant.")
        return self._portfolio_law(aligned)

    def marginal(self, assets: Hashable | Iterable[Hashable]) -> Self:
        """The model of some of the assets, in the order given."""
        chosen = positions(as_labels(assets), self.assets, "marginal")
        if not len(chosen):
            raise DataError("marginal needs at least one asset.")
        return self._rearranged(self.assets[chosen], chosen)

    def with_mean(self, expected_returns: PerAsset) -> Self:
        """The model with your own expected returns per period; other assets keep theirs.

        Only the location moves, so covariance, skewness and kurtosis stay as fitted.
        """
        mean = self._location + self._asymmetry
        wanted = align(expected_returns, self.assets, "expected_returns", default=mean)
        changed = wanted != mean
        stick = self._yardstick()
        given = dict(zip(self.assets[changed], wanted[changed], strict=True))
        own = np.column_stack([stick.volatilities, mean])[changed]
        units.check_means("An expected return", given, stick, own)
        return self._with_own_means(wanted - mean, changed)

    def with_cash(self, rate: float = 0.0, *, name: Hashable = "cash") -> Self:
        """The model with one more asset, which earns `rate` each period without risk."""
        if self._riskless.any():
            raise DataError(
                f"The model already has a cash asset, {self.assets[self._riskless][0]}."
            )
        assets = self.assets.append(pd.Index([name]))
        require_unique(assets, "with_cash")
        if arguments.number("rate", rate):
            self._yardstick().rate().check("The rate on cash", rate)
        wider = self._rearranged(assets, np.append(np.arange(len(self.assets)), -1))
        return wider._shifted(np.append(np.zeros(len(self.assets)), float(rate)))

    def gaussian(self) -> Model:
        """The `Gaussian` with the same mean and covariance, as a baseline for this model's tails.

        >>> import alportfolio as alp
        >>> alp.AsymmetricLaplace({"A": 0.1}, [[0.03]]).gaussian().cov().round(2).to_dict()
        {'A': {'A': 0.04}}
        """
        scale = self._scale.plus_outer(self._asymmetry) if self._asymmetry.any() else self._scale
        if not scale.is_definite():
            raise DataError(
                f"This {self.name} model has portfolios without any variance, which a Gaussian "
                "cannot have. Use Gaussian.fit(returns, shrinkage='auto')."
            )
        model: Model = object.__new__(kind_named("Gaussian"))
        mean = self._location + self._asymmetry
        model._set(self.assets, mean, np.zeros_like(mean), scale)
        return model._changed(
            _listings=self._listings,
            _evidence=self._evidence,
            _is_forecast=self._is_forecast,
            _rows=self._rows,
        )

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write versioned JSON that `load_model` reads back exactly, and give its path."""
        if not hasattr(self, "_kind"):
            raise DataError(f"A {self.name} model has no stored format, so it cannot be saved.")
        return super().save(path)

    # What a new model supplies. Its assets are in the order given to `_set_moments`.

    def _set_moments(self, mean: PerAsset, cov: Panel | Covariance, **parameters: Any) -> None:
        """Per period. The other `parameters` become attributes."""
        assets, scale = checked_covariance(cov, [mean])
        location = align(mean, assets, "mean", scalar=True)
        self._set(assets, location, np.zeros(len(assets)), scale)
        vars(self).update(parameters)

    def _fitted_on(self, returns: Panel) -> None:
        """Remember which assets had ended in that table, and its last date."""
        history = History.of(returns)
        vars(self).update(_listings=history.listings, _past=Past(history), _rows=Past(history))

    def _law(self, weights: Array) -> Law:
        """The law of the return of these weights, which are not all zero."""
        raise NotImplementedError(f"{type(self).__name__} must define _law(weights).")

    def _shortfall_gradient(self, weights: Array, alpha: float) -> Array:
        """Of that law's ES, by the weights. A closed form is quicker than these differences."""
        return _slopes(lambda moved: self._law(moved).expected_shortfall(alpha), weights)

    def _draws(self, size: int, rng: np.random.Generator) -> Array:
        """`size` rows of independent returns."""
        raise DataError(f"A {self.name} model cannot draw random returns.")

    # The same for the present assets and means. A model with closed forms overrides these.

    def _portfolio_law(self, weights: Array) -> Law:
        original = self._original.weights(weights)
        shift = float(weights @ self._location - original @ self._original.mean)
        return self._law(original)._moved(shift, 1)

    def _tail_gradient(self, weights: Array, alpha: float, *, shortfall: bool) -> Array:
        """Of the ES, or else the VaR, by the weights."""
        original = self._original.weights(weights)
        if shortfall:
            gradient = self._shortfall_gradient(original, alpha)
        else:
            gradient = _slopes(lambda moved: self._law(moved).value_at_risk(alpha), original)
        return self._original.spread(gradient + self._original.mean) - self._location

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._location + self._original.spread(self._draws(size, rng) - self._original.mean)

    def _sampler(self, mixes: Array) -> Sampler:
        """Of independent returns of some portfolios, whose weights are the rows of `mixes`."""
        held = np.flatnonzero(mixes.any(axis=0))
        model = self._rearranged(self.assets[held], held)
        return lambda size, rng: model._sample(size, rng) @ mixes[:, held].T

    def _paths(self, mixes: Array, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        """Step after step without end, those portfolios' returns, with a row for each path."""
        if self._filter is None:
            return map(self._sampler(mixes), repeat(paths), repeat(rng))
        held = np.flatnonzero(mixes.any(axis=0) & ~self._riskless)
        loadings = self._original.stretch * mixes[:, held].T
        means = mixes @ (self._location + self._asymmetry)
        places = self._filter.assets.get_indexer(self.assets[held])
        return (means + step @ loadings for step in self._filter._deviations(places, paths, rng))

    def _set(self, assets: pd.Index, location: Array, asymmetry: Array, scale: Covariance) -> None:
        vars(self).update(
            assets=assets,
            _location=arguments.frozen(location),
            _asymmetry=arguments.frozen(asymmetry),
            _scale=scale,
            _original=Original(np.arange(len(assets)), location + asymmetry),
        )

    def _changed(self, **parts: Any) -> Self:
        """A copy that rests on the same data. It is no fit, unless it is given an `estimation`."""
        model = copy.copy(self)
        vars(model).update({"estimation": None} | parts)
        return model

    def _shifted(self, shift: Array) -> Self:
        """With so much more return on each asset, in every outcome."""
        return self._changed(_location=self._location + shift)

    def _with_own_means(self, shift: Array, given: Array) -> Self:
        """Shifted to the means that were `given` for some assets, which a forecast must keep."""
        model = self._shifted(shift)
        if self._filter is None:
            return model
        return model._changed(_filter=self._filter._with_own(model.mean()[given]))

    def _long_run(self) -> Self:
        """The model that describes the whole of its `_past`."""
        return self

    def _usual_cov(self) -> pd.DataFrame:
        if self._filter is None:
            return self._long_run().cov()
        usual = self._filter.forecast(_FAR_AHEAD).cov()
        return usual.reindex(index=self.assets, columns=self.assets, fill_value=0.0)

    def _widened(self, cov: Array) -> Self:
        """With this much more covariance, and the same means."""
        raise DataError(
            f"Views also widen the covariance, which a {self.name} model cannot follow. Blend "
            "them with a Gaussian fit, and give its mean() to this model's with_mean."
        )

    def _laws_ahead(self, holdings: pd.DataFrame, returns: History) -> list[Law]:
        """The law of each row's holdings, given the rows of `returns` before it."""
        return list(map(self.law, self._columns(holdings)))

    def _rearranged(self, assets: pd.Index, columns: Array) -> Self:
        """The assets at these positions. The position -1 is new, riskless, and earns nothing."""
        return self._changed(
            assets=assets,
            _location=np.append(self._location, 0)[columns],
            _asymmetry=np.append(self._asymmetry, 0)[columns],
            _scale=self._scale.of(columns),
            _original=self._original._replace(
                columns=np.append(self._original.columns, -1)[columns]
            ),
        )

    def _stretched(self, factor: float) -> Self:
        """The same means and correlations, with `factor` times the volatilities."""
        return self._changed(
            _location=self._location + (1 - factor) * self._asymmetry,
            _asymmetry=factor * self._asymmetry,
            _scale=self._scale.divided_by(factor**-2),
            _original=self._original._replace(stretch=factor * self._original.stretch),
        )

    @property
    def _riskless(self) -> Array:
        return self._scale.diagonal() == 0

    def _variances(self) -> Array:
        return self._scale.diagonal() + self._asymmetry**2

    def _cov(self) -> Array:
        return self._scale.dense() + np.outer(self._asymmetry, self._asymmetry)

    def _yardstick(self) -> ReturnYardstick:
        year = self._listings.periods_per_year
        return ReturnYardstick(
            volatilities=np.sqrt(self._variances()),
            means=self._location + self._asymmetry,
            year=year,
            is_fitted=year is not None or self._evidence is not None,
        )

    def _columns(self, frame: pd.DataFrame, *, by_label: bool = True) -> Array:
        """A frame's values, with the columns in this model's order."""
        # Columns 0, 1, 2 are labels only for a model whose assets are numbered too.
        numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
        unlabelled = numbered and self.assets.inferred_type != "integer"
        if by_label and not unlabelled:
            return frame.to_numpy()[:, label_order(frame.columns, self.assets, "the columns")]
        if frame.shape[1] != len(self.assets):
            raise DataError(
                f"The model has {len(self.assets)} assets; got {frame.shape[1]} columns."
            )
        return frame.to_numpy()

    def _document(self) -> Document:
        """The keys that every kind has."""
        *labels, _ = saved_labels([*self.assets, self.assets.name or ""])
        return {
            "assets": labels,
            "assets_name": self.assets.name,
            "location": self._location.tolist(),
            "listings": self._listings.document(),
        }

    @classmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self:
        raise NotImplementedError(f"{cls.__name__} sets _kind, so it must define _from_document.")

    @staticmethod
    def _assets_in(document: Document) -> pd.Index:
        assets = pd.Index(document["assets"], name=document["assets_name"])
        require_unique(assets, "assets")
        return assets

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.assets, name=name, copy=True)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        table = pd.DataFrame({"mean": self.mean(), "std": np.sqrt(self._variances())})
        if self._asymmetry.any():
            table = table.assign(location=self._location, asymmetry=self._asymmetry)
        record = self.estimation._sections() if self.estimation else []
        return [(f"{self.name} model of {len(self.assets)} assets, per period", table), *record]


class Original(NamedTuple):
    """The assets that a model was built with, before any cash, marginal or stretch."""

    # Each present asset's position among them, or -1 for cash.
    columns: Array
    mean: Array
    # The present deviations from the mean are so many times theirs.
    stretch: float = 1.0

    def weights(self, present: Array) -> Array:
        """The weights of the original assets that have the same risk."""
        weights = np.zeros(len(self.mean) + 1)
        weights[self.columns] = self.stretch * present
        return weights[:-1]

    def spread(self, deviations: Array) -> Array:
        """Values by original asset, in the last axis, as the present assets have them."""
        return self.stretch * np.where(self.columns < 0, 0, deviations[..., self.columns])


def _slopes(function: Callable[[Array], float], weights: Array) -> Array:
    step = _NUDGE * np.abs(weights).sum()
    rises = [
        function(weights + move) - function(weights - move) for move in step * np.eye(len(weights))
    ]
    return np.array(rises) / (2 * step)
