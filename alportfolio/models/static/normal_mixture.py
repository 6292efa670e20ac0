"""The models in which a portfolio's law follows from three numbers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments, units
from alportfolio._base.labels import align, is_labelled
from alportfolio._base.linalg import cholesky
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Estimation, Origin
from alportfolio.models.base import Past, Sampler
from alportfolio.models.covariance.checks import check_scale, checked_covariance
from alportfolio.models.covariance.factors import FactorForm, checked_factors, factors_from_document
from alportfolio.models.covariance.forms import AnyParameters, Covariance, Dense
from alportfolio.models.covariance.optimism import Evidence
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.estimation.expectation import LOG_TWO_PI, Parameters
from alportfolio.models.estimation.preparation import PreparedReturns
from alportfolio.models.fittable import Fittable
from alportfolio.models.saving.documents import Document, saved_labels
from alportfolio.models.static.shapes import PortfolioShape
from alportfolio.panel.frames import as_frame
from alportfolio.panel.listings import Listings


class NormalMixture(Fittable):
    """``X = location + asymmetry * Z + sqrt(Z) * Y``, where Y is normal with covariance `scale`.

    The `_shape` supplies all that depends on the law of Z.
    """

    _shape: PortfolioShape

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)) or not self.assets.equals(other.assets):
            return False
        if isinstance(self._scale, FactorForm) and isinstance(other._scale, FactorForm):
            return (
                np.array_equal(self._location, other._location)
                and np.array_equal(self._asymmetry, other._asymmetry)
                and self._scale.equals(other._scale)
            )
        return all(map(np.array_equal, self._parameters, other._parameters))

    def __hash__(self) -> int:
        return hash(tuple(self.assets))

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
                part = self._rearranged(self.assets[pattern], np.flatnonzero(pattern))
                densities[rows] = part._logpdf(values[np.ix_(rows, pattern)])
        if single:
            return float(densities[0])
        return (
            pd.Series(densities, x.index if x.shape[1:] == frame.shape[1:] else frame.index)
            if isinstance(x, pd.DataFrame | pd.Series)
            else densities
        )

    def _logpdf(self, values: Array) -> Array:
        factor = cholesky(self._scale.dense())
        white = scipy.linalg.solve_triangular(factor, (values - self._location).T, lower=True)
        white_asymmetry = scipy.linalg.solve_triangular(factor, self._asymmetry, lower=True)
        chi = np.einsum("ij,ij->j", white, white)
        psi = 2 + white_asymmetry @ white_asymmetry
        constant = np.log(factor.diagonal()).sum() + len(factor) * LOG_TWO_PI / 2
        return self._shape.log_radial(chi, psi, len(factor)) + white_asymmetry @ white - constant

    def _portfolio_law(self, weights: Array) -> Law:
        sigma = math.sqrt(self._scale.times(weights) @ weights)
        return self._shape.law(
            float(weights @ self._location), float(weights @ self._asymmetry), sigma
        )

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        draws = self._scale.normal_draws(size, rng)
        mixing = self._shape.mixing(rng, size)[:, None]
        draws *= np.sqrt(mixing)
        draws += self._location + mixing * self._asymmetry
        return draws

    def _sampler(self, mixes: Array) -> Sampler:
        """A portfolio's return has a law of the same family, so its assets need not be drawn."""
        root = np.linalg.qr(self._scale.root() @ mixes.T, mode="r")
        location = mixes @ self._location
        asymmetry = mixes @ self._asymmetry

        def draw(size: int, rng: np.random.Generator) -> Array:
            draws = rng.standard_normal((size, len(root))) @ root
            mixing = self._shape.mixing(rng, size)[:, None]
            draws *= np.sqrt(mixing)
            draws += location + mixing * asymmetry if asymmetry.any() else location
            return draws

        return draw

    def _set_checked(
        self, location: PerAsset, asymmetry: PerAsset, scale: Panel | Covariance
    ) -> None:
        assets, covariance = checked_covariance(scale, [asymmetry, location])
        self._set(
            assets,
            align(location, assets, "location", scalar=True),
            align(asymmetry, assets, "asymmetry", scalar=True),
            covariance,
        )
        units.check_moments(self._location + self._asymmetry, np.sqrt(covariance.diagonal()))

    @classmethod
    def _of_factors(
        cls, loadings: Panel, factor_cov: Panel, specific_variance: PerAsset, mean: PerAsset
    ) -> Self:
        assets, scale = checked_factors(loadings, factor_cov, specific_variance, mean)
        location = align(mean, assets, "mean", scalar=True)
        units.check_moments(location, np.sqrt(scale.diagonal()))
        return cls._build(assets, (location, np.zeros(len(assets)), scale), Listings())

    @classmethod
    def _build(
        cls,
        assets: pd.Index,
        parameters: AnyParameters,
        listings: Listings,
        estimation: Estimation | None = None,
        evidence: Evidence | None = None,
    ) -> Self:
        """A model from parameters that are known to be valid."""
        location, asymmetry, scale = parameters
        model = object.__new__(cls)
        form = scale if isinstance(scale, Covariance) else Dense(arguments.frozen(scale))
        model._set(assets, location, asymmetry, form)
        vars(model).update(estimation=estimation, _listings=listings, _evidence=evidence)
        return model

    def _with(self, parameters: Parameters, **parts: Any) -> Self:
        """Other parameters that rest on the same data."""
        location, asymmetry, scale = map(arguments.frozen, parameters)
        return self._changed(_location=location, _asymmetry=asymmetry, _scale=Dense(scale), **parts)

    def _widened(self, cov: Array) -> Self:
        return self._with(self._parameters._replace(scale=self._scale.dense() + cov))

    @property
    def _parameters(self) -> Parameters:
        return Parameters(self._location, self._asymmetry, self._scale.dense())

    @classmethod
    def _of_fit(
        cls,
        prepared: PreparedReturns,
        parameters: AnyParameters,
        estimation: Estimation,
        mean_shrinkage: Intensity,
    ) -> Self:
        """The fitted model, with its mean shrunk afterwards if that was asked for."""
        rows = prepared.effective_rows
        steadiness = estimation.shrinkage
        if isinstance(scale := parameters[2], FactorForm):
            # The share of a full matrix's entries that are not estimated, and so have no noise.
            steadiness = max(1 - 2 * (len(scale.names) + 1) / (len(prepared.assets) + 1), 0)
        model = cls._build(
            assets=prepared.assets,
            parameters=parameters,
            listings=prepared.history.listings,
            estimation=estimation,
            evidence=Evidence(rows, steadiness),
        )
        # Only a skewed law has shapes to hold against a history, and residuals are no history.
        if cls._shape.skewed and not prepared.history.is_derived:
            vars(model)["_past"] = Past(prepared.history)
        if not prepared.history.is_derived:
            vars(model)["_rows"] = Past(prepared.history)
        return model._with_shrunk_mean(mean_shrinkage)

    def _estimates(self) -> dict[str, pd.Series | pd.DataFrame | float]:
        return {"location": self.location, "scale": self.scale}

    def _document(self) -> Document:
        origin = getattr(self.estimation, "origin", None)
        return super()._document() | {
            "asymmetry": self._asymmetry.tolist(),
            **self._saved_scale(),
            "evidence": self._evidence and self._evidence._asdict(),
            "origin": origin and origin._asdict(),
            "fit_options": self._saved_options(),
        }

    def _saved_scale(self) -> Document:
        scale = self._scale
        if not isinstance(scale, FactorForm):
            return {"scale": scale.dense().tolist()}
        factors = {
            "names": saved_labels(scale.names),
            "loadings": scale.exposures.tolist(),
            "factor_cov": scale.factor_cov.tolist(),
            "specific_variance": scale.specific.tolist(),
        }
        return {"factors": factors}

    @staticmethod
    def _scale_in(document: Document, assets: pd.Index, skewed: Array) -> Array | Covariance:
        if "factors" in document:
            return factors_from_document(document["factors"], assets, skewed)
        scale = arguments.floats("scale", document["scale"]).reshape(len(assets), len(assets))
        risky = scale.any(axis=0) | scale.any(axis=1) | skewed
        check_scale(scale[np.ix_(risky, risky)], assets[risky])
        return scale

    @classmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self:
        assets = cls._assets_in(document)
        location = align(document["location"], assets, "location")
        asymmetry = align(document["asymmetry"], assets, "asymmetry")
        scale = cls._scale_in(document, assets, asymmetry != 0)
        if asymmetry.any() and not cls._shape.skewed:
            raise DataError(f"a {cls.name} model has no asymmetry.")
        if estimation is not None:
            estimation = replace(estimation, origin=Origin.from_document(document.get("origin")))
        model = cls._build(
            assets=assets,
            parameters=(location, asymmetry, scale),
            listings=Listings.from_document(document.get("listings")),
            estimation=estimation,
            evidence=Evidence.from_document(document.get("evidence"), estimation),
        )
        return model._with_saved_options(document)
