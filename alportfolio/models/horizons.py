"""The risk of a return summed over several periods."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.types import Array
from alportfolio.panel import marks

COLUMNS = ["mean", "std", "value_at_risk", "expected_shortfall"]
_MOST_STEPS = 2520


def checked_steps(steps: int) -> int:
    return arguments.whole("steps", steps, 1, _MOST_STEPS)


def by_step(rows: Iterable[Iterable[float]], alpha: float) -> pd.DataFrame:
    table = pd.DataFrame(map(list, rows), columns=COLUMNS)
    table.index = pd.RangeIndex(1, len(table) + 1, name="step")
    return marks.labelled(table, alpha=alpha)


def by_holding(parts: Array, held: Array, assets: pd.Index) -> pd.DataFrame:
    table = np.zeros((len(assets), len(COLUMNS)))
    table[held] = parts
    return pd.DataFrame(table + 0.0, assets, COLUMNS)


def gamma_difference_risk(up: float, down: float, steps: int, alpha: float) -> tuple[float, float]:
    """VaR and ES of ``up * G1 - down * G2``, for independent Gamma(steps) variables.

    Exponentials have no memory, so those of the two sums cancel one by one. What is left is a
    Gamma variable of one sign, whose shape has a negative binomial law.
    """
    shapes = np.arange(1, steps + 1)
    spent = steps - shapes
    log_gamma = scipy.special.gammaln
    ways = log_gamma(steps + spent) - log_gamma(steps) - log_gamma(spent + 1)
    own, other = np.log(np.array([down, up]) / (up + down))
    losing = np.exp(ways + steps * own + spent * other)
    gaining = np.exp(ways + steps * other + spent * own)

    def below(x: float, moment: int) -> float:
        """E[X ** moment; X <= x], for the moments 0 and 1."""
        left = (
            scipy.special.gammaincc(shapes + moment, max(-x, 0) / down) * (-down * shapes) ** moment
        )
        right = scipy.special.gammainc(shapes + moment, max(x, 0) / up) * (up * shapes) ** moment
        return float(losing @ left + gaining @ right)

    mean = steps * (up - down)
    std = np.sqrt(steps * (up**2 + down**2))
    # Cantelli's inequality brackets the quantile.
    quantile = scipy.optimize.brentq(
        lambda x: below(x, 0) - alpha,
        mean - std / alpha**0.5,
        mean + 1.1 * std,
        xtol=1e-15 * std,
        maxiter=500,
    )
    return -quantile, -below(quantile, 1) / alpha
