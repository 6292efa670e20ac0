"""ARMA-GARCH with any law as its innovation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import align
from alportfolio._base.notices import warn
from alportfolio._base.types import Panel, Seed
from alportfolio.errors import ConvergenceWarning, DataError
from alportfolio.laws.base import Law
from alportfolio.laws.estimation.coordinates import Coordinates
from alportfolio.laws.estimation.fitting import check_fixed
from alportfolio.laws.estimation.record import Estimation, Origin
from alportfolio.laws.families.normal import Normal
from alportfolio.panel.series import check_return_series
from alportfolio.volatility.fitted import GarchFit
from alportfolio.volatility.likelihood import GarchLikelihood, maximise
from alportfolio.volatility.recursion import MOST_STEPS, Lags, Path, is_stable

FEWEST_OBSERVATIONS = 50
MOST_LAGS = 20
_BURN_IN = 1000


@dataclass(frozen=True)
class Garch:
    """``r = mean + e`` and ``e = sigma * z``, where z has the standardised `law` and
    ``sigma² = omega + alpha * e² + gamma * e² * (e < 0) + beta * sigma²``, all lagged.

    Parameters
    ----------
    arch, garch, ar, ma
        The number of lags of squared shocks, of variances, and of each kind in the mean.
    leverage
        Include `gamma`, the GJR term.
    constant
        Estimate the mean `mu`; otherwise it is zero.
    fixed
        Shapes of the law to hold, such as ``{"kappa": 1}``.
    presample
        The variance before the first row: the ``"sample"`` mean of the squared shocks, the
        ``"unconditional"`` variance, or a number.

    Examples
    --------
    >>> import alportfolio as alp
    >>> returns = alp.to_returns(alp.load_sample("stocks"))[["JPM", "KO", "XOM"]].iloc[-500:]
    >>> fit = alp.Garch(alp.laws.StudentT).fit(returns["KO"])
    >>> round(fit.forecast().value_at_risk(0.01), 3)
    0.024
    """

    law: type[Law] = Normal
    _: KW_ONLY
    arch: int = 1
    garch: int = 1
    ar: int = 0
    ma: int = 0
    leverage: bool = False
    constant: bool = True
    fixed: Mapping[str, float] = field(default_factory=dict)
    presample: str | float = "sample"

    def __post_init__(self) -> None:
        if not (isinstance(self.law, type) and issubclass(self.law, Law)):
            raise DataError(f"law must be a class such as alportfolio.laws.APD; got {self.law!r}.")
        for name in ("arch", "garch", "ar", "ma"):
            arguments.whole(name, getattr(self, name), 0, MOST_LAGS)
        if not self.arch and (self.garch or self.leverage):
            raise DataError("arch must be at least 1 for a model with garch or leverage terms.")
        vars(self)["fixed"] = check_fixed(self.law, self.fixed)
        if {"loc", "scale"} & set(self.fixed):
            raise DataError("Innovations are standardised, so only shapes can be fixed.")
        if isinstance(self.presample, str):
            arguments.choice("presample", self.presample, ("sample", "unconditional"))
        else:
            arguments.positive("presample", self.presample)

    @property
    def _orders(self) -> Lags:
        return Lags(
            mu=int(self.constant),
            ar=self.ar,
            ma=self.ma,
            omega=1,
            alpha=self.arch,
            gamma=int(self.leverage),
            beta=self.garch,
        )

    def fit(self, series: Panel, method: str = "joint") -> GarchFit:
        """Fit to one series of returns, in any units.

        ``"two-step"`` is Gaussian quasi-likelihood, then the law's shapes on its residuals.
        ``"joint"`` goes on from there to the maximum over all parameters.
        """
        joint = arguments.choice("method", method, ("joint", "two-step")) == "joint"
        minimum = max(FEWEST_OBSERVATIONS, 5 * sum(self._orders))
        returns = check_return_series(series, minimum=minimum, ordered=True)
        values = returns.to_numpy()
        unit = float(values.std())
        presample = self.presample if isinstance(self.presample, str) else self.presample / unit**2
        shapes = Coordinates(self.law, self.fixed, standardize=True)
        likelihood = GarchLikelihood(values / unit, self._orders, presample, shapes)
        summit = maximise(likelihood, joint=joint)
        if not summit.converged:
            warn(ConvergenceWarning("The GARCH fit stopped before it converged."))
        zeros = np.mean(values == 0)
        if zeros > 0.15 and self.law is not Normal:
            warn(
                f"{zeros:.0%} of the returns are exactly zero. That rewards a spike in the law "
                "and a collapsing variance, so do not rely on this fit; use weekly returns, or "
                "laws.Normal."
            )
        names = np.array(self._orders.names() + [f"law.{name}" for name in shapes.names])
        estimation = Estimation(
            loglik=summit.value - len(values) * math.log(unit),
            n_parameters=len(summit.x),
            observations=len(values),
            iterations=summit.iterations,
            converged=summit.converged,
            origin=Origin.of_series(values),
            notes=tuple(
                f"{name}: on the boundary of its range, so it has no standard error"
                for name in names[likelihood.region.on_edge(summit.x)]
            ),
        )
        law = likelihood.law(summit.x)
        return GarchFit(
            law=law,
            estimation=estimation,
            method=method,
            _index=returns.index,
            _unit=unit,
            _likelihood=likelihood,
            _x=summit.x,
        )

    def simulate(self, params: Mapping[str, float], size: int, seed: Seed = None) -> pd.Series:
        """A stationary series from parameters named as in a fit's `params`."""
        size = arguments.whole("size", size, 1, MOST_STEPS)
        orders = self._orders
        shapes = Coordinates(self.law, self.fixed, standardize=True).names
        values = align(params, pd.Index(orders.names() + [f"law.{s}" for s in shapes]), "params")
        coefficients = orders.split(values)
        region = orders.region()
        levels = region.levels(values[: sum(orders)])
        if (
            coefficients.omega[0] <= 0
            or (levels < region.low - 1e-12).any()
            or coefficients.persistence >= 1
            or not is_stable(coefficients.ar)
        ):
            raise DataError("params must give positive variances and a stationary series.")
        law = self.law(**self.fixed, **dict(zip(shapes, values[sum(orders) :], strict=True)))
        draws = law.standardized().sample((_BURN_IN + size, 1), seed)
        calm = Path(np.full(max(orders) + 1, coefficients.mu.sum()), coefficients, "unconditional")
        return pd.Series(calm.simulate(draws)[_BURN_IN:, 0])
