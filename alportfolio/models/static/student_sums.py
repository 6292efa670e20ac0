"""VaR and ES of a sum of independent Student t variables, from its characteristic function."""

import math
from functools import lru_cache

import numpy as np
import scipy

from alportfolio._base.types import Array
from alportfolio.errors import DataError

# Further out, the integrals need too many points, and lose their digits to cancellation.
_LEAST_ALPHA = 1e-6
_NODES = 12


@lru_cache(maxsize=1024)
def student_sum_risk(df: float, steps: int, alpha: float) -> tuple[float, float]:
    """For `steps` variables, each with SciPy's law ``t(df)``."""
    if alpha < _LEAST_ALPHA:
        raise DataError(
            f"A Student t model's risk over several periods needs an alpha of at least "
            f"{_LEAST_ALPHA:g}; got {alpha:g}."
        )
    # The quantile is near that of a normal sum, or else of the worst single term.
    reach = 1 - math.sqrt(steps) * scipy.special.ndtri(alpha)
    reach -= scipy.special.stdtrit(df, alpha / steps)
    while (law := _Sum(df, steps, reach)).chance_below(-reach) > alpha:
        reach *= 2
    loss = scipy.optimize.brentq(lambda x: law.chance_below(-x) - alpha, -1, reach, xtol=1e-13)
    return loss, loss + law.mean_beyond(abs(loss)) / alpha


class _Sum:
    """Gil-Pelaez's inversion, on a grid that is fine enough for losses of up to `reach`."""

    def __init__(self, df: float, steps: int, reach: float) -> None:
        self.end = 40.0
        while steps * _log_characteristic(df, np.array([self.end / 1.5]))[0] < -34:
            self.end /= 1.5
        # Panels shrink towards zero, where the function is not smooth.
        even = np.linspace(0, self.end, 9 + int(self.end * reach / 5))
        edges = np.concatenate([[0], even[1] * 0.5 ** np.arange(24, 0, -1), even[1:]])
        nodes, weights = scipy.special.roots_sh_legendre(_NODES)
        self.u = (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel()
        self.weights = np.outer(np.diff(edges), weights).ravel() / math.pi
        self.log_characteristic = steps * _log_characteristic(df, self.u)

    def chance_below(self, x: float) -> float:
        waves = np.sin(self.u * x) / self.u
        return 0.5 + float(self.weights @ (waves * np.exp(self.log_characteristic)))

    def mean_beyond(self, x: float) -> float:
        """The mean of max(sum - x, 0), for x of at least zero."""
        waves = np.cos(self.u * x) / self.u**2
        # Past the end the characteristic function is zero, which leaves a sine integral.
        sine_integral = scipy.special.sici(self.end * x)[0]
        rest = math.cos(self.end * x) / self.end - x * (math.pi / 2 - sine_integral)
        return float(rest / math.pi - self.weights @ (waves * np.expm1(self.log_characteristic)))


def _log_characteristic(df: float, u: Array) -> Array:
    """ln E exp(-u^2 Z / 2), by the trapezoid rule in ln Z. The Bessel form overflows."""
    a = df / 2
    width = 1 / math.sqrt(a)
    logs = np.arange(-12 * width, 12 * width + 60 / a, min(0.2, width / 2))
    chances = np.exp(-a * (logs + np.expm1(-logs)))
    chances /= chances.sum()
    parts = np.array_split(u, 1 + len(u) // 4096)
    falls = [np.expm1(np.outer(part**2, np.exp(logs) / -2)) @ chances for part in parts]
    # What is left below this is rounding.
    fall = np.concatenate(falls)
    return np.where(fall > -1 + 1e-15, np.log1p(fall.clip(-1 + 1e-15)), -np.inf)
