"""Expected returns and covariances that were stated, and not fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.display import Printable
from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio._base.types import Array
from alportfolio.errors import DataError
from alportfolio.io.assumptions import definite, lognormal


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assumptions(Printable):
    """What `read_assumptions` gives. Figures are fractions, and each table is a fresh copy.

    Make a model of them with ``Gaussian.from_moments(assumptions.mean, assumptions.cov)``.
    """

    _assets: pd.Index
    _mean: Array
    _std: Array
    _correlation: Array
    _cash_name: str | None
    _cash_rate: float | None
    _notes: tuple[str, ...]
    # The correlations before any repair, and whether one was allowed.
    _given: Array
    _repair: bool
    _periods: float = 1

    @property
    def mean(self) -> pd.Series:
        """The arithmetic mean return, by asset."""
        return self._series(self._mean, "mean")

    @property
    def std(self) -> pd.Series:
        """The volatility, by asset."""
        return self._series(self._std, "std")

    @property
    def compound_mean(self) -> pd.Series:
        """The rate at which each asset grows in the long run, if its returns are lognormal."""
        return self._series(lognormal.compound_mean(self._mean, self._std), "compound_mean")

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlations, after any repair."""
        return pd.DataFrame(self._correlation.copy(), self._assets.copy(), self._assets.copy())

    @property
    def cov(self) -> pd.DataFrame:
        """The covariances, which are positive definite."""
        return self.correlation * np.outer(self._std, self._std)

    @property
    def cash_name(self) -> str | None:
        """The name of the row with no volatility, which is not among the assets."""
        return self._cash_name

    @property
    def cash_rate(self) -> float | None:
        """The return of that row, or None if there is none."""
        return self._cash_rate

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how the file was read."""
        return self._notes

    @property
    def repairs(self) -> pd.DataFrame:
        """By pair of assets, the correlation `given`, the one `used` and the `change`.

        It is empty unless the matrix was repaired. The largest change is first.
        """
        return definite.moves(self._given, self._correlation, self._assets)

    def per_period(self, periods_per_year: float, *, repair: bool | None = None) -> Assumptions:
        """The assumptions for a shorter period, taking these as annual.

        Compounding n independent periods gives back the annual mean M and covariance C exactly:
        ``(1 + m)^n = 1 + M`` and ``(c_ij + (1 + m_i)(1 + m_j))^n = C_ij + (1 + M_i)(1 + M_j)``.
        If that `c` is not positive definite, it is refused unless `repair`, which by default is
        as it was for `read_assumptions`. A repair keeps the means and the volatilities exact.
        """
        periods = arguments.number("periods_per_year", periods_per_year, 1)
        arguments.choice("repair", repair, (None, True, False))
        if periods == 1:
            return self
        if self._periods != 1:
            raise DataError(
                f"These assumptions are already for 1/{self._periods:g} of a year. Call "
                "per_period on the annual ones."
            )
        std, correlation = self._shortened(self._correlation, periods)
        notes = [
            f"The figures are for 1/{periods:g} of a year, such that independent periods compound "
            "to the annual means and covariances."
        ]
        if not definite.is_definite(correlation):
            culprits = listing(self._assets[definite.conflict(correlation)], 12)
            problem = (
                f"No {periods:g} independent periods compound to the annual correlations of "
                f"{culprits}: those of one period would not be positive definite."
            )
            if not (self._repair if repair is None else repair):
                raise DataError(
                    f"{problem} Weaken them, or give {definite.REPAIR} to use the nearest valid "
                    "ones."
                )
            nearest = definite.nearest_correlation(correlation)
            moved = definite.moves(correlation, nearest, self._assets)
            notes.append(f"{problem} {definite.repair_notice(moved)}")
            warn(notes[-1])
            correlation = nearest
        cash = self._cash_rate
        return replace(
            self,
            _mean=lognormal.rate_per_period(self._mean, periods),
            _std=std,
            _correlation=correlation,
            _cash_rate=None if cash is None else float(lognormal.rate_per_period(cash, periods)),
            _notes=(*self._notes, *notes),
            _given=self._shortened(self._given, periods)[1],
            _periods=periods,
        )

    def _shortened(self, correlation: Array, periods: float) -> tuple[Array, Array]:
        """One period's volatilities and correlations."""
        annual = correlation * np.outer(self._std, self._std)
        cov = lognormal.cov_per_period(self._mean, annual, periods)
        if np.isnan(cov).any():
            first, second = self._assets[np.argwhere(np.isnan(cov))[0]]
            raise DataError(
                f"The covariance of {first} and {second} is too negative for assets that cannot "
                "lose more than everything. Check their volatilities and their correlation."
            )
        std = np.sqrt(cov.diagonal())
        shortened = cov / np.outer(std, std)
        np.fill_diagonal(shortened, 1)
        return std, shortened

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.copy(), self._assets.copy(), name=name)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        period = "the file's period" if self._periods == 1 else f"1/{self._periods:g} of a year"
        figures = pd.concat([self.mean, self.compound_mean, self.std], axis=1)
        numbered = self.correlation.round(3).set_axis(range(1, len(figures) + 1), axis=1)
        numbered.index = pd.Index([f"{n} {name}" for n, name in enumerate(self._assets, 1)])
        sections: list[tuple[str, pd.DataFrame | None]] = [
            (f"Assumptions, as fractions, for {period}", figures),
            ("Correlations", numbered),
        ]
        if len(self.repairs):
            sections.append(("The largest repairs", self.repairs.head(10)))
        if self._cash_name is not None:
            sections.append((f"{self._cash_name} earns {self._cash_rate:.5g}.", None))
        return sections + [(sentence, None) for sentence in self._notes]


def assumptions_of(mean: pd.Series, cov: pd.DataFrame) -> Assumptions:
    """From annual figures that are known to be valid."""
    std = np.sqrt(np.diag(cov))
    correlation = cov.to_numpy() / np.outer(std, std)
    return Assumptions(
        _assets=mean.index,
        _mean=mean.to_numpy(),
        _std=std,
        _correlation=correlation,
        _cash_name=None,
        _cash_rate=None,
        _notes=(),
        _given=correlation,
        _repair=True,
    )
