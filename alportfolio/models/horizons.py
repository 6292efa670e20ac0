"""The risk of a return summed over several periods."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd
import scipy

from alportfolio._base import arguments
from alportfolio._base.types import Array, Seed
from alportfolio.errors import DataError
from alportfolio.panel import marks
from alportfolio.panel.measures.tails import risk_parts

COLUMNS = ["mean", "std", "value_at_risk", "expected_shortfall"]
_CELLS_AT_ONCE = 500_000
# Given the positions of some assets, a number of paths and a generator: step after step without
# end, those assets' returns, with a row for each path.
Paths = Callable[[Array, int, np.random.Generator], Iterator[Array]]


def checked_steps(steps: int) -> int:
    return arguments.whole("steps", steps, 1, arguments.MOST_HORIZON_STEPS)


def by_step(rows: Iterable[Iterable[float]], alpha: float) -> pd.DataFrame:
    table = pd.DataFrame(map(list, rows), columns=COLUMNS)
    table.index = pd.RangeIndex(1, len(table) + 1, name="step")
    return marks.labelled(table, alpha=alpha)


def simulated_risk(
    simulate: Paths,
    weights: pd.Series,
    *,
    steps: int,
    alpha: float,
    by_asset: bool,
    paths: int,
    seed: Seed,
) -> pd.DataFrame:
    """Of constant `weights`, for any model that has paths: by step, or by asset after the last."""
    steps = checked_steps(steps)
    alpha = arguments.tail_probability(alpha)
    paths = arguments.whole("paths", paths, math.ceil(round(1 / alpha, 9)))
    held = np.flatnonzero(weights)
    if not len(held):
        raise DataError("These weights hold no asset, so there is no risk to forecast.")
    if by_asset:
        arguments.require_drawable(paths=paths, assets=len(held))
    else:
        arguments.require_drawable(paths=paths, steps=steps)
    sizes = weights.to_numpy()[held]
    rng = np.random.default_rng(seed)
    batch = max(_CELLS_AT_ONCE // len(held), 2000)
    sums = np.empty((paths, len(held) if by_asset else steps))
    for first in range(0, paths, batch):
        rows = sums[first : first + batch]
        simulated = islice(simulate(held, len(rows), rng), steps)
        if by_asset:
            rows[:] = sum(simulated) * sizes
        else:
            rows[:] = np.cumsum([step @ sizes for step in simulated], axis=0).T
    chances = np.full(paths, 1 / paths)
    if not by_asset:
        return by_step((risk_parts(total[:, None], chances, alpha)[0] for total in sums.T), alpha)
    table = np.zeros((len(weights), len(COLUMNS)))
    table[held] = risk_parts(sums, chances, alpha, smooth=True)
    return pd.DataFrame(table + 0.0, weights.index, COLUMNS)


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
