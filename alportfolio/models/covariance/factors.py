"""A covariance that is given by named factors, as a vendor's risk model is."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.labels import align, is_labelled, listing, require_unique
from alportfolio._base.slips import Instead, Rescaled, Unit
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.errors import DataError
from alportfolio.models.covariance.forms import LEAST_SPECIFIC_SHARE, LowRank

# Collinear factors have singular correlations, which a file's rounding makes slightly negative.
_ROUNDED = 1e-5
# The typical asset's specific variance, over what the factors give it, lies between these.
_PLAUSIBLE_RATIOS = (0.01, 30)


@dataclass(frozen=True, eq=False)
class FactorForm(LowRank):
    """``exposures @ factor_cov @ exposures.T + diag(specific)``.

    The inherited `loadings` are on uncorrelated mixes of the factors, which have no names.
    """

    names: pd.Index
    exposures: Array
    factor_cov: Array
    # Factors by mixes: ``loadings = exposures @ factor_root``.
    factor_root: Array

    def divided_by(self, divisor: float) -> "FactorForm":
        size = divisor**0.5
        return FactorForm(
            loadings=self.loadings / size,
            specific=self.specific / divisor,
            names=self.names,
            exposures=self.exposures,
            factor_cov=self.factor_cov / divisor,
            factor_root=self.factor_root / size,
        )

    def of(self, assets: Array) -> "FactorForm":
        plain = super().of(assets)
        return FactorForm(
            loadings=plain.loadings,
            specific=plain.specific,
            names=self.names,
            exposures=self.exposures[assets] * (assets >= 0)[:, None],
            factor_cov=self.factor_cov,
            factor_root=self.factor_root,
        )

    def plus_outer(self, vector: Array) -> "FactorForm":
        """As one more factor, which is how a skewed model's `gaussian` keeps its factors."""
        return FactorForm(
            loadings=np.column_stack([self.loadings, vector]),
            specific=self.specific,
            names=self.names.append(pd.Index(["asymmetry"])),
            exposures=np.column_stack([self.exposures, vector]),
            factor_cov=scipy.linalg.block_diag(self.factor_cov, 1.0),
            factor_root=scipy.linalg.block_diag(self.factor_root, 1.0),
        )

    def equals(self, other: "FactorForm") -> bool:
        return (
            self.names.equals(other.names)
            and np.array_equal(self.exposures, other.exposures)
            and np.array_equal(self.factor_cov, other.factor_cov)
            and np.array_equal(self.specific, other.specific)
        )

    def variance_parts(self, weights: Array) -> Array:
        """Each factor's Euler share of the weights' variance, and then the specific share."""
        pull = self.factor_root @ (weights @ self.loadings)
        return np.append((weights @ self.exposures) * pull, self.specific @ weights**2)


def checked_factors(
    loadings: Panel, factor_cov: Panel, specific_variance: PerAsset, mean: PerAsset
) -> tuple[pd.Index, FactorForm]:
    """Also the assets: those of the loadings, or of the first labelled vector, or positions."""
    table = _labelled_loadings(loadings, factor_cov, [specific_variance, mean])
    specific = align(specific_variance, table.index, "specific_variance", scalar=True)
    form = factor_form(table, _in_order(factor_cov, table), specific)
    _require_specific_risk(form, table.index, np.ones(len(specific), dtype=bool))
    _check_units(form)
    return table.index, form


def factor_form(loadings: pd.DataFrame, factor_cov: Array, specific: Array) -> FactorForm:
    names = loadings.columns
    require_unique(names, "The factors of loadings")
    exposures = arguments.frozen(loadings)
    if not np.isfinite(exposures).all():
        row, column = np.argwhere(~np.isfinite(exposures))[0]
        raise DataError(
            f"loadings: the value of {loadings.index[row]} on {names[column]} is not a finite "
            "number. If a blank means no exposure, use loadings.fillna(0)."
        )
    matrix = _symmetric(factor_cov, names)
    root = _root(matrix, names)
    return FactorForm(
        loadings=exposures @ root,
        specific=arguments.frozen(specific),
        names=names,
        exposures=exposures,
        factor_cov=matrix,
        factor_root=root,
    )


def factors_from_document(saved: dict[str, Any], assets: pd.Index, skewed: Array) -> FactorForm:
    """An asset without loadings, specific variance or skew is cash."""
    values = arguments.floats("loadings", saved["loadings"])
    form = factor_form(
        pd.DataFrame(values, assets, pd.Index(saved["names"], tupleize_cols=False)),
        arguments.floats("factor_cov", saved["factor_cov"]),
        align(saved["specific_variance"], assets, "specific_variance"),
    )
    _require_specific_risk(form, assets, values.any(axis=1) | (form.specific != 0) | skewed)
    return form


def _labelled_loadings(loadings: Any, factor_cov: Any, vectors: Iterable[PerAsset]) -> pd.DataFrame:
    if isinstance(loadings, pd.Series):
        is_named = isinstance(factor_cov, pd.DataFrame) and factor_cov.shape == (1, 1)
        name = factor_cov.columns[0] if is_named else "factor"
        loadings = loadings.to_frame(name if loadings.name is None else loadings.name)
    values = arguments.floats("loadings", loadings)
    if values.ndim != 2 or not values.size:
        raise DataError(
            "loadings must be a table with a row for each asset and a column for each factor; "
            f"got shape {values.shape}."
        )
    if isinstance(loadings, pd.DataFrame):
        require_unique(loadings.index, "The assets of loadings")
        require_unique(loadings.columns, "The factors of loadings")
        if isinstance(factor_cov, pd.DataFrame) and _is_transposed(loadings, factor_cov.columns):
            raise DataError("loadings must have a row for each asset, not for each factor: use .T.")
        return pd.DataFrame(values, loadings.index, loadings.columns)
    labelled = [pd.Series(vector).index for vector in vectors if is_labelled(vector)]
    assets = labelled[0] if labelled else pd.RangeIndex(len(values))
    is_named = isinstance(factor_cov, pd.DataFrame)
    names = factor_cov.columns if is_named else pd.RangeIndex(values.shape[1])
    if values.shape != (len(assets), len(names)):
        raise DataError(
            f"loadings must be {len(assets)} assets by {len(names)} factors; "
            f"got shape {values.shape}."
        )
    return pd.DataFrame(values, assets, names)


def _is_transposed(loadings: pd.DataFrame, names: pd.Index) -> bool:
    return set(loadings.index) == set(names) != set(loadings.columns)


def _in_order(factor_cov: Any, loadings: pd.DataFrame) -> Array:
    """With the factors in the order of the loadings' columns."""
    matrix = np.atleast_2d(arguments.floats("factor_cov", factor_cov))
    if not isinstance(factor_cov, pd.DataFrame):
        return matrix
    names = loadings.columns
    for axis in factor_cov.axes:
        require_unique(axis, "factor_cov")
        if len(missing := names[~names.isin(axis)]):
            raise DataError(
                f"factor_cov needs a row and a column for the factor {listing(missing)}. "
                f"It has {listing(axis)}."
            )
        if len(extra := axis[~axis.isin(names)]):
            raise DataError(
                f"loadings has no column for the factor {listing(extra)}. Drop it from "
                "factor_cov, or add a column of zeros."
            )
    return matrix[np.ix_(*(axis.get_indexer(names) for axis in factor_cov.axes))]


def _symmetric(matrix: Array, names: pd.Index) -> Array:
    count = len(names)
    if matrix.shape != (count, count):
        raise DataError(
            f"factor_cov must be a {count} by {count} matrix, since loadings has {count} "
            f"column(s); got shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        cell = np.argwhere(~np.isfinite(matrix))[0]
        raise DataError(f"factor_cov is not finite for {listing(names[cell])}.")
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    if (lopsided := np.abs(matrix - matrix.T) > 1e-8 * np.outer(sizes, sizes)).any():
        pair = listing(names[np.argwhere(lopsided)[0]])
        raise DataError(f"factor_cov is not symmetric for {pair}. Give both of its triangles.")
    return arguments.frozen((matrix + matrix.T) / 2)


def _root(matrix: Array, names: pd.Index) -> Array:
    """Through the correlations, so that factors of very different sizes are all exact."""
    variances = matrix.diagonal()
    if (impossible := (variances <= 0) & matrix.any(axis=0)).any():
        raise DataError(
            f"factor_cov: the variance of {listing(names[impossible])} is not positive."
        )
    sizes = np.sqrt(variances)
    divisors = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(matrix / np.outer(divisors, divisors))
    if values[0] < -_ROUNDED:
        shares = np.abs(vectors[:, 0])
        order = np.argsort(-shares)
        culprits = names[order[shares[order] > shares.max() / 3]]
        raise DataError(
            f"factor_cov is not a covariance matrix: a mix of {listing(culprits)} has a negative "
            "variance. Check their entries, and that they were not rounded to few digits."
        )
    return sizes[:, None] * vectors * np.sqrt(values.clip(min=0))


def _require_specific_risk(form: FactorForm, assets: pd.Index, risky: Array) -> None:
    if (lacking := risky & ~(form.specific > LEAST_SPECIFIC_SHARE * form.diagonal())).any():
        raise DataError(
            f"specific_variance must be positive, and over {LEAST_SPECIFIC_SHARE:g} of the asset's "
            f"whole variance; it is not for {listing(assets[lacking])}. Give a small one to an "
            "asset that the factors explain fully, and add cash with with_cash(rate)."
        )


def _check_units(form: FactorForm) -> None:
    """There are no dates, but the two parts of the variance must share a period and a unit."""
    common = float(np.median(form.diagonal() - form.specific))
    specific = float(np.median(form.specific))
    if not common > 0:
        return
    readings: list[Rescaled | Instead] = [
        Rescaled("annual, beside a daily factor_cov", 252),
        Instead("a volatility, which must be squared", specific**2),
        Rescaled("in squared percent, beside a factor_cov in fractions", 1e4),
        Rescaled("daily, beside an annual factor_cov", 1 / 252),
        Rescaled("in fractions, beside a factor_cov in squared percent", 1e-4),
    ]
    low, high = common * np.array(_PLAUSIBLE_RATIOS)
    words = "a variance, for the period of factor_cov and in its units"
    unit = Unit(words, "beside the variance from the factors", readings, low, high)
    unit.check("The median specific_variance", specific)
