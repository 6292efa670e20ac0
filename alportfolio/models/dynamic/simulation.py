"""Paths of returns whose volatilities respond to each path's own shocks.

A path's variance is the expected one times a multiplier whose mean is exactly 1 at every step. So
the responses shape the tails, and leave the means and the expected variances as they were given.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from alportfolio._base.linalg import cholesky
from alportfolio._base.types import Array
from alportfolio.models.dynamic.scales import TimeScales
from alportfolio.models.estimation.expectation import Parameters

# This share of an asset's specific variance moves with the market's.
CONTAGION = 0.5
# Single precision halves the memory that each step passes through, and is ample for a draw.
_DRAWN = np.float32


@dataclass(frozen=True, eq=False)
class Response:
    """How a variance answers a shock: each layer takes `reactions` of it, and then `decays`."""

    decays: Array
    reactions: Array
    leverage: float
    shock_limit: float
    ceiling: float

    @classmethod
    def of(cls, scales: TimeScales, leverage: float, shock_limit: float, ceiling: float) -> Self:
        """The slowest scale stands still. If it moved too, nearly every path would die away."""
        reactions = (1 - scales.decays) * scales.blend()
        return cls(scales.decays[:-1], reactions[:-1], leverage, shock_limit, ceiling)

    def shocks(self, residuals: Array) -> Array:
        """The limited squares, in which losses weigh more."""
        limited = residuals.clip(-self.shock_limit, self.shock_limit)
        shocks = np.abs(limited)
        shocks *= -self.leverage
        shocks += limited
        shocks *= limited
        return shocks

    def mean_shocks(self, skew: Array) -> Array:
        """Of standard Laplace residuals with these asymmetries, which are two exponentials."""
        up = (np.sqrt(2 - skew**2) + skew) / 2
        down = up - skew
        nodes, weights = scipy.special.roots_laguerre(100)
        gains = weights @ self.shocks(np.outer(nodes, up) - skew)
        losses = weights @ self.shocks(np.outer(-nodes, down) - skew)
        return (up * gains + down * losses) / (up + down)


class Multipliers:
    """Each path's variance over the expected one, with a row for each series."""

    def __init__(self, response: Response, skew: Array, paths: int) -> None:
        self._response = response
        self._mean_shocks = response.mean_shocks(skew).astype(_DRAWN)[:, None]
        reactions = response.reactions[:, None]
        forward = np.hstack([np.diag(response.decays) + reactions, reactions])
        self._forward = np.vstack([forward, forward.sum(axis=0)]).astype(_DRAWN)
        # Under the layers lies their sum, which the surprise replaces. One product is then a step.
        self._layers = np.zeros((len(self._forward), len(skew), paths), _DRAWN)
        self.values = self._layers[-1] + 1

    def advance(self, residuals: Array, heat: Array) -> None:
        """`heat` is each series' expected variance over its long-run one."""
        surprises = self._layers[-1]
        np.divide(self._response.shocks(residuals), self._mean_shocks, out=surprises)
        surprises -= 1
        ceilings = (self._response.ceiling / heat).astype(_DRAWN)
        surprises *= np.minimum(self.values, ceilings[:, None])
        flat = self._layers.reshape(len(self._layers), -1)
        self._layers = (self._forward @ flat).reshape(self._layers.shape)
        # Rounding must not take a variance that is nearly 0 below it.
        self.values = np.maximum(self._layers[-1], -1)
        self.values += 1


@dataclass(frozen=True, eq=False)
class Residuals:
    """The joint law of some assets' standardised returns and, in the last place, the market's.

    The market is the average of all the assets, so that it is the same whichever are drawn.
    """

    root: Array
    skew: Array
    # Each asset's correlation with the market.
    betas: Array

    @classmethod
    def of(cls, law: Parameters, assets: Array) -> Self:
        _, skew, scale = law.times(volatilities(law) ** -1)
        size = np.sqrt(scale.sum() + skew.sum() ** 2)
        shared = scale[assets].sum(axis=1) / size
        market_skew = skew.sum() / size
        root = np.zeros((len(assets) + 1, len(assets) + 1))
        root[:-1, :-1] = cholesky(scale[np.ix_(assets, assets)])
        root[-1, :-1] = scipy.linalg.solve_triangular(root[:-1, :-1], shared, lower=True)
        # Nothing is left over if every asset is drawn.
        root[-1, -1] = np.sqrt(max(1 - market_skew**2 - root[-1] @ root[-1], 0))
        return cls(root, np.append(skew[assets], market_skew), shared + skew[assets] * market_skew)

    def draw(self, paths: int, rng: np.random.Generator) -> Array:
        """A column for each path."""
        mixing = rng.standard_exponential(paths, _DRAWN)
        noise = np.empty((len(self.root) + 1, paths), _DRAWN)
        rng.standard_normal(dtype=_DRAWN, out=noise[:-1])
        noise[:-1] *= np.sqrt(mixing)
        noise[-1] = mixing - 1
        return np.column_stack([self.root, self.skew]).astype(_DRAWN) @ noise


class Step(NamedTuple):
    """What is expected of one period, on average over the paths."""

    residuals: Residuals
    volatilities: Array
    # The variances over their long-run levels: of the assets, and last of the market.
    heat: Array


def reaction_ceiling(periods_per_year: float | None) -> float:
    """Above this many times its long-run level, a variance reacts no more than it would there.

    Otherwise it would have a power tail, and long paths would meet absurd returns. A week or a
    month averages its wild days with calmer ones, so its ceiling is lower than a day's.
    """
    if periods_per_year is None or periods_per_year > 100:
        return 4.0
    return 2.0 if periods_per_year > 20 else 1.0


def volatilities(law: Parameters) -> Array:
    return np.sqrt(law.scale.diagonal() + law.asymmetry**2)


def deviations(
    course: Iterable[Step],
    own: Response,
    market: Response | None,
    paths: int,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """For each step, the returns less their means, with a row for each path.

    With a `market` response, the part of each return that the market explains has a variance of
    its own. It reacts faster than the rest, so correlations rise on a path where the market falls.
    """
    specific = None
    common = None
    for residuals, sizes, heat in course:
        if specific is None:
            specific = Multipliers(own, residuals.skew[:-1], paths)
            common = None if market is None else Multipliers(market, residuals.skew[-1:], paths)
        drawn = residuals.draw(paths, rng)
        if common is None:
            moves = drawn[:-1] * np.sqrt(specific.values)
        else:
            moves = _with_market(drawn, residuals.betas, specific.values, common.values)
            common.advance(drawn[-1:], heat[-1:])
        yield moves.T * sizes
        specific.advance(drawn[:-1], heat[:-1])


def _with_market(drawn: Array, betas: Array, specific: Array, common: Array) -> Array:
    """The market's part of each residual and the rest, each at its own volatility."""
    loadings = betas.astype(_DRAWN)[:, None]
    moves = specific * (1 - CONTAGION)
    moves += CONTAGION * common
    np.sqrt(moves, out=moves)
    moves *= drawn[:-1] - loadings * drawn[-1]
    moves += loadings * (drawn[-1] * np.sqrt(common))
    return moves
