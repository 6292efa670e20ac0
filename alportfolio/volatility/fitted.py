"""A fitted ARMA-GARCH model: estimates, filters and forecasts."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments, units
from alportfolio._base.display import Printable
from alportfolio._base.types import Array, Panel, Seed
from alportfolio.errors import DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.record import Estimation
from alportfolio.panel.frames import as_frame
from alportfolio.panel.history import History
from alportfolio.panel.measures.compounding import warn_if_the_sum_misleads
from alportfolio.panel.measures.statistics import historical_risk
from alportfolio.panel.time.calendar import known_year, warn_unless_like
from alportfolio.panel.time.dates import last_date, require_after
from alportfolio.volatility.likelihood import GarchLikelihood, covariance
from alportfolio.volatility.recursion import MOST_STEPS, Path


@dataclass(frozen=True, repr=False, eq=False)
class GarchFit(Printable):
    """The result of `Garch.fit`, in the caller's units.

    Attributes
    ----------
    law
        The innovation's law, with mean 0 and variance 1.
    """

    law: Law
    estimation: Estimation
    method: str
    _index: pd.Index
    _unit: float
    _likelihood: GarchLikelihood
    _x: Array

    @property
    def params(self) -> pd.Series:
        """`mu`, `ar`, `ma`, `omega`, `alpha`, `gamma`, `beta`, with later lags as `alpha_2`, and
        the law's free shapes as `law.df`.
        """
        likelihood = self._likelihood
        shapes = {f"law.{name}": getattr(self.law, name) for name in likelihood.shapes.names}
        values = self._x[: likelihood.size] * self._units()
        return pd.Series(dict(zip(likelihood.orders.names(), values, strict=True)) | shapes)

    def persistence(self) -> float:
        """``sum(alpha) + gamma / 2 + sum(beta)``: how much of a variance shock lasts a period."""
        return self._likelihood.orders.split(self._x).persistence

    def standard_errors(self, kind: str = "robust") -> pd.Series:
        """``"robust"`` (sandwich), ``"hessian"`` or ``"outer"``; NaN on a boundary.

        After a two-step fit, the shapes' errors ignore the uncertainty of the first step.
        """
        arguments.choice("kind", kind, ("robust", "hessian", "outer"))
        likelihood = self._likelihood
        x = self._x
        k = self._likelihood.size
        inside = ~likelihood.region.on_edge(x)
        rough = self.law._has_corner()
        if self.method == "joint":
            matrix = covariance(likelihood.scores, x, inside, kind, rough=rough)
        else:
            matrix = scipy.linalg.block_diag(
                covariance(likelihood.gaussian().scores, x[:k], inside[:k], kind, rough=False),
                covariance(likelihood.innovations(x).scores, x[k:], inside[k:], kind, rough=False),
            )
        slopes = np.diag(np.append(self._units(), np.zeros(len(x) - k)))
        if len(x) > k:
            names = likelihood.shapes.names
            slopes[k:, k:] = likelihood.shapes.differentiate(
                lambda law: np.array([getattr(law, name) for name in names]), x[k:]
            )
        variances = np.diag(slopes.T @ matrix @ slopes)
        errors = np.sqrt(np.where(inside & (variances > 0), variances, np.nan))
        return pd.Series(errors, self.params.index)

    def volatility(self) -> pd.Series:
        """The conditional standard deviation of each fitted row."""
        return pd.Series(
            self._unit * np.sqrt(self._path().variances), self._index, name="volatility"
        )

    def residuals(self) -> pd.Series:
        """The standardised residuals z."""
        return pd.Series(self._likelihood.innovations(self._x).z, self._index, name="residual")

    def forecast(self) -> Law:
        """The law of the next return."""
        means, volatilities = self._ahead(np.zeros(1))
        return self.law._moved(means[0], volatilities[0])

    def filter(self, later: Panel) -> pd.DataFrame:
        """For returns that follow the fitted ones: each row's `mean` and `volatility`, as
        forecast from the rows before it, with the parameters held.
        """
        series = later_series(later, self._index)
        if len(series) >= 5:
            units.check_like_model(float(series.std()), self._unit)
        means, volatilities = self._ahead(series.to_numpy())
        return pd.DataFrame({"mean": means, "volatility": volatilities}, series.index)

    def simulate(self, steps: int, *, paths: int = 1, seed: Seed = None) -> pd.DataFrame:
        """Future returns: a row per step ahead and a column per path."""
        steps = arguments.whole("steps", steps, 1, MOST_STEPS)
        paths = arguments.whole("paths", paths, 1, arguments.MOST_DRAWS)
        arguments.require_drawable(paths=paths, steps=steps)
        returns = self._unit * self._path().simulate(self.law.sample((steps, paths), seed))
        return pd.DataFrame(returns, pd.RangeIndex(1, steps + 1, name="step"))

    def horizon_risk(
        self,
        steps: int,
        alpha: float = 0.05,
        *,
        side: str = "long",
        compound: bool = False,
        paths: int = 100_000,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Simulated risk of the summed return over 1 to `steps` periods; exact for log returns.

        With `compound`, the returns are taken as simple ones, and the figures are of the change in
        the price, in the same units.
        """
        alpha = arguments.tail_probability(alpha)
        sign = arguments.side_sign(side)
        steps = arguments.whole("steps", steps, 1, arguments.MOST_HORIZON_STEPS)
        returns = self.simulate(steps, paths=paths, seed=seed)
        units.check_tail(alpha, paths)
        # No series of fractions moves by 30% in a typical period.
        whole = 100 if self._unit > 0.3 else 1
        if compound:
            totals = whole * ((1 + returns / whole).clip(lower=0).cumprod() - 1)
        else:
            totals = returns.cumsum()
        rows = [
            (row.mean(), row.std(), *historical_risk(row, alpha))
            for row in sign * totals.to_numpy()
        ]
        table = pd.DataFrame(
            rows, totals.index, ["mean", "std", "value_at_risk", "expected_shortfall"]
        )
        if not compound and sign > 0:
            warn_if_the_sum_misleads(table.iloc[-1] / whole, steps)
        return table

    def _units(self) -> Array:
        return np.repeat([self._unit, 1, 1, self._unit**2, 1, 1, 1], self._likelihood.orders)

    def _path(self) -> Path:
        return self._likelihood.path(self._x)

    def _ahead(self, later: Array) -> tuple[Array, Array]:
        known = self._path()
        path = Path(np.append(known.series, later / self._unit), known.coefficients, known.start)
        new = slice(len(known.series), None)
        return self._unit * path.means()[new], self._unit * np.sqrt(path.variances[new])

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        table = self.params.to_frame("estimate")
        with suppress(DataError):
            table["robust_error"] = self.standard_errors()
        title = f"GARCH with {type(self.law).__name__} innovations, {self.method} fit"
        return [(title, table), *self.estimation._sections()]


def later_series(later: Panel, known: pd.Index) -> pd.Series:
    """One unbroken series that starts after the rows already seen."""
    frame = as_frame(later, "returns")
    if frame.shape[1] != 1 or frame.isna().any(axis=None):
        raise DataError("The later returns must be one series, without gaps.")
    require_after(
        frame.index, last_date(known), "The fit ends on {last}; pass only the returns after that."
    )
    warn_unless_like(frame.index, known_year(known), last_date(known))
    return History.as_given(frame).screen().table().iloc[:, 0]
