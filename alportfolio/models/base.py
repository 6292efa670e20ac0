"""What the static models share."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import FrozenInstanceError, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.labels import (
    align,
    align_holdings,
    as_labels,
    is_labelled,
    listing,
    positions,
    require_unique,
)
from alportfolio._base.linalg import cholesky, first_dependent, scale_factor
from alportfolio._base.types import Array, Panel, PerAsset, Seed
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.covariance.shrinkage import Intensity, check_intensity, shrunk_mean
from alportfolio.models.estimation.expectation import LOG_TWO_PI, Parameters
from alportfolio.models.estimation.plausibility import warn_if_annual
from alportfolio.models.saving.documents import Document, Saveable
from alportfolio.models.static.shapes import PortfolioShape
from alportfolio.panel.frames import as_frame
from alportfolio.panel.listings import Listings


class Model(Saveable):
    """``X = location + asymmetry * Z + sqrt(Z) * Y``, where Y is normal with covariance `scale`.

    `Historical` keeps only its mean and covariance in that form, and has its rows beside them.

    Attributes
    ----------
    assets
        The labels; positions if the parameters had none.
    estimation
        The record of the fit, or None for a model that was given or altered.
    """

    name: ClassVar[str]
    _shape: ClassVar[PortfolioShape]

    assets: pd.Index
    estimation: Estimation | None
    _location: Array
    _asymmetry: Array
    _scale: Array
    _listings: Listings
    _evidence: Evidence | None

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to {name!r}: models are immutable")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)) or not self.assets.equals(other.assets):
            return False
        return all(map(np.array_equal, self._parameters, other._parameters))

    def __hash__(self) -> int:
        return hash(tuple(self.assets))

    @property
    def location(self) -> pd.Series:
        """By asset, the part of the mean that comes without skew."""
        return self._series(self._location, "location")

    @property
    def scale(self) -> pd.DataFrame:
        """The covariance of the normal part Y. For the returns' own, use `cov`."""
        return pd.DataFrame(self._scale, self.assets, self.assets, copy=True)

    def mean(self) -> pd.Series:
        """Each asset's expected return per period."""
        return self._series(self._location + self._asymmetry, "mean")

    def cov(self) -> pd.DataFrame:
        """The covariance of the returns per period, with a row and a column for each asset."""
        return pd.DataFrame(self._cov(), self.assets, self.assets)

    def logpdf(self, x: Panel) -> Any:
        """The log-density of one observation, or of each row. NaN cells are integrated out."""
        if self._riskless.any():
            raise DataError("A model with a cash asset has no density. Take marginal() first.")
        single = is_labelled(x) or np.ndim(x) < 2
        by_label = is_labelled(x) or hasattr(x, "columns")
        if single and len(self.assets) == 1 and np.size(x) > 1:
            single = False
            by_label = False
        elif single:
            x = pd.Series(x).to_frame().T if is_labelled(x) else np.reshape(x, (1, -1))
        frame = as_frame(x, "x", sort=False)
        values = self._columns(frame, by_label=by_label)
        seen = ~np.isnan(values)
        patterns, pattern_of = (
            (seen[:1], 0) if seen.all() else np.unique(seen, axis=0, return_inverse=True)
        )
        densities = np.zeros(len(values))
        for number, pattern in enumerate(patterns):
            rows = np.broadcast_to(pattern_of == number, len(values))
            if pattern.any():
                part = self._subset(np.flatnonzero(pattern))
                densities[rows] = part._logpdf(values[np.ix_(rows, pattern)])
        if single:
            return float(densities[0])
        return (
            pd.Series(densities, x.index if x.shape[1:] == frame.shape[1:] else frame.index)
            if isinstance(x, pd.DataFrame | pd.Series)
            else densities
        )

    def pdf(self, x: Panel) -> Any:
        """The density of one observation, or of each row. NaN cells are integrated out."""
        return np.exp(self.logpdf(x))

    def sample(self, size: int, seed: Seed = None) -> pd.DataFrame:
        """`size` rows of independent random returns. A `seed` makes them repeatable."""
        size = arguments.whole("size", size, 0)
        rng = np.random.default_rng(seed)
        factor = scale_factor(self._scale)
        draws = rng.standard_normal((size, factor.shape[1])) @ factor.T
        mixing = self._mixing(rng, size)[:, None]
        draws *= np.sqrt(mixing)
        draws += self._location + mixing * self._asymmetry
        return pd.DataFrame(draws, columns=self.assets, copy=False)

    def law(self, weights: PerAsset) -> Law:
        """The law of a portfolio's return. Assets that are not named have weight zero."""
        w = align_holdings(weights, self.assets, "weights")
        variance = float(w @ self._scale @ w)
        if variance <= 0:
            raise DataError("These weights hold no risky asset, so their return has no density.")
        return self._shape.law(float(w @ self._location), float(w @ self._asymmetry), variance**0.5)

    def marginal(self, assets: Hashable | Iterable[Hashable]) -> Self:
        """The model of some of the assets, in the order given."""
        chosen = positions(as_labels(assets), self.assets, "marginal")
        if not len(chosen):
            raise DataError("marginal needs at least one asset.")
        return self._subset(chosen)

    def with_mean(self, expected_returns: PerAsset) -> Self:
        """The model with your own expected returns per period; other assets keep theirs.

        Only the location moves, so covariance, skewness and kurtosis stay as fitted.
        """
        mean = self._location + self._asymmetry
        wanted = align(expected_returns, self.assets, "expected_returns", default=mean)
        changed = wanted != mean
        self._warn_if_annual(
            "An expected return", self._series(wanted, "")[changed], self._cov().diagonal()[changed]
        )
        return self._with(self._moved_to(wanted))

    def with_cash(self, rate: float = 0.0, *, name: Hashable = "cash") -> Self:
        """The model with one more asset, which earns `rate` each period without risk."""
        if self._riskless.any():
            raise DataError(
                f"The model already has a cash asset, {self.assets[self._riskless][0]}."
            )
        assets = self.assets.append(pd.Index([name]))
        require_unique(assets, "with_cash")
        location = np.append(self._location, arguments.number("rate", rate))
        self._warn_if_annual("The rate", pd.Series({name: location[-1]}), np.zeros(1), rate=True)
        parameters = Parameters(
            location, np.append(self._asymmetry, 0), np.pad(self._scale, (0, 1))
        )
        return self._with(parameters, assets)

    def _log_radial(self, chi: Array, psi: float) -> Array:
        """The part of the log-density that depends on Z, which here is 1."""
        return -0.5 * chi

    def _mixing(self, rng: np.random.Generator, size: int) -> Array:
        return np.ones(size)

    @classmethod
    def _build(
        cls,
        assets: pd.Index,
        parameters: Parameters,
        listings: Listings,
        estimation: Estimation | None = None,
        evidence: Evidence | None = None,
    ) -> Self:
        """A model from parameters that are known to be valid."""
        model = object.__new__(cls)
        model._set(assets, parameters, listings, estimation, evidence)
        return model

    def _with(
        self,
        parameters: Parameters,
        assets: pd.Index | None = None,
        estimation: Estimation | None = None,
    ) -> Self:
        """Other parameters that rest on the same data."""
        assets = self.assets if assets is None else assets
        return self._build(assets, parameters, self._listings, estimation, self._evidence)

    def _set(
        self,
        assets: pd.Index,
        parameters: Parameters,
        listings: Listings,
        estimation: Estimation | None = None,
        evidence: Evidence | None = None,
    ) -> None:
        location, asymmetry, scale = map(arguments.frozen, parameters)
        vars(self).update(
            assets=assets,
            estimation=estimation,
            _location=location,
            _asymmetry=asymmetry,
            _scale=scale,
            _listings=listings,
            _evidence=evidence,
        )

    def _set_checked(self, location: PerAsset, asymmetry: PerAsset, scale: Panel) -> None:
        labelled = [pd.Series(v).index for v in (asymmetry, location) if is_labelled(v)]
        if isinstance(scale, pd.DataFrame):
            assets = labelled[0] if labelled else scale.columns
            require_unique(assets, "the parameters")
            order = [label_order(axis, assets, "scale") for axis in scale.axes]
            matrix = arguments.floats("scale", scale)[np.ix_(*order)]
        else:
            matrix = np.atleast_2d(arguments.floats("scale", scale))
            assets = labelled[0] if labelled else pd.RangeIndex(len(matrix))
        vectors = (
            align(location, assets, "location", scalar=True),
            align(asymmetry, assets, "asymmetry", scalar=True),
        )
        self._set(assets, Parameters(*vectors, check_scale(matrix, assets)), Listings())

    def _shrink_mean(self, intensity: Intensity, observations: float) -> Self:
        amount = check_intensity("mean_shrinkage", intensity)
        if amount == 0:
            return self
        mean = shrunk_mean(self._location + self._asymmetry, self._cov(), observations, amount)
        assert self.estimation is not None
        note = "The mean was shrunk afterwards; the likelihood is that of the fit before."
        record = replace(self.estimation, notes=(*self.estimation.notes, note))
        return self._with(self._moved_to(mean), estimation=record)

    def _moved_to(self, mean: Array) -> Parameters:
        location = self._location + (mean - (self._location + self._asymmetry))
        return Parameters(location, self._asymmetry, self._scale)

    def _warn_if_annual(
        self, what: str, values: pd.Series, variances: Array, *, rate: bool = False
    ) -> None:
        """A calm asset is judged by the typical one, since its mean may well exceed its risk."""
        typical = np.median(
            self._scale.diagonal()[~self._riskless] if not self._riskless.all() else 0
        )
        sizes = np.sqrt(np.maximum(variances, typical))
        warn_if_annual(what, values, sizes, self._listings.periods_per_year, rate=rate)

    @property
    def _parameters(self) -> Parameters:
        return Parameters(self._location, self._asymmetry, self._scale)

    @property
    def _riskless(self) -> Array:
        return self._scale.diagonal() == 0

    def _cov(self) -> Array:
        return self._scale + np.outer(self._asymmetry, self._asymmetry)

    def _subset(self, chosen: Array) -> Self:
        scale = self._scale[np.ix_(chosen, chosen)]
        parameters = Parameters(self._location[chosen], self._asymmetry[chosen], scale)
        return self._with(parameters, self.assets[chosen])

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

    def _logpdf(self, values: Array) -> Array:
        factor = cholesky(self._scale)
        white = scipy.linalg.solve_triangular(factor, (values - self._location).T, lower=True)
        white_asymmetry = scipy.linalg.solve_triangular(factor, self._asymmetry, lower=True)
        chi = np.einsum("ij,ij->j", white, white)
        psi = 2 + white_asymmetry @ white_asymmetry
        constant = np.log(factor.diagonal()).sum() + len(factor) * LOG_TWO_PI / 2
        return self._log_radial(chi, psi) + white_asymmetry @ white - constant

    def _document(self) -> Document:
        labels = [name.item() if isinstance(name, np.generic) else name for name in self.assets]
        for label in (*labels, self.assets.name or ""):
            if not isinstance(label, str | int | float) or label != label:
                raise DataError(f"Only text and numbers can be saved as labels; got {label!r}.")
        parts = {name: part.tolist() for name, part in self._parameters._asdict().items()}
        return {
            "assets": labels,
            "assets_name": self.assets.name,
            **parts,
            "listings": self._listings.document(),
            "evidence": self._evidence and self._evidence._asdict(),
        }

    @classmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self:
        assets = cls._assets_in(document)
        location, asymmetry = (
            align(document[name], assets, name) for name in ("location", "asymmetry")
        )
        scale = arguments.floats("scale", document["scale"]).reshape(len(assets), len(assets))
        risky = scale.any(axis=0) | scale.any(axis=1) | (asymmetry != 0)
        check_scale(scale[np.ix_(risky, risky)], assets[risky])
        if asymmetry.any() and not cls._shape.skewed:
            raise DataError("a Gaussian model has no asymmetry.")
        return cls._build(
            assets,
            Parameters(location, asymmetry, scale),
            Listings.from_document(document.get("listings")),
            estimation,
            Evidence.from_document(document.get("evidence"), estimation),
        )

    @staticmethod
    def _assets_in(document: Document) -> pd.Index:
        assets = pd.Index(document["assets"], name=document["assets_name"])
        require_unique(assets, "assets")
        return assets

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.assets, name=name, copy=True)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        std = np.sqrt(self._scale.diagonal() + self._asymmetry**2)
        table = pd.DataFrame({"mean": self.mean(), "std": std})
        if self._asymmetry.any():
            table = table.assign(location=self._location, asymmetry=self._asymmetry)
        record = self.estimation._sections() if self.estimation else []
        return [(f"{self.name} model of {len(self.assets)} assets, per period", table), *record]


def label_order(labels: pd.Index, assets: pd.Index, what: str) -> Array:
    """Where each asset stands among labels that must be exactly the assets."""
    found = positions(labels, assets, what)
    if len(found) < len(assets):
        raise DataError(f"{what}: {listing(assets.delete(found))} is missing.")
    return np.argsort(found)


def check_scale(matrix: Array, assets: pd.Index) -> Array:
    n = len(assets)
    if matrix.shape != (n, n) or not n:
        raise DataError(f"scale must be a {n} by {n} matrix; got shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        cell = np.argwhere(~np.isfinite(matrix))[0]
        raise DataError(f"scale is not finite for {listing(assets[cell])}.")
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    lopsided = np.abs(matrix - matrix.T) > 1e-8 * np.outer(sizes, sizes)
    if lopsided.any():
        raise DataError(f"scale is not symmetric for {listing(assets[np.argwhere(lopsided)[0]])}.")
    matrix = (matrix + matrix.T) / 2
    culprit = first_dependent(matrix, 1e-14)
    if culprit is None:
        return matrix
    raise DataError(
        f"The scale matrix is not positive definite: {assets[culprit]} has no variance left once "
        "the assets before it are known. Drop it, or fit with shrinkage='auto'."
    )
