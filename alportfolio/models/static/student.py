"""The multivariate Student t model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.slips import hints_in_errors
from alportfolio._base.types import Array, Panel, PerAsset
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Estimation
from alportfolio.laws.families.student import StudentT
from alportfolio.models.covariance.forms import Covariance
from alportfolio.models.covariance.shrinkage import Intensity
from alportfolio.models.estimation.em import Settings
from alportfolio.models.estimation.fitting import (
    Outcome,
    climb,
    estimate_by,
    observations_of,
    starting_point,
)
from alportfolio.models.estimation.plausibility import far_off_volatilities
from alportfolio.models.estimation.preparation import PreparedReturns, prepare
from alportfolio.models.estimation.student import (
    LEAST_DF,
    MOST_DF,
    StudentMixing,
    student_log_radial,
)
from alportfolio.models.saving.documents import Document
from alportfolio.models.static.normal_mixture import NormalMixture
from alportfolio.models.static.shapes import PortfolioShape, Slopes
from alportfolio.models.static.student_sums import student_sum_risk


@dataclass(frozen=True)
class StudentShape(PortfolioShape):
    """Z is inverse gamma with a mean of 1, so sigma is the standard deviation."""

    df: float
    skewed = False

    def __post_init__(self) -> None:
        if arguments.number("df", self.df) <= 2:
            raise DataError(f"df must be above 2, or there is no covariance; got {self.df:g}.")
        if self.df > 1e6:
            raise DataError(f"df must be at most 1e6; got {self.df:g}. Use Gaussian.")

    @property
    def width(self) -> float:
        """SciPy's scale, for a standard deviation of 1."""
        return math.sqrt(1 - 2 / self.df)

    def law(self, t: float, mu: float, sigma: float) -> Law:
        return StudentT(self.df, loc=t, scale=sigma * self.width)

    def var_slopes(self, mu: float, sigma: float, alpha: float) -> Slopes:
        return 0.0, -self.width * float(scipy.special.stdtrit(self.df, alpha))

    def es_slopes(self, mu: float, sigma: float, alpha: float) -> Slopes:
        square = scipy.special.stdtrit(self.df, alpha) ** 2
        density = math.exp(student_log_radial(square, 1, self.df)) / math.sqrt(math.tau)
        return 0.0, float(self.width * density * (self.df + square) / (self.df - 1) / alpha)

    def summed_risk(self, mu: float, sigma: float, steps: int, alpha: float) -> tuple[float, float]:
        if steps == 1:
            return sigma * self.var_slopes(0, 1, alpha)[1], sigma * self.es_slopes(0, 1, alpha)[1]
        value_at_risk, shortfall = student_sum_risk(self.df, steps, alpha)
        return sigma * self.width * value_at_risk, sigma * self.width * shortfall

    def skewness(self, mu: float, sigma: float) -> float:
        """The law is symmetric, even where its third moment does not exist."""
        return 0.0

    def kurtosis(self, mu: float, sigma: float) -> float:
        return 3 + 6 / (self.df - 4) if self.df > 4 else math.inf

    def utility(self, gain: float) -> tuple[float, float]:
        raise self._no_utility()

    def utility_expression(self, terms: Any, aversion: float) -> Any:
        raise self._no_utility()

    def _no_utility(self) -> DataError:
        return DataError(
            "Under a Student t model, the expected utility of every risky portfolio is minus "
            "infinity, because its tails are too heavy. Use MaxReturn with a RiskLimit, MaxRatio, "
            "or a Gaussian or Laplace model."
        )

    def mixing(self, rng: np.random.Generator, size: int) -> Array:
        return (self.df - 2) / rng.chisquare(self.df, size)

    def mixing_given(self, chi: float, psi: float, dimension: int) -> tuple[float, float]:
        freedom = self.df + dimension
        mean = (self.df - 2 + chi) / (freedom - 2)
        return mean, 2 * mean**2 / (freedom - 4) if freedom > 4 else math.inf

    def log_radial(self, chi: Array, psi: float, dimension: int) -> Array:
        radial = student_log_radial(chi / self.width**2, dimension, self.df)
        return radial - dimension * math.log(self.width)


class MultivariateT(NormalMixture):
    """Student t returns: symmetric, with tails that fall as a power, and wild days in common.

    Parameters
    ----------
    mean
        By asset, per period. It is also the model's `location`.
    cov
        The returns' covariance per period, which is also the model's `scale`. SciPy's ``shape``
        matrix is ``cov * (df - 2) / df``.
    df
        The degrees of freedom, above 2. The kurtosis is infinite up to 4.

    Examples
    --------
    >>> model = MultivariateT({"A": 0.0, "B": 0.0}, [[1.0, 0.2], [0.2, 2.0]], df=4)
    >>> round(model.law({"A": 0.5, "B": 0.5}).expected_shortfall(0.05), 4)
    2.088
    """

    name = "Student t"
    _kind = "MultivariateT"
    _version = 3
    # Each model has its own. This one stands in while a model is built.
    _shape: StudentShape = StudentShape(MOST_DF)

    def __init__(self, mean: PerAsset, cov: Panel | Covariance, df: float) -> None:
        vars(self)["_shape"] = StudentShape(arguments.number("df", df))
        self._set_checked(mean, 0.0, cov)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MultivariateT) and self.df == other.df and super().__eq__(other)

    def __hash__(self) -> int:
        return super().__hash__()

    @property
    def df(self) -> float:
        """The degrees of freedom, which every portfolio shares. Fewer mean heavier tails."""
        return self._shape.df

    @classmethod
    @hints_in_errors()
    def fit(
        cls,
        returns: Panel,
        *,
        df: float | None = None,
        shrinkage: Intensity = None,
        mean_shrinkage: Intensity = None,
        weights: PerAsset | None = None,
        half_life: float | None = None,
        tolerance: float = 1e-9,
        max_iterations: int = 1000,
    ) -> Self:
        """Maximum likelihood. Returns may have gaps; rows of zeros are left out, with a warning.

        The mean gives wild days less weight, so it is not the sample's.

        Parameters
        ----------
        df
            Hold the degrees of freedom at this value. By default they are estimated, from 2.1 to
            1,000. The other options are those of `AsymmetricLaplace.fit`.

        Examples
        --------
        >>> import alportfolio as alp
        >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
        >>> round(MultivariateT.fit(returns).df, 1)
        6.3
        """
        held = None if df is None else StudentShape(arguments.number("df", df)).df
        mixing = StudentMixing(held)
        settings = Settings(True, tolerance=tolerance, max_iterations=max_iterations)
        # Rows of zeros would collapse the scale once they are a share df / (df + n) of all.
        prepared = prepare(returns, weights, half_life, laplace=True)
        fit = partial(_student_fit, mixing)
        parameters, estimation = estimate_by(fit, prepared, settings, shrinkage, heavy_tails=True)
        model = cls._of_fit(prepared, parameters, estimation, mean_shrinkage)
        return model._with_df(mixing.df)._fitted_with(
            df=df,
            shrinkage=shrinkage,
            mean_shrinkage=mean_shrinkage,
            weights=weights,
            half_life=half_life,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )

    def _with_df(self, df: float) -> Self:
        return self._changed(_shape=StudentShape(df), estimation=self.estimation)

    def _estimates(self) -> dict[str, pd.Series | pd.DataFrame | float]:
        is_held = "df" in (self._fit_options or {})
        return super()._estimates() | ({} if is_held else {"df": self.df})

    def _document(self) -> Document:
        return super()._document() | {"df": self.df}

    @classmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self:
        return super()._from_document(document, estimation)._with_df(document["df"])

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        (title, table), *record = super()._sections()
        return [(f"{title}, with {self.df:.4g} degrees of freedom", table), *record]


def _student_fit(mixing: StudentMixing, prepared: PreparedReturns, settings: Settings) -> Outcome:
    """EM works with SciPy's shape matrix, and the outcome has the covariance."""
    n = len(prepared.assets)
    is_estimated = not mixing.is_fixed
    observations = observations_of(prepared, settings, laplace=False, student=mixing)
    start = starting_point(prepared, observations, settings.shrinkage)
    run = climb(prepared, observations, start, settings)
    mixing.hold()
    expectations = observations.expect(run.parameters)
    fitted = run.parameters._replace(scale=run.parameters.scale / (1 - 2 / mixing.df))
    notes = []
    if is_estimated and mixing.df <= LEAST_DF:
        notes.append(
            f"The degrees of freedom rest on their lower limit of {LEAST_DF:g}: these tails are "
            "too heavy for a variance, so the model's volatilities mean little. Look for faulty "
            "or stale prices, or fit with a larger df."
        )
    elif far_off := far_off_volatilities(prepared, fitted):
        notes.append(
            "The Student t law does not suit some assets. Their fitted volatility over the "
            f"sample's is: {far_off[0]}. A peg, a stale price or rare jumps do this. Drop them, or "
            "use Gaussian."
        )
    remarks = []
    # So few rows all lie about equally far from their own mean, whatever their law.
    enough = 40 if settings.shrinkage else 40 + 1.5 * n
    if is_estimated and prepared.effective_rows < enough:
        notes.append(
            f"{prepared.effective_rows:.0f} rows are too few to tell the tails of {n} asset(s): "
            f"the fitted df of {mixing.df:.3g} is likely too high, and the tail risk too low. Use "
            "more rows, or give df. With many assets for the rows, shrinkage='auto' helps."
        )
    elif is_estimated and mixing.df >= MOST_DF:
        remarks.append(
            f"The degrees of freedom rest on their upper limit of {MOST_DF:g}: these tails are no "
            "heavier than a Gaussian model's."
        )
    return Outcome(
        run=replace(run, parameters=fitted, expectations=expectations),
        families=("Student t", "Gaussian") if is_estimated else ("Student t",),
        other_parameters=n + is_estimated,
        notes=tuple(notes),
        remarks=tuple(remarks),
    )
